"""The one NumPyro program, of which every model in the zoo is an instance."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.scipy.special import logsumexp

from .hyper import Hyper, Layout
from .known import NOTHING, Known
from .parts import CoefficientPrior, CommonTerms, CovariateModel, Response, Weights


@dataclass(frozen=True)
class Mixture:
    """A mixture of regressions, truncated to `components` sticks."""

    weights: Weights
    coefficients: CoefficientPrior
    covariates: CovariateModel
    response: Response
    common: CommonTerms
    subject_intercept: bool = False

    def __call__(
        self,
        hyper: Hyper,
        layout: Layout,
        design: Array,
        y: Array | None,
        components: int,
        *,
        absent: Array | None = None,
        known: Known = NOTHING,
        sum_out_labels: bool = False,
        row_weight: float | Array = 1.0,
    ) -> None:
        """`design` is a column of ones, then the covariates; `y` is None for prior draws.

        `absent` is (rows, gaps): 1 where a cell of one of the layout's `gaps` was missing.
        `row_weight` multiplies the log likelihood, for minibatches.
        """
        subjects, response = known.subjects, self.response
        seen = design if subjects is None else subjects.design
        summands = layout.summands(design, jnp) if subjects is None else subjects.summands
        log_weights = self.weights.log_weights(hyper, seen * layout.informs, components)
        noise, shape = response.noise(hyper, components), response.shape(hyper)
        coef = self.coefficients.coefficients(hyper, noise, design.shape[1] - 1)
        log_x = self.covariates.log_densities(hyper, layout, summands, components)
        numpyro.deterministic("noise", noise)
        numpyro.deterministic("coef", coef)
        linear = design @ coef.T + self._added(hyper, layout, design, absent, known)[:, None]

        rows = numpyro.plate("row", len(design))
        members = rows if subjects is None else numpyro.plate("subject", len(seen))
        with members, numpyro.handlers.scale(scale=row_weight):
            if sum_out_labels:
                if y is None:
                    raise ValueError("sum_out_labels needs the response y")
                log_y = response.log_prob(y, linear.T, noise[:, None], shape, known).T
                numpyro.factor("rows", logsumexp(log_weights + log_x + known.totals(log_y), 1))
                return
            label = jnp.asarray(numpyro.sample("label", dist.Categorical(logits=log_weights)))
            numpyro.factor("x", log_x[jnp.arange(len(seen)), label])
        label = known.by_row(label)
        with rows, numpyro.handlers.scale(scale=row_weight):
            response.observe(y, linear[jnp.arange(len(design)), label], noise[label], shape, known)

    def _added(
        self, hyper: Hyper, layout: Layout, design: Array, absent: Array | None, known: Known
    ) -> Array:
        """What a row's linear predictor holds in any cluster."""
        added = self.common.mean(hyper, layout, design, absent)
        if known.offset is not None:
            added += known.offset
        if self.subject_intercept and known.subjects is not None:
            sd = numpyro.sample("subject_sd", dist.HalfNormal(hyper.subject_scale))
            prior = dist.Normal(0.0, sd).expand(known.subjects.first.shape).to_event(1)
            added += known.by_row(jnp.asarray(numpyro.sample("subject_intercepts", prior)))
        return added
