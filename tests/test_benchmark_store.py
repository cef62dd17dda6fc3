import importlib
import json
import pkgutil
import runpy
import sys
from types import SimpleNamespace

import pandas as pd
import pytest

import benchmarks
from benchmarks import store

JOBS = [{"x": 1}, {"x": 2}]


@pytest.fixture
def collect(tmp_path, monkeypatch):
    """Collects in a small checkout, where a row holds the number of the call that measured it."""
    for name in ("samplers/kernel", "helper", "cases/table", "unrelated"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / f"{name}.py").touch()
    (tmp_path / "helper.py").write_text("from .cases import table\n")
    script = tmp_path / "script.py"
    script.write_text("def run(x): return {'call': CALL}\ndef other(): from .helper import a\n")
    monkeypatch.setattr(store, "ROOT", tmp_path)
    monkeypatch.setattr(store, "_reused_stale", set())
    monkeypatch.delenv(store.REUSE_STALE, raising=False)
    monkeypatch.setitem(sys.modules, "script", SimpleNamespace(__file__=str(script)))

    def collect(call, jobs=JOBS):
        run = runpy.run_path(str(script), {"CALL": call}, "script")["run"]
        return store.collect(tmp_path / "runs.jsonl", jobs, run)["call"].tolist()

    return collect


@pytest.mark.parametrize(
    ("changed", "call"),
    [("samplers/kernel", 2), ("script", 2), ("helper", 2), ("cases/table", 2), ("unrelated", 1)],
)
def test_rows_are_rerun_when_their_source_changes(collect, tmp_path, changed, call):
    assert collect(1) == [1, 1]
    with (tmp_path / f"{changed}.py").open("a") as file:
        file.write("a = 1\n")
    assert collect(2) == collect(3) == [call, call]


def test_stale_rows_are_reused_only_on_request_and_marked(collect, tmp_path, monkeypatch):
    (tmp_path / "runs.jsonl").write_text(json.dumps({"job": JOBS[0], "result": {"call": 0}}) + "\n")
    summary, out = pd.DataFrame({"mean": [1.5]}), tmp_path / "out.csv"
    store.publish(summary, out)
    assert out.read_text() == "mean\n1.5\n"
    monkeypatch.setenv(store.REUSE_STALE, "1")
    with pytest.warns(UserWarning, match="STALE: 1 of the 2 rows"):
        assert collect(1) == [0, 1]
    store.publish(summary, out)
    assert out.read_text() == "mean,stale\n1.5,True\n"
    monkeypatch.delenv(store.REUSE_STALE)
    assert collect(2) == [2, 1]


def test_a_results_file_keeps_the_rows_that_were_not_run_again(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "_reused_stale", set())
    out = tmp_path / "out.csv"
    store.publish(pd.DataFrame({"model": ["a", "b"], "mean": [1, 2]}), out, by="model")
    store.publish(pd.DataFrame({"model": ["a"], "mean": [3]}), out, by="model")
    assert out.read_text() == "model,mean\nb,2\na,3\n"


def test_every_benchmark_can_be_imported():
    names = [module.name for module in pkgutil.walk_packages(benchmarks.__path__, "benchmarks.")]
    assert len([importlib.import_module(name) for name in names]) > 20
