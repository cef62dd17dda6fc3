"""The data as a table, if its options go with the settings."""

from collections.abc import Iterable
from typing import Any

from dpm_shrink.tables.row_data import RowData
from dpm_shrink.tables.table import Table, prepare
from dpm_shrink.zoo import FAMILIES

from .defaults import with_row_data
from .settings import Settings

COLUMNS = "target", "features", "formula", *RowData._fields  # the options that say what is what


def take_row_data(options: dict[str, Any]) -> dict[str, Any]:
    """Removes them from the options."""
    return {name: options.pop(name) for name in RowData._fields if name in options}


def read(settings: Settings, data: Any, reserved: Iterable[str] = (), **columns: Any) -> Table:
    row_data = take_row_data(columns)
    check_row_data(settings, data.row_data.given() if isinstance(data, Table) else row_data)
    return prepare(data, family=settings.read_as, reserved=reserved, row_data=row_data, **columns)


def check_row_data(settings: Settings, row_data: dict[str, Any]) -> None:
    given = [name for name, value in row_data.items() if value is not None]
    family = with_row_data(settings, given).family
    for name in given:
        if settings.method == "svi":
            raise ValueError(f'method="svi" does not take {name}=. Use method="mcmc".')
        if name not in FAMILIES[family].takes:
            able = " or ".join(f'"{own}"' for own, row in FAMILIES.items() if name in row.takes)
            raise ValueError(f'{name}= needs family={able}, not "{family}".')
    if "trials" in FAMILIES[family].takes and "trials" not in given:
        raise ValueError(
            f'family="{family}" needs trials=, the number of trials in each row. For a response '
            'with two values, use family="bernoulli".'
        )
    if "censored" in given and ("weights" in given or settings.tempering):
        other = "weights=" if "weights" in given else "tempering="
        raise ValueError(f"censored= does not combine with {other}. Leave one of them out.")
