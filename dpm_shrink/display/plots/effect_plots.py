"""The expected response along single columns, and over pairs of them."""

from functools import partial
from itertools import chain, islice
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from dpm_shrink.display.numbers import POINTS
from dpm_shrink.results.posterior import Posterior
from dpm_shrink.results.predictive.extrapolation import REACH, response_range
from dpm_shrink.results.summaries.effects import effect, level_effects, residuals
from dpm_shrink.results.summaries.importance import ranked_columns, selected_pairs
from dpm_shrink.results.summaries.interventions import named_input

from .canvas import AS_TEXT, colour, label, legend, marker, panels, random_rows, remark
from .columns import Column

_COLUMNS, _PAIRS, _GROUPS, _POINTS = 6, 3, 6, 600  # the most that are drawn


def effects(
    posterior: Posterior, features: Any = None, ax: Any = None, by_level: bool = False
) -> Any:
    wanted = _wanted(posterior, features, isinstance(ax, Axes))
    if by_level:  # a pair stands for its two columns
        wanted = [(name,) for name in dict.fromkeys(chain(*wanted))]
    for names in wanted:  # so that a wrong name leaves no empty figure
        (level_effects if by_level else effect)(posterior, *names)
    axes = panels(ax, len(wanted), (3.9, 3.3), 2 if len(wanted) == 4 else 3)
    rows = random_rows(posterior.rows, _POINTS)
    left = None if posterior.schema.classes else residuals(posterior, rows)
    for panel, names in zip(axes, wanted, strict=True):
        if by_level:
            _chances(panel, posterior, names[0])
        elif len(names) == 1:
            _curves(panel, posterior, names[0], rows, left)
        else:
            _surface(panel, posterior, names, rows)
    if by_level or (posterior.groups > 1 and len(wanted[0]) == 1):
        legend(axes, ax)
    return axes[0] if len(axes) == 1 else np.array(axes, object)


def possible(posterior: Posterior, names: tuple[str, ...]) -> bool:
    """Whether these columns' terms can be made anew."""
    try:
        effect(posterior, *names)
    except ValueError:  # as where log(a - b) meets an `a` below another row's `b`
        return False
    return True


def usual(posterior: Posterior) -> list[tuple[str, ...]]:
    """The columns and pairs that matter most, of those that are possible."""
    able = partial(possible, posterior)
    known = {column.name for column in posterior.table.inputs}
    alone = filter(able, ((name,) for name in ranked_columns(posterior) if name in known))
    return [*islice(alone, _COLUMNS), *islice(filter(able, selected_pairs(posterior)), _PAIRS)]


def _wanted(posterior: Posterior, features: Any, single: bool) -> list[tuple[str, ...]]:
    if features is None:
        return usual(posterior)[: 1 if single else None] or [posterior.schema.inputs[:1]]
    items = [features] if isinstance(features, str) or not np.iterable(features) else features
    wanted = [tuple(map(str, i)) if isinstance(i, tuple | list) else (str(i),) for i in items]
    if not wanted or not all(1 <= len({*names}) == len(names) <= 2 for names in wanted):
        raise ValueError('features must list columns or pairs of them, as in ["a", ("a", "b")].')
    return wanted


