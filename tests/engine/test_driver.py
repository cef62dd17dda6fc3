import signal
import threading
from concurrent.futures import CancelledError, ThreadPoolExecutor

import jax
import numpy as np
import pytest
from runs_support import assert_same_draws, fit, output, pair, python
from threadpoolctl import threadpool_info, threadpool_limits

import dpm_shrink as ds
from dpm_shrink.engine import draws, driver, memory
from dpm_shrink.engine.runtime import Threads, one_blas_thread, programs
from dpm_shrink.problem.settings import check_settings
from dpm_shrink.storage import checkpoint, container
from dpm_shrink.tables.table import prepare

pytestmark = pytest.mark.filterwarnings("ignore::dpm_shrink.ConvergenceWarning")
ROUNDS = driver.rounds


@pytest.fixture
def no_compiling(monkeypatch):
    monkeypatch.setattr(programs, "_compile", lambda *_: pytest.fail("it reached the compiler"))


def stop_after(monkeypatch, sweeps, error=KeyboardInterrupt):
    """Rounds of one sweep, then `error`."""

    def rounds(runs, devices):
        for done in ROUNDS(runs, devices):
            yield done
            if done >= sweeps:
                raise error

    monkeypatch.setattr(driver, "next_step", lambda *_: 1)
    monkeypatch.setattr(driver, "rounds", rounds)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"drws": 5}, "Did you mean 'draws'"),
        ({"device": "gpu"}, "the cuda extra"),
        ({"device": 0}, "device must be"),
        ({"device": []}, "device must be"),
        ({"progress": "yes"}, "progress must be"),
        ({"checkpoint": 3}, "path of a file"),
        ({"checkpoint": "no/such/folder/run.nc"}, "no folder"),
        ({"checkpoint": "."}, "not a file"),
        ({"checkpoint": "run.nc", "method": "svi"}, "mcmc"),
        ({"draws": 10**9, "chains": 1000}, "draws="),
    ],
)
def test_bad_options_fail_before_compiling(no_compiling, options, message):
    if options.get("device") == "gpu" and jax.default_backend() == "gpu":
        pytest.skip("this machine has a GPU")
    with pytest.raises(ValueError, match=message):
        fit(**options)


def test_draws_depend_on_the_seed_and_not_on_the_rounds(monkeypatch):
    usual = fit("hs-dpm", thin=2)
    monkeypatch.setattr(driver, "next_step", lambda *_: 3)
    assert_same_draws(usual, fit("hs-dpm", thin=2))
    with pytest.raises(AssertionError):
        assert_same_draws(usual, fit("hs-dpm", thin=2, seed=1))


def test_resuming_is_one_longer_run_also_where_the_detailed_draws_thin_out(monkeypatch, tmp_path):
    monkeypatch.setattr(draws, "DETAIL_BUDGET", 5000)
    short, whole = fit("hs-dpm", draws=23, thin=2), fit("hs-dpm", draws=90, thin=2)
    assert whole._posterior.draws[0].stride > short._posterior.draws[0].stride > 1
    short.save(tmp_path / "short.nc")
    assert_same_draws(short.resume(draws=67), whole)
    assert_same_draws(ds.load(tmp_path / "short.nc").resume(draws=7).resume(draws=60), whole)
    assert len(short._posterior.draws[0]) == 23
    with pytest.raises(ValueError, match="draws must be"):
        short.resume(draws=0)


def test_interrupt_keeps_a_resumable_fit(monkeypatch):
    with monkeypatch.context() as patch, pytest.warns(UserWarning, match=r"resume\(draws=24\)"):
        stop_after(patch, 30 + 6 * 3 + 1)  # between two kept draws
        part = fit(thin=3)
    assert np.isfinite(part.predict(pair()[0])).all()
    assert_same_draws(part.resume(draws=24), fit(thin=3))


@pytest.mark.parametrize("sweeps", [10, 45])
def test_checkpoint_continues_exactly(monkeypatch, tmp_path, sweeps):
    path, whole = tmp_path / "run.nc", fit("hs-dpm")
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        stop_after(patch, sweeps, ZeroDivisionError)
        fit("hs-dpm", checkpoint=path)
    if sweeps < 30:
        with pytest.raises(ValueError, match="no draws yet"):
            ds.load(path)
    else:
        assert ds.load(path).partitions.shape == (2, 15, 120)
    monkeypatch.setattr(driver.Run, "start", lambda _: pytest.fail("it started afresh"))
    assert_same_draws(fit("hs-dpm", checkpoint=path), whole)
    assert_same_draws(fit("hs-dpm", checkpoint=path), whole)
    assert_same_draws(whole.resume(draws=5, checkpoint=path), whole.resume(draws=5))
    assert ds.load(path).partitions.shape == (2, 35, 120)


