"""The defined families for the simulator, written out afresh with SciPy."""

from types import SimpleNamespace

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from scipy import stats
from scipy.special import expit

RATINGS = 4


def heavy(eta, scale):
    """Its log density is not concave, and its spread depends on the linear predictor."""
    return dist.StudentT(1.5, eta, scale * (1.2 + jnp.tanh(eta)))


def kinked(eta, scale):
    return dist.Laplace(eta, scale)


SCALE_PRIOR = {"scale": dist.LogNormal(-0.3, 0.5)}


def family_name(case):
    definition = getattr(case.family, "definition", None)
    return definition and definition.name.split()[0]


def _ordinal(linear, gaps):
    """The middle cutpoint is 0."""
    edges = np.column_stack([np.full(len(gaps), -np.inf), -gaps[:, 0], 0 * gaps[:, 0], gaps[:, 1]])
    at_least = expit(linear[..., None] - edges[:, None])

    def logpmf(y):
        masses = -np.diff(at_least, append=0)
        return np.log(np.take_along_axis(masses, y.astype(int)[..., None] - 1, -1)[..., 0])

    def rvs(random_state):
        return (random_state.random((*linear.shape, 1)) < at_least).sum(-1)

    return SimpleNamespace(logpmf=logpmf, rvs=rvs)


def draw_parameters(rng, case, size):
    site, mean, sd, *shape = {
        "heavy": ("scale", -0.3, 0.5),
        "kinked": ("scale", -0.3, 0.5),
        "gamma": ("shape", 1.0, 2.0),
        "beta": ("precision", 2.5, 2.0),
        "ordinal": ("gaps", 0.0, 1.0, RATINGS - 2),
    }[family_name(case)]
    return {site: rng.lognormal(mean, sd, (size, *shape))}


def distribution(case, draws, linear):
    """Of the working response."""
    own, unit = draws[case.family.sites[0]], case.family.unit
    if family_name(case) == "ordinal":
        return _ordinal(linear, own)
    own = own[:, None]
    if family_name(case) == "heavy":
        return stats.t(1.5, linear, own * (1.2 + np.tanh(unit * linear)) / unit)
    if family_name(case) == "kinked":
        return stats.laplace(linear, own / unit)
    if family_name(case) == "beta":
        return stats.beta(own * expit(linear), own * expit(-linear))
    return stats.gamma(own, scale=np.exp(linear) / own)


def representable(case, y):
    """(replicates,) whether no response has been rounded to the edge of its support."""
    low, high = {"gamma": (1e-30, np.inf), "beta": (1e-30, 1 - 1e-6)}.get(
        family_name(case), (-np.inf, np.inf)
    )
    return ((y > low) & (y < high)).all(1)
