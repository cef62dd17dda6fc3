"""The response that a definition gives."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from scipy.special import logsumexp, roots_hermitenorm

from dpm_shrink.models.parts import Response, Sampler, namespace
from dpm_shrink.models.stored import Given

from .definition import Definition
from .quantiles import quantiles
from .traits import likeliest, mean_of, possible, traits

PREFIX = "family_"  # of a parameter's stored name, and of its reported one if that is taken
# Names, and their beginnings, of the program's other sites and of the other results.
_TAKEN = """alpha chain cluster coef coefficients censored draw feature gates intercept label labels
    level linear mass pair random row rows size slopes spread stick sticks subject x y"""
_TAKEN_FIRST = """common_ feature_ further_ gate_ global_ local_ mass_ n_ ng_ noise normal_ slab_
    spread_ subject_ term_ tree_ x_"""
STEP = "step"  # of differences that stand for derivatives, and so round off a kink
_BLUR = "blur"  # the variance of a linear predictor that is not known
_LARGEST = 1e100  # of a mean, so that means can be summed


class Elementwise(dist.Distribution):
    """A definition need not broadcast, so it is mapped over the rows."""

    support = dist.constraints.real
    pytree_data_fields, pytree_aux_fields = ("linear", "given"), ("response",)

    def __init__(self, response: "Defined", linear: Array, given: Given) -> None:
        self.response, self.linear = response, linear
        self.given = {name: given[name] for name in (*response.shapes, "point") if name in given}
        super().__init__(jnp.shape(linear))

    @property
    def is_discrete(self) -> bool:
        return self.response.discrete

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        own, seeds = self.response, jax.random.bits(key, sample_shape + self.batch_shape, "uint32")
        return own.mapped("draw", self.given, own.unit * self.linear, seeds) / own.unit

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        return self.response.log_likelihood(value, self.linear, self.given)


@dataclass(frozen=True)
class Defined(Response):
    """Its `noise` is a `UnitNoise`. Each element of a parameter is one of its `shapes`.

    The definition sees the user's own units, which are `unit` times the working ones.
    """

    definition: Definition
    unit: float = 1.0

    def __post_init__(self) -> None:
        known = traits(self.definition)
        shapes = {
            PREFIX + ".".join(map(str, (name, *at))): f"{name}{[*at] or ''}"
            for name, shape in self.definition.shapes.items()
            for at in np.ndindex(shape)
        }
        vars(self).update(shapes=shapes, link=known.link, discrete=known.discrete)

    def sample_shapes(self, hyper: None, sample: Sampler = numpyro.sample) -> dict[str, Array]:
        priors = self.definition.priors.items()
        sites = {_site(k): sample(_site(k), prior.to_event()) for k, prior in priors}
        return self.unreported(sites)

    def widened(self, given: Given, factor: Any) -> Given:
        name = PREFIX + self.definition.precision
        return {**given, name: given[name] / factor**2}

    @property
    def sites(self) -> tuple[str, ...]:
        return tuple(map(_site, self.definition.priors))

    def reported(self, values: Given) -> dict[str, Any]:
        if not self.shapes:
            return {}
        each = [values[name] for name in self.shapes]
        own = self.definition.parameters(namespace(each[0]).stack(each, axis=-1))
        own |= self.definition.derived(**own) if self.definition.derived else {}
        return {_site(name): value for name, value in own.items()}

    def unreported(self, sites: Given) -> dict[str, Any]:
        each = (
            namespace(own := sites[_site(name)]).asarray(own)[..., *at]
            for name, shape in self.definition.shapes.items()
            for at in np.ndindex(shape)
        )
        return dict(zip(self.shapes, each, strict=True))

    def mapped(self, method: str, given: Given, *arguments: Any) -> Array:
        """A method of the definition, over JAX arrays that broadcast."""
        function, count = getattr(self.definition, method), len(arguments)

        def one(*own: Array) -> Array:
            return function(jnp.array(own[count:], float), *own[:count])

        return jnp.vectorize(one)(*arguments, *self._values(given))

    def _evaluated(self, method: str, given: Given, *arguments: Any) -> np.ndarray:
        return self.definition.evaluate(method, self._values(given), *arguments)

    def _values(self, given: Given) -> list[Any]:
        return [given[name] for name in self.shapes]

    def _row(self, y: Any, linear: Any, given: Given, xp: Any) -> Iterator[Any]:
        """The definition's arguments. Padding or a point mass must not give it a y it lacks."""
        known, unused = traits(self.definition), False
        if not known.holds_zero:
            unused = y == 0
        if "point" in given and not known.discrete:
            unused |= y == given["point"]
        yield self.unit * linear
        yield xp.where(unused, known.typical, self.unit * y)
        if "censored" in given:
            yield given["censored"]

    def _per_unit(self, log_density: Any, given: Given) -> Any:
        if self.unit == 1:
            return log_density
        return log_density + np.log(self.unit) * (given.get("censored", 0) == 0)

    def distribution(self, linear: Array, given: Given) -> dist.Distribution:
        return Elementwise(self, linear, given)

    def log_likelihood(self, y: Array, linear: Array, given: Given) -> Array:
        found = self.mapped("log_likelihood", given, *self._row(y, linear, given, jnp))
        return self._per_unit(found, given)

    def log_prob(self, y: Array, linear: Array, given: Given, powers: Array | None) -> Array:
        return self.log_likelihood(y, linear, given) * (1.0 if powers is None else powers)

    def possible(self, y: np.ndarray) -> np.ndarray:
        return possible(self.definition, traits(self.definition).variants, y)

    def mean(self, linear: np.ndarray, given: Given) -> np.ndarray:
        known, values = traits(self.definition), self._values(given)

        def at(linear: np.ndarray) -> np.ndarray:
            found = mean_of(self.definition, known.has_mean, values, self.unit * linear)
            return found.clip(-_LARGEST, _LARGEST) / self.unit

        each, masses = _over_blur(at, linear, given)
        return np.tensordot(masses, each, 1)

    def log_density(self, y: np.ndarray, linear: np.ndarray, given: Given) -> np.ndarray:
        def at(linear: np.ndarray) -> np.ndarray:
            return self._evaluated("log_likelihood", given, *self._row(y, linear, given, np))

        each, masses = _over_blur(at, linear, given)
        found = each[0] if len(each) == 1 else logsumexp(each.T, -1, masses).T
        return self._per_unit(found, given)

    def derivatives(self, y: Any, linear: Any, given: Given, xp: Any) -> tuple[Any, Any]:
        """The curvature is made positive. If there is a kink, the squared score stands for it."""
        if STEP in given:
            step = given[STEP]
            low, at, high = (self.log_likelihood(y, linear + k * step, given) for k in (-1, 0, 1))
            found = (high - low) / (2 * step), abs(2 * at - low - high) / step**2
            return jnp.nan_to_num(found[0], posinf=0, neginf=0), jnp.nan_to_num(found[1], posinf=0)
        apply = self._evaluated if xp is np else self.mapped
        row = [*self._row(y, linear, given, xp)]
        score, curvature = (apply(method, given, *row) for method in ("score", "curvature"))
        least = 0.0 if traits(self.definition).smooth else score**2
        return self.unit * score, self.unit**2 * xp.maximum(abs(curvature), least)

    def draw(self, rng: np.random.Generator, linear: np.ndarray, given: Given) -> np.ndarray:
        if _BLUR in given:
            linear = linear + np.sqrt(given[_BLUR]) * rng.standard_normal(linear.shape)
        seeds = rng.integers(2**32, size=linear.shape)
        return self._evaluated("draw", given, self.unit * linear, seeds) / self.unit

    def quantiles(
        self, weights: np.ndarray, linear: np.ndarray, given: Given, levels: np.ndarray, tail: float
    ) -> np.ndarray:
        """(rows, k) of each row's mixture, at (rows, k) `levels` as far out as about `tail`."""
        own = self.definition, weights, self.unit * linear, self._values(given)
        return quantiles(*own, levels, tail) / self.unit

    def interval(
        self, weights: np.ndarray, linear: np.ndarray, given: Given, tail: float
    ) -> np.ndarray:
        levels = np.tile([tail, 1 - tail], (len(linear), 1))
        return self.quantiles(weights, linear, given, levels, tail)

    def blurred(
        self, linear: np.ndarray, variance: np.ndarray, given: Given
    ) -> tuple[np.ndarray, Given]:
        return linear, {**given, _BLUR: variance}

    def linearised(self, y: Any, trials: Any = None, xp: Any = np) -> Any:
        _, own = self._row(np.asarray(y, float), 0.0, {}, np)
        return likeliest(self.definition, own) / self.unit


def _site(name: str) -> str:
    taken = name in _TAKEN.split() or name.startswith(tuple(_TAKEN_FIRST.split()))
    return PREFIX * taken + name


def _over_blur(
    function: Callable[[np.ndarray], np.ndarray], linear: np.ndarray, given: Given
) -> tuple[np.ndarray, np.ndarray]:
    """Its values at the nodes of a Gauss-Hermite rule, and their masses."""
    if _BLUR not in given:
        return function(linear)[None], np.ones(1)
    places, masses = roots_hermitenorm(9)
    each = [function(linear + place * np.sqrt(given[_BLUR])) for place in places]
    return np.array(each), masses / masses.sum()
