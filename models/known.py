"""What is known of the rows besides their covariates and responses. None stands for not given."""

from typing import Any, NamedTuple

import jax
from jax import Array


class Subjects(NamedTuple):
    """Sets of rows that share a cluster. The weights and the covariate model see only these."""

    of_row: Array  # (rows,)
    first: Array  # (subjects,) a row of each
    count: Array  # type: ignore[assignment]  # how many are real
    design: Array  # (subjects, 1 + p) the mean of each one's rows
    summands: Array  # and that of their summands


class Known(NamedTuple):
    trials: Any = None
    offset: Any = None  # added to the linear predictor
    weights: Any = None  # the power of each row's likelihood of y
    censored: Any = None  # 1 where y is a lower bound, -1 where it is an upper one, else 0
    precisions: Any = None  # what each row's noise variance is divided by
    subjects: Subjects | None = None

    def noise(self, variance: Array) -> Array:
        """Each row's own, with the rows on the last axis."""
        return variance if self.precisions is None else variance / self.precisions

    def totals(self, values: Array) -> Array:
        """Sums over each subject's rows, along the first axis. Without subjects, a row is one."""
        if self.subjects is None:
            return values
        return jax.ops.segment_sum(values, self.subjects.of_row, len(self.subjects.first))

    def by_row(self, values: Array) -> Array:
        """Each row's subject's value."""
        return values if self.subjects is None else values[self.subjects.of_row]


NOTHING = Known()
