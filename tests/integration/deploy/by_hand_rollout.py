"""Rollouts at a tight deadline, for a quiet machine: pytest -s FILE"""

from collections import Counter
from concurrent.futures import wait
from contextlib import closing

import pytest

from tests.integration.calls.nodes import LONG_S, WorkSite
from tests.integration.deploy.cluster_site import repeatedly
from tests.integration.deploy.test_function_rollout import roll_out_under_traffic
from tests.support import work
from tests.support.waiting import wait_for


def report_and_check(calls, kind_of):
    failures = Counter(repr(call.exception()) for call in calls if call.exception())
    answered = [call for call in calls if not call.exception()]
    print(f"\n{len(calls)} calls: {Counter(map(kind_of, answered))}")
    print(f"the slowest took {max(call.outcome.seconds for call in answered):.3f} s")
    assert not failures
    assert all(call.outcome.on_time for call in answered)


@pytest.mark.parametrize("run", range(5))
def test_no_call_misses_a_tight_deadline(processes, agent_file, run):
    calls = roll_out_under_traffic(processes, agent_file, deadline_s=0.5, every_s=0.05, most_under_way=100)
    report_and_check(calls, lambda call: (call.result(), call.outcome.mode, call.outcome.node))


@pytest.mark.timeout(900)
@pytest.mark.parametrize("kind", ["calls", "frames"])
def test_none_is_lost_when_idle_agents_restart_in_turn(tmp_path, kind):
    """Calls that take no time leave an agent free to stop at once, with offers still on their way to it."""
    with closing(WorkSite(tmp_path)) as site:
        site.serve({"fog-1": [], "fog-2": []}, ["--agent-timeout=1", "--max-device-share=0.5"])
        client = site.client()
        near = {name: site.client(f"near-{name}", links={name: None}) for name in site.nodes}
        for name in site.nodes:
            near[name].submit(work.pid, deadline_s=LONG_S).result()
        if kind == "calls":
            traffic = repeatedly(lambda: client.submit(work.pid, deadline_s=0.5, gigacycles=0.01), 0.005, 100)
        else:
            traffic = repeatedly(client.stream(work.pid, rate_hz=20, deadline_s=0.5, gigacycles=0.01).submit, 0.05, 100)
        with traffic as calls:
            for name in list(site.nodes) * 50:
                site.nodes[name].stop()
                site.nodes[name].start()
                wait_for(lambda: not near[name].submit(work.pid, deadline_s=LONG_S).exception(), name)  # noqa: B023
        wait(calls)
    report_and_check(calls, lambda call: call.outcome.node)
