"""Exact draws from a model's joint distribution, in NumPy, with the infinite process as an urn.

A batch of draws is a dict of arrays with a leading axis of replicates, named after the program's
sites. The normal-gamma's ψ is kept as `log_psi`, since it underflows, and the categorical
covariates' masses as `x_levels`, normalised.
"""

from types import SimpleNamespace

import numpy as np
import simulated_families as families
from scipy.special import expit, log_expit, logsumexp
from scipy.stats import betabinom, binom, invgamma, nbinom, norm, poisson, t, wishart
from simulated_terms import (
    choose,
    draw_effects,
    draw_smooth,
    effect_sum,
    smooth_roles,
    smooth_sum,
)

from dpm_shrink.models.coefficients.horseshoe import Horseshoe, SharedHorseshoe
from dpm_shrink.models.coefficients.normal_gamma import NormalGamma
from dpm_shrink.models.coefficients.spike_and_slab import SpikeAndSlab
from dpm_shrink.models.coefficients.unshrunk import OnlyUnshrunk
from dpm_shrink.models.responses.beta_binomial import BetaBinomial
from dpm_shrink.models.responses.binomial import Bernoulli, Binomial
from dpm_shrink.models.responses.counts import Poisson
from dpm_shrink.models.responses.negative_binomial import NegativeBinomial
from dpm_shrink.models.responses.skewt import SkewT
from dpm_shrink.models.responses.student import Student
from dpm_shrink.models.weights.gates.logistic import LogisticGates
from dpm_shrink.models.weights.process.pitman_yor import PitmanYor

LARGEST_Y = 1e5  # selecting on observed data leaves every posterior as it is
UNSHRUNK_SCALE = 1.3
BOUNDS = np.array([0.3, 0.0, -0.2, -0.5, 0.0, 1.0])  # of the rows that may be censored


def scoped(hyper, prefix):
    """With the gates' or the common line's own values in the places that a prior reads."""
    own = {k.removeprefix(prefix): v for k, v in vars(hyper).items() if k.startswith(prefix)}
    return SimpleNamespace(**vars(hyper) | own)


def urn(rng, alpha, discount, rows):
    """Labels in order of appearance."""
    labels, sizes = np.zeros((len(alpha), rows), int), np.zeros((len(alpha), rows))
    each = np.arange(len(alpha))
    for row in range(rows):
        count = (sizes > 0).sum(1)
        weights = np.where(sizes > 0, sizes - discount, 0.0)
        weights[each, count] = alpha + count * discount
        labels[:, row] = choose(rng, weights)
        sizes[each, labels[:, row]] += 1
    return labels


def nested_urns(rng, clusters, x_alpha):
    """Each row's component, in order of appearance, and each component's cluster.

    An urn over all the rows, of which a cluster takes its part, is an urn over that part.
    """
    rows = clusters.shape[1]
    inner = np.choose(clusters, [urn(rng, x_alpha, 0.0, rows) for _ in range(rows)])
    pairs = clusters * rows + inner
    first = (pairs[:, :, None] == pairs[:, None, :]).argmax(2)
    components = of_rows(np.cumsum(first == np.arange(rows), 1) - 1, first)
    homes = np.zeros_like(clusters)
    np.put_along_axis(homes, components, clusters, 1)
    return components, homes


def slope_variances(prior, hyper, draws, prefix="", unshrunk=None):
    """(replicates, components, p) for the priors with independent slopes."""
    if isinstance(prior, NormalGamma):
        return np.exp(draws["log_psi"])
    if isinstance(prior, SpikeAndSlab):
        return draws["local_variance"] * noise(hyper, draws)[..., None]
    overall = draws[prefix + "global_scale"]
    if isinstance(prior, SharedHorseshoe):
        overall = overall[:, None]
        if unshrunk is not None:
            overall = np.where(unshrunk[1:] > 0, 0.1, overall)
        outer = (overall * draws[prefix + "feature_scale"])[:, None]
    else:
        outer = overall[..., None]
    variances = (outer * draws[prefix + "local_scale"]) ** 2
    if prior.regularised:
        variances = variances * hyper.slab_scale**2 / (variances + hyper.slab_scale**2)
    return variances * noise(hyper, draws)[..., None] if prior.scaled_by_noise else variances


