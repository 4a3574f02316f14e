"""What one call counts for in its device's share. No I/O."""

from collections.abc import Sequence

from fogcut_master.site.calls.allowance import Allowance, taken_at
from fogcut_master.site.calls.backlog import rounded_deadline
from fogcut_master.site.calls.places import NodePlace
from fogcut_master.site.epochs.holdings import NO_RATES
from fogcut_master.site.share import DeviceShare
from fogcut_model.problem import Node, Quad


class CallCharge:
    """A call counts from before it is offered, so that a burst cannot pass as one call.

    Its node chooses between its cores and a relay, so the amounts are corrected once it has answered.
    """

    def __init__(self, share: DeviceShare, device: str, work: Quad, deadline_s: float, now: float) -> None:
        self._share = share
        self._device = device
        self._work = work
        self._due_at = rounded_deadline(now + deadline_s, now)
        self._counted = NO_RATES
        self.allowance = Allowance(share.fits_call(device, work, self._due_at, now), share.reason)

    def allows(self, place: NodePlace) -> bool:
        """Whether the node may run the call in some way that it has. One with no way at all says so itself."""
        ways = _ways_at(place)
        return not ways or any(self.allowance.allows(place.node, relayed=relayed) for relayed in ways)

    def bars_a_way(self, place: NodePlace) -> bool:
        """Whether the node has a way to run the call that it may not use."""
        return not all(self.allowance.allows(place.node, relayed=relayed) for relayed in _ways_at(place))

    def reserve(self, places: Sequence[NodePlace], now: float) -> None:
        """Count what the first of these allowed places is likely to take, and the CPU if any of them may compute."""
        if not places:
            return
        computes = [place.node.cpu_ghz > 0 and self.allowance.allows(place.node, relayed=False) for place in places]
        up, down, _, backhaul = taken_at(places[0].node, self._work, relayed=not computes[0])
        self._count((up, down, self._work[2] if any(computes) else 0.0, backhaul), now)

    def confirm(self, node: Node, now: float, *, relayed: bool) -> None:
        """This node has accepted the call."""
        self._count(taken_at(node, self._work, relayed=relayed), now)

    def refund(self, now: float) -> None:
        """No node has accepted the call."""
        self._count(NO_RATES, now)

    def _count(self, amounts: Quad, now: float) -> None:
        more = [amount - counted for amount, counted in zip(amounts, self._counted, strict=True)]
        self._share.count_call(self._device, more, self._due_at, now)
        self._counted = amounts


def _ways_at(place: NodePlace) -> list[bool]:
    """Whether each is a relay."""
    return [False] * (place.node.cpu_ghz > 0) + [True] * place.execution.relays
