"""The messages that place a call. They share the topics of plain requests, and differ by their `"type"`.

A device sends a CallRequest. The master sends a CallOffer to one node after another, least energy first, until an
OfferAnswer accepts. The device then gets a CallAnswer, and sends its input straight to that node. Nothing here is
journalled: a place that the input does not reach lapses within moments.
"""

from dataclasses import dataclass, field
from typing import ClassVar, Literal

from fogcut_model.costs import CostModel
from fogcut_model.plan import Mode
from fogcut_model.problem import Cloud, Link

CALL_OUTCOMES = ("on_time", "late", "failed", "cancelled", "rejected", "unclaimed")
MAX_CALL_S = 3600.0
"""The longest deadline, and how long a call without one may take."""
LONGEST_REASON = 1000
"""In characters. A reason quotes what devices and nodes have said, so it is cut short."""


def require_amounts(message: object, *names: str) -> None:
    """Raise ValueError unless each of these fields is None or from 0 to 1e18."""
    for name in names:
        if not 0 <= (getattr(message, name) or 0) <= 1e18:
            raise ValueError(f"{name} must be from 0 to 1e18")


@dataclass(frozen=True, slots=True)
class FunctionStatus:
    """One function of a node, in its status.

    Attributes:
        version: Empty when it has none.
        gigacycles: What its calls take on this node's CPU. None until one has finished.
        output_bytes: The size of its results, likewise.
        calls: Calls that have ended since the agent started, by one of CALL_OUTCOMES.
        predicted_s: The time reserved for the finished calls that had a prediction, in all.
        measured_s: The time that those calls took.
    """

    version: str = ""
    gigacycles: CostModel | None = None
    output_bytes: CostModel | None = None
    calls: dict[str, int] = field(default_factory=dict)
    predicted_s: float = 0.0
    measured_s: float = 0.0


@dataclass(frozen=True, slots=True)
class ExecutionStatus:
    """The part of a node's status that says that it runs functions.

    Attributes:
        url: Where devices send their inputs.
        functions: By name.
        fingerprint: The SHA-256 of the certificate behind an https URL. Empty leaves it to the device's authorities.
        relays: Whether the node has an upstream.
        speed: The part of a core that a running worker really gets, from 0 to 1.
        workers: Worker processes that are alive.
        streams: How many streams it holds room for.
    """

    url: str
    functions: dict[str, FunctionStatus]
    fingerprint: str = ""
    relays: bool = False
    speed: float = 1.0
    workers: int = 0
    streams: int = 0


@dataclass(frozen=True, slots=True)
class CallSpec:
    """What is to run.

    Attributes:
        function: Its name.
        input_bytes: The exact length of the body that the device will send.
        version: Only nodes with this version may run it. Empty takes any.
        size: What the function's `size` gives for this input.
        gigacycles: The caller's own figure, in place of the learned one.
        priority: Higher goes first among calls that arrive together, and among those on spare time.
    """

    function: str
    input_bytes: int
    version: str = ""
    size: float | None = None
    gigacycles: float | None = None
    priority: float = 1.0

    def __post_init__(self) -> None:
        require_amounts(self, "size", "gigacycles", "priority")


@dataclass(frozen=True, slots=True)
class LocalOffer:
    """What the device can do itself.

    Attributes:
        cpu_ghz: Its speed.
        j_per_gigacycle: Its energy for computing.
        available_s: The longest run that its queue has room for, before the deadline.
        gigacycles: What the device has measured for such an input. None leaves it to the nodes' figure.
    """

    cpu_ghz: float
    j_per_gigacycle: float
    available_s: float
    gigacycles: float | None = None

    def __post_init__(self) -> None:
        require_amounts(self, "cpu_ghz", "j_per_gigacycle", "available_s", "gigacycles")


@dataclass(frozen=True, slots=True)
class CallRequest:
    """A device asks where to run a call.

    Attributes:
        id: Chosen by the device, and repeated in the answer.
        call: What is to run.
        deadline_s: What is left of the deadline. None runs the call on spare time, whenever there is some.
        round_trip_s: The device's usual round trip to the master.
        local: None when the device cannot run it.
        links: The nodes in reach, as in a problem's task. None reaches all.
        avoid: Nodes that have just failed this device.
        tls: Only a node with an https URL will do.
    """

    TYPE: ClassVar[str] = "call"

    id: str
    call: CallSpec
    deadline_s: float | None = None
    round_trip_s: float = 0.0
    local: LocalOffer | None = None
    links: dict[str, Link] | None = None
    avoid: tuple[str, ...] = ()
    tls: bool = False

    def __post_init__(self) -> None:
        require_amounts(self, "round_trip_s")
        if self.deadline_s is not None and not 0 < self.deadline_s <= MAX_CALL_S:
            raise ValueError(f"deadline_s must be above 0 and at most {MAX_CALL_S:g}")
        for link in (self.links or {}).values():
            require_amounts(link, "tx_j_per_mbit", "rx_j_per_mbit")
            if not 1e-18 <= link.efficiency <= 1:
                raise ValueError("efficiency must be above 0 and at most 1")


