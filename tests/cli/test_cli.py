import io
import os
import re
import signal
import subprocess
import sys
from dataclasses import fields
from inspect import signature

import numpy as np
import pandas as pd
import pytest

import dpm_shrink as ds
from dpm_shrink.cli import arguments, main
from dpm_shrink.cli.messages import say
from dpm_shrink.cli.output import write_csv
from dpm_shrink.engine import driver
from dpm_shrink.problem.settings import Settings

SHORT = ["--model", "hs-dpm", "--chains", 2, "--warmup", 150, "--draws", 150]
LINEAR = ["--model", "hs-linear", *SHORT[2:]]  # much quicker to compile
SIM = ds.simulate(120, 6, 3)
NAMES = ["=1+1", "@b", "c", "d", "e", "f"]
TABLE = pd.DataFrame(SIM.X, columns=NAMES).assign(y=SIM.y)


@pytest.fixture
def command(capsys):
    def call(*words):
        return main([str(word) for word in words]), *capsys.readouterr()

    return call


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("command")
    TABLE.to_csv(folder / "table.csv", index=False)
    TABLE.drop(columns="c").to_csv(folder / "short.csv", index=False)
    (folder / "link.csv").hardlink_to(folder / "table.csv")
    words = ["fit", folder / "table.csv", "--target", "y", "--out", folder / "fit.nc", *SHORT]
    assert main([str(word) for word in words]) == 0
    return folder


@pytest.fixture(autouse=True)
def in_folder(folder, monkeypatch):
    monkeypatch.chdir(folder)


@pytest.mark.parametrize("words", [["fit", "--help"], ["models"]])
def test_light_commands_import_no_jax(words):
    line = [sys.executable, "-X", "importtime", "-m", "dpm_shrink", *words]
    done = subprocess.run(line, capture_output=True, text=True, check=True)
    imported = {entry.rpartition("|")[2].strip() for entry in done.stderr.splitlines()}
    assert "argparse" in imported and not {"jax", "numpy", "pandas"} & imported
    assert ("gated-hs" if words == ["models"] else "usage: dpm-shrink") in done.stdout


def test_every_option_has_a_flag_with_the_right_default(capsys):
    with pytest.raises(SystemExit):
        main(["fit", "--help"])
    shown = " ".join(capsys.readouterr().out.split())
    options = signature(ds.run_model).parameters | signature(ds.read_table).parameters
    assert set(options) - {"name", "data", "path", "unknown"} <= set(arguments.FLAGS)
    for name in ("chains", "draws", "thin", "seed"):
        pattern = rf"--{name} N [^(]*\(default: {options[name].default}\)"
        assert re.search(pattern, shown.partition("options:")[2])


@pytest.mark.filterwarnings("ignore")
def test_fit_saves_what_the_library_gives():
    fit = ds.run_model("hs-dpm", "table.csv", target="y", chains=2, warmup=150, draws=150)
    assert np.array_equal(ds.load("fit.nc").predict(SIM.X_test), fit.predict(SIM.X_test))


def test_flags_reach_the_reader_and_the_model(command, tmp_path):
    file, out = tmp_path / "odd.txt", tmp_path / "odd.nc"
    odd = TABLE.assign(y=[np.nan, *SIM.y[1:]]).rename(columns={"y": "цена"})
    odd.to_csv(file, sep="\t", decimal=",", na_rep="-999", encoding="cp1251", index=False)
    reading = "--separator tab --decimal , --encoding cp1251 --header 1 --missing -999"
    model = "--seed 4 --thin 2 --hyper alpha_rate=20 global_scale=.5"
    words = f"{reading} {model} --target цена".split()
    status, printed, warned = command("fit", file, "--out", out, *SHORT, *words)
    fit = ds.load(out)
    settings = {
        field.name: getattr(fit._posterior.problem.settings, field.name)
        for field in fields(Settings)
    }
    assert status == 0 and fit.summary() in printed
    assert {"seed": 4, "thin": 2}.items() <= settings.items()
    assert settings["prior"] == ds.Prior.auto(alpha_rate=20, global_scale=0.5)
    assert "dpm-shrink: warning: Left out 1 row" in warned
    assert all(line.startswith("dpm-shrink: warning: ") for line in warned.splitlines())


@pytest.mark.filterwarnings("ignore")
def test_predict_reads_as_fit_did_and_can_average_over_new_levels(command, tmp_path):
    file, out = tmp_path / "rows.csv", tmp_path / "fit.nc"
    table = TABLE.assign(f=["NA", "EU"] * 60)
    table.to_csv(file, sep=";", decimal=",", index=False)
    words = ["--target", "y", "--missing", 99]
    assert command("fit", file, "--out", out, *LINEAR, *words)[0] == 0
    file.write_text("=1+1;@b;c;d;e;f\n1,250;99;0;0;0;NA\n1;1;0;0;0;Mars\n")
    assert "--unseen average" in command("predict", out, file)[2]
    printed = command("predict", out, file, "--unseen", "average")[1]
    rows = pd.DataFrame([[1.25, None, 0, 0, 0, "NA"], [1, 1, 0, 0, 0, None]], columns=NAMES)
    predicted = pd.read_csv(io.StringIO(printed)).prediction
    np.testing.assert_allclose(predicted, ds.load(out).predict(rows))


