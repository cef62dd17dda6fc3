"""Permuting, cutting and padding records along the axes that their fields declare."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from dpm_shrink.models.axes import ONES, Axis, Field, map_fields

Tree = TypeVar("Tree")
Masks = Mapping[Axis, np.ndarray]  # for each padded axis, true in its real places


def map_along(axis: Axis, function: Callable[[Any], Any], tree: Tree) -> Tree:
    """`function` of every array that leads with this axis."""

    def mapped(field: Field, array: Any) -> Any:
        return function(array) if field.leads_with(axis) and array is not None else array

    return map_fields(mapped, tree)


def arrays_along(axis: Axis, tree: Any) -> list[Any]:
    found: list[Any] = []
    map_along(axis, found.append, tree)
    return found


def with_arrays_along(axis: Axis, tree: Tree, arrays: list[Any]) -> Tree:
    """The inverse of `arrays_along`."""
    each = iter(arrays)
    return map_along(axis, lambda _: next(each), tree)


def real_places(field: Field, masks: Masks, shape: tuple[int, ...]) -> tuple[Any, ...]:
    """An index into an array of this padded shape, which may lead with undeclared axes."""
    each = [masks.get(axis) for axis in field.axes]
    if all(mask is None or mask[: mask.sum()].all() for mask in each):  # slices are much quicker
        return ..., *(slice(None if mask is None else mask.sum()) for mask in each)
    lengths = zip([None] * (len(shape) - len(each)) + each, shape, strict=True)
    return np.ix_(*(np.ones(n, bool) if mask is None else mask for mask, n in lengths))


def padded(tree: Tree, masks: Masks, blank: Tree | None = None) -> Tree:
    """As NumPy arrays. The padding holds what a padded `blank` does, or else 0 or 1 as declared."""

    def pad(field: Field, values: Any, fill: Any = None) -> Any:
        if values is None:  # a mask
            return masks.get(field.axes[-1])
        values = np.asarray(values)
        lengths = zip(field.axes, values.shape, strict=True)
        shape = tuple(len(masks[axis]) if axis in masks else n for axis, n in lengths)
        if shape == values.shape:
            return values
        wide = np.full(shape, ONES in field.marks if fill is None else fill, values.dtype)
        wide[real_places(field, masks, shape)] = values
        return wide

    return map_fields(pad, tree) if blank is None else map_fields(pad, tree, blank)


def unpadded(field: Field, values: Any, masks: Masks) -> Any:
    return values[real_places(field, masks, values.shape)]
