"""Weights that depend on the covariates."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array

from dpm_shrink.models.hyper import Hyper, Layout
from dpm_shrink.models.parts import CoefficientPrior, Weights
from dpm_shrink.models.stored import Components, LogWeights, log_of

from .sticks import break_sticks

SHUT = 700.0  # a logit whose gate passes no row on, to float64's precision


def reached(gates: np.ndarray) -> np.ndarray:
    """(draw, gate, 1 + p) without the last gates, if they are shut in every draw."""
    return gates[:, : max(1, np.count_nonzero((gates[..., 0] != SHUT).any(axis=0)))]


def gate_log_weights(logits: Array) -> Array:
    return break_sticks(jax.nn.log_sigmoid(logits), jax.nn.log_sigmoid(-logits))


def stick_weights(logits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The share that each gate takes, and the sticks' weights. Both lead with an axis of sticks."""
    odds = np.exp(np.clip(logits, -700, 700))
    passed = 1 / (1 + odds)
    taken = odds * passed
    weights = np.empty((len(logits) + 1, *logits.shape[1:]))
    weights[-1] = 1
    for gate in range(len(logits)):
        np.multiply(weights[-1], taken[gate], out=weights[gate])
        weights[-1] *= passed[gate]
    return taken, weights


@dataclass(frozen=True)
class LogisticGates(Weights):
    """A fixed number of sticks, each a logistic regression on x (Rigon and Durante 2021)."""

    sticks: int
    prior: CoefficientPrior

    def log_weights(self, hyper: Hyper, gate_design: Array, components: int) -> Array:
        return gate_log_weights(gate_design @ self.gates(hyper, gate_design, components).T)

    def gates(self, hyper: Hyper, gate_design: Array, components: int) -> Array:
        if components != self.sticks:
            raise ValueError(f"components is {components}, but these gates have {self.sticks}")
        with numpyro.handlers.scope(prefix="gate", divider="_"):
            p = gate_design.shape[1] - 1
            return self.prior.coefficients(hyper.for_gates(), jnp.ones(components - 1), p)

    def predictive(
        self, hyper: Hyper, layout: Layout, stored: Components, rng: np.random.Generator | None
    ) -> LogWeights:
        """A cluster has its stick's weight, and the new component that of all the empty sticks."""
        informed = reached(stored.per_draw["gates"]) * np.asarray(layout.informs)
        gates = np.ascontiguousarray(informed.transpose(1, 2, 0))  # (gate, 1 + p, draw)
        stick, is_new = stored.get("stick").astype(np.intp), stored.is_new
        empty = np.ones((len(gates) + 1, len(informed)))
        empty[stick[~is_new], stored.draw_of[~is_new]] = 0

        def log_weights(design: np.ndarray) -> np.ndarray:
            _, sticks = stick_weights(design @ gates)
            weights = np.ascontiguousarray(sticks[stick, :, stored.draw_of].T)
            weights[:, is_new] = np.einsum("hrd,hd->rd", sticks, empty)
            return log_of(weights)

        return log_weights
