"""The draws as xarray datasets, and as whatever the installed ArviZ takes."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dpm_shrink.models.stored import under
from dpm_shrink.problem.members import Members
from dpm_shrink.problem.subject_units import effect_names, pair_names
from dpm_shrink.samplers.chain import ACCEPTANCE

from .limits import require_memory
from .posterior import Posterior, remembered
from .predictive.likelihood import pointwise, replicates
from .predictive.prior import DRAWS, prior_draws
from .summaries import trend
from .summaries.gates import gate_slopes

_DIMS = "chain", "draw", "cluster", "feature"
_SUBJECT_DIMS = {"subject_slope_sd": ("random",), "subject_corr": ("pair",)}
_BY_ROW = "chain", "draw", "row"


def groups(
    posterior: Posterior, predictive: bool = False, prior: bool = False, seed: int = 0
) -> dict[str, xr.Dataset]:
    """The datasets are new each time, but the values that they share are read-only.

    In the prior's draws, a joint model assigns rows to clusters by the weights alone, whatever x.
    """
    found = {name: group.copy() for name, group in _groups(posterior).items()}
    like, row = found["log_likelihood"], found["observed_data"].row
    if predictive:
        coords = {"chain": like.chain, "draw": like.draw, "row": row}
        values = {"y": (_BY_ROW, replicates(posterior, seed))}
        found["posterior_predictive"] = xr.Dataset(values, coords, like.attrs)
        if members := posterior.problem.members:
            found |= _with_subject_means(found, members)
    if prior:
        require_memory(2 * DRAWS * posterior.rows, "Responses from the prior", "Use fewer rows.")
        parameters, y = prior_draws(posterior, seed)
        lengths = {"chain": [0], "draw": np.arange(DRAWS)}
        found["prior"] = xr.Dataset(
            _with_dims(posterior, parameters),
            {dim: found["posterior"][dim] for dim in found["posterior"].dims} | lengths,
        )
        found["prior_predictive"] = xr.Dataset({"y": (_BY_ROW, y)}, lengths | {"row": row})
    return found


def _with_dims(posterior: Posterior, parameters: dict[str, np.ndarray | None]) -> dict[str, Any]:
    """Name the axes of each parameter that the model has, as xarray takes them."""
    special = _SUBJECT_DIMS | {
        name: tuple(f"{name}_dim_{axis}" for axis in range(values.ndim - 2))
        for name, values in posterior.response_parameters().items()
        if name not in posterior.problem.model.response.noise.shapes
    }
    return {
        name: (_DIMS[:2] + special.get(name, _DIMS[2 : values.ndim]), values)
        for name, values in parameters.items()
        if values is not None
    }


def _with_subject_means(found: dict[str, xr.Dataset], members: Members) -> dict[str, xr.Dataset]:
    """LOO-PIT needs a response for each term of the likelihood, and so one for each subject."""
    like = found["log_likelihood"]

    def with_means(group: xr.Dataset) -> xr.Dataset:
        means = members.means(np.moveaxis(group["y"].to_numpy(), -1, 0))
        dims = *group["y"].dims[:-1], "subject"
        return group.assign(y_mean=(dims, np.moveaxis(means, 0, -1))).assign_coords(
            subject=like["subject"]
        )

    return {
        "observed_data": with_means(found["observed_data"]),
        "posterior_predictive": with_means(found["posterior_predictive"]),
        # ArviZ 1.x looks for it by name. As a second variable it would make `az.loo` ask which.
        "log_likelihood": like.assign_coords(y_mean=like["y"].variable),
    }


@remembered
def _groups(posterior: Posterior) -> dict[str, xr.Dataset]:
    table, (chains, draws) = posterior.problem.table, posterior.shape
    coords = {
        "chain": np.arange(chains),
        "draw": np.arange(draws),
        "cluster": np.arange(len(posterior.sizes)),
        "feature": np.array(table.schema.features, object),
        "row": _row_labels(table.index),
    }
    coords["random"] = np.array(effect_names(posterior.problem)[1:], object)
    coords["pair"] = np.array(pair_names(posterior.problem), object)
    parameters = _with_dims(posterior, _parameters(posterior))
    detailed = coords | {"draw": np.arange(0, draws, posterior.stride)}
    attrs = {"inference_library": "dpm-shrink", "model": posterior.problem.settings.model}

    def dataset(variables: dict[str, Any], coords: dict[str, Any]) -> xr.Dataset:
        used = {dim: coords[dim] for dims, _ in variables.values() for dim in dims if dim in coords}
        frozen = {name: (dims, _read_only(v)) for name, (dims, v) in variables.items()}
        return xr.Dataset(frozen, used, dict(attrs))

    members, row_data = posterior.problem.members, table.row_data.given()
    if members:
        coords["subject"] = detailed["subject"] = np.asarray(members.names, object)
        row_data["subject_index"] = members.of_row
    constant = {name: (("row",), values) for name, values in row_data.items() if name != "subject"}
    likelihood = ("chain", "draw", "subject" if members else "row"), pointwise(posterior)
    stats = {}
    if moves := sorted(under(ACCEPTANCE, posterior.draws[0].every.per_draw)):
        coords["move"] = np.array(moves, object)
        stats["sample_stats"] = dataset(_acceptance(posterior, moves), coords)
    return {
        "posterior": dataset(parameters, coords),
        **stats,
        "log_likelihood": dataset({"y": likelihood}, detailed),
        "observed_data": dataset({"y": (("row",), table.y)}, coords),
        "constant_data": dataset({"X": (("row", "feature"), table.X), **constant}, coords),
    }


def _acceptance(posterior: Posterior, moves: list[str]) -> dict[str, Any]:
    """In the sweep that gave each draw. A move that was not tried in it has a rate of NaN.

    Warm-up and thinned sweeps are not counted. With tempering the figures are the first rung's,
    except that `swap` covers all pairs of rungs. A move counts as accepted even if `max_clusters`
    or a correction then undoes it, and a correction may count a proposal that changes nothing.
    """
    counts = np.stack([posterior.per_draw(ACCEPTANCE + move) for move in moves], axis=-1)
    accepted, proposed = np.moveaxis(counts, 2, 0)
    rate, dims = accepted / np.where(proposed > 0, proposed, np.nan), ("chain", "draw", "move")
    return {"acceptance_rate": (dims, rate), "n_proposals": (dims, proposed)}


def wrap(groups: dict[str, xr.Dataset]) -> Any:
    """An InferenceData for ArviZ 0.23, and a DataTree from 1.0."""
    import arviz

    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)  # type: ignore[arg-type, unused-ignore]
    return xr.DataTree.from_dict(groups)


def _parameters(posterior: Posterior) -> dict[str, np.ndarray | None]:
    """The group `posterior`, in the user's units. What the model lacks is None."""
    clusters, p = len(posterior.sizes), posterior.problem.table.X.shape[1]
    shape = (*posterior.shape, clusters, 1 + p)
    remedy = "Use fit.coefficients(), or fit again with fewer draws and a larger thin."
    require_memory(int(np.prod(shape)), "The draws of every cluster's coefficients", remedy)
    coef = np.empty(shape)
    for cluster in range(clusters):
        coef[:, :, cluster] = trend.in_units(posterior, cluster)
    return {
        "sigma": posterior.sigma(),
        **posterior.response_parameters(),
        **posterior.subject_variation(),
        **{key: posterior.per_draw(key) for key in filter(posterior.holds, ("alpha", "x_alpha"))},
        "n_clusters": posterior.cluster_counts if posterior.is_mixture else None,
        "intercept": coef[..., 0],
        "coef": coef[..., 1:],
        "global_scale": posterior.global_scale(),
        "gate_coef": gate_slopes(posterior) if posterior.has_gates else None,
    }


def _row_labels(index: pd.Index) -> np.ndarray:
    """The index if netCDF can hold it, else its text; positions if labels repeat."""
    labels = index.to_numpy()
    if labels.dtype.kind not in "iufMm":
        labels = np.array([str(label) for label in index], object)
    return labels if pd.Index(labels).is_unique else np.arange(len(index))


def _read_only(values: np.ndarray) -> np.ndarray:
    view = values.view()
    view.flags.writeable = False
    return view
