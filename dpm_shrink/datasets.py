"""The Tehran residential building data (Rafiei and Adeli 2016; UCI id 437; CC BY 4.0)."""

import http.client
import io
import os
import tempfile
import urllib.request
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import platformdirs

from .files.reading import read_source

__all__ = ["load_residential"]

_URL = "https://archive.ics.uci.edu/static/public/437/residential+building+data+set.zip"
_WORKBOOK = "Residential-Building-Data-Set.xlsx"
_PROJECT = [f"V-{k}" for k in range(2, 9)]
# The workbook repeats these 19 names for five time lags; the reader numbers the repeats.
_ECONOMIC = [f"V-{k}{lag}" for lag in ("", ".1", ".2", ".3", ".4") for k in range(11, 30)]


def load_residential(path: str | os.PathLike[str] | None = None) -> tuple[pd.DataFrame, pd.Series]:
    """The paper's Tehran task: 372 buildings, covariates V1 to V102, and the log of the profit.

    `path` is the workbook or a CSV export of it. Without one, the workbook is downloaded once,
    into the folder that DPM_SHRINK_CACHE names or else the user's cache folder.
    """
    if path is not None:
        return _read(path)
    folder = Path(os.environ.get("DPM_SHRINK_CACHE") or platformdirs.user_cache_dir("dpm-shrink"))
    cached = folder.expanduser() / _WORKBOOK
    with suppress(ValueError):  # absent or damaged
        return _read(cached)
    workbook = _download()
    cached.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=cached.parent) as scratch:
        fresh = Path(scratch) / _WORKBOOK
        fresh.write_bytes(workbook)
        data = _read(fresh)  # only a workbook that reads is kept
        fresh.replace(cached)
    return data


def _read(path: str | os.PathLike[str]) -> tuple[pd.DataFrame, pd.Series]:
    source = read_source(path)
    try:
        X = np.column_stack([source.numbers(name) for name in _PROJECT + _ECONOMIC])
        profit = source.numbers("V-9") - source.numbers("V-10")
    except ValueError as error:
        raise ValueError(f"{path} is not the residential building table. {error}") from None
    if not (profit > 0).all():
        raise ValueError(
            f"In {path}, {source.where(int((profit > 0).argmin()))} has no positive profit "
            "(V-9 minus V-10), unlike the published table. Use the published workbook."
        )
    names = [f"V{j + 1}" for j in range(X.shape[1])]
    return pd.DataFrame(X, columns=names), pd.Series(np.log(profit), name="log_profit")


def _download() -> bytes:
    try:
        with urllib.request.urlopen(_URL, timeout=60) as response:
            archive = zipfile.ZipFile(io.BytesIO(response.read()))
        members = {Path(name).name: name for name in archive.namelist()}
        return archive.read(members[_WORKBOOK])
    except (OSError, http.client.HTTPException, zipfile.BadZipFile, zlib.error, KeyError) as error:
        raise OSError(
            f"Could not get {_WORKBOOK} from {_URL} ({error}). Download and unpack it yourself, "
            "then call load_residential(path)."
        ) from error
