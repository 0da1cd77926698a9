import numpy as np
import pandas as pd
import pytest

from cosim.errors import InputError
from cosim.io import limits
from cosim.io.meters.files import blocks
from tests.io.meters.meter_files import HOURLY, assert_holds, by_day, long, read, saved, wide

LAYOUTS = {
    "wide": wide().reset_index(),
    "long": long(wide()),
    "day": by_day(wide(), [f"{half // 2:02}:{half % 2 * 30:02}" for half in range(48)]),
}
SAVED_AS = {
    "mark": {"encoding": "utf-8-sig", "lineterminator": "\r\n"},
    "unicode text": {"encoding": "utf-16", "sep": "\t"},
    "utf-16 with no mark": {"encoding": "utf-16-be"},
    "german": {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y %H:%M"},
    "american": {"date_format": "%m/%d/%Y %I:%M:%S %p", "quoting": 1},
    "quoted commas": {"decimal": ",", "lineterminator": "\r"},
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("way", SAVED_AS)
def test_text_reads_the_same_however_windows_saves_it(tmp_path, layout, way):
    assert_holds(read(saved(tmp_path, LAYOUTS[layout], **SAVED_AS[way]), unit="kW"), wide())


@pytest.mark.parametrize("layout", LAYOUTS)
def test_workbooks_and_parquet_read_as_text_does(tmp_path, layout):
    LAYOUTS[layout].to_excel(tmp_path / "a.xlsx", index=False, startrow=2, startcol=1)
    assert_holds(read(tmp_path / "a.xlsx", unit="kW"), wide())
    LAYOUTS[layout].sample(frac=1, random_state=0).to_parquet(tmp_path / "a.parquet", row_group_size=50)
    assert_holds(read(tmp_path / "a.parquet", unit="kW"), wide())


def test_titles_comments_totals_and_a_second_header_are_not_readings(tmp_path):
    header, *rows = wide().to_csv().splitlines()
    lines = ["Export", "From,2025-01-13", "", header, *rows[:50], "# page 2", header, ",,", *rows[50:]]
    text = "\n".join([*lines, "Total,400.5,380.5", "", "End of report"])
    assert_holds(read(saved(tmp_path, text), unit="kW"), wide())


def test_a_name_in_a_windows_code_page_is_kept(tmp_path):
    frame = wide().set_axis(["Bäckerei", "Café"], axis=1)
    assert_holds(read(saved(tmp_path, long(frame), encoding="cp1252")), frame)


def test_one_of_several_sheets_must_be_chosen(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        wide().to_excel(book, sheet_name="North")
        (wide() * 2).to_excel(book, sheet_name="South")
    with pytest.raises(InputError, match=r'"North", "South". Choose one with `sheet`'):
        read(tmp_path / "a.xlsx", unit="kW")
    assert_holds(read(tmp_path / "a.xlsx", unit="kW", sheet="south"), wide() * 2)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_results_parquet_comes_back_exactly_whatever_its_loads_are_called(tmp_path, dtype):
    frame = pd.DataFrame(
        np.random.default_rng(0).random((3, 4), dtype) + 1, columns=["hour", "kw", "id", "total"]
    )
    frame.to_parquet(tmp_path / "undated.parquet")
    frame.assign(time=wide(periods=3, tz="UTC").index).to_parquet(tmp_path / "dated.parquet")
    for kind, minutes in [("undated", HOURLY.minutes), ("dated", 30)]:
        readings = read(tmp_path / f"{kind}.parquet", unit="kW")
        assert (readings.kind, readings.minutes, readings.names) == (kind, minutes, tuple(frame))
        assert readings.values.dtype == dtype
        np.testing.assert_array_equal(readings.values, frame)


def test_parquet_may_hold_ids_as_numbers_or_categories_and_readings_as_text(tmp_path):
    frame = wide().set_axis(["7", "12"], axis=1)
    for types in [{"meter": int}, {"meter": float}, {"meter": "category", "kW": str, "time": str}]:
        long(frame).astype(types).to_parquet(tmp_path / "a.parquet")
        assert_holds(read(tmp_path / "a.parquet"), frame)


def test_a_number_that_may_be_a_thousand_times_larger_is_not_guessed(tmp_path):
    path = saved(tmp_path, "time;a\n2025-01-13 00:00;1.234\n2025-01-13 01:00;950\n")
    with pytest.raises(InputError, match=r'row 2, column "a": "1.234" may mean 1.234 or 1234.*`decimal'):
        read(path, unit="kW")
    assert read(path, unit="kW", decimal=",").values.ravel().tolist() == [1234, 950]
    assert read(path, unit="kW", decimal=".").values.ravel().tolist() == [1.234, 950]


@pytest.fixture(scope="module")
def large():
    """Of several blocks."""
    kw = np.random.default_rng(2).uniform(0.1, 9, (3000, 30)).round(3)
    return pd.DataFrame(kw, wide(periods=3000).index, [f"{number:03}" for number in range(30)])


def test_a_file_of_many_blocks_reads_as_one(tmp_path, large, monkeypatch):
    path = saved(tmp_path, long(large).sample(frac=1, random_state=0), lineterminator="\r\n")
    assert path.stat().st_size > 2 * limits.MEGABYTE
    assert_holds(read(path), large)
    monkeypatch.setattr(blocks, "_MOST_DOUBLES", 1000)
    readings = read(path)
    assert readings.values.dtype == np.float32
    np.testing.assert_allclose(readings.values, large[list(readings.names)], rtol=1e-7)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("029,2025-01-13 00:00:00,abc", 'row 80001, column "kW": "abc" is not a number'),
        ("029,yesterday,1.5", 'row 80001, column "time": "yesterday" is not a date'),
        ("029,2025-01-13 00:00:00,1,5", "row 80001.*more cells than the 3"),
        ("029,,1.5", "a row has readings but no time"),
        ("029,9025-01-13 00:00:00,1.5", "mistyped"),
        ("029,2025-06-13 00:00:00,inf", '"029" has an infinite reading at 2025-06-13 00:00'),
    ],
)
def test_a_bad_row_deep_in_a_file_is_named(tmp_path, large, row, message):
    lines = long(large).astype(str).to_csv(index=False).splitlines()
    lines[80_000] = row
    with pytest.raises(InputError, match=message):
        read(saved(tmp_path, "\n".join(lines)))


@pytest.mark.parametrize("name", ["wide.csv", "long.csv", "wide.parquet", "long.parquet"])
@pytest.mark.parametrize(
    ("limit", "value"), [("MAX_METERS", 1), ("MAX_READINGS", 191), ("MAX_METER_FILE_BYTES", 99)]
)
def test_input_past_a_limit_is_refused(tmp_path, monkeypatch, name, limit, value):
    layout, kind = name.split(".")
    getattr(LAYOUTS[layout], f"to_{kind}")(tmp_path / name, index=False)
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match="the limit of"):
        read(tmp_path / name, unit="kW")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"PAR1 cut short", "damaged"),
        (b"\x1f\x8b\x08\x00", "Unpack it"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "old .xls"),
        (b"<html><table>", "neither CSV"),
    ],
)
def test_what_is_no_table_is_refused(tmp_path, content, message):
    (tmp_path / "a.csv").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "a.csv", unit="kW")
