"""The logarithm, cosine and log gamma function, as series accurate to rounding.

On CPU, XLA calls the C library for each float64 element, whereas a polynomial is vectorised.
All functions are elementwise.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy import special

_FEW = 66  # elements, up to which a series would only lengthen the compilation
_ROOT_HALF = np.float64(0.5**0.5).view(np.int64)
_ARTANH = [2 / (2 * k + 1) for k in range(10)]
_SINE = [(-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(11)]
_STIRLING = [1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156]
_SHIFT = 8  # from which Stirling's series has converged


def _odd_polynomial(coefficients: list[float], x: Array) -> Array:
    square, total = x * x, jnp.full_like(x, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = lax.add(lax.mul(square, total), coefficient)
    return x * total


def log(x: Any) -> Any:
    """The series for a JAX array, and NumPy's function for any other."""
    return _log(x) if isinstance(x, Array) else np.log(x)


@jax.custom_jvp
@jax.jit
def _log(x: Array) -> Array:
    found = log_positive(x)
    if x.size <= _FEW:
        return found
    return lax.select((x > 0) & (x < jnp.inf), found, lax.select(x == 0, x - jnp.inf, jnp.sqrt(x)))


_log.defjvps(lambda tangent, _, x: tangent / x)  # its bits have no derivative


def log_positive(x: Array) -> Array:
    """Only for values that cannot be 0, negative, infinite or NaN."""
    if x.size <= _FEW or x.dtype != jnp.float64:
        return jnp.log(x)
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _ROOT_HALF) >> 52
    mantissa = lax.bitcast_convert_type(bits - (exponent << 52), jnp.float64)  # from √½ to √2
    found = exponent.astype(float) * math.log(2)
    return found + _odd_polynomial(_ARTANH, (mantissa - 1) / (mantissa + 1))


def softplus(x: Any) -> Any:
    """log(1 + eˣ), in NumPy or in JAX."""
    if not isinstance(x, Array):
        return np.logaddexp(0.0, x)
    return jnp.where(x >= 0, x, 0.0) + log(1 + jnp.exp(jnp.where(x >= 0, -x, x)))


def cos_pi(x: Array) -> Array:
    """cos(πx) for x from 0 to 1."""
    if x.size <= _FEW:
        return jnp.cos(jnp.pi * x)
    return _odd_polynomial(_SINE, 0.5 - x)


def gammaln(x: Any) -> Any:
    """log Γ(x) for x above 0 and below 10³⁸. JAX's takes any x, and nine kernels to do so."""
    if not isinstance(x, Array):
        return special.gammaln(x)
    x = x.astype(float)
    z, rising = x + _SHIFT, math.prod((x + step for step in range(1, _SHIFT)), start=x)
    rest = _odd_polynomial(_STIRLING, 1 / z) + math.log(2 * math.pi) / 2
    return (z - 0.5) * log(z) - z + rest - log(rising)
