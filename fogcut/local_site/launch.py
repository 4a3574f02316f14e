"""Starts a broker, a master and the agents on loopback, and waits until the master has every node."""

import json
import subprocess
import sys
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass

from fogcut.local_site.processes import Processes
from fogcut_broker import clock
from fogcut_broker.access import Access
from fogcut_broker.exits import UnreachableError
from fogcut_broker.local import broker_command, find_broker, free_port, is_listening
from fogcut_broker.watch import SiteView, watch_site
from fogcut_model.problem import Cloud, Node
from fogcut_model.problem_document import node_to_document

MAX_AGENT_PROCESSES = 150
"""At about 35 MiB each. With more nodes, the agents share one process."""
_START_TIMEOUT_S = 60.0


@dataclass(frozen=True, slots=True)
class LocalSite:
    access: Access
    view: SiteView
    broker_name: str
    processes: Processes
    broker: subprocess.Popen[bytes]
    master: subprocess.Popen[bytes]

    def check(self) -> None:
        """A site goes on without an agent, but not without these two."""
        self.processes.check(self.broker, self.master)


@asynccontextmanager
async def local_site(
    nodes: Sequence[Node],
    cloud: Cloud | None,
    master_flags: Sequence[str],
    broker_name: str | None = None,
    state_dir: str | None = None,
) -> AsyncIterator[LocalSite]:
    name, program = find_broker(broker_name)
    with Processes() as processes:
        broker, access = _start_broker(processes, name, program)
        async with watch_site(access) as view:
            reach = [f"--broker={access.url}", f"--broker-wait={_START_TIMEOUT_S}"]
            relay = [f"--backhaul-mbps={cloud.backhaul_mbps}", f"--cloud-cpu-ghz={cloud.cpu_ghz}"] if cloud else []
            # -P: a folder named fogcut in the user's directory must not stand in for the package.
            python = [sys.executable, "-P", "-m"]

            def state(name: object) -> list[str]:
                return [f"--state-dir={state_dir}/{name}"] if state_dir else []

            words = [*python, "fogcut", "master", *reach, *relay, *state("master"), *master_flags]
            master = processes.start("the master", words)
            # An id with a NUL cannot be a command's argument.
            if len(nodes) <= MAX_AGENT_PROCESSES and not any("\0" in node.id for node in nodes):
                for number, node in enumerate(nodes):
                    flags = [f"--{key.replace('_', '-')}={value}" for key, value in node_to_document(node).items()]
                    processes.start("an agent", [*python, "fogcut_agent.command", *reach, *state(number), *flags])
            else:
                nodes_file = processes.folder / "nodes.json"
                nodes_file.write_text(
                    json.dumps({"version": 1, "nodes": list(map(node_to_document, nodes)), "tasks": []})
                )
                processes.start("the agents", [*python, "fogcut", "simulate", *reach, f"--nodes-from={nodes_file}"])

            def everyone_is_there() -> bool:
                processes.check()
                return view.heartbeat is not None and view.heartbeat.nodes_online == len(nodes)

            if not await view.wait_until(everyone_is_there, _START_TIMEOUT_S + len(nodes)):
                raise UnreachableError(f"the site at {access.url} did not come up")
            yield LocalSite(access, view, name, processes, broker, master)


def _start_broker(processes: Processes, name: str, program: str) -> tuple[subprocess.Popen[bytes], Access]:
    port = free_port()
    broker = processes.start(f"the broker {name}", broker_command(name, program, processes.folder, port))
    give_up_at = clock.now() + _START_TIMEOUT_S
    while not is_listening(port):
        processes.check()
        if clock.now() > give_up_at:
            raise UnreachableError(f"the broker {name} did not start listening on 127.0.0.1:{port}")
        time.sleep(0.01)
    return broker, Access("127.0.0.1", port)
