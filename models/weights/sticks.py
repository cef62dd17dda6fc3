"""Stick-breaking, which the processes and the gates share."""

import jax.numpy as jnp
from jax import Array


def break_sticks(log_taken: Array, log_left: Array) -> Array:
    """Log weights from H - 1 breaks along the last axis; the last weight is what is left."""
    zero = jnp.zeros((*log_taken.shape[:-1], 1))
    before = jnp.concatenate([zero, jnp.cumsum(log_left, axis=-1)], axis=-1)
    return jnp.concatenate([log_taken, zero], axis=-1) + before
