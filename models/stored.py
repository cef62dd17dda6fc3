"""What a draw stores, and what a part sees of stored draws when asked about a new row."""

from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any, NamedTuple, Protocol

import numpy as np

from .axes import COLUMN, DETAIL, ROW, SLOT, fields_of

Given = Mapping[str, Any]  # a response's parameters, which broadcast against its linear predictor
Blurred = tuple[np.ndarray, Given]  # a linear predictor and parameters; see `Response.blurred`
Stored = Mapping[str, np.ndarray]  # records' fields, by name
Sites = dict[str, Any]  # values of the program's sites. "coef" is "intercept" beside "slopes"
LogWeights = Callable[[np.ndarray], np.ndarray]  # (rows, 1 + p) -> (rows or 1, component)


class Clusters(NamedTuple):
    """What every model stores. One draw from the prior stands for all the empty clusters."""

    count: Any  # type: ignore[assignment]
    labels: Annotated[Any, ROW, DETAIL]
    size: Annotated[Any, SLOT]
    coef: Annotated[Any, SLOT, COLUMN]  # with any common line added, as in the next three
    expected: Annotated[Any, SLOT, COLUMN, DETAIL]  # the mean of the conditional of `coef`
    new_coef: Annotated[Any, COLUMN, DETAIL]
    new_expected: Annotated[Any, COLUMN, DETAIL]
    noise: Annotated[Any, SLOT]  # the variance
    new_noise: Annotated[Any, DETAIL]

    def plus(self, line: Any, expected: Any) -> "Clusters":
        """With a (..., 1 + p) common line added, and the mean of its conditional."""
        return self._replace(
            coef=self.coef + line[..., None, :],
            expected=self.expected + expected[..., None, :],
            new_coef=self.new_coef + line,
            new_expected=self.new_expected + line,
        )


def by_name(records: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """The fields of some records: those with a value for each cluster, and the others."""
    found: tuple[dict[str, Any], dict[str, Any]] = {}, {}
    for field, values in fields_of(records):
        found[not field.leads_with(SLOT)][field.prefix + field.name] = values
    return found


class Components(Protocol):
    """Some draws' clusters side by side, each draw's followed by one for all its empty ones.

    `is_new`, `draw_of` and `home` are (component,), and the arrays in `per_draw` are (draw, ...).
    """

    is_new: np.ndarray
    draw_of: np.ndarray
    home: np.ndarray  # the position of each one's cluster, which is its own unless they are nested
    per_draw: dict[str, np.ndarray]

    def get(self, name: str) -> np.ndarray:
        """(component, ...) what was stored under that name."""


class Piece(NamedTuple):
    """`coef @ basis` is added to the predictor in some draws."""

    draws: Any  # an index
    coef: Any  # (those draws, functions), which may be a sparse array
    basis: np.ndarray  # (functions, rows)


class TermDraws(NamedTuple):
    # Of a design (rows, 1 + p), and of (rows, gaps) indicators of missing cells or None.
    pieces: Callable[[np.ndarray, Any], Iterable[Piece]]
    reads_design: bool = True  # so that missing cells have to be filled for it


class Labelled(NamedTuple):
    """The partitions that were drawn given a variational fit's sites."""

    rows: int
    clusters: np.ndarray  # (draw,) how many are occupied
    sums: np.ndarray  # (draw, component, statistics)
    rng: np.random.Generator


def log_of(values: np.ndarray) -> np.ndarray:
    """The elementwise log, with no warning for weights that are 0."""
    with np.errstate(divide="ignore"):
        return np.log(values)


def gammas(rng: np.random.Generator, shape: np.ndarray) -> np.ndarray:
    """A gamma draw for each element of `shape`, floored so that a tiny shape does not give 0."""
    return np.maximum(rng.standard_gamma(shape), 1e-100)


def prefixed(prefix: str, values: Mapping[str, Any]) -> dict[str, Any]:
    return {prefix + name: value for name, value in values.items()}


def under(prefix: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """The inverse of `prefixed`, which leaves out other names."""
    return {name.removeprefix(prefix): v for name, v in values.items() if name.startswith(prefix)}