def noise(hyper, draws):
    """(replicates, components or 1) variances."""
    if "noise_excess" not in draws:
        return np.ones((1, 1))
    return hyper.noise_floor + draws["noise_excess"].reshape(len(draws["noise_excess"]), -1)


def gate_weights(case, draws, design):
    """(replicates, rows, sticks)."""
    design = case.subject_design(design)[..., case.of_row, :]
    stops = expit((design * case.layout.informs) @ draws["gate_coef"].mT)
    one = np.ones((*stops.shape[:-1], 1))
    return np.append(stops, one, -1) * np.append(one, np.cumprod(1 - stops, -1), -1)


def _local_scales(rng, prior, shape):
    if not hasattr(prior, "local_scale"):
        return abs(rng.standard_cauchy(shape))
    if prior.local_scale.name == "lasso":
        return rng.exponential(2, shape) ** 0.5
    return rng.gamma(0.7, 1 / 0.5, shape)


def _coefficients(rng, prior, hyper, draws, shape, prefix="", unshrunk=None):
    size, components, p = shape
    if isinstance(prior, Horseshoe):
        shared = isinstance(prior, SharedHorseshoe)
        overall = abs(rng.standard_cauchy(size if shared else (size, components)))
        draws[prefix + "global_scale"] = hyper.global_scale * overall
        if shared:
            draws[prefix + "feature_scale"] = abs(rng.standard_cauchy((size, p)))
        draws[prefix + "local_scale"] = _local_scales(rng, prior, shape)
    elif isinstance(prior, SpikeAndSlab):
        chance = draws["slab_chance"] = rng.beta(1, p, (size, components))
        scale = np.where(rng.random(shape) < chance[..., None], hyper.slab_scale, hyper.spike_scale)
        draws["local_variance"] = 3 * scale**2 / rng.chisquare(3, shape)
    elif isinstance(prior, OnlyUnshrunk):
        draws[prefix + "coef"] = np.zeros((size, components, 1 + p))
        return
    elif isinstance(prior, NormalGamma):
        lam = draws["ng_lambda"] = rng.exponential(1 / hyper.ng_lambda_rate, (size, components))
        draws["ng_rate"] = rng.gamma(hyper.ng_gamma_shape, 2 * lam / hyper.ng_variance)
        boosted = rng.gamma(lam[..., None] + 1, 2 / draws["ng_rate"][..., None], shape)
        draws["log_psi"] = np.log(boosted) - rng.exponential(size=shape) / lam[..., None]
    else:
        draws["normal_mean"] = rng.normal(0, hyper.normal_mean_variance**0.5, (size, p + 1))
        spread = wishart(p + 1 + hyper.normal_extra_df, np.eye(p + 1) / hyper.normal_scale)
        draws["normal_precision"] = spread.rvs(size, rng).reshape(size, p + 1, p + 1)
        root = np.linalg.cholesky(np.linalg.inv(draws["normal_precision"]))
        gaps = rng.normal(size=(size, components, p + 1)) @ root.mT
        draws["coef"] = draws["normal_mean"][:, None] + gaps
        return
    intercept = rng.normal(0, hyper.intercept_variance**0.5, (size, components, 1))
    slopes = rng.normal(0, np.sqrt(slope_variances(prior, hyper, draws, prefix, unshrunk)))
    draws[prefix + "coef"] = np.append(intercept, slopes, -1)


def common_mean(case, draws, design):
    """(replicates, rows) what all the common terms add."""
    if "common_coef" not in draws:
        return 0.0
    coef, width = draws["common_coef"], case.p + 1
    total = (design * coef[..., :width]).sum(-1)
    if case.absent is not None:
        total += coef[:, 0, width:] @ case.absent.T
    return total + smooth_sum(case, draws, "mean") if "smooth_coef" in draws else total


