"""From a call's data to a `Table`, once its row data are known to suit the settings."""

from collections.abc import Iterable
from typing import Any

from dpm_shrink.tables.formulas.expressions import Computed
from dpm_shrink.tables.formulas.r_terms import translated
from dpm_shrink.tables.formulas.scanning import as_call, as_column
from dpm_shrink.tables.row_data import ROW_OPTIONS, field_of, require_one_status
from dpm_shrink.tables.table import Table, prepare
from dpm_shrink.zoo import FAMILIES

from .settings import Settings


def take_row_data(options: dict[str, Any], formula: Any = None) -> dict[str, Any]:
    """Removes the row data from `options` and returns them, with any that a formula stands for."""
    options |= _from_formula(formula, options) if isinstance(formula, str) else {}
    return {name: options.pop(name) for name in ROW_OPTIONS if name in options}


def _from_formula(formula: str, given: dict[str, Any]) -> dict[str, Any]:
    """The options that R's terms imply, such as `subject` for (1 | id). `given` are the call's."""
    found, family = translated(formula).options, given.get("family")
    is_time = found.pop("is_time", False)
    for name, value in found.items():
        asked = given.get(name)
        if asked is not None and not (isinstance(asked, str | list) and asked == value):
            raise ValueError(f"The formula already says what {name}= does. Leave out {name}=.")
    if "trials" in found and family is None:
        found["family"] = "binomial"
    # A time is positive. Whoever says what its noise is like has chosen a family that has one.
    if is_time and family is None and given.get("noise") is None and not given.get("spread"):
        found["family"] = "gamma"
    # A count's offset(log(t)) is its exposure, which new rows can then give in its units.
    rates = isinstance(family, str) and family in FAMILIES and "exposure" in FAMILIES[family].takes
    call = as_call(offset.text) if isinstance(offset := found.get("offset"), Computed) else None
    if rates and call and call.function in ("log", "np.log") and (bound := call.bound("x")):
        column, exposure = as_column(bound["x"]), given.get("exposure")
        if isinstance(exposure, str) and exposure == column:
            raise ValueError("The formula already says what exposure= does. Leave out exposure=.")
        if column and exposure is None:
            del found["offset"]
            found["exposure"] = column
    return found


def read(settings: Settings, data: Any, reserved: Iterable[str] = (), **columns: Any) -> Table:
    """`columns` are `target`, `features`, `formula` and the row data. See `prepare`."""
    row_data = take_row_data(columns)
    check_row_data(settings, row_data)
    if settings.row.smooth:
        columns["gating"] = [name for name in settings.cluster_on or () if isinstance(name, str)]
    return prepare(data, family=settings.read_as, reserved=reserved, row_data=row_data, **columns)


def check_row_data(settings: Settings, row_data: dict[str, Any]) -> None:
    """Raises a ValueError for row data that the family or the method does not take."""
    require_one_status(row_data)
    given = {field_of(name): name for name, value in row_data.items() if value is not None}
    family = settings.family
    for kind, name in given.items():
        if settings.method == "svi" and (not settings.row.smooth or kind == "subject"):
            raise ValueError(f'method="svi" does not take {name}=. Use method="mcmc".')
        if kind not in settings.response.takes:
            able = " or ".join(f'"{key}"' for key, row in FAMILIES.items() if kind in row.takes)
            raise ValueError(f'{name}= needs family={able}, not "{family}".')
    if settings.weighting and "weights" not in given:
        raise ValueError("weighting= says what weights= mean. Give those, or leave it out.")
    if "trials" in FAMILIES[family].takes and "trials" not in given:
        raise ValueError(
            f'family="{family}" needs trials=, the number of trials in each row. For a response '
            'with two values, use family="bernoulli".'
        )
    if "censored" in given and ("weights" in given or settings.tempering):
        other = "weights=" if "weights" in given else "tempering="
        raise ValueError(f"{given['censored']}= does not combine with {other}. Leave one out.")
