"""Text whose cells are separated by spaces, as R, NumPy and Mplus write it and pandas prints it."""

import re

from .cells import is_number
from .rows import Row

_TOKEN = re.compile(r""""((?:[^"\\]|\\.|"")*)"(?!\S)|'([^']*)'(?!\S)|(\S+)""")
_COMMENT = re.compile(r"\s*(?:#+|%|//)(?:\s+|$)")


def fits(sample: list[str]) -> bool:
    """Whether spaces make a table of these lines: half of them have a number and another cell."""
    rows = [_tokens(line) for line in sample if not _COMMENT.match(line)]
    if len(rows) == len(sample) and all(len(row) == 1 for row in rows[:1]):
        rows = [row for row in rows if not is_number(" ".join(row))]  # one column, as of 1 200
    data = sum(len(row) > 1 and any(map(is_number, row[:50])) for row in rows)
    return data > 0 and 2 * data >= len(rows) - 1


def split(lines: list[str]) -> list[Row]:
    """The rows that are not blank. A comment is one cell that begins with "# "."""
    rows = [Row(number, _tokens(line)) for number, line in enumerate(lines, 1) if line.strip()]
    if any("..." in row.cells[1:] for row in rows):
        raise ValueError("The table was printed with rows or columns left out. Write it as CSV.")
    # In a printed table, a space inside a name or a cell could pass for an unnamed column's edge.
    names, *body = [lines[row.line - 1].rstrip("\n") for row in rows] or [""]
    indent = len(names) - len(names.lstrip())
    if indent and body and all(len(line) == len(names) for line in body):
        has_labels = all(line[0] != " " and " " in line[:indent] for line in body)
        if any(len(row.cells) != len(rows[0].cells) + has_labels for row in rows[1:]):
            raise ValueError(f"From line {rows[0].line}, a cell is empty or has a space. Quote it.")
    return rows


def _tokens(line: str) -> list[str]:
    if mark := _COMMENT.match(line):
        return ["# " + line[mark.end() :].strip()]
    if '"' not in line and "'" not in line:  # the quick way
        return line.split()
    return [
        (re.sub(r'\\"|""', '"', double) or single or bare).strip()
        for double, single, bare in _TOKEN.findall(line)
    ]
