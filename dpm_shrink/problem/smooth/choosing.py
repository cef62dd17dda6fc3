"""The basis functions of each predictor, and the scales of their priors.

The *pilot* is a Gaussian process fitted to a sample of the rows (relevance.py). The mean's prior
scales are multiples of its residual sd. Beyond `FEW` columns they fall in proportion to the number
of columns, so that the prior expects about as many large effects in any table. The *surface* holds
the interactions.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import eigh

from dpm_shrink.models.layout import Layout
from dpm_shrink.models.terms.basis import PLACE, WIDTH, shapes_at
from dpm_shrink.models.terms.smooth import (
    ABSENCE,
    LINE,
    SURFACE,
    UNSCALED,
    Basis,
    Functions,
    evaluate,
)
from dpm_shrink.models.terms.surface import Surface, interactions
from dpm_shrink.problem.prior import Prior

from .relevance import DECAY, Relevance, learn_relevance

FEW = 8
MOST_BENT, MOST_VARYING = 16, 60  # columns: with a curve, a spread or interactions; in the groups
SIDE_WIDTH = 32  # basis functions in all, for a group, a spread or a point mass
SIDE_SHAPES = 2, 6  # the least and the most that one of their curves has
LEAST_SHAPES, LEAST_RANK, MOST_RANK = 4, 8, 320  # of a common curve, and of the surface
USUAL_WIDTH = 128  # of the mean. The surface gives up two fifths of its rank to stay within it
RANK_AT_UNIT_NOISE = 10
NEGLIGIBLE = 0.03  # a function's prior variance, over that with which the rows could estimate it
_PILOT_ROWS, _LONG_PILOT_ROWS, _LONG, _ANCHORS = 360, 800, 2000, 800
_NONE = Functions(*(np.zeros(0, kind) for kind in (int, int, float, float, int, float)))


@dataclass(frozen=True)
class Chooser:
    """Chooses a table's `Basis`. `design` is (rows, 1 + p), and columns are positions in it."""

    layout: Layout
    design: np.ndarray
    y: np.ndarray  # on the scale of the linear predictor
    rows: np.ndarray  # those that the pilot may use
    subject: np.ndarray | None
    order: np.ndarray  # of the regression's columns, the most promising first
    gated: np.ndarray  # and of those that inform membership
    varying: np.ndarray | None  # (1 + p,) the slopes that the user lets differ between groups
    prior: Prior
    common: str

    def basis(self, *, spread: bool, mass: bool) -> Basis:
        """The functions by their role, with those of a spread or a point mass if there is one."""
        layout, prior, unit = self.layout, self.prior, self._noise * self._sparsity
        of_lines = prior.common_global_scale or 0.15 * unit
        gaps = 0 if layout.gaps is None else len(layout.gaps)
        is_lined = self.common != "none" or self.varying is not None
        lined = self.order[self._is_named[self.order] | is_lined]
        lines = self._lines(lined, of_lines)
        if layout.unshrunk is not None:
            lines = _unscaled(lines, self._is_named[lined], layout.unshrunk[lined] / lines.weight)
        gate_scale = 0.5 * prior.gate_global_scale * min(1.0, FEW / max(len(self.gated), 1))
        gates = self._lines(self.gated[:MOST_VARYING], gate_scale)
        # Heavy-tailed: groups are seldom empty, yet a sharp border can lie far from the middle.
        shares = _functions(np.zeros(1, int), LINE, 0, 1, 0.3 * prior.gate_intercept_variance**0.5)
        sds = self._pilot.curve[np.isin(self._bent, self._curved), None] * DECAY
        needed = np.maximum(np.sum(sds**2 > 4 * self._least_variance, axis=1), LEAST_SHAPES)
        curves = self._curves(self._curved, needed, 0.7 * prior.term_scale * unit)
        surface, interacting = self._surface(1 + len(lined) + gaps + curves.width)
        functions = {
            "lines": Functions.joined([_level(prior.intercept_variance**0.5), lines]),
            "absences": _functions(np.arange(gaps), ABSENCE, 0.0, 2.0, of_lines),
            "mean": Functions.joined([curves, interacting]),
            **self._deviations(unit),
            "gates": Functions.joined([shares, gates]),
        }
        if spread:
            functions["spread"] = self._trends(layout.spreading, prior.spread_scale)
        if mass:
            trends = self._trends(layout.tabulated, prior.mass_scale)
            functions["mass"] = Functions.joined([_level(prior.intercept_variance**0.5), trends])
        return Basis(functions, surface, self._noise)

    def _deviations(self, unit: float) -> dict[str, Functions]:
        """A group's lines and curves. Slopes that are said to vary have a wide normal prior."""
        curved = self._curved
        if self.varying is None:
            columns = self.order[:MOST_VARYING]
            scale = self.prior.global_scale or (0.15 if self.common == "none" else 0.1) * unit
            scales = np.maximum(scale, self._is_named[columns] * 0.3 * self._noise)
            lines = self._lines(columns, scales)
        else:
            lines = self._lines(self.order[self.varying[self.order]], 1.0)
            lines = _unscaled(lines, True, self._spread)
            curved = curved[self.varying[curved]]
        curves = self._curves(curved, self._side_shapes, 0.2 * self.prior.term_scale * unit)
        lines = Functions.joined([_level(self._spread), lines])
        return {"group_lines": lines, "group_curves": curves}

    @cached_property
    def _sparsity(self) -> float:
        return min(1.0, FEW / max(len(self.order), 1))

    @cached_property
    def _is_named(self) -> np.ndarray:
        """(1 + p,) whether the column is in `unshrunk`."""
        unshrunk = self.layout.unshrunk
        return np.zeros(self.design.shape[1], bool) if unshrunk is None else unshrunk > 0

    @cached_property
    def _spread(self) -> float:
        """The response's sd."""
        return float(self.y[self.rows].std()) or 1.0

    @cached_property
    def _noise(self) -> float:
        """The pilot's residual sd, including the variation between subjects."""
        return self._spread * float(np.hypot(self._pilot.noise, self._pilot.subject))

    def _among(self, marked: Any) -> np.ndarray:
        """The most promising of these columns, in the design's order."""
        return np.sort(self.order[np.asarray(marked)[self.order] > 0][:MOST_BENT])

    @cached_property
    def _bent(self) -> np.ndarray:
        """The columns that may have a curve or interact. A binary one can only interact."""
        bends = self.common not in ("none", "linear")
        return self._among(self.layout.paired) if bends else np.zeros(0, int)

    @cached_property
    def _curved(self) -> np.ndarray:
        return np.array([j for j in self._bent if self.layout.curved[j]], int)

    @cached_property
    def _sample(self) -> np.ndarray:
        """The rows in a random order, in which a subject's stay together."""
        ranks = np.random.default_rng(0).permutation(len(self.y))
        units = self.rows if self.subject is None else self.subject[self.rows]
        return self.rows[np.argsort(ranks[units], kind="stable")]

    @cached_property
    def _pilot(self) -> Relevance:
        rows = self._sample[: _PILOT_ROWS if len(self.rows) < _LONG else _LONG_PILOT_ROWS]
        design, layout = self.design[rows], self.layout
        shapes = np.zeros((len(self._bent), len(rows), 1 + WIDTH))
        for of_column, j in zip(shapes, self._bent, strict=True):
            of_column[:] = shapes_at(layout.knots[j], layout.shapes[j, :, :PLACE], design[:, j]).T
        lines = self._lines(self.order[: max(len(rows) // 8, MOST_BENT)], 1.0)
        y = (self.y[rows] - self.y[rows].mean()) / self._spread
        subject = None if self.subject is None else self.subject[rows]
        pairs_only = {"pairs": True, "trees": False}.get(self.common)
        return learn_relevance(evaluate(layout, lines, design), shapes, y, subject, pairs_only)

    @cached_property
    def _least_variance(self) -> float:
        """The prior variance below which a basis function is left out."""
        return NEGLIGIBLE * self._pilot.noise**2 / len(self.rows)

    @cached_property
    def _side_shapes(self) -> int:
        """How many basis functions a curve has in a group, a spread or a point mass."""
        return int(np.clip((SIDE_WIDTH - 1) // max(len(self.order), 1) - 1, *SIDE_SHAPES))

    def _lines(self, columns: np.ndarray, scale: Any) -> Functions:
        """Linear terms, centred, in units of a column's sd or of half the gap of a binary one."""
        values = self.design[:, columns]
        low, high = values.min(axis=0), values.max(axis=0)
        two = ((values == low) | (values == high)).mean(axis=0) > 0.999
        sds = np.where(two, (high - low) / 2, values.std(axis=0))
        return _functions(columns, LINE, values.mean(axis=0), 1 / sds, scale)

    def _curves(self, columns: np.ndarray, counts: Any, scale: float) -> Functions:
        """A spline for each column, of up to `counts` basis functions that share one scale."""
        exist = (self.layout.shapes[columns, :, 1:PLACE] != 0).any(axis=1) if len(columns) else []
        is_wanted = np.arange(WIDTH) < np.reshape(counts, (-1, 1))
        block, rank = np.nonzero(np.reshape(exist, (-1, WIDTH)) * is_wanted)
        return _functions(columns[block], 1 + rank, 0.0, DECAY[rank], scale)._replace(block=block)

    def _trends(self, marked: Any, scale: float) -> Functions:
        """The additive terms of a spread or a point mass.

        Each column gets a line, on a scale halfway between its values and its ranks, and a short
        spline.
        """
        columns, shrunk = self._among(marked), scale * self._sparsity
        places = _functions(columns, PLACE, 0.0, 1.0, 0.2 * shrunk)
        values = evaluate(self.layout, places, self.design)
        places = places._replace(centre=values.mean(axis=0), weight=1 / (1e-9 + values.std(axis=0)))
        places = _unscaled(places, self._is_named[columns], scale)
        return Functions.joined([places, self._curves(columns, self._side_shapes, 0.1 * shrunk)])

    def _surface(self, width: int) -> tuple[Surface | None, Functions]:
        """The interactions: leading eigenfunctions of the pilot's kernel, by Nyström's method.

        They are centred, and their mean squares sum to 1. `width` is how many other functions the
        mean has.
        """
        if self.common not in ("pairs", "trees") or len(self._bent) < 2:
            return None, _NONE
        pilot, anchors = self._pilot, self.design[self._sample[:_ANCHORS]]
        # A column is left out if all its pairs together would be lost in the noise.
        sizes = np.sum(pilot.roots**2, axis=(1, 2))
        kept = pilot.surface**2 * sizes * (sizes.sum() - sizes) > 10 * self._least_variance
        kept[np.argsort(-sizes)[:2]] = True
        columns = self._bent[kept]
        pairs_only = self.common == "pairs"
        found = Surface(columns, pilot.roots[kept], anchors[:, columns], anchors, pairs_only)
        kernels = (factor @ factor.T for factor in found.factors(self.layout, found.anchors))
        kernel = interactions(kernels, pairs_only)[0] / len(anchors)
        variances, vectors = eigh(kernel, driver="evd")
        variances, vectors = variances[::-1], vectors[:, ::-1]
        needed = np.count_nonzero(pilot.surface**2 * variances > self._least_variance)
        # Where much is noise, more functions would only follow the outliers.
        most = min(RANK_AT_UNIT_NOISE / pilot.noise**2 + 2 * LEAST_RANK, MOST_RANK)
        rank = int(np.clip(needed, LEAST_RANK, most if len(self.y) < _LONG else min(most, 128)))
        rank = min(rank, USUAL_WIDTH - width) if USUAL_WIDTH - width >= 0.6 * rank else rank
        if not (rank := min(rank, int(np.sum(variances > 1e-10 * abs(variances[0]) + 1e-20)))):
            return None, _NONE
        total = variances[:rank].sum()
        weights = vectors[:, :rank] / np.sqrt(len(anchors) * variances[:rank] * total)
        centre = len(anchors) * kernel.mean(axis=0) @ weights
        scale = 4 * self.prior.tree_scale * self._noise * self._sparsity
        functions = _functions(np.arange(rank), SURFACE, centre, 1.0, scale)
        return found._replace(weights=weights), functions._replace(block=np.zeros(rank, int))


def for_groups(basis: Basis, groups: int) -> Basis:
    """The basis for so many groups. With several, the surface is cut to fit `USUAL_WIDTH`.

    The pilot fits one regression, so it mistakes differences between groups for interactions.
    """
    whole = basis.functions.get("whole_mean", basis.functions["mean"])
    others = sum(basis.functions[role].width for role in ("lines", "absences"))
    most = max(USUAL_WIDTH - others, np.count_nonzero(whole.shape != SURFACE) + LEAST_RANK)
    mean = whole if groups == 1 else whole.take(slice(most))
    return basis._replace(functions=basis.functions | {"mean": mean, "whole_mean": whole})


def _functions(columns: Any, shape: Any, centre: Any, weight: Any, scale: Any) -> Functions:
    """A function for each of the columns, in a block by itself. The other arguments broadcast."""
    count = len(columns)
    centre, weight, scale = (np.full(count, values, float) for values in (centre, weight, scale))
    return Functions(columns, np.full(count, shape), centre, weight, np.arange(count), scale)


def _level(sd: float) -> Functions:
    """An intercept, with a normal prior."""
    return _unscaled(_functions(np.zeros(1, int), LINE, 0.0, 1.0, sd), True, sd)


def _unscaled(functions: Functions, chosen: Any, sds: Any) -> Functions:
    """With a normal prior of these sds, in place of shrinkage, where `chosen` is true."""
    block = np.where(chosen, UNSCALED, functions.block)
    return functions._replace(block=block, scale=np.where(chosen, sds, functions.scale))
