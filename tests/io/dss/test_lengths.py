"""The units of length that a script states, also where the engine forgets them."""

import pytest

from cosim.io.dss.lengths import PROPERTIES, stated_units
from cosim.io.dss.script import read_script
from tests.stock import stock

HEAD = "New Circuit.c\nNew Linecode.Code units=kft\nNew Linecode.bare\nNew Line.other a b units=mi\n"
ENGINE_UNITS = [None, "mi", "kft", "km", "m", "ft", "in", "cm", "mm"]


def units_of(tmp_path, body):
    (tmp_path / "master.dss").write_text(HEAD + body)
    return stated_units(read_script(tmp_path / "master.dss"))


@pytest.mark.parametrize(
    ("body", "unit"),
    [
        ("New Line.X a b length=100 units=ft r1=.1", "ft"),
        ('New object="Line.X" a b u=M\n~ phases=1 rmatrix=[1]', "m"),
        ("New Line.x a b units=km\n~ units=feet", "ft"),
        ("New Line.x a b\nNew Load.x\nedit line.X units=cm r1=1", "cm"),
        ("New Line.x a b\nLine.x.units=mm", "mm"),
        ("New Line.x a b units=km\nbatchedit line.^X units=in x1=1", "in"),
        ("batchedit line.x units=in\nNew Line.x a b", None),
        ("New Line.x like=Other", "mi"),
        ("New Line.x a b CODE", "kft"),
        ("New Line.x a b units=m linecode=code", "m"),
        ("New Line.y a b code\nNew Line.x like=y", "kft"),
        ("New Linecode.copy like=code\nNew Line.x a b copy", "kft"),
        ("New Linecode.c 3 1 1 1 1 0 0 km\nNew Line.x a b c", "km"),
        ("New Line.x a b bare", None),
        ("New Line.x a b units=ft units=none", None),
        ("New Line.x a b\nNew Linecode.x\n~ units=ft", None),
    ],
)
def test_a_line_has_the_last_unit_stated_for_it_or_else_its_codes(tmp_path, body, unit):
    units = units_of(tmp_path, body)
    assert units.get("x") == unit
    assert units["other"] == "mi"


def test_abbreviations_mean_what_they_mean_to_the_engine(tmp_path):
    spellings = ["m", "me", "meter", "mi", "miles", "mm", "k", "kf", "KM", "f", "i", "c", "n", "yd"]
    units = units_of(tmp_path, "".join(f"New Line.{word} a b units={word}\n" for word in spellings))
    dss = stock(tmp_path / "master.dss")
    for word in spellings:
        dss.Lines.Name(word)
        assert units.get(word.lower()) == ENGINE_UNITS[dss.Lines.Units()], word


@pytest.mark.parametrize("kind", PROPERTIES)
def test_properties_are_listed_in_the_engines_order(kind):
    dss = stock()
    dss.Text.Commands(f"New Circuit.c\nNew {kind}.x")
    assert tuple(name.lower() for name in dss.Element.AllPropertyNames()) == PROPERTIES[kind]


@pytest.mark.parametrize("master", ["ieee8500"], indirect=True)
def test_a_public_feeder_has_the_units_that_the_engine_kept(master):
    units = stated_units(read_script(master))
    kept = {line.Name(): ENGINE_UNITS[line.Units()] for line in stock(master).Lines if line.Units()}
    assert len(kept) > 3000
    assert kept.items() <= units.items()
