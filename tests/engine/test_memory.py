import jax
import numpy as np
import pytest
from made_up import problem_of
from runs_support import pair

import dpm_shrink as ds
from dpm_shrink.engine import memory
from dpm_shrink.engine.driver import Run


@pytest.mark.parametrize("model", ["hs-dpm", "n-dpm", "hs-linear", "additive-hs"])
def test_rungs_that_cannot_fit_are_refused_by_name(model, monkeypatch):
    small = problem_of(model, pair(), tempering=2, chains=1)
    ladder = Run.start(small).chains[0].state.ladder
    stored = 5000 * sum(np.asarray(leaf).nbytes for leaf in jax.tree.leaves(ladder.hot))
    large = problem_of(model, pair(), tempering=5000, chains=1)
    monkeypatch.setattr(memory, "memory_limit", lambda: stored)
    with pytest.raises(ValueError, match="5,000 rungs: lower tempering="):
        memory.check_memory(large.table, large.settings)
    monkeypatch.setattr(memory, "memory_limit", lambda: 10 * stored)
    memory.check_memory(large.table, large.settings)


def test_a_million_rungs_are_refused_on_any_machine():
    with pytest.raises(ValueError, match="rungs from 2 to 10,000"):
        ds.run_model("hs-linear", pair(), tempering=10**6)


@pytest.mark.parametrize("name", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_the_processs_own_limit_counts(name, monkeypatch):
    resource = pytest.importorskip("resource")
    limits = {getattr(resource, name): (10**8, -1)}
    monkeypatch.setattr(resource, "getrlimit", lambda kind: limits.get(kind, (-1, -1)))
    with pytest.raises(ValueError, match=r"this process may use 0\.1 GB"):
        ds.run_model("hs-linear", pair(), draws=10**6)
