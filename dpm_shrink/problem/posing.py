"""A `Problem` is a table and settings in the form that the kernels take. `pose` makes one.

"Working units" are those of the sampler, in which columns and response are centred and scaled.
"""

from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from dpm_shrink.models.axes import ROW, SUBJECT
from dpm_shrink.models.layout import Layout
from dpm_shrink.models.program import Hyper
from dpm_shrink.models.row_data import RowArrays, Subjects
from dpm_shrink.samplers.core.axes import padded
from dpm_shrink.samplers.core.parts import Model
from dpm_shrink.samplers.core.state import Data
from dpm_shrink.support.messages import warn
from dpm_shrink.tables.row_data import RowData
from dpm_shrink.tables.table import Table
from dpm_shrink.zoo import COMMON, Choices, response_and_terms, subject_terms

from .defaults import settled
from .donors import DonorPool
from .evidence import Evidence
from .layouts import column_layout, with_basis
from .margins import with_margins
from .members import Members
from .resolution import response_floor
from .scaling import Scaling, learn_scaling, with_unit
from .settings import Settings, with_groups
from .smooth.assembling import smooth_model, term_basis
from .smooth.choosing import for_groups
from .smooth.copies import copy_numbers
from .support import require_possible
from .weighting import Weighting, doubt_on_clusters, doubt_on_default, weighting_of

LARGEST_UNSCALED = 1e50  # the kernels multiply sums of squares, which must stay within float64
DEVIATIONS = 0.1  # the global scale of the groups' deviations, over that of the common slopes
_NOT_FOR_PARTS = "standardize", "rounding", "gate_sticks", "unshrunk_scale"  # of Prior's fields


