"""The weights of a model without clusters: there is nothing to sample."""

from dpm_shrink.models.axes import Own
from dpm_shrink.models.weights.one_cluster import OneCluster
from dpm_shrink.samplers.core.parts import WeightsKernel
from dpm_shrink.samplers.core.state import Data, State
from dpm_shrink.samplers.numerics.random import Key


class OneClusterKernel(OneCluster, WeightsKernel):
    @property
    def fixed_components(self) -> int:
        return 1

    def start(self, hyper: Own, capacity: int, p: int, count: int) -> None:
        return None

    def candidates(self, key: Key, data: Data, state: State) -> None:
        return None
