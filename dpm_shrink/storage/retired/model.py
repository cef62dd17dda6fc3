"""Their models, with all that results ask of one and nothing that samples."""

from dataclasses import dataclass
from typing import Any

from dpm_shrink import zoo
from dpm_shrink.models.program import Mixture
from dpm_shrink.models.responses.point_mass import PointMass
from dpm_shrink.models.responses.spread import Spread
from dpm_shrink.models.terms.subjects import RandomEffects
from dpm_shrink.models.weights.gates.logistic import LogisticGates
from dpm_shrink.problem.settings import Settings

from . import summaries
from .terms import Curves, Trees, Trends

WARMUP = 1000  # the default of every model


@dataclass(frozen=True)
class _CountedGates(LogisticGates):
    """A draw shuts the gates beyond its last group."""

    counts_groups = True

    @property
    def mixes(self) -> bool:
        return True


class Reader:
    """A row's `retired`."""

    bends = staticmethod(summaries.bends)
    within_terms = staticmethod(summaries.within_terms)
    trends = staticmethod(summaries.trends)

    @staticmethod
    def model(settings: Settings, choices: zoo.Choices, has_effects: bool) -> Mixture:
        row, common = settings.row, settings.common
        bent: Any = {"smooth": [Curves()], "pairs": [Curves()], "trees": [Trees(), Curves()]}
        lines = zoo.COMMON["none" if common == "none" else "linear"](choices)
        effects = [RandomEffects(choices.random_slopes)] * has_effects
        predictors: Any = [(*bent.get(common, ()), *lines, *effects)]
        response: Any = settings.response.build(choices)
        if choices.spread:
            response = Spread(response.noise, response)
            predictors.append((Trends(),))
        if choices.point_mass:
            response = PointMass(response.noise, response)
            predictors.append((Trends(), *[RandomEffects()] * choices.mass_effects))
        weights: Any = row.weights.build(choices)
        if row.weights is zoo.SMOOTH_GATES:
            sticks = max(choices.sticks, settings.prior.gate_sticks)
            weights = _CountedGates(
                min(sticks, settings.max_clusters or sticks), zoo.gate_prior(choices)
            )
        parts = weights, row.coefficients(choices), row.covariates(choices), response
        return Mixture(*parts, tuple(predictors), settings.tempering or 1)


def row_of(present: zoo.Row, settings: dict[str, Any], arrays: Any) -> zoo.Row:
    """Today's row, or a retired one if that is what a file's options and arrays are of."""
    if present.smooth:
        is_retired = "smooth_groups" not in settings
    else:
        is_retired = "layout.knots" in arrays and "layout.smooth.noise" not in arrays
    return present._replace(smooth=False, retired=Reader, warmup=WARMUP) if is_retired else present
