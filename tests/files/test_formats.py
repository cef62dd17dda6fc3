"""The files of statistics packages: their values, labels and missing codes."""

import sys

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from dpm_shrink.files.reading import read_table
from dpm_shrink.support.messages import InputWarning
from dpm_shrink.tables.table import prepare

pytestmark = pytest.mark.filterwarnings("error::dpm_shrink.InputWarning")
CODED = pd.DataFrame(
    {"PAIN": [2.0, 1, 3, 9, 1], "AGE": [0, 41.5, 998, 30, 52], "Y": [1.0, 2, 4, 8, 3]}
)
LABELS = {"PAIN": {1: "None", 2: "Mild", 3: "Severe", 9: "Refused"}}


@pytest.mark.parametrize("form", ["dta", "sav", "por", "xport"])
def test_values_and_damage(tmp_path, monkeypatch, form):
    path, table = tmp_path / "table", CODED.assign(G=["a", "", "b", "a", "b"])
    getattr(pyreadstat, f"write_{form}")(table, path)
    assert read_table(path).fillna("").to_dict("list") == table.to_dict("list")
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(ValueError, match=r"(Stata|SPSS|SAS) file is (damaged|cut short)"):
        read_table(path)
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(ValueError, match="the formats extra"):
        read_table(path)


def test_spss_labels_and_missing_codes_also_hold_for_new_rows(tmp_path):
    path, ranges = tmp_path / "table.sav", {"PAIN": [9], "AGE": [{"lo": 990, "hi": 999}]}
    pyreadstat.write_sav(CODED, path, variable_value_labels=LABELS, missing_ranges=ranges)
    table = prepare(path, target="Y")
    assert table.schema.features == ("PAIN[Mild]", "PAIN[Severe]", "AGE")
    expected = [[1, 0, 0], [0, 0, 41.5], [0, 1, np.nan], [np.nan, np.nan, 30], [0, 0, 52]]
    np.testing.assert_array_equal(table.X, expected)
    CODED.to_csv(tmp_path / "codes.csv")
    for rows in (path, CODED, tmp_path / "codes.csv"):
        np.testing.assert_array_equal(table.schema.encode(rows)[0], expected)


@pytest.mark.parametrize("version", [114, 117, 118])
def test_stata_labels(tmp_path, version):
    path, labels = tmp_path / "table.dta", LABELS | {"AGE": {998: "unknown"}}
    CODED.astype(int).to_stata(path, write_index=False, version=version, value_labels=labels)
    with pytest.warns(InputWarning, match="'AGE' was read as numbers.*998 = unknown"):
        assert read_table(path).PAIN.tolist() == ["Mild", "None", "Severe", "Refused", "None"]
    assert read_table(path, missing=998).AGE.isna().sum() == 1


def test_compressed_spss(tmp_path):
    path = tmp_path / "table.zsav"
    pyreadstat.write_sav(CODED, path, compress=True)
    assert path.read_bytes().startswith(b"$FL3")
    assert read_table(path).to_dict("list") == CODED.to_dict("list")
