"""Missing values, dates and damage in the files of Stata, SPSS and SAS."""

import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest

from dpm_shrink.files.reading import read_table
from dpm_shrink.support.messages import InputWarning
from dpm_shrink.tables.table import prepare

pytestmark = pytest.mark.filterwarnings("error::dpm_shrink.InputWarning")
Y = [1.5, 0.2, 3.0, 2.5]
DAY, MOMENT = dt.date(2020, 3, 26), dt.datetime(2020, 3, 26, 10, 30, 15)
DAYS = (DAY - dt.date(1960, 1, 1)).days
SECONDS = (MOMENT - dt.datetime(1960, 1, 1)).total_seconds()
SPSS_SECONDS = (MOMENT - dt.datetime(1582, 10, 14)).total_seconds()
# The bytes of .a and .z, by the type that Stata stores.
TAGS = {
    "i1": (102, 127),
    "i2": (32_742, 32_767),
    "i4": (2_147_483_622, 2_147_483_647),
    "f4": (0x7F00_0800, 0x7F00_D000),
    "f8": (0x7FE0_0100_0000_0000, 0x7FE0_1A00_0000_0000),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table"


def write_tagged(path, dtype, labels, version):
    """A column of 1, 2, .a, .z, which pandas cannot write but for the stand-ins 77 and 78."""
    table = pd.DataFrame({"v": np.array([1, 2, 77, 78], dtype), "s": ["a", "z", "", "a"], "y": Y})
    table.to_stata(path, write_index=False, version=version, value_labels=labels and {"v": labels})
    raw = path.read_bytes()
    for stand_in, tag, y in zip((77, 78), TAGS[dtype], (b"\x00", b"a"), strict=True):
        old = np.array(stand_in, dtype).tobytes()
        start = raw.rindex(old + y)
        raw = raw[:start] + tag.to_bytes(len(old), "little") + raw[start + len(old) :]
    path.write_bytes(raw)


@pytest.mark.parametrize(("dtype", "version"), [("i2", 114), *((dtype, 118) for dtype in TAGS)])
@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (None, [1, 2]),
        ({TAGS["i4"][0]: "refused"}, [1, 2]),
        ({1: "poor", 2: "good"}, ["poor", "good"]),
        ({1: "poor", 2: "good", TAGS["i4"][0]: "refused", TAGS["i4"][1]: "good"}, ["poor", "good"]),
    ],
)
def test_statas_missing_values(path, version, dtype, labels, expected):
    write_tagged(path, dtype, labels, version)
    frame = read_table(path)
    assert frame.v[:2].tolist() == expected
    assert frame.v.dtype == ("category" if "poor" in expected else float)
    assert frame.v.isna().tolist() == [False, False, True, True]
    assert frame.s.fillna("-").tolist() == ["a", "z", "-", "a"]
    schema = prepare(path, formula="y ~ v").schema
    for rows in (path, pd.DataFrame({"v": [1, 2, None, None]})):
        assert np.isnan(schema.encode(rows)[0][:, 0]).tolist() == [False, False, True, True]


@pytest.mark.parametrize(
    ("form", "display", "stored", "expected"),
    [
        *(("dta", f, DAYS, DAY) for f in ("%td", "%tdDD/NN/CCYY", "%-tdMon_dd,_CCYY", "%dD_m_Y")),
        *(("dta", f, SECONDS * 1000, MOMENT) for f in ("%tc", "%tCDDmonCCYY_HH:MM", "%tcHH:MM")),
        ("dta", "%tcHH:MM:SS", 37_815_000, dt.datetime(1960, 1, 1, 10, 30, 15)),
        ("dta", "%tmCCYY-NN", 722, dt.date(2020, 3, 1)),
        ("dta", "%tq", -1, dt.date(1959, 10, 1)),
        ("dta", "%th", 121, dt.date(2020, 7, 1)),
        *(("sav", f, SPSS_SECONDS, DAY) for f in ("ADATE10", "QYR8", "MOYR8", "WKYR10", "JDATE7")),
        *((form, "YMDHMS20", SPSS_SECONDS, MOMENT) for form in ("sav", "por")),
        *(
            ("xport", f, DAYS, DAY)
            for f in ("DATE9.", "MONYY7.", "WORDDATE18.", "YYQ6.", "YEAR4.", "NLDATE20.", "JULIAN.")
        ),
        *(("xport", f, SECONDS, MOMENT) for f in ("E8601DZ25.", "DATETIME22.3")),
        *((form, "TIME8", 37_815, MOMENT.time()) for form in ("sav", "xport")),
    ],
)
def test_dates_under_any_display_format(path, form, display, stored, expected):
    table = pd.DataFrame({"V": [stored, np.nan, stored, stored], "X": [1.0, 4, 2, 8], "Y": Y})
    getattr(pyreadstat, f"write_{form}")(table, path, variable_format={"V": display})
    column = read_table(path).V
    assert column[0] == expected
    assert column.isna().tolist() == [False, True, False, False]
    with pytest.warns(InputWarning, match="'V'.*dates or times"):
        assert prepare(path, target="Y").schema.features == ("X",)


@pytest.mark.parametrize(
    ("form", "display"),
    [
        ("dta", "%ty"),
        ("dta", "%9.2fc"),
        ("sav", "WKDAY9"),
        ("sav", "DOLLAR8"),
        ("xport", "BEST8."),
        ("xport", "YEARGRP."),
    ],
)
def test_other_formats_show_numbers(path, form, display):
    table = pd.DataFrame({"V": [1.0, 2, 5, 7]})
    getattr(pyreadstat, f"write_{form}")(table, path, variable_format={"V": display})
    assert read_table(path).V.tolist() == [1, 2, 5, 7]


