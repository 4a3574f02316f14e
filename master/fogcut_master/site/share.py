"""The limit `max_device_share`: one count of what a device has of the site, in grants, streams and calls. No I/O.

A device has a server of its own in effect: that share of each resource of the nodes that are online. Its grants and
streams take their rates from it, and its calls queue on the rest. A new grant or stream gets only what those calls do
not need to end by their deadlines. Each resource is counted apart, so one that is used up bars only what needs it.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from fogcut_master.site.calls.backlog import Backlog
from fogcut_master.site.epochs.holdings import NO_RATES, DeviceHoldings
from fogcut_master.site.nodes.registry import NodeState
from fogcut_model.problem import Quad
from fogcut_model.sharing import total_shares

Fits = tuple[bool, ...]
"""For each resource, in the order of a `Quad`."""

_ROUNDING = 1e-9


class HeldStream(NamedTuple):
    """The rates that a node holds for a stream. Unless it `is_admitted`, there is only its device's word for that."""

    node: str
    rates: Quad
    is_admitted: bool = True


@dataclass(frozen=True, slots=True)
class _Site:
    """The ids of the nodes that are `online`, and one device's `share` of them."""

    online: set[str]
    share: Quad


@dataclass(slots=True)
class _CallQueue:
    """A device's calls as of `served_until`, when its `share` left them these `rates`, which may be negative."""

    served_until: float
    share: Quad
    rates: Quad
    backlogs: list[Backlog] = field(default_factory=lambda: [Backlog() for _ in NO_RATES])

    def serve(self, share: Quad, rates: Quad, now: float) -> None:
        """The rates may have changed at any moment since the last time, so the lower ones count."""
        seconds = max(0.0, now - self.served_until)
        self.served_until += seconds
        for resource, backlog in enumerate(self.backlogs):
            if not backlog:
                continue
            # A node that leaves takes its calls along. Which calls those are is not kept, so all shrink alike.
            if share[resource] < self.share[resource]:
                backlog.scale(share[resource] / self.share[resource])
            backlog.serve(seconds * min(rates[resource], self.rates[resource]), self.served_until)
        self.share = share
        self.rates = rates

    def rates_needed(self) -> Quad:
        """The least rates with which every call still ends in time."""
        up, down, cpu, backhaul = (backlog.rate_needed(self.served_until) for backlog in self.backlogs)
        return (up, down, cpu, backhaul)


class DeviceShare:
    """`share` is the fraction, or None for no limit, and `reason` names it. `states` is a live view of the nodes."""

    def __init__(self, share: float | None, states: Iterable[NodeState], holdings: DeviceHoldings) -> None:
        self.share = share
        self.reason = f"this device would have more of the site than max_device_share, {share or 1:g}"
        self._states = states
        self._holdings = holdings
        self._streams: dict[str, dict[str, HeldStream]] = {}
        self._queues: dict[str, _CallQueue] = {}

    def rates_left(self, device: str, now: float) -> Quad:
        """What the device may still take in grants and streams."""
        if self.share is None:
            return (math.inf, math.inf, math.inf, math.inf)
        return _at_least_zero(self._unclaimed(device, self._site(), now))

    def streams_of(self, device: str) -> dict[str, HeldStream]:
        """The device's streams on nodes, by id."""
        return self._streams.get(device, {})

    def fits_stream(self, device: str, stream_id: str, rates: Quad, now: float) -> Fits:
        """Which of these rates the stream may have, in place of any that it has."""
        if self.share is None:
            return (True,) * 4
        site = self._site()
        unclaimed = self._unclaimed(device, site, now)
        streams = self.streams_of(device)
        if (held := streams.get(stream_id)) is None or held.node not in site.online:
            own = NO_RATES
        elif held.is_admitted:  # it keeps its rates on a site that has shrunk
            own = held.rates
            unclaimed = _at_least_zero(unclaimed)
        else:  # these are admitted in turn, or one too many would bar them all
            own = total_shares([s.rates for s in streams.values() if not s.is_admitted and s.node in site.online])
        triples = zip(rates, own, unclaimed, strict=True)
        return tuple(not rate or rate * (1 - _ROUNDING) <= has + left for rate, has, left in triples)

    def hold_stream(self, device: str, stream_id: str, held: HeldStream | None) -> None:
        """Note what a node holds for the stream, or with None, that none does."""
        streams = self._streams.setdefault(device, {})
        streams.pop(stream_id, None)
        if held is not None:
            streams[stream_id] = held
        if not streams:
            del self._streams[device]

    def fits_call(self, device: str, work: Quad, due_at: float, now: float) -> Fits:
        """Which parts of a call's work could end by `due_at`, with the device's other calls still in time."""
        queue = self._queues[device] = self._queue_of(device, self._site(), now)
        triples = zip(queue.backlogs, work, queue.rates, strict=True)
        return tuple(backlog.fits(amount, due_at, rate, now) for backlog, amount, rate in triples)

    def count_call(self, device: str, work: Iterable[float], due_at: float, now: float) -> None:
        """Count work of a call for which `fits_call` was asked. Negative amounts take some back."""
        if device not in self._queues:
            self._queues[device] = self._queue_of(device, self._site(), now)
        for backlog, amount in zip(self._queues[device].backlogs, work, strict=True):
            backlog.add(amount, due_at)

    def forget_idle(self, now: float) -> None:
        """Drop the calls that are done or past their deadlines."""
        if self._queues:
            site = self._site()
            queues = {device: self._queue_of(device, site, now) for device in self._queues}
            self._queues = {device: queue for device, queue in queues.items() if any(queue.backlogs)}

    def _unclaimed(self, device: str, site: _Site, now: float) -> Quad:
        """Negative where the device has more than its share."""
        queue = self._queue_of(device, site, now)
        return _less(queue.rates, queue.rates_needed())

    def _site(self) -> _Site:
        nodes = [state.status.node for state in self._states if state.online and state.status.node]
        up, down, cpu, backhaul = (
            (self.share or 0.0) * whole for whole in total_shares([node.full_capacity for node in nodes])
        )
        return _Site({node.id for node in nodes}, (up, down, cpu, backhaul))

    def _queue_of(self, device: str, site: _Site, now: float) -> _CallQueue:
        self._holdings.expire(now)
        streams = ((stream.node, stream.rates) for stream in self.streams_of(device).values())
        by_node = [*self._holdings.rates_by_node(device).items(), *streams]
        rates = _less(site.share, total_shares([rates for node_id, rates in by_node if node_id in site.online]))
        queue = self._queues.get(device) or _CallQueue(now, site.share, rates)
        queue.serve(site.share, rates, now)
        return queue


def _less(amounts: Quad, taken: Quad) -> Quad:
    up, down, cpu, backhaul = (amount - part for amount, part in zip(amounts, taken, strict=True))
    return (up, down, cpu, backhaul)


def _at_least_zero(amounts: Quad) -> Quad:
    up, down, cpu, backhaul = (max(0.0, amount) for amount in amounts)
    return (up, down, cpu, backhaul)
