"""What one call asks of the reader."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import Any

from .cells import label
from .choices import Reading


@dataclass
class Options:
    """The options of `read_table`. The reader fills in what it finds out about the file."""

    like: Reading  # how a fit's table was read, which holds unless this file proves otherwise
    sheet: str | int | None = None
    encoding: str | None = None
    separator: str | None = None  # stays None for a workbook
    decimal: str | None = None
    header: int | None = None
    missing: tuple[str, ...] = ()
    text: Collection[str] = ()
    bare_na: bool = False  # whether the file quotes its words, but not NA
    notes: list[str] = field(default_factory=list)  # on whatever was left out or assumed

    def __post_init__(self) -> None:
        self.missing, self.text = as_labels(self.missing), as_labels(self.text)
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {self.decimal!r}.")
        if self.separator is not None and (len(self.separator) != 1 or self.separator in '"\r\n'):
            raise ValueError(f"separator must be one character, not {self.separator!r}.")
        if self.header is not None and (not isinstance(self.header, int) or self.header < 0):
            raise ValueError(f"header must be a line from 1, or 0 for none, not {self.header!r}.")


def as_labels(given: Any) -> tuple[str, ...]:
    """An option that takes one value or several, as text."""
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return tuple(map(label, given if several else [given]))
