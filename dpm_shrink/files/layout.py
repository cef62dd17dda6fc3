"""Finding the table in a sheet: its header, its data rows, and what merely surrounds them."""

import re

from . import header as headers
from . import summaries
from .cells import is_number, is_word, label
from .choices import Reading
from .options import Options
from .rows import Row, check_width, note_left_out

_RULE = re.compile(r":?[-=]{3,}[-=+: ]*")  # drawn under the names of a printed table


def locate(rows: list[Row], options: Options) -> tuple[Row, list[Row]]:
    """The header and the data rows. Made-up names are on line 0.

    Every other line that has content is quoted in a note.
    """
    header, like, notes = options.header, options.like, options.notes
    rows = [row for row in rows if not _is_rule(row)]
    if not rows:
        raise ValueError("The file is empty. Export the table again.")
    width = max(len(row.cells) for row in rows)
    check_width(width)
    top = rows[: max(20, min(200, 50_000 // width))]  # enough for any preamble, and quick
    numeric = headers.numeric_columns(top[-max(10, 20_000 // width) :])
    missing = {*options.missing, *(code for how in like.columns.values() for code in how.missing)}
    position = headers.find_names(top, like.columns) if like.columns and header is None else None
    if header is None and position is None and len(rows[-1].cells) not in like.headerless:
        position = headers.find_header(top, numeric, missing, notes)
    if header:
        position = next((i for i, row in enumerate(rows) if row.line == header), None)
        if position is None:
            raise ValueError(f"Line {header} is empty or past the end, so it is not the header.")
    if position is None:
        body = _without_repeats([], rows, notes) or rows
        return Row(0, [f"x{j}" for j in range(max(len(row.cells) for row in body))]), body

    names, body = rows[position], rows[position + 1 :]
    if header is None:
        note_left_out(notes, rows[:position], "above the header")
    if header is None or len(names.filled) == 1:
        names = headers.uncommented(names, next((r for r in body if not r.is_comment), names))
    # A word that also comes in the data further down is a level, or marks a gap.
    data = (row for row in top[position + 2 :] if any(map(is_number, row.cells)))
    missing |= {cell for row in data for cell in row.cells}
    # Qualtrics' header ends with its row of ImportIds. Other rows are judged one by one.
    exported = next((i for i, row in enumerate(body[:3], 1) if headers.is_import_ids(row)), 0)
    described = body[:exported]
    for row in () if exported else body[:3]:
        units = not described and headers.holds_units(row, numeric)
        describes = units or headers.describes(names, row, numeric, missing)
        if not describes or _is_known(row, names, like):
            break
        names = names if units else headers.completed(names, row)
        described.append(row)
    remedy = "If that is data, give its words for a gap to read_table(path, missing=...)."
    note_left_out(notes, described, "describing the columns, as units or questions do", remedy)
    body = _without_repeats([rows[position], *described], body[len(described) :], notes)
    footer = _footer(body, len(names.filled), numeric)
    totals = summaries.find(body[: len(body) - len(footer)], numeric)
    left_out: set[int] = set()
    for found, what in ((footer, "below the table"), (totals, "of totals or averages")):
        unknown = [row for row in found if not _is_known(row, names, like)]
        note_left_out(notes, unknown, what)
        left_out.update(row.line for row in unknown)
    return names, [row for row in body if row.line not in left_out]


def _is_rule(row: Row) -> bool:
    first = row.cells[0] or row.cells[min(1, len(row.cells) - 1)]
    drawn = isinstance(first, str) and first[:2] in ("--", "==", ":-")
    return drawn and len(row.cells) > 1 and all(_RULE.fullmatch(str(c)) for c in row.filled)


def _is_known(row: Row, names: Row, like: Reading) -> bool:
    """Whether a fit knows the row's categories, so that it is data whatever else it looks like."""
    titles = [label(cell) for cell in names.cells]
    known = like.renamed(set(titles))
    levels = {j: set(found) for j, title in enumerate(titles) if (found := known.of(title).levels)}
    return bool(levels) and all(label(row.at([j])[0]) in found for j, found in levels.items())


def _without_repeats(header: list[Row], body: list[Row], notes: list[str]) -> list[Row]:
    """Drop comments, and the further headers of files that were pasted together."""
    repeats = [row.cells for row in header if len(row.cells) > 1 and any(map(is_word, row.cells))]
    comments = {r.line for r in body if r.is_comment and not any(map(is_number, r.cells))}
    extra = [row for row in body if row.line in comments or row.cells in repeats]
    note_left_out(notes, extra, "of comments or repeated column names")
    return [row for row in body if not (row.line in comments or row.cells in repeats)]


def _footer(body: list[Row], width: int, numeric: list[int]) -> list[Row]:
    """The last lines, if they are remarks such as "Source: ...". `width` counts the names."""
    end = len(body)
    for i in range(end - 1, max(0, end - 20), -1):  # a few lines that a gap sets apart
        if not _is_remark(body[i], width, numeric, apart=True):
            break
        if body[i].line > body[i - 1].line + 1:
            end = i
    while end > 1 and _is_remark(body[end - 1], width, numeric, apart=False):
        end -= 1
    return body[end:]


def _is_remark(row: Row, width: int, numeric: list[int], apart: bool) -> bool:
    first, size = row.filled[0], len(row.filled)
    if not is_word(first) or (width == 1 and not (apart and numeric)):
        return False
    if any(map(is_number, row.at(numeric))):
        return apart and size <= 2 and (first.endswith(":") or len(row.cells) < width)
    # A lone short word in a column of words is a row whose other cells are missing.
    prose = first.endswith(":") or len(first.split()) > 2 or len(row.cells) < width
    misplaced = headers.is_heading(row, numeric) and (apart or size < width or first[-1] == ":")
    return (size <= 2 and (apart or misplaced)) or (prose and (size == 1 or misplaced))
