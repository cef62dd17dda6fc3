"""Several fits of the same rows, ranked by how well each predicts a row that is left out."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import entr

from .fit import Fit, posterior_of
from .problem.members import Members
from .results.diagnostics.importance import RELIABLE_K
from .results.diagnostics.verdict import judged_rows
from .results.posterior import Posterior
from .results.predictive.mixture import predictive
from .support.messages import count, quote
from .support.progress import warn


def compare(fits: Mapping[Any, Fit]) -> pd.DataFrame:
    """Leave-one-out cross-validation of y given x, by Pareto-smoothed importance sampling.

    There is a warning if that is unreliable for some rows. With `subject=`, whole subjects are
    left out.

    Args:
        fits: Fits of the same response on the same rows, by name.

    Returns:
        A row for each fit, the best first. `elpd` is the sum of the rows' log densities, with its
        `se`; `difference` is from the best, with its `difference_se`; `p_loo` is the effective
        number of parameters; and `unreliable` counts the rows whose Pareto k is too high.
        `groups` is how many the fit has, stray rows aside, and `smallest` the least share of the
        rows in one. `entropy` is 1 if every row's group is certain and 0 if all are equally
        likely, as latent class software reports it; it is NaN for one group.
    """
    if not (isinstance(fits, Mapping) and fits):
        raise ValueError('Pass the fits by name, as in compare({"one": fit, "other": another}).')
    for name, fit in fits.items():
        _require_comparable(name, fit, *next(iter(fits.items())))
    problems = [posterior_of(fit).problem for fit in fits.values()]
    if len({own.settings.point for own in problems if not own.model.response.discrete}) > 1:
        warn(
            "These fits differ in point_mass=. At that value some give a probability and others a "
            "density, so the ranking depends on the response's units. Give them all the same."
        )
    # Fits may read the same weights differently, and are compared at the most cautious scale.
    weightings = [own.weighting for own in problems]
    all_means = all(own.kind == "precision" for own in weightings)
    unit = None if all_means else max(own.unit for own in weightings)
    found = {name: _leave_one_out(fit, unit) for name, fit in fits.items()}
    order = sorted(found, key=lambda name: -found[name][0].sum())
    rows = []
    for name in order:
        each, p_loo, unreliable = found[name]
        gaps = each - found[order[0]][0]
        rows.append(
            (*_total(each), *_total(gaps), p_loo, unreliable, *_groups(posterior_of(fits[name])))
        )
    columns = ["elpd", "se", "difference", "difference_se", "p_loo", "unreliable"]
    columns += ["groups", "smallest", "entropy"]
    table = pd.DataFrame(rows, pd.Index(order, name="fit", tupleize_cols=False), columns)
    doubts = [f"{count(found[n][2], 'row')} of {quote(n)}" for n in order if found[n][2]]
    if doubts:
        warn(
            f"Leave-one-out is unreliable for {', '.join(doubts)}: Pareto k is too high, so such "
            "a fit tends to look better than it is. Where that could change the ranking, compare "
            "with cross_validate, which refits."
        )
    return table


def _require_comparable(name: Any, fit: Any, first_name: Any, first: Fit) -> None:
    if not isinstance(fit, Fit):
        raise ValueError(f"{quote(name)} is a {type(fit).__name__}, not a Fit.")
    own, theirs = posterior_of(fit).table, posterior_of(first).table
    y, other, both = own.y, theirs.y, (own.row_data.numbered(), theirs.row_data.numbered())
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


def _leave_one_out(fit: Fit, unit: float | None) -> tuple[np.ndarray, float, int]:
    """Each row's log density, the effective number of parameters, and the unreliable rows."""
    import arviz

    idata = fit.idata
    draws = idata.log_likelihood.sizes["chain"] * idata.log_likelihood.sizes["draw"]
    if draws < 100:
        raise ValueError(f"Leave-one-out needs 100 draws, and a fit has {draws}. Draw more.")
    with warnings.catch_warnings(action="ignore"):  # one plain warning stands for ArviZ's
        loo: Any = arviz.loo(idata, pointwise=True, reff=1.0)
    each, p_loo = (loo.loo_i, loo.p_loo) if hasattr(loo, "loo_i") else (loo.elpd_i, loo.p)
    reliable = np.asarray(loo.pareto_k) <= min(RELIABLE_K, 1 - 1 / np.log10(draws))
    each, p_loo, problem = np.asarray(each), float(p_loo), posterior_of(fit).problem
    if unit and (weights := problem.table.row_data.weights) is not None:
        own = problem.weighting
        if own.powers(weights) is None:  # or the likelihood holds them already
            by_term = problem.members.means(weights) if problem.members else weights
            each = each * by_term / own.unit
        each, p_loo = each * own.unit / unit, p_loo * own.unit / unit
    return each, p_loo, int(np.count_nonzero(~reliable))


def _groups(posterior: Posterior) -> tuple[int, float, float]:
    count = posterior.problem.fixed_groups or max(posterior.groups, 1)
    sizes = np.pad(posterior.sizes, (0, count))[:count]
    if count == 1:
        return 1, sizes[0] / posterior.units, np.nan
    table = judged_rows(posterior)
    shares = predictive(posterior).membership(table.X, table.y, posterior.labels, table.row_data)
    if table.row_data.subject is not None:
        shares = shares[Members(table.row_data.subject).first]
    shares = shares[:, : min(count, len(posterior.sizes))] + 1e-300
    doubt = entr(shares / shares.sum(axis=1, keepdims=True)).sum(axis=1).mean()
    return count, sizes.min() / posterior.units, float(1 - doubt / np.log(count))


def _total(values: np.ndarray) -> tuple[float, float]:
    return float(values.sum()), float(np.sqrt(len(values) * values.var()))
