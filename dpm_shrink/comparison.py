"""Several fits of the same rows, ranked by how well each predicts a row that is left out."""

from collections.abc import Mapping
from itertools import chain, combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from .fit import Fit, posterior_of
from .results.diagnostics.importance import RELIABLE_K, leave_one_out
from .results.diagnostics.verdict import group_count, smallest_and_entropy
from .support.messages import count, listing, quote
from .support.progress import warn


class LeftOut(NamedTuple):
    """Of each row or subject."""

    each: np.ndarray  # its log density when it is left out
    within: np.ndarray  # and when it is not
    failed: np.ndarray  # whether its Pareto k is too high


def compare(fits: Mapping[Any, Fit]) -> pd.DataFrame:
    """Leave-one-out cross-validation of y given x, by Pareto-smoothed importance sampling.

    There is a warning if that is unreliable for some rows. A fit whose place those rows could
    decide is not ranked: it comes last, and its `difference` is NaN. With `subject=`, whole
    subjects are left out.

    Args:
        fits: Fits of the same response on the same rows, by name.

    Returns:
        A row for each fit, the best first. `elpd` is the sum of the rows' log densities, with its
        `se`; `difference` is from the best, with its `difference_se`; `p_loo` is the effective
        number of parameters; and `unreliable` counts the rows whose Pareto k is too high.
        `groups` is how many the fit has, stray rows aside, and `smallest` the least share of the
        rows in one. `entropy` is 1 if every row's group is certain and 0 if all are equally
        likely, as latent class software reports it; it is NaN for one group, or an empty one.
    """
    if not (isinstance(fits, Mapping) and fits):
        raise ValueError('Pass the fits by name, as in compare({"one": fit, "other": another}).')
    for name, fit in fits.items():
        _require_comparable(name, fit, *next(iter(fits.items())))
    problems = [posterior_of(fit).problem for fit in fits.values()]
    if len({one.settings.point for one in problems if not one.model.response.discrete}) > 1:
        warn(
            "These fits differ in point_mass=. At that value some give a probability and others a "
            "density, so the ranking depends on the response's units. Give them all the same."
        )
    # Fits may read the same weights differently, and are compared at the most cautious scale.
    weightings = [problem.weighting for problem in problems]
    all_means = all(weighting.kind == "precision" for weighting in weightings)
    unit = None if all_means else max(weighting.unit for weighting in weightings)
    found = {name: _leave_one_out(fit, unit) for name, fit in fits.items()}
    failures = {name: int(loo.failed.sum()) for name, loo in found.items()}
    ranked, rows = _ranked(found), {}
    for name in dict.fromkeys([*ranked, *found]):
        loo, posterior = found[name], posterior_of(fits[name])
        gaps = _total(loo.each - found[ranked[0]].each) if name in ranked else (np.nan, np.nan)
        groups = group_count(posterior), *smallest_and_entropy(posterior)
        p_loo = float(np.sum(loo.within - loo.each))
        rows[name] = *_total(loo.each), *gaps, p_loo, failures[name], *groups
    columns = ["elpd", "se", "difference", "difference_se", "p_loo", "unreliable"]
    columns += ["groups", "smallest", "entropy"]
    doubts = [f"{count(failures[n], 'row')} of {quote(n)}" for n in rows if failures[n]]
    if doubts:
        outcome = "Those rows do not decide the ranking. For estimates to rely on"
        if unranked := [name for name in found if name not in ranked]:
            outcome = (
                f"Those rows could decide the ranking, so there is none for {listing(unranked)}, "
                "and the difference is NaN. To rank them"
            )
        warn(
            f"Leave-one-out is unreliable for {', '.join(doubts)}: Pareto k is too high, so such "
            f"a fit tends to look better than it is. {outcome}, use cross_validate, which refits."
        )
    index = pd.Index(list(rows), name="fit", tupleize_cols=False)
    return pd.DataFrame(list(rows.values()), index, columns)


def _ranked(found: dict[Any, LeftOut]) -> list[Any]:
    """The best first. While places are in doubt, the fit with the most failures loses its place."""
    names = sorted(found, key=lambda name: -found[name].each.sum())
    while pairs := [p for p in combinations(names, 2) if not _holds(found[p[0]], found[p[1]])]:
        names.remove(max(chain(*pairs), key=lambda name: found[name].failed.sum()))
    return names if len(names) > 1 or len(found) == 1 else []


def _holds(better: LeftOut, worse: LeftOut) -> bool:
    """Whether it leads without the rows that failed, and with its failures at their worst.

    A row whose Pareto k is too high flatters its fit.
    """
    failed, gaps = better.failed | worse.failed, better.each - worse.each
    if not failed.any():
        return True
    # A failed row may cost again what leaving it out was seen to, or be as bad as any other row.
    worst = np.minimum(2 * better.each - better.within, min(better.each.min(), worse.each.min()))
    at_worst = np.where(better.failed, worst - worse.each, gaps)
    return bool(gaps[~failed].sum() > 0 and at_worst.sum() > 0)


def _require_comparable(name: Any, fit: Any, first_name: Any, first: Fit) -> None:
    if not isinstance(fit, Fit):
        raise ValueError(f"{quote(name)} is a {type(fit).__name__}, not a Fit.")
    tables = posterior_of(fit).table, posterior_of(first).table
    y, other = (table.y for table in tables)
    both = [table.row_data.numbered() for table in tables]
    if len(y) != len(other):
        cause = f"has {count(len(y), 'row')}, and {quote(first_name)} has {len(other):,}"
    elif (fit.classes is None) != (first.classes is None):
        cause = f"and {quote(first_name)} differ in whether the response is binary"
    elif len({posterior_of(one).problem.model.response.discrete for one in (fit, first)}) > 1:
        cause = f"and {quote(first_name)} differ in whether the response is a count or a rating"
    elif unlike := [
        option
        for option in ("subject", "censored", "weights")
        if not np.array_equal(*(getattr(row_data, option) for row_data in both))
    ]:
        cause = f"and {quote(first_name)} differ in {unlike[0]}="
    elif not np.allclose(y, other, rtol=1e-9, atol=0):
        cause = f"has other responses than {quote(first_name)}, or another order or scale"
    else:
        return
    raise ValueError(
        f"The fit {quote(name)} {cause}. Compare fits of one response on the same rows."
    )


def _leave_one_out(fit: Fit, unit: float | None) -> LeftOut:
    """With weights, a row counts by its weight over `unit`. None counts every row once."""
    log_likelihood = np.concatenate(fit.idata.log_likelihood["y"].to_numpy())
    if (draws := len(log_likelihood)) < 100:
        raise ValueError(f"Leave-one-out needs 100 draws, and a fit has {draws}. Draw more.")
    each, shapes = leave_one_out(log_likelihood)
    within, problem, worth = logsumexp(log_likelihood, 0, 1 / draws), posterior_of(fit).problem, 1.0
    if unit and (weights := problem.table.row_data.weights) is not None:
        worth = problem.weighting.unit / unit
        if problem.weighting.powers(weights) is None:  # or the likelihood holds them already
            worth = (problem.members.means(weights) if problem.members else weights) / unit
    return LeftOut(worth * each, worth * within, shapes > min(RELIABLE_K, 1 - 1 / np.log10(draws)))


def _total(values: np.ndarray) -> tuple[float, float]:
    """The sum and its standard error."""
    return float(values.sum()), float(np.sqrt(len(values) * values.var()))