@dataclass(frozen=True)
class Problem:
    """Everything a fit is conditioned on. What `pose` learns from the data is kept as fields."""

    table: Table
    settings: Settings
    scaling: Scaling
    hyperparameters: dict[str, float]  # the prior's, with those that the data decide
    layout: Layout
    weighting: Weighting = field(default_factory=Weighting)
    evidence: Evidence | None = None  # once groups have been tested
    mass_effects: bool = True  # whether a point mass has random intercepts, if the mean has
    groups: int | None = None  # their number, if it has been set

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
        """Whether the number of groups is still to be chosen by comparing fits."""
        tries = ("tested", "sampled") if self.settings.row.smooth else ("tested",)
        return self.settings.groups in tries and self.evidence is None

    def trying(self, groups: int) -> "Problem":
        """The smooth model with that number of groups, as one step of a trial."""
        layout = self.layout._replace(smooth=for_groups(self.layout.smooth, groups))
        return replace(self, layout=layout, groups=groups)

    def with_groups(self, groups: int) -> "Problem":
        """The smooth model as if the user had asked for that number of groups."""
        settings = with_groups(self.settings, groups)
        return replace(self.trying(groups), settings=settings, evidence=None)

    def with_draws(self, draws: int) -> "Problem":
        return replace(self, settings=replace(self.settings, draws=draws))

    @cached_property
    def design(self) -> np.ndarray:
        """(rows, 1 + p) the ones and the covariates in working units, with missing cells filled."""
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
        """Positions of the rows that inform the mean: not at a point mass, and not a copy."""
        rows = np.arange(len(self.table.y))
        rows = rows if self.copies is None else np.unique(self.copies, return_index=True)[1]
        return rows[self.table.y[rows] != self.settings.point]

    @property
    def point(self) -> Any:
        """The response's value at the point mass, in working units, or None."""
        value: Any = self.settings.point
        return None if value is None else np.float64(self.scaling.response(value))

    def in_units(self, y: np.ndarray) -> np.ndarray:
        """Responses in the user's units. Rounding must not move any off the point mass."""
        found, value = self.scaling.y_centre + self.scaling.y_scale * y, self.settings.point
        return found if value is None else np.where(y == self.point, value, found)

    @cached_property
    def members(self) -> Members | None:
        subject = self.table.row_data.subject
        return None if subject is None else Members(subject)

    @cached_property
    def sampled_columns(self) -> np.ndarray:
        """(1 + p,) whether a design column's missing cells are sampled, and not just filled."""
        covariates = self.model.covariates
        modelled = covariates.modelled and self.members is None  # else it sees only their means
        return (np.asarray(self.layout.informs) > 0) & modelled | covariates.resampled

    def missing(self, X: np.ndarray) -> np.ndarray:
        """(rows, 1 + p) the missing cells of a (rows, p) table that are sampled."""
        return np.pad(np.isnan(X), ((0, 0), (1, 0))) & self.sampled_columns

    def absent(self, X: np.ndarray) -> np.ndarray | None:
        """(rows, gaps) 1 where a variable is missing, for those whose absence has an effect."""
        return None if self.layout.gaps is None else 1.0 * np.isnan(X[:, self.layout.gaps - 1])

    @cached_property
    def donors(self) -> DonorPool:
        columns = [np.array(v.columns) + 1 for v in self.table.schema.variables if v.columns]
        return DonorPool(self.design, np.pad(np.isnan(self.table.X), ((0, 0), (1, 0))), columns)

    def offset(self, row_data: RowData, rows: int) -> np.ndarray | None:
        """(rows,) what is added to each of these rows' linear predictor, in working units."""
        added, centre = row_data.added(), self.scaling.link_centre / self.scaling.y_scale
        if added is None:
            return np.full(rows, centre) if self.table.schema.counts or centre else None
        return centre + added / self.scaling.y_scale

    @cached_property
    def doubt_on_weights(self) -> str | None:
        """Why the fit may not be what the rows' weights were meant to give."""
        weights, settings, doubt = self.table.row_data.weights, self.settings, None
        if weights is not None and self.model.weights.mixes and not settings.row.smooth:
            doubt = doubt_on_clusters(self.weighting, weights)
        if weights is not None and not doubt and settings.weighting is None:
            y = self.linearised if settings.response.takes_noise else None
            doubt = doubt_on_default(self.weighting, weights, self.design, y)
        return doubt

    def warn_about_weights(self) -> None:
        warn(filter(None, [self.doubt_on_weights]))

    def check_response(self, y: np.ndarray, row_data: RowData, index: Any) -> None:
        """Raises a ValueError if a new row's response is one that the family cannot have."""
        self.table.schema.check_response(y, row_data, index)
        require_possible(self.model.response, self.settings, y, self.table.schema.target, index)

    def row_arrays(self) -> RowArrays:
        """The training rows' trials, offsets, weights, censoring and subjects, without padding."""
        given, members, rows = self.table.row_data, self.members, len(self.table.y)
        powers = self.weighting.powers(given.weights)
        powers = np.ones(rows) if powers is None and self.model.rungs > 1 else powers
        if self.settings.row.smooth and (copies := self.copies) is not None:
            powers = (1.0 if powers is None else powers) / np.bincount(copies)[copies]
        offset, precisions = self.offset(given, rows), self.weighting.precisions(given.weights)
        found = RowArrays(given.trials, offset, powers, given.censored, precisions)
        if members is not None:
            statistics = self.layout.statistics(self.design, np)
            subjects: dict[str, Any] = {
                "of_row": np.int32(members.of_row),
                "first": np.int32(members.first),
                "count": np.int32(len(members)),
                "design": members.means(self.design),
                "statistics": members.means(statistics),
                "order": np.int32(members.order),
                "starts": np.int32(members.starts),
            }
            found = found._replace(subjects=Subjects(**subjects))
        return found._replace(point=self.point)

    def data(self, rows: int | None = None) -> Data:
        """What the Gibbs kernels read, padded to `rows` or to a size that nearby sizes share."""
        X, n = self.table.X, len(self.table.y)
        length = rows or padded_rows(n)

        def pad(values: Any) -> Any:
            return np.pad(values, [(0, length - n)] + [(0, 0)] * (values.ndim - 1))

        design, missing, absent = pad(self.scaling.design(X)), self.missing(X), self.absent(X)
        roles = [term.role for terms in self.model.predictors for term in terms if term.uses_shapes]
        masks = {ROW: np.arange(length) < n}
        if members := self.members:
            masks[SUBJECT] = np.arange(padded_rows(len(members))) < len(members)
        return Data(
            self.hyper,
            self.layout.for_kernels(),
            design,
            self.layout.statistics(design, np),
            pad(self.scaling.response(self.table.y)),
            np.int32(n),  # type: ignore[arg-type]
            pad(missing) if missing.any() else None,
            absent=None if absent is None else pad(absent),
            bases={role: term_basis(self.layout, role, design) for role in roles},
            row_data=padded(self.row_arrays(), masks),
        )


def padded_rows(n: int) -> int:
    """The least of a few sizes that holds `n` rows, so that tables share compiled programs.

    Sizes double from 68, and beyond 1,000 grow by an eighth. They lie just above the round numbers
    that tables tend to have.
    """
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
    """The model that the settings ask for, put together from the zoo's parts.

    `subjects` is whether the rows have any. `table` gives an ordinal response's levels, and `unit`
    is the scale of a response that is defined by a distribution alone.
    """
    row, family, prior = settings.row, settings.response, settings.prior
    most = 1 if row.smooth else min(prior.gate_sticks, settings.max_clusters or prior.gate_sticks)
    has_effects = subjects and settings.subject_intercept
    choices = Choices(
        slab=family.slab,
        noise_per_cluster=settings.noise == "cluster",
        learn_noise_scale=prior.noise_scale_shape is not None,
        learn_covariate_precision=prior.covariate_precision_shape is not None,
        learn_covariate_variance=prior.covariate_variance_shape is not None,
        sticks=settings.fixed_groups or most,
        spread=bool(settings.spread),
        point_mass=settings.point is not None,
        mass_effects=mass_effects and has_effects,
        random_slopes=len(settings.random or ()) if subjects else 0,
        unshrunk=len(settings.unshrunk or ()),
        local_scale=row.local_scale() if row.local_scale else None,
        unit=unit,
    )
    if table and (scores := table.schema.scores):
        below = np.array([np.mean(table.y <= score) for score in scores[:-1]])
        choices = choices._replace(scores=scores, anchor=int(np.argmin(abs(below - 0.5))))
    if row.retired:
        return row.retired.model(settings, choices, has_effects)
    if row.smooth:
        return smooth_model(settings, choices, has_effects)
    terms = COMMON[settings.common or row.common](choices)
    terms += subject_terms(choices) if has_effects else ()
    parts = row.weights.build(choices), row.coefficients(choices), row.covariates(choices)
    response, further = response_and_terms(family, choices)
    return Model(*parts, response, (terms, *further), settings.tempering or 1)


