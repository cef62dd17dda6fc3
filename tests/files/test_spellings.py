"""Files that are easy to misread, each in several spellings."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest

from dpm_shrink.files import cells
from dpm_shrink.files.reading import read_table
from dpm_shrink.support.messages import InputWarning
from dpm_shrink.tables.table import prepare

pytestmark = pytest.mark.filterwarnings(
    "error::dpm_shrink.InputWarning",
)
RNG = np.random.default_rng(1)
FLATS = pd.DataFrame(
    {
        "town": np.repeat(["Bonn", "New Ulm", "Kiel"], 4),
        "area": RNG.uniform(20, 140, 12).round(1),
        "price": RNG.integers(500, 5000, 12),
    }
)
NUMBERS = FLATS[["area", "price"]]
SOLD = FLATS.assign(on="2024-03-01 10:00")


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "table.txt").write_text(text)
        return read_table(tmp_path / "table.txt", **options)

    return read


def same(frame, expected):
    assert frame.to_dict("list") == expected.to_dict("list")


def row(label, values):
    return pd.DataFrame([{"town": label, **values.round(2)}])


def grouped(label, statistics, above=False):
    parts = []
    for town, rows in FLATS.groupby("town", sort=False):
        extra = [row(label.format(town, s), rows[["area", "price"]].agg(s)) for s in statistics]
        parts += [*extra, rows] if above else [rows, *extra]
    return parts


@pytest.mark.parametrize(
    "parts",
    [
        [FLATS, row("Moyenne", NUMBERS.mean()), row("Écart-type", NUMBERS.std())],
        [FLATS, row("", NUMBERS.mean())],
        [FLATS, row("Razem", NUMBERS.sum()), row("n", NUMBERS.count())],
        [FLATS, row("Total", NUMBERS.sum()), row("", NUMBERS.count())],
        [FLATS, *(row(k, v) for k, v in NUMBERS.describe().iterrows())],
        [FLATS, row("M", NUMBERS.mean()), row("skew", NUMBERS.skew()), row("SE", NUMBERS.sem())],
        [FLATS, row("lo", NUMBERS.min()), row("hi", NUMBERS.max())],
        [row("Germany", NUMBERS.sum()), FLATS],
        [FLATS[:5], row("Germany", NUMBERS.sum()), FLATS[5:]],
        [*grouped("{} Ergebnis", ["sum"]), row("Alle", NUMBERS.sum())],
        grouped("", ["sum"]),
        grouped("{}", ["sum"]),
        grouped("Ø", ["mean"]),
        grouped("{1}", ["mean", "std"]),
        grouped("all {}", ["sum"], above=True),
    ],
)
@pytest.mark.parametrize("dialect", [{}, {"sep": ";", "decimal": ","}])
def test_summary_rows_are_told_by_their_values(read, parts, dialect):
    with pytest.warns(InputWarning, match="totals or averages"):
        same(read(pd.concat(parts).to_csv(index=False, **dialect)), FLATS)


@pytest.mark.parametrize("above", [False, True])
def test_subtotals_among_labels_that_all_differ(read, above):
    table = pd.concat(grouped("", ["sum"], above)).assign(town=list("abcdefghijklmno"))
    with pytest.warns(InputWarning, match="3 lines of totals"):
        same(read(table.to_csv(index=False)).drop(columns="town"), NUMBERS)


def test_the_subtotal_of_a_single_row(read):
    table = FLATS[:9]
    groups = [(rows, rows[list(NUMBERS)].sum()) for _, rows in table.groupby("town", sort=False)]
    parts = [part for rows, total in groups for part in (rows, row("Town total", total))]
    with pytest.warns(InputWarning, match="3 lines of totals"):
        same(read(pd.concat(parts).to_csv(index=False)), table)


def test_summary_rows_without_labels(read):
    table = pd.concat([NUMBERS, NUMBERS.agg(["mean", "std"]).round(2)])
    with pytest.warns(InputWarning, match="2 lines of totals"):
        same(read(table.to_csv(index=False)), NUMBERS)


@pytest.mark.parametrize(
    "text",
    [
        "x,y\n1,10\n2,20\n3,30\n",
        "x,y\n1,1\n1,2\n2,3\n3,5\n5,8\n8,13\n",
        "g,x,y\na,1,10\na,2,22\nb,3,29\nb,4,41\nc,2,33\n",
        "x,y\n0,0\n0,0\n0,0.01\n0,-6.35\n0,0.01\n",
        "g,y\na,0\na,0\na,0\na,0\na,0\na,0.01\na,7.33\nb,7.4\n",
        "g,y\na,12.19\nb,-7.53\na,10000000\nb,-2.14\na,3114796.65\nb,0.07\nc,0.00\n",
        "g,x,y,z\n"
        + "".join(f"{g},{v},{v},{v}\n" for g, v in zip("abcdefba", "36111350", strict=True)),
        "n\n4\n23\n87\n17\n11\n32\n",
        "a,b,y\n-1,-1,3.1\n1,-1,4.5\n-1,1,2.2\n1,1,6.3\n0,0,4.4\n",
    ],
)
def test_rows_that_only_resemble_summaries_stay(read, text):
    same(read(text), pd.read_csv(io.StringIO(text)))


@pytest.mark.parametrize(
    ("text", "mark", "value"),
    [
        *((text, ".", 0) for text in ("$-", "$ -", "- €", "£–", "$ -??")),
        *((text, ".", -12) for text in ("$(12.00)", "($12)", "$ (12.00)", "-$12", "12.00-")),
        *((text, ",", -1200) for text in ("(1.200,00) €", "(1 200 €)", "-1.200,- €")),
        ("(12%)", ".", -0.12),
        ("9,640E+01", ",", 96.4),
        *((text, ".", None) for text in ("9,640E+01", "2-", "(12", "--1", "$12%", "$")),
    ],
)
def test_numbers(text, mark, value):
    assert cells.parse_number(text, mark) == value


@pytest.mark.parametrize("separator", ",;\t")
def test_an_exponent_proves_the_decimal_mark(read, separator):
    frame = read('x_y\n"9,640E+01"_1\n"-5,240e-01"_2\n'.replace("_", separator))
    assert frame.x.tolist() == [96.4, -0.524]


@pytest.mark.parametrize("values", ["$12 €15 $3", "12€ 15£ 3", "12% 0.15 3%", "$12 15% $3"])
def test_units_are_not_merged(read, values):
    frame = read("x,y\n" + "".join(f"{v},{i}\n" for i, v in enumerate(values.split())))
    assert frame.x.tolist() == values.split()
    for options in ({"target": "y"}, {"target": "x"}, {"formula": "y ~ log(x)"}):
        with pytest.raises(ValueError, match=r"'x' mixes units.*row 0.*row 1"):
            prepare(frame, **options)


def test_units_that_agree(read):
    assert read("a,b\n12%,$3\n0,4\n").to_dict("list") == {"a": [0.12, 0], "b": [3, 4]}


@pytest.mark.parametrize(
    ("levels", "kept"),
    [
        *((f"NA,{others}", True) for others in ("EU,APAC", "EMEA,LATAM", "Europe,Asia", "US,ROW")),
        *((levels, True) for levels in ("Na,K,Mg", "-,+,++", "-,x,x", "None,Mild,Severe")),
        *((f"{mark},yes,no", False) for mark in ("-", "--", "–", "...", "(blank)", "Missing")),
        *((levels, False) for levels in ("NA,M,F", "NA,YES,NO", "NA,red,blue", 'NA,"DE","FR"')),
    ],
)
def test_a_level_or_a_missing_value(read, levels, kept):
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        frame = read(
            "g,y\n" + "".join(f"{v},{i * i}\n" for i, v in enumerate(levels.split(",") * 2))
        )
        (factor,) = prepare(frame, target="y").schema.factors
    assert (levels.split(",")[0] in factor.levels) == kept
    assert frame.g.isna().sum() == (0 if kept else 2)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("g,y\nNA,1\nHIGH,2\nLOW,4\n", "'NA' was read as missing"),
        ("g,y\nNA,1\nCT,2\nMRI,4\n", "'NA' was read as a level"),
        ("x,y\n$5,1\n-,2\n($3),4\n", "If it means zero"),
    ],
)
def test_doubtful_marks_are_named(read, text, note):
    with pytest.warns(InputWarning, match=note):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        FLATS.to_csv(sep=" ", index=False),
        FLATS.to_csv(sep=" ", index=False, decimal=","),
        FLATS.to_csv(sep=" ", index=False, quotechar="'"),
        FLATS.to_csv(sep=" ", quoting=2, index_label=False),
        "# " + FLATS.to_csv(sep=" ", index=False),
        "# " + FLATS.to_csv(sep="\t", index=False),
        FLATS.set_axis([0, 1, 2] * 4).to_csv(),
    ],
)
def test_spaced_tables(read, text):
    same(read(text), FLATS)


@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("labels", [range(12), [0, 1, 2] * 4, list("abcdefghijkl")])
def test_printed_tables(read, index, labels):
    table = FLATS.replace("New Ulm", "Ulm").set_axis(labels)
    same(read(table.to_string(index=index)), table)


@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize(
    "table", [FLATS, NUMBERS.rename(columns={"area": "floor area"}), SOLD[["price", "area", "on"]]]
)
def test_a_space_inside_a_printed_name_or_cell_is_refused(read, index, table):
    with pytest.raises(ValueError, match=r"(?i)line \d.*quote"):
        read(table.to_string(index=index))


def test_a_shortened_print_is_refused(read):
    with pytest.raises(ValueError, match="rows or columns left out"):
        read(FLATS.to_string(max_rows=6))


@pytest.mark.parametrize("form", ["%.18e", "%g", "%10.2f"])
@pytest.mark.parametrize(
    "options",
    [
        {"header": "area price"},
        {"header": "area price", "comments": ""},
        {"header": "area price", "comments": "% "},
        {"header": "Flats, sold in 2024\narea price", "footer": "12 rows"},
        {"header": "area, price"},
        {"header": "area,price", "delimiter": ","},
        {"header": "area price", "delimiter": ","},
        {"header": "area price", "delimiter": "\t"},
    ],
)
def test_what_savetxt_writes(read, form, options):
    np.savetxt(text := io.StringIO(), NUMBERS, form, **options)
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        same(read(text.getvalue()), NUMBERS)


@pytest.mark.parametrize("names", [["9", "4", "y"], ["4", "7", "9"], ["# runs", "# of b", "y"]])
@pytest.mark.parametrize("options", [{}, {"index_label": False}, {"sep": "\t"}, {"quoting": 2}])
def test_unusual_names_lose_no_row(read, names, options):
    table = pd.DataFrame([[1.5, 2.5, 3.7], [4.1, 3.2, 9.9], [2.2, 8.1, 0.4]], list("abc"), names)
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        same(read(table.to_csv(**options)), table)


def test_falling_years_above_row_labels(read):
    with pytest.warns(InputWarning, match="numbers on line 1"):
        assert list(read(",2020,2019\na,1.5,2\nb,4,0.5\n")) == ["2020", "2019"]


def test_advice_on_a_missing_header_passes_over_no_row(read):
    text = "5.5,,0.3\n4.5,1.5,2.5\n3.5,7.5,0.5\n9.5,2.5,1.5\n"
    with pytest.raises(ValueError, match=r"header=1\."):
        read(text)
    with pytest.warns(InputWarning, match="comments"):
        assert read("# made up\n" + text, header=0).x0.tolist() == [5.5, 4.5, 3.5, 9.5]


def test_too_many_columns(read):
    with pytest.raises(ValueError, match=r"75,001 columns.*at most 75,000"):
        read(("1," * 75_000 + "1\n") * 2)
