"""formulaic's parser, with a limit on products and a power whose cost follows its result.

For `(a + ... + j)**8`, formulaic would form all 10**8 products before it drops the repeats.
"""

from itertools import product
from typing import Any

from formulaic.parser import DefaultOperatorResolver
from formulaic.parser.types import OrderedSet

from dpm_shrink.support.messages import warn

_MAX_PRODUCTS = 100_000  # of two sets of terms; more would take minutes to parse


class Operators(DefaultOperatorResolver):
    @property
    def operators(self) -> list[Any]:
        replaced = {":": _interact, "*": _cross, "**": _power}
        operators = super().operators
        for operator in operators:
            operator._to_terms = replaced.get(operator.symbol, operator._to_terms)
        return operators


def _interact(left: Any, right: Any) -> Any:
    if len(left) * len(right) > _MAX_PRODUCTS:
        raise ValueError(
            f"The formula has too many interactions: the limit is {_MAX_PRODUCTS:,} products at a "
            "time. Use a lower power, or fewer columns."
        )
    return OrderedSet(a * b for a, b in product(left, right))


def _cross(left: Any, right: Any) -> Any:
    return left | right | _interact(left, right)


def _power(base: Any, exponent: Any) -> Any:
    text = str(next(iter(exponent), ""))
    if not text.isdecimal() or int(text) < 1:
        raise ValueError("A formula's power must be a whole number from 1, as in (a+b)**2.")
    if len(base) == 1 and int(text) > 1:
        power = f"{next(iter(base))}^{text}"
        warn([f"In a formula, {power} is no power, and adds nothing. Write I({power})."])
    terms = base
    for _ in range(min(int(text), len(base)) - 1):
        terms = _interact(terms, base)
    return terms
