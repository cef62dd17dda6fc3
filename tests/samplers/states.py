"""Between batches of named draws and the kernels' `State`. Only this file knows its leaves."""

import jax
import numpy as np
from simulator import of_rows, shapes

from dpm_shrink.models.coefficients.horseshoe import Horseshoe
from dpm_shrink.models.coefficients.normal_gamma import NormalGamma
from dpm_shrink.models.coefficients.shared_horseshoe import SharedHorseshoe
from dpm_shrink.models.known import Subjects
from dpm_shrink.samplers import sweep
from dpm_shrink.samplers.common.terms import Term, Terms
from dpm_shrink.samplers.moves.sticks import Sticks
from dpm_shrink.samplers.state import Data

CAPACITY = 80  # more than the occupied clusters and all the empty ones that can be on offer


def per_cluster(case, draws):
    """The names that have an axis of components."""
    names = {"coef", "local_scale", "ng_lambda", "ng_rate", "log_psi"}
    names |= {"x_mean", "x_variance", "x_levels"}
    names |= set() if "feature_scale" in draws else {"global_scale"}
    names |= {"noise_excess"} if getattr(case.model.response, "per_cluster", False) else set()
    return names & set(draws)


def _pad_rows(values, padding, fill=0):
    widths = [(0, 0), (0, padding)] + [(0, 0)] * (values.ndim - 2)
    return np.pad(values, widths, constant_values=fill)


def to_data(case, draws, padding=1):
    """A `Data` per replicate. Missing cells hold 0, so that only the state knows them."""
    design, size = draws["design"], len(draws["y"])
    missing = None
    if case.missing is not None:
        design = np.where(case.missing, 0.0, design)
        missing = _pad_rows(np.broadcast_to(case.missing, design.shape), padding)
    design = _pad_rows(design, padding)
    summands = case.layout.summands(design.reshape(-1, case.p + 1), np)
    donors, absent = tile((case.donors, case.absent), size)
    if donors is not None:
        donors = donors._replace(
            pool=_pad_rows(donors.pool, padding), first=_pad_rows(donors.first, padding)
        )
    known = known_of(case, draws)
    if known.subjects is not None:
        of_row, first, count, *means = known.subjects
        subjects = Subjects(
            *(_pad_rows(v, padding) for v in (of_row, first)),
            count,
            *(_pad_rows(v, padding) for v in means),
        )
    known = jax.tree.map(lambda leaf: _pad_rows(leaf, padding, 1), known._replace(subjects=None))
    return Data(
        *tile((case.hyper, case.layout), size),
        design,
        summands.reshape(*design.shape[:2], -1),
        _pad_rows(draws["y"], padding),
        np.full(size, case.rows, np.int32),
        missing,
        donors,
        None if absent is None else _pad_rows(absent, padding),
        None if case.layout.knots is None else shapes(case.layout, design),
        known=known if case.known.subjects is None else known._replace(subjects=subjects),
    )


def known_of(case, draws):
    """A `Known` per replicate, without padding."""
    design = draws["design"]
    known = tile(case.known._replace(subjects=None), len(design))
    known = known._replace(censored=draws.get("censored"))
    if case.known.subjects is None:
        return known
    first = np.unique(case.of_row, return_index=True)[1]
    summands = np.stack([case.layout.summands(own, np) for own in design])
    numbers = tile([np.int32(v) for v in (case.of_row, first, len(first))], len(design))
    return known._replace(subjects=Subjects(*numbers, *map(case.by_subject, (design, summands))))


def tile(tree, size):
    return jax.tree.map(lambda leaf: np.repeat(np.asarray(leaf)[None], size, 0), tree)


def first(tree):
    return jax.tree.map(lambda leaf: leaf[0], tree)


