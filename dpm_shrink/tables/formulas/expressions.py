"""The expressions inside a formula, such as log(area).

They are interpreted node by node and never handed to `eval`, so the formula in a saved fit
cannot run code.
"""

import ast
import json
import re
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dpm_shrink.files import cells
from dpm_shrink.files.source import Column, Source, categorical
from dpm_shrink.support.messages import quote

ELEMENTWISE = (
    *("abs", "sqrt", "square", "exp", "expm1", "log", "log1p", "log2", "log10", "sign"),
    *("sin", "cos", "tan", "tanh", "arcsinh", "floor", "ceil", "minimum", "maximum"),
)  # NumPy's
STATEFUL = ("center", "scale", "poly", "bs", "cr", "cc")  # formulaic's, which learn from the rows
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Not: np.logical_not,
    ast.And: lambda *operands: np.all(operands, axis=0),
    ast.Or: lambda *operands: np.any(operands, axis=0),
}
_MAX_BASIS = 100  # columns of one spline or polynomial; more is a slip that would exhaust memory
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
        """Whether it is C(name), and no more."""
        return re.fullmatch(r"C\([^\W\d]\w*\)", ast.unparse(self._tree)) is not None

    @property
    def canonical(self) -> str:
        """The same for all spellings that differ in spaces, brackets, quotes or digits."""
        text = ast.unparse(self._tree)
        return re.sub(r"\w+", lambda name: self._aliases.get(name[0], name[0]), text)

    def powers(self, width: int = 1) -> list[Counter[str]] | None:
        """For each of its design columns, each source's highest power. None if no polynomial."""
        match self._tree:
            case ast.Call(ast.Name("poly"), [first, *_]):
                arguments, options = self._options(self._tree)
                base = self._powers(first) if options.get("raw") or any(arguments[1:]) else None
                return base and [_times(base, 1 + k) for k in range(width)]
        return [found] if (found := self._powers(self._tree)) else None

    def _powers(self, node: ast.expr) -> Any:
        """Each column's highest power in this node as a `Counter`, or None if no polynomial."""
        match node:
            case ast.Name(name):
                return Counter([self._aliases.get(name, name)])
            case ast.Constant():
                return Counter()
            case ast.Call(ast.Name("I" | "center" | "scale"), [inner, *_]):
                return self._powers(inner)
            case ast.UnaryOp(ast.USub() | ast.UAdd(), inner):
                return self._powers(inner)
            case ast.Call(ast.Name("square") | ast.Attribute(_, "square"), [inner]):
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
        self._source, self._state, self._calls, self._width = source, state, 0, width
        with np.errstate(all="ignore"):
            values = self._value(self._tree)
        if isinstance(values, np.ndarray):
            self._require_finite(values)
        return values

    def _alias(self, match: re.Match[str]) -> str:
        """A Python name for a column in backticks. Quoted text stays as it is."""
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
        """Yield the columns that the node uses, and refuse whatever `_value` cannot compute."""
        match node:
            case ast.Name(name):
                yield self._aliases.get(name, name)
            case ast.Constant(int() | float()):
                pass
            case ast.Compare(ast.Name() as left, [ast.Eq() | ast.NotEq()], [ast.Constant(str())]):
                yield from self._check(left)
            case ast.Call(ast.Name("I" | "C"), [inner], []):
                yield from self._check(inner)
            case ast.Call(ast.Name(function), [inner, *_]) if function in STATEFUL:
                self._options(node)
                yield from self._check(inner)
            case _:
                for operand in self._operation(node)[1]:
                    yield from self._check(operand)

    def _operation(self, node: ast.expr) -> tuple[Callable[..., Any], list[ast.expr]]:
        """The function that an operator or a call applies to each row, and its operands."""
        match node:
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)], [operand]
            case ast.BinOp(a, sign, b) | ast.Compare(a, [sign], [b]) if type(sign) in _OPERATORS:
                return _OPERATORS[type(sign)], [a, b]
            case ast.BoolOp(logic, operands):
                return _OPERATORS[type(logic)], operands
            case ast.Call(ast.Name("log"), [a, b], []):
                return _logarithm, [a, b]
            case ast.Call(ast.Name("log"), [a], [ast.keyword("base", b)]):
                return _logarithm, [a, b]
            case ast.Call(ast.Name(name) | ast.Attribute(ast.Name("np"), name), operands, []):
                if name in ELEMENTWISE and len(operands) == getattr(np, name).nin:
                    return getattr(np, name), operands
        raise self._refusal("is not allowed")

    def _options(self, node: ast.Call) -> tuple[list[Any], dict[str, Any]]:
        try:
            arguments = [ast.literal_eval(argument) for argument in node.args[1:]]
            options = {str(k.arg): ast.literal_eval(k.value) for k in node.keywords}
        except (ValueError, TypeError):
            raise self._refusal("has an option that is not a constant") from None
        if any(name.startswith("_") for name in options):  # formulaic's private arguments
            raise self._refusal("is not allowed")
        sizes = [*arguments, options.get("df"), options.get("degree")]
        is_basis = ast.unparse(node.func) not in ("center", "scale")
        if is_basis and any(isinstance(s, int | float) and s > _MAX_BASIS for s in sizes):
            raise self._refusal(f"asks for more than {_MAX_BASIS} columns")
        return arguments, options

    def _value(self, node: ast.expr) -> Any:
        match node:
            case ast.Name(name):
                return self._source.numbers(self._aliases.get(name, name))
            case ast.Constant(int() | float() as number):
                return np.float64(str(number + 0))  # through text, a huge integer is inf
            case ast.Compare(left, [op], [ast.Constant(str(text))]):
                levels = self._categories(left)
                equal = [cells.label(level) == text for level in levels.categories]
                truth = np.array([*equal, False])[levels.codes] == isinstance(op, ast.Eq)
                return _truth(truth, levels.isna())
            case ast.Call(ast.Name("I"), [inner]):
                return self._value(inner)
            case ast.Call(ast.Name("C"), [inner]):
                return self._categories(inner)
            case ast.Call(ast.Name(name)) if name in STATEFUL:
                return self._transform(name, node)
        function, nodes = self._operation(node)
        operands = [*map(self._numbers, nodes)]
        values = function(*operands)
        return _truth(values, np.isnan(operands).any(axis=0)) if values.dtype == bool else values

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
            return categorical(self._source.values(self._aliases.get(node.id, node.id)))
        return categorical(self._numbers(node))

    def _transform(self, name: str, node: ast.Call) -> np.ndarray:
        """One of formulaic's transforms, (rows,) or (rows, width), from the rows without gaps."""
        from formulaic.transforms import TRANSFORMS

        x = self._numbers(node.args[0])
        self._require_finite(x)
        arguments, options = self._options(node)
        if name == "bs":
            options.setdefault("extrapolation", "extend")  # new rows may pass the training range
        position, self._calls = self._calls, self._calls + 1
        known = position < len(self._state)
        present = ~np.isnan(x)
        if not present.any():
            return np.full((len(x), self._width) if self._width > 1 else len(x), np.nan)
        try:
            state = _restore(self._state[position]) if known else {}
            transform: Any = TRANSFORMS[name]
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
        bad = ~np.isfinite(np.column_stack([values])).all(axis=1)
        if not bad.any():
            return
        inputs = {name: self._source.values(name) for name in self.sources}
        bad &= ~np.any([*map(pd.isna, inputs.values())], axis=0)
        if bad.any():
            row = int(bad.argmax())
            given = ", ".join(f"{name} is {cells.label(v[row])}" for name, v in inputs.items())
            raise ValueError(
                f"The formula's term {quote(self.text)} is infinite or undefined in "
                f"{self._source.where(row)}, where {given}. Correct the value, or change the term."
            )


def _times(powers: Counter[str] | None, factor: int) -> Any:
    return powers and Counter({name: factor * power for name, power in powers.items()})


def _logarithm(x: np.ndarray, base: np.ndarray) -> np.ndarray:
    return np.log(x) / np.log(base)


def _truth(values: np.ndarray, missing: np.ndarray | np.bool_) -> pd.Categorical:
    """Truth values as two levels, which can be missing as booleans cannot."""
    return pd.Categorical.from_codes(np.where(missing, -1, values), [False, True])


def _restore(state: Any) -> Any:
    """Undo what JSON does to formulaic's state: arrays became lists, integer keys text."""
    if isinstance(state, dict):
        return {int(k) if k.isdigit() else k: _restore(v) for k, v in state.items()}
    return np.array(state, dtype=float) if isinstance(state, list) else state
