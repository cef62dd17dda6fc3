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
from simulated_terms import tree_sds, tree_sum, trees_in_use
from simulator import of_rows
from states import from_state, per_cluster, to_data, to_state

from dpm_shrink.samplers.core.steps import EXACT_MOVES
from dpm_shrink.samplers.sweep import sweep

UNORDERED = "term_", "tree_", "spread_trend_", "mass_trend_", "subject_slopes"
DISCRETE = {"label", "further_groups", "term_count", "term_first", "term_second", "tree_count"}
DISCRETE |= {"spread_trend_shape", "mass_trend_shape"}


def size_of(values):
    """tanh(log |value|): bounded, for quantities with no mean."""
    return 1 - 2 / (1 + values**2)


def _ends(name, values):
    """The first and last columns of a (replicates, rows, ...) array."""
    values = values.reshape(*values.shape[:2], -1)
    columns = sorted({0, values.shape[2] - 1}) if values.size else []
    return {f"{name}[{column}]": values[..., column] for column in columns}


def _of_terms(case, draws):
    """Symmetric in the terms in use, since a kernel may leave them in any order."""
    first, second, count = draws["term_first"], draws["term_second"], draws["term_count"]
    each = {
        "terms": 1.0,
        "pairs": first > 0,
        "terms from column 1": first == 1,
        "terms in column 1": second == 1,
        "term scales": np.tanh(draws["term_log_scale"] - np.log(case.hyper.term_scale)),
        "term decays": draws["term_decay"] - 1.75,
        "term coefficients": size_of(draws["term_coef"] / simulator.term_sds(draws)).mean(-1) + 0.3,
    }
    used = simulator.terms_in_use(draws)
    found = {name: np.where(used, v, 0).sum(1) / (count + 2) for name, v in each.items()}
    total = simulator.term_sum(case, draws, draws["design"])
    return {name: v[:, None] for name, v in found.items()} | {"sum of terms": np.tanh(total)}


def _of_trees(case, draws):
    """Symmetric in the trees in use, as `_of_terms` is."""
    columns, mass = draws["tree_columns"], draws["tree_mass"] * case.layout.paired
    each = {
        "trees": 1.0,
        "tree levels": (columns > 0).mean(-1) - 0.6,
        "tree levels in column 1": (columns == 1).mean(-1),
        "tree cuts": (abs(draws["tree_cuts"] - 0.5) - 0.25).mean(-1),
        "tree bandwidths": draws["tree_log_bandwidth"] + 3,
        "tree scales": np.tanh(draws["tree_log_scale"] - np.log(case.hyper.tree_scale)),
        "tree coefficients": size_of(draws["tree_coef"] / tree_sds(draws)).mean(-1) + 0.3,
    }
    used, count = trees_in_use(draws), draws["tree_count"]
    found = {name: np.where(used, v, 0).sum(1) / (count + 2) for name, v in each.items()}
    found["chance of column 1"] = mass[:, 1] / mass.sum(1)
    total = tree_sum(draws, simulator.shapes(case.layout, draws["design"]))
    return {name: v[:, None] for name, v in found.items()} | {"sum of trees": np.tanh(total)}


def _of_trends(case, draws, predictor):
    shape, coef = (draws[f"{predictor}_trend_{name}"] for name in ("shape", "coef"))
    each = {"in use": shape > 0, "curved": shape % 4 > 0, "sizes": size_of(2 * coef)}
    found = {f"{predictor} trends {name}": v.mean(1, keepdims=True) for name, v in each.items()}
    return found | {predictor: np.tanh(simulator.further(case, draws, predictor))}


def features(case, draws):
    """Bounded values as each row sees them, so free of label switching: (replicates, rows)."""
    labels, design, hyper = draws["label"], draws["design"], case.hyper
    own = {name: of_rows(draws[name], labels) for name in per_cluster(case, draws)}
    common = {name: v[:, None] for name, v in draws.items() if name not in {*own, "label"}}
    common = {name: v for name, v in common.items() if not name.startswith(UNORDERED)}
    if "further_groups" in draws:  # the state keeps only the gates in use
        for name in ("gate_coef", "gate_local_scale"):
            common[name] = np.where(
                simulator.gates_in_use(draws)[:, None, :, None], common[name], 0
            )
    seen = own | common | {"y": draws["y"], "design": design[..., 1:]}
    together = labels[:, :, None] == labels[:, None, :]
    found = {"share": together.mean(2), "alone": together.sum(2) == 1}
    found["count"] = (1 / together.sum(2)).mean(1, keepdims=True)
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
    if "term_count" in draws:
        found |= _of_terms(case, draws)
    if "tree_count" in draws:
        found |= _of_trees(case, draws)
    for predictor in case.model.response.predictors[1:]:
        found |= _of_trends(case, draws, predictor)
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
        if name == "label":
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
    if not getattr(case.term("curves"), "pairs", True):
        del moved["term_first"]
    for name in moving or moved:
        assert moved[name] > (0.1 if name in DISCRETE else 0.5), f"{name} seldom moves: {moved}"
