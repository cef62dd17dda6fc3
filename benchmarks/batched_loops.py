"""What a GPU would wait for, counted on any machine: `python -m benchmarks.batched_loops`."""

import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest.mock import patch

import jax
import numpy as np
import pandas as pd
from jax import lax

import dpm_shrink as ds
from dpm_shrink.engine.driver import Run
from dpm_shrink.engine.runtime import jax_settings
from dpm_shrink.engine.runtime.options import known_options
from dpm_shrink.engine.sampling import sampling_of
from dpm_shrink.problem.posing import pose
from dpm_shrink.problem.settings import check_settings
from dpm_shrink.samplers.chain import advance
from dpm_shrink.samplers.numerics.slots import batched
from dpm_shrink.samplers.sweep import grow
from dpm_shrink.tables.table import prepare

from .store import RESULTS, publish

SWEEPS, SLOTS = 50, 16
COUNTED = [("hs-dpm", 3, 1), ("hs-dpm", 3, 4), ("hs-dpm", 6, 4), ("additive-hs", 3, 4)]


def counting(tally: Counter[str]) -> Any:
    """Patches under which a trace counts its loops of unknown length and its factorisations."""
    while_loop, fori_loop, cholesky = lax.while_loop, lax.fori_loop, lax.linalg.cholesky

    def noting(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def noted(*arguments: Any, **options: Any) -> Any:
            jax.debug.callback(lambda: tally.update([name]))
            return function(*arguments, **options)

        return noted

    def counted_while(going: Any, step: Any, start: Any) -> Any:
        return noting("loops", while_loop)(going, noting("turns", step), start)

    def counted_for(low: Any, high: Any, step: Any, start: Any) -> Any:
        if isinstance(low, int) and isinstance(high, int):
            return fori_loop(low, high, step, start)
        return noting("loops", fori_loop)(low, high, noting("turns", step), start)

    return (
        patch.multiple(lax, while_loop=counted_while, fori_loop=counted_for),
        patch.object(lax.linalg, "cholesky", noting("factorisations", cholesky)),
    )


def count(model: str, clusters: int, width: int) -> dict[str, Any]:
    """For each sweep after warm-up, of `width` chains together."""
    sim, tally = ds.simulate(200, 10, clusters), Counter[str]()
    groups = clusters if model == "additive-hs" else None
    settings = check_settings(model, groups=groups, chains=width, warmup=300, draws=1)
    problem = pose(prepare((sim.X, sim.y), family=settings.read_as), settings)
    sampling, lanes = sampling_of(problem), []
    for chain in Run.start(problem).finish("cpu").chains:
        state = chain.state if groups else grow(chain.state, SLOTS)
        span = np.int32(chain.sweeps), np.int32(chain.sweeps + SWEEPS)
        lanes.append((sampling.data, sampling.plan(chain.key), state, *span))
    jax.clear_caches()  # or a kernel that is already traced would not be counted
    loops, factorisations = counting(tally)
    with jax_settings(), loops, factorisations:
        together = jax.vmap(batched(partial(advance, problem.model, SWEEPS)))
        # As a fit is compiled. Under XLA's own schedule, batched factorisations can deadlock.
        call = jax.jit(together, compiler_options=known_options(jax.devices()[0]))
        stretch = call(*jax.tree.map(lambda *leaves: np.stack(leaves), *lanes))
        done = int(stretch.sweeps.max()) - settings.sweeps
        jax.effects_barrier()
    jax.clear_caches()
    each = {name: total / done for name, total in sorted(tally.items())}
    return {"model": model, "clusters": clusters, "chains": width, **each}


def main() -> None:
    warnings.simplefilter("ignore")
    counts = pd.DataFrame(count(*case) for case in COUNTED)
    publish(counts, RESULTS / "batched_loops.csv")
    print(counts.to_string(index=False))


if __name__ == "__main__":
    main()
