"""A count that varies more than a Poisson one."""

from typing import Annotated, Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from scipy.special import betainc, expit

from dpm_shrink.models.axes import DETAIL, SLOT
from dpm_shrink.models.parts import Sampler, special
from dpm_shrink.models.series import gammaln, log, softplus
from dpm_shrink.models.stored import Given, log_of

from .counts import Counts, Poisson
from .noise import UnitNoise


class DispersionHyper(NamedTuple):
    dispersion_scale: Array
    dispersion_spread: Array


class Dispersion(NamedTuple):
    dispersion: Array


class Dispersions(NamedTuple):
    dispersion: Annotated[Any, SLOT]
    new_dispersion: Annotated[Any, DETAIL]


def _prior(hyper: DispersionHyper, factor: float = 1.0) -> dist.Distribution:
    return dist.LogNormal(jnp.log(factor * hyper.dispersion_scale), hyper.dispersion_spread)


class ClusterDispersion(UnitNoise):
    """A dispersion for each cluster, independently."""

    Hyper, Record, shapes = DispersionHyper, Dispersions, ("dispersion",)

    def sample_shapes(
        self, hyper: DispersionHyper, components: int, sample: Sampler = numpyro.sample
    ) -> dict[str, Array]:
        each = _prior(hyper).expand((components,)).to_event()
        return {"dispersion": sample("dispersion", each)}


class Dispersed(Counts):
    """Counts that vary the more widely, the smaller their log-normal dispersion r is."""

    Hyper, Record = DispersionHyper, Dispersion
    shapes: ClassVar = {"dispersion": "the dispersion"}
    dispersion_factor: ClassVar[float] = 1.0  # its prior median, over `dispersion_scale`

    def sample_shapes(self, hyper: Any, sample: Sampler = numpyro.sample) -> dict[str, Any]:
        if self.noise.shapes:
            return {}
        return {"dispersion": sample("dispersion", _prior(hyper, self.dispersion_factor))}

    def widened(self, given: Given, factor: Any) -> Given:
        return {**given, "dispersion": given["dispersion"] / factor**2}


class NegativeBinomial(Dispersed, Poisson):
    """With mean μ and variance μ + μ²/r."""

    sentences: ClassVar = {
        "dispersion": "The dispersion r is {}: a count with mean m has variance m + m²/r."
    }

    def distribution(self, linear: Array, given: Given) -> dist.Distribution:
        return dist.NegativeBinomialLogits(size := given["dispersion"], linear - jnp.log(size))

    def log_kernel(self, y: Any, linear: Any, given: Any) -> Any:
        logits = linear - log(size := given["dispersion"])
        return -y * softplus(-logits) - size * softplus(logits)

    def log_constant(self, y: Any, given: Any) -> Any:
        size = given["dispersion"]
        return gammaln(y + size) - gammaln(size) - gammaln(y + 1)

    def derivatives(self, y: Any, linear: Any, given: Given, xp: Any) -> tuple[Any, Any]:
        size = given["dispersion"]
        share = special(xp).expit(linear - xp.log(size))
        return y * (1 - share) - size * share, (y + size) * share * (1 - share)

    def at_most(self, y: np.ndarray, linear: np.ndarray, given: Given) -> np.ndarray:
        return betainc(given["dispersion"], y + 1, expit(np.log(given["dispersion"]) - linear))

    def draw(self, rng: np.random.Generator, linear: np.ndarray, given: Given) -> np.ndarray:
        size = given["dispersion"]
        return super().draw(rng, linear + log_of(rng.gamma(size, 1 / size, linear.shape)), given)
