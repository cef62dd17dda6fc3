"""Smooth terms and random effects for the simulator, with their priors written out afresh."""

import numpy as np

from dpm_shrink.models.program import prefix_of
from dpm_shrink.models.terms.smooth import UNSCALED, evaluate


def choose(rng, weights):
    return np.argmax(weights / rng.exponential(size=weights.shape), axis=-1)


def smooth_roles(case):
    """Each predictor that has a smooth term, which is named after it."""
    return [own for own in case.model.response.predictors if "smooth" in case.records.terms[own]]


def blocks_of(functions):
    """Which functions have a scale, and the number of each one's among the scales."""
    scaled = functions.block != UNSCALED
    return scaled, np.unique(functions.block[scaled], return_inverse=True)[1]


def smooth_sds(case, draws, role):
    functions = case.layout.smooth.functions[role]
    (scaled, which), scales = blocks_of(functions), draws[f"{prefix_of(role)}smooth_scale"]
    sds = np.tile(functions.scale, (len(scales), 1))
    sds[:, scaled] = ((sds[:, scaled] * scales[:, which]) ** -2 + case.hyper.slab_scale**-2) ** -0.5
    return sds


def draw_smooth(rng, case, size, role):
    prefix, which = prefix_of(role), blocks_of(case.layout.smooth.functions[role])[1]
    draws = {f"{prefix}smooth_scale": abs(rng.standard_cauchy((size, which.max() + 1)))}
    draws[f"{prefix}smooth_coef"] = rng.normal(0, smooth_sds(case, draws, role))
    if role == "mass" and case.row_data.subjects is not None:
        sd = draws["mass_subject_sd"] = abs(rng.normal(0, case.hyper.mass_subject_scale, size))
        normals = rng.normal(size=(size, case.of_row.max() + 1))
        draws["mass_subject_intercepts"] = sd[:, None] * normals
    return draws


def smooth_values(case, design, role):
    """(replicates, rows, functions) with missing cells at 0."""
    design = design if case.missing is None else np.where(case.missing, 0.0, design)
    values = evaluate(case.layout, case.layout.smooth.functions[role], np.concatenate(design))
    return values.reshape(*design.shape[:2], -1)


def smooth_sum(case, draws, role):
    """(replicates, rows)."""
    values = smooth_values(case, draws["design"], role)
    return np.einsum("nrf,nf->nr", values, draws[f"{prefix_of(role)}smooth_coef"])


def draw_effects(rng, case, size):
    """A Wishart's correlations are uniform when it has one degree of freedom more than its size."""
    width, count = case.term("subjects").width, case.of_row.max() + 1
    sds = abs(rng.normal(0, case.hyper.subject_scale, (size, width)))
    vectors = rng.normal(size=(size, width, width + 1))
    root = np.linalg.cholesky(vectors @ vectors.mT)
    root /= np.linalg.norm(root, axis=2, keepdims=True)
    effects = rng.normal(size=(size, count, width)) @ root.mT * sds[:, None]
    draws = {"subject_sd": sds[:, 0], "subject_intercepts": effects[..., 0]}
    if width == 1:
        return draws
    pairs = zip(*np.tril_indices(width, -1), strict=True)
    partials = [root[:, i, j] / np.linalg.norm(root[:, i, j:], axis=1) for i, j in pairs]
    draws |= {"subject_slope_sd": sds[:, 1:], "subject_slopes": effects[..., 1:]}
    return draws | {"subject_partial_correlations": np.stack(partials, 1)}


def effect_sum(case, draws):
    """(replicates, rows) what the subjects' effects add."""
    total = draws["subject_intercepts"][:, case.of_row]
    if "subject_slopes" not in draws:
        return total
    columns = draws["design"][..., case.layout.random]
    return total + (columns * draws["subject_slopes"][:, case.of_row]).sum(-1)
