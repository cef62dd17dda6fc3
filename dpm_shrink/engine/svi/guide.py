"""The variational family, in units of the posterior's own width.

All sites but the coefficients are independent normals, once unconstrained. Given those, the
coefficients are normal: the program's prior times a Gaussian surrogate for the likelihood. So the
guide has their correlations, and the horseshoe's funnel.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import solve_triangular

from dpm_shrink.models.layout import Layout
from dpm_shrink.models.program import Hyper
from dpm_shrink.models.stored import Sites

from .sites import Program, coefficient_variances, from_blocks, in_blocks


class Frame(NamedTuple):
    """Where a round of steps sets out from, and what a pass over all rows found there."""

    anchor: Sites
    width: Sites  # a guess at the posterior sd of each site but the coefficients
    stride: Sites  # what one unit of `Parameters.shift` moves each site by
    root: Any  # (blocks, size, size) Cholesky factors of the coefficients' information
    gradient: Sites  # of the log likelihood


class Parameters(NamedTuple):
    """What is optimised. Zeros give the frame's own guess."""

    shift: Sites
    log_spread: Sites  # relative to the frame's; for the coefficients, one number per block

    @staticmethod
    def zeros(anchor: Sites) -> "Parameters":
        shift = {name: np.zeros(value.shape) for name, value in anchor.items()}
        return Parameters(shift, shift | {"coef": np.zeros(len(in_blocks(anchor, np)))})


class Drawn(NamedTuple):
    free: Sites
    expected: Sites  # the mean of the coefficients given the rest
    log_jacobian: Array  # of the map from standard normals


def dimension(frame: Frame) -> int:
    return sum(value.size for value in frame.anchor.values())


def transport(
    program: Program, hyper: Hyper, layout: Layout, frame: Frame, at: Parameters, normals: Array
) -> Drawn:
    """The guide's draw for `dimension(frame)` standard normals."""
    noise = ravel_pytree(frame.anchor)[1](normals)
    free, log_jacobian = {}, jnp.zeros(())
    for name, width in frame.width.items():
        centre = frame.anchor[name] + frame.stride[name] * at.shift[name]
        free[name] = centre + width * jnp.exp(at.log_spread[name]) * noise[name]
        log_jacobian += jnp.sum(jnp.log(width) + at.log_spread[name])
    shift = in_blocks(frame.stride) * in_blocks(at.shift)
    blocks = (
        in_blocks(frame.anchor),
        in_blocks(frame.gradient) + jnp.matvec(frame.root, shift),
        frame.root @ frame.root.mT,
        jnp.exp(-2 * at.log_spread["coef"]),
        1 / coefficient_variances(program, hyper, layout, frame.anchor | free),
        in_blocks(noise),
    )
    # In turn, since batched factorisations can deadlock jaxlib's thread pool.
    expected, deviation, log_determinant = lax.map(lambda own: _coefficients(*own), blocks)
    free |= from_blocks(expected + deviation, frame.anchor)
    return Drawn(free, from_blocks(expected, frame.anchor), log_jacobian + log_determinant.sum())


def _coefficients(
    anchor: Array, score: Array, information: Array, trust: Array, prior: Array, normals: Array
) -> tuple[Array, Array, Array]:
    """`trust` falls below 1 where clusters overlap, as `information` takes the labels as known."""
    root = jnp.linalg.cholesky(trust * information + jnp.diag(prior))
    half = solve_triangular(root, trust * score - prior * anchor, lower=True)
    step, deviation = solve_triangular(root, jnp.column_stack([half, normals]), 1, True).T
    return anchor + step, deviation, -jnp.log(jnp.diag(root)).sum()
