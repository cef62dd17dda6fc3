"""What the summary says of covariates that matter, although their slopes are not clear."""

import pandas as pd

from dpm_shrink.results.posterior import Posterior
from dpm_shrink.results.shortlists.sets import shortlist
from dpm_shrink.results.summaries import selection
from dpm_shrink.support.text import joined

from .layout import Section

_MOST = 12  # sets, or names, that are listed
_SETS = "Shortlist: each line holds a real slope with probability 90% or more, shared as shown."


def further_sets(posterior: Posterior) -> pd.DataFrame:
    """The shortlist, less the sets of one that only repeat a clear slope."""
    sets = shortlist(posterior).merge(selection.clear_slopes(posterior))
    return sets[sets.duplicated(["cluster", "set"], keep=False) | ~sets["selected"]]


def on_shortlist(posterior: Posterior) -> list[Section]:
    """Those sets. Where slopes are seldom clear, as in a wide table, also those merely selected."""
    said, sets = [], further_sets(posterior)
    for (cluster, _), members in sets.groupby(["cluster", "set"]):
        shares = (f"{row.feature} ({row.inclusion:.0%})" for row in members.itertuples())
        said.append(f"In cluster {cluster}: " * (len(posterior.sizes) > 1) + " or ".join(shares))
    if len(said) > _MOST:
        said[_MOST:] = [f"And {len(said) - _MOST} more: see fit.shortlist()."]
    slopes, clear = selection.slopes(posterior), selection.clear_slopes(posterior)["selected"]
    unsaid = slopes["selected"] & ~clear & ~slopes["feature"].isin(sets["feature"])
    names, lenient = slopes["feature"][unsaid].unique()[:_MOST], []
    if len(names) and (not clear.any() or len(posterior.schema.features) > posterior.rows):
        lenient = [f"Not clear, but selected by the paper's lenient rule: {joined([*names])}."]
    return [Section([_SETS, *said] if said else []), Section(lenient)]
