import jax
import numpy as np
from replicates import departures, keys

from dpm_shrink.samplers.numerics import lattice


def test_values_updated_together_stay_independent(x64):
    """Their logs are standard normal, and the lattice is short enough for its place to matter."""
    rng = np.random.default_rng(0)
    logs = rng.normal(size=(20_000, 2))

    def update(key, values):
        return lattice.update_positive(key, values, lambda v: -(jax.numpy.log(v) ** 2) / 2, 0.1)

    new = np.log(jax.jit(jax.vmap(update))(keys(rng, len(logs)), np.exp(logs)))
    assert (abs(new - logs) > 1e-9).mean() > 0.8
    assert not departures(
        {"mean": new[:, 0], "variance": new[:, 1] ** 2 - 1, "product": new.prod(1)}
    )
