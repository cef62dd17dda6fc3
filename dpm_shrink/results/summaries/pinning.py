"""Slopes whose certainty is borrowed from another group with next to no noise.

Groups share the scales of their slopes' prior, or their noise. A pile of equal responses, or rows
that follow a formula exactly, drive what is shared towards 0, and the posterior then holds the
other groups' slopes far more tightly than their own rows could.
"""

import numpy as np
import pandas as pd

from dpm_shrink.problem.resolution import left_by_a_line
from dpm_shrink.results.posterior import Posterior, remembered
from dpm_shrink.support.messages import count

QUIETER = 8.0  # times less noise than another group's
TIGHTER = 4.0  # times narrower than a group's own rows allow
LEAST_QUIET_SHARE = 0.2  # of the rows, for a noise that all groups share to be pulled down
_ROWS = 2000


@remembered
def quiet_groups(posterior: Posterior) -> np.ndarray:
    """(group,) those with next to no noise, where the model lets that bear on the others."""
    model, sigma, groups = posterior.problem.model, posterior.sigma(), posterior.groups
    none = np.zeros(groups, bool)
    if sigma is None or groups < 2:
        return none
    if sigma.ndim == 2:
        quiet = np.array([_own_noise(posterior, k) for k in range(groups)]) < np.median(sigma) / 4
        enough = posterior.row_counts[:groups] @ quiet >= LEAST_QUIET_SHARE * posterior.rows
        return quiet & enough
    prior = model.coefficients
    if posterior.problem.settings.row.smooth:  # whose groups share no scale of their slopes
        return none
    if not model.has_slopes and (prior.owner == "local" or prior.scaled_by_noise):
        return none
    own = np.median(sigma, axis=(0, 1))[:groups]
    return QUIETER * own < own.max()


def pinned(posterior: Posterior, slopes: pd.DataFrame) -> np.ndarray:
    """(cluster, p) of the `slopes`, with their 90% intervals, those that are not to be stated.

    In a group that is held too tightly, only a slope that broke free and was selected is. So too
    beside a pile, whose slopes of 0 are no evidence at all: rounding only loosens its hold.
    """
    shape, quiet = (len(posterior.sizes), -1), quiet_groups(posterior)
    widths = (slopes["upper"] - slopes["lower"]).to_numpy().reshape(shape)
    selected, found = slopes["selected"].to_numpy().reshape(shape), np.zeros(widths.shape, bool)
    if not quiet.any() or (sigma := posterior.sigma()) is None:
        return found
    noise = np.broadcast_to(np.median(sigma, axis=(0, 1)), len(found))
    piled = _pile(posterior) is not None
    for group in np.flatnonzero(~quiet).tolist():
        information = _information(posterior, group)
        tight = TIGHTER * widths[group] * information**0.5 < 3.29 * noise[group]
        tight &= information > 0
        if sigma.ndim == 2:
            may_be_slices = np.count_nonzero(~quiet) > 1  # of the response, within that noise
            found[group] = ~selected[group] | may_be_slices
        elif (piled or tight.any()) and noise[group] > QUIETER * noise[: len(quiet)].min():
            found[group] = tight | ~selected[group]
    return found


def _pile(posterior: Posterior) -> tuple[float, int] | None:
    """The response that most rows of some quiet group share, and the quiet rows that have it."""
    y, quiet = posterior.table.y, np.flatnonzero(quiet_groups(posterior))
    for group in quiet:
        values, times = np.unique(y[posterior.typical_labels == group], return_counts=True)
        if 2 * times.max() > times.sum():
            value = float(values[times.argmax()])
            return value, int(np.count_nonzero(y[np.isin(posterior.labels, quiet)] == value))
    return None


def _information(posterior: Posterior, group: int) -> np.ndarray:
    """(p,) the most that its rows tell of each slope, at unit noise."""
    scaling, rows = posterior.problem.scaling, posterior.rows_of(group, _ROWS)
    variances = scaling.design(posterior.table.X[rows])[:, 1:].var(axis=0)
    units = np.where(variances > 1e-20, scaling.x_scale, 0.0)
    with np.errstate(over="ignore"):
        return posterior.row_counts[group] * variances * units**2


def _own_noise(posterior: Posterior, group: int) -> float:
    """At most, in the user's units."""
    scaling, rows = posterior.problem.scaling, posterior.rows_of(group, _ROWS)
    y, design = scaling.response(posterior.table.y[rows]), scaling.design(posterior.table.X[rows])
    return scaling.y_scale * float(min(y.var(ddof=1), left_by_a_line(y, design))) ** 0.5


def explanation(posterior: Posterior, withheld: np.ndarray) -> str | None:
    if not withheld.any():
        return None
    quiet, held = np.flatnonzero(quiet_groups(posterior)), np.flatnonzero(withheld.any(axis=1))
    cause = f"The rows of {_named(quiet)} have far less noise than the others"
    remedy = "fit the other rows alone"
    if pile := _pile(posterior):
        value, rows = pile
        remedy = f"pass point_mass={value!r}, or {remedy}"
        cause = f"In {_named(quiet)}, {rows:,} rows have the response {value:g} exactly"
        cause += ", and so no noise"
    effect = "The groups share how far slopes are shrunk, so the others' get false certainty"
    if posterior.problem.model.response.noise.owner == "shared":
        effect = "The groups share one noise, so the others' is too small, and may cut them up"
    return (
        f"{cause}. {effect}. This fit therefore withholds {count(int(withheld.sum()), 'slope')} of "
        f"{_named(held)}, as NaN. To estimate the slopes, {remedy}."
    )


def _named(clusters: np.ndarray) -> str:
    return f"cluster{'s' * (len(clusters) > 1)} {', '.join(map(str, clusters))}"
