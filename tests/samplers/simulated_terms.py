"""Trees and trends for the simulator: their priors and their values, written out afresh."""

from itertools import product

import numpy as np

from dpm_shrink.models.terms.trees import BANDWIDTHS, DECAY, DEEPER, LEVELS, MOST_TREES
from dpm_shrink.models.terms.trends import KINDS, SLOTS

# Which levels each product of steps has, the first level changing fastest.
SUBSETS = np.array([*product([False, True], repeat=LEVELS)])[1:, ::-1]


def choose(rng, weights):
    return np.argmax(weights / rng.exponential(size=weights.shape), axis=-1)


def geometric(rng, ratio, most, size, least=0):
    counts = np.arange(most + 1)
    return choose(rng, np.tile(ratio**counts * (counts >= least), (size, 1)))


def draw_trees(rng, case, size):
    hyper, allowed, shape = case.hyper, case.layout.paired, (size, MOST_TREES)
    each = np.where(allowed, hyper.tree_concentration / allowed.sum(), 1.0)
    mass = rng.gamma(each, size=(size, len(allowed)))
    chances = np.broadcast_to((mass * allowed)[:, None, None], (*shape, LEVELS, len(allowed)))
    in_use = (rng.random((*shape, LEVELS)) < DEEPER) | (np.arange(LEVELS) == 0)
    draws = {
        "tree_count": geometric(rng, hyper.tree_ratio, MOST_TREES, size),
        "tree_mass": mass,
        "tree_columns": choose(rng, chances) * in_use,
        "tree_cuts": rng.random((*shape, LEVELS)),
        "tree_log_bandwidth": rng.uniform(*np.log(BANDWIDTHS), shape),
        "tree_log_scale": rng.normal(np.log(hyper.tree_scale), hyper.tree_spread, shape),
    }
    return draws | {"tree_coef": rng.normal(0, tree_sds(draws))}


def tree_sds(draws):
    return np.exp(draws["tree_log_scale"])[..., None] * DECAY ** (SUBSETS.sum(1) - 1)


def trees_in_use(draws):
    return np.arange(MOST_TREES) < draws["tree_count"][:, None]


def tree_sum(draws, shapes):
    """(replicates, rows) from (replicates, 1 + p, shapes, rows), whose last is the place."""
    own, tree = np.nonzero(trees_in_use(draws))
    columns, cuts = draws["tree_columns"][own, tree], draws["tree_cuts"][own, tree]
    gaps = shapes[own[:, None], columns, -1] - cuts[..., None]
    steps = np.sin(np.arctan(gaps / np.exp(draws["tree_log_bandwidth"][own, tree])[:, None, None]))
    basis = np.stack([(steps * (columns > 0)[..., None])[:, has].prod(1) for has in SUBSETS], 1)
    total = np.zeros((len(shapes), shapes.shape[-1]))
    np.add.at(total, own, np.einsum("tk,tkr->tr", draws["tree_coef"][own, tree], basis))
    return total


def draw_trends(rng, case, size, predictor):
    hyper, layout = vars(case.hyper), case.layout
    allowed = layout.spreading if predictor == "spread" else layout.paired
    mass = np.outer(allowed * layout.curved, KINDS)
    mass[:, 0] = allowed * KINDS[0]
    shape = choose(rng, np.tile(mass.ravel(), (size, SLOTS, 1)))
    shape *= rng.random(shape.shape) < hyper[f"{predictor}_chance"]
    if layout.unshrunk is not None:
        shape = np.append(
            shape, np.tile(len(KINDS) * np.flatnonzero(layout.unshrunk), (size, 1)), 1
        )
    draws = {
        "trend_shape": shape,
        "trend_coef": rng.normal(0, hyper[f"{predictor}_scale"], shape.shape),
    }
    if predictor == "mass":
        draws["level"] = rng.normal(0, hyper["intercept_variance"] ** 0.5, size)
    if predictor == "mass" and case.row_data.subjects is not None:
        sd = draws["subject_sd"] = abs(rng.normal(0, hyper["mass_subject_scale"], size))
        draws["subject_intercepts"] = sd[:, None] * rng.normal(size=(size, case.of_row.max() + 1))
    return {f"{predictor}_{name}": values for name, values in draws.items()}


def trend_sum(draws, shapes, predictor):
    """(replicates, rows)."""
    column, kind = np.divmod(draws[f"{predictor}_trend_shape"], len(KINDS))
    basis = shapes[np.arange(len(shapes))[:, None], column, kind]
    total = np.einsum("ns,nsr->nr", draws[f"{predictor}_trend_coef"], basis)
    return total + draws.get(f"{predictor}_level", np.zeros(1))[:, None]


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
