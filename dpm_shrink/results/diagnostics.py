"""Whether the chains agree, in plain words."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import combinations
from typing import NamedTuple

import numpy as np

from dpm_shrink.engine.svi import MOST_DRIFT
from dpm_shrink.metrics import ari
from dpm_shrink.support.progress import warn

from .advice import advise, round_trips
from .levels import level
from .limits import evenly
from .mixing import EXCESS_BITS, EXCESS_SHARE, halves, partition_gaps, rhat_and_ess
from .posterior import Posterior, remembered
from .predictive import Predictive

MOST_RHAT = 1.1
LEAST_ESS = 50
LEAST_DRAWS = 20
CLOSE_PREDICTIONS = 0.33  # of the residual sd: it adds about a tenth to the squared error
_SLOPES = 20  # checked in each cluster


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
    advice = advise(posterior)
    chains, draws = posterior.shape
    if posterior.approximate:
        return Findings(_unsettled(posterior), advice, np.nan, np.nan)
    if draws < LEAST_DRAWS:
        short = (
            f"With draws={draws} convergence cannot be judged. Run more: fit.resume(draws=1000)."
        )
        return Findings([short], advice, np.nan, np.nan)

    names, columns = zip(*_monitored(posterior), strict=True)
    rhat, ess = rhat_and_ess(np.stack(columns, axis=-1))
    who = "The chains" if chains > 1 else "The two halves of the chain"
    split = posterior.is_mixture and _partitions_differ(posterior)
    apart = np.count_nonzero(~(rhat <= MOST_RHAT))
    said = []
    if split:
        said.append(f"{who} disagree on which rows belong together{_counts(posterior)}.")
    if apart:
        said.append(
            f"{who} disagree on {apart} of the {len(names)} parameters checked, most on "
            f"{names[rhat.argmax()]} (R-hat {rhat.max():.2f}; it should be near 1)."
        )
    elif not ess.min() >= LEAST_ESS:
        said.append(
            f"The sampler moves slowly: the draws of {names[ess.argmin()]} are worth only "
            f"{ess.min():.0f} independent ones, so its interval is rough."
        )
    if (split or apart) and chains > 1:
        said.append(_on_predictions(posterior))
    if said:
        said.append(_remedy(posterior, split))
    return Findings(said, advice, float(rhat.max()), float(ess.min()))


def _unsettled(posterior: Posterior) -> list[str]:
    drift = posterior.per_draw("drift").max() if posterior.holds("drift") else 0.0
    if drift <= MOST_DRIFT:
        return []
    return [
        f"The variational fit had not settled: its last round moved it by {drift:.1f} posterior "
        "standard deviations, so its intervals may be off centre. Clusters that overlap heavily "
        'do this: lower max_clusters, or use method="mcmc" on a sample of the rows.'
    ]


def _monitored(posterior: Posterior) -> Iterator[tuple[str, np.ndarray]]:
    """Tiny clusters come and go and null slopes have erratic tails, so neither is checked."""
    problem, sizes, sigma = posterior.problem, posterior.sizes, posterior.sigma()
    table, few = problem.table, evenly(posterior.shape[1], 200)
    if sigma is not None and sigma.ndim == 2:
        yield "sigma", sigma
    if posterior.holds("df"):
        yield "the degrees of freedom", posterior.per_draw("df")
    for name, words in (("dispersion", "the dispersion"), ("subject_sd", "the subjects' sd")):
        if posterior.holds(name):
            yield words, posterior.per_draw(name)
    sizeable = np.count_nonzero(sizes >= max(10, 0.02 * posterior.rows))
    for cluster in range(max(int(sizeable), 1)):
        place = f" in cluster {cluster}" if posterior.is_mixture else ""
        coef = posterior.of_cluster("coef", cluster)
        yield f"the mean response{place}", level(posterior, cluster)
        if sigma is not None and sigma.ndim == 3:
            yield f"sigma{place}", sigma[:, :, cluster]
        slopes = coef[:, few, 1:] * np.isfinite(problem.scaling.x_scale)
        # Clear in any one chain, so that a slope which only some chains find is checked.
        clarity = np.max(abs(slopes.mean(axis=1)) / (slopes.std(axis=1) + 1e-300), axis=0)
        for j in np.argsort(-clarity)[: min(_SLOPES, int(np.count_nonzero(clarity > 2)))]:
            yield f"the slope of {table.schema.features[j]!r}{place}", coef[:, :, 1 + j].copy()


def _partitions_differ(posterior: Posterior) -> bool:
    chains = [chain.every.per_draw["witnesses"] for chain in posterior.draws]
    if len(chains) == 1:
        chains = [half[0] for half in halves(chains[0][None])]
    between, within = partition_gaps(chains)
    return bool(np.any(between - within > np.maximum(EXCESS_BITS, EXCESS_SHARE * within)))


def _counts(posterior: Posterior) -> str:
    counts = np.quantile(posterior.per_draw("count"), 0.5, axis=1, method="lower")
    low, high = counts.min(), counts.max()
    return f" (they settle on {low} to {high} clusters)" if low < high else ""


def _on_predictions(posterior: Posterior) -> str:
    """Many partitions can predict alike, so disagreement need not reach the predictions."""
    problem, some = posterior.problem, evenly(posterior.rows, 200)
    table = problem.table.take(some)
    each = np.array(
        [
            Predictive(problem, posterior.pooled(50, slice(c, c + 1))).mean(table.X, table.facts)
            for c in range(posterior.shape[0])
        ]
    )
    each, y = problem.scaling.response(each), problem.scaling.response(table.outcome)
    error = np.mean((y - each.mean(axis=0)) ** 2)
    if problem.model.response.noise_owner is not None:  # residuals vanish when p exceeds n
        error = max(error, np.median(posterior.of_cluster("noise", 0)))
    ratio = np.sqrt(each.var(axis=0, ddof=1).mean() / max(error, 1e-300))
    gap = f"on the training rows they differ by {ratio:.0%} of a typical error"
    if ratio <= CLOSE_PREDICTIONS:
        return f"Their predictions agree ({gap}), so this matters for interpreting the fit only."
    return f"Their predictions differ too ({gap}); predict() averages over the chains."


def _remedy(posterior: Posterior, split: bool) -> str:
    if not split:
        return f"Run longer, with fit.resume(draws={2 * posterior.shape[1]}) or a larger warmup."
    settings = posterior.problem.settings
    tempering = "" if settings.tempering else ", or with tempering=True"
    return (
        f"Fit again with warmup={max(4 * settings.warmup, 1000)}{tempering}. If that does "
        "not help, several groupings suit the data: rely on the groups that all of "
        "fit.groupings() share, or narrow the choice with cluster_on or max_clusters."
    )


def _chain_agreement(posterior: Posterior) -> float | None:
    if posterior.shape[0] == 1 or not posterior.is_mixture:
        return None
    few = evenly(posterior.shape[1], 200)
    own = [
        posterior.representative(chain.every.per_draw["witnesses"][few])
        for chain in posterior.draws
    ]
    return min(ari(a, b) for a, b in combinations(own, 2))
