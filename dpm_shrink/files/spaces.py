"""Text whose cells are separated by spaces, or lined up in columns as pandas and R print them."""

import re
from collections import Counter

import numpy as np

from .cells import is_number, is_word
from .rows import Row, check_width

_TOKEN = re.compile(r""""((?:[^"\\]|\\.|"")*)"(?!\S)|'([^']*)'(?!\S)|(\S+)""")
_COMMENT = re.compile(r"\s*(?:#+|%|//)(?:\s+|$)")
_SHAPE = re.compile(r"\[\d+ rows x \d+ columns\]")


def fits(sample: list[str]) -> bool:
    """Whether spaces make a table of these lines."""
    lines = [line for line in sample if not _COMMENT.match(line)]
    try:
        rows = [row.cells for row in split(sample) if not row.is_comment]
    except ValueError:
        return True  # a table, which `split` will say what is wrong with
    width = _usual_width(rows)
    data = [row for row in rows if len(row) == width and any(map(is_number, row[:50]))]
    named = len(lines) < len(sample) or (rows and len(rows[0]) > 1)
    if not named and all(map(is_number, lines[1:])):  # one column, of numbers such as 1 200
        return False
    return width > 1 and len(sample) > 1 and 2 * len(data) >= len(rows) - 1 and bool(data)


def split(lines: list[str]) -> list[Row]:
    lines = [line.replace("\xa0", " ") for line in lines]  # as pasted from a page
    rows = [Row(i, _tokens(line)) for i, line in enumerate(lines, 1) if line.strip()]
    table = [row for row in rows if not row.is_comment]
    width = _usual_width([row.cells for row in table])
    check_width(width)
    data = [i for i, row in enumerate(table) if _is_data(row, width)]
    if not data:
        return rows
    start, end = data[0], data[-1] + 1
    index_name = None
    if (
        start > 1
        and len(table[start - 1].cells) == 1
        and lines[table[start - 2].line - 1][0] == " "
    ):
        index_name = table.pop(start - 1)  # pandas gives it a line of its own
        start, end = start - 1, end - 1
    # The names may be numbers, in which case they were counted as data.
    if start and (len(table[start - 1].cells) >= width - 1 or _is_padded(table, start, lines)):
        start -= 1
        while start and len(table[start - 1].cells) == len(table[start].cells):
            start -= 1  # above a row of units

    block = table[start:end]
    if any(row.cells[:2] in (["..", "..."], ["...", "..."]) for row in block) or (
        "..." in block[0].cells and "..." in block[-1].cells
    ):
        raise ValueError(
            "The table was printed with rows or columns left out (...). Write all of it, as with "
            "to_csv or to_string."
        )
    cells = {row.line: row for row in _lined_up(block, lines, width) or block}
    if index_name:
        head = cells[block[0].line]
        cells[head.line] = Row(head.line, index_name.cells + head.filled)
    # Titles and remarks are prose, not cells.
    return [
        cells.get(row.line) or (row if row.is_comment else Row(row.line, [" ".join(row.cells)]))
        for row in rows
        if row is not index_name
    ]


def _tokens(line: str) -> list[str]:
    if mark := _COMMENT.match(line):
        return ["# " + line[mark.end() :].strip()]
    if _SHAPE.fullmatch(line.strip()):
        return [line.strip()]
    if '"' not in line and "'" not in line:
        return line.split()
    return [
        (re.sub(r'\\"|""', '"', double) or single or bare).strip()
        for double, single, bare in _TOKEN.findall(line)
    ]


def _usual_width(rows: list[list[str]]) -> int:
    """That of most rows with a number, and of the later ones in a tie."""
    sample = rows[:200][::-1]
    widths = Counter(len(row) for row in sample if any(map(is_number, row[:50])))
    return widths.most_common(1)[0][0] if widths else 0


def _is_data(row: Row, width: int) -> bool:
    cells = row.cells
    if len(cells) == width:
        return not all(map(is_word, cells))
    return is_number(cells[0]) or (is_number(cells[-1]) and sum(map(is_number, cells)) > 1)


def _is_padded(rows: list[Row], i: int, lines: list[str]) -> bool:
    return len(lines[rows[i - 1].line - 1]) == len(lines[rows[i].line - 1])


def _lined_up(block: list[Row], lines: list[str], width: int) -> list[Row] | None:
    """The cells by their place in the line, which allows for spaces in them and for empty ones."""
    texts = [lines[row.line - 1].rstrip("\n") for row in block]
    even = all(len(row.cells) == width for row in block[1:])
    padded = len(set(map(len, texts))) == 1
    plain = even and len(block[0].cells) in (width, width - 1)
    if len(block) < 2 or (plain and not (padded and texts[0].startswith("  "))):
        return None
    if any('"' in text or "\t" in text for text in texts):
        return None
    length = max(map(len, texts)) + 1
    named, used = np.zeros(length, bool), np.zeros(length, bool)
    for i, text in enumerate(texts):
        ink = np.frombuffer(text.encode("utf-32-le"), np.uint32) != ord(" ")
        (used if i else named)[: len(ink)] |= ink
    edges = np.flatnonzero(np.diff(named | used, prepend=False))
    spans = edges.reshape(-1, 2).tolist()

    # A stretch with no name or no values is a part of its nearer neighbour, or the row labels.
    i = 0
    while i < len(spans) and len(spans) > 1:
        a, b = spans[i]
        if used[a:b].any() and (named[a:b].any() or i == 0):
            i += 1
            continue
        left = a - spans[i - 1][1] if i else length
        right = spans[i + 1][0] - b if i + 1 < len(spans) else length
        if min(left, right) > 1:
            i += 1
            continue
        i -= left < right
        spans[i : i + 2] = [[spans[i][0], spans[i + 1][1]]]

    rows = [
        Row(row.line, [text[a:b].strip() for a, b in spans])
        for row, text in zip(block, texts, strict=True)
    ]
    merged = any(
        " " in cell and (sum(map(is_number, cell.split())) > 1 or ("  " in cell))
        for row in rows[1:]
        for cell in row.cells[rows[0].cells[0] == "" :]
    )
    numbers_kept = all(any(map(is_number, row.cells)) for row in rows[1:20]) or even
    unnamed = "" in rows[0].cells[1:]
    if merged or unnamed or not numbers_kept or (plain and len(spans) != width):
        return None
    return rows
