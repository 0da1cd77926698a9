import csv
import io
import re
from contextlib import suppress

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cosim.errors import InputError
from cosim.io.tables.profiles import read_profile
from cosim.io.tables.schedule_file import read_schedule
from cosim.io.tables.table import read_table

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=100)


@pytest.fixture(scope="module")
def save(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "t.csv"

    def write(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


def workbook(formats=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cell, number_format in formats:
            sheet[cell].number_format = number_format
    book.save(data := io.BytesIO())
    return data.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        "hour;load\n0;0,5\n1;1250\n",
        "sep=|\nhour|load\n0|.5\n1|1.25E+03",
        "hour\t LOAD (kW) \n0\t0,5\n1\t1.250\n",
        "hour  load\n0  0.5\n1  1250\n",
        'hour,load\n0,50.0%\n1,"1,250"\n',
        "hour;load\n0;0,50 €\n1;1\u00a0250,00 €\n",
        "hour,load (kW)\n0,0.5 kW\n1,1250 kW\n",
        "hour,load [%]\n0,50\n1,125000\n",
        "Load\nExported; 2025-01-01\n\nhour,load,,\nh,kW,,\n0,0.5,,\n,,,\n1,1250,,\n",
        "hour,load\n0,0.5\n1,1250\nTotal,1250.5\n\nSource: meter, west",
        "hour,load\n-,$\n0,0.5\n# checked\nhour,load\n1,1250\n",
        "# hour,load\n0,0.5\n1,1250\n",
        '"hour,load"\n"0,0.5"\n"1,1250"\n',
        "load\n0,5\n1250\n",
        "Load, kW\n0,5\n1250\n",
        "0,5\n1250\n",
        workbook(
            notes=[["load"], ["is in kW"]], day=[["Day"], [], [None, "Load"], [None, 0.5], [None, "1250"]]
        ),
        workbook(day=[["hour,load"], ["0,0.5"], ["1,1250"]]),
        workbook([("A2", "0%"), ("A3", "0%")], day=[["load (%)"], [0.5], [1250]]),
    ],
    ids=lambda content: content[:30] if isinstance(content, str) else "xlsx",
)
def test_a_table_as_people_save_it_gives_the_clean_numbers(save, content):
    assert read_table(save(content), ["load"]).numbers("load").tolist() == [0.5, 1250]


@pytest.mark.parametrize(
    ("content", "value"),
    [
        ("a,load\nx,1.234", 1.234),
        ("a;load\nx;1,234", 1.234),
        ("a;load\n0,5;1.234", 1234),
        ("a;load\n0.5;1.234", 1.234),
        ('a,load\n0.5,"1,234"', 1234),
        ("a,load\nx,−5", -5),
        ("a,load\nx,($5.00)", -5),
        (workbook(day=[["a", "load"], ["0,5", 1.234]]), 1.234),
    ],
    ids=lambda content: content if isinstance(content, str) else "",
)
def test_the_rest_of_the_table_settles_a_numbers_spelling(save, content, value):
    assert read_table(save(content), ["load"]).numbers("load")[0] == value


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a;load\nx;950\ny;1.200", 't.csv, row 3, column "load": "1.200" may mean 1.2 or 1200'),
        ("load\n950\n1.200", "may mean 1.2 or 1200"),
        ('a,load\nx,"1,200"', "may mean 1200 or 1.2"),
        ("Title\n\nhour,load\n0,1\n1,", 'row 5, column "load": the cell is empty'),
        ("load\n#N/A\n1", 'row 2, column "load": "#N/A" is not a number'),
        ("load\n1\nnan", '"nan" is not a number'),
        ("load\n1\n1e999", '"1e999" is not a number'),
        ("hour,load (kW)\n0,5 MW", '"5 MW" is not a number'),
        ("hour,load\n0,0,5\n1,0,6", "row 2: more cells than the 2 of the header"),
        ('hour,load,note\n0,1,"open\n1,2,\n', "row 2: a quotation mark"),
        ("hour,laod\n0,1", 'row 1: no column "load" among "hour", "laod". Did you mean "laod"?'),
        ("load (kW),load (pu)\n5,1", 'several columns fit "load"'),
        ("0,50\n1,46\n2,43\n3,41", "one number with a decimal comma, or an hour and a value"),
        (" \n", "the file is empty"),
        (b"\xd0\xcf\x11\xe0", "old .xls"),
        (b"PK\x03\x04", "damaged workbook"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_place_and_cause(save, content, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read_table(save(content), ["load"]).numbers("load")


def test_a_road_table_keeps_names_as_text_and_fills_blanks_on_request(save):
    content = 'From;To;km;Speed (km/h);One way\n007;="1.10";2,5;;yes\n1e5;7;3;40\n'
    table = read_table(save(content), ["from", "to", "km"])
    assert (table.text("from"), table.text("to")) == (["007", "1e5"], ["1.10", "7"])
    assert table.text("one_way") == ["yes", ""]
    assert table.numbers("speed_kmh", blank=30).tolist() == [30, 40]
    assert len(table) == 2
    assert table.where(1).endswith("t.csv, row 3")
    assert not table.has("toll")


def test_two_sheets_that_fit_need_a_choice(save):
    path = save(workbook(Summer=[["load"], [1]], Winter=[["load"], [2]]))
    assert read_table(path, ["load"], "winter").numbers("load").tolist() == [2]
    with pytest.raises(InputError, match='"Summer", "Winter"'):
        read_table(path, ["load"])
    with pytest.raises(InputError, match='Did you mean "Winter"'):
        read_table(path, ["load"], "Wintre")


@seeded
@given(
    rows=st.lists(
        st.tuples(
            st.sampled_from(["a", "007", "Süd 2", "x,y", "x;y", 'a "b"']), st.integers(-(10**8), 10**8)
        ),
        min_size=1,
        max_size=6,
    ),
    delimiter=st.sampled_from(",;\t"),
    marks=st.sampled_from([".,", ",.", ", ", ".'"]),
    grouped=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r\n\r\n"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    title=st.sampled_from([[], [["Feeder 7, west"], []], [["Exported", "2025-01-31"]]]),
    header=st.sampled_from([["unit", "kw"], [" Unit ", "KW"], ["UNIT", "k_w [kW]"]]),
    padding=st.sampled_from([[], ["", ""]]),
)
def test_a_known_table_comes_back_from_any_dialect(
    save, rows, delimiter, marks, grouped, encoding, line_end, quoting, title, header, padding
):
    spelling = str.maketrans(".,", marks)
    body = [[name, format(n / 100, ",.2f" if grouped else ".2f").translate(spelling)] for name, n in rows]
    writer = csv.writer(text := io.StringIO(), delimiter=delimiter, lineterminator=line_end, quoting=quoting)
    writer.writerows(row + padding for row in [*title, header, *body])
    table = read_table(save(text.getvalue().encode(encoding)), ["unit", "kw"])
    assert list(zip(table.text("unit"), table.numbers("kw"), strict=True)) == [(a, n / 100) for a, n in rows]


CELLS = [
    "",
    "0",
    "1",
    "2",
    "-1,5",
    "1.234",
    "1e308",
    "50%",
    "nan",
    '"',
    "#",
    "a",
    "01:00",
    "31/03/2024 03:00",
]
HEADERS = ["", "kw", "hour,unit,kw", "hour;unit;kw;bus", "time,kw", "date;hour;kw", "sep=;"]
jumbled = st.builds(
    lambda header, delimiter, rows: "\n".join([header, *map(delimiter.join, rows)]).encode(),
    st.sampled_from(HEADERS),
    st.sampled_from(",;\t "),
    st.lists(st.lists(st.sampled_from(CELLS), max_size=4), max_size=5),
)


@seeded
@given(st.binary(max_size=60) | jumbled)
def test_any_bytes_give_finite_numbers_or_our_own_error(save, data):
    path = save(data)
    for column in (None, "kw"):
        with suppress(InputError):
            assert np.isfinite(read_profile(path, column, 60)).all()
    with suppress(InputError):
        assert np.isfinite(read_schedule(path, {"a": "1", "2": "2"}, ["a"], ["2"], {"1", "2"}, 3, 1).kw).all()
