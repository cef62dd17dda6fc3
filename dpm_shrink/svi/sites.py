"""The program's latent sites, as the optimiser sees them: by name, and free of constraints."""

import threading
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from numpyro import handlers
from numpyro.distributions.transforms import ExpTransform, IdentityTransform, SigmoidTransform

from ..models.hyper import Hyper, Layout
from ..samplers.parts import Model

Sites = dict[str, Any]  # "coef" stands for the sites "intercept" and "slopes" side by side
_TRANSFORMS = {"sticks": SigmoidTransform, "x_mean": IdentityTransform, "coef": IdentityTransform}
TRACING = threading.RLock()  # NumPyro keeps one stack of handlers for all threads


def constrain(free: Sites) -> tuple[Sites, Array]:
    """The values that the program takes, and the log Jacobian. Most sites are positive."""
    values, log_jacobian = {}, jnp.zeros(())
    for name, value in free.items():
        transform: Any = _TRANSFORMS.get(name, ExpTransform)()
        values[name] = transform(value)
        log_jacobian += transform.log_abs_det_jacobian(value, values[name]).sum()
    if "coef" in values:
        coef = values.pop("coef")
        values |= {"intercept": coef[:, 0], "slopes": coef[:, 1:]}
    return values, log_jacobian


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


def coefficient_variances(model: Model, hyper: Hyper, free: Sites, shape: tuple[int, ...]) -> Array:
    """(components, 1 + p) under the prior, given the scales and the noise."""
    values = constrain(free | {"coef": jnp.zeros(shape)})[0]
    with handlers.block(), handlers.trace() as trace, handlers.substitute(data=values):
        _regressions(model, hyper, shape[0], shape[1] - 1)
    return jnp.column_stack([trace[name]["fn"].variance for name in ("intercept", "slopes")])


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
