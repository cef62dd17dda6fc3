"""A fixed number of logistic gates."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from scipy.special import expit, log_expit

from dpm_shrink.models.axes import COLUMN, OTHER, SLOT, Own
from dpm_shrink.models.layout import Layout
from dpm_shrink.models.parts import CoefficientPrior, Weights
from dpm_shrink.models.stored import (
    Components,
    Labelled,
    LogWeights,
    Sites,
    Stored,
    log_of,
    prefixed,
    products,
    under,
)
from dpm_shrink.models.weights.sticks import break_sticks

SHUT = 700.0  # a logit whose gate passes no row on, to float64's precision


class GatesHyper(NamedTuple):
    prior: Own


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
    stored_sticks: int = 0  # if records have room for more

    @property
    def fixed_components(self) -> int:
        return self.sticks

    def hyper(self, values: Mapping[str, float]) -> GatesHyper:
        return GatesHyper(self.prior.hyper({**values, **under("gate_", values)}))

    def log_weights(self, hyper: GatesHyper, design: Array, components: int) -> Array:
        return gate_log_weights(self.gates(hyper, design, components) @ design.T).T

    def gates(self, hyper: GatesHyper, design: Array, components: int) -> Array:
        """Sample (components - 1, 1 + p)."""
        if components != self.sticks:
            raise ValueError(f"components is {components}, but these gates have {self.sticks}")
        with numpyro.handlers.scope(prefix="gate", divider="_"):
            p = design.shape[1] - 1
            return self.prior.coefficients(hyper.prior, jnp.ones(components - 1), p)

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

    def log_weights_at(self, sites: Sites, design: np.ndarray) -> np.ndarray:
        logits = products(sites["gate_coef"], design).swapaxes(0, 1)
        return break_sticks(taken := log_expit(logits), taken - logits, np).swapaxes(0, 1)

    def scores_at(self, sites: Sites, design: np.ndarray, shares: np.ndarray) -> Sites:
        reaching = np.cumsum(shares[::-1], axis=0)[:0:-1]
        surplus = shares[:-1] - reaching * expit(sites["gate_coef"][0] @ design.T)
        return {"gate_coef": (surplus[:, None] * design.T).reshape(-1, len(design))}

    def pinned(self, draw: Stored) -> Any:
        return LogisticGates(len(draw["size"]), self.prior, self.sticks)

    def starting_sites(self, hyper: GatesHyper, layout: Layout, draw: Stored) -> Sites:
        own = {"coef": draw["gates"][draw["stick"][:-1]], "size": draw["size"]}
        return prefixed("gate_", self.prior.starting_sites(hyper.prior, layout, own))

    def record_at(self, hyper: Any, layout: Layout, sites: Sites, labelled: Labelled) -> Own:
        draws, used, columns = sites["gate_coef"].shape
        gates = np.tile(SHUT * np.eye(columns)[0], (draws, self.stored_sticks - 1, 1))
        gates[:, :used] = sites["gate_coef"]
        return GatesRecord(np.tile(np.arange(self.sticks, dtype=np.int32), (draws, 1)), gates)
