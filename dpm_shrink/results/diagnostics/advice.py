"""Signs that the model, and not the sampler, needs another look."""

import numpy as np

from dpm_shrink.models.coefficients.normal import Normal
from dpm_shrink.problem.resolution import FINEST, left_by_a_line
from dpm_shrink.results.limits import evenly
from dpm_shrink.results.posterior import Posterior
from dpm_shrink.results.predictive.mixture import Predictive
from dpm_shrink.results.summaries.pinning import explanation
from dpm_shrink.results.summaries.selection import withheld
from dpm_shrink.samplers.chain import ACCEPTANCE
from dpm_shrink.samplers.regression.gaussian import row_buckets

RARELY, LEAST_PROPOSALS = 0.1, 50
NOTICEABLE = 0.01  # a share of sweeps
MANY, SEVERAL, SMALL = 12, 5, 40  # clusters, clusters and rows
BINDING = 0.7  # the floor's share of the noise's variance
FINEST_SQUARED = 1e-6  # as FINEST, where a solve works on squares and not on residuals


def advise(posterior: Posterior, stuck: bool = False) -> list[str]:
    signs = (
        undefined_ratios,
        poor_surrogate,
        binding_cap,
        all_sticks_used,
        fragmentation,
        tiny_noise,
        unsuited_units,
    )
    said = *(sign(posterior) for sign in signs), idle_ladder(posterior, stuck)
    return [sentence for sentence in said if sentence]


def undefined_ratios(posterior: Posterior) -> str | None:
    if not (count := sum(chain.undefined for chain in posterior.chains or ())):
        return None
    return (
        f"After warm-up the sampler refused {count:,} of its proposals because their acceptance "
        "ratio was not a number, so the draws may leave out a part of the posterior. The data's "
        'scale may be far from the prior\'s: look for extreme values, or try prior="auto".'
    )


def poor_surrogate(posterior: Posterior) -> str | None:
    moves = "coefficients_correction", "common_coefficients_correction"
    names = filter(posterior.holds, (ACCEPTANCE + move for move in moves))
    counts = (posterior.per_draw(name).sum(axis=(0, 1)) for name in names)
    rates = [accepted / proposed for accepted, proposed in counts if proposed >= LEAST_PROPOSALS]
    if min(rates, default=1.0) >= RARELY:
        return None
    return (
        f'The Gaussian surrogate of family="{posterior.problem.settings.family}" is rarely '
        f"accepted ({min(rates):.1%} of its proposals), so the coefficients hardly move and their "
        "intervals may be far out. The log density may be too far from quadratic in the linear "
        "predictor, as at a jump, or at a bound that moves with it. Choose a smoother distribution "
        "or link, or else run far longer with thin=."
    )


def round_trips(posterior: Posterior) -> tuple[int, ...] | None:
    settings = posterior.problem.settings
    if not (posterior.chains and settings.tempering) or settings.row.retired:
        return None
    return tuple(int(chain.state.ladder.trips) for chain in posterior.chains)


def idle_ladder(posterior: Posterior, stuck: bool) -> str | None:
    trips = round_trips(posterior)
    if trips is None or min(trips) > 0:
        return None
    ladders = [chain.state.ladder for chain in posterior.chains or ()]
    refused = np.mean([own.refusals / max(own.offers, 1) for own in ladders])
    remedy = "Use more rungs" if stuck else "Draw more"
    if refused > 0.5:
        remedy = f"Swaps were refused {refused:.0%} of the time: use more rungs"
    return (
        f"{trips.count(0)} of the {len(trips)} chains made no round trip of the tempering ladder, "
        f"so tempering may not have carried them between groupings. {remedy}."
    )


def tiny_noise(posterior: Posterior) -> str | None:
    return explanation(posterior, withheld(posterior)) or unresolved_noise(posterior)


