"""Whether the chains agree, in plain words."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import combinations
from typing import NamedTuple

import numpy as np

from dpm_shrink.engine.draws import tracked_rows
from dpm_shrink.engine.svi import MOST_DRIFT
from dpm_shrink.metrics import ari
from dpm_shrink.problem.settings import Settings
from dpm_shrink.results.limits import evenly
from dpm_shrink.results.posterior import Posterior, remembered
from dpm_shrink.results.summaries import trend
from dpm_shrink.results.summaries.levels import level
from dpm_shrink.support.progress import warn
from dpm_shrink.support.text import joined

from .advice import advise, round_trips
from .mixing import chains_or_halves, partitions_differ, rhat_and_ess

MOST_RHAT, LEAST_ESS = 1.05, 100  # enough for a median and a rough 90% interval
LEAST_DRAWS = 20  # of a chain, to judge it by
HOPELESS_RHAT = 1.5  # after twice the usual draws: the chains are then in different modes
# The Kolmogorov distance between two chains' numbers of groups. A count changes so seldom that its
# R-hat would be high in healthy runs too.
MOST_COUNT_GAP = 0.5
_SLOPES, _DRAWS = 20, 200  # for speed: the slopes of a cluster, and the partitions of a chain


class ConvergenceWarning(UserWarning):
    """The chains disagree, or are too short to tell."""


@dataclass(frozen=True)
class Diagnosis:
    """What `Fit.diagnose` finds. Printing it gives plain words.

    Attributes:
        problems: Sentences on what is wrong and what to do.
        max_rhat, min_ess: The worst over the noise and, in each sizeable cluster, its mean response
            and its clear slopes. NaN for an approximate fit, or with under 20 draws.
        chain_agreement: The least adjusted Rand index between the chains' point partitions.
            None with one chain, or for a model without clusters.
        round_trips: With tempering, how often each chain's states went to the last rung and back
            after warm-up.
    """

    problems: tuple[str, ...]
    max_rhat: float
    min_ess: float
    chain_agreement: float | None
    _verdict: str = field(default="No sign of trouble.", repr=False)
    round_trips: tuple[int, ...] | None = None

    @property
    def ok(self) -> bool:
        return not self.problems

    def __str__(self) -> str:
        lines = list(self.problems or [self._verdict])
        if not np.isnan(self.max_rhat):
            figures = f"Largest R-hat {self.max_rhat:#.3g}, least ESS {self.min_ess:,.0f}"
            if self.chain_agreement is not None:
                figures += f", least ARI between chains' clusters {self.chain_agreement:.2f}"
            lines.append(figures + ".")
        if self.round_trips is not None:
            lines.append(
                f"Round trips of tempering, by chain: {', '.join(map(str, self.round_trips))}."
            )
        return "\n".join(lines)

    __repr__ = __str__


class Findings(NamedTuple):
    """What the checks find, before it is put into warnings or a `Diagnosis`."""

    convergence: list[str]  # sentences on the sampler
    advice: list[str]  # and on the model
    max_rhat: float = np.nan
    min_ess: float = np.nan
    on_clusters: bool = False  # whether the chains disagree on them
    stuck: bool = False  # so that more draws will not help


def warn_about(posterior: Posterior) -> None:
    """At most one ConvergenceWarning, and a UserWarning for each piece of advice on the model."""
    found = examine(posterior)
    if found.convergence:
        warn(" ".join(found.convergence), ConvergenceWarning)
    for sentence in found.advice:
        warn(sentence)


@remembered
def diagnose(posterior: Posterior) -> Diagnosis:
    found, agreement = examine(posterior), None
    if posterior.approximate:
        verdict = "This fit is approximate, so it has no chains to compare."
    elif posterior.shape[0] == 1:
        verdict = "The halves of the one chain agree. Several chains would be a stronger check."
    else:
        verdict = "The chains agree."
        if posterior.is_mixture:
            each = map(posterior.representative, _partitions(posterior))
            agreement = min(ari(a, b) for a, b in combinations(each, 2))
    problems, trips = (*found.convergence, *found.advice), round_trips(posterior)
    return Diagnosis(problems, found.max_rhat, found.min_ess, agreement, verdict, trips)


@remembered
def examine(posterior: Posterior) -> Findings:
    """Compare the chains' partitions and parameters, and look for signs of an unsuited model."""
    (chains, draws), advice = posterior.shape, advise(posterior)
    if posterior.approximate:
        return Findings(_unsettled(posterior), advice)
    if draws < LEAST_DRAWS:
        short = f"With draws={draws} convergence cannot be judged."
        return Findings([f"{short} Run more: fit.resume(draws=1000)."], advice)

    who = "The chains" if chains > 1 else "The two halves of the chain"
    disputed = _disputes_on_clusters(posterior) if posterior.is_mixture else []
    said = [f"{who} disagree on {', and on '.join(disputed)}."] if disputed else []
    names, columns = zip(*_monitored(posterior), strict=True)
    rhat, ess = rhat_and_ess(np.stack(columns, axis=-1))
    if failed := np.count_nonzero(~(rhat <= MOST_RHAT)):  # a NaN fails too
        said.append(
            f"{who} disagree on {failed} of the {len(names)} parameters checked, most on "
            f"{names[rhat.argmax()]} (R-hat {rhat.max():#.3g}; it should be near 1), so those "
            "estimates and their intervals cannot be relied on."
        )
    elif not ess.min() >= LEAST_ESS:
        said.append(
            f"The sampler moves slowly: the draws of {names[ess.argmin()]} are worth only "
            f"{ess.min():.0f} independent ones, so its interval is rough."
        )
    stuck = draws >= 2 * Settings.draws and bool(disputed or rhat.max() > HOPELESS_RHAT)
    if said:
        said.append(_remedy(posterior, bool(disputed), stuck))
    return Findings(said, advice, float(rhat.max()), float(ess.min()), bool(disputed), stuck)


