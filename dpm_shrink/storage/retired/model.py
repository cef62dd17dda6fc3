"""Their models, with all that results ask of one and nothing that samples."""

from typing import Any

from dpm_shrink import zoo
from dpm_shrink.models.program import Mixture
from dpm_shrink.models.weights.gates.logistic import LogisticGates
from dpm_shrink.problem.settings import Settings

from . import summaries
from .terms import Curves, Trees, Trends

WARMUP = 1000  # the default of every model


class _CountedGates(LogisticGates):
    """A draw shuts the gates beyond its last group."""

    counts_groups = True
    mixes = True


class Reader:
    """What the rest of the package calls, through the `retired` of such a fit's row."""

    bends = staticmethod(summaries.bends)
    within_terms = staticmethod(summaries.within_terms)

    @staticmethod
    def model(settings: Settings, choices: zoo.Choices, has_effects: bool) -> Mixture:
        """Today's Gibbs parts, with the retired terms in place of the smooth ones."""
        row, common = settings.row, settings.common
        bent: Any = {"smooth": [Curves()], "pairs": [Curves()], "trees": [Trees(), Curves()]}
        lines = zoo.COMMON["none" if common == "none" else "linear"](choices)
        mean = *bent.get(common, ()), *lines, *zoo.subject_terms(choices) * has_effects
        response, further = zoo.response_and_terms(settings.response, choices)
        predictors: Any = mean, *((Trends(), *terms[1:]) for terms in further)
        weights: Any = row.weights.build(choices)
        if row.weights is zoo.SMOOTH_GATES:
            sticks = max(choices.sticks, settings.prior.gate_sticks)
            sticks = min(sticks, settings.max_clusters or sticks)
            weights = _CountedGates(sticks, zoo.gate_prior(choices))
        parts = weights, row.coefficients(choices), row.covariates(choices), response
        return Mixture(*parts, predictors, settings.tempering or 1)


def row_of(present: zoo.Row, settings: dict[str, Any], arrays: Any) -> zoo.Row:
    """Today's row, or a retired one if that is what a file's options and arrays are of."""
    if present.smooth:
        is_retired = "smooth_groups" not in settings
    else:
        is_retired = "layout.knots" in arrays and "layout.smooth.noise" not in arrays
    return present._replace(smooth=False, retired=Reader, warmup=WARMUP) if is_retired else present
