"""Stick-breaking, which the processes and the gates share."""

from itertools import accumulate
from typing import Any


def break_sticks(taken: Any, passed: Any, xp: Any, in_logs: bool = True) -> Any:
    """(H, ...) weights, from the (H - 1, ...) shares of what is left that breaks take and pass on.

    The last weight is all that is left. With `in_logs`, shares and weights are logarithms. `xp` is
    NumPy or jax.numpy.
    """
    if in_logs:
        whole = xp.zeros((1, *taken.shape[1:]))
        return xp.concatenate([taken, whole]) + xp.cumsum(xp.concatenate([whole, passed]), axis=0)
    # For prediction, where NumPy's `cumprod` along the first axis is slow.
    *reaching, left = accumulate(passed, xp.multiply, initial=xp.ones(taken.shape[1:]))
    return xp.stack([*map(xp.multiply, taken, reaching), left])
