"""The weights of a model without clusters: there is nothing to sample."""

from dpm_shrink.models.weights.one_cluster import OneCluster
from dpm_shrink.samplers.core.parts import WeightsKernel


class OneClusterKernel(OneCluster, WeightsKernel):
    @property
    def fixed_components(self) -> int:
        return 1
