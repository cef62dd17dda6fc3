"""Remarks on how the data were read and fitted."""

import numpy as np

from dpm_shrink.engine.draws import MOST_TRACKED
from dpm_shrink.problem.weighting import describe
from dpm_shrink.results.posterior import Posterior
from dpm_shrink.support.messages import listing

from .model_parts import on_chosen_parts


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
    return tuple(said)
