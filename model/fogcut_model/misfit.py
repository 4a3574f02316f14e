"""Says why a task has no place."""

import math

from fogcut_model.faults import quoted
from fogcut_model.options import NOTHING, Option, Options
from fogcut_model.problem import Problem

FITS_NOWHERE = "fits nowhere"


def least_delay_s(problem: Problem, option: Option) -> float:
    """The option's delay when the task has the node to itself."""
    return option.delay_s(NOTHING if option.node is None else problem.nodes[option.node].capacity)


def describe(problem: Problem, option: Option) -> str:
    if option.node is None:
        return "on its device"
    return f"{'relayed by' if option.mode == 'relay' else 'on'} {quoted(problem.nodes[option.node].id)}"


def why_it_fits_nowhere(options: Options, task_index: int) -> str | None:
    """Return why the task fits nowhere even alone, or None when it does fit somewhere."""
    problem = options.problem
    late = []
    for option in options.every(task_index):
        if option.fits_alone:
            return None
        late.append(option)
    if not late:
        return "it cannot run on its device and reaches no node"
    fastest = min(late, key=lambda option: least_delay_s(problem, option))
    delay_s = least_delay_s(problem, fastest)
    if delay_s == math.inf:
        return "it cannot run on its device, and every node it reaches has none of a resource that it needs"
    return (
        f"its fastest option, {describe(problem, fastest)}, takes {delay_s:.4g} s even alone, "
        f"and its deadline is {problem.tasks[task_index].deadline_s:.4g} s"
    )


def rejection_reason(options: Options, task_index: int) -> str:
    if reason := why_it_fits_nowhere(options, task_index):
        return f"{FITS_NOWHERE}: {reason}"
    return "no room: the nodes that could meet its deadline went to other tasks, by priority"
