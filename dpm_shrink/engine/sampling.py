"""What the driver needs of a way to sample a problem. There are two, and this picks the model's."""

from typing import Any, Protocol

import numpy as np

from dpm_shrink.problem.posing import Problem
from dpm_shrink.samplers.chain import Plan, Stretch

from .draws import Ragged
from .gibbs import GibbsSampling
from .smooth.sampling import SmoothSampling


class Sampling(Protocol):
    """States on the host hold NumPy arrays."""

    problem: Problem

    @property
    def data(self) -> Any: ...

    @property
    def room(self) -> int:
        """How many draws one compiled call may return."""

    def start(self, number: int, rng: np.random.Generator, labels: np.ndarray | None) -> Any:
        """The state of chain `number`, from `labels` if they are given."""

    def plan(self, key: np.uint64) -> Plan: ...

    def pause(self, sweeps: int, limit: int) -> int:
        """Where a call has to stop that begins after so many sweeps."""

    def tuned(self, state: Any, sweeps: int, device: Any) -> Any:
        """The state from which that call goes on."""

    def padding(self) -> Any:
        """For a chain by itself: its `data`, and the `widened` state and `narrowed` outcome."""

    def records(self, stretch: Stretch) -> Ragged | None:
        """A call's draws by name, or None if the chain has met a value that is not finite."""


def sampling_of(problem: Problem) -> Sampling:
    return SmoothSampling(problem) if problem.settings.row.smooth else GibbsSampling(problem)
