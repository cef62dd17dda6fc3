"""Whether the fit reproduces its data."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter
from scipy.stats import binom

from dpm_shrink.results.diagnostics.checks import Check, check
from dpm_shrink.results.limits import evenly
from dpm_shrink.results.posterior import Posterior

from . import columns
from .canvas import ABOVE, panels, remark

_SIMULATED, _LINES = "0.7", 40
_KOLMOGOROV = 1.358  # the 95% point of √rows times the largest gap from a uniform


def predictive_check(posterior: Posterior, ax: Any = None) -> np.ndarray:
    found, (left, right) = check(posterior), panels(ax, 2, (4.6, 3.6))
    if posterior.schema.classes:
        _shares(left, found)
        _reliability(right, found)
    else:
        _histograms(left, found)
        _quantiles(right, found)
    columns.response(posterior.table).describe(left.xaxis)
    for panel in (left, right):
        panel.legend(**ABOVE)
    remark(left, {"censored rows are filled in": posterior.table.row_data.censored is not None})
    remark(right, {f"{len(found.y):,} rows": len(found.y) < posterior.rows})
    return np.array([left, right], object)


def _histograms(ax: Axes, found: Check) -> None:
    """The observed response over some replicated tables."""
    values, bins = np.unique(found.y), int(np.clip(np.sqrt(len(found.y)), 8, 30))
    # A bin is a whole number of a rounded response's steps, or bins would alternate in height.
    step = np.diff(values).min() if len(values) > 1 else 1.0
    width = step * max(np.ceil(np.ptp(values) / bins / step), 1)
    edges = values[0] - step / 2 + width * np.arange(-2, np.ptp(values) // width + 4)
    middles = (edges[1:] + edges[:-1]) / 2
    replicates = found.replicates[evenly(len(found.replicates), _LINES)]
    counts = [np.histogram(y, edges)[0] for y in replicates]
    ax.plot(middles, np.transpose(counts), color=_SIMULATED, lw=0.7)[0].set_label("Replicated")
    ax.plot(middles, np.histogram(found.y, edges)[0], color="0.1", lw=2, label="Observed")
    ax.set_ylabel("Rows")


def _quantiles(ax: Axes, found: Check) -> None:
    """The LOO-PIT values' distribution function, less the uniform one."""
    pit, rows = np.sort(found.pit), len(found.pit)
    reach = _KOLMOGOROV / np.sqrt(rows)
    ax.axhspan(-reach, reach, color=_SIMULATED, alpha=0.4, lw=0, label="Within chance")
    places = np.linspace(0, 1, 201)
    gaps = np.searchsorted(pit, places, "right") / rows - places
    ax.plot(places, gaps, color="0.1", label="Observed")
    ax.set(xlabel="Predicted quantile, with the row left out", ylabel="Excess of rows below it")
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.yaxis.set_major_formatter(PercentFormatter(1))


def _shares(ax: Axes, found: Check) -> None:
    """The two classes' shares, over 90% intervals of their replicates."""
    low, high = np.quantile(found.replicates.mean(axis=1), [0.05, 0.95])
    ax.vlines([0, 1], [1 - high, low], [1 - low, high], _SIMULATED, lw=14, label="Replicated")
    ax.plot([0, 1], [1 - found.y.mean(), found.y.mean()], "o", color="0.1", label="Observed")
    ax.set(xlim=(-0.6, 1.6), ylim=(0, 1), ylabel="Share of rows")


def _reliability(ax: Axes, found: Check) -> None:
    """Observed against predicted probability, in bins of at least 30 rows."""
    chance = np.where(found.y == 1, found.density, 1 - found.density).clip(0, 1)
    bins = np.array_split(np.argsort(chance), np.clip(len(chance) // 30, 1, 10))
    predicted, observed = ([values[rows].mean() for rows in bins] for values in (chance, found.y))
    sizes = np.array([*map(len, bins)])
    low, high = np.array(binom.interval(0.9, sizes, predicted)) / sizes
    ax.plot([0, 1], [0, 1], color=_SIMULATED, lw=0.7)
    ax.vlines(predicted, low, high, _SIMULATED, lw=5, label="Within chance")
    ax.plot(predicted, observed, "o", color="0.1", label="Observed")
    ax.set(xlabel="Predicted probability, with the row left out", ylabel="Share of rows")
