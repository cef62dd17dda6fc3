"""NumPyro's NUTS on the `hs-dpm` program, with the allocations summed out.

It is given the true number of clusters and starts at their covariate means, since from anywhere
else it does not find them.
"""

import time
from typing import Any

import jax
import numpy as np
from numpyro.infer import init_to_value
from numpyro.infer.hmc import hmc
from numpyro.infer.util import initialize_model

from dpm_shrink.problem.posing import pose
from dpm_shrink.problem.settings import check_settings
from dpm_shrink.tables.table import prepare


def sample(sim: Any, warmup: int, draws: int) -> tuple[Any, ...]:
    """Draws of σ, the global scales and the slopes; then seconds compiling and sampling."""
    problem = pose(prepare((sim.X, sim.y)), check_settings("hs-dpm", prior="paper"))
    data, clusters = problem.data(len(sim.y)), len(sim.coef)
    start = {
        "x_mean": sim.means,
        "x_variance": np.ones_like(sim.means),
        "intercept": sim.intercept,
        "slopes": sim.coef + 0.01,
        "noise_excess": 1.0,
    }
    with jax.enable_x64(True):
        first, potential, constrain, _ = initialize_model(
            jax.random.key(0),
            problem.model,
            init_strategy=init_to_value(values=start),
            model_args=(data.hyper, data.layout, data.design, data.y, clusters),
            model_kwargs={"sum_out_labels": True},
        )
        initialise, step = hmc(potential)
        state = initialise(first, warmup, rng_key=jax.random.key(1))

        def run(state: Any) -> Any:
            return jax.lax.scan(lambda s, _: (s := step(s), s.z), state, length=warmup + draws)[1]

        began = time.perf_counter()
        compiled = jax.jit(run).lower(state).compile()
        ready = time.perf_counter()
        positions = jax.block_until_ready(compiled(state))
        seconds = time.perf_counter() - ready
        kept = {k: np.asarray(v[warmup:]) for k, v in jax.vmap(constrain)(positions).items()}
    return kept["noise_excess"] ** 0.5, kept["global_scale"], kept["slopes"], ready - began, seconds
