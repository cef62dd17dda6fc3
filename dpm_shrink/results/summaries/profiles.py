"""Who is in each cluster: its means and shares, over the draws of its rows."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dpm_shrink.results.limits import blocks
from dpm_shrink.results.partitions.point import matching_components
from dpm_shrink.results.posterior import Posterior, remembered
from dpm_shrink.results.z_scores import least_z_score
from dpm_shrink.support.checks import share
from dpm_shrink.support.messages import count, quote, warn
from dpm_shrink.tables import arrays
from dpm_shrink.tables.inputs import Input, read_input

SIZE = "(share of rows)"
MOST_LEVELS = 50  # of an extra column; with more it names rows, and describes no group
_DRAWS = 200
_LEAST_GAP = 0.2  # between a cluster and the other rows, in the column's standard deviations


def profiles(posterior: Posterior, extra: Any = None, prob: float = 0.9) -> pd.DataFrame:
    prob = share("prob", prob)
    if extra is None:
        return _own(posterior, prob).copy()
    return _table(posterior, outside_columns(posterior, extra), prob)


@remembered
def _own(posterior: Posterior, prob: float) -> pd.DataFrame:
    return _table(posterior, [], prob)


def _table(posterior: Posterior, extra: Sequence[Input], prob: float) -> pd.DataFrame:
    table, classes = posterior.table, posterior.schema.classes
    response = Input(posterior.schema.target, table.outcome, classes and tuple(map(str, classes)))
    roles = {"response": [response], "covariate": table.inputs, "extra": extra}
    *names, columns = zip(
        *((role, *line) for role, own in roles.items() for one in own for line in lines_of(one)),
        strict=True,
    )
    values, worth = unit_values(posterior, columns), unit_worth(posterior)[:, None]
    seen = ~np.isnan(values)
    counted = seen * worth
    rows = np.where(seen.any(axis=0), counted.sum(axis=0), 1.0)
    terms = np.where(seen, values * (worth / rows), 0.0)  # their sums cannot overflow
    overall = np.where(seen.any(axis=0), terms.sum(axis=0), np.nan)
    centred = np.where(seen, values - overall, 0.0)
    spread = np.hypot.reduce(centred * np.sqrt(worth / rows), axis=0)
    standard = worth * (centred / np.where(spread > 1e-12 * abs(overall), spread, np.inf))

    own_labels, draws = map(posterior.by_unit, (posterior.labels, posterior.partitions(_DRAWS)))
    matches, points = np.arange(len(posterior.sizes))[None], [0.5, *_ends(prob)]
    if not posterior.has_classes:
        matches = matching_components(own_labels, draws)
    bar = least_z_score(len(columns) * max(posterior.groups - 1, 1))
    labels = pd.DataFrame(
        [("size", SIZE, None), *zip(*names, strict=True)], columns=["role", "column", "level"]
    )
    parts = []
    for cluster, match in enumerate(matches.T):
        inside = draws == match[:, None]
        counts = _sums(inside, counted)
        divisors = np.where(counts > 0, counts, np.inf)
        shifts = _sums(inside, standard) / divisors
        means = np.where(counts > 0, _sums(inside, terms) * (rows / divisors), overall)
        shift, own = np.median(shifts, axis=0), np.median(counts, axis=0)
        others = np.maximum(1 - own / rows, 1 / rows)
        # As far as chance would move the mean of so many rows, and as far as the draws do.
        error = np.sqrt(others / np.maximum(own, 1) + shifts.var(axis=0))
        gap = shift / others
        distinct = (abs(shift) > bar * error) & (abs(gap) > _LEAST_GAP)
        means[:, own == 0] = np.nan
        bands = np.quantile(np.hstack([_sums(inside, worth) / worth.sum(), means]), points, axis=0)
        parts.append(
            labels.assign(
                **dict(zip(("median", "lower", "upper"), bands, strict=True)),
                overall=np.append(1.0, overall),
                gap=np.append(np.nan, gap),
                selected=np.append(False, distinct & (cluster < posterior.groups)),
            )
        )
    found = pd.concat(parts, ignore_index=True)
    found.insert(0, "cluster", np.repeat(np.arange(len(parts)), len(labels)))
    return found


def unit_values(posterior: Posterior, columns: Sequence[np.ndarray]) -> np.ndarray:
    """(unit, column) a subject's is the mean of its rows."""
    values, members = np.column_stack(columns), posterior.problem.members
    return values if members is None else members.seen_means(values)


def unit_worth(posterior: Posterior) -> np.ndarray:
    """(unit,) what its weight makes each count for, in rows or subjects."""
    weights, members = posterior.table.row_data.weights, posterior.problem.members
    if weights is None:
        return np.ones(posterior.units)
    worth = posterior.problem.weighting.rows_worth(weights)
    return worth if members is None else members.means(worth)


def _sums(inside: np.ndarray, values: np.ndarray) -> np.ndarray:
    """(draws, columns) over the rows inside, without making floats of them all at once."""
    pieces = blocks(len(values), len(inside))
    return np.asarray(sum(inside[:, rows].astype(float) @ values[rows] for rows in pieces))


def _ends(prob: float) -> tuple[float, float]:
    return (1 - prob) / 2, (1 + prob) / 2


def lines_of(column: Input) -> Iterator[tuple[str, str | None, np.ndarray]]:
    """A number's values, or each level's indicator."""
    if column.levels is None:
        yield column.name, None, column.values
    for code, level in enumerate(column.levels or ()):
        yield column.name, level, np.where(np.isnan(column.values), np.nan, column.values == code)


def outside_columns(posterior: Posterior, extra: Any) -> list[Input]:
    """The columns that the fit did not use, at the training rows."""
    extra = extra.to_frame() if isinstance(extra, pd.Series) else extra
    if not arrays.is_table(extra):
        raise ValueError(f"extra must be a data frame or a path, not {type(extra).__name__}.")
    source, index = arrays.from_table(extra), posterior.table.index
    if not source.index.equals(index):
        if source.index.is_unique and index.is_unique and index.isin(source.index).all():
            source = source.take(source.index.get_indexer(index))
        elif not source.index.equals(pd.RangeIndex(len(index))):
            raise ValueError(
                f"extra has {count(len(source.index), 'row')} whose labels do not match the "
                f"{len(index):,} training rows. Give it their labels, which are fit.index."
            )
    used = {*map(source.find, (*posterior.schema.inputs, posterior.schema.target))}
    found = [read_input(source, name) for name in source.columns if name not in used]
    many = [own.name for own in found if len(own.levels or ()) > MOST_LEVELS]
    warn(f"Left out column {quote(name)}, which has over {MOST_LEVELS} levels." for name in many)
    return [own for own in found if own.name not in many]
