"""The smooth model's `Sampling`."""

from typing import Any

import jax
import numpy as np

from dpm_shrink.engine.draws import BUFFER_BYTES, Ragged
from dpm_shrink.engine.runtime import compiled
from dpm_shrink.engine.warmup.smooth_plan import SmoothPlan
from dpm_shrink.models.responses.defined.response import Defined
from dpm_shrink.models.responses.defined.traits import traits
from dpm_shrink.problem.posing import Problem
from dpm_shrink.samplers.chain import Stretch
from dpm_shrink.samplers.smooth.record import gradients
from dpm_shrink.samplers.smooth.state import SmoothData, SmoothState

from .arranging import Arrangement
from .starts import starting_state
from .stored import named
from .tuning import retuned, tuning_sweeps


class SmoothSampling:
    """Its data and states are padded once and for all, so it is its own padding."""

    def __init__(self, problem: Problem, like_rows: int | None = None) -> None:
        self.problem, self.arranged = problem, Arrangement(problem, like_rows)
        self._placed: dict[Any, SmoothData] = {}
        self._tunings = tuning_sweeps(problem.settings.warmup)

    @property
    def data(self) -> SmoothData:
        return self.arranged.data

    def placed(self, device: Any) -> SmoothData:
        """The data on a device. Call it under `own_settings`."""
        if device not in self._placed:
            self._placed[device] = jax.device_put(self.data, device)
        return self._placed[device]

    @property
    def room(self) -> int:
        return int(
            np.clip(BUFFER_BYTES // (len(self.data.y) + 8 * len(self.data.blocks.live)), 1, 250)
        )

    def start(self, number: int, rng: np.random.Generator, labels: Any) -> SmoothState:
        return starting_state(self.arranged, rng)

    def plan(self, key: np.uint64) -> SmoothPlan:
        settings = self.problem.settings
        values: Any = key, np.int32(settings.warmup), np.int32(settings.thin)
        return SmoothPlan(*values)

    def pause(self, sweeps: int, limit: int) -> int:
        return min([limit, *(own for own in self._tunings if own > sweeps)])

    def tuned(self, state: SmoothState, sweeps: int, device: Any) -> SmoothState:
        return (
            self.measured(state, self._tunings[sweeps], device)
            if sweeps in self._tunings
            else state
        )

    def measured(self, state: SmoothState, weight: float, device: Any) -> SmoothState:
        """With the curvature at its position given this weight in its information."""
        model, plain = self.problem.model, self.problem.model.response.plain
        on_host: Any = np.asarray(state.information)
        state = state._replace(information=on_host)

        def nudged(nudges: np.ndarray) -> np.ndarray:
            fill = None if state.fill is None else np.asarray(state.fill)
            arguments = self.placed(device), np.asarray(state.position), fill, nudges
            return np.asarray(compiled(gradients, (model,), device, arguments)(*arguments))

        # At a kink the curvature shows only if many rows are nudged across it.
        is_kinked = isinstance(plain, Defined) and not traits(plain.definition).smooth
        return retuned(state, nudged, weight, 5.0 if is_kinked else 0.3)

    def padding(self) -> "SmoothSampling":
        return self

    def widened(self, state: SmoothState) -> SmoothState:
        return state

    def narrowed(self, stretch: Stretch) -> Stretch:
        return stretch

    def records(self, stretch: Stretch) -> Ragged | None:
        count = int(stretch.draws)
        records = {name: np.asarray(own)[:count] for name, own in stretch.per_draw.items()}
        finite = all(np.isfinite(own).all() for own in records.values())
        return named(self.arranged, records) if finite else None
