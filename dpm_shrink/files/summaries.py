"""Rows that summarise other rows: totals, subtotals, means, counts and the like.

Labels come in every language, so such rows are told by their values. A few sets of rows are
proposed, and a set is accepted if its rows match statistics of the other rows, to their printed
digits. Evidence is counted in digits: 4 means that one ordinary row in 10**4 would match so well.

`values` is always an array of rows by columns, with NaN where a cell has no number.
"""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from . import columns
from .rows import Row, column

ENOUGH = 5.0  # so that about one table in 10**5 loses an ordinary row
ENOUGH_IF_MARKED = 2.5  # for rows that a label or a gap sets apart, as few ordinary rows are
MISMATCH = 1.5  # against a row, for each number that is not the statistic
LONGEST_BLOCK = 12  # at an end of the table; pandas' describe() has 8 rows
LONGEST_GROUP = 16_384  # that is searched for its subtotal, to bound the time
ALONE, NAMED = 1, 2  # how a row's label marks it; 0 for not at all
_WORDS = r"(?:grand |sub-?)?totals?|sum|summe|gesamt|totale|totaal|mean|average|median"
_LABEL = re.compile(rf"(?i)(?:{_WORDS}):?")
_MENTION = re.compile(rf"(?i)\b(?:{_WORDS}|ergebnis|min|max|[257][05]%)(?!\w)")


