"""Each subject's cluster and random effects, and the column along which its rows run."""

import numpy as np
import pandas as pd

from dpm_shrink.files.source import unique_names
from dpm_shrink.problem.members import Members
from dpm_shrink.problem.subject_units import conversion, effect_names
from dpm_shrink.results.posterior import Posterior
from dpm_shrink.results.predictive.mass_effects import MASS_INTERCEPTS

_RISING = 0.9  # the share of steps from a subject's row to its next, in a column that is a clock


def members_of(posterior: Posterior) -> Members:
    if (members := posterior.problem.members) is None:
        raise ValueError(
            "This fit has no subjects. Fit again with subject=, the column that says whose row "
            "each is."
        )
    return members


def subject_table(posterior: Posterior) -> pd.DataFrame:
    """Effects are posterior means of the departure from the subject's cluster in each draw."""
    members, problem = members_of(posterior), posterior.problem

    def mean_of(name: str) -> np.ndarray:
        each = [chain.detail.per_draw[name].mean(axis=0) for chain in posterior.draws]
        return np.mean(each, axis=0)[: len(members)]

    columns = {
        "cluster": posterior.labels[members.first],
        "certainty": posterior.certainty[members.first],
        "rows": members.counts,
    }
    if posterior.holds("subject_sd"):
        means = [*map(mean_of, filter(posterior.holds, ("subject_intercepts", "subject_slopes")))]
        effects, names = [*conversion(problem) @ np.column_stack(means).T], effect_names(problem)
        if posterior.holds(MASS_INTERCEPTS):
            effects, names = [*effects, mean_of(MASS_INTERCEPTS)], [*names, "point_mass"]
        names = unique_names([*columns, *names], [])[len(columns) :]
        columns |= dict(zip(names, effects, strict=True))
    name = dict(posterior.schema.facts)["subject"] or "subject"
    return pd.DataFrame(columns, pd.Index(members.names, name=name))


def time_column(posterior: Posterior) -> str | None:
    """The numeric column that varies most within subjects, of those that are times if any are.

    Without that preference, a noisy measurement would be chosen over an age.
    """
    if (members := posterior.problem.members) is None:
        return None
    ranks = {}
    for name, values, levels in posterior.table.inputs:
        if levels is None and members.varies(values[:, None])[0]:
            values = values / np.nanmax(abs(values))
            within = values - members.seen_means(values)[members.of_row]
            ranks[name] = is_time(posterior, name), np.nanvar(within) / np.nanvar(values)
    return max(ranks, key=ranks.__getitem__, default=None)


def is_time(posterior: Posterior, name: str) -> bool:
    """Whether a column nearly always rises from a subject's row to its next."""
    of_row = members_of(posterior).of_row
    order = np.argsort(of_row, kind="stable")
    values = next(column.values for column in posterior.table.inputs if column.name == name)[order]
    return bool(np.mean((values[1:] > values[:-1])[np.diff(of_row[order]) == 0]) >= _RISING)
