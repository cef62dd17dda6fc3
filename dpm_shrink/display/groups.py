"""Whether a mixture shows groups, and what sets them apart."""

from collections import defaultdict
from itertools import combinations

import numpy as np
import pandas as pd

from dpm_shrink.results.diagnostics.convergence import examine, span
from dpm_shrink.results.diagnostics.groupings import MOST_DRAWS, groupings
from dpm_shrink.results.posterior import Posterior
from dpm_shrink.results.shortlists.sets import pooled_noise
from dpm_shrink.results.summaries.differences import LEAST_ROWS, apart, compared
from dpm_shrink.results.z_scores import TAIL
from dpm_shrink.support.messages import count
from dpm_shrink.support.text import joined

from . import scales
from .members import on_members
from .numbers import plain, some

_GROUPS = 4  # the most that are compared in pairs
# Of `pooled_noise`. It was at most 1.17 where one regression was planted on real covariates, and at
# least 1.6 where two were.
_AS_WELL = 1.3


def on_groups(posterior: Posterior) -> list[str]:
    problem = posterior.problem
    if not posterior.is_mixture or (problem.evidence and problem.fixed_groups == 1):
        return []
    if fixed := problem.settings.fixed_groups:
        first = f"The number of groups was fixed at {fixed}, and not tested."
    elif posterior.has_classes:  # whose verdict has been given
        first = "Who is in the groups, and how they differ:"
    else:
        first = _how_many(posterior)
    opening = [first, *_one_regression(posterior)]
    return [*opening, *on_members(posterior), *_pairs(posterior), *_rivals(posterior)]


def _how_many(posterior: Posterior) -> str:
    """The point partition's groups are claimed only if the chains and the single draws concur.

    Groups that overlap can be in every draw, with other rows each time, and so not in the summary.
    """
    groups, units = posterior.groups, f"{posterior.unit}s"
    strays, disputed = int(posterior.sizes[groups:].sum()), examine(posterior).on_clusters
    if groups == 0 or (groups == 1 and 5 * strays > posterior.units):
        return f"{strays:,} of the {posterior.units:,} {units} are in clusters too small to count."
    held = [*map(posterior.count_groups, posterior.by_unit(posterior.partitions(MOST_DRAWS)))]
    if disputed or len(groupings(posterior)) > 1 or (np.median(held) > 1) != (groups > 1):
        said = f"The groups are undecided. The best single summary has {groups}."
    elif groups == 1:
        said = f"The data show no groups: one regression serves all {units}."
    else:
        said = f"The data show {groups} groups."
    if strays:
        specks = count(len(posterior.sizes) - groups, "tiny cluster")
        said += f" This leaves aside {count(strays, f'stray {posterior.unit}')}, in {specks}."
    usual = span(np.array(held))
    if usual != str(groups) and not disputed:  # chains that sit apart would look like a range
        said += f" In 90% of the draws the number of groups is {usual}."
    return said


def _one_regression(posterior: Posterior) -> list[str]:
    """A joint model makes a cluster of each clump in x, even if one regression serves them all."""
    if not posterior.splits_by_x:
        return []
    held = map(posterior.count_groups, posterior.by_unit(posterior.partitions(MOST_DRAWS)))
    pairs = combinations(range(min(compared(posterior), _GROUPS)), 2)
    gaps = (apart(posterior, *pair) for pair in pairs)
    differ = any(len(g.slopes) or g.level.selected or (g.noise and g.noise.selected) for g in gaps)
    if differ or np.median([*held]) < 2 or pooled_noise(posterior) > _AS_WELL:
        return []
    return [
        "The draws' clusters differ in their covariates, and not in their regressions: a single "
        'one fits about as well. Use "hs-edp" or "additive-hs", which do not split rows for that.'
    ]


def _rivals(posterior: Posterior) -> list[str]:
    if len(found := groupings(posterior)) == 1:
        return []
    groups = (posterior.count_groups(posterior.by_unit(one.labels)) for one in found)
    ways = "; ".join(
        f"{count(k, 'group')} in {g.share:.0%}" for k, g in zip(groups, found, strict=True)
    )
    meaning = "The shares are not probabilities: they tell where the run happened to settle."
    if all(one.crossed for one in found):
        meaning = "Every chain moved between them, so the shares are rough probabilities."
    return [f"The draws hold {len(found)} groupings (see fit.groupings()): {ways}. {meaning}"]


def _pairs(posterior: Posterior) -> list[str]:
    """How each two groups differ. Pairs of which the same is true share a sentence."""
    able, pairs = compared(posterior), defaultdict(list)
    for a, b in combinations(range(min(able, _GROUPS)), 2):
        pairs[_apart(posterior, a, b)].append(f"{a} and {b}")
    said = [f"Clusters {', '.join(named)} {ending}" for ending, named in pairs.items()]
    if able > _GROUPS:
        said.append("For the other pairs of clusters, see fit.differences().")
    if posterior.groups > max(able, 1):
        said.append(f"Groups of under {LEAST_ROWS} rows are too small to compare.")
    return said


def _apart(posterior: Posterior, cluster: int, other: int) -> str:
    """The end of a sentence that begins with the two clusters."""
    slopes, likely, level, noise, together = apart(posterior, cluster, other)
    if together > TAIL:
        return f"are one cluster in {together:.0%} of the draws, so no difference is certain."
    ways = {"slopes": _slopes_differ(slopes)} if len(slopes) else {}
    if level.selected:
        scale = f" in {name}" if (name := scales.scale(posterior)) else ""
        ways["level"] = f"its level is {_shift(level.median)}{scale} where the two meet"
    if noise is not None and noise.selected:
        ways["noise"] = f"its noise is {plain(noise.median)} times as large"
    maybe = f"{_slopes_differ(likely)}. Among so many comparisons, that could be chance."
    if ways:
        only = "" if len(slopes) or len(likely) else "only "
        said = f"differ {only}in {joined(ways)}. In cluster {cluster}, {'; '.join(ways.values())}."
        return f"{said} Probably {maybe}" if slopes.empty and len(likely) else said
    if len(likely):
        return f"probably differ in slopes. In cluster {cluster}, {maybe}"
    alike = "slopes or level" if noise is None else "slopes, level or noise"
    if posterior.splits_by_x:
        alike += ": they may differ only in their covariates"
    return f"show no clear difference in {alike}."


def _slopes_differ(slopes: pd.DataFrame) -> str:
    """The clearest first."""
    blur = (slopes["upper"] - slopes["lower"]) / slopes["median"].abs()
    rows = slopes.iloc[np.argsort(blur.to_numpy(), kind="stable")].itertuples()
    parts = [f"{_shift(row.median)} for {row.feature}" for row in rows]
    return f"its slope is {some(parts, 'fit.differences()')}" if parts else ""


def _shift(value: float) -> str:
    return f"{plain(abs(value))} {'higher' if value > 0 else 'lower'}"
