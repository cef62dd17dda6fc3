"""Merged cells and currencies in an OpenDocument spreadsheet."""

import io
import zipfile
from itertools import chain, product
from xml.etree.ElementTree import Element, fromstring

from .currencies import shown_by
from .places import Area, Place

_TABLE, _OFFICE, _STYLE, _NUMBER = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}"
    for name in ("table", "office", "style", "datastyle")
)
_MOST_COLUMNS = 16_384


def markup(raw: bytes, title: str) -> tuple[list[Area], dict[Place, str]]:
    archive = zipfile.ZipFile(io.BytesIO(raw))
    content = fromstring(archive.read("content.xml"))
    shared = [fromstring(archive.read(name)) for name in archive.namelist() if name == "styles.xml"]
    styled = _currencies_of_styles([*shared, content])
    table = {t.get(f"{_TABLE}name"): t for t in content.iter(f"{_TABLE}table")}[title]
    defaults: dict[int, str | None] = {}
    for column in table.iter(f"{_TABLE}table-column"):
        end = min(len(defaults) + _size(column, "columns-repeated"), _MOST_COLUMNS)
        defaults |= dict.fromkeys(range(len(defaults), end), _default_style(column))

    merged: list[Area] = []
    signs: dict[Place, str] = {}
    i = 0
    for row in table.iter(f"{_TABLE}table-row"):
        j, height = 0, _size(row, "rows-repeated")
        for cell in row:
            width = _size(cell, "columns-repeated")
            if (rows := _size(cell, "rows-spanned")) > 1:
                merged.append(((i, j), (i + rows - 1, j + _size(cell, "columns-spanned") - 1)))
            if cell.get(f"{_OFFICE}value") is not None:
                code = cell.get(f"{_OFFICE}currency")
                style = cell.get(f"{_TABLE}style-name") or _default_style(row)
                for place in product(range(i, i + height), range(j, j + width)):
                    shown = styled.get(style or defaults.get(place[1]) or "")
                    if sign := (shown_by(f"[${code}]") if code else shown):
                        signs[place] = sign
            j += width
        i += height
    return merged, signs


def _size(element: Element, what: str) -> int:
    return int(element.get(f"{_TABLE}number-{what}", 1))


def _default_style(element: Element) -> str | None:
    return element.get(f"{_TABLE}default-cell-style-name")


def _currencies_of_styles(documents: list[Element]) -> dict[str, str]:
    """A cell's style names a format for numbers, or inherits one from a style before it."""
    groups = (part for document in documents for part in document if part.tag.endswith("styles"))
    styles = {style.get(f"{_STYLE}name", ""): style for style in chain.from_iterable(groups)}
    formats = {}
    for name, style in styles.items():
        if style.tag.startswith(_NUMBER):
            symbol = style.findtext(f"{_NUMBER}currency-symbol")
            formats[name] = shown_by(f"[${symbol}]" if symbol else "".join(style.itertext()))
    signs: dict[str, str] = {}
    for name, style in styles.items():
        inherited = signs.get(style.get(f"{_STYLE}parent-style-name", ""), "")
        signs[name] = formats.get(style.get(f"{_STYLE}data-style-name", ""), inherited)
    return signs
