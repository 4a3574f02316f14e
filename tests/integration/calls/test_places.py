"""All four ways to run a call, chosen by energy."""

import os
import sys

import pytest

import fogcut
from fogcut.local_site.broker import free_port, is_listening
from tests.integration.calls.nodes import LONG_S, holders
from tests.support import work
from tests.support.site import heavy, modes, wait_until_serving
from tests.support.waiting import wait_for

ONE_MEGABYTE = bytes(1_000_000)


def place_of(call):
    call.result()
    return call.outcome.mode, call.outcome.node


def test_the_cheapest_place_with_room_gets_the_call(site, tmp_path):
    site.serve({"fog-1": [], "fog-2": ["--tx-j-per-mbit=0.2"], "sky": ["--kind=cloud", "--cpu-ghz=1e6"]})
    client = site.client(cpu_ghz=1, j_per_gigacycle=1)

    def submit(gigacycles, function=work.length):
        return client.submit(function, ONE_MEGABYTE, deadline_s=LONG_S, gigacycles=gigacycles)

    # Sending a megabyte costs 1.14 J to fog-1, 1.6 J to fog-2 and 5.3 J to the cloud.
    assert place_of(submit(1.0)) == ("local", None)
    assert place_of(submit(1.2)) == ("fog", "fog-1")
    assert place_of(submit(0.1, "length")) == ("fog", "fog-1")
    assert place_of(submit(1e4)) == ("cloud", "sky")
    far = site.client("far", links={"fog-1": {"tx_j_per_mbit": 0.5}, "fog-2": None})
    assert place_of(far.submit(work.length, ONE_MEGABYTE, deadline_s=LONG_S)) == ("fog", "fog-2")
    # A plain grant takes its part of the node from calls, and a call takes its part from grants.
    plain = site.plain_client()
    assert modes(plain.ask("old", 1, [heavy(share=0.98, links={"fog-1": {}})])) == ["fog"]
    call = client.submit("hold", str(tmp_path), deadline_s=600, gigacycles=150)
    holders(tmp_path)
    assert modes(plain.ask("old", 2, [heavy(share=0.98, links={"fog-2": {}})])) == ["rejected"]
    (tmp_path / "go").touch()
    assert place_of(call) == ("fog", "fog-2")


def serve_with_upstream(site, *master_flags):
    """A node of 1 GHz that relays. Returns the upstream's process."""
    port = free_port()
    variables = {"FOGCUT_UPSTREAM_TOKEN": "hush"}
    words = [sys.executable, "-m", "uvicorn", "--factory", "fogcut:asgi_app", "--port", port, "--host", "127.0.0.1"]
    upstream = site.start(words, variables | {"FOGCUT_FUNCTIONS": work.__file__})
    flags = [f"--upstream=http://127.0.0.1:{port}", "--cpu-ghz=1"]
    site.serve({"fog-1": flags}, ["--backhaul-mbps=100", "--cloud-cpu-ghz=1e5", *master_flags], env=variables)
    wait_for(lambda: is_listening(port), "the upstream")
    return upstream


def test_a_node_relays_to_the_functions_under_uvicorn(site, tmp_path):
    upstream = serve_with_upstream(site)
    client = site.client()
    too_much = {"deadline_s": LONG_S, "gigacycles": 1000}

    assert place_of(client.submit(work.pid, deadline_s=LONG_S, gigacycles=1)) == ("fog", "fog-1")
    call = client.submit(work.pid, **too_much)
    assert (call.result(), place_of(call)) == (upstream.popen.pid, ("relay", "fog-1"))
    assert client.submit(work.echo, ONE_MEGABYTE, **too_much).result()["args"] == [ONE_MEGABYTE]
    with pytest.raises(fogcut.FunctionError, match="ValueError: up there"):
        client.submit(work.fail, "up there", **too_much).result()
    with client.stream(work.pid, rate_hz=1, deadline_s=LONG_S, gigacycles=1000) as stream:
        assert (stream.mode, stream.submit().result()) == ("relay", upstream.popen.pid)

    site.node("sky", "--kind=cloud", "--cpu-ghz=1e5")
    wait_until_serving(site.leader, 2)
    call = client.submit(work.hold, str(tmp_path), **too_much)
    assert holders(tmp_path) == {upstream.popen.pid}
    upstream.kill()
    (tmp_path / "go").touch()
    assert place_of(call) == ("cloud", "sky")


