"""Rows below the names that still describe the columns, such as a survey's questions."""

import re
from collections import Counter
from collections.abc import Collection
from itertools import islice, takewhile
from typing import Any

from .cells import is_absent, is_bound, is_date, is_number, is_word, label
from .rows import Row

_IMPORT_ID = re.compile(r"""\{\s*["']*ImportId\b""")  # Qualtrics' last header row
_STUB = re.compile(r"(?i)(?:open[- ]ended )?response")  # SurveyMonkey's, under a plain question
_MOST_ROWS = 3
_CELLS_COMPARED = 200_000


def count(names: Row, body: list[Row], missing: Collection[str]) -> int:
    """How many of the first rows belong to the header. `missing` are the user's codes."""
    if found := _up_to_import_ids(body):
        return found
    while found < min(_MOST_ROWS, len(body)) and _describes(
        names, body[found], _sample(names, body, found + 1), missing
    ):
        found += 1
    return found


def heads_a_survey(names: Row, body: list[Row], missing: Collection[str]) -> bool:
    """Whether these are the names, though the next row may seem as good a header."""
    if len(names.filled) < 2 or not body:
        return False
    if found := _up_to_import_ids(body):
        return 2 * len(names.filled) > len(body[found - 1].filled) and found < _MOST_ROWS
    row = body[0]
    distinct, rival = len(set(names.filled)), len(set(row.filled))
    restated = any(_restates(name, cell) for name, cell in _pairs(names, row))
    # A row of group names above the header has fewer names, and leaves none to the row above.
    spelled_out = _is_wordier(names, row) and distinct >= (0.8 if restated else 1) * rival
    left_blank = sum(name != "" and cell == "" for name, cell in _pairs(names, row))
    partial = left_blank >= 2 and not any(map(is_number, names.cells))
    return (spelled_out or partial) and _describes(names, row, _sample(names, body, 1), missing)


def completed(names: Row, row: Row) -> Row:
    """A question with several parts is named once, and its other columns only in the row below."""
    if is_import_ids(row):
        return names
    cells, question = [], ""
    for name, part in _pairs(names, row):
        question = label(name) or question
        unnamed = name == "" and part != "" and question
        cells.append(f"{question} - {label(part)}" if unnamed else name)
    return Row(names.line, cells)


def is_import_ids(row: Row) -> bool:
    marked = sum(isinstance(cell, str) and bool(_IMPORT_ID.match(cell)) for cell in row.cells)
    return 2 * marked > len(row.filled)


def _up_to_import_ids(body: list[Row]) -> int:
    return next((i for i, row in enumerate(body[:_MOST_ROWS], 1) if is_import_ids(row)), 0)


def _pairs(names: Row, row: Row) -> list[tuple[Any, Any]]:
    columns = list(range(max(len(names.cells), len(row.cells))))
    return list(zip(names.at(columns), row.at(columns), strict=True))


def _sample(names: Row, body: list[Row], start: int) -> list[Row]:
    """The rows from `start`, short of the header of another file pasted below."""
    rows = islice(body, start, start + max(20, _CELLS_COMPARED // len(names.cells)))
    return list(takewhile(lambda row: row.cells != names.cells, rows))


def _describes(names: Row, row: Row, below: list[Row], missing: Collection[str]) -> bool:
    """Whether the row could not be data: two cells are out of place, and next to none in place."""
    pairs = _pairs(names, row)
    # The parts of a question may be numbers, or the very answers that are ticked below them.
    later = {j for j, (name, cell) in enumerate(pairs) if j and name == "" and cell != ""}
    parts = later | {j - 1 for j in later}
    own = {j: cell for j, (_, cell) in enumerate(pairs) if j not in parts and not is_absent(cell)}
    fitting = sum(_is_value(cell) or label(cell) in missing for cell in own.values())
    if not below or row.cells == names.cells or 6 * fitting > len(own):
        return False

    columns = [
        Counter(cell for other in below if j < len(other.cells) and (cell := other.cells[j]) != "")
        for j in range(len(pairs))
    ]
    measured = [_holds_measurements(column) for column in columns]
    marks = {
        cell for column, kept in zip(columns, measured, strict=True) if kept for cell in column
    }
    # An export's first column says who answered, and has no question.
    anonymous = pairs[0][0] != "" and pairs[0][1] == "" and columns[0].total() == len(below)
    suspect = anonymous or _is_wordier(names, row)
    misfits: set[Any] = {0} if anonymous else set()  # one word in several columns counts once
    for j, ((name, cell), column) in enumerate(zip(pairs, columns, strict=True)):
        if not is_word(cell) or _is_value(cell) or cell in missing:
            continue
        if cell in (marks if measured[j] else column) or _is_shaped_like(cell, column):
            fitting += j in own
        elif _STUB.fullmatch(cell) or _restates(name, cell):
            misfits.add(j)
        elif (
            measured[j]
            or (suspect and _holds_levels(column))
            or (_is_question(cell) and not any(map(_is_question, column)))
        ):
            misfits.add(cell)
    return len(misfits) >= max(2, 5 * fitting)


def _is_value(cell: Any) -> bool:
    return not is_word(cell) or is_date(cell) or is_bound(cell)


def _holds_measurements(column: Counter[Any]) -> bool:
    some = [(cell, size) for cell, size in islice(column.items(), 50) if not is_absent(cell)]
    return sum(size if _is_value(cell) else -size for cell, size in some) > 0


def _holds_levels(column: Counter[Any]) -> bool:
    """Whether a word that comes only once would be the first to do so."""
    return min(column.values(), default=0) > 1


def _is_shaped_like(cell: str, column: Counter[Any]) -> bool:
    """As P01 is like P02, or 9 mm like 12 mm."""
    shape = re.sub(r"\d+", "0", cell)
    others = (re.sub(r"\d+", "0", str(other)) for other in islice(column, 50))
    return "0" in shape and sum(other == shape for other in others) > min(len(column), 50) / 2


def _restates(name: Any, cell: Any) -> bool:
    """As "Start Date" does StartDate."""
    first, second = (re.sub(r"[\W_]", "", label(text)).casefold() for text in (name, cell))
    return first == second != ""


def _is_question(cell: Any) -> bool:
    return is_word(cell) and ("?" in cell or "？" in cell)


def _is_wordier(names: Row, row: Row) -> bool:
    """Whether the row spells out names that are mostly single words."""
    differing = [(label(a), label(b)) for a, b in _pairs(names, row) if "" != a != b != ""]
    terse = [cell for name, cell in differing if len(name.split()) == 1]
    spelled = sum(len(cell.split()) > 1 or _is_question(cell) for cell in terse)
    return 2 * len(terse) > len(differing) and 3 * spelled >= len(differing)
