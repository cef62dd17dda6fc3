"""A disk that fills up, for which a limit on a file's size stands, and writers that are killed."""

import gc
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from runs_support import SHORT, assert_same_draws, fit, pair

import dpm_shrink as ds
from dpm_shrink.cli import main
from dpm_shrink.problem.settings import Settings
from dpm_shrink.support import partials
from dpm_shrink.support.paths import replacing

resource = pytest.importorskip("resource")
pytestmark = pytest.mark.filterwarnings(
    "ignore::dpm_shrink.ConvergenceWarning", "error::pytest.PytestUnraisableExceptionWarning"
)


@contextmanager
def room(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        # Python would keep a late import's bytecode cut short, and fail on it ever after.
        with patch.object(sys, "dont_write_bytecode", True):
            yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@contextmanager
def filling(monkeypatch, name, after):
    """The disk is full for the file of this name, once that has been written so many times."""
    writes = []

    @contextmanager
    def limited(target):
        writes.append(target.name)
        full = target.name == name and writes.count(name) > after
        with room(5000 if full else 10**9), replacing(target) as file:
            yield file

    monkeypatch.setattr("dpm_shrink.storage.container.replacing", limited)
    yield


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def write(path, content=b"new"):
    with replacing(path) as file:
        file.write(content)


def test_a_fit_and_its_old_file_survive_a_full_disk(tmp_path):
    small, path = fit(), tmp_path / "fit.nc"
    small.save(path)
    old = path.read_bytes()
    for size in np.linspace(0, len(old) - 100, 5, dtype=int):
        with pytest.raises(ValueError, match=r"fit\.nc: File too large"), room(int(size)):
            small.save(path)
        assert names(tmp_path) == ["fit.nc"] and path.read_bytes() == old
    gc.collect()  # which closes any file that HDF5 was left with
    small.save(path)
    assert_same_draws(ds.load(path), small)


def test_a_run_that_doubles_survives_its_checkpoint(tmp_path, monkeypatch):
    monkeypatch.setattr(Settings, "draws", 4)  # too few to judge, until the last doubling
    with filling(monkeypatch, "run.nc", 2), pytest.warns(match="out of date") as caught:
        result = fit(draws="auto", checkpoint=tmp_path / "run.nc")
    assert len(caught) == 1 and names(tmp_path) == ["run.nc"]
    assert_same_draws(result, fit(draws=32))
    assert_same_draws(ds.load(tmp_path / "run.nc"), fit(draws=4))


def test_a_batch_returns_the_fits_that_it_cannot_save(tmp_path):
    expected = fit()  # compiled while there is room
    with pytest.warns(match="1 of 1 fits could not be saved"), room(20_000):
        (result,) = ds.fit_many("hs-linear", [pair()], out=tmp_path, **SHORT)
    assert names(tmp_path) == []
    assert_same_draws(result, expected)


@pytest.mark.parametrize(
    ("full", "after", "status", "left"),
    [("run.nc", 1, 0, ["fit.html", "fit.nc", "run.nc"]), ("fit.nc", 0, 2, ["fit.html", "run.nc"])],
)
def test_the_command_writes_what_it_can(tmp_path, monkeypatch, capsys, full, after, status, left):
    X, y = pair()
    pd.DataFrame(X).add_prefix("x").assign(y=y).to_csv(tmp_path / "rows.csv", index=False)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("dpm_shrink.display.report.page", lambda _: "a page")
    flags = "--model hs-linear --chains 2 --warmup 30 --draws 30 --target y"
    files = "--out fit.nc --checkpoint run.nc --report fit.html"
    with filling(monkeypatch, full, after):
        assert main(f"fit rows.csv {flags} {files}".split()) == status
    printed = capsys.readouterr()
    assert "hs-linear fit of y" in printed.out and f"{full}: File too large" in printed.err
    assert names(tmp_path) == sorted([*left, "rows.csv"])


def test_a_partial_file_is_removed_once_its_writer_is_dead(tmp_path):
    code = f"""
import pathlib, runpy, sys
partial_file = runpy.run_path({partials.__file__!r})["partial_file"]  # without pandas's import
with partial_file(pathlib.Path(sys.argv[1])) as (path, _):
    print(path.name, flush=True)
    input()
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code, tmp_path], **pipes) as writer:
        partial = writer.stdout.readline().strip()
        os.utime(tmp_path / partial, (0, 0))
        write(tmp_path / "fit.nc")
        assert names(tmp_path) == [partial, "fit.nc"]
        writer.send_signal(signal.SIGKILL)
        writer.wait()
    assert names(tmp_path) == [partial, "fit.nc"]
    write(tmp_path / "other.nc")
    assert names(tmp_path) == ["fit.nc", "other.nc"]


def test_two_writes_of_one_process_leave_each_other_alone(tmp_path):
    with replacing(tmp_path / "first") as file:
        write(tmp_path / "second")
        file.write(b"whole")
    assert names(tmp_path) == ["first", "second"] and (tmp_path / "first").read_bytes() == b"whole"


@pytest.mark.parametrize(
    ("name", "content", "hours", "stays"),
    [
        ("fit.nc.partial", b"a user's", 9, True),
        (".notes.partial", b"a user's", 9, True),
        (".0123456789abcdef.partial", b"a user's own", 9, True),
        (".dpm-shrink-00000001-0123456789abcdef.partial", b"another machine's", 0, True),
        (".dpm-shrink-00000001-0123456789abcdef.partial", b"another machine's", 9, False),
        (".dpm-shrink-00000001-0123456789abcdef.partial.copy", b"", 9, True),
    ],
)
def test_files_whose_lock_says_nothing(tmp_path, name, content, hours, stays):
    (tmp_path / name).write_bytes(content)
    os.utime(tmp_path / name, (time.time() - 3600 * hours,) * 2)
    write(tmp_path / "fit.nc")
    assert (tmp_path / name).exists() == stays
