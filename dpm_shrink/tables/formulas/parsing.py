"""A formula's response and terms, from formulaic's parser."""

import keyword
import re
from collections.abc import Collection
from typing import Any, NamedTuple

from dpm_shrink.files.source import Source
from dpm_shrink.support.messages import quote

from .expressions import Expression
from .levels import Lead
from .r_terms import translated
from .scanning import with_calls

Part = tuple[str, bool]  # a factor's name, and whether it is an expression rather than a column
_EXAMPLE = 'Write it like "log(price) ~ area + district".'
# formulaic would read such a column as Python's keyword, even in backticks, so it sees it marked.
_RESERVED, _MARK = re.compile(f"`({'|'.join(keyword.kwlist)})`"), " (a column)"


class Columns(NamedTuple):
    """The columns and expressions that were chosen, before anything is learnt of them."""

    response: Part
    terms: list[tuple[Part, ...]]
    requested: set[str]  # those that were asked for by name, and not by a dot or by default
    leading: dict[str, list[Lead]]  # what a formula says of each factor's levels, by its name


def parse(formula: str, source: Source, reserved: Collection[str] = ()) -> Columns:
    """A formula's response and terms. A dot leaves out the `reserved` columns.

    Terms that stand for options, such as (1 | id), are left to `r_terms.translated`.
    """
    from formulaic import Formula, SimpleFormula
    from formulaic.errors import FormulaicError
    from formulaic.parser import DefaultFormulaParser
    from formulaic.parser.algos.tokenize import tokenize

    from .operators import Operators

    if not isinstance(formula, str):
        raise ValueError(f"formula= must be text. {_EXAMPLE}")
    plain, _, leading = translated(formula)
    try:
        named: set[str] = set()
        taken = set(reserved)  # which a dot leaves out
        # Before parsing, which may evaluate a term to find the columns it uses.
        for token in tokenize(plain):
            kind = token.kind.value if token.kind else None
            if kind == "python":
                named.update(map(source.resolve, Expression(token.token).sources))
            elif kind == "name" and token.token != ".":
                named.add(source.resolve(token.token))
            elif token.token.startswith("~"):
                taken |= named
        available = [name for name in source.columns if name not in taken]
        context = {"__formulaic_variables_available__": available}
        marked = with_calls(plain, lambda _, call: _RESERVED.sub(rf"`\1{_MARK}`", call))
        parser = DefaultFormulaParser(operator_resolver=Operators())
        parsed: Any = Formula(marked, _parser=parser, _context=context)
    except (FormulaicError, SyntaxError, RecursionError) as error:
        reason = str(error).splitlines()[0]
        raise ValueError(f"Cannot read the formula {quote(formula)}: {reason} {_EXAMPLE}") from None

    left: Any = getattr(parsed, "lhs", None)
    right: Any = getattr(parsed, "rhs", None)
    if not (isinstance(left, SimpleFormula) and isinstance(right, SimpleFormula)):
        raise ValueError(f"The formula {quote(formula)} needs one ~ and no |. {_EXAMPLE}")
    responses = [_parts(term, source) for term in left]
    if [len(parts) for parts in responses] != [1]:
        raise ValueError(f"The formula needs exactly one response left of the ~. {_EXAMPLE}")
    terms = [_parts(term, source) for term in right if str(term) != "1"]
    if len(terms) == len(right):
        raise ValueError(
            "Every cluster has an intercept, which a formula cannot remove. Drop the 0 or -1."
        )
    return Columns(responses[0][0], terms, named, _by_factor(leading, [*responses, *terms]))


def _by_factor(leading: dict[str, list[Lead]], terms: list[tuple[Part, ...]]) -> dict[str, Any]:
    """The orders of levels by their factor's name. One that fits no factor is refused."""
    factors = {name for term in terms for name, computed in term if computed and leading}
    spelled = {name: Expression(name).canonical for name in factors}
    if unheeded := leading.keys() - spelled.values():
        raise ValueError(
            f"The formula orders the levels of {quote(min(unheeded))}, which is only part of an "
            "expression. Make it a separate term, or the whole response."
        )
    return {name: leading[text] for name, text in spelled.items() if text in leading}


def _parts(term: Any, source: Source) -> tuple[Part, ...]:
    parts = []
    for factor in term.factors:
        if factor.eval_method.value == "literal":
            raise ValueError(
                f"The formula's term {quote(term)} has a bare constant. Put arithmetic inside "
                "I(...), and a column named by a number in backticks."
            )
        computed = factor.eval_method.value == "python"
        name = factor.expr.replace(_MARK, "") if computed else source.resolve(factor.expr)
        parts.append((name, computed))
    return tuple(parts)
