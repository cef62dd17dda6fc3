"""What is given of the rows besides their covariates and responses. None stands for not given."""

from typing import Annotated, Any, NamedTuple

import jax
from jax import Array

from .axes import COLUMN, ONES, ROW, STATISTIC, SUBJECT

ByRow = Annotated[Any, ROW, ONES]


class Subjects(NamedTuple):
    """Sets of rows that share a cluster. The weights and the covariate model see only these."""

    of_row: Annotated[Array, ROW]
    first: Annotated[Array, SUBJECT]  # a row of each
    count: Array  # type: ignore[assignment]  # how many are real
    design: Annotated[Array, SUBJECT, COLUMN]  # the mean of each one's rows
    statistics: Annotated[Array, SUBJECT, STATISTIC]  # likewise
    # For sums on an accelerator: the rows sorted by subject, and where each one's begin in that.
    order: Annotated[Any, ROW] = None
    starts: Annotated[Any, SUBJECT] = None


class RowArrays(NamedTuple):
    """A table's `RowData`, in working units."""

    trials: ByRow = None
    offset: ByRow = None  # added to the mean's linear predictor
    weights: ByRow = None  # the power of each row's likelihood of y
    censored: ByRow = None  # 1 where y is a lower bound, -1 where it is an upper one, else 0
    precisions: ByRow = None  # what each row's noise variance is divided by
    subjects: Subjects | None = None
    point: Any = None  # the value of y that has a point mass
    functions: Any = None  # in a minibatch, the (rows, functions) of the mean's smooth term

    def given(self, parameters: dict[str, Any]) -> dict[str, Any]:
        """A response's parameters as each row has them: scalars, or broadcasting to (..., rows)."""
        fixed = {"trials": self.trials, "censored": self.censored, "point": self.point}
        if self.precisions is not None:
            fixed["noise"] = parameters["noise"] / self.precisions
        return {name: values for name, values in (parameters | fixed).items() if values is not None}

    def totals(self, values: Array) -> Array:
        """(subjects, ...) sums of (rows, ...) values. Without subjects, a row is one."""
        if self.subjects is None:
            return values
        return jax.ops.segment_sum(values, self.subjects.of_row, len(self.subjects.first))

    def by_row(self, values: Array) -> Array:
        """(rows, ...) from (subjects, ...)."""
        return values if self.subjects is None else values[self.subjects.of_row]


NO_ARRAYS = RowArrays()
