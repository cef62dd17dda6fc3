"""Signs that the model, and not the length of the run, needs another look.

Each function gives a sentence that says what is wrong and what to do, or None.
"""

import numpy as np

from dpm_shrink.models.coefficients.normal import Normal
from dpm_shrink.problem.resolution import FINEST, left_by_a_line
from dpm_shrink.results.limits import evenly
from dpm_shrink.results.posterior import Posterior

NOTICEABLE = 0.01  # the share of the sweeps at which a limit on the clusters bears on the answer
MANY, SMALL = 12, 40  # more clusters than a reader can use, and too few rows for a regression
BINDING = 0.7  # the floor's share of the noise's variance, at which it is most of the estimate
# The least sigma that float64 resolves, over the data's size, is FINEST. But a solve that works on
# sums of squares keeps half of those digits, and centring restores none that the response lacked.
FINEST_SQUARED, FINEST_STORED = 1e-6, 2.0**-50


def advise(posterior: Posterior) -> list[str]:
    said = (
        undefined_ratios(posterior),
        idle_ladder(posterior),
        binding_limit(posterior),
        fragmentation(posterior),
        unresolved_noise(posterior),
        unsuited_units(posterior),
    )
    return [sentence for sentence in said if sentence]


def undefined_ratios(posterior: Posterior) -> str | None:
    if not (count := sum(chain.undefined for chain in posterior.chains or ())):
        return None
    return (
        f"After warm-up the sampler refused {count:,} of its proposals because their acceptance "
        "ratio was not a number, so the draws may leave out a part of the posterior. The data's "
        'scale may be far from the prior\'s: look for extreme values, or try prior="auto".'
    )


def round_trips(posterior: Posterior) -> tuple[int, ...] | None:
    """With tempering, each chain's journeys to the flattest rung and back."""
    settings = posterior.problem.settings
    if not (posterior.chains and settings.tempering) or settings.row.retired:
        return None
    return tuple(int(chain.state.ladder.trips) for chain in posterior.chains)


def idle_ladder(posterior: Posterior) -> str | None:
    trips = round_trips(posterior)
    if trips is None or min(trips) > 0:
        return None
    return (
        f"{trips.count(0)} of the {len(trips)} chains made no round trip of the tempering ladder, "
        "so tempering may not have carried them between groupings. Draw more, or use more rungs."
    )


def binding_limit(posterior: Posterior) -> str | None:
    """The draws reach `max_clusters`, or use all the sticks of a gated model."""
    problem, chains = posterior.problem, posterior.chains
    sticks = problem.model.weights.fixed_components
    limit = sticks or problem.settings.max_clusters
    if not (limit and posterior.is_mixture) or problem.fixed_groups:
        return None
    share = float(np.mean(posterior.cluster_counts >= limit))
    if chains and not sticks:  # a process may sit at the limit without wanting more
        sweeps = sum(max(chain.sweeps - problem.settings.warmup, 1) for chain in chains)
        share = sum(chain.capped for chain in chains) / sweeps
    if share < NOTICEABLE:
        return None
    if limit == problem.settings.max_clusters:
        return (
            f"max_clusters={limit} binds in {share:.0%} of the draws, so groups that differ may "
            "have been merged. Raise max_clusters or leave it out, unless you mean to impose it."
        )
    return (
        f"All {limit} of the gates' sticks were in use in {share:.0%} of the draws, so the number "
        "of clusters is the model's limit and not a finding. They may be standing in for curves "
        'or interactions, which "additive-hs" fits. Prior(gate_sticks=...) gives more sticks.'
    )


def fragmentation(posterior: Posterior) -> str | None:
    """A joint model makes a cluster of each clump in x, even if one regression serves them all."""
    sizes, (rows, p) = posterior.row_counts, posterior.table.X.shape
    if not posterior.splits_by_x or np.count_nonzero(sizes > 1) < MANY:
        return None
    if np.median(sizes) >= max(SMALL, p) or 2 * sizes[0] > rows:
        return None
    return (
        f"It may be that the covariates alone split the {rows:,} rows into {len(sizes)} clusters, "
        f"with a median of {np.median(sizes):,.0f} rows to fit each regression on. Name the "
        'columns that should define the groups with cluster_on=[...], or use "hs-edp" or '
        '"additive-hs", which split rows only where that explains the response.'
    )


def unresolved_noise(posterior: Posterior) -> str | None:
    """The noise is at its floor, or too small beside the other numbers for float64."""
    problem, y = posterior.problem, posterior.table.y
    if (sigmas := posterior.sigma()) is None:
        return None
    sigma, unit = np.median(sigmas, axis=(0, 1)).min(), problem.scaling.y_scale
    floor = unit * float(problem.hyper.noise.noise_floor) ** 0.5
    if floor > BINDING**0.5 * sigma:
        return (
            f"sigma ({sigma:.3g}) is held up by its floor ({floor:.3g}), which comes from the "
            "steps between the response's values, or from its spread. The noise may be far "
            "smaller, and intervals too wide. Check that no covariate gives the response away. A "
            "value that many rows hold needs point_mass=. If the response is neither rounded nor "
            "fitted exactly, lift the floor with prior=Prior.auto(rounding=False)."
        )
    size = abs(problem.scaling.response(y)).max()
    on_squares = posterior.approximate or problem.model.has_slopes
    on_squares |= posterior.row_counts.min() <= posterior.table.X.shape[1]
    if isinstance(problem.model.coefficients, Normal) and not problem.settings.prior.standardize:
        size, on_squares = max(size, abs(problem.design).max()), True  # the prior mixes the columns
    least = (FINEST_SQUARED if on_squares else FINEST) * size * unit
    if sigma >= max(least, FINEST_STORED * abs(y).max()):
        return None
    return (
        f"sigma ({sigma:.3g}) is so small beside the data's values that float64 may not resolve "
        "it, so it and the intervals may be wrong. Subtract the part of the response that is "
        'known, and fit what is left. If the units are merely large, rescale or use prior="auto".'
    )


def unsuited_units(posterior: Posterior) -> str | None:
    """A prior on the data as given can hold the coefficients near 0, and call the rest noise.

    Then sigma is several times what least squares leaves, which takes 20 spare rows to know. Or,
    under the normal prior, the standard errors are ten times as wide as the prior.
    """
    problem, prior, sigmas = posterior.problem, posterior.problem.settings.prior, posterior.sigma()
    if prior.standardize or sigmas is None or posterior.table.row_data.given():
        return None
    some = posterior.table.take(evenly(posterior.rows, 2000))
    design, sigma = problem.scaling.design(some.X), np.median(sigmas, axis=(0, 1)).min()
    line = np.sqrt(left_by_a_line(some.y, design))
    reach = np.sqrt((prior.normal_mean_variance + prior.normal_scale) * np.mean(design**2))
    if len(design) - design.shape[1] >= 20 and sigma > 3 * line:
        sign = f"least squares leaves only {line:.3g}"
    elif (
        isinstance(problem.model.coefficients, Normal) and sigma > 10 * reach * posterior.rows**0.5
    ):
        sign = "beside that the data cannot move the coefficients from their prior"
    else:
        return None
    return (
        f"sigma is {sigma:.3g}, and {sign}. The prior does not suit the data's units, so sigma and "
        'the coefficients may be far out. Rescale the data, or use prior="auto", which does.'
    )
