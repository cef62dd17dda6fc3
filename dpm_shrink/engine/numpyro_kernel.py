"""The sweep as a kernel for `numpyro.infer.MCMC`, where shapes cannot grow."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.random import default_rng
from numpyro.infer.mcmc import MCMCKernel
from numpyro.util import is_prng_key

from dpm_shrink.problem.posing import Problem
from dpm_shrink.samplers.chain import Plan
from dpm_shrink.samplers.core.steps import UNDEFINED
from dpm_shrink.samplers.numerics import random
from dpm_shrink.samplers.numerics.slots import BLOCK, take
from dpm_shrink.samplers.weights.process.pitman_yor import MOST_VISITS

from .driver import Run
from .numpyro_samples import gibbs_sample, observe, smooth_sample
from .sampling import sampling_of
from .warmup.starts import starting_labels, starting_state

STARTS = 8
_LABELS = 100  # a stream of a sweep's key that no step takes


class SweepState(NamedTuple):
    z: dict[str, Array]  # the sample
    diverging: Array  # it ran out of slots, a value was not finite or a ratio was NaN: discard it
    capped: Array  # `max_clusters` refused a move in this sweep
    state: Any
    schedule: Plan
    sweeps: Array
    rng_key: Array  # for the sweeps to come. `MCMC.run` sets it when it goes on from a state

    def __reduce__(self) -> tuple[Any, ...]:
        """As NumPy arrays, since JAX's are unpickled as float32 until float64 is turned on."""
        *values, rng_key = self
        return SweepState, (*jax.tree.map(np.asarray, values), rng_key)


class SweepKernel(MCMCKernel):
    """Each chain begins at one of a few starts, chosen by its key.

    `model` is NumPyro's name for the program in which ArviZ looks up dimensions and observations.
    The kernel holds no closures, so that it can be pickled.
    """

    sample_field = "z"
    default_fields = ("z", "diverging", "capped")

    def __init__(self, problem: Problem) -> None:
        self._problem, self._data = problem, sampling_of(problem).data
        data: Any = self._data
        if problem.settings.row.smooth:
            # Its metric is learnt on the host, and so before NumPyro's run begins.
            settings = replace(problem.settings, chains=STARTS // 2, draws=1)
            run = Run.start(replace(problem, settings=settings)).finish()
            self._starts = [chain.state for chain in run.chains]
            self._describe = partial(smooth_sample, problem, data)
        else:
            fixed, rows = problem.model.weights.fixed_components, len(problem.table.y)
            most = fixed or min(problem.settings.max_clusters or rows, rows)
            # Slots for the occupied clusters, and for every empty one that can be on offer.
            capacity = fixed or -(-(most + MOST_VISITS) // BLOCK) * BLOCK
            capacity *= 2 if problem.model.weights.nests else 1  # components have no cap
            each = (starting_labels(problem, data, k, default_rng(k)) for k in range(STARTS))
            self._starts = [starting_state(problem, data, labels, capacity) for labels in each]
            self._describe = partial(gibbs_sample, problem, data, most)
        with jax.enable_x64(True):
            shapes = jax.eval_shape(self._describe, np.uint64(0), self._starts[0])
        self.model = partial(observe, problem, shapes)

    def init(
        self,
        rng_key: Array,
        num_warmup: int,
        init_params: Any = None,
        model_args: tuple[Any, ...] = (),
        model_kwargs: dict[str, Any] | None = None,
    ) -> SweepState:
        if jax.dtypes.canonicalize_dtype(float) != jnp.float64:
            raise ValueError(
                "This kernel needs float64. Call numpyro.enable_x64() first, or run it inside "
                "`with jax.enable_x64(True):`."
            )
        if init_params is not None or model_args or model_kwargs:
            raise ValueError(
                "This kernel holds its data and its starting points: pass MCMC.run only a key."
            )
        starts = jax.tree.map(lambda *leaves: jnp.stack(leaves), *self._starts)
        settings = replace(self._problem.settings, warmup=num_warmup)
        plan = sampling_of(replace(self._problem, settings=settings)).plan(np.uint64(0))
        schedule = jax.tree.map(jnp.asarray, plan)

        def begin(rng_key: Array) -> SweepState:
            start_key, rng_key = _next_key(rng_key)
            state, no = take(starts, random.below(start_key, len(self._starts))), jnp.array(False)
            return SweepState(
                self._describe(start_key, state), no, no, state, schedule, jnp.int32(0), rng_key
            )

        return jax.jit(begin if is_prng_key(rng_key) else jax.vmap(begin))(rng_key)

    def sample(self, state: SweepState, model_args: Any, model_kwargs: Any) -> SweepState:
        # Vectorised chains take turns, as vmap would run both sides of every branch.
        return lax.map(self._step, state) if state.sweeps.ndim else self._step(state)

    def _step(self, at: SweepState) -> SweepState:
        data, number, schedule = jax.tree.map(jnp.asarray, self._data), at.sweeps, at.schedule
        key, rng_key = _next_key(at.rng_key)
        # With the sweep's number, a key that is given again repeats no random numbers.
        key = random.hashed(key, number)
        state, info = schedule.sweep(key, self._problem.model, data, at.state, number)
        sample = self._describe(random.fold(key, _LABELS), state)
        lost = jnp.any(data.real & (getattr(state, "labels", 0) < 0))
        finite = jnp.isfinite(sample["coef"]).all() & jnp.isfinite(sample["linear"]).all()
        for counts in info.counts.values():
            finite &= (counts[UNDEFINED] == 0) | (number < schedule.warmup)
        diverging = at.diverging | info.overflowed | lost | ~finite
        capped = jnp.asarray(info.capped)
        return SweepState(sample, diverging, capped, state, schedule, number + 1, rng_key)


def _next_key(rng_key: Array) -> tuple[random.Key, Array]:
    """A key of the samplers' kind, and JAX's to go on with."""
    first, rest = jax.random.split(rng_key)
    return jax.random.bits(first, dtype=jnp.uint64), rest
