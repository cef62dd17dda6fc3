"""Rounds of minibatch steps, each anchored by a pass over all rows, until the guide is still."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from dpm_shrink.engine.draws import Draws, Ragged
from dpm_shrink.engine.runtime import announcing, compiled
from dpm_shrink.models.program import MEAN, Mixture
from dpm_shrink.models.stored import Sites
from dpm_shrink.models.terms.smooth import evaluate
from dpm_shrink.problem.posing import Problem
from dpm_shrink.support.progress import bar

from . import MOST_DRIFT, require_finite
from .guide import Frame
from .records import record
from .sites import Rows, judged
from .steps import DRAWS_AT_ONCE, one_round, some_draws

LEAST_ROUNDS, MOST_ROUNDS = 4, 20  # the prior's scales, whose drift is not watched, need a few
JUDGES = 20_000  # rows that choose among the starts
LEAST_ROWS = 5  # of a start's cluster: smaller ones come and go from one sweep to the next
SCALE_WIDTH = 0.5  # the posterior sd of the log of a prior's scale, which rows do little to narrow


def fit_svi(problem: Problem, starts: list[Draws], device: Any, shown: bool) -> list[Draws]:
    """Independent draws from the fitted guide, dealt into chains. Needs `jax_settings`.

    It begins at whichever of the `starts`, each one draw for a sample of the rows, best predicts
    other rows. That fixes the number of components.
    """
    settings, rng = problem.settings, np.random.default_rng(problem.settings.seed)
    mixture, rows = program_of(problem)
    n, rows = len(rows.y), jax.device_put(rows, device)

    def call(function: Callable[..., Any], *given: Any) -> Any:
        arguments = rows, *jax.tree.map(np.asarray, given)
        found = compiled(function, (mixture,), device, arguments)(*arguments)
        found = jax.tree.map(np.asarray, found)
        require_finite(*jax.tree.leaves(found))
        return found

    with bar(shown, MOST_ROUNDS, "round", "starting") as meter, announcing(meter.set_description):
        judges = rng.permutation(n)[-JUDGES:]  # the sample is the other end of the same shuffle
        tried = (call(judged, judges, _start(problem, mixture, s.detailed())) for s in starts)
        _, anchor, shares = max(tried, key=lambda found: found[0])
        # The first drift is about the sample's error.
        sizes, drift = n * shares, 2 * (n / starts[0].every.per_cluster["size"].sum()) ** 0.5
        log_spread = {
            name: 0 * value for name, value in anchor.items() if not name.endswith("coef")
        }
        log_spread["coef"] = np.zeros(1 if mixture.terms() else len(sizes))
        for done in range(1, MOST_ROUNDS + 1):
            frame = frame_at(problem, anchor, 1 + sizes, reach=max(1.0, drift / 4))
            frame, at, anchor, sizes, drift = call(
                one_round, rng.integers(2**63), frame, log_spread
            )
            log_spread = at.log_spread
            if shown and done == 1:
                meter.unpause()  # the compilation says nothing of the time left
            meter.set_description("optimising", False)
            meter.update()
            if done >= LEAST_ROUNDS and drift <= MOST_DRIFT:
                break
        meter.total = done
        meter.set_description("drawing")
        total = settings.chains * settings.draws
        seeds = rng.integers(2**63, size=-(-total // DRAWS_AT_ONCE))
        parts = [call(some_draws, seed, frame, at) for seed in seeds]
        sites, extra = jax.tree.map(lambda *each: np.concatenate(each)[:total], *parts)
        return record(problem, call, sites, extra | {"drift": np.full(total, drift)}, rng)


def program_of(problem: Problem) -> tuple[Mixture, Rows]:
    """The model without its kernels, and the table as it takes it."""
    model, layout = problem.model, problem.layout
    terms = tuple(term.pinned(layout) for term in model.terms())
    mixture = Mixture(model.weights, model.coefficients, model.covariates, model.response, (terms,))
    design, y = problem.scaling.design(problem.table.X), problem.scaling.response(problem.table.y)
    functions = layout.smooth and evaluate(layout, layout.smooth.functions[MEAN], design)
    return mixture, Rows(problem.hyper, layout.for_kernels(), design, y, functions)


def _start(problem: Problem, mixture: Mixture, stored: Ragged) -> Sites:
    """Values of the sites from one stored draw, with its clusters from the largest down."""
    sizes = stored.per_cluster["size"]
    kept = np.argsort(-sizes, kind="stable")[: max(1, int(np.sum(sizes >= LEAST_ROWS)))]
    draw = {name: values[kept] for name, values in stored.per_cluster.items()}
    draw |= {name: values[0] for name, values in stored.per_draw.items()}
    draw |= {"size": 1.0 * draw["size"], "coef": draw["coef"] - draw["new_expected"]}
    values: Sites = {}
    for part, hyper in mixture.with_hyper(problem.hyper):
        values |= part.starting_sites(hyper, problem.layout, draw)
    return values


def frame_at(problem: Problem, anchor: Sites, sizes: np.ndarray, reach: float) -> Frame:
    """With the parts' large-sample widths. The optimum may be `reach` posterior sds away."""
    narrow: Sites = {}
    as_draws = {name: value[None] for name, value in anchor.items()}
    for part, hyper in problem.model.with_hyper(problem.hyper):
        narrow |= part.site_widths(hyper, problem.layout, as_draws, sizes)
    others = [name for name in anchor if not name.endswith("coef")]
    width = {name: np.full(anchor[name].shape, narrow.get(name, SCALE_WIDTH)) for name in others}
    stride = {name: width[name] * reach if name in narrow else 1.0 for name in others}
    return Frame(anchor, width, stride | {"coef": reach})
