"""The number of components and their first values, from short chains on a subsample."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import logsumexp

from ..draws import Ragged
from ..driver import Run
from ..models.covariates import conjugate
from ..problem import Problem
from .mixtures import Mixtures
from .sites import Sites, shapes_of

SAMPLE = 4000  # rows that the chains see
CHAINS, WARMUP = 4, 400
JUDGES = 20_000  # other rows, which choose among the chains
LEAST_ROWS = 5  # smaller clusters come and go from one sweep to the next


def starting_sites(problem: Problem, device: Any, rng: np.random.Generator) -> Sites:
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
    rows = design, problem.layout.summands(design, np), y
    scores = [logsumexp(Mixtures.single(problem, s).log_joint(*rows), axis=1).sum() for s in starts]
    return starts[int(np.argmax(scores))]


def _sites(problem: Problem, draw: Ragged) -> Sites:
    hyper, layout, sizes = problem.hyper, problem.layout, draw.per_cluster["size"]
    kept = np.argsort(-sizes, kind="stable")[: max(1, int(np.sum(sizes >= LEAST_ROWS)))]
    own = {name: values[kept] for name, values in draw.per_cluster.items()}
    common = {name: values[0] for name, values in draw.per_draw.items()}
    size, noise, coef = own["size"].astype(float), own["noise"], own["coef"]
    excess = np.maximum(noise - float(hyper.noise_floor), 1e-6 * noise)
    # Scales start wide enough to let in the slopes that the subsample was too short to find.
    overall = size.sum() ** -0.5
    positive = {
        "noise_excess": excess if problem.settings.noise == "cluster" else excess[0],
        "noise_scale": excess.mean(),
        "global_scale": overall,
        "feature_scale": 1.0,
        "local_scale": np.hypot(coef[:, 1:] / np.sqrt(noise)[:, None] / overall, 1.0),
    }
    free = {"coef": coef}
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

    row: Any = np.ones((1, coef.shape[1])), np.ones(1)
    shapes = shapes_of(
        lambda: problem.model(hyper, layout, row[0], row[1], len(coef), sum_out_labels=True)
    )
    del shapes["intercept"], shapes["slopes"]
    return {"coef": coef} | {name: free[name] + np.zeros(shape) for name, shape in shapes.items()}
