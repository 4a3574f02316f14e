"""The asyncio shell around a site's master: its connection, its heartbeat and its loop of epochs."""

import asyncio
import secrets
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from fogcut_broker.call_messages import CallRequest, OfferAnswer
from fogcut_broker.codec import MessageError, decode, type_and_id
from fogcut_broker.config import BrokerConfig
from fogcut_broker.connection import MAX_RECONNECT_PAUSE_S, Connection, Delivery, connect, keep_connected
from fogcut_broker.grant_messages import GrantQuery, Holdings
from fogcut_broker.messages import DeviceAnswer, MasterStatus, NodeStatus, Receipt
from fogcut_broker.size_refusals import TOO_LARGE
from fogcut_broker.stream_messages import StreamRequest
from fogcut_broker.topics import Topic
from fogcut_master.site.calls.limits import DeviceLimits
from fogcut_master.site.calls.placer import CallPlacer
from fogcut_master.site.config import SiteConfig
from fogcut_master.site.epochs.holdings import DeviceHoldings
from fogcut_master.site.epochs.runner import EpochRunner
from fogcut_master.site.flusher import JournalFlusher
from fogcut_master.site.grants.desk import GrantDesk
from fogcut_master.site.grants.reconciler import Reconciler
from fogcut_master.site.journal import Journal
from fogcut_master.site.leader.election import HEARTBEAT_S, LeaderElection
from fogcut_master.site.leader.status_publisher import StatusPublisher
from fogcut_master.site.metrics import MasterMetrics
from fogcut_master.site.nodes.metrics import NodeCollector
from fogcut_master.site.nodes.registry import NodeRegistry
from fogcut_master.site.nodes.releases import ReleaseSender
from fogcut_master.site.nodes.rpc import LeadershipLostError, NodeRpc
from fogcut_master.site.outbox import Outbox
from fogcut_master.site.requests.answers import AnswerSender
from fogcut_master.site.requests.queue import RequestQueue
from fogcut_master.site.share import DeviceShare
from fogcut_master.site.streams.manager import StreamManager
from fogcut_master.site.streams.metrics import StreamCollector
from fogcut_service import clock
from fogcut_service.logs import Log
from fogcut_service.origin import process_origin
from fogcut_service.waiting import first_to_finish, wait_for_event

_TICK_S = 0.05
_IDLE_S = 0.25
_RESTORING_S = 0.5
_LONGEST_UNACKNOWLEDGED_S = 0.2

log = Log("master")


