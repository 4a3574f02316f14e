"""The nodes of a site, known only from what their agents say. No I/O."""

from collections import deque
from collections.abc import Callable, Collection
from dataclasses import dataclass, field

from fogcut_broker.messages import NodeAnswer, NodeStatus, Receipt
from fogcut_model.fields import SMALLEST
from fogcut_model.problem import Node, Triple
from fogcut_service.round_trip import RoundTrip

_MISSED_HEARTBEATS = 3
_MOST_TWINS = 8


@dataclass(frozen=True, slots=True)
class Twin:
    """Another agent that claims a node's id: its latest `status`, and when that came."""

    status: NodeStatus
    seen_at: float


@dataclass(slots=True)
class NodeState:
    """What the master last learned of one node.

    Attributes:
        status: Its latest status.
        last_seen_at: When its agent last sent anything new, on this host's clock.
        beat: The number of the message that `free` and `grants` come from.
        free: What it can still grant: uplink and downlink in Mbit/s, and CPU in GHz.
        free_backhaul_mbps: What it can still grant of a shared backhaul, if it has one.
        grants: How many grants it holds.
        silent: It says it is online, but has missed its heartbeats or left a call unanswered.
        seen_live: Seen since this connection began, and not only through a retained status.
        ended_sessions: Its latest sessions that have gone offline, whose late messages are ignored.
        round_trip: From the master to its agent and back.
        twins: By session, other agents with its id. One of them serves when this one is gone.
        restoring: Its agent has lost its state, and has yet to be told of it.
    """

    status: NodeStatus
    last_seen_at: float
    beat: int = 0
    free: Triple = (0.0, 0.0, 0.0)
    free_backhaul_mbps: float | None = None
    grants: int = 0
    silent: bool = False
    seen_live: bool = False
    ended_sessions: deque[str] = field(default_factory=lambda: deque(maxlen=8))
    round_trip: RoundTrip = field(default_factory=RoundTrip)
    twins: dict[str, Twin] = field(default_factory=dict)
    restoring: bool = False

    @property
    def online(self) -> bool:
        """Whether it says that it is online, has not fallen silent, and knows what it holds."""
        return self.status.online and not self.silent and not self.restoring

    def has_ended(self, session: str) -> bool:
        """Whether that session has gone offline, or another has taken its place."""
        return not self.status.online or self.status.session != session

    def outranks(self, other: NodeStatus) -> bool:
        """Whether the agent that serves keeps the node, when another session announces itself."""
        if other.instance and other.instance == self.status.instance:
            return False  # it has reconnected
        # After a master's restart either may speak first, and the one with grants is the one that served.
        return self.status.online and not self.silent and self.seen_live and bool(self.grants or not other.grants)

    def is_stale(self, status: NodeStatus) -> bool:
        """Whether a status comes from an ended session, or is no newer than the one known."""
        same_session = status.session == self.status.session
        return status.session in self.ended_sessions or (
            same_session and status.online and status.beat <= self.status.beat
        )


