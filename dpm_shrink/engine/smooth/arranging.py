"""A problem's basis functions as the padded arrays that the smooth model's kernels take.

Widths and lengths are rounded up to a few sizes, so that another table seldom compiles.
"""

from functools import cached_property
from typing import Any

import jax
import numpy as np

from dpm_shrink.models.axes import ROW, SUBJECT
from dpm_shrink.models.row_data import RowArrays
from dpm_shrink.models.smooth_mixture import SmoothMixture
from dpm_shrink.models.terms.smooth import ABSENCE, LINE, UNSCALED, Functions, evaluate
from dpm_shrink.models.terms.subjects import effect_columns
from dpm_shrink.problem.members import Members
from dpm_shrink.problem.posing import Problem, padded_rows
from dpm_shrink.problem.smooth.choosing import USUAL_WIDTH
from dpm_shrink.samplers.core.axes import padded
from dpm_shrink.samplers.smooth.state import Blocks, Effects, Matrices, SmoothData, sections

LEAST_WIDTHS = Matrices(USUAL_WIDTH, 32, 32, 32, 16, 64)  # type: ignore[arg-type]
STRAIGHT_WIDTHS = Matrices(16, 32, 32, 8, 8, 64)  # type: ignore[arg-type]  # without curves
LONG = 2300  # rows, beyond which padding would cost more time than compiling does
MOST_FILLS, _FILLED_CELLS = 32, 20_000_000  # imputations of a row; their rows × functions
_DENSE_LINES = 64, 512  # the least and the most common slopes in the dense mass matrix


