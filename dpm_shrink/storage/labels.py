"""A pandas index as JSON, and back."""

import datetime
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from typing import Any
from uuid import UUID

import numpy as np
import pandas as pd

# Labels that JSON lacks, as (type, to JSON, from JSON). A subclass comes before its base.
_KINDS: dict[str, tuple[type, Callable[[Any], Any], Callable[[Any], Any]]] = {
    "NA": (type(pd.NA), str, lambda _: pd.NA),
    "NaT": (type(pd.NaT), str, lambda _: pd.NaT),
    "tuple": (tuple, lambda v: [*map(_encode, v)], lambda v: tuple(map(_decode, v))),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "timestamp": (pd.Timestamp, pd.Timestamp.isoformat, pd.Timestamp),
    "datetime": (datetime.datetime, str, datetime.datetime.fromisoformat),
    "date": (datetime.date, str, datetime.date.fromisoformat),
    "time": (datetime.time, str, datetime.time.fromisoformat),
    "timedelta": (datetime.timedelta, lambda v: str(pd.Timedelta(v)), pd.Timedelta),
    "period": (
        pd.Period,
        lambda v: [v.ordinal, v.freqstr],
        lambda v: pd.Period(ordinal=v[0], freq=v[1]),
    ),
    "interval": (
        pd.Interval,
        lambda v: _encode((v.left, v.right, v.closed)),
        lambda v: pd.Interval(*_decode(v)),
    ),
    "decimal": (Decimal, str, Decimal),
    "uuid": (UUID, str, UUID),
}


def encode_index(index: pd.Index) -> dict[str, Any]:
    """Plain values that give back the labels, their type and the names. `to_json` loses types."""
    saved: dict[str, Any] = {"names": [_encode(name) for name in index.names]}
    if isinstance(index, pd.RangeIndex):
        return saved | {"range": [index.start, index.stop, index.step]}
    if isinstance(index, pd.MultiIndex):
        codes = [level.tolist() for level in index.codes]
        return saved | {"levels": [*map(encode_index, index.levels)], "codes": codes}
    if isinstance(index, pd.CategoricalIndex):
        saved |= {"categories": encode_index(index.categories), "ordered": bool(index.ordered)}
        return saved | {"codes": index.codes.tolist()}
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        zone = getattr(index, "tz", None)
        plain = index if zone is None else index.tz_convert(None)
        saved |= {"zone": zone and str(zone), "dtype": str(plain.dtype), "freq": index.freqstr}
        return saved | {"ticks": plain.to_numpy().view(np.int64).tolist()}
    return saved | {"dtype": str(index.dtype), "labels": [*map(_encode, index)]}


def decode_index(saved: dict[str, Any]) -> pd.Index:
    if "range" in saved:
        index = pd.RangeIndex(*saved["range"])
    elif "levels" in saved:
        index = pd.MultiIndex([*map(decode_index, saved["levels"])], saved["codes"])
    elif "categories" in saved:
        kind = pd.CategoricalDtype(decode_index(saved["categories"]), saved["ordered"])
        index = pd.CategoricalIndex(pd.Categorical.from_codes(saved["codes"], dtype=kind))
    elif "ticks" in saved:
        index = pd.Index(np.array(saved["ticks"], np.int64).astype(saved["dtype"]))
        if saved["zone"]:
            index = index.tz_localize("UTC")
            with suppress(LookupError, ValueError):  # an unknown zone leaves the instants right
                index = index.tz_convert(saved["zone"])
        with suppress(ValueError):  # pandas renames frequencies from time to time
            index = type(index)(index, freq=saved["freq"])
    else:
        index = pd.Index([*map(_decode, saved["labels"])], dtype=object, tupleize_cols=False)
        if saved["dtype"] != "object":
            with suppress(TypeError, ValueError, ImportError):  # a dtype from an absent library
                index = index.astype(saved["dtype"])
    index.names = [_decode(name) for name in saved["names"]]
    return index


def _encode(label: Any) -> Any:
    """One label as JSON: itself, {kind: value} for one of `_KINDS`, or else its text."""
    if isinstance(label, np.datetime64 | np.timedelta64):
        label = pd.Index([label])[0]
    elif isinstance(label, np.generic):
        label = label.item()
    if label is None or isinstance(label, str | int | float):
        return label
    for name, (kind, encode, _) in _KINDS.items():
        if isinstance(label, kind):
            return {name: encode(label)}
    return str(label)


def _decode(saved: Any) -> Any:
    if not isinstance(saved, dict):
        return saved
    ((name, value),) = saved.items()
    return _KINDS[name][2](value)
