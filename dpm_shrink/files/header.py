"""Which row of a sheet names the columns, and which rows below it still describe them."""

import re
from collections import Counter
from collections.abc import Collection
from itertools import pairwise, takewhile, zip_longest
from typing import Any

from .cells import is_absent, is_bound, is_number, is_word, label, number
from .choices import loose
from .rows import Row

_UNIT = re.compile(
    r"(?i)[(\[].*[)\]]|units?|[-%€$£]|°.?|[kcmµμn]?(?:m|g|l|s|w|pa|hz)[23²³]?(?:/\w+)?"
    r"|h|min|days?|years?|usd|eur|gbp|pcs|ppm|ppb|mph|lbs?|ft|in"
)
_IF_DATA = "If the line is data, use read_table(path, header=0)."


def numeric_columns(top: list[Row]) -> list[int]:
    """The columns that hold mostly numbers, judged on the rows that are not short of cells."""
    sample = [row for row in top[1:] or top if len(row.filled) > 1 or not row.is_comment]
    widest = max((len(row.filled) for row in sample), default=0)
    balance = Counter[int]()
    for row in sample:
        if 2 * len(row.filled) >= widest and any(map(is_number, row.cells)):
            for j, cell in enumerate(row.cells):
                balance[j] += 1 if is_number(cell) else -is_word(cell)
    return sorted(j for j, votes in balance.items() if votes > 0)


def is_heading(row: Row, numeric: list[int]) -> bool:
    """Whether the row has words, and no numbers, in the columns of numbers."""
    cells = row.at(numeric)
    return any(map(is_word, cells)) and not any(map(is_number, cells))


def holds_units(row: Row, numeric: list[int]) -> bool:
    words = list(filter(is_word, row.at(numeric)))
    return is_heading(row, numeric) and 2 * len(list(filter(_UNIT.fullmatch, words))) > len(words)


