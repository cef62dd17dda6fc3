"""Stick-breaking, which the processes and the gates share."""

from typing import Any


def break_sticks(taken: Any, passed: Any, xp: Any, in_logs: bool = True) -> Any:
    """(H, ...) weights, from the shares of what is left that H - 1 breaks take and pass on.

    The last weight is all that is left. `xp` is NumPy or jax.numpy.
    """
    whole = xp.full((1, *taken.shape[1:]), 0.0 if in_logs else 1.0)
    left = (xp.cumsum if in_logs else xp.cumprod)(xp.concatenate([whole, passed]), axis=0)
    return (xp.add if in_logs else xp.multiply)(xp.concatenate([taken, whole]), left)
