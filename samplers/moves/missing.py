"""Missing covariates, where they act on the response or the gates through more than a line."""

import jax.numpy as jnp

from dpm_shrink.models.common.smooth import column_shapes
from dpm_shrink.samplers.coefficients import regressions
from dpm_shrink.samplers.numerics import random, ridge
from dpm_shrink.samplers.parts import Model
from dpm_shrink.samplers.state import Data, State


def completed(model: Model, data: Data, state: State) -> Data:
    """The data with the missing cells as the state has them, and the offset."""
    if state.design is not None:
        data = data._replace(
            design=state.design,
            summands=data.layout.summands(state.design, jnp),
            shapes=None if data.shapes is None else column_shapes(data.layout, state.design),
        )
    return data._replace(offset=regressions.offset(model, data, state))


def redraw(key: random.Key, model: Model, data: Data, state: State) -> State:
    """Each row's cells are proposed from the covariate model, and judged by its label and y."""
    propose, accept = random.split(key)
    design = model.covariates.propose(propose, data, state)
    new = completed(model, data, state._replace(design=design))
    by_row = data.known.subjects is None  # or else the gates see no sampled cell
    before, after = (
        regressions.own_log_likelihood(model, own, state)
        + (model.weights.log_own_weight(own, state) if by_row else 0.0)
        for own in (data, new)
    )
    moved = ridge.accepts(accept, after - before)
    return state._replace(design=jnp.where(moved[:, None], design, data.design))