class MasterService:
    """Builds the parts of a master, routes each incoming message to its part, and runs epochs while it leads."""

    def __init__(
        self, broker_config: BrokerConfig, config: SiteConfig, journal: Journal, metrics: MasterMetrics
    ) -> None:
        self._broker_config = broker_config
        self._max_message_bytes = config.limits.max_message_bytes
        self._cloud = config.cloud
        self._journal = journal
        self._metrics = metrics
        self._outbox = outbox = Outbox(broker_config.site)
        self._registry = NodeRegistry()
        self._election = LeaderElection(journal.id, journal.store.fact("term", 0))
        self._requests = RequestQueue(journal, config, clock.now())
        self._rpc = NodeRpc(self._registry, self._election, outbox.send_to_node)
        self._releases = ReleaseSender(journal, self._rpc)
        self._flusher = JournalFlusher(journal.store)
        holdings = DeviceHoldings()
        self._share = share = DeviceShare(config.limits.max_device_share, self._registry.states.values(), holdings)
        self._reconciler = Reconciler(journal.grants, self._rpc, holdings)
        self._registry.must_restore = self._reconciler.must_restore
        self._requests.has_heard_from = self._reconciler.has_heard_from
        self._desk = GrantDesk(journal.grants, self._registry, self._releases)
        self._answers = AnswerSender(
            journal, self._requests, metrics, lambda device, payload: self._send_once_flushed(device, "answer", payload)
        )
        self._work = asyncio.Event()
        self._epochs = EpochRunner(
            config,
            journal,
            self._flusher,
            self._rpc,
            self._answers,
            self._requests.queue,
            holdings,
            share,
            metrics,
            self._work.set,
        )
        self._status_publisher = StatusPublisher(config, journal, self._rpc, self._outbox, metrics)
        limits = DeviceLimits(config.limits, self._registry.states, share, lambda limit: metrics.refusals[limit].inc())
        self._calls = CallPlacer(config, self._rpc, outbox, metrics, limits, self._may_plan)
        self._streams = StreamManager(config, self._rpc, outbox, limits, self._may_plan)
        self._agents_expected_until = self._acknowledged_at = 0.0
        self._stop = asyncio.Event()
        metrics.registry.register(NodeCollector(self._registry, metrics))
        metrics.registry.register(StreamCollector(metrics))

    def why_not_ready(self) -> str | None:
        """The cause for /readyz to show, or None while it is connected and leads."""
        if self._outbox.connection is None:
            return "not connected to the broker"
        return None if self._election.leading else "standing by: another master may lead this site"

    async def run(self, stop: asyncio.Event, broker_wait_s: float) -> None:
        """Serve until `stop` is set and the queue is answered.

        Raises UnreachableError if no first connection is made within `broker_wait_s`.
        """
        self._stop = stop

        async def interrupt_on_stop() -> None:
            await stop.wait()
            self._epochs.search.interrupt.set()
            self._work.set()
            await asyncio.Event().wait()

        try:
            connecting = keep_connected(self._serve, broker_wait_s)
            jobs = (self._run_timers(), self._flusher.run(), self._epochs.run(), self._streams.run())
            await first_to_finish(self._run_epochs(stop), connecting, *jobs, interrupt_on_stop())
        finally:
            self._epochs.search.interrupt.set()

    async def _run_epochs(self, stop: asyncio.Event) -> None:
        # A clean stop first answers what it has acknowledged: a successor may not have this journal.
        while not stop.is_set() or (self._requests.queue and self._may_plan()):
            await self._flusher.between_flushes()
            self._work.clear()
            self._acknowledge()
            self._answers.send_withdrawn()
            if self._may_plan():
                self._answers.send_inherited(self._registry.whole_nodes, self._cloud)
                # The paper's fourth stage, synchronise, comes before each plan.
                self._releases.send_due(clock.now())
                with suppress(LeadershipLostError):
                    if await self._epochs.run_one(partial(self._outbox.send_to_site, "progress")):
                        await asyncio.sleep(0)  # an epoch with no search gives nothing else a turn
                        continue
            elif self._election.rival_leads(clock.now()):
                self._answers.send_fallbacks("another master has taken over the site")
            await wait_for_event(self._work, _TICK_S if self._requests.queue else _IDLE_S)
        await self._flusher.flushed()

    def _may_plan(self) -> bool:
        """After a broken connection, give the agents time to return, or the first epoch would find no nodes."""
        if self._agents_expected_until and (clock.now() >= self._agents_expected_until or self._agents_are_back()):
            self._agents_expected_until = 0.0
        return self._election.leading and not self._agents_expected_until

    def _agents_are_back(self) -> bool:
        if (connection := self._outbox.connection) is None or connection.may_lack_node_statuses:
            return False
        return self._election.leading and self._registry.all_seen_live() and self._reconciler.is_done()

    async def _run_timers(self) -> None:
        heartbeat_at = 0.0
        while True:
            await asyncio.sleep(_TICK_S)
            now = clock.now()
            if now >= self._acknowledged_at + _LONGEST_UNACKNOWLEDGED_S:  # a long epoch is running
                self._acknowledge()
            if self._status_publisher.take_lead_if_due(now):
                heartbeat_at = now
                self._reconciler.on_taking_lead(now)
                self._agents_expected_until = max(self._agents_expected_until, now + _RESTORING_S)
                self._work.set()
            if self._outbox.connection is not None:
                self._registry.expire(now)
                self._reconciler.send_due(now)
                self._status_publisher.announce_standby(now)
            self._metrics.leading.set(self._election.leading)
            self._metrics.queued_requests.set(len(self._requests.queue))
            self._metrics.queued_tasks.set(self._requests.queued_tasks)
            if self._status_publisher.nodes_changed() or now >= heartbeat_at:
                heartbeat_at = now + HEARTBEAT_S
                self._on_heartbeat_due(now)

    def _on_heartbeat_due(self, now: float) -> None:
        self._releases.prune_journal(now)
        self._requests.forget_idle_devices(now)
        self._calls.forget_idle(now)
        self._streams.tick(now)
        self._metrics.streams = self._streams.status
        self._metrics.journal_bytes.set(self._journal.store.size_bytes)
        self._status_publisher.send_heartbeat(len(self._requests.queue), self._epochs.count, self._desk, now)

    async def _serve(self, on_connected: Callable[[], None]) -> None:
        site = self._broker_config.site
        master_id = secrets.token_hex(8)
        topics = [Topic.of_master(site, channel) for channel in ("status", "heartbeat")]
        topics += [Topic.of_node(site, None, channel) for channel in ("status", "answer", "receipt")]
        device_topics = [Topic.of_device(site, None, channel) for channel in ("request", "release")]
        status_topic = Topic.of_master(site, "status")
        will = (status_topic, MasterStatus(online=False, master=master_id))
        async with connect(self._broker_config, topics, will) as connection:
            try:
                async with connect(self._broker_config, device_topics) as devices:
                    on_connected()
                    log.info("connected", broker=self._broker_config.url)
                    self._status_publisher.origin = process_origin(connection.own_address)
                    self._outbox.connection = connection
                    self._outbox.device_connection = devices
                    connection.on_too_large(self._rpc.note_too_large)
                    devices.on_too_large(lambda topic, payload: self._metrics.refusals[TOO_LARGE].inc())
                    now = clock.now()
                    self._election.connected(master_id, now)
                    self._registry.reconnected(now)
                    self._agents_expected_until = now + MAX_RECONNECT_PAUSE_S + 0.5
                    await first_to_finish(self._listen(connection), self._listen(devices))
            finally:
                was_leading = self._election.leading
                self._outbox.connection = None
                self._outbox.device_connection = None
                self._election.disconnected()
                if was_leading:
                    await connection.send_last_status(
                        status_topic, self._status_publisher.status(online=False, stopped=self._stop.is_set())
                    )

    async def _listen(self, connection: Connection) -> None:
        async for delivery in connection.deliveries():
            self._receive(delivery)

    def _receive(self, delivery: Delivery) -> None:
        topic = delivery.topic
        now = clock.now()
        try:
            if topic.name is None:
                self._status_publisher.on_master_message(delivery, now)
            elif topic.party == "nodes":
                self._on_node_message(topic.name, delivery, now)
            else:
                self._on_device_message(topic.name, delivery, now)
        except MessageError as error:
            self._metrics.malformed.inc()
            log.warn_rarely("malformed message", topic=str(topic), cause=str(error))

    def _on_node_message(self, node_id: str, delivery: Delivery, now: float) -> None:
        if not delivery.payload and delivery.topic.channel == "status":
            self._registry.forget(node_id)
            self._reconciler.forget(node_id)
            self._metrics.node_loads.pop(node_id, None)
            return
        message = delivery.message()
        if isinstance(message, NodeStatus):
            self._registry.on_status(node_id, message, now, retained=delivery.retained)
            self._election.on_term(message.term)
            self._reconciler.on_status(node_id, now)
            self._calls.on_status(node_id)
            self._streams.mover.on_status(node_id)
            if message.execution is not None:
                self._metrics.expect_calls(message.execution.functions)
            return
        if isinstance(message, OfferAnswer):
            self._calls.on_answer(node_id, message, now)
            self._streams.mover.on_answer(node_id, message)
            return
        if not self._registry.is_serving(node_id, message.session):
            return  # another agent with this id would answer a commit with "nothing held"
        if isinstance(message, Holdings):
            self._reconciler.on_holdings(node_id, message, now)
            self._work.set()
            return
        self._registry.on_reply(node_id, message, now)
        self._rpc.on_reply(node_id, message)
        if isinstance(message, Receipt):
            self._releases.on_receipt(node_id, message)

    def _on_device_message(self, device: str, delivery: Delivery, now: float) -> None:
        if self._stop.is_set():
            return
        within_limit = len(delivery.payload) <= self._max_message_bytes
        type_name, call_id = type_and_id(delivery.payload) if within_limit else ("", "")
        if delivery.topic.channel == "release":
            self._requests.on_release(device, delivery.payload, now)
        elif type_name == CallRequest.TYPE:
            self._calls.on_request(device, call_id, delivery.payload, now)
        elif type_name == StreamRequest.TYPE:
            self._streams.on_request(device, call_id, delivery.payload, now)
        elif type_name == GrantQuery.TYPE:
            if self._election.leading and (grants := self._desk.answer(decode(delivery.payload, GrantQuery), now)):
                self._outbox.send_to_device(device, "answer", grants)
                self._work.set()
        else:
            self._on_request(device, delivery.payload, now)
        if self._requests.has_unwritten:
            self._work.set()

    def _on_request(self, device: str, payload: bytes, now: float) -> None:
        queued_before = self._requests.queued_tasks
        if reply := self._requests.on_request(device, payload, now, leading=self._election.leading):
            if isinstance(answer := reply.message, DeviceAnswer) and answer.refused:
                self._metrics.refusals[answer.refused.reason].inc()
            self._send_once_flushed(reply.device, reply.channel, reply.message)
        self._epochs.task_time.record_reading(self._requests.queued_tasks - queued_before, clock.now() - now, now)

    def _acknowledge(self) -> None:
        self._acknowledged_at = now = clock.now()
        knows_all_grants = self._reconciler.knows_all_grants
        for ack in self._requests.write(now, leading=self._election.leading, knows_all_grants=knows_all_grants):
            self._send_once_flushed(ack.device, ack.channel, ack.message)

    def _send_once_flushed(self, device: str, channel: str, message: object) -> None:
        self._flusher.after_flush(partial(self._outbox.send_to_device, device, channel, message))
