"""The one Metropolis-Hastings decision (Hastings 1970), and the correction of a surrogate."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from dpm_shrink.samplers.numerics import random

from .state import Correction
from .steps import NO_INFO, Info, Value

_CORRECTIONS = 64  # the first of a key's streams that no move draws from


class Decision(NamedTuple):
    accepted: Array
    undefined: Array  # the ratio was NaN. The proposal is refused, and the fit will say so

    def pick(self, current: Value, proposed: Value) -> Value:
        """`proposed` where accepted, else `current`. Many decisions go along the first axes."""

        def one(old: Any, new: Any) -> Array:
            inner = range(self.accepted.ndim, jnp.ndim(old))
            return jnp.where(jnp.expand_dims(self.accepted, tuple(inner)), new, old)

        return jax.tree.map(one, current, proposed)

    def counts(self, tried: Any = True) -> Array:
        """(3,) for `Info`, over the proposals that were `tried`: not padding, nor an empty slot.

        `tried` is a scalar, or has the decisions' shape.
        """
        kinds = jnp.stack([self.accepted, jnp.ones_like(self.accepted), self.undefined]) & tried
        return kinds.reshape(3, -1).sum(axis=1, dtype=jnp.int32)

    def info(self, move: str, tried: Any = True) -> Info:
        return Info({move: self.counts(tried)})


def metropolis(key: random.Key, log_ratio: Array) -> Decision:
    """Accepts each element with probability min(1, exp(log_ratio))."""
    return Decision(-random.exponential(key, log_ratio.shape) < log_ratio, jnp.isnan(log_ratio))


def correction_key(key: random.Key, number: int = 0) -> random.Key:
    """For correcting a move that has drawn from `key`."""
    return random.fold(key, _CORRECTIONS + number)


def corrected(
    key: random.Key,
    move: str,
    correction: Correction,
    current: Value,
    proposed: Value,
    residuals: Callable[[Value], Array],
) -> tuple[Value, Info]:
    """Corrects a move that is reversible under a Gaussian surrogate, if any, so that it is exact.

    Its outcome is a proposal, with log ratio Σ_i c_i(r_i') - c_i(r_i), where c is the `correction`
    and r the (rows,) `residuals`.
    """
    if correction is None:
        return proposed, NO_INFO
    gain = correction(residuals(proposed)) - correction(residuals(current))
    decision = metropolis(key, gain.sum())
    return decision.pick(current, proposed), decision.info(f"{move}_correction")
