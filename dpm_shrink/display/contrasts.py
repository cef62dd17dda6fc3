"""The effect of each unshrunk column, such as a treatment, overall and in each group."""

from collections.abc import Iterator
from contextlib import suppress

from dpm_shrink.results.posterior import Posterior
from dpm_shrink.results.summaries.contrasts import contrast, unshrunk_columns

from .layout import Section
from .numbers import interval

_COLUMNS, _VALUES, _GROUPS = 6, 6, 4  # the most that are shown
_RATIOS = {"log": ("ratio", "Ratio"), "logit": ("odds", "Odds ratio")}  # by the response's link


def on_contrasts(posterior: Posterior) -> Iterator[Section]:
    outcome = f"the mean of {posterior.table.outcome_name}"
    if classes := posterior.schema.classes:
        outcome = f"the probability that {posterior.schema.target} is {classes[1]}"
    groups = range(min(posterior.groups, _GROUPS) if posterior.groups > 1 else 0)
    scale, title = _RATIOS.get(posterior.problem.model.response.link, (None, ""))
    for name in unshrunk_columns(posterior)[:_COLUMNS]:
        try:
            found = contrast(posterior, name).dropna(subset="median")
        except ValueError:  # as where a formula's term is undefined at a quartile
            continue
        ratios = {}  # which are left out where the response has none
        with suppress(ValueError):
            for row in contrast(posterior, name, scale=scale).itertuples() if scale else ():
                ratios[row.Index] = interval(row.median, row.lower, row.upper)
        rows = [
            (
                "All" if cluster == "all" else f"Cluster {cluster}",
                f"{_shown(row.value)} against {_shown(row.reference)}",
                interval(row.median, row.lower, row.upper),
                f"{row.prob_positive:.1%}",
                *([ratios[row.Index]] if ratios else []),
            )
            for cluster in ("all", *groups)
            for row in found[found["cluster"] == cluster][:_VALUES].itertuples()
        ]
        said = [
            f"The difference that {name} makes to {outcome}, from fit.contrast():",
            f"It is a causal effect if {name} was assigned at random, and the other covariates "
            "were measured before that.",
        ]
        if groups:
            said.append("A group is found from the response, and is no subgroup fixed in advance.")
        header = "Rows", name, "Difference", "Chance that it is positive", *[title] * bool(ratios)
        yield Section(said if rows else [], rows, header)


def _shown(value: object) -> str:
    return value if isinstance(value, str) else f"{value:.6g}"