def unresolved_noise(posterior: Posterior) -> str | None:
    """The noise is at its floor, or too small beside the other numbers for float64."""
    problem = posterior.problem
    if problem.model.response.noise.owner is None:
        return None
    variances, unit = np.median(posterior.of_cluster("noise"), axis=(0, 1)), problem.scaling.y_scale
    sigma, floor = np.sqrt(variances.min()), float(problem.hyper.noise.noise_floor)
    if floor > BINDING * sigma**2:
        return (
            f"sigma ({unit * sigma:.3g}) is held up by its floor ({unit * floor**0.5:.3g}), which "
            "comes from the steps between the response's values, or from its spread. The noise may "
            "be far smaller, and intervals too wide. Check that no covariate gives the response "
            "away. If the response is neither rounded nor fitted exactly, lift the floor with "
            "prior=Prior.auto(rounding=False)."
        )
    if sigma >= _least_resolved(posterior):
        return None
    remedy = "Subtract the part of the response that is known, and fit what is left."
    if not problem.settings.prior.standardize:
        remedy = f'{remedy} If the units are merely large, rescale them or use prior="auto".'
    return (
        f"sigma ({unit * sigma:.3g}) is too small beside the data's values for this model to "
        f"resolve in float64, so it and the intervals may be wrong. {remedy}"
    )


def unsuited_units(posterior: Posterior) -> str | None:
    """A prior on the data as given can hold the coefficients near 0, and call the rest noise."""
    problem, rows = posterior.problem, posterior.rows
    if problem.settings.prior.standardize or not _plain_noise(posterior):
        return None
    some, hyper = evenly(rows, 2000), problem.settings.prior
    design, y = problem.scaling.design(problem.table.X[some]), problem.table.y[some]
    sigma = np.sqrt(np.median(posterior.of_cluster("noise"), axis=(0, 1)).min())
    line = np.sqrt(left_by_a_line(y, design))
    reach = np.sqrt((hyper.normal_mean_variance + hyper.normal_scale) * np.mean(design**2))
    if len(y) - design.shape[1] >= 20 and sigma > 3 * line:
        sign = f"least squares leaves only {line:.3g}"
    elif isinstance(problem.model.coefficients, Normal) and sigma > 10 * reach * rows**0.5:
        sign = "beside that the data cannot move the coefficients from their prior"
    else:
        return None
    return (
        f"sigma is {sigma:.3g}, and {sign}. The prior does not suit the data's units, so sigma and "
        'the coefficients may be far out. Rescale the data, or use prior="auto", which does.'
    )


def _plain_noise(posterior: Posterior) -> bool:
    """Whether what least squares leaves can be compared with sigma."""
    return posterior.sigma() is not None and not posterior.table.row_data.given()


def _least_resolved(posterior: Posterior) -> float:
    """The least sigma that can be trusted, in working units."""
    problem, rows = posterior.problem, posterior.rows
    y, some = problem.table.y, evenly(rows, 2000)
    size = abs(problem.scaling.response(y)).max()
    design = problem.scaling.design(problem.table.X[some])
    normal = (
        isinstance(problem.model.coefficients, Normal) and not problem.settings.prior.standardize
    )
    if normal:  # its prior mixes the columns, so the largest meets the largest coefficient
        coef = abs(np.median(posterior.of_cluster("coef"), axis=(0, 1))).max()
        size = max(
            size, abs(design).max() * max(coef, problem.hyper.coefficients.normal_scale**0.5)
        )
    in_rows = posterior.row_counts.min() <= max(row_buckets(rows, design.shape[1]), default=0)
    on_squares = normal or in_rows or posterior.approximate or problem.model.has_slopes
    as_given = abs(y).max() / problem.scaling.y_scale  # centring restores no digits
    return max((FINEST_SQUARED if on_squares else FINEST) * size, 2.0**-50 * as_given)


