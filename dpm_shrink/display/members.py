"""Who is in each group, in words."""

from typing import Any

import numpy as np
import pandas as pd

from dpm_shrink.results.posterior import Posterior
from dpm_shrink.results.summaries import selection
from dpm_shrink.results.summaries.importance import ranked_columns
from dpm_shrink.results.summaries.profiles import profiles, unit_worth
from dpm_shrink.support.text import joined

from .numbers import MOST_NAMES, plain

_GROUPS, _TRAITS = 6, 3  # the most that are described, and the most that is said of each
_ROUNDING = 1e-12  # a mean that is so much smaller than the one beside it is 0 but for rounding


def on_members(posterior: Posterior) -> list[str]:
    """A sentence for each of the largest groups, if there are several."""
    if posterior.groups < 2:
        return []
    table, said = profiles(posterior), []
    distinct = table[table["selected"] & (table["role"] == "covariate")]
    for cluster in range(min(posterior.groups, _GROUPS)):
        *_, outcome = table.query("cluster == @cluster and role == 'response'").itertuples()
        what = f"a mean {posterior.table.outcome_name} of"
        if posterior.schema.classes:
            what = f"{outcome.column} {outcome.level} in"
        line = f"Cluster {cluster}{_share(posterior, cluster)} has {what} "
        line += "{} ({} overall)".format(*_means(outcome))
        traits = _traits(distinct[distinct["cluster"] == cluster], posterior.unit)
        said.append(f"{line}, with {joined(traits)}." if traits else f"{line}.")
        if posterior.has_classes and (sides := likely_with(posterior, cluster)):
            said.append(f"Cluster {cluster} is more likely with {sides}.")
    informs = posterior.problem.settings.cluster_on != ()
    if informs and distinct.empty and not ranked_columns(posterior, "membership"):
        said.append("The covariates cannot tell who belongs: their means are alike in every group.")
    return said


def _share(posterior: Posterior, cluster: int) -> str:
    if posterior.has_classes:  # the class table gives it
        return ""
    said = f"{posterior.sizes[cluster] / posterior.units:.0%} of the {posterior.unit}s"
    if np.ptp(worth := unit_worth(posterior)):
        held = np.average(posterior.by_unit(posterior.labels) == cluster, weights=worth)
        said += f", {held:.0%} of the weight"
    return f" ({said})"


def _traits(distinct: pd.DataFrame, unit: str) -> list[str]:
    """The strongest of each column; of a category, preferably a level that the group has."""
    lacks_level = distinct["level"].notna() & (distinct["gap"] < 0)
    order = np.argsort(-distinct["gap"].abs() * np.where(lacks_level, 0.5, 1), kind="stable")
    said = []
    for row in distinct.iloc[order].drop_duplicates("column")[:_TRAITS].itertuples():
        what = f"{'higher' if row.gap > 0 else 'lower'} {row.column}"
        if isinstance(row.level, str):
            what = f"{'more' if row.gap > 0 else 'fewer'} {unit}s where {row.column} is {row.level}"
        said.append(f"{what} ({' against '.join(_means(row))})")
    return said


def _means(row: Any) -> list[str]:
    """Of a row of `profiles`: the cluster's mean or share, and the whole table's."""
    means = np.array([row.median, row.overall])
    means[abs(means) < _ROUNDING * abs(means).max()] = 0
    return [f"{mean:.0%}" if isinstance(row.level, str) else plain(mean) for mean in means]


def has_gates(posterior: Posterior) -> bool:
    """Whether there are groups, and covariates that may decide between them."""
    informed = bool(np.any(posterior.problem.layout.informs[1:]))
    return posterior.has_gates and informed and posterior.groups > 1


def likely_with(posterior: Posterior, cluster: int) -> str:
    """The clear slopes of a cluster's gate, as in "low age, sex female rather than male"."""
    if not has_gates(posterior):
        return ""
    deciding, sides = (
        selection.strongest(selection.clear_slopes(posterior, gates=True), cluster),
        [],
    )
    for feature, slope in deciding[["feature", "median"]].to_numpy()[:MOST_NAMES]:
        column = posterior.schema.features.index(feature)
        variable = next(v for v in posterior.schema.variables if column in v.columns)
        if variable.levels is None:
            sides.append(f"{'high' if slope > 0 else 'low'} {feature}")
        else:
            level, base = variable.levels[1 + variable.columns.index(column)], variable.levels[0]
            first, second = (level, base) if slope > 0 else (base, level)
            sides.append(f"{variable.name} {first} rather than {second}")
    return ", ".join(sides)
