"""The effects of the unshrunk columns, in words and as tables."""

from itertools import combinations

import pandas as pd

from dpm_shrink.results.posterior import Posterior
from dpm_shrink.results.summaries.contrasts import contrast, unshrunk_columns
from dpm_shrink.results.summaries.differences import apart, compared
from dpm_shrink.support.text import joined
from dpm_shrink.tables.inputs import depending_on

from .markup import Html, table, tag
from .numbers import plain
from .overview import number

_COLUMNS, _VALUES, _GROUPS = 6, 6, 4


def on_contrasts(posterior: Posterior) -> list[str]:
    said = []
    for name, found in _contrasts(posterior).items():
        overall = found[found["cluster"] == "all"]
        said += [
            f"{name} {_shown(row.value)} against {_shown(row.reference)}: {plain(row.median)} "
            f"[{plain(row.lower)}, {plain(row.upper)}]."
            for row in overall[:_VALUES].itertuples()
        ]
        said += _between_groups(posterior, name)
    lead = f"Differences in {_outcome(posterior)} over all rows, from fit.contrast():"
    return [lead, *said] if said else []


def section(posterior: Posterior) -> list[Html]:
    parts = []
    for name, found in _contrasts(posterior).items():
        groups = range(posterior.groups if posterior.groups > 1 else 0)
        rows = [
            (
                "All" if row.cluster == "all" else f"Cluster {row.cluster}",
                f"{_shown(row.value)} against {_shown(row.reference)}",
                *map(number, (row.median, row.lower, row.upper)),
                f"{row.prob_positive:.1%}",
            )
            for cluster in ("all", *groups)
            for row in found[found["cluster"] == cluster].itertuples()
        ]
        header = "Rows", name, "Difference", "Lower", "Upper", "Chance that it is positive"
        caution = "A group is found from the response, and is no subgroup fixed in advance."
        parts += [
            tag("h2", f"What difference does {name} make?"),
            tag(
                "p",
                f"This is the change in {_outcome(posterior)} if every row had one value rather "
                f"than the other, with a 90% interval. It is a causal effect if {name} was "
                "assigned at random, and the other covariates were measured before that.",
            ),
            table(header, rows, class_="named"),
            *(tag("p", f"{said} {caution}") for said in _between_groups(posterior, name)),
        ]
    return parts


def _contrasts(posterior: Posterior) -> dict[str, pd.DataFrame]:
    found = {}
    for name in unshrunk_columns(posterior)[:_COLUMNS]:
        try:
            found[name] = contrast(posterior, name).dropna(subset="median")
        except ValueError:  # as where a formula's term is undefined at a quartile
            continue
    return {name: own for name, own in found.items() if len(own)}


def _between_groups(posterior: Posterior, name: str) -> list[str]:
    """By the rule of `differences`."""
    if (groups := min(compared(posterior), _GROUPS)) < 2:
        return []
    features = [posterior.schema.features[j] for j in depending_on(posterior.schema, [name])[1]]
    pairs = [
        f"{a} and {b}"
        for a, b in combinations(range(groups), 2)
        if apart(posterior, a, b).slopes["feature"].isin(features).any()
    ]
    if not pairs:
        return [f"The slope of {name} shows no clear difference between the groups."]
    return [f"The slope of {name} differs between clusters {joined(pairs)}."]


def _outcome(posterior: Posterior) -> str:
    if classes := posterior.schema.classes:
        return f"the probability that {posterior.schema.target} is {classes[1]}"
    return f"the mean of {posterior.table.outcome_name}"


def _shown(value: object) -> str:
    return value if isinstance(value, str) else f"{value:.6g}"
