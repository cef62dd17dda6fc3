"""The named columns of new rows are read as they were in training."""

import numpy as np
import pandas as pd
import pytest

import dpm_shrink as ds
from dpm_shrink.tables.schema import Schema
from dpm_shrink.tables.table import prepare

pytestmark = pytest.mark.filterwarnings("error::dpm_shrink.InputWarning")
ROW = np.arange(30)
FRAME = pd.DataFrame({"x": ROW**2 % 7 + 0.5, "y": ROW**3 % 2, "size": ROW % 5 + 1.0})
NUMERIC = "exposure", "offset", "trials"


def trained(data, option):
    family = "gaussian" if option == "offset" else "counts"
    return prepare(data, formula="y ~ x", family=family, row_data={option: "size"})


def read(table, rows, **given):
    ((option, _),) = table.schema.facts
    schema = Schema.from_json(table.schema.to_json())
    row_data = schema.encode_rows(rows, "error", given, [option], (), table.row_data)[2]
    return getattr(row_data, option).tolist()


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "new.txt").write_text(text)
        return tmp_path / "new.txt"

    return write


@pytest.fixture
def german(tmp_path):
    FRAME.to_csv(tmp_path / "old.tsv", sep="\t", decimal=",", index=False)
    return ds.read_table(tmp_path / "old.tsv", missing=99)


@pytest.mark.parametrize("option", NUMERIC)
def test_decimal_marks_and_missing_codes_carry_over(german, file, option):
    table = trained(german, option)
    assert read(table, file("x\tSize\n1\t2,000\n2\t3,000\n")) == [2, 3]
    assert read(table, file("x\tlater\n1\t2,000\n"), **{option: "later"}) == [2]
    assert read(table, {"x": 1, "size": "2,000"}) == [2]
    for rows in (file("x\tsize\n1\t99\n"), {"x": 1, "size": 99}):
        with pytest.raises(ValueError, match=f"given as {option}=, is missing in row 0"):
            read(table, rows)
    assert read(table, {"x": 1}, **{option: 99}) == [99]


def test_what_training_does_not_settle_is_refused(file):
    with pytest.raises(ValueError, match="'1,250' in column 'size'"):
        read(trained(FRAME, "exposure"), file("x;size\n1;1,250\n"))


def test_another_currency_is_refused():
    table = trained(FRAME.assign(size=FRAME["size"].map("${}".format)), "exposure")
    with pytest.raises(ValueError, match="is in €, but the fit was trained on"):
        read(table, {"x": 1, "size": "€2"})


def test_codes_stand_for_the_value_labels_of_censoring(tmp_path):
    side = pd.Categorical.from_codes(ROW % 3, ["none", "left", "right"])
    FRAME.assign(side=side).to_stata(tmp_path / "old.dta", write_index=False)
    table = prepare(tmp_path / "old.dta", formula="y ~ x", row_data={"censored": "side"})
    assert read(table, pd.DataFrame({"x": 1, "side": [0, 1, 2]})) == [0, -1, 1]
    assert read(table, tmp_path / "old.dta")[:3] == [0, -1, 1]


@pytest.mark.parametrize("option", [*NUMERIC, "weights"])
def test_extreme_values_are_warned_of(option):
    with pytest.warns(ds.InputWarning, match="'size' has 1 value such as 999"):
        trained(FRAME.assign(size=FRAME["size"].mask(ROW == 3, 999)), option)


def test_new_values_far_from_training_are_warned_of():
    table = trained(FRAME.assign(size=FRAME["size"] + 360), "exposure")
    assert read(table, pd.DataFrame({"x": 1, "size": [1, 370]})) == [1, 370]
    with pytest.warns(ds.InputWarning, match=r"9999, very far from those in training \(361 to"):
        read(table, {"x": 1, "size": 9999})
