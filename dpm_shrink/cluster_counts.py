"""How many clusters the prior expects, and the prior of α that expects a given number."""

import math
from numbers import Integral, Real

import numpy as np
from scipy import optimize, special

from .problem.prior import Prior


def expected_clusters(
    n: int, alpha: float | None = None, discount: float = 0.0, *, prior: Prior | None = None
) -> float:
    """The prior mean of the number of clusters among `n` rows.

    It is for a fixed `alpha`, or else averaged over the gamma prior of α in `prior`, by default
    Ga(2, 2). A `discount` above 0 gives Pitman-Yor weights.
    """
    _check_process(n, discount)
    if alpha is not None:
        if prior is not None:
            raise ValueError("give a fixed alpha or a prior for it, not both")
        _check_positive(alpha=alpha)
        return float(_given_alpha(n, np.array([alpha], float), discount)[0])
    shape, rate = (2.0, 2.0) if prior is None else (prior.alpha_shape, prior.alpha_rate)
    _check_positive(alpha_shape=shape, alpha_rate=rate)
    return _averaged(n, shape, rate, discount)


def alpha_prior(
    n: int, clusters: float, discount: float = 0.0, shape: float = 2.0
) -> dict[str, float]:
    """The `alpha_shape` and `alpha_rate` under which `n` rows have `clusters` on average."""
    _check_process(n, discount)
    _check_positive(clusters=clusters, shape=shape)

    def excess(log_mean: float) -> float:
        return _averaged(n, shape, shape * math.exp(-log_mean), discount) - clusters

    limit = 200.0
    fewest = _given_alpha(n, np.zeros(1), discount)[0]
    if not (fewest < clusters < n and excess(-limit) < 0 < excess(limit)):
        hint = ", or lower the discount" if discount and clusters <= fewest else ""
        raise ValueError(
            f"no prior with alpha > 0 expects {clusters:g} clusters among {n} rows at discount "
            f"{discount:g}: ask for more than {fewest:.4g} and fewer than {n}{hint}"
        )
    log_mean = optimize.brentq(excess, -limit, limit)
    return {"alpha_shape": float(shape), "alpha_rate": shape * math.exp(-log_mean)}


def _given_alpha(n: int, alpha: np.ndarray, discount: float) -> np.ndarray:
    """Row i + 1 opens a cluster with chance (α + d K) / (α + i), so α + d E[K] is a product.

    Its closed form, a ratio of gamma functions, cancels badly for a small discount or a large α.
    The log of the product is summed instead: its first terms one by one, the rest as an integral.
    """

    def term(i: np.ndarray) -> np.ndarray:
        inverse = 1 / (alpha[:, None] + i)
        return np.log1p(discount * inverse) / discount if discount else inverse

    head = min(n, 2000)
    total = term(np.arange(1, head)).sum(axis=1)
    if n > head:
        nodes, weights = special.roots_legendre(64)
        span = math.log((n - 0.5) / (head - 0.5)) / 2
        i = (head - 0.5) * np.exp(span * (nodes + 1))
        total += term(i) @ (span * weights * i)
    return 1 + (alpha + discount) * total * special.exprel(discount * total)


def _averaged(n: int, shape: float, rate: float, discount: float) -> float:
    """Integrate over the quantiles of α by the tanh-sinh rule, which suits any shape."""
    steps = np.linspace(-3, 3, 385)
    logit = np.pi * np.sinh(steps)
    weights = np.cosh(steps) / np.cosh(logit / 2) ** 2
    alpha = special.gammainccinv(shape, special.expit(logit)) / rate
    return float(np.average(_given_alpha(n, alpha, discount), weights=weights))


def _check_process(n: int, discount: float) -> None:
    if not isinstance(n, Integral) or n < 1:
        raise ValueError(f"n must be a number of rows, at least 1, not {n!r}")
    if not isinstance(discount, Real) or not 0 <= discount < 1:
        raise ValueError(f"discount must be at least 0 and below 1, not {discount!r}")


def _check_positive(**named: float) -> None:
    for name, value in named.items():
        if not isinstance(value, Real) or not 0 < value < math.inf:
            raise ValueError(f"{name} must be a positive, finite number, not {value!r}")
