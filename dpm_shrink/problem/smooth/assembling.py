"""The parts of the smooth model that some settings ask for."""

from typing import Any

from dpm_shrink.models.responses.point_mass import PointMass
from dpm_shrink.models.responses.spread import SmoothSpread
from dpm_shrink.models.smooth_mixture import BlockPrior, SmoothLines, SmoothMixture
from dpm_shrink.models.terms.smooth import Smooth
from dpm_shrink.models.terms.subjects import RandomEffects
from dpm_shrink.problem.settings import Settings
from dpm_shrink.zoo import Choices


def smooth_model(settings: Settings, choices: Choices, has_effects: bool) -> SmoothMixture:
    row, prior = settings.row, BlockPrior(choices.local_scale)
    effects = [RandomEffects(choices.random_slopes)] * has_effects
    predictors: list[Any] = [(SmoothLines(prior), Smooth("mean"), *effects)]
    response: Any = settings.response.build(choices)
    if choices.spread:
        response = SmoothSpread(response.noise, response, follows_mean=settings.spread is True)
        predictors.append((Smooth("spread"),))
    if choices.point_mass:
        response = PointMass(response.noise, response)
        predictors.append((Smooth("mass"), *[RandomEffects()] * choices.mass_effects))
    gates: Any = row.weights.build(choices)
    parts = gates, prior, row.covariates(choices), response, tuple(predictors)
    deviates = choices.sticks > 1 or settings.common == "none"
    return SmoothMixture(*parts, settings.tempering or 1, deviates)
