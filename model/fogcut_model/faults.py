"""Faults in what a user gave, each with its place."""

import difflib
import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

Place = tuple[str | int, ...]
"""Keys and list positions from the top of a document, or a single phrase such as "row 3, column B"."""

_SHOWN_FAULTS = 100


@dataclass(frozen=True, slots=True)
class Fault:
    place: Place
    cause: str

    def __str__(self) -> str:
        steps = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in self.place)
        return f"{steps.removeprefix('.')}: {self.cause}" if steps else self.cause


class InputError(ValueError):
    """Bad input. It carries every fault found, and the file or flag they were found in."""

    def __init__(self, faults: str | Sequence[Fault], source: str | None = None) -> None:
        self.faults = (Fault((), faults),) if isinstance(faults, str) else tuple(faults)
        self.source = source
        prefix = f"{source}: " if source else ""
        lines = [f"{prefix}{fault}" for fault in self.faults[:_SHOWN_FAULTS]]
        if len(self.faults) > _SHOWN_FAULTS:
            lines.append(f"{prefix}and {len(self.faults) - _SHOWN_FAULTS} more faults")
        super().__init__("\n".join(lines))


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return '; did you mean "x"?' when a known name is near, else nothing."""
    near = difflib.get_close_matches(name[:100], list(known), n=1)
    return f"; did you mean {quoted(near[0])}?" if near else ""


def quoted(value: object) -> str:
    """Show a user's value in a message: short, on one line and harmless to a terminal."""
    if isinstance(value, dict | list | tuple):
        return "an object" if isinstance(value, dict) else "a list"
    if isinstance(value, int) and abs(value) > 1e40:
        return "a huge number"
    text = json.dumps(value, ensure_ascii=False, default=str)
    return printable(text if len(text) <= 80 else text[:76] + "...")


def printable(text: str) -> str:
    """Spell out control characters, so that text cannot move a cursor or forge a log line."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in text)
