"""The axes of a record's arrays, which are declared beside each field.

A record is a named tuple. `coef: Annotated[Array, SLOT, COLUMN]` declares a field's axes, and a
field without any is a scalar. Axes on a field that holds records come before those within them.
Padding, growth, storage and the variational fit all work from these declarations.
"""

from collections.abc import Callable
from enum import Enum
from typing import Any, NamedTuple

# Each part declares named tuples for these, and its methods are annotated with those. Code that
# serves every part only hands them on. A part that needs none has None.
PartHyper = Any  # its hyperparameters
PartState = Any  # the unknowns that its kernel updates


class Axis(Enum):
    SLOT = "a cluster's place"
    ROW = "a row of the table"
    SUBJECT = "a subject"
    COLUMN = "a column of the design: the ones, then the p covariates"
    SLOPE = "one of the p covariates"
    GAP = "a variable with missing cells, whose absence has an effect"
    LINE_COLUMN = "a column, and then a gap"
    LINE_SLOPE = "a slope, and then a gap"
    NUMERIC = "one of the q columns that are modelled as normal"
    LEVEL = "a level of a modelled categorical variable"
    STATISTIC = "a sufficient statistic of the covariate model: q sums, q squares, the levels"
    OTHER = "any axis that is neither padded nor permuted"


class Mark(Enum):
    DETAIL = "stored for every stride-th draw only"
    MASK = "None, until its axis is padded; then true in the real places"
    ONES = "padded with ones, where others get zeros"


SLOT, ROW, SUBJECT, COLUMN, SLOPE, GAP, LINE_COLUMN, LINE_SLOPE, *_REST = Axis
NUMERIC, LEVEL, STATISTIC, OTHER = _REST
DETAIL, MASK, ONES = Mark


class Means(NamedTuple):
    """Within the field that carries this, one axis stands for another."""

    written: Axis
    meant: Axis


class Field(NamedTuple):
    """An array's name and declarations, gathered on the way down through nested records."""

    name: str = ""
    prefix: str = ""  # the keys of the dictionaries that hold it, joined
    axes: tuple[Axis, ...] = ()
    marks: tuple[Any, ...] = ()

    def inner(self, name: str, annotation: Any) -> "Field":
        """That of the array or record which this one holds under `name`."""
        declared = getattr(annotation, "__metadata__", ())
        meant = dict(mark for mark in self.marks if isinstance(mark, Means))
        axes = (meant.get(axis, axis) for axis in declared if isinstance(axis, Axis))
        return Field(name, self.prefix, (*self.axes, *axes), (*self.marks, *declared))

    def leads_with(self, axis: Axis) -> bool:
        return self.axes[:1] == (axis,)


def map_fields(
    function: Callable[..., Any], tree: Any, *others: Any, field: Field | None = None
) -> Any:
    """`function(field, array, *those of the others)` for each array or `MASK` in some records."""
    field = field or Field()

    def inside(key: Any, of_key: Field) -> Any:
        return map_fields(function, tree[key], *(other[key] for other in others), field=of_key)

    if isinstance(tree, dict):
        return {key: inside(key, field._replace(prefix=field.prefix + key)) for key in tree}
    if hasattr(tree, "_fields"):
        declared = type(tree).__annotations__.items()
        return tree._make(inside(n, field.inner(*item)) for n, item in enumerate(declared))
    if isinstance(tree, tuple):
        return tuple(inside(n, field) for n in range(len(tree)))
    return None if tree is None and MASK not in field.marks else function(field, tree, *others)


def fields_of(tree: Any) -> list[tuple[Field, Any]]:
    """Every array in some records, with its declarations."""
    found: list[tuple[Field, Any]] = []
    map_fields(lambda *pair: found.append(pair), tree)
    return [(field, array) for field, array in found if array is not None]


def require_declared(tree: Any) -> None:
    """Refuse an undeclared axis, which padding and permutations would silently leave out."""
    for field, array in fields_of(tree):
        if len(shape := getattr(array, "shape", ())) != len(field.axes):
            raise TypeError(f"The field {field.name} has shape {shape}, but axes {field.axes}.")
