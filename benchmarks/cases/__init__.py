"""The tables that benchmarks fit: real, simulated, and real with planted groups."""

from typing import Any

# The options that leave `additive-hs` as its mixture, untested.
MIXTURE: dict[str, Any] = {
    "groups": "sampled",
    "common": "pairs",
    "family": "student",
    "spread": False,
    "point_mass": False,
}
