import re
from dataclasses import replace
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from runs_support import assert_same_draws, first_call, leave_room_for_half, output, pair, python

import dpm_shrink as ds
from dpm_shrink.engine import chains, vectorised
from dpm_shrink.engine.runtime import compiled, find_devices, jax_settings
from dpm_shrink.engine.sampling import sampling_of
from dpm_shrink.problem.posing import pose
from dpm_shrink.problem.settings import check_settings
from dpm_shrink.samplers import sweep
from dpm_shrink.samplers.core.state import State
from dpm_shrink.samplers.numerics.slots import batched
from dpm_shrink.tables.table import prepare
from dpm_shrink.zoo import ZOO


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

    run.memory_analysis = lambda: None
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
        members.append(vectorised.Member(sampling, 1))
        starts.append(replace(chains.start_chain(sampling, 0), state=state))

    def failing_last(sampling, *rest):
        if sampling is members[2].sampling:
            raise FloatingPointError
        return chains.take_in(sampling, *rest)

    monkeypatch.setattr(vectorised, "take_in", failing_last)
    *together, failed = vectorised.Lanes(members, device).advance(starts, 30)
    assert isinstance(failed, FloatingPointError)
    assert together[0].state.capacity == 16 < together[1].state.capacity
    for (sampling, _), start, chain in zip(members, starts, together, strict=False):
        alone = chains.Placed(sampling, device).advance(start, 30, 1)
        assert_same_draws([chain.draws], [alone.draws])


@pytest.mark.parametrize("known", [True, False])
def test_chains_take_turns_where_memory_is_short(known, monkeypatch):
    """A device with room for two lanes, which says so beforehand or only by running out."""
    problem, device, widths = posed("hs-linear", warmup=5, draws=5), jax.devices("cpu")[0], []
    sampling, room = sampling_of(problem), [2.0]

    def limited(function, static, device, arguments, *, vectorised):
        width, plain = (
            len(arguments[-1]),
            lane_by_lane(function, static, device, (), vectorised=True),
        )

        def run(*stacked):
            widths.append(width)
            if width > room[0]:
                raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
            return plain(*stacked)

        sizes = {"argument_size_in_bytes": 0, "output_size_in_bytes": 100 * width}
        run.memory_analysis = lambda: SimpleNamespace(temp_size_in_bytes=900 * width, **sizes)
        return run

    monkeypatch.setattr(vectorised, "compiled", limited)
    monkeypatch.setattr(vectorised, "free_memory", lambda _: 3000 if known else 10**9)
    starts = [chains.start_chain(sampling, number) for number in range(9)]
    lanes = vectorised.Lanes([vectorised.Member(sampling, 1)] * 9, device)
    together = lanes.advance(lanes.advance(starts, 3), 10)
    assert widths == [9, 4] * (not known) + [2] * 10
    for start, chain in zip(starts, together, strict=True):
        alone = chains.Placed(sampling, device).advance(start, 10, 1)
        assert_same_draws([chain.draws], [alone.draws])
    room[0] = 0.5
    assert all(isinstance(own, MemoryError) for own in lanes.advance(together, 11))


@pytest.mark.long
def test_the_budget_is_xlas_own_account_of_the_program(monkeypatch):
    problem, device = posed("hs-linear", warmup=2, draws=2), jax.devices("cpu")[0]
    sampling, needs = sampling_of(problem), leave_room_for_half(12, monkeypatch)
    starts = [chains.start_chain(sampling, number) for number in range(12)]
    done = vectorised.Lanes([vectorised.Member(sampling, 1)] * 12, device).advance(starts, 4)
    assert [len(chain.draws) for chain in done] == [2] * 12
    assert 1 < min(needs) < 6 and needs[min(needs)] < needs[12] // 2


def test_a_tpu_is_passed_over_and_cannot_be_asked_for(monkeypatch):
    cpu, tpu = jax.devices("cpu"), SimpleNamespace(platform="tpu")
    monkeypatch.setattr(jax, "default_backend", lambda: "tpu")
    monkeypatch.setattr(jax, "local_devices", lambda backend: [tpu] if backend == "tpu" else cpu)
    assert find_devices(None) == (cpu[0],)
    with pytest.raises(ValueError, match=r'cannot run on a TPU.*device="cpu"'):
        ds.run_model("hs-linear", pair(), device="TPU")


def posed(name, family=None, **options):
    X, y = pair()
    settings = check_settings(name, family=family, **options)
    y = y > np.median(y) if family == "bernoulli" else y
    return pose(prepare((X, y), family=settings.read_as), settings)


@pytest.mark.long
@pytest.mark.parametrize(("name", "sweeps"), [("hs-dpm", 30), ("additive-hs", 12)])
def test_the_batched_sweep_makes_the_draws_of_the_plain_one(name, sweeps, monkeypatch):
    """So it has the same posterior. Its state goes from call to call without the host."""
    groups = {"groups": 2} if name == "additive-hs" else {}
    problem, device = posed(name, warmup=4, draws=sweeps - 4, **groups), jax.devices("cpu")[0]
    sampling, stacked, stack = sampling_of(problem), [], vectorised._stack
    starts = [chains.start_chain(sampling, number) for number in range(2)]
    lanes = vectorised.Lanes([vectorised.Member(sampling, 1)] * 2, device)
    monkeypatch.setattr(
        vectorised, "_stack", lambda own: stacked.append(type(own[0])) or stack(own)
    )
    together = lanes.advance(lanes.advance(starts, 1), sweeps)
    assert stacked.count(State) == (name == "hs-dpm")
    for start, chain in zip(starts, together, strict=True):
        alone = chains.Placed(sampling, device).advance(start, sweeps, 1)
        assert_same_draws([chain.draws], [alone.draws], 1e-5)
        np.testing.assert_allclose(chain.on_host().state[0], alone.state[0], 1e-5, 1e-5)


@pytest.mark.parametrize(
    ("name", "family"),
    [
        ("hs-dpm", None),
        *(
            pytest.param(name, "bernoulli" if name == "ng-dpm" else None, marks=pytest.mark.long)
            for name in ZOO
            if name != "hs-dpm"
        ),
    ],
)
def test_the_batched_sweep_lowers_for_cuda_without_the_host(name, family):
    problem = posed(name, family)
    advance, arguments = first_call(problem)
    leaves, structure = jax.tree.flatten(jax.tree.map(lambda x: np.stack([x, x]), arguments))
    step = jax.vmap(batched(advance))
    with jax_settings():
        flat = jax.jit(lambda *leaves: jax.tree.leaves(step(*structure.unflatten(leaves))))
        text = jax.export.export(flat, platforms=["cuda"])(*leaves).mlir_module()
    assert "stablehlo.while" in text
    targets = set(re.findall(r"custom_call @(\w+)", text))
    assert not [target for target in targets if re.search("callback|lapack|cpu", target)]
