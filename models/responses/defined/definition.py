"""A family, as a function from the linear predictor and some parameters to a distribution."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from math import prod
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpyro.distributions import Distribution
from numpyro.distributions.transforms import biject_to

OVERFLOWING = 30.0  # a linear predictor beyond which an undefined density is taken for 0
FAR = 1e-9  # a tail below which 1 - cdf has under seven digits left
_LAGUERRE = np.polynomial.laguerre.laggauss(6)
CHUNK = 8192  # elements at once, so that each function compiles for one size only
_SAMPLES, _NODES, _REACH = 12, 64, 3.5  # that place a quadrature, and its nodes and their reach


@dataclass(frozen=True)
class Definition:
    """A family given by `distribution(eta, **parameters)`, with a prior for each parameter.

    `values` is all the parameters in one vector, and `free` is the same on an unconstrained scale.
    The methods from `at` on take one row's scalars. `evaluate` maps them over NumPy arrays.
    """

    name: str
    distribution: Callable[..., Distribution] = field(compare=False, repr=False)
    priors: Mapping[str, Distribution] = field(default_factory=dict, compare=False, repr=False)
    token: str = ""  # tells a user's from all others, whose code the name does not identify
    precision: str = ""  # the parameter, if any, that a spread divides by its square
    # More to report, from the parameters' (..., *shape) draws.
    derived: Callable[..., dict[str, Any]] | None = field(default=None, compare=False, repr=False)

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {name: prior.shape() for name, prior in self.priors.items()}

    @property
    def _free_shapes(self) -> dict[str, tuple[int, ...]]:
        return {k: biject_to(v.support).inverse_shape(v.shape()) for k, v in self.priors.items()}

    @property
    def free_size(self) -> int:
        return sum(map(prod, self._free_shapes.values()))

    def parameters(self, values: Any) -> dict[str, Any]:
        """By name, from (..., size) `values`."""
        return _unflattened(values, self.shapes)

    def constrained(self, free: Array) -> tuple[Array, Array]:
        """The `values`, and the log prior density of `free`."""
        values, log_prior = [jnp.zeros(0)], jnp.zeros(())
        for name, unbounded in _unflattened(free, self._free_shapes).items():
            prior, transform = self.priors[name], biject_to(self.priors[name].support)
            values.append(jnp.ravel(value := transform(unbounded)))
            log_prior += jnp.sum(prior.log_prob(value))
            log_prior += jnp.sum(transform.log_abs_det_jacobian(unbounded, value))
        return jnp.concatenate(values), log_prior

    def free_draw(self, key: Array) -> Array:
        """Unconstrained parameters, drawn from the prior."""
        each = (
            biject_to(prior.support).inv(prior.sample(jax.random.fold_in(key, number)))
            for number, prior in enumerate(self.priors.values())
        )
        return jnp.concatenate([jnp.zeros(0), *map(jnp.ravel, each)])

    def at(self, values: Array, eta: Array) -> Any:
        return self.distribution(eta, **self.parameters(values))

    def log_density(self, values: Array, eta: Array, y: Array) -> Array:
        """It is -∞ outside the support, and where a huge predictor makes it overflow."""
        of_y = self.at(values, eta)
        found = of_y.log_prob(y.astype(int) if of_y.support.is_discrete else y)
        impossible = ~of_y.support.check(y) | (~(found < jnp.inf) & (abs(eta) > OVERFLOWING))
        return jnp.where(impossible, -jnp.inf, found)

    def at_most(self, values: Array, eta: Array, y: Array) -> Array:
        """The distribution function, which few libraries define outside the support."""
        of_y = self.at(values, eta)
        found = of_y.cdf(y)
        if of_y.support.is_discrete:
            return found
        found = jnp.where(y <= getattr(of_y.support, "lower_bound", -jnp.inf), 0.0, found)
        return jnp.where(y >= getattr(of_y.support, "upper_bound", jnp.inf), 1.0, found)

    def log_likelihood(self, values: Array, eta: Array, y: Array, side: Any = None) -> Array:
        """`side` is 1 if y is a lower bound, and -1 if it is an upper one."""
        found = self.log_density(values, eta, y)
        if side is None:
            return found
        below = self.at_most(values, eta, y)
        tail = jnp.where(side > 0, 1 - below, below)
        tail = jnp.where(jnp.isnan(tail) & (abs(eta) > OVERFLOWING), 0.0, tail)
        far = self._log_far_tail(values, eta, y, side, wanted := (tail < FAR) & (side != 0))
        is_far = wanted & jnp.isfinite(far)
        log_tail = jnp.where(is_far, far, jnp.log(jnp.maximum(tail, 1e-300)))
        return jnp.where(side == 0, found, log_tail)

    def _log_far_tail(self, values: Array, eta: Array, y: Array, side: Any, wanted: Array) -> Array:
        """Where the distribution function has lost it to rounding, from the density.

        Out there the log density falls almost in a line, which suits Gauss-Laguerre quadrature. It
        is taken on the scale on which y has no bounds.
        """
        transform = biject_to(self.at(values, eta).support)

        def log_density(free: Array) -> Array:
            at = transform(free)
            return self.log_density(values, eta, at) + transform.log_abs_det_jacobian(free, at)

        start = transform.inv(y)
        fall = lax.stop_gradient(-side * _derivative(log_density, start))
        width = jnp.where(wanted, 1 / fall, 0.0)  # other rows stay put, so their gradients are safe
        places, masses = _LAGUERRE
        each = jax.vmap(log_density)(start + side * width * places)
        return jax.nn.logsumexp(each + places + np.log(masses)) + jnp.log(width)

    def score(self, values: Array, eta: Array, y: Array, side: Any = None) -> Array:
        """Only proposals depend on it, so 0 may stand for one that is not finite."""
        return _finite(_derivative(lambda at: self.log_likelihood(values, at, y, side), eta))

    def curvature(self, values: Array, eta: Array, y: Array, side: Any = None) -> Array:
        """Minus the second derivative of the log likelihood in η."""
        return _finite(-_derivative(lambda at: self.score(values, at, y, side), eta))

    def draw(self, values: Array, eta: Array, seed: Array) -> Array:
        return self.at(values, eta).sample(_key(seed)).astype(float)

    def mean(self, values: Array, eta: Array) -> Array:
        return jnp.asarray(self.at(values, eta).mean, float)

    def summed_mean(self, values: Array, eta: Array) -> Array:
        """The mean by quadrature, on a grid that a few draws place. Theirs would be too noisy."""
        of_y = self.at(values, eta)
        draws = of_y.sample(_key(0), (_SAMPLES,)).astype(float)
        if of_y.support.is_discrete:
            reach = 2 * jnp.ptp(draws) + 8
            first = jnp.maximum(draws.min() - reach, getattr(of_y.support, "lower_bound", -jnp.inf))
            step = jnp.ceil((draws.max() + reach - first) / (4 * _NODES))
            y, log_widths = first + step * jnp.arange(4 * _NODES), 0.0
        else:
            transform, places = biject_to(of_y.support), np.linspace(-_REACH, _REACH, _NODES)
            free = transform.inv(draws)
            middle = jnp.median(free)
            nodes = middle + 2 * jnp.median(abs(free - middle)) * np.sinh(places)
            y = transform(nodes)
            log_widths = transform.log_abs_det_jacobian(nodes, y) + np.log(np.cosh(places))
        log_masses = jax.vmap(partial(self.log_density, values, eta))(y) + log_widths
        masses = jax.nn.softmax(jnp.where(jnp.isfinite(log_masses + y), log_masses, -jnp.inf))
        return masses @ _finite(y)

    def evaluate(self, method: str, values: list[Any], *arguments: Any) -> np.ndarray:
        """A method over NumPy arrays that broadcast, with an array in `values` for each element."""
        arrays = np.broadcast_arrays(*arguments, *values)
        flat, found = [array.ravel() for array in arrays], np.empty(arrays[0].size)
        with jax.enable_x64(True), jax.debug_nans(False), jax.debug_infs(False):
            for start in range(0, len(found), CHUNK):
                part = np.array([array[start : start + CHUNK] for array in flat], float)
                padded = np.pad(part, ((0, 0), (0, CHUNK - part.shape[1])), "edge")
                array = _mapped(self, method, len(arguments), padded)
                found[start : start + CHUNK] = np.asarray(array)[: part.shape[1]]
        return found.reshape(arrays[0].shape)


@partial(jax.jit, static_argnums=(0, 1, 2))
def _mapped(definition: Definition, method: str, arguments: int, columns: Array) -> Array:
    return jax.vmap(getattr(definition, method))(columns[arguments:].T, *columns[:arguments])


def _unflattened(flat: Any, shapes: Mapping[str, tuple[int, ...]]) -> dict[str, Any]:
    ends = np.cumsum([*map(prod, shapes.values())])
    return {
        name: flat[..., end - prod(shape) : end].reshape((*flat.shape[:-1], *shape))
        for (name, shape), end in zip(shapes.items(), ends, strict=True)
    }


def _derivative(function: Callable[[Array], Array], at: Array) -> Array:
    return jax.jvp(function, (at,), (jnp.ones_like(at),))[1]


def _finite(values: Array) -> Array:
    return jnp.where(jnp.isfinite(values), values, 0.0)


def _key(seed: Any) -> Array:
    return jax.random.key(jnp.asarray(seed).astype(jnp.uint32), impl="threefry2x32")
