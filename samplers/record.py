"""What a draw of the Gibbs sampler keeps: its occupied clusters."""

from typing import Any

import jax.numpy as jnp

from dpm_shrink.models.axes import require_declared
from dpm_shrink.models.program import prefix_of
from dpm_shrink.models.stored import Clusters, by_name

from .core import subjects
from .core.likelihood import common_line, noise_variances
from .core.parts import Model
from .core.state import Data, State
from .numerics import random
from .numerics.slots import sizes
from .regression.prior import RegressionPrior


def record(key: random.Key, model: Model, data: Data, state: State) -> tuple[Any, Any]:
    """A draw's values per cluster and per draw, by name."""
    fit, prior = state.regressions, RegressionPrior.of_clusters(model, data)
    new_coef, new_expected, _, new_noise = prior.draw_new(key, fit)
    clusters = Clusters(
        state.count,
        state.labels.astype(jnp.int8 if state.capacity <= 128 else jnp.int16),
        sizes(subjects.by_subject(data, state)[1].labels, state.capacity),
        *(fit.coef, fit.expected, new_coef, new_expected),
        *(noise_variances(model, data, state), prior.variance(new_noise)),
    )
    if model.has_slopes:
        clusters = clusters.plus(line := common_line(model, data, state), line)
    terms = model.by_term(lambda name, term: term.stored(data, state.terms[name][term.name]))
    records = (
        clusters,
        model.coefficients.record(fit),
        model.weights.record(state.weights),
        model.covariates.record(state.covariates),
        model.response.noise.record((fit.noise, new_noise)),
        model.response.record(state.response),
        {prefix_of(name): tuple(by_term.values()) for name, by_term in terms.items()},
    )
    require_declared(records)
    return by_name(records)