def test_what_is_beyond_a_devices_share_of_cpu_is_relayed_by_an_idle_node(site):
    upstream = serve_with_upstream(site, "--max-device-share=0.01")
    client = site.client()
    assert place_of(client.submit(work.pid, deadline_s=100, gigacycles=0.5)) == ("fog", "fog-1")
    call = client.submit(work.pid, deadline_s=100, gigacycles=2)
    assert (call.result(), place_of(call)) == (upstream.popen.pid, ("relay", "fog-1"))
    with client.stream(work.pid, rate_hz=0.1, deadline_s=10, gigacycles=0.2) as stream:
        assert (stream.mode, stream.submit().result()) == ("relay", upstream.popen.pid)


def test_without_a_site_a_device_runs_what_it_can_itself(tmp_path):
    with fogcut.Client(f"mqtt://127.0.0.1:{free_port()}", "alone", cpu_ghz=2, j_per_gigacycle=1.5) as client:
        call = client.submit(work.pid, deadline_s=LONG_S)
        assert (call.result(), place_of(call)) == (os.getpid(), ("local", None))
        assert client.submit(work.echo, (1, 2), deadline_s=LONG_S).result()["args"] == [[1, 2]]
        with pytest.raises(fogcut.FunctionError, match="ValueError: here"):
            client.submit(work.fail, "here").result()
        with pytest.raises(fogcut.DeadlineError):
            client.submit(work.hold, str(tmp_path), deadline_s=0.5).result()
        with pytest.raises(fogcut.RejectedError, match="cannot reach the broker"):
            client.submit("pid", deadline_s=0.2).result()
        with client.stream(work.pid, rate_hz=1, deadline_s=LONG_S) as stream:
            assert (stream.mode, stream.submit().result()) == ("local", os.getpid())


def test_the_site_limits_hold_for_calls_and_streams(site):
    site.serve({"fog-1": []}, ["--max-deadline=200", "--max-device-share=0.025"])
    client = site.client()
    with pytest.raises(fogcut.RejectedError, match="max_deadline is 200"):
        client.submit(work.pid, deadline_s=300).result()
    # That share of the node is 0.25 GHz.
    assert client.submit(work.pid, deadline_s=100, gigacycles=15).result()
    with pytest.raises(fogcut.RejectedError, match="max_device_share"):
        client.submit(work.pid, deadline_s=100, gigacycles=24).result()
    other = site.client("other")
    other.stream(work.pid, rate_hz=0.1, deadline_s=10, gigacycles=1.5)
    with pytest.raises(fogcut.RejectedError, match="max_device_share"):
        other.stream(work.pid, rate_hz=0.1, deadline_s=10, gigacycles=1.5)
    peer = site.plain_client()
    assert modes(peer.ask("other", 1, [heavy(share=0.015, deadline_s=100)])) == ["rejected"]
    assert modes(peer.ask("third", 1, [heavy(share=0.015, deadline_s=100)])) == ["fog"]
    with pytest.raises(fogcut.RejectedError, match="max_device_share"):
        site.client("third").submit(work.pid, deadline_s=100, gigacycles=15).result()


def test_a_released_agent_and_master_work_beside_calls(site, release):
    old_master = site.master(command=release.fogcut)
    site.agent("old", command=release.agent)
    site.node("new")
    wait_until_serving(old_master, 2)
    client = site.client()
    plain = site.plain_client()
    on_each = [heavy(name, share=0.1, links={name: {}}) for name in ("old", "new")]
    assert modes(plain.ask("old", 1, on_each)) == ["fog", "fog"]
    with pytest.raises(fogcut.RejectedError, match="does not run functions"):
        client.submit(work.pid, deadline_s=LONG_S).result()
    old_master.stop()
    wait_until_serving(site.master(), 2)
    wait_for(lambda: not client.submit(work.pid, deadline_s=LONG_S).exception(), "the new master to place a call")
    assert modes(plain.ask("old", 2, on_each)) == ["fog", "fog"]
