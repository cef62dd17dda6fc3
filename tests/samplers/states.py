"""Between batches of named draws and the kernels' `State`. Only this file knows its leaves."""

import jax
import numpy as np
from simulated_families import family_name
from simulated_terms import blocks_of, smooth_roles, smooth_values
from simulator import of_rows

from dpm_shrink.models.axes import SLOT
from dpm_shrink.models.coefficients.horseshoe import Horseshoe, SharedHorseshoe
from dpm_shrink.models.coefficients.normal_gamma import NormalGamma
from dpm_shrink.models.coefficients.spike_and_slab import SpikeAndSlab
from dpm_shrink.models.coefficients.unshrunk import OnlyUnshrunk
from dpm_shrink.models.program import prefix_of
from dpm_shrink.models.row_data import Subjects
from dpm_shrink.problem.smooth.assembling import term_basis
from dpm_shrink.samplers import sweep
from dpm_shrink.samplers.coefficients.shared_horseshoe import LocalScales
from dpm_shrink.samplers.core.axes import map_along
from dpm_shrink.samplers.core.state import Data
from dpm_shrink.samplers.terms.lines import Line
from dpm_shrink.samplers.terms.subjects import Effects

CAPACITY = 80  # more than the occupied clusters and all the empty ones that can be on offer


def per_cluster(case, draws):
    """The names that have an axis of components."""
    names = {"coef", "local_scale", "ng_lambda", "ng_rate", "log_psi"}
    names |= {"x_mean", "x_variance", "x_levels", "slab_chance", "local_variance"}
    names |= {"dispersion"} if case.model.response.noise.shapes == ("dispersion",) else set()
    names |= set() if "feature_scale" in draws else {"global_scale"}
    names |= {"noise_excess"} if case.model.response.noise.owner == "local" else set()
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
    statistics = case.layout.statistics(design.reshape(-1, case.p + 1), np)
    absent = tile(case.absent, size)
    row_data = row_arrays_of(case, draws)
    if row_data.subjects is not None:
        of_row, first, count, *means = row_data.subjects[:5]
        subjects = Subjects(
            *(_pad_rows(v, padding) for v in (of_row, first)),
            count,
            *(_pad_rows(v, padding) for v in means),
        )
    row_data = jax.tree.map(
        lambda leaf: _pad_rows(leaf, padding, 1) if leaf.ndim > 1 else leaf,
        row_data._replace(subjects=None),
    )
    return Data(
        *tile((case.records, case.layout.for_kernels()), size),
        design,
        statistics.reshape(*design.shape[:2], -1),
        _pad_rows(draws["y"], padding),
        np.full(size, case.rows, np.int32),
        missing,
        None if absent is None else _pad_rows(absent, padding),
        {role: _basis(case, draws["design"], role, padding) for role in smooth_roles(case)},
        row_data=row_data
        if case.row_data.subjects is None
        else row_data._replace(subjects=subjects),
    )


def _basis(case, design, role, padding):
    basis, values = term_basis(case.layout, role, design[0]), smooth_values(case, design, role)
    widths = (0, 0), (0, padding), (0, len(basis.block) - basis.used)
    return tile(basis, len(design))._replace(values=np.pad(values, widths))


def _scale_places(case, role):
    """The first function of each block that has a scale, and the scale of its prior."""
    functions = case.layout.smooth.functions[role]
    scaled, which = blocks_of(functions)
    places = np.flatnonzero(scaled)[np.unique(which, return_index=True)[1]]
    return places, functions.scale[places]


def _with_smooth(case, terms, draws, role):
    if "smooth" not in terms:
        return terms
    own, (places, units) = _scoped(draws, f"{prefix_of(role)}smooth_"), _scale_places(case, role)
    coef, scales = terms["smooth"]
    coef[:, : own["coef"].shape[1]], scales[:, places] = own["coef"], own["scale"] * units
    return terms


def _from_smooth(case, own, role):
    (places, units), prefix = _scale_places(case, role), prefix_of(role)
    coef = own.coef[:, : case.layout.smooth.functions[role].width]
    return {f"{prefix}smooth_coef": coef, f"{prefix}smooth_scale": own.scales[:, places] / units}


def row_arrays_of(case, draws):
    """A `RowArrays` per replicate, without padding."""
    design = draws["design"]
    row_data = tile(case.row_data._replace(subjects=None), len(design))
    row_data = row_data._replace(censored=draws.get("censored"))
    if case.row_data.subjects is None:
        return row_data
    first = np.unique(case.of_row, return_index=True)[1]
    statistics = np.stack([case.layout.statistics(own, np) for own in design])
    numbers = tile([np.int32(v) for v in (case.of_row, first, len(first))], len(design))
    return row_data._replace(
        subjects=Subjects(*numbers, case.subject_design(design), case.by_subject(statistics))
    )


def tile(tree, size):
    return jax.tree.map(lambda leaf: np.repeat(np.asarray(leaf)[None], size, 0), tree)


def first(tree):
    return jax.tree.map(lambda leaf: leaf[0], tree)


def _with_regressions(prior, fit, draws):
    fit = fit._replace(coef=draws["coef"])
    if isinstance(prior, OnlyUnshrunk):
        return fit
    if isinstance(prior, SpikeAndSlab):
        return fit._replace(local=fit.local._make((draws["slab_chance"], draws["local_variance"])))
    if isinstance(prior, SharedHorseshoe):
        scales = {"overall": draws["global_scale"] ** 2, "each": draws["feature_scale"] ** 2}
        return fit._replace(
            local=LocalScales(draws["local_scale"] ** 2), shared=fit.shared._replace(**scales)
        )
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
        squares = {
            "global": fit.shared.overall,
            "feature": fit.shared.each,
            "local": fit.local.squares,
        }
        scales = {f"{name}_scale": value**0.5 for name, value in squares.items()}
    elif isinstance(prior, Horseshoe):
        scales = {"global_scale": fit.local.overall**0.5, "local_scale": fit.local.each**0.5}
    elif isinstance(prior, SpikeAndSlab):
        scales = {"slab_chance": fit.local.chance, "local_variance": fit.local.variances}
    elif isinstance(prior, OnlyUnshrunk):
        scales = {}
    elif isinstance(prior, NormalGamma):
        scales = {"ng_lambda": np.exp(fit.local.shape), "ng_rate": np.exp(fit.local.rate)}
        scales["log_psi"] = fit.local.variances
    else:
        precision = np.linalg.inv(fit.shared.root @ fit.shared.root.mT)
        scales = {"normal_mean": fit.shared.mean, "normal_precision": precision}
    return scales | {"coef": fit.coef}


def _scoped(draws, prefix):
    return {name.removeprefix(prefix): v for name, v in draws.items() if name.startswith(prefix)}


def _with_terms(case, terms, draws):
    if lines := case.term("lines"):
        fit = _with_regressions(lines.prior, terms["lines"].fit, _scoped(draws, "common_"))
        terms = terms | {"lines": Line(fit)}
    terms = _with_smooth(case, terms, draws, "mean")
    if case.term("subjects"):
        padding = terms["subjects"].values.shape[1] - draws["subject_intercepts"].shape[1]
        own = [_pad_rows(draws["subject_intercepts"], padding), draws["subject_sd"]]
        if "subject_slopes" in draws:
            own += [_pad_rows(draws["subject_slopes"], padding), draws["subject_slope_sd"]]
            own += [np.arctanh(draws["subject_partial_correlations"])]
        terms = terms | {"subjects": Effects(*own)}
    return terms


def _from_terms(case, terms):
    found = {}
    if lines := case.term("lines"):
        own = _from_regressions(lines.prior, terms["lines"].fit)
        found |= {f"common_{name}": values for name, values in own.items()}
    if case.term("subjects"):
        own, count = terms["subjects"], case.of_row.max() + 1
        found |= {"subject_sd": own.sd, "subject_intercepts": own.values[:, :count]}
        if own.slopes is not None:
            found |= {"subject_slope_sd": own.slope_sd, "subject_slopes": own.slopes[:, :count]}
            found["subject_partial_correlations"] = np.tanh(own.partials)
    return found


def _further_terms(case, terms, draws, predictor, padding):
    own, terms = _scoped(draws, f"{predictor}_"), _with_smooth(case, terms, draws, predictor)
    if "subject_sd" not in own:
        return terms
    effects = Effects(_pad_rows(own["subject_intercepts"], padding), own["subject_sd"])
    return terms | {"subjects": effects}


def _with_response(case, own, draws, padding):
    values = {name: draws[name] for name in ("df_excess", "skew", "dispersion") if name in draws}
    if "dispersion" in per_cluster(case, draws):
        del values["dispersion"]
    if family_name(case):  # each of these has one parameter, which is positive
        values["free"] = np.log(draws[case.family.sites[0]]).reshape(len(draws["y"]), -1)
        too_little = {"heavy": 2.0, "kinked": 2.0}.get(family_name(case), 0.3)
        return own._replace(**values, curvature=np.full_like(own.curvature, too_little))
    if "precision" in draws:
        values["gamma_weights"] = _pad_rows(draws["precision"], padding, 1)
    if getattr(own, "curvature", None) is not None:
        # Any curvature is exact. With too little, a move that lacks its correction is far out.
        given = case.row_data.given({"noise": 1.0, "dispersion": 2.0})
        response, y = case.family, draws["y"]
        rough = response.linearised(y, given.get("trials"))
        slack = 0.3 * response.derivatives(y, rough, given, np)[1]
        values["curvature"] = _pad_rows(slack, padding, 1)
    return own._replace(**values) if values else own


def _nested(state, draws, padding):
    """From a state that has a slot for each component, with a copy of its regression."""
    clusters, slots = draws["cluster"], np.arange(state.regressions.coef.shape[1])
    sources = of_rows(state.labels, (clusters[:, None] == slots[:, None]).argmax(2))
    return state._replace(
        labels=_pad_rows(clusters, padding, -1).astype(np.int32),
        count=(clusters.max(1) + 1).astype(np.int32),
        regressions=map_along(SLOT, lambda values: of_rows(values, sources), state.regressions),
        weights=state.weights._replace(x_alpha=draws["x_alpha"]),
        components=state.labels,
    )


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
    if "dispersion" in per_cluster(case, draws):
        fit = fit._replace(noise=draws["dispersion"])
    state = state._replace(
        labels=_pad_rows(of_rows(np.argsort(order, 1), labels), padding, -1).astype(np.int32),
        count=occupied.sum(1, dtype=np.int32),
        regressions=fit._replace(noise_scale=draws.get("noise_scale", fit.noise_scale)),
        design=None if case.missing is None else _pad_rows(draws["design"], padding),
        response=_with_response(case, state.response, draws, padding),
        terms={"mean": _with_terms(case, state.terms["mean"], draws)}
        | {
            name: _further_terms(case, state.terms[name], draws, name, padding)
            for name in model.response.predictors[1:]
        },
    )
    weights = state.weights
    if "gate_coef" in draws:
        gates = _with_regressions(model.weights.prior, weights.gates, _scoped(draws, "gate_"))
        weights = weights._replace(stick=slots.astype(np.int32), gates=gates)
    if hasattr(weights, "alpha"):
        weights = weights._replace(alpha=draws["alpha"])
    if model.covariates.modelled:
        clusters, base = state.covariates
        clusters = clusters._replace(
            mean=draws["x_mean"] - case.layout.centre,
            variance=draws["x_variance"],
            log_levels=np.log(draws["x_levels"]),
        )
        base = base._replace(
            precision=draws.get("x_precision", base.precision),
            variance=draws.get("x_variance_scale", base.variance),
        )
        state = state._replace(covariates=state.covariates._make((clusters, base)))
    state = state._replace(weights=weights)
    if model.weights.nests:
        state = _nested(state, draws, padding)
    if state.ladder is None:
        return state
    cold = state._replace(ladder=None)
    hot = jax.tree.map(lambda leaf: np.repeat(leaf[:, None], model.rungs - 1, 1), cold)
    return state._replace(ladder=state.ladder._replace(hot=hot))


def from_state(case, state, like):
    """The draws that the states hold, with the names and data of `like`.

    Empty components hold nothing of meaning.
    """
    model, state = case.model, jax.tree.map(np.asarray, state)
    if model.weights.nests:
        like = like | {"cluster": state.labels[:, : case.rows]}
        slots = np.arange(state.regressions.coef.shape[1])
        homes = of_rows(state.labels, (state.components[:, None] == slots[:, None]).argmax(2))
        copies = map_along(SLOT, lambda values: of_rows(values, homes), state.regressions)
        state = state._replace(labels=state.components, regressions=copies)
    fit = state.regressions
    draws = like | _from_regressions(model.coefficients, fit)
    draws |= {"label": state.labels[:, : case.rows], "noise_scale": fit.noise_scale}
    draws |= _from_terms(case, state.terms["mean"])
    for role in smooth_roles(case):
        draws |= _from_smooth(case, state.terms[role]["smooth"], role)
    for name in model.response.predictors[1:]:
        if effects := state.terms[name].get("subjects"):
            draws[f"{name}_subject_sd"] = effects.sd
            draws[f"{name}_subject_intercepts"] = effects.values[:, : case.of_row.max() + 1]
    for own in filter(None, (state.weights, state.response)):  # α, ν - 2 and the dispersion
        draws |= own._asdict()
    if "dispersion" in per_cluster(case, like):
        draws["dispersion"] = fit.noise
    if family_name(case):
        site = case.family.sites[0]
        draws[site] = np.exp(state.response.free).reshape(like[site].shape)
    elif "precision" in like:
        draws["precision"] = state.response.gamma_weights[:, : case.rows]
    draws["noise_excess"] = fit.noise
    if "noise_excess" not in per_cluster(case, like):  # as the last row sees it
        draws["noise_excess"] = of_rows(fit.noise, draws["label"])[:, -1]
    if state.design is not None:
        draws["design"] = state.design[:, : case.rows]
    if model.covariates.modelled:
        draws["x_mean"] = state.covariates.clusters.mean + case.layout.centre
        draws["x_variance"] = state.covariates.clusters.variance
        draws["x_levels"] = np.exp(state.covariates.clusters.log_levels)
        draws["x_precision"] = state.covariates.base.precision
        draws["x_variance_scale"] = state.covariates.base.variance
    slots = np.arange(like["coef"].shape[1])
    slots = np.broadcast_to(slots, (len(state.count), len(slots)))
    if "gate_coef" in like:
        gates = _from_regressions(model.weights.prior, state.weights.gates)
        draws |= {f"gate_{name}": values for name, values in gates.items()}
        draws["label"] = of_rows(state.weights.stick, draws["label"])
        slots = np.argsort(state.weights.stick, 1)
    draws |= {name: of_rows(draws[name], slots) for name in per_cluster(case, like)}
    return {name: draws[name] for name in like}
