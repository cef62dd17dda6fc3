"""Merged cells and currencies in Excel's binary workbook, as [MS-XLSB] lays it out."""

import io
import struct
import zipfile
from collections.abc import Iterator
from xml.etree.ElementTree import fromstring

from .currencies import of_excel_styles
from .places import Area, Place

_ROW, _FORMAT, _STYLE, _SHEET, _MERGED, _CELL_STYLES = 0x00, 0x2C, 0x2F, 0x9C, 0xB0, 0x269
_CELLS = range(0x01, 0x0C)
_SHORT_CELLS = range(0x0C, 0x13)  # without their column, which is the next


def markup(raw: bytes, title: str) -> tuple[list[Area], dict[Place, str]]:
    archive = zipfile.ZipFile(io.BytesIO(raw))
    has_styles = "xl/styles.bin" in archive.namelist()
    styled = _currencies_of_styles(archive.read("xl/styles.bin")) if has_styles else []
    merged: list[Area] = []
    signs: dict[Place, str] = {}
    row, column = 0, -1
    for kind, body in _records(archive.read(_part_of(archive, title))):
        if kind == _ROW:
            row, column = struct.unpack_from("<I", body)[0], -1
        elif kind == _MERGED:
            top, bottom, left, right = struct.unpack_from("<4I", body)
            merged.append(((top, left), (bottom, right)))
        elif styled and (kind in _CELLS or kind in _SHORT_CELLS):
            if kind in _CELLS:
                column, style = struct.unpack_from("<IH", body)
            else:
                column, style = column + 1, struct.unpack_from("<H", body)[0]
            if style < len(styled) and styled[style]:
                signs[row, column] = styled[style]
    return merged, signs


def _part_of(archive: zipfile.ZipFile, title: str) -> str:
    links = fromstring(archive.read("xl/_rels/workbook.bin.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    for kind, body in _records(archive.read("xl/workbook.bin")):
        if kind == _SHEET and body[8:12] != b"\xff" * 4:  # a sheet of macros has no part
            link, end = _text(body, 8)
            if _text(body, end)[0] == title:
                target = targets[link]
                return target[1:] if target.startswith("/") else f"xl/{target}"
    raise KeyError(title)


def _currencies_of_styles(part: bytes) -> list[str]:
    formats: dict[int, str] = {}
    format_ids: list[int] = []
    for kind, body in _records(part):
        if kind == _FORMAT:
            formats[struct.unpack_from("<H", body)[0]] = _text(body, 2)[0]
        elif kind == _CELL_STYLES:  # those before it were named styles
            format_ids = []
        elif kind == _STYLE:
            format_ids += struct.unpack_from("<H", body, 2)
    return of_excel_styles(format_ids, formats)


def _records(part: bytes) -> Iterator[tuple[int, bytes]]:
    place = 0
    while place < len(part):
        kind, place = _integer(part, place)
        size, place = _integer(part, place)
        yield kind, part[place : place + size]
        place += size


def _integer(part: bytes, place: int) -> tuple[int, int]:
    """Seven bits to a byte, whose eighth says that another follows. Also where it ends."""
    value = 0
    for shift in (0, 7, 14, 21):
        byte, place = part[place], place + 1
        value |= (byte & 0x7F) << shift
        if byte < 0x80:
            break
    return value, place


def _text(body: bytes, place: int) -> tuple[str, int]:
    end = place + 4 + 2 * struct.unpack_from("<I", body, place)[0]
    return body[place + 4 : end].decode("utf-16-le", "replace"), end
