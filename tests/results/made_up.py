"""Fits whose draws are made up, so that any shape or fault can be tested without sampling."""

import warnings

import numpy as np
import pandas as pd

from dpm_shrink.engine.chains import Chain, start_chain, stored
from dpm_shrink.engine.draws import Ragged
from dpm_shrink.engine.runtime import jax_settings
from dpm_shrink.engine.sampling import sampling_of
from dpm_shrink.engine.smooth.arranging import Arrangement
from dpm_shrink.engine.smooth.stored import named
from dpm_shrink.fit import Fit
from dpm_shrink.problem.defaults import plain
from dpm_shrink.problem.posing import pose
from dpm_shrink.problem.settings import check_settings
from dpm_shrink.samplers import sweep
from dpm_shrink.tables.table import prepare

KINDS = "hs-dpm", "gated-hs", "additive-hs", "hs-linear"  # to results, the rest are as hs-dpm


def mixed_table(rows=45, seed=0, missing=False, binary=False):
    """Three groups, with a continuous, a rounded and two categorical covariates."""
    rng, group = np.random.default_rng(seed), np.arange(rows) % 3
    frame = pd.DataFrame(
        {
            "a": 100 + 20 * (group + rng.normal(size=rows)),
            "b": np.round(2 * rng.normal(size=rows) - group),
            "kind": np.array(["p", "q", "r"])[(group + (rng.random(rows) < 0.4)) % 3],
            "flag": rng.random(rows) < 0.5,
            "y": 50 + 7 * rng.normal(size=rows),
        },
        index=[f"r{i}" for i in range(rows)],
    )
    if missing:
        frame.iloc[[3, 4], 0], frame.iloc[[4, 7], 2] = np.nan, None
    return frame.assign(y=frame.y > 50) if binary else frame


def problem_of(model, data, **options):
    if model == "additive-hs":
        options = {"groups": 3, "family": "student", "common": "trees"} | options
    settings = plain(check_settings(model, **options))
    target = "y" if isinstance(data, pd.DataFrame) else None
    with warnings.catch_warnings(action="ignore"):
        return pose(prepare(data, target=target, family=settings.read_as), settings)


def wobbling(labels, chains=2, draws=6, strays=2, seed=0):
    """(chain, draw, row) copies of `labels`, each with some rows moved, maybe to a new cluster."""
    rng, partitions = np.random.default_rng(seed), np.tile(labels, (chains, draws, 1))
    for draw in partitions.reshape(-1, len(labels)):
        draw[rng.choice(len(labels), strays)] = rng.integers(labels.max() + 2, size=strays)
    return partitions


def smooth_records(problem, partitions, rng, spread):
    """Every coefficient scatters around 0."""
    arranged, draws, groups = Arrangement(problem), len(partitions), problem.model.groups
    records = {
        "position": spread * rng.normal(size=(draws, len(arranged.blocks.live))),
        "labels": np.int8(partitions % groups),
        "count": np.full(draws, groups),
        "noise": rng.uniform(0.5, 1, (draws, groups)) ** problem.model.response.has_units,
        "log_likelihood": np.zeros(draws),
    }
    if "df" in problem.model.response.parameters:
        records["df"] = rng.uniform(2.5, 20, draws)
    return named(arranged, records)


