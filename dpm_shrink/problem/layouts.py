"""Which columns of the design each part of the model uses, as a `Layout`.

`design` is always (rows, 1 + p) in working units, with the ones first and missing cells filled.
"""

from collections.abc import Iterable

import numpy as np

from dpm_shrink.models.layout import Layout
from dpm_shrink.support.messages import quote
from dpm_shrink.tables.schema import Variable
from dpm_shrink.tables.table import Table

from .naming import named_variables
from .resolution import covariate_floor
from .scaling import varies
from .settings import Settings
from .smooth.choosing import MOST_BENT, Chooser
from .smooth.screening import by_promise, tamed
from .smooth.shapes import tabulate


def column_layout(
    table: Table, settings: Settings, design: np.ndarray, modelled: bool, wide_sd: float
) -> Layout:
    """All but the smooth terms.

    `modelled` is whether the model has a distribution for the covariates. `wide_sd` is the prior sd
    of an unshrunk slope, for one sd of its column.
    """
    schema, width = table.schema, design.shape[1]
    chosen = _informing(table, settings, modelled)
    described = chosen if modelled else []
    numeric = np.array([v.columns[0] + 1 for v in described if v.levels is None], np.int32)
    is_missing, rounding = np.isnan(table.X), np.zeros(len(numeric))
    if settings.prior.rounding:
        rounding = np.array([covariate_floor(design[~is_missing[:, j - 1], j]) for j in numeric])
    maps = [_level_map(width, v.columns) for v in described if v.levels is not None]
    owner = np.repeat(np.arange(len(maps)), [each.shape[1] for each in maps])  # of each level
    variance = design.var(axis=0)[numeric]
    metric = [1 / np.where(variance > 0, variance, 1), 0 * variance, np.ones(len(owner))]
    # Where there are common terms, a variable's being missing has an effect too.
    firsts = [v.columns[0] for v in schema.variables if v.columns and not v.derived]
    gaps = [j + 1 for j in firsts if j < len(schema.regressors) and is_missing[:, j].any()]
    random = [schema.features.index(str(name)) + 1 for name in settings.random or ()]
    layout: dict = dict(
        informs=1.0 * (_marked(chosen, width) | (np.arange(width) == 0)),
        numeric=numeric,
        centre=design.mean(axis=0)[numeric],
        rounding=rounding,
        level_map=np.hstack([np.zeros((width, 0)), *maps]),
        same_variable=1.0 * (owner[:, None] == owner),
        metric=np.concatenate(metric),
        gaps=np.array(gaps, np.int32) if gaps and settings.common != "none" else None,
        random=np.array(random, np.int32) if random else None,
        unshrunk=_unshrunk_sds(table, settings, design, wide_sd) if settings.unshrunk else None,
    )
    return Layout(**layout)


def _informing(table: Table, settings: Settings, modelled: bool) -> list[Variable]:
    """The variables that inform membership."""
    schema, varying = table.schema, varies(table.X)
    usable = [v for v in schema.variables if not (v.derived and modelled)]
    chosen = named_variables(schema, "cluster_on", settings.cluster_on, usable)
    if settings.cluster_on is None:
        # Leave out columns with random slopes. A subject's mean time says how long it was followed,
        # which is an outcome, and which is not yet known when it is forecast.
        sloping = {schema.features.index(str(name)) for name in settings.random or ()}
        timed = {name for v in schema.variables if sloping & {*v.columns} for name in v.sources}
        chosen = [v for v in chosen if timed.isdisjoint(v.sources)]
    if settings.prior.rounding:  # a constant column would only reward large clusters
        chosen = [v for v in chosen if varying[list(v.columns)].any()]
    return chosen


def _marked(variables: Iterable[Variable], width: int) -> np.ndarray:
    """(1 + p,) whether a design column belongs to one of these variables."""
    return np.isin(np.arange(width), [j + 1 for v in variables for j in v.columns])


def _level_map(width: int, columns: tuple[int, ...]) -> np.ndarray:
    """(1 + p, levels) from the design to a category's indicators, the reference level's first."""
    positions, mapping = np.array(columns, int) + 1, np.zeros((width, len(columns) + 1))
    mapping[0, 0], mapping[positions, 0] = 1, -1
    mapping[positions, np.arange(len(columns)) + 1] = 1
    return mapping


def _unshrunk_sds(table: Table, settings: Settings, design: np.ndarray, wide: float) -> np.ndarray:
    """(1 + p,) `wide` over each unshrunk column's sd, and 0 for the other columns."""
    sds, chosen = design.std(axis=0), np.isin(table.schema.features, settings.unshrunk or ())
    if (constant := chosen & ~(varies(table.X) & (sds[1:] > 0))).any():
        raise ValueError(
            f"unshrunk= names {quote(table.schema.features[constant.argmax()])}, which has one "
            "value in all rows, or follows from other terms, so it has no effect. Leave it out."
        )
    return np.divide(wide, sds, out=np.zeros_like(sds), where=np.append(False, chosen))


def with_basis(
    layout: Layout,
    table: Table,
    settings: Settings,
    design: np.ndarray,
    y: np.ndarray,
    rows: np.ndarray,
) -> Layout:
    """With each column's shapes, and the basis functions that a pilot fit makes of them.

    `y` is the (rows,) response on the scale of the linear predictor, and `rows` are the positions
    of those that the pilot may use. In the mean, a formula's products and splines get no curves of
    ours. A spread may follow them where they are all that there is of some column.
    """
    schema, width, y = table.schema, design.shape[1], tamed(y)
    informs = np.asarray(layout.informs) > 0
    first = np.zeros(width, bool) if layout.unshrunk is None else layout.unshrunk > 0
    if settings.cluster_on is not None and informs.sum() <= MOST_BENT:
        first |= informs
    order = by_promise(design, y, rows, first)

    named = settings.spread if isinstance(settings.spread, tuple) else None
    spreading = _marked(named_variables(schema, "spread", named, schema.distinct_variables), width)
    usable = _marked(schema.distinct_variables, width)
    usable[order[usable[order]][2 * MOST_BENT :]] = False  # these would never get a curve
    observed = np.where(np.pad(np.isnan(table.X), ((0, 0), (1, 0))), np.nan, design)
    shapes = tabulate(observed, usable | (spreading & bool(named)))
    shapes["spreading"] = shapes["paired"] * spreading
    for name in ("curved", "paired"):
        shapes[name] *= _marked((v for v in schema.variables if not v.derived), width)
    layout = layout._replace(**shapes)

    subject, features = table.row_data.numbered().subject, ["", *schema.features]
    varying = None if settings.varying is None else np.isin(features, settings.varying)
    regressors, gated = order[order <= len(schema.regressors)], order[informs[order]]
    prior, common = settings.prior, str(settings.common)
    chooser = Chooser(layout, design, y, rows, subject, regressors, gated, varying, prior, common)
    basis = chooser.basis(spread=bool(settings.spread), mass=settings.point is not None)
    return layout._replace(smooth=basis)
