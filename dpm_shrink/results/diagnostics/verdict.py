"""Whether one more group earns its place, by how well it predicts rows that are left out."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.special import entr, logsumexp

from dpm_shrink.problem.evidence import HIDDEN, NONE, REGIMES, UNDECIDED, Candidate, Evidence
from dpm_shrink.results.limits import evenly
from dpm_shrink.results.posterior import Posterior, least_group, remembered
from dpm_shrink.results.predictive.likelihood import Conditional
from dpm_shrink.results.predictive.mixture import predictive
from dpm_shrink.results.summaries.differences import LEAST_ROWS
from dpm_shrink.tables.table import Table

from .importance import RELIABLE_K, leave_one_out

# With enough rows any flaw of the one population is significant, so a gain must be large as well.
LEAST_GAIN, CLEAR = 0.04, 2.0  # nats a row, and standard errors
LEAST_TOTAL = 3.0  # nats in all, which chance seldom gives to a model that contains the other
SHARP = 0.85  # how much likelier the covariates make a group for its rows than for another's
LEAST_DRAWS = 40  # with fewer, importance weights have no tail to fit
MOST_DRAWS, MOST_ROWS = 800, 5000  # for speed
FEW_DRAWS = 100  # enough for the rows' chances of each group
FEW_VALUES = 25  # a response with no more is taken to be rounded


def earns_its_place(fewer: Posterior, more: Posterior, any_gain: bool = False) -> bool:
    """The one rule: each further group gains enough, and has rows enough to be called one.

    A second group is kept even if its gain is unsure, since one population might predict far worse.
    """
    (gain, se), groups = _gain(fewer, more), group_count(more)
    least = max((groups - group_count(fewer)) * _least_gain(more), CLEAR * se * (groups > 2))
    is_large = gain >= least and more.assigned_groups == groups
    return not _doubt_in_advance(more) and (gain > 0 if any_gain else is_large)


def _least_gain(posterior: Posterior) -> float:
    """For each row or subject."""
    return max(LEAST_GAIN, LEAST_TOTAL / _count(posterior))


def is_promising(fewer: Posterior, more: Posterior) -> bool:
    """Whether a large gain is still possible. Two groups can gain little where three are."""
    gain, se = _gain(fewer, more)
    return not _doubt_in_advance(more) and gain + 3 * se > _least_gain(more)


def verdict(tried: Sequence[Posterior], chosen: int) -> Evidence:
    """Set the fit with the chosen number of groups against that with one.

    `tried` has a fit for each number, from one on. If one group was chosen, two are the rival.
    """
    one, mixture = tried[0], tried[max(chosen - 1, 1)]
    gain, se = _gain(one, mixture)
    is_clear = gain >= max(CLEAR * se, LEAST_TOTAL / _count(one))
    is_large = gain >= _least_gain(one) and (is_clear or mixture.assigned_groups > 1)
    doubt = _doubt_in_advance(mixture)
    if not doubt and is_large != is_clear:
        doubt = "weak" if is_large else "small"
    if is_large and not doubt and mixture.assigned_groups < 2:
        doubt = "unsettled"  # its draws have groups, but not the same ones
    found = UNDECIDED if doubt else NONE
    if is_large and not doubt:
        found = REGIMES if _is_sharp(mixture) else HIDDEN
    unreliable = np.maximum(_held_out(one)[1], _held_out(mixture)[1]) > RELIABLE_K
    groups = group_count(mixture)
    candidates = tuple(map(candidate, [None, *tried], tried))
    return Evidence(found, gain, se, groups, int(unreliable.sum()), doubt, candidates=candidates)


def candidate(fewer: Posterior | None, posterior: Posterior) -> Candidate:
    """A row of `Fit.candidates`, with the gain over the fit that has one group fewer."""
    gain, se = (np.nan, np.nan) if fewer is None else _gain(fewer, posterior)
    elpd = _held_out(posterior)[0].mean() * _count(posterior)
    return Candidate(
        group_count(posterior), float(elpd), gain, se, *smallest_and_entropy(posterior)
    )


def smallest_and_entropy(posterior: Posterior) -> tuple[float, float]:
    """The least share of the units that a group has, and how well the groups are told apart.

    That is 1 less the mean entropy of a unit's group over its greatest. It is NaN with one group.
    """
    count = group_count(posterior)
    if count > len(posterior.sizes):
        return 0.0, np.nan
    smallest = posterior.sizes[count - 1] / posterior.units
    if count == 1:
        return float(smallest), np.nan
    table = judged_rows(posterior)
    predict = predictive(posterior, FEW_DRAWS)
    shares = predict.membership(table.X, table.y, posterior.labels, table.row_data)
    if (subject := table.row_data.subject) is not None:
        shares = shares[np.unique(subject, return_index=True)[1]]
    shares = shares[:, :count] / np.maximum(shares[:, :count].sum(axis=1, keepdims=True), 1e-300)
    return float(smallest), float(1 - entr(shares).sum(axis=1).mean() / np.log(count))


def group_count(posterior: Posterior) -> int:
    """The number that was fixed, or else that of the point partition, stray rows aside."""
    return posterior.problem.fixed_groups or max(posterior.groups, 1)


def _doubt_in_advance(posterior: Posterior) -> str | None:
    """Too few draws to judge by, or too few rows for two groups that could be compared."""
    if np.prod(posterior.shape) < LEAST_DRAWS:
        return "short"
    least = least_group(posterior.units, posterior.unit == "subject")
    has_room = posterior.rows >= 2 * LEAST_ROWS and posterior.units >= 2 * max(least, 2)
    return None if has_room else "few"


def _is_sharp(mixture: Posterior) -> bool:
    """Whether the covariates alone tell every two groups apart."""
    rows = evenly(mixture.rows, 2000)
    labels, X = mixture.labels[rows], mixture.table.X[rows]
    shares = predictive(mixture, FEW_DRAWS).membership(X, None, mixture.labels) + 1e-300

    def sharpness(a: int, b: int) -> float:
        chance = shares[:, a] / (shares[:, a] + shares[:, b])
        return chance[labels == a].mean() - chance[labels == b].mean()

    each = (sharpness(*pair) for pair in combinations(range(mixture.assigned_groups), 2))
    return min(each, default=0.0) >= SHARP


def _gain(fewer: Posterior, more: Posterior) -> tuple[float, float]:
    """The mean gain in held-out log density of a row or subject, and its standard error."""
    gains = _held_out(more)[0] - _held_out(fewer)[0]
    if len(gains) < 2:
        return float(gains.sum()), np.inf
    return float(gains.mean()), float(gains.std(ddof=1) / len(gains) ** 0.5)


def _count(posterior: Posterior) -> int:
    """How many are left out in turn: rows or subjects, of which copies count as one."""
    copies = posterior.problem.copies
    return posterior.units if copies is None else int(copies.max()) + 1


def judged_rows(posterior: Posterior) -> Table:
    """The table, or about `MOST_ROWS` of a long one, with no subject divided."""
    kept = np.zeros(posterior.units, bool)
    kept[evenly(posterior.units, -(-posterior.units * MOST_ROWS // posterior.rows))] = True
    return posterior.table.take(np.flatnonzero(posterior.by_row(kept)))


@remembered
def _held_out(posterior: Posterior) -> tuple[np.ndarray, np.ndarray]:
    """`leave_one_out` for each row or subject of `judged_rows`. Copies are left out together."""
    problem, table = posterior.problem, judged_rows(posterior)
    if problem.copies is not None:
        firsts = np.unique(problem.copies, return_index=True)[1]
        table = posterior.table.take(firsts[evenly(len(firsts), MOST_ROWS)])
    draws = posterior.parameters(MOST_DRAWS)
    given = Conditional(problem, draws, np.random.default_rng(0))
    log_likelihood = given.log_likelihood(table.X, table.y, table.row_data)
    if (shifts := _within_rounding(posterior, table)) is None:
        return leave_one_out(log_likelihood)
    each = [given.log_likelihood(table.X, table.y + shift, table.row_data) for shift in shifts]
    return leave_one_out(log_likelihood, logsumexp(each, 0, 1 / len(each)))


def _within_rounding(posterior: Posterior, table: Table) -> np.ndarray | None:
    """(places, rows) shifts that cover each response's step, if it is rounded to a few values.

    Its density is averaged over them, or else a narrow group on each value would seem to gain.
    """
    problem, values = posterior.problem, np.unique(posterior.table.y)
    if not (problem.model.response.has_units and problem.members is None):
        return None
    if not 1 < len(values) <= min(FEW_VALUES, posterior.rows / 4):
        return None
    exact = table.y != problem.settings.point
    exact &= True if table.row_data.censored is None else table.row_data.censored == 0
    return np.outer([-0.375, -0.125, 0.125, 0.375], exact * np.median(np.diff(values)))