class NodeRegistry:
    """The `states` of all nodes that have announced themselves, by node id.

    `must_restore` says whether a status comes from an agent that lacks what an earlier one held.
    """

    def __init__(self) -> None:
        self.must_restore: Callable[[str, NodeStatus, float], bool] = lambda node_id, status, now: False
        self.states: dict[str, NodeState] = {}

    def on_status(self, node_id: str, status: NodeStatus, now: float, *, retained: bool = False) -> None:
        """Take a node's status or will, unless it is stale or describes another node."""
        if status.node is not None and status.node.id != node_id:
            return  # the topic is what the broker's ACL vouches for
        state = self.states.get(node_id)
        if state is None:
            state = self.states[node_id] = NodeState(status, now)
        elif state.is_stale(status):
            return
        if not status.online:
            state.ended_sessions.append(status.session)
            state.twins.pop(status.session, None)
            if status.session == state.status.session:
                state.status = status
                self._promote_twin(node_id, state)
        elif status.session == state.status.session or not state.outranks(status):
            self._take_status(node_id, state, status, now, live=not retained)
        elif status.session in state.twins or len(state.twins) < _MOST_TWINS:
            state.twins[status.session] = Twin(status, now)

    def is_serving(self, node_id: str, session: str) -> bool:
        """Whether a message comes from the node's present session, and not from an old one or a twin."""
        state = self.states.get(node_id)
        return state is not None and state.status.session == session

    def clashes(self) -> dict[str, str]:
        """For each node that several agents claim, the session that serves."""
        return {node_id: state.status.session for node_id, state in self.states.items() if state.twins}

    def on_reply(self, node_id: str, reply: NodeAnswer | Receipt, now: float) -> None:
        """Take the free capacity from an answer or a receipt of the node's present session."""
        state = self.states.get(node_id)
        if state is not None and reply.session == state.status.session:
            self._update_capacity(state, reply, reply.grants if isinstance(reply, Receipt) else state.grants, now)

    def forget(self, node_id: str) -> None:
        """Drop a node whose retained status has been cleared."""
        self.states.pop(node_id, None)

    def mark_silent(self, node_id: str) -> None:
        """Plan without the node until its agent sends something again."""
        if state := self.states.get(node_id):
            state.silent = True

    def expire(self, now: float) -> None:
        """Mark as silent the nodes that have missed three heartbeats, and forget such twins."""
        for state in self.states.values():
            if _is_overdue(state.status, now - state.last_seen_at):
                state.silent = True
            for session, twin in list(state.twins.items()):
                if _is_overdue(twin.status, now - twin.seen_at):
                    del state.twins[session]

    def reconnected(self, now: float) -> None:
        """The silence was this master's own, so every agent gets its time again."""
        for state in self.states.values():
            state.last_seen_at = now
            state.seen_live = False

    def all_seen_live(self) -> bool:
        """Whether every online node has sent a status since the master connected, and knows what it holds."""
        awaited = (state for state in self.states.values() if state.status.online and not state.silent)
        return all(state.seen_live and not state.restoring for state in awaited)

    def session_of(self, node_id: str) -> str | None:
        """None unless the node is online."""
        state = self.states.get(node_id)
        return state.status.session if state and state.online else None

    def whole_nodes(self, only: Collection[str] | None = None) -> dict[str, Node]:
        """The nodes that are online, with their whole capacity, by id. `only` limits them to some ids."""
        states = self.states.values() if only is None else filter(None, map(self.states.get, only))
        return {node.id: node for state in states if state.online and (node := state.status.node)}

    def offers(self, only: Collection[str] | None = None) -> tuple[Node, ...]:
        """The nodes to plan with, each with its free capacity. `only` limits them to some ids."""
        states = filter(None, map(self.states.get, sorted(self.states if only is None else only)))
        return tuple(
            free_part(node, state.free, state.free_backhaul_mbps)
            for state in states
            if state.online and not state.status.draining and (node := state.status.node)
        )

    def _take_status(self, node_id: str, state: NodeState, status: NodeStatus, now: float, *, live: bool) -> None:
        if status.session != state.status.session:
            state.beat = 0
        if state.twins.pop(status.session, None):
            state.restoring = bool(status.ledger)  # even with the same ledger id: its disk may be a clone
        elif state.beat == 0:
            state.restoring = self.must_restore(node_id, status, now)
        state.status = status
        state.seen_live = live
        self._update_capacity(state, status, status.grants, now)

    def _promote_twin(self, node_id: str, state: NodeState) -> None:
        if state.twins:
            twin = max(state.twins.values(), key=lambda each: each.seen_at)
            self._take_status(node_id, state, twin.status, twin.seen_at, live=True)

    @staticmethod
    def _update_capacity(state: NodeState, message: NodeStatus | NodeAnswer | Receipt, grants: int, now: float) -> None:
        if message.beat > state.beat or state.beat == 0:
            state.beat = message.beat
            state.free = message.free or state.free
            state.free_backhaul_mbps = message.free_backhaul_mbps
            state.grants = grants
            state.last_seen_at = now
            state.silent = False


def _is_overdue(status: NodeStatus, quiet_s: float) -> bool:
    return quiet_s > _MISSED_HEARTBEATS * status.heartbeat_s


def free_part(node: Node, free: Triple, free_backhaul_mbps: float | None) -> Node:
    """The node with what its agent says is free, and never more. An amount too small to compute with becomes 0."""
    amounts = map(min, (*free, free_backhaul_mbps or 0.0), node.full_capacity)
    up, down, cpu, backhaul = (amount if amount >= SMALLEST else 0.0 for amount in amounts)
    return node.with_free((up, down, cpu), None if node.backhaul_mbps is None else backhaul)
