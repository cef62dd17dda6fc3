"""Coefficients by cluster: a line for each covariate and a lane for each cluster."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from dpm_shrink.display import scales
from dpm_shrink.display.shortlists import further_sets
from dpm_shrink.results.posterior import Posterior
from dpm_shrink.results.summaries import selection
from dpm_shrink.support.checks import one_of
from dpm_shrink.tables.schema import Schema
from dpm_shrink.tables.table import Table

from .canvas import AS_TEXT, Surface, colour, label, panels, random_rows

MOST_CLUSTERS, MOST_FEATURES = 12, 120  # that a page can hold
_HALF_LANE = 0.44  # the rest of its half is a margin


def coefficients(
    posterior: Posterior,
    threshold: float | None = selection.THRESHOLD,
    clusters: Iterable[int] | int | None = None,
    features: Iterable[str] | str | None = None,
    per_sd: bool = True,
    gates: bool = False,
    ax: Surface = None,
) -> Axes:
    """Without a `threshold`, it fills the markers of the slopes that the summary calls clear.

    The lanes lie on one axes, each centred on a whole number, and share one scale.
    """
    if threshold is None:
        frame, word = selection.clear_slopes(posterior, gates=gates), "clear"
    else:
        frame, word = selection.slopes(posterior, threshold, gates=gates), "selected"
    sizes, schema = posterior.sizes, posterior.schema
    lanes = _clusters(clusters, sorted(frame["cluster"].unique()))
    frame = frame[frame["cluster"].isin(lanes)]
    sets = further_sets(posterior)[: 0 if gates else None]
    names = _features(features, schema, frame, set(sets["feature"]))
    frame = frame[frame["feature"].isin(names)]
    units = frame["feature"].map(_units(posterior.table)).to_numpy(float) if per_sd else 1.0
    median, lower, upper = frame[["median", "lower", "upper"]].to_numpy().T * units
    selected = frame["selected"].to_numpy(bool)
    lane = pd.Index(lanes).get_indexer(frame["cluster"])
    line = pd.Index(names).get_indexer(frame["feature"])

    # A tiny cluster's intervals are as wide as the prior, and must not flatten the others.
    reach = np.maximum(abs(lower), abs(upper))
    limit = 1.1 * np.fmax(np.fmax.reduce(abs(median)), np.median(np.nan_to_num(reach))) or 1.0
    limit = max(limit, min(2 * limit, 1.03 * reach[selected].max(initial=0)))

    def place(values: np.ndarray) -> np.ndarray:
        return lane + _HALF_LANE * np.clip(values / limit, -1, 1)

    width = max(4.5, 0.95 * len(lanes), min(2.2 * len(lanes), 8))
    width += 0.4 + 0.075 * max(len(label(name)) for name in names)
    (ax,) = panels(ax, 1, (width, 1.5 + max(len(names), 3) * (0.15 if len(names) > 40 else 0.24)))
    colours = np.array([colour(lanes[k]) for k in lane])
    faded = np.column_stack([colours[:, :3], np.where(selected, 1, 0.35)])
    ax.hlines(line, place(lower), place(upper), colors=faded.tolist(), linewidth=1.1)
    x, rest, dots = place(median), ~selected, partial(ax.scatter, linewidths=0.7, zorder=3)
    dots(x[rest], line[rest], 14, "white", edgecolors=colours[rest], label=f"not {word}")
    dots(x[selected], line[selected], 40, colours[selected], label=word)
    _draw_lines(ax, names, set(line[selected]))
    _draw_lanes(ax, lanes, sizes, limit)
    for row in (shown := sets.query("cluster in @lanes and feature in @names")).itertuples():
        spot = lanes.index(row.cluster) - np.copysign(0.25, row.median), names.index(row.feature)
        ax.text(*spot, f"#{row.set}: {row.inclusion:.0%}", ha="center", va="center", size="x-small")

    what = label(schema.classes[1] if schema.classes else schema.target)
    what = f"{scale} of {what}" if (scale := scales.scale(posterior)) else what
    caption = f"Change in {'log odds of membership' if gates else what} per "
    caption += "standard deviation" if per_sd else "unit"
    caption += f"\nMedians and 90% intervals, filled if {word}"
    caption += "\n# marks a set of the shortlist, and a member's share" * (len(shown) > 0)
    omissions = {
        f"{len(lanes)} of {len(sizes)} clusters": len(lanes) < len(sizes),
        f"{len(names)} of {len(schema.features):,} covariates": len(names) < len(schema.features),
        "long intervals are cut": (reach > limit).any(),
    }
    caption += "\n" + "; ".join(text for text, applies in omissions.items() if applies)
    ax.set_xlabel(caption.strip(), size="small", **AS_TEXT)
    return ax


def _draw_lines(ax: Axes, names: list[str], selected: set[int]) -> None:
    ax.set_yticks(range(len(names)), map(label, names), size="small", **AS_TEXT)
    for line, text in enumerate(ax.get_yticklabels()):
        text.set_fontweight("bold" if line in selected else "normal")
        if line % 2:
            ax.axhspan(line - 0.5, line + 0.5, color="0.5", alpha=0.07, linewidth=0, zorder=0)
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.grid(False)


def _draw_lanes(ax: Axes, lanes: list[int], sizes: np.ndarray, limit: float) -> None:
    # A round number within two thirds of the lane keeps clear of the next lane's labels.
    rounds = 10 ** np.floor(np.log10(0.66 * limit)) * np.array([0.5, 1, 1.5, 2, 3, 4, 5, 6, 8])
    ticks, centres = rounds[rounds <= 0.66 * limit][-1] * np.arange(-1, 2), np.arange(len(lanes))
    texts = [f"{tick:g}".replace("-", "−") for tick in ticks] * len(lanes)
    places = (centres[:, None] + _HALF_LANE * ticks / limit).ravel()
    is_crowded = len(lanes) > 4 and len(texts[0]) > 2
    ax.set_xticks(places, texts, size="x-small", rotation=90 if is_crowded else 0)
    ax.set_xlim(-0.5, len(lanes) - 0.5)
    for centre in range(len(lanes)):
        ax.axvline(centre, color="0.6", linewidth=0.5, zorder=1)
        ax.axvline(centre + 0.5, color="0.2", linewidth=0.8, zorder=1)
    heads = ax.secondary_xaxis("top")
    heads.set_xticks(centres, [f"Cluster {k}\nn = {sizes[k]:,}" for k in lanes], size="small")
    heads.tick_params(length=0)


def _clusters(wanted: Any, present: list[int]) -> list[int]:
    if wanted is None:
        return present[:MOST_CLUSTERS]
    chosen = list(dict.fromkeys(wanted if isinstance(wanted, Iterable) else [wanted]))
    if not chosen or any(cluster not in present for cluster in chosen):
        raise ValueError(f"clusters must list numbers from 0 to {present[-1]}, not {wanted!r}.")
    return [int(cluster) for cluster in chosen]


def _features(wanted: Any, schema: Schema, frame: pd.DataFrame, members: set[str]) -> list[str]:
    present = list(frame["feature"].unique())
    if wanted is None:
        strongest = set(frame.groupby("feature")["sn_prob"].min().nsmallest(MOST_FEATURES).index)
        return [name for name in present if name in strongest or name in members]
    # A categorical covariate's name stands for all its dummies.
    meanings = {
        variable.name: [schema.features[j] for j in variable.columns]
        for variable in schema.variables
        if schema.features[variable.columns[0]] in present
    } | {name: [name] for name in present}
    asked = [wanted] if isinstance(wanted, str) else list(wanted)
    if not asked:
        raise ValueError("features is empty. Name at least one covariate, or pass None.")
    found = (meanings[one_of("feature", str(name), meanings)] for name in asked)
    return list(dict.fromkeys(name for names in found for name in names))


def _units(table: Table) -> dict[str, float]:
    """Each numeric feature's standard deviation, and 1 for a dummy."""
    X = pd.DataFrame(table.X[random_rows(len(table.y), 50_000)], columns=table.schema.features)
    largest = X.abs().max()  # kept out of the squares, which might overflow
    sds = ((X / largest).std(ddof=0) * largest).fillna(0)
    sds.iloc[[j for v in table.schema.variables if v.levels for j in v.columns]] = 1.0
    return sds.to_dict()
