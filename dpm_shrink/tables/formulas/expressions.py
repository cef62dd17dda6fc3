"""The expressions inside a formula, such as log(area).

They are interpreted node by node and never handed to `eval`, so the formula in a saved fit
cannot run code.
"""

import ast
import json
import re
from collections import Counter
from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dpm_shrink.files import cells
from dpm_shrink.files.source import Column, Source, categorical
from dpm_shrink.support.messages import quote

ELEMENTWISE: dict[str, Callable[..., Any]] = {
    name: getattr(np, name)
    for name in (
        *("abs", "sqrt", "square", "exp", "expm1", "log", "log1p", "log2", "log10", "sign"),
        *("sin", "cos", "tan", "tanh", "arcsinh", "floor", "ceil", "minimum", "maximum"),
    )
}
STATEFUL = ("center", "scale", "poly", "bs", "cr", "cc")  # formulaic's
_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
_LOGIC: dict[type, np.ufunc] = {ast.And: np.logical_and, ast.Or: np.logical_or}
_MAX_BASIS = 100
_QUOTED = re.compile(r"""'[^']*'|"[^"]*"|`([^`]*)`""")


class Computed(NamedTuple):
    """Row data that a formula gives as an expression, as in offset(log(hours / 24))."""

    text: str

    def __str__(self) -> str:
        return self.text


