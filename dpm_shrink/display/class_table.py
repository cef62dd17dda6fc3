"""The class table, with a column for each class: as text, as HTML and for a spreadsheet."""

from typing import Any

import numpy as np
import pandas as pd

from dpm_shrink.results.posterior import Posterior
from dpm_shrink.results.summaries.class_table import ASSIGNED, SHARE, SLOPE, class_table
from dpm_shrink.results.z_scores import CLEAR
from dpm_shrink.support.text import printable

from . import scales
from .markup import Html, join, table, tag
from .numbers import plain

_SLOPES, _WIDTH = 12, 100


def applies(posterior: Posterior) -> bool:
    return posterior.has_classes and posterior.problem.groups != 1


def legend(posterior: Posterior) -> str:
    scale = f", in {own}" if (own := scales.scale(posterior)) else ""
    return (
        f"Estimates are posterior medians with 90% intervals{scale}. A slope is clear (*) if its "
        f"{CLEAR:.0%} interval leaves out 0. The share is the model's weight. Each "
        f"{posterior.unit} is assigned to its likeliest cluster, which favours a large one where "
        "they overlap."
    )


def as_text(posterior: Posterior) -> list[str]:
    """Classes that do not fit in a line's width go on in another panel."""
    names, *columns = (
        [f"{cell:<{max(map(len, own))}}" for cell in own]
        for own in zip(*([*map(printable, row)] for row in _cells(posterior)), strict=True)
    )
    across = max((_WIDTH - len(names[0])) // (2 + max(len(own[0]) for own in columns)), 1)
    lines: list[str] = []
    for first in range(0, len(columns), across):
        rows = zip(names, *columns[first : first + across], strict=True)
        lines += ["", *("  ".join(row).rstrip() for row in rows)]
    return [*lines, *_left_out(posterior)]


def as_html(posterior: Posterior) -> Html:
    header, *rows = _cells(posterior)
    said = " ".join([legend(posterior), *_left_out(posterior)])
    return join([table(header, rows, class_="plain"), tag("p", said)])


def as_frame(posterior: Posterior) -> pd.DataFrame:
    """With every slope, and three columns for each class."""
    found = class_table(posterior)
    columns = {"quantity": found["name"][found["cluster"] == 0].to_numpy()}
    for cluster, own in found.groupby("cluster"):
        for band, suffix in (("median", ""), ("lower", "_lower"), ("upper", "_upper")):
            columns[f"cluster_{cluster}{suffix}"] = own[band].to_numpy()
    return pd.DataFrame(columns)


def _shown(posterior: Posterior) -> pd.DataFrame:
    """Of many slopes, only the clearest."""
    found = class_table(posterior)
    slopes = found[found["kind"] == SLOPE]
    if len(posterior.schema.regressors) > _SLOPES:
        slopes = slopes[slopes["clear"]]
    blur = (slopes["upper"] - slopes["lower"]) / slopes["median"].abs()
    names = slopes["name"].iloc[np.argsort(blur.to_numpy())].unique()[:_SLOPES]
    return found[(found["kind"] != SLOPE) | found["name"].isin(names)]


def _left_out(posterior: Posterior) -> list[str]:
    shown = np.count_nonzero(_shown(posterior)["kind"] == SLOPE) // len(posterior.sizes)
    rest = len(posterior.schema.regressors) - shown
    return [f"And {rest:,} more slopes: see fit.coefficients()."] * bool(rest)


def _cells(posterior: Posterior) -> list[list[str]]:
    rows = [["", *(f"Cluster {k}" for k in range(len(posterior.sizes)))]]
    for (_, name), own in _shown(posterior).groupby(["kind", "name"], sort=False):
        rows.append([str(name), *(_cell(row, posterior.units) for row in own.itertuples())])
    return rows


def _cell(row: Any, units: int) -> str:
    if row.kind == ASSIGNED:
        return f"{row.median:,.0f} ({row.median / units:.0%})"
    if row.kind == SHARE:
        return f"{row.median:.0%} [{row.lower:.0%}, {row.upper:.0%}]"
    if np.isnan(row.median):
        return "withheld"
    return f"{plain(row.median)} [{plain(row.lower)}, {plain(row.upper)}]" + " *" * row.clear