@dataclass(frozen=True, slots=True)
class Destination:
    """The node that has accepted, and how to reach it.

    Attributes:
        node: Its id.
        url: As in its status, and likewise `fingerprint`.
        secret: The bearer token, good for this one call or stream.
        tx_j_per_mbit: The device's energy to send there, and `rx_j_per_mbit` to receive.
        round_trip_s: The master's usual round trip to that node.
    """

    node: str
    url: str
    secret: str
    tx_j_per_mbit: float
    rx_j_per_mbit: float
    fingerprint: str = ""
    round_trip_s: float = 0.0

    def __post_init__(self) -> None:
        _require_token(self.secret)


@dataclass(frozen=True, slots=True)
class CallAnswer:
    """The master tells a device where a call runs.

    Attributes:
        id: The request's.
        mode: As in a plan.
        destination: For the modes `fog`, `cloud` and `relay`.
        gigacycles: What the call is expected to take, if that is known.
        reason: Why it is rejected.
        busy: It is rejected only for want of room just now.
        retry: The master cannot decide yet, so the device should ask again shortly.
        held_s: How long the master took, so that the device can tell its own round trip.
        output_bytes: For a stream, the size of result that room is held for.
        starts_in_s: For a stream, how soon its new place is ready.
    """

    TYPE: ClassVar[str] = "call"

    id: str
    mode: Mode
    destination: Destination | None = None
    gigacycles: float | None = None
    reason: str = ""
    busy: bool = False
    retry: bool = False
    held_s: float = 0.0
    output_bytes: float | None = None
    starts_in_s: float = 0.0

    def __post_init__(self) -> None:
        require_amounts(self, "gigacycles", "output_bytes", "starts_in_s")
        if (self.destination is None) != (self.mode in ("local", "rejected")):
            raise ValueError("a destination goes with the modes fog, cloud and relay")


@dataclass(frozen=True, slots=True)
class CallOffer:
    """The master asks a node to take a call.

    Attributes:
        term: As in an assignment, and likewise `master`, `sequence` and `session`.
        device: The caller's name.
        call: What is to run.
        deadline_s: As in the request, less the master's time.
        round_trip_s: From the device to the master, on to this node, and back.
        efficiency: Of the device's link to this node.
        gigacycles: What other nodes have learned, for a node that has not run the function. Likewise `output_bytes`.
        cloud: The site's figures for relays, if it has them.
        may_compute: False keeps the call off the node's cores, for the device's share. Likewise `may_relay`.
    """

    TYPE: ClassVar[str] = "call"

    term: int
    master: str
    sequence: int
    session: str
    device: str
    call: CallSpec
    deadline_s: float | None = None
    round_trip_s: float = 0.0
    efficiency: float = 1.0
    gigacycles: float | None = None
    output_bytes: float | None = None
    cloud: Cloud | None = None
    may_compute: bool = True
    may_relay: bool = True

    def __post_init__(self) -> None:
        require_amounts(self, "deadline_s", "round_trip_s", "gigacycles", "output_bytes")
        if not 1e-18 <= self.efficiency <= 1:
            raise ValueError("efficiency must be above 0 and at most 1")
        if self.cloud is not None and min(self.cloud.backhaul_mbps, self.cloud.cpu_ghz) <= 0:
            raise ValueError("the cloud's rates must be above 0")


@dataclass(frozen=True, slots=True)
class OfferAnswer:
    """A node accepts a call or refuses it.

    Attributes:
        master: The offer's, and likewise `sequence`.
        mode: `relay`, the node's kind, or `rejected`.
        secret: For the device, when the call is accepted.
        reason: Why it is not.
        busy: It is refused only for want of room just now.
        calls: How many calls the node holds.
        starts_in_s: For a stream, how soon the calls that are in its way will have ended.
    """

    TYPE: ClassVar[str] = "call"

    master: str
    sequence: int
    mode: Literal["fog", "cloud", "relay", "rejected"]
    secret: str = ""
    reason: str = ""
    busy: bool = False
    calls: int = 0
    starts_in_s: float = 0.0

    def __post_init__(self) -> None:
        require_amounts(self, "starts_in_s")
        if self.mode != "rejected":
            _require_token(self.secret)


def _require_token(secret: str) -> None:
    if not (secret.isascii() and secret.isalnum()):
        raise ValueError("a secret must be letters and digits")