def _curves(
    ax: Axes, posterior: Posterior, name: str, rows: np.ndarray, left: np.ndarray | None
) -> None:
    """The partial dependence overall and in each group, over the residuals `left` of `rows`."""
    (along,), draws = effect(posterior, name)
    column, places = Column(*named_input(posterior, name)), along.values
    median, low, high = np.quantile(draws, POINTS, axis=2)
    groups = min(posterior.groups, _GROUPS) if posterior.groups > 1 else 0
    discrete = along.levels is not None or len(places) <= 2
    step = 0.5 / (groups + 1) * (np.ptp(places) / 2 if along.levels is None else 1) * discrete
    offsets = step * (np.arange(groups + 1) - groups / 2)
    for line in range(groups + 1):
        # A group's regression says nothing about values that none of its rows have.
        values = column.values[posterior.typical_labels == line - 1] if line else column.values
        within = (places >= np.fmin.reduce(values)) & (places <= np.fmax.reduce(values))
        held = np.isin(places, values) if discrete else within
        shade, title = (colour(line - 1), f"Cluster {line - 1}") if line else ("0.1", "All rows")
        x, y = places[held] + offsets[line], median[held, line]
        if discrete:
            ax.vlines(x, low[held, line], high[held, line], color=shade)
            ax.plot(x, y, marker(line - 1) if line else "X", color=shade, label=title)
        else:
            ax.fill_between(x, low[held, line], high[held, line], color=shade, alpha=0.15, lw=0)
            ax.plot(x, y, "--" if groups and not line else "-", color=shade, label=title)

    rows, left = rows[seen := ~np.isnan(column.values[rows])], None if left is None else left[seen]
    x, labels = column.values[rows], posterior.labels[rows]
    shown = np.where(labels < groups, labels + 1, 0)
    across = x + offsets[shown] + step * np.random.default_rng(0).uniform(-0.3, 0.3, len(x))
    style: dict[str, Any] = {"c": [colour(k - 1) if k else (0.45, 0.45, 0.45, 1) for k in shown]}
    if left is None:
        ax.scatter(across, 0 * x + 0.02, marker="|", transform=ax.get_xaxis_transform(), **style)
    else:
        for cluster in np.unique(labels):
            inside = labels == cluster
            left[inside] += np.interp(x[inside], places, median[:, 1 + cluster])
        ax.scatter(across, left, s=6, alpha=0.45, linewidths=0, zorder=0, **style)
    column.describe(ax.xaxis)
    ax.set_ylabel(expected_label(posterior), **AS_TEXT)
    omissions = {
        f"{groups} of {posterior.groups} groups": posterior.groups > _GROUPS,
        "far values are cut": _cut_to_the_responses(ax, posterior),
    }
    remark(ax, omissions)


def _chances(ax: Axes, posterior: Posterior, name: str) -> None:
    """Each level's probability over all the rows, in shades that run from the first to the last."""
    along, by_level = level_effects(posterior, name)
    shades = colormaps["viridis"](np.linspace(0, 0.9, len(by_level)))
    for k, (level, draws) in enumerate(by_level.items()):
        median, low, high = np.quantile(draws[:, 0], POINTS, axis=1)
        title = " " + label(level).replace("$", r"\$")  # a legend hides _a, and typesets $a$
        if along.levels is not None or len(along.values) <= 2:
            gap = np.ptp(along.values) if along.levels is None else 1
            x = along.values + 0.4 * gap * ((k + 0.5) / len(by_level) - 0.5)
            ax.vlines(x, low, high, color=shades[k])
            ax.plot(x, median, "o", color=shades[k], label=title)
        else:
            ax.fill_between(along.values, low, high, color=shades[k], alpha=0.15, lw=0)
            ax.plot(along.values, median, color=shades[k], label=title)
    Column(*named_input(posterior, name)).describe(ax.xaxis)
    ax.set_ylabel(f"P({label(posterior.schema.target, 20)} = level)", **AS_TEXT)
    ax.set_ylim(bottom=0)


def _cut_to_the_responses(ax: Axes, posterior: Posterior) -> bool:
    """A stray row, or a curve through rows unlike any that were seen, must not flatten the rest."""
    low, high = response_range(posterior)
    reach, shown = REACH * (high - low), np.array(ax.get_ylim())
    far = shown != shown.clip(low - reach, high + reach)
    if cut := bool(reach and far.any()):
        margin = 0.05 * (high - low)
        ax.set_ylim(low - margin, high + margin)
    return cut


def _surface(ax: Axes, posterior: Posterior, names: tuple[str, ...], rows: np.ndarray) -> None:
    (first, second), draws = effect(posterior, *names)
    heights = np.median(draws[:, 0], axis=1).reshape(len(first.values), -1).T
    mesh = ax.pcolormesh(first.values, second.values, heights, shading="nearest", rasterized=True)
    ax.figure.colorbar(mesh, ax=ax).set_label(expected_label(posterior), **AS_TEXT)
    x, y = (Column(*named_input(posterior, name).take(rows)) for name in names)
    rng = np.random.default_rng(0)
    ax.scatter(x.jittered(rng), y.jittered(rng), s=5, c="w", edgecolors="0.1", linewidths=0.3)
    x.describe(ax.xaxis)
    y.describe(ax.yaxis)


def expected_label(posterior: Posterior) -> str:
    target, classes = posterior.table.outcome_name, posterior.schema.classes
    return f"P({label(target, 14)} = {label(classes[1], 12)})" if classes else label(target)
