"""Currencies in a workbook of Excel 97 to 2003, as [MS-XLS] and [MS-CFB] lay it out."""

import struct
from collections.abc import Iterator, Sequence

from .currencies import of_excel_styles
from .places import Place

_BEGIN, _END, _SHEET, _STYLE, _FORMAT, _RUN_OF_NUMBERS = 0x809, 0x0A, 0x85, 0xE0, 0x41E, 0xBD
_NUMBERS = (0x27E, 0x203, 0x06)  # packed, in full, and a formula's result
_SHORT_STREAM, _SHORT_SECTOR = 4096, 64


def currencies_in(raw: bytes, title: str) -> dict[Place, str]:
    stream = _workbook_stream(raw)
    if stream[4:6] != b"\x00\x06":  # Excel 95 and earlier
        return {}
    formats: dict[int, str] = {}
    format_ids: list[int] = []
    starts: dict[str, int] = {}
    for kind, body in _records(stream, 0):
        if kind == _FORMAT:
            number, length = struct.unpack_from("<2H", body)
            formats[number] = _text(body[4:], length)
        elif kind == _STYLE:
            format_ids += struct.unpack_from("<H", body, 2)
        elif kind == _SHEET:
            starts[_text(body[7:], body[6]).replace("\x00", "")] = struct.unpack_from("<I", body)[0]
    styled = of_excel_styles(format_ids, formats)
    signs: dict[Place, str] = {}
    for kind, body in _records(stream, starts[title]) if styled else ():
        if kind in _NUMBERS or kind == _RUN_OF_NUMBERS:
            row, first = struct.unpack_from("<2H", body)
            for k in range((len(body) - 6) // 6 if kind == _RUN_OF_NUMBERS else 1):
                (style,) = struct.unpack_from("<H", body, 4 + 6 * k)
                if style < len(styled) and styled[style]:
                    signs[row, first + k] = styled[style]
    return signs


def _records(stream: bytes, place: int) -> Iterator[tuple[int, bytes]]:
    """Those of the part that begins here, without the charts inside it."""
    depth = 0
    while place + 4 <= len(stream):
        kind, size = struct.unpack_from("<2H", stream, place)
        depth += (kind == _BEGIN) - (kind == _END)
        if depth == 0:
            return
        if depth == 1:
            yield kind, stream[place + 4 : place + 4 + size]
        place += 4 + size


def _text(flagged: bytes, length: int) -> str:
    if flagged[:1] and flagged[0] & 1:
        return flagged[1 : 1 + 2 * length].decode("utf-16-le", "replace")
    return flagged[1 : 1 + length].decode("latin-1")


def _workbook_stream(raw: bytes) -> bytes:
    """The file is a small file system: sectors, a table that chains them, and a directory."""
    size = 1 << struct.unpack_from("<H", raw, 30)[0]
    table_size, directory, _, _, short_table, _, more, _ = struct.unpack_from("<8I", raw, 44)
    sectors = [raw[place : place + size] for place in range(size, len(raw), size)]
    holders = _integers(raw[76:512])
    while more < len(sectors) and len(holders) < min(table_size, len(sectors)):
        *further, more = _integers(sectors[more])
        holders += further
    used = holders[: min(table_size, len(sectors))]
    table = _integers(b"".join(sectors[i] for i in used if i < len(sectors)))

    entries = _chain(sectors, table, directory)
    for place in range(0, len(entries), 128):
        if entries[place : place + 18].upper() == "WORKBOOK\x00".encode("utf-16-le"):
            start, length = struct.unpack_from("<2I", entries, place + 116)
            if length < _SHORT_STREAM:  # chained in shorter sectors, inside the first entry
                held = _chain(sectors, table, struct.unpack_from("<I", entries, 116)[0])
                table = _integers(_chain(sectors, table, short_table))
                sectors = [held[i : i + _SHORT_SECTOR] for i in range(0, len(held), _SHORT_SECTOR)]
            return _chain(sectors, table, start)[:length]
    return b""


def _chain(sectors: Sequence[bytes], table: Sequence[int], start: int) -> bytes:
    visited: dict[int, bytes] = {}
    while start < min(len(sectors), len(table)) and start not in visited:
        visited[start], start = sectors[start], table[start]
    return b"".join(visited.values())


def _integers(block: bytes) -> list[int]:
    return list(struct.unpack_from(f"<{len(block) // 4}I", block))
