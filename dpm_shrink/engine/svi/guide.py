"""The variational family, in units of the posterior's width.

All sites but the coefficients are independent normals, once unconstrained. Given those, the
coefficients are normal: the program's prior times a Gaussian surrogate for the likelihood. So the
guide has their correlations, and the horseshoe's funnel, which NumPyro's autoguides lack.

A *free* point has each of the other sites unconstrained, and under "coef" all the coefficients as
(blocks, size): a block for each cluster, or one for all if there are common terms.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import solve_triangular
from numpyro.distributions import biject_to

from dpm_shrink.models.program import Mixture
from dpm_shrink.models.stored import Sites

from .sites import Rows, score


class Frame(NamedTuple):
    """Where a round of steps sets out from, and what a pass over all rows found there."""

    anchor: Sites  # values of the sites
    width: Sites  # a guess at the posterior sd of each free site but the coefficients
    stride: Sites  # what one unit of shift moves each by. The coefficients' is in posterior sds
    root: Any = None  # (blocks, size, size) Cholesky factors of the coefficients' information
    gradient: Any = None  # of the log likelihood, shaped like a free point


class Parameters(NamedTuple):
    """What is optimised. Zeros give the frame's guess."""

    shift: Sites  # shaped like a free point
    log_spread: Sites  # relative to the frame's; for the coefficients, one number per block


class Space:
    """Maps free points to the sites' values. `origin` is the anchor, as a free point."""

    def __init__(self, mixture: Mixture, rows: Rows, anchor: Sites) -> None:
        self.mixture, self._one_row = mixture, rows.take(slice(1))
        trace = score(mixture, self._one_row, anchor).trace
        self._coefficients = {name: v for name, v in anchor.items() if name.endswith("coef")}
        others = [name for name in anchor if name not in self._coefficients]
        self._maps = {name: biject_to(trace[name]["fn"].support) for name in others}
        self.origin = {name: to.inv(anchor[name]) for name, to in self._maps.items()}
        self.origin["coef"] = self._in_blocks(anchor)

    def _in_blocks(self, values: Sites) -> Array:
        flat = ravel_pytree({name: values[name] for name in self._coefficients})[0]
        return flat.reshape(1 if self.mixture.terms() else len(values["coef"]), -1)

    def values(self, free: Sites) -> Sites:
        coefficients = ravel_pytree(self._coefficients)[1](free["coef"].ravel())
        return coefficients | {name: to(free[name]) for name, to in self._maps.items()}

    def log_likelihood(self, free: Sites, rows: Rows, weight: Any = 1.0) -> Array:
        """With the labels summed out. `weight` broadcasts to (rows,)."""
        log_joint = score(self.mixture, rows, self.values(free)).log_joint
        return jnp.sum(weight * jax.nn.logsumexp(log_joint, axis=0))

    def draw(self, frame: Frame, at: Parameters, normals: Array) -> tuple[Sites, Sites, Array]:
        """The guide's free point for a flat array of standard normals, one for each coordinate.

        Also that point with the coefficients at their conditional mean, and the log Jacobian of
        the map from the normals to the sites' values.
        """
        noise = ravel_pytree(self.origin)[1](normals)
        free, log_jacobian = dict(self.origin), jnp.zeros(())
        for name, to in self._maps.items():
            sd = frame.width[name] * jnp.exp(at.log_spread[name])
            free[name] += frame.stride[name] * at.shift[name] + sd * noise[name]
            log_jacobian += jnp.log(sd).sum()
            log_jacobian += to.log_abs_det_jacobian(free[name], to(free[name])).sum()
        shift = jnp.matvec(frame.root, frame.stride["coef"] * at.shift["coef"])
        blocks = (
            self.origin["coef"],
            frame.gradient["coef"] + shift,
            frame.root @ frame.root.mT,
            jnp.exp(-2 * at.log_spread["coef"]),
            1 / self._prior_variances(free),
            noise["coef"],
        )
        # In turn, since batched factorisations can deadlock jaxlib's thread pool.
        mean, deviation, log_determinant = lax.map(lambda block: _conditional(*block), blocks)
        drawn, expected = free | {"coef": mean + deviation}, free | {"coef": mean}
        return drawn, expected, log_jacobian + log_determinant.sum()

    def _prior_variances(self, free: Sites) -> Array:
        """(blocks, size) of the coefficients, given the scales and the noise."""
        trace, variances = score(self.mixture, self._one_row, self.values(free)).trace, {}
        for name in self._coefficients:
            pair = [name.replace("coef", part) for part in ("intercept", "slopes")]
            priors = (trace[site]["fn"] for site in ([name] if name in trace else pair))
            variances[name] = jnp.column_stack([prior.variance for prior in priors])
        return self._in_blocks(variances)


def _conditional(
    anchor: Array, gradient: Array, information: Array, trust: Array, prior: Array, normals: Array
) -> tuple[Array, Array, Array]:
    """One block's normal: its mean, a deviation from that, and half its covariance's log det.

    Its precision is `trust * information + diag(prior)`, and its mean a Newton step from `anchor`.
    `trust` falls below 1 where clusters overlap, as `information` takes the labels as known.
    """
    root = jnp.linalg.cholesky(trust * information + jnp.diag(prior))
    half = solve_triangular(root, trust * gradient - prior * anchor, lower=True)
    step, deviation = solve_triangular(root, jnp.column_stack([half, normals]), 1, True).T
    return anchor + step, deviation, -jnp.log(jnp.diag(root)).sum()
