"""Wording shared by the input layer's warnings and errors."""

from collections.abc import Iterable

from . import progress


class InputWarning(UserWarning):
    """Part of the data was left out, was read under an assumption, or looks wrong."""


def warn(notes: Iterable[str]) -> None:
    """Raise each note as a warning that points at the user's line."""
    for note in notes:
        progress.warn(note, InputWarning)


def quote(value: object) -> str:
    text = str(value)
    return repr(text if len(text) <= 80 else text[:77] + "...")


def listing(values: Iterable[object], limit: int = 8) -> str:
    items = list(values)
    shown = ", ".join(map(quote, items[:limit]))
    return shown if len(items) <= limit else f"{shown} and {len(items) - limit} more"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
