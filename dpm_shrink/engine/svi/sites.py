"""The NumPyro program, evaluated at given values of its sites. All of it is traced by JAX.

Values go by the sites' names, except that "coef" stands for "intercept" beside "slopes", and
"common_coef" likewise. Every name that ends in "coef" holds regression coefficients.
"""

from itertools import accumulate
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from numpyro import handlers

from dpm_shrink.models.layout import Layout
from dpm_shrink.models.program import MEAN, Hyper, Mixture
from dpm_shrink.models.row_data import RowArrays
from dpm_shrink.models.stored import Given, Sites


class Rows(NamedTuple):
    """A table in working units, with what else the program takes."""

    hyper: Hyper
    layout: Layout
    design: Any  # (rows, 1 + p)
    y: Any
    functions: Any  # (rows, functions) of any smooth term

    def take(self, index: Any) -> "Rows":
        return Rows(self.hyper, self.layout, *jax.tree.map(lambda each: each[index], self[2:]))


class Scored(NamedTuple):
    trace: dict[str, Any]  # NumPyro's: each site's "value", and its prior as "fn"
    linear: Array  # (components, rows)
    given: Given  # the response's other parameters, which broadcast against that
    log_joint: Array  # (components, rows) the log density of a row together with its label


def as_sites(values: Sites) -> Sites:
    """Under the program's names, with the intercepts apart from the slopes."""
    sites = dict(values)
    for prefix in ("", "common_"):
        if (coef := sites.pop(f"{prefix}coef", None)) is not None:
            sites |= {f"{prefix}intercept": coef[:, 0], f"{prefix}slopes": coef[:, 1:]}
    return sites


def score(mixture: Mixture, rows: Rows, values: Sites) -> Scored:
    """What the program sums over the labels. Each of the values is broadcast to its site."""
    (hyper, layout, design, y, functions), sites = rows, as_sites(values)

    def value_of(site: dict[str, Any]) -> Array:
        return jnp.broadcast_to(sites[site["name"]], site["fn"].shape())

    with handlers.block(), handlers.trace() as trace, handlers.substitute(substitute_fn=value_of):
        row_data = RowArrays(functions=functions)
        groups = mixture.sample_groups(hyper, layout, design, row_data, len(values["coef"]))
        linear = groups.linear + sum(
            term.contribution(hyper.terms[MEAN][term.name], layout, design, None, row_data)
            for term in mixture.terms()
        )
    given = groups.shapes | {name: each[:, None] for name, each in groups.local.items()}
    log_y = mixture.response.log_prob(y, linear, given, None)
    return Scored(trace, linear, given, (groups.log_weights + groups.log_x).T + log_y)


def judged(mixture: Mixture, rows: Rows, index: Array, start: Sites) -> tuple[Array, Sites, Array]:
    """A start's log likelihood of these rows, its sites' values, and its components' shares.

    The start may hold values that are of no site, and one value for a whole site.
    """
    scored = score(mixture, rows.take(index), start)
    values = {name: start[name] for name in start if name in ("coef", "common_coef")}
    values |= {name: site["value"] for name, site in scored.trace.items() if name in start}
    shares = jax.nn.softmax(scored.log_joint, axis=0).mean(axis=1)
    return jax.nn.logsumexp(scored.log_joint, axis=0).sum(), values, shares


def labels_at(mixture: Mixture, rows: Rows, index: Array, draws: Sites, uniforms: Array) -> Array:
    """(draws, index) labels from their exact conditional, by inverting (draws, index) `uniforms`.

    They are floats, so that a NaN in the probabilities shows.
    """
    log_joint = jax.vmap(lambda v: score(mixture, rows.take(index), v).log_joint, out_axes=1)(draws)
    edges = list(accumulate(jnp.exp(log_joint - log_joint.max(axis=0))))  # `cumsum` is far slower
    return sum((edge < edges[-1] * uniforms for edge in edges), 0 * edges[-1])


def new_regression(key: Array, mixture: Mixture, hyper: Hyper, values: Sites) -> Sites:
    """A new cluster's coefficients and noise: from the prior, given what the clusters share."""
    components, columns = values["coef"].shape

    def if_shared(site: dict[str, Any]) -> Array | None:
        """With one more component, only the shared sites keep their shapes."""
        value = values.get(site["name"])
        return value if value is not None and value.shape == site["fn"].shape() else None

    with handlers.seed(rng_seed=key), handlers.substitute(substitute_fn=if_shared):
        noise = mixture.response.noise.variances(hyper.noise, components + 1)
        coef = mixture.coefficients.coefficients(hyper.coefficients, noise, columns - 1)
    return {"new_coef": coef[0], "new_noise": noise[0]}
