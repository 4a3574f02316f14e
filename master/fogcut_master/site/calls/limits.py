"""The site's limits for one device, as they apply to its calls and streams. No I/O."""

import math
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from fogcut_broker.call_messages import CallRequest
from fogcut_broker.stream_messages import StreamRequest
from fogcut_master.site.calls.allowance import Allowance, taken_at, work_of
from fogcut_master.site.calls.charge import CallCharge
from fogcut_master.site.config import RequestLimits
from fogcut_master.site.nodes.registry import NodeState
from fogcut_master.site.requests.rate_limiter import RateLimiter
from fogcut_master.site.share import DeviceShare, HeldStream
from fogcut_model.problem import Quad
from fogcut_model.sharing import total_shares
from fogcut_model.timing import frame_budget_s

_MOST_STREAMS_OF_A_DEVICE = 256
_FLOOD_STREAMS = 10
_FLOOD_S = 1.0
_FLOOD_PART = 0.4
_LONGEST_BURST_S = 2.0


@dataclass(slots=True)
class _Openings:
    """When a device opened its `latest` streams, since when it has done so too fast, and the ids that are `waiting`."""

    latest: deque[float] = field(default_factory=lambda: deque(maxlen=_FLOOD_STREAMS))
    floods_since: float = math.inf
    waiting: set[str] = field(default_factory=set)

    def are_fast(self, now: float) -> bool:
        return len(self.latest) == _FLOOD_STREAMS and now - self.latest[0] < _FLOOD_S


class DeviceLimits:
    """Each method that returns text returns the reason for a refusal, or None."""

    def __init__(
        self, limits: RequestLimits, states: Mapping[str, NodeState], share: DeviceShare, count: Callable[[str], None]
    ) -> None:
        self._limits = limits
        self._states = states
        self._share = share
        self._count = count
        self._rate = RateLimiter(limits.max_device_call_rate)
        self._openings: dict[str, _Openings] = {}

    def must_wait(self, device: str, request: StreamRequest, now: float) -> bool:
        """Note a stream that the master does not know, and return whether to ignore it until its device asks again.

        Streams do not end by themselves, so a device that floods the site with them must stop short of filling it. One
        that only opens many at once loses a moment.
        """
        if request.mode != "rejected":
            return False  # an earlier master has placed it
        openings = self._openings.setdefault(device, _Openings())
        if request.id not in openings.waiting:
            openings.latest.append(now)
        openings.floods_since = min(openings.floods_since, now) if openings.are_fast(now) else math.inf
        must_wait = now < openings.floods_since + _LONGEST_BURST_S and self._floods_past_its_part(device, request, now)
        if not must_wait:
            openings.waiting.discard(request.id)
        elif len(openings.waiting) < _MOST_STREAMS_OF_A_DEVICE:
            openings.waiting.add(request.id)
        return must_wait

    def why_not(self, device: str, request: CallRequest, now: float) -> str | None:
        """For a new call or stream."""
        limits = self._limits
        if not self._rate.allows(device, now):
            self._count("max_device_call_rate")
            return f"this device sent more than max_device_call_rate, {limits.max_device_call_rate:g} a second"
        if (request.deadline_s or 0.0) > (limits.max_deadline or math.inf):
            self._count("max_deadline")
            return (
                f"the deadline is {request.deadline_s:.4g} s, and the site's max_deadline is {limits.max_deadline:g} s"
            )
        if isinstance(request, StreamRequest) and self._floods_past_its_part(device, request, now):
            return f"this device keeps opening {_FLOOD_STREAMS} streams a second, and the free room is kept for others"
        return None

    def stream_allowance(self, device: str, request: StreamRequest, now: float) -> Allowance:
        """How the stream may run on nodes, in place of any room that it has."""
        if self._is_one_too_many(device, request):
            return Allowance((False,) * 4, f"this device has its limit of {_MOST_STREAMS_OF_A_DEVICE} streams")
        return Allowance(self._share.fits_stream(device, request.id, _rates_of(request), now), self._share.reason)

    def hold_stream(
        self, device: str, request: StreamRequest, node_id: str | None, *, relayed: bool = False, admitted: bool = True
    ) -> None:
        """Note the node that holds room for the stream, or with None, that none does."""
        if self._is_one_too_many(device, request):
            return  # its device only says that it runs there, and counting it would bar all the others
        state = None if node_id is None else self._states.get(node_id)
        node = state.status.node if state else None
        held = HeldStream(node.id, taken_at(node, _rates_of(request), relayed=relayed), admitted) if node else None
        self._share.hold_stream(device, request.id, held)

    def charge_for(self, device: str, request: CallRequest, work: Quad, now: float) -> CallCharge | None:
        """None for a call that no share applies to."""
        if request.deadline_s is None or self._share.share is None:
            return None
        return CallCharge(self._share, device, work, request.deadline_s, now)

    def forget_idle(self, now: float) -> None:
        """Drop what is no longer needed."""
        self._rate.forget_idle(now)
        self._share.forget_idle(now)
        self._openings = {name: each for name, each in self._openings.items() if now - each.latest[-1] < _FLOOD_S}

    def _is_one_too_many(self, device: str, request: StreamRequest) -> bool:
        streams = self._share.streams_of(device)
        return request.id not in streams and len(streams) >= _MOST_STREAMS_OF_A_DEVICE

    def _floods_past_its_part(self, device: str, request: StreamRequest, now: float) -> bool:
        openings = self._openings.get(device)
        if request.mode != "rejected" or openings is None or not openings.are_fast(now):
            return False
        nodes = (state.status.node for state in self._states.values() if state.online)
        reach = [node for node in nodes if node and (request.links is None or node.id in request.links)]
        held = total_shares([stream.rates for stream in self._share.streams_of(device).values()])
        capacity = total_shares([node.full_capacity for node in reach])
        return any(own and own >= _FLOOD_PART * whole for own, whole in zip(held, capacity, strict=True))


def _rates_of(request: StreamRequest) -> Quad:
    budget_s = max(1e-9, frame_budget_s(request.rate_hz, request.deadline_s or 0.0, request.round_trip_s))
    up, down, cpu, backhaul = (amount / budget_s for amount in work_of(request, None, request.output_bytes))
    return (up, down, cpu, backhaul)
