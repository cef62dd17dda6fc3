"""The program's latent sites, as the optimiser sees them: by name, and free of constraints."""

import math
import threading
from collections.abc import Callable
from itertools import accumulate
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from numpyro import handlers

from dpm_shrink.models.layout import Layout
from dpm_shrink.models.parts import special
from dpm_shrink.models.program import Hyper, Mixture
from dpm_shrink.models.row_data import RowArrays
from dpm_shrink.models.stored import Sites

TRACING = threading.RLock()  # NumPyro keeps one stack of handlers for all threads


class Latent(NamedTuple):
    name: str
    shape: tuple[int, ...]
    low: float
    high: float

    def constrained(self, free: Any, xp: Any) -> Any:
        if self.high < math.inf:
            return self.low + (self.high - self.low) * special(xp).expit(free)
        return free if self.low == -math.inf else self.low + xp.exp(free)

    def free(self, value: Any, xp: Any) -> Any:
        if self.high < math.inf:
            return xp.log((value - self.low) / (self.high - value))
        return value if self.low == -math.inf else xp.log(value - self.low)

    def log_jacobian(self, free: Array) -> Array:
        if self.high < math.inf:
            each = math.log(self.high - self.low) - jax.nn.softplus(free) - jax.nn.softplus(-free)
            return each.sum()
        return free.sum() * (self.low > -math.inf)


class Program(NamedTuple):
    """A pinned mixture and its sites, of which "coef" stands for "intercept" beside "slopes"."""

    mixture: Mixture
    latents: tuple[Latent, ...]
    regressions: tuple[str, ...]  # the prefixes of such pairs

    @staticmethod
    def of(mixture: Mixture, hyper: Hyper, layout: Layout, components: int) -> "Program":
        found = latents_of(lambda: _on_one_row(mixture, hyper, layout, components))
        pairs = {n.removesuffix("slopes"): shape for n, shape, *_ in found if n.endswith("slopes")}
        joined = (
            Latent(f"{k}coef", (n, 1 + p), -math.inf, math.inf) for k, (n, p) in pairs.items()
        )
        rest = (own for own in found if not own.name.endswith(("intercept", "slopes")))
        return Program(mixture, (*joined, *rest), tuple(pairs))

    def constrained(self, free: Sites, xp: Any) -> Sites:
        return {own.name: own.constrained(free[own.name], xp) for own in self.latents}

    def values(self, free: Sites) -> tuple[Sites, Array]:
        """What the program takes, and the log Jacobian."""
        values = self.constrained(free, jnp)
        for prefix in self.regressions:
            coef = values.pop(f"{prefix}coef")
            values |= {f"{prefix}intercept": coef[:, 0], f"{prefix}slopes": coef[:, 1:]}
        return values, sum(
            (own.log_jacobian(free[own.name]) for own in self.latents), jnp.zeros(())
        )


def _on_one_row(mixture: Mixture, hyper: Hyper, layout: Layout, components: int) -> None:
    design = jnp.ones((1, len(layout.informs)))
    mixture(hyper, layout, design, jnp.ones(1), components, sum_out_labels=True)


def coefficients_in(sites: Sites) -> list[str]:
    """The clusters' come first."""
    return sorted((name for name in sites if name.endswith("coef")), key=lambda n: (n != "coef", n))


def in_blocks(sites: Sites, xp: Any = jnp) -> Any:
    """(blocks, size) the coefficients: by cluster, or as one block if the clusters share any."""
    parts = [sites[name] for name in coefficients_in(sites)]
    return parts[0] if len(parts) == 1 else xp.concatenate([part.ravel() for part in parts])[None]


def from_blocks(blocks: Array, like: Sites) -> Sites:
    shapes = {name: like[name].shape for name in coefficients_in(like)}
    parts = jnp.split(blocks.ravel(), [*accumulate(map(math.prod, shapes.values()))][:-1])
    return {name: part.reshape(shapes[name]) for name, part in zip(shapes, parts, strict=True)}


def latents_of(program: Callable[[], Any]) -> list[Latent]:
    """Found without computing anything."""
    found = []

    def note(site: dict[str, Any]) -> Array | None:
        if site["type"] != "sample" or site["is_observed"]:
            return None
        support = getattr(site["fn"].support, "base_constraint", site["fn"].support)
        low, high = (
            getattr(support, "lower_bound", -math.inf),
            getattr(support, "upper_bound", math.inf),
        )
        found.append(Latent(site["name"], site["fn"].shape(), float(low), float(high)))
        return jnp.full(site["fn"].shape(), 0.5)

    with TRACING:
        jax.eval_shape(lambda: handlers.substitute(program, substitute_fn=note)())
    return found


def rows_log_likelihood(
    program: Program,
    hyper: Hyper,
    layout: Layout,
    free: Sites,
    design: Array,
    y: Array,
    weight: Any,
    functions: Any = None,
) -> Array:
    traced = handlers.trace(handlers.substitute(program.mixture, program.values(free)[0]))
    options: Any = {"row_data": RowArrays(functions=functions), "sum_out_labels": True}
    trace = traced.get_trace(hyper, layout, design, y, len(free["coef"]), **options)
    return jnp.sum(weight * trace["rows"]["fn"].log_factor)


def coefficient_variances(program: Program, hyper: Hyper, layout: Layout, free: Sites) -> Array:
    """In blocks: under the prior, given the scales and the noise."""
    values = program.values(free)[0]
    with handlers.block(), handlers.trace() as trace, handlers.substitute(data=values):
        _on_one_row(program.mixture, hyper, layout, len(free["coef"]))

    def variances(name: str) -> Array:
        sites = [name.replace("coef", part) for part in ("intercept", "slopes")]
        sites = sites if sites[0] in trace else [name]
        return jnp.column_stack([trace[site]["fn"].variance for site in sites])

    return in_blocks({name: variances(name) for name in coefficients_in(free)})


def new_regression(key: Array, program: Program, hyper: Hyper, free: Sites) -> tuple[Array, Array]:
    """A new cluster's coefficients and noise: from the prior, given what the clusters share."""
    p, values, mixture = free["coef"].shape[1] - 1, program.values(free)[0], program.mixture

    def regressions(components: int) -> tuple[Array, Array]:
        noise = mixture.response.noise.variances(hyper.noise, components)
        return mixture.coefficients.coefficients(hyper.coefficients, noise, p), noise

    shared = set(latents_of(lambda: regressions(1))) & set(latents_of(lambda: regressions(2)))
    with handlers.seed(rng_seed=key), handlers.substitute(data={n: values[n] for n, *_ in shared}):
        coef, noise = regressions(1)
    return coef[0], noise[0]
