"""Many chains of like shape in one vmapped call, for accelerators, where their state stays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from dpm_shrink.problem.posing import Problem
from dpm_shrink.samplers import sweep
from dpm_shrink.samplers.core.state import Data, State

from .chains import Chain, buffer_room, span, take_in
from .runtime import compiled_advance, own_settings
from .warmup.schedule import schedule

FEWEST_SLOTS = 16


class Member(NamedTuple):
    problem: Problem
    data: Data
    stride: int


@dataclass(frozen=True, eq=False)
class _Resident:
    """One chain's part of an array on the device, which is fetched only if it is read."""

    batch: Any
    place: int

    @property
    def shape(self) -> tuple[int, ...]:
        return self.batch.shape[1:]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(np.asarray(self.batch)[self.place], dtype)


class Lanes:
    """The chains that share a device. Every call is as wide as the batch, so it compiles once."""

    def __init__(self, members: Sequence[Member], device: Any) -> None:
        self._members, self._device = members, device
        self._placed: tuple[list[int], Any] = [], None
        self._states: tuple[list[State], Any] = [], None  # as handed out, and on the device

    def advance(self, chains: Sequence[Chain | Exception], stop: int) -> list[Chain | Exception]:
        """Each chain after `stop` sweeps in all, or the error that ended it."""
        results, limits = self._fitted(chains), [stop] * len(chains)
        while going := {
            lane: chain
            for lane, chain in enumerate(results)
            if isinstance(chain, Chain) and chain.sweeps < stop
        }:
            # A chain that has outgrown the others takes its turn after them.
            capacity = min(chain.state.capacity for chain in going.values())
            lanes = [lane for lane, chain in going.items() if chain.state.capacity == capacity]
            stretches = self._call(lanes, going, limits)
            for place, lane in enumerate(lanes):
                problem, _, stride = self._members[lane]
                stretch = _entry(stretches, place)._replace(state=self._states[0][place])
                try:
                    results[lane], limits[lane] = take_in(
                        problem, going[lane], stretch, stride, limits[lane], stop
                    )
                except FloatingPointError as error:
                    results[lane] = error
        return results

    def _fitted(self, chains: Sequence[Chain | Exception]) -> list[Chain | Exception]:
        """With one capacity, and a small one, since empty slots cost as much as the others."""
        states = [chain.state for chain in chains if isinstance(chain, Chain)]
        if not states or self._members[0].problem.model.weights.fixed_components:
            return list(chains)
        states += [state.ladder.hot for state in states if state.ladder]
        most, capacity = max(np.max(np.asarray(state.count)) for state in states), FEWEST_SLOTS
        while capacity < 2 * most:
            capacity *= 4
        return [
            replace(chain, state=sweep.grow(chain.on_host().state, capacity))
            if isinstance(chain, Chain) and chain.state.capacity != capacity
            else chain
            for chain in chains
        ]

    def _call(self, lanes: list[int], chains: dict[int, Chain], limits: list[int]) -> Any:
        members = self._members
        states = [chains[lane].state for lane in lanes]
        held = [*map(id, states)] == [*map(id, self._states[0])]
        lanes = lanes + lanes[:1] * (len(members) - len(lanes))  # spare lanes repeat the first
        own = [
            (
                schedule(members[lane].problem, chains[lane].key, chains[lane].sweeps),
                *span(members[lane].problem, chains[lane], limits[lane]),
            )
            for lane in lanes
        ]
        with own_settings():
            if self._placed[0] != lanes:
                data = _stack([members[lane].data for lane in lanes])
                self._placed = lanes, jax.device_put(data, self._device)
            plan, *steps = _stack(own)
            state = self._states[1] if held else _stack([chains[lane].state for lane in lanes])
            arguments = self._placed[1], plan, state, *steps
            model, room = members[0].problem.model, buffer_room(members[0].data)
            run = compiled_advance(model, room, self._device, arguments, vectorised=True)
            stretches: Any = run(*arguments)
            self._states = _by_lane(stretches.state, len(states)), stretches.state
            return jax.tree.map(np.asarray, stretches._replace(state=None))


def _by_lane(batch: State, lanes: int) -> list[State]:
    return [jax.tree.map(partial(_Resident, place=place), batch) for place in range(lanes)]


def _stack(trees: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def _entry(tree: Any, place: int) -> Any:
    """A copy, so that no chain keeps the whole batch's buffers alive."""
    return jax.tree.map(lambda leaf: np.array(leaf[place]), tree)
