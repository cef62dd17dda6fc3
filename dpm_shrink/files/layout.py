"""Finding the table in a sheet: its header, its data rows, and what merely surrounds them."""

import re
from collections.abc import Collection
from itertools import takewhile

import numpy as np

from . import subheaders, summaries
from .cells import is_number, is_word, label
from .choices import Reading
from .header import find_header, find_names, holds_units, is_heading, numeric_columns, uncommented
from .rows import Row, column, note_left_out

_RULE = re.compile(r":?[-=]{3,}[-=+: ]*")  # drawn under the names of a printed table


def locate(
    rows: list[Row],
    header: int | None,
    like: Reading,
    notes: list[str],
    missing: Collection[str] = (),
) -> tuple[Row, list[Row]]:
    """The header and the data rows. `header` is a line number, 0 for none, or None to find it."""
    rows = [row for row in rows if not _is_rule(row)]
    if not rows:
        raise ValueError("The file is empty. Export the table again.")
    numeric = numeric_columns(rows)
    missing = {*missing, *(code for how in like.columns.values() for code in how.missing)}
    position = find_names(rows, like.columns) if like.columns and header is None else None
    if header is None and position is None and len(rows[-1].cells) not in like.headerless:
        position = find_header(rows, numeric, missing, notes)
    if header:
        position = next((i for i, row in enumerate(rows) if row.line == header), None)
        if position is None:
            raise ValueError(f"Line {header} is empty or past the end, so it is not the header.")
    if position is None:
        body = _without_repeats([], rows, notes) or rows
        return Row(0, [f"x{j}" for j in range(max(len(row.cells) for row in body))]), body
    if header is None:
        note_left_out(notes, rows[:position], "above the header")
    body = rows[position + 1 :]
    names = rows[position]
    if header is None or len(names.filled) == 1:
        names = uncommented(names, body)
    sure = _with_known_levels(names, body, like)
    names, below = _rest_of_header(names, body, numeric, sure, missing, notes)
    body = _without_repeats([rows[position], *below], body[len(below) :], notes)
    body = _without_footer(names, body, numeric, sure, notes)
    return names, _without_summaries(body, numeric, sure, notes)


def _is_rule(row: Row) -> bool:
    first = row.cells[0] or row.cells[min(1, len(row.cells) - 1)]
    drawn = isinstance(first, str) and first[:2] in ("--", "==", ":-")
    return drawn and len(row.cells) > 1 and all(_RULE.fullmatch(str(c)) for c in row.filled)


def _with_known_levels(names: Row, body: list[Row], like: Reading) -> set[int]:
    """The lines whose categories a fit knows, which are data whatever else they look like."""
    titles = [label(cell) for cell in names.cells]
    known = like.renamed(set(titles))
    levels = {j: set(found) for j, title in enumerate(titles) if (found := known.of(title).levels)}
    return {
        row.line
        for row in (body if levels else ())
        if all(label(row.at([j])[0]) in found for j, found in levels.items())
    }


def _rest_of_header(
    names: Row,
    body: list[Row],
    numeric: list[int],
    sure: set[int],
    missing: Collection[str],
    notes: list[str],
) -> tuple[Row, list[Row]]:
    """The names, completed where they have gaps, and the rows of units or questions below them."""
    units = [row for row in body[:1] if row.line not in sure and holds_units(row, numeric)]
    rest = body[len(units) :]
    found = rest[: subheaders.count(names, rest, missing)]
    described = list(takewhile(lambda row: row.line not in sure, found))
    note_left_out(notes, units, "of units")
    note_left_out(notes, described, "describing the columns, below the header")
    if described and not subheaders.is_import_ids(described[-1]):
        notes[-1] += " If that is data, give its words for a gap to read_table(path, missing=...)."
    return subheaders.completed(names, described[0]) if described else names, units + described


def _without_repeats(header: list[Row], body: list[Row], notes: list[str]) -> list[Row]:
    """Drop comments, and the further headers of files that were pasted together."""
    repeats = [row.cells for row in header]
    kept: list[Row] = []
    extra: list[Row] = []
    for row in body:
        repeat = len(row.cells) > 1 and row.cells in repeats and any(map(is_word, row.cells))
        comment = row.is_comment and not any(map(is_number, row.cells))
        (extra if repeat or comment else kept).append(row)
    note_left_out(notes, extra, "of comments or repeated column names")
    return kept


def _without_footer(
    names: Row, body: list[Row], numeric: list[int], sure: set[int], notes: list[str]
) -> list[Row]:
    def is_remark(row: Row, apart: bool) -> bool:
        return row.line not in sure and _is_remark(row, len(names.filled), numeric, apart)

    end = len(body)
    # A few lines that a gap sets apart, and that all look like "Source: ...".
    for i in range(end - 1, max(0, end - 20), -1):
        if not is_remark(body[i], apart=True):
            break
        if body[i].line > body[i - 1].line + 1:
            end = i
    while end > 1 and is_remark(body[end - 1], apart=False):
        end -= 1
    note_left_out(notes, body[end:], "below the table")
    return body[:end]


def _is_remark(row: Row, width: int, numeric: list[int], apart: bool) -> bool:
    first, size = row.filled[0], len(row.filled)
    if not is_word(first) or (width == 1 and not apart):
        return False
    if any(map(is_number, row.at(numeric))):
        return apart and size <= 2 and (first.endswith(":") or len(row.cells) < width)
    if width == 1:
        return bool(numeric)
    # A lone short word in a column of words is a row whose other cells are missing.
    prose = first.endswith(":") or len(first.split()) > 2 or len(row.cells) < width
    misplaced = is_heading(row, numeric) and (size == 1 or size < width)
    return (size <= 2 and (apart or misplaced)) or (prose and (size == 1 or misplaced))


def _without_summaries(
    body: list[Row], numeric: list[int], sure: set[int], notes: list[str]
) -> list[Row]:
    if not body:
        return body
    last, counted = body[-1], set(numeric)
    filled_first = sorted(numeric, key=lambda j: last.at([j]) == [""])
    worded = [j for j in range(len(body[0].cells)) if j not in counted]
    most = summaries.most_columns(len(body))
    found = summaries.find(
        [column(body, j) for j in filled_first[:most]],
        [column(body, j) for j in worded[: min(most, 6)]],
        np.array([row.line for row in body]),
    )
    # What a label declares need not add up: a total may count rows that are not shown.
    found |= [row.cells[0] in ("Subtotal", "subtotal", "SUBTOTAL") for row in body]
    for i in range(len(body) - 1, 1, -1):
        if not (found[i] or _is_labelled(body[i], body[:i])):
            break
        found[i] = True
    gone = {body[i].line for i in np.flatnonzero(found)} - sure
    note_left_out(notes, [row for row in body if row.line in gone], "of totals or averages")
    return [row for row in body if row.line not in gone]


def _is_labelled(row: Row, above: list[Row]) -> bool:
    j = next((j for j, cell in enumerate(row.cells) if summaries.is_label(cell)), None)
    return j is not None and row.cells[j] not in column(above, j)
