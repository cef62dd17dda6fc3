"""From the bytes of a text file to rows of cells: its encoding and its separator."""

import csv
import io
import re
from collections import Counter
from functools import partial
from itertools import islice

import chardet

from dpm_shrink.support.messages import quote

from . import spaces
from .cells import is_number
from .choices import Reading, loose
from .options import Options
from .rows import Row

_UNICODE = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
_SEPARATORS = "\t;|,"  # ties go to the first: commas also occur inside numbers
_SAMPLE = 200  # lines that the separator is judged on
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\x1a]")  # zero-width marks, DOS's Ctrl-Z


def decode(raw: bytes, options: Options) -> str:
    """The text, in the encoding given or else in the one that chardet finds.

    A table has too few words to tell code pages apart. So chardet chooses among the forms of
    Unicode and one code page: the training file's, or else Windows-1252.
    """
    trained = options.like.encoding
    page = trained if trained and "utf" not in trained.lower() else "cp1252"
    # The whole file counts, as its only accent may come last.
    detect = partial(chardet.detect, include_encodings=(*_UNICODE, page), no_match_encoding=page)
    found = options.encoding or detect(raw, max_bytes=len(raw) + 1, compat_names=False)["encoding"]
    remedy = "Use read_table(path, encoding=...), or save the table as CSV in UTF-8."
    if found is None:
        raise ValueError(f"The file is binary, or its encoding is unknown. {remedy}")
    try:
        text = raw.decode(found)
    except (LookupError, UnicodeError) as error:
        raise ValueError(f"The file is not text in {quote(found)} ({error}). {remedy}") from None
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise ValueError(f"Line {line} has a zero byte, so the file is binary or damaged. {remedy}")
    assumed = found == "cp1252" and not options.encoding and page != trained
    if assumed and (word := re.search(r"[^\0-\x7f]", text)):
        example = text[max(0, word.start() - 8) : word.end() + 8]
        options.notes.append(
            f"The file is not UTF-8, so it was read as Windows-1252, in which it has "
            f"{quote(example)}. If that is garbled, use read_table(path, encoding=...)."
        )
    return text if text.isascii() and "\x1a" not in text else _INVISIBLE.sub("", text)


def split(text: str, options: Options) -> list[Row]:
    """The rows that are not blank. The separator is put into `options`."""
    if re.match(r'\s*(?:\[?\s*\{\s*"|<[?!]|<html|<table)', text, re.IGNORECASE):
        raise ValueError("The file is JSON, XML or HTML, not a table. Save it as CSV or .xlsx.")
    lines = io.StringIO(text, newline=None).readlines()
    # Excel's hint and Markdown's fences are blanked, not removed, to keep the line numbers.
    if lines and (declared := re.fullmatch(r'(?i)"?sep=(.)"?\n?', lines[0])):
        options.separator = options.separator or declared[1]
        lines[0] = "\n"
    lines = ["\n" if line.startswith("```") else line for line in lines]
    sample = list(islice(filter(str.strip, lines), _SAMPLE))
    sample = sample[: max(10, 500_000 // max(map(len, sample), default=1))]  # fewer if long
    inherited = _inherited_separator(sample[0], options.like) if sample else None
    options.separator = options.separator or inherited or _guess_separator(sample)
    # R quotes codes such as "EU" but not NA, which tells a missing value from North America.
    if "NA" in text and '"NA"' not in text:
        options.bare_na = any(re.search(r'(?<!")"[A-Z]\w+"(?!")', line) for line in sample[1:])
    return spaces.split(lines) if options.separator == " " else _parse(lines, options.separator)


def _inherited_separator(line: str, like: Reading) -> str | None:
    """A few new rows may be too few to tell it, but their first line has names that a fit knows."""
    names = set(map(loose, like.columns))
    if loose(line.replace('"', "")) in names:
        return ";"  # a single column, whose commas and spaces split nothing
    cells = line.replace('"', "").split(like.separator) if like.separator else []
    return like.separator if len(names.intersection(map(loose, cells))) > 1 else None


def _parse(lines: list[str], separator: str) -> list[Row]:
    # csv takes an unclosed quote to run to the end of the file; then it swallows this last line.
    end = "\x00"
    reader = csv.reader([*lines, "\n", end], delimiter=separator, skipinitialspace=True)
    rows, line = [], 1
    try:
        for record in reader:
            if reader.line_num > line and any(
                end in cell or _holds_rows(cell, separator, len(record)) for cell in record
            ):
                raise csv.Error
            stripped = [cell.strip() for cell in record]
            if any(stripped):
                rows.append(Row(line, stripped))
            line = reader.line_num + 1
    except csv.Error:
        raise ValueError(
            f'Line {line} opens a quotation mark (") that does not close in its cell, or has a '
            "huge cell. Close or remove the mark."
        ) from None
    return rows[:-1]


def _holds_rows(cell: str, separator: str, width: int) -> bool:
    """Whether a cell of several lines is really rows caught between two stray quotes."""
    wide = cell.count(separator) >= max(1, width - 1) * cell.count("\n") > 0
    return wide and any(map(is_number, re.split(f"[\n{re.escape(separator)}]", cell)))


def _guess_separator(sample: list[str]) -> str:
    """The one that splits most lines into equally many cells."""
    lines = [line for line in sample if not line.startswith("# ")] or sample
    scores = {separator: _agreement(lines, separator) for separator in _SEPARATORS}
    # In "1,5;2,5" under a title with a comma, the comma only seems to win.
    scores[","] = min(scores[","], 0.7)
    best = max(scores, key=scores.__getitem__)
    # So it does in "1,5 2,5", where it stands only between digits and every line has a space.
    bare = re.sub(r'"[^"]*"', "", "".join(lines))
    spaced = all(" " in line.strip() for line in lines)
    decimal_commas = best == "," and spaced and not re.search(r"(?<!\d),|,(?!\d)|,\d*,", bare)
    if (scores[best] < 0.3 or decimal_commas) and spaces.fits(sample):
        return " "
    return best if scores[best] > 0 else ","


def _agreement(lines: list[str], separator: str) -> float:
    """From 0, if the separator splits no line, to 1, if it splits all alike.

    Ragged lines count for half, so that they are later reported as ragged.
    """
    try:
        widths = [len(row) for row in csv.reader(lines, delimiter=separator)]
    except csv.Error:
        return 0
    counts = Counter(width for width in widths if width > 1)
    return (max(counts.values()) + counts.total()) / (2 * len(widths)) if counts else 0
