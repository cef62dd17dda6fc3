"""All that a compiled program depends on, as the key under which it is kept."""

import hashlib
import os
import platform
import sys
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from dpm_shrink import models, samplers
from dpm_shrink.engine import warmup

_LIBRARIES = "jax", "jaxlib", "blackjax", "numpy", "numpyro", "scipy"
# The lines of /proc/cpuinfo that tell one instruction set from another, on x86, Arm and POWER.
_PROCESSOR = "vendor_id", "cpu family", "model", "flags", "Features", "CPU part", "cpu"


def _source_digest() -> str:
    homes = [Path(__file__).parent, *(Path(own.__path__[0]) for own in (models, samplers, warmup))]
    files = (file for home in homes for file in sorted(home.rglob("*.py")))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


SOURCE = _source_digest()  # now, since the files may be edited while this process lives


def key_of(program: str, device: Any, options: dict[str, Any]) -> str:
    hardware = processor(), device.device_kind, device.id, device.client.platform_version
    software = SOURCE, libraries(), sys.version_info[:2], options, os.environ.get("XLA_FLAGS", "")
    return hashlib.sha256(repr((program, hardware, software)).encode()).hexdigest()


@cache
def libraries() -> tuple[str, ...]:
    return tuple(map(version, _LIBRARIES))


@cache
def processor() -> tuple[str, ...]:
    """Where it cannot be told exactly, the machine's name stands for it."""
    with suppress(OSError):
        first = Path("/proc/cpuinfo").read_text().split("\n\n")[0].splitlines()
        if found := [line for line in first if line.partition(":")[0].strip() in _PROCESSOR]:
            return platform.machine(), *found
    return platform.system(), platform.machine(), platform.processor(), platform.node()


def is_built_in(part: Any) -> bool:
    """Whether a part's repr and `SOURCE` say all that it does, as they do not of a user's."""
    if isinstance(part, tuple):
        return all(map(is_built_in, part))
    if not is_dataclass(part):
        return isinstance(part, bool | int | float | str | None)
    ours = type(part).__module__.startswith((f"{models.__name__}.", f"{samplers.__name__}."))
    inner = (getattr(part, own.name) for own in fields(part) if own.repr)
    return ours and not getattr(part, "token", "") and all(map(is_built_in, inner))
