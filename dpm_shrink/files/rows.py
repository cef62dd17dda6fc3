"""A line of a text file or a row of a sheet, split into cells."""

from typing import Any, NamedTuple

from dpm_shrink.support.messages import count, quote

from .cells import label

MAX_COLUMNS = 75_000  # more than a genome has genes


class Row(NamedTuple):
    line: int  # counted from 1, as editors and spreadsheets do
    cells: list[Any]  # "" where empty

    @property
    def filled(self) -> list[Any]:
        return [cell for cell in self.cells if cell != ""]

    @property
    def is_comment(self) -> bool:
        return str(self.cells[0]).startswith(("# ", "## "))

    def at(self, columns: list[int]) -> list[Any]:
        return [self.cells[j] if j < len(self.cells) else "" for j in columns]

    def __str__(self) -> str:
        return f"line {self.line} ({quote(', '.join(map(label, self.filled)))})"


def column(rows: list[Row], j: int) -> list[Any]:
    return [row.cells[j] if j < len(row.cells) else "" for row in rows]


def note_left_out(notes: list[str], rows: list[Row], what: str, remedy: str = "") -> None:
    """Add a note that quotes the first few of the rows, if there are any."""
    if rows:
        shown = "; ".join(map(str, rows[:3])) + ("; ..." if len(rows) > 3 else "")
        notes.append(f"Left out {count(len(rows), 'line')} {what}: {shown}. {remedy}".strip())


def check_width(columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise ValueError(
            f"The table has {columns:,} columns, and a file may have at most {MAX_COLUMNS:,}. If "
            "its rows are the variables, transpose it; otherwise keep fewer columns."
        )
