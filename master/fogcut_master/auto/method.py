"""The entry point of the method `auto`."""

from fogcut_master.ffbd import solve_spectral
from fogcut_master.outcome import Outcome
from fogcut_master.run import Run


def solve(run: Run) -> Outcome:
    return solve_spectral(run)


def warm_up() -> None:
    """Load what the first plan would otherwise wait for."""