def _with_regressions(prior, fit, draws):
    fit = fit._replace(coef=draws["coef"])
    if isinstance(prior, SharedHorseshoe):
        scales = {"overall": draws["global_scale"] ** 2, "each": draws["feature_scale"] ** 2}
        return fit._replace(local=draws["local_scale"] ** 2, shared=fit.shared._replace(**scales))
    if isinstance(prior, Horseshoe):
        scales = {"overall": draws["global_scale"] ** 2, "each": draws["local_scale"] ** 2}
        return fit._replace(local=fit.local._replace(**scales))
    if isinstance(prior, NormalGamma):
        logs = {"shape": np.log(draws["ng_lambda"]), "rate": np.log(draws["ng_rate"])}
        return fit._replace(local=fit.local._replace(variances=draws["log_psi"], **logs))
    root = np.linalg.cholesky(np.linalg.inv(draws["normal_precision"]))
    return fit._replace(shared=fit.shared._replace(mean=draws["normal_mean"], root=root))


def _from_regressions(prior, fit):
    if isinstance(prior, SharedHorseshoe):
        squares = {"global": fit.shared.overall, "feature": fit.shared.each, "local": fit.local}
        scales = {f"{name}_scale": value**0.5 for name, value in squares.items()}
    elif isinstance(prior, Horseshoe):
        scales = {"global_scale": fit.local.overall**0.5, "local_scale": fit.local.each**0.5}
    elif isinstance(prior, NormalGamma):
        scales = {"ng_lambda": np.exp(fit.local.shape), "ng_rate": np.exp(fit.local.rate)}
        scales["log_psi"] = fit.local.variances
    else:
        precision = np.linalg.inv(fit.shared.root @ fit.shared.root.mT)
        scales = {"normal_mean": fit.shared.mean, "normal_precision": precision}
    return scales | {"coef": fit.coef}


def _scoped(draws, prefix):
    return {name.removeprefix(prefix): v for name, v in draws.items() if name.startswith(prefix)}


def _with_common(part, common, draws):
    linear = _with_regressions(part.prior, common.linear, _scoped(draws, "common_"))
    if not part.has_curves:
        return common._replace(linear=linear)
    own = _scoped(draws, "term_")
    columns = np.stack([own["first"], own["second"]], -1).astype(np.int32)
    each = Term(columns, own["log_scale"], own["decay"], own["coef"])
    return common._replace(linear=linear, terms=Terms(each, own["count"].astype(np.int32)))


def _from_common(part, common):
    found = {f"common_{n}": v for n, v in _from_regressions(part.prior, common.linear).items()}
    if part.has_curves:
        each, found["term_count"] = common.terms
        found["term_first"], found["term_second"] = np.moveaxis(each.columns, -1, 0)
        found |= {f"term_{name}": getattr(each, name) for name in ("log_scale", "decay", "coef")}
    return found


