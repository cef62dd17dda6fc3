"""Whether the chains agree, in plain words."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import combinations
from typing import NamedTuple

import numpy as np

from dpm_shrink.engine.svi import MOST_DRIFT
from dpm_shrink.metrics import ari
from dpm_shrink.problem.settings import Settings
from dpm_shrink.results.limits import evenly
from dpm_shrink.results.posterior import Posterior, remembered
from dpm_shrink.results.predictive.mixture import Predictive
from dpm_shrink.results.summaries import trend
from dpm_shrink.results.summaries.levels import level
from dpm_shrink.support.progress import warn

from .advice import advise, round_trips
from .cluster_tallies import Tally, all_clusters, sizeable_clusters
from .mixing import (
    LEAST_DRAWS,
    halves,
    partition_excess,
    partitions_stuck,
    rhat_and_ess,
    values_stuck,
)

MOST_RHAT = 1.05
LEAST_ESS = 100
HOPELESS_RHAT = 1.5  # after twice the usual draws: the chains are then in different modes
CLOSE_PREDICTIONS = 0.33  # of the residual sd: it adds about a tenth to the squared error
_SLOPES = 20  # checked in each cluster
_WITH_GROUPINGS = (
    "rely only on the groups that the summary calls findings (see fit.groupings()), or narrow the "
    "choice with cluster_on or max_clusters"
)


class ConvergenceWarning(UserWarning):
    """The chains disagree, or are too short to tell."""


@dataclass(frozen=True)
class Diagnosis:
    """What `Fit.diagnose` finds. Printing it gives plain words.

    Attributes:
        problems: Sentences on what is wrong and what to do.
        max_rhat, min_ess: The worst over the noise and, in each sizeable cluster, its mean response
            and its clear slopes. NaN for an approximate fit, or with under 20 draws.
        chain_agreement: The least adjusted Rand index between the chains' own point partitions.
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
            figures = f"Largest R-hat {self.max_rhat:.2f}, least ESS {self.min_ess:,.0f}"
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
    convergence: list[str]
    advice: list[str]
    max_rhat: float
    min_ess: float
    on_clusters: tuple[str, ...] = ()  # what the chains disagree on, in a few words each
    on_parameters: tuple[str, ...] = ()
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
    found = examine(posterior)
    if posterior.approximate:
        verdict = "This fit is approximate, so it has no chains to compare."
    elif posterior.shape[0] == 1:
        verdict = "The halves of the one chain agree. Several chains would be a stronger check."
    else:
        verdict = "The chains agree."
    agreement = None if posterior.approximate else _chain_agreement(posterior)
    problems = (*found.convergence, *found.advice)
    return Diagnosis(
        problems, found.max_rhat, found.min_ess, agreement, verdict, round_trips(posterior)
    )


@remembered
def examine(posterior: Posterior) -> Findings:
    chains, draws = posterior.shape
    if posterior.approximate:
        return Findings(_unsettled(posterior), advise(posterior), np.nan, np.nan)
    if draws < LEAST_DRAWS:
        short = (
            f"With draws={draws} convergence cannot be judged. Run more: fit.resume(draws=1000)."
        )
        return Findings([short], advise(posterior), np.nan, np.nan)

    names, clusters, columns = zip(*_monitored(posterior), strict=True)
    values = np.stack(columns, axis=-1)
    rhat, ess = rhat_and_ess(values)
    who = "The chains" if chains > 1 else "The two halves of the chain"
    split = posterior.is_mixture and _partitions_differ(posterior)
    tally, apart = _disputed_number(posterior), ~(rhat <= MOST_RHAT)
    on_clusters = ("which rows belong together",) * split
    on_clusters += ("how many clusters there are",) * (tally is not None)
    on_parameters = tuple(
        names[j] for j in np.argsort(-np.nan_to_num(rhat, nan=np.inf)) if apart[j]
    )
    said = []
    if on_clusters:
        held = "" if tally is None else f" ({tally.by_chain()})"
        said.append(f"{who} disagree on {', and on '.join(on_clusters)}{held}.")
    if on_parameters:
        said.append(
            f"{who} disagree on {len(on_parameters)} of the {len(names)} parameters checked, most "
            f"on {on_parameters[0]} (R-hat {rhat.max():.2f}; it should be near 1), so those "
            "estimates and their intervals cannot be relied on."
        )
    elif not ess.min() >= LEAST_ESS:
        said.append(
            f"The sampler moves slowly: the draws of {names[ess.argmin()]} are worth only "
            f"{ess.min():.0f} independent ones, so its interval is rough."
        )
    stuck = False
    if (on_clusters or on_parameters) and chains > 1:
        said += _on_predictions(posterior, bool(on_parameters))
        stuck = _stuck(posterior, values[..., apart], split, tally)
    stuck |= bool(draws >= 2 * Settings.draws and rhat.max() > HOPELESS_RHAT)
    doubted = {clusters[j] for j in np.flatnonzero(apart | ~(ess >= LEAST_ESS))}
    if said and not on_clusters and (cause := _without_information(posterior, doubted)):
        said, stuck = [*said, cause], True
    elif said:
        said.append((_way_out if stuck else _longer)(posterior, bool(on_clusters)))
    figures = float(rhat.max()), float(ess.min())
    return Findings(said, advise(posterior, stuck), *figures, on_clusters, on_parameters, stuck)