def test_predict_writes_the_fits_predictions(command):
    status, printed, _ = command("predict", "fit.nc", "table.csv", "--prob", 0.5, "--keep", "=1+1")
    rows, fit = pd.read_csv(io.StringIO(printed)), ds.load("fit.nc")
    assert status == 0
    assert list(rows)[:3] == ["row", "'=1+1", "prediction"]
    assert rows.prediction.to_numpy() == pytest.approx(fit.predict(TABLE))
    assert rows[["lower", "upper"]].to_numpy() == pytest.approx(fit.predict_interval(TABLE, 0.5))
    assert list(rows.cluster.astype(str)) == list(map(str, fit.membership(TABLE).idxmax(axis=1)))


def test_predict_copies_identifiers_as_they_are_spelled(command, tmp_path):
    ids = {
        "a": ["007", "-08"],
        "b": ["1.10", "1e3"],
        "c2": ["1,1", "1,10"],
        "d2": [2**70, 2**70 + 1],
    }
    rows = TABLE[:2].assign(**ids, price=["$1,200.50", "$35"]).set_axis(["01", "02"])
    rows.to_csv(tmp_path / "ids.csv")
    printed = command("predict", "fit.nc", tmp_path / "ids.csv", "--keep", *ids, "price")[1]
    written = pd.read_csv(io.StringIO(printed), dtype=str)
    assert written[[*ids]].equals(pd.DataFrame(ids).astype(str))
    assert written[["row", "price"]].to_numpy().tolist() == [["01", "1200.5"], ["02", "35.0"]]


def test_subjects_stay_apart_from_fit_to_predict(command, tmp_path):
    file, out = tmp_path / "visits.csv", tmp_path / "fit.nc"
    ids = [f"1,{row // 4 + 1}" for row in range(120)]
    TABLE.assign(id=ids).to_csv(file, sep=";", decimal=",", index=False)
    words = ["--target", "y", "--subject", "id", "--decimal", ","]
    assert command("fit", file, "--out", out, *LINEAR, *words)[0] == 0
    assert len(ds.load(out)._posterior.problem.members) == 30
    _, printed, warned = command("predict", out, file, "--keep", "id")
    rows = pd.read_csv(io.StringIO(printed))
    assert (rows.id.tolist(), warned) == (ids, "")
    np.testing.assert_allclose(rows.prediction, ds.load(out).predict(TABLE.assign(id=ids)))
    TABLE.assign(id="new").to_csv(file, index=False)
    assert command("predict", out, file)[2].count("None of the new rows' subjects") == 1


@pytest.mark.parametrize("sheet", ["2024", "1"])
def test_a_sheet_is_a_name_or_a_position(command, tmp_path, sheet):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        TABLE[:5].to_excel(book, sheet_name="old", index=False)
        TABLE[:7].to_excel(book, sheet_name="2024", index=False)
        for page in book.sheets.values():
            page["A1"].data_type = "s"  # the name is text, not a formula
    assert "To choose, use --sheet." in command("predict", "fit.nc", tmp_path / "book.xlsx")[2]
    _, printed, _ = command("predict", "fit.nc", tmp_path / "book.xlsx", "--sheet", sheet)
    assert len(printed.splitlines()) == 1 + 7


def test_a_binary_response(command, tmp_path):
    file, saved, out = (tmp_path / name for name in ("two.csv", "two.nc", "out.csv"))
    high = SIM.X[:, 0] > np.median(SIM.X[:, 0])
    TABLE.assign(y=np.where(high, "=yes", "=no")).to_csv(file, index=False)
    words = "fit", file, "--target", "y", "--out", saved, *LINEAR
    assert "pass --family bernoulli," in command(*words)[2]
    assert command(*words, "--family", "bernoulli")[0] == 0
    assert command("predict", saved, file, "--out", out)[0] == 0
    rows = pd.read_csv(out)
    assert list(rows.prediction) == list(np.where(rows.probability > 0.5, "'=yes", "'=no"))
    assert np.mean((rows.probability > 0.5) == high) > 0.9


def test_summary_and_report(command):
    fit = ds.load("fit.nc")
    status, printed, _ = command("summary", "fit.nc", "--coefficients", "a", "--clusters", "b")
    assert (status, printed) == (0, fit.summary() + "\n")
    assert list(pd.read_csv("a").feature[:3]) == ["'=1+1", "'@b", "c"]
    assert np.array_equal(pd.read_csv("b").cluster, fit.labels)
    assert command("report", "fit.nc")[:2] == (0, "Wrote fit.html.\n")
    assert os.path.getsize("fit.html") > 10_000


