"""Where a SAS transport file's rows end. pyreadstat takes all bytes after the header for rows."""

import re
from itertools import pairwise

from dpm_shrink.support.messages import listing, quote

_RECORD = 80  # every part of the file is padded with blanks to a multiple of this
_HEADER = re.compile(rb"HEADER RECORD\*{7}(\w+) *HEADER RECORD!{7}")
_MEMBER, _LIBRARY = (b"MEMBER", b"MEMBV8"), (b"LIBRARY", b"LIBV8")
_COLUMNS, _ROWS = (b"NAMESTR", b"NAMSTV8"), (b"OBS", b"OBSV8")


def first_member(raw: bytes, notes: list[str]) -> bytes:
    """The file up to the end of its first data set, if all of them are whole."""
    # A second library's header is there if files were joined end to end.
    starts = _headers(raw, _MEMBER + _LIBRARY)
    members = [(a, b) for a, b in pairwise([*starts, len(raw)]) if raw.startswith(b"MEM", a + 20)]
    if len(raw) % _RECORD or not members or not all(_is_whole(raw[a:b]) for a, b in members):
        raise ValueError("The SAS file is cut short or damaged. Copy or export it again.")
    start, end = members[0]
    name, *others = (_name(raw[a : a + 3 * _RECORD]) for a, _ in members)
    if _headers(raw[start:end], _ROWS)[0] + _RECORD == end - start:
        raise ValueError(
            f"The SAS file is cut short, or its data set {quote(name)} has no rows. Export the "
            "table again, to a file of its own."
        )
    if others:
        notes.append(
            f"Read the data set {quote(name)}, not {listing(others)}. To read another, export it "
            "to a file of its own."
        )
    return raw[:end]


def _headers(raw: bytes, kinds: tuple[bytes, ...]) -> list[int]:
    found = _HEADER.finditer(raw)
    return [match.start() for match in found if match[1] in kinds and match.start() % _RECORD == 0]


def _name(member: bytes) -> str:
    width = 32 if member.startswith(b"MEMBV8", 20) else 8
    return member[2 * _RECORD + 8 :][:width].decode("latin-1").strip()


def _is_whole(member: bytes) -> bool:
    columns, rows = _headers(member, _COLUMNS), _headers(member, _ROWS)
    if not (columns and rows):
        return False
    # Each column's description holds its width in bytes 4 and 5.
    first, step = columns[0] + _RECORD + 4, _number(member[74:78]) or 140
    places = range(first, rows[0], step)[: _number(member[columns[0] + 48 : columns[0] + 58])]
    width = sum(int.from_bytes(member[place : place + 2], "big") for place in places)
    if not width:
        return False
    present, spare = divmod(len(member) - rows[0] - _RECORD, width)
    promised = _number(member[rows[0] + 48 : rows[0] + 63])  # only version 8 counts its rows
    padding = member[len(member) - spare :]
    return present >= promised and spare < _RECORD and not padding.strip(b" ")


def _number(field: bytes) -> int:
    return int(field) if field.strip().isdigit() else 0
