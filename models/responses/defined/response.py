"""The response that a definition gives."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from scipy.special import logsumexp, roots_hermitenorm

from dpm_shrink.models.parts import Response, Sampler, namespace
from dpm_shrink.models.responses.quantiles import strata_for, thinned
from dpm_shrink.models.stored import Blurred, Given

from .definition import Definition
from .quantiles import of_equal_weights
from .traits import likeliest, mean_of, possible, traits

PREFIX = "family_"  # of a parameter's stored name, and of its reported one if that is taken
# Names, and their beginnings, of the program's other sites and of the other results.
_TAKEN = """alpha chain cluster coef coefficients censored draw feature gates intercept label labels
    level linear mass pair random row rows size slopes spread stick sticks subject x y"""
_TAKEN_FIRST = """common_ feature_ further_ gate_ global_ local_ mass_ n_ ng_ noise normal_ slab_
    spread_ subject_ term_ tree_ x_"""
STEP = "step"  # of differences that stand for derivatives, and so round off a kink
_BLUR = "blur"  # the variance of a linear predictor that is not known
_WITHOUT_CDF = 10  # times as many draws for a quantile, where nothing refines them
_AT_ONCE = 1 << 21  # draws, which bounds the memory
_LARGEST = 1e100  # of a mean, so that means can be summed


@dataclass(frozen=True)
class Defined(Response):
    """Its `noise` is a `UnitNoise`. Each element of a parameter is one of its `shapes`.

    The definition sees the user's units, which are `unit` times the working ones.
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
        by_name = self.definition.parameters(namespace(each[0]).stack(each, axis=-1))
        by_name |= self.definition.derived(**by_name) if self.definition.derived else {}
        return {_site(name): value for name, value in by_name.items()}

    def unreported(self, sites: Given) -> dict[str, Any]:
        each = (
            namespace(site := sites[_site(name)]).asarray(site)[..., *at]
            for name, shape in self.definition.shapes.items()
            for at in np.ndindex(shape)
        )
        return dict(zip(self.shapes, each, strict=True))

    def _applied(self, method: str, given: Given, *arguments: Any) -> Any:
        """A method of the definition, over arrays that broadcast. It is JAX's if the first is."""
        if not isinstance(arguments[0], Array):
            return self.definition.evaluate(method, self._values(given), *arguments)
        function, count = getattr(self.definition, method), len(arguments)

        def one(*scalars: Array) -> Array:
            return function(jnp.array(scalars[count:], float), *scalars[:count])

        return jnp.vectorize(one)(*arguments, *self._values(given))

    def _values(self, given: Given) -> list[Any]:
        return [given[name] for name in self.shapes]

    def _row(self, y: Any, linear: Any, given: Given) -> Iterator[Any]:
        """The definition's η, y and any censoring, in the user's units.

        Padding rows and rows at a point mass may hold a y outside the support, so a typical one
        stands in.
        """
        known, unused = traits(self.definition), False
        if not known.holds_zero:
            unused = y == 0
        if "point" in given and not known.discrete:
            unused |= y == given["point"]
        yield self.unit * linear
        yield namespace(linear).where(unused, known.typical, self.unit * y)
        if "censored" in given:
            yield given["censored"]

    def sample(self, key: Array, linear: Array, given: Given) -> Array:
        seeds = jax.random.bits(key, linear.shape, "uint32")
        return self._applied("draw", given, self.unit * linear, seeds) / self.unit

    def possible(self, y: np.ndarray) -> np.ndarray:
        return possible(self.definition, traits(self.definition).variants, y)

    def mean(self, linear: np.ndarray, given: Given) -> np.ndarray:
        known, values = traits(self.definition), self._values(given)

        def at(linear: np.ndarray) -> np.ndarray:
            found = mean_of(self.definition, known.has_mean, values, self.unit * linear)
            return found.clip(-_LARGEST, _LARGEST) / self.unit

        each, masses = _over_blur(at, linear, given)
        return np.tensordot(masses, each, 1)

    def log_density(self, y: Any, linear: Any, given: Given) -> Any:
        def at(linear: Any) -> Any:
            return self._applied("log_likelihood", given, *self._row(y, linear, given))

        if _BLUR in given:
            each, masses = _over_blur(at, linear, given)
            found = logsumexp(each.T, -1, masses).T
        else:
            found = at(linear)
        return found + np.log(self.unit) * (given.get("censored", 0) == 0)

    def derivatives(self, y: Any, linear: Any, given: Given, xp: Any) -> tuple[Any, Any]:
        """By automatic differentiation, or by differences if `given` has a STEP.

        The information is the size of the second derivative. At a kink that misses most of it, so
        there the squared score is a lower bound.
        """
        if STEP in given:
            step = given[STEP]
            low, at, high = (self.log_density(y, linear + k * step, given) for k in (-1, 0, 1))
            found = (high - low) / (2 * step), abs(2 * at - low - high) / step**2
            return jnp.nan_to_num(found[0], posinf=0, neginf=0), jnp.nan_to_num(found[1], posinf=0)
        row = [*self._row(y, xp.asarray(linear), given)]
        score, curvature = (self._applied(method, given, *row) for method in ("score", "curvature"))
        least = 0.0 if traits(self.definition).smooth else score**2
        return self.unit * score, self.unit**2 * xp.maximum(abs(curvature), least)

    def draw(self, rng: np.random.Generator, linear: np.ndarray, given: Given) -> np.ndarray:
        if _BLUR in given:
            linear = linear + np.sqrt(given[_BLUR]) * rng.standard_normal(linear.shape)
        seeds = rng.integers(2**32, size=linear.shape)
        return self._applied("draw", given, self.unit * linear, seeds) / self.unit

    def quantiles(
        self, weights: np.ndarray, linear: np.ndarray, given: Given, levels: np.ndarray, tail: float
    ) -> np.ndarray:
        count = strata_for(tail) * (1 if traits(self.definition).has_cdf else _WITHOUT_CDF)
        found, each = np.empty(levels.shape), np.broadcast_arrays(linear, *self._values(given))
        for start in range(0, len(linear), step := max(_AT_ONCE // count, 1)):
            rows = slice(start, start + step)
            eta, *values = thinned(weights[rows], linear[rows], [v[rows] for v in each[1:]], count)
            found[rows] = of_equal_weights(self.definition, self.unit * eta, values, levels[rows])
        return np.where(levels <= 0, -np.inf, np.where(levels >= 1, np.inf, found / self.unit))

    def blurred(self, linear: np.ndarray, variance: np.ndarray, given: Given) -> Blurred:
        return linear, {**given, _BLUR: variance}

    def linearised(self, y: Any, trials: Any = None, xp: Any = np) -> Any:
        _, in_units = self._row(np.asarray(y, float), 0.0, {})
        return likeliest(self.definition, in_units) / self.unit


def _site(name: str) -> str:
    """A parameter's name as a site, with a prefix if the program or the results use it already."""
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