def _unsettled(posterior: Posterior) -> list[str]:
    drift = posterior.per_draw("drift").max() if posterior.holds("drift") else 0.0
    if drift <= MOST_DRIFT:
        return []
    return [
        f"The variational fit had not settled: its last round moved it by {drift:.1f} posterior "
        "standard deviations, so its intervals may be off centre. Clusters that overlap heavily "
        'do this: lower max_clusters, or use method="mcmc" on a sample of the rows.'
    ]


def _monitored(posterior: Posterior) -> Iterator[tuple[str, int | None, np.ndarray]]:
    """Each parameter's name, its cluster if it has one, and its (chain, draw) values.

    Tiny clusters come and go and null slopes have erratic tails, so neither is checked.
    """
    problem, sigma = posterior.problem, posterior.sigma()
    table, few = problem.table, evenly(posterior.shape[1], 200)
    if sigma is not None and sigma.ndim == 2:
        yield "sigma", None, sigma
    response = problem.model.response
    sds = {
        "subject_sd": "the subjects' sd",
        "mass_subject_sd": "the subjects' sd in the point mass",
    }
    for name, words in {**response.shapes, **sds}.items():
        if posterior.holds(name) and name not in response.noise.shapes:
            yield words, None, posterior.per_draw(name)
    for k, feature in enumerate(problem.settings.random or ()):
        yield f"the sd of slopes on {feature}", None, posterior.per_draw("subject_slope_sd")[..., k]
    sizeable = min(posterior.groups, posterior.leading(10))
    for cluster in range(max(sizeable, 1)):
        place = f" in cluster {cluster}" if posterior.is_mixture else ""
        coef = trend.coefficients(posterior, cluster)
        yield f"the mean response{place}", cluster, level(posterior, cluster)
        if posterior.has_classes and sizeable > 1:
            yield f"the share of cluster {cluster}", cluster, posterior.of_cluster("size", cluster)
        if sigma is not None and sigma.ndim == 3:
            yield f"sigma{place}", cluster, sigma[:, :, cluster]
        for name in response.noise.shapes:
            yield response.shapes[name] + place, cluster, posterior.of_cluster(name, cluster)
        slopes = coef[:, few, 1:] * np.isfinite(problem.scaling.x_scale)
        # Clear in any one chain, so that a slope which only some chains find is checked.
        z_score = np.max(abs(slopes.mean(axis=1)) / (slopes.std(axis=1) + 1e-300), axis=0)
        for j in np.argsort(-z_score)[: min(_SLOPES, int(np.count_nonzero(z_score > 2)))]:
            name = f"the slope of {table.schema.features[j]!r}{place}"
            yield name, cluster, coef[:, :, 1 + j].copy()


def _partitions_differ(posterior: Posterior) -> bool:
    chains = [chain.every.per_draw["tracked_labels"] for chain in posterior.draws]
    if len(chains) == 1:
        chains = [half[0] for half in halves(chains[0][None])]
    return bool(partition_excess(chains).any())