@pytest.mark.parametrize("display", ["DATE11", "DATETIME20", "MOYR8", "TIME8"])
@pytest.mark.parametrize("codes", [[-9], [{"lo": -99, "hi": -1}], [{"lo": -np.inf, "hi": -1}, 5]])
def test_a_date_with_declared_missing_codes(path, display, codes):
    table = pd.DataFrame({"v": [60, -9, 120, np.nan], "x": [1.0, 4, 2, 8], "y": Y})
    table["v"] += (table.v > 0) * (0 if display == "TIME8" else SPSS_SECONDS)
    options = {"missing_ranges": {"v": codes}, "variable_value_labels": {"v": {-9: "refused"}}}
    pyreadstat.write_sav(table, path, variable_format={"v": display}, **options)
    assert read_table(path).v.isna().tolist() == [False, True, False, True]
    with pytest.warns(InputWarning, match="dates or times"):
        assert prepare(path, target="y").schema.features == ("x",)


@pytest.mark.parametrize(
    ("form", "display", "stored"),
    [
        *(("dta", f, 12) for f in ("%tw", "%tbtrading")),
        ("dta", "%td", 99_999_999),
        ("sav", "MTIME8", 37_815),
        *(("xport", f, SECONDS) for f in ("DTDATE9.", "MMSS8.", "HOUR5.", "E8601TZ.")),
    ],
)
def test_a_date_that_stays_a_number_is_named(path, form, display, stored):
    table = pd.DataFrame({"V": [1.0, stored]})
    getattr(pyreadstat, f"write_{form}")(table, path, variable_format={"V": display})
    with pytest.warns(InputWarning, match="'V' as the stored numbers"):
        assert read_table(path).V.tolist() == [1, stored]


def test_a_fit_to_counts_of_months_refuses_dates(path):
    table = pd.DataFrame({"month": [720.0, 721, 722, 725], "y": Y})
    pyreadstat.write_dta(table, path, variable_format={"month": "%tm"})
    with pytest.raises(ValueError, match=r"'month' should hold numbers.*2020-01-01"):
        prepare(table, target="y").schema.encode(path)


@pytest.mark.parametrize("code", [-99.9, "-99.90", 999.99, -9.99e30, 99_999_999])
@pytest.mark.parametrize("form", ["parquet", "nullable", "stata"])
def test_missing_codes_in_float32(path, form, code):
    table = pd.DataFrame({"x": np.array([1.5, code, -99.8, 4], "f4"), "y": Y})
    if form == "stata":
        table.to_stata(path, write_index=False)
    else:
        table.astype({"x": "Float32" if form == "nullable" else "f4"}).to_parquet(path)
    assert read_table(path, missing=code).x.isna().tolist() == [False, True, False, False]


def test_missing_codes_in_new_rows_of_float32(path):
    path.write_text("x,y\n1.5,1\n-99.9,2\n2.5,4\n3.5,3\n")
    schema = prepare(read_table(path, missing=-99.9), target="y").schema
    frame = pd.DataFrame({"x": np.array([-99.9, 2.5], "f4")})
    others = [frame.astype(dtype) for dtype in ("Float32", float, object)]
    for rows in (frame, *others, frame.to_numpy(), pl.from_pandas(frame)):
        np.testing.assert_array_equal(schema.encode(rows)[0], [[np.nan], [2.5]])


def test_a_code_does_not_take_its_neighbours(path):
    pd.DataFrame({"x": [99_999_999, 1e8, -99.9, -99.900001]}).to_parquet(path)
    frame = read_table(path, missing=[99_999_999, -99.9])
    assert frame.x.isna().tolist() == [True, False, True, False]


def test_a_stata_file_cut_in_its_labels(path):
    write_tagged(path, "i1", {1: "poor", 2: "good"}, 118)
    path.write_bytes(path.read_bytes()[:-45])
    with pytest.raises(ValueError, match="cut short"):
        read_table(path)


def transport(path, table, version, name="ONE"):
    options = {"table_name": name, "column_labels": {"x": "a long label " * 4 * (version == 8)}}
    pyreadstat.write_xport(table, path, file_format_version=version, **options)
    return path.read_bytes()


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_cut_anywhere(path, version):
    table = pd.DataFrame({"x": np.arange(23.0), "y": np.arange(23.0) ** 2, "z": 1.5})
    raw = transport(path, table, version)
    assert read_table(path).to_dict("list") == table.to_dict("list")
    unseen = []
    for end in [len("HEADER RECORD"), len(raw) - 1, *range(16, len(raw), 8)]:
        path.write_bytes(raw[:end])
        try:
            unseen.append(len(read_table(path)))
        except ValueError as error:
            assert "cut short" in str(error)
    # Version 5 has no count of rows, so where a row and a record end together it is a whole file.
    assert unseen == ([10, 20] if version == 5 else [])


@pytest.mark.parametrize("version", [5, 8])
@pytest.mark.parametrize("skipped", [0, 240])
def test_a_transport_file_with_several_members(path, version, skipped):
    table = pd.DataFrame({"x": [1.0, 2, 3], "g": ["a", "bb", "a"]})
    other = transport(path, pd.DataFrame({"x": np.arange(7.0)}), version, "TWO")[skipped:]
    raw = transport(path, table, version) + other
    path.write_bytes(raw)
    with pytest.raises(ValueError, match="several data sets"):
        read_table(path)
