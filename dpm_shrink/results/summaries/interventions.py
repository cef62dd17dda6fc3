"""The expected response of training rows in which some columns are set to other values."""

from collections.abc import Mapping, Sequence

import numpy as np

from dpm_shrink.files.choices import loose
from dpm_shrink.results.limits import blocks
from dpm_shrink.results.partitions.classes import CLASS
from dpm_shrink.results.posterior import Posterior, overlaps, remembered
from dpm_shrink.results.predictive.links import linear, shifted
from dpm_shrink.results.predictive.mixture import Predictive, pooled_for_prediction
from dpm_shrink.support.checks import one_of
from dpm_shrink.support.messages import quote
from dpm_shrink.tables.formulas.expressions import Computed, Expression
from dpm_shrink.tables.inputs import Input, as_source, depending_on
from dpm_shrink.tables.row_data import RowData, columns_of

from .selection import withheld

DRAWS, FEW_DRAWS, FEWEST_DRAWS = 400, 20, 4


def named_input(posterior: Posterior, name: object) -> Input:
    known = {own.name: own for own in posterior.table.inputs}
    if (found := one_of("column", str(name), posterior.schema.inputs)) not in known:
        raise ValueError(
            f"This fit has its formula's terms, but not the values of {quote(found)} that they "
            "were made from. Fit it again, or pass rows of your own to fit.predict."
        )
    return known[found]


def unstated(posterior: Posterior, names: Sequence[str]) -> np.ndarray:
    """(1 + cluster,) whether a slope of these columns is withheld: in any cluster, and in each."""
    found = withheld(posterior)[:, depending_on(posterior.schema, names)[1]].any(axis=1)
    return np.append(found.any(), found)


def representatives(
    posterior: Posterior, most: int, among: np.ndarray | bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """About `most` rows, and (1 + cluster, those rows) their shares of all rows and of each's.

    Only the rows `among` count. A cluster that has none of them has no shares.
    """
    rng, labels = np.random.default_rng(0), posterior.typical_labels
    weights = posterior.table.row_data.weights
    weights = among * (np.ones(posterior.rows) if weights is None else weights / weights.max())
    order = np.lexsort((rng.random(posterior.rows), posterior.table.outcome))
    order = order[weights[order] > 0]
    totals, shares = np.bincount(labels, weights), np.zeros(posterior.rows)
    for cluster, total in enumerate(totals):
        own = order[labels[order] == cluster]
        count = int(np.ceil(most * max(total / totals.sum(), len(own) / len(order)))) + 2
        if count >= len(own):
            shares[own] = weights[own] / total
        else:  # a systematic sample along the response, in proportion to weight
            spots = (np.arange(count) + 0.5) / count * total
            np.add.at(shares, own[np.searchsorted(np.cumsum(weights[own]), spots)], 1 / count)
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
) -> np.ndarray:
    """(place, 1 + cluster, draw) at each row of the `grid`. NaN for a cluster with no row `among`.

    Every draw is taken over about so many `rows`. How those differ from the whole table hardly
    depends on the draw, so a few draws measure it, at the same cost again.
    """
    few = representatives(posterior, rows, among)
    many = representatives(posterior, rows * draws // FEWEST_DRAWS, among)
    found, link = _set_to(posterior, along, grid, few, draws), posterior.problem.model.response.link
    if len(many[0]) > len(few[0]):
        some = min(max(rows * draws // len(many[0]), FEWEST_DRAWS), FEW_DRAWS)
        right, rough = (_set_to(posterior, along, grid, own, some) for own in (many, few))
        gap = np.median(linear(link, right) - linear(link, rough), axis=2, keepdims=True)
        found = shifted(link, found, gap)
    found[:, ~few[1].any(axis=1)] = np.nan
    return found


def _set_to(
    posterior: Posterior,
    along: Sequence[Input],
    grid: np.ndarray,
    sample: tuple[np.ndarray, np.ndarray],
    draws: int,
) -> np.ndarray:
    (rows, shares), found = sample, []
    for some in blocks(len(grid), len(rows) * max(draws, posterior.table.X.shape[1])):
        repeated = np.tile(rows, len(grid[some]))
        X, moved = moved_rows(posterior, along, np.repeat(grid[some], len(rows), axis=0), repeated)
        each = means(posterior, X, repeated, moved, draws)
        mixed, within = (own.reshape(-1, len(rows), own.shape[1]) for own in each)
        found.append(np.concatenate([shares[:1] @ mixed, shares[1:] @ within], axis=1))
    return np.concatenate(found)


def moved_rows(
    posterior: Posterior, along: Sequence[Input], values: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, dict[str, Input]]:
    """These rows of X with some columns set to (rows, column) `values`, and those columns."""
    terms, columns = depending_on(posterior.schema, [own.name for own in along])
    given = {name: named_input(posterior, name).take(rows) for name in terms.inputs}
    moved = {own.name: own._replace(values=values[:, k]) for k, own in enumerate(along)}
    X = posterior.table.X[rows]
    X[:, columns] = terms.design(as_source([*(given | moved).values()]))
    return X, moved


def means(
    posterior: Posterior,
    X: np.ndarray,
    rows: np.ndarray,
    moved: Mapping[str, Input],
    draws: int = DRAWS,
    labels: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """(rows, draw) the mixture's mean, and that of each row's own cluster, as of new subjects."""
    labels = posterior.typical_labels if labels is None else labels
    predict, matches = matched(posterior, draws)
    informing = None
    if posterior.problem.members:
        varying, held = _within_subjects(posterior)
        informing = np.where(varying, held[rows], X)
    row_data = _row_data_at(posterior, rows, moved)
    return predict.means_by_draw(X, matches[labels[rows]], row_data, informing)


def _row_data_at(posterior: Posterior, rows: np.ndarray, moved: Mapping[str, Input]) -> RowData:
    """An offset or an exposure follows the columns that it is made from."""
    table, found, names = posterior.table, {}, {*map(loose, moved)}
    for option, origin in table.schema.facts:
        sources = columns_of(origin)
        if option in ("offset", "exposure") and names & {*map(loose, sources)}:
            kept = [named_input(posterior, own) for own in sources if loose(own) not in names]
            source = as_source([*moved.values(), *(own.take(rows) for own in kept)])
            if isinstance(origin, Computed):
                found[option] = Expression(origin.text).evaluate(source, [])
            else:
                found[option] = source.numbers(sources[0])
    return table.row_data.take(rows)._replace(subject=None, **found)


@remembered
def _within_subjects(posterior: Posterior) -> tuple[np.ndarray, np.ndarray]:
    """The columns that vary within subjects, and each row as its cluster's weight saw it.

    A subject stays in its cluster while such a column, as time, goes by.
    """
    members, X = posterior.problem.members, posterior.table.X
    assert members is not None
    joint = posterior.problem.model.covariates.modelled
    return members.varies(X), X if joint else members.seen_means(X)[members.of_row]


@remembered
def matched(posterior: Posterior, most: int) -> tuple[Predictive, np.ndarray]:
    """With (cluster, draw) the component that holds most of the cluster's rows."""
    draws, clusters = pooled_for_prediction(posterior, most), len(posterior.sizes)
    predict = Predictive(posterior.problem, draws)
    if posterior.has_classes:
        shared = np.eye(clusters)[draws.per_cluster[CLASS]]
    else:
        shared = overlaps(draws, draws.per_draw["labels"], posterior.labels, clusters)
    each = np.split(predict.components.arrange(shared), predict.components.first[1:])
    return predict, predict.components.first + np.column_stack([d.argmax(axis=0) for d in each])