def find(body: list[Row], numeric: list[int]) -> list[Row]:
    """The summary rows, given the positions of the columns of numbers."""
    if len(body) < 3:
        return []
    # A few columns are evidence enough. A total may leave some of them empty.
    most = int(np.clip(200_000 // len(body), 3, 24))
    chosen = sorted(numeric, key=lambda j: j > 0 and body[-1].at([j]) == [""])[:most]
    values = np.array([_amounts(column(body, j)) for j in chosen]).reshape(-1, len(body)).T
    worded = sorted(set(range(len(body[0].cells))).difference(numeric))
    marked = np.zeros(len(body), int)
    for j in worded[: min(most, 6)]:
        marked = np.maximum(marked, _oddness(column(body, j)))
    if 0 in chosen:  # the label may stand in a first column of numbers, or leave it empty
        marked[np.isnan(values[:, chosen.index(0)])] = NAMED
    gaps = np.flatnonzero(np.diff([row.line for row in body]) > 1) + 1
    if len(gaps) == 1 and gaps[0] > max(len(body) / 2, len(body) - LONGEST_BLOCK):
        marked[gaps[0] :] = NAMED

    distinct = {amounts.tobytes(): j for j, amounts in enumerate(values.T)}
    values = values[:, list(distinct.values())]  # a copy of a column is no further evidence
    found = np.zeros(len(body), bool)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # empty columns
        while chosen and len(rest := np.flatnonzero(~found)) > 2:
            if not (rows := _summaries(values[rest], marked[rest])):
                break
            found[rest[rows]] = True
    # What a label declares need not add up: a total may count rows that are not shown.
    found |= [row.cells[0] in ("Subtotal", "subtotal", "SUBTOTAL") for row in body]
    for i in range(len(body) - 1, 1, -1):
        labels = [(j, cell) for j, cell in enumerate(body[i].cells) if _LABEL.fullmatch(str(cell))]
        if not (found[i] or any(cell not in column(body[:i], j) for j, cell in labels)):
            break
        found[i] = True
    return [body[i] for i in np.flatnonzero(found)]


def _amounts(texts: list[Any]) -> np.ndarray:
    """A column's finite numbers, with NaN for all else."""
    mark = columns.decimal_evidence(texts[:1000])[0] or "."
    values = pd.to_numeric(columns.convert(texts, mark), errors="coerce")
    return np.where(np.isfinite(values), values, np.nan).astype(float)


def _oddness(labels: list[Any]) -> np.ndarray:
    """For each label, `NAMED` if it is empty or a word like "total", `ALONE`, or else 0.

    A label is alone if it comes only once, or never twice running. Nothing is odd that holds of
    most rows.
    """
    codes, distinct = pd.factorize(np.array(labels, object))
    oddness = np.zeros(len(distinct), int)
    if len(distinct) <= LONGEST_GROUP:
        sizes = np.bincount(codes)
        never_running = ~np.isin(np.arange(len(sizes)), codes[1:][codes[1:] == codes[:-1]])
        named = [cell == "" or bool(_MENTION.search(str(cell))) for cell in distinct]
        for kind, level in ((sizes == 1, ALONE), (never_running, ALONE), (named, NAMED)):
            if sizes[kind].sum() <= len(codes) / 2:
                oddness[kind] = level
    return oddness[codes]


def _summaries(values: np.ndarray, marked: np.ndarray) -> list[int]:
    """The first set that is accepted of: marked rows, subtotals, the last rows, the largest row.

    A summary may stand above its rows too, so the table is also tried upside down.
    """
    size = len(values)
    largest = np.bincount(np.nan_to_num(np.abs(values)).argmax(axis=0)).argmax(0, keepdims=True)
    for step in (1, -1):
        table, marks = values[::step], marked[::step]
        proposals = [np.flatnonzero(marks == NAMED), np.flatnonzero(marks), _running_totals(table)]
        proposals += [np.arange(start, size) for start in range(max(2, size - LONGEST_BLOCK), size)]
        for rows in proposals:
            if accepted := _accepted(table, marks, rows, at_foot=step > 0 and size - 1 in rows):
                return np.arange(size)[::step][accepted].tolist()
    # A total may be sorted in among its parts. One column alone is too little to show that.
    return _accepted(values, marked, largest, at_foot=values.shape[1] > 1)


def _running_totals(values: np.ndarray) -> np.ndarray:
    """Rows that each add up or average the rows since the one before, if there are two or more."""
    ends, size = [-1], 64
    while size <= LONGEST_GROUP:
        window = values[ends[-1] + 1 :][:size]
        rows, sums = window[2:], np.nancumsum(window, axis=0)[1:-1]
        parts = np.cumsum(~np.isnan(window), axis=0)[1:-1]
        slack = _rounding(rows)
        match = np.abs(rows - sums) <= _sum_slack(slack, parts, window)
        match |= np.abs(rows - sums / parts) <= slack
        telling = match & (rows != window[1:-1])  # a repeat is a group's key, or a constant
        hits = np.flatnonzero(telling.sum(axis=1) > (~match & ~np.isnan(rows)).sum(axis=1))
        if len(hits):
            ends.append(ends[-1] + 3 + hits[0])
        size = 64 if len(hits) else 16 * size
    return np.array(ends[1:] if len(ends) > 2 else [], int)


def _accepted(values: np.ndarray, marked: np.ndarray, rows: np.ndarray, at_foot: bool) -> list[int]:
    """Those of the proposed rows that are statistics, if together they have evidence enough.

    Each is compared with the run of other rows just before it, and else with all of them.
    """
    group = others = np.delete(values, rows, axis=0)
    sample = others[:: 1 + len(others) // 2000]
    accepted: list[int] = []
    total, start = 0.5, 0  # each row costs half a digit, but for the first
    for done, i in enumerate(rows if len(others) > 1 else ()):
        group = values[start:i] if i > start else group
        in_last_block = len(values) - i == len(rows) - done
        follows = in_last_block and len(group) == len(others) and i - 1 in accepted[-1:]
        # Ordinary rows often tie with a quantile, above all if they repeat another row.
        repeats = (np.isclose(group, values[i]) | np.isnan(values[i])).all(axis=1).any()
        quantiles = marked[i] and (follows or (in_last_block and not repeats))
        evidence = _evidence(values[i], group, sample, quantiles)
        if np.isinf(evidence) and len(group) < len(others):
            evidence = _evidence(values[i], others, sample, quantiles=False)
        if np.isinf(evidence):
            total -= MISMATCH if marked[i] else ENOUGH
        else:  # the longer the search for a row, the likelier is a match by chance
            total += evidence - (0.5 if marked[i] or in_last_block else 0.5 + np.log10(len(group)))
        # A marked row among the statistics may be one that is not known here, such as a skewness.
        if np.isfinite(evidence) or (marked[i] and follows):
            accepted.append(i)
        if total < -ENOUGH:
            break
        start = i + 1
    needed = ENOUGH_IF_MARKED if marked[rows].all() else ENOUGH
    needed += len(others) < 3  # any third row may be the sum or the mean of two
    needed += 0 if at_foot else 2  # where summaries are rarer
    return accepted if total >= needed else []


def _evidence(row: np.ndarray, data: np.ndarray, sample: np.ndarray, quantiles: bool) -> float:
    """The digits of evidence that the row is a statistic of `data`, or -inf if it is none.

    A cell's chance of matching is that of a Cauchy variable with the mean and spread of its
    column in `sample`, or the share of the column that ties with it if that is more.
    """
    size, total = (~np.isnan(data)).sum(axis=0), np.nansum(data, axis=0)
    sd, slack = np.nanstd(data, axis=0, ddof=1), _rounding(row)
    sum_slack = _sum_slack(slack, size, data)
    is_sum = np.abs(row - total) <= sum_slack
    # A row of totals may average the columns that cannot be added.
    statistics = [np.where(is_sum, row, total / size), sd, sd * np.sqrt(1 - 1 / size), sd**2]
    statistics += [sd / np.sqrt(size), size]
    if quantiles:
        statistics.extend(np.nanquantile(data, (0, 0.25, 0.5, 0.75, 1), axis=0))
    match = np.abs(row - statistics) <= slack

    width = np.where(is_sum, sum_slack, slack)
    scale = np.fmax(np.nanstd(sample, axis=0), 2 * width)
    density = 1 / (np.pi * scale * (1 + ((row - np.nanmean(sample, axis=0)) / scale) ** 2))
    ties = ((np.abs(sample - row) <= width).sum(axis=0) - 1) / len(sample)
    digits = -np.log10(np.clip(np.fmax(2 * width * density, ties), 1e-6, 1))
    # A sum that is all but its largest part says nothing, and nor does the mean of a constant.
    lesser_parts = np.nansum(np.abs(data), axis=0) - np.nanmax(np.abs(data), axis=0)
    digits *= np.where(is_sum, lesser_parts > 3 * width, sd > 1e-9 * np.abs(row))
    digits *= row != 0  # which is common in any column, and shows no last digit

    hits, misses = match.sum(axis=1), (~match & ~np.isnan(row)).sum(axis=1)
    evidence = np.nansum(match * digits, axis=1) - MISMATCH * misses
    evidence[1:] -= 1  # for trying about ten
    fits = (hits > 0) & (misses == 0)
    fits[0] |= hits[0] >= misses[0] and evidence[0] >= ENOUGH  # a ratio's total is neither
    return evidence[fits].max(initial=-np.inf)


def _rounding(values: np.ndarray) -> np.ndarray:
    """Half a unit of each number's last digit."""
    half = np.zeros(values.shape)
    for decimals in range(9, -1, -1):
        exact = np.abs(np.round(values, decimals) - values) <= 1e-14 * np.abs(values)
        half[exact] = 0.5 * 10.0**-decimals
    return half + 1e-9 * np.abs(values)


def _sum_slack(slack: np.ndarray, parts: np.ndarray, data: np.ndarray) -> np.ndarray:
    """A total is often taken before its parts are rounded. Whole numbers add up exactly."""
    grain = np.fmin.reduce(_rounding(data[:64]), axis=0, initial=0.5)
    return slack + np.where(grain < 0.5, grain * np.sqrt(parts), 0)
