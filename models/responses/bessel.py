"""The Bessel function in a skew-t's density, by arithmetic that NumPy and XLA both vectorise."""

from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import gammaln, logsumexp

from dpm_shrink.models import series
from dpm_shrink.models.parts import namespace

LEAST_ORDER = 1.5
_DEGREES = 19, 9  # of a polynomial in the argument, and in the order


def log_bessel_ratio(order: Any, x: Any) -> Any:
    """log of xᵛ K_v(x) over its value at 0, elementwise, to 1e-8 for orders v from 1.5.

    It is the leading term of Debye's expansion in x/v, plus a polynomial for what that leaves.
    """
    xp, z = namespace(order, x), x / order
    powers = (2 * LEAST_ORDER / xp.asarray(order) - 1)[..., None] ** np.arange(_DEGREES[1] + 1)
    coefficients, place, rest = powers @ _polynomial().T, (z - 1) / (z + 1), 0.0
    for degree in range(_DEGREES[0], -1, -1):
        rest = rest * place + coefficients[..., degree]
    return _leading(order, z) + rest


def _leading(order: Any, z: Any) -> Any:
    root = namespace(z).sqrt(1 + z * z)
    return order * (1 - root + series.log((1 + root) / 2)) - series.log(root) / 2


@cache
def _polynomial() -> np.ndarray:
    """Interpolates at Chebyshev's points, with both variables mapped to (-1, 1)."""
    places, inverses = (chebyshev.chebpts1(degree + 1) for degree in _DEGREES)
    z, order = ((1 + places) / (1 - places))[:, None], 2 * LEAST_ORDER / (1 + inverses)
    # The ratio is the mean of exp(-x²/4G) for G ~ Ga(v). SciPy's K overflows at high orders.
    root = np.hypot(1, z)
    peak, width = np.log((1 + root) / 2), (order * root) ** -0.5
    t = peak + width * np.arange(-25, 10, 0.25)[:, None, None]
    log_integrand = order * (t - np.exp(t) - z**2 / 4 * np.exp(-t) + np.log(order))
    exact = logsumexp(log_integrand, 0) + np.log(width / 4) - gammaln(order)
    rest = np.linalg.solve(np.vander(places, increasing=True), exact - _leading(order, z))
    return np.linalg.solve(np.vander(inverses, increasing=True), rest.T).T
