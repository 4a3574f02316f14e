import random

import pytest

from fogcut_master.site.calls.backlog import Backlog, rounded_deadline


def all_end_in_time(calls, now):
    """Runs the (deadline, work) pairs one after another at a rate of 1."""
    for due_at, work in sorted(calls):
        now += work
        if work and now > due_at:
            return False
    return True


@pytest.mark.parametrize("seed", range(20))
def test_a_call_fits_exactly_when_a_run_by_deadlines_ends_all_in_time(seed):
    rng = random.Random(seed)
    backlog, calls, verdicts = Backlog(), [], set()
    for now in range(200):
        for _ in range(rng.randrange(3)):
            due_at, work = now + rng.randint(1, 30), rng.randint(1, 6)
            fits = all_end_in_time([*calls, [due_at, work]], now)
            assert backlog.fits(work, due_at, 1, now) == fits
            verdicts.add(fits)
            if fits:
                calls.append([due_at, work])
                backlog.add(work, due_at)
        if calls:
            min(calls)[1] -= 1
        calls = [call for call in calls if call[1]]
        backlog.serve(1, now + 1)
        assert bool(backlog) == bool(calls)
    assert verdicts == {True, False}


def test_work_that_is_past_its_deadline_is_dropped_even_at_no_rate():
    backlog = Backlog()
    backlog.add(5, 1)
    backlog.add(2, 3)
    backlog.serve(0, 1)
    assert backlog.rate_needed(1) == 1


def test_a_flood_of_calls_shares_few_deadlines_and_none_moves_by_more_than_a_32nd():
    rng = random.Random(1)
    now = 123_456.789
    lengths_s = [10 ** rng.uniform(-3, 3.5) for _ in range(20_000)]
    rounded = [rounded_deadline(now + seconds, now) for seconds in lengths_s]
    assert all(31 / 32 * seconds <= end - now <= seconds for seconds, end in zip(lengths_s, rounded, strict=True))
    assert len(set(rounded)) < 800
