"""The smooth model that some settings ask for, and a smooth term's basis for the Gibbs sampler."""

from typing import Any

import numpy as np

from dpm_shrink.models.layout import Layout
from dpm_shrink.models.responses.point_mass import PointMass
from dpm_shrink.models.responses.spread import SmoothSpread
from dpm_shrink.models.smooth_mixture import BlockPrior, SmoothLines, SmoothMixture
from dpm_shrink.models.terms.smooth import UNSCALED, Smooth, evaluate
from dpm_shrink.models.terms.subjects import RandomEffects
from dpm_shrink.problem.settings import Settings
from dpm_shrink.samplers.core.state import TermBasis
from dpm_shrink.zoo import Choices


def smooth_model(settings: Settings, choices: Choices, has_effects: bool) -> SmoothMixture:
    """`additive-hs` with these options, put together from its parts."""
    row, prior = settings.row, BlockPrior(choices.local_scale)
    effects = [RandomEffects(choices.random_slopes)] * has_effects
    predictors: list[Any] = [(SmoothLines(prior), Smooth("mean", True), *effects)]
    response: Any = settings.response.build(choices)
    if choices.spread:
        response = SmoothSpread(response.noise, response, follows_mean=settings.spread is True)
        predictors.append((Smooth("spread", True),))
    if choices.point_mass:
        response = PointMass(response.noise, response)
        predictors.append((Smooth("mass", True), *[RandomEffects()] * choices.mass_effects))
    gates: Any = row.weights.build(choices)
    parts = gates, prior, row.covariates(choices), response, tuple(predictors)
    deviates = choices.sticks > 1 or settings.common == "none"
    return SmoothMixture(*parts, settings.tempering or 1, deviates)


def term_basis(layout: Layout, role: str, design: np.ndarray) -> TermBasis:
    """One predictor's design matrix and prior, for the Gibbs sampler.

    It is padded to a power of two with columns of 0, whose coefficients are standard normal.
    """
    functions = layout.smooth.functions[role]
    used, width = functions.width, 32 << (max(functions.width - 1, 0) // 32).bit_length()
    scaled, places = functions.block != UNSCALED, np.arange(width)
    # A block has the number of its first function.
    _, first, which = np.unique(functions.block, return_index=True, return_inverse=True)
    block = np.append(np.where(scaled, first[which], places[:used]), places[used:])
    spare = 0, width - used
    values = np.pad(evaluate(layout, functions, design), ((0, 0), spare))
    has_scale = np.pad(scaled, spare) & (block == places)
    scales = np.pad(functions.scale, spare, constant_values=1.0)
    return TermBasis(values, np.int32(used), np.int32(block), has_scale, scales)  # type: ignore[arg-type]
