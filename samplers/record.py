"""What a draw of the Gibbs sampler keeps: its occupied clusters."""

from typing import Any

import jax.numpy as jnp

from dpm_shrink.models.axes import require_declared
from dpm_shrink.models.program import prefix_of
from dpm_shrink.models.stored import Clusters, by_name

from .core import subjects
from .core.likelihood import common_line, noise_variances
from .core.nesting import component_table
from .core.parts import Model
from .core.state import Data, State
from .numerics import random
from .numerics.slots import sizes, take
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
    per_cluster, per_draw = by_name(records)
    if not model.weights.nests:
        return per_cluster, per_draw
    per_cluster, count = _with_components(model, subjects.by_subject(data, state)[1], per_cluster)
    return per_cluster, per_draw | {"count": count, "n_clusters": state.count}


def _with_components(model: Model, state: State, values: dict[str, Any]) -> tuple[Any, Any]:
    """The entries of a draw whose clusters hold components, and how many are in use.

    The clusters come first, so that labels index them. Then come the components, each with a
    `size` of 0, the `x_size` of its rows, and copies of what belongs to its `cluster`. As a density
    of x, a cluster's entry stands for all its empty components.
    """
    (size, cluster), entries = component_table(state), jnp.arange(2 * state.capacity)
    slots = entries - state.count
    home = jnp.where(slots < 0, entries, take(cluster, slots)).astype(jnp.int32)
    of_x = by_name(model.covariates.record(state.covariates))[0] | {"x_size": size}
    of_x = {name: jnp.where(slots < 0, 0, found.T).T for name, found in take(of_x, slots).items()}
    values = take(values, home) | of_x | {"cluster": home}
    values["size"] = jnp.where(slots < 0, values["size"], 0)
    return values, state.count + jnp.sum(size > 0, dtype=jnp.int32)