def find_header(
    top: list[Row], numeric: list[int], missing: Collection[str], notes: list[str]
) -> int | None:
    """The header's position among the first rows, or None if the first row can only be data.

    Titles, group names and the header all come before the first full row with a number. Of
    those rows the header has the most distinct names, unless a survey's questions follow it.
    """
    content = [i for i, row in enumerate(top) if not row.is_comment] or [0]
    width = sorted(len(top[i].filled) for i in content)[3 * len(content) // 4]  # of a full row
    for i in takewhile(lambda i: not any(map(is_number, top[i].at(numeric)[1:])), content[:20]):
        if _heads_a_survey(top[i], top[i + 1 : i + 3], numeric):
            return i
    # Pairs like "Exported by, Ann" are as wide as a narrow table, but a gap sets them apart.
    for i, (above, row) in enumerate(pairwise(top[:20]), 1):
        if len(above.filled) > 2 or not is_word(above.filled[0]) or holds_units(row, numeric):
            break
        if row.line > above.line + 1 and is_heading(row, numeric) and len(row.filled) >= width:
            content = [k for k in content if k >= i] or [i]
    full = next((i for i in content if len(top[i].filled) >= width), content[0])
    leading = list(takewhile(lambda i: i <= full or is_heading(top[i], numeric), content))
    # Split at its spaces, a title may have more cells than any row of data.
    most = max((len(row.cells) for row in top[leading[-1] :]), default=0)
    headings = [i for i in leading if is_heading(top[i], numeric) and len(top[i].filled) <= most]
    headings[1:] = [i for i in headings[1:] if not holds_units(top[i], numeric)]
    names = {i: len(set(top[i].filled)) for i in headings}
    best = max(names.values(), default=0)
    if full not in headings and best < max(2, width - 1):
        return _header_with_numbers(top, full, numeric, missing, notes)
    first, *rivals = (i for i in headings if names[i] == best)
    if rivals and top[rivals[0]].cells != top[first].cells:
        raise ValueError(
            f"Both {top[first]} and {top[rivals[0]]} could be the header. Correct the other one, "
            "or give the header's line number to read_table(path, header=...)."
        )
    return first


def _header_with_numbers(
    top: list[Row], full: int, numeric: list[int], missing: Collection[str], notes: list[str]
) -> int | None:
    """Where no row is all words: the first full row if it has some, a comment, or numbers."""
    # A header lacks a name for any row labels, and data may have gaps, so neither need be full.
    position, width = full, len(top[full].filled)
    for row in reversed(top[:full]):
        adjoins = row.line + 1 == top[position].line and len(row.cells) >= width - 1
        if not adjoins or len(row.filled) < 2 or row.is_comment or is_heading(row, numeric):
            break
        position -= 1
    # A word that comes again among the numbers marks a gap, and names nothing.
    others = (row for row in top[full + 1 :] if not is_heading(row, numeric))
    marks = {*missing, *(cell for row in others for cell in row.at(numeric))}
    for i in (full, position):
        cells = [cell for cell in top[i].at(numeric) if cell != ""]
        # Dates may be names, and so may a lone word that is spelled like a gap, such as "Na".
        values = [cell for cell in cells if is_number(cell) or is_absent(cell) or cell in marks]
        lone = len(cells) == 1 and str(cells[0]).isalpha() and cells[0] not in marks
        starred = any(not str(cell).strip("*.") for cell in cells)  # Mplus's and SAS's gaps
        if lone or not cells or (len(values) < len(cells) and not starred):
            if 2 * len(values) >= len(cells) > 1 and not _counts_up(values):
                notes.append(f"Took {top[i]} as column names. {_IF_DATA}")
            return i
    for i in reversed(range(full)):
        if top[i].is_comment and len(uncommented(top[i], top[full]).filled) in (width, width - 1):
            return i

    row = top[position]
    over_labels = row.cells[0] == "" and 0 not in numeric and len(set(row.filled)) == width - 1
    if over_labels or _counts_up(cells):
        notes.append(f"Took the numbers on {row} as column names. {_IF_DATA}")
        return position
    if any(is_absent(cell) for cell in row.filled) and not any(map(is_word, row.cells)):
        notes.append(
            f"The table has no header: {row} has a missing value and no names. Its columns are "
            "named x0, x1 and so on, as by read_table(path, header=0)."
        )
        return None
    raise ValueError(
        f"The table seems to have no header: {row} holds numbers. Add a row of names, or use "
        "read_table(path, header=0) to get the names x0, x1 and so on. If these numbers are "
        f"the names, use header={row.line}."
    )


def _counts_up(cells: list[Any]) -> bool:
    """Whether these could be column names: two or more years, or five or more wavelengths."""
    values = [value for cell in cells if (value := number(cell, ".")) is not None]
    if len(set(values)) < max(2, len(cells)):
        return False
    if len(values) >= 5:
        return sorted(values) in (values, values[::-1])
    return sorted(values) == values and all(value.is_integer() for value in values)


def uncommented(row: Row, data: Row) -> Row:
    """A header without the mark that makes it a comment, as NumPy's `savetxt` writes it.

    `data` is a row of the table below it.
    """
    # "# rooms" and "# of visits" are names as they stand, and so are several with the mark.
    first = str(row.cells[0]).lstrip("# ")
    counts = re.fullmatch(r"of .*|.{3,}s", first) and label(data.cells[0]).isdecimal()
    if row.is_comment and len(row.filled) == 1 < len(data.filled):
        return Row(row.line, [a or b for a, b in re.findall(r'"([^"]*)"|([^\s,;]+)', first)])
    if not row.is_comment or counts or any(str(cell).startswith("#") for cell in row.cells[1:]):
        return row
    return Row(row.line, [first, *row.cells[1:]])


def find_names(top: list[Row], names: Collection[str]) -> int | None:
    """The first row with the most of a fit's column names, if that is half or more of them."""
    wanted = set(map(loose, names))
    spelled = (map(label, uncommented(row, top[-1]).cells) for row in top)
    found = [len(wanted.intersection(map(loose, cells))) for cells in spelled]
    return found.index(max(found)) if 2 * max(found) >= len(wanted) > 0 else None


def _heads_a_survey(names: Row, below: list[Row], numeric: list[int]) -> bool:
    """Whether these are the names, though the next row may seem as good a header."""
    if len(names.filled) < 2 or not below:
        return False
    if any(is_import_ids(row) and 2 * len(names.filled) > len(row.filled) for row in below):
        return True
    row = below[0]
    # SurveyMonkey leaves blanks under its first columns, which say who answered.
    partial = row.at([0, 1]) == ["", ""] and "" not in names.at([0, 1])
    # A row of group names above the header would have fewer names than it.
    as_many = len(set(names.filled)) >= len(set(row.filled))
    questions = as_many and (any(map(_restates, names.cells, row.cells)) or _asks(row, numeric))
    return (partial or questions) and is_heading(names, numeric) and describes(names, row, numeric)


def describes(names: Row, row: Row, numeric: list[int], known: Collection[str] = ()) -> bool:
    """Whether a row below the names holds a survey's questions or the like, and so is no data.

    It has no number under a name. It has a question above numbers, or restates a name, or has two
    cells out of place: distinct words above numbers, or a blank for the first column. `known` are
    words that the data are known to have.
    """
    # The parts of a question, which is named only once, may be numbers.
    named = [row.at([j])[0] for j in numeric if "" not in names.cells[j : j + 2]]
    if any(map(is_number, named)) or row.cells == names.cells:
        return False
    if _asks(row, numeric) or any(map(_restates, names.cells, row.cells)):
        return True
    words = {cell for cell in row.at(numeric) if is_word(cell) and not is_bound(cell)}
    first = str(row.cells[0])
    is_case = first != "" and (first in known or any(map(str.isdigit, first)))  # such as P01
    anonymous = names.cells[0] != "" and first == ""
    return len(words.difference(known)) + anonymous >= 2 and not is_case


def completed(names: Row, row: Row) -> Row:
    """A question with several parts is named once, and its other columns only in the row below."""
    cells, question = [], ""
    for name, part in zip_longest(names.cells, row.cells, fillvalue=""):
        question = label(name) or question
        unnamed = name == "" and part != "" and question
        cells.append(f"{question} - {label(part)}" if unnamed else name)
    return Row(names.line, cells)


def is_import_ids(row: Row) -> bool:
    """Whether this is Qualtrics' last header row."""
    return 2 * sum("ImportId" in str(cell) for cell in row.cells) > len(row.filled)


def _asks(row: Row, numeric: list[int]) -> bool:
    """Whether the row has a question above a column of numbers."""
    return any(re.search(r"[^\W\d].*\?", str(cell)) and is_word(cell) for cell in row.at(numeric))


def _restates(name: Any, cell: Any) -> bool:
    """As "Start Date" does StartDate."""
    first, second = (re.sub(r"[\W_]", "", label(text)).casefold() for text in (name, cell))
    return first == second != "" and label(name).casefold() != label(cell).casefold()
