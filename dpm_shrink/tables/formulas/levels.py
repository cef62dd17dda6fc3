"""What a formula says of a category's levels, in R's, patsy's or formulaic's spelling."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from .scanning import Call, as_call, masked, pieces, unquoted

CATEGORIES = "C", "factor", "as.factor", "ordered", "as.ordered", "relevel"
_REFERENCES = "ref", "reference", "base", "contr", "contrast", "contrasts"


class Lead(NamedTuple):
    """Some levels that are put ahead of the others."""

    levels: tuple[str, ...]
    is_reference: bool = False  # else they are all the levels, in order
    may_be_place: bool = False  # a bare number, which R would take for a position from 1


def unwrapped(call: Call) -> tuple[str, list[Lead | None]]:
    """What nested calls make categories of, and their leads from the innermost on.

    None stands for an argument that means something else.
    """
    first, inner = call.arguments[0], as_call(call.arguments[0])
    leads: list[Lead | None] = []
    if inner and inner.function in CATEGORIES and inner.arguments:
        first, leads = unwrapped(inner)
    return first, leads + sorted(_leads(call), key=lambda lead: bool(lead and lead.is_reference))


def _leads(call: Call) -> Iterator[Lead | None]:
    by_position = "ref" if call.function in ("C", "relevel") else "levels"
    named = [*((by_position, value) for value in call.arguments[1:]), *call.keywords.items()]
    for name, value in named:
        if name == "levels":
            yield _listed(value)
        elif name in _REFERENCES:
            yield _reference(value, of_r=call.function == "relevel" or name == "base")
        elif name != "ordered":
            yield None


def _listed(value: str) -> Lead | None:
    """The levels in c(...), [...] or (...)."""
    call = as_call(value)
    listed = call.arguments if call and call.function == "c" else None
    if listed is None and value[:1] + value[-1:] in ("[]", "()"):
        listed = [*filter(None, pieces(value[1:-1], ","))]
    return Lead(tuple(map(unquoted, listed))) if listed else None


def _reference(value: str, of_r: bool) -> Lead | None:
    """A reference level, bare or in Treatment(...). R counts positions where a number is given."""
    call = as_call(value)
    if (call.function if call else value) in ("Treatment", "contr.treatment"):
        if not call or not (given := [*call.arguments, *call.keywords.values()]):
            return Lead((), True)
        of_r = call.function == "contr.treatment"
        counts_levels = of_r and "base" not in call.keywords and given[0].isdecimal()
        return None if len(given) > 1 or counts_levels else _reference(given[0], of_r)
    is_text = not masked(value).strip("\0")
    if not (is_text or re.fullmatch(r"-?[\d.]+|True|False|TRUE|FALSE", value)):
        return None
    return Lead((unquoted(value),), True, of_r and bool(re.fullmatch(r"\d+(\.0*)?", value)))
