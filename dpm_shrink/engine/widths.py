"""Columns are padded to a few widths, as rows are, so that another formula seldom compiles.

The padding lasts for one compiled call and bears on no draw, so nothing else sees it.
"""

from typing import Any

import jax
import numpy as np

from dpm_shrink.models.hyper import Layout
from dpm_shrink.samplers import sweep
from dpm_shrink.samplers.chain import Stretch
from dpm_shrink.samplers.parts import Model
from dpm_shrink.samplers.state import Data, Donors, State

# No width is solved in another way than those that it stands for. See `gaussian.row_buckets`.
WIDTHS = 6, 12, 16, 23, 30, 37, 43, 52, 61, 74, 87, 106, 123, 150, 176, 215, 247, 301, 354
STEP = 32  # beyond those
MOST_ROWS = 5000  # on a longer table, padding would cost more time than compiling does
_BY_DESIGN = "coef", "expected", "new_coef", "new_expected", "gates"


def width_for(columns: int) -> int:
    beyond = -(-columns // STEP) * STEP
    return columns and next((width for width in WIDTHS if width >= columns), beyond)


def widened(data: Data) -> Data:
    """With columns of zeros, which the hyperparameters and the layout mark as not real."""
    if len(data.y) > MOST_ROWS:
        return data
    layout, subjects = data.layout, data.known.subjects
    p, q, levels = data.design.shape[1] - 1, len(layout.numeric), len(layout.same_variable)
    gaps = 0 if layout.gaps is None else len(layout.gaps)
    # Usually nearly all columns are numeric, and then one width serves for both.
    widths = width_for(p), width_for(p if 3 * width_for(q) >= width_for(p) else q)
    real_slopes, real_numeric, real_levels, real_gaps = (
        np.arange(width) < size
        for width, size in zip(
            (*widths, width_for(levels), width_for(gaps)), (p, q, levels, gaps), strict=True
        )
    )
    layout = layout._replace(real_numeric=real_numeric, real_levels=real_levels)
    in_design, in_summands = np.append(True, real_slopes), _real_summands(layout)

    def by_column(values: Any, fill: Any = 0) -> Any:
        return _spread(values, in_design, fill, axis=0)

    same = _spread(_spread(layout.same_variable, real_levels), real_levels, axis=0)
    layout = layout._replace(
        informs=by_column(layout.informs),
        numeric=_spread(layout.numeric, real_numeric),  # the ones, which less their centre are 0
        centre=_spread(layout.centre, real_numeric, 1),
        rounding=_spread(layout.rounding, real_numeric),
        level_map=by_column(_spread(layout.level_map, real_levels)),
        same_variable=same + np.diag(~real_levels),  # variables with one level, which is certain
        metric=_spread(layout.metric, in_summands),
        gaps=_spread(layout.gaps, real_gaps),
        knots=by_column(layout.knots, None if layout.knots is None else layout.knots[0]),
        **{name: by_column(getattr(layout, name)) for name in ("shapes", "curved", "paired")},
    )
    if subjects is not None:
        subjects = subjects._replace(
            design=_spread(subjects.design, in_design),
            summands=_spread(subjects.summands, in_summands),
        )
    real_common = np.append(real_slopes, real_gaps)
    return data._replace(
        hyper=data.hyper._replace(real_slopes=real_slopes, real_common=real_common),
        layout=layout,
        design=_spread(data.design, in_design),
        summands=_spread(data.summands, in_summands),
        missing=_spread(data.missing, in_design),
        donors=data.donors and Donors(*(_spread(own, in_design) for own in data.donors)),
        absent=_spread(data.absent, real_gaps),
        shapes=by_column(data.shapes),
        known=data.known._replace(subjects=subjects),
    )


def _real_summands(layout: Layout) -> np.ndarray:
    return np.hstack([layout.real_numeric, layout.real_numeric, layout.real_levels])


def _spread(values: Any, real: np.ndarray, fill: Any = 0, axis: int = -1) -> Any:
    """`values` in the real places along an axis."""
    if values is None:
        return None
    values = np.moveaxis(np.asarray(values), axis, 0)
    wide = np.full((len(real), *values.shape[1:]), fill, values.dtype)
    wide[real] = values
    return np.ascontiguousarray(np.moveaxis(wide, 0, axis))


class Padding:
    """Takes a chain's state to the width of `widened` data, and a call's outcome back."""

    def __init__(self, model: Model, data: Data) -> None:
        self._model, self._data = model, data
        self._hyper, self._layout = jax.tree.map(np.asarray, (data.hyper, data.layout))

    def widened(self, state: State) -> State:
        """The padding takes its starting values."""
        if self._hyper.real_slopes is None:
            return state
        data = self._data._replace(hyper=self._hyper)
        start = sweep.start(self._model, data, np.zeros(1, int), state.capacity, noise=1.0)

        def filled(path: Any, own: Any, blank: Any) -> np.ndarray:
            wide = np.array(blank, np.asarray(own).dtype)
            wide[self._places(path, np.shape(own))] = own
            return wide

        return jax.tree.map_with_path(filled, state, start)

    def narrowed(self, stretch: Stretch, like: State) -> Stretch:
        """Of NumPy arrays."""
        if self._hyper.real_slopes is None:
            return stretch
        state = jax.tree.map_with_path(
            lambda path, wide, own: np.array(wide[self._places(path, np.shape(own))]),
            stretch.state,
            like,
        )
        slopes, numeric = self._hyper.real_slopes, self._layout.real_numeric
        real = dict.fromkeys(_BY_DESIGN, np.append(True, slopes)) | {
            "absent_coef": self._hyper.real_common[len(slopes) :],
            "x_precision": numeric,
            "x_variance_scale": numeric,
            "x_sums": _real_summands(self._layout),
        }
        per_cluster, per_draw = (
            {name: v.compress(real[name], -1) if name in real else v for name, v in kind.items()}
            for kind in (stretch.per_cluster, stretch.per_draw)
        )
        return stretch._replace(state=state, per_cluster=per_cluster, per_draw=per_draw)

    def _places(self, path: Any, shape: tuple[int, ...]) -> tuple[Any, ...]:
        """Where an array of the state lies in its padded form: at the start, if it has one part."""
        names = [getattr(step, "name", None) for step in path]
        places: list[Any] = [*map(slice, shape)]
        if names[-1] == "sums":
            places[-1] = _real_summands(self._layout)
        elif "common" in names and "linear" in names and names[-1] in ("coef", "expected", "each"):
            real = self._hyper.real_common
            places[-1] = real if names[-1] == "each" else np.append(True, real)
        return tuple(places)
