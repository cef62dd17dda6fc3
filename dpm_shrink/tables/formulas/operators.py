"""formulaic's parser, with products whose cost follows their result and has a limit."""

from collections.abc import Iterable
from typing import Any

from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.types import OrderedSet

from dpm_shrink.support.messages import warn
from dpm_shrink.tables.limits import MAX_TERMS

_MAX_PRODUCTS = 15 * MAX_TERMS  # many of them may give the same term


class _Operators(DefaultOperatorResolver):
    products = 0

    @property
    def operators(self) -> list[Any]:
        own = {
            "+": _add,
            ":": self._interact,
            "*": self._cross,
            "**": self._power,
            "^": self._power,
        }
        operators = super().operators
        for operator in operators:
            if operator.symbol in own and operator.arity == 2:
                operator._to_terms = own[operator.symbol]
        return operators

    def _interact(self, left: Iterable[Any], right: Iterable[Any]) -> Any:
        terms: dict[Any, None] = {}
        for a in left:
            for b in right:
                terms[a * b] = None
                self.products += 1
                if len(terms) > MAX_TERMS or self.products > _MAX_PRODUCTS:
                    raise ValueError(
                        f"The formula has too many interactions: the limit is {MAX_TERMS:,} terms, "
                        f"from {_MAX_PRODUCTS:,} products. Use a lower power, or fewer columns."
                    )
        return OrderedSet(terms)

    def _cross(self, left: Any, right: Any) -> Any:
        return OrderedSet([*left, *right, *self._interact(left, right)])

    def _power(self, base: Any, exponent: Any) -> Any:
        text = str(next(iter(exponent), ""))
        if not text.isdecimal() or int(text) < 1:
            raise ValueError("A formula's power must be a whole number from 1, as in (a+b)**2.")
        if len(base) == 1 and int(text) > 1:
            power = f"{next(iter(base))}^{text}"
            warn([f"In a formula, {power} is no power, and adds nothing. Write I({power})."])
        terms = base
        for _ in range(min(int(text), len(base)) - 1):
            terms = self._interact(terms, base)
        return terms


def _add(left: Any, right: Any) -> Any:
    left.values.update(right.values)  # a copy for each + would be quadratic
    return left


def parser() -> DefaultFormulaParser:
    return DefaultFormulaParser(operator_resolver=_Operators())
