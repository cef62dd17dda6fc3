"""Where a chain of the smooth model starts: at the groups that a search by EM finds."""

import jax
import numpy as np
import pandas as pd

from dpm_shrink.models.layout import Layout
from dpm_shrink.models.responses.defined.response import Defined
from dpm_shrink.models.responses.defined.traits import traits
from dpm_shrink.models.terms.smooth import LINE, UNSCALED, Functions, evaluate
from dpm_shrink.models.terms.subjects import effect_columns
from dpm_shrink.problem.members import Members
from dpm_shrink.problem.smooth.choosing import MOST_BENT, MOST_VARYING
from dpm_shrink.problem.smooth.screening import tamed
from dpm_shrink.samplers import tempering
from dpm_shrink.samplers.smooth.state import SmoothState, scalar_sizes

from .arranging import Arrangement
from .search import Mixtures, Search

ROWS, ROWS_PER_COLUMN = 2000, 15  # the most rows that a search sees, and its rows for a column
FIRST_STEP = 0.15  # the leapfrog step size with which warm-up begins
# Unconstrained starting values of the parameters that the search does not estimate.
_USUAL = {"df_log_excess": 2.0, "df_excess": 2.0, "dispersion": 2.0, "mass_subject_sd": -0.5}


def starting_states(
    arranged: Arrangement, rng: np.random.Generator, rivals: int = 0
) -> list[SmoothState]:
    """A state at the search's best mixture, and then at up to `rivals` of its runners-up."""
    roles, groups = arranged.problem.layout.smooth.functions, arranged.model.groups
    varying = Functions.joined([roles["group_lines"], roles["group_curves"]])
    lines = roles["lines"].take(slice(1 + MOST_VARYING))
    common = lines.take(~np.isin(lines.column, roles["group_lines"].column))
    searched = Functions.joined([varying, common])
    search, centre, unit = _search(arranged, searched, varying.width, rng)
    best, others = search.run(groups, rng)
    found = [best.take(0), *map(others.take, range(min(rivals, len(others.score))))]
    return [_state(arranged, searched, one, centre, unit, rng) for one in found]


def _state(
    arranged: Arrangement,
    searched: Functions,
    found: Mixtures,
    centre: float,
    unit: float,
    rng: np.random.Generator,
) -> SmoothState:
    """A chain's state at one mixture, which was fitted to a response less `centre`, over `unit`.

    Its information matrix is a placeholder, which warm-up replaces before the first sweep.
    """
    problem, blocks, at = arranged.problem, arranged.blocks, arranged.sections
    position, mean = np.zeros(len(blocks.live)), arranged.functions.mean
    places = {key: place for place, key in enumerate(zip(mean.column, mean.shape, strict=True))}
    shared = np.array([places.get(key, -1) for key in zip(searched.column, searched.shape)])  # noqa: B905
    position[shared[shared >= 0]] = unit * found.common[shared >= 0]
    position[0] += centre
    if arranged.model.deviates:
        deviations = found.deviations + found.common * (shared < 0)
        width = arranged.functions.deviations.width
        position[arranged.places("deviations")] = unit * deviations[:, :width]
    else:
        position[shared[shared >= 0]] += unit * found.deviations[0, shared >= 0]
    if arranged.model.groups > 1:
        position[arranged.places("gates")] = found.gates
    if problem.point is not None:
        held = np.mean(problem.scaling.response(problem.table.y) == problem.point)
        log_odds = np.log(held / (1 - held))
        position[at["mass"].start] = log_odds - 0.5 * problem.model.response.discrete
    position[at["scalars"]] = _scalars(arranged, found, unit)

    squares = np.bincount(blocks.of_coordinate, position**2, len(blocks.size))
    scales = np.sqrt(squares / np.maximum(blocks.size, 1))
    scales += np.where(blocks.scaled, blocks.scale, 1)
    rough = np.full(at["scalars"].stop, 1.0 * arranged.rows)
    for name in ("mean", "deviations"):
        rough[at[name]] /= unit**2 * found.noises.min()
    data, fill = arranged.data, None
    if data.fills is not None:
        fill = np.int32(rng.integers(data.fills.shape[1], size=len(data.y)))
    state = SmoothState(position, scales, np.diag(rough), np.full(2, FIRST_STEP), fill)  # type: ignore[arg-type]
    ladder = tempering.start(state, problem.model.rungs, float(data.unit_weights.sum()))
    return state._replace(ladder=ladder)


def _search(
    arranged: Arrangement, functions: Functions, varying: int, rng: np.random.Generator
) -> tuple[Search, float, float]:
    """The search on a sample of the rows, and the mean and sd that standardise its response.

    The first `varying` of the basis functions may differ between groups.
    """
    problem, members = arranged.problem, arranged.problem.members
    table, layout, rows = problem.table, problem.layout, problem.telling_rows
    units = rows if members is None else members.of_row[rows]
    rows = np.sort(rows[np.argsort(rng.permutation(arranged.rows)[units], kind="stable")[:ROWS]])
    design, y = problem.design[rows], tamed(problem.linearised)[rows]
    centre, unit = float(y.mean()), float(y.std()) or 1.0
    least = max(problem.hyperparameters["noise_floor"] / unit**2, 1e-10)
    if problem.model.response.discrete:  # whose values would otherwise each be a group
        least = (0.25 if table.schema.counts else 1.0) * (layout.smooth.noise / unit) ** 2
    seen, effects = design, None
    if members is not None:
        members = Members(members.of_row[rows])
        seen = members.means(design)
        if problem.model.effects_in("mean"):
            effects = np.column_stack(effect_columns(layout, design))
    basis, is_line = _leading(layout, functions, design), functions.shape == LINE
    gates = _leading(layout, layout.smooth.functions["gates"], seen)
    held = np.where(functions.block == UNSCALED, 1.0, np.nan)
    held[0], held[varying:] = 4.0, 1e-8
    search = Search((y - centre) / unit, basis, is_line, held, gates, least, members, effects)
    return search, centre, unit


def _leading(layout: Layout, functions: Functions, design: np.ndarray) -> np.ndarray:
    """(rows, functions) the basis, set to 0 for all but the most promising columns.

    EM shrinks only weakly, so with many columns its groups would fit the noise.
    """
    columns = pd.unique(functions.column)[: 1 + max(MOST_BENT, len(design) // ROWS_PER_COLUMN)]
    return evaluate(layout, functions, design) * np.isin(functions.column, columns)


def _scalars(arranged: Arrangement, found: Mixtures, unit: float) -> np.ndarray:
    """Starting values of the noise, shapes and effects' sds, on the unconstrained scale."""
    model, log_noises = arranged.model, np.log(found.noises * unit**2)
    log_sds = np.log(np.diag(found.covariance) * unit**2) / 2
    known = _USUAL | {
        "noise_scale": log_noises.mean(),
        "noise_excess": log_noises.mean(),
        "noise_log_ratio": (log_noises - log_noises.mean()) / 2,
        "mean_subject_sd": log_sds[:1],
        "mean_subject_slope_sd": log_sds[1:],
    }
    sizes = scalar_sizes(model, jax.tree.structure(arranged.problem.hyper))
    each = [np.zeros(size) + known.get(name, 0.0) for name, size in sizes.items()]
    values, plain = np.concatenate([np.zeros(0), *each]), model.response.plain
    if isinstance(plain, Defined):  # whose sites come first
        values[: plain.definition.free_size] = traits(plain.definition).free
    return values
