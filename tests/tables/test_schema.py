import json

import numpy as np
import pandas as pd
import polars as pl
import pytest
from formulaic import model_matrix

from dpm_shrink.support.messages import InputWarning
from dpm_shrink.tables.schema import Schema
from dpm_shrink.tables.table import prepare

rng = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "x": rng.uniform(1, 2, 30),
        "floor area": rng.uniform(1, 2, 30),
        "g": ["a", "b", "c"] * 10,
        "k": [1, 2] * 15,
        "y": rng.uniform(1, 2, 30),
    }
)
SCHEMA = prepare(FRAME, target="y", features=["x", "g"]).schema
ROW = {"g": "c", "other": "ignored", "x": 1.5}


@pytest.mark.parametrize(
    "row",
    [ROW, [ROW], pd.Series(ROW), pd.DataFrame([ROW]), pl.DataFrame([ROW]), [1.5, "c"]],
)
def test_one_row(row):
    assert SCHEMA.encode(row)[0].tolist() == [[1.5, 0, 1]]


def test_new_rows(tmp_path):
    (tmp_path / "new.csv").write_text(",G,X\nu,NA,2\nv,b,\n")
    X, index = SCHEMA.encode(tmp_path / "new.csv")
    np.testing.assert_array_equal(X, [[2, np.nan, np.nan], [np.nan, 1, 0]])
    assert list(index) == ["u", "v"]
    assert SCHEMA.encode(FRAME[:0])[0].shape == SCHEMA.encode([])[0].shape == (0, 3)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ({"x": 1}, "lack the column 'g'"),
        ({"x": 1, "g": "d"}, "'g' has the level 'd'.*'a', 'b', 'c'"),
        ({"x": "big", "g": "a"}, "'x' should hold numbers"),
        ({"x": np.inf, "g": "a"}, "infinite"),
        (np.ones((2, 3)), "takes 2 columns"),
    ],
)
def test_bad_new_rows(rows, cause):
    with pytest.raises(ValueError, match=cause):
        SCHEMA.encode(rows)


def test_new_arrays():
    one, two = (prepare((rng.normal(size=(30, p)), FRAME.y)).schema for p in (1, 2))
    assert one.encode([1, 2])[0].tolist() == [[1], [2]]
    assert two.encode(pd.DataFrame({"a": [1], "b": [2]}))[0].tolist() == [[1, 2]]
    np.testing.assert_array_equal(two.encode([1, np.nan])[0], [[1, np.nan]])
    with pytest.raises(ValueError, match="'x1' is infinite"):
        two.encode([1, np.inf])


def test_declared_levels_survive_a_file(tmp_path):
    frame = FRAME.assign(g=pd.Categorical(["01", "02", "NA"] * 10))
    table = prepare(frame, target="y", features="g")
    frame[:2].to_csv(tmp_path / "new.csv")
    assert table.X[:3].tolist() == [[0, 0], [1, 0], [0, 1]]
    assert table.schema.encode(tmp_path / "new.csv")[0].tolist() == [[0, 0], [1, 0]]


@pytest.mark.parametrize(
    "right",
    [
        ".",
        "x * g + C(k)",
        "x:g",
        "log(`floor area`) + I(x**2 / 3) + np.sqrt(x)",
        "scale(x) + center(log(x)) + poly(`floor area`, 3)",
        "bs(x, df=5)",
        "cr(x, df=4, constraints='center')",
        "cc(x, df=4)",
    ],
)
def test_formulas_agree_with_formulaic_also_after_saving(right):
    formula = f"log(y) ~ {right}"
    table, expected = prepare(FRAME, formula=formula), model_matrix(formula, FRAME)
    np.testing.assert_allclose(table.X, expected.rhs.to_numpy()[:, 1:], atol=1e-12)
    np.testing.assert_allclose(table.y, np.log(FRAME.y))
    loaded = Schema.from_json(table.schema.to_json())
    assert loaded == table.schema
    for rows in (slice(3, 9), slice(0, 1), slice(0, 0)):
        np.testing.assert_allclose(loaded.encode(FRAME[rows])[0], table.X[rows], atol=1e-12)
    assert np.isnan(loaded.encode({**FRAME.iloc[0], "x": None})[0]).any()


