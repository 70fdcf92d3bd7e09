import csv

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxccr import InputError
from jaxccr.io import cells
from jaxccr.io.headers import Layout
from jaxccr.io.reader import read_table
from jaxccr.io.settings import Settings

LAYOUT = Layout("table", dict.fromkeys(("a", "b", "c", "id", "netting_set"), ""))


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "table.csv"


def numbers_in(path, content):
    path.write_bytes(content)
    table = read_table(path, LAYOUT, Settings())
    values = table.parse("a", cells.number)
    table.raise_problems()
    return values


@pytest.mark.quick
def test_cells_stay_text_and_keep_their_row_numbers(path):
    path.write_bytes(b"\xef\xbb\xbfID, Netting Set\r\n007, NA \r\n\r\n,\r\n1e3,\r\n")
    table = read_table(path, LAYOUT, Settings())
    assert table.columns == {"id": ["007", "1e3"], "netting_set": ["NA", ""]}
    assert table.row_numbers == [2, 5]


cell = st.text('aé0,"\n=[', min_size=1).map(lambda text: f"x{text}x")


@given(st.lists(st.tuples(cell, cell), min_size=1))
def test_reads_back_what_the_csv_module_writes(path, rows):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([("a", "b"), *rows])
    assert list(zip(*read_table(path, LAYOUT, Settings()).columns.values(), strict=True)) == rows


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "has no rows"),
        (b"a,b\n", "has no rows"),
        (b"\xd0\xcf\x11\xe0\xa1", "an old .xls"),
        (b"PK\x03\x04abc", "is damaged"),
        (b"1,2,3\na,b,c\n4,5,6\n", "row 1: this looks like data"),
        (b"a,b,c\n1,x,\n1,000,x,\n", "row 3: the header has 3 cells"),
        (b"a,b\n#N/A,1\n", "row 2, column 'a': #N/A is a spreadsheet's error"),
        (b"a,A\n1,2\n", "column 'A': the header names 'a' twice"),
        (b"a,b\n1,2\n1,000,2\n", "row 3: the header has 2 cells"),
        (b"a,b\n1\n", "row 2: the header has 2 cells"),
        (b"a,\n1,2\n", "row 2: a cell is in a column with no name"),
        (b'a,b\n1,2\n"1,2\n3,4\n', "row 3: this is not CSV"),
        (b"a,b\n1,\x81\n", "is not text in UTF-8"),
        (b"a,b\n1,\xc3\xa9\n2,\xe9\n", "or mixes them"),
        (b"a,b\n,2\n", "row 2, column 'a': the cell is empty"),
        (b"b,c\n1,2\n", "column 'a': there is no such column"),
        *((b"a\n%s\n" % text, "is not a number") for text in (b"nan", b"inf", b"1e999", b"1_0")),
    ],
)
def test_a_malformed_table_is_refused(path, content, message):
    with pytest.raises(InputError, match=message) as raised:
        numbers_in(path, content)
    assert str(path) in str(raised.value)


def test_many_problems_make_a_short_message_that_counts_them_all(path):
    distinct = b"".join(b"x%d\n" % row for row in range(500))
    with pytest.raises(InputError) as raised:
        numbers_in(path, b"a\n" + b"same\n" * 1000 + distinct)
    lines = str(raised.value).splitlines()
    assert lines[0].endswith("has 501 problems:")
    assert "rows 2, 3, 4, 5, 6, 7, 8, 9, 10, 11 and 990 more" in lines[1]
    assert (len(lines), lines[-1].strip()) == (102, "... and 401 more.")
