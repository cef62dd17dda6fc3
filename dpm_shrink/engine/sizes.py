"""Rows and columns are padded to a few sizes, so that another table seldom compiles.

The padding lasts for one compiled call and bears on no draw, so nothing else sees it. It changes
rounding, and so must depend on the table alone for a seed to fix the draws.
"""

from functools import partial
from typing import Any

import jax
import numpy as np

from dpm_shrink.models import axes
from dpm_shrink.samplers import sweep
from dpm_shrink.samplers.chain import Stretch
from dpm_shrink.samplers.core.axes import Masks, padded, unpadded
from dpm_shrink.samplers.core.parts import Model
from dpm_shrink.samplers.core.state import Data, State

# Compiling costs as much as several fits of a common table, so they all share one size. A small
# table's fit is so quick that a batch of them would notice, and a wide one's time follows its size.
COMMON_COLUMNS = 16
SMALL = 136
COMMON_LENGTHS = SMALL, 544, 1088, 2232
LENGTHS = 68, 272, *COMMON_LENGTHS  # of `posing.padded_rows`, which serves as it is beyond them
# No width is solved in another way than those that it stands for. See `gaussian.row_buckets`.
WIDTHS = 6, 16, 23, 30, 37, 43, 52, 61, 74, 87, 106, 123, 150, 176, 215, 247, 301, 354
STEP = 32  # beyond those
MOST_ROWS = 5000  # on a longer table, padding would cost more time than compiling does


def width_for(columns: int) -> int:
    beyond = -(-columns // STEP) * STEP
    return columns and next((width for width in WIDTHS if width >= columns), beyond)


def length_for(rows: int, columns: int) -> int:
    lengths = COMMON_LENGTHS if columns <= COMMON_COLUMNS else LENGTHS
    return min((length for length in lengths if length >= rows), default=rows)


def masks_for(model: Model, data: Data) -> Masks:
    """Where the data's real rows and columns lie in the padded ones. Empty if it is not padded."""
    layout, subjects, rows = data.layout, data.row_data.subjects, len(data.y)
    if rows > MOST_ROWS:
        return {}
    p, q, levels = len(layout.informs) - 1, len(layout.numeric), len(layout.same_variable)
    absent = 0 if layout.gaps is None else len(layout.gaps)
    complete = data.missing is None and not absent
    common = p <= COMMON_COLUMNS and rows <= max(LENGTHS) and not (rows <= SMALL and complete)
    width = COMMON_COLUMNS if common else width_for(p)
    # Usually nearly all columns are numeric, and then one width serves for both.
    of_numeric, of_levels = width if 3 * width_for(q) >= width else width_for(q), width_for(levels)
    if common and model.covariates.modelled:  # a column has at most two levels to itself
        of_numeric, of_levels = width, max(2 * width, levels)
    of_gaps = width if common and absent else width_for(absent)
    slopes, gaps = np.arange(width) < p, np.arange(of_gaps) < absent
    numeric, level = np.arange(of_numeric) < q, np.arange(of_levels) < levels
    members = 0 if subjects is None else len(subjects.first)
    return {
        axes.ROW: np.arange(length_for(rows, p)) < rows,
        axes.SUBJECT: np.arange(length_for(members, p)) < members,
        axes.SLOPE: slopes,
        axes.COLUMN: np.r_[True, slopes],
        axes.GAP: gaps,
        axes.LINE_SLOPE: np.r_[slopes, gaps],
        axes.LINE_COLUMN: np.r_[True, slopes, gaps],
        axes.NUMERIC: numeric,
        axes.LEVEL: level,
        axes.STATISTIC: np.r_[numeric, numeric, level],
    }


class Padding:
    """Takes the data and a chain's state to a compiled size, and a call's outcome back."""

    def __init__(self, model: Model, data: Data) -> None:
        self._model, self._masks = model, masks_for(model, data)
        self._blanks: dict[int, State] = {}
        self.data = _widened(data, self._masks) if self._masks else data

    def widened(self, state: State) -> State:
        """The padding takes its starting values."""
        if not self._masks:
            return state
        if (capacity := state.capacity) not in self._blanks:
            labels = np.zeros(1, int)
            self._blanks[capacity] = sweep.start(self._model, self.data, labels, capacity, 1.0)
        return padded(state, self._masks, self._blanks[capacity])

    def narrowed(self, stretch: Stretch) -> Stretch:
        """As NumPy arrays, with only the entries of its buffers that are in use."""
        stretch, fields = jax.tree.map(np.asarray, stretch), self._model.stored_fields

        def cut(buffers: dict[str, Any], used: int) -> dict[str, Any]:
            return {
                name: unpadded(fields.get(name, axes.Field()), values[:used], self._masks)
                for name, values in buffers.items()
            }

        return stretch._replace(
            state=axes.map_fields(partial(unpadded, masks=self._masks), stretch.state),
            per_cluster=cut(stretch.per_cluster, stretch.clusters),
            per_draw=cut(stretch.per_draw, stretch.draws),
        )


def _widened(data: Data, masks: Masks) -> Data:
    """With zeros. A padded numeric column is the ones, which less their centre are 0."""
    data = padded(data, masks)
    layout: Any = data.layout
    # A padded level is a variable's only one, and so certain.
    layout = layout._replace(same_variable=layout.same_variable + np.diag(~masks[axes.LEVEL]))
    return data._replace(layout=layout)
