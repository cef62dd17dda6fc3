"""A warning where an offset was not logged, or an exposure already was.

Both readings of the column are fitted with an intercept alone, and the other one must fit clearly
better. A column whose name says that it is a logarithm is believed, because a response may simply
rise more slowly than its exposure.
"""

import re
from collections.abc import Iterator

import numpy as np

from .non_covariates import words_of
from .row_data import RowData, described
from .schema import Schema

_LARGEST_LOG = 30.0  # of any exposure or odds: e to this power is 10**13
_CLEARLY = 12.0  # a fall in deviance, in dispersions; chance gives a chi-square this in 1 of 2,000
_LOGGED = re.compile(r"\b(?:log|ln)|\bl(?:pop|exp|time|pyr)")


def offset_notes(schema: Schema, y: np.ndarray, row_data: RowData) -> Iterator[str]:
    origins, offset, exposure = dict(schema.facts), row_data.offset, row_data.exposure
    if offset is None:
        could_be_log = exposure is not None and exposure.max() < _LARGEST_LOG and any(exposure % 1)
        if could_be_log and _fits_better(exposure, np.log(exposure), y, counts=True):
            yield (
                f"{described('exposure', origins['exposure'])} explains the counts far better as "
                "a logarithm. exposure= takes the logarithm itself: if this is one, pass it as "
                "offset=."
            )
        return
    is_rate = schema.counts and row_data.trials is None
    if is_rate:
        remedy = "If the counts are proportional to it, pass it as exposure=."
    elif schema.counts or schema.classes:
        remedy = "Give it as log odds; a number of attempts belongs in trials=."
    else:
        remedy = "As the response is a logarithm, give offset= the logarithm too."
    unlogged = (schema.counts or schema.classes) and np.abs(offset).max() > _LARGEST_LOG
    on_log_scale = is_rate or _LOGGED.search(words_of(schema.target))
    rows = offset > 0  # without exposure nothing is counted
    could_be_amount = offset.min() >= 0 and rows.any() and not y[~rows].any()
    if on_log_scale and could_be_amount and not _LOGGED.search(words_of(str(origins["offset"]))):
        unlogged = unlogged or _fits_better(np.log(offset[rows]), offset[rows], y[rows], is_rate)
    if unlogged:
        yield (
            f"{described('offset', origins['offset'])} runs from {offset.min():g} to "
            f"{offset.max():g} and does not look like a logarithm, but is added as it is. {remedy}"
        )


def _fits_better(offset: np.ndarray, given: np.ndarray, y: np.ndarray, counts: bool) -> bool:
    """Whether `offset` has a clearly lower deviance than `given`. All are (rows,)."""
    deviance = _deviance(y, offset, counts)
    dispersion = max(deviance / len(y), 1.0 if counts else 0.0)
    return _deviance(y, given, counts) - deviance > _CLEARLY * dispersion


def _deviance(y: np.ndarray, offset: np.ndarray, counts: bool) -> float:
    """Of the Poisson or the normal regression on an intercept, which has a closed form."""
    if not counts:
        return float(len(y) * np.var(y - offset))
    log_means = offset - np.logaddexp.reduce(offset) + np.log(max(y.sum(), 1))
    return float(2 * y @ (np.log(np.maximum(y, 1)) - log_means))
