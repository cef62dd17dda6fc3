"""What a fit found, in sentences that the summary, the notebook form and the report share."""

from collections.abc import Iterable
from itertools import combinations

import numpy as np
import pandas as pd

from dpm_shrink.results.diagnostics.cluster_tallies import (
    all_clusters,
    groups_held,
    sizeable_clusters,
    span,
)
from dpm_shrink.results.diagnostics.convergence import examine
from dpm_shrink.results.diagnostics.groupings import Grouping, findings, groupings
from dpm_shrink.results.posterior import Posterior
from dpm_shrink.results.summaries.differences import LEAST_ROWS, apart, compared
from dpm_shrink.results.summaries.importance import ranked_columns
from dpm_shrink.results.summaries.selection import withheld
from dpm_shrink.results.summaries.terms import judged_terms
from dpm_shrink.results.z_scores import CLEAR, TAIL
from dpm_shrink.support.messages import count
from dpm_shrink.support.text import joined

from . import class_table, scales
from .members import on_members
from .numbers import estimate, plain

_GROUPS, _NAMES = 4, 6  # compared in pairs, and listed in one sentence
RULE = f"An effect is called clear, and listed, only if its {CLEAR:.0%} interval leaves out 0."


def on_groups(posterior: Posterior) -> list[str]:
    """Whether there are groups, which of them are findings, and what sets them apart."""
    problem = posterior.problem
    fixed = problem.settings.fixed_groups
    if not posterior.is_mixture or (problem.evidence and problem.fixed_groups == 1):
        return []
    if fixed:
        first = f"The number of groups was fixed at {fixed}, and not tested."
    elif posterior.has_classes:  # whose verdict has been given
        first = "Who is in the groups, and how they differ:"
    else:
        first = _verdict(posterior)
    return [first, *on_members(posterior), *_contrasts(posterior), *_rivals(posterior)]


def on_terms(posterior: Posterior) -> list[str]:
    """Nothing for a model without common terms."""
    model = posterior.problem.model
    if posterior.problem.settings.common == "none":
        return []
    chosen = judged_terms(posterior).query("clear")
    chosen = chosen.sort_values("size", ascending=False, kind="stable")
    titles = {"linear": "Lines", "smooth": "Curves", "pair": "Interactions"}
    chosen["kind"] = chosen["kind"].replace("interaction", "pair")
    said = []
    for kind, title in titles.items():
        own = chosen[chosen["kind"] == kind]
        names = [f"{name} ({plain(size)})" for name, size in own[["term", "size"]].to_numpy()]
        if names:
            said.append(f"{title}: {_some(names, 'fit.terms()')}.")
    if not said:
        unstated = judged_terms(posterior)["size"].isna().any()
        return [] if unstated else ["No effect that all rows share stands out."]
    if (chosen["kind"] != "linear").any():
        said.append("Where a covariate has a curve or an interaction, its slope is only a trend.")
    elif model.uses_shapes:
        said.append("Nothing is clearly curved.")
    unit = scales.scale(posterior) or f"units of {posterior.schema.target}"
    return [f"Effects that all rows share, each with its sd over the rows in {unit}:", *said]


def on_disagreement(posterior: Posterior, who: str = "the chains") -> list[str]:
    """What is undecided, for a reader who does not get as far as the checks."""
    found = examine(posterior)
    first, others = found.on_parameters[:1], len(found.on_parameters[1:])
    what = [*found.on_clusters, *first, *[count(others, "other estimate")] * bool(others)]
    if not what:
        return ["Take this as provisional. See the end."] * bool(found.convergence)
    who = who if posterior.shape[0] > 1 else "the two halves of the run"
    return [f"Take this as provisional: {who} disagree on {joined(what)}. See the end."]


def on_number(posterior: Posterior) -> str:
    """Of the clusters, in the point partition and in the draws."""
    tally, said = all_clusters(posterior), count(len(posterior.sizes), "cluster")
    if tally.disputed:
        return f"{said} (the draws differ: {tally.by_chain()})"
    said += f" (90% of the draws have {span(posterior.per_draw('count'))}"
    if groups_held(posterior).usual.max() < sizeable_clusters(posterior).usual.min():
        said += ", before those that follow one regression are joined"
    return f"{said})"


def on_trust(posterior: Posterior) -> str:
    """How far to trust the answer, without the sampler's vocabulary."""
    found = examine(posterior)
    if posterior.approximate:
        return "This is a quick approximation, which is surer of itself than it should be."
    if undecided := on_disagreement(posterior, "independent runs of the computation"):
        return undecided[0]
    if found.convergence:
        return (
            "Take this as provisional: the computation has not settled, so another run might give "
            "other numbers. The last section says which."
        )
    if found.advice:
        return "The computation has settled, but the model may not suit these data: see the end."
    said = "Independent runs of the computation agree."
    if posterior.shape[0] == 1:
        said = "The computation was run once, and looks settled."
    if posterior.groups > 1:
        certainty = posterior.by_unit(posterior.certainty).mean()
        said += f" A {posterior.unit}'s group is {certainty:.0%} certain on average."
    return said


