"""What is learnt about the design's columns before any sampling."""

from typing import Annotated, Any, NamedTuple

import numpy as np
from jax import Array

from .axes import COLUMN, GAP, LEVEL, MASK, NUMERIC, ONES, OTHER, SLOPE, STATISTIC

RealSlopes = Annotated[Array | None, SLOPE, MASK]


class Layout(NamedTuple):
    """How the design's columns are modelled, and what smooth terms are built from.

    The design is (rows, 1 + p): a column of ones, and then the covariates in working units.
    """

    informs: Annotated[Array, COLUMN]  # 1 for those columns and the ones, else 0
    numeric: Annotated[Array, NUMERIC]  # positions of the columns modelled as normal
    centre: Annotated[Array, NUMERIC, ONES]  # subtracted before squaring, for precision only
    rounding: Annotated[Array, NUMERIC]  # variance of the rounding error of a recorded value
    level_map: Annotated[Array, COLUMN, LEVEL]  # design @ level_map has every level's indicator
    same_variable: Annotated[Array, LEVEL, LEVEL]  # 1 where two levels belong to one variable
    metric: Annotated[Array, STATISTIC]  # their weights in a distance, for proposals only
    # The next eight are None unless a term needs them.
    gaps: Annotated[Any, GAP] = None  # a column of each such variable
    knots: Annotated[Any, COLUMN, OTHER] = None
    shapes: Annotated[Any, COLUMN, OTHER, OTHER] = None  # at each knot; see terms/basis.py
    curved: Annotated[Any, COLUMN] = None  # 1 for a column that may have a curve
    paired: Annotated[Any, COLUMN] = None  # and for one that may be in a pair
    spreading: Annotated[Any, COLUMN] = None  # and for one that the noise's scale may follow
    random: Annotated[Any, OTHER] = None  # positions of the columns that have random slopes
    unshrunk: Annotated[Any, COLUMN] = None  # a common slope's prior sd if it is normal, else 0
    smooth: Any = None  # the `Basis` of terms/smooth.py
    real_slopes: RealSlopes = None
    real_numeric: Annotated[Array | None, NUMERIC, MASK] = None
    real_levels: Annotated[Array | None, LEVEL, MASK] = None

    @property
    def tabulated(self) -> Any:
        """(1 + p,) 1 for a column that has shapes."""
        return 1.0 * (self.shapes[..., 0] != 0).any(axis=1)

    def for_kernels(self) -> "Layout":
        """Without what smooth terms are made of, since those are evaluated on the host."""
        unread = "smooth", "knots", "shapes", "curved", "paired", "spreading"
        blank: Any = dict.fromkeys(unread)
        return self._replace(**blank)

    def statistics(self, design: Any, xp: Any) -> Any:
        """(rows, 2q + levels) each row's sufficient statistics for the covariate model.

        `design` is (rows, 1 + p), and `xp` is NumPy or jax.numpy.
        """
        centred = design[:, self.numeric] - self.centre
        return xp.concatenate([centred, centred**2 + self.rounding, design @ self.level_map], 1)

    def dummies(self) -> Any:
        """(levels, 1 + p) each level's row of the design. A reference level has no dummy."""
        return 1.0 * (self.level_map.T > 0) * (np.arange(len(self.level_map)) > 0)

    def split(self, sums: Any) -> tuple[Any, Any, Any]:
        """Sums of values, of squares and of level indicators, from (..., 2q + levels) `sums`."""
        q = self.numeric.shape[0]
        return sums[..., :q], sums[..., q : 2 * q], sums[..., 2 * q :]
