"""The rows of a spreadsheet (.xlsx, .xlsb, .xls or .ods), through calamine."""

import io
import re
import zipfile
from datetime import date, datetime
from typing import Any

import python_calamine as calamine

from dpm_shrink.support.messages import listing, quote

from .cells import CURRENCIES
from .options import Options
from .rows import Row
from .spellings import EXACT

# In a number format, "[$€-407]" names a currency and "[$-407]" only a language. "_€" is a gap.
_CURRENCY = re.compile(rf'formatCode="[^"]*?(?:\[\$([^\]-]+)|(?<![\[_])([{CURRENCIES}]))')
_UNCALCULATED = re.compile(r'<c r="(\w+)"(?![^>]*t="str")[^>]*><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')


def is_workbook(raw: bytes) -> bool:
    return raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))  # a zip archive, or Office 97


def read_sheet(raw: bytes, options: Options) -> list[Row]:
    """The rows of the sheet asked for, or else of the first visible one with a table.

    The sheet that a fit was trained on is tried first. A sheet's position in `options` is
    replaced by its name, which the fit will keep.
    """
    options.separator = None  # a sheet has none, even if one was given
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(raw))
        sheets = [s for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
        tables = {about.name: _rows(book, about.name) for about in sheets}
        _note_formats(raw, options.notes)
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in Rust is no Exception
        raise ValueError(
            f"The workbook is damaged or has a password, or the file is another archive ({error}). "
            "Save the table again as .xlsx or CSV."
        ) from error
    for position, name in enumerate(tables):
        if options.sheet in (position, name):
            options.sheet = name
            return tables[name]
    if options.sheet is not None or not tables:
        raise ValueError(f"It has no sheet {options.sheet!r}. Use one of {listing(tables, 20)}.")
    shown = [s.name for s in sheets if s.visible == calamine.SheetVisibleEnum.Visible]
    shown.sort(key=lambda name: name != options.like.sheet)
    tabular = (name for name in shown if sum(len(row.filled) > 1 for row in tables[name][:200]) > 1)
    chosen = next(tabular, (shown or list(tables))[0])
    if others := [name for name in shown if name != chosen and tables[name]]:
        options.notes.append(
            f"Read the sheet {quote(chosen)}, not {listing(others)}. "
            "To choose, use read_table(path, sheet=...)."
        )
    return tables[chosen]


def _rows(book: calamine.CalamineWorkbook, name: str) -> list[Row]:
    try:
        page = book.get_sheet_by_name(name, load_merged_cells=True)
        merged = page.merged_cell_ranges
    except calamine.MergedCellsNotSupported:  # in .ods
        page, merged = book.get_sheet_by_name(name, load_merged_cells=False), []
    grid = page.to_python(skip_empty_area=False)
    # A cell merged down a column is stored once, but stands for each of its rows.
    for (top, left), (bottom, right) in merged:
        for record in grid[top + 1 : bottom + 1]:
            if left == right < len(record):
                record[left] = grid[top][left]
    rows = (Row(line, list(map(_cell, record))) for line, record in enumerate(grid, 1))
    return [row for row in rows if row.filled]


def _cell(value: Any) -> Any:
    """Whole numbers lose their ".0", as identifiers need, and days join the moments."""
    if type(value) is date:
        return datetime(value.year, value.month, value.day)
    if isinstance(value, float) and value.is_integer() and abs(value) < EXACT:
        return int(value)
    return value.strip() if isinstance(value, str) else value


def _note_formats(raw: bytes, notes: list[str]) -> None:
    """Say what calamine passes over: currencies in cells' formats, and formulas without a value.

    An .xlsx workbook is searched for them. Of other kinds, nothing can be known.
    """
    parts = zipfile.ZipFile(io.BytesIO(raw)) if raw.startswith(b"PK") else None
    if parts is None or "xl/workbook.xml" not in parts.namelist():
        notes.append(
            "Formats are not read from .xls, .xlsb or .ods, so a column that mixes currencies goes "
            "unseen, as do merged cells in .ods. If the table has either, save it as .xlsx."
        )
        return
    for name in filter(re.compile(r"xl/(styles|worksheets/\w+)\.xml").fullmatch, parts.namelist()):
        xml = parts.read(name).decode(errors="replace")
        signs = {a or b for a, b in _CURRENCY.findall(xml)}
        # These built-in formats show dollars, unless the file defines them.
        built_in = re.findall(r'<xf (numFmtId="(?:[5-8]|42|44)")', xml)
        if any(f"<numFmt {number}" not in xml for number in built_in):
            signs.add("$")
        if len(signs) > 1:
            notes.append(
                f"The workbook formats numbers as {listing(sorted(signs))}, but was read "
                "without currencies. If a column mixes them, convert it to one."
            )
        if "<f>" in xml and (formula := _UNCALCULATED.search(xml)):
            notes.append(
                f"The formula in cell {formula[1]} has no stored value, so it was read as empty. "
                "Open the workbook in a spreadsheet program and save it again."
            )
