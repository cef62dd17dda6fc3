"""New rows are read as the training rows were, whatever else their file holds."""

import numpy as np
import pandas as pd
import pytest

from dpm_shrink.files.reading import read_table
from dpm_shrink.support.messages import InputWarning
from dpm_shrink.tables.schema import Schema
from dpm_shrink.tables.table import prepare

pytestmark = pytest.mark.filterwarnings("ignore::dpm_shrink.InputWarning")
NAN = np.nan


@pytest.fixture
def write(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "table.csv").write_text(text, encoding)
        return tmp_path / "table.csv"

    return write


def saved(data, **options):
    return Schema.from_json(prepare(data, **options or {"target": "y"}).schema.to_json())


@pytest.mark.parametrize("right", [".", "C(g) + x", "g:x", "I(g == 'EU') + log(x)"])
@pytest.mark.parametrize(
    "levels",
    ["None Mild EU", "NA EU APAC", "- + EU", "01 a EU", "true 1,5 EU", "Average Total EU"],
)
def test_each_row_alone_is_encoded_as_in_training(write, levels, right):
    amounts = ["1.250", "2,5", "3.100", "17", "1,125", "40.000,5"]
    lines = [
        f"{g};{x};{i**3}\n"
        for i, (g, x) in enumerate(zip(levels.split() * 2, amounts, strict=True))
    ]
    table = prepare(write("g;x;y\n" + "".join(lines)), formula=f"y ~ {right}")
    schema = Schema.from_json(table.schema.to_json())
    assert len(table.y) == 6
    for line, expected in zip(lines, table.X, strict=True):
        np.testing.assert_array_equal(schema.encode(write("g;x;y\n" + line))[0], [expected])
        row = dict(zip("gx", line.split(";"), strict=False))
        np.testing.assert_array_equal(schema.encode(row)[0], [expected])


@pytest.mark.parametrize(
    ("new", "expected"),
    [
        ("x\n1.250\n", [1250]),
        ("x\n1,5\n", [1.5]),
        ("x;other\n1,250;1.234\n", [1.25]),
        ("x,note\n1.250,a\n-999,b\n", [1250, NAN]),
        ("x\n1.250\n2.5\n", [1.25, 2.5]),
        ("x,z\n1.250,0.5\n", [1.25]),
    ],
)
def test_options_stay_with_the_fit_unless_the_file_proves_otherwise(write, new, expected):
    frame = read_table(write("x;y\n1.250;1\n2.100;2\n-999;4\n"), decimal=",", missing=-999)
    schema = saved(frame)
    np.testing.assert_array_equal(schema.encode(write(new))[0][:, 0], expected)
    np.testing.assert_array_equal(schema.encode([-999, 5])[0][:, 0], [NAN, 5])
    np.testing.assert_array_equal(schema.encode_response(write("x;y\n1;2.000\n"), 1), [2000])


def test_a_code_that_became_a_value_is_no_longer_missing(write):
    schema = saved(read_table(write("x,y\n0,1\n2,2\n7,4\n"), missing=0).fillna(0))
    assert schema.encode([0])[0].tolist() == [[0]]


def test_encoding_and_a_missing_header(write):
    frame = read_table(write("да,1\nнет,2\nда,4\n", "cp1251"), encoding="cp1251", header=0)
    schema = saved(frame, target="x1")
    assert schema.encode(write("нет,5\nда,1\n", "cp1251"))[0].tolist() == [[1], [0]]
    assert schema.encode(write("нет\n"))[0].tolist() == [[1]]


def test_other_units(write):
    schema = saved(write("fee,rate,y\n$1,5%,1\n$2,7%,2\n"))
    with pytest.raises(ValueError, match=r"'fee' is in €.*\$"):
        schema.encode(write("fee,rate\n€1,5%\n"))
    with pytest.warns(InputWarning, match="'rate' has no percent signs"):
        schema.encode(write("fee,rate\n1,5\n"))


def test_a_frame_that_was_read_without_the_fit(write):
    schema = saved(write("g,y\nNA,1\nEU,2\nNone,4\n"))
    assert schema.encode(read_table(write("g,k\nNone,1\n")))[0].tolist() == [[0, 1]]
    with pytest.warns(InputWarning, match="did not read 'NA' as in training"):
        schema.encode(read_table(write("g,k\nNA,1\n")))


def test_reading_choices_do_not_make_another_schema(write):
    comma = prepare(write("x;y\n1,5;1\n2,5;2\n"), target="y").schema
    assert comma == prepare(pd.DataFrame({"x": [1.5, 2.5], "y": [1, 2]}), target="y").schema


def test_unseen_levels():
    frame = pd.DataFrame({"g": list("abab"), "x": [1.0, 2, 3, 5], "y": [1, 2, 4, 9]})
    schema, new = saved(frame, formula="y ~ g * x"), {"g": ["c", "b"], "x": [2, 3]}
    with pytest.warns(InputWarning, match="in 1 row: 'c'. They were treated as unknown"):
        np.testing.assert_array_equal(schema.encode(new, "average")[0], [[NAN, 2, NAN], [1, 3, 3]])
    with pytest.raises(ValueError, match='unseen="average"'):
        schema.encode(new)
    with pytest.raises(ValueError, match="unseen must be"):
        schema.encode(new, "ignore")