def to_state(case, draws, capacity=CAPACITY, padding=1):
    """A `State` per replicate, with the occupied components in the first slots."""
    model, labels, size = case.model, draws["label"], len(draws["y"])
    capacity = model.weights.fixed_components or capacity
    components = draws["coef"].shape[1]
    occupied = (labels[..., None] == np.arange(components)).any(1)
    order = np.argsort(~occupied, axis=1, kind="stable")
    slots = order[:, np.minimum(np.arange(capacity), components - 1)]
    draws = draws | {name: of_rows(draws[name], slots) for name in per_cluster(case, draws)}

    data = first(to_data(case, {name: values[:1] for name, values in draws.items()}, padding))
    state = tile(sweep.start(model, data, np.zeros(case.rows, int), capacity, 1.0), size)
    fit = _with_regressions(model.coefficients, state.regressions, draws)
    if "noise_excess" in draws:
        fit = fit._replace(noise=fit.noise * draws["noise_excess"].reshape(size, -1))
    state = state._replace(
        labels=_pad_rows(of_rows(np.argsort(order, 1), labels), padding, -1).astype(np.int32),
        count=occupied.sum(1, dtype=np.int32),
        regressions=fit._replace(noise_scale=draws.get("noise_scale", fit.noise_scale)),
        weights_shared=draws.get("alpha", state.weights_shared),
        design=None if case.missing is None else _pad_rows(draws["design"], padding),
        shape=draws.get("df_excess", draws.get("dispersion")),
    )
    if not model.response.has_units and state.precision is not None:
        # Any stiffness is exact. With too little, a move that lacks its correction is far out.
        given = {"trials": case.known.trials, "dispersion": 2.0}
        slack = 0.3 * model.response.sharpness(draws["y"], given)
        state = state._replace(precision=_pad_rows(slack, padding, 1))
    if "precision" in draws:
        state = state._replace(precision=_pad_rows(draws["precision"], padding, 1))
    if "subject_sd" in draws:
        own = _pad_rows(draws["subject_intercepts"], padding), draws["subject_sd"]
        state = state._replace(intercepts=type(state.intercepts)(*own))
    if model.common.has_slopes:
        state = state._replace(common=_with_common(model.common, state.common, draws))
    if "gate_coef" in draws:
        counted = "further_groups" in draws
        gates = state.weights_shared.gates if counted else state.weights_shared
        gates = _with_regressions(model.weights.prior, gates, _scoped(draws, "gate_"))
        if counted:
            gates = Sticks(gates, draws["further_groups"].astype(np.int32) + 1)
        state = state._replace(weights_local=slots.astype(np.int32), weights_shared=gates)
    if model.covariates.modelled:
        local = state.x_local._replace(
            mean=draws["x_mean"] - case.layout.centre,
            variance=draws["x_variance"],
            log_levels=np.log(draws["x_levels"]),
        )
        shared = state.x_shared._replace(
            precision=draws.get("x_precision", state.x_shared.precision),
            variance=draws.get("x_variance_scale", state.x_shared.variance),
        )
        state = state._replace(x_local=local, x_shared=shared)
    return state


def from_state(case, state, like):
    """The draws that the states hold, with the names and data of `like`.

    Empty components hold nothing of meaning.
    """
    model, state = case.model, jax.tree.map(np.asarray, state)
    fit = state.regressions
    draws = like | _from_regressions(model.coefficients, fit)
    draws |= {"label": state.labels[:, : case.rows], "alpha": state.weights_shared}
    draws["noise_scale"], draws["df_excess"] = fit.noise_scale, state.shape
    draws["dispersion"] = state.shape
    if "precision" in like:
        draws["precision"] = state.precision[:, : case.rows]
    if "subject_sd" in like:
        values, draws["subject_sd"] = state.intercepts
        draws["subject_intercepts"] = values[:, : case.of_row.max() + 1]
    if model.common.has_slopes:
        draws |= _from_common(model.common, state.common)
    draws["noise_excess"] = fit.noise
    if "noise_excess" not in per_cluster(case, like):  # as the last row sees it
        draws["noise_excess"] = of_rows(fit.noise, draws["label"])[:, -1]
    if state.design is not None:
        draws["design"] = state.design[:, : case.rows]
    if model.covariates.modelled:
        draws["x_mean"] = state.x_local.mean + case.layout.centre
        draws["x_variance"] = state.x_local.variance
        draws["x_levels"] = np.exp(state.x_local.log_levels)
        draws["x_precision"] = state.x_shared.precision
        draws["x_variance_scale"] = state.x_shared.variance
    slots = np.arange(like["coef"].shape[1])
    slots = np.broadcast_to(slots, (len(state.count), len(slots)))
    if "gate_coef" in like:
        gates = state.weights_shared
        if "further_groups" in like:
            gates, draws["further_groups"] = gates.gates, gates.groups - 1
        gates = _from_regressions(model.weights.prior, gates)
        draws |= {f"gate_{name}": values for name, values in gates.items()}
        draws["label"] = of_rows(state.weights_local, draws["label"])
        slots = np.argsort(state.weights_local, 1)
    draws |= {name: of_rows(draws[name], slots) for name in per_cluster(case, like)}
    return {name: draws[name] for name in like}
