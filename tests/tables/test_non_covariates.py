import numpy as np
import pandas as pd
import pytest
from formulaic import Formula

from dpm_shrink.support.messages import InputWarning
from dpm_shrink.tables.table import prepare

pytestmark = pytest.mark.filterwarnings("error::dpm_shrink.InputWarning")
RNG = np.random.default_rng(0)
BASE, ROW = pd.DataFrame(RNG.normal(size=(12, 2)), columns=["a", "y"]), np.arange(12)
DATES = [
    *("%d%b%Y", "%d%b%y", "%d%b%Y:%H:%M:%S", "%Y-%b-%d", "%A, %d %B %Y", "%b %dth, %Y", "%b%Y"),
    *("%d. März %Y", "%m/%Y", "%Ym%m", "%Y-W%W", "%Y%m%d", "%Y年%m月%d日", "%d-%b", "%c"),
]
DAYS = pd.to_datetime(["2024-01-05", "2024-02-06", "2024-03-17"] * 4)


@pytest.mark.parametrize(
    ("name", "values", "reason"),
    [
        *(("sold", DAYS.strftime(form), "dates") for form in DATES),
        ("sold", ["2024q1", "2024q2"] * 6, "dates"),
        ("createdAt", 1_700_000_000 + 999 * ROW, "dates"),
        *((name, ROW + 1, "identifier") for name in ("Subject", "patient_no", "CaseNumber", "X")),
        ("participant", 101 + RNG.permutation(12), "identifier"),
        *((name, ROW % 6, "identifier") for name in ("Unnamed: 0", "index", "level_0")),
        *(
            ("lead", [mark] * 9 + ["0.8", "2.4", "1.3"], "mixes measurements")
            for mark in ("<0.5", "< 0,5", "≤0.5", ">100", "<LOD", "ND", "not detected")
        ),
        ("lead", ["<0.5"] * 5 + ["<0.2"] * 6 + ["0.8"], "mixes measurements with limits"),
    ],
)
def test_left_out(name, values, reason):
    with pytest.warns(InputWarning, match=f"Left out column '{name}'.*{reason}"):
        assert prepare(BASE.assign(**{name: values}), target="y").schema.features == ("a",)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        *((name, ROW + 1) for name in ("x", "t", "week", "dose")),
        ("year", ROW + 1990),
        ("row", ROW % 4 + 1),
        ("patient", ROW % 2),
        ("cases", RNG.permutation(12)),
        ("income", 20_000_000 + 77_777 * ROW),
        ("children", ["1", "2", ">2", ">2", ">2", ">2"] * 2),
        ("dose", ["control"] * 8 + ["0.5", "1.5"] * 2),
        ("age", ["<18", "18-64", ">64"] * 4),
        ("month", ["Jan", "May"] * 6),
        ("site", ["Marker 12", "Decile 10"] * 6),
    ],
)
def test_kept(name, values):
    assert prepare(BASE.assign(**{name: values}), target="y").schema.inputs == ("a", name)


def test_row_numbers_under_another_name_are_kept_with_a_warning():
    with pytest.warns(InputWarning, match="'Proband' seems only to number the rows"):
        assert prepare(BASE.assign(Proband=ROW + 1), target="y").X.shape == (12, 2)
    assert prepare(BASE.assign(subject=ROW), formula="y ~ subject").X[:, 0].tolist() == list(ROW)


@pytest.mark.parametrize("options", [{"target": "y"}, {"formula": "y ~ ."}])
def test_a_reserved_column_is_a_covariate_only_if_named(options):
    frame = BASE.assign(site=ROW % 3)
    assert prepare(frame, reserved=["Site"], **options).schema.features == ("a",)
    assert prepare(frame, formula="y ~ site", reserved=["site"]).schema.features == ("site",)


WIDE = pd.DataFrame(RNG.normal(size=(5, 21)), columns=list("abcdefghijklmnopqrsty"))


@pytest.mark.parametrize("right", ["(a+b+c+d)**3", "(a+b)^5 - a", "(a+b:c)*(d+a)**2 + e/f"])
def test_products_expand_as_in_formulaic(right):
    expected = [str(term) for term in Formula(right)][1:]
    assert list(prepare(WIDE, formula=f"y ~ {right}").schema.features) == expected


def test_high_powers():
    assert prepare(WIDE, formula="y ~ (a+b+c+d+e+f+g+h+i+j)**8").X.shape == (5, 1012)
    for right in (".**20", "(.**3) * (.**2)"):
        with pytest.raises(ValueError, match="too many interactions"):
            prepare(WIDE, formula=f"y ~ {right}")


def test_too_many_levels():
    t = np.arange(24_000) % 12_000
    frame = pd.DataFrame({"t": t, "g": pd.Categorical(t), "u": t % 300, "v": t % 301, "y": t % 7})
    for right, cause in [
        ("C(t)", "would make 11,999 columns"),
        ("g", "12,000 different values"),
        ("C(u):C(v)", "would make 90,300 columns"),
    ]:
        with pytest.raises(ValueError, match=cause):
            prepare(frame, formula=f"y ~ {right}")
