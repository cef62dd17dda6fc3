"""Headers of several rows, as surveys export them, and tables without one."""

import csv
import io
import itertools
import json
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest

from dpm_shrink.files.reading import read_table
from dpm_shrink.support.messages import InputWarning
from dpm_shrink.tables.table import prepare

pytestmark = pytest.mark.filterwarnings("error::dpm_shrink.InputWarning")

NAMES = ["StartDate", "Progress", "ResponseId", "Q1", "Q2", "Q3_1"]
QUESTIONS = [
    *("Start Date", "Progress", "Response ID", "How old are you?", "Your gender"),
    'How "well" do you feel,\nfrom 0 to 100? - Today',
]
IMPORT_IDS = [json.dumps({"ImportId": name, "timeZone": "UTC"}) for name in NAMES]
ANSWERS = [
    [f"2024-03-{i + 1:02} 10:00:00", 100, f"R_{i * 7919:x}", 20 + i * i, "FM"[i % 2], 97 - 3 * i]
    for i in range(12)
]


@pytest.fixture
def write(tmp_path):
    def write(rows, form="csv"):
        path = tmp_path / "export"
        if isinstance(rows, str):
            path.write_text(rows)
        elif form == "xlsx":
            book = openpyxl.Workbook()
            for row in rows:
                book.active.append([None if cell == "" else cell for cell in row])
            book.save(path)
        else:
            csv.writer(text := io.StringIO(), delimiter=",\t"[form == "tsv"]).writerows(rows)
            path.write_bytes(text.getvalue().encode("utf-16" if form == "tsv" else "utf-8"))
        return path

    return write


@pytest.mark.parametrize(("header", "form"), [(None, "csv"), (1, "tsv"), (None, "xlsx")])
@pytest.mark.parametrize("extra", [[QUESTIONS], [IMPORT_IDS], [QUESTIONS, IMPORT_IDS]])
@pytest.mark.parametrize("kept", [range(6), [3, 4], [3, 5], [2, 4], [0, 2, 4]])
def test_qualtrics(write, header, form, extra, kept):
    names, *rows = ([row[j] for j in kept] for row in [NAMES, *extra, *ANSWERS])
    with pytest.warns(InputWarning, match=f"{len(extra)} lines? describing the columns.*line 2"):
        frame = read_table(write([names, *rows], form), header=header)
    assert list(frame) == names
    assert frame.to_numpy().tolist() == rows[len(extra) :]


def test_the_questions_as_names(write):
    with pytest.warns(InputWarning, match="1 line describing"):
        frame = read_table(write([NAMES, QUESTIONS, IMPORT_IDS, *ANSWERS]), header=2)
    assert frame["How old are you?"].tolist() == [row[3] for row in ANSWERS]


@pytest.mark.parametrize("header", [[NAMES, QUESTIONS], [NAMES, QUESTIONS, IMPORT_IDS]])
def test_exports_pasted_together_and_new_rows(write, header):
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        path = write([*header, *ANSWERS[:5], *header, *ANSWERS[5:]])
        assert read_table(path).to_numpy().tolist() == ANSWERS
        schema = prepare(path, formula="Q3_1 ~ Q1 + Q2").schema
        assert schema.encode(write([*header, ANSWERS[1]]))[0].tolist() == [[21, 1]]


@pytest.mark.parametrize("header", [None, 1])
@pytest.mark.parametrize("form", ["csv", "xlsx"])
@pytest.mark.parametrize("parts", [["Price", "Taste", "Size", "Smell", "Look"], [1, 2, 3, 4, 5]])
def test_surveymonkey(write, header, form, parts):
    names = ["Respondent ID", "Collector ID", "Age?", "Pets?", "", "Rate us", "", "", "", ""]
    second = ["", "", "Antwort", "Cat", "Dog", *parts]
    rows = [
        [1000 + 7 * i, 55, 20 + i * i, "Cat" * (i % 2), "Dog" * (i % 3 > 0)]
        + [1 + (i * i + 2 * k * i) % 5 for k in range(5)]
        for i in range(12)
    ]
    with pytest.warns(InputWarning, match="1 line describing the columns"):
        frame = read_table(write([names, second, *rows], form), header=header)
    later = [f"Rate us - {part}" for part in parts[1:]]
    assert list(frame) == [*names[:4], "Pets? - Dog", "Rate us", *later]
    assert frame.astype(object).fillna("").to_numpy().tolist() == rows


