"""Plans for small random sites, against all the ways to place their streams."""

import itertools
import random
import threading

import pytest

from fogcut_master.site.calls.allowance import Allowance
from fogcut_master.site.streams.moves import order_moves
from fogcut_master.site.streams.records import NOWHERE, StreamPlace
from fogcut_master.site.streams.replanning import CLEAR_GAIN, catch_up, make_room, save_power
from fogcut_model.options import Options, by_node, energy_of, fit_together
from fogcut_model.problem import Cloud, Link, Node, Problem, Task

NEVER = threading.Event()
NO_LIMITS = [Allowance((True,) * 4, "")] * 5


def random_problem(draw, streams=5):
    """Each node has room for about two streams."""
    nodes = [Node(f"fog-{k}", "fog", 10, 10, 10, 0.1, 0.1, cores=draw.choice([1, 1, 2])) for k in range(3)]
    tasks = []
    for number in range(streams):
        links = {node.id: Link(draw.uniform(0.1, 0.5)) for node in draw.sample(nodes, draw.randint(1, 3))}
        device = (1e9, draw.uniform(0.2, 1)) if draw.random() < 0.2 else (None, None)
        tasks.append(Task(str(number), draw.uniform(0.1, 0.6), 0.01, draw.uniform(0.5, 3), 1, *device, links=links))
    return Problem(tuple(tasks), tuple(nodes), Cloud(100, 100) if draw.random() < 0.2 else None)


def fits(problem, options):
    return all(fit_together(problem.nodes[node], hosted) for node, hosted in by_node(options).items())


def valid_assignments(problem, count=None):
    choices = map(Options(problem).usable, range(count or len(problem.tasks)))
    return [list(options) for options in itertools.product(*choices) if fits(problem, options)]


def places_of(problem, options):
    return [StreamPlace(each.mode, None if each.node is None else problem.nodes[each.node].id) for each in options]


def carry_out(problem, current, rounds):
    """Return where the streams end, and insist that each round fits while old and new places are both held."""
    current = list(current)
    for moves in rounds:
        assert len({move.task for move in moves}) == len(moves)
        # A node changes the room of a stream that stays on it in one step.
        staying = {(move.task, move.node) for move in moves}
        assert fits(problem, [*(each for each in current if each and (each.task, each.node) not in staying), *moves])
        for move in moves:
            current[move.task] = move
    return current


def rounds_of(problem, plan):
    return [[Options(problem).named(index, *place) for index, place in moves] for moves in plan.rounds]


def sites(count):
    """Yield problems with all their valid assignments."""
    for seed in range(count):
        draw = random.Random(seed)
        problem = random_problem(draw)
        if valid := valid_assignments(problem):
            yield draw, problem, valid


def test_ordered_moves_never_overfill_a_node_and_nearly_always_arrive():
    arrived = []
    for draw, problem, valid in sites(60):
        for _ in range(5):
            current = draw.choice(valid)
            target = draw.choice(valid)
            arrived.append(carry_out(problem, current, order_moves(problem, current, target)) == target)
    assert len(arrived) > 100
    assert sum(arrived) > 0.9 * len(arrived)


@pytest.mark.parametrize("quick", [False, True])
def test_saving_power_has_a_true_bound_never_loses_and_then_rests(quick):
    moved = 0
    for draw, problem, valid in sites(25):
        least_w = min(map(energy_of, valid))
        current = draw.choice(valid)
        plan = save_power(problem, places_of(problem, current), NEVER, quick=quick)
        after = carry_out(problem, current, rounds_of(problem, plan))
        assert (plan.lower_bound_w or 0) <= least_w * (1 + 1e-9)
        assert energy_of(after) < energy_of(current) or not plan.rounds
        moved += bool(plan.rounds)
        if not quick or energy_of(after) <= least_w * (1 + CLEAR_GAIN):
            assert not save_power(problem, places_of(problem, after), NEVER, quick=quick).rounds
    assert moved > 10


def test_an_outdated_plan_searches_on_only_for_a_large_gain():
    nodes = tuple(Node(name, "fog", 10, 10, 10, 0.1, 0.0) for name in ("near", "far"))

    def plan_with(far_j_per_mbit, *, quick, is_outdated):
        task = Task("0", 0.1, 0, 1, 1, links={"near": Link(0.1), "far": Link(far_j_per_mbit)})
        places = [StreamPlace("fog", "far")]
        return save_power(Problem((task,), nodes), places, NEVER, quick=quick, is_outdated=lambda: is_outdated)

    assert plan_with(0.101, quick=True, is_outdated=False).rounds
    assert plan_with(0.101, quick=True, is_outdated=True).lower_bound_w is None
    small_gain = plan_with(0.101, quick=False, is_outdated=True)
    assert (small_gain.rounds, small_gain.lower_bound_w) == ([], pytest.approx(0.08))
    assert plan_with(0.11, quick=False, is_outdated=True).rounds


def test_catching_up_with_new_streams_never_overfills_a_node():
    for draw, problem, valid in sites(40):
        current = draw.choice(valid)
        wanted = [place if draw.random() < 0.7 else None for place in places_of(problem, min(valid, key=energy_of))]
        plan = catch_up(problem, places_of(problem, current), NO_LIMITS, wanted)
        assert energy_of(carry_out(problem, current, rounds_of(problem, plan))) <= energy_of(current)


def test_no_stream_is_moved_to_cores_that_its_device_may_not_use():
    relays = 0
    for draw, problem, valid in sites(100):
        if problem.cloud is None:
            continue
        current = draw.choice(valid)
        allowances = [Allowance((True, True, draw.random() < 0.5, True), "") for _ in current]
        wanted = places_of(problem, min(valid, key=energy_of))
        rounds = rounds_of(problem, catch_up(problem, places_of(problem, current), allowances, wanted))
        assert energy_of(carry_out(problem, current, rounds)) <= energy_of(current)
        modes = [move.mode for moves in rounds for move in moves if not allowances[move.task].fits[2]]
        assert "fog" not in modes
        relays += modes.count("relay")
    assert relays > 5


def can_make_room(problem, current):
    """Whether any sequence of single moves lets the last stream in."""
    options = Options(problem)
    choices = [options.usable(index) for index in range(len(problem.tasks))]
    seen = {tuple(current)}
    unvisited = [tuple(current)]
    while unvisited:
        state = unvisited.pop()
        if any(fits(problem, [*state, option]) for option in choices[-1]):
            return True
        for option in itertools.chain(*choices[:-1]):
            moved = (*state[: option.task], option, *state[option.task + 1 :])
            if moved not in seen and fits(problem, moved):
                seen.add(moved)
                unvisited.append(moved)
    return False


def test_room_is_made_wherever_single_moves_can_make_it():
    found = []
    for seed in range(300):
        draw = random.Random(seed)
        problem = random_problem(draw)
        if not (valid := valid_assignments(problem, 4)):
            continue
        current = draw.choice(valid)
        if any(fits(problem, [*current, option]) for option in Options(problem).usable(4)):
            continue
        plan = make_room(problem, [*places_of(problem, current), NOWHERE], NO_LIMITS, NEVER)
        after = carry_out(problem, [*current, None], rounds_of(problem, plan))
        assert (after[-1] is not None) == can_make_room(problem, current), seed
        found.append(after[-1] is not None)
    assert sum(found) > 10
    assert not all(found)
