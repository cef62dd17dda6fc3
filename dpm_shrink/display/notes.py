"""Remarks on how the data were read and fitted."""

import numpy as np

from dpm_shrink.engine.draws import MOST_TRACKED
from dpm_shrink.problem.weighting import describe
from dpm_shrink.results.limits import evenly
from dpm_shrink.results.posterior import Posterior, remembered
from dpm_shrink.results.predictive.extrapolation import may_be_time, negative_times
from dpm_shrink.results.predictive.mixture import predictive
from dpm_shrink.support.messages import listing, quote

from .model_parts import on_chosen_parts

_ROWS = 100  # whose intervals are looked at


def notes(posterior: Posterior) -> tuple[str, ...]:
    """What was left out, filled, thinned or approximated."""
    problem, said = posterior.problem, list(posterior.problem.table.notes)
    absent, sampled = np.isnan(problem.table.X).any(axis=0), problem.sampled_columns[1:]
    source = ", from the values of similar rows" * problem.model.covariates.resampled
    for columns, how in (
        (absent & sampled, f"are sampled along with the parameters{source}"),
        (absent & ~sampled, "are filled with the training mean (for categories, their shares)"),
    ):
        names = [v.name for v in problem.table.schema.variables if columns[list(v.columns)].any()]
        if names:
            said.append(f"Missing cells of {listing(names)} {how}.")
    if posterior.stride > 1:
        said.append(
            "To save memory, the partitions, the pointwise likelihood and predictions use 1 draw "
            f"in {posterior.stride} ({len(posterior.draws[0].detail):,} per chain). "
            "Parameters keep every draw."
        )
    if posterior.rows > MOST_TRACKED and posterior.is_mixture:
        said.append(f"Clusters are followed between draws through {MOST_TRACKED:,} of the rows.")
    if posterior.approximate:
        said.append(
            "The fit is a variational approximation: its intervals tend to be too narrow, and it "
            'understates doubt about the clusters. method="mcmc" is exact.'
        )
    said += on_chosen_parts(posterior)
    if problem.settings.row.smooth and problem.copies is not None:
        said.append(
            f"The table holds only {problem.copies.max() + 1:,} distinct rows. Copies of a row "
            "count as one, since the model would otherwise learn them by heart."
        )
    if (weights := problem.table.row_data.weights) is not None:
        said += filter(None, (describe(problem.weighting, weights), problem.doubt_on_weights))
    return (*said, *_other_family(posterior))


@remembered
def _other_family(posterior: Posterior) -> list[str]:
    """A hint, where a family for any real number was fitted to times, two values or counts."""
    table, name = posterior.table, quote(posterior.schema.target)
    if may_be_time(posterior):
        some = table.take(evenly(posterior.rows, _ROWS))
        bounds = predictive(posterior).interval(some.X, 0.9, some.row_data)
        return [*filter(None, [negative_times(posterior, bounds)])]
    if not posterior.problem.model.response.has_units or table.row_data.censored is not None:
        return []
    if len(np.unique(table.y)) == 2:
        return [f'{name} has two values: family="bernoulli" would suit it better.']
    if 0 <= table.y.min() <= 1 and not (table.y % 1).any() and table.y.var() > table.y.mean() / 2:
        return [f'{name} looks like a count: try family="negbinomial" or "poisson".']
    return []
