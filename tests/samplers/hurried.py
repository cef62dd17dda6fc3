"""Tuning under which a small case meets every branch, and rare moves are common."""

import pytest

from dpm_shrink.samplers.terms import joint

# Soft gates and much noise, under which rows often change group.
MOBILE = {
    "gate_intercept_variance": 1.0,
    "gate_slab_scale": 1.0,
    "intercept_variance": 0.3,
    "global_scale": 1.0,
    "noise_shape": 4.0,
    "noise_scale": 12.0,
    "noise_floor": 0.02,
}


def hurry():
    """The body of a fixture. Constants are read when a kernel is traced, so it spans a module."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(joint, "MOST_COLUMNS", 3)
        patch.setattr(joint, "RATE", 0.7)
        yield
