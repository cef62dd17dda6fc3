"""The table that a paper prints: each class's share, level, slopes and noise."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from dpm_shrink.results.posterior import Posterior, remembered

from . import trend
from .levels import level
from .selection import clear_slopes
from .shares import share_draws

SHARE, ASSIGNED, SLOPE = "share", "assigned", "slope"


@remembered
def class_table(posterior: Posterior) -> pd.DataFrame:
    """kind, name, cluster, median, lower, upper and clear, with 90% intervals."""
    clusters = range(len(posterior.sizes))
    rows = [
        (kind, name, k, *np.quantile(draws, [0.5, 0.05, 0.95]), False)
        for k in clusters
        for kind, name, draws in _quantities(posterior, k)
    ]
    slopes = clear_slopes(posterior).query("feature in @posterior.schema.regressors")
    columns = "feature", "cluster", "median", "lower", "upper", "selected"
    rows += [(SLOPE, *row) for row in slopes[list(columns)].itertuples(index=False)]
    found = pd.DataFrame(rows, columns=["kind", "name", *columns[1:-1], "clear"])
    found.loc[found["kind"] == ASSIGNED, ["lower", "upper"]] = np.nan
    last = found["kind"] == "noise"
    order = np.lexsort((found.groupby(["kind", "name"], sort=False).ngroup(), last))
    return found.iloc[order].reset_index(drop=True)


def _quantities(posterior: Posterior, cluster: int) -> Iterator[tuple[str, str, np.ndarray]]:
    """Each line's kind and name, and this cluster's draws, for all but the slopes."""
    problem, unit = posterior.problem, posterior.unit
    yield SHARE, "Share of the population", share_draws(posterior)[:, cluster]
    yield ASSIGNED, f"{unit.capitalize()}s assigned", posterior.sizes[cluster]
    yield "level", "At a typical row", problem.scaling.linear(level(posterior, cluster))
    yield "level", "Intercept", trend.in_units(posterior, cluster)[..., 0]
    if (sigma := posterior.sigma()) is not None:
        name = "Noise sd" if problem.model.response.is_normal else "Noise scale"
        yield "noise", name, sigma[..., cluster] if sigma.ndim == 3 else sigma
    if "dispersion" in problem.model.response.shapes:
        sizes = posterior.shape_of("dispersion")
        yield "noise", "Dispersion", sizes[..., cluster] if sizes.ndim == 3 else sizes
