"""A table and settings, turned into what the kernels take."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from dpm_shrink.models.axes import ROW, SUBJECT
from dpm_shrink.models.layout import Layout
from dpm_shrink.models.program import Hyper
from dpm_shrink.models.row_data import RowArrays, Subjects
from dpm_shrink.models.terms.smooth import Basis
from dpm_shrink.samplers.core.axes import padded
from dpm_shrink.samplers.core.parts import Model
from dpm_shrink.samplers.core.state import Data
from dpm_shrink.support.messages import quote, warn
from dpm_shrink.tables.row_data import RowData
from dpm_shrink.tables.schema import Variable
from dpm_shrink.tables.table import Table
from dpm_shrink.zoo import COMMON, Choices, response_and_terms, subject_terms

from .defaults import settled
from .donors import DonorPool
from .evidence import Evidence
from .margins import with_margins
from .members import Members
from .naming import named_variables
from .prior import Prior
from .random_slopes import sloping_sources
from .resolution import covariate_floor, response_floor
from .scaling import Scaling, learn_scaling, varies, with_unit
from .settings import Settings, with_groups
from .smooth.assembling import smooth_model, term_basis
from .smooth.choosing import MOST_BENT, Chooser, for_groups
from .smooth.copies import copy_numbers
from .smooth.screening import by_promise, tamed
from .smooth.shapes import tabulate
from .support import require_possible
from .weight_checks import noise_falls_with
from .weighting import AS_GIVEN, Weighting, doubt, learn_weighting

LARGEST_UNSCALED = 1e50
DEVIATIONS = 0.1  # the global scale of the groups' deviations, over that of the common slopes
# The names that parts may read.
HYPERPARAMETERS = {*asdict(Prior()), "discount", "max_clusters", "noise_floor"}
HYPERPARAMETERS -= {"standardize", "rounding", "gate_sticks", "unshrunk_scale"}


@dataclass(frozen=True)
class Problem:
    """Everything a fit is conditioned on. What `pose` learns from the data is kept as fields."""

    table: Table
    settings: Settings
    scaling: Scaling
    hyperparameters: dict[str, float]  # the prior's, with those that the data decide
    layout: Layout
    weighting: Weighting = field(default=AS_GIVEN, kw_only=True)
    evidence: Evidence | None = field(default=None, kw_only=True)  # once groups have been tested
    # Whether a point mass shares in any random intercepts. In some saved fits it does not.
    mass_effects: bool = field(default=True, kw_only=True)
    groups: int | None = field(default=None, kw_only=True)  # their number, if it has been set

    @cached_property
    def model(self) -> Any:
        """A `Model` of Gibbs kernels, or a `SmoothMixture`."""
        settings = replace(self.settings, groups=self.fixed_groups)
        if self.settings.row.smooth and self.groups == 1 and not self.settings.fixed_groups:
            settings = replace(settings, subject_intercept=True)  # or levels would be groups
        subjects = self.members is not None
        return assemble(settings, subjects, self.table, self.scaling.y_scale, self.mass_effects)

    @cached_property
    def hyper(self) -> Hyper:
        return self.model.hyper(self.hyperparameters, self.layout)

    @property
    def fixed_groups(self) -> int | None:
        return self.groups or self.settings.fixed_groups

    @property
    def awaits_verdict(self) -> bool:
        tries = ("tested", "sampled") if self.settings.row.smooth else ("tested",)
        return self.settings.groups in tries and self.evidence is None

    def trying(self, groups: int) -> "Problem":
        """The smooth model with that number of groups."""
        layout = self.layout._replace(smooth=for_groups(self.layout.smooth, groups))
        return replace(self, layout=layout, groups=groups)

    def with_groups(self, groups: int) -> "Problem":
        """The same, with that number set by the user."""
        settings = with_groups(self.settings, groups)
        return replace(self.trying(groups), settings=settings, evidence=None)

    @cached_property
    def design(self) -> np.ndarray:
        return self.scaling.design(self.table.X)

    @cached_property
    def copies(self) -> np.ndarray | None:
        """(rows,) a number that a row shares with its copies, if any row has some."""
        return copy_numbers(self.table, self.model.response.discrete, self.settings.point)

    @cached_property
    def linearised(self) -> np.ndarray:
        """(rows,) the response, roughly on the scale of the linear predictor less any offset."""
        table, offset = self.table, self.offset(self.table.row_data, len(self.table.y))
        y = self.model.response.linearised(self.scaling.response(table.y), table.row_data.trials)
        return y if offset is None else y - offset

    @cached_property
    def telling_rows(self) -> np.ndarray:
        """Those that tell of the mean: neither at a point mass, nor a copy of an earlier row."""
        rows = np.arange(len(self.table.y))
        rows = rows if self.copies is None else np.unique(self.copies, return_index=True)[1]
        return rows[self.table.y[rows] != self.settings.point]

    @property
    def point(self) -> Any:
        """The value that has a mass of its own, in working units."""
        value: Any = self.settings.point
        return None if value is None else np.float64(self.scaling.response(value))

    def in_units(self, y: np.ndarray) -> np.ndarray:
        """Responses in the user's units. Rounding must not move any off the point mass."""
        found = self.scaling.y_centre + self.scaling.y_scale * y
        value = self.settings.point
        return found if value is None else np.where(y == self.point, value, found)

    @cached_property
    def sampled_columns(self) -> np.ndarray:
        """(1 + p,) whether the covariate model covers a design column, and so its missing cells."""
        covariates = self.model.covariates
        modelled = covariates.modelled and self.members is None  # else it sees only their means
        return (np.asarray(self.layout.informs) > 0) & modelled | covariates.resampled

    @cached_property
    def members(self) -> Members | None:
        subject = self.table.row_data.subject
        return None if subject is None else Members(subject)

    def offset(self, row_data: RowData, rows: int) -> np.ndarray | None:
        """What is added to each of these rows' linear predictor, in working units."""
        added, centre = row_data.added(), self.scaling.link_centre / self.scaling.y_scale
        if added is None:
            return np.full(rows, centre) if self.table.schema.counts or centre else None
        return centre + added / self.scaling.y_scale

    def row_arrays(self) -> RowArrays:
        """Of the training rows, without padding."""
        given, members, rows = self.table.row_data, self.members, len(self.table.y)
        powers, precisions = (
            f(given.weights) for f in (self.weighting.powers, self.weighting.precisions)
        )
        powers = np.ones(rows) if powers is None and self.model.rungs > 1 else powers
        if self.settings.row.smooth and (copies := self.copies) is not None:
            powers = (1.0 if powers is None else powers) / np.bincount(copies)[copies]
        found = RowArrays(
            *(given.trials, self.offset(given, rows), powers, given.censored, precisions),
            point=self.point,
        )
        if members is None:
            return found
        design = self.scaling.design(self.table.X)
        values: Any = (
            *(np.int32(own) for own in (members.of_row, members.first, len(members))),
            *map(members.means, (design, self.layout.statistics(design, np))),
            *(np.int32(own) for own in (members.order, members.starts)),
        )
        return found._replace(subjects=Subjects(*values))

    @cached_property
    def doubt_on_weights(self) -> str | None:
        row_data, model, falling = self.table.row_data, self.model, False
        if row_data.weights is None:
            return None
        if self.weighting == AS_GIVEN and model.response.has_units:
            y = self.table.y - (0.0 if row_data.offset is None else row_data.offset)
            design = self.scaling.design(self.table.X)
            falling = noise_falls_with(row_data.weights, design, self.scaling.response(y))
        mixes = model.weights.mixes
        return doubt(self.weighting, row_data.weights, mixes=mixes, falling_noise=falling)

    def warn_about_weights(self) -> None:
        warn(filter(None, [self.doubt_on_weights]))

    @cached_property
    def donors(self) -> DonorPool:
        X, variables = self.table.X, self.table.schema.variables
        columns = [np.array(variable.columns) + 1 for variable in variables if variable.columns]
        return DonorPool(self.scaling.design(X), np.pad(np.isnan(X), ((0, 0), (1, 0))), columns)

    def absent(self, X: np.ndarray) -> np.ndarray | None:
        """(rows, gaps) 1 where a variable is missing, for those whose absence has an effect."""
        return None if self.layout.gaps is None else 1.0 * np.isnan(X[:, self.layout.gaps - 1])

    def check_response(self, y: np.ndarray, row_data: RowData, index: Any) -> None:
        """Of new rows."""
        self.table.schema.check_response(y, row_data, index)
        require_possible(self.model.response, self.settings, y, self.table.schema.target, index)

    def with_draws(self, draws: int) -> "Problem":
        return replace(self, settings=replace(self.settings, draws=draws))

    def missing(self, X: np.ndarray) -> np.ndarray:
        """(rows, 1 + p) the missing cells that are sampled; any others are filled."""
        return np.pad(np.isnan(X), ((0, 0), (1, 0))) & self.sampled_columns

    def data(self, rows: int | None = None) -> Data:
        """As NumPy arrays, padded to `rows`, or to a size that nearby sizes share."""
        n = len(self.table.y)

        pad = partial(_padded, length=rows or padded_rows(n))
        design, missing = pad(self.scaling.design(self.table.X)), self.missing(self.table.X)
        values: Any = (
            design,
            self.layout.statistics(design, np),
            pad(self.scaling.response(self.table.y)),
            np.int32(n),
            pad(missing) if missing.any() else None,
        )
        more: dict[str, Any] = {}
        if (absent := self.absent(self.table.X)) is not None:
            more["absent"] = pad(absent)
        if self.model.uses_shapes:
            roles = (
                term.role for terms in self.model.predictors for term in terms if term.uses_shapes
            )
            more["bases"] = {role: term_basis(self.layout, role, design) for role in roles}
        masks = {ROW: np.arange(len(design)) < n}
        if members := self.members:
            masks[SUBJECT] = np.arange(padded_rows(len(members))) < len(members)
        more["row_data"] = padded(self.row_arrays(), masks)
        return Data(self.hyper, self.layout.for_kernels(), *values, **more)


