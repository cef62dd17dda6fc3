"""Each column's decimal mark, and what to say where the file does not settle it."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from dpm_shrink.support.messages import listing, quote

from .. import cells
from ..choices import Reading
from ..columns import decimal_evidence
from ..rows import Row


class Mark(NamedTuple):
    decimal: str | None  # None if nothing in the file speaks for either
    guessed: tuple[str, ...] = ()  # a cell that reads both ways, if nothing proved the mark


def decimal_marks(
    columns: dict[str, Sequence[Any]],
    body: list[Row],
    separator: str | None,
    decimal: str | None,
    like: Reading,
    notes: list[str],
    text: Collection[str] = (),
) -> dict[str, Mark]:
    """By a column's own numbers, else by the other columns', else as a fit read it.

    Columns that stay `text` prove nothing about the others, and need no mark themselves.
    """
    if decimal:
        return dict.fromkeys(columns, Mark(decimal))
    evidence = {name: _evidence(column) for name, column in columns.items()}
    shown = {name: mark for name, (mark, _) in evidence.items() if mark and name not in text}
    proven = set(shown.values())
    # A column that is as the fit knew it says nothing against the fit's other columns.
    news = {mark for name, mark in shown.items() if mark != like.of(name).decimal}
    marks, assumed = {}, []
    for name, (mark, ambiguous) in evidence.items():
        known, guessed = like.of(name).decimal, False
        wanted = not like.columns or (name in like.columns and not _is_level(ambiguous, like, name))
        wanted = wanted and name not in text
        if mark is None and known and (known in proven or not news):
            mark, wanted = (
                known,
                wanted and separator != like.separator and like.separator is not None,
            )
        elif mark is None and len(proven) == 1:
            (mark,) = proven
        elif mark is None and ambiguous:
            unsettled = separator != "," and (separator == ";" or "," in ambiguous or proven)
            if unsettled and wanted:
                line = body[columns[name].index(ambiguous)].line
                raise ValueError(
                    f"The number {quote(ambiguous)} in column {quote(name)}, line {line}, could "
                    "have a decimal mark or a thousands separator. Say which, with "
                    "read_table(path, decimal='.') or decimal=','."
                )
            if wanted and separator != "," and "," not in ambiguous:
                assumed.append(name)
            # A column of text may be a covariate too, and is then judged when it is converted.
            mark, guessed = (None, False) if unsettled and name in text else (".", True)
        elif mark is None and separator == ",":
            mark = "."
        marks[name] = Mark(mark, (ambiguous,) if guessed and ambiguous else ())
        if wanted and mark and (grouped := _grouped_example(columns[name], mark)):
            notes.append(
                f"In column {quote(name)}, {quote(grouped)} was read as "
                f"{cells.label(cells.parse_number(grouped, mark))}. If it has a decimal "
                "mark, correct it or use read_table(path, decimal=...)."
            )
        elif wanted and ambiguous and known and mark != known:
            notes.append(
                f"In column {quote(name)}, {quote(ambiguous)} was read with a decimal mark, as "
                "this file's other numbers are, though in training it separated thousands."
            )
    if assumed:
        notes.append(
            f"The point was read as a decimal mark in {listing(assumed)}. If it separates "
            "thousands, use read_table(path, decimal=',')."
        )
    return marks


def _is_level(cell: str | None, like: Reading, name: str) -> bool:
    return cell in (like.of(name).levels or ())


def _evidence(column: Sequence[Any]) -> tuple[str | None, str | None]:
    sample = column[:: 1 + len(column) // 20]
    numbers = 0
    for cell in sample:
        numbers += cells.is_number(cell)
        if 2 * numbers >= len(sample):
            break
    else:
        if numbers < sum(map(cells.is_word, sample)):
            return None, None
    return decimal_evidence(column)


def _grouped_example(column: Sequence[Any], mark: str) -> str | None:
    """A cell whose one separator was taken for thousands, though it could mark decimals."""
    other = "," if mark == "." else "."
    with suppress(TypeError):  # a sheet's cells are not all text
        if other not in "".join(column):
            return None
    suspects = [cell for cell in column if isinstance(cell, str) and other in cell]
    return next((cell for cell in suspects if decimal_evidence([cell])[1]), None)
