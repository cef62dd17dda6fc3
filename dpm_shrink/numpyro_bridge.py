"""The models for NumPyro: as programs, and as kernels for its `MCMC`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from numpyro.infer.mcmc import MCMCKernel

from .engine.numpyro_kernel import SweepKernel
from .problem.defaults import plain
from .problem.intake import read, take_row_data
from .problem.posing import Problem, assemble, pose
from .problem.program import STICKS, bound_program
from .problem.settings import check_settings

_NOT_OURS = ("chains", "warmup", "draws", "thin", "seed", "method", "tempering")


def numpyro_model(
    name: str,
    data: Any,
    sum_out_labels: bool = False,
    *,
    target: Any = None,
    features: Any = None,
    formula: str | None = None,
    **options: Any,
) -> Callable[[], None]:
    """The NumPyro program that the sampler is tested against, as a model without arguments.

    It takes `run_model`'s data and model options. `additive-hs` has two groups, pairs and
    Student noise, unless other parts are asked for, here and in `numpyro_kernel`.

    A Dirichlet process is cut off at `max_clusters` sticks, or 32. The sites are in working units,
    which are standardised under `prior="auto"`: `model.scaling` has `x_centre`, `x_scale`,
    `y_centre` and `y_scale`, and `model.scaling.coefficients(coef)` converts the site `coef`. A
    missing cell is its column's mean.

    Args:
        sum_out_labels: Sum over each row's cluster, as NUTS and autoguides need.
    """
    problem = _posed("program", name, data, target, features, formula, options)
    model: Any = bound_program(problem, sum_out_labels)
    model.scaling = problem.scaling
    return model


def numpyro_kernel(
    name: str,
    data: Any,
    *,
    target: Any = None,
    features: Any = None,
    formula: str | None = None,
    **options: Any,
) -> MCMCKernel:
    """A kernel for `numpyro.infer.MCMC` that samples what `run_model` would. It needs float64.

    It takes `run_model`'s data and model options; lengths, chains and the key go to `MCMC`.
    Shapes cannot grow there, so a Dirichlet process has `max_clusters` of 32 unless it is given.

    Samples are in the data's units: `labels`, `linear` (each row's linear predictor), `n_clusters`,
    `size`, `intercept`, `coef` and, where the model has them, `sigma`, `df`,
    `dispersion`, `subject_sd`, `subject_slope_sd`, `subject_corr`, `alpha`, `global_scale`,
    `stick`, `gates` and a defined family's parameters. Each draw lists its clusters from the
    largest down, then zeros. The extra field `capped` marks sweeps in which `max_clusters` refused
    a move, and `diverging` a chain that has failed.
    `arviz.from_numpyro` takes the finished `MCMC`.
    """
    return SweepKernel(_posed("kernel", name, data, target, features, formula, options))


def _posed(
    what: str, name: str, data: Any, target: Any, features: Any, formula: Any, options: Any
) -> Problem:
    for option in _NOT_OURS:
        if option in options:
            raise ValueError(
                f"{option} does not apply to a {what}. Give lengths and chains to "
                "numpyro.infer.MCMC, and the key to its run method."
            )
    row_data = take_row_data(options, formula)
    settings = plain(check_settings(name, **options))
    if settings.groups == "tested":
        raise ValueError(f'groups="tested" compares two fits, and so does not apply to a {what}.')
    if settings.row.smooth and not settings.fixed_groups:
        options["groups"] = 2
        settings = plain(check_settings(name, **options))
    if settings.max_clusters is None and assemble(settings).weights.fixed_components is None:
        settings = replace(settings, max_clusters=STICKS)
    table = read(settings, data, target=target, features=features, formula=formula, **row_data)
    problem = pose(table, settings)
    problem.warn_about_weights()
    return problem
