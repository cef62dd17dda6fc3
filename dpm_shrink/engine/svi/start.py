"""The components and their first values, from short chains on a subsample."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import logsumexp

from dpm_shrink.engine.draws import Ragged
from dpm_shrink.engine.driver import Run
from dpm_shrink.models.program import Mixture
from dpm_shrink.models.stored import Sites
from dpm_shrink.problem.posing import Problem

from . import CHAINS, SAMPLE
from .mixtures import Mixtures
from .sites import Program

WARMUP = 400
JUDGES = 20_000  # other rows, which choose among the chains
LEAST_ROWS = 5  # smaller clusters come and go from one sweep to the next


def starting_sites(
    problem: Problem, device: Any, rng: np.random.Generator
) -> tuple[Program, Sites]:
    """The last draw of the chain that best predicts further rows, free of constraints."""
    order = rng.permutation(len(problem.table.y))
    settings = replace(
        problem.settings, method="mcmc", chains=CHAINS, warmup=WARMUP, draws=1, thin=1
    )
    short = replace(problem, table=problem.table.take(order[:SAMPLE]), settings=settings)
    chains = Run.start(short).finish(device).draws()
    starts = [_sites(problem, draws.detailed()) for draws in chains]
    judges = problem.table.take(order[-JUDGES:])
    design, y = problem.scaling.design(judges.X), problem.scaling.response(judges.y)
    mixtures = (Mixtures.single(problem, *own) for own in starts)
    scores = [logsumexp(own.log_joint(own.encode(design, y)), axis=1).sum() for own in mixtures]
    return starts[int(np.argmax(scores))]


def _sites(problem: Problem, stored: Ragged) -> tuple[Program, Sites]:
    model, sizes = problem.model, stored.per_cluster["size"]
    kept = np.argsort(-sizes, kind="stable")[: max(1, int(np.sum(sizes >= LEAST_ROWS)))]
    draw = {name: values[kept] for name, values in stored.per_cluster.items()}
    draw |= {name: values[0] for name, values in stored.per_draw.items()}
    draw |= {"size": 1.0 * draw["size"], "coef": draw["coef"] - draw["new_expected"]}

    terms = tuple(term.pinned(problem.layout) for term in model.terms())
    others = model.coefficients, model.covariates, model.response
    mixture = Mixture(model.weights, *others, (terms,))
    values: Sites = {}
    for part, hyper in mixture.with_hyper(problem.hyper):
        values |= part.starting_sites(hyper, problem.layout, draw)
    program = Program.of(mixture, problem.hyper, problem.layout.for_kernels(), len(kept))
    return program, {
        own.name: own.free(values[own.name] + np.zeros(own.shape), np) for own in program.latents
    }
