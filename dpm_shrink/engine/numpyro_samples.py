"""A chain's state as a sample for NumPyro's `MCMC`, in the data's units."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array

from dpm_shrink.models.program import MEAN
from dpm_shrink.models.responses.spread import SPREAD, Spread
from dpm_shrink.models.stored import by_name
from dpm_shrink.problem.posing import Problem, assemble
from dpm_shrink.problem.subject_units import variation
from dpm_shrink.samplers.core import likelihood
from dpm_shrink.samplers.core.state import Data, State
from dpm_shrink.samplers.numerics.random import Key
from dpm_shrink.samplers.numerics.slots import sizes, take
from dpm_shrink.samplers.smooth.density import filled, joint
from dpm_shrink.samplers.smooth.record import record
from dpm_shrink.samplers.smooth.state import SmoothData, SmoothState

from .smooth.arranging import Arrangement

Sample = dict[str, Array]
_AXES = {
    **dict.fromkeys(("labels", "linear", "spread", "mass"), ("row",)),
    "coef": ("cluster", "covariate"),
    "gates": ("gate", "gate_term"),
    "subject_slope_sd": ("random",),
    "subject_corr": ("pair",),
}  # any other array is per cluster


def gibbs_sample(problem: Problem, data: Data, most: int, key: Key, state: State) -> Sample:
    """With room for `most` clusters. It draws nothing, and takes a key as `smooth_sample` does."""
    model, fit, rows = problem.model, state.regressions, len(problem.table.y)
    data = likelihood.completed(model, jax.tree.map(jnp.asarray, data), state)
    records = model.weights.record(state.weights), model.response.record(state.response)
    local, common = by_name((model.coefficients.record(fit), *records))
    local |= model.response.noise.given(data.hyper.noise, fit.noise)
    local["coef"] = fit.coef + likelihood.common_line(model, data, state)
    by_row = {"linear": likelihood.linear_predictor(data, state), **data.further}
    common |= {name: values[:rows] for name, values in by_row.items()}
    if effects := model.subject_effects:
        common |= variation(problem, effects.record(state.terms[MEAN][effects.name])._asdict(), jnp)
    return _in_units(problem, local, common, state.labels[:rows], most)


def smooth_sample(problem: Problem, data: SmoothData, key: Key, state: SmoothState) -> Sample:
    """Where the spread or the skew follows the mean, it is given for each row."""
    model, arranged, rows = problem.model, Arrangement(problem), len(problem.table.y)
    data = jax.tree.map(jnp.asarray, data)
    kept = record(key, model, data, state)
    found, labels = joint(model, filled(data, state.fill), state.position), kept["labels"][:rows]

    def by_row(values: Any) -> Array:
        return jnp.broadcast_to(values, found.linear.shape)[labels, jnp.arange(rows)]

    local = {**found.scalars.by_group, "stick": jnp.arange(model.groups, dtype=jnp.int32)}
    local["coef"] = jnp.zeros((model.groups, 1)) + sum(
        arranged.lines(name, state.position) for name in ("mean", "fringe", "deviations")
    )
    common = {name: kept[name] for name in model.response.shapes if name not in local}
    common |= {name: by_row(found.given[name]) for name in model.response.predictors[1:]}
    common |= {"linear": by_row(found.linear)} | variation(problem, kept, jnp)
    if model.groups > 1:
        common["gates"] = arranged.lines("gates", state.position)
    if spread := model.response.spreading:
        scaled = spread.scaled(found.linear, found.given)
        common[SPREAD] = by_row(spread.log_factor(found.linear, found.given))
        if spread.has_units:
            common[SPREAD] = by_row(jnp.log(scaled["noise"] / found.given["noise"]) / 2)
        if "skew_rise" in kept:
            common["skew"] = by_row(scaled["skew"])
    return _in_units(problem, local, common, labels.astype(jnp.int32), model.groups)


def _in_units(problem: Problem, local: Sample, common: Sample, labels: Array, most: int) -> Sample:
    """From working units, with the clusters' `local` values from the largest down, then zeros."""
    response, scaling = problem.model.response, problem.scaling
    per_unit_of_x = scaling.coefficients(np.eye(1 + len(scaling.x_scale)), of_response=False)
    coef, noise = scaling.y_scale * local["coef"] @ per_unit_of_x, local.pop("noise")
    size = sizes(labels, len(coef))
    local |= {"size": size, "intercept": scaling.linear(0.0) + coef[:, 0], "coef": coef[:, 1:]}
    common["linear"] = scaling.y_centre + scaling.y_scale * common["linear"]
    if "gates" in common:
        common["gates"] = common["gates"] @ per_unit_of_x
    sigma = scaling.y_scale * jnp.sqrt(response.squared_scale(common | {"noise": noise}))
    common |= {name: scaling.y_scale * common[name] for name in response.in_units}
    if not response.noise.shapes:
        common |= response.reported({name: common.pop(name) for name in response.shapes})
    if response.noise.owner == "local":
        local["sigma"] = sigma
    elif response.noise.owner == "shared":
        common["sigma"] = sigma[0]
    order, count = jnp.argsort(-size), jnp.count_nonzero(size).astype(jnp.int32)
    occupied = jnp.arange(most) < count
    local = {name: jnp.where(occupied, v.T, 0).T for name, v in take(local, order[:most]).items()}
    labels = jnp.argsort(order)[labels].astype(jnp.int32)
    return local | common | {"labels": labels, "n_clusters": count}


def observe(problem: Problem, sample: dict[str, Any]) -> None:
    """The response given a sample. It holds no prior: the sample's sites are there to be set.

    The full program will not do, as its sites are in working units and have the sticks that the
    sweep sums out. NumPyro would draw those from their prior, and give a wrong likelihood.
    """
    given: dict[str, Any] = {}
    response = _as_given(assemble(problem.settings, table=problem.table).response)  # unscaled
    of_family = {*response.reported(dict.fromkeys(response.shapes, np.ones(())))}
    of_family -= {*response.noise.shapes}
    for name, like in sample.items():
        value = {"df": 5, "skew": 0}.get(name, 1)
        blank = dist.Delta(np.full(like.shape, value, like.dtype), event_dim=like.ndim)
        axes = _AXES.get(name, ("cluster",) * like.ndim)
        if name in of_family:
            axes = tuple(f"{name}_dim_{axis}" for axis in range(like.ndim))
        given[name] = numpyro.sample(name, blank, infer={"event_dims": list(axes)})
    sigma = jnp.asarray(given.get("sigma", 1.0))
    noise = (sigma[given["labels"]] if sigma.ndim else sigma) ** 2
    rows, shapes = problem.row_arrays(), response.unreported(given)
    shapes |= {name: shapes[name][given["labels"]] for name in response.noise.shapes}
    shapes |= {name: given[name] for name in response.predictors[1:]}
    noise -= sum(shapes[name] ** 2 for name in response.in_units)
    y: Any = problem.table.y
    rows = rows._replace(point=problem.settings.point)
    with numpyro.plate("row", len(y)):
        response.observe(y, given["linear"], rows.given(shapes | {"noise": noise}), rows.weights)


def _as_given(response: Any) -> Any:
    """With a spread that a sample gives whole, including what follows the mean."""
    if isinstance(response, Spread):
        return Spread(response.noise, response.inner)
    return replace(response, inner=_as_given(response.inner)) if response.spreading else response
