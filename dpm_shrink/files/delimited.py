"""From the bytes of a text file to rows of cells: its encoding and its separator."""

import codecs
import csv
import io
import re
from collections import Counter
from contextlib import suppress
from itertools import islice

from dpm_shrink.support.messages import quote

from . import spaces
from .cells import is_number
from .choices import Reading, loose
from .rows import MAX_COLUMNS, Row, check_width

_MARKS = (  # UTF-32 first, because its mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_SEPARATORS = "\t;|,"  # ties go to the first: commas also occur inside numbers
_SAMPLE = 200
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\x1a]")


def decode(raw: bytes, encoding: str | None, like: Reading, notes: list[str]) -> str:
    declared = encoding or _marked_encoding(raw) or _inherited_encoding(raw, like.encoding)
    try:
        text = raw.decode(declared or "utf-8")
    except LookupError:
        raise ValueError(f"Unknown encoding {quote(encoding)}. Use a name like 'cp1252'.") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        # With mostly valid UTF-8 around a bad byte, a code page would garble the rest.
        lossy = raw.decode("utf-8", errors="replace")
        if declared or len(re.findall("[^\x00-\x7f]", lossy)) >= 2 * lossy.count("\ufffd"):
            raise ValueError(
                f"Line {line} is not valid {declared or 'UTF-8'}. Correct it, or pass the file's "
                "encoding to read_table(path, encoding=...)."
            ) from None
        text = raw.decode("cp1252", errors="backslashreplace")
        example = next(word for word in re.findall(r"[^,;\t\r\n]+", text) if _is_foreign(word))
        notes.append(
            f"The file is not UTF-8, so it was read as Windows-1252, in which line {line} has "
            f"{quote(example)}. If that is garbled, use read_table(path, encoding=...)."
        )
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise ValueError(
            f"Line {line} has a zero byte, so the file is binary or damaged. "
            "Save the table as CSV, .xlsx or Parquet."
        )
    return _INVISIBLE.sub("", text)


def _inherited_encoding(raw: bytes, encoding: str | None) -> str | None:
    """The training file's, unless these bytes are UTF-8 or cannot be in it."""
    for candidate in ("utf-8", encoding) if encoding else ():
        with suppress(UnicodeError, LookupError):
            if "\n" in raw.decode(candidate) or b"\n" not in raw:
                return candidate
    return None


def _is_foreign(word: str) -> bool:
    return not word.isascii() or "\\x" in word


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte of each digit and separator.
    even, odd = raw[:2000:2].count(0), raw[1:2000:2].count(0)
    if max(even, odd) > len(raw[:2000]) / 4 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def split(text: str, separator: str | None, like: Reading) -> tuple[list[Row], str]:
    """The rows that are not blank, and the separator."""
    if re.match(r'\s*(?:\[?\s*\{\s*"|<[?!]|<html|<table)', text, re.IGNORECASE):
        raise ValueError("The file is JSON, XML or HTML, not a table. Save it as CSV or .xlsx.")
    lines = io.StringIO(text, newline=None).readlines()
    # Blanked rather than removed, to keep the line numbers.
    if lines and (declared := re.fullmatch(r'(?i)"?sep=(.)"?\n?', lines[0])):
        separator, lines[0] = separator or declared[1], "\n"
    lines = ["\n" if line.startswith("```") else line for line in lines]
    sample = list(islice((line for line in lines if line.strip()), _SAMPLE))
    sample = sample[: max(10, 500_000 // max(map(len, sample), default=1))]
    separator = separator or _inherited_separator(sample, like) or _guess_separator(sample)
    if separator == " ":
        return spaces.split(lines), separator
    if longest := [line for line in sample if line.count(separator) >= MAX_COLUMNS]:
        check_width(len(_parse(longest[:1], separator)[0].cells))
    return _parse(lines, separator), separator


def _inherited_separator(sample: list[str], like: Reading) -> str | None:
    """A few new rows may be too few to tell it, but their header has names that a fit knows."""
    names = set(map(loose, like.columns))
    if not (names and sample):
        return None
    if loose(sample[0].strip().strip('"')) in names and not sample[0].startswith(" "):
        if not any(separator in line for line in sample for separator in "\t;|"):
            return ";"  # one column, whose commas and spaces are its own
    elif like.separator:
        cells = {loose(cell.strip().strip('"')) for cell in sample[0].split(like.separator)}
        if len(cells & names) > 1:
            return like.separator
    return None


def quoted_cells(text: str) -> set[str]:
    """R quotes its words but not NA, which tells a missing value from North America."""
    return set(re.findall(r'"([^"\n]{1,12})"', text)) if "NA" in text else set()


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
    return (
        "\n" in cell
        and cell.count(separator) >= max(1, width - 1) * cell.count("\n")
        and any(is_number(part) for part in re.split(f"[\n{re.escape(separator)}]", cell))
    )


def _guess_separator(sample: list[str]) -> str:
    """The one that splits most lines into equally many cells."""
    uncommented = [line for line in sample if not line.startswith("# ")] or sample

    def agreement(separator: str) -> float:
        try:
            widths = [len(row) for row in csv.reader(uncommented, delimiter=separator)]
        except csv.Error:
            return 0
        split = [width for width in widths if width > 1]
        if not split:
            return 0
        # Ragged rows count for something, so that they are reported as ragged.
        return (max(Counter(split).values()) + len(split)) / (2 * len(widths))

    scores = {separator: agreement(separator) for separator in _SEPARATORS}
    best = max(scores, key=scores.__getitem__)
    if best == "," and (rival := max("\t;|", key=scores.__getitem__)) and scores[rival] > 0.7:
        return rival  # in "1,5;2,5" under a title with a comma, the comma only seems to win
    if scores[best] >= 0.3 and not (best == "," and _has_only_decimal_commas(sample)):
        return best
    return " " if spaces.fits(sample) else best if scores[best] > 0 else ","


def _has_only_decimal_commas(sample: list[str]) -> bool:
    """As in "1,5 2,5", or in quoted text, under names that are separated by spaces."""
    lines = [line for line in sample if not line.startswith("#")]
    bare = (re.sub(r'"[^"]*"', "", line) for line in lines)
    return (
        len(lines) > 1
        and all(" " in line.strip() for line in lines)
        and not any(re.search(r"(?<!\d),|,(?!\d)|,\d*,", line) for line in bare)
    )
