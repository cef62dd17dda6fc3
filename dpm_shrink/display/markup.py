"""HTML in which every string is escaped unless `tag` made it."""

from collections.abc import Iterable
from html import escape

from dpm_shrink.support.text import printable


class Html(str):
    """Markup that is safe to include as it is."""


def tag(name: str, /, *children: object, **attributes: str) -> Html:
    """An element. A trailing underscore in an attribute's name is dropped, as in `class_`."""
    options = "".join(f' {k.rstrip("_")}="{escape(value)}"' for k, value in attributes.items())
    if name in ("img", "meta"):
        return Html(f"<{name}{options}>")
    return Html(f"<{name}{options}>{join(children)}</{name}>")


def join(children: Iterable[object]) -> Html:
    return Html("".join(c if isinstance(c, Html) else escape(printable(str(c))) for c in children))


def table(header: Iterable[str], rows: Iterable[Iterable[object]], **attributes: str) -> Html:
    head = tag("thead", tag("tr", *(tag("th", name) for name in header)))
    body = (tag("tr", *(tag("td", cell) for cell in row)) for row in rows)
    return tag("table", head, tag("tbody", *body), **attributes)


def bullets(items: Iterable[object]) -> Html:
    return tag("ul", *(tag("li", item) for item in items))
