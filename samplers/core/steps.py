"""What a step of the sweep takes, and what it reports."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dpm_shrink.models.stored import prefixed
from dpm_shrink.samplers.numerics.random import Key
from dpm_shrink.samplers.numerics.slots import sum_occupied

from .state import Data, State, Working

Value = TypeVar("Value")
Counts = dict[str, Array]  # by the name of a Metropolis move, its (3,) counts
UNDEFINED = 2  # a move's counts are of proposals accepted, made, and with a ratio that was NaN


class Moves(NamedTuple):
    """Which moves are on. The defaults are those of every sweep after warm-up."""

    rows: Array | bool = True  # rows change cluster one by one
    groups: Array | bool = True  # groups split, merge, and are added or dropped
    kept: Array | bool = True  # after warm-up, when more passes over the scales are worth it
    search: Array | bool = False  # this and the next are not exact
    tuning: Array | bool = False  # a Gaussian surrogate is learnt, and not corrected
    spread: Array | bool = True  # the noise's spread moves
    skew: Array | bool = True  # and its skew
    nested: Array | bool = True  # components may share a cluster. Without that, it is not exact


EXACT_MOVES = Moves()


class Info(NamedTuple):
    """Infos combine with `|`."""

    counts: Counts
    overflowed: Any = np.False_  # it needed more slots: discard the sweep, grow and repeat
    capped: Any = np.False_  # `max_clusters` refused a move

    def __or__(self, other: "Info") -> "Info":
        counts = self.counts | other.counts
        for name in self.counts:
            if name in other.counts:
                counts[name] = self.counts[name] + other.counts[name]
        return Info(counts, self.overflowed | other.overflowed, self.capped | other.capped)

    @staticmethod
    def summed(by_slot: Counts, count: Array) -> "Info":
        """From (slots, 3) counts, of which the first `count` slots are occupied."""
        return Info({name: sum_occupied(each, count) for name, each in by_slot.items()})

    def named(self, prefix: str) -> "Info":
        return self._replace(counts=prefixed(prefix, self.counts))


NO_INFO = Info({})


class Current(NamedTuple):
    """The state in the course of a sweep, with what the sweep derives from it."""

    data: Data  # with the state's missing cells, and its terms summed
    state: State
    working: Working = None  # type: ignore[assignment]  # until the response is augmented


Stepped = tuple[Current, Info]  # what a step returns


class Step(NamedTuple):
    name: str
    run: Callable[[Key, Any, Current, Moves], Stepped]  # the second is the model
    stream: int  # of the sweep's key. It is fixed, so other steps do not change its draws
    applies: bool = True


def blank_info(move: Callable[..., tuple[Any, Info]], *arguments: Any) -> Info:
    """What a move reports if it is not tried. A move under `jit` is not traced again for this."""
    return jax.tree.map(jnp.zeros_like, jax.eval_shape(move, *arguments)[1])


def when(due: Any, move: Callable[[], tuple[Value, Info]], otherwise: Value) -> tuple[Value, Info]:
    move = jax.jit(move)
    blank = blank_info(move)
    return lax.cond(due, move, lambda: (otherwise, blank))