def test_cv_prints_the_mean_of_its_folds(command):
    words = "--target y --folds 2 --out scores.csv"
    status, printed, _ = command("cv", "table.csv", *LINEAR, *words.split())
    scores = pd.read_csv("scores.csv")
    assert status == 0 and len(scores) == 2
    (line,) = [line for line in printed.splitlines() if line.startswith("hs-linear")]
    assert f" {scores.l2.mean():.4g} (" in line


def test_demo_finds_the_truth(command):
    status, printed, _ = command("demo", "--rows", 120, "--covariates", 6, "--clusters", 3, *SHORT)
    assert status == 0
    assert "3 found, 3 true" in printed and "true x0, x1, x2\n" in printed
    assert "Test error" in printed


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "required: COMMAND"),
        ("fit table.csv --target y", "Give --out FILE"),
        ("fit table.csv --out o.nc", "Name the response with --target or --formula."),
        ("fit table.csv --out o.nc --target seed=1", "no column 'seed=1'"),
        ("fit absent.csv --out o.nc --target y", "Cannot read absent.csv"),
        ("fit table.csv --out o.nc --target y --model hs", "Unknown model 'hs'"),
        ("fit table.csv --out o.nc --target y --draws many", "Unknown draws 'many'"),
        ("fit table.csv --out o.nc --target y --draws 0", "draws must be"),
        ("fit table.csv --out o.nc --target y --hyper alpha_rate", "not like alpha_rate=20"),
        ("fit table.csv --out o.nc --target y --hyper beta=1", "Unknown hyperparameter"),
        ("fit table.csv --out absent/o.nc --target y", "there is no folder"),
        ("fit table.csv --out . --target y", "not a file"),
        ("fit table.csv --out ./table.csv --target y", "would overwrite table.csv"),
        ("fit table.csv --out link.csv --target y", "would overwrite table.csv"),
        ("fit table.csv --out o.nc --checkpoint table.csv --target y", "would overwrite"),
        ("cv table.csv --out table.csv --target y", "would overwrite"),
        ("predict fit.nc short.csv", "lack the column 'c'"),
        ("predict fit.nc table.csv --out fit.nc", "would overwrite fit.nc"),
        ("predict fit.nc table.csv --prob 90", "prob must"),
        ("predict fit.nc table.csv --keep z", "no column 'z'"),
        ("summary table.csv", "not a dpm-shrink fit"),
        ("summary fit.nc --shares a.csv --clusters a.csv", "would overwrite a.csv"),
        ("report fit.nc --out fit.nc", "would overwrite fit.nc"),
    ],
)
def test_bad_input_gives_one_line_before_any_sampling(command, folder, monkeypatch, line, message):
    monkeypatch.setattr(driver, "rounds", lambda *_: pytest.fail("it began to sample"))
    before = {path: path.read_bytes() for path in folder.iterdir()}
    status, printed, error = command(*line.split())
    assert (status, printed, error.count("\n")) == (2, "", 1)
    assert error.startswith("dpm-shrink: error: ") and message in error
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_ctrl_c_saves_the_draws_so_far(command, tmp_path, monkeypatch):
    rounds, save = driver.rounds, ds.Fit.save

    def interrupted(*given):
        for sweeps in rounds(*given):
            if sweeps > 150:
                signal.raise_signal(signal.SIGINT)
            yield sweeps

    def interrupted_again(fit, path):
        signal.raise_signal(signal.SIGINT)
        save(fit, path)

    hurried = []
    monkeypatch.setattr("dpm_shrink.cli.hurry", hurried.append)
    monkeypatch.setattr(driver, "rounds", interrupted)
    monkeypatch.setattr(ds.Fit, "save", interrupted_again)
    # A background job starts with the signal ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        words = "--target", "y", "--out", tmp_path / "part.nc", *SHORT, "--draws", 100_000
        status, _, error = command("fit", "table.csv", *words)
    finally:
        signal.signal(signal.SIGINT, before)
    kept = len(ds.load(tmp_path / "part.nc")._posterior.draws[0])
    assert status == 130
    assert hurried == [130]
    assert f"Saved {kept:,} of each chain's 100,000 draws" in error


def test_csv_text_is_not_a_formula_and_numbers_stay_numbers(tmp_path):
    cells = ["=A1", " +1", "-x", "@y", "\tz", "a\r=B1", "a=b", None]
    frame = pd.DataFrame({"-name": cells, "level": pd.Categorical(cells), "number": -1.5})
    write_csv(frame, tmp_path / "out.csv")
    back = pd.read_csv(tmp_path / "out.csv", keep_default_na=False)
    expected = ["'=A1", "' +1", "'-x", "'@y", "'\tz", "a\n=B1", "a=b", ""]
    assert list(back["'-name"]) == list(back.level) == expected
    assert (back.number == -1.5).all()


def test_advice_on_a_list_names_the_flag(capsys):
    say("warning", "Name them with cluster_on=[...], or not.")
    assert capsys.readouterr().err == "dpm-shrink: warning: Name them with --cluster-on, or not.\n"
