import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import time
from concurrent.futures import CancelledError, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from runs_support import SHORT, assert_same_draws, fit, pair

import dpm_shrink as ds
from dpm_shrink.batch import dispatch, runner
from dpm_shrink.engine.runtime import programs

pytestmark = pytest.mark.filterwarnings("ignore::dpm_shrink.ConvergenceWarning")
DATASETS = [pair(seed, rows=100 + 5 * seed) for seed in range(4)]


def many(datasets=DATASETS, **options):
    return ds.fit_many("hs-linear", datasets, **SHORT | options)


@pytest.fixture(scope="module")
def expected():
    return [fit(data=data, seed=place) for place, data in enumerate(DATASETS)]


def assert_all_same(fits, expected):
    for first, second in zip(fits, expected, strict=True):
        assert_same_draws(first, second)


def test_results_are_those_of_single_fits_and_compile_nothing_more(expected, capsys):
    compilations = programs._compile.cache_info().misses
    assert_all_same(many(iter(DATASETS), progress=True), expected)
    assert programs._compile.cache_info().misses == compilations
    shown = capsys.readouterr().err
    assert "4/4" in shown and "sweep" not in shown
    with ThreadPoolExecutor(3) as pool:
        assert_all_same(many(executor=pool), expected)
    assert many([]) == []


def test_errors_stay_in_place_and_warnings_are_few(expected):
    X, y = pair()
    with pytest.warns(UserWarning, match=r"2 of 4 fits failed \(data set 0; data set 2\)"):
        fits = many([(X, y[1:]), DATASETS[1], "absent.csv", DATASETS[3]])
    assert "lengths differ" in str(fits[0]) and isinstance(fits[2], Exception)
    assert_all_same(fits[1::2], expected[1::2])
    gappy = pd.DataFrame(X).assign(y=np.where(np.arange(120) < 3, np.nan, y))
    with pytest.warns(Warning) as caught:
        many([gappy] * 5, target="y", draws=5)
    assert [warning.category for warning in caught] == [ds.InputWarning, ds.ConvergenceWarning]
    assert {warning.filename for warning in caught} == {__file__}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"datasets": pair()}, "list of data sets"),
        ({"datasets": "table.csv"}, "list of data sets"),
        ({"executor": 4}, "executor must be"),
        ({"checkpoint": "run.nc"}, "out="),
        ({"out": __file__}, "Cannot keep fits"),
        ({"device": "abacus"}, "no such device"),
        ({"chain": 2}, "Did you mean 'chains'"),
    ],
)
def test_bad_options_are_raised_and_not_repeated(options, message):
    with pytest.raises(ValueError, match=message):
        many(**options)


def test_out_skips_only_what_is_unchanged(tmp_path, monkeypatch, expected):
    fitted, fit_jobs = [], dispatch.fit_jobs
    many(DATASETS[:3], out=tmp_path)
    monkeypatch.setattr(dispatch, "fit_jobs", lambda *a: fitted.extend(a[0]) or fit_jobs(*a))
    next(tmp_path.glob("0001-*.nc")).write_bytes(b"damaged")
    assert_all_same(many(out=tmp_path), expected)
    assert sorted(fitted) == [1, 3]
    fitted.clear()
    many([DATASETS[0], pair(9)], out=tmp_path)
    many(DATASETS[:1], out=tmp_path, draws=31)
    assert fitted == [1, 0]
    assert len(list(tmp_path.iterdir())) == 6


def test_interrupt_keeps_finished_fits(monkeypatch, expected):
    def interrupted(jobs, *rest):
        yield from dispatch.dispatch({1: jobs[1]}, *rest)
        raise KeyboardInterrupt

    monkeypatch.setattr(runner, "dispatch", interrupted)
    with pytest.warns(UserWarning, match="interrupted"):
        fits = many()
    assert_same_draws(fits.pop(1), expected[1])
    assert all(isinstance(each, CancelledError) for each in fits)


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_pool_that_forks_after_jax_has_run(expected):
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        assert_all_same(many(executor=pool), expected)


FORKED_EARLY = """
import multiprocessing, os, pickle, sys
from concurrent.futures import ProcessPoolExecutor

import jax

jax.numpy.ones(3).sum().block_until_ready()
with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
    pool.submit(os.getpid).result()
    import dpm_shrink as ds

    data, options = pickle.load(sys.stdin.buffer)
    pickle.dump(ds.fit_many("hs-linear", data, executor=pool, **options), sys.stdout.buffer)
"""


@pytest.mark.long
def test_a_pool_that_forked_before_the_package_was_imported(expected):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", FORKED_EARLY], **pipes, process_group=0) as child:
        try:
            output, _ = child.communicate(pickle.dumps((DATASETS[:1], SHORT)), timeout=200)
        except subprocess.TimeoutExpired:
            os.killpg(child.pid, signal.SIGKILL)
            raise
    assert_all_same(pickle.loads(output), expected[:1])


def test_a_process_pool_with_a_killed_worker(expected):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        worker = pool.submit(os.getpid).result()

        class Killing:
            def submit(self, function, place, *rest):
                future = pool.submit(function, place, *rest)
                if place == 2:
                    os.kill(worker, signal.SIGKILL)
                return future

        with pytest.warns(UserWarning, match="lost a worker"):
            assert_all_same(many(executor=Killing()), expected)


@pytest.mark.long
def test_a_dask_cluster_also_with_a_killed_worker(expected):
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            worker_dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster) as client,
        ThreadPoolExecutor(1) as background,
    ):
        workers = client.run(os.getpid)
        batch = background.submit(many, executor=client)
        while not (busy := [worker for worker, tasks in client.processing().items() if tasks]):
            assert not batch.done()
            time.sleep(0.01)
        os.kill(workers[busy[0]], signal.SIGKILL)
        assert_all_same(batch.result(timeout=300), expected)
        assert workers[busy[0]] not in client.run(os.getpid).values()
        assert_all_same(many(executor=client), expected)
