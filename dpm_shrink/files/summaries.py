"""Rows that summarise other rows, told by their values: totals, means, counts and the like.

Evidence is counted in digits: a row with evidence 4 matches a statistic of the other rows as
closely as one ordinary row in 10**4 would by chance. A row that is set apart, by its label or by
a gap, needs less.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from . import cells, columns

ENOUGH_APART, ENOUGH = 2.0, 5.0  # at an end of the table
ENOUGH_WITHIN_APART, ENOUGH_WITHIN = 3.0, 7.0  # of all subtotals together
MISMATCH = 1.5  # against a row, for each number that is not the statistic
LONGEST_BLOCK = 12
LONGEST_GROUP = 16_384
_WORDS = r"(?:grand |sub-?)?totals?|sum|summe|gesamt|totale|totaal|mean|average|median"
_LABEL = re.compile(rf"(?i)(?:{_WORDS}):?")
_MENTION = re.compile(rf"(?i)\b(?:{_WORDS})\b")


def most_columns(rows: int) -> int:
    """How many columns of numbers to look at. A few are evidence enough."""
    return int(np.clip(1_000_000 // max(rows, 1), 3, 24))


def find(numbers: Sequence[Any], labels: Sequence[Any], lines: np.ndarray) -> np.ndarray:
    """Which rows are summaries, given the columns of numbers and of words, and the rows' lines."""
    found = np.zeros(len(lines), dtype=bool)
    if len(lines) < 3:
        return found
    values = np.full((len(lines), max(len(numbers), 1)), np.nan)
    apart = np.zeros(len(lines), dtype=bool)
    for j, column in enumerate(numbers):
        values[:, j] = _amounts(column)
        gaps = np.flatnonzero(np.isnan(values[:, j]))
        apart[[row for row in gaps if cells.is_word(column[row])]] = True
    for column in labels:
        apart |= _stands_out(column)
    after_gap = np.append(False, np.diff(lines) > 1)
    if after_gap.sum() == 1 and after_gap[-LONGEST_BLOCK:].any():
        apart[after_gap.argmax() :] |= after_gap.argmax() > len(lines) / 2

    with np.errstate(all="ignore"):
        judge = _Judge(values)
        # A summary may stand below its rows or above them.
        found[_subtotals(values, apart, judge)] = True
        if not found.any():
            found[::-1][_subtotals(values[::-1], apart[::-1], judge)] = True
        for step in (1, -1):
            rows = np.flatnonzero(~found)[::step]
            found[rows[_end_block(values[rows], apart[rows], judge, above=step < 0)]] = True
        if not found.any():
            found[_total_within(values, judge)] = True
    return found


def is_label(cell: object) -> bool:
    return isinstance(cell, str) and _LABEL.fullmatch(cell) is not None


def _amounts(column: Any) -> np.ndarray:
    if isinstance(column, np.ndarray) and column.dtype.kind in "fiu":
        values = column.astype(float)
    else:
        mark = columns.decimal_evidence(column)[0] or "."
        plain = columns.plain_numbers(column, mark)
        values = (
            np.array([cells.number(c, mark) for c in column], float) if plain is None else plain
        )
    return np.where(np.isfinite(values), values, np.nan)


def _stands_out(column: Any) -> np.ndarray:
    """Cells unlike the rest: empty, unique among repeats, or always alone among runs."""
    codes, distinct = pd.factorize(np.asarray(column, dtype=object), use_na_sentinel=False)
    sizes = np.bincount(codes)
    odd = np.array([pd.isna(cell) or cell == "" for cell in distinct]) & (sizes <= len(codes) / 2)
    if (sizes == 1).sum() <= len(codes) / 2 or (sizes > 1).sum() >= 2 > len(codes) / 12:
        odd |= sizes == 1
    repeated = codes[1:][codes[1:] == codes[:-1]]
    alone = np.bincount(repeated, minlength=len(sizes)) == 0
    if sizes[alone].sum() <= len(codes) / 2:
        odd |= alone
    if len(distinct) <= LONGEST_GROUP:
        named = np.array([isinstance(c, str) and bool(_MENTION.search(c)) for c in distinct])
        odd |= named & alone
    return odd[codes]


def _rounding(values: np.ndarray) -> np.ndarray:
    """Half a unit of each number's last digit."""
    half = np.zeros(values.shape)
    for decimals in range(9, -1, -1):
        exact = np.abs(np.round(values, decimals) - values) <= 1e-14 * np.abs(values)
        half[exact] = 0.5 * 10.0**-decimals
    return half + 1e-9 * np.abs(values)


def _quantiles(ordered: np.ndarray, shares: Sequence[float]) -> np.ndarray:
    """Of columns sorted with their NaN last. `np.nanquantile` is far slower."""
    last = np.maximum((~np.isnan(ordered)).sum(axis=0) - 1, 0)
    place = np.array(shares)[:, None] * last
    low, high = (np.take_along_axis(ordered, f(place).astype(int), 0) for f in (np.floor, np.ceil))
    return low + (high - low) * (place % 1)


