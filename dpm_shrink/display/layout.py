"""A description is a list of sections, which this module lays out as text or as HTML.

In the HTML every string is escaped unless `tag` made it.
"""

import textwrap
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from typing import NamedTuple

from dpm_shrink.support.text import printable

_WIDTH = 100


class Section(NamedTuple):
    """A leading sentence, then any table, then a list of the other sentences."""

    sentences: Sequence[str]  # with none, the section is left out
    rows: Sequence[Sequence[str]] = ()
    header: Sequence[str] = ()
    style: str = "plain"  # or "doubtful", which the report sets in colour


class Html(str):
    """Markup that is safe to include as it is."""


def as_text(sections: Iterable[Section]) -> str:
    paragraphs = []
    for sentences, rows, header, _ in sections:
        if sentences:
            lines = [_wrapped(sentences[0], "", ""), *_aligned([header, *rows] if header else rows)]
            lines += [_wrapped(sentence, "  ", "    ") for sentence in sentences[1:]]
            paragraphs.append("\n".join(lines))
    return "\n\n".join(paragraphs)


def _wrapped(text: str, first: str, rest: str) -> str:
    text = first + printable(text)
    return textwrap.fill(text, _WIDTH, subsequent_indent=rest, break_on_hyphens=False)


def _aligned(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """A table's lines. Columns that do not fit go on in another panel, beside the first again."""
    if not rows:
        return
    names, *columns = (
        [printable(cell).ljust(max(map(len, column))) for cell in column]
        for column in zip(*rows, strict=True)
    )
    while columns:
        panel = [names, columns.pop(0)]
        while columns and sum(2 + len(column[0]) for column in [*panel, columns[0]]) <= _WIDTH:
            panel.append(columns.pop(0))
        yield from ("  ".join(["", *row]).rstrip() for row in zip(*panel, strict=True))


def as_html(sections: Iterable[Section]) -> Html:
    parts = []
    for sentences, rows, header, style in sections:
        if sentences:
            cells = table(header, rows) if rows else ""
            items = tag("ul", *(tag("li", item) for item in sentences[1:])) if sentences[1:] else ""
            parts.append(tag("div", tag("p", sentences[0]), cells, items, class_=style))
    return join(parts)


def tag(name: str, /, *children: object, **attributes: str) -> Html:
    """An element. A trailing underscore in an attribute's name is dropped, as in `class_`."""
    options = "".join(f' {k.rstrip("_")}="{escape(value)}"' for k, value in attributes.items())
    if name in ("img", "meta"):
        return Html(f"<{name}{options}>")
    return Html(f"<{name}{options}>{join(children)}</{name}>")


def join(children: Iterable[object]) -> Html:
    return Html("".join(c if isinstance(c, Html) else escape(printable(str(c))) for c in children))


def table(header: Sequence[str], rows: Iterable[Iterable[object]]) -> Html:
    head = tag("thead", tag("tr", *(tag("th", name) for name in header))) if header else ""
    body = (tag("tr", *(tag("td", cell) for cell in row)) for row in rows)
    return tag("table", head, tag("tbody", *body))