def records_of(problem, partitions, rng, centres=None, spread=0.3):
    """A component's coefficients scatter around `centres` of its label."""
    if problem.settings.row.smooth:
        return smooth_records(problem, partitions, rng, spread)
    design = problem.scaling.design(problem.table.X)
    statistics, draws = problem.layout.statistics(design, np), len(partitions)
    columns, model = design.shape[1], problem.model
    if centres is None:
        centres = np.random.default_rng(1).normal(size=(partitions.max() + 1, columns))
    used, labels = zip(*(np.unique(draw, return_inverse=True) for draw in partitions), strict=True)
    count, expected = np.array([len(names) for names in used]), centres[np.concatenate(used)]
    noise = {
        "local": rng.uniform(0.5, 1, count.sum()),
        "shared": np.repeat(rng.uniform(0.5, 1, draws), count),
        None: np.ones(count.sum()),
    }[model.response.noise.owner]
    per_cluster = {
        "size": np.concatenate([np.bincount(draw) for draw in labels]),
        "coef": expected + spread * rng.normal(size=expected.shape),
        "expected": expected,
        "noise": noise,
        "global_scale": rng.exponential(size=count.sum()),
    }
    per_draw = {
        "count": count,
        "labels": np.array(labels, np.int8),
        "new_coef": rng.standard_t(3, (draws, columns)),
        "new_expected": np.zeros((draws, columns)),
        "new_noise": rng.uniform(0.5, 1, draws),
    }
    if model.covariates.modelled:
        members = (draw == np.arange(draw.max() + 1)[:, None] for draw in labels)
        per_cluster["x_sums"] = np.vstack([member @ statistics for member in members])
        per_draw["alpha"] = rng.uniform(0.5, 2, draws)
        for name in ("x_precision", "x_variance_scale"):
            per_draw[name] = rng.uniform(0.2, 1, (draws, len(problem.layout.numeric)))
    elif (sticks := model.weights.fixed_components) > 1:
        per_cluster["stick"] = np.concatenate([rng.permutation(sticks)[:k] for k in count])
        per_draw["gates"] = rng.normal(size=(draws, sticks - 1, columns))
    if "df" in model.response.parameters:
        per_draw["df"] = rng.uniform(2.5, 20, draws)
    if problem.layout.gaps is not None:
        per_draw["absent_coef"] = rng.normal(size=(draws, len(problem.layout.gaps)))
    if model.uses_shapes:
        width = problem.layout.smooth.functions["mean"].width
        per_draw["smooth_coef"] = 0.1 * rng.normal(size=(draws, width))
    return Ragged(per_draw, per_cluster)


def fit_of(problem, records, stride=1, capped=0):
    rows, sweeps = len(problem.table.y), problem.settings.warmup + len(records[0])
    draws = [stored(problem, chain, 0, stride) for chain in records]
    if problem.settings.row.smooth:
        with jax_settings():
            state = start_chain(sampling_of(problem), 0).state
    else:
        state = sweep.start(problem.model, problem.data(), np.zeros(rows, int), 1, 1.0)
    return Fit(problem, draws, [Chain(np.uint64(0), state, sweeps, capped) for _ in draws])


def made_up_fit(problem, partitions, stride=1, capped=0, **options):
    rng = np.random.default_rng(2)
    records = [records_of(problem, chain, rng, **options) for chain in partitions]
    return fit_of(problem, records, stride, capped)


def small_fit(model="hs-dpm", missing=False, chains=2, draws=6, stride=1, frame=None, **options):
    if frame is None:
        frame = mixed_table(missing=missing, binary=options.get("family") == "bernoulli")
    groups = np.arange(len(frame)) % (1 if model == "hs-linear" else 3)
    partitions = wobbling(groups, chains, draws, strays=0 if model == "hs-linear" else 2)
    return made_up_fit(problem_of(model, frame, **options), partitions, stride)


def relabelled(fit, seed=0):
    """The same draws, with each draw's clusters stored in another order."""
    rng, records = np.random.default_rng(seed), []
    for chain in fit._posterior.draws:
        full = chain.detailed()
        orders = [rng.permutation(count) for count in full.per_draw["count"]]
        entries = np.concatenate([f + order for f, order in zip(full.first, orders, strict=True)])
        pairs = zip(orders, full.per_draw["labels"], strict=True)
        labels = np.array([np.argsort(order)[draw] for order, draw in pairs], np.int8)
        per_cluster = {name: values[entries] for name, values in full.per_cluster.items()}
        records.append(Ragged(full.per_draw | {"labels": labels}, per_cluster))
    return fit_of(fit._posterior.problem, records)
