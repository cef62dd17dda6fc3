from dataclasses import replace
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from runs_support import assert_same_draws, output, pair, python

import dpm_shrink as ds
from dpm_shrink.engine import chains, vectorised
from dpm_shrink.engine.runtime import compiled, find_devices
from dpm_shrink.engine.sampling import sampling_of
from dpm_shrink.problem.posing import pose
from dpm_shrink.problem.settings import check_settings
from dpm_shrink.samplers import sweep
from dpm_shrink.samplers.core.state import State
from dpm_shrink.tables.table import prepare


@pytest.mark.long
def test_chains_and_batches_spread_over_virtual_devices():
    code = """
        import jax, dpm_shrink as ds
        from dpm_shrink.engine import driver
        from dpm_shrink.engine.runtime import programs
        from dpm_shrink.batch import dispatch
        from runs_support import SHORT, assert_same_draws, fit, pair

        calls, compile = set(), programs._compile
        def noting(function, static, device, shapes, vectorised):
            calls.add((device.id, shapes[1][0][0] if vectorised else None))
            return compile(function, static, device, shapes, vectorised)
        programs._compile = noting
        def used():
            print(sorted(calls))
            calls.clear()

        data, short = [pair(n, rows=110 + n) for n in range(3)], {"warmup": 5, "draws": 5}
        alone = [fit(data=each, seed=n, **short) for n, each in enumerate(data)]
        used()
        assert_same_draws(fit(data=data[0], device="cpu", **short), alone[0])
        used()
        ds.fit_many("hs-linear", data, device=jax.devices(), chains=1, **short)
        used()

        driver.vectorises = dispatch.vectorises = lambda device: True
        together = ds.fit_many("hs-linear", data, device="cpu", chains=2, **short)
        for first, second in zip(together, alone, strict=True):
            assert_same_draws(first, second, 1e-6)
        used()
    """
    assert output(python(code, JAX_NUM_CPU_DEVICES="2", JAX_PLATFORMS="cpu")).splitlines() == [
        "[(0, None)]",
        "[(0, None), (1, None)]",
        "[(0, None), (1, None)]",
        "[(0, (3,)), (1, (3,))]",
    ]


def lane_by_lane(function, static, device, arguments, *, vectorised):
    """What the vmapped call returns, from compilations that other tests share."""

    def run(*stacked):
        places = range(len(stacked[-1]))
        lanes = [jax.tree.map(lambda x, n=n: np.asarray(x)[n], stacked) for n in places]
        each = [compiled(function, static, device, lane)(*lane) for lane in lanes]
        return jax.tree.map(lambda *leaves: np.stack(leaves), *each)

    return run


@pytest.mark.long
def test_a_member_that_overflows_or_fails_does_not_disturb_the_others(monkeypatch):
    monkeypatch.setattr(vectorised, "compiled", lane_by_lane)
    device, members, starts = jax.devices("cpu")[0], [], []
    for rate in (1e3, 0.1, 1e3):  # the second wants many clusters
        prior = ds.Prior(alpha_shape=100, alpha_rate=rate)
        settings = check_settings("hs-dpm", prior=prior, warmup=5, draws=25, max_clusters=30)
        problem = pose(prepare(pair()), settings)
        sampling = sampling_of(problem)
        state = sweep.start(problem.model, sampling.data, np.arange(120) % 3, 16, 1.0)
        members.append((sampling, 1))
        starts.append(replace(chains.start_chain(sampling, 0), state=state))

    def failing_last(sampling, *rest):
        if sampling is members[2][0]:
            raise FloatingPointError
        return chains.take_in(sampling, *rest)

    monkeypatch.setattr(vectorised, "take_in", failing_last)
    lanes = vectorised.Lanes(dict(enumerate(members)), device)
    *together, failed = lanes.advance(dict(enumerate(starts)), 30).values()
    assert isinstance(failed, FloatingPointError)
    assert together[0].state.capacity == 16 < together[1].state.capacity
    for (sampling, _), start, chain in zip(members, starts, together, strict=False):
        alone = chains.Placed(sampling, device).advance(start, 30, 1)
        assert_same_draws([chain.draws], [alone.draws])


def lanes_for(sampling, count):
    """The lanes of so many chains, and their starts."""
    lanes = vectorised.Lanes(dict.fromkeys(range(count), (sampling, 1)), jax.devices("cpu")[0])
    return lanes, {number: chains.start_chain(sampling, number) for number in range(count)}


def test_chains_take_turns_where_memory_is_short(monkeypatch):
    sampling, widths, room = sampling_of(posed("hs-linear", warmup=5, draws=5)), [], [2]

    def limited(*call, vectorised):
        widths.append(len(call[-1][-1]))
        if widths[-1] > room[0]:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return lane_by_lane(*call, vectorised=vectorised)

    monkeypatch.setattr(vectorised, "compiled", limited)
    lanes, starts = lanes_for(sampling, 9)
    together = lanes.advance(lanes.advance(starts, 3), 10)
    assert widths == [9, 4] + [2] * 10
    for number, start in starts.items():
        alone = chains.Placed(sampling, jax.devices("cpu")[0]).advance(start, 10, 1)
        assert_same_draws([together[number].draws], [alone.draws])
    room[0] = 0
    assert [type(each) for each in lanes.advance(together, 11).values()] == [MemoryError] * 9


def test_a_tpu_is_passed_over_and_cannot_be_asked_for(monkeypatch):
    cpu, tpu = jax.devices("cpu"), SimpleNamespace(platform="tpu")
    monkeypatch.setattr(jax, "default_backend", lambda: "tpu")
    monkeypatch.setattr(jax, "local_devices", lambda backend: [tpu] if backend == "tpu" else cpu)
    assert find_devices(None) == (cpu[0],)
    with pytest.raises(ValueError, match=r'cannot run on a TPU.*device="cpu"'):
        ds.run_model("hs-linear", pair(), device="TPU")


def posed(name, **options):
    return pose(prepare(pair()), check_settings(name, **options))


@pytest.mark.long
@pytest.mark.parametrize(("name", "sweeps"), [("hs-dpm", 30), ("hs-edp", 30), ("additive-hs", 12)])
def test_the_batched_sweep_makes_the_draws_of_the_plain_one(name, sweeps, monkeypatch):
    """So it has the same posterior. Its state goes from call to call without the host."""
    groups = {"groups": 2} if name == "additive-hs" else {}
    problem, device = posed(name, warmup=4, draws=sweeps - 4, **groups), jax.devices("cpu")[0]
    sampling, stacked, stack = sampling_of(problem), [], vectorised._stack
    lanes, starts = lanes_for(sampling, 2)
    monkeypatch.setattr(
        vectorised, "_stack", lambda trees, n: stacked.append(type(trees[0])) or stack(trees, n)
    )
    together = lanes.advance(lanes.advance(starts, 1), sweeps)
    assert stacked.count(State) == (name != "additive-hs")
    for start, chain in zip(starts.values(), together.values(), strict=True):
        alone = chains.Placed(sampling, device).advance(start, sweeps, 1)
        assert_same_draws([chain.draws], [alone.draws], 1e-5)
        np.testing.assert_allclose(chain.on_host().state[0], alone.state[0], 1e-5, 1e-5)
