from dataclasses import replace

import pytest
from rich.cells import cell_len

import fogcut
from fogcut.examples import demo_problem
from fogcut.report.figures import figure, percent
from fogcut.report.plan_table import plan_as_text
from fogcut.report.terminal import Terminal
from fogcut_model.plan import Plan, Progress
from fogcut_model.problem import Problem
from tests.support.problems import node, task

SCREEN, PIPE = Terminal(80, interactive=True), Terminal()
PHONE = {"device_cpu_ghz": 0.5, "device_j_per_gigacycle": 1}


def words(problem, terminal=PIPE, **settings):
    return " ".join(plan_as_text(problem, fogcut.solve(problem, **settings), terminal).split())


def test_the_example_shows_every_mode_and_several_rounds_within_80_columns():
    plan = fogcut.solve(demo_problem(), method="ffbd-spectral")
    text = plan_as_text(demo_problem(), plan, PIPE)
    assert {placement.mode for placement in plan.placements} == {"local", "fog", "relay", "cloud"}
    assert text.count("sent a cut") == plan.iterations - 1 > 0 and "every node accepted" in text
    assert "206.7 J (85%) less than running locally, where 8 tasks would be late" in text
    assert max(map(len, text.splitlines())) <= 80


def test_a_row_and_a_saving_that_owns_up_to_tasks_without_a_device():
    problem = Problem(
        (task("a", 4.5, 0, 10, **PHONE), task("b", 1, 0, 1, links={"x": fogcut.Link()})), (node(), node("x", tx=1))
    )
    text = words(problem)
    assert "a fog fog-1 72.0 10.0 1.5 6 5.11 *4.89" in text and "6 8 - saved" in text
    assert "4.888 J (49%) less than running locally, where 1 task would be late; this leaves out 1 task" in text


def test_spending_more_than_running_locally_is_called_more():
    assert "2.112 J (70%) more than running locally" in words(Problem((task("a", 4.5, 0, 3, 2, **PHONE),), (node(),)))


def test_rejections_late_tasks_and_no_plan():
    problem = Problem((task("big", gigacycles=800, priority=3, **PHONE),), (node(),))
    assert 'Task "big" is rejected: fits nowhere' in words(problem, admit=True)
    assert "a total priority of 3" in words(problem, admit=True)
    assert "LATE 1600" in words(problem, method="wop") and "1 task; error rate 100%" in words(problem, method="wop")
    assert 'Task "big" fits nowhere' in words(problem) and "Status infeasible" in words(problem)
    assert "and --method auto --admit plans" in words(problem, method="ffbd-spectral")
    assert "Tasks none" in words(Problem((), ()))


def test_ids_stay_text_and_are_shortened_only_on_a_screen():
    names = ["[bold red]x[/]", "\x1b]0;title\x07\nStatus", "カメラ" * 30, "a" * 200 + "-7", ":smile:"]
    problem = Problem(tuple(task(name, 0.1, 0, 0.1) for name in names), (node("n" * 100),))
    plan = fogcut.solve(problem)
    piped, on_screen = plan_as_text(problem, plan, PIPE), plan_as_text(problem, plan, SCREEN).splitlines()
    assert all(name in piped for name in names if name.isprintable()) and "\\x1b]0;title\\x07\\nStatus" in piped
    assert all(line.isprintable() and cell_len(line) <= 80 for line in on_screen)
    assert len({cell_len(line) for line in on_screen[:7]}) == 1 and "aa-7 " in on_screen[5]


def test_a_large_plan_is_short_on_a_screen_and_whole_in_a_pipe():
    problem = Problem(tuple(task(f"t{number}", gigacycles=1, **PHONE) for number in range(5000)), ())
    placements = [fogcut.Placement(each.id, "local", delay_s=2, energy_j=1) for each in problem.tasks]
    placements[-1] = replace(placements[-1], mode="rejected", reason="no room")
    history = tuple(Progress(number, number, number, cuts=1) for number in range(1, 900))
    plan = Plan("feasible", "auto", tuple(placements), 4999, history=history)
    on_screen = plan_as_text(problem, plan, SCREEN)
    assert on_screen.count("\n") < 50 and "t4999  rejected" in on_screen and "4,980 more tasks" in on_screen
    assert plan_as_text(problem, plan, PIPE).count("\nt") == 5000


@pytest.mark.parametrize(
    ("value", "shown"),
    [(0, "0"), (1200.4, "1200"), (0.012345, "0.0123"), (9.999, "10"), (-2.5, "-2.5"), (3e-9, "3e-09")],
)
def test_figures(value, shown):
    assert figure(value) == shown


def test_a_share_is_100_percent_only_when_it_is_all():
    assert [percent(share) for share in (1, 0.9999, 1.001, 0.00004)] == ["100%", ">99%", ">100%", "0.004%"]
