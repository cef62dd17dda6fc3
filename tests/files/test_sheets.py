"""Every kind of workbook is read alike, and what cannot be seen in it is said."""

import datetime as dt
import struct
import zipfile

import openpyxl
import pandas as pd
import pytest
import xlwt

from dpm_shrink.files.reading import read_table
from dpm_shrink.support.messages import InputWarning

pytestmark = pytest.mark.filterwarnings("error::dpm_shrink.InputWarning")
# A writer merges the first two towns, and gives the fees these formats, if it can.
ROWS = [["town", "fee", "y"], ["Ulm", 12, 1], [None, 15.125, 2], ["Bonn", 11, 7]]
EXPECTED = {"town": ["Ulm", "Ulm", "Bonn"], "fee": [12, 15.125, 11], "y": [1, 2, 7]}
FORMATS = {"$": '"$"#,##0.00_);("$"#,##0.00)', "€": "0.00 [$€-407]", "CHF": "[$CHF] 0", "": "0 _£"}


def write_xlsx(path, signs):
    book = openpyxl.Workbook()
    sheet = book.create_sheet("Fees")
    for row in ROWS:
        sheet.append(row)
    for i, sign in enumerate(signs, 2):
        sheet.cell(i, 2).number_format = FORMATS[sign]
    sheet.merge_cells("A2:A3")
    book.save(path)


def write_xls(path, signs):
    book = xlwt.Workbook()
    book.add_sheet("Empty")
    sheet = book.add_sheet("Fees")
    sheet.write_merge(1, 2, 0, 0, "Ulm")
    for i, row in enumerate(ROWS):
        for j, value in enumerate(row):
            shown = FORMATS[signs[i - 1]] if i and j == 1 else "General"
            if value not in ("Ulm", None):
                sheet.write(i, j, value, xlwt.easyxf(num_format_str=shown))
    book.save(path)


def write_xlsb(path, signs):
    def record(kind, body=b""):
        start = [kind] if kind < 128 else [kind & 127 | 128, kind >> 7]
        return bytes([*start, len(body)]) + body

    def wide(word):
        return struct.pack("<I", len(word)) + word.encode("utf-16-le")

    cells = b""
    for i, row in enumerate(ROWS):
        cells += record(0, struct.pack("<I13x", i))
        for j, value in enumerate(row):
            if isinstance(value, str):
                cells += record(6, struct.pack("<2I", j, 0) + wide(value))
            elif value is not None:
                cells += record(5, struct.pack("<2Id", j, 0, value))
    size, merged = record(0x94, struct.pack("<4I", 0, 3, 0, 2)), struct.pack("<4I", 1, 2, 0, 0)
    sheet = record(0x81) + size + record(0x91) + cells + record(0x92) + record(0xB0, merged)
    listed = record(0x9C, bytes(8) + wide("r1") + wide("Fees"))
    link = '<Relationships><Relationship Id="r1" Target="worksheets/Fees.bin"/></Relationships>'
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("xl/workbook.bin", listed + record(0x90) + record(0x84))
        archive.writestr("xl/_rels/workbook.bin.rels", link)
        archive.writestr("xl/worksheets/Fees.bin", sheet + record(0x82))


def write_ods(path, signs):
    pd.DataFrame(ROWS[1:], columns=ROWS[0]).ffill().to_excel(path, engine="odf", index=False)


@pytest.mark.parametrize("signs", [("", "", ""), ("$", "$", "$"), ("€", "", "€")])
def test_merged_cells_and_one_currency(tmp_path, signs):
    write_xlsx(tmp_path / "book", signs)
    assert read_table(tmp_path / "book").to_dict("list") == EXPECTED


@pytest.mark.parametrize("signs", [("$", "$", "€"), ("€", "€", "CHF")])
def test_mixed_currencies(tmp_path, signs):
    write_xlsx(tmp_path / "book", signs)
    with pytest.warns(InputWarning, match=r"formats numbers as '(\$|CHF)', '€'"):
        read_table(tmp_path / "book")


@pytest.mark.parametrize("write", [write_xls, write_xlsb, write_ods])
def test_other_kinds_of_workbook(tmp_path, write):
    write(tmp_path / "book.ods", ("$", "$", "€"))
    with pytest.warns(InputWarning, match="mixes currencies goes unseen.*save it as .xlsx"):
        assert read_table(tmp_path / "book.ods").to_dict("list") == EXPECTED


def test_days_and_moments_share_a_column(tmp_path):
    moments = [dt.datetime(2024, 3, 1), dt.datetime(2024, 3, 2, 10, 30)]
    pd.DataFrame({"sold": moments, "y": [1, 2]}).to_excel(tmp_path / "book.xlsx", index=False)
    assert read_table(tmp_path / "book.xlsx").sold.dt.hour.tolist() == [0, 10]