class Expression:
    """A parsed expression. Creating one rejects everything outside the whitelist."""

    def __init__(self, text: str) -> None:
        self.text = text
        self._aliases: dict[str, str] = {}
        try:
            self._tree = ast.parse(_QUOTED.sub(self._alias, text).strip(), mode="eval").body
            self.sources = tuple(dict.fromkeys(self._check(self._tree)))
        except (SyntaxError, RecursionError, MemoryError):
            raise self._refusal("is not a valid expression") from None
        if not self.sources:
            raise self._refusal("uses no column")

    @property
    def is_categories_of_column(self) -> bool:
        match self._tree:
            case ast.Call(ast.Name("C"), [ast.Name()]):
                return True
        return False

    @property
    def canonical(self) -> str:
        """The same for all spellings that differ in spaces, brackets, quotes or digits."""
        text = ast.unparse(self._tree)
        return re.sub(r"\w+", lambda name: self._aliases.get(name[0], name[0]), text)

    def powers(self, width: int = 1) -> list[Counter[str]] | None:
        """For each of its design columns, each source's highest power. None if no polynomial."""
        match self._tree:
            case ast.Call(ast.Name("poly"), [first, *_]) if self._is_raw(self._tree):
                own = self._powers(first)
                return own and [_times(own, 1 + k) for k in range(width)]
        return [own] if (own := self._powers(self._tree)) else None

    def _is_raw(self, node: ast.Call) -> bool:
        arguments, options = self._options(node)
        return bool(options.get("raw") or any(arguments[1:]))

    def _powers(self, node: ast.expr) -> Any:
        match node:
            case ast.Name(name):
                return Counter([self._aliases.get(name, name)])
            case ast.Constant():
                return Counter()
            case ast.Call(ast.Name("I" | "center" | "scale"), [inner, *_]):
                return self._powers(inner)
            case ast.UnaryOp(ast.USub() | ast.UAdd(), inner):
                return self._powers(inner)
            case ast.Call(_, [inner]) if _function(node) == "square":
                return _times(self._powers(inner), 2)
            case ast.BinOp(inner, ast.Pow(), ast.Constant(int() | float() as k)) if k % 1 == 0:
                return _times(self._powers(inner), int(k))
            case ast.BinOp(left, ast.Add() | ast.Sub() | ast.Mult() | ast.Div() as op, right):
                a, b = self._powers(left), self._powers(right)
                if a is not None and b is not None and not (b and isinstance(op, ast.Div)):
                    return a + b if isinstance(op, ast.Mult) else a | b
        return None

    def evaluate(self, source: Source, state: list[dict[str, Any]], width: int = 1) -> Column:
        """Values for these rows. An empty `state` is filled in; a filled one is reused."""
        for name in self.sources:
            source.resolve(name)
        self._source, self._state, self._calls, self._width = source, state, 0, width
        with np.errstate(all="ignore"):
            values = self._value(self._tree)
        if isinstance(values, np.ndarray):
            self._require_finite(values)
        return values

    def _alias(self, match: re.Match[str]) -> str:
        if match[1] is None:
            return match[0]
        alias = f"_quoted_column_{len(self._aliases)}"
        self._aliases[alias] = match[1]
        return alias

    def _refusal(self, problem: str) -> ValueError:
        return ValueError(
            f"The formula's term {quote(self.text)} {problem}. Terms may use columns (in "
            "backticks if the name has spaces or symbols), numbers, arithmetic, comparisons, "
            f"logic and the functions {', '.join(['C', 'I', *ELEMENTWISE, *STATEFUL])}. "
            "Compute anything else as a column of the table."
        )

    def _check(self, node: ast.expr) -> Iterator[str]:
        """Yield the columns that the node uses."""
        children: list[ast.expr] = []
        match node:
            case ast.Name(name):
                yield self._aliases.get(name, name)
            case ast.Constant(int() | float()):
                pass
            case ast.UnaryOp(op, operand) if type(op) in _ARITHMETIC:
                children = [operand]
            case ast.UnaryOp(ast.Not(), operand):
                children = [operand]
            case ast.BoolOp(_, operands):
                children = operands
            case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
                children = [left, right]
            case ast.Compare(ast.Name() as left, [ast.Eq() | ast.NotEq()], [ast.Constant(str())]):
                children = [left]
            case ast.Compare(left, [op], [right]) if type(op) in _COMPARISONS:
                children = [left, right]
            case ast.Call(_, [first, *_]) if _function(node) in STATEFUL:
                self._options(node)
                children = [first]
            case ast.Call(_, [first, *_]) if base := _base(node):
                children = [first, base]
            case ast.Call(_, arguments, []) if len(arguments) == _arity(_function(node)):
                children = arguments
            case _:
                raise self._refusal("is not allowed")
        for child in children:
            yield from self._check(child)

    def _options(self, node: ast.Call) -> tuple[list[Any], dict[str, Any]]:
        try:
            arguments = [ast.literal_eval(argument) for argument in node.args[1:]]
            options = {str(k.arg): ast.literal_eval(k.value) for k in node.keywords}
        except (ValueError, TypeError):
            raise self._refusal("has an option that is not a constant") from None
        if any(name.startswith("_") for name in options):
            raise self._refusal("is not allowed")
        sizes = [*arguments, options.get("df"), options.get("degree")]
        is_basis = _function(node) not in ("center", "scale")
        if is_basis and any(isinstance(s, int | float) and s > _MAX_BASIS for s in sizes):
            raise self._refusal(f"asks for more than {_MAX_BASIS} columns")
        return arguments, options

    def _value(self, node: ast.expr) -> Any:
        match node:
            case ast.Name(name):
                return self._source.numbers(self._aliases.get(name, name))
            case ast.Constant(int() | float() as number):
                return np.float64(str(number + 0))  # through text, a huge integer is inf
            case ast.UnaryOp(ast.Not(), operand):
                values = self._numbers(operand)
                return _truth(values == 0, np.isnan(values))
            case ast.BoolOp(logic, operands):
                each = np.array([*map(self._numbers, operands)])
                return _truth(_LOGIC[type(logic)].reduce(each), np.isnan(each).any(axis=0))
            case ast.UnaryOp(op, operand):
                return _ARITHMETIC[type(op)](self._numbers(operand))
            case ast.BinOp(left, op, right):
                return _ARITHMETIC[type(op)](self._numbers(left), self._numbers(right))
            case ast.Compare(left, [op], [ast.Constant(str(text))]):
                levels = self._categories(left)
                equal = [cells.label(level) == text for level in levels.categories]
                truth = np.array([*equal, False])[levels.codes] == isinstance(op, ast.Eq)
                return _truth(truth, levels.isna())
            case ast.Compare(left, [op], [right]):
                a, b = self._numbers(left), self._numbers(right)
                return _truth(_COMPARISONS[type(op)](a, b), np.isnan(a) | np.isnan(b))
        assert isinstance(node, ast.Call)
        function = _function(node)
        if function == "I":
            return self._value(node.args[0])
        if function == "C":
            return self._categories(node.args[0])
        if base := _base(node):
            return np.log(self._numbers(node.args[0])) / np.log(self._numbers(base))
        if function in ELEMENTWISE:
            return ELEMENTWISE[function](*map(self._numbers, node.args))
        return self._transform(node)

    def _numbers(self, node: ast.expr) -> np.ndarray:
        values = self._value(node)
        if isinstance(values, pd.Categorical):
            if values.categories.dtype != bool:
                raise self._refusal("does arithmetic on categories")
            values = np.asarray(values.astype(float))
        if values.ndim > 1:
            raise self._refusal("does arithmetic on a basis")
        return np.broadcast_to(values, len(self._source.index))

    def _categories(self, node: ast.expr) -> pd.Categorical:
        if isinstance(node, ast.Name):
            return self._source.categories(self._aliases.get(node.id, node.id))
        return categorical(self._numbers(node))

    def _transform(self, node: ast.Call) -> np.ndarray:
        from formulaic.transforms import TRANSFORMS

        x = self._numbers(node.args[0])
        self._require_finite(x)
        arguments, options = self._options(node)
        if _function(node) == "bs":
            options.setdefault("extrapolation", "extend")  # new rows may pass the training range
        position, self._calls = self._calls, self._calls + 1
        known = position < len(self._state)
        present = ~np.isnan(x)
        if not present.any():
            return np.full((len(x), self._width) if self._width > 1 else len(x), np.nan)
        try:
            state = _restore(self._state[position]) if known else {}
            transform: Any = TRANSFORMS[_function(node)]
            result = transform(x[present], *arguments, _state=state, **options)
            result = getattr(result, "__wrapped__", result)
            basis = np.column_stack(list(result.values()) if isinstance(result, dict) else [result])
        except Exception as error:
            raise ValueError(f"The formula's term {quote(self.text)} failed: {error}") from error
        if not known:
            self._state.append(json.loads(json.dumps(state, default=lambda v: v.tolist())))
        values = np.full((len(x), basis.shape[1]), np.nan)
        values[present] = basis
        return values[:, 0] if basis.shape[1] == 1 else values

    def _require_finite(self, values: np.ndarray) -> None:
        """NaN may come from a missing cell, but not from log(-1)."""
        finite = np.isfinite(values)
        bad = ~(finite.all(axis=1) if values.ndim > 1 else finite)
        if not bad.any():
            return
        inputs = {name: self._source.values(name) for name in self.sources}
        bad &= ~reduce(np.logical_or, map(pd.isna, inputs.values()))
        if bad.any():
            row = int(bad.argmax())
            given = ", ".join(f"{name} is {cells.label(v[row])}" for name, v in inputs.items())
            raise ValueError(
                f"The formula's term {quote(self.text)} is infinite or undefined in "
                f"{self._source.where(row)}, where {given}. Correct the value, or change the term."
            )


