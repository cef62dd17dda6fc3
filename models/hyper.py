"""The numbers a model is conditioned on. They are arrays, so changing one compiles nothing."""

from typing import Any, NamedTuple

import numpy as np
from jax import Array


class Hyper(NamedTuple):
    """Hyperparameters on the scale the sampler works in. `Prior` documents each one."""

    alpha_shape: Array
    alpha_rate: Array
    discount: Array
    max_clusters: Array
    intercept_variance: Array
    noise_shape: Array
    noise_scale: Array
    noise_scale_shape: Array
    noise_floor: Array
    covariate_mean: Array
    covariate_precision: Array
    covariate_precision_shape: Array
    covariate_df: Array
    covariate_variance: Array
    covariate_variance_shape: Array
    category_concentration: Array
    global_scale: Array
    slab_scale: Array
    ng_lambda_rate: Array
    ng_gamma_shape: Array
    ng_variance: Array
    normal_mean_variance: Array
    normal_extra_df: Array
    normal_scale: Array
    gate_intercept_variance: Array
    gate_global_scale: Array
    gate_slab_scale: Array
    group_ratio: Array
    common_global_scale: Array
    term_ratio: Array
    term_scale: Array
    term_spread: Array
    df_shape: Array
    df_rate: Array
    dispersion_scale: Array
    dispersion_spread: Array
    subject_scale: Array
    # Where columns are padded, which are real: of the covariates, and of the common slopes.
    real_slopes: Any = None
    real_common: Any = None

    def for_common(self) -> "Hyper":
        return self._replace(global_scale=self.common_global_scale, real_slopes=self.real_common)

    def for_gates(self) -> "Hyper":
        """The same numbers, with the gates' in the places a coefficient prior reads."""
        return self._replace(
            intercept_variance=self.gate_intercept_variance,
            global_scale=self.gate_global_scale,
            slab_scale=self.gate_slab_scale,
        )


class Layout(NamedTuple):
    """Which columns of the design (ones, then the covariates) inform membership, and how."""

    informs: Array  # (1 + p,) 1 for those columns and the ones, else 0
    numeric: Array  # (q,) positions of the columns modelled as normal
    centre: Array  # (q,) subtracted before squaring, for precision only
    rounding: Array  # (q,) variance of the rounding error of a recorded value
    level_map: Array  # (1 + p, levels) design @ level_map has an indicator for every level
    same_variable: Array  # (levels, levels) 1 where two levels belong to one variable
    metric: Array  # (2q + levels,) weights of the summands in a distance, for proposals only
    # For common terms, where the model has them.
    gaps: Any = None  # a column of each variable that has missing cells
    knots: Any = None  # (1 + p, knots)
    shapes: Any = None  # (1 + p, knots, 1 + WIDTH) each column's, at its knots
    curved: Any = None  # (1 + p,) 1 for a column that may have a curve
    paired: Any = None  # and for one that may be in a pair
    # Where they are padded, which are real.
    real_numeric: Any = None  # (q,)
    real_levels: Any = None  # (levels,)

    def summands(self, design: Any, xp: Any) -> Any:
        """Each row's terms of the covariate model's sufficient statistics, (rows, 2q + levels).

        `xp` is NumPy or jax.numpy.
        """
        centred = design[:, self.numeric] - self.centre
        return xp.concatenate([centred, centred**2 + self.rounding, design @ self.level_map], 1)

    def dummies(self) -> Any:
        """(levels, 1 + p) each level's row of the design. A reference level has no dummy."""
        return 1.0 * (self.level_map.T > 0) * (np.arange(len(self.level_map)) > 0)

    def split(self, sums: Any) -> tuple[Any, Any, Any]:
        """Sums of values, of squares and of level indicators, from sums of `summands`."""
        q = self.numeric.shape[0]
        return sums[..., :q], sums[..., q : 2 * q], sums[..., 2 * q :]
