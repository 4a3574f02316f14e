"""The methods, by name. Their modules load on first use: some take seconds to import."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass

from fogcut_master.outcome import Outcome
from fogcut_master.run import Run
from fogcut_model.faults import InputError, quoted, suggestion


@dataclass(frozen=True, slots=True)
class Method:
    name: str
    solve: Callable[[Run], Outcome]
    default_time_limit_s: float = 60.0
    admits: bool = False
    """Whether it can reject tasks that do not fit."""


@dataclass(frozen=True, slots=True)
class _Entry:
    module: str
    function: str
    default_time_limit_s: float = 60.0
    admits: bool = False


_BUILT_IN = {
    "auto": _Entry("fogcut_master.auto.method", "solve", default_time_limit_s=10.0, admits=True),
    "ffbd-spectral": _Entry("fogcut_master.ffbd", "solve_spectral"),
}
METHOD_NAMES = tuple(_BUILT_IN)


def find_method(name: str) -> Method:
    entry = _BUILT_IN.get(name)
    if entry is None:
        known = ", ".join(METHOD_NAMES)
        raise InputError(f"unknown method {quoted(name)}{suggestion(name, METHOD_NAMES) or '.'} The methods: {known}")
    solve = getattr(importlib.import_module(entry.module), entry.function)
    return Method(name, solve, entry.default_time_limit_s, entry.admits)
