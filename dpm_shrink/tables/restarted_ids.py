"""A warning where subjects' ids start again at each site, so that one id is several people."""

import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from dpm_shrink.files.source import Source
from dpm_shrink.support.messages import quote

from .non_covariates import words_of

_SITE = re.compile(
    r"\b(?:site|cent(?:er|re)|clinic|hospital|ward|school|study|cohort|country|village|farm|lab)"
    r"(?:id)?\b"
)
_MOST_IDS, _MOST_COLUMNS = 1_000, 50  # that are looked at, to keep the check quick


def restart_notes(source: Source, y: np.ndarray, subject: np.ndarray) -> Iterator[str]:
    """At most one note, on a column with few values across which half of the ids recur.

    Visits and a crossover's periods are such columns too. So it must be named like a site, or an
    id's responses must be unrelated between its values. In case no column holds the site, the
    number of times that an id has come back further down the table is tried as one.
    """
    ids = pd.factorize(subject)[0]
    rows = ids < _MOST_IDS
    sites = {}
    for name in sorted(source.columns, key=_is_site, reverse=True)[:_MOST_COLUMNS]:
        with suppress(TypeError):  # cells that hold containers
            sites[name] = pd.factorize(source.columns[name][rows])[0]
    sites[""] = pd.Series(np.diff(ids, prepend=-1) != 0).groupby(ids).cumsum().to_numpy()[rows]
    for name, site in sites.items():
        frame = pd.DataFrame({"id": ids[rows], "site": site, "y": y[rows]})
        recur = site.max() < len(site) / 4 and frame.groupby("id")["site"].nunique().median() > 1
        if recur and (_is_site(name) or _are_strangers(frame)):
            where = f"within each value of {quote(name)}" if name else "further down the table"
            yield (
                f"seems to start again {where}, and all rows with one id are fitted as one "
                "subject. If they are different people, join the site's name to the id."
            )
            return


def _is_site(name: str) -> bool:
    return _SITE.search(words_of(name)) is not None


def _are_strangers(frame: pd.DataFrame) -> bool:
    """A nested analysis of variance of the mean responses of each id at each site.

    One person's means differ by the rows' noise alone. Strangers' differ by much more, and nearly
    as much as those of different ids. Fewer than 8 ids are too few to tell.
    """
    centred = frame["y"] - frame.groupby("site")["y"].transform("mean")
    cells = centred.groupby([frame["id"], frame["site"]])
    noise, means = (cells.var() / cells.size()).mean(), cells.mean()
    within_ids = means.groupby("id").var()
    enough = within_ids.count() >= 8 and cells.size().median() >= 2
    return enough and within_ids.mean() > max(2.5 * noise, 0.6 * means.var())
