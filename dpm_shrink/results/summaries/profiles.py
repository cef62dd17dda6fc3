"""Who is in each cluster: its means and shares, over the draws of which units it holds."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from dpm_shrink.results.partitions.point import matching_components
from dpm_shrink.results.posterior import Posterior, remembered
from dpm_shrink.results.z_scores import least_z_score
from dpm_shrink.support.checks import share
from dpm_shrink.support.messages import count, quote, warn
from dpm_shrink.tables import arrays
from dpm_shrink.tables.inputs import Input, read_input

from .bands import bands

MOST_LEVELS = 50  # of an extra column; with more it names rows, and describes no group
_DRAWS = 200
_LEAST_GAP = 0.2  # in sds, Cohen's "small". On a long table a smaller gap is clear, but no trait


def profiles(posterior: Posterior, extra: Any = None, prob: float = 0.9) -> pd.DataFrame:
    """A gap is `selected` if it passes Bonferroni's rule and is not small.

    Its variance is that of a random set of as many units, plus that from uncertain membership.
    """
    if extra is None:
        return remembered(_table)(posterior, (), share("prob", prob)).copy()
    return _table(posterior, outside_columns(posterior, extra), prob)


def _table(posterior: Posterior, extra: Sequence[Input], prob: float) -> pd.DataFrame:
    table, classes = posterior.table, posterior.schema.classes
    response = Input(posterior.schema.target, table.outcome, classes and tuple(map(str, classes)))
    names, values = as_numbers(posterior, [response, *table.inputs, *extra])
    roles = {column.name: "extra" for column in extra} | {response.name: "response"}
    names.insert(0, "role", [roles.get(name, "covariate") for name in names["column"]])
    names = pd.DataFrame([("size", "(share of rows)", None), *names.values], columns=names.columns)

    seen, worth = ~np.isnan(values), unit_worth(posterior)
    total = np.where(seen.any(axis=0), worth @ seen, 1.0)
    weights = seen * worth[:, None] / total  # (unit, column), so that no sum can overflow
    terms = weights * np.nan_to_num(values)
    overall = np.where(seen.any(axis=0), terms.sum(axis=0), np.nan)
    spread = np.hypot.reduce(np.nan_to_num(values - overall) * np.sqrt(weights), axis=0)
    spread = np.where(spread > 1e-12 * abs(overall), spread, np.inf)

    draws = posterior.by_unit(posterior.partitions(_DRAWS))
    matches = np.arange(len(posterior.sizes))[None]
    if not posterior.has_classes:
        matches = matching_components(posterior.by_unit(posterior.labels), draws)
    bar, parts = least_z_score(len(overall) * max(posterior.groups - 1, 1)), []
    for cluster, match in enumerate(matches.T):
        inside = 1.0 * (draws == match[:, None])
        held = inside @ weights  # (draw, column) its share of the units that have a value
        means = np.where(held > 0, inside @ terms / np.where(held > 0, held, 1.0), overall)
        shifts, usual = np.nan_to_num(means - overall) / spread, np.median(held, axis=0)
        shift, others = np.median(shifts, axis=0), np.maximum(1 - usual, 1 / total)
        error = np.sqrt(others / np.maximum(usual * total, 1) + shifts.var(axis=0))
        distinct = (abs(shift) > bar * error) & (abs(shift) > _LEAST_GAP * others)
        means[:, usual == 0] = np.nan
        part = names.assign(**bands(np.vstack([inside @ worth / worth.sum(), means.T]), prob))
        part.insert(0, "cluster", cluster)
        part["overall"] = np.append(1.0, overall)
        part["gap"] = np.append(np.nan, shift / others)
        part["selected"] = np.append(False, distinct & (cluster < posterior.groups))
        parts.append(part)
    return pd.concat(parts, ignore_index=True)


def as_numbers(posterior: Posterior, columns: Sequence[Input]) -> tuple[pd.DataFrame, np.ndarray]:
    """Each number, and each level's indicator: its `column` and `level`, and (unit, those) values.

    A subject's value is the mean of its rows'.
    """
    names, each = [], []
    for name, values, levels in columns:
        names += [(name, level) for level in ([None] if levels is None else levels)]
        numbers = values[:, None] if levels is None else values[:, None] == np.arange(len(levels))
        each.append(np.where(np.isnan(values[:, None]), np.nan, numbers))
    members = posterior.problem.members
    values = np.hstack(each) if members is None else members.seen_means(np.hstack(each))
    return pd.DataFrame(names, columns=["column", "level"]), values


def unit_worth(posterior: Posterior) -> np.ndarray:
    """(unit,) what its weight makes each count for, in rows or subjects."""
    weights, members = posterior.table.row_data.weights, posterior.problem.members
    if weights is None:
        return np.ones(posterior.units)
    worth = posterior.problem.weighting.rows_worth(weights)
    return worth if members is None else members.means(worth)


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
    many = [column.name for column in found if len(column.levels or ()) > MOST_LEVELS]
    warn(f"Left out column {quote(name)}, which has over {MOST_LEVELS} levels." for name in many)
    return [column for column in found if column.name not in many]
