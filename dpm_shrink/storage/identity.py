"""Whether two fits were asked of the same data and options."""

import hashlib
import json
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from dpm_shrink.files.notes import identifying
from dpm_shrink.problem.defaults import plain
from dpm_shrink.problem.prior import Prior
from dpm_shrink.problem.settings import Settings, check_settings
from dpm_shrink.tables.factors import Factor
from dpm_shrink.tables.schema import Schema
from dpm_shrink.tables.table import Table

from .labels import encode_index

# What the first release described, in its order. Any other field counts only if it is not at its
# default, so that the same call keeps its fingerprint.
_FIRST = {
    Settings: """model prior family noise discount cluster_on max_clusters method chains warmup
        draws thin seed""",
    Prior: """standardize rounding alpha_shape alpha_rate intercept_variance noise_shape noise_scale
        noise_scale_shape covariate_mean covariate_precision covariate_precision_shape covariate_df
        covariate_variance covariate_variance_shape category_concentration global_scale slab_scale
        ng_lambda_rate ng_gamma_shape ng_variance normal_mean_variance normal_extra_df normal_scale
        gate_sticks gate_intercept_variance gate_global_scale gate_slab_scale""",
    Schema: "response classes terms inputs named formula",
    Factor: "name computed levels width state",
}


def _described(value: Any) -> dict[str, Any]:
    first = next((names.split() for kind, names in _FIRST.items() if isinstance(value, kind)), [])
    if not first:
        return asdict(value)
    found = {name: getattr(value, name) for name in first}
    # An option's default may be "the model's own", which only its check can tell.
    usual = (check_settings if isinstance(value, Settings) else type(value))(**found)
    usual = plain(usual) if isinstance(usual, Settings) else usual
    later = {field.name: getattr(value, field.name) for field in fields(value) if field.compare}
    return found | {name: own for name, own in later.items() if own != getattr(usual, name)}


def fingerprint(table: Table, settings: Settings) -> str:
    """Of all that a saved fit depends on, the rows' labels included."""
    schema = json.dumps({"format": 1, **_described(table.schema)}, default=_described)
    described = [schema, encode_index(table.index), identifying(table.notes), settings]
    described += filter(None, [settings.signatures])
    digest = hashlib.sha256(json.dumps(described, default=_described).encode())
    for values in (table.X, table.y):
        digest.update(np.ascontiguousarray(values).data)
    for values in table.identifying_row_data.given().values():
        digest.update(json.dumps(values.tolist()).encode())
    return digest.hexdigest()


def same_data(first: Table, second: Table) -> bool:
    return (
        first.schema == second.schema
        and np.array_equal(first.X, second.X, equal_nan=True)
        and np.array_equal(first.y, second.y)
        and any(
            all(map(np.array_equal, first.row_data, row_data))
            for row_data in (second.row_data, second.identifying_row_data)
        )
    )


def changed_options(saved: Settings, asked: Settings) -> list[str]:
    before, now = saved.options(), asked.options()
    for options in (before, now):
        options["draws"] = "auto" if options.pop("auto") else options["draws"]
    return [
        "another prior" if name == "prior" else f"{name}={value!r}"
        for name, value in before.items()
        if repr(value) != repr(now[name])  # False is not 0
    ]
