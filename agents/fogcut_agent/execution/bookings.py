"""The calls that a node has accepted: it answers offers, checks secrets, and learns from how calls end. No I/O."""

import secrets
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from fogcut_agent.execution.costs import Estimate, FunctionRecord
from fogcut_agent.execution.scheduling.admission import admits_call, admits_call_last, all_fit, fits_alone, is_overdue
from fogcut_agent.execution.scheduling.fairness import DeviceShares
from fogcut_agent.execution.scheduling.work import CallWork, Resources
from fogcut_broker.call_messages import MAX_CALL_S, CallOffer, OfferAnswer
from fogcut_functions.learning import CostLearner, CostSample
from fogcut_model.errors import quoted
from fogcut_model.problem import Node, megabits
from fogcut_model.timing import LEAST_WORK_S, MARGIN, RESPONSE_S

MAX_CALLS = 300
"""Each may take two file descriptors, and a process usually has 1,024."""
_BACKGROUND_CALLS_PER_CORE = 16
_PART_FOR_ONE_DEVICE = 0.8
_PART_FOR_BACKGROUND = 0.5
_SECRET_LASTS_S = 30.0
_ANSWER_EXTRA_S = 0.001
_TIME_SLICES_S = 0.025
"""Other work takes a shared core in slices, so a short call can get much less than the mean speed."""
_LARGEST_RESULT = 1.05
"""Of the size that was reserved. The margin covers this much."""


@dataclass(eq=False, slots=True)
class Booking:
    """An accepted call.

    Attributes:
        offer: What the master offered.
        input_bytes: As offered, or a frame's own.
        work: Its state in the schedule.
        relayed: Whether it goes to the upstream.
        estimate: What its computing or its relay was expected to take.
        stop_at: Its deadline, at which it is stopped.
        is_trial: It runs to see whether the function is still as slow as it was.
    """

    offer: CallOffer
    input_bytes: int
    work: CallWork
    relayed: bool
    estimate: Estimate
    stop_at: float
    is_trial: bool = False


@dataclass(frozen=True, slots=True)
class NodeSnapshot:
    """What an offer is judged against: the node as announced, what is free, and which ways to run a call work now."""

    node: Node
    resources: Resources
    can_compute: bool
    can_relay: bool


class OfferRefusedError(Exception):
    """The message is a phrase about this node. `busy` means that it is only for want of room just now."""

    def __init__(self, reason: str, *, busy: bool = False) -> None:
        super().__init__(reason)
        self.busy = busy