def _times(powers: Counter[str] | None, factor: int) -> Any:
    return powers and Counter({name: factor * power for name, power in powers.items()})


def _function(node: ast.Call) -> str:
    match node.func:
        case ast.Name(name):
            return name
        case ast.Attribute(ast.Name("np"), name) if name in ELEMENTWISE:
            return name
    return ""


def _base(node: ast.Call) -> ast.expr | None:
    """Of log(x, 2) or log(x, base=2)."""
    match node:
        case ast.Call(ast.Name("log"), [_, base], []):
            return base
        case ast.Call(ast.Name("log"), [_], [ast.keyword("base", base)]):
            return base
    return None


def _arity(function: str) -> int | None:
    if function in ("minimum", "maximum"):
        return 2
    return 1 if function in ("C", "I", *ELEMENTWISE) else None


def _truth(values: np.ndarray, missing: np.ndarray) -> pd.Categorical:
    return pd.Categorical.from_codes(np.where(missing, -1, values), [False, True])


def _restore(state: Any) -> Any:
    """Undo what JSON does to formulaic's state: arrays became lists, integer keys text."""
    if isinstance(state, dict):
        return {int(k) if k.isdigit() else k: _restore(v) for k, v in state.items()}
    return np.array(state, dtype=float) if isinstance(state, list) else state
