"""Each subject's random effects.

They are nearly confounded with whatever else moves a subject's line: its cluster, and every
coefficient. So moves on those take them along.

A subject's effects are b = Lu, where LLᵀ is their covariance and u is standard normal. With Z their
columns and W the rows' precisions, A = ZᵀWZ, and u has the conditional precision RRᵀ = I + LᵀAL.
Matrices and vectors are those of `models/triangular.py`, with an element for each subject.
"""

from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dpm_shrink.models import series
from dpm_shrink.models import triangular as tri
from dpm_shrink.models.axes import OTHER, SUBJECT
from dpm_shrink.models.terms import subjects as belief
from dpm_shrink.models.triangular import Matrix, Vector
from dpm_shrink.samplers.core.metropolis import Decision, corrected, correction_key, metropolis
from dpm_shrink.samplers.core.parts import TermInputs, TermKernel
from dpm_shrink.samplers.core.state import Data, Residuals
from dpm_shrink.samplers.core.steps import NO_INFO, Info
from dpm_shrink.samplers.core.subjects import totals
from dpm_shrink.samplers.numerics import lattice, random

POINTS = 8  # of the lattice for a log sd or a partial correlation
FLAT = 1e3  # scales a matrix so far up that the identity which is added to it is lost
UNCENTRED = 0.15  # the share of subjects whose effects stay put when they change cluster
LOG_GAINS = -2.0, 8.0  # for the others, the range of the log trace of LᵀAL that centring assumes


class Effects(NamedTuple):
    """As `SubjectsRecord`."""

    values: Annotated[Array, SUBJECT]
    sd: Array
    slopes: Annotated[Any, SUBJECT, OTHER] = None
    slope_sd: Annotated[Any, OTHER] = None
    partials: Annotated[Any, OTHER] = None

    @property
    def vector(self) -> list[Array]:
        return [self.values, *(() if self.slopes is None else self.slopes.T)]

    def at(self, vector: Vector) -> "Effects":
        slopes = None if self.slopes is None else jnp.stack(vector[1:], axis=1)
        return self._replace(values=vector[0], slopes=slopes)

    @property
    def root(self) -> Matrix:
        sds = [self.sd, *(() if self.slopes is None else self.slope_sd)]
        return belief.covariance_root(sds, self.partials, jnp)


def _totals(data: Data, each: list[Array]) -> list[Array]:
    """Each (rows, ...) array's sums by subject. One pass is quickest, unless rows are wide."""
    if each[0].ndim > 1:
        return [totals(data, array) for array in each]
    return [*jnp.moveaxis(totals(data, jnp.stack(each, axis=1)), 1, 0)]


def _columns(data: Data, width: int) -> list[Array]:
    """Z. The effects of a further predictor are intercepts, whatever slopes the mean's have."""
    return belief.effect_columns(data.layout, data.design)[:width]


def _information(data: Data, width: int, precision: Array) -> Matrix:
    """A, for each subject."""
    z = _columns(data, width)
    products = tri.lower(len(z), lambda i, j: precision * z[i] * z[j])
    sums = iter(_totals(data, [entry for row in products for entry in row]))
    return tri.lower(len(z), lambda *_: next(sums))


def _scores(data: Data, width: int, weighted: Array) -> list[Array]:
    """Zᵀ times (rows, ...) values."""
    return _totals(data, [(weighted.T * z).T for z in _columns(data, width)])


def _factor(data: Data, root: Matrix, precision: Array) -> Matrix:
    """R, from L and the (rows,) precisions."""
    return tri.cholesky_plus_identity(tri.sandwich(root, _information(data, len(root), precision)))


def _conditional(data: Data, root: Matrix, rest: Residuals) -> tuple[Matrix, Vector]:
    """R, and Rᵀ times the conditional mean of u."""
    factor = _factor(data, root, rest.precision)
    scores = _scores(data, len(root), rest.precision * rest.values)
    return factor, tri.solve(factor, tri.transposed_times(root, scores))


