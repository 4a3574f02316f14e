"""Solves one node's subproblem in the way that the master asks for."""

from collections.abc import Sequence

from fogcut_agent.closed_form import solve_exactly
from fogcut_model.problem import Triple
from fogcut_model.subproblem import Demand, Solution, Solver, SolverMissingError


def solve_sp1(demands: Sequence[Demand], capacity: Triple, solver: Solver = "exact") -> Solution:
    if solver == "exact":
        return solve_exactly(demands, capacity)
    raise SolverMissingError(f"this agent has no {solver} solver")
