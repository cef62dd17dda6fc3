"""The program's latent sites, as the optimiser sees them: by name, and free of constraints."""

import math
import threading
from collections.abc import Callable
from itertools import accumulate
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from numpyro import handlers
from numpyro.distributions import constraints
from numpyro.distributions.transforms import (
    ExpTransform,
    IdentityTransform,
    SigmoidTransform,
    biject_to,
)

from dpm_shrink.models.common.smooth import DECAYS
from dpm_shrink.models.hyper import Hyper, Layout
from dpm_shrink.samplers.parts import Model

Sites = dict[str, Any]  # "coef" stands for the sites "intercept" and "slopes" side by side
REGRESSIONS = "", "common_", "gate_"  # the prefixes of their sites
COEFFICIENTS = (*(f"{prefix}coef" for prefix in REGRESSIONS), "term_coef")
_TRANSFORMS: dict[str, Callable[[], Any]] = {
    "sticks": SigmoidTransform,
    "term_decay": lambda: biject_to(constraints.interval(*DECAYS)),
    **dict.fromkeys((*COEFFICIENTS, "x_mean", "term_log_scale"), IdentityTransform),
}
TRACING = threading.RLock()  # NumPyro keeps one stack of handlers for all threads


def constrain(free: Sites) -> tuple[Sites, Array]:
    """The values that the program takes, and the log Jacobian. Most sites are positive."""
    values, log_jacobian = {}, jnp.zeros(())
    for name, value in free.items():
        transform: Any = _TRANSFORMS.get(name, ExpTransform)()
        values[name] = transform(value)
        log_jacobian += transform.log_abs_det_jacobian(value, values[name]).sum()
    for prefix in REGRESSIONS:
        if (coef := values.pop(f"{prefix}coef", None)) is not None:
            values |= {f"{prefix}intercept": coef[:, 0], f"{prefix}slopes": coef[:, 1:]}
    return values, log_jacobian


def coefficients_in(sites: Sites) -> list[str]:
    return [name for name in COEFFICIENTS if name in sites]


def in_blocks(sites: Sites, xp: Any = jnp) -> Any:
    """(blocks, size) the coefficients: by cluster, or as one block if the clusters share any."""
    parts = [sites[name] for name in coefficients_in(sites)]
    return parts[0] if len(parts) == 1 else xp.concatenate([part.ravel() for part in parts])[None]


def from_blocks(blocks: Array, like: Sites) -> Sites:
    shapes = {name: like[name].shape for name in coefficients_in(like)}
    parts = jnp.split(blocks.ravel(), [*accumulate(map(math.prod, shapes.values()))][:-1])
    return {name: part.reshape(shapes[name]) for name, part in zip(shapes, parts, strict=True)}


def shapes_of(program: Callable[[], Any]) -> dict[str, tuple[int, ...]]:
    """Each latent site's shape, found without computing anything."""
    shapes = {}

    def note(site: dict[str, Any]) -> Array | None:
        if site["type"] != "sample" or site["is_observed"]:
            return None
        shapes[site["name"]] = site["fn"].shape()
        return jnp.full(site["fn"].shape(), 0.5)

    with TRACING:
        jax.eval_shape(lambda: handlers.substitute(program, substitute_fn=note)())
    return shapes


def rows_log_likelihood(
    model: Model, hyper: Hyper, layout: Layout, free: Sites, design: Array, y: Array, weight: Any
) -> Array:
    program = handlers.trace(handlers.substitute(model, constrain(free)[0]))
    trace = program.get_trace(hyper, layout, design, y, len(free["coef"]), sum_out_labels=True)
    return jnp.sum(weight * trace["rows"]["fn"].log_factor)


def coefficient_variances(model: Model, hyper: Hyper, layout: Layout, free: Sites) -> Array:
    """In blocks: under the prior, given the scales and the noise."""
    (components, columns), values = free["coef"].shape, constrain(free)[0]
    with handlers.block(), handlers.trace() as trace, handlers.substitute(data=values):
        model(hyper, layout, jnp.ones((1, columns)), jnp.ones(1), components, sum_out_labels=True)

    def variances(name: str) -> Array:
        sites = [name.replace("coef", part) for part in ("intercept", "slopes")]
        sites = sites if sites[0] in trace else [name]
        return jnp.column_stack([trace[site]["fn"].variance for site in sites])

    return in_blocks({name: variances(name) for name in coefficients_in(free)})


def new_regression(key: Array, model: Model, hyper: Hyper, free: Sites) -> tuple[Array, Array]:
    """A new cluster's coefficients and noise: from the prior, given what the clusters share."""
    p, values = free["coef"].shape[1] - 1, constrain(free)[0]
    one, two = (shapes_of(lambda k=k: _regressions(model, hyper, k, p)) for k in (1, 2))  # type: ignore[misc]
    shared = {name: values[name] for name in one if one[name] == two[name]}
    with handlers.seed(rng_seed=key), handlers.substitute(data=shared):
        coef, noise = _regressions(model, hyper, 1, p)
    return coef[0], noise[0]


def _regressions(model: Model, hyper: Hyper, components: int, p: int) -> tuple[Array, Array]:
    noise = model.response.noise(hyper, components)
    return model.coefficients.coefficients(hyper, noise, p), noise
