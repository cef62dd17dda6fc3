"""The models for NumPyro: as programs, and as kernels for its `MCMC`."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer.mcmc import MCMCKernel

from .engine.driver import Run
from .engine.numpyro_kernel import SweepKernel, safe_capacity
from .engine.numpyro_samples import gibbs_sample, smooth_sample
from .engine.sampling import sampling_of
from .engine.smooth.sampling import SmoothSampling
from .engine.warmup.starts import starting_labels, starting_state
from .models.responses.spread import Spread
from .problem.defaults import plain
from .problem.intake import read, take_row_data
from .problem.posing import Problem, assemble, pose
from .problem.program import STICKS, bound_program
from .problem.settings import check_settings
from .samplers.chain import Plan

STARTS = 8  # states, among which each chain's key chooses
_NOT_OURS = ("chains", "warmup", "draws", "thin", "seed", "method", "tempering")
_AXES = {
    **dict.fromkeys(("labels", "linear", "spread", "mass"), ("row",)),
    "coef": ("cluster", "covariate"),
    "gates": ("gate", "gate_term"),
    "subject_slope_sd": ("random",),
    "subject_corr": ("pair",),
}  # any other array is per cluster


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
    problem = _posed("kernel", name, data, target, features, formula, options)
    sampling, rows = sampling_of(problem), len(problem.table.y)
    if isinstance(sampling, SmoothSampling):
        # Its metric is learnt on the host, and so before NumPyro's run begins.
        settings = replace(problem.settings, chains=STARTS // 2, draws=1)
        run = Run.start(replace(problem, settings=settings)).finish()
        starts = [chain.state for chain in run.chains]
        describe: Any = partial(smooth_sample, problem, sampling.data)
    else:
        model, data = problem.model, sampling.data
        most = model.weights.fixed_components or min(problem.settings.max_clusters or rows, rows)
        each = (starting_labels(problem, data, k, np.random.default_rng(k)) for k in range(STARTS))
        starts = [starting_state(problem, data, z, safe_capacity(model, most)) for z in each]
        describe = partial(gibbs_sample, problem, data, most)
    with jax.enable_x64(True):
        shapes = jax.eval_shape(describe, np.uint64(0), starts[0])
    # No closures, which cannot be pickled.
    plan, observe = partial(_schedule, problem), partial(_observe, problem, shapes)
    return SweepKernel(problem.model, sampling.data, starts, plan, describe, observe)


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


def _schedule(problem: Problem, warmup: int) -> Plan:
    longer = replace(problem, settings=replace(problem.settings, warmup=warmup))
    return sampling_of(longer).plan(np.uint64(0))


def _observe(problem: Problem, sample: dict[str, Any]) -> None:
    """The response given a sample. It holds no prior: the sample's sites are there to be set.

    The full program will not do, as its sites are in working units and have the sticks that the
    sweep sums out. NumPyro would draw those from their prior, and give a wrong likelihood.
    """
    given: dict[str, Any] = {}
    response = assemble(problem.settings, table=problem.table).response  # in the user's units
    response = _as_given(response)
    common = {*response.reported(dict.fromkeys(response.shapes, np.ones(())))}
    of_family = common - {*response.noise.shapes}
    for name, like in sample.items():
        value = {"df": 5, "skew": 0}.get(name, 1)
        blank = dist.Delta(np.full(like.shape, value, like.dtype), event_dim=like.ndim)
        axes = _AXES.get(name, ("cluster",) * like.ndim)
        if name in of_family:
            axes = tuple(f"{name}_dim_{axis}" for axis in range(like.ndim))
        given[name] = numpyro.sample(name, blank, infer={"event_dims": list(axes)})
    sigma = jnp.asarray(given.get("sigma", 1.0))
    noise = (sigma[given["labels"]] if sigma.ndim else sigma) ** 2
    rows, shapes = problem.row_arrays(), response.unreported(given)
    shapes |= {name: shapes[name][given["labels"]] for name in response.noise.shapes}
    shapes |= {name: given[name] for name in response.predictors[1:]}
    noise -= sum(shapes[name] ** 2 for name in response.in_units)
    y: Any = problem.table.y
    rows = rows._replace(point=problem.settings.point)
    with numpyro.plate("row", len(y)):
        response.observe(y, given["linear"], rows.given(shapes | {"noise": noise}), rows.weights)


def _as_given(response: Any) -> Any:
    """With a spread that a sample gives whole, including what follows the mean."""
    if isinstance(response, Spread):
        return Spread(response.noise, response.inner)
    return replace(response, inner=_as_given(response.inner)) if response.spreading else response
