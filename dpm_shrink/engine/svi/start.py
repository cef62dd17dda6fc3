"""The components, the terms and their first values, from short chains on a subsample."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import logsumexp

from dpm_shrink.engine.draws import Ragged
from dpm_shrink.engine.driver import Run
from dpm_shrink.models.covariates.independent import conjugate
from dpm_shrink.models.responses.student import LEAST_DF
from dpm_shrink.problem.posing import Problem

from .mixtures import Mixtures
from .pinned import Pinned, Terms
from .sites import REGRESSIONS, Sites, coefficients_in, shapes_of

SAMPLE = 4000  # rows that the chains see
CHAINS, WARMUP = 4, 400
JUDGES = 20_000  # other rows, which choose among the chains
LEAST_ROWS = 5  # smaller clusters come and go from one sweep to the next


def starting_sites(problem: Problem, device: Any, rng: np.random.Generator) -> tuple[Pinned, Sites]:
    """The last draw of the chain that best predicts further rows."""
    order = rng.permutation(len(problem.table.y))
    settings = replace(
        problem.settings, method="mcmc", chains=CHAINS, warmup=WARMUP, draws=1, thin=1
    )
    short = replace(problem, table=problem.table.take(order[:SAMPLE]), settings=settings)
    chains = Run.start(short).finish(device).draws()
    starts = [_sites(problem, draws.detailed()) for draws in chains]
    judges = problem.table.take(order[-JUDGES:])
    design, y = problem.scaling.design(judges.X), problem.scaling.response(judges.y)
    mixtures = (Mixtures.single(*own) for own in starts)
    scores = [logsumexp(own.log_joint(own.encode(design, y)), axis=1).sum() for own in mixtures]
    return starts[int(np.argmax(scores))]


def _sites(problem: Problem, draw: Ragged) -> tuple[Pinned, Sites]:
    hyper, layout, sizes = problem.hyper, problem.layout, draw.per_cluster["size"]
    kept = np.argsort(-sizes, kind="stable")[: max(1, int(np.sum(sizes >= LEAST_ROWS)))]
    if "stick" in draw.per_cluster:
        kept = kept[np.argsort(draw.per_cluster["stick"][kept])]
    own = {name: values[kept] for name, values in draw.per_cluster.items()}
    common = {name: values[0] for name, values in draw.per_draw.items()}
    size, noise, coef = own["size"].astype(float), own["noise"], own["coef"]
    excess = np.maximum(noise - float(hyper.noise_floor), 1e-6 * noise)
    # Scales start wide enough to let in the slopes that the subsample was too short to find.
    overall = size.sum() ** -0.5
    positive = {
        "noise_excess": excess if problem.settings.noise == "cluster" else excess[0],
        "noise_scale": excess.mean(),
    }
    free: Sites = {"coef": coef}
    terms: Terms = ()
    if "df" in common:
        positive["df_excess"] = common["df"] - LEAST_DF
    if problem.model.common.has_slopes:
        free |= {"common_coef": common["new_expected"][None], "coef": coef - common["new_expected"]}
    if "gates" in common:
        free["gate_coef"] = common["gates"][own["stick"][:-1]]
    for prefix in REGRESSIONS:
        if f"{prefix}coef" in free:
            unit = (
                noise[:, None] if problem.model.coefficients.scaled_by_noise and not prefix else 1
            )
            local = np.hypot(free[f"{prefix}coef"][:, 1:] / np.sqrt(unit) / overall, 1.0)
            scales = {"global": overall, "feature": 1.0, "local": local}
            positive |= {f"{prefix}{name}_scale": value for name, value in scales.items()}
    if "term_coef" in common:
        terms, free["term_coef"] = _distinct(common["term_columns"], common["term_coef"])
        free |= {"term_log_scale": np.log(hyper.term_scale), "term_decay": 0.0}
    if "x_sums" in own:
        base = common["x_precision"], common["x_variance_scale"]
        found = conjugate(hyper, layout, *base, size[:, None], own["x_sums"])
        positive |= {name: common[name] for name in ("alpha", "x_precision", "x_variance_scale")}
        positive |= {
            "sticks": size[:-1] / (size.sum() - np.cumsum(size)[:-1]),  # as odds
            "x_variance": found.squares / found.df,
            "x_level_mass": found.levels / size[:, None],
        }
        free["x_mean"] = found.mean + layout.centre
    free |= {name: np.log(value) for name, value in positive.items()}

    pinned = Pinned.of(problem, len(coef), terms)
    row: Any = np.ones((1, coef.shape[1])), np.ones(1)
    shapes = shapes_of(
        lambda: pinned.model(hyper, layout, row[0], row[1], len(coef), sum_out_labels=True)
    )
    rest = {name: free[name] + np.zeros(shape) for name, shape in shapes.items() if name in free}
    return pinned, rest | {name: free[name] for name in coefficients_in(free)}


def _distinct(columns: np.ndarray, coef: np.ndarray) -> tuple[Terms, np.ndarray]:
    """The terms in use, each once."""
    used = columns[:, 1] > 0
    terms, which = np.unique(columns[used], axis=0, return_inverse=True)
    summed = np.zeros((len(terms), coef.shape[1]))
    np.add.at(summed, which.ravel(), coef[used])
    return tuple(map(tuple, terms.tolist())), summed
