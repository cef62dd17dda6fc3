"""The weights of a model without clusters: there is nothing to sample."""

from dataclasses import dataclass
from typing import Any

from dpm_shrink.models.weights.one_cluster import OneCluster
from dpm_shrink.samplers.parts import WeightsKernel


@dataclass(frozen=True)
class OneClusterKernel(OneCluster, WeightsKernel):
    starting_clusters = (1,)

    @property
    def fixed_components(self) -> int:
        return 1

    def start(self, capacity: int, p: int, count: int) -> tuple[Any, Any]:
        return None, None
