"""A user's response family or prior, as a new row of the zoo."""

import re
import secrets
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import jax
import numpy as np
from numpyro.distributions import Distribution

from . import zoo
from .models.coefficients.local_scale import LocalScale
from .models.responses.defined.definition import Definition
from .models.responses.defined.traits import possible, traits
from .support.checks import one_of

_EXAMPLE = "lambda eta, shape: dist.Gamma(shape, shape / jnp.exp(eta))"
# Where a definition's densities are recorded, so that a file can tell it from another of its name.
_RESPONSES = np.array([-1.5, 0.0, 0.25, 0.75, 1.0, 2.0, 3.0, 7.5, 40.0])
_SCALES = np.array([0.003, 0.05, 0.3, 0.95, 1.7, 4.0, 30.0])


def register_family(
    name: str,
    distribution: Callable[..., Distribution],
    parameters: Mapping[str, Distribution] | None = None,
) -> None:
    """Make a response family, for every model to take as `family=name`.

    Registering a name again replaces it for later fits. Those already made keep the earlier one.

    Args:
        name: Any but a built-in family's.
        distribution: `distribution(eta, **parameters)` is the NumPyro distribution of one row's
            response, given its linear predictor. JAX has to be able to differentiate its log
            density in `eta`, and it needs a `sample`. A `mean` and a `cdf` are used if it has them.
        parameters: A prior for each further parameter, by name. They are continuous, may be
            vectors, and are common to the clusters.

    Raises:
        ValueError: If the name is taken, or the distribution cannot be used. It says why.
    """
    _check_name(name, "family", zoo.FAMILIES)
    if not callable(distribution) or isinstance(distribution, Distribution):
        raise ValueError(f"distribution must be a function of eta, such as {_EXAMPLE}.")
    priors = {} if parameters is None else _checked_priors(parameters)
    definition = Definition(name, distribution, priors, secrets.token_hex(8))
    try:
        _check_distribution(definition)
        known = traits(definition)
    except Exception as error:
        reason = str(error).partition("\n")[0] or "It lacks a method, such as sample or log_prob"
        raise ValueError(
            f"The distribution of family {name!r} cannot be used. {type(error).__name__}: "
            f"{reason.rstrip('.')}. It is called with eta and the parameters' names, as in "
            f"{_EXAMPLE}, and has to compute with jax.numpy."
        ) from error
    counts = known.discrete and not possible(definition, known.variants, -np.ones(1))[0]
    more = ["exposure"] * (known.link == "log") + ["censored"] * known.has_tails
    zoo.FAMILIES[name] = zoo.Family(
        partial(zoo.defined, definition),
        name,
        "counts" if counts else "gaussian",
        slab=True,
        takes=zoo.also(*more),
        takes_point=counts or not known.discrete,
        signature=_family_signature(definition),
    )


def register_model(name: str, like: str = "hs-dpm", *, local_scale: Distribution) -> None:
    """Make a model that differs from another in the prior of each slope's local scale.

    Args:
        name: Any but a built-in model's.
        like: A model whose slopes have a horseshoe, or a prior that was made from one.
        local_scale: A NumPyro distribution on the positive numbers, in place of the half-Cauchy. It
            multiplies a slope's sd, in the clusters and in any common line, but not in gates.

    Raises:
        ValueError: If the name is taken, or the model or the distribution does not suit.
    """
    _check_name(name, "model", zoo.ZOO)
    row = zoo.ZOO[one_of("model", like, zoo.ZOO)]
    if not row.has_local_scale:
        able = ", ".join(model for model, other in zoo.ZOO.items() if other.has_local_scale)
        raise ValueError(f"{like} has no local scale to replace. Make like= one of {able}.")
    _check_prior("local_scale", local_scale)
    if local_scale.shape() or not np.all(getattr(local_scale.support, "lower_bound", -1.0) >= 0):
        raise ValueError(
            "local_scale must be the distribution of one positive number, such as "
            f"dist.HalfNormal(1.0), but has shape {local_scale.shape()} and support "
            f"{local_scale.support}."
        )
    prior = LocalScale.of(name, local_scale, secrets.token_hex(8))
    with jax.enable_x64(True):
        densities = jax.jit(prior.log_prior)(_SCALES**2)
    zoo.ZOO[name] = row._replace(
        description=f"{like} with a {type(local_scale).__name__} local scale",
        local_scale=lambda: prior,
        svi=False,
        signature=(row.signature[0] if row.signature else like, *_recorded(densities)),
    )


def _check_name(name: Any, kind: str, rows: Mapping[str, Any]) -> None:
    if not (isinstance(name, str) and re.fullmatch(r"\w[\w .+-]*", name)):
        raise ValueError(f"A {kind}'s name must be of letters, digits or dashes, not {name!r}.")
    if name in rows and rows[name].signature is None:
        raise ValueError(f"The {kind} {name!r} is built in, and cannot be replaced. Rename yours.")


def _checked_priors(parameters: Any) -> dict[str, Distribution]:
    if not isinstance(parameters, Mapping):
        raise ValueError('parameters must map names to priors, as {"shape": dist.HalfNormal(5)}.')
    for name, prior in parameters.items():
        if not (isinstance(name, str) and name.isidentifier()):
            raise ValueError(f"A parameter's name must be one that a function can take: {name!r}.")
        _check_prior(f"The prior of {name!r}", prior)
    return dict(parameters)


def _check_prior(what: str, prior: Any) -> None:
    if not isinstance(prior, Distribution) or prior.support.is_discrete:
        raise ValueError(
            f"{what} must be a continuous NumPyro distribution, such as dist.HalfNormal(1.0), not "
            f"{getattr(prior, '__name__', type(prior).__name__)}."
        )
    try:
        jax.eval_shape(lambda key: prior.log_prob(prior.sample(key)), jax.random.key(0))
    except NotImplementedError:
        raise ValueError(f"{what} must be proper, and have both sample and log_prob.") from None


def _check_distribution(definition: Definition) -> None:
    """Traces it for one row, which raises whatever is wrong with it."""

    def called(free: Any, eta: Any) -> None:
        found = definition.at(definition.constrained(free)[0], eta)
        if not isinstance(found, Distribution):
            raise TypeError(f"It returns {type(found).__name__}, and not a NumPyro distribution")
        if found.shape():
            raise TypeError(f"For one row it has shape {found.shape()}, and not a single number")

    with jax.enable_x64(True):
        jax.eval_shape(called, np.zeros(definition.free_size), np.ones(()))


def _family_signature(definition: Definition) -> tuple[str, ...]:
    """The parameters' names, then log priors and log densities at a few fixed points."""
    found: list[Any] = []
    for step, eta in ((0.3, 0.4), (-0.45, 1.3)):
        with jax.enable_x64(True):
            free = step * (1 + np.arange(definition.free_size) / 4)
            values, log_prior = map(np.asarray, jax.jit(definition.constrained)(free))
        found += log_prior, *definition.evaluate("log_density", [*values], eta, _RESPONSES)
    return ", ".join(definition.priors), *_recorded(found)


def _recorded(values: Any) -> list[str]:
    """With so few digits that no machine's rounding should show."""
    return [f"{round(float(value), 4) + 0.0:.4g}" for value in values]
