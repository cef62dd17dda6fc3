"""Tuning under which a small case meets every branch, and rare moves are common."""

import pytest

from dpm_shrink.samplers.regression import joint
from dpm_shrink.samplers.terms import curves, lines
from dpm_shrink.samplers.weights.gates import counted, launch, split_merge

# Many groups, soft gates and much noise, under which splits and merges are often accepted.
MOBILE = {
    "group_ratio": 1.3,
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
        patch.setattr(split_merge, "GATE_COLUMNS", 2)
        # As it is, a launch fits six rows exactly, and its splits and merges are all refused.
        for name, value in {"CERTAIN": 1.5, "SLOPE_SD": 0.3, "GATE_SD": 0.1}.items():
            patch.setattr(launch, name, value)
        patch.setattr(lines, "JOINT_RATE", 0.7)
        patch.setattr(curves, "JOINT_RATES", dict.fromkeys(curves.JOINT_RATES, 0.7))
        patch.setattr(counted, "SPLITTING", 0.5)
        patch.setattr(counted, "REARRANGING", 0.7)
        yield