def _unsettled(posterior: Posterior) -> list[str]:
    """The one check of a variational fit."""
    drift = posterior.per_draw("drift").max() if posterior.holds("drift") else 0.0
    if drift <= MOST_DRIFT:
        return []
    return [
        f"The variational fit had not settled: its last round moved it by {drift:.1f} posterior "
        "standard deviations, so its intervals may be off centre. Clusters that overlap heavily "
        'do this: lower max_clusters, or use method="mcmc" on a sample of the rows.'
    ]


def _monitored(posterior: Posterior) -> Iterator[tuple[str, np.ndarray]]:
    """The name and the (chain, draw) values of each parameter that is checked.

    Tiny clusters come and go and null slopes have erratic tails, so neither is checked.
    """
    problem, response = posterior.problem, posterior.problem.model.response
    parameters = {words: posterior.shape_of(name) for name, words in response.shapes.items()}
    if (sigma := posterior.sigma()) is not None:
        parameters["sigma"] = sigma
    yield from ((name, draws) for name, draws in parameters.items() if draws.ndim == 2)
    for name, draws in posterior.subject_variation().items():
        yield from (
            (f"{name}{[*at] or ''}", draws[:, :, *at]) for at in np.ndindex(draws.shape[2:])
        )
    sizeable = min(posterior.groups, posterior.leading(10))
    for cluster in range(max(sizeable, 1)):
        place = f" in cluster {cluster}" if posterior.is_mixture else ""
        yield f"the mean response{place}", level(posterior, cluster)
        if posterior.has_classes and sizeable > 1:
            yield f"the share of cluster {cluster}", posterior.of_cluster("size", cluster)
        yield from (
            (name + place, x[..., cluster]) for name, x in parameters.items() if x.ndim == 3
        )
        slopes = trend.coefficients(posterior, cluster)[..., 1:]
        few = slopes[:, evenly(posterior.shape[1], _DRAWS)] * np.isfinite(problem.scaling.x_scale)
        # Clear in any one chain, so that a slope which only some chains find is checked.
        z_score = np.max(abs(few.mean(axis=1)) / (few.std(axis=1) + 1e-300), axis=0)
        for j in np.argsort(-z_score)[: min(_SLOPES, int(np.count_nonzero(z_score > 2)))]:
            yield f"the slope of {posterior.schema.features[j]!r}{place}", slopes[..., j].copy()


@remembered
def _partitions(posterior: Posterior) -> np.ndarray:
    """(chain, draw, unit) of some draws, for the rows or subjects that every draw labels."""
    units = posterior.by_row(np.arange(posterior.units))[tracked_rows(posterior.rows)]
    labels = posterior.per_draw("tracked_labels")[:, evenly(posterior.shape[1], _DRAWS)]
    return labels[..., np.unique(units, return_index=True)[1]]


def _disputes_on_clusters(posterior: Posterior) -> list[str]:
    """What the chains disagree on, in a few words each.

    Groups that overlap scatter their rows so widely that a chain which has them lies no farther
    from one without them than from itself. Only the number of groups then shows the difference.
    """
    partitions = _partitions(posterior)
    disputed = ["which rows belong together"] if partitions_differ(partitions) else []
    counts = np.apply_along_axis(posterior.count_groups, 2, chains_or_halves(partitions))
    if max(np.ptp(np.mean(counts <= most, axis=1)) for most in np.unique(counts)) > MOST_COUNT_GAP:
        disputed.append(f"how many groups there are (in turn, {joined(map(span, counts))})")
    return disputed


def span(counts: np.ndarray) -> str:
    """The central 90% of some whole numbers, such as "2 to 4"."""
    low, high = np.quantile(counts, [0.05, 0.95], method="nearest")
    return f"{low}" if low == high else f"{low} to {high}"


def _remedy(posterior: Posterior, on_clusters: bool, stuck: bool) -> str:
    settings = posterior.problem.settings
    if on_clusters:
        return (
            f"Fit again with warmup={max(4 * settings.warmup, settings.row.warmup)}. If that does "
            "not help, several groupings suit the data: compare them with fit.groupings(), or "
            "narrow the choice with cluster_on or max_clusters."
        )
    if stuck:
        return (
            "More draws are unlikely to settle it, since several answers may suit the data. "
            "Simplify the model: covariates that can stand in for each other are a usual cause."
        )
    return f"Run longer, with fit.resume(draws={2 * posterior.shape[1]}) or a larger warmup."
