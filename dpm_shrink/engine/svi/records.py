"""Draws of the guide, with labels drawn given them, in the form that a chain records."""

import numpy as np
from scipy.special import gammaln, softmax

from dpm_shrink.engine.draws import Draws, Ragged, detail_stride, witness_rows
from dpm_shrink.models.common.basis import WIDTH
from dpm_shrink.models.common.smooth import MOST_TERMS
from dpm_shrink.models.weights.gates import SHUT
from dpm_shrink.problem.posing import Problem, assemble

from .mixtures import Mixtures, chunks
from .pinned import Pinned
from .sites import Sites

Arrays = dict[str, np.ndarray]


def record(
    problem: Pinned,
    design: np.ndarray,
    y: np.ndarray,
    free: Sites,
    extra: Arrays,
    rng: np.random.Generator,
) -> list[Draws]:
    """`free` and `extra` have a first axis of all the chains' draws in turn."""
    settings, mixtures = problem.settings, Mixtures(problem, free)
    stride = detail_stride(len(y), design.shape[1] - 1, settings.chains, settings.draws)
    is_detailed = np.arange(len(free["coef"])) % settings.draws % stride == 0
    detailed = {name: values[is_detailed] for name, values in free.items()}
    labels, sizes, sums = _label_all(Mixtures(problem, detailed), design, y, rng)

    seen = witness_rows(len(y))
    witnesses = mixtures.labels(mixtures.encode(design[seen], y[seen]), rng)
    witnesses[is_detailed] = labels[:, seen]
    # Only a detailed draw's sizes are counted. The others borrow them from the latest one.
    sizes = sizes[np.cumsum(is_detailed) - 1]
    counted = np.stack([np.sum(witnesses == k, axis=1) for k in range(sizes.shape[1])], axis=1)
    sizes = counted if len(seen) == len(y) else np.maximum(sizes, counted)
    occupied = sizes > 0
    _close_gaps(witnesses, occupied)
    _close_gaps(labels, occupied[is_detailed])

    count = occupied.sum(axis=1, dtype=np.int32)
    per_draw: Arrays = {"count": count, "witnesses": witnesses, "drift": extra["drift"]}
    per_draw |= _of_other_parts(problem, free, mixtures)
    per_cluster = {"size": sizes, "coef": mixtures.coef, "noise": mixtures.noise}
    if mixtures.gates is not None:
        per_cluster["stick"] = np.tile(np.arange(sizes.shape[1], dtype=np.int32), (len(sizes), 1))
    scale = np.exp(free["global_scale"])
    (per_cluster if scale.ndim == 2 else per_draw)["global_scale"] = scale
    more_per_draw = {name: extra[name][is_detailed] for name in ("new_coef", "new_noise")}
    more_per_draw |= {"count": count[is_detailed], "labels": labels}
    line = detailed.get("common_coef", np.zeros((len(labels), 1, design.shape[1])))
    more_per_draw |= {
        "new_coef": more_per_draw["new_coef"] + line[:, 0],
        "new_expected": line[:, 0],
    }
    more_per_cluster = {"expected": extra["expected"][is_detailed] + line}
    if "alpha" in free:
        per_draw["alpha"] = _concentration(problem, count, rng)
        more_per_cluster["x_sums"] = sums
        for name, fixed in (
            ("x_precision", problem.hyper.covariate_precision),
            ("x_variance_scale", problem.hyper.covariate_variance),
        ):
            unlearnt = np.full((len(labels), len(problem.layout.numeric)), fixed)
            more_per_draw[name] = np.exp(detailed[name]) if name in free else unlearnt
    every = _by_chain(per_draw, per_cluster, occupied, settings.chains)
    detail = _by_chain(more_per_draw, more_per_cluster, occupied[is_detailed], settings.chains)
    return [Draws(*pair, stride) for pair in zip(every, detail, strict=True)]


def _of_other_parts(problem: Pinned, free: Sites, mixtures: Mixtures) -> Arrays:
    """Gates and terms that are not in use have their places too."""
    found: Arrays = {} if mixtures.df is None else {"df": mixtures.df}
    draws, components, columns = mixtures.coef.shape
    if sticks := mixtures.gates is not None and assemble(problem.settings).weights.fixed_components:
        found["gates"] = np.tile(SHUT * np.eye(columns)[0], (draws, sticks - 1, 1))
        found["gates"][:, : components - 1] = free["gate_coef"]
    if "term_coef" in free:
        found["term_columns"] = np.zeros((draws, MOST_TERMS, 2), np.int32)
        found["term_columns"][:, : len(problem.terms)] = np.reshape(problem.terms, (-1, 2))
        found["term_coef"] = np.zeros((draws, MOST_TERMS, WIDTH))
        found["term_coef"][:, : len(problem.terms)] = free["term_coef"]
    return found


def _label_all(
    mixtures: Mixtures, design: np.ndarray, y: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Every row's label, and each component's size and sums of summands."""
    parts, sums = [], np.zeros(mixtures.slopes.shape)
    sizes: np.ndarray = np.zeros(mixtures.noise.shape, np.int32)
    for some in chunks(len(y), 2048):
        rows = mixtures.encode(design[some], y[some])
        parts.append(mixtures.labels(rows, rng))
        for k in range(sizes.shape[1]):
            member = parts[-1] == k
            sizes[:, k] += member.sum(axis=1, dtype=np.int32)
            sums[:, k] += member.astype(float) @ rows.summands
    return np.concatenate(parts, axis=1), sizes, sums


def _close_gaps(labels: np.ndarray, occupied: np.ndarray) -> None:
    """Renumber in place, since a draw holds its occupied components only."""
    for draw in np.flatnonzero(~occupied.all(axis=1)):
        labels[draw] = (np.cumsum(occupied[draw]) - 1)[labels[draw]]


def _concentration(problem: Problem, counts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """α given the partition, on a fine grid.

    The guide's own α is too large: its last stick takes all that is left, so it never learns that
    so many rows opened no further cluster.
    """
    shape, rate, discount = (
        float(getattr(problem.hyper, name)) for name in ("alpha_shape", "alpha_rate", "discount")
    )
    grid, alpha = shape / rate * np.exp(np.linspace(-40, 15, 55_001)), np.empty(len(counts))
    base = shape * np.log(grid) - rate * grid
    base += gammaln(grid + 1) - gammaln(grid + len(problem.table.y))
    for count in np.unique(counts):
        log_density = base + sum(np.log(grid + discount * k) for k in range(1, count))
        alpha[counts == count] = rng.choice(grid, np.sum(counts == count), p=softmax(log_density))
    return alpha


def _by_chain(
    per_draw: Arrays, per_cluster: Arrays, occupied: np.ndarray, chains: int
) -> list[Ragged]:
    return [
        Ragged(
            {name: values[own] for name, values in per_draw.items()},
            {name: values[own][occupied[own]] for name, values in per_cluster.items()},
        )
        for own in chunks(len(occupied), len(occupied) // chains)
    ]