def further(case, draws, predictor):
    """(replicates, rows) a spread's logarithm, or a point mass's log odds."""
    total = smooth_sum(case, draws, predictor)
    own = draws.get(f"{predictor}_subject_intercepts")
    return total if own is None else total + own[:, case.of_row]


def _learnt(rng, mean, shape, size):
    return rng.gamma(shape, mean / shape, size)


def _covariate_parameters(rng, case, draws, size, components):
    hyper, part, q = case.hyper, case.model.covariates, len(case.layout.numeric)
    n0, s0 = hyper.covariate_precision, hyper.covariate_variance
    if part.learn_precision:
        draws["x_precision"] = _learnt(rng, n0, hyper.covariate_precision_shape, (size, q))
        n0 = draws["x_precision"][:, None]
    if part.learn_variance:
        draws["x_variance_scale"] = _learnt(rng, s0, hyper.covariate_variance_shape, (size, q))
        s0 = draws["x_variance_scale"][:, None]
    half = hyper.covariate_df / 2
    draws["x_variance"] = half * s0 / rng.gamma(half, size=(size, components, q))
    draws["x_mean"] = rng.normal(hyper.covariate_mean, np.sqrt(draws["x_variance"] / n0))
    same = case.layout.same_variable
    mass = rng.gamma(hyper.category_concentration, size=(size, components, len(same)))
    draws["x_levels"] = mass / (mass @ same)


def parameters(rng, case, size, components):
    """Everything but α, the labels and the data."""
    model, hyper, draws = case.model, case.hyper, {}
    if model.response.has_units:
        scale = np.full(size, hyper.noise_scale)
        if model.response.noise.learn_scale:
            scale = draws["noise_scale"] = _learnt(rng, scale, hyper.noise_scale_shape, size)
        shape = (components, size) if model.response.noise.per_cluster else size
        draws["noise_excess"] = (scale / rng.gamma(hyper.noise_shape, size=shape)).T
    shape = size, components, case.p
    _coefficients(rng, model.coefficients, hyper, draws, shape, unshrunk=case.layout.unshrunk)
    if isinstance(case.family, Student):
        draws["df_excess"] = rng.gamma(hyper.df_shape, 1 / hyper.df_rate, size)
    if isinstance(case.family, SkewT):
        draws["skew"] = rng.normal(0, hyper.skew_scale, size)
    for role in smooth_roles(case):
        draws |= draw_smooth(rng, case, size, role)
    if isinstance(case.family, NegativeBinomial | BetaBinomial):
        median = np.log(hyper.dispersion_scale * (4 if isinstance(case.family, Binomial) else 1))
        shape = (size, components) if model.response.noise.shapes else size
        draws["dispersion"] = rng.lognormal(median, hyper.dispersion_spread, shape)
    if families.family_name(case):
        draws |= families.draw_parameters(rng, case, size)
    if case.row_data.subjects is not None:
        draws |= draw_effects(rng, case, size)
    if case.term("lines"):
        shape = size, 1, case.p + (0 if case.absent is None else case.absent.shape[1])
        _coefficients(
            rng, case.term("lines").prior, scoped(hyper, "common_"), draws, shape, "common_"
        )
    if case.layout.unshrunk is not None:
        columns = np.flatnonzero(case.layout.unshrunk)
        draws["common_coef"][:, 0, columns] = rng.normal(0, UNSHRUNK_SCALE, (size, 1))
    if isinstance(model.weights, LogisticGates):
        shape = size, components - 1, case.p
        _coefficients(rng, model.weights.prior, scoped(hyper, "gate_"), draws, shape, "gate_")
    if model.covariates.modelled:
        _covariate_parameters(rng, case, draws, size, components)
    return draws


def concentration(rng, case, size):
    return rng.gamma(case.hyper.alpha_shape, 1 / case.hyper.alpha_rate, size)


def of_rows(values, labels):
    """Each row's cluster's values."""
    return values[np.arange(len(labels))[:, None], labels if values.shape[1] > 1 else 0 * labels]


