"""The class table, with a column for each class: as a section, and for a spreadsheet."""

from typing import Any

import numpy as np
import pandas as pd

from dpm_shrink.results.posterior import Posterior
from dpm_shrink.results.summaries.class_table import ASSIGNED, SHARE, SLOPE, class_table
from dpm_shrink.results.z_scores import CLEAR

from . import scales
from .layout import Section
from .numbers import interval

_SLOPES = 12  # of more, only the clearest are shown


def legend(posterior: Posterior) -> str:
    scale = f", in {name}" if (name := scales.scale(posterior)) else ""
    return (
        f"Estimates are posterior medians with 90% intervals{scale}. An effect is called clear if "
        f"its {CLEAR:.0%} interval leaves out 0."
    )


def side_by_side(posterior: Posterior) -> Section:
    found, regressors = class_table(posterior), posterior.schema.regressors
    slopes = found[(found["kind"] == SLOPE) & (found["clear"] | (len(regressors) <= _SLOPES))]
    blur = (slopes["upper"] - slopes["lower"]) / slopes["median"].abs()
    names = slopes["name"].iloc[np.argsort(blur.to_numpy())].unique()[:_SLOPES]
    shown = found[(found["kind"] != SLOPE) | found["name"].isin(names)]
    rows = [
        [str(name), *(_cell(cell, posterior.units) for cell in line.itertuples())]
        for (_, name), line in shown.groupby(["kind", "name"], sort=False)
    ]
    said = [
        legend(posterior),
        f"A star marks a clear slope. The share is the model's weight. Each {posterior.unit} is "
        "assigned to its likeliest cluster, which favours a large one where they overlap.",
    ]
    if rest := len(regressors) - len(names):
        said.append(f"And {rest:,} more slopes: see fit.coefficients().")
    return Section(said, rows, ["", *(f"Cluster {k}" for k in range(len(posterior.sizes)))])


def _cell(row: Any, units: int) -> str:
    if row.kind == ASSIGNED:
        return f"{row.median:,.0f} ({row.median / units:.0%})"
    if row.kind == SHARE:
        return f"{row.median:.0%} [{row.lower:.0%}, {row.upper:.0%}]"
    return interval(row.median, row.lower, row.upper) + (" *" if row.clear else "")


def as_frame(posterior: Posterior) -> pd.DataFrame:
    """With every slope, and three columns for each class."""
    found = class_table(posterior)
    columns = {"quantity": found["name"][found["cluster"] == 0].to_numpy()}
    for cluster, rows in found.groupby("cluster"):
        for band, suffix in (("median", ""), ("lower", "_lower"), ("upper", "_upper")):
            columns[f"cluster_{cluster}{suffix}"] = rows[band].to_numpy()
    return pd.DataFrame(columns)
