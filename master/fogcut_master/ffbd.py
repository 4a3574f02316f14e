"""Feasibility-finding Benders decomposition: MP0 proposes an assignment, and the nodes accept it or cut it off."""

from fogcut_master.mp0 import Mp0
from fogcut_master.outcome import Outcome
from fogcut_master.run import Run
from fogcut_model.load import gram_of, load_and_direction
from fogcut_model.options import Option, energy_of

_AXES = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))


def solve_spectral(run: Run) -> Outcome:
    candidates = []
    for task in range(len(run.problem.tasks)):
        if run.should_stop():
            return Outcome(run.why_stopped)
        candidates.append(_prefixed(run, run.options.usable(task)))
    if not all(candidates):
        return Outcome("proved")
    mp0 = Mp0(run, candidates)
    for node, options in mp0.at_node.items():
        for axis in _AXES:
            mp0.add_direction(node, axis)
        mp0.add_direction(node, load_and_direction(gram_of(option.size for option in options))[1])
        run.counts.update(resource_cuts=len(_AXES), spectral_cuts=1)
    bound_j = 0.0
    while True:
        result = mp0.solve(run.settings.gap or 0.0)
        if result.assignment is None and result.finished:
            return Outcome("proved")
        bound_j = max(bound_j, result.lower_bound_j)
        if result.assignment is None:
            return Outcome(run.why_stopped, lower_bound_j=bound_j)
        verdict = run.ask(result.assignment)
        if not verdict.refusals:
            run.record(bound_j, energy_of(result.assignment))
            if not result.finished:
                return Outcome(run.why_stopped, result.assignment, verdict.rates, bound_j)
            return Outcome("gap" if run.settings.gap else "proved", result.assignment, verdict.rates, bound_j)
        run.record(bound_j)
        if run.should_stop():
            return Outcome(run.why_stopped, lower_bound_j=bound_j)
        for refusal in verdict.refusals:
            mp0.forbid(refusal.subset)
            run.counts["subset_cuts"] += 1
            if refusal.direction is not None:
                mp0.add_direction(refusal.node, refusal.direction)
                run.counts["spectral_cuts"] += 1


def _prefixed(run: Run, options: list[Option]) -> list[Option]:
    """The paper's prefixed decision: run locally when that is in time and no dearer than every other option."""
    if len(options) > 1 and options[0].mode == "local" and options[0].energy_j <= min(o.energy_j for o in options):
        run.counts["prefixed_cuts"] += 1
        return options[:1]
    return options
