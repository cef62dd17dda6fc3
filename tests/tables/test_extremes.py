import numpy as np
import pandas as pd
import pytest

from dpm_shrink.support.messages import InputWarning
from dpm_shrink.tables.table import prepare

pytestmark = pytest.mark.filterwarnings("error::dpm_shrink.InputWarning", "error::RuntimeWarning")
RNG = np.random.default_rng(0)
PLAIN, ROW = RNG.normal(size=200), np.arange(200)


@pytest.mark.parametrize(
    ("values", "said"),
    [
        (np.where(ROW < 2, 999, PLAIN), "2 values such as 999"),
        (np.where(ROW < 60, -999, PLAIN), "60 values such as -999"),
        (np.where(ROW < 9, 99, ROW % 5), "9 values such as 99"),
        (np.where(ROW < 3, 500 + ROW, PLAIN), "3 values such as 502"),
        (np.select([ROW == 0, ROW < 50], [80, np.nan], PLAIN), "1 value such as 80"),
        (np.where(ROW < 1, 1.7e308, -1e307 - 1e305 * PLAIN), "1 value such as 1.7e.308"),
    ],
)
def test_far_values_are_named_and_kept(values, said):
    table = pd.DataFrame({"a": values, "b": PLAIN})
    with pytest.warns(InputWarning, match=f"'a' has {said}\\."):
        np.testing.assert_array_equal(prepare(table, target="b").X[:, 0], values)
    with pytest.warns(InputWarning, match=f"'a' has {said}\\."):
        prepare(table.dropna(), target="a")


@pytest.mark.parametrize(
    "values",
    [
        PLAIN + 1000 * (ROW < 30),
        np.exp(2 * PLAIN),
        np.where(ROW < 1, 1.0, 0.0),
        np.select([ROW < 1, ROW < 90], [50, 1], 0),
        np.full(200, 7.0),
    ],
    ids=["groups", "skewed", "rare", "two others", "constant"],
)
def test_ordinary_columns_pass(values):
    assert prepare((values, PLAIN)).notes == ()


def test_many_columns_give_one_warning():
    X = np.where(ROW[:, None] < 1, -999, RNG.normal(size=(200, 30)))
    with pytest.warns(InputWarning, match="likewise 27 more columns") as caught:
        prepare((X, PLAIN))
    assert len(caught) == 1
