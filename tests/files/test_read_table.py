import gzip
import sys
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest

from dpm_shrink.files.reading import read_table
from dpm_shrink.support.messages import InputWarning
from dpm_shrink.tables.table import prepare

pytestmark = pytest.mark.filterwarnings("error::dpm_shrink.InputWarning")

HEADER = "town,area,price\n"
BODY = "Köln,1.5,1200\nBonn,2.25,900\nKöln,3.5,15000\nUlm,0.5,40\n"
CLEAN = HEADER + BODY
EXPECTED = {
    "town": ["Köln", "Bonn", "Köln", "Ulm"],
    "area": [1.5, 2.25, 3.5, 0.5],
    "price": [1200, 900, 15000, 40],
}
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def write(tmp_path):
    def write(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        *(CLEAN.replace(",", separator) for separator in (";", "\t", "|", ", ", "  ")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", ",\n", "\n\n", "\n,,\n")),
        EUROPEAN,
        EUROPEAN.replace("15000", "15 000"),
        "sep=;\n" + EUROPEAN,
        CLEAN.replace("1200", "$1200"),
        gzip.compress(CLEAN.encode(), mtime=0),
    ],
)
def test_reads_like_the_clean_file(write, content):
    assert read_table(write(content)).to_dict("list") == EXPECTED


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (CLEAN.encode("cp1252"), "Windows-1252.*Köln"),
        ("Flats sold\n\n" + CLEAN, "above the header"),
        ("Flats, by town\n" + EUROPEAN, "above the header"),
        ("Exported by,Ann\nRows,4\n\n" + CLEAN, "2 lines above the header"),
        ("Place,Sale,Sale\n" + CLEAN, "above the header"),
        ("# one, two, three, four\n" + CLEAN, "above the header"),
        (HEADER + ",m2,EUR\n" + BODY, "as units"),
        (CLEAN + "\nSource: the registry\n", "below the table"),
        (CLEAN + "Total,7.75,17140\n", "totals"),
        (CLEAN + ",7.75,17140\n", "totals"),
        (CLEAN.replace("Ulm", HEADER + "Ulm"), "repeated column names"),
        (CLEAN.replace("1200", '"1,200"'), "'1,200' was read as 1200"),
        (EUROPEAN.replace("1200", "1.200"), "'1.200' was read as 1200"),
    ],
)
def test_says_what_it_left_out_or_assumed(write, content, note):
    with pytest.warns(InputWarning, match=note):
        assert read_table(write(content)).to_dict("list") == EXPECTED


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("a;b\n1.234;5\n2.500;6\n", "'1.234' in column 'a', line 2.*decimal="),
        ("a\tb\n1,234\t5\n2,500\t6\n", "decimal="),
        ("1.5,0.2\n2.5,0.7\n3.5,0.1\n", "no header.*header=0"),
        (CLEAN.replace("2.25", "2,25"), "line 3.*4 cells"),
        (CLEAN[:-4], "line 5.*cut short"),
        (CLEAN.replace("Bonn", '"Bonn'), "Line 3 opens a quotation"),
        (CLEAN.replace("Bonn", '"Bonn').replace("Ulm", 'Ulm"'), "Line 3 opens a quotation"),
        ("place,size,cost\n" + CLEAN, "line 1.*line 2.*could be the header"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", "binary"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b"PAR1\x00 cut short", "damaged"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "damaged or has a password"),
        ('[{"a": 1, "b": 2}]', "JSON"),
    ],
)
def test_names_the_cause(write, content, cause):
    with pytest.raises(ValueError, match=cause):
        read_table(write(content))


@pytest.mark.parametrize("cell", ["€5", "£5", "5 °C", "µ", "Orléans"])
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_one_foreign_sign_late_in_a_file(write, cell, encoding):
    path = write(("a,b\n" + ("x" * 1000 + ",1\n") * 250 + f"{cell},1\n").encode(encoding))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert read_table(path).a.iloc[-1] == cell
    assert any("Windows-1252" in str(note.message) for note in caught) == (encoding == "cp1252")


def test_garbled_text_is_quoted_or_refused(write):
    path = write(CLEAN.encode().replace(b"Ulm", b"Ulm\xff"))
    with pytest.warns(InputWarning, match="KÃ¶ln.*encoding="):
        read_table(path)
    for encoding in ("utf-8", "no such"):
        with pytest.raises(ValueError, match=f"not text in '{encoding}'.*encoding="):
            read_table(path, encoding=encoding)


@pytest.mark.parametrize(("trained", "new"), [("cp1250", "cp1250"), ("utf-16", "utf-8")])
def test_new_rows_inherit_a_separator_and_a_code_page(write, trained, new):
    path = write("town:x:y\nŁódź:1:2\nUlm:5:3\nUlm:2:9\n".encode(trained))
    schema = prepare(read_table(path, encoding=trained, separator=":"), target="y").schema
    assert schema.encode(write("town:x\nŁódź:7\n".encode(new)))[0].tolist() == [[1, 7]]


def test_absent_file(tmp_path):
    with pytest.raises(ValueError, match=r"absent\.csv.*Check the path"):
        read_table(tmp_path / "absent.csv")