class Bookings:
    """`calls` holds every accepted call until it ends or its secret lapses."""

    def __init__(self, versions: Mapping[str, str], max_body_bytes: int) -> None:
        self.functions = {name: FunctionRecord(version) for name, version in versions.items()}
        self.calls: dict[CallWork, Booking] = {}
        self.on_first_cost: Callable[[], None] = lambda: None
        self._max_body_bytes = max_body_bytes
        self._shares = DeviceShares()
        self._unclaimed: dict[str, Booking] = {}

    def answer(self, offer: CallOffer, state: NodeSnapshot, now: float) -> OfferAnswer:
        """Accept the call if its deadline and every other promise can hold, on the node's cores or else relayed."""
        self.drop_lapsed(now)
        try:
            booking = self._book(offer, state, now)
        except OfferRefusedError as refusal:
            return self.refuse(offer, str(refusal), busy=refusal.busy)
        secret = secrets.token_hex(16)
        self._unclaimed[secret] = self.calls[booking.work] = booking
        mode = "relay" if booking.relayed else state.node.kind
        return OfferAnswer(offer.master, offer.sequence, mode, secret, calls=len(self.calls))

    def refuse(self, offer: CallOffer, reason: str, *, busy: bool = False) -> OfferAnswer:
        """Return a refusal. `reason` is a phrase about this node."""
        return OfferAnswer(offer.master, offer.sequence, "rejected", reason=reason, busy=busy, calls=len(self.calls))

    def claim(self, secret: str, now: float) -> Booking | None:
        """Use up a secret. None when it is unknown, used or expired."""
        booking = self._unclaimed.pop(secret, None)
        if booking is not None and _has_lapsed(booking, now):
            self.end(booking, "unclaimed")
            return None
        return booking

    def begin_upload(self, booking: Booking, left_s: float | None, resources: Resources, now: float) -> bool:
        """Test the promise again, now that the input is here and the device has said how much time is really left."""
        work = booking.work
        on_schedule = now <= work.starts_at and (left_s is None or now + left_s >= work.finish_by + RESPONSE_S)
        work.phase = "upload"
        work.starts_at = now
        if left_s is not None:
            work.finish_by = min(work.finish_by, now + left_s - RESPONSE_S)
            booking.stop_at = min(booking.stop_at, now + left_s + booking.offer.round_trip_s)
        return on_schedule or not work.promised or self._still_fits(work, resources, now)

    def end_slow_upload(self, booking: Booking, resources: Resources, now: float) -> None:
        """A call whose input took too long keeps its promise only if that costs the others nothing."""
        booking.work.promised = booking.work.promised and self._still_fits(booking.work, resources, now)

    def begin_download(self, booking: Booking, result_mbits: float, resources: Resources, now: float) -> None:
        """A result that is larger or later than was reserved keeps its promise only if that costs others nothing."""
        work = booking.work
        reserved_mbits = work.download_mbits
        work.phase = "download"
        work.download_mbits = result_mbits / booking.offer.efficiency
        # Admission left a margin, so a call that is within it has not overrun.
        has_overrun = work.download_mbits > _LARGEST_RESULT * reserved_mbits or work.worked_s > MARGIN * work.reserved_s
        if work.promised and (has_overrun or not fits_alone(work, resources, now)):
            work.promised = self._still_fits(work, resources, now)

    def learn(self, booking: Booking, sample: CostSample, state: NodeSnapshot, now: float) -> None:
        """Learn from a call that gave a result."""
        record = self.functions[booking.offer.call.function]
        learner = self._learner(booking)
        is_first = learner.seconds is None
        learner.add(sample, is_trial=booking.is_trial)
        if booking.estimate.seconds is not None:
            record.predicted_s += booking.estimate.seconds
            record.measured_s += sample.seconds
        if is_first:
            self.on_first_cost()
        self._promise_waiting(state, now)

    def learn_from_stop(self, booking: Booking, seconds: float, now: float) -> None:
        """Learn from a call that was stopped at its deadline after this much work."""
        if booking.offer.call.gigacycles is None and seconds > (booking.estimate.seconds or 0.0):
            self._learner(booking).add_stopped(seconds, now, booking.offer.device)

    def end(self, booking: Booking, outcome: str) -> None:
        """Count a call under one of CALL_OUTCOMES, and free its room."""
        del self.calls[booking.work]
        self.functions[booking.offer.call.function].calls[outcome] += 1

    def drop_lapsed(self, now: float) -> None:
        """Past half of the limit, unclaimed calls that are merely overdue go too, so that they cannot fill the node."""
        crowded = len(self.calls) >= MAX_CALLS // 2
        for secret, booking in list(self._unclaimed.items()):
            if _has_lapsed(booking, now) or (crowded and is_overdue(booking.work, now - 1.0)):
                del self._unclaimed[secret]
                self.end(booking, "unclaimed")

    def has_live_calls(self, now: float) -> bool:
        """Whether any call is under way, or about to be."""
        return any(not is_overdue(work, now - 0.2) for work in self.calls)

    def _book(self, offer: CallOffer, state: NodeSnapshot, now: float) -> Booking:
        record = self.record_for(offer)
        self.check_limits(offer, offer.call.input_bytes, state.node)
        ways = [False] * (state.can_compute and offer.may_compute) + [True] * (state.can_relay and offer.may_relay)
        if not ways:
            lacks = ["no CPU on offer with a live worker"] * offer.may_compute
            lacks += ["no upstream that answers"] * offer.may_relay
            raise OfferRefusedError("has " + (", and ".join(lacks) or "been allowed no way to run it"))
        bookings = [self._draft(offer, record, state, now, relayed=relayed) for relayed in ways]
        possible = [each for each in bookings if fits_alone(each.work, state.resources, now, MARGIN)]
        for booking in possible:
            if not booking.work.promised:
                return booking
            if self._has_room(offer.device, booking.work, state.resources, now):
                self._shares.note(offer.device, booking.work, booking.work.least_time_s(state.resources), now)
                return booking
        if possible:
            self._shares.note(offer.device, possible[0].work, None, now)
            raise OfferRefusedError("has no room before the deadline", busy=True)
        for booking in bookings:
            if self._deserves_trial(booking, state.resources, now):
                booking.is_trial = True
                booking.work.promised = False
                return booking
        needed_s = MARGIN * min(each.work.least_time_s(state.resources) for each in bookings)
        if needed_s > 1e17:
            raise OfferRefusedError("has none free of a resource that the call needs", busy=True)
        left_s = max(0.0, bookings[0].work.finish_by - bookings[0].work.starts_at)
        raise OfferRefusedError(f"would need {needed_s:.3g} s even with no other call, and would have {left_s:.3g} s")

    def _deserves_trial(self, booking: Booking, resources: Resources, now: float) -> bool:
        """Only a call that is too slow by a learned figure does, and not one that its transfers alone rule out."""
        if not (booking.estimate.learned and booking.estimate.seconds):
            return False
        call = booking.offer.call
        if not fits_alone(
            replace(booking.work, reserved_s=0.0 if booking.relayed else LEAST_WORK_S, relay_s=0.0), resources, now
        ):
            return False
        return self._learner(booking).deserves_trial(now, call.input_bytes, call.size)

    def _has_room(self, device: str, work: CallWork, resources: Resources, now: float) -> bool:
        if not admits_call(self.calls, work, resources, now):
            return self._shares.is_owed(device, now) and admits_call_last(self.calls, work, resources, now)
        others_next = self._shares.room_to_leave(device, work, now)
        # Where even the idle node has no room for both, the devices take turns as what they have had fades.
        while len(others_next) > 1 and not _admits_after([work], others_next, resources, now):
            others_next.pop()
        return not others_next or _admits_after([*self.calls, work], others_next, resources, now)

    def record_for(self, offer: CallOffer) -> FunctionRecord:
        """Return the function's record. Raises OfferRefusedError for a call that the node can never take."""
        call = offer.call
        record = self.functions.get(call.function)
        if record is None or call.version not in ("", record.version):
            raise OfferRefusedError(f"does not have {quoted(call.function)} in that version")
        if call.input_bytes > self._max_body_bytes:
            limit = f"{self._max_body_bytes:,} bytes"
            raise OfferRefusedError(f"takes inputs of at most {limit}, and this has {call.input_bytes:,}")
        return record

    def check_limits(self, offer: CallOffer, input_bytes: int, node: Node) -> None:
        """Raise OfferRefusedError while the node holds as many calls or bytes as it may.

        Neither one device nor the calls without a deadline may reach those limits, or they would keep all others out.
        """
        held = list(self.calls.values())
        if not held:
            return
        self._check_part(input_bytes, held, 1.0, "")
        own = [each for each in held if each.offer.device == offer.device]
        if own:
            self._check_part(input_bytes, own, _PART_FOR_ONE_DEVICE, " for one device")
        if offer.deadline_s is None and (background := [each for each in held if each.work.background]):
            self._check_part(input_bytes, background, _PART_FOR_BACKGROUND, " without a deadline")
            # A device that has none waiting gets a place, or a long `map` would keep all others out.
            if len(background) >= _BACKGROUND_CALLS_PER_CORE * node.cores and any(each.work.background for each in own):
                raise OfferRefusedError("has enough calls waiting for spare time", busy=True)

    def _check_part(self, input_bytes: int, held: list[Booking], part: float, whose: str) -> None:
        if len(held) >= part * MAX_CALLS:
            raise OfferRefusedError(f"holds its limit of {part * MAX_CALLS:.0f} calls{whose}", busy=True)
        held_bytes = sum(booking.input_bytes for booking in held)
        if held_bytes + input_bytes > part * 2 * self._max_body_bytes:
            raise OfferRefusedError(f"holds as many bytes of input as it may{whose}", busy=True)

    def _draft(
        self, offer: CallOffer, record: FunctionRecord, state: NodeSnapshot, now: float, *, relayed: bool
    ) -> Booking:
        # Of the two round trips, the first is half over by now, and the second ends after the result has left.
        stop_at = now + (MAX_CALL_S if offer.deadline_s is None else offer.deadline_s)
        output_bytes = record.output_estimate(offer.call, offer.output_bytes)
        work = CallWork(
            starts_at=now + offer.round_trip_s + _ANSWER_EXTRA_S,
            finish_by=stop_at - offer.round_trip_s - RESPONSE_S - _TIME_SLICES_S * (1 - state.resources.speed),
            upload_mbits=megabits(offer.call.input_bytes) / offer.efficiency,
            download_mbits=megabits(output_bytes) / offer.efficiency,
            priority=offer.call.priority,
            background=offer.deadline_s is None,
        )
        if relayed:
            shared = state.node.backhaul_mbps is not None
            estimate = record.relay_estimate(offer, output_bytes, shared_backhaul=shared, now=now)
            work.relay_s = estimate.seconds or 0.0
            work.backhaul_mbits = megabits(offer.call.input_bytes + output_bytes)
        else:
            estimate = record.compute_estimate(offer, state.node.core_ghz, now)
            work.reserved_s = estimate.seconds or 0.0
        work.promised = estimate.seconds is not None and not work.background
        return Booking(offer, offer.call.input_bytes, work, relayed, estimate, stop_at)

    def _promise_waiting(self, state: NodeSnapshot, now: float) -> None:
        """Calls that came before their function's cost was known get a promise now, for as long as they fit."""
        for work, booking in self.calls.items():
            if booking.estimate.seconds is not None or booking.relayed or work.background or work.phase == "download":
                continue
            record = self.functions[booking.offer.call.function]
            estimate = record.compute_estimate(booking.offer, state.node.core_ghz, now)
            if estimate.seconds is None:
                continue
            work.reserved_s = estimate.seconds
            work.promised = True
            if not self._still_fits(work, state.resources, now):
                work.promised = False
                return
            booking.estimate = estimate

    def _still_fits(self, work: CallWork, resources: Resources, now: float) -> bool:
        return fits_alone(work, resources, now) and all_fit(self.calls, resources, now)

    def _learner(self, booking: Booking) -> CostLearner:
        record = self.functions[booking.offer.call.function]
        return record.relayed if booking.relayed else record.on_cores


def _admits_after(held: list[CallWork], coming: list[CallWork], resources: Resources, now: float) -> bool:
    """It is they that must be admitted. A short call could always take a turn ahead of them, and so crowd them out."""
    return admits_call([*held, *coming[:-1]], coming[-1], resources, now)


def _has_lapsed(booking: Booking, now: float) -> bool:
    return now >= min(booking.stop_at, booking.work.starts_at + _SECRET_LASTS_S)