def _means(root: Matrix, factor: Matrix, scores: Vector) -> Vector:
    """The effects' conditional means."""
    half = tri.solve(factor, tri.transposed_times(root, scores))
    return tri.times(root, tri.solve_transposed(factor, half))


def _columnwise(matrix: Matrix) -> Matrix:
    return tri.entrywise(lambda entry: entry[..., None], matrix)


class RandomEffectsKernel(belief.RandomEffects, TermKernel):
    @property
    def width(self) -> int:
        """q, the number of each subject's effects."""
        return 1 + self.slopes

    def start(self, hyper: belief.SubjectsHyper, data: Data) -> Effects:
        assert data.row_data.subjects is not None
        count, sd, k = len(data.row_data.subjects.first), hyper.subject_scale / 4, self.slopes
        slopes = np.zeros((count, k)), sd * np.ones(k), 0 * self.partial_shapes
        values: Any = np.zeros(count), sd, *(slopes if k else ())
        return Effects(*values)

    def values(self, data: Data, effects: Effects) -> Array:
        return self.added(data, jnp.stack(effects.vector, axis=1))

    def added(self, data: Data, effects: Array) -> Array:
        """What (subjects, q) or (subjects, q, k) effects add to the predictor, by row."""
        by_effect = jnp.moveaxis(data.row_data.by_row(effects), 0, -1)
        return tri.dot(_columns(data, self.width), by_effect).T

    def update(self, inputs: TermInputs, effects: Effects) -> tuple[Effects, Array, Info]:
        """Update the covariance with the effects integrated out, then the effects, then it again.

        Each subject's u is N((RRᵀ)⁻¹LᵀZᵀWr, (RRᵀ)⁻¹), where r is its residuals from everything
        else.
        """
        covariance_key, draw_key, accept = (next(inputs.keys) for _ in range(3))
        data, correction = inputs.data, inputs.residuals.correction
        values = inputs.residuals.values + self.values(data, effects)
        rest = inputs.residuals._replace(values=values)

        def left(effects: Effects) -> Array:
            return rest.values - self.values(data, effects)

        moved, info = self._covariance(covariance_key, inputs, effects), NO_INFO
        if correction is None:
            effects = moved
        else:
            moved = self.restored(data, moved, rest, self.standardised(data, effects, rest))
            key = inputs.correction_key
            effects, info = corrected(key, "subject_sd", correction, effects, moved, left)

        standard = random.normal(draw_key, (len(effects.values), self.width))
        drawn = self.restored(data, effects, rest, standard)
        if correction is not None:  # each subject is accepted by its rows alone
            gain = totals(data, correction(left(drawn)) - correction(left(effects)))
            decision = metropolis(correction_key(accept), gain)
            drawn = effects.at(decision.pick(effects.vector, drawn.vector))
            info |= decision.info("subject_intercepts_correction", totals(data, rest.precision) > 0)
        if self.slopes:
            drawn, decision = self._given_effects(next(inputs.keys), inputs, drawn)
            info |= decision.info("subject_covariance")
        return drawn, left(drawn), info

    def _covariance(self, key: random.Key, inputs: TermInputs, effects: Effects) -> Effects:
        """A random scan of the log sds and the partials, which is reversible."""
        data, (residuals, precision, *_), q = inputs.data, inputs.residuals, self.width
        information = _information(data, q, precision)
        scores = _scores(data, q, precision * residuals)
        present, members = effects.vector, jnp.sum(information[0][0] > 0)

        def log_density(places: Array) -> Array:
            """At (parameters, POINTS) places.

            The evidence is expanded about the present effects. About 0, rounding would hide its
            changes where the noise is small.
            """
            sds, partials = jnp.exp(places[:q]), places[q:]
            root = _columnwise(belief.covariance_root(sds, partials, jnp))
            factor = tri.cholesky_plus_identity(tri.sandwich(root, information))
            u = tri.solve(root, present)
            pull = [a - b for a, b in zip(tri.transposed_times(root, scores), u, strict=True)]
            half = tri.solve(factor, pull)
            each = (tri.dot(half, half) - tri.dot(u, u)) / 2 - series.log(tri.determinant(factor))
            of_sds = places[:q] - (sds / inputs.hyper.subject_scale) ** 2 / 2
            of_partials = self.partial_shapes[:, None] * jnp.log(jnp.cosh(partials))
            return each.sum(axis=1) + of_sds.sum(axis=0) - 2 * of_partials.sum(axis=0)

        def step(number: Any, place: Array) -> Array:
            which, width_key, lay, pick = random.split(random.fold(key, number), 4)
            spacing = (1 + 2 * members) ** (-random.uniform(width_key) / 2)
            along = jnp.arange(len(place)) == random.below(which, len(place))
            offsets = lattice.offsets(lay, POINTS, spacing, leaps=False)
            found = log_density(place[:, None] + along[:, None] * offsets)
            return place + along * lattice.choose(pick, found, offsets)

        if effects.slopes is None:
            return effects._replace(sd=jnp.exp(step(0, jnp.log(effects.sd)[None])[0]))
        log_sds = jnp.log(jnp.append(effects.sd, effects.slope_sd))
        place = lax.fori_loop(0, q, step, jnp.append(log_sds, effects.partials))
        sds = jnp.exp(place[:q])
        return effects._replace(sd=sds[0], slope_sd=sds[1:], partials=place[q:])

    def _given_effects(
        self, key: random.Key, inputs: TermInputs, effects: Effects
    ) -> tuple[Effects, Decision]:
        """Propose the whole covariance Σ from an inverse Wishart, by Bartlett's decomposition.

        Where rows determine the effects, and those are correlated, the scan takes short steps. The
        proposal has m degrees of freedom, for m subjects, and the effects' sum of squares as its
        scale. The ratio is w(Σ')/w(Σ), where w(Σ) = |Σ|^((q + 1)/2) ∏ p(τ)/τ^q over the sds τ.
        """
        assert inputs.data.row_data.subjects is not None
        count, q, root = inputs.data.row_data.subjects.count, self.width, effects.root
        diagonal, beside, accept = random.split(key, 3)
        u = jnp.stack(tri.solve(root, effects.vector))
        u = jnp.where(jnp.arange(u.shape[1]) < count, u, 0.0)
        squares = u @ u.T * FLAT**4  # so that the identity below is lost in it
        scatter = tri.cholesky_plus_identity(tri.lower(q, lambda i, j: squares[i, j]))
        chi = jnp.sqrt(2 * random.gamma(diagonal, jnp.maximum(count + np.arange(1 - q, 1), 1) / 2))
        normal = random.normal(beside, (q, q))
        bartlett = tri.lower(q, lambda i, j: FLAT**2 * (chi[i] if i == j else normal[i, j]))
        rows = [
            tri.solve_transposed(bartlett[: i + 1], tri.transposed_times(scatter[: i + 1], row))
            for i, row in enumerate(root)
        ]
        sds, partials = map(jnp.stack, belief.covariance_parameters(rows, jnp))

        def log_weight(sds: Array, root: Matrix) -> Array:
            """The prior's density of the covariance, over the proposal's improper prior."""
            of_sds = (sds / inputs.hyper.subject_scale) ** 2 / 2 + q * jnp.log(sds)
            return (q + 1) * jnp.log(tri.determinant(root)) - of_sds.sum()

        gain = log_weight(sds, rows) - log_weight(jnp.append(effects.sd, effects.slope_sd), root)
        decision = metropolis(accept, jnp.where(count >= q, gain, -jnp.inf))
        proposed = effects._replace(sd=sds[0], slope_sd=sds[1:], partials=partials)
        return decision.pick(effects, proposed), decision

    def standardised(self, data: Data, effects: Effects, rest: Residuals) -> Array:
        """(subjects, q) the effects, standardised by the moments of their full conditional.

        `rest` holds the residuals from all of the predictor except this term.
        """
        factor, half = _conditional(data, root := effects.root, rest)
        whole = tri.transposed_times(factor, tri.solve(root, effects.vector))
        return jnp.stack(whole, axis=1) - jnp.stack(half, axis=1)

    def restored(self, data: Data, effects: Effects, rest: Residuals, standard: Array) -> Effects:
        """The inverse of `standardised`."""
        factor, half = _conditional(data, root := effects.root, rest)
        u = tri.solve_transposed(factor, jnp.stack(half) + standard.T)
        return effects.at(tri.times(root, u))

    def without_effects(self, effects: Effects) -> Effects:
        return effects.at([jnp.zeros_like(each) for each in effects.vector])

    def decorrelated(
        self, data: Data, effects: Effects, precision: Array, columns: Array
    ) -> tuple[Array, Array]:
        """(..., rows) `columns`, changed so that rows are independent with the effects summed out.

        Each column c becomes c - ZL(R + I)⁻ᵀR⁻¹LᵀZᵀWc. For intercepts alone, that takes off a share
        of each subject's mean. Also returns the log determinant that the effects add to the rows'
        covariance. `precision` is (rows,).
        """
        factor = _factor(data, root := effects.root, precision)
        log_det, factor = 2 * series.log(tri.determinant(factor)).sum(), _columnwise(factor)
        scores = _scores(data, self.width, (jnp.atleast_2d(columns) * precision).T)
        raised = tri.lower(self.width, lambda i, j: factor[i][j] + (i == j))
        half = tri.solve(factor, tri.transposed_times(root, scores))
        shares = jnp.stack(tri.times(root, tri.solve_transposed(raised, half)), axis=1)
        return columns - self.added(data, shares).T.reshape(columns.shape), log_det

    def sweeper(self, data: Data, effects: Effects, precision: Array) -> Callable[[Array], Array]:
        """`Residuals.swept`, at this (rows,) precision."""
        factor = _columnwise(_factor(data, root := effects.root, precision))
        # (subjects, q, q) the effects' conditional covariance, found once for all the columns.
        covariance = jnp.stack(_means(root, factor, jnp.eye(self.width)), axis=1)

        def swept(columns: Array) -> Array:
            scores = _scores(data, self.width, (jnp.atleast_2d(columns) * precision).T)
            means = sum(covariance[..., j, None] * score[:, None] for j, score in enumerate(scores))
            return columns - self.added(data, jnp.asarray(means)).T.reshape(columns.shape)

        return swept

    def centring(self, key: random.Key, data: Data, effects: Effects) -> Array:
        """(subjects, q, 1 + p) how much of their clusters' coefficients the effects take over.

        It is the effects' conditional mean, were the residuals a column of the design. At the rows'
        true precision, a move with the centred effects held is one with the effects integrated out.
        But it must depend on neither the effects nor the clusters, so a random precision stands in.
        """
        root = effects.root
        gram = tri.sandwich(root, _information(data, self.width, jnp.ones_like(data.y)))
        chance = (random.uniform(key, effects.values.shape) - UNCENTRED) / (1 - UNCENTRED)
        gain = jnp.where(chance > 0, jnp.exp(LOG_GAINS[0] + np.ptp(LOG_GAINS) * chance), 0.0)
        trace = sum(row[-1] for row in gram)
        precision = gain / jnp.where(trace > 0, trace, 1.0)
        gram = tri.entrywise(lambda entry: precision * entry, gram)
        factor = _columnwise(tri.cholesky_plus_identity(gram))
        means = _means(root, factor, _scores(data, self.width, data.design))
        return jnp.stack(means, axis=1) * precision[:, None, None]

    def shifted(self, effects: Effects, change: Array) -> Effects:
        """With (subjects, q) added."""
        return effects.at(jnp.stack(effects.vector) + change.T)

    def log_prior(self, effects: Effects, held: Array | float) -> Array:
        """(subjects, slots) the effects' log prior in each slot, up to a constant.

        `held` is (subjects, q, slots), the part of each slot's line that centring moves into the
        effects, or 0.
        """
        uncentred = jnp.stack(effects.vector, axis=1)[..., None] - held
        u = tri.solve(effects.root, jnp.moveaxis(uncentred, 1, 0))
        return -tri.dot(u, u) / 2

    def record(self, effects: Effects) -> belief.SubjectsRecord:
        return belief.SubjectsRecord(*effects)
