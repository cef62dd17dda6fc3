"""Many independent chains through one compiled sweep per case, and a verdict on their averages."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from scipy.stats import norm

from dpm_shrink.engine.runtime.options import known_options
from dpm_shrink.samplers.core.steps import EXACT_MOVES, UNDEFINED, Moves
from dpm_shrink.samplers.numerics import random
from dpm_shrink.samplers.sweep import sweep

BATCH = 200
FALSE_ALARM = 2e-4  # of one test, over all its statistics
# As a fit is compiled, which is also quicker.
jit = partial(jax.jit, compiler_options=known_options(jax.devices()[0]))


@partial(jit, static_argnums=(0, 1))
def _sweeps(kernel, model, keys, data, states, moves, sweeps):
    def chain(own):
        key, data, state = own

        def step(number, carry):
            state, info = kernel(random.fold(key, number), model, data, carry[0], moves)
            undefined = sum(own[UNDEFINED] for own in info.counts.values()) > 0
            return state, *(
                carry[1] | info.overflowed,
                carry[2] | info.capped,
                carry[3] | undefined,
            )

        return lax.fori_loop(0, sweeps, step, (state, *jnp.zeros(3, bool)))

    return lax.map(chain, (keys, data, states))  # vmap would run both sides of every branch


def in_turn(function, *stacked):
    """For a program that may factorise matrices: under `vmap`, jaxlib 0.10 can deadlock."""
    return jit(partial(lax.map, lambda own: function(*own)))(stacked)


def keys(rng, size=BATCH):
    return rng.integers(2**64, size=size, dtype=np.uint64)


def run(rng, model, data, states, sweeps, moves=EXACT_MOVES, kernel=sweep):
    """`BATCH` states after `sweeps` sweeps, and whether each overflowed and was capped."""
    with jax.enable_x64(True):
        moves = Moves(*map(np.bool_, moves))
        found = _sweeps(kernel, model, keys(rng), data, states, moves, sweeps)
    states, overflowed, capped, undefined = jax.tree.map(np.asarray, found)
    assert not (undefined & ~overflowed).any(), "a Metropolis ratio was NaN"
    return states, overflowed, capped


def departures(terms):
    """The z-scores beyond chance, worst first, of {name: independent terms that have mean 0}."""
    scores = {}
    for name, values in terms.items():
        assert np.isfinite(values).all(), f"{name} is not finite"
        error = values.std() / len(values) ** 0.5
        scores[name] = round(float(values.mean() / (error + 1e-9)), 1)  # 1e-9 allows for rounding
    limit = norm.isf(FALSE_ALARM / (2 * len(scores)))
    worst = sorted(scores.items(), key=lambda item: -abs(item[1]))
    return {name: score for name, score in worst if abs(score) > limit}