def pose(table: Table, settings: Settings, weighting: Weighting | None = None) -> Problem:
    """Scale the table, lay out its columns, and set the hyperparameters that depend on it.

    `weighting` is another fit's, for a problem that must read the weights as that fit did.
    """
    settings = settled(settings, table)
    prior, model, weights = settings.prior, assemble(settings, table=table), table.row_data.weights
    response = model.response
    require_possible(response, settings, table.y, table.schema.target, table.index)
    weighting = weighting or weighting_of(weights, settings.weighting, model.weights.mixes)
    free = table.y != settings.point  # the rows that are not at a point mass
    y, added = response.linearised(table.y, table.row_data.trials), table.row_data.added()
    link = "identity" if np.array_equal(y[free], table.y[free]) else response.link
    y = y if added is None else y - added

    # Dummies have no units, and stay 0 or 1 so that they are the covariate model's indicators.
    numeric = np.array([v.levels is None for v in table.schema.variables for _ in v.columns])
    of_x, of_y = numeric & prior.standardize, prior.standardize and response.has_units
    weights = None if weighting.kind == "ignorable" else weights
    scaling = learn_scaling(table.X, y, of_x=of_x, of_y=of_y, weights=weights)
    if prior.standardize and table.schema.formula:
        scaling = with_margins(scaling, table.schema, table.X, settings.random or ())
    if prior.standardize and settings.response.is_defined and not table.schema.counts:
        scaling = with_unit(scaling, y[free], link, response.discrete)
    elif prior.standardize and not of_y and (table.schema.counts or added is not None):
        scaling = scaling._replace(link_centre=float(np.average(y, weights=weights)))
    design, y = scaling.design(table.X), scaling.response(y)
    if not max(abs(design).max(), abs(y).max()) < LARGEST_UNSCALED:
        raise ValueError('The data are too large to square. Rescale them, or use prior="auto".')

    hyper = hyperparameters_of(settings, table.X.shape[1])
    if prior.rounding and response.has_units:
        hyper["noise_floor"] = float(response.floor_factor * response_floor(y[free], design[free]))
    if prior.ng_variance is None and model.coefficients.uses_least_squares:
        # The paper's V: the mean square of the minimum-norm least squares slopes.
        slopes = np.linalg.lstsq(design, y, rcond=1e-10)[0][1:]
        hyper["ng_variance"] = max(float(slopes @ slopes) / min(len(y), len(slopes)), 1e-10)
    wide_sd = prior.unshrunk_scale * (y.std() if response.has_units else 1.0)
    layout = column_layout(table, settings, design, model.covariates.modelled, wide_sd)
    groups = (settings.fixed_groups or 1) if settings.row.smooth else None
    problem = Problem(table, settings, scaling, hyper, layout, weighting, groups=groups)
    if not model.uses_shapes:
        return problem
    layout = with_basis(layout, table, settings, design, problem.linearised, problem.telling_rows)
    if groups and of_y:  # or noise that is small beside the response's sd would be improbable
        hyper["noise_scale"] = 2 * prior.noise_scale * layout.smooth.noise**2
    problem = replace(problem, layout=layout, hyperparameters=hyper)
    return problem.trying(groups) if groups else problem


def hyperparameters_of(settings: Settings, columns: int) -> dict[str, float]:
    """All that a part may read by name, for so many covariates, before the data are looked at.

    A field of the prior that is None, and so not in use, is 1.
    """
    prior, usual = settings.prior, columns**-0.5
    found = {name: 1.0 if value is None else value for name, value in asdict(prior).items()}
    found["discount"], found["noise_floor"] = settings.discount, 0.0
    found["max_clusters"] = settings.max_clusters or np.inf
    found["common_global_scale"] = prior.common_global_scale or usual
    deviating = 1 if settings.common == "none" else DEVIATIONS
    found["global_scale"] = prior.global_scale or usual * deviating
    return {name: float(value) for name, value in found.items() if name not in _NOT_FOR_PARTS}
