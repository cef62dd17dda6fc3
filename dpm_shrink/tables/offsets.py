"""Signs that an offset was not logged, or that an exposure already was."""

import re
from collections.abc import Iterator

import numpy as np

from dpm_shrink.files.notes import Caution

from .non_covariates import words_of
from .row_data import RowData, columns_of, described
from .schema import Schema
from .screening import some_rows, standardised

LARGEST_LOG = 30.0  # of any exposure or odds: e to this power is 10**13
# By how much the other reading must lower the deviance, in units of the dispersion.
CLEARLY, SOMEWHAT = 12.0, 2.0
_LOGGED = re.compile(r"\b(?:log|ln)|\bl(?:pop|exp|time|pyr)")
_AMOUNT = re.compile(
    r"\b(?:expos\w*|pop|population|(?:year|month|week|day|hour)s?|time|duration|area|size|effort"
    r"|pyears|pyrs?|py|n)\b"
)
_MOST_COLUMNS, _STEPS = 20, 12


def offset_notes(schema: Schema, X: np.ndarray, y: np.ndarray, row_data: RowData) -> Iterator[str]:
    origins, rate = dict(schema.facts), schema.counts and row_data.trials is None
    if (
        row_data.exposure is not None
        and row_data.offset is None
        and _is_logged(X, y, row_data.exposure)
    ):
        yield Caution(
            f"{described('exposure', origins['exposure'])} explains the counts far better as a "
            "logarithm. exposure= takes the logarithm itself: if this is one, pass it as offset=."
        )
    if (offset := row_data.offset) is None:
        return
    origin = origins["offset"]
    about = f"{described('offset', origin)} runs from {offset.min():g} to {offset.max():g}"
    words = words_of(str(origin)) if columns_of(origin) else ""
    if not rate and (schema.counts or schema.classes):
        if np.abs(offset).max() > LARGEST_LOG:
            yield Caution(
                f"{about}, but is added to the log odds as it is. Give it as log odds or as a "
                "logarithm; a number of attempts belongs in trials=."
            )
    elif rate and _is_unlogged_exposure(X, y, row_data, words):
        yield Caution(
            f"{about}, and does not look like a logarithm, but is added to the log rate as it is. "
            "If the counts are proportional to it, pass it as exposure=, which takes the logarithm."
        )
    elif not rate and _is_unlogged_scale(X, y, offset, schema.target):
        yield Caution(
            f"{about} and is added as it is, but its logarithm fits the response far better. If "
            "the response is on a log scale, give offset= the logarithm too."
        )


def _is_unlogged_exposure(X: np.ndarray, y: np.ndarray, row_data: RowData, words: str) -> bool:
    offset = row_data.offset
    if offset.min() < 0 or offset.max() == 0:
        return False
    if offset.max() > LARGEST_LOG:
        return True
    if np.ptp(offset) == 0 or y[offset == 0].any():  # nothing happens without exposure
        return False
    rows = offset > 0
    rest = np.zeros(rows.sum()) if row_data.exposure is None else np.log(row_data.exposure[rows])
    own = offset[rows]
    given, logged, none = _misfits(X[rows], y[rows], True, rest + own, rest + np.log(own), rest)
    if _LOGGED.search(words):  # counts may just rise more slowly than their exposure
        return given - logged > CLEARLY and none - logged > CLEARLY and np.ptp(np.log(own)) > 1.5
    if _AMOUNT.search(words) or not (own % 1).any():
        return given - logged > SOMEWHAT
    return given - logged > CLEARLY and logged - none < SOMEWHAT


def _is_unlogged_scale(X: np.ndarray, y: np.ndarray, offset: np.ndarray, target: str) -> bool:
    if offset.min() <= 0 or np.ptp(offset) == 0:
        return False
    given, logged, none = _misfits(X, y, False, offset, np.log(offset), np.zeros(len(y)))
    belongs = _LOGGED.search(words_of(target)) or none - logged > CLEARLY
    return given - logged > CLEARLY and bool(belongs)


def _is_logged(X: np.ndarray, y: np.ndarray, exposure: np.ndarray) -> bool:
    if exposure.max() > LARGEST_LOG or np.ptp(exposure) == 0 or not (exposure % 1).any():
        return False
    given, unlogged = _misfits(X, y, True, np.log(exposure), exposure)
    return given - unlogged > 2 * CLEARLY


def _misfits(X: np.ndarray, y: np.ndarray, counts: bool, *offsets: np.ndarray) -> list[float]:
    """A plain regression's deviance with each offset, in units of the best one's dispersion."""
    rows = some_rows(len(y))
    Z, y = standardised(X[rows]), y[rows]
    if len(y) < 10 or np.ptp(y) == 0:
        return [0.0] * len(offsets)
    strongest = np.argsort(-np.abs(standardised(y[:, None])[:, 0] @ Z), kind="stable")
    Z = np.column_stack([np.ones(len(y)), Z[:, strongest[: min(_MOST_COLUMNS, len(y) // 3)]]])
    with np.errstate(all="ignore"):
        found = [(_poisson if counts else _normal)(Z, y, offset[rows]) for offset in offsets]
        dispersion = min(found)[1] / (len(y) - Z.shape[1])
        return [float(np.divide(own, max(dispersion, counts))) for own, _ in found]


def _normal(Z: np.ndarray, y: np.ndarray, offset: np.ndarray) -> tuple[float, float]:
    squares = float(np.sum((y - offset - _fitted(Z, y - offset, np.ones(len(y)))) ** 2))
    return squares, squares


def _poisson(Z: np.ndarray, y: np.ndarray, offset: np.ndarray) -> tuple[float, float]:
    """The deviance and Pearson's statistic."""
    mean = (y + y.mean()) / 2
    for _ in range(_STEPS):
        linear = offset + _fitted(Z, np.log(mean) - offset + y / mean - 1, mean)
        mean = np.exp(linear.clip(-50, 50))
    deviance = 2 * np.sum(y * np.log(np.maximum(y, 1) / mean) - y + mean)
    return float(deviance), float(np.sum((y - mean) ** 2 / mean))


def _fitted(Z: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    weighted = Z.T * (weights / weights.sum())
    return Z @ np.linalg.solve(weighted @ Z + 1e-9 * np.eye(Z.shape[1]), weighted @ values)
