"""The ways in which a device's limits let one call or stream run at a node. No I/O."""

from collections.abc import Sequence
from dataclasses import dataclass

from fogcut_broker.call_messages import CallRequest
from fogcut_master.site.share import Fits
from fogcut_model.options import Option
from fogcut_model.problem import Node, Quad, megabits


@dataclass(frozen=True, slots=True)
class Allowance:
    """The resources of which the device may have enough, and the `reason` to give for a way that needs another."""

    fits: Fits
    reason: str

    def allows(self, node: Node, *, relayed: bool) -> bool:
        """Whether it may run on the node's cores, or be relayed by it."""
        return all(fits or not used for fits, used in zip(self.fits, _uses(node, relayed=relayed), strict=True))

    def allows_option(self, option: Option, nodes: Sequence[Node]) -> bool:
        """`nodes` are those of the option's problem. The device's own CPU is always allowed."""
        return option.node is None or self.allows(nodes[option.node], relayed=option.mode == "relay")


def work_of(request: CallRequest, gigacycles: float | None, output_bytes: float | None) -> Quad:
    """What a call takes of each resource, if it uses it. The caller's own figure for gigacycles comes first."""
    known = gigacycles if request.call.gigacycles is None else request.call.gigacycles
    up_mbits = megabits(request.call.input_bytes)
    down_mbits = megabits(output_bytes or 0.0)
    return (up_mbits, down_mbits, known or 0.0, up_mbits + down_mbits)


def taken_at(node: Node, amounts: Quad, *, relayed: bool) -> Quad:
    """Those of the amounts that this way to run takes."""
    pairs = zip(amounts, _uses(node, relayed=relayed), strict=True)
    up, down, cpu, backhaul = (amount if used else 0.0 for amount, used in pairs)
    return (up, down, cpu, backhaul)


def _uses(node: Node, *, relayed: bool) -> tuple[bool, ...]:
    """As for a grant, the cloud's CPU and a backhaul that is not shared are nobody's share."""
    return (True, True, not relayed, relayed and node.backhaul_mbps is not None)