def _disputed_number(posterior: Posterior) -> Tally | None:
    """Tiny clusters come and go slowly, so they count only if the chains hardly ever meet."""
    if not posterior.is_mixture:
        return None
    every, sizeable = all_clusters(posterior), sizeable_clusters(posterior)
    if every.apart or (every.disputed and sizeable.disputed):
        return every
    return sizeable if sizeable.disputed else None


def _stuck(posterior: Posterior, disputed: np.ndarray, split: bool, tally: Tally | None) -> bool:
    """Whether the chains stay apart on something. Slow ones, that wander, may yet meet."""
    if posterior.shape[1] < 2 * LEAST_DRAWS:
        return False
    if disputed.size and values_stuck(disputed).any():
        return True
    if tally is not None and tally.apart and values_stuck(tally.counts[..., None]).any():
        return True
    few = evenly(posterior.shape[1], 200)
    return split and partitions_stuck(
        np.stack([chain.every.per_draw["tracked_labels"][few] for chain in posterior.draws])
    )


def _on_predictions(posterior: Posterior, parameters_differ: bool) -> list[str]:
    """Many partitions can predict alike. But like means make up for no unlike slope or noise."""
    problem, some = posterior.problem, evenly(posterior.rows, 200)
    table = problem.table.take(some)
    each = np.array(
        [
            Predictive(problem, posterior.pooled(50, slice(c, c + 1))).mean(table.X, table.row_data)
            for c in range(posterior.shape[0])
        ]
    )
    each, y = problem.scaling.response(each), problem.scaling.response(table.outcome)
    error = np.mean((y - each.mean(axis=0)) ** 2)
    if problem.model.response.noise.owner is not None:  # residuals vanish when p exceeds n
        error = max(error, np.median(posterior.of_cluster("noise", 0)))
    ratio = np.sqrt(each.var(axis=0, ddof=1).mean() / max(error, 1e-300))
    gap = f"on the training rows they differ by {ratio:.0%} of a typical error"
    if not ratio <= CLOSE_PREDICTIONS:
        return [f"Their predictions differ too ({gap}); predict() averages over the chains."]
    if parameters_differ:
        return []
    return [f"Their mean predictions are close ({gap}), but the clusters are undecided."]


def _without_information(posterior: Posterior, doubted: set[int | None]) -> str | None:
    """Where all that is in doubt belongs to one cluster, whose counts are all at an end."""
    response, counted = posterior.problem.model.response, posterior.schema.counts
    if not (counted or posterior.schema.classes):
        return None
    if len(doubted) != 1 or (cluster := next(iter(doubted))) is None:
        return None
    own = posterior.table.outcome[posterior.typical_labels == cluster]
    if own.any() and not (response.link != "log" and (own == 1).all()):
        return None
    return (
        f"Cluster {cluster} has nothing but {'successes' if own.any() else 'zeros'}, so the data "
        "bound its level on one side only, and say nothing of its slopes. More draws cannot "
        "change that: ignore those estimates. The other clusters' pass the checks."
    )


def _longer(posterior: Posterior, on_clusters: bool) -> str:
    if not on_clusters:
        return f"Run longer, with fit.resume(draws={2 * posterior.shape[1]}) or a larger warmup."
    settings = posterior.problem.settings
    return (
        f"Fit again with warmup={max(4 * settings.warmup, settings.row.warmup)}. If that does not "
        f"help, several groupings suit the data: {_WITH_GROUPINGS}."
    )


def _way_out(posterior: Posterior, on_clusters: bool) -> str:
    """For chains that are stuck."""
    settings = posterior.problem.settings
    said = "The disagreement is not fading, so more draws are unlikely to settle it."
    if settings.warmup < settings.row.warmup // 2:
        said += f" Warm-up, in which chains search, was short: try warmup={settings.row.warmup}."
    otherwise = "simplify the model: covariates that can stand in for each other are a usual cause"
    if on_clusters or posterior.groups > 1:
        otherwise = _WITH_GROUPINGS
    return f"{said} Several answers may suit the data, so {otherwise}."


def _chain_agreement(posterior: Posterior) -> float | None:
    if posterior.shape[0] == 1 or not posterior.is_mixture:
        return None
    few = evenly(posterior.shape[1], 200)
    own = [
        posterior.representative(chain.every.per_draw["tracked_labels"][few])
        for chain in posterior.draws
    ]
    return min(ari(a, b) for a, b in combinations(own, 2))
