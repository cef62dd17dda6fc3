"""The steps that sample missing covariates."""

from dpm_shrink.samplers.core import likelihood
from dpm_shrink.samplers.core.metropolis import metropolis
from dpm_shrink.samplers.core.parts import Model
from dpm_shrink.samplers.core.state import Data
from dpm_shrink.samplers.core.steps import NO_INFO, Current, Info, Moves
from dpm_shrink.samplers.numerics import random


def is_conjugate(model: Model, data: Data) -> bool:
    """Whether modelled cells bear on nothing but the clusters' lines of a Gaussian response."""
    elsewhere = model.common_terms() or model.predictors[1:]
    return model.covariates.modelled and model.response.augments(data) and not elsewhere


def impute(key: random.Key, model: Model, at: Current, moves: Moves) -> tuple[Current, Info]:
    """Draws the missing cells from their full conditional, for a model that `is_conjugate`."""
    data, state, working = at
    noise = likelihood.noise_variances(model, data, state)
    design = model.covariates.impute(key, data, state, working.less(data.offset), noise)
    state = state._replace(design=design)
    return Current(likelihood.completed(model, data, state), state, working), NO_INFO


def propose(key: random.Key, model: Model, at: Current, moves: Moves) -> tuple[Current, Info]:
    """Metropolis-Hastings for each row, whose cells x' are proposed from their prior.

    The ratio is p(y | x') / p(y | x).
    """
    propose_key, accept = random.split(key)
    data, state, _ = at
    assert data.missing is not None
    design = model.covariates.propose(propose_key, data, state)
    before, after = (
        likelihood.own_log_likelihood(model, own, state)
        for own in (data, likelihood.completed(model, data, state._replace(design=design)))
    )
    decision = metropolis(accept, after - before)
    state = state._replace(design=decision.pick(data.design, design))
    info = decision.info("missing_cells", (design != data.design).any(axis=1))
    return Current(likelihood.completed(model, data, state), state), info
