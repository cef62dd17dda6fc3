"""Plots of the clusters: where they lie, how surely rows share one, and how many there are."""

from collections.abc import Iterable
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from dpm_shrink.results.partitions import point
from dpm_shrink.results.posterior import Posterior

from . import columns
from .canvas import Surface, colour, legend, marker, panels, random_rows, remark
from .columns import Column

MOST_POINTS, MOST_IN_LEGEND, MOST_IN_MATRIX = 5000, 12, 600  # rows, clusters and rows


def clusters(
    posterior: Posterior, features: Iterable[str] | str | None = None, ax: Any = None
) -> Any:
    total, rows = posterior.rows, random_rows(posterior.rows, MOST_POINTS)
    table, labels = posterior.table.take(rows), posterior.labels[rows]
    covariates, response = columns.covariates(table), columns.response(table)
    if features is None:
        outcome = labels[:, None] == np.unique(labels) if labels.any() else table.y[:, None]
        count = 2 if isinstance(ax, Axes) else 4
        chosen = columns.telling(covariates, outcome.astype(float), count)
    else:
        asked = [features] if isinstance(features, str) else features
        chosen = [columns.named(name, [*covariates, response]) for name in asked]
        if not chosen:
            raise ValueError("features is empty. Name at least one covariate, or pass None.")
    pairs = list(combinations(chosen, 2)) or [(chosen[0], response)]

    axes = panels(ax, len(pairs), (6.8, 4.4) if len(pairs) == 1 else (3.6, 3.1))
    for panel, (x, y) in zip(axes, pairs, strict=True):
        _scatter(panel, x, y, labels, posterior.sizes)
        missing, shown = np.isnan(x.values + y.values).sum(), f"{len(rows):,} of {total:,} rows"
        remark(
            panel, {shown: len(rows) < total, f"{missing:,} with missing cells not shown": missing}
        )
    legend(axes, ax, f"Cluster ({posterior.unit}s)")
    return axes[0] if len(axes) == 1 else np.array(axes)


def _scatter(ax: Axes, x: Column, y: Column, labels: np.ndarray, sizes: np.ndarray) -> None:
    rng = np.random.default_rng(0)
    points, many = np.array([x.jittered(rng), y.jittered(rng)]), len(labels) > 1000
    dots = partial(ax.scatter, s=7 if many else 20, linewidths=0, alpha=0.8, rasterized=many)
    for k, size in enumerate(sizes[:MOST_IN_LEGEND]):
        dots(*points[:, labels == k], color=colour(k), marker=marker(k), label=f"{k} ({size:,})")
    if len(smaller := sizes[MOST_IN_LEGEND:]):
        name = f"{len(smaller)} more ({smaller.sum():,})"
        dots(*points[:, labels >= MOST_IN_LEGEND], color="0.75", marker="X", zorder=0.5, label=name)
    x.describe(ax.xaxis)
    y.describe(ax.yaxis)


def coclustering(posterior: Posterior, ax: Surface = None) -> Axes:
    """Rows are sorted by cluster, and within it by how surely they belong."""
    rows = random_rows(posterior.rows, MOST_IN_MATRIX)
    labels = posterior.labels[rows]
    together = point.coclustering(posterior.partitions()[:, rows])
    loyalty = (together * (labels[:, None] == labels)).sum(axis=1)
    order = np.lexsort((-loyalty, labels))

    (ax,) = panels(ax, 1, (5.8, 4.8))
    image = ax.imshow(together[np.ix_(order, order)], cmap="Blues", vmin=0, vmax=1)
    ax.figure.colorbar(image, ax=ax, label="Probability of sharing a cluster", shrink=0.85)
    sizes = np.bincount(labels)
    centres = np.cumsum(sizes) - (sizes + 1) / 2
    labelled = np.flatnonzero(sizes >= 0.04 * len(rows))  # those with room for a number
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_ticks(centres[labelled], map(str, labelled), size="small")
        axis.set_label_text("Rows, by cluster")
    ax.spines[:].set_visible(True)
    ax.grid(False)
    remark(ax, {f"{len(rows):,} of {posterior.rows:,} rows": len(rows) < posterior.rows})
    return ax


def n_clusters(posterior: Posterior, ax: Surface = None) -> Axes:
    """The share of the draws with each number of clusters, stacked by chain if those are few."""
    counts, estimate = posterior.cluster_counts, len(posterior.sizes)
    counts = counts if len(counts) <= 8 else counts.reshape(1, -1)
    edges = np.arange(min(counts.min(), estimate) - 1.5, max(counts.max(), estimate) + 2)
    names = [f"Chain {chain}" for chain in range(len(counts))] if len(counts) > 1 else None
    greys = [str(shade) for shade in np.linspace(0.3, 0.85, len(counts))]

    (ax,) = panels(ax, 1, (5.8, 3.2))
    ax.hist([*counts], [*edges], density=True, stacked=True, rwidth=0.8, color=greys, label=names)
    ax.axvline(estimate, color="k", linestyle="--", label=f"Estimate: {estimate}")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlim=(max(edges[0], 0.4), edges[-1]), xlabel="Number of clusters")
    ax.set_ylabel("Posterior probability")
    legend([ax])
    return ax
