"""Each column's decimal mark, and what to say where the file does not settle it."""

from collections.abc import Sequence
from typing import Any

from dpm_shrink.support.messages import listing, quote

from . import cells
from .choices import ColumnReading
from .columns import decimal_evidence, joined, plain_numbers
from .options import Options
from .rows import Row


def decimal_marks(
    columns: dict[str, Sequence[Any]], body: list[Row], options: Options
) -> dict[str, ColumnReading]:
    """By a column's numbers, else by the other columns', else as a fit read it.

    The mark is None where nothing speaks for either. Where it is a guess, `guessed` has a cell
    that reads both ways. Columns that stay `text` prove nothing about the others, and need no mark.
    """
    if options.decimal:
        return dict.fromkeys(columns, ColumnReading(options.decimal))
    like, separator, text = options.like, options.separator, options.text
    evidence = {name: _evidence(column) for name, column in columns.items()}
    shown = {name: mark for name, (mark, _) in evidence.items() if mark and name not in text}
    proven = set(shown.values())
    # A column that is as the fit knew it says nothing against the fit's other columns.
    as_trained = all(mark == like.of(name).decimal for name, mark in shown.items())
    marks, doubtful = {}, {}
    for name, (mark, ambiguous) in evidence.items():
        known = like.of(name)
        used = (name in like.columns or not like.columns) and name not in text
        used = used and ambiguous not in (known.levels or ())
        guessed: tuple[str, ...] = ()
        if mark is None and known.decimal and (known.decimal in proven or as_trained):
            mark = known.decimal
            used = used and like.separator not in (None, separator)
        elif mark is None and len(proven) == 1:
            (mark,) = proven
        elif mark is None and ambiguous:
            if separator == "," or not (separator == ";" or "," in ambiguous or proven):
                mark, guessed = ".", (ambiguous,)
            elif used:
                line = body[columns[name].index(ambiguous)].line
                raise ValueError(
                    f"The number {quote(ambiguous)} in column {quote(name)}, line {line}, could "
                    "have a decimal mark or a thousands separator. Say which, with "
                    "read_table(path, decimal='.') or decimal=','."
                )
        marks[name] = ColumnReading(mark or ("." if separator == "," else None), guessed=guessed)
        assumed = (guessed and separator != ",") or known.decimal not in (None, mark)
        if used and mark and (cell := _grouped(columns[name], mark) or (assumed and ambiguous)):
            doubtful[name] = f"{quote(cell)} was read as {cells.label(cells.number(cell, mark))}"
    if doubtful:
        options.notes.append(
            f"The decimal mark is in doubt in {listing(doubtful)}: {next(iter(doubtful.values()))}"
            ". If that is wrong, use read_table(path, decimal=...)."
        )
    return marks


def _evidence(column: Sequence[Any]) -> tuple[str | None, str | None]:
    """`decimal_evidence`, but none from a column that is mostly words."""
    sample = column[:: 1 + len(column) // 20]
    words = sum(map(cells.is_word, sample)) if plain_numbers(sample, ".") is None else 0
    is_worded = words > 0 and words > sum(map(cells.is_number, sample))
    return (None, None) if is_worded else decimal_evidence(column)


def _grouped(column: Sequence[Any], mark: str) -> str | None:
    """A cell whose one separator was taken for thousands, though it could mark decimals."""
    other = "," if mark == "." else "."
    suspects = column if other in joined(column) else ()
    return next((c for c in suspects if other in str(c) and decimal_evidence([c])[1]), None)
