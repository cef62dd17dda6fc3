"""The difference or ratio of the expected response between a column's values, draw by draw."""

from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from dpm_shrink.files import cells
from dpm_shrink.results.posterior import Posterior, remembered
from dpm_shrink.results.predictive.links import linear
from dpm_shrink.support.checks import one_of
from dpm_shrink.support.messages import listing, quote
from dpm_shrink.tables.factors import respell
from dpm_shrink.tables.formulas.expressions import Expression
from dpm_shrink.tables.inputs import Input

from . import one_step
from .bands import DIFFERENCES, bands
from .interventions import averaged, distinct_values, named_input

ROWS = 2000  # over all strata, in every draw
ROUNDING = 1e-9  # the share of a contrast by which equal ones may differ
FEW_VALUES = 5  # of a number, up to which `by` takes each and not quarters
MOST_CELLS = 400  # values times levels of `by`: each costs a prediction
LINKS = {"difference": "identity", "ratio": "log", "odds": "logit"}  # on which a scale subtracts
NEAR_BOUND = 0.1  # of the fitted means' gap to 0 or 1, within which a corrected one is held back


def contrast(
    posterior: Posterior,
    column: object,
    reference: Any = None,
    values: Any = None,
    by: object = None,
    prob: float = 0.9,
    scale: str = "difference",
) -> pd.DataFrame:
    """A row for each cluster and then "all", each stratum of `by`, and each value."""
    along, link = named_input(posterior, column), _link(posterior, scale)
    on_scale = np.asarray if link == "identity" else np.exp
    places = _places(posterior, along, reference, values)
    within = None if by is None else named_input(posterior, by).name
    if within == along.name:
        raise ValueError(f"by= must name another column than {quote(along.name)}.")
    strata, draws = _draws(posterior, along.name, places, within, link)
    shown = [*places] if along.levels is None else [along.levels[int(at)] for at in places]
    draws = np.roll(draws, -1, axis=2).transpose(2, 0, 1, 3)
    cluster, stratum, value = np.indices(draws.shape[:3]).reshape(3, -1)
    found = {
        "cluster": np.array([*range(len(draws) - 1), "all"], object)[cluster],
        **({} if by is None else {"by": np.array(strata, object)[stratum]}),
        "value": [shown[1 + at] for at in value],
        "reference": shown[0],
        **bands(on_scale(draws), prob),
        "prob_positive": np.mean(np.heaviside(draws, 0.0), axis=-1).ravel(),
    }
    if by is not None:
        gaps = draws - draws[:, :1]
        found |= bands(on_scale(gaps * (abs(gaps) > ROUNDING * abs(draws))), prob, DIFFERENCES)
    return pd.DataFrame(found)


def unshrunk_columns(posterior: Posterior) -> list[str]:
    """The user's columns behind the unshrunk slopes, an interaction's aside."""
    schema, features = posterior.schema, posterior.problem.settings.unshrunk or ()
    each = (v for v in schema.variables if any(schema.features[j] in features for j in v.columns))
    return list(dict.fromkeys(v.sources[0] for v in each if len(v.sources) == 1))


def _link(posterior: Posterior, scale: str) -> str:
    """That on which the `scale` is a difference, if the response has such a scale."""
    link, target = LINKS[one_of("scale", scale, tuple(LINKS))], posterior.schema.target
    if link == "identity":
        return link
    if posterior.schema.response.levels:
        why = 'is a rating. Use scale="difference", or fit.effects with by_level=True'
    elif link == "logit" and posterior.problem.model.response.link != "logit":
        why = 'was not fitted as a chance or a share. Use scale="ratio" or scale="difference"'
    elif target.startswith(("log(", "log2(", "log10(", "log1p(", "np.log")):
        why = 'is a logarithm, whose scale="difference" is the log of a ratio already'
    elif posterior.table.y.min() < 0:
        why = 'has negative values. Use scale="difference"'
    else:
        return link
    raise ValueError(f'scale="{scale}" makes no sense here, since {quote(target)} {why}.')


