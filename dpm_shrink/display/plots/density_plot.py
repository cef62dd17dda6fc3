"""The distribution of the response along one covariate."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from scipy.ndimage import gaussian_filter1d

from dpm_shrink.results.posterior import Posterior
from dpm_shrink.results.predictive.mixture import predictive
from dpm_shrink.tables.row_data import RowData
from dpm_shrink.tables.table import Table

from . import columns
from .canvas import ABOVE, AS_TEXT, Surface, label, panels, random_rows, remark
from .columns import Column

_PLACES, _BINS = 60, 160  # the picture's cells, across and up
_NEIGHBOURS, _DRAWS = 24, 250  # the rows that stand for a place, and the responses drawn for each
_MOST_POINTS = 3000


def density(posterior: Posterior, feature: str | None = None, ax: Surface = None) -> Axes:
    """At each place, a histogram of responses that are drawn for the nearest training rows."""
    total, classes, predict = posterior.rows, posterior.schema.classes, predictive(posterior)
    table = posterior.table.take(random_rows(total, _MOST_POINTS))
    covariates, response = columns.covariates(table), columns.response(table)
    if feature is None:
        (x,) = columns.telling(covariates, table.outcome[:, None], 1)
    else:
        x = columns.named(feature, covariates)
    places, edges = _places(x)
    rows, row_data = _rows_at(places, x, table)

    (ax,) = panels(ax, 1, (7.2, 4.4))
    means, up = predict.mean(rows, row_data).reshape(len(places), -1), table.outcome
    if classes:
        ax.set_ylabel(f"Probability that {label(response.name)} is {label(classes[1])}", **AS_TEXT)
        points: dict[str, Any] = {"marker": "|", "s": 60, "linewidths": 0.8, "alpha": 0.4}
    else:
        draws = predict.sample(rows, _DRAWS, 0, row_data)
        if posterior.problem.model.response.discrete:  # a whole number stands for a band
            draws += np.random.default_rng(0).uniform(-0.5, 0.5, draws.shape)
        _shade(ax, row_data.per_trial(draws).T.reshape(len(places), -1), means, edges, up)
        response.describe(ax.yaxis)
        points = {"s": 9 if len(up) < 1000 else 3, "linewidths": 0, "alpha": 0.6}
    across = x.jittered(np.random.default_rng(0))
    ax.scatter(across, up, color="0.1", label="Rows", rasterized=len(up) > 1000, **points)
    mean = means.mean(axis=1)
    ax.plot(places, mean, "D" if x.levels else "-", color="darkred", label="Predicted mean")
    x.describe(ax.xaxis)
    ax.legend(**ABOVE)
    omissions = {
        f"{len(up):,} of {total:,} rows": len(up) < total,
        f"{np.isnan(x.values).sum():,} missing": np.isnan(x.values).any(),
        "censored rows are at their bounds": table.row_data.censored is not None,
    }
    remark(ax, omissions)
    return ax


def _places(x: Column) -> tuple[np.ndarray, np.ndarray]:
    """Where to predict, and the edges of each place's strip."""
    if x.levels is not None:
        return np.arange(len(x.levels)), np.arange(len(x.levels) + 1) - 0.5
    low, high = np.fmin.reduce(x.values), np.fmax.reduce(x.values)
    margin = 0.02 * (high - low) if high > low else max(abs(low), 1) / 2
    edges = np.linspace(low - margin, high + margin, _PLACES + 1)
    return (edges[1:] + edges[:-1]) / 2, edges


def _rows_at(places: np.ndarray, x: Column, table: Table) -> tuple[np.ndarray, RowData]:
    """For each place in turn, equally many nearby rows, moved to it, as of new subjects."""
    present = np.random.default_rng(0).permutation(np.flatnonzero(~np.isnan(x.values)))
    if not len(present):
        raise ValueError(f"The covariate {x.name!r} has too few values to plot. Choose another.")
    count = _NEIGHBOURS * (1 if x.levels is None else 4)
    near = []
    for place in places:
        distance = abs(x.values[present] - place)
        nearest = np.sort(distance)[:count]
        # Where rows are sparse, a few near ones say more than many from far away.
        reach = min(nearest[-1], max(nearest[:4][-1], 0.04 * np.ptp(places)))
        within = distance <= (nearest[0] if x.levels else reach)
        near.append(np.resize(present[within], count))
    rows = np.concatenate(near)
    X = table.X[rows]
    variable = next(v for v in table.schema.variables if v.name == x.name)
    others = (v for v in table.schema.variables if v is not variable)
    # Moving x without the terms made from it, such as x², would give rows that cannot exist.
    if not any(set(variable.sources) & set(other.sources) for other in others):
        moved = np.repeat(places, count)[:, None]
        X[:, variable.columns] = moved == np.arange(1, len(x.levels)) if x.levels else moved
    return X, table.row_data.take(rows)._replace(subject=None)


def _shade(
    ax: Axes, draws: np.ndarray, means: np.ndarray, edges: np.ndarray, observed: np.ndarray
) -> None:
    """`draws` is (place, draw), and `means` (place, neighbour)."""
    low, high = observed.min(), observed.max()
    margin = 0.12 * (high - low) or 1.0
    heights = np.linspace(low - margin, high + margin, _BINS + 1)
    counts = np.array([np.histogram(column, heights)[0] for column in draws], float)
    # A few neighbours would each draw a streak, so smooth over their spread by Scott's rule.
    step = heights[1] - heights[0]
    widths = [np.hypot(1, (near / step).std() * len(np.unique(near)) ** -0.2) for near in means]
    smooth = [
        gaussian_filter1d(bins, min(w, _BINS)) for bins, w in zip(counts, widths, strict=True)
    ]
    values = np.array(smooth) / (draws.shape[1] * step)
    norm = PowerNorm(0.6, vmin=0)  # the root keeps a wide cluster visible beside a narrow one
    mesh = ax.pcolormesh(edges, heights, values.T, cmap="Blues", norm=norm, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label="Predictive density")
    ax.set_ylim(heights[0], heights[-1])
