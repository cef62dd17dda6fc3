"""The netCDF file: ArviZ's groups, and beside them a description and named arrays."""

import io
import json
import shutil
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from dpm_shrink.files.partials import HDF5_SIGNATURE
from dpm_shrink.files.paths import replacing

FORMAT = 1
GROUP = "dpm_shrink"
_VERSION = "dpm_shrink_format"
# The pointwise likelihood is most of a file. `load` does not read it, and LOO needs few digits.
_SHORT = {"dtype": "float32", "zlib": True, "shuffle": True, "complevel": 1}
Arrays = dict[str, np.ndarray]


def write(target: Path, description: Any, arrays: Arrays, groups: Mapping[str, Any]) -> None:
    """The file is put together in memory: after a failed write, HDF5 crashes the process."""
    arrays = arrays | {"description": np.frombuffer(json.dumps(description).encode(), np.uint8)}
    with replacing(target) as file, io.BytesIO() as image:
        _add_arrays(image, arrays)
        for name, dataset in groups.items():
            how = dict.fromkeys(dataset.data_vars, _SHORT) if name == "log_likelihood" else None
            _storable(dataset).to_netcdf(image, "a", group=name, engine="h5netcdf", encoding=how)
        image.seek(0)
        shutil.copyfileobj(image, file)


def _add_arrays(image: io.BytesIO, arrays: Arrays) -> None:
    import h5netcdf

    with h5netcdf.File(image, "w") as file:
        file.attrs[_VERSION] = FORMAT
        own = file.create_group(GROUP).create_group("arrays")
        own.dimensions = {d: n for v in arrays.values() for d, n in _dimensions(v).items()}
        for name, values in arrays.items():
            stored = values.view(np.int8) if values.dtype == bool else values
            variable = own.create_variable(name, tuple(_dimensions(values)), stored.dtype)
            if values.size:
                variable[...] = stored
            if values.dtype == bool:
                variable.attrs["dtype"] = "bool"
        own.attrs["crc32"] = _checksum(arrays)


def _dimensions(values: np.ndarray) -> dict[str, int]:
    """Arrays share dimensions, which keeps the file small. xarray wants none used twice in one."""
    shape = values.shape
    return {f"length_{n}" + "_" * shape[:axis].count(n): n for axis, n in enumerate(shape)}


def read(path: Path) -> tuple[Any, Arrays]:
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
            own = file[GROUP]["arrays"]
            arrays = {name: _array(item) for name, item in own.items() if not item.is_scale}
            if _checksum(arrays) != own.attrs["crc32"]:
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
