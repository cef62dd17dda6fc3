"""A formula's text, cut up with regard to its brackets and quotes."""

import keyword
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

_QUOTED = re.compile(r"""'[^']*'|"[^"]*"|`[^`]*`""")
_CALL = re.compile(r"(?<![\w.])([A-Za-z][\w.]*(?:::[\w.]+)?)\s*\(")
_KEYWORD = re.compile(r"([A-Za-z][\w.]*)\s*=(?!=)(.*)", re.DOTALL)
_NAME = re.compile(r"(?<![\w.])[^\W\d][\w.]*(?![\w.]|\s*\()")  # but not a function's
_TRUTHS = {"TRUE": "True", "FALSE": "False"}
_RESERVED = {*keyword.kwlist} - {"True", "False", "None", "not", "and", "or", "for", "in"}
_SHORT_TRUTH = re.compile(r"(?<![=!<>])=\s*([TF])(?=\s*[,)])")  # as in raw = T
_OPERATORS = {"^": "**", "%%": "%", "%/%": "//", "&": " and ", "|": " or "}
_NEGATION = re.compile(r"!(?!=)")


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
    cuts = [at for at, (char, depth) in enumerate(_depths(text)) if char in marks and not depth]
    return [text[a:b] for a, b in zip([0, *cuts], [*cuts, len(text)], strict=True)]


def pieces(text: str, mark: str) -> list[str]:
    """The text between the `mark`s that lie outside all brackets and quotes."""
    first, *others = split(text, mark)
    return [first.strip(), *(other[1:].strip() for other in others)]


def _closing(text: str) -> int | None:
    """Where the bracket that the text begins with is closed."""
    return next((at for at, (_, depth) in enumerate(_depths(text)) if at and not depth), None)


def inside(text: str) -> str | None:
    """What a pair of parentheses around all of the text holds."""
    return text[1:-1].strip() if text[:1] == "(" and _closing(text) == len(text) - 1 else None


def as_call(text: str) -> Call | None:
    """The function and the arguments, if the text is one call."""
    if not (match := _CALL.match(text)) or (within := inside(text[match.end() - 1 :])) is None:
        return None
    found = Call(match[1].rpartition("::")[2], [], {})
    for argument in filter(None, pieces(within, ",")):
        if named := _KEYWORD.fullmatch(argument):
            found.keywords[named[1]] = named[2].strip()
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
        whole = text[match.start() : at + length]
        if (call := as_call(whole)) and (new := replacement(call, whole)) is not None:
            text, at = text[: match.start()] + new + text[at + length :], match.start() + len(new)
    return text


def _replaced(text: str, pattern: str | re.Pattern[str], new: Callable[[re.Match], str]) -> str:
    """As `re.sub`, outside quotes."""
    for match in reversed([*re.finditer(pattern, masked(text))]):
        text = text[: match.start()] + new(match) + text[match.end() :]
    return text


def _spelled(name: str) -> str:
    """R's names may hold dots, or be words that Python reserves, such as yield."""
    return f"`{name}`" if "." in name or name in _RESERVED else _TRUTHS.get(name, name)


def _negated(text: str, marks: str, template: str) -> str:
    """Each `!` takes all up to the next of the `marks`, or to the end of its brackets."""
    for match in reversed([*_NEGATION.finditer(masked(text))]):
        rest = text[match.end() :]
        ends = (at for at, (c, d) in enumerate(_depths(rest)) if d < 0 or (c in marks and not d))
        end = next(ends, len(rest))
        text = text[: match.start()] + template.format(rest[:end].strip()) + rest[end:]
    return text


def as_python(text: str) -> str:
    """An expression with R's operators, constants and names, in Python's."""
    text = _replaced(text, _SHORT_TRUTH, lambda match: f"={match[1] == 'T'}")
    text = _negated(_replaced(text, _NAME, lambda match: _spelled(match[0])), "&|,", "(not {})")
    return _replaced(text, r"\^|%/?%|([&|])\1?", lambda match: _OPERATORS[match[1] or match[0]])


def as_formula(text: str) -> str:
    """A formula with `as_python` in its calls. Between them, operators combine terms."""
    text = _negated(with_calls(text, lambda _, call: as_python(call)), "+-*/:^~", "I(!{})")
    text = with_calls(text, lambda _, call: as_python(call))
    text = _replaced(text, _NAME, lambda match: _spelled(match[0]))
    return _replaced(text, r"\^", lambda _: "**")


def as_column(text: str) -> str | None:
    """The column's name, if the text is no more than that."""
    is_name = re.fullmatch(r"`[^`]*`|[^\W\d][\w.]*", text) and text not in _TRUTHS
    return text.strip("`") if is_name else None


def unquoted(text: str) -> str:
    return text[1:-1] if _QUOTED.fullmatch(text) else text