def test_a_file_of_something_else_is_not_overwritten(tmp_path):
    path, saved, other = tmp_path / "run.nc", tmp_path / "fit.nc", tmp_path / "table.csv"
    first = fit(checkpoint=path)
    first.save(saved)
    other.write_text("a,b\n1,2\n")
    before = [file.read_bytes() for file in (path, saved, other)]
    for options, message in [
        ({"seed": 1}, "seed=0"),
        ({"draws": 40}, "draws=30"),
        ({"prior": ds.Prior(alpha_rate=3)}, "another prior"),
        ({"data": pair(1)}, "other data"),
        ({"checkpoint": other}, "not a dpm-shrink fit"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit(**{"checkpoint": path} | options)
    with pytest.raises(ValueError, match="is a saved fit"):
        first.resume(draws=5, checkpoint=saved)
    assert [file.read_bytes() for file in (path, saved, other)] == before


def test_a_full_disk_costs_no_draws(monkeypatch, tmp_path):
    write = container.write

    def only_once(target, *rest):
        if target.exists():
            raise ValueError("No space left on device")
        write(target, *rest)

    monkeypatch.setattr(container, "write", only_once)
    monkeypatch.setattr(checkpoint.Checkpoint, "due", True)
    with pytest.warns(UserWarning, match="out of date") as caught:
        kept = fit(checkpoint=tmp_path / "run.nc")
    assert len(caught) == 1
    assert_same_draws(kept, fit())


def test_ctrl_c_does_not_wait_for_the_compiler(monkeypatch):
    release, returned = threading.Event(), threading.Event()

    def slow(*_):
        signal.raise_signal(signal.SIGINT)
        release.wait(60)
        returned.set()
        raise RuntimeError

    monkeypatch.setattr(programs, "_compile", slow)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            fit(chains=1)
        assert not returned.is_set()
    finally:
        release.set()
        signal.signal(signal.SIGINT, previous)


def test_an_abandoned_thread_ends_at_its_next_compiled_call():
    started, left = threading.Event(), threading.Event()

    def work():
        started.set()
        left.wait(60)
        return fit()

    with Threads(1) as pool:
        running, queued = pool.submit(work), pool.submit(fit)
        started.wait(60)
    left.set()
    assert isinstance(running.exception(60), CancelledError) and queued.cancelled()


@pytest.mark.parametrize(
    ("ending", "status", "printed"),
    [
        ("release(0.2)", 0, "ended\n"),
        ("exiting.hurry(3)", 3, ""),
        ("threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()", 130, ""),
    ],
)
def test_python_waits_for_a_busy_thread_unless_hurried_or_interrupted(ending, status, printed):
    code = f"""
        import os, signal, threading
        from dpm_shrink.engine.runtime import Threads
        from dpm_shrink.support import exiting

        def work():
            started.set()
            released.wait(600)  # like the compiler, deaf to Ctrl-C
            print("ended", flush=True)

        def release(seconds):
            timer = threading.Timer(seconds, released.set)
            timer.daemon = True
            timer.start()

        signal.signal(signal.SIGINT, signal.default_int_handler)
        started, released = threading.Event(), threading.Event()
        with Threads(1) as pool:
            pool.submit(work)
            started.wait()
        {ending}
    """
    process = python(code)
    out, err = process.communicate(timeout=300)
    assert (process.returncode, out) == (status, printed), err


def test_the_bar_is_for_terminals(capsys, monkeypatch):
    fit()
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    fit()
    assert "60/60" in capsys.readouterr().err
    fit(progress=False)
    assert capsys.readouterr() == ("", "")


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_blas_is_held_until_the_last_fit_ends():
    alone = fit()
    with threadpool_limits(2, "blas"):
        first, second = one_blas_thread(), one_blas_thread()
        first.__enter__(), second.__enter__()
        first.__exit__(None, None, None)
        assert blas_threads() == {1}
        second.__exit__(None, None, None)
        with ThreadPoolExecutor(3) as pool:
            options = {"chains": 2, "warmup": 30, "draws": 30}
            for each in pool.map(lambda _: ds.run_model("hs-linear", pair(), **options), range(3)):
                assert_same_draws(each, alone)
        assert blas_threads() == {2}


@pytest.mark.long
def test_the_hold_covers_the_lapack_that_jax_loads_late():
    code = """
        from threadpoolctl import threadpool_info
        from dpm_shrink.engine.runtime import Threads, one_blas_thread
        with one_blas_thread():
            import scipy.linalg
            print({p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"})
    """
    assert output(python(code, OPENBLAS_NUM_THREADS="2")) == "{1}\n"


def test_a_covariance_too_large_is_refused(no_compiling, monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 4 * 10**9)
    rng = np.random.default_rng(0)
    wide = rng.normal(size=(20, 6000)), rng.normal(size=20)
    with pytest.raises(ValueError, match=r"6,001 × 6,001 covariance.*hs-dpm"):
        fit("n-dpm", wide, chains=4)
    memory.check_memory(prepare(wide), check_settings("hs-dpm"))


def test_control_group_limits(tmp_path):
    (tmp_path / "membership").write_text("4:memory:/old\n3:cpu:/\n0::/a/b\n")
    for name, text in {
        "memory/old/memory.limit_in_bytes": "300\n",
        "a/b/memory.max": "max\n",
        "a/memory.max": "200\n",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert list(memory.cgroup_limits(tmp_path / "membership", tmp_path)) == [300, 200]
    assert not list(memory.cgroup_limits(tmp_path / "absent", tmp_path))