def _rounded(size: int, least: int) -> int:
    """The size rounded up to at least `least`, in steps of `least / 2` or about an eighth of it."""
    step = max(least // 2, 1 << max(size.bit_length() - 4, 0))
    return max(least, -(-size // step) * step)


def _length(count: int) -> int:
    return 136 if count <= 136 else padded_rows(max(count, 544))


class Arrangement:
    """Where each of a problem's coefficients lies in the sampler's parameter vector, the position.

    samplers/smooth/state.py describes that vector's sections.
    """

    def __init__(self, problem: Problem, like_rows: int | None = None) -> None:
        """`like_rows` lays them out as for a table of that length, so a subsample can match."""
        assert isinstance(problem.model, SmoothMixture)
        self.problem, self.model = problem, problem.model
        self.rows = len(problem.table.y)
        self._like_rows = like_rows or self.rows
        self.units = len(problem.members or problem.table.y)

    @cached_property
    def functions(self) -> Any:
        """A `Matrices` whose fields hold each design matrix's basis `Functions`, or None."""
        roles, model = self.problem.layout.smooth.functions, self.model
        lines, dense = roles["lines"], int(np.clip(self._like_rows // 3, *_DENSE_LINES))
        dense = lines.width if lines.width <= 1.5 * dense else dense
        deviations = Functions.joined([roles["group_lines"], roles["group_curves"]])
        return Matrices(
            mean=Functions.joined([lines.take(slice(dense)), roles["absences"], roles["mean"]]),  # type: ignore[arg-type]
            spread=roles.get("spread"),
            mass=roles.get("mass"),
            deviations=deviations if model.deviates else None,
            gates=roles["gates"] if model.groups > 1 else None,
            fringe=lines.take(slice(dense, None)) if dense < lines.width else None,
        )

    @cached_property
    def _shapes(self) -> Matrices:
        """Design matrices with no rows, which give the padded widths."""
        is_straight = self.problem.settings.common in ("none", "linear")
        leasts: Any = STRAIGHT_WIDTHS if is_straight else LEAST_WIDTHS
        if self._like_rows > LONG:
            leasts = [4] * len(leasts)
        each: Any = zip(self.functions, leasts, strict=True)
        found: Any = (part and np.empty((0, _rounded(part.width, least))) for part, least in each)
        return Matrices(*found)

    @cached_property
    def sections(self) -> dict[str, slice]:
        return sections(self.model, self.problem.hyper, self._shapes, _length(self.units))

    def places(self, name: str) -> np.ndarray:
        """(sets, functions) indices into the position. Each group or gate has a set; else one."""
        section, functions = self.sections[name], getattr(self.functions, name)
        every = np.arange(section.start, section.stop)
        return every.reshape(-1, getattr(self._shapes, name).shape[1])[:, : functions.width]

    def lines(self, name: str, position: Any) -> Any:
        """(sets, 1 + p) the linear part of one matrix as intercepts and slopes, or 0 without it."""
        if not (functions := getattr(self.functions, name)):
            return 0.0
        straight = functions.take(is_line := functions.shape == LINE)
        as_lines = straight.as_line(np.eye(straight.width), len(self.problem.layout.informs))
        return position[self.places(name)[:, is_line]] @ as_lines

    def taken_from(self, other: "Arrangement", position: Any) -> np.ndarray:
        """The same model's `position` on other rows, moved to the places that it has here.

        Fringe slopes and subjects' effects start at 0.
        """
        found = np.zeros(self.sections["effects"].stop)
        found[self.sections["scalars"]] = position[other.sections["scalars"]]
        for name, functions in self.functions._asdict().items():
            if functions and (theirs := getattr(other.functions, name)):
                same = functions.column[:, None] == theirs.column
                same &= functions.shape[:, None] == theirs.shape
                found[self.places(name)] = position[other.places(name)] @ same.T
        return found

    @cached_property
    def blocks(self) -> Blocks:
        """Which coefficients share a shrinkage scale, and the prior of each such block."""
        hyper, at = self.problem.hyper.coefficients, self.sections
        dense, total = at["scalars"].stop, at["effects"].stop
        # For each coordinate: its block, which is -1 for padding, and that block's prior.
        block, scaled, is_slope = np.full(total, -1), np.zeros(total, bool), np.zeros(total, bool)
        scale, slab = np.ones(total), np.full(total, float(hyper.slab_scale))
        for name, functions in self.functions._asdict().items():
            for places in self.places(name) if functions else ():
                scaled[places], scale[places] = functions.block != UNSCALED, functions.scale
                first = np.unique(functions.block, return_index=True, return_inverse=True)
                block[places] = np.where(scaled[places], places[first[1][first[2]]], places)
                is_slope[places] = np.isin(functions.shape, (LINE, ABSENCE)) & (name != "gates")
        slab[at["gates"]], scale[at["scalars"]] = hyper.gate_slab_scale, np.inf
        block[at["scalars"]] = np.arange(at["scalars"].start, dense)
        effects = np.arange(at["effects"].start, total).reshape(-1, _length(self.units))
        block[effects[:, : self.units]] = effects[:, : self.units]

        live = block >= 0
        heads, sizes = np.unique(block[:dense][live[:dense]], return_counts=True)
        room = _rounded(max(len(heads) + 1, 64 + 48 * (self.model.groups - 1)), 32)
        room = min(room, dense + 1)

        def by_block(leading: np.ndarray, values: np.ndarray, blank: Any) -> np.ndarray:
            spare = np.full(room - len(heads), blank, values.dtype)
            return np.concatenate([leading, spare, values[dense:]])

        of_dense = np.where(live, np.searchsorted(heads, block), room - 1)[:dense]
        priors = (scaled, False), (scale, 1.0), (slab, 1.0), (is_slope & scaled, False)
        found: Any = (
            *(np.int32(of_dense), 1.0 * live, by_block(1.0 * sizes, 1.0 * live, 0.0)),
            *(by_block(values[heads], values, blank) for values, blank in priors),
        )
        return Blocks(*found)

    @cached_property
    def data(self) -> SmoothData:
        """All that the compiled sampler reads, with the rows padded."""
        problem, length = self.problem, _length(self.rows)
        source = np.pad(np.arange(self.rows), (0, length - self.rows))  # padding repeats row 0
        real, arrays = np.arange(length) < self.rows, problem.row_arrays()
        powers = real * (1.0 if arrays.weights is None else arrays.weights[source])
        row_data = RowArrays(arrays.trials, arrays.offset, None, arrays.censored, arrays.precisions)
        row_data = jax.tree.map(lambda values: values[source], row_data)
        row_data = row_data._replace(point=arrays.point)
        y, design = problem.scaling.response(problem.table.y)[source], problem.design[source]
        matrices, fills, chance = self._matrices(source)
        unit_weights, effects = powers, None
        if members := problem.members:
            is_real = np.arange(_length(self.units)) < self.units
            subjects: Any = arrays.subjects
            subjects = subjects._replace(design=None, statistics=None)
            subjects = padded(subjects, {ROW: real, SUBJECT: is_real})
            row_data = row_data._replace(weights=powers, subjects=subjects)
            unit_weights, columns = 1.0 * is_real, np.stack(effect_columns(problem.layout, design))
            target, precision = self._approximation(members)
            effects = Effects(columns, target[source], powers * precision[source])  # type: ignore[arg-type]
            means = members.means(problem.design)[np.arange(len(is_real)) * is_real]
            matrices = matrices._replace(gates=self._matrix("gates", means, None))
        found: Any = y, np.int32(self.rows), row_data, unit_weights, matrices, self.blocks, fills
        return SmoothData(problem.hyper, *found, chance, effects, np.float64(1.0))  # type: ignore[call-arg]

    def _matrix(self, name: str, design: np.ndarray, absent: Any) -> Any:
        if not (functions := getattr(self.functions, name)):
            return None
        values = np.zeros((len(design), getattr(self._shapes, name).shape[1]))
        values[:, : functions.width] = evaluate(self.problem.layout, functions, design, absent)
        return values

    def _matrices(self, source: np.ndarray) -> tuple[Matrices, Any, Any]:
        """The design matrices of the `source` rows, and `SmoothData`'s `fills` and `fill_chance`.

        A row with missing cells gets several extra rows, each filled from a donor row. The sampler
        chooses among them.
        """
        problem, X = self.problem, self.problem.table.X
        design, missing, fills, chance = problem.design[source], problem.missing(X), None, None
        if len(gaps := np.flatnonzero(missing.any(axis=1))):
            width = sum(matrix.shape[1] for matrix in self._shapes if matrix is not None)
            count = int(np.clip(_FILLED_CELLS // (width * len(gaps)), 4, MOST_FILLS))
            copies = problem.donors.fills(problem.design[gaps], missing[gaps], count)
            fills = np.tile(np.arange(len(source), dtype=np.int32)[:, None], count)
            fills[gaps] = len(source) + np.arange(count * len(gaps)).reshape(count, -1).T
            chance = 1.0 * np.isin(np.arange(len(source)), gaps)
            if members := problem.members:  # about one of a subject's rows at a time
                chance[gaps] /= 0.5 + members.totals(chance[: self.rows])[members.of_row[gaps]]
            pool = _rounded(len(source) + count * len(gaps), 4 * min(len(source), LONG))
            design = np.resize(np.vstack([design, *copies]), (pool, design.shape[1]))
            source = np.resize(np.r_[source, np.tile(gaps, count)], pool)
        absent = problem.absent(X)
        absent = None if absent is None else absent[source]
        matrices = Matrices(*(self._matrix(name, design, absent) for name in Matrices._fields))
        return matrices, fills, chance

    def _approximation(self, members: Members) -> tuple[np.ndarray, np.ndarray]:
        """(rows,) a working response and its precision, which centre the subjects' effects.

        They affect only how well the chain mixes: any values leave the sampler exact.
        """
        problem = self.problem
        response, table = problem.model.response, problem.table
        y, trials = problem.scaling.response(table.y), table.row_data.trials
        target, censored = response.linearised(y, trials), table.row_data.censored
        share = 1.0 * (y != problem.point) * (1 if censored is None else 1 - 0.7 * abs(censored))
        if response.has_units:
            return target, share
        within = np.sum(share * (target - members.shared(target)) ** 2) + 1
        within /= max(share.sum() - len(members), 0) + 1
        if not table.schema.counts:
            return target, share / within
        variance = 1 / (y + 0.5) + (0 if trials is None else 1 / (trials - y + 0.5))
        extra = max(within - variance.mean(), 0.0) * bool(response.shapes)
        return target, share / (variance + extra)
