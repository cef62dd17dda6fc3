"""The model with its discrete choices held, so that all that is left has a gradient."""

from dataclasses import dataclass, replace
from functools import cached_property

import jax.numpy as jnp
from jax import Array

from dpm_shrink.models.hyper import Hyper, Layout
from dpm_shrink.problem.posing import Problem, assemble
from dpm_shrink.samplers.common.smooth import CommonSmoothKernel
from dpm_shrink.samplers.parts import Model
from dpm_shrink.samplers.weights.gates import LogisticGatesKernel

Terms = tuple[tuple[int, ...], ...]  # each one's two columns of the design


@dataclass(frozen=True)
class GivenTerms(CommonSmoothKernel):
    columns: Terms = ()

    def choose(self, hyper: Hyper, layout: Layout) -> tuple[Array, Array]:
        return jnp.array(self.columns, int).reshape(-1, 2), jnp.ones(len(self.columns))


@dataclass(frozen=True)
class Pinned(Problem):
    components: int
    terms: Terms = ()

    @staticmethod
    def of(problem: Problem, components: int, terms: Terms = ()) -> "Pinned":
        fields = problem.table, problem.settings, problem.scaling, problem.hyper, problem.layout
        return Pinned(*fields, components, terms)

    @cached_property
    def model(self) -> Model:
        model = assemble(self.settings)
        if isinstance(gates := model.weights, LogisticGatesKernel):
            model = replace(model, weights=LogisticGatesKernel(self.components, gates.prior))
        if isinstance(common := model.common, CommonSmoothKernel):
            model = replace(model, common=GivenTerms(common.prior, common.pairs, self.terms))
        return model