class _Judge:
    """Weighs a match by how unlikely it is in its column."""

    def __init__(self, values: np.ndarray) -> None:
        self._sample = np.sort(values[:: 1 + len(values) // 2000], axis=0)
        self._size = (~np.isnan(self._sample)).sum(axis=0)
        low, self._median, high = _quantiles(self._sample, (0.25, 0.5, 0.75))
        self._width = 2 * (high - low)
        self.grain = np.fmin.reduce(_rounding(self._sample), axis=0)

    def weights(self, rows: np.ndarray, slack: np.ndarray) -> np.ndarray:
        near = np.column_stack(
            [
                np.searchsorted(sample, v + s, "right") - np.searchsorted(sample, v - s)
                for sample, v, s in zip(self._sample.T, rows.T, slack.T, strict=True)
            ]
        )
        even = 2 * slack / np.maximum(self._width, np.abs(rows - self._median))
        chance = np.fmax(even, (near - 1) / self._size)
        return np.nan_to_num(-np.log10(np.clip(chance, 1e-6, 1)))

    def sum_slack(self, slack: np.ndarray, parts: np.ndarray) -> np.ndarray:
        """A total is often taken before its parts are rounded. Whole numbers add up exactly."""
        return slack + np.where(self.grain < 0.5, self.grain * np.sqrt(parts), 0)


def _evidence(match: np.ndarray, weights: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """Over the last axis, where the `counted` cells speak for or against. -inf for no match."""
    hits, misses = (match & counted).sum(axis=-1), (~match & counted).sum(axis=-1)
    total = (weights * (match & counted)).sum(axis=-1) - MISMATCH * misses
    fits = (hits > 0) & ((misses == 0) | ((hits >= misses) & (total >= ENOUGH)))
    return np.where(fits, total, -np.inf)


def _explain(rows: np.ndarray, data: np.ndarray, apart: np.ndarray, judge: _Judge) -> np.ndarray:
    """Each row's evidence for being a statistic of `data`."""
    n, total = (~np.isnan(data)).sum(axis=0), np.nansum(data, axis=0)
    mean = total / n
    squares = np.nansum((data - mean) ** 2, axis=0)
    sd, ordered = np.sqrt(squares / (n - 1)), np.sort(data, axis=0)
    ranks = _quantiles(ordered, (0, 0.25, 0.5, 0.75, 1))
    spreads = [sd, np.sqrt(squares / n), sd**2, squares / n, sd / np.sqrt(n), sd / mean]
    others = np.array([*spreads, 100 * sd / mean, n, np.full(len(n), len(data))])
    # Ordinary rows often tie with the least, the middle or the greatest.
    weak = np.array([*ranks, ranks[4] - ranks[0], ranks[3] - ranks[1], len(data) - n])

    slack, filled = _rounding(rows), ~np.isnan(rows)
    wide = judge.sum_slack(slack, n)
    weights, sum_weights = judge.weights(rows, slack), judge.weights(rows, wide)
    weights = weights * (ranks[4] > ranks[0])
    sum_weights = sum_weights * ((np.nan_to_num(data) != 0).sum(axis=0) > 1)
    is_sum, is_mean = np.abs(rows - total) <= wide, np.abs(rows - mean) <= slack

    def best(statistics: np.ndarray) -> np.ndarray:
        return _evidence(np.abs(rows - statistics[:, None]) <= slack, weights, filled).max(axis=0)

    # A row of totals may average the columns that cannot be added.
    usual = _evidence(is_sum | is_mean, np.where(is_sum, sum_weights, weights), filled)
    exact = (np.abs(rows - total) <= 1e-9 * np.abs(total)) & (total != 0)
    exact &= (np.nan_to_num(data) != 0).sum(axis=0) >= 4
    added = (exact.sum(axis=1) > 1) & (exact | (np.nan_to_num(rows) == 0)).all(axis=1)
    copied = np.array([((data == row) | np.isnan(row)).all(axis=1).any() for row in rows])
    tied = (filled.sum(axis=1) < 2) | ((rows[:, None] == rows).all(axis=2).sum(axis=1) > 1)
    ties = np.minimum(best(weak) - 1, np.where(apart & ~copied & ~tied, np.inf, 0))
    return np.max([usual, np.where(added, ENOUGH, -np.inf), best(others) - 1, ties], axis=0)


def _end_block(values: np.ndarray, apart: np.ndarray, judge: _Judge, above: bool) -> list[int]:
    """The last rows, if they are statistics of those before them."""
    block, most = [], 0.0
    for start in range(len(values) - 1, max(1, len(values) - LONGEST_BLOCK - 1), -1):
        evidence = _explain(values[start:], values[:start], apart[start:], judge)
        explained, marked = np.isfinite(evidence), apart[start:]
        total = np.maximum(evidence, 0).sum()
        if not explained[0] and not (marked[0] and np.isnan(values[start]).all()):
            continue
        if not (explained | marked).all():  # such as a skewness, among names that all differ
            total -= ENOUGH * (~explained & ~marked).sum()
        elif not explained.all() or len(marked) > 1:
            total -= MISMATCH * (~explained).sum() + 0.5
        # Two rows say little: any third may be their sum or their mean.
        needed = (ENOUGH_APART if marked.all() else ENOUGH) + (start < 3)
        needed += 2 * above  # where summaries are rarer
        if total >= needed and total >= most - 0.5:
            block, most = (start + np.flatnonzero(explained | marked)).tolist(), total
    return block


def _total_within(values: np.ndarray, judge: _Judge) -> np.ndarray:
    """A total that was sorted in among its parts is half of its column's sum."""
    halves = np.nansum(values, axis=0) / 2
    rows = np.unique(np.nan_to_num(np.abs(values - halves), nan=np.inf).argmin(axis=0))
    slack = _rounding(values[rows]) / 2
    parts = (np.nan_to_num(values) != 0).sum(axis=0) > 4
    match = (np.abs(values[rows] - halves) <= slack) & parts
    evidence = _evidence(match, judge.weights(values[rows], 2 * slack), ~np.isnan(values[rows]))
    return rows[(evidence >= ENOUGH) & (match.sum(axis=1) > 1)]


def _subtotals(values: np.ndarray, apart: np.ndarray, judge: _Judge) -> list[int]:
    """Rows that each add up or average the rows since the one before, and their companions."""
    found: list[int] = []
    sums: list[np.ndarray] = []  # of each group
    start, total, marked = 0, 0.0, True
    while link := _next_subtotal(values[start:], apart[start:], judge):
        end, evidence = start + link[0], link[1]
        if not sums and end >= len(values) - LONGEST_BLOCK and apart[end:].all():
            return []  # the whole table's, which `_end_block` judges
        group = values[start:end]
        sums.append(np.nansum(group, axis=0))
        total, marked, start = total + evidence, marked and bool(apart[end]), end + 1
        while start < len(values) and _accompanies(values[start], apart[start], group, sums, judge):
            start += 1
        found += range(end, start)
    complete = len(sums) > 1 and start >= len(values) - LONGEST_BLOCK
    needed = ENOUGH_WITHIN_APART if marked else ENOUGH_WITHIN
    return found if total >= needed + (0 if complete else 2) else []


def _next_subtotal(
    values: np.ndarray, apart: np.ndarray, judge: _Judge
) -> tuple[int, float] | None:
    size = 64
    while len(values) > 1:
        rows, before, marked = values[1:size], values[:size][:-1], apart[1:size]
        parts, sums = np.cumsum(~np.isnan(before), axis=0), np.nancumsum(before, axis=0)
        slack = _rounding(rows)
        wide = judge.sum_slack(slack, parts)
        is_sum, is_mean = np.abs(rows - sums) <= wide, np.abs(rows - sums / parts) <= slack
        # A repeat of the cell above is a group's key, or the total of a group of one.
        repeat = rows == before
        several = np.cumsum(np.nan_to_num(before) != 0, axis=0) > 1
        weights = judge.weights(rows, np.where(is_sum, wide, slack)) * (several & ~repeat)
        evidence = _evidence(is_sum | is_mean, weights, ~np.isnan(rows) & (~repeat | is_sum))
        # The more rows are tried, the likelier is a match by chance.
        evidence -= np.log10(np.where(marked, np.cumsum(marked), np.arange(1, len(rows) + 1)))
        evidence[0] = 1.0 if marked[0] and is_sum[0].all() else -np.inf
        ranking = np.where(evidence >= 1, evidence + 2 * marked, -np.inf)
        if np.isfinite(ranking.max()):
            # The first that is convincing: a later one may add up this one too.
            best = int((ranking >= min(ranking.max(), ENOUGH)).argmax())
            best = 0 if np.isfinite(ranking[0]) else best
            return best + 1, float(evidence[best]) if best else 0.0
        if size >= min(len(values), LONGEST_GROUP):
            break
        size *= 16
    return None


def _accompanies(
    row: np.ndarray, apart: bool, group: np.ndarray, sums: list[np.ndarray], judge: _Judge
) -> bool:
    """Whether the row after a subtotal is another statistic of its group, or a higher total."""
    needed = -1.0 if apart else ENOUGH - 1
    if _explain(row[None], group, np.array([apart]), judge)[0] >= needed:
        return True
    higher, slack = np.cumsum(sums[:-200:-1], axis=0), _rounding(row[None])
    slack = judge.sum_slack(slack, np.array(len(group) * len(higher)))
    match = np.abs(row - higher) <= slack
    return bool(_evidence(match, judge.weights(row[None], slack), ~np.isnan(row)).max() >= needed)
