"""The netCDF file: ArviZ's groups, and beside them a description and named arrays."""

import io
import json
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from dpm_shrink.support.paths import replacing

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
FORMAT = 1
GROUP = "dpm_shrink"
_VERSION = "dpm_shrink_format"
# The pointwise likelihood is most of a file. `load` does not read it, and LOO needs few digits.
_SHORT = {"dtype": "float32", "zlib": True, "shuffle": True, "complevel": 1}
Arrays = dict[str, np.ndarray]


def write(target: Path, description: Any, arrays: Arrays, groups: Mapping[str, Any]) -> None:
    """`groups` are ArviZ's datasets, by name.

    The file is put together in memory, because after a failed write HDF5 crashes the process.
    """
    import xarray as xr  # which is slow to import

    arrays = arrays | {"description": np.frombuffer(json.dumps(description).encode(), np.uint8)}
    variables = {name: (_dimensions(values), values) for name, values in arrays.items()}
    datasets = {f"{GROUP}/arrays": xr.Dataset(variables, attrs={"crc32": _checksum(arrays)})}
    datasets |= {name: _storable(dataset) for name, dataset in groups.items()}
    with replacing(target) as file, io.BytesIO() as image:
        xr.Dataset(attrs={_VERSION: FORMAT}).to_netcdf(image, engine="h5netcdf")
        for name, dataset in datasets.items():
            how = dict.fromkeys(dataset.data_vars, _SHORT) if name == "log_likelihood" else None
            dataset.to_netcdf(image, "a", group=name, engine="h5netcdf", encoding=how)
        file.write(image.getbuffer())


def _dimensions(values: np.ndarray) -> list[str]:
    """Arrays share dimensions, which keeps the file small. xarray wants none used twice in one."""
    shape = values.shape
    return [f"length_{n}" + "_" * shape[:axis].count(n) for axis, n in enumerate(shape)]


def read(path: Path) -> tuple[Any, Arrays]:
    """The description and the arrays, or a ValueError that says what is wrong with the file."""
    import h5py

    try:
        with path.open("rb") as file:
            start = file.read(len(HDF5_SIGNATURE))
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    foreign = ValueError(f"{path} is not a dpm-shrink fit. Pass a file that fit.save wrote.")
    if not HDF5_SIGNATURE.startswith(start):
        raise foreign
    with damage_reported(path), h5py.File(path, "r") as file:
        version = int(np.asarray(file.attrs.get(_VERSION, 0)).item())
        if version == FORMAT:
            group = file[GROUP]["arrays"]
            arrays = {name: _array(item) for name, item in group.items() if not item.is_scale}
            if _checksum(arrays) != group.attrs["crc32"]:
                raise ValueError("its checksum does not match")
            return json.loads(arrays.pop("description").tobytes()), arrays
    raise too_new(path, f"format {version}") if version > FORMAT else foreign


def too_new(source: object, what: str) -> ValueError:
    return ValueError(
        f"{source} is from a newer dpm-shrink: this release does not know {what}. Upgrade "
        "dpm-shrink to open it."
    )


@contextmanager
def damage_reported(path: object) -> Iterator[None]:
    """Turns whatever a malformed file raises into a ValueError."""
    try:
        yield
    except (OSError, RuntimeError, ValueError, TypeError, LookupError, AttributeError) as error:
        raise ValueError(
            f"{path} is truncated or damaged ({error}). Copy it again from its source, or refit."
        ) from error


def _array(item: Any) -> np.ndarray:
    # HDF5 lets a variable stand for other files' bytes, or claim a size that it does not hold.
    held = not item.external and not item.is_virtual and item.id.get_storage_size() >= item.nbytes
    if item.dtype.kind not in "fiu" or not held:
        raise ValueError(f"{item.name} is not a plain array of numbers")
    values = np.asarray(item[...])
    return values.view(bool) if "dtype" in item.attrs else values


def _checksum(arrays: Arrays) -> int:
    crc = 0
    for name, values in sorted(arrays.items()):
        crc = zlib.crc32(f"{name}{values.shape}{values.dtype.str}".encode(), crc)
        crc = zlib.crc32(np.ascontiguousarray(values).reshape(-1).view(np.uint8).data, crc)
    return crc


def _storable(dataset: Any) -> Any:
    """With labels and attributes that netCDF can hold. `load` reads the exact ones elsewhere."""
    for name in list(dataset.indexes):
        if name not in dataset.dims:
            continue
        index = dataset.indexes[name]
        if not (isinstance(index.dtype, np.dtype) and index.dtype.kind in "fiub"):
            levels = list(index.names) if index.nlevels > 1 else []
            labels = np.array([_text(label) for label in index], dtype=object)
            dataset = dataset.drop_vars([name, *levels]).assign_coords({name: labels})
    dataset = dataset.copy()
    dataset.attrs = {
        name: value if type(value) in (int, float) else _text(value)
        for name, value in dataset.attrs.items()
    }
    return dataset


def _text(value: Any) -> str:
    return str(value).replace("\0", "\\x00").encode(errors="backslashreplace").decode()