def _padded(values: Any, length: int) -> Any:
    widths = [(0, length - len(values))] + [(0, 0)] * (values.ndim - 1)
    return np.pad(values, widths)


def padded_rows(n: int) -> int:
    """The steps fall between the round numbers that tables tend to have."""
    size = 68
    while size < n:
        size = 2 * size if size < 1000 else -(-size * 9 // 64) * 8
    return size


def assemble(
    settings: Settings,
    subjects: bool = False,
    table: Table | None = None,
    unit: float = 1.0,
    mass_effects: bool = True,
) -> Any:
    row, family, prior = settings.row, settings.response, settings.prior
    sticks, fixed = min(prior.gate_sticks, settings.max_clusters or np.inf), settings.fixed_groups
    sticks = fixed or (1 if row.smooth else sticks)
    choices = Choices(
        slab=family.slab,
        noise_per_cluster=settings.noise == "cluster",
        learn_noise_scale=prior.noise_scale_shape is not None,
        learn_covariate_precision=prior.covariate_precision_shape is not None,
        learn_covariate_variance=prior.covariate_variance_shape is not None,
        sticks=int(sticks),
        spread=bool(settings.spread),
        point_mass=settings.point is not None,
        mass_effects=mass_effects and subjects and settings.subject_intercept,
        random_slopes=len(settings.random or ()) if subjects else 0,
        unshrunk=len(settings.unshrunk or ()),
        local_scale=row.local_scale() if row.local_scale else None,
        unit=unit,
    )
    if table and (scores := table.schema.scores):
        below = [np.mean(table.y <= score) for score in scores[:-1]]
        choices = choices._replace(scores=scores, anchor=int(np.argmin(abs(np.array(below) - 0.5))))
    if row.retired:
        return row.retired.model(settings, choices, subjects and settings.subject_intercept)
    if row.smooth:
        return smooth_model(settings, choices, subjects and settings.subject_intercept)
    terms = COMMON[settings.common or row.common](choices)
    terms += subject_terms(choices) if subjects and settings.subject_intercept else ()
    parts = row.weights.build(choices), row.coefficients(choices), row.covariates(choices)
    response, further = response_and_terms(family, choices)
    return Model(*parts, response, (terms, *further), settings.tempering or 1)


def pose(
    table: Table, settings: Settings, weighting: Weighting | None = None, basis: Basis | None = None
) -> Problem:
    """`weighting` and `basis` are a saved fit's, which keep the meaning that they had."""
    settings = settled(settings, table)
    prior, model = settings.prior, assemble(settings, table=table)
    measured, defined = model.response.has_units, settings.response.is_defined
    require_possible(model.response, settings, table.y, table.schema.target, table.index)
    free = slice(None) if settings.point is None else table.y != settings.point
    # Dummies have no units, and stay 0 or 1 so that they are the covariate model's indicators.
    numeric = np.array([v.levels is None for v in table.schema.variables for _ in v.columns])
    row_data, of_x, of_y = (
        table.row_data,
        numeric & prior.standardize,
        prior.standardize and measured,
    )
    y, added = model.response.linearised(table.y, row_data.trials), row_data.added()
    is_location = np.array_equal(y[free], table.y[free])
    y = y if added is None else y - added
    weighting = weighting or learn_weighting(table, y, noisy=measured, mixes=model.weights.mixes)
    weights = None if weighting.kind == "ignorable" else row_data.weights
    scaling = learn_scaling(table.X, y, of_x=of_x, of_y=of_y, weights=weights)
    if prior.standardize and table.schema.formula:
        scaling = with_margins(scaling, table.schema, table.X, settings.random or ())
    if prior.standardize and defined and not table.schema.counts:
        link = "identity" if is_location else model.response.link
        scaling = with_unit(scaling, y[free], link, model.response.discrete)
    elif prior.standardize and not measured and (table.schema.counts or added is not None):
        scaling = scaling._replace(link_centre=float(np.average(y, weights=weights)))
    design, y = scaling.design(table.X), scaling.response(y)
    if not max(abs(design).max(), abs(y).max()) < LARGEST_UNSCALED:
        raise ValueError(
            "The data hold values too large to square and sum. Rescale them, or use "
            'prior="auto", which does.'
        )
    given = {name: 1.0 if value is None else value for name, value in asdict(prior).items()}
    given |= {
        "discount": settings.discount,
        "max_clusters": settings.max_clusters or np.inf,
        "noise_floor": response_floor(y[free], design[free])
        if prior.rounding and measured
        else 0.0,
    }
    given["noise_floor"] *= model.response.floor_factor
    usual = table.X.shape[1] ** -0.5
    given["common_global_scale"] = prior.common_global_scale or usual
    deviating = DEVIATIONS if settings.common != "none" else 1
    given["global_scale"] = prior.global_scale or usual * deviating
    if prior.ng_variance is None and model.coefficients.uses_least_squares:
        given["ng_variance"] = _least_squares_variance(design, y)
    values = {name: float(value) for name, value in given.items() if name in HYPERPARAMETERS}
    layout = _layout(table, settings, design, model.covariates.modelled)
    if settings.unshrunk:
        wide = prior.unshrunk_scale * (y.std() if measured else 1.0)
        layout = layout._replace(unshrunk=_unshrunk_sds(table, settings, design, wide))
    absent, variables = np.isnan(table.X), table.schema.variables
    gaps = [v.columns[0] for v in variables if v.columns and not v.derived]
    gaps = [j for j in gaps if j < len(table.schema.regressors)]
    if settings.common != "none" and (gaps := [j + 1 for j in gaps if absent[:, j].any()]):
        layout = layout._replace(gaps=np.array(gaps, np.int32))
    if settings.random:
        places = [table.schema.features.index(str(name)) for name in settings.random]
        layout = layout._replace(random=np.array(places, np.int32) + 1)
    groups = (settings.fixed_groups or 1) if settings.row.smooth else None
    problem = Problem(table, settings, scaling, values, layout, weighting=weighting, groups=groups)
    if settings.row.retired or not model.uses_shapes:
        return problem
    problem = replace(problem, layout=_with_basis(problem, basis))
    if groups and of_y:  # or noise that is small beside the response's sd would be improbable
        scale = 2 * prior.noise_scale * problem.layout.smooth.noise**2
        problem = replace(problem, hyperparameters=values | {"noise_scale": scale})
    return problem.trying(groups) if groups and not basis else problem


def _with_basis(problem: Problem, basis: Basis | None) -> Layout:
    """With the shapes and the functions that its smooth terms are made of."""
    table, settings, layout, design = (
        problem.table,
        problem.settings,
        problem.layout,
        problem.design,
    )
    rows, y = problem.telling_rows, tamed(problem.linearised)
    first = np.zeros(design.shape[1], bool) if layout.unshrunk is None else layout.unshrunk > 0
    if settings.cluster_on is not None and layout.informs.sum() <= MOST_BENT:
        first |= np.asarray(layout.informs) > 0
    order = by_promise(design, y, rows, first)
    layout = layout._replace(**_shapes(table, settings, design, order))
    subject = problem.members.of_row if problem.members else None
    features, gated = table.schema.features, order[np.asarray(layout.informs)[order] > 0]
    varying = None if settings.varying is None else np.isin(["", *features], settings.varying)
    columns = order[order <= len(table.schema.regressors)], gated, varying
    chooser = Chooser(
        layout, design, y, rows, subject, *columns, settings.prior, str(settings.common)
    )
    basis = basis or chooser.basis(spread=bool(settings.spread), mass=settings.point is not None)
    return layout._replace(smooth=basis)


def _shapes(table: Table, settings: Settings, design: np.ndarray, order: Any) -> dict[str, Any]:
    """In the mean, a formula's products and splines are left as they were given.

    A spread may follow them where they are all that there is of some column.
    """

    def marked(chosen: Iterable[Variable]) -> np.ndarray:
        return np.isin(np.arange(design.shape[1]), [j + 1 for v in chosen for j in v.columns])

    trending, absent = table.schema.distinct_variables, np.pad(np.isnan(table.X), ((0, 0), (1, 0)))
    named = settings.spread if isinstance(settings.spread, tuple) else None
    spreading = marked(named_variables(table.schema, "spread", named, trending))
    usable = marked(trending)
    usable[order[usable[order]][2 * MOST_BENT :]] = False  # which would never be bent
    found = tabulate(np.where(absent, np.nan, design), usable | (spreading & bool(named)))
    plain = marked(v for v in table.schema.variables if not v.derived)
    found["spreading"] = found["paired"] * spreading
    return found | {name: found[name] * plain for name in ("curved", "paired")}


def _unshrunk_sds(table: Table, settings: Settings, design: np.ndarray, wide: float) -> np.ndarray:
    """(1 + p,) `wide` for each standard deviation of those columns, and 0 for the others."""
    sds, chosen = design.std(axis=0), np.isin(table.schema.features, settings.unshrunk or ())
    if (constant := chosen & ~(varies(table.X) & (sds[1:] > 0))).any():
        raise ValueError(
            f"unshrunk= names {quote(table.schema.features[constant.argmax()])}, which has one "
            "value in all rows, or follows from other terms, so that it has no effect to estimate. "
            "Leave it out."
        )
    return np.divide(wide, sds, out=np.zeros_like(sds), where=np.append(False, chosen))


def _least_squares_variance(design: np.ndarray, y: np.ndarray) -> float:
    """The paper's V: the mean square of the minimum-norm least squares slopes."""
    slopes = np.linalg.lstsq(design, y, rcond=1e-10)[0][1:]
    return max(float(slopes @ slopes) / min(len(y), len(slopes)), 1e-10)


def _layout(table: Table, settings: Settings, design: np.ndarray, modelled: bool) -> Layout:
    usable = [v for v in table.schema.variables if not (v.derived and modelled)]
    chosen = named_variables(table.schema, "cluster_on", settings.cluster_on, usable)
    if settings.cluster_on is None:
        # A subject's mean time says how long it was followed, which is an outcome, and which is
        # not yet known when it is forecast.
        timed = sloping_sources(table.schema, settings.random)
        chosen = [variable for variable in chosen if timed.isdisjoint(variable.sources)]
    if settings.prior.rounding:  # a constant column would only reward large clusters
        varying = varies(table.X)
        chosen = [variable for variable in chosen if varying[list(variable.columns)].any()]
    informs = np.zeros(design.shape[1])
    informs[[0, *(column + 1 for variable in chosen for column in variable.columns)]] = 1
    described = chosen if modelled else []
    numeric = np.array([v.columns[0] + 1 for v in described if v.levels is None], np.int32)
    rounding = np.zeros(len(numeric))
    if settings.prior.rounding:
        observed = (np.where(np.isnan(table.X[:, j - 1]), np.nan, design[:, j]) for j in numeric)
        rounding = np.array([covariate_floor(column) for column in observed])
    maps = [_level_map(design.shape[1], v.columns) for v in described if v.levels is not None]
    variable = np.repeat(np.arange(len(maps)), [part.shape[1] for part in maps])
    spread = design.var(axis=0)[numeric]
    values: Any = (
        informs,
        numeric,
        design.mean(axis=0)[numeric],
        rounding,
        np.hstack([np.zeros((design.shape[1], 0)), *maps]),
        (variable[:, None] == variable).astype(float),
        np.concatenate([1 / np.where(spread > 0, spread, 1), 0 * spread, np.ones(len(variable))]),
    )
    return Layout(*values)


def _level_map(width: int, columns: tuple[int, ...]) -> np.ndarray:
    """The reference level's indicator is one less the dummies."""
    positions, mapping = np.array(columns, int) + 1, np.zeros((width, len(columns) + 1))
    mapping[0, 0], mapping[positions, 0] = 1, -1
    mapping[positions, np.arange(len(columns)) + 1] = 1
    return mapping
