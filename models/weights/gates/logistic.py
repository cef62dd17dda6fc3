"""A fixed number of logistic gates."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array

from dpm_shrink.models.axes import COLUMN, OTHER, SLOT, PartHyper
from dpm_shrink.models.layout import Layout
from dpm_shrink.models.parts import CoefficientPrior, Weights
from dpm_shrink.models.stored import Components, LogWeights, log_of, under
from dpm_shrink.models.weights.sticks import break_sticks

SHUT = 700.0  # a logit whose gate passes no row on, to float64's precision


class GatesHyper(NamedTuple):
    prior: PartHyper


class GatesRecord(NamedTuple):
    stick: Annotated[Any, SLOT]
    gates: Annotated[Any, OTHER, COLUMN]


def reached(gates: np.ndarray) -> np.ndarray:
    """(draw, gate, 1 + p) without the last gates, if their intercept is `SHUT` in every draw."""
    return gates[:, : max(1, np.count_nonzero((gates[..., 0] != SHUT).any(axis=0)))]


def gate_log_weights(logits: Array) -> Array:
    """(sticks, rows) log weights, from (gates, rows) logits."""
    return break_sticks(jax.nn.log_sigmoid(logits), jax.nn.log_sigmoid(-logits), jnp)


def gate_weights(logits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From (gates, ...) logits: the share that each gate takes, and the (sticks, ...) weights."""
    odds = np.exp(np.clip(logits, -700, 700))
    passed = 1 / (1 + odds)
    return (taken := odds * passed), break_sticks(taken, passed, np, in_logs=False)


@dataclass(frozen=True)
class LogisticGates(Weights):
    """Each break of the stick is a logistic regression on x (Rigon and Durante 2021)."""

    Record, follows_covariates = GatesRecord, True

    sticks: int
    prior: CoefficientPrior

    @property
    def fixed_components(self) -> int:
        return self.sticks

    def hyper(self, values: Mapping[str, float]) -> GatesHyper:
        return GatesHyper(self.prior.hyper({**values, **under("gate_", values)}))

    def log_weights(self, hyper: GatesHyper, design: Array, components: int) -> Array:
        if components != self.sticks:
            raise ValueError(f"components is {components}, but these gates have {self.sticks}")
        with numpyro.handlers.scope(prefix="gate", divider="_"):
            p = design.shape[1] - 1
            gates = self.prior.coefficients(hyper.prior, jnp.ones(components - 1), p)
        return gate_log_weights(gates @ design.T).T

    def predictive(
        self, hyper: GatesHyper, layout: Layout, stored: Components, rng: Any
    ) -> LogWeights:
        """A cluster has its stick's weight, and the new component that of all the empty sticks."""
        informed = reached(stored.per_draw["gates"]) * np.asarray(layout.informs)
        gates = np.ascontiguousarray(informed.transpose(1, 2, 0))  # (gate, 1 + p, draw)
        stick, is_new = stored.get("stick").astype(np.intp), stored.is_new
        empty = np.ones((len(gates) + 1, len(informed)))
        empty[stick[~is_new], stored.draw_of[~is_new]] = 0

        def log_weights(design: np.ndarray) -> np.ndarray:
            _, sticks = gate_weights(design @ gates)
            weights = np.ascontiguousarray(sticks[stick, :, stored.draw_of].T)
            weights[:, is_new] = np.einsum("hrd,hd->rd", sticks, empty)
            return log_of(weights)

        return log_weights