def dummies(layout):
    """(levels, 1 + p): the design's columns for each level."""
    coding = (layout.level_map == 1).T.astype(float)
    coding[:, 0] = 0
    return coding


def linear_predictor(case, draws):
    design, offset = draws["design"], 0.0 if case.row_data.offset is None else case.row_data.offset
    linear = (design * of_rows(draws["coef"], draws["label"])).sum(-1) + offset
    own = effect_sum(case, draws) if "subject_sd" in draws else 0.0
    return linear + common_mean(case, draws, design) + own


def _sds(case, draws):
    precisions = 1.0 if case.row_data.precisions is None else case.row_data.precisions
    return (of_rows(noise(case.hyper, draws), draws["label"]) / precisions) ** 0.5 * _spread(
        case, draws
    )


def degrees(draws):
    """(replicates, 1)."""
    return (4 if "skew" in draws else 2) + draws["df_excess"][:, None]


def dispersions(draws):
    return of_rows(draws["dispersion"].reshape(len(draws["label"]), -1), draws["label"])


def _spread(case, draws):
    return np.exp(further(case, draws, "spread")) if "spread_smooth_coef" in draws else 1.0


def _drift(case, draws, w):
    """A skew-t's mean given its (..., replicates, rows) mixing variable."""
    if "skew" not in draws:
        return 0.0
    df = degrees(draws)
    return draws["skew"][:, None] * _spread(case, draws) * (df / 2) ** 0.5 * (w * (df - 2) / df - 1)


def _skew_t(case, draws):
    """Its log density and log tails, by summing SciPy's normal over a fine grid of w."""
    half, w = degrees(draws) / 2, np.exp(np.arange(-6, 16, 0.004))[:, None, None]
    log_mass = invgamma(half, scale=half).logpdf(w) + np.log(0.004 * w)
    given = norm(linear_predictor(case, draws) + _drift(case, draws, w), _sds(case, draws) * w**0.5)

    def summed(name):
        return lambda y: logsumexp(getattr(given, name)(y) + log_mass, axis=0)

    return SimpleNamespace(**{name: summed(name) for name in ("logpdf", "logsf", "logcdf")})


def _distribution(case, draws):
    response, linear = case.family, linear_predictor(case, draws)
    rate = np.exp(linear.clip(-200, 30))  # a count from any more is beyond `LARGEST_Y`
    if families.family_name(case):
        return families.distribution(case, draws, linear)
    if isinstance(response, NegativeBinomial):
        size = dispersions(draws)
        return nbinom(size, size / (size + rate))
    if isinstance(response, Poisson):
        return poisson(rate)
    if isinstance(response, BetaBinomial):
        size, trials = dispersions(draws), case.row_data.trials.astype(int)
        return betabinom(trials, size * expit(linear), size * expit(-linear))
    if isinstance(response, Binomial):
        trials = 1 if case.row_data.trials is None else case.row_data.trials.astype(int)
        return binom(trials, expit(linear))
    if "skew" in draws:
        return _skew_t(case, draws)
    sd = _sds(case, draws)
    return (
        t(2 + draws["df_excess"][:, None], linear, sd) if "df_excess" in draws else norm(linear, sd)
    )


def log_densities(case, draws, y):
    """By SciPy."""
    found = _log_beside_point(case, draws, y)
    if case.row_data.point is None:
        return found
    odds = further(case, draws, "mass")
    held, found = log_expit(odds), found + log_expit(-odds)
    held = np.logaddexp(held, found) if case.family.discrete else held
    return np.where(y == case.row_data.point, held, found)


def _log_beside_point(case, draws, y):
    own = _distribution(case, draws)
    if case.family.discrete:
        return own.logpmf(y)
    side = draws.get("censored", np.zeros_like(y))
    return np.select([side > 0, side < 0], [own.logsf(y), own.logcdf(y)], own.logpdf(y))


