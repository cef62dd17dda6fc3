"""A formula's text, cut up with regard to its brackets and quotes."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

_QUOTED = re.compile(r"""'[^']*'|"[^"]*"|`[^`]*`""")
_CALL = re.compile(r"(?<![\w.])([A-Za-z][\w.]*(?:::[\w.]+)?)\s*\(")
_KEYWORD = re.compile(r"([A-Za-z][\w.]*)\s*=(?!=)(.*)", re.DOTALL)
_DOTTED = re.compile(r"(?<![\w.])[A-Za-z]\w*(?:\.[A-Za-z0-9]\w*)+(?![\w.]|\s*\()")


class Call(NamedTuple):
    function: str  # without any package, as in survival::Surv
    arguments: list[str]
    keywords: dict[str, str]

    def bound(self, *names: str) -> dict[str, str] | None:
        """By name, the arguments of a function with these. None if they do not suit it."""
        free = [name for name in names if name not in self.keywords]
        if len(self.arguments) > len(free) or not self.keywords.keys() <= {*names}:
            return None
        return self.keywords | dict(zip(free, self.arguments, strict=False))


def masked(text: str) -> str:
    """With what is quoted blanked out, and all else in its place."""
    return _QUOTED.sub(lambda match: "\0" * len(match[0]), text)


def _depths(text: str) -> Iterator[tuple[str, int]]:
    """Each character, and how many brackets it lies within."""
    depth = 0
    for character in masked(text):
        depth -= character in ")]}"
        yield character, depth
        depth += character in "([{"


def split(text: str, marks: str) -> list[str]:
    """At the `marks` outside all brackets. Each piece but the first begins with its mark."""
    cuts = [at for at, (own, depth) in enumerate(_depths(text)) if own in marks and not depth]
    return [text[a:b] for a, b in zip([0, *cuts], [*cuts, len(text)], strict=True)]


def pieces(text: str, mark: str) -> list[str]:
    first, *others = split(text, mark)
    return [first.strip(), *(other[1:].strip() for other in others)]


def _closing(text: str) -> int | None:
    """Where the bracket that the text begins with is closed."""
    return next((at for at, (_, depth) in enumerate(_depths(text)) if at and not depth), None)


def inside(text: str) -> str | None:
    """What a pair of parentheses around all of the text holds."""
    return text[1:-1].strip() if text[:1] == "(" and _closing(text) == len(text) - 1 else None


def as_call(text: str) -> Call | None:
    if not (match := _CALL.match(text)) or (within := inside(text[match.end() - 1 :])) is None:
        return None
    found = Call(match[1].rpartition("::")[2], [], {})
    for argument in filter(None, pieces(within, ",")):
        if keyword := _KEYWORD.fullmatch(argument):
            found.keywords[keyword[1]] = keyword[2].strip()
        else:
            found.arguments.append(argument)
    return found


def with_calls(text: str, replacement: Callable[[Call, str], str | None]) -> str:
    """With each call, from the outermost, replaced unless `replacement` gives None."""
    at = 0
    while match := _CALL.search(masked(text), at):
        at = match.end()
        if (length := _closing(text[at - 1 :])) is None:
            break
        own = text[match.start() : at + length]
        if (call := as_call(own)) and (new := replacement(call, own)) is not None:
            text, at = text[: match.start()] + new + text[at + length :], match.start() + len(new)
    return text


def as_python(text: str) -> str:
    """R's powers, and its names with dots in them."""
    for match in reversed([*_DOTTED.finditer(masked(text))]):
        text = f"{text[: match.start()]}`{match[0]}`{text[match.end() :]}"
    return "".join("**" if a == "^" else b for a, b in zip(masked(text), text, strict=True))


def as_column(text: str) -> str | None:
    """The column's name, if the text is no more than that."""
    return text.strip("`") if re.fullmatch(r"`[^`]*`|[^\W\d][\w.]*", text) else None


def unquoted(text: str) -> str:
    return text[1:-1] if _QUOTED.fullmatch(text) else text