def test_options_settle_what_is_ambiguous(write):
    path = write("a;b\n1.234;5\n2.500;-999\n")
    assert read_table(path, decimal=".").a.tolist() == [1.234, 2.5]
    assert read_table(path, decimal=",").a.tolist() == [1234, 2500]
    assert read_table(path, decimal=",", missing=-999).b.isna().tolist() == [False, True]
    assert read_table(write("1.5,2\n0.5,1\n"), header=0).x0.tolist() == [1.5, 0.5]
    assert read_table(write("place,size,cost\n" + CLEAN), header=2).to_dict("list") == EXPECTED
    assert read_table(write("a,b\nда,1\n".encode("cp1251")), encoding="cp1251").a[0] == "да"
    assert read_table(write("a\n1,5\n2,5\n"), separator=";").a.tolist() == [1.5, 2.5]


@pytest.mark.parametrize("code", [-999, -999.0, "-999"])
@pytest.mark.parametrize("mark", [",", "."])
def test_a_missing_code_is_a_number_in_any_spelling(write, code, mark):
    text = "a;b\n-999,0;1\n-999,5;-999,00\n-999;999\n".replace(",", mark)
    frame = read_table(write(text), missing=code)
    np.testing.assert_array_equal(frame, [[np.nan, 1], [-999.5, np.nan], [np.nan, 999]])


def test_a_missing_code_follows_the_decimal_mark(write):
    path = write("a;b\n9.000;1\n9,000;2\n")
    np.testing.assert_array_equal(read_table(path, decimal=",", missing=9).a, [9000, np.nan])


@pytest.mark.parametrize("spelling", ["", "NA", "n/a", "NaN", "NULL", "None", "-", "?", "#DIV/0!"])
def test_missing_numbers(write, spelling):
    frame = read_table(write(CLEAN.replace("1.5", spelling)))
    np.testing.assert_array_equal(frame.area, [np.nan, 2.25, 3.5, 0.5])


def test_words_that_only_look_missing_or_numeric_stay(write):
    frame = read_table(write("garage,zone,lot,y\nNone,NA,1_1,1\nNA,EU,1_2,2\nbig,EU,1_3,3\n"))
    assert frame.garage.fillna("?").tolist() == ["None", "?", "big"]
    assert frame.zone.tolist() == ["NA", "EU", "EU"]
    assert frame.lot.tolist() == ["1_1", "1_2", "1_3"]


@pytest.mark.parametrize(("value", "line"), [("1.5", 2), ("3.5", 4), ("0.5", 5)])
def test_a_stray_word_keeps_its_row_and_is_named(write, value, line):
    path = write(CLEAN.replace(value, "about 2"))
    assert len(read_table(path)) == 4
    with pytest.raises(ValueError, match=f"'area'.*line {line} .*'about 2'"):
        prepare(path, target="price")


def test_a_narrow_table_below_export_details(write):
    with pytest.warns(InputWarning, match="2 lines above"):
        frame = read_table(write("Exported by,Ann\nRows,2\n\nx,y\n1,2\n3,4\n"))
    assert frame.to_dict("list") == {"x": [1, 3], "y": [2, 4]}


def test_column_names(write):
    with pytest.warns(InputWarning, match="Repeated column names"):
        assert list(read_table(write("a,a,a.1\n1,2,3\n"))) == ["a", "a.2", "a.1"]
    assert list(read_table(write("y,400,402\n1.5,2,3\n"))) == ["y", "400", "402"]
    with pytest.warns(InputWarning, match="numbers on line 1"):
        assert list(read_table(write(",0,1\n0,1.5,2.5\n1,0.5,3.5\n"))) == ["0", "1"]


@pytest.mark.parametrize("header", [",a,b", "a,b"])
def test_an_unnamed_first_column_is_the_index(write, header):
    frame = read_table(write(f"{header}\nu,1,2\nv,3,4\n"))
    assert frame.to_dict("index") == {"u": {"a": 1, "b": 2}, "v": {"a": 3, "b": 4}}


def test_workbook(tmp_path):
    path, book = tmp_path / "book.xlsx", openpyxl.Workbook()
    book.active.append(["About this workbook"])
    sheet = book.create_sheet("Flats")
    for row in [["town", "area"], ["Köln", 1.5], [None, "2.5"], ["Ulm", 3]]:
        sheet.append([None, *row])
    sheet.merge_cells("B2:B3")
    book.save(path)
    expected = {"town": ["Köln", "Köln", "Ulm"], "area": [1.5, 2.5, 3]}
    with pytest.warns(InputWarning, match="sheet 'Flats'"):
        assert read_table(path).to_dict("list") == expected
    assert read_table(path, sheet=1).to_dict("list") == expected
    with pytest.raises(ValueError, match=r"no sheet 'Houses'.*'Flats'"):
        read_table(path, sheet="Houses")
    sheet["C4"] = "=1+2"
    book.save(path)
    with pytest.warns(InputWarning, match="C4 has no stored value"):
        read_table(path, sheet="Flats")


def test_parquet(tmp_path, monkeypatch):
    path, frame = tmp_path / "table.parquet", pd.DataFrame(EXPECTED, index=list("abcd"))
    frame.to_parquet(path)
    pd.testing.assert_frame_equal(read_table(path), frame)
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(ValueError, match="the parquet extra"):
        read_table(path)


@pytest.mark.parametrize(
    ("name", "target", "shape"),
    [
        ("Residential-Building-Data-Set.xlsx", "V-9", (372, 108)),
        ("residential-export-bom.csv", "V-9", (372, 108)),
        ("tonedata.csv", "tuned", (150, 1)),
        ("winequality-red.csv", "quality", (1599, 11)),
    ],
)
def test_real_files(shared_data, name, target, shape):
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        table = prepare(shared_data / name, target=target)
    assert table.X.shape == shape
    assert np.isfinite(table.X).all()
