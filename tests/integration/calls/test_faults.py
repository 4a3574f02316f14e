"""Calls and streams while workers, agents, master and broker are killed or frozen. Every Future must end.

FOGCUT_FAULTS=200 and FOGCUT_FAULT_SEED make a longer run.
"""

import concurrent.futures as futures
import os
import random
import signal
import threading
from collections import Counter
from contextlib import suppress
from pathlib import Path

import pytest

import fogcut
from tests.integration.calls.nodes import LONG_S
from tests.support import work
from tests.support.waiting import wait_for

FAULTS = int(os.environ.get("FOGCUT_FAULTS", "6"))
NAMED_ERRORS = (fogcut.RejectedError, fogcut.DeadlineError, fogcut.FunctionError)


def descendants(pid):
    found = []
    for file in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            if int(file.read_text().rpartition(")")[2].split()[1]) == pid:
                found += [int(file.parent.name), *descendants(int(file.parent.name))]
    return found


@pytest.mark.timeout(300 + 20 * FAULTS)
def test_every_future_ends_with_the_right_result_or_a_named_error(site, tmp_path):
    draw = random.Random(int(os.environ.get("FOGCUT_FAULT_SEED", "1")))
    site.serve({"fog-1": ["--cores=2"], "fog-2": ["--cores=2"]}, ["--agent-timeout=1", f"--state-dir={tmp_path}/m"])
    clients = [site.client("thin"), site.client("able", cpu_ghz=1, j_per_gigacycle=1e3)]
    streams = [client.stream(work.nap, 0.01, rate_hz=5, deadline_s=3, gigacycles=0.1) for client in clients]
    calls = []
    stop = threading.Event()

    def send():
        while not stop.wait(0.2):
            for client, stream in zip(clients, streams, strict=True):
                padding = bytes(len(calls))
                deadline_s = (None, 2, 8)[len(calls) % 3]
                calls.append((len(padding), client.submit(work.nap, 0.2, padding, deadline_s=deadline_s)))
                calls.append((len(padding), stream.submit(0.01, padding)))

    def is_served_by_nodes(since):
        ended = [call.outcome for _, call in calls[since:] if call.done() and not call.exception()]
        return sum(outcome.node is not None for outcome in ended) >= 6 and all(stream.node for stream in streams)

    def restart(process):
        process.kill()
        process.start()

    def kill_workers():
        for pid in descendants(draw.choice(list(site.nodes.values())).popen.pid)[draw.randrange(2) :]:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)

    def freeze(process):
        sent = len(calls)
        process.signal(signal.SIGSTOP)
        wait_for(lambda: len(calls) > sent + 24, "calls during the freeze")
        process.signal(signal.SIGCONT)

    faults = [
        kill_workers,
        lambda: restart(draw.choice(list(site.nodes.values()))),
        lambda: restart(site.leader),
        lambda: restart(site.broker),
        lambda: freeze(draw.choice(list(site.nodes.values()))),
        lambda: freeze(draw.choice([site.leader, site.broker])),
    ]
    sender = threading.Thread(target=send)
    sender.start()
    try:
        for fault in [*faults, *draw.choices(faults, k=max(0, FAULTS - len(faults))), lambda: None]:
            since = len(calls)
            wait_for(lambda since=since: is_served_by_nodes(since), "service to return")
            fault()
    finally:
        stop.set()
        sender.join()
    assert not futures.wait([call for _, call in calls], timeout=90).not_done
    for expected, call in calls:
        assert isinstance(call.exception(), NAMED_ERRORS) or call.result() == expected
    print(Counter(type(call.exception()).__name__ for _, call in calls))


def test_the_master_stops_waiting_for_a_node_that_dies_with_an_offer_unread(site):
    site.serve({"fog-1": ["--heartbeat=60"]}, ["--agent-timeout=60"])
    observer = site.plain_client()
    client = site.client()
    site.nodes["fog-1"].signal(signal.SIGSTOP)
    call = client.submit(work.pid, deadline_s=LONG_S)
    wait_for(lambda: observer.on("fog-1/assignment"), "the offer")
    site.nodes["fog-1"].kill()
    with pytest.raises(fogcut.RejectedError, match='"fog-1" has just gone'):
        call.result()
