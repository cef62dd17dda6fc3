"""The rows of a spreadsheet: .xlsx through openpyxl, and .xls, .xlsb and .ods through calamine."""

import io
import struct
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterable
from itertools import chain, islice
from typing import Any
from xml.etree.ElementTree import ParseError

from dpm_shrink.support.messages import listing, quote

from .rows import Row
from .sheets import currencies, ods, xls, xlsb

_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_DAMAGE = (LookupError, ValueError, ParseError, struct.error, zipfile.BadZipFile, zlib.error)


def is_workbook(raw: bytes) -> bool:
    return raw.startswith((b"PK\x03\x04", _OLD_OFFICE))


def read_sheet(
    raw: bytes, sheet: str | int | None, preferred: str | None, notes: list[str]
) -> tuple[list[Row], str]:
    """The rows and the name of this sheet, or else of the first visible one with a table."""
    parts = _parts(raw)
    if raw.startswith(_OLD_OFFICE) or {"content.xml", "xl/workbook.bin"} & parts:
        return _read_other(raw, parts, sheet, preferred, notes)
    book = _open(raw, values=True)
    visible = {page.title: page.sheet_state == "visible" for page in book.worksheets}
    title = _choose(visible, lambda name: _rows(book[name], 200), sheet, preferred, notes)
    page = book[title]
    _fill_merged(page)
    _spell_mixed_currencies(page)
    rows = _rows(page)
    if any("" in row.cells for row in rows):
        _require_computed(page, _open(raw, values=False)[title])
    return rows, title


def _parts(raw: bytes) -> set[str]:
    try:
        return set(zipfile.ZipFile(io.BytesIO(raw)).namelist())
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return set()


def _choose(
    visible: dict[str, bool],
    top: Callable[[str], list[Row]],
    sheet: str | int | None,
    preferred: str | None,
    notes: list[str],
) -> str:
    titles = list(visible)
    if sheet in titles:
        return str(sheet)
    if isinstance(sheet, int) and 0 <= sheet < len(titles):
        return titles[sheet]
    if sheet is not None or not titles:
        raise ValueError(f"The workbook has no sheet {sheet!r}. Use one of {listing(titles, 20)}.")
    shown = [title for title in titles if visible[title]]
    candidates = sorted(shown, key=lambda title: title != preferred)
    tables = (title for title in candidates if sum(len(r.filled) > 1 for r in top(title)) > 1)
    title = next(tables, (shown or titles)[0])
    if others := [other for other in shown if other != title and top(other)]:
        notes.append(
            f"Read the sheet {quote(title)}, not {listing(others)}. "
            "To choose, use read_table(path, sheet=...)."
        )
    return title


def _read_other(
    raw: bytes, parts: set[str], sheet: str | int | None, preferred: str | None, notes: list[str]
) -> tuple[list[Row], str]:
    try:
        import python_calamine as calamine
    except ImportError:
        raise ValueError(
            "Workbooks in .xls, .xlsb and .ods need the formats extra, or pip install "
            "python-calamine."
        ) from None
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(raw))
        visible = {
            about.name: about.visible == calamine.SheetVisibleEnum.Visible
            for about in book.sheets_metadata
            if about.typ == calamine.SheetTypeEnum.WorkSheet
        }
        pages = {title: book.get_sheet_by_name(title) for title in visible}
        grids = {title: page.to_python(skip_empty_area=False) for title, page in pages.items()}
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in Rust is no Exception
        raise ValueError(
            f"The workbook (.xls, .xlsb or .ods) is damaged or has a password ({error}). "
            "Save it again without one, or as .xlsx or CSV."
        ) from error
    title = _choose(visible, lambda name: _numbered(grids[name][:200]), sheet, preferred, notes)
    grid = grids[title]
    try:  # calamine gives no cell's format, and merged cells only in .xls
        if raw.startswith(_OLD_OFFICE):
            merged, signs = pages[title].merged_cell_ranges or [], xls.currencies_in(raw, title)
        else:
            merged, signs = (ods if "content.xml" in parts else xlsb).markup(raw, title)
    except _DAMAGE as error:
        raise ValueError(
            f"The workbook is damaged ({error}). Save it again, or as .xlsx or CSV."
        ) from error
    inside = ((i, j) for i, j in signs if i < len(grid) and j < len(grid[i]))
    amounts = {(i, j): (grid[i][j], signs[i, j]) for i, j in inside}
    for (i, j), text in currencies.spelled_where_mixed(amounts).items():
        grid[i][j] = text
    for (top, left), (bottom, right) in merged:
        if left == right and top < len(grid) and left < len(grid[top]):
            for record in grid[top + 1 : bottom + 1]:
                record[left] = grid[top][left] if record[left] == "" else record[left]
    return _numbered(grid), title


def _open(raw: bytes, values: bool) -> Any:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles it cannot keep
            return openpyxl.load_workbook(io.BytesIO(raw), data_only=values)
    except Exception as error:
        raise ValueError(
            f"The file is damaged, or an archive that is not an .xlsx workbook ({error}). "
            "Unpack it, or save the table again as .xlsx or CSV."
        ) from error


def _fill_merged(page: Any) -> None:
    """A cell merged down a column is stored once, but stands for each of its rows."""
    for area in list(page.merged_cells.ranges):
        if area.min_col == area.max_col:
            value = page.cell(area.min_row, area.min_col).value
            page.unmerge_cells(area.coord)
            for line, column in area.cells:
                page.cell(line, column).value = value


def _spell_mixed_currencies(page: Any) -> None:
    amounts = {
        (cell.row, cell.column): (cell.value, sign)
        for cell in chain.from_iterable(page.iter_rows())
        if cell.has_style and (sign := currencies.shown_by(cell.number_format))
    }
    for place, text in currencies.spelled_where_mixed(amounts).items():
        page.cell(*place).value = text


def _rows(page: Any, limit: int | None = None) -> list[Row]:
    return _numbered(islice(page.iter_rows(values_only=True), limit))


def _numbered(records: Iterable[Iterable[Any]]) -> list[Row]:
    rows = (Row(line, list(map(_cell, record))) for line, record in enumerate(records, 1))
    return [row for row in rows if row.filled]


def _cell(value: Any) -> Any:
    return "" if value is None else value.strip() if isinstance(value, str) else value


def _require_computed(values: Any, formulas: Any) -> None:
    """A formula that no spreadsheet has calculated has no stored value, and would read as empty."""
    for cell in chain.from_iterable(formulas.iter_rows()):
        if cell.data_type == "f":
            stored = values[cell.coordinate]
            if stored.value is None and stored.data_type == "n":  # not a result of empty text
                raise ValueError(
                    f"The formula in cell {cell.coordinate} has no stored value. "
                    "Open the workbook in a spreadsheet program and save it again."
                )
