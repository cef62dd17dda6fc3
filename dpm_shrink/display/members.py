"""Who is in each group, in words."""

from typing import Any

import numpy as np
import pandas as pd

from dpm_shrink.results.posterior import Posterior
from dpm_shrink.results.summaries.importance import ranked_columns
from dpm_shrink.results.summaries.profiles import profiles, unit_worth
from dpm_shrink.support.text import joined

from .numbers import plain

_TRAITS = 3
_ROUNDING = 1e-12  # of a column's largest value: a smaller mean is 0 but for rounding


def on_members(posterior: Posterior, most: int = 6) -> list[str]:
    """A sentence for each of the largest groups, if there are several."""
    if posterior.groups < 2:
        return []
    table, name, said, traits = _profiles(posterior), posterior.table.outcome_name, [], []
    unit = posterior.unit
    for cluster in range(min(posterior.groups, most)):
        own = table[table["cluster"] == cluster]
        outcome = [*own[own["role"] == "response"].itertuples()][-1]
        line = f"Cluster {cluster}" + _assigned(posterior, cluster) * (not posterior.has_classes)
        if posterior.schema.classes is None:
            line += f" has a mean {name} of {_against(outcome, plain, f'in all {unit}s')}"
        else:
            line += (
                f" has {outcome.column} {outcome.level} in {_against(outcome, _share, 'in all')}"
            )
        traits.append(_traits(own[own["selected"] & (own["role"] == "covariate")], unit))
        said.append(line + (f", with {joined(traits[-1])}." if traits[-1] else "."))
    if not any(traits):
        gated = posterior.holds("gates") and ranked_columns(posterior, "membership")
        alike = "The covariates cannot tell who belongs: their means are alike in every group."
        return [*said, *[alike] * (not gated and posterior.problem.settings.cluster_on != ())]
    return [
        line if own else f"{line} Its covariates' means are like the whole table's."
        for line, own in zip(said, traits, strict=True)
    ]


def _assigned(posterior: Posterior, cluster: int) -> str:
    said = f"{posterior.sizes[cluster] / posterior.units:.0%} of the {posterior.unit}s"
    if np.ptp(worth := unit_worth(posterior)):
        held = np.average(posterior.by_unit(posterior.labels) == cluster, weights=worth)
        said += f", {held:.0%} of the weight"
    return f" ({said})"


def has_gates(posterior: Posterior) -> bool:
    """Whether there are groups, and covariates that may decide between them."""
    informed = bool(np.any(posterior.problem.layout.informs[1:]))
    return posterior.holds("gates") and informed and posterior.groups > 1


def in_words(posterior: Posterior, feature: str, high: bool) -> str:
    """Such as "low age", or for a dummy "sex female rather than male"."""
    column = posterior.schema.features.index(feature)
    variable = next(own for own in posterior.schema.variables if column in own.columns)
    if variable.levels is None:
        return f"{'high' if high else 'low'} {feature}"
    level, base = variable.levels[1 + variable.columns.index(column)], variable.levels[0]
    first, second = (level, base) if high else (base, level)
    return f"{variable.name} {first} rather than {second}"


def _profiles(posterior: Posterior) -> pd.DataFrame:
    """With no trace of rounding in a mean of 0, such as a centred column's."""
    found, table = profiles(posterior), posterior.table
    columns = {own.name: own.values for own in table.inputs}
    columns[posterior.schema.target] = table.outcome
    largest = {name: np.fmax.reduce(abs(values)) for name, values in columns.items()}
    least = _ROUNDING * found["column"].map(largest)
    for mean in ("median", "overall"):
        found[mean] = found[mean].mask(found[mean].abs() < least, 0.0)
    return found


def _traits(distinct: Any, unit: str) -> list[str]:
    """The strongest of each column; of a category, preferably a level that the group has."""
    is_level = distinct["level"].notna()
    rank = distinct["gap"].abs() * np.where(is_level & (distinct["gap"] < 0), 0.5, 1)
    rows = distinct.loc[rank.sort_values(ascending=False, kind="stable").index]
    return [
        f"{'more' if row.gap > 0 else 'fewer'} {unit}s where {row.column} is {row.level} "
        f"({_share(row.median)} against {_share(row.overall)})"
        if isinstance(row.level, str)
        else f"{'higher' if row.gap > 0 else 'lower'} {row.column} "
        f"({plain(row.median)} against {plain(row.overall)})"
        for row in rows.drop_duplicates("column")[:_TRAITS].itertuples()
    ]


def _against(row: Any, form: Any, where: str) -> str:
    return f"{form(row.median)} ({form(row.overall)} {where})"


def _share(value: float) -> str:
    return f"{value:.0%}"
