import contextlib
import csv
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dpm_shrink.files.reading import read_table
from dpm_shrink.tables.table import prepare

pytestmark = pytest.mark.filterwarnings("ignore::dpm_shrink.InputWarning")
seeded = settings(max_examples=100, derandomize=True, deadline=None, database=None)

WORDS = st.sampled_from(["red", "Öl", "a, b", 'the "x"', "p;q", "two\nlines", "=1+1"])
NUMBERS = st.integers(-(10**9), 10**9).map(lambda cents: cents / 100)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "table.csv"


@st.composite
def tables(draw):
    rows = draw(st.integers(2, 8))
    kinds = [NUMBERS, *draw(st.lists(st.sampled_from([NUMBERS, WORDS]), min_size=1, max_size=4))]
    columns = [draw(st.lists(kind, min_size=rows, max_size=rows)) for kind in kinds]
    for column in columns[1:]:
        if draw(st.booleans()):
            column[draw(st.integers(0, rows - 1))] = None
    return {f"col {j}": column for j, column in enumerate(draw(st.permutations(columns)))}


@seeded
@given(
    table=tables(),
    separator=st.sampled_from(",;\t|"),
    marks=st.sampled_from([("", "."), (",", "."), ("", ","), (".", ","), ("\u202f", ",")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le"]),
    line_end=st.sampled_from(["\n", "\r\n"]),
    missing=st.sampled_from(["", "NA", "#N/A", "null"]),
    title=st.sampled_from([[], [["Sales report"], []]]),
    footer=st.sampled_from([[], [[], ["Source: our own survey"]]]),
)
def test_any_dialect_gives_back_the_table(
    path, table, separator, marks, encoding, line_end, missing, title, footer
):
    def spell(value):
        if isinstance(value, float):
            return f"{value:,.2f}".translate({ord(","): marks[0], ord("."): marks[1]})
        return missing if value is None else value

    text = io.StringIO()
    body = [list(map(spell, row)) for row in zip(*table.values(), strict=True)]
    writer = csv.writer(text, delimiter=separator, lineterminator=line_end)
    writer.writerows([*title, list(table), *body, *footer])
    path.write_bytes(text.getvalue().encode(encoding))
    frame = read_table(path)
    assert frame.astype(object).where(frame.notna(), None).to_dict("list") == table


PIECES = st.sampled_from([*',,;\t"\n\n\n .-#', "y", "x", "1", "2.5", "1,234", "NA", "inf", "Total"])


@seeded
@given(
    start=st.sampled_from([b"", b"x,y\n1,2\n", b"\xff\xfe"]),
    rest=st.binary(max_size=60) | st.lists(PIECES, max_size=40).map("".join).map(str.encode),
)
def test_any_bytes_give_a_table_or_a_message_about_the_data(path, start, rest):
    path.write_bytes(start + rest)
    with contextlib.suppress(ValueError):
        table = prepare(path, target="y")
        assert np.isfinite(table.y).all()
        assert table.X.shape == (len(table.y), len(table.schema.features))
