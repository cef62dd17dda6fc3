"""What needs a GPU: `make test-gpu`.

With DPM_SHRINK_TEST_DEVICE=cpu, the CPU stands in for one and runs its vectorised programs.
"""

import os
import warnings
from contextlib import contextmanager, nullcontext
from functools import cache
from unittest.mock import patch

import arviz as az
import jax
import numpy as np
import pandas as pd
import pytest
from runs_support import assert_same_draws, output, python

import dpm_shrink as ds
from dpm_shrink.batch import dispatch
from dpm_shrink.engine import driver
from dpm_shrink.engine.runtime import Threads, compiled

DEVICE = os.environ.get("DPM_SHRINK_TEST_DEVICE", "gpu")
pytestmark = [
    pytest.mark.gpu,
    pytest.mark.skipif(jax.default_backend() != DEVICE, reason="JAX finds no GPU"),
    pytest.mark.filterwarnings("ignore::dpm_shrink.ConvergenceWarning"),
]
LENGTHS = {"chains": 4, "warmup": 300, "draws": 400}
# Between them they have each kind of weights, covariate model, term and working response.
KINDS = {
    "process": ("hs-dpm", {"formula": "apart ~ side + a + gaps"}),
    "binary": ("hs-linear", {"formula": "line > 0 ~ a + gaps", "family": "bernoulli"}),
    "gates": ("gated-hs", {"formula": "apart ~ side + a", "groups": 2}),
    "tested": ("additive-hs", {"formula": "line ~ side + a"}),
    "subjects": ("hs-linear", {"formula": "count ~ a + (a | id)", "family": "poisson"}),
    "approximate": ("hs-linear", {"formula": "line ~ side + a", "method": "svi"}),
}


def table(seed=0, rows=120):
    rng, second = np.random.default_rng(seed), np.arange(rows) % 3 == 0
    a, b, c, noise = rng.normal(size=(4, rows))
    ids = np.arange(rows) // 6
    frame = pd.DataFrame({"id": ids, "a": a, "side": 8 * second + c, "line": a + noise})
    frame["gaps"] = np.where(np.arange(rows) % 11 == 0, np.nan, b)
    frame["apart"] = np.where(second, 9 - 2 * a, 2 * a) + noise / 2
    return frame.assign(count=rng.poisson(np.exp(1 + a / 2 + rng.normal(size=rows)[ids] / 2)))


@contextmanager
def accelerated():
    if DEVICE != "cpu":
        yield
        return
    with (
        patch.multiple(driver, vectorises=bool, Threads=lambda _: Threads(1)),  # two would deadlock
        patch.object(dispatch, "vectorises", bool),
    ):
        yield


def fit(kind, on_gpu=True, **more):
    model, options = KINDS[kind]
    with accelerated() if on_gpu else nullcontext(), warnings.catch_warnings(action="ignore"):
        device = DEVICE if on_gpu else "cpu"
        return ds.run_model(model, table(), device=device, **LENGTHS | options | more)


fitted = cache(fit)


def largest_z_score(first, second):
    """Over the means of the slopes and the noise, and their mean distances from those."""
    scores = []
    for name in {"coef", "sigma", "subject_sd"} & {*first.idata.posterior}:
        both = [each.idata.posterior[name].to_numpy() for each in (first, second)]
        if both[0].ndim > 2:  # stray clusters come and go
            both = [each[:, :, : first._posterior.groups] for each in both]
        both = [each.reshape(*each.shape[:2], -1) for each in both]
        centre = np.mean(both, axis=(0, 1, 2))
        for pair in (both, [abs(each - centre) for each in both]):
            for one, other in zip(*(np.moveaxis(each, -1, 0) for each in pair), strict=True):
                error = np.hypot(float(az.mcse(one)), float(az.mcse(other)))
                scores.append(abs(one.mean() - other.mean()) / error)
    return np.max(scores)


@pytest.mark.parametrize("kind", KINDS)
def test_it_has_the_posterior_of_the_cpu(kind):
    """With other seeds, or it could pass by taking the same path. An approximation has one path."""
    found, expected = fitted(kind), fit(kind, on_gpu=False, seed=int(kind != "approximate"))
    assert found._posterior.groups == expected._posterior.groups
    assert largest_z_score(found, expected) < 4.5


def test_another_posterior_would_show():
    narrow = ds.Prior.auto(slab_scale=0.4)
    assert largest_z_score(fitted("binary"), fit("binary", on_gpu=False, prior=narrow)) > 4.5


def test_a_seed_repeats():
    assert_same_draws(fitted("subjects"), fit("subjects"))
    assert not np.allclose(
        fitted("subjects").predict(table()), fit("subjects", seed=1).predict(table())
    )


def test_a_saved_fit_opens_and_resumes_where_there_is_no_gpu(tmp_path):
    found = fitted("process")
    found.save(tmp_path / "fit.nc")
    code = f"""
        import numpy as np, dpm_shrink as ds
        saved = ds.load({str(tmp_path / "fit.nc")!r})
        longer = saved.resume(draws=50)
        assert np.array_equal(longer.partitions[:, :-50], saved.partitions)
        print(longer.partitions.shape[1], saved.predict({{"side": 8, "a": 1, "gaps": 0}})[0])
    """
    draws, predicted = map(float, output(python(code, JAX_PLATFORMS="cpu")).split())
    assert draws == LENGTHS["draws"] + 50
    assert predicted == pytest.approx(found.predict({"side": 8, "a": 1, "gaps": 0})[0])


def test_a_new_process_takes_its_program_from_the_cache():
    expected = fitted("binary").predict(table())[0]
    code = """
        from engine.test_gpu import fit, table
        from dpm_shrink.engine.runtime import announcing
        with announcing(print):
            print(fit("binary").predict(table())[0])
    """
    assert output(python(code)).splitlines() == [str(expected)]


def test_a_batch_that_is_too_large_for_memory_is_split(monkeypatch):
    model, options = KINDS["binary"]
    tables, widths = [table(seed) for seed in range(3)], set()

    def limited(function, static, device, arguments, *, vectorised):
        widths.add(len(arguments[-1]))
        if len(arguments[-1]) > 4:
            raise MemoryError
        return compiled(function, static, device, arguments, vectorised=vectorised)

    monkeypatch.setattr("dpm_shrink.engine.vectorised.compiled", limited)
    with accelerated():
        fits = ds.fit_many(model, tables, device=DEVICE, **LENGTHS | options)
    assert widths == {12, 6, 3}
    assert [len(each.partitions[0]) for each in fits] == [LENGTHS["draws"]] * 3
    assert largest_z_score(fits[0], fit("binary", on_gpu=False, seed=1)) < 4.5