def on_noise(posterior: Posterior) -> list[str]:
    said = []
    if posterior.holds("df"):
        kind = "a skew-t" if posterior.holds("skew") else "Student-t"
        said.append(
            f"The noise is {kind} with {estimate(posterior.per_draw('df'))} degrees of "
            "freedom (the fewer, the more outliers), so its size is a scale and not an sd."
        )
    if posterior.holds("skew"):
        said.append(
            f"Its skew is {estimate(posterior.shape_of('skew'))}: above 0, the longer tail is the "
            "upper one."
        )
    scatter = "The scale" if posterior.problem.model.response.has_units else "The scatter"
    if posterior.problem.settings.spread and ranked_columns(posterior, "spread"):
        said.append(f"{scatter} is that of a typical row, since it varies with the covariates.")
    if posterior.holds("spread_rise"):
        low, high = np.quantile(posterior.per_draw("spread_rise"), [TAIL, 1 - TAIL])
        way = "grows" if low > 0 else "shrinks"
        said += [f"{scatter} {way} as the mean rises."] * bool(low * high > 0)
    if posterior.holds("dispersion"):
        sizes = _by_group(posterior, posterior.shape_of("dispersion"))
        meaning = "a count with mean m has variance m + m²/r"
        if posterior.table.row_data.trials is not None:
            meaning = "rows with the mean chance p have chances with variance p(1 - p)/(1 + r)"
        own = f"The dispersion r is {sizes}:"
        said.append(f"{'With dispersion r,' if class_table.applies(posterior) else own} {meaning}.")
    return [*said, *_on_family(posterior), *_on_subjects(posterior)]


def _by_group(posterior: Posterior, draws: np.ndarray) -> str:
    if draws.ndim == 2 or posterior.groups < 2:
        return estimate(draws if draws.ndim == 2 else draws[..., 0])
    groups = range(min(posterior.groups, _NAMES))
    return joined(f"{estimate(draws[..., k])} in cluster {k}" for k in groups)


def _on_family(posterior: Posterior) -> list[str]:
    """The parameters of one that is defined by a distribution."""
    settings, levels = posterior.problem.settings, posterior.schema.response.levels
    found = posterior.response_parameters() if settings.response.is_defined else {}
    if levels:
        cuts = np.median(found.get("cutpoints", np.zeros((1, 1, 1))), axis=(0, 1))
        scores = (f"{score:g}" for score in posterior.schema.scores)
        return [
            f"The levels {joined(levels)} have the scores {joined(scores)}. On the scale of the "
            f"log odds, they meet at {joined(map(plain, cuts))}."
        ]
    each = (
        f"{name}{[*at] or ''} is {estimate(draws[:, :, *at])}"
        for name, draws in found.items()
        for at in np.ndindex(draws.shape[2:])
    )
    return [f'Of family="{settings.family}", {_some([*each], "fit.idata")}.'] if found else []


def _on_subjects(posterior: Posterior) -> list[str]:
    if not posterior.holds("subject_sd"):
        return []
    sd = estimate(posterior.per_draw("subject_sd") * posterior.problem.scaling.y_scale)
    said = f"Within a cluster, the subjects' own levels have sd {sd}"
    of_mass = []
    if posterior.holds("mass_subject_sd"):
        sds = posterior.per_draw("mass_subject_sd")
        of_mass = [f"Their own log odds of the point mass have sd {estimate(sds)}."]
    if not (names := [*map(str, posterior.problem.settings.random or ())]):
        return [f"{said}.", *of_mass]
    sds = np.moveaxis(posterior.subject_variation()["subject_slope_sd"], -1, 0)
    each = (f"{estimate(own)} for {name}" for name, own in zip(names, sds, strict=True))
    centres = posterior.problem.scaling.x_centre[posterior.problem.layout.random - 1]
    where = joined(f"{name} is {plain(at)}" for name, at in zip(names, centres, strict=True))
    return [f"{said} where {where}. Their own slopes have sd {joined(each)}.", *of_mass]


def _verdict(posterior: Posterior) -> str:
    groups, several = posterior.groups, len(groupings(posterior)) > 1
    found, strays = [f.cluster for f in findings(posterior)], int(posterior.sizes[groups:].sum())
    held = groups_held(posterior)
    opening = f"The number of groups is undecided: {held.by_chain()}. " * held.disputed
    if groups == 0 or (groups == 1 and 5 * strays > posterior.units):
        return (
            f"{opening}{strays:,} of the {posterior.units:,} {posterior.unit}s lie in clusters too "
            "small to call groups."
        )
    if groups == 1:
        opening, said = "", _one_group(posterior, bool(found))
    elif len(found) == groups and held.disputed:
        said = f"The best single summary has {groups}."
    elif len(found) == groups:
        said = f"The data show {groups} groups{', which every grouping shares' * several}."
    elif found:
        others = [k for k in range(groups) if k not in found]
        said = (
            f"Of {groups} groups, only {_clusters(found)} can be called a finding: "
            + ("not every grouping has " if several else "the draws do not keep together ")
            + f"{_clusters(others)}."
        )
    else:
        none = "Neither group" if groups == 2 else f"None of the {groups} groups"
        why = "no group is in every grouping" if several else "the draws do not keep them together"
        said = f"{none} can be called a finding: {why}."
    if strays:
        specks = _clusters(range(groups, len(posterior.sizes)))
        said += f" This leaves aside {count(strays, f'stray {posterior.unit}')}, in {specks}."
    return opening + said


