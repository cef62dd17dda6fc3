"""Draws from the prior, by running the NumPyro program forward."""

import numpy as np

from dpm_shrink.engine.runtime import jax_settings
from dpm_shrink.problem.program import bound_program
from dpm_shrink.problem.subject_units import variation
from dpm_shrink.results.posterior import Posterior

DRAWS = 500
_SITES = "y", "label", "coef", "noise", "alpha", "x_alpha"
_OF_LINE = "common_intercept", "common_slopes", "common_line"
_OF_SUBJECTS = "subject_sd", "subject_slope_sd", "subject_partial_correlations", "mass_subject_sd"


def prior_draws(posterior: Posterior, seed: int) -> tuple[dict[str, np.ndarray | None], np.ndarray]:
    """Parameters and responses, as one chain in the user's units.

    A cluster's parameters are those of some component: before the data, all are alike.
    """
    from jax.random import key
    from numpyro import handlers, infer

    problem, scaling = posterior.problem, posterior.problem.scaling
    forward, response = handlers.uncondition(bound_program(problem)), problem.model.response
    wanted = *_SITES, *_OF_LINE, *_OF_SUBJECTS, *response.sites
    with jax_settings():
        found = infer.Predictive(forward, num_samples=DRAWS, return_sites=wanted)(key(seed % 2**32))
        sites = {name: np.asarray(values)[None] for name, values in found.items()}
    slots = np.arange(len(posterior.sizes)) % sites["coef"].shape[2]
    coef, owner = sites["coef"][:, :, slots], problem.model.response.noise.owner
    if "common_slopes" in sites:
        line = np.concatenate([sites["common_intercept"][..., None], sites["common_slopes"]], -1)
        coef = coef + line[..., : coef.shape[-1]]
    coef = scaling.coefficients(coef + sites.get("common_line", np.zeros(1))[..., None, :])
    lengths = {name: sites[name][..., None] for name in problem.model.response.in_units}
    squares = problem.model.response.squared_scale(lengths | {"noise": sites["noise"]})
    sigma = scaling.y_scale * np.sqrt(squares[:, :, slots if owner == "local" else 0])
    counts = 1 + np.count_nonzero(np.diff(np.sort(sites["label"])), axis=-1)
    if "subject_slope_sd" in sites:
        sites["subject_partials"] = np.arctanh(sites["subject_partial_correlations"])
    shapes = response.unreported(sites)
    shapes |= {name: scaling.y_scale * shapes[name] for name in lengths}
    shapes |= {name: shapes[name][:, :, slots] for name in response.noise.shapes}
    parameters = {
        "sigma": None if owner is None else sigma,
        **response.reported(shapes),
        **variation(problem, sites),
        "alpha": sites.get("alpha"),
        "x_alpha": sites.get("x_alpha"),
        "n_clusters": counts if posterior.is_mixture else None,
        "intercept": coef[..., 0],
        "coef": coef[..., 1:],
    }
    return parameters, problem.in_units(sites["y"])
