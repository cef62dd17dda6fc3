"""Users' text, as it may be shown."""

from collections.abc import Iterable


def printable(text: str) -> str:
    """A column's name must not steer the terminal, or break a line."""
    return "".join(char if char.isprintable() else " " for char in text)


def joined(parts: Iterable[str]) -> str:
    *first, last = parts
    return f"{', '.join(first)} and {last}" if first else last
