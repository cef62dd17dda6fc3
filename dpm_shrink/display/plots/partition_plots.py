"""Plots of the clusters: where they lie, how surely rows share one, and how many there are."""

from collections.abc import Iterable
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from dpm_shrink.results.partitions import point
from dpm_shrink.results.posterior import Posterior

from . import columns
from .canvas import Surface, colour, marker, panels, random_rows, remark
from .columns import Column

MOST_POINTS = 5000
MOST_IN_LEGEND = 12
MOST_IN_MATRIX = 600


def clusters(
    posterior: Posterior, features: Iterable[str] | str | None = None, ax: Any = None
) -> Any:
    total = posterior.rows
    rows = random_rows(total, MOST_POINTS)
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
    sizes = posterior.sizes
    for panel, (x, y) in zip(axes, pairs, strict=True):
        _scatter(panel, x, y, labels, sizes)
        left_out = [f"{len(rows):,} of {total:,} rows"] if len(rows) < total else []
        if missing := np.isnan(x.values + y.values).sum():
            left_out.append(f"{missing:,} with missing cells not shown")
        remark(panel, left_out)
    style: dict[str, Any] = {
        "title": f"Cluster ({posterior.unit}s)",
        "fontsize": "small",
        "frameon": False,
    }
    entries = axes[0].get_legend_handles_labels()
    if len(axes) > 1 and axes[0].figure.get_layout_engine() and not isinstance(ax, Iterable):
        axes[0].figure.legend(*entries, loc="outside right upper", **style)
    else:
        axes[-1].legend(*entries, loc="upper left", bbox_to_anchor=(1, 1), **style)
    return axes[0] if len(axes) == 1 else np.array(axes)


def _scatter(ax: Axes, x: Column, y: Column, labels: np.ndarray, sizes: np.ndarray) -> None:
    rng = np.random.default_rng(0)
    across, up = x.jittered(rng), y.jittered(rng)
    many = len(labels) > 1000
    style: dict[str, Any] = {"s": 7 if many else 20, "linewidths": 0, "rasterized": many}
    for k, size in enumerate(sizes[:MOST_IN_LEGEND]):
        own, name = labels == k, f"{k} ({size:,})"
        ax.scatter(
            across[own], up[own], color=colour(k), marker=marker(k), alpha=0.8, label=name, **style
        )
    if len(smaller := sizes[MOST_IN_LEGEND:]):
        own, name = labels >= MOST_IN_LEGEND, f"{len(smaller)} more ({smaller.sum():,})"
        ax.scatter(across[own], up[own], color="0.75", marker="X", zorder=0.5, label=name, **style)
    x.describe(ax.xaxis)
    y.describe(ax.yaxis)


def coclustering(posterior: Posterior, ax: Surface = None) -> Axes:
    total = posterior.rows
    rows = random_rows(total, MOST_IN_MATRIX)
    labels = posterior.labels[rows]
    together = point.coclustering(posterior.partitions()[:, rows])
    loyalty = (together * (labels[:, None] == labels)).sum(axis=1)
    order = np.lexsort((-loyalty, labels))

    (ax,) = panels(ax, 1, (5.8, 4.8))
    edge = len(rows)
    image = ax.imshow(
        together[np.ix_(order, order)], cmap="Blues", vmin=0, vmax=1, extent=(0, edge, edge, 0)
    )
    ax.figure.colorbar(image, ax=ax, label="Probability of sharing a cluster", shrink=0.85)
    sizes = np.bincount(labels)
    centres = np.cumsum(sizes) - sizes / 2
    labelled = [int(labels.min())]
    for k in np.flatnonzero(sizes):
        if centres[k] - centres[labelled[-1]] > 0.05 * edge:
            labelled.append(int(k))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_ticks(centres[labelled], map(str, labelled), size="small")
        axis.set_label_text("Rows, by cluster")
    ax.spines[:].set_visible(True)
    ax.grid(False)
    remark(ax, [f"{edge:,} of {total:,} rows"] if edge < total else [])
    return ax


def n_clusters(posterior: Posterior, ax: Surface = None) -> Axes:
    counts = [draws.every.per_draw["count"].astype(int) for draws in posterior.draws]
    pooled, estimate = np.concatenate(counts), len(posterior.sizes)
    numbers = np.arange(pooled.min(), pooled.max() + 1)

    (ax,) = panels(ax, 1, (5.8, 3.2))
    bottom = np.zeros(len(numbers))
    stacked = counts if 1 < len(counts) <= 8 else [pooled]
    for chain, own in enumerate(stacked):
        share = np.bincount(own - numbers[0], minlength=len(numbers)) / len(pooled)
        name = f"Chain {chain}" if len(stacked) > 1 else None
        shade = str(0.3 + 0.55 * chain / max(len(stacked) - 1, 1))
        ax.bar(numbers, share, bottom=bottom, color=shade, label=name)
        bottom = bottom + share
    ax.axvline(estimate, color="k", linestyle="--", label=f"Estimate: {estimate}")
    ax.set_xlim(max(min(numbers[0], estimate) - 1.6, 0.4), max(numbers[-1], estimate) + 1.6)
    ax.set_ylim(0, 1.05 * bottom.max())
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="Number of clusters", ylabel="Posterior probability")
    ax.legend(fontsize="small", frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax
