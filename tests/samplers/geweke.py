"""Geweke's (2004) joint-distribution test, as many short chains.

Parameters and data are drawn from their joint distribution. If the sweep leaves each posterior
invariant they still have it afterwards, so every statistic's paired difference has mean 0,
however slowly the chain mixes.
"""

from itertools import combinations_with_replacement

import numpy as np
import simulator
from replicates import BATCH, departures, run
from simulated_families import family_name
from simulated_terms import smooth_roles, smooth_sds, smooth_sum
from simulator import of_rows
from states import from_state, per_cluster, to_data, to_state

from dpm_shrink.models.program import prefix_of
from dpm_shrink.samplers.core.steps import EXACT_MOVES
from dpm_shrink.samplers.sweep import sweep

UNORDERED = "subject_slopes"
DISCRETE = {"label", "cluster"}  # the second where labels are of components within clusters


def size_of(values):
    """tanh(log |value|): bounded, for quantities with no mean."""
    return 1 - 2 / (1 + values**2)


def _ends(name, values):
    """The first and last columns of a (replicates, rows, ...) array."""
    values = values.reshape(*values.shape[:2], -1)
    columns = sorted({0, values.shape[2] - 1}) if values.size else []
    return {f"{name}[{column}]": values[..., column] for column in columns}


def _of_smooth(case, draws, role):
    coef, scales = (draws[f"{prefix_of(role)}smooth_{name}"] for name in ("coef", "scale"))
    each = {"sizes": size_of(coef / smooth_sds(case, draws, role)), "scales": size_of(scales)}
    found = {f"{role} smooth {name}": v.mean(1, keepdims=True) for name, v in each.items()}
    total = smooth_sum(case, draws, role)
    return found | {f"{role} smooth": np.tanh(total), f"{role} smooth size": size_of(total)}


def features(case, draws):
    """Bounded values as each row sees them, so free of label switching: (replicates, rows)."""
    labels, design, hyper = draws["label"], draws["design"], case.hyper
    own = {name: of_rows(draws[name], labels) for name in per_cluster(case, draws)}
    common = {name: v[:, None] for name, v in draws.items() if name not in {*own, *DISCRETE}}
    common = {name: v for name, v in common.items() if not name.startswith(UNORDERED)}
    seen = own | common | {"y": draws["y"], "design": design[..., 1:]}
    together = labels[:, :, None] == labels[:, None, :]
    found = {"share": together.mean(2), "alone": together.sum(2) == 1}
    found["count"] = (1 / together.sum(2)).mean(1, keepdims=True)
    if "cluster" in draws:
        size = (draws["cluster"][:, :, None] == draws["cluster"][:, None, :]).sum(2)
        found |= {"cluster's share": size / case.rows, "whole": size == together.sum(2)}
        found["clusters"] = (1 / size).mean(1, keepdims=True)
    for name, values in seen.items():
        if name == "log_psi":
            found |= _ends(name, np.tanh(values / 4))
        else:
            found |= _ends(f"|{name}|", size_of(values))
        if name in (
            "coef",
            "gate_coef",
            "common_coef",
            "x_mean",
            "normal_mean",
            "y",
            "design",
            "skew",
        ):
            found |= _ends(name, np.tanh(values))

    # Quantities that tie parameters to each other and to the data.
    linear = simulator.linear_predictor(case, draws)
    if case.layout.unshrunk is not None:
        slope = draws["common_coef"][..., case.layout.unshrunk.argmax()]
        found |= {"unshrunk": np.tanh(slope), "|unshrunk|": size_of(slope)}
    if "subject_sd" in draws:
        intercepts = draws["subject_intercepts"][:, case.of_row]
        found["own intercept"] = np.tanh(intercepts)
        found["intercept gap"] = size_of(intercepts / common["subject_sd"])
    if "mass_subject_sd" in draws:
        intercepts = draws["mass_subject_intercepts"][:, case.of_row]
        found["own intercept in the mass"] = np.tanh(intercepts)
        found["its gap"] = size_of(intercepts / common["mass_subject_sd"])
    if "subject_slopes" in draws:
        slopes = draws["subject_slopes"][:, case.of_row] / common["subject_slope_sd"]
        found |= _ends("own slope", np.tanh(slopes)) | _ends("slope gap", size_of(slopes))
        found |= _ends("partial correlation", common["subject_partial_correlations"])
        found["effects together"] = np.tanh(slopes[..., -1] * intercepts / common["subject_sd"])
    for role in smooth_roles(case):
        found |= _of_smooth(case, draws, role)
    if case.row_data.point is not None:
        found["at the point"] = draws["y"] == case.row_data.point
    if "skew" in draws:
        found["signed residual"] = np.tanh(draws["y"] - linear)
    if "noise_excess" in draws:
        noise = of_rows(simulator.noise(hyper, draws), labels)
        found["residual"] = size_of((draws["y"] - linear) / noise**0.5)
    elif family_name(case):
        gap = np.arcsinh(draws["y"]) - linear
        found |= {"residual": np.tanh(gap), "misfit": size_of(gap)}
    elif case.model.response.link == "log" or case.row_data.trials is not None:
        gap = case.model.response.linearised(draws["y"], case.row_data.trials) - linear
        found |= {"residual": np.tanh(gap), "misfit": size_of(gap)}
    else:
        found["fit"] = np.tanh((2 * draws["y"] - 1) * linear)
    if "normal_mean" in draws:
        gap = own["coef"] - common["normal_mean"]
        found["distance"] = size_of((gap @ draws["normal_precision"] * gap).mean(-1))
    else:
        prior, unshrunk = case.model.coefficients, case.layout.unshrunk
        variances = simulator.slope_variances(prior, hyper, draws, unshrunk=unshrunk)
        slopes = own["coef"][..., 1:] / np.sqrt(of_rows(variances, labels) + 1e-200)
        found["slopes"] = size_of(slopes).mean(-1)
    if "local_scale" in own:
        found["local scales"] = size_of(own["local_scale"]).mean(-1)
    if "x_mean" in draws:
        sd = own["x_variance"] ** 0.5
        found |= _ends("x gap", size_of((design[..., case.layout.numeric] - own["x_mean"]) / sd))
        found |= _ends("mean gap", size_of((own["x_mean"] - hyper.covariate_mean) / sd))
        if own["x_levels"].size:
            found["level chance"] = (design @ case.layout.level_map * own["x_levels"]).mean(-1)
    if "gate_coef" in draws:
        weights = simulator.gate_weights(case, draws, design)
        found["stick"] = labels / weights.shape[-1]
        found["stick chance"] = np.take_along_axis(weights, labels[..., None], 2)[..., 0]
    return {name: np.broadcast_to(v, labels.shape).astype(float) for name, v in found.items()}


def statistics(case, draws, centres):
    """Each feature, each product of two, and each feature's product across clusters and within."""
    found = features(case, draws)
    names, labels = list(centres), draws["label"]
    values = np.stack([found[name] - centres[name] for name in names], axis=1)
    together = labels[:, :, None] == labels[:, None, :]
    products = values @ values.mT / case.rows
    within = (values @ together * values).sum(2) / case.rows**2
    result = {}
    for i, name in enumerate(names):
        result[name], result[f"{name} of row 0"] = values[:, i].mean(1), values[:, i, 0]
        result[f"{name} within clusters"] = within[:, i]
        result[f"{name} across clusters"] = result[name] ** 2 - within[:, i]
    for i, j in combinations_with_replacement(range(len(names)), 2):
        result[f"{names[i]} * {names[j]}"] = products[:, i, j]
    return result


def _moved(case, before, after):
    """The share of replicates in which each unknown changed."""
    shares = {}
    for name in set(before) - {"y", "censored"} - ({"design"} if case.missing is None else set()):
        old, new = (
            of_rows(draws[name], draws["label"])
            if name in per_cluster(case, draws)
            else draws[name]
            for draws in (before, after)
        )
        if name in DISCRETE:
            old, new = (labels[:, :, None] == labels[:, None, :] for labels in (old, new))
        if old.size:
            shares[name] = (abs(old - new * 1.0) > 1e-9 * abs(old * 1.0)).reshape(len(old), -1)
    return {name: changed.any(1).mean() for name, changed in shares.items()}


def compare(case, replicates=4000, sweeps=3, moves=EXACT_MOVES, sampled=None, kernel=sweep):
    """Departures, and how often each unknown moved. The sweep believes `sampled`, if given."""
    rng, sampled = np.random.default_rng(1), sampled or case
    pilot = features(case, simulator.joint(rng, case, BATCH))
    centres = {name: values.mean() for name, values in pilot.items()}
    differences, moved = [], []
    for _ in range(replicates // BATCH):
        before = simulator.joint(rng, case, BATCH)
        data, states = to_data(sampled, before), to_state(case, before)
        states, overflowed, _ = run(rng, sampled.model, data, states, sweeps, moves, kernel)
        assert not overflowed.any()
        after = from_state(case, states, before)
        old, new = (statistics(case, draws, centres) for draws in (before, after))
        differences.append({name: new[name] - old[name] for name in old})
        moved.append(_moved(case, before, after))
    shares = {name: np.mean([part[name] for part in moved]) for name in moved[0]}
    return departures(simulator.join(differences)), shares


def check(case, moving=None, **options):
    """`moving` names the unknowns that the kernel updates, if not all."""
    found, moved = compare(case, **options)
    assert not found, found
    if case.model.weights.fixed_components == 1:
        del moved["label"]
    for name in moving or moved:
        assert moved[name] > (0.1 if name in DISCRETE else 0.5), f"{name} seldom moves: {moved}"
