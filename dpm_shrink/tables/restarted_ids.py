"""Signs that subjects' ids start again at each site, so that one id stands for several people."""

import re
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pandas as pd

from dpm_shrink.files.notes import Caution
from dpm_shrink.files.source import Source
from dpm_shrink.support.messages import quote

from .non_covariates import words_of
from .row_data import RowData, described
from .schema import Schema
from .screening import MOST_ROWS, standardised

_SITE = re.compile(
    r"\b(?:site|cent(?:er|re)|clinic|hospital|ward|school|study|cohort|country|village|farm|lab)"
    r"(?:id)?\b"
)
MOST_COLUMNS = 50  # that are tried as sites, and as what tells people apart
LEAST_IDS = 8  # that occur at several sites, for a correlation between those to say anything
RELIABLE = 0.6  # the share of the variance of the pieces' means that is not their rows' noise
UNRELATED, RELATED = 0.4, 0.7  # correlations between the pieces of one id


def restart_notes(
    schema: Schema, source: Source, X: np.ndarray, y: np.ndarray, row_data: RowData
) -> Iterator[str]:
    """At most one. A *piece* is the rows of one id at one site."""
    if row_data.subject is None:
        return
    ids = pd.factorize(row_data.subject)[0]
    rows = np.flatnonzero(ids <= np.searchsorted(np.cumsum(np.bincount(ids)), MOST_ROWS))
    values = standardised(np.column_stack([y[rows], X[rows, :MOST_COLUMNS]]))
    about = described("subject", dict(schema.facts)["subject"])
    for name, sites in _sites(source, ids, rows):
        spread = pd.Series(sites).groupby(ids[rows]).nunique() > 1
        if spread.mean() < 0.5:
            continue
        named = name is not None and _SITE.search(words_of(name))
        if named or (spread.sum() >= LEAST_IDS and _are_strangers(values, ids[rows], sites)):
            where = f"within each value of {quote(name)}" if name else "further down the table"
            yield Caution(
                f"{about} seems to start again {where}, and all rows with one id are fitted as one "
                "subject. If they are different people, give each an id of their own, such as the "
                "site's name joined to the id."
            )
            return


def _sites(
    source: Source, ids: np.ndarray, rows: np.ndarray
) -> Iterator[tuple[str | None, np.ndarray]]:
    """Each column with few values, and last the number of times that a row's id has returned."""
    names = sorted(source.columns, key=lambda name: not _SITE.search(words_of(name)))
    for name in islice(names, MOST_COLUMNS):
        try:
            codes, distinct = pd.factorize(source.columns[name][rows], use_na_sentinel=False)
        except TypeError:  # cells that hold containers
            continue
        if 1 < len(distinct) <= len(rows) // 4:
            yield name, codes
    begins = pd.Series(np.diff(ids, prepend=-1) != 0)
    yield None, begins.groupby(ids).cumsum().to_numpy()[rows]


def _are_strangers(values: np.ndarray, ids: np.ndarray, sites: np.ndarray) -> bool:
    """Whether some column is stable within pieces, yet unrelated between those of one id.

    The first column is the response. If that follows the id from site to site, as in a crossover
    trial, they are one person.
    """
    frame = pd.DataFrame(values)
    pieces = (frame - frame.groupby(sites).transform("mean")).groupby([ids, sites])
    means, sizes = pieces.mean(), pieces.size()
    if sizes.median() < 2:
        return False
    variance = (means**2).mean()
    own = variance - pieces.var().mean() * (1 / sizes).mean()
    by_id = means.groupby(level=0)
    products = (by_id.sum() ** 2).sum() - (means**2).sum()
    correlation = products / (by_id.size() * (by_id.size() - 1)).sum() / own
    stable = (own > RELIABLE * variance) & (variance > 0.01)
    if stable[0] and correlation[0] > RELATED:
        return False
    return bool((stable & (correlation.abs() < UNRELATED)).any())
