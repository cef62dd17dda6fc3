"""The posterior over all 203 partitions of six rows with one covariate, against the sweep's.

Coefficients of a Gaussian response and the covariate's mean and variance are integrated in closed
form, and everything else, common slopes too, by Monte Carlo over the prior. A case with more
columns gets zeros in them, which leaves the posterior of the partition as it is and shares the
compiled sweep.
"""

from dataclasses import replace
from itertools import product

import numpy as np
import simulator
from replicates import BATCH, departures, run
from scipy.special import betaln, gammaln, log_expit
from scipy.stats import poisson
from states import CAPACITY, to_data, to_state

from dpm_shrink.samplers.core.steps import EXACT_MOVES
from dpm_shrink.samplers.sweep import sweep

X = np.array([-1.4, -1.0, -0.2, 0.5, 1.5, 2.1])
Y = np.array([1.9, 1.2, -0.9, -0.4, 1.1, 2.6])
BINARY, COUNTS = np.array([[1.0, 1, 0, 0, 0, 1], [4, 2, 0, 0, 1, 5]])
ROWS, TOLERANCE = len(X), 0.02
SUBSETS = (np.arange(2**ROWS)[:, None] >> np.arange(ROWS) & 1).astype(float)
NAMES = [f"P({i} with {j})" for i, j in zip(*np.triu_indices(ROWS, 1), strict=True)]
NAMES += [f"P(K = {count})" for count in range(1, ROWS + 1)]
NESTED_NAMES = [*NAMES, *(f"{name} of the components" for name in NAMES)]


def events(labels, components=None):
    """Indicators of `NAMES`, or of `NESTED_NAMES`."""
    if components is not None:
        return np.hstack([events(labels), events(components[:, :ROWS])])
    first, second = np.triu_indices(ROWS, 1)
    count = (np.diff(np.sort(labels)) != 0).sum(1) + 1
    return np.hstack([labels[:, first] == labels[:, second], count[:, None] == np.arange(ROWS) + 1])


def partitions():
    """Each labelled by its blocks' first rows."""
    candidates = np.array(list(product(*(range(row + 1) for row in range(ROWS)))))
    return candidates[(simulator.of_rows(candidates, candidates) == candidates).all(1)]


def nested_partitions():
    """Clusters, and the components that divide them: 2,471 pairs."""
    each = partitions()
    outer, inner = np.repeat(each, len(each), 0), np.tile(each, (len(each), 1))
    within = (simulator.of_rows(outer, inner) == outer).all(1)
    return outer[within], inner[within]


def _log_response(case, draws, slot, subsets):
    """(draws, subsets) log p(y of the subset | x, the slot's scales)."""
    design = np.column_stack([np.ones(ROWS), X])
    common = simulator.common_mean(case, draws, design)
    if "noise_excess" not in draws:
        linear = common + draws["coef"][:, slot, :2] @ design.T
        if case.model.response.link == "log":
            return poisson.logpmf(COUNTS, np.exp(linear.clip(-200, 30))) @ subsets.T
        return log_expit((2 * BINARY - 1) * linear) @ subsets.T
    noise = simulator.noise(case.hyper, draws)
    noise = noise[:, [min(slot, noise.shape[1] - 1)]]
    if "normal_mean" in draws:
        residual = Y - draws["normal_mean"] @ design.T
        covariance = np.linalg.inv(draws["normal_precision"])
        a, b, c = (covariance[:, i, [j]] / noise for i, j in ((0, 0), (0, 1), (1, 1)))
    else:
        slope = simulator.slope_variances(case.model.coefficients, case.hyper, draws)[:, slot]
        residual, a, b, c = Y, case.hyper.intercept_variance / noise, 0.0, slope / noise
    residual = residual - common
    # Woodbury's identity, with the prior covariance over the noise as [[a, b], [b, c]].
    n, sx, sxx, u, v, squares = (
        term @ subsets.T for term in (X**0, X, X * X, residual, residual * X, residual**2)
    )
    minor = a * c - b * b
    det = 1 + a * n + 2 * b * sx + c * sxx + minor * (n * sxx - sx * sx)
    fitted = u * u * (a + minor * sxx) + 2 * u * v * (b - minor * sx) + v * v * (c + minor * n)
    return -(n * np.log(noise) + np.log(det) + (squares - fitted / det) / noise) / 2


def _log_covariate(case, draws, subsets):
    hyper, n = case.hyper, subsets.sum(1)
    n0 = draws.get("x_precision", hyper.covariate_precision)
    df, gap = hyper.covariate_df, X - hyper.covariate_mean
    prior = df * draws.get("x_variance_scale", hyper.covariate_variance)
    squares = subsets @ (gap**2 + case.layout.rounding[0]) - (subsets @ gap) ** 2 / (n0 + n)
    logs = df * np.log(prior) - (df + n) * np.log(prior + squares) + np.log(n0 / (n0 + n))
    return gammaln((df + n) / 2) - gammaln(df / 2) + logs / 2