def test_the_advice_on_two_headers_leaves_neither_in_the_data(write):
    path = write("V1,V2\nage,score\n31,2.5\n45,1.5\n28,4.5\n")
    with pytest.raises(ValueError, match="header="):
        read_table(path)
    with pytest.warns(InputWarning, match="line 2"):
        assert read_table(path, header=1).V1.tolist() == [31, 45, 28]


@pytest.mark.parametrize(
    ("text", "missing"),
    [
        ("name,x,y\nAnn Lee,refused,refused\nBo,1,2\nCy,3,5\nDi,4,1\n", ()),
        ("name,x,y\nAnn,refused,unsure\nBo,1,2\nCy,3,5\nDi,4,1\n", ["refused", "unsure"]),
        ("name,x,y\nAnn,ND,BDL\nBo,1,ND\nCy,3,5\nDi,4,1\n", ()),
        ("name,x,y\nAnn,<0.5,<0.1\nBo,1,2\nCy,3,5\nDi,4,1\n", ()),
        ("id,x,y\nP01,lost,broken\nP02,1,2\nP03,3,5\nP04,4,1\n", ()),
        ("town,x,y\nUlm,lost,broken\nUlm,1,2\nBonn,3,5\nBonn,4,1\n", ()),
        ("town,x\nNew Ulm,not measured\nKiel,1\nBonn,3\nBonn,4\n", ()),
        ("arm,outcome\nA,Response\nB,None\nA,Relapse\nB,None\n", ()),
        ("town,x,y\nUlm,12?,\nKiel,1,2\nBonn,3,5\nBonn,4,1\n", ()),
        ("smoker,male\nyes,Male\nno,Female\nno,Male\nyes,Female\n", ()),
        ("who,said\nAnn Lee,why not?\nBo,fine\nCy,good\nDi,bad\n", ()),
    ],
)
def test_an_odd_first_row_is_data(write, text, missing):
    assert len(read_table(write(text), header=1, missing=missing)) == 4


@pytest.mark.parametrize("mark", ["*", ".", "NA"])
@pytest.mark.parametrize("layout", ["{:>10}", "{} ", "{}\t", "{},"])
def test_missing_values_anywhere_in_a_first_row_without_names(write, mark, layout):
    for gaps in list(itertools.product([False, True], repeat=3))[1:]:
        values = np.array([[1.25, 2.5, 3.75], [4.5, 0.5, 9.5], [np.nan, 7.5, 1.5], [2.5, 6.5, 8]])
        values[0, list(gaps)] = np.nan
        lines = (
            "".join(layout.format(mark if np.isnan(v) else v) for v in row).rstrip(", \t")
            for row in values
        )
        path = write("\n".join(lines))
        with pytest.warns(InputWarning, match="no header.*x0, x1"):
            frame = read_table(path)
        np.testing.assert_array_equal(frame, values)
        pd.testing.assert_frame_equal(read_table(path, header=0), frame)


@pytest.mark.parametrize("first", ["M 2.5 3.5", "***** 2.5 3.5", "* 2.5 lost", "Ann * ."])
def test_another_mark_in_the_first_row_is_no_name(write, first):
    rest = "Bo 1.5 2\nCy 2.5 7\nDi 4 1\n" if "Ann" in first else "1.5 M 2\n2.5 7 1\n4 1 3\n"
    with pytest.raises(ValueError, match=r"no header.*header=0"):
        read_table(write(f"{first}\n{rest}"))


def test_a_first_row_that_may_be_data_is_quoted(write):
    with pytest.warns(InputWarning, match=r"Took line 1 \('M, 2.5, 0.5'\) as column names"):
        read_table(write("M,2.5,0.5\n1.5,3,2\n2.5,7,1\n"))


@pytest.mark.parametrize("names", ["site,Na", "site,missing", "#,2019,2020"])
def test_names_that_look_like_values(write, names):
    body = "1,4.5,2\n2,1.5,7\n" if "#" in names else "a,4.5\nb,1.5\n"
    assert list(read_table(write(f"{names}\n{body}"))) == names.split(",")


def test_years_as_names_below_an_exports_details(write):
    text = "Source,Bank\nUpdated,2024-01-01\n\nland,2019,2020,2021\nA,1.5,2,3\nB,4,5.5,9\nC,2,1,1\n"
    with pytest.warns(InputWarning, match="numbers on line 4|2 lines above"):
        assert read_table(write(text))["2020"].tolist() == [2, 5.5, 1]


def test_stars_among_words_are_levels(write):
    frame = read_table(write("stars,y\n*,1\n**,*\n***,4\n*,2\n"))
    assert frame.stars.tolist() == ["*", "**", "***", "*"]
    assert frame.y.isna().tolist() == [False, True, False, False]
