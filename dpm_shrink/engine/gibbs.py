"""The host's part in the Gibbs and slice sampler. States on the host hold NumPy arrays."""

from functools import cached_property
from typing import Any

import numpy as np

from dpm_shrink.models.program import prefix_of
from dpm_shrink.problem.posing import Problem
from dpm_shrink.samplers.chain import CLUSTERS_PER_DRAW, Stretch
from dpm_shrink.samplers.core.state import State

from .draws import BUFFER_BYTES, Ragged
from .sizes import Padding
from .warmup.schedule import Schedule, schedule
from .warmup.starts import starting_labels, starting_state


class GibbsSampling:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.data = problem, problem.data()

    @property
    def room(self) -> int:
        """How many draws one compiled call may return."""
        rows, columns = self.padding().data.design.shape
        return int(np.clip(BUFFER_BYTES // (rows + CLUSTERS_PER_DRAW * 32 * columns), 1, 100))

    def start(self, number: int, rng: np.random.Generator, labels: np.ndarray | None) -> State:
        """The first state of chain `number`, from (rows,) `labels` if they are given."""
        problem, data = self.problem, self.data
        if labels is None:
            labels = starting_labels(problem, data, number, rng)
        # Spare slots cost a copy per sweep, and running out of them costs a compilation.
        usual = 64 if data.design.shape[1] < 200 else 32
        if problem.model.weights.nests:  # a real table of some hundreds of rows has 50 components
            usual = 64 if data.rows <= 250 else 128
        capacity = problem.model.weights.fixed_components or usual
        while capacity <= labels.max():
            capacity *= 2
        return starting_state(problem, data, labels, capacity)

    def plan(self, key: np.uint64) -> Schedule:
        """What each sweep of the chain with that key does."""
        return schedule(self.problem, key)

    def pause(self, sweeps: int, limit: int) -> int:
        """Where a call that begins after so many sweeps must stop, for the host to tune it."""
        return limit

    def tuned(self, state: State, sweeps: int, device: Any) -> State:
        """The state from which that call goes on. This sampler needs no tuning by the host."""
        return state

    def padding(self) -> Padding:
        """For a chain on a CPU: its `data`, and the `widened` state and `narrowed` outcome."""
        return self._padding

    @cached_property
    def _padding(self) -> Padding:
        return Padding(self.problem.model, self.data)

    def records(self, stretch: Stretch) -> Ragged | None:
        """A call's draws by name, or None if the chain has met a value that is not finite."""
        rows, state = len(self.problem.table.y), stretch.state
        records = Ragged(
            {name: np.asarray(v[: stretch.draws]) for name, v in stretch.per_draw.items()},
            {name: np.asarray(v[: stretch.clusters]) for name, v in stretch.per_cluster.items()},
        )
        for role, basis in self.data.bases.items():  # which is padded once and for all
            name = f"{prefix_of(role)}smooth_coef"
            records.per_draw[name] = records.per_draw[name][:, : basis.used]
        coef, count, labels = map(np.asarray, (state.regressions.coef, state.count, state.labels))
        finite = all(np.isfinite(v).all() for v in (coef[:count], *records.per_cluster.values()))
        # A row whose probabilities were NaN has a negative label.
        lost = (labels[:rows] < 0).any() or (records.per_draw["labels"][:, :rows] < 0).any()
        return records if finite and not lost else None