def _one_group(posterior: Posterior, found: bool) -> str:
    if found and not examine(posterior).on_clusters:
        return f"The data show no groups: one regression serves all {posterior.unit}s."
    said = "It is unsettled whether there are groups."
    for tally in (groups_held(posterior), all_clusters(posterior)):
        if tally.usual.max() > 1:
            return f"{said} The number of clusters is {tally.by_chain()}."
    return said


def _rivals(posterior: Posterior) -> list[str]:
    each = groupings(posterior)
    if len(each) == 1:
        return []
    ways = "; ".join(f"{_outline(posterior, one)} in {one.share:.0%}" for one in each)
    if all(one.crossed for one in each):
        meaning = "Every chain moved between them, so the shares are rough probabilities."
    elif posterior.approximate:
        meaning = "The fit is approximate, so the shares are not probabilities."
    else:
        meaning = (
            "The shares are not probabilities: the chains never or seldom crossed between the "
            "groupings, so they tell where each chain happened to settle."
        )
    return [f"The draws hold {len(each)} groupings (see fit.groupings()): {ways}. {meaning}"]


def _outline(posterior: Posterior, grouping: Grouping) -> str:
    labels = posterior.by_unit(grouping.labels)
    sizes = np.bincount(labels)[: posterior.count_groups(labels)]
    if len(sizes) == 1:
        return "one group"
    if not 0 < len(sizes) <= _NAMES:
        return count(len(sizes), "group")
    return f"groups of {joined(f'{size:,}' for size in sizes)} {posterior.unit}s"


def _contrasts(posterior: Posterior) -> list[str]:
    able, found = compared(posterior), {finding.cluster for finding in findings(posterior)}
    if posterior.has_classes and len(groupings(posterior)) == 1:  # overlap is then no doubt
        found = {*range(able)}
    said = [
        f"Clusters {a} and {b}{' (tentative)' * (not found >= {a, b})} {_apart(posterior, a, b)}"
        for a, b in combinations(range(min(able, _GROUPS)), 2)
    ]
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
    ways = {}
    if len(slopes):
        ways["slopes"] = _slopes_differ(slopes)
    if level.selected:
        what = f"its {scales.scale(posterior) or 'level'} is".replace("odds is", "odds are")
        ways["level"] = f"{what} {_shift(level.median)} where the two meet"
    if noise is not None and noise.selected:
        ways["noise"] = f"its noise is {plain(noise.median)} times as large"
    unstated = withheld(posterior)[[cluster, other]].any()
    maybe = f"{_slopes_differ(likely)}. Among so many comparisons, that could be chance."
    if not ways:
        if len(likely):
            return f"probably differ in slopes. In cluster {cluster}, {maybe}"
        if unstated:
            return "show no clear difference, but some of their slopes are withheld."
        said = "show no clear difference in " + (
            "slopes or level" if noise is None else "slopes, level or noise"
        )
        joint = posterior.problem.model.covariates.modelled
        return said + (": they may differ only in their covariates." if joint else ".")
    only = "only " * ("slopes" not in ways and not unstated and not len(likely))
    said = f"differ {only}in {joined(ways)}. In cluster {cluster}, {'; '.join(ways.values())}."
    return said + f" Probably {maybe}" * (len(likely) > 0 and slopes.empty)


def _slopes_differ(slopes: pd.DataFrame) -> str:
    clearest = (slopes["upper"] - slopes["lower"]) / slopes["median"].abs()
    rows = slopes.iloc[np.argsort(clearest.to_numpy(), kind="stable")].itertuples()
    parts = [f"{_shift(row.median)} for {row.feature}" for row in rows]
    return f"its slope is {_some(parts, 'fit.differences()')}" if parts else ""


def _shift(value: float) -> str:
    return f"{plain(abs(value))} {'higher' if value > 0 else 'lower'}"


def _clusters(numbers: Iterable[int]) -> str:
    own = list(numbers)
    if len(own) > 2 and own[-1] - own[0] == len(own) - 1:
        return f"clusters {own[0]} to {own[-1]}"
    return f"cluster{'s' * (len(own) > 1)} {joined(map(str, own))}"


def _some(parts: list[str], where: str) -> str:
    rest = len(parts) - _NAMES
    return joined(parts if rest <= 0 else [*parts[:_NAMES], f"{rest} more in {where}"])
