"""Columns are padded to a few widths, as rows are, so that another formula seldom compiles.

The padding lasts for one compiled call and bears on no draw, so nothing else sees it.
"""

from typing import Any

import jax
import numpy as np

from dpm_shrink.models import axes
from dpm_shrink.models.layout import Layout
from dpm_shrink.samplers import sweep
from dpm_shrink.samplers.chain import Stretch
from dpm_shrink.samplers.core.axes import Masks, padded, unpadded
from dpm_shrink.samplers.core.parts import Model
from dpm_shrink.samplers.core.state import Data, State

# No width is solved in another way than those that it stands for. See `gaussian.row_buckets`.
WIDTHS = 6, 12, 16, 23, 30, 37, 43, 52, 61, 74, 87, 106, 123, 150, 176, 215, 247, 301, 354
STEP = 32  # beyond those
MOST_ROWS = 5000  # on a longer table, padding would cost more time than compiling does


def width_for(columns: int) -> int:
    beyond = -(-columns // STEP) * STEP
    return columns and next((width for width in WIDTHS if width >= columns), beyond)


def masks_for(layout: Layout) -> Masks:
    p, q, levels = len(layout.informs) - 1, len(layout.numeric), len(layout.same_variable)
    # Usually nearly all columns are numeric, and then one width serves for both.
    numeric = np.arange(width_for(p if 3 * width_for(q) >= width_for(p) else q)) < q
    sizes = p, levels, 0 if layout.gaps is None else len(layout.gaps)
    slopes, level, gaps = (np.arange(width_for(size)) < size for size in sizes)
    return {
        axes.SLOPE: slopes,
        axes.COLUMN: np.r_[True, slopes],
        axes.GAP: gaps,
        axes.LINE_SLOPE: np.r_[slopes, gaps],
        axes.LINE_COLUMN: np.r_[True, slopes, gaps],
        axes.NUMERIC: numeric,
        axes.LEVEL: level,
        axes.STATISTIC: np.r_[numeric, numeric, level],
    }


def widened(data: Data) -> Data:
    """With columns of zeros. A padded numeric one is the ones, which less their centre are 0."""
    if len(data.y) > MOST_ROWS:
        return data
    masks = masks_for(data.layout)
    data = padded(data, masks)
    layout: Any = data.layout
    # A padded level is a variable's only one, and so certain. Knots must rise.
    layout = layout._replace(same_variable=layout.same_variable + np.diag(~masks[axes.LEVEL]))
    if layout.knots is not None:
        knots = np.where(masks[axes.COLUMN][:, None], layout.knots, layout.knots[0])
        layout = layout._replace(knots=knots)
    return data._replace(layout=layout)


class Padding:
    """Takes a chain's state to the width of `widened` data, and a call's outcome back."""

    def __init__(self, model: Model, layout: Layout, wide: Data) -> None:
        self._model, self._data = model, wide._replace(hyper=jax.tree.map(np.asarray, wide.hyper))
        self._masks = {} if wide.layout.real_slopes is None else masks_for(layout)

    def widened(self, state: State) -> State:
        """The padding takes its starting values."""
        if not self._masks:
            return state
        start = sweep.start(self._model, self._data, np.zeros(1, int), state.capacity, noise=1.0)
        return padded(state, self._masks, start)

    def narrowed(self, stretch: Stretch) -> Stretch:
        """Of NumPy arrays."""
        fields, masks = self._model.stored_fields, self._masks
        state = axes.map_fields(lambda field, own: unpadded(field, own, masks), stretch.state)
        per_cluster, per_draw = (
            {name: unpadded(fields.get(name, axes.Field()), v, masks) for name, v in kind.items()}
            for kind in (stretch.per_cluster, stretch.per_draw)
        )
        return stretch._replace(state=state, per_cluster=per_cluster, per_draw=per_draw)
