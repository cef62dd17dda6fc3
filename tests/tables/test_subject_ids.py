import json
from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.model_selection import LeaveOneGroupOut

import dpm_shrink as ds
from dpm_shrink.batch.folds import Folds
from dpm_shrink.tables.schema import Schema
from dpm_shrink.tables.table import prepare

pytestmark = pytest.mark.filterwarnings("error::dpm_shrink.InputWarning")
LONG = [2**60 + 1, 2**60 + 2, 2**60 + 3]
ALIKE = [
    ["1.1", "1.10", "1.2"],
    ["1,1", "1,10", "1,2"],
    ["1001", "001001", "7"],
    ["1e3", "1000", "1E3"],
    ["1.001", "1001", "2.002"],
    [*map(str, LONG)],
    [f"8944500000000000000{last}" for last in "123"],
]
WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "tsv": lambda frame, path: frame.to_csv(path, index=False, sep="\t"),
    "txt": lambda frame, path: frame.to_csv(path, index=False, sep=";", decimal=","),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "dta": lambda frame, path: frame.to_stata(path, write_index=False),
}


def visits(ids, dtype=None):
    rows = np.arange(2 * len(ids))
    who = pd.Series([*ids, *ids], dtype=dtype)
    return pd.DataFrame({"who": who, "x": rows**2 % 7 + 0.5, "y": rows**3 % 11 + 0.25})


@pytest.fixture
def file(tmp_path):
    def write(ids, kind="csv"):
        path = tmp_path / f"{len([*tmp_path.iterdir()])}.{kind}"
        WRITERS[kind](ids if isinstance(ids, pd.DataFrame) else visits(ids), path)
        return path

    return write


def trained(data):
    return prepare(data, formula="y ~ x", row_data={"subject": "who"})


def found(table, rows, **given):
    schema = Schema.from_json(table.schema.to_json())
    row_data = schema.encode_rows(rows, "error", given, (), ["subject"], table.row_data)[2]
    return pd.unique(row_data.subject).tolist()


def as_released(ids):
    """A table as a release that read ids as numbers saved it."""
    table = trained(visits(ids))
    saved = json.loads(table.schema.to_json())
    del saved["id_kind"]
    return replace(table, schema=Schema.from_json(json.dumps(saved)))


@pytest.mark.parametrize("kind", WRITERS)
def test_a_files_ids_are_text(file, kind):
    for ids in ALIKE:
        path = file(ids, kind)
        table = trained(path)
        assert table.row_data.subject.tolist() == ids * 2
        assert table.X[:3, 0].tolist() == [0.5, 1.5, 4.5]
        assert found(table, visits(ids)) == found(trained(visits(ids)), path) == ids


def test_long_integers_keep_every_digit(file):
    frames = [visits(LONG, dtype) for dtype in ("int64", "uint64", "Int64", "category", object)]
    files = [file(LONG), file(LONG, "parquet")]
    table = trained(files[0])
    for data in [*frames, pl.from_pandas(frames[0]), *files, ds.read_table(files[0])]:
        assert found(table, data) == found(trained(data), files[0]) == [*map(str, LONG)]
    with pytest.warns(ds.InputWarning, match="None of the new"):
        found(trained(frames[0]), file([2**60 + 4]))
    with pytest.warns(ds.InputWarning, match="too long to be exact"):
        trained(visits(LONG, float))
    with pytest.warns(ds.InputWarning, match="too long to be exact"):
        trained(visits([2**25, 2**26, 2**27], "float32"))


@pytest.mark.parametrize(
    ("text", "numbers", "dtype"),
    [
        (["007", "010", "123"], [7, 10, 123], "int64"),
        (["007", "010", "123"], [7, 10, 123], "float64"),
        (["7.0", "1e1", "123"], [7, 10, 123], "category"),
        (["1.10", "1.2", "2.30"], [1.1, 1.2, 2.3], "float32"),
        (["1,10", "1,2", "2,30"], [1.1, 1.2, 2.3], "float64"),
    ],
)
def test_a_number_finds_its_text_and_the_reverse(file, text, numbers, dtype):
    frame = visits(numbers, dtype)
    assert found(trained(file(text)), frame) == text
    table = trained(frame)
    assert found(table, file(text)) == table.row_data.subject[:3].tolist()