def binding_cap(posterior: Posterior) -> str | None:
    settings, chains = posterior.problem.settings, posterior.chains
    if settings.max_clusters is None or not posterior.is_mixture or posterior.problem.fixed_groups:
        return None
    if chains is None or posterior.problem.model.weights.fixed_components:
        share = float(np.mean(posterior.per_draw("count") >= settings.max_clusters))
        what = f"all {settings.max_clusters} clusters were in use in {share:.0%} of the draws"
    else:
        sweeps = sum(max(chain.sweeps - settings.warmup, 1) for chain in chains)
        share = sum(chain.capped for chain in chains) / sweeps
        what = f"it refused a further cluster in {share:.0%} of the sweeps"
    if share < NOTICEABLE:
        return None
    return (
        f"max_clusters={settings.max_clusters} binds: {what}, so groups that differ may have been "
        "merged. Raise max_clusters or leave it out, unless you mean to impose it."
    )


def all_sticks_used(posterior: Posterior) -> str | None:
    """Where max_clusters sets their number, `binding_cap` says so."""
    settings, sticks = posterior.problem.settings, posterior.problem.model.weights.fixed_components
    chosen = settings.max_clusters, posterior.problem.fixed_groups
    if not (posterior.holds("gates") and sticks) or sticks in chosen:
        return None
    share = float(np.mean(posterior.per_draw("count") >= sticks))
    if share < NOTICEABLE:
        return None
    curves = (
        "" if posterior.problem.model.uses_shapes else ' To fit those as such, use "additive-hs".'
    )
    return (
        f"All {sticks} of the gates' sticks were in use in {share:.0%} of the draws, so the number "
        "of clusters is the model's limit and not a finding. The clusters may be standing in for "
        f"curves or interactions.{curves} For more sticks, raise the prior's gate_sticks."
    )


def fragmentation(posterior: Posterior) -> str | None:
    """Clusters that x alone tells apart: many and small, or either and sharing one regression."""
    sizes, (rows, p) = posterior.row_counts, posterior.problem.table.X.shape
    if not posterior.problem.model.covariates.modelled or np.count_nonzero(sizes > 1) < SEVERAL:
        return None
    many, small = len(sizes) >= MANY, np.median(sizes) < max(SMALL, p)
    if not (many or small) or 2 * sizes[0] > rows:
        return None
    needless = (many and small) or _one_regression_suffices(posterior)
    if not (needless and _told_apart_by_x(posterior)):
        return None
    return (
        f"The covariates alone split the {rows:,} rows into {len(sizes)} clusters, with a median "
        f"of {np.median(sizes):,.0f} rows to fit each regression on, whether or not the split "
        "bears on the response. Name the columns that should define the groups with "
        'cluster_on=[...], or use "additive-hs", which splits rows only where that explains the '
        "response."
    )


def _one_regression_suffices(posterior: Posterior) -> bool:
    problem, (rows, p) = posterior.problem, posterior.problem.table.X.shape
    some = evenly(rows, 2000)
    if not _plain_noise(posterior) or len(some) < 2 * (p + 1):
        return False
    design = problem.scaling.design(problem.table.X[some])
    y = problem.scaling.response(problem.table.y[some])
    coef, _, rank, _ = np.linalg.lstsq(design, y)
    noise = np.median(posterior.of_cluster("noise"), axis=(0, 1)) @ posterior.row_counts / rows
    if posterior.holds("df"):  # from a squared scale to a variance
        noise /= 1 - 2 / np.median(posterior.per_draw("df"))
    return bool(np.sum((y - design @ coef) ** 2) / (len(y) - rank) < 1.25 * noise)


def _told_apart_by_x(posterior: Posterior) -> bool:
    some, labels = evenly(posterior.rows, 200), posterior.labels
    predictive = Predictive(posterior.problem, posterior.pooled(8))
    membership = predictive.membership(posterior.problem.table.X[some], None, labels)
    return bool(np.mean(membership.argmax(axis=1) == labels[some]) > 0.7)
