"""Logistic gates for an unknown number of groups."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array

from .logistic import SHUT, GatesHyper, LogisticGates, gate_log_weights


def in_use(gates: Array, groups: Array) -> Array:
    """The (gates, 1 + p) coefficients, with gates from the last group's on set to take all rows."""
    shut = jnp.zeros(gates.shape[1]).at[0].set(SHUT)
    return jnp.where(jnp.arange(len(gates))[:, None] < groups - 1, gates, shut)


def allows(hyper: GatesHyper, groups: Array, sticks: int) -> Array:
    """Elementwise. The range is data, so fixing the number of groups compiles nothing."""
    return (hyper.least_groups <= groups) & (groups <= jnp.minimum(hyper.most_groups, sticks))


@dataclass(frozen=True)
class CountedGates(LogisticGates):
    """Only the first K sticks are in use, with a geometric prior on K (Miller and Harrison 2018).

    A surplus group costs almost no likelihood, so it is this prior that removes it.
    """

    def log_weights(self, hyper: GatesHyper, design: Array, components: int) -> Array:
        gates = self.gates(hyper, design, components)
        logits = jnp.arange(components) * jnp.log(hyper.group_ratio)
        logits = jnp.where(allows(hyper, 1 + jnp.arange(components), components), logits, -jnp.inf)
        prior = dist.Categorical(logits=logits, validate_args=False)  # its check refuses -inf
        further = jnp.asarray(numpyro.sample("further_groups", prior))
        return gate_log_weights(in_use(gates, further + 1) @ design.T).T
