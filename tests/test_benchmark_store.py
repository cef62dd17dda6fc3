import json
import runpy
import sys
from types import SimpleNamespace

import pandas as pd
import pytest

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
