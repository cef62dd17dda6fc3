"""All that a compiled program depends on, as the key under which it is kept."""

import hashlib
import os
import platform
import sys
from contextlib import suppress
from dataclasses import fields, is_dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from dpm_shrink import models, samplers

# The lines of /proc/cpuinfo that tell one instruction set from another, on x86, Arm and POWER.
_PROCESSOR = "vendor_id", "cpu family", "model", "flags", "Features", "CPU part", "cpu"


def _source_digest() -> str:
    """Of every folder that holds code which is traced."""
    homes = [Path(__file__).parents[1] / name for name in ("runtime", "svi", "warmup")]
    homes += [Path(package.__path__[0]) for package in (models, samplers)]
    files = (file for home in homes for file in sorted(home.rglob("*.py")))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def _processor() -> list[str]:
    """Where it cannot be told exactly, the machine's name stands for it."""
    with suppress(OSError):
        first = Path("/proc/cpuinfo").read_text().split("\n\n")[0].splitlines()
        if found := [line for line in first if line.partition(":")[0].strip() in _PROCESSOR]:
            return [platform.machine(), *found]
    return list(platform.uname())


# Found at import, since the files may be edited while this process lives.
SOURCE = _source_digest()
PROCESSOR = _processor()
LIBRARIES = [version(name) for name in ("jax", "jaxlib", "blackjax", "numpy", "numpyro", "scipy")]


def key_of(program: str, device: Any) -> str:
    """64 hex digits, for a program's name or text."""
    hardware = PROCESSOR, device.device_kind, device.id, device.client.platform_version
    software = SOURCE, LIBRARIES, sys.version_info[:2], os.environ.get("XLA_FLAGS", "")
    return hashlib.sha256(repr((program, hardware, software)).encode()).hexdigest()


def is_built_in(part: Any) -> bool:
    """Whether a part's repr and `SOURCE` say all that it does, as they do not of a user's."""
    if isinstance(part, tuple):
        return all(map(is_built_in, part))
    if not is_dataclass(part):
        return isinstance(part, bool | int | float | str | None)
    ours = type(part).__module__.startswith((f"{models.__name__}.", f"{samplers.__name__}."))
    inner = (getattr(part, field.name) for field in fields(part) if field.repr)
    return ours and not getattr(part, "token", "") and all(map(is_built_in, inner))
