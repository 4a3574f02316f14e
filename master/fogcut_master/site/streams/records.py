"""What the master knows of each stream. All of it comes from the stream's device, and none is stored."""

import asyncio
from dataclasses import dataclass, field
from typing import NamedTuple

from fogcut_broker.stream_messages import StreamRequest
from fogcut_model.options import Option
from fogcut_model.plan import Mode


class StreamPlace(NamedTuple):
    """Where a stream's frames run."""

    mode: Mode
    node: str | None = None


NOWHERE = StreamPlace("rejected")
ON_DEVICE = StreamPlace("local")

_FIRST_PAUSE_S = 30.0
_LONGEST_PAUSE_S = 300.0


class _FailedMove(NamedTuple):
    retry_at: float
    next_pause_s: float


@dataclass(eq=False, slots=True)
class StreamRecord:
    """One stream.

    Attributes:
        device: Its device's name.
        request: The latest, with the nodes' figures in place of costs that it leaves open.
        seen_at: When that came.
        held: The request for which its place holds room. None until this master has had that confirmed.
        is_admitted: This master has found it within its device's limits at its present place.
        last_place: The latest place that it has had, which it may have lost.
        target: Where it is about to move.
        planned: Where the plan that is being carried out will take it. New streams leave that room free.
        barred_until: Places that have turned out not to suit it, whatever the master's figures say.
        failed_moves: The places to which its latest planned move failed.
        retry_at: A stream for which no place was found is left alone until then.
        make_room_at: Others are not asked to move for it again before then.
        power_w: What its device spends on it.
        moves: How often it has changed its place.
        is_busy: It is being placed or moved.
        renewed: Set by each request.
        payload: The bytes of the latest request, which most renewals repeat.
        option: The stream at a node, as last worked out for `option_key`.
    """

    device: str
    request: StreamRequest
    seen_at: float
    held: StreamRequest | None = None
    is_admitted: bool = False
    last_place: StreamPlace = NOWHERE
    target: StreamPlace | None = None
    planned: StreamPlace | None = None
    barred_until: dict[StreamPlace, float] = field(default_factory=dict)
    failed_moves: dict[StreamPlace, _FailedMove] = field(default_factory=dict)
    retry_at: float = 0.0
    make_room_at: float = 0.0
    power_w: float = 0.0
    moves: int = 0
    is_busy: bool = False
    renewed: asyncio.Event = field(default_factory=asyncio.Event)
    payload: bytes = b""
    option: Option | None = None
    option_key: object = None

    @property
    def place(self) -> StreamPlace:
        """Where its device says that it runs."""
        return StreamPlace(self.request.mode, self.request.node)

    @property
    def has_changed(self) -> bool:
        """Whether it now needs other room than its place holds."""
        return self.held is None or _needs(self.held) != _needs(self.request)

    @property
    def has_grown(self) -> bool:
        """Whether it now needs more of something than its place holds."""
        if self.held is None:
            return False
        return any(now > held for now, held in zip(_amounts(self.request), _amounts(self.held), strict=True))

    def barred(self, now: float) -> set[StreamPlace]:
        """The places that it is not to be moved to."""
        return {place for place, until in self.barred_until.items() if until > now and place != self.place}

    def note_planned_move(self, place: StreamPlace, now: float, *, was_made: bool) -> None:
        """Plans leave out a place that fails twice in a row, or each would choose it again and not the next best."""
        earlier = self.failed_moves.pop(place, None)
        if not was_made:
            pause_s = earlier.next_pause_s if earlier else 0.0
            self.failed_moves[place] = _FailedMove(now + pause_s, min(2 * pause_s or _FIRST_PAUSE_S, _LONGEST_PAUSE_S))

    def failing(self, now: float) -> set[StreamPlace]:
        """The places that plans are to leave out. They are still tried when the stream itself needs a place."""
        return {place for place, move in self.failed_moves.items() if move.retry_at > now and place != self.place}


def _amounts(request: StreamRequest) -> tuple[float, ...]:
    call = request.call
    on_device = request.local.gigacycles if request.local else None
    amounts = (call.input_bytes, call.gigacycles, on_device, request.output_bytes, request.round_trip_s)
    return tuple(amount or 0.0 for amount in amounts)


def _needs(request: StreamRequest) -> tuple[object, ...]:
    return (request.call, request.output_bytes, request.rate_hz, request.deadline_s, request.round_trip_s)
