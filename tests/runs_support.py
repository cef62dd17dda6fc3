"""Small fits of shapes that the whole suite shares, and exact comparison of their draws."""

import os
import subprocess
import sys
import textwrap
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import dpm_shrink as ds
from dpm_shrink.engine.chains import start_chain
from dpm_shrink.engine.sampling import sampling_of
from dpm_shrink.samplers.chain import advance

SHORT = {"chains": 2, "warmup": 30, "draws": 30}
HERE = Path(__file__).parent


def pair(seed=0, rows=120):
    sim = ds.simulate(rows, 6, 3, seed=seed)
    return sim.X, sim.y


def fit(name="hs-linear", data=None, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ds.ConvergenceWarning)
        return ds.run_model(name, pair() if data is None else data, **SHORT | options)


def arrays(draws):
    return {
        (chain, part, kind, name): values
        for chain, each in enumerate(draws)
        for part in ("every", "detail")
        for kind in ("per_draw", "per_cluster")
        for name, values in getattr(getattr(each, part), kind).items()
    }


def assert_same_draws(first, second, tolerance=0.0):
    first, second = (
        arrays(each._posterior.draws if isinstance(each, ds.Fit) else each)
        for each in (first, second)
    )
    assert first.keys() == second.keys()
    for key, values in first.items():
        np.testing.assert_allclose(values, second[key], tolerance, tolerance, err_msg=str(key))


def first_call(problem):
    """The function that a chain compiles, and its arguments."""
    sampling = sampling_of(problem)
    chain = start_chain(sampling, 0)
    arguments = sampling.data, sampling.plan(chain.key), chain.state, np.int32(0), np.int32(1)
    return partial(advance, problem.model, 10), arguments


def python(code, **environment):
    """A fresh interpreter that can import this module."""
    path = os.pathsep.join([str(HERE), str(HERE.parent)])
    return subprocess.Popen(
        [sys.executable, "-c", textwrap.dedent(code)],
        env=os.environ | {"PYTHONPATH": path} | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def output(process):
    try:
        out, err = process.communicate(timeout=300)
    finally:
        process.kill()
    assert process.returncode == 0, err
    return out