def test_another_spelling_is_another_subject(file):
    table = trained(file(["1.1", "1.2", "1001"]))
    assert found(table, file(["1.1", "1.10", "9"])) == ["1.1", "1.10", "9"]
    with pytest.warns(ds.InputWarning, match=r"'001001' is not '1001'.* None of"):
        assert found(table, file(["001001"])) == ["001001"]
    with pytest.warns(ds.InputWarning, match=r"'1.10' is not '1.1'"):
        assert found(table, file(["1.10", "1.2"])) == ["1.10", "1.2"]
    assert found(trained(visits([7, 8, 9])), file(["7", "007"])) == ["7", "007"]


def test_a_guess_at_a_subject_is_said(file):
    with pytest.warns(ds.InputWarning, match="'7' was taken for the fit's '007'"):
        assert found(trained(file(["007", "008", "A"])), file(["7", "B"])) == ["007", "B"]
    with pytest.warns(ds.InputWarning, match="could stand for the fit's '1.1', '1.10'"):
        found(trained(file(ALIKE[0])), visits([1.1]))


def test_only_rows_with_no_known_subject_are_warned_of():
    table = trained(visits([*"abc"]))
    assert found(table, visits([*"az"])) == [*"az"]
    assert table.schema.encode_rows({"x": 1}, "error", {}, (), ["subject"])[2].subject is None
    held_out = replace(table, row_data=table.row_data._replace(subject=np.array(["z"] * 6, object)))
    table.schema.encode_rows(held_out, "error", {}, (), ["subject"], table.row_data)
    with pytest.warns(ds.InputWarning, match=r"None of the new rows' subjects \('z'\)"):
        found(table, {"x": 1}, subject=["z"])


def test_missing_ids_and_ids_that_look_missing(file):
    with pytest.raises(ValueError, match=r"is missing in row 1 \(line 3"):
        trained(file(["01", "NA", "02"]))
    assert found(trained(file(["DE", "NA", "FR"])), file(["NA"])) == ["NA"]


def test_ids_say_nothing_of_the_decimal_mark(tmp_path):
    path = tmp_path / "visits.csv"
    path.write_text("who;x;y\n1.1;1,250;0,5\n1.10;2,500;1,5\n1.1;3,750;0,25\n")
    assert trained(path).X[:, 0].tolist() == [1.25, 2.5, 3.75]


def test_a_subject_may_be_a_covariate_too(file):
    path = file(["01", "02", "10"])
    for term, values in (("I(who)", [1, 2, 10]), ("C(who)", [0, 1, 0])):
        table = prepare(path, formula=f"y ~ {term}", row_data={"subject": "who"})
        assert table.X[:3, 0].tolist() == table.schema.encode(path)[0][:3, 0].tolist() == values
        assert found(table, path) == ["01", "02", "10"]


def test_value_labels_name_subjects(file):
    table = trained(file(visits(["Ann", "Bo", "Cy"], "category"), "dta"))
    assert found(table, file([2, 0])) == ["Cy", "Ann"]
    assert found(table, file(visits(["Cy"], "category"), "dta")) == ["Cy"]


def test_read_table_does_not_merge_ids_in_silence(file):
    frame = ds.read_table(file(ALIKE[0]))
    assert frame.who.tolist()[:3] == [1.1, 1.1, 1.2]
    prepare(frame, target="y")  # as measurements, nothing is lost
    with pytest.warns(ds.InputWarning, match=r"'1.1' and '1.10' were read as one .*text='who'"):
        trained(frame[::-1])
    with pytest.warns(ds.InputWarning, match="'1001' and '001001'"):
        ds.read_table(file(ALIKE[2]))
    assert trained(ds.read_table(file(ALIKE[0]), text="Who")).row_data.subject[1] == "1.10"
    with pytest.raises(ValueError, match="no column 'whom'"):
        ds.read_table(file(ALIKE[0]), text="whom")


def test_an_earlier_releases_subjects_are_recognised_in_their_file(file):
    assert found(as_released([7, 8, 10]), file(["007", "008", "010"])) == ["7", "8", "10"]
    assert found(as_released([1001, 7]), file(["001001", "7"])) == ["1001", "7"]
    assert found(as_released([1.1, 1.2]), file(["1,10", "1,2"], "txt")) == ["1.1", "1.2"]
    with pytest.warns(ds.InputWarning, match="None of the new"):  # it had merged these three
        found(as_released([2**60, 5]), file(LONG))


def test_folds_keep_groups_apart(file):
    path = file(["1.1", "1.10", "1.2"])
    table = prepare(path, target="y", reserved=["who"])
    splits = Folds(path, table, groups="who").split(LeaveOneGroupOut(), "who", 0)
    assert [test.tolist() for _, test in splits] == [[0, 3], [1, 4], [2, 5]]
