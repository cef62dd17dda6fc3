"""Mixture weights: stick-breaking processes, logistic gates, or one cluster."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array

from .hyper import Hyper
from .parts import CoefficientPrior, Weights


def break_sticks(log_taken: Array, log_left: Array) -> Array:
    """Log weights from H - 1 breaks along the last axis; the last weight is what is left."""
    zero = jnp.zeros((*log_taken.shape[:-1], 1))
    before = jnp.concatenate([zero, jnp.cumsum(log_left, axis=-1)], axis=-1)
    return jnp.concatenate([log_taken, zero], axis=-1) + before


def gate_log_weights(logits: Array) -> Array:
    return break_sticks(jax.nn.log_sigmoid(logits), jax.nn.log_sigmoid(-logits))


@dataclass(frozen=True)
class PitmanYor(Weights):
    """Sticks v_j ~ Beta(1 - d, α + j d). A discount d of 0 is the Dirichlet process."""

    def log_weights(self, hyper: Hyper, gate_design: Array, components: int) -> Array:
        alpha = numpyro.sample("alpha", dist.Gamma(hyper.alpha_shape, hyper.alpha_rate))
        if components == 1:  # NumPyro cannot validate an empty Beta
            return jnp.zeros(1)
        rest = alpha + hyper.discount * jnp.arange(1, components)
        sticks = numpyro.sample("sticks", dist.Beta(1 - hyper.discount, rest).to_event(1))
        return break_sticks(jnp.log(sticks), jnp.log1p(-sticks))


@dataclass(frozen=True)
class LogisticGates(Weights):
    """A fixed number of sticks, each a logistic regression on x (Rigon and Durante 2021)."""

    sticks: int
    prior: CoefficientPrior

    def log_weights(self, hyper: Hyper, gate_design: Array, components: int) -> Array:
        if components != self.sticks:
            raise ValueError(f"components is {components}, but these gates have {self.sticks}")
        with numpyro.handlers.scope(prefix="gate", divider="_"):
            p = gate_design.shape[1] - 1
            gates = self.prior.coefficients(hyper.for_gates(), jnp.ones(components - 1), p)
        return gate_log_weights(gate_design @ gates.T)


@dataclass(frozen=True)
class OneCluster(Weights):
    def log_weights(self, hyper: Hyper, gate_design: Array, components: int) -> Array:
        if components != 1:
            raise ValueError(f"components is {components}, but this model has one cluster")
        return jnp.zeros(1)
