"""A problem as a NumPyro model that takes no arguments."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from .posing import Problem

STICKS = 32  # of a Dirichlet process, where shapes cannot grow and `max_clusters` is not given


def bound_program(problem: Problem, sum_out_labels: bool = False) -> Callable[[], None]:
    """The model with its data bound: in working units, with missing cells at their mean."""
    table, scaling, mixture = problem.table, problem.scaling, problem.model
    sticks = mixture.weights.fixed_components or problem.settings.max_clusters or STICKS
    arrays = problem.hyper, problem.layout, scaling.design(table.X), scaling.response(table.y)
    named = {"absent": problem.absent(table.X), "row_data": problem.row_arrays()}

    def model() -> None:
        # Converted in the call, so that the precision is whatever JAX has then.
        (hyper, layout, design, y), more = jax.tree.map(jnp.asarray, (arrays, named))
        if problem.layout.smooth:  # whose functions are evaluated in NumPy
            layout, design, more["absent"] = *arrays[1:3], named["absent"]
        mixture(hyper, layout, design, y, sticks, **more, sum_out_labels=sum_out_labels)

    return model
