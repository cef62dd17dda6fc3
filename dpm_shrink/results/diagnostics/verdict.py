"""Whether a mixture's groups earn their place against one population."""

from itertools import combinations

import numpy as np

from dpm_shrink.problem.evidence import HIDDEN, NONE, REGIMES, UNDECIDED, Evidence
from dpm_shrink.results.limits import evenly
from dpm_shrink.results.posterior import Posterior, least_group, remembered
from dpm_shrink.results.predictive.likelihood import Conditional
from dpm_shrink.results.predictive.mixture import pooled_for_prediction
from dpm_shrink.results.summaries.differences import LEAST_ROWS, apart
from dpm_shrink.tables.table import Table

from .borders import Border, borders
from .cluster_tallies import sizeable_clusters
from .groupings import findings
from .importance import RELIABLE_K, leave_one_out

# With enough rows any flaw of the one population is significant, so a gain must be large as well.
LEAST_GAIN, CLEAR, SUGGESTIVE = 0.04, 2.5, 1.5  # nats a row, and then standard errors
SHARP, LEAST_JUMP, MOST_DIP = 0.85, 2.5, 0.5  # see `Border`
LEAST_DRAWS, MOST_DRAWS, MOST_ROWS = 40, 800, 5000


def verdict(mixture: Posterior, rival: Posterior) -> Evidence:
    (own, shapes), (theirs, their_shapes) = map(_held_out, (mixture, rival))
    gains, reliable = own - theirs, np.maximum(shapes, their_shapes) <= RELIABLE_K
    gain, se = _mean_and_error(gains)
    found, doubt = NONE, None
    if min(np.prod(mixture.shape), np.prod(rival.shape)) < LEAST_DRAWS:
        found, doubt = UNDECIDED, "short"
    elif mixture.groups > 1:
        found, doubt = _of_groups(mixture, gains, reliable)
    elif _wins(gains) and sizeable_clusters(mixture).counts.max() > 1:
        found, doubt = UNDECIDED, "unsettled"
    if found == NONE and not _has_room_for_groups(mixture):
        found, doubt = UNDECIDED, "few"
    return Evidence(found, gain, se, mixture.groups, int(np.sum(~reliable)), doubt)


def _has_room_for_groups(posterior: Posterior) -> bool:
    """Whether the table could hold two that are large enough to be compared."""
    least = least_group(posterior.units, posterior.unit == "subject")
    return posterior.rows >= 2 * LEAST_ROWS and posterior.units >= 2 * max(least, 2)


def may_have_surplus(mixture: Posterior) -> bool:
    """Whether, of more than two groups, some differ in no slope: they may be one skewed group."""
    pairs = combinations(range(mixture.groups), 2)
    return mixture.groups > 2 and any(apart(mixture, *pair).slopes.empty for pair in pairs)


def needs_its_groups(mixture: Posterior, fewer: Posterior) -> bool:
    """Whether it beats a mixture with fewer, by the same rule."""
    return _wins(_held_out(mixture)[0] - _held_out(fewer)[0])


def _of_groups(
    mixture: Posterior, gains: np.ndarray, reliable: np.ndarray
) -> tuple[str, str | None]:
    each, (gain, se) = borders(mixture), _mean_and_error(gains)
    sharp = min(border.sharpness for border in each) >= SHARP
    if _wins(gains) and _wins(gains[reliable]):
        return REGIMES if sharp else HIDDEN, None
    agreed = len(findings(mixture)) == mixture.groups
    if sharp and agreed and gain > -CLEAR * se and any(map(_is_marked, each)):
        return REGIMES, None
    if _wins(gains) or _wins(gains[reliable]):
        return UNDECIDED, "unreliable"
    if not agreed and gain > -CLEAR * se and all(border.dip <= MOST_DIP for border in each):
        return UNDECIDED, "unsettled"
    return (UNDECIDED, "weak") if _wins(gains, SUGGESTIVE) else (NONE, None)


def _is_marked(border: Border) -> bool:
    return border.jump >= LEAST_JUMP or border.dip <= MOST_DIP


def _wins(gains: np.ndarray, errors: float = CLEAR) -> bool:
    gain, se = _mean_and_error(gains)
    return gain >= max(LEAST_GAIN, errors * se)


def _mean_and_error(values: np.ndarray) -> tuple[float, float]:
    if len(values) < 2:
        return float(values.sum()), np.inf
    return float(values.mean()), float(values.std(ddof=1) / len(values) ** 0.5)


def judged_rows(posterior: Posterior) -> Table:
    """The table, or about `MOST_ROWS` of a long one, with no subject divided."""
    kept = np.zeros(posterior.units, bool)
    kept[evenly(posterior.units, -(-posterior.units * MOST_ROWS // posterior.rows))] = True
    return posterior.table.take(np.flatnonzero(posterior.by_row(kept)))


@remembered
def _held_out(posterior: Posterior) -> tuple[np.ndarray, np.ndarray]:
    """`leave_one_out` for each row or subject of `judged_rows`."""
    table, draws = judged_rows(posterior), pooled_for_prediction(posterior, MOST_DRAWS)
    given = Conditional(posterior.problem, draws, np.random.default_rng(0))
    return leave_one_out(given.log_likelihood(table.X, table.y, table.row_data))
