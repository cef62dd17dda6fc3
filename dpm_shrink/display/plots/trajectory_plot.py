"""Each subject's path along a column, under its group's curve."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from dpm_shrink.display.numbers import POINTS
from dpm_shrink.results.posterior import Posterior
from dpm_shrink.results.predictive.mixture import predictive
from dpm_shrink.results.summaries.effects import effect
from dpm_shrink.results.summaries.interventions import named_input
from dpm_shrink.results.summaries.subjects import members_of, time_column
from dpm_shrink.support.messages import count, quote

from .canvas import AS_TEXT, Surface, colour, legend, panels, random_rows, remark
from .columns import Column
from .effect_plots import expected_label

_SUBJECTS, _GROUPS = 400, 8
_STRAY = 0.6, 0.6, 0.6, 1.0


def trajectories(posterior: Posterior, column: object = None, ax: Surface = None) -> Axes:
    members, along = members_of(posterior), _along(posterior, column)
    (places,), draws = effect(posterior, along.name)
    median, low, high = np.quantile(draws[:, 1:], POINTS, axis=2)
    shown, groups = random_rows(len(members), _SUBJECTS), min(max(posterior.groups, 1), _GROUPS)
    (ax,) = panels(ax, 1, (7.2, 4.4))
    _paths(ax, posterior, along, shown, groups)
    for group in range(groups):
        seen = along.values[posterior.typical_labels == group]
        held = (places.values >= np.fmin.reduce(seen)) & (places.values <= np.fmax.reduce(seen))
        x, title = places.values[held], "All" if groups == 1 else f"Cluster {group}"
        title += f" ({count(int(posterior.sizes[group]), 'subject')})"
        ax.fill_between(
            x, low[held, group], high[held, group], color=colour(group), alpha=0.3, lw=0
        )
        ax.plot(x, median[held, group], color="w", lw=4.5)
        ax.plot(x, median[held, group], color=colour(group), lw=2.5, label=title)
    along.describe(ax.xaxis)
    ax.set_ylabel(expected_label(posterior), **AS_TEXT)
    legend([ax])
    omissions = {
        f"{len(shown):,} of {len(members):,} subjects": len(shown) < len(members),
        "smaller clusters in grey": len(posterior.sizes) > groups,
    }
    remark(ax, omissions)
    return ax


def _along(posterior: Posterior, column: object) -> Column:
    if column is None and (column := time_column(posterior)) is None:
        raise ValueError("No numeric covariate varies within subjects. Name a column to plot.")
    along = Column(*named_input(posterior, column))
    if not members_of(posterior).varies(along.values[:, None])[0]:
        raise ValueError(
            f"{quote(along.name)} has one value for each subject, so no path runs along it. Name a "
            "column that varies within subjects, or use plot_effects."
        )
    return along


def _paths(ax: Axes, posterior: Posterior, along: Column, shown: np.ndarray, groups: int) -> None:
    """Zeros and ones would only zigzag, so a binary response has its fitted probabilities."""
    of_row = members_of(posterior).of_row
    rows = np.flatnonzero(np.isin(of_row, shown) & ~np.isnan(along.values))
    rows = rows[np.lexsort((along.values[rows], of_row[rows]))]
    table = posterior.table.take(rows)
    y = table.outcome
    if table.schema.classes:
        y = predictive(posterior).mean(table.X, table.row_data)
    starts = np.flatnonzero(np.diff(of_row[rows], prepend=-1))
    paths = np.split(np.column_stack([along.values[rows], y]), starts[1:])
    shades = np.array([colour(k) if k < groups else _STRAY for k in posterior.labels[rows[starts]]])
    alpha = float(np.clip(4 / len(paths) ** 0.5, 0.2, 0.6))
    ax.add_collection(LineCollection(paths, colors=shades, linewidths=0.7, alpha=alpha, zorder=0))
    if (lone := np.array([len(path) == 1 for path in paths])).any():
        x = along.values[rows[starts[lone]]]
        ax.scatter(x, y[starts[lone]], s=5, c=shades[lone], alpha=alpha, linewidths=0, zorder=0)
    ax.autoscale_view()