def _responses(rng, case, draws):
    response, linear = case.family, linear_predictor(case, draws)
    if isinstance(response, Bernoulli):
        return (rng.random(linear.shape) < expit(linear)).astype(float)
    if not response.has_units:
        return _censored(case, draws, 1.0 * _distribution(case, draws).rvs(random_state=rng))
    sd, side = _sds(case, draws), case.row_data.censored
    if isinstance(response, Student):
        df = degrees(draws)
        if side is None and "skew" not in draws:
            return linear + rng.standard_t(df, linear.shape) * sd
        precision = rng.gamma(df / 2, 2 / df, linear.shape)
        linear, sd = linear + _drift(case, draws, 1 / precision), sd / precision**0.5
        draws |= {} if side is None else {"precision": precision}
    return _censored(case, draws, rng.normal(linear, sd))


def _censored(case, draws, y):
    if (side := case.row_data.censored) is None:
        return y
    draws["censored"] = np.where(side * (y - BOUNDS) > 0, side, 0.0)
    return np.where(draws["censored"] == 0, y, BOUNDS)


def _candidates(rng, case, size):
    model, hyper, layout = case.model, case.hyper, case.layout
    design = np.append(np.ones((size, case.rows, 1)), rng.normal(size=(size, case.rows, case.p)), 2)
    leads = np.searchsorted(case.of_row, case.of_row)
    if isinstance(model.weights, PitmanYor):
        alpha = concentration(rng, case, size)
        labels = urn(rng, alpha, hyper.discount, case.of_row.max() + 1)[:, case.of_row]
        draws = parameters(rng, case, size, min(case.rows, 24)) | {"alpha": alpha}
    else:
        draws = parameters(rng, case, size, model.weights.fixed_components)
        labels = np.zeros((size, case.rows), int)
        if "gate_coef" in draws:
            labels = choose(rng, gate_weights(case, draws, design))[:, leads]
    # The cap and the rounding multiply the joint density by a factor of at most 1.
    chance = (labels.max(1) < hyper.max_clusters).astype(float)
    if model.weights.nests:  # "label" is then the component, with a copy of its regression
        x_alpha = rng.gamma(hyper.x_alpha_shape, 1 / hyper.x_alpha_rate, size)
        draws |= {"x_alpha": x_alpha, "cluster": labels}
        labels, homes = nested_urns(rng, labels[:, np.unique(leads)], x_alpha)
        labels, homes = labels[:, case.of_row], np.pad(homes, ((0, 0), (0, case.rows)))
        for name in ("coef", "local_scale", "noise_excess", "dispersion"):
            if np.ndim(draws.get(name)) > 1:
                draws[name] = of_rows(draws[name], homes[:, : case.rows])
    if model.covariates.modelled:
        variance = of_rows(draws["x_variance"], labels)
        design[..., layout.numeric] = rng.normal(of_rows(draws["x_mean"], labels), variance**0.5)
        design[..., layout.numeric] = design[:, leads][..., layout.numeric]
        chance *= np.exp(-(layout.rounding / variance).sum((1, 2)) / 2)
        coding = dummies(layout)
        for variable in np.unique(layout.same_variable, axis=0):
            level = choose(rng, of_rows(draws["x_levels"], labels) * variable)
            design = np.where(variable @ coding > 0, coding[level], design)
    draws |= {"label": labels, "design": design}
    y = _responses(rng, case, draws)
    chance *= families.representable(case, y)
    if case.row_data.point is not None:
        y = np.where(
            rng.logistic(size=y.shape) < further(case, draws, "mass"), case.row_data.point, y
        )
    if case.row_data.weights is not None:  # no density here exceeds 1, and no weight is below it
        chance *= np.exp(log_densities(case, draws, y) @ (case.row_data.weights - 1))
    kept = (rng.random(size) < chance) & (abs(y).max(1) < LARGEST_Y)
    return select(draws | {"y": y}, kept)


def joint(rng, case, size):
    """Parameters, labels and data."""
    found = [_candidates(rng, case, size)]
    while sum(len(part["y"]) for part in found) < size:
        found.append(_candidates(rng, case, size))
    return select(join(found), slice(size))


def select(draws, index):
    return {name: values[index] for name, values in draws.items()}


def join(parts):
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
