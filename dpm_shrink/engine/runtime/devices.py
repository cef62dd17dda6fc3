"""From `device=` to JAX devices."""

from typing import Any

import jax


def find_devices(device: Any) -> tuple[Any, ...]:
    """For None, a backend's name, a `jax.Device` or several. A TPU is never the default."""
    if device is None:
        found = _named(jax.config.values["jax_default_device"] or jax.default_backend())
        found = _named("cpu") if found[0].platform == "tpu" else found
        # Threads on one CPU device use every core, and each further device costs a compilation.
        return found if vectorises(found[0]) else found[:1]
    if str(device).lower() == "tpu" or any(each.platform == "tpu" for each in _named(device)):
        raise ValueError(
            "The sampler cannot run on a TPU: it reads the bits of float64 numbers, which XLA does "
            'not implement there. Pass device="cpu" or device="gpu", or leave device out.'
        )
    return _named(device)


def _named(device: Any) -> tuple[Any, ...]:
    if isinstance(device, str) and device:
        try:
            return tuple(jax.local_devices(backend=device.lower()))
        except RuntimeError as error:
            raise ValueError(
                f'device={device!r}, but JAX finds no such device here. Pass device="cpu", or for '
                "an NVIDIA GPU install the cuda extra (cuda12 for an older card)."
            ) from error
    given = tuple(device) if isinstance(device, list | tuple) else (device,)
    if not given or not all(isinstance(item, jax.Device) for item in given):
        raise ValueError(
            'device must be a backend\'s name, such as "cpu" or "gpu", a jax.Device or a list of '
            f"them, not {device!r}."
        )
    return tuple(dict.fromkeys(given))


def vectorises(device: Any) -> bool:
    """Whether chains share one vmapped call. On a CPU that would be wasteful."""
    return device.platform != "cpu"
