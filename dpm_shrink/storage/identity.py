"""Whether a saved fit is of the same data and options as a call that is made now."""

import hashlib
import json
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from dpm_shrink.problem.defaults import plain, settled
from dpm_shrink.problem.settings import Settings
from dpm_shrink.tables.table import Table

from .contents import Contents
from .labels import encode_index


def fingerprint(table: Table, settings: Settings) -> str:
    """A SHA-256 hash of the encoded rows, their labels and the options. Notes are no part of it."""
    row_data = {name: values.tolist() for name, values in table.row_data.given().items()}
    rows = [table.schema.to_json(), encode_index(table.index), row_data]
    digest = hashlib.sha256(json.dumps([rows, settings.options(), settings.signatures]).encode())
    for values in (table.X, table.y):
        digest.update(np.ascontiguousarray(values).data)
    return digest.hexdigest()


def batch_path(folder: Path, place: int, table: Table, settings: Settings) -> Path:
    """The file in which a batch keeps its `place`-th fit, whether or not it is there yet.

    The name holds the fingerprint, so other data or options never overwrite a fit. Each release
    may compute another fingerprint, so the other files at that place are judged by what they hold.
    """
    path = folder / f"{place:04}-{fingerprint(table, settings)[:16]}.nc"
    if not path.exists():
        for other in sorted(folder.glob(f"{place:04}-*.nc")):
            with suppress(ValueError):  # a damaged file, or options that the fit will refuse
                if _holds(other, table, settings):
                    return other
    return path


def _holds(path: Path, table: Table, settings: Settings) -> bool:
    """Whether the file is a fit of this call, with today's defaults or with its release's."""
    saved = Contents.read(path).problem
    if not same_data(saved.table, table):
        return False
    if json.dumps(encode_index(saved.table.index)) != json.dumps(encode_index(table.index)):
        return False
    calls = settled(settings, table), settled(plain(settings), table)
    return any(not changed_options(saved.settings, call) for call in calls)


def same_data(saved: Table, asked: Table) -> bool:
    """Whether the columns, their encoding and the row data agree. Row labels are not compared."""
    first, second = saved.row_data.numbered(), asked.row_data.numbered()
    return (
        saved.schema == asked.schema
        and np.array_equal(saved.X, asked.X, equal_nan=True)
        and np.array_equal(saved.y, asked.y)
        and all(map(np.array_equal, first, second))
        and _same_ids(saved.row_data.subject, asked.row_data.subject)
    )


def _same_ids(saved: np.ndarray | None, asked: np.ndarray | None) -> bool:
    """The first two releases read a file's subject ids as numbers, so their "7" is our "007"."""
    if saved is None or np.array_equal(saved, asked):  # type: ignore[arg-type]
        return True
    texts = (pd.Series(ids).str.replace(",", ".") for ids in (saved, asked))
    return np.array_equal(*(pd.to_numeric(ids, errors="coerce").astype(float) for ids in texts))


def changed_options(saved: Settings, asked: Settings) -> list[str]:
    """The options in which `saved` differs from `asked`, each with its saved value."""
    before, now = saved.options(), asked.options()
    for options, settings in ((before, saved), (now, asked)):
        options["point_mass"] = settings.point is not None and settings.point
        options["draws"] = "auto" if options.pop("auto") else options["draws"]
    return [
        "another prior" if name == "prior" else f"{name}={value!r}"
        for name, value in before.items()
        if repr(value) != repr(now[name])  # point_mass=False is not point_mass=0
    ]
