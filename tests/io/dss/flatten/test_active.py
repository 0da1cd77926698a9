"""A `~` line lands on the element where stock OpenDSS puts it, whatever comes before it."""

import random

import pytest

import cosim
from cosim.io.dss.script import read_script
from tests.stock import stock

ELEMENTS = {
    "linecode": "",
    "line": "bus1=s bus2={name}",
    "load": "bus1={name} kw=10",
    "generator": "bus1={name} kw=1",
    "pvsystem": "bus1={name}",
    "monitor": "line.{name}",
    "energymeter": "line.{name}",
}
HEAD = [
    "new circuit.t basekv=12.47 bus1=s",
    *(f"new {kind}.{name} {rest.format(name=name)}" for kind, rest in ELEMENTS.items() for name in "abc"),
    "set voltagebases=[12.47]",
    "calcv",
    "solve",
]
FILES = {"empty.dss": "! nothing", "edits.dss": "edit line.a length=2"}
COMMANDS = [
    *("batchedit load..* kw=3", "batchedit load.a kw=3", "batchedit line.none length=2"),
    *("edit load.a", "edit load.typo kw=1", "edit circuit.t", "edit load.a like=b", "line.a.length=2"),
    *("new load.new like=a bus1=a", "new generator.new LIKE=A bus1=a", "new line.new s d linecode=a"),
    *("select line.a", "select linecode.a", "select circuit.t", "select a", "close line.a"),
    *("enable line.a", "enable load.*", "disable generator.a", "disable load.typo", "disable linecode.a"),
    *("set class=load", "set object=line.a", "set element=a", "? line.a.length", "? a.basefreq"),
    *("redirect empty.dss", "redirect edits.dss", "compile edits.dss"),
    *("solve", "solve mode=daily number=1", "set mode=snap", "set loadmult=.5", "calcv", "buildy"),
    *("reset", "reset monitors", "reset meters", "sample", "summary", "totals"),
    *("show voltages", "show elements", "sh e load", "show monitor a", "show m", "show zone a", "show loops"),
    *("export powers", "export mon a", "export monitors all", "export profile", "plot profile"),
    *("dump line.a", "dump line.*", "save load", "save circuit", "visualize currents line.a"),
]


def frequencies(dss):
    """Each element's base frequency, a property that all these classes have."""
    found = {}
    for kind in (*ELEMENTS, "vsource"):
        dss.Circuit.SetActiveClass(kind)
        for name in dss.ActiveClass.AllNames():
            dss.Text.Command(f"? {kind}.{name}.basefreq")
            found[f"{kind}.{name}"] = float(dss.Text.Result())
    return found


@pytest.fixture
def compare(tmp_path):
    dss = stock()
    allowed = dss.Basic.AllowEditor()
    dss.Basic.AllowEditor(False)
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)

    def run(commands):
        dss = stock()
        dss.Basic.DataPath(str(tmp_path))
        for command in commands:
            dss.Text.Command(command)
        return frequencies(dss)

    def compare(lines):
        (tmp_path / "master.dss").write_text("\n".join(HEAD + lines))
        expected = run(HEAD + lines)
        assert set(expected.values()) != {60}
        assert run(read_script(tmp_path / "master.dss").commands) == expected, lines

    yield compare
    dss.Basic.AllowEditor(allowed)


@pytest.mark.parametrize("command", COMMANDS)
def test_a_continuation_after_any_command_lands_where_the_engine_puts_it(compare, command):
    for kind in ELEMENTS:
        compare([f"edit {kind}.b", command, "~ basefreq=59"])
    compare(["new load.fresh bus1=a", command, "more basefreq=59"])
    compare(["new load.copy like=b bus1=a", command, "~ basefreq=59"])
    compare(["edit monitor.b", command, "select b", "~ basefreq=59"])
    compare(["edit line.b", command, "basefreq=59"])


@pytest.mark.parametrize("seed", range(30))
def test_continuations_among_random_commands_land_where_the_engine_puts_them(compare, seed):
    draw = random.Random(seed)
    # Where a mistyped name leads depends on every report before it, also those on other classes.
    commands = draw.sample([command for command in COMMANDS if "typo" not in command], 8)
    lines = []
    for number, command in enumerate(commands):
        lines.append(command)
        if number % 2:
            lines.append(f"~ basefreq={50 + number}")
    compare(lines)


def test_a_continuation_after_batchedit_changes_the_losses_as_in_the_engine(tmp_path):
    master = tmp_path / "master.dss"
    master.write_text(
        """new circuit.t basekv=12.47 bus1=s
        new line.a s b r1=0.3 x1=0.4 length=3
        new load.l bus1=b kv=12.47 kw=3000
        new load.m bus1=b kv=12.47 kw=500
        set voltagebases=[12.47]
        calcv
        batchedit load..* kw=100
        ~ pf=.5"""
    )
    dss = stock(master)
    dss.Text.Command("solve tolerance=1e-9")
    loss_kw = dss.Circuit.Losses()[0] / 1000
    result = cosim.simulate(cosim.build_scenario({"feeder": {"master": master}}))
    assert result.summary["loss_kwh"] == pytest.approx(24 * loss_kw, rel=1e-4)
