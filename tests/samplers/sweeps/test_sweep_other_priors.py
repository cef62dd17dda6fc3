"""The whole sweep, for the other models. One file, so that its tests share compilations."""

import enumeration
import geweke
import pytest
from cases import case

pytestmark = pytest.mark.long


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        pytest.param("ng", {}, marks=pytest.mark.newest_jax),
        ("normal", {}),
        ("shared", {}),
        ("shared", {"discount": 0.85}),
        ("shared-binary", {}),
        pytest.param("gated", {}, marks=pytest.mark.newest_jax),
    ],
    ids=str,
)
def test_geweke(name, changes):
    # Global scales move in the collapsed update only, which the gated model seldom runs.
    geweke.check(case(name).but(**changes), sweeps=12 if name == "gated" else 3)


@pytest.mark.parametrize("name", ["ng", "normal", "shared"])
def test_enumeration(name):
    enumeration.check(case(name).but(alpha_shape=12, alpha_rate=10))  # a large α slows the sweep


def test_enumeration_of_gates():
    soft = {"gate_intercept_variance": 0.5, "gate_slab_scale": 1.0}  # so that rows change stick
    enumeration.check(case("gated").but(noise_floor=0.6, **soft))
