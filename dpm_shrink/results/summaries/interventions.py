"""The expected response of training rows in which some columns are set to other values."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dpm_shrink.files.choices import loose
from dpm_shrink.results.limits import blocks
from dpm_shrink.results.posterior import Posterior, remembered
from dpm_shrink.results.predictive.links import linear, shifted
from dpm_shrink.results.predictive.mixture import predictive
from dpm_shrink.support.checks import one_of
from dpm_shrink.support.messages import quote
from dpm_shrink.tables.formulas.expressions import Computed, Expression
from dpm_shrink.tables.inputs import Input, as_source, depending_on
from dpm_shrink.tables.row_data import RowData, columns_of

DRAWS, FEW_DRAWS, FEWEST_DRAWS = 400, 20, 4  # for an interval, and for what hardly depends on them


def named_input(posterior: Posterior, name: object) -> Input:
    """One of the user's columns, with its training values."""
    known = {column.name: column for column in posterior.table.inputs}
    if (found := one_of("column", str(name), posterior.schema.inputs)) not in known:
        raise ValueError(
            f"This fit has its formula's terms, but not the values of {quote(found)} that they "
            "were made from. Fit it again, or pass rows of your own to fit.predict."
        )
    return known[found]


def distinct_values(column: Input) -> np.ndarray:
    if not len(seen := np.unique(column.values[~np.isnan(column.values)])):
        raise ValueError(f"Column {quote(column.name)} has no values. Choose another.")
    return seen


def representatives(posterior: Posterior, most: int, among: Any) -> tuple[np.ndarray, np.ndarray]:
    """About `most` rows, and (1 + cluster, those rows) their shares of all rows and of each's.

    Each cluster gives a systematic sample along the response, in proportion to the rows' weights.
    Only the rows of the mask `among` count. A cluster that has none of them has no shares.
    """
    rng, labels = np.random.default_rng(0), posterior.typical_labels
    weights = posterior.table.row_data.weights
    weights = among * (np.ones(posterior.rows) if weights is None else weights / weights.max())
    order = np.lexsort((rng.random(posterior.rows), posterior.table.outcome))
    order = order[weights[order] > 0]
    totals, shares = np.bincount(labels, weights), np.zeros(posterior.rows)
    for cluster, total in enumerate(totals):
        rows = order[labels[order] == cluster]
        count = int(np.ceil(most * max(total / totals.sum(), len(rows) / len(order)))) + 2
        if count >= len(rows):
            shares[rows] = weights[rows] / total
        else:
            spots = (np.arange(count) + 0.5) / count * total
            np.add.at(shares, rows[np.searchsorted(np.cumsum(weights[rows]), spots)], 1 / count)
    rows = np.flatnonzero(shares)
    within = (labels[rows] == np.arange(len(totals))[:, None]) * shares[rows]
    return rows, np.vstack([totals @ within / totals.sum(), within])


def averaged(
    posterior: Posterior,
    along: Sequence[Input],
    grid: np.ndarray,
    rows: int,
    draws: int = DRAWS,
    among: np.ndarray | bool = True,
    level: float | None = None,
) -> np.ndarray:
    """(place, 1 + cluster, draw) the mean response with the columns `along` at each place.

    `grid` is (place, column). Every draw is taken over about so many `rows`, of those `among`. How
    they differ from the whole table hardly depends on the draw, so a few draws measure that on the
    scale of the link, at the same cost again. A cluster with no row `among` gets NaN.
    Given the code of a `level` of the response, it is the mean probability of that.
    """

    def over(sample: np.ndarray, shares: np.ndarray, draws: int) -> np.ndarray:
        found = []
        for some in blocks(len(grid), len(sample) * max(draws, posterior.table.X.shape[1])):
            values = np.repeat(grid[some], len(sample), axis=0)
            moved = [column._replace(values=values[:, k]) for k, column in enumerate(along)]
            both = means(posterior, np.tile(sample, len(grid[some])), moved, draws, level=level)
            mixed, within = (each.reshape(len(grid[some]), len(sample), -1) for each in both)
            found.append(np.concatenate([shares[:1] @ mixed, shares[1:] @ within], axis=1))
        return np.concatenate(found)

    few = representatives(posterior, rows, among)
    many = representatives(posterior, rows * draws // FEWEST_DRAWS, among)
    found = over(*few, draws)
    link = posterior.problem.model.response.link if level is None else "logit"
    if len(many[0]) > len(few[0]):
        some = min(max(rows * draws // len(many[0]), FEWEST_DRAWS), FEW_DRAWS)
        gaps = linear(link, over(*many, some)) - linear(link, over(*few, some))
        found = shifted(link, found, np.median(gaps, axis=2, keepdims=True))
    found[:, ~few[1].any(axis=1)] = np.nan
    return found


def moved_rows(posterior: Posterior, rows: np.ndarray, moved: Sequence[Input]) -> np.ndarray:
    """These rows of X, with every term made anew that depends on one of the `moved` columns."""
    X = posterior.table.X[rows]
    if moved:
        names = [column.name for column in moved]
        terms, columns = depending_on(posterior.schema, names)
        kept = [named_input(posterior, k).take(rows) for k in terms.inputs if k not in names]
        X[:, columns] = terms.design(as_source([*moved, *kept]))
    return X


def means(
    posterior: Posterior,
    rows: np.ndarray,
    moved: Sequence[Input] = (),
    draws: int = DRAWS,
    labels: np.ndarray | None = None,
    level: float | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """(rows, draw) the mixture's mean, and that of each row's cluster, as of new subjects.

    `rows` are of the training table, and `moved` has other values of some columns for them.
    """
    labels = posterior.typical_labels if labels is None else labels
    X, informing = moved_rows(posterior, rows, moved), None
    if posterior.problem.members:
        varying, held = _within_subjects(posterior)
        informing = np.where(varying, held[rows], X)
    picks, row_data = _matching(posterior, draws)[labels[rows]], _row_data(posterior, rows, moved)
    return predictive(posterior, draws).means_by_draw(X, picks, row_data, informing, level)


@remembered
def _matching(posterior: Posterior, draws: int) -> np.ndarray:
    return predictive(posterior, draws).components.matching(posterior.labels).T


def _row_data(posterior: Posterior, rows: np.ndarray, moved: Sequence[Input]) -> RowData:
    """An offset or an exposure follows the columns that it is made from."""
    found, names = {}, {loose(column.name) for column in moved}
    for option, origin in posterior.schema.facts:
        sources = columns_of(origin)
        if option in ("offset", "exposure") and names & {*map(loose, sources)}:
            kept = [named_input(posterior, name) for name in sources if loose(name) not in names]
            source = as_source([*moved, *(column.take(rows) for column in kept)])
            if isinstance(origin, Computed):
                found[option] = Expression(origin.text).evaluate(source, [])
            else:
                found[option] = source.numbers(sources[0])
    return posterior.table.row_data.take(rows)._replace(subject=None, **found)


@remembered
def _within_subjects(posterior: Posterior) -> tuple[np.ndarray, np.ndarray]:
    """The columns that vary within subjects, and each row as its cluster's weight saw it.

    A subject stays in its cluster while such a column, as time, goes by.
    """
    members, X = posterior.problem.members, posterior.table.X
    assert members is not None
    joint = posterior.problem.model.covariates.modelled
    return members.varies(X), X if joint else members.seen_means(X)[members.of_row]
