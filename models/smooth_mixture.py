"""One smooth model for each number of groups, which is `additive-hs`.

    y | group k  ~  f(x) + the group's line and curves + exp(s(x) + c_k) noise

Every part is a fixed set of basis functions (terms/smooth.py), so K groups contain K - 1, and the
log density is smooth in all the parameters once the labels are summed out.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array

from .axes import OTHER, SLOT
from .coefficients.local_scale import LocalScale
from .layout import Layout
from .parts import Part, Sampler
from .program import Groups, Hyper, Mixture
from .responses.noise import InverseGammaNoise
from .responses.spread import FLOOR, WITH_MEAN
from .row_data import RowArrays
from .stored import Components, LogWeights, log_of
from .terms.lines import Lines
from .terms.smooth import evaluate, sample_coefficients
from .weights.gates.logistic import LogisticGates, gate_log_weights, gate_weights

NOISE_RATIO = 0.5  # the prior sd of the log of a group's noise scale, about their common one
# The shapes by which one group's noise can imitate two, and what scales their prior sds if K > 1.
MIMICS, NARROWER = ("df_log_excess", "skew", *WITH_MEAN), 0.4


class SlabHyper(NamedTuple):
    slab_scale: Array
    gate_slab_scale: Array


class GroupsRecord(NamedTuple):
    group_curves: Annotated[Any, SLOT, OTHER]


@dataclass(frozen=True)
class BlockPrior(Part):
    """The prior of terms/smooth.py. A `local_scale` replaces the half-Cauchy of every slope."""

    Hyper, Record = SlabHyper, GroupsRecord
    uses_least_squares = False

    local_scale: LocalScale | None = None

    def sample(self, name: str, layout: Layout, role: str, hyper: SlabHyper) -> Array:
        registered = self.local_scale if role in ("lines", "absences", "group_lines") else None
        slab = hyper.gate_slab_scale if role == "gates" else hyper.slab_scale
        functions = layout.smooth.functions[role]
        return sample_coefficients(name, functions, slab, registered and registered.distribution)


@dataclass(frozen=True)
class SmoothLines(Lines):
    """The common intercept and slopes, and the effects of being missing."""

    prior: Any

    def contribution(
        self, hyper: Any, layout: Layout, design: Any, absent: Any, row_data: RowArrays
    ) -> Array:
        functions = layout.smooth.functions
        coef = self.prior.sample("common", layout, "lines", hyper.prior)
        line = coef @ _as_lines(layout, "lines")
        numpyro.deterministic("common_line", line)
        gaps = self.prior.sample("absence", layout, "absences", hyper.prior)
        return design @ line + evaluate(layout, functions["absences"], design, absent) @ gaps


@dataclass(frozen=True)
class SmoothGates(LogisticGates):
    """Logistic stick-breaking in which every stick is a group, even if a draw leaves it empty."""

    counts_groups = True
    mixes = True
    has_empty = False

    prior: Any

    def hyper(self, values: Mapping[str, float]) -> Any:
        return None

    def predictive(self, hyper: Any, layout: Layout, stored: Components, rng: Any) -> LogWeights:
        if self.sticks == 1:
            return lambda design: np.zeros((len(design), len(stored.draw_of)))
        gates = np.ascontiguousarray(stored.per_draw["gates"].transpose(1, 2, 0))
        stick = stored.get("stick").astype(np.intp)
        return lambda design: log_of(gate_weights(design @ gates)[1][stick, :, stored.draw_of].T)


@dataclass(frozen=True)
class SmoothMixture(Mixture):
    """A row's weight multiplies its log density after the group has been summed out."""

    weighs_mixture: ClassVar[bool] = True

    weights: SmoothGates
    coefficients: Any
    deviates: bool = True  # whether groups deviate from the common mean; a single one need not

    @property
    def groups(self) -> int:
        return self.weights.sticks

    def sample_noise(self, hyper: Hyper, sample: Sampler = numpyro.sample) -> dict[str, Any]:
        """(groups,) each group's noise variance, or its dispersion for a response without one."""
        noise = self.response.noise
        if not isinstance(noise, InverseGammaNoise):
            shapes = noise.sample_shapes(hyper.noise, self.groups, sample)
            return {"noise": jnp.ones(self.groups)} | shapes
        excess = noise.excess(hyper.noise, sample=sample) * jnp.ones(self.groups)
        if noise.per_cluster and self.groups > 1:
            ratios = dist.Normal(0.0, NOISE_RATIO).expand((self.groups,)).to_event()
            excess *= jnp.exp(2 * sample("noise_log_ratio", ratios))
        return {"noise": hyper.noise.noise_floor + excess}

    def sample_shapes(self, hyper: Hyper, sample: Sampler = numpyro.sample) -> dict[str, Any]:
        """The response's shape parameters, such as its skew and its degrees of freedom.

        Skewed or heavy-tailed noise can imitate a second group, so with several groups those priors
        are narrower.
        """

        def narrower(name: str, prior: Any) -> Any:
            if self.groups > 1 and name in MIMICS and self.response.has_units:
                prior = dist.Normal(prior.loc, NARROWER * prior.scale)
            return sample(name, prior)

        shapes = self.response.sample_shapes(hyper.response, narrower)
        if FLOOR in self.response.parameters:
            shapes[FLOOR] = hyper.noise.noise_floor / 2
        return shapes

    def sample_groups(
        self, hyper: Hyper, layout: Layout, design: Any, row_data: RowArrays, components: int
    ) -> Groups:
        if components != self.groups:
            raise ValueError(f"components is {components}, but this model has {self.groups}")

        def each(name: str, role: str, count: int) -> Array:
            sites = (f"{name}_{k}" for k in range(count))
            drawn = [self.coefficients.sample(k, layout, role, hyper.coefficients) for k in sites]
            return jnp.array(drawn).reshape(count, layout.smooth.functions[role].width)

        seen = design if row_data.subjects is None else row_data.subjects.design
        gates = each("gate", "gates", self.groups - 1) @ _as_lines(layout, "gates")
        coef, linear = jnp.zeros((components, design.shape[1])), jnp.zeros(())
        if self.deviates:
            coef = each("line", "group_lines", components) @ _as_lines(layout, "group_lines")
            curves = evaluate(layout, layout.smooth.functions["group_curves"], design)
            linear = each("curves", "group_curves", components) @ curves.T
        log_weights = gate_log_weights(gates @ seen.T).T
        parameters = self.sample_noise(hyper), self.sample_shapes(hyper)
        return Groups(log_weights, 0 * log_weights, *parameters, coef, coef @ design.T + linear)


def _as_lines(layout: Layout, role: str) -> np.ndarray:
    """(functions, 1 + p) each function as an intercept and slopes."""
    functions = layout.smooth.functions[role]
    return functions.as_line(np.eye(functions.width), len(layout.informs))
