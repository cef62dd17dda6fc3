"""The generalised t (McDonald and Newey 1988), with density ∝ (1 + |z|ᵖ/ν)^(-(ν + 1)/p).

With the power p = 2 it is Student's. All functions are elementwise, in NumPy or in JAX.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dpm_shrink.models import series
from dpm_shrink.models.parts import namespace

_TERMS = 48  # of the continued fraction, which is then right to 1e-10
_TINY = 1e-200


def constants(df: Any, power: Any) -> tuple[Any, Any]:
    """log B(1/p, ν/p), and the mean of |z|."""
    xp = namespace(df)
    places = xp.stack([df, df + 1, df - 1, 0 * df + 1, 0 * df + 2]) / power
    at_df, above, below, one, two = series.gammaln(places)
    return one + at_df - above, xp.exp(two + below - one - at_df + xp.log(df) / power)


def reach(z: Any, df: Any, power: Any) -> Any:
    """|z|ᵖ/ν"""
    xp = namespace(z, df)
    return xp.exp(xp.minimum(power / 2 * series.log(z * z + _TINY), 600.0)) / df


def log_density(z: Any, df: Any, power: Any, log_beta: Any) -> Any:
    xp = namespace(z, df)
    peak = xp.log(power / 2) - log_beta - xp.log(df) / power
    return peak - (df + 1) / power * series.log(1 + reach(z, df, power))


def log_beyond(z: Array, df: Array, power: Any) -> Array:
    """log P(|Z| > |z|), which is an incomplete beta function, for a scalar ν.

    JAX's has no derivative in its parameters, so this is its continued fraction (DLMF 8.17.22).
    """
    t, a, b = reach(z, df, power) + _TINY, df / power, 1 / power
    is_far = t * (a + 1) > b + 1  # else the complement's fraction converges sooner
    log_x = -series.log(1 + t)
    log_front = a * log_x + b * (series.log(t) + log_x) - constants(df, power)[0]
    x = jnp.where(is_far, 1.0, t) / (1 + t)
    depth = np.arange(_TERMS, 0, -1)

    def coefficients(a: Any, b: Any) -> Array:
        m = depth // 2
        top = jnp.where(depth % 2, -(a + m) * (a + b + m), m * (b - m))
        return top / ((a + depth - 1) * (a + depth))

    def deeper(below: Array, both: tuple[Array, Array]) -> tuple[Array, None]:
        return 1 + jnp.where(is_far, *both) * x / below, None

    fraction = lax.scan(deeper, jnp.ones_like(x), (coefficients(a, b), coefficients(b, a)))[0]
    log_part = log_front - series.log(jnp.where(is_far, a, b) * fraction)
    return jnp.where(is_far, log_part, jnp.log1p(-jnp.exp(jnp.where(is_far, -1.0, log_part))))


def log_above(z: Array, df: Array, power: Any, upper: Any = 0.5) -> Array:
    """log P(Z > z), where a share `upper` of the mass lies above 0."""
    beyond = log_beyond(z, df, power)
    return jnp.where(z > 0, beyond + jnp.log(upper), jnp.log1p((upper - 1) * jnp.exp(beyond)))
