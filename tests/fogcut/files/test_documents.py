import json
import pickle

import pytest

import fogcut
from fogcut_model.problem_document import problem_to_document
from tests.support.tables import CLEAN, NODES, TASKS

JSON = json.dumps(problem_to_document(CLEAN), indent=1, ensure_ascii=False)
YAML = """\
version: 1
nodes:
  - &fog {id: fog-1, kind: fog, uplink_mbps: 72, downlink_mbps: 9 MB/s, cpu_ghz: 1e1,
          tx_j_per_mbit: .142, rx_j_per_mbit: 0.142}
  - {<<: *fog, id: cloud, kind: cloud, uplink_mbps: 1_000, cpu_ghz: 040, tx_j_per_mbit: 0.658, rx_j_per_mbit: 0.278}
cloud: ~
tasks:
  - id: 007
    input: 4200 KB
    output_mbytes: 0.3
    gigacycles: 7.5
    deadline_ms: 6000
    profile: nokia-n900
    priority: 2
    links:
      fog-1: {tx_j_per_mbit: 0.16, efficiency: 80%}
      cloud:
  - {id: no, input_mbytes: 1.234, output_mbytes: 0.25, gigacycles: 12, deadline_s: 2.5,
     device_cpu_ghz: 1.2 GHz, profile: paper}
  - {id: café, input_mbytes: 0.6, output_mbytes: 0.01, gigacycles: 0.4, deadline_s: 250 ms, priority: null}
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    ("text", "suffix"), [(JSON, ".json"), (JSON, ""), (YAML, ".YML"), (YAML, ".txt")], ids=range(4)
)
def test_json_and_yaml_give_the_clean_problem(files, text, suffix, encoding):
    assert files.read(problem=text.replace("\n", "\r\n").encode(encoding), suffix=suffix) == CLEAN


@pytest.mark.parametrize("typed", ["007", "no", "null", "1e3", "1.10", "2024-01-02", "12:30", "0x1F", "~", "true"])
def test_a_yaml_id_stays_as_typed(files, typed):
    text = f"defaults: {{profile: paper}}\nnodes:\n- id: {typed}\ntasks:\n- {{id: '{typed}', links: [{typed}]}}"
    problem = files.read(
        problem=text, suffix=".yaml", defaults=("input=1MB", "output=1MB", "gigacycles=1", "deadline_s=1")
    )
    assert problem.nodes[0].id == typed and list(problem.tasks[0].links) == [typed]


def test_json_takes_a_value_with_a_unit_and_a_version_with_a_point(files):
    text = JSON.replace('"deadline_s": 0.25', '"deadline_s": "250 ms"').replace('"version": 1', '"version": 1.0')
    assert files.read(problem=text) == CLEAN


def test_every_fault_in_json_is_named_at_once(files):
    document = problem_to_document(CLEAN)
    first, second, third = document["tasks"]
    first["deadline"] = first.pop("deadline_s")
    first["links"]["fog1"] = {}
    second.update(input_mbytes=-1, gigacycles=float("inf"), output_mbytes="3")
    third.update(id="no")
    del document["nodes"][0]["cpu_ghz"]
    text = json.dumps(document).replace('"kind": "fog"', '"kind": "fog", "kind": "fog"')
    assert files.faults(problem=text) == [
        'problem.json: nodes[0]: duplicate key "kind"',
        'problem.json: nodes[0] (id "fog-1"): missing field "cpu_ghz"',
        'problem.json: tasks[0] (id "007"): unknown field "deadline"; did you mean "deadline_s"?',
        'problem.json: tasks[0] (id "007"): missing field "deadline_s"',
        'problem.json: tasks[0].links.fog1 (id "007"): no node has the id "fog1"; did you mean "fog-1"?',
        'problem.json: tasks[1].input_mbytes (id "no"): must not be negative, but is -1',
        'problem.json: tasks[1].output_mbytes (id "no"): must be a number, not "3"',
        'problem.json: tasks[1].gigacycles (id "no"): must be a finite number, not Infinity',
        'problem.json: tasks[2].id (id "no"): duplicate id "no"',
    ]


@pytest.mark.parametrize(
    ("suffix", "text", "fault"),
    [
        (".json", '{"tasks": [],\n "nodes": [],}', "line 2, column 14: not valid JSON: a comma with nothing after it"),
        (".json", '{"tasks": [', "the file ends too soon"),
        (".json", "[]", 'must be an object with "tasks" and "nodes", not a list'),
        (".json", '{"status": "optimal", "placements": []}', "is a plan, where a problem is expected"),
        (".json", " \n", "is empty"),
        (".json", '{"tasks": []}', 'missing field "nodes"'),
        (".json", '{"version": 2, "jobs": []}', "upgrade fogcut"),
        (".json", '{"tasks": [], "nodes": [], "defaults": []}', "defaults: must be an object"),
        (".json", '{"tasks": [], "nodes": [], "profiles": []}', "profiles: must be an object"),
        (".json", '{"version": ' + "1" * 5000 + "}", "thousands of digits"),
        (".json", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "is not text"),
        (".xls", b"\xd0\xcf\x11\xe0", "save it as .xlsx"),
        (".csv", TASKS, "give tables as --tasks FILE --nodes FILE"),
        (".yaml", "tasks: []\nnodes: []\ntasks: []", 'line 3: duplicate key "tasks"'),
        (".yaml", "tasks:\n\t- id: a", "indent with spaces"),
        (".yaml", "tasks: []\nnodes: []\n---\ntasks: []", "a second YAML document"),
        (".yaml", "tasks: !!python/tuple []", "means nothing in a problem"),
        (".yaml", "tasks: &a [*a]", "names no anchor that ends before it"),
        (
            ".yaml",
            YAML.replace("deadline_ms", "deadline"),
            'tasks[0].deadline (id "007", from line 8): "6000" needs a unit',
        ),
        (".yaml", YAML.replace("priority: 2", "deadline_s: 6"), "gives deadline_s a second time"),
        (".yaml", YAML.replace("7.5", "7,500"), "could be 7.5 or 7500"),
        (".yaml", YAML.replace("priority: 2", "priorty: 2"), 'did you mean "priority"?'),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_bad_file_gets_its_cause(files, suffix, text, fault):
    (found,) = files.faults(problem=text, suffix=suffix)
    assert found.startswith(f"problem{suffix}: ") and fault in found


def test_a_key_cannot_forge_a_line_or_move_the_cursor(files):
    (fault,) = files.faults(problem=JSON.replace('"cloud": {}', '"x\\n\\u001b[2J": {}'))
    assert fault.isprintable() and "x\\n\\x1b[2J" in fault


def test_a_table_replaces_its_part_of_a_problem_file(files):
    assert files.read(problem=JSON, tasks=TASKS.replace("no,", "yes,")).tasks[1].id == "yes"
    assert files.read(problem=JSON.replace('"cpu_ghz": 40', '"cpu_ghz": -1'), nodes=NODES) == CLEAN


def test_only_the_tasks_of_a_file_are_read_for_a_site(files):
    tasks = problem_to_document(CLEAN)["tasks"]
    for document in (tasks, {"tasks": tasks}, {"tasks": tasks, "nodes": [{"id": "other"}], "cloud": {}}):
        assert files.read(problem=json.dumps(document), tasks_only=True).tasks == CLEAN.tasks


def test_python_callers_get_warnings_and_an_error_that_crosses_processes(tmp_path):
    path = tmp_path / "p.json"
    path.write_bytes(JSON.encode("cp1252"))
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert fogcut.load_problem(path) == CLEAN
    with pytest.raises(fogcut.InputError, match=r"absent\.json: No such file") as caught:
        fogcut.load_problem(tmp_path / "absent.json")
    assert pickle.loads(pickle.dumps(caught.value)).faults == caught.value.faults
    with pytest.raises(fogcut.InputError, match="is a problem, where a plan is expected"):
        fogcut.load_plan(path)
