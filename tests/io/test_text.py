import unicodedata

import pytest

from cosim.errors import InputError
from cosim.io import text
from cosim.io.text import as_text_cell, decode, find_path, from_text_cell, read_bytes


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_encoding_and_line_end_gives_the_same_text(encoding):
    assert decode("Süd €\r\n1\r2\n".encode(encoding)) == "Süd €\n1\n2\n"


def test_the_computers_own_code_page_comes_before_the_western_one(monkeypatch):
    monkeypatch.setattr(text.locale, "getencoding", lambda: "cp936")
    assert decode("负荷".encode("gbk")) == "负荷"


def test_a_file_that_cannot_be_read_says_why(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 3)
    (tmp_path / "big").write_text("1234")
    for name, cause in [("absent", "no such file"), (".", "folder"), ("big", "limit")]:
        with pytest.raises(InputError, match=cause):
            read_bytes(tmp_path / name)


def test_a_path_is_found_in_any_case_with_backslashes_and_either_form_of_accent(tmp_path):
    file = tmp_path / unicodedata.normalize("NFD", "Réseau") / "Day.CSV"
    file.parent.mkdir()
    file.touch()
    for written in ("RÉSEAU\\day.csv", ".\\x\\..\\réseau/DAY.csv", str(file).upper()):
        assert find_path(tmp_path, written).samefile(file)
    for written in ("réseau\\night.csv", "x" * 5000, "a\0b"):
        assert find_path(tmp_path, written) is None


def test_an_exact_path_wins_over_one_in_another_case(tmp_path):
    (tmp_path / "A.csv").touch()
    (tmp_path / "a.csv").touch()
    assert find_path(tmp_path, ".\\a.csv").name == "a.csv"


@pytest.mark.parametrize("name", ["=1+1", "+a", "-a", "@a", " =a", "\ta", "'a", "'=a"])
def test_a_name_like_a_formula_is_written_as_text_and_comes_back(name):
    assert as_text_cell(name) == "'" + name
    assert from_text_cell(as_text_cell(name)) == name


def test_a_plain_name_is_written_as_it_is():
    assert as_text_cell("truck-1") == from_text_cell("truck-1") == "truck-1"
