"""The data and the state of the smooth model's sampler.

Coefficients that share a shrinkage scale form a *block*. All parameters but those scales lie in one
vector, the *position*. It begins with the *dense* coordinates, which have a full mass matrix. The
rest have a diagonal one: the *fringe*, which is a wide table's less promising slopes, and then any
subjects' random effects.
"""

from functools import cache, partial
from itertools import accumulate
from math import prod
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Distribution
from numpyro.distributions.transforms import biject_to

from dpm_shrink.models.program import Hyper
from dpm_shrink.models.row_data import RowArrays
from dpm_shrink.models.smooth_mixture import SmoothMixture


class Matrices(NamedTuple):
    """Each predictor's (rows, functions) basis, or None if the model lacks it."""

    mean: Array
    spread: Any
    mass: Any
    deviations: Any  # each group's deviation from the mean
    gates: Any  # with subjects, it has a row for each of those
    fringe: Any  # more lines of the mean


class Blocks(NamedTuple):
    """The coefficients' prior. One without a shrinkage scale, or not dense, is a block alone."""

    of_dense: Array  # (dense,) each coordinate's block, among the first few
    live: Array  # (position,) 0 for padding, which never moves, and else 1
    # These are (blocks,): first those of the dense coordinates, and then one for each of the rest.
    size: Array
    scaled: Array  # whether it has a scale
    scale: Array  # of that scale's half-Cauchy; else the prior sd, which is infinite for a scalar
    slab: Array  # the soft bound on its sd
    is_slope: Array  # whether a registered local scale applies

    @property
    def of_coordinate(self) -> np.ndarray:
        """(position,) each one's block, on the host."""
        rest = np.arange(len(self.of_dense) - len(self.live), 0)
        return np.append(self.of_dense, len(self.size) + rest)


class Effects(NamedTuple):
    """What subjects' effects multiply, and a normal approximation of each row's likelihood."""

    columns: Array  # (effects, rows)
    target: Array  # (rows,) on the scale of the linear predictor
    precision: Array  # (rows,) where the response has units, as a multiple of its own information


class SmoothData(NamedTuple):
    """Rows are padded with weightless copies of the first. A unit is a row or a subject."""

    hyper: Hyper
    y: Array
    rows: Array  # how many are real
    row_data: RowArrays
    unit_weights: Array  # (units,) the power of each one's likelihood
    matrices: Matrices  # with missing cells, these have a row for each way to fill a row
    blocks: Blocks
    fills: Any = None  # (rows, fills) the row of the matrices for each imputation of a row
    fill_chance: Any = None  # (rows,) the chance that a proposal gives the row another imputation
    effects: Effects | None = None
    inverse_temperature: Any = 1.0

    @property
    def real(self) -> Array:
        return jnp.arange(self.y.shape[0]) < self.rows


class SmoothState(NamedTuple):
    position: Array
    scales: Array  # (blocks,) above 0; of no meaning for a block that has none
    information: Array  # (dense, dense) the likelihood's, which warm-up learns
    step_sizes: Array  # (2,) for the coefficients and for the scales, likewise
    fill: Any = None  # (rows,) which of its `fills` each row has
    ladder: Any = None  # the tempered copies of this state

    @property
    def capacity(self) -> int:
        """The Gibbs sampler's room for clusters, which this one does not need."""
        return 0


class Scalars:
    """The parameters that are not coefficients: noise, shapes, and random effects' covariances.

    It runs the model's NumPyro code for them, and reads each site in turn from `free`, the
    unconstrained values. With None, those are all 0.
    """

    def __init__(self, model: SmoothMixture, hyper: Hyper, free: Array | None) -> None:
        self._free = free
        self.log_prior: Any = 0.0  # of the unconstrained values, so with the Jacobians
        self.sizes: dict[str, int] = {}  # how many of them each site takes
        self.by_group = model.sample_noise(hyper, self._read)  # each is (groups,)
        self.shapes = model.sample_shapes(hyper, self._read)
        self.covariances: dict[str, tuple[Array, Any]] = {}  # sds and partial correlations
        for name in model.response.predictors:
            if term := model.effects_in(name):
                read = partial(self._read, prefix=f"{name}_")
                self.covariances[name] = term.sample_covariance(hyper.terms[name][term.name], read)

    def _read(self, name: str, prior: Distribution, prefix: str = "") -> Array:
        """Stands in for `numpyro.sample`."""
        transform, first = biject_to(prior.support), sum(self.sizes.values())
        shape = transform.inverse_shape(prior.shape())
        self.sizes[prefix + name] = size = prod(shape)
        free = jnp.zeros(size) if self._free is None else self._free[first : first + size]
        value = transform(free := free.reshape(shape))
        jacobian = transform.log_abs_det_jacobian(free, value)
        self.log_prior += jnp.sum(prior.log_prob(value)) + jnp.sum(jacobian)
        return value


@cache
def scalar_sizes(model: SmoothMixture, structure: Any) -> dict[str, int]:
    """How many coordinates each of the sites has. `structure` is that of the hyperparameters."""
    hyper = jax.tree.unflatten(structure, [1.0] * structure.num_leaves)
    sizes: dict[str, int] = {}
    with jax.enable_x64(True):
        jax.eval_shape(lambda: sizes.update(Scalars(model, hyper, None).sizes))
    return sizes


def sections(
    model: SmoothMixture, hyper: Hyper, matrices: Matrices, units: int
) -> dict[str, slice]:
    """Where each part lies in the position. The dense ones end with "scalars"."""
    widths = (0 if matrix is None else matrix.shape[1] for matrix in matrices)
    width = dict(zip(Matrices._fields, widths, strict=True))
    effects = (model.effects_in(predictor) for predictor in model.response.predictors)
    sizes = {
        **{name: width[name] for name in ("mean", "spread", "mass")},
        "deviations": model.groups * width["deviations"],
        "gates": (model.groups - 1) * width["gates"],
        "scalars": sum(scalar_sizes(model, jax.tree.structure(hyper)).values()),
        "fringe": width["fringe"],
        "effects": units * sum(1 + term.slopes for term in effects if term),
    }
    ends = zip(sizes.items(), accumulate(sizes.values()), strict=True)
    return {name: slice(end - size, end) for (name, size), end in ends}


def sections_of(model: SmoothMixture, data: SmoothData) -> dict[str, slice]:
    return sections(model, data.hyper, data.matrices, len(data.unit_weights))
