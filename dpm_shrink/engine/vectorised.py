"""Many chains of like shape in one vmapped call, for accelerators, where their state stays."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import numpy as np

from dpm_shrink.samplers import sweep
from dpm_shrink.samplers.chain import Stretch, advance

from .chains import Chain, span, take_in
from .runtime import compiled, jax_settings
from .sampling import Sampling

FEWEST_SLOTS = 16
_OUT_OF_MEMORY = re.compile("MemoryError|RESOURCE_EXHAUSTED|out of memory", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class _Resident:
    """One chain's part of an array on the device, which is fetched only if it is read."""

    batch: Any
    lane: int

    @property
    def shape(self) -> tuple[int, ...]:
        return self.batch.shape[1:]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(np.asarray(self.batch)[self.lane], dtype)


class Lanes:
    """The chains that share a device, each with its sampler and its stride under some key.

    Every call has a lane for each of them, so that it compiles once. When the device runs out of
    memory the lanes are halved, and the chains take turns.
    """

    def __init__(self, members: dict[Any, tuple[Sampling, int]], device: Any) -> None:
        self._members, self._device = members, device
        self._widths: dict[int, int] = {}  # by the states' capacity, where not all lanes fit
        self._data: tuple[list[Any], Any] = [], None  # the lanes' keys, and their stacked data
        self._states: tuple[list[Any], Any] = [], None  # as handed out, and stacked on the device

    def advance(self, chains: dict[Any, Chain], stop: int) -> dict[Any, Any]:
        """Each chain after `stop` sweeps in all, or the error that ended it."""
        results: dict[Any, Any] = self._with_few_slots(chains)
        limits = dict.fromkeys(chains, stop)
        while going := {
            key: chain
            for key, chain in results.items()
            if isinstance(chain, Chain) and chain.sweeps < stop
        }:
            # A chain that has outgrown the others takes its turn after them.
            capacity = min(chain.state.capacity for chain in going.values())
            width = self._widths.get(capacity, len(self._members))
            keys = [key for key, chain in going.items() if chain.state.capacity == capacity][:width]
            try:
                stretches = self._call(keys, width, going, limits)
            except Exception as error:
                if not _OUT_OF_MEMORY.search(repr(error)):
                    raise
                self._data = self._states = [], None
                self._widths[capacity] = max(width // 2, 1)
                if width == 1:
                    results[keys[0]] = MemoryError(
                        f"Even one chain does not fit in the memory of {self._device}. Choose "
                        'fewer covariates with features=, or pass device="cpu".'
                    )
                continue
            for key, stretch in zip(keys, stretches, strict=True):
                sampling, stride = self._members[key]
                try:
                    results[key], limits[key] = take_in(
                        sampling, going[key], stretch, stride, limits[key], stop
                    )
                except FloatingPointError as error:
                    results[key] = error
        return results

    def _with_few_slots(self, chains: dict[Any, Chain]) -> dict[Any, Chain]:
        """With one capacity, and a small one, since empty slots cost as much as the others."""
        resized, sampling = dict(chains), next(iter(self._members.values()))[0]
        if sampling.problem.model.weights.fixed_components:
            return resized
        states = [chain.state for chain in chains.values()]
        states += [state.ladder.hot for state in states if state.ladder]
        capacity = FEWEST_SLOTS
        while any(capacity < 2 * _slots_used(state) for state in states):
            capacity *= 4
        for key, chain in chains.items():
            if chain.state.capacity != capacity:
                resized[key] = replace(chain, state=sweep.grow(chain.on_host().state, capacity))
        return resized

    @jax_settings()
    def _call(
        self, keys: list[Any], width: int, chains: dict[Any, Chain], limits: dict[Any, int]
    ) -> list[Stretch]:
        """One compiled call, for the chains with these keys. Spare lanes repeat the first."""
        states, plans = [], []
        for key in keys:
            sampling, chain = self._members[key][0], chains[key]
            states.append(sampling.tuned(chain.state, chain.sweeps, self._device))
            plans.append((sampling.plan(chain.key), *span(sampling, chain, limits[key])))
        if self._data[0] != (lanes := keys + keys[:1] * (width - len(keys))):
            data = _stack([self._members[key][0].data for key in keys], width)
            self._data = lanes, jax.device_put(data, self._device)
        is_resident = [*map(id, states)] == [*map(id, self._states[0])]
        plan, first, last = _stack(plans, width)
        state = self._states[1] if is_resident else _stack(states, width)
        arguments = self._data[1], plan, state, first, last
        static = sampling.problem.model, sampling.room
        batch = compiled(advance, static, self._device, arguments, vectorised=True)(*arguments)
        # All but the state is copied, so that no chain keeps the whole batch's buffers alive.
        rest, stretches = jax.tree.map(np.asarray, batch._replace(state=None)), []
        for lane in range(len(keys)):
            stretch = jax.tree.map(partial(np.take, indices=lane, axis=0), rest)
            state = jax.tree.map(partial(_Resident, lane=lane), batch.state)
            stretches.append(stretch._replace(state=state))
        self._states = [stretch.state for stretch in stretches], batch.state
        return stretches


def _stack(trees: Sequence[Any], width: int) -> Any:
    """Each leaf gets a first axis of `width`, which the first tree fills up."""
    spare = [trees[0]] * (width - len(trees))
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees, *spare)


def _slots_used(state: Any) -> int:
    nested = 0 if state.components is None else np.asarray(state.components).max() + 1
    return max(np.asarray(state.count).max(), nested)
