"""Merged cells and currencies are read alike in every kind of workbook."""

import struct
import zipfile

import openpyxl
import pytest
import xlwt
from odf import number, style, table, text
from odf.opendocument import OpenDocumentSpreadsheet

from dpm_shrink.files.reading import read_table
from dpm_shrink.tables.table import prepare

pytestmark = pytest.mark.filterwarnings("error::dpm_shrink.InputWarning")
# Each writer merges the first two towns, and gives the fees these formats.
ROWS = [["town", "fee", "y"], ["Ulm", 12, 1], [None, 15.125, 2], ["Bonn", 11, 7]]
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
        return (bytes([kind]) if kind < 128 else bytes([kind & 127 | 128, kind >> 7])) + (
            bytes([len(body)]) + body
        )

    def wide(word):
        return struct.pack("<I", len(word)) + word.encode("utf-16-le")

    def sheet(rows, merged=b""):
        cells = b""
        for i, row in enumerate(rows):
            cells += record(0, struct.pack("<I13x", i))
            for j, value in enumerate(row):
                cell = struct.pack("<2I", j, i if j == 1 else 0)
                if isinstance(value, str):
                    cells += record(6, cell + wide(value))
                elif j == 1 and row[0]:  # the short form, which omits the column
                    cells += record(0x10, cell[4:] + struct.pack("<d", value))
                elif value is not None:
                    cells += record(5, cell + struct.pack("<d", value))
        size = record(0x94, struct.pack("<4I", 0, 3, 0, 2))
        return record(0x81) + size + record(0x91) + cells + record(0x92) + merged + record(0x82)

    styles = record(0x267, struct.pack("<I", 3))
    for i, sign in enumerate(signs):
        styles += record(0x2C, struct.pack("<H", 164 + i) + wide(FORMATS[sign]))
    styles += record(0x272, struct.pack("<I", 1)) + record(0x2F, bytes(16))
    styles += record(0x269, struct.pack("<I", 4))
    styles += b"".join(record(0x2F, struct.pack("<2H12x", 0, i)) for i in (0, 164, 165, 166))
    titles = ("Empty", "Fees")
    listed = b"".join(record(0x9C, bytes(8) + wide(f"r{title}") + wide(title)) for title in titles)
    links = "".join(f'<Relationship Id="r{t}" Target="worksheets/{t}.bin"/>' for t in titles)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("xl/workbook.bin", listed + record(0x90) + record(0x84))
        archive.writestr("xl/_rels/workbook.bin.rels", f"<Relationships>{links}</Relationships>")
        archive.writestr("xl/styles.bin", styles)
        archive.writestr("xl/worksheets/Empty.bin", sheet([]))
        merged = record(0xB0, struct.pack("<4I", 1, 2, 0, 0))
        archive.writestr("xl/worksheets/Fees.bin", sheet(ROWS, merged))


def write_ods(path, signs, by_style=False):
    book, sheet = OpenDocumentSpreadsheet(), table.Table(name="Fees")
    for i, row in enumerate(ROWS):
        sheet.addElement(line := table.TableRow())
        for j, value in enumerate(row):
            sign, kind = signs[i - 1] if i and j == 1 else "", {"valuetype": "float"}
            if sign and by_style:
                book.styles.addElement(shown := number.CurrencyStyle(name=f"N{i}"))
                shown.addElement(number.CurrencySymbol(text=sign))
                own = style.Style(name=f"ce{i}", family="table-cell", datastylename=f"N{i}")
                book.automaticstyles.addElement(own)
                kind["stylename"] = own
            elif sign:
                kind = {
                    "valuetype": "currency",
                    "currency": {"$": "USD", "€": "EUR"}.get(sign, sign),
                }
            if isinstance(value, str):
                cell = table.TableCell(valuetype="string", numberrowsspanned=1 + (value == "Ulm"))
                cell.addElement(text.P(text=value))
            else:
                cell = table.TableCell(value=value, **kind) if value else table.CoveredTableCell()
            line.addElement(cell)
    book.spreadsheet.addElement(sheet)
    book.save(str(path))


def write_styled_ods(path, signs):
    write_ods(path, signs, by_style=True)


@pytest.fixture(params=[write_xlsx, write_xls, write_xlsb, write_ods, write_styled_ods])
def write(request, tmp_path):
    def write(*signs):
        request.param(tmp_path / "book", signs)
        return tmp_path / "book"

    return write


@pytest.mark.parametrize("signs", [("", "", ""), ("$", "$", "$"), ("€", "", "€")])
def test_merged_cells_and_one_currency(write, signs):
    assert read_table(write(*signs)).to_dict("list") == {
        "town": ["Ulm", "Ulm", "Bonn"],
        "fee": [12, 15.125, 11],
        "y": [1, 2, 7],
    }


def test_mixed_currencies(write):
    with pytest.raises(ValueError, match=r"'fee' mixes units.*'\$12.00'.*'€11.00'"):
        prepare(write("$", "$", "€"), target="y")
    with pytest.raises(ValueError, match=r"'fee'.*'11.00 CHF'"):
        prepare(write("€", "€", "CHF"), target="y")