def _weights(rng, case, labelings, size, components=None):
    """Unbiased for the joint density of the data and each labeling: a slot per block."""
    slots, hyper = case.model.weights.fixed_components or ROWS, case.hyper
    draws = simulator.parameters(rng, case, size, slots)
    if "gate_coef" in draws:
        design = np.column_stack([np.ones(ROWS), X])
        log_sticks = np.log(simulator.gate_weights(case, draws, design) + 1e-300)
        total = 0.0
    else:
        alpha = simulator.concentration(rng, case, (size, 1))
        opening = np.cumsum(np.log(alpha + hyper.discount * np.arange(ROWS)), 1)
        count = (labelings == np.arange(ROWS)).sum(1)
        total = opening[:, count - 1] + gammaln(alpha) - gammaln(alpha + ROWS)
    if components is not None:
        x_alpha = rng.gamma(hyper.x_alpha_shape, 1 / hyper.x_alpha_rate, (size, 1))
        sizes = SUBSETS.sum(1)
        table = _log_covariate(case, draws, SUBSETS) + np.log(x_alpha) + gammaln(sizes.clip(1))
        blocks = (components[:, None] == np.arange(ROWS)[:, None]) @ 2 ** np.arange(ROWS)
        total += table[:, 1:] @ (blocks[..., None] == np.arange(1, 2**ROWS)).any(1).T
    for slot in range(slots):
        used, block = np.unique((labelings == slot) @ 2 ** np.arange(ROWS), return_inverse=True)
        subsets = SUBSETS[used]
        table = _log_response(case, draws, slot, subsets)
        if "gate_coef" in draws:
            table += log_sticks[..., slot] @ subsets.T
        elif components is not None:
            held = subsets.sum(1)
            table += (held > 0) * betaln(x_alpha, held.clip(1))
        else:
            rising = gammaln(np.maximum(subsets.sum(1), 1) - hyper.discount)
            table += _log_covariate(case, draws, subsets) + rising - gammaln(1 - hyper.discount)
        total = total + table[:, block]
    return np.exp(total).mean(0)


def reference(case, batches=40, size=2000):
    """The probabilities of `NAMES`, and their standard errors."""
    rng, sticks = np.random.default_rng(2), case.model.weights.fixed_components
    narrow = replace(case, rows=ROWS, layout=case.layout._replace(informs=np.ones(2)))
    labelings = np.array(list(product(range(sticks), repeat=ROWS))) if sticks else partitions()
    labelings, components = nested_partitions() if case.model.weights.nests else (labelings, None)
    allowed = [len(set(row)) <= case.hyper.max_clusters for row in labelings]
    weights = np.array([_weights(rng, narrow, labelings, size, components) for _ in range(batches)])
    weights *= allowed
    totals, sums = weights.sum(1, keepdims=True), weights @ events(labelings, components)
    estimate = sums.sum(0) / totals.sum()
    return estimate, (sums - estimate * totals).std(0, ddof=1) / totals.mean() / batches**0.5


def sampled(case, moves, error, capacity, kernel):
    """(chains, events) frequencies, from chains that run until their standard error is `error`."""
    rng = np.random.default_rng(3)
    draws = simulator.joint(rng, case, BATCH)
    draws["design"][..., 1], draws["design"][..., 2:] = X, 0.0
    draws["y"][:] = {"identity": Y, "logit": BINARY, "log": COUNTS}[case.model.response.link]
    data, states, seen = to_data(case, draws), to_state(case, draws, capacity), []
    stride = 2 if moves.rows else 6  # one split or merge a sweep mixes more slowly
    for length in [20 * stride] + [stride] * 500:
        states, overflowed, _ = run(rng, case.model, data, states, length, moves, kernel)
        assert not overflowed.any()
        seen.append(events(states.labels[:, :ROWS], states.components))
        if len(seen) > 10 and np.mean(seen[1:], 0).std(0).max() < error * BATCH**0.5:
            return np.mean(seen[1:], 0)
    raise AssertionError("the chains mix too slowly")


def compare(
    case,
    moves=EXACT_MOVES,
    error=TOLERANCE / 4,
    capacity=CAPACITY,
    believed=None,
    batches=40,
    kernel=sweep,
):
    """The largest gap in probability, and the gaps beyond chance."""
    exact, exact_error = reference(case, batches)
    assert exact_error.max() < TOLERANCE / 8
    gaps = sampled(believed or case, moves, error, capacity, kernel) - exact
    # Adds the reference's error, and a little for events too rare for any chain to have seen.
    spread = np.hypot(exact_error, 1e-4) * BATCH**0.5 * np.resize([[-1], [1]], (BATCH, 1))
    names = NESTED_NAMES if case.model.weights.nests else NAMES
    return abs(gaps.mean(0)).max(), departures(dict(zip(names, (gaps + spread).T, strict=True)))


def check(case, **options):
    gap, found = compare(case, **options)
    print(f"largest gap {gap:.4f}")
    assert gap < TOLERANCE and not found, (gap, found)
