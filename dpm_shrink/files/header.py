"""Which row of a sheet names the columns."""

import re
from collections import Counter
from collections.abc import Collection
from itertools import pairwise
from typing import Any

from dpm_shrink.support.messages import quote

from . import subheaders
from .cells import is_absent, is_number, is_word, label, parse_number
from .choices import loose
from .notes import Caution
from .rows import Row, column

SAMPLE = 200
_UNIT = re.compile(
    r"(?i)[(\[].*[)\]]|units?|[-%€$£]|°.?|[kcmµμn]?(?:m|g|l|s|w|pa|hz)[23²³]?(?:/\w+)?"
    r"|h|min|days?|years?|usd|eur|gbp|pcs|ppm|ppb|mph|lbs?|ft|in"
)
_NAME = re.compile(r'"([^"]*)"|([^\s,;]+)')


def numeric_columns(rows: list[Row]) -> list[int]:
    """The columns that hold mostly numbers, judged on the rows that are not short of cells."""
    sample = rows[1:SAMPLE] or rows
    sample = sample[-max(10, 20_000 // max(len(row.cells) for row in sample)) :]
    sample = [row for row in sample if len(row.filled) > 1 or not row.is_comment] or sample
    widest = max(len(row.filled) for row in sample)
    balance = Counter[int]()
    for row in sample:
        if 2 * len(row.filled) >= widest and any(map(is_number, row.cells)):
            for j, cell in enumerate(row.cells):
                balance[j] += 1 if is_number(cell) else -is_word(cell)
    return sorted(j for j, votes in balance.items() if votes > 0)


def is_heading(row: Row, numeric: list[int]) -> bool:
    cells = row.at(numeric)
    return any(map(is_word, cells)) and not any(map(is_number, cells))


def holds_units(row: Row, numeric: list[int]) -> bool:
    words = [cell for cell in row.at(numeric) if is_word(cell)]
    units = sum(bool(_UNIT.fullmatch(word)) for word in words)
    return is_heading(row, numeric) and 2 * units > len(words)


def find_header(
    rows: list[Row], numeric: list[int], missing: Collection[str], notes: list[str]
) -> int | None:
    """The header's position, or None if the first row can only be data."""
    top = rows[: max(20, min(SAMPLE, 500_000 // len(rows[-1].cells)))]
    sizes = sorted(len(row.filled) for row in [r for r in top if not r.is_comment] or top)
    usual = sizes[3 * len(sizes) // 4]
    start = _skip_preamble(top, numeric, usual)
    content = [i for i in range(start, len(top)) if not top[i].is_comment]
    full = next((i for i in content if _is_full(top[i], usual)), start)

    for i in content[:20]:
        if i > full and not is_heading(top[i], numeric):
            break
        if subheaders.heads_a_survey(top[i], rows[i + 1 : i + 5000], missing):
            return i

    # Titles, group names and the header all come before the first full row with a number.
    headings: list[int] = []
    for i in content:
        if not is_heading(top[i], numeric):
            if i >= full:
                break
        elif 2 * len(top[i].filled) >= usual and not (headings and holds_units(top[i], numeric)):
            headings.append(i)
    most = max((_names(top[i]) for i in headings), default=0)
    if full not in headings and most < max(2, usual - 1):
        return _header_with_numbers(top, full, numeric, usual, missing, notes)
    first, *rivals = (i for i in headings if _names(top[i]) == most)
    if rivals and top[rivals[0]].cells != top[first].cells:
        raise ValueError(
            f"Both {top[first]} and {top[rivals[0]]} could be the header. Correct the other one, "
            "or give the header's line number to read_table(path, header=...)."
        )
    return first


def _is_full(row: Row, usual: int) -> bool:
    unnamed_index = row.cells[0] == "" and len(row.filled) > 1 and all(map(is_number, row.filled))
    return len(row.filled) + unnamed_index >= usual


def _skip_preamble(rows: list[Row], numeric: list[int], usual: int) -> int:
    """Past pairs like "Exported by, Ann" that a gap sets apart: a narrow table is no wider."""
    start = 0
    for i, (above, row) in enumerate(pairwise(rows[:20]), 1):
        if len(above.filled) > 2 or not is_word(above.filled[0]) or subheaders.is_import_ids(row):
            break
        heading = is_heading(row, numeric) and not holds_units(row, numeric)
        if heading and row.line > above.line + 1 and len(row.filled) >= usual:
            start = i
    return start


def _names(row: Row) -> int:
    return len(set(row.filled))


def _counts_up(cells: list[Any]) -> bool:
    """Whether these could be column names: years, wavelengths or 0, 1, 2."""
    values = [parse_number(label(cell), ".") for cell in cells if cell != ""]
    numbers = [value for value in values if value is not None]
    steps = [b - a for a, b in pairwise(numbers)]
    whole = all(number.is_integer() for number in numbers)
    return (
        len(numbers) == len(values)
        and len(steps) >= (1 if whole else 4)
        and (min(steps) > 0 or (max(steps) < 0 and len(steps) >= 4))
    )


def _header_with_numbers(
    rows: list[Row],
    full: int,
    numeric: list[int],
    usual: int,
    missing: Collection[str],
    notes: list[str],
) -> int | None:
    """Where no row is all names: a comment, a row above row labels, or the first full row."""
    over_numbers = rows[full].at(numeric)
    # A word that comes again among the numbers marks a gap, and names nothing.
    others = (r for r in rows[full + 1 :] if r.cells != rows[full].cells)
    marks = {*missing, *(c for r in others if not is_heading(r, numeric) for c in r.at(numeric))}
    if _has_names(over_numbers, marks):
        _note_doubtful_names(rows[full], numeric, notes)
        return full
    if any(map(_is_text_or_number, over_numbers)):
        for i in reversed(range(full)):
            names = uncommented(rows[i], rows[full:]).filled
            if rows[i].is_comment and (len(names) == usual or len(rows[i].filled) == usual - 1 > 1):
                return i
    position = full
    vouched = full + 1 < len(rows) and _is_corner(rows[full], rows[full + 1 :], usual)
    if full and _is_corner(rows[full - 1], rows[full:], usual):
        position, vouched = full - 1, True
    elif not _counts_up(over_numbers):
        # Rows of numbers with gaps are no titles, so advice must not pass over them.
        while position and _is_gapped(rows[position - 1], usual):
            position -= 1
    row, below = rows[position], rows[position + 1 :]
    cells = row.at([j for j in numeric if j < len(row.cells)])
    if _has_names(cells, marks) or not any(map(_is_text_or_number, cells)):
        return position
    gap = next((cell for cell in cells if cell != "" and is_absent(cell)), None)
    first = all(above.is_comment for above in rows[:position])
    if gap and first and not vouched and not any(map(is_word, row.cells)):
        notes.append(
            f"The table has no header: {row} has the missing value {quote(gap)} and no names. Its "
            "columns are named x0, x1 and so on, as by read_table(path, header=0)."
        )
        return None
    if not (vouched or _counts_up(cells) or _differs_in_kind(row, below, numeric)):
        raise ValueError(
            f"The table seems to have no header: {row} holds numbers. Add a row of names, or use "
            "read_table(path, header=0) to get the names x0, x1 and so on. If these numbers are "
            f"the names, use header={row.line}."
        )
    notes.append(
        f"Took the numbers on {row} as column names. If they are data, use "
        "read_table(path, header=0)."
    )
    return position


def _is_text_or_number(cell: Any) -> bool:
    """A sheet's dates are neither, and may name columns."""
    return cell != "" if isinstance(cell, str) else is_number(cell)


def _has_names(cells: list[Any], marks: Collection[Any]) -> bool:
    if any(map(is_number, cells)) and ("*" in cells or "." in cells):
        return False
    texts = [c for c in cells if isinstance(c, str) and c.strip("*") and c not in marks]
    filled = [cell for cell in cells if cell != ""]
    # Alone, a name may be spelled like a missing value: "Na", or "missing".
    return any(map(is_word, texts)) or (len(filled) == len(texts) == 1 and texts[0].isalpha())


def _note_doubtful_names(row: Row, numeric: list[int], notes: list[str]) -> None:
    """The row may be data with a stray word, unless its numbers are few or count up."""
    cells = row.at(numeric)
    numbers = [cell for cell in cells if is_number(cell)]
    values = len(numbers) + sum(cell in ("NA", "NaN", "nan", "NULL", "null") for cell in cells)
    if values >= sum(map(is_word, cells)) and values and not _counts_up(numbers):
        notes.append(
            Caution(f"Took {row} as column names. If it is data, use read_table(path, header=0).")
        )


def _is_corner(row: Row, below: list[Row], usual: int) -> bool:
    """Whether the row names each column but the first, which labels the rows."""
    names, labels = row.filled, [label(cell) for cell in column(below, 0)]
    return (
        not row.is_comment
        and len(set(names)) == len(names) == usual - 1 > 1
        and (row.cells[0] == "" or len(row.cells) < len(below[0].cells))
        and len(set(labels)) == len(labels)
        and all(cell.isdecimal() or is_word(cell) for cell in labels)
    )


def _is_gapped(row: Row, usual: int) -> bool:
    numbers = sum(map(is_number, row.cells))
    return len(row.cells) >= usual and 2 * numbers >= len(row.filled) and len(row.filled) > 1


def _differs_in_kind(row: Row, below: list[Row], numeric: list[int]) -> bool:
    """Distinct whole numbers above fractions, beside words that do not come again."""
    names = [label(cell) for cell in row.at(numeric)]
    worded = [j for j, cell in enumerate(row.cells) if is_word(cell)]
    under = [label(cell) for other in below[:20] for cell in other.at(numeric)]
    return (
        len(set(names)) == len(names) > 1
        and all(name.isdecimal() for name in names)
        and 4 * sum(cell.isdecimal() for cell in under) < len(under)
        and bool(worded)
        and all(row.cells[j] not in column(below, j) for j in worded)
    )


def uncommented(row: Row, below: list[Row]) -> Row:
    """A header without the mark that makes it a comment, as NumPy's `savetxt` writes it."""
    if not row.is_comment:
        return row
    data = [other for other in below[:SAMPLE] if not other.is_comment]
    first = row.cells[0].lstrip("# ")
    if len(row.filled) == 1 and data and len(data[0].filled) > 1:
        names = [quoted or bare for quoted, bare in _NAME.findall(first)]
        spaced = re.split(r"\s{2,}", first)
        options = (names, spaced, ["#", *names] if _is_numbered(data) else names)
        return Row(row.line, next((o for o in options if len(o) == len(data[0].filled)), names))
    # "# rooms" above whole numbers is a name as it stands.
    counts = re.fullmatch(r"of .*|.{3,}s", first) and all(
        label(cell).isdecimal() or not is_number(cell) for cell in column(data, 0)
    )
    others = any(str(cell).startswith("#") for cell in row.cells[1:])
    return row if counts or others else Row(row.line, [first, *row.cells[1:]])


def _is_numbered(rows: list[Row]) -> bool:
    return all(label(row.cells[0]) == str(i) for i, row in enumerate(rows, 1))


def find_names(rows: list[Row], names: Collection[str]) -> int | None:
    """The first row with the most of these names, if that is half or more of them."""
    wanted = set(map(loose, names))
    top = rows[: max(20, min(SAMPLE, 500_000 // len(rows[-1].cells)))]
    found = [
        len(wanted.intersection(loose(label(cell)) for cell in uncommented(row, top[i:]).cells))
        for i, row in enumerate(top)
    ]
    return found.index(max(found)) if 2 * max(found) >= len(wanted) > 0 else None