def test_derived_variables():
    formula = "y ~ x * g + I(x**2) + log(`floor area`) + poly(x, 2) + I(k > 1)"
    variables = prepare(FRAME, formula=formula).schema.variables
    assert [v.name for v in variables if not v.derived] == [
        "x",
        "g",
        "log(`floor area`)",
        "I(k > 1)",
    ]
    assert [j for v in variables for j in v.columns] == list(range(10))
    assert variables[-1].sources == ("x", "g")


def test_comparisons_and_splines_on_new_rows():
    schema = prepare(FRAME, formula="y ~ I(g == 'b') + I(k > 1) + bs(x, df=4)").schema
    X, _ = schema.encode({"g": ["b", None], "k": [None, 1], "x": [0.9, 2.1]})
    np.testing.assert_array_equal(X[:, :2], [[1, np.nan], [np.nan, 0]])
    assert np.isfinite(X[:, 2:]).all()


def test_response_scale():
    schema = prepare(FRAME, formula="log(y) ~ x").schema
    np.testing.assert_array_equal(schema.encode_response(FRAME.y, 30), FRAME.y)
    np.testing.assert_array_equal(schema.encode_response(FRAME, 30), np.log(FRAME.y))
    with pytest.raises(ValueError, match="lengths differ"):
        schema.encode_response(FRAME.y, 29)


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("x + g", "needs one ~"),
        ("y ~ x +", "Cannot read"),
        ("y ~ z", "no column 'z'"),
        ("y ~ x - 1", "intercept"),
        ("y ~ 1", "no covariates"),
        ("y:x ~ g", "not a valid expression"),
        ("y ~ y + x", "is the response"),
        ("y ~ log(k - 1)", "undefined in row 0, where k is 1"),
        ("log(-y) ~ x", "undefined in row 0"),
        ("y ~ log(g)", "'g' should hold numbers"),
        ("y ~ poly(x, 1000)", "more than 100"),
    ],
)
def test_bad_formulas(formula, cause):
    with pytest.raises(ValueError, match=cause):
        prepare(FRAME, formula=formula)


@pytest.mark.parametrize(
    "term",
    [
        "open({path}, 'w')",
        "I(x.tofile({path}))",
        "np.save({path}, x)",
        "scale(x, center=open({path}, 'w'))",
        "I([open({path}, 'w') for _ in x])",
    ],
)
def test_formulas_cannot_run_code(term, tmp_path):
    term = term.format(path=repr(str(tmp_path / "written")))
    for formula in (f"y ~ {term}", f"{term} ~ ."):
        with pytest.raises(ValueError, match=r"not allowed|not a constant"):
            prepare(FRAME, formula=formula)
    saved = prepare(FRAME, formula="y ~ log(x)").schema.to_json()
    with pytest.raises(ValueError, match=r"not allowed|not a constant"):
        Schema.from_json(saved.replace('"log(x)"', json.dumps(term)))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("text", ["", "[]", "{}", '{"format": 2}', SCHEMA.to_json()[:-9]])
def test_damaged_json(text):
    with pytest.raises(ValueError, match="Cannot read the saved"):
        Schema.from_json(text)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("columns", [{"target": "y", "features": ["k", "x"]}, {"formula": "y~k+x"}])
def test_an_array_whose_order_is_in_doubt_gets_a_warning(columns):
    schema = prepare(FRAME, **columns).schema
    with pytest.warns(InputWarning, match="table's order, 'x', 'k'"):
        assert schema.encode([[1.5, 2]])[0].tolist() == [[2, 1.5]]
    assert schema.encode({"x": 1.5, "k": 2})[0].tolist() == [[2, 1.5]]
    in_order = prepare(FRAME, target="y", features=["x", "k"]).schema
    assert in_order.encode([[1.5, 2]])[0].tolist() == [[1.5, 2]]
