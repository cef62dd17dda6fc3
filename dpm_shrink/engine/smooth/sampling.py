"""How the driver runs chains of `additive-hs`. `GibbsSampling` documents the methods they share."""

from typing import Any

import jax
import numpy as np
from scipy.optimize import minimize
from scipy.sparse import diags_array

from dpm_shrink.engine.draws import BUFFER_BYTES, Ragged
from dpm_shrink.engine.runtime import compiled, find_devices
from dpm_shrink.engine.warmup.smooth_plan import SmoothPlan
from dpm_shrink.models.responses.defined.response import Defined
from dpm_shrink.models.responses.defined.traits import traits
from dpm_shrink.problem.posing import Problem
from dpm_shrink.samplers.chain import Stretch
from dpm_shrink.samplers.smooth.record import gradients, slope
from dpm_shrink.samplers.smooth.state import SmoothData, SmoothState

from .arranging import Arrangement
from .starts import starting_states
from .stored import named
from .tuning import retuned, tuning_sweeps

# Runners-up of the search: a bound on their number times the rows, and each one's L-BFGS steps.
_RIVAL_ROWS, _RIVAL_STEPS = 200_000, 50


class SmoothSampling:
    """Its data and states are already padded, so `widened` and `narrowed` change nothing."""

    def __init__(self, problem: Problem, like_rows: int | None = None) -> None:
        self.problem, self.arranged = problem, Arrangement(problem, like_rows)
        self._placed: dict[Any, SmoothData] = {}
        self._tunings = tuning_sweeps(problem.settings.warmup, self.arranged.rows)

    @property
    def data(self) -> SmoothData:
        return self.arranged.data

    def placed(self, device: Any) -> SmoothData:
        """The data on a device. Call it under `jax_settings`."""
        if device not in self._placed:
            self._placed[device] = jax.device_put(self.data, device)
        return self._placed[device]

    @property
    def room(self) -> int:
        draw_bytes = len(self.data.y) + 8 * len(self.data.blocks.live)
        return int(np.clip(BUFFER_BYTES // draw_bytes, 1, 250))

    def start(self, number: int, rng: np.random.Generator, labels: Any) -> SmoothState:
        """A chain's first state, from the search by EM.

        That search treats counts and other responses without units as roughly normal. So when the
        number of groups is fixed, its runners-up are each optimised briefly under the true density,
        and the best is taken.
        """
        problem, data = self.problem, self.data
        is_set = (problem.settings.fixed_groups or 0) > 1
        is_plain = data.fills is None and data.effects is None
        if not (is_set and is_plain) or problem.model.response.has_units:
            return starting_states(self.arranged, rng)[0]
        first, *_ = states = starting_states(self.arranged, rng, _RIVAL_ROWS // len(data.y))
        blocks, cpu = data.blocks, find_devices("cpu")[0]
        precision = np.where(blocks.scaled, first.scales, blocks.scale)[blocks.of_coordinate] ** -2
        information = np.resize(np.diagonal(first.information), len(precision))
        root = diags_array(blocks.live / np.sqrt(information + precision))
        climbs = (self.climbed(one.position, precision, root, _RIVAL_STEPS, cpu) for one in states)
        best = min(climbs, key=lambda climb: climb.fun)
        return first._replace(position=best.position)

    def climbed(self, start: Any, precision: Any, root: Any, steps: int, device: Any) -> Any:
        """Some steps of L-BFGS toward the posterior mode, given the prior's `precision`.

        It optimises z in `start + root @ z`, and returns SciPy's result with the `position`
        reached. It needs `jax_settings`.
        """
        static, data = (self.problem.model,), self.placed(device)

        def loss(standard: np.ndarray) -> tuple[float, np.ndarray]:
            position = start + root @ standard
            value, gradient = compiled(slope, static, device, (data, position))(data, position)
            pull = precision * position
            return float(pull @ position / 2 - value), (pull - np.asarray(gradient)) @ root

        options = {"maxiter": steps, "gtol": 0.05, "ftol": 0.0}
        found = minimize(loss, np.zeros(len(start)), jac=True, method="L-BFGS-B", options=options)
        found.position = start + root @ found.x
        return found

    def plan(self, key: np.uint64) -> SmoothPlan:
        settings = self.problem.settings
        return SmoothPlan(key, np.int32(settings.warmup), np.int32(settings.thin))  # type: ignore[arg-type]

    def pause(self, sweeps: int, limit: int) -> int:
        return min([limit, *(tuning for tuning in self._tunings if tuning > sweeps)])

    def tuned(self, state: SmoothState, sweeps: int, device: Any) -> SmoothState:
        if sweeps not in self._tunings:
            return state
        return self.measured(state, self._tunings[sweeps], device)

    def measured(self, state: SmoothState, weight: float, device: Any) -> SmoothState:
        """The state with its information matrix moved by `weight` toward the present curvature."""
        model, plain = self.problem.model, self.problem.model.response.plain
        # Nudges are in conditional sds. At a kink the curvature shows only if many rows cross it.
        reach = 5.0 if isinstance(plain, Defined) and not traits(plain.definition).smooth else 0.3
        sds = np.diagonal(np.asarray(state.information)) ** -0.5
        fill = None if state.fill is None else np.asarray(state.fill)
        arguments = self.placed(device), np.asarray(state.position), fill, reach * sds
        found = np.asarray(compiled(gradients, (model,), device, arguments)(*arguments))
        return retuned(state, (found[0] - found[1:]) * sds / reach, sds, weight)

    def padding(self) -> "SmoothSampling":
        return self

    def widened(self, state: SmoothState) -> SmoothState:
        return state

    def narrowed(self, stretch: Stretch) -> Stretch:
        return stretch

    def records(self, stretch: Stretch) -> Ragged | None:
        count = int(stretch.draws)
        records = {name: np.asarray(values)[:count] for name, values in stretch.per_draw.items()}
        finite = all(np.isfinite(values).all() for values in records.values())
        return named(self.arranged, records) if finite else None