@remembered
def _draws(
    posterior: Posterior, name: str, places: tuple[float, ...], by: str | None, link: str
) -> tuple[list[Any], np.ndarray]:
    """The strata, and (stratum, value, 1 + cluster, draw) differences on the scale of the `link`.

    A cluster has NaN where it has no rows, or a ratio's mean is negative.
    """
    strata, means = _means(posterior, name, places, by)
    along, is_ratio = named_input(posterior, name), link != "identity"
    added = one_step.corrections(posterior, along, places, [*strata.values()], is_ratio)
    means = np.tile(means, added.shape[-1] // means.shape[-1])
    if is_ratio:
        if (means[:, :, 0] < 0).any():
            raise ValueError(
                f"The mean of {quote(posterior.schema.target)} may be negative at these values of "
                f'{quote(name)}, so it has no ratio. Use scale="difference", or family="gamma".'
            )
        means[:, :, 0] = _corrected(means[:, :, 0], added, posterior.problem.model.response.link)
        found = np.where(means < 0, np.nan, linear(link, means))
        found = found[:, 1:] - found[:, :1]
    else:
        found = means[:, 1:] - means[:, :1]
        found[:, :, 0] += added
    if len(posterior.sizes) == 1:  # whose rows are all the rows
        found[:, :, 1] = found[:, :, 0]
    return [*strata], found


def _corrected(means: np.ndarray, added: np.ndarray, link: str) -> np.ndarray:
    """(stratum, place, draw) the means plus their steps: above 0, and under a logit link below 1.

    The step is added to the mean itself, since on the log scale a large one would overshoot. Near
    a bound, a hyperbola that never reaches it takes over, and keeps the places in their order.
    """

    def positive(values: np.ndarray, fitted: np.ndarray) -> np.ndarray:
        near = np.maximum(NEAR_BOUND * fitted.min(axis=1, keepdims=True), 1e-100)
        return np.where(values > near, values, near**2 / (near + abs(near - values)))

    found = positive(means + added, means)
    return 1 - positive(1 - found, 1 - means) if link == "logit" else found


@remembered
def _means(
    posterior: Posterior, name: str, places: tuple[float, ...], by: str | None
) -> tuple[dict[Any, Any], np.ndarray]:
    """Each stratum's mask, and the (stratum, place, 1 + cluster, draw) mean response."""
    every = np.ones(posterior.rows, bool)
    strata = {None: every} if by is None else _strata(named_input(posterior, by))
    if (cells := len(strata) * (len(places) - 1)) > MOST_CELLS:
        raise ValueError(
            f"That comes to {cells:,} contrasts, and the limit is {MOST_CELLS}. Name fewer "
            "values=, or a by= with fewer levels."
        )
    along, grid = named_input(posterior, name), np.array(places)[:, None]
    rows, draws = max(ROWS // len(strata), 200), one_step.draws_for(posterior)
    means = np.stack([averaged(posterior, [along], grid, rows, draws, m) for m in strata.values()])
    return strata, means


def _strata(column: Input) -> dict[Any, Any]:
    """The name and the mask of each level or quarter. A row that lacks the column is in none."""
    values, seen = column.values, distinct_values(column)
    if column.levels is not None or len(seen) <= FEW_VALUES:
        names = seen if column.levels is None else np.array(column.levels)[seen.astype(int)]
        return dict(zip(names.tolist(), values == seen[:, None], strict=True))
    cuts = np.nanquantile(values, [0.25, 0.5, 0.75], method="lower")
    quarter = np.where(np.isnan(values), -1, np.searchsorted(cuts, values))
    masks = quarter == np.unique(quarter[quarter >= 0])[:, None]
    ends = [(values[rows].min(), values[rows].max()) for rows in masks]
    # With as many digits as tell the quarters apart.
    digits = next(n for n in range(4, 18) if len({f"{v:.{n}g}" for v, _ in ends}) == len(ends))
    names = (" to ".join(dict.fromkeys(f"{end:.{digits}g}" for end in pair)) for pair in ends)
    return dict(zip(names, masks, strict=True))


def _places(posterior: Posterior, column: Input, reference: Any, values: Any) -> tuple[float, ...]:
    """The reference and then the values, as `column.values` has them."""
    levels = _levels(posterior, column)
    usual = levels or _quartiles(column.values[~np.isnan(column.values)])
    if values is None:
        asked = usual if levels or reference is None else usual[-1:]
    else:
        several = isinstance(values, Iterable) and not isinstance(values, str)
        asked = [_place(column, "values", value) for value in (values if several else [values])]
    if reference is not None:
        asked = [_place(column, "reference", reference), *asked]
    elif len(asked) == 1:
        asked = [next((place for place in usual if place != asked[0]), usual[0]), *asked]
    if len(places := tuple(dict.fromkeys(map(float, asked)))) < 2:
        raise ValueError(
            f"A contrast needs two different values of {quote(column.name)}. Give them as in "
            "values=[low, high]."
        )
    return places


def _levels(posterior: Posterior, column: Input) -> list[float]:
    """In the model's order, if it enters as a category or has two values. Otherwise none."""
    for factor in posterior.schema.factors:
        plain = not factor.computed or Expression(factor.name).is_categories_of_column
        if plain and factor.levels and factor.sources == (column.name,):
            return [_place(column, "values", level) for level in factor.levels]
    if column.levels:
        return [*range(len(column.levels))]
    return [*seen] if len(seen := distinct_values(column)) <= 2 else []


def _quartiles(values: np.ndarray) -> list[float]:
    low, high = np.quantile(values, [0.25, 0.75])
    if low == high:  # most rows hold one value, which is set against the others' middle
        return sorted([low, np.quantile(values[values != low], 0.5, method="higher")])
    return [low, high]


def _place(column: Input, option: str, value: Any) -> float:
    """A value that the user gave for an `option`, as a number or as a level's position."""
    if column.levels is not None:
        text, each = cells.label(value), [*enumerate(column.levels)]
        known = {respell(level): at for at, level in each} | {level: at for at, level in each}
        if (found := known.get(text, known.get(respell(text)))) is None:
            raise ValueError(
                f"{option}= has {quote(text)}, which is no level of {quote(column.name)}. Use "
                f"{listing(column.levels, 20)}."
            )
        return found
    number = respell(value) if isinstance(value, str) else value
    if not isinstance(number, Real | np.bool_) or not np.isfinite(float(number)):
        raise ValueError(f"{option}= has {value!r}, but {quote(column.name)} holds numbers.")
    return float(number)
