"""The master's side of calls and streams in this process, with nodes and devices that answer at once."""

import asyncio
from collections import defaultdict
from dataclasses import replace

from fogcut_broker.call_messages import CallRequest, CallSpec, ExecutionStatus, FunctionStatus, OfferAnswer
from fogcut_broker.codec import decode, encode, type_and_id
from fogcut_broker.messages import NodeStatus
from fogcut_broker.stream_messages import StreamRequest
from fogcut_master.site.calls.limits import DeviceLimits
from fogcut_master.site.calls.placer import CallPlacer
from fogcut_master.site.config import RequestLimits, SiteConfig
from fogcut_master.site.epochs.holdings import DeviceHoldings
from fogcut_master.site.leader.election import LeaderElection
from fogcut_master.site.metrics import MasterMetrics
from fogcut_master.site.nodes.registry import NodeRegistry
from fogcut_master.site.nodes.rpc import NodeRpc
from fogcut_master.site.share import DeviceShare
from fogcut_master.site.streams.manager import StreamManager
from fogcut_model.problem import Node
from fogcut_service import clock
from fogcut_service.waiting import cancel_all


def announce(registry, name, j_per_mbit=0.1, *, kind="fog", function=None, relays=False, changes=None, **status):
    """A node of 10 GHz and 100 Mbps each way but for `changes`, with the function `work`."""
    node = replace(Node(name, kind, 100, 100, 10, j_per_mbit, j_per_mbit), **changes or {})
    execution = ExecutionStatus(f"http://{name}", {"work": function or FunctionStatus()}, relays=relays)
    registry.on_status(name, NodeStatus(True, "s", 1, node, node.capacity, execution=execution, **status), clock.now())


def call_request(gigacycles=1.0, call_id="1", deadline_s=10.0, **more):
    """Its input is one megabit."""
    return CallRequest(call_id, CallSpec("work", 125_000, gigacycles=gigacycles), deadline_s, **more)


def stream_request(gigacycles=1.0, stream_id="1", **more):
    """A frame of one megabit a second."""
    call = CallSpec("work", 125_000, gigacycles=gigacycles)
    return StreamRequest(stream_id, call, 10.0, **{"rate_hz": 1.0, "output_bytes": 0.0} | more)


class ScriptedSite:
    """`refuses(node, offer)` gives a node's refusal, or None. Devices go wherever they are told."""

    def __init__(self, cloud=None, **limits):
        config = SiteConfig(cloud=cloud, limits=RequestLimits(**limits), agent_timeout_s=600)
        self.registry = NodeRegistry()
        self.is_settled = True
        self.refuses = lambda node, offer: None
        self.silent = set()
        """The nodes that answer no offer."""
        self.offers = []
        self.answers = defaultdict(list)
        self.requests = {}
        """The latest of each stream, by id."""
        self.devices = {}
        """By id, for the calls and streams that are not the device `phone`'s."""
        election = LeaderElection("journal", 1)
        election.leading = True
        rpc = NodeRpc(self.registry, election, self.send_to_node)
        share = DeviceShare(config.limits.max_device_share, self.registry.states.values(), DeviceHoldings())
        device_limits = DeviceLimits(config.limits, self.registry.states, share, lambda _: None)
        self.calls = CallPlacer(config, rpc, self, MasterMetrics("test"), device_limits, lambda: self.is_settled)
        self.streams = StreamManager(config, rpc, self, device_limits, lambda: self.is_settled)

    def send(self, request):
        payload = encode(request)
        if isinstance(request, StreamRequest):
            self.requests[request.id] = request
        part = self.streams if isinstance(request, StreamRequest) else self.calls
        part.on_request(self.devices.get(request.id, "phone"), type_and_id(payload)[1], payload, clock.now())

    async def ask(self, *requests):
        """Send the requests together, and give the master and the nodes their turns."""
        for request in requests:
            self.send(request)
        for _ in range(100):
            await asyncio.sleep(0)

    def take_status(self, node, status):
        self.registry.on_status(node, status, clock.now())
        self.calls.on_status(node)
        self.streams.mover.on_status(node)

    async def renew(self, stream_id="1", **changes):
        await self.ask(replace(self.requests[stream_id], **changes))

    def status(self):
        self.streams.tick(clock.now())
        return self.streams.status

    async def until(self, condition):
        """Repeat the streams' requests meanwhile, as devices do."""
        async with asyncio.timeout(60):
            while not condition():
                await self.ask(*self.requests.values())
                await asyncio.sleep(0.02)

    async def planned(self, condition=lambda status: status.gap is not None):
        """Plan all streams together until the condition holds of the status, and return that."""
        planning = asyncio.create_task(self.streams.run())
        try:
            await self.until(lambda: condition(self.status()))
            return self.status()
        finally:
            await cancel_all([planning])

    def send_to_node(self, node, channel, offer):
        self.offers.append((node, decode(encode(offer), type(offer))))
        if node in self.silent:
            return
        host = self.registry.states[node].status.node
        mode = "relay" if getattr(offer, "relayed", not (offer.may_compute and host.cpu_ghz)) else host.kind
        answer = OfferAnswer(offer.master, offer.sequence, mode, "secret")
        if refusal := self.refuses(node, offer):
            answer = replace(answer, mode="rejected", reason=refusal, busy="room" in refusal)
        asyncio.get_running_loop().call_soon(self._deliver, node, answer)

    def send_to_device(self, device, channel, answer):
        self.answers[answer.id].append(decode(encode(answer), type(answer)))
        if answer.id in self.requests and answer.mode != "rejected":
            node = answer.destination.node if answer.destination else None
            moved = replace(self.requests[answer.id], mode=answer.mode, node=node)
            asyncio.get_running_loop().call_soon(self.send, moved)

    def _deliver(self, node, answer):
        self.calls.on_answer(node, answer, clock.now())
        self.streams.mover.on_answer(node, answer)


def run_strictly(main):
    """As asyncio.run, but an error in a callback fails the test, as it would end a real master."""
    errors = []

    async def watched():
        asyncio.get_running_loop().set_exception_handler(lambda _, context: errors.append(context))
        return await main

    result = asyncio.run(watched())
    assert not errors
    return result
