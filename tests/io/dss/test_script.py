"""Folders of DSS scripts, read into one flat script and run in the engine."""

import functools
import os
import pickle
import struct
from pathlib import Path

import opendssdirect
import pytest

from cosim.errors import InputError
from cosim.io.dss.flatten import sources, variables
from cosim.io.dss.script import read_script
from cosim.io.limits import MAX_REDIRECT_DEPTH

HEAD = "Clear\nNew Circuit.c basekv=12.47\nNew Line.l sourcebus b\nNew Load.a bus1=b kw=100\n"
HEAD_COMMANDS = 3
FEEDERS = [
    "IEEETestCases/13Bus/IEEE13Nodeckt.dss",
    "IEEETestCases/37Bus/ieee37.dss",
    "IEEETestCases/123Bus/IEEE123Master.dss",
    "IEEETestCases/8500-Node/Master.dss",
    "EPRITestCircuits/ckt5/Master_ckt5.dss",
]


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())


@functools.cache
def context(purpose):
    engine = opendssdirect.NewContext()
    engine.Basic.AllowChangeDir(False)
    engine.Basic.AllowEditor(False)
    return engine


def cleared_engine(folder):
    engine = context(folder.name)  # a new one for each test would take most of the time
    engine.Commands(["clear", "set defaultbasefrequency=60"])
    folder.mkdir(parents=True, exist_ok=True)
    engine.Basic.DataPath(str(folder))
    return engine


def query(engine, name):
    engine.Text.Command(f"? {name}")
    return engine.Text.Result()


def numbers(engine, name):
    return [float(word) for word in query(engine, name).strip("[]").replace(",", " ").split()]


@pytest.fixture
def read(tmp_path):
    """Read a master that holds a small circuit and then `body`."""

    def read(body, files=None, head=HEAD):
        write(tmp_path / "feeder", {"Master.dss": head + body, **(files or {})})
        return read_script(tmp_path / "feeder/Master.dss")

    return read


@pytest.fixture
def run(tmp_path):
    def run(script, folder=""):
        engine = cleared_engine(tmp_path / "engine")
        write(tmp_path / "engine" / folder, script.engine_files)
        for command in script.commands_in(folder):
            engine.Text.Command(command)
        return engine

    return run


def added(script):
    return list(script.commands[HEAD_COMMANDS:])


# Redirects and paths


def test_nested_redirects_are_found_as_windows_finds_them(read, tmp_path):
    files = {"Réseau A/Lines.DSS": "! title\nredirect ..\\MORE", "more.dss": "\nNew Load.b bus1=b // why"}
    script = read('Redirect "réseau a\\lines.dss"\ncalcv', files)
    assert added(script) == ["New Load.b bus1=b", "calcvoltagebases"]
    assert script.origins[HEAD_COMMANDS:] == ("more.dss, line 2", "Master.dss, line 6")
    assert [path.name for path in script.sources] == ["Master.dss", "Lines.DSS", "more.dss"]


@pytest.mark.parametrize(
    "line", ["red x.dss", "c (x.dss)", "Compile [X]", "redirect file='x.dss'", "redirect {x}"]
)
def test_a_redirect_may_be_spelled_in_any_way(read, line):
    assert added(read(line, {"x.dss": "solve"})) == ["solve"]


@pytest.mark.parametrize(
    ("move", "origin"),
    [
        ("redirect sub/empty.dss", "x.dss"),
        ("redirect cd.dss", "x.dss"),
        ("compile sub/empty.dss", "sub/x.dss"),
        ("cd SUB", "sub/x.dss"),
        ("set datapath=sub\\", "sub/x.dss"),
        ('set datapath="D:\\Studies\\Sub\\"', "sub/x.dss"),
        ("set datapath=D:\\Results", "x.dss"),
    ],
)
def test_compile_and_cd_change_the_folder_but_redirect_does_not(read, move, origin):
    files = {"sub/empty.dss": "", "cd.dss": "cd sub", "x.dss": "solve", "sub/x.dss": "solve"}
    assert read(f"{move}\nredirect x.dss", files).origins[-1] == f"{origin}, line 1"


@pytest.mark.parametrize("root", ["C:\\Users\\Ann", "\\\\?\\C:\\Ann", "/home/ann"])
def test_a_path_from_another_computer_is_found_by_its_longest_tail(read, root):
    script = read(f"redirect {root}\\Codes\\x.dss", {"../codes/x.dss": "solve", "x.dss": "calcv"})
    assert added(script) == ["solve"]
    assert script.notes[0].startswith('Used "../codes/x.dss" for')


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_scripts_and_data_files_may_be_in_any_encoding(read, run, encoding):
    files = {
        "x.dss": "New Loadshape.été npts=2 mult=(file=Été.csv)\x00\r\n\x1a\r\n".encode(encoding),
        "Été.csv": "1\r\n2".encode(encoding),
    }
    script = read("redirect x.dss", files)
    assert script.files == {"data1_ete.csv": b"1\n2\n"}
    assert numbers(run(script), "loadshape.été.mult") == [1, 2]


# Syntax


@pytest.mark.parametrize(
    "body",
    [
        "~ kw=7",
        "more kw = 7",
        "m, kw=(3 4 +)",
        "kw=7",
        "a.kw=7",
        "New Line.m b c\nLoad.a.pf=.9 kw=7",
        "show voltages\nexport powers\n~ kw=7",
        "New Line.m b c\n? Load.a.kw\n~ kw=7",
        "New Line.m b c\nselect Load.a\n~ kw=7",
        "New Line.m b c\nset object=Load.a\n~ kw=7",
        "New Line.m b c\nset class=Load\nedit a kw=7",
        'e "Load.a" kw=7',
        "edit object=Load.a 3 b 12.47 7",
        "batchedit load..* kw=7",
        "~ kw=7\n/*\n~ kw=8\n*/",
        "~ kw=7,,kw=8",
        "var @P=7\n~ kw=@p",
        "var @p=3 @q=(@p 2 +)\nvar @p=5\n~ kw=@q",
        "var @p=3.5\n~ kw=(@p 2 *)",
        "var @c=load @n=a @v=edit\n@v @c.a kw=1\nedit load.@n kw=7",
    ],
)
def test_every_way_to_set_a_property_reaches_the_element(read, run, body):
    assert numbers(run(read(body)), "load.a.kw") == [7]


def test_setting_a_property_of_a_missing_element_is_still_an_engine_error(read, run):
    with pytest.raises(opendssdirect.DSSException, match="not found"):
        run(read("Load.typo.kw=7"))


def test_only_the_last_circuit_counts_and_a_trailing_clear_leaves_it(read):
    first = "New Loadshape.s npts=1 csvfile=s.csv\n"
    script = read(first + "clear\nNew Circuit.second\nsolve\nclearall\nNew Loadshape.t", {"s.csv": "1"})
    assert script.commands == ("new circuit.second", "solve")
    assert script.files == {}
    assert "Left out 1 circuit" in script.notes[0]


def test_the_default_frequency_outlives_clear_as_in_the_engine(read, run):
    assert run(read("", head="Set DefaultBaseFreq=50\n" + HEAD)).Solution.Frequency() == 50


# Data files

DATA = {
    "in/One.csv": "1\r\n2\r\n",
    "in/two.csv": "1,1\n2,2\n",
    "in/a table (2).csv": "hour,p\n0,1\n1,2\n",
    "in/s.sng": struct.pack("<2f", 1, 2),
    "in/s.dbl": struct.pack("<2d", 1, 2),
}


@pytest.mark.parametrize("folder", ["", "Données (x86) d'été"])
@pytest.mark.parametrize(
    "setting",
    [
        "mult=(file=IN\\one.csv)",
        "pmult = [File = 'in/a table (2).csv', col=2, header=yes]",
        'mult="file=in/one.csv"',
        "mult=(sng=in/s.sng)",
        "mult={dblfile=in/s.dbl}",
        "1 (file=in/one.csv)",
        "csv=in/one.csv",
        "stddev=1 in/one.csv",
        "sngfile=(in\\s.sng)",
        "dblfile=in/s.dbl",
        "pqcsvfile=in/two.csv",
        "mult=(file=@f)",
        "memorymapping=yes mult=(file=C:\\old\\in\\one.csv)",
    ],
)
def test_a_data_file_travels_with_the_script_however_it_is_named(read, run, setting, folder):
    script = read(f"var @f=in/one.csv\nNew Loadshape.s npts=2 {setting}", DATA)
    assert len(script.files) == 1
    assert numbers(run(pickle.loads(pickle.dumps(script)), folder), "loadshape.s.mult") == [1, 2]


def test_any_array_and_the_coordinates_may_come_from_a_file(read, run):
    body = "New TCC_Curve.t npts=2 c_array=(file=in/one.csv)\nmakebuslist\nbuscoords XY.csv"
    engine = run(read(body, {**DATA, "xy.csv": "b,3,4"}), "some where")
    engine.Circuit.SetActiveBus("b")
    assert (engine.Bus.X(), numbers(engine, "tcc_curve.t.c_array")) == (3, [1, 2])


def test_files_of_one_name_stay_apart_and_one_file_is_kept_once(read):
    body = "New Loadshape.s csvfile=a/s.csv\n~ csvfile=b/s.csv\n~ csvfile=A/S.csv"
    assert read(body, {"a/s.csv": "1", "b/s.csv": "2"}).files == {
        "data1_s.csv": b"1\n",
        "data2_s.csv": b"2\n",
    }


@pytest.mark.parametrize(
    ("line", "place"),
    [
        ("b 1200.5 -40.25 ! the shop", (1200.5, -40.25)),
        ("b;1200.5;-40.25", (1200.5, -40.25)),
        ("Bus;X;Y\nb;1.200,5;-40,250", (1200.5, -40.25)),
        ('"b","1,200.5",−40.25', (1200.5, -40.25)),
        ("b, (600 2 *), 4e1", (1200, 40)),
        ("b,,40", None),
        ("b,NaN,40", None),
        ("! b;1;2", None),
    ],
)
def test_coordinates_are_read_as_a_spreadsheet_saves_them(run, tmp_path, line, place):
    write(tmp_path, {"Master.dss": HEAD + "MakeBusList\nBusCoords xy.csv", "xy.csv": line})
    engine = run(read_script(tmp_path / "Master.dss"))
    engine.Circuit.SetActiveBus("b")
    assert ((engine.Bus.X(), engine.Bus.Y()) if engine.Bus.Coorddefined() else None) == place


def test_missing_coordinates_are_only_a_note(read):
    script = read("LatLongCoords gone.csv")
    assert added(script) == []
    assert script.notes == ("Skipped 1 missing file of bus coordinates (Master.dss, line 5).",)


def test_a_written_copy_reads_back_the_same(read, tmp_path):
    body = "New Loadshape.s 2 1 (sng=in/s.sng)\n~ csv=in/one.csv\nopen line.l 2\nsolve loadmult=.5"
    script = read(body, DATA)
    write(tmp_path / "copy", {"Master.dss": "\n".join(script.commands_in("")), **script.files})
    copy = read_script(tmp_path / "copy/Master.dss")
    assert (copy.commands, copy.files, copy.notes) == (script.commands, script.files, ())


# Policy


def test_a_run_file_leaves_no_file_behind(read, run, tmp_path):
    body = """New Energymeter.m Line.l 1 action=save
        ~ a=zonedump
        New Monitor.m Line.l 1 0 save
        New Loadshape.s npts=2 mult=(1 2) act=dblsave action=sng action=normalize
        New Generator.g bus1=b kw=1 debug=yes
        Set demand=true tracecontrol=yes recorder=yes querylog=yes DSSVisualizationTool=yes maxiter=30
        Solve
        sh voltages
        Export monitors m
        Plot profile
        Save circuit
        Estimate
        CloseDI"""
    script = read(body)
    engine = run(script)
    assert (engine.Solution.MaxIterations(), numbers(engine, "loadshape.s.mult")) == (30, [0.5, 1])
    assert [path.name for path in tmp_path.glob("*/*")] == ["Master.dss"]
    assert script.notes == (
        "Skipped 6 property settings for writing or mapping files (first: Master.dss, line 5).",
        "Skipped 5 options for reports, plots or the OpenDSS program itself (first: Master.dss, line 10).",
        "Skipped 5 show, export, plot or other reporting commands (first: Master.dss, line 12).",
    )


def test_a_stray_word_after_solve_is_passed_over_as_in_the_engine(read):
    assert added(read("solve snap")) == ["solve"]


def test_only_snapshot_solves_stay(read):
    body = """solve
        set mode=yearly number=8760 stepsize=1h loadmult=.5
        solve
        solve mode=harmonics frequency=300
        solve mode=snap hour=3"""
    script = read(body)
    assert added(script) == ["solve", "set loadmult=.5", "solve"]
    assert "Skipped 2 solves outside snapshot mode" in script.notes[1]


@pytest.mark.parametrize(
    "line",
    [
        "DOScmd echo",
        "do echo",
        '"doscmd" echo',
        "=doscmd echo",
        "var @c=dos\n@c echo",
        "set ed=echo",
        "set circuit=c echo",
        "fileedit x",
    ],
)
def test_nothing_that_starts_a_program_is_kept(read, line):
    script = read(line)
    assert (added(script), len(script.notes)) == ([], 1)


@pytest.mark.parametrize(
    "body",
    [
        "New Generator.g UserModel=x.dll",
        "New Generator.g u=x.dll",
        "New Generator.g d=1 x.dll",
        'New Generator.g "shaftm"=x.dll',
        "New Storage.s\nshow taps\n~ dynad=x.dll",
        "New PVSystem.p\nusermodel=x.dll",
        "CapControl.c.userm=x.dll",
        "batchedit generator..* usermodel=x.dll",
        "var @g=generator.g\nNew @g usermodel=x.dll",
    ],
)
def test_a_property_that_loads_a_program_is_refused(read, body):
    with pytest.raises(InputError, match=r'line \d: \w+ loads the program "x.dll"'):
        read(body)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ("edit fuse.gone delay=1", "continues a fuse, but none is defined"),
        ("batchedit fuse..* delay=1", "continues a fuse, but none is defined"),
        ("remove line.l", '"remove" leaves it unclear'),
    ],
)
def test_a_continuation_with_no_known_element_is_refused(read, other, message):
    with pytest.raises(InputError, match=f"line 7: .*{message}"):
        read(f"New Generator.g bus1=b kw=1\n{other}\n~ kw=2")


@pytest.mark.parametrize(
    "body", ['var @v=[no" like="a]\nedit load.a enabled=@v', 'load.a.enabled=[no" like="a]']
)
def test_a_value_cannot_add_a_property(read, body):
    assert added(read(body))[-1].partition("enabled=")[2][1:-1] == 'no" like="a'


# Errors


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("Redirct x.dss", 'unknown command "Redirct". Did you mean "redirect"'),
        ("set voltagebasis=[1]", 'unknown option "voltagebasis". Did you mean "voltagebases"'),
        ("New Laod.b", 'unknown element class "Laod". Did you mean "load"'),
        ("New Storage.s kwrated=1 like=a 3", "no storage property is left"),
        ("New Loadshape.s mutl=(1)", 'unknown loadshape property "mutl". Did you mean "mult"'),
        ("New", "new needs an element"),
        ("redirect gone.dss", 'no file "gone.dss" in'),
        ("redirect my lines.dss", ".* needs quotes"),
        ("compile C:\\x\\gone.dss", ".* nor one like it in or beside"),
        ("New Loadshape.s mult=(file=gone.csv)", 'no file "gone.csv"'),
        ("~ kw=@result", "@result holds the result"),
        ("var p=1", '.* Write "@p"'),
        ("New Circuit.again", "a second circuit"),
        ("redirect MASTER", "the script redirects to itself"),
    ],
)
def test_an_error_names_the_file_the_line_and_the_cause(read, line, message):
    with pytest.raises(InputError, match=rf"x\.dss, line 2: {message}"):
        read("redirect x.dss", {"x.dss": f"\n{line}"})


def test_a_script_without_a_circuit_is_refused(read):
    with pytest.raises(InputError, match="defines no circuit"):
        read("New Loadshape.s", head="")


def test_a_missing_master_is_refused(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_script(tmp_path / "gone.dss")


def test_redirects_may_nest_to_the_limit_and_no_further(read):
    files = {f"{i}.dss": f"redirect {i - 1}.dss" if i else "solve" for i in range(MAX_REDIRECT_DEPTH + 1)}
    assert added(read(f"redirect {MAX_REDIRECT_DEPTH - 1}.dss", files)) == ["solve"]
    with pytest.raises(InputError, match="nest more than"):
        read(f"redirect {MAX_REDIRECT_DEPTH}.dss")


def test_redirects_that_fan_out_are_refused(read):
    files = {f"{i}.dss": f"redirect {i - 1}.dss\n" * 2 if i else "solve" for i in range(41)}
    with pytest.raises(InputError, match="too often"):
        read("redirect 40.dss", files)


def test_the_size_limit_covers_all_files_together(read, monkeypatch):
    monkeypatch.setattr(sources, "MAX_FILE_BYTES", 1000)
    with pytest.raises(InputError, match="add up to more than"):
        read("redirect a\nredirect b", {"a": "!" * 600, "b": "!" * 600})


def test_variables_cannot_grow_a_script_without_limit(read, monkeypatch):
    monkeypatch.setattr(variables, "MAX_FILE_BYTES", 1000)
    with pytest.raises(InputError, match="variables add more than"):
        read(f"var @a={'1' * 100}\n~ zipv=({'@a ' * 20})")


# Public feeders


@pytest.mark.skipif(
    "COSIM_FEEDERS" not in os.environ, reason="COSIM_FEEDERS names no folder of public feeders"
)
@pytest.mark.parametrize("name", FEEDERS)
def test_a_public_feeder_gives_the_voltages_of_the_engines_own_redirect(run, tmp_path, name):
    master = Path(os.environ["COSIM_FEEDERS"]).resolve() / name
    flat, stock = run(read_script(master)), cleared_engine(tmp_path / "stock")
    stock.Text.Command(f'redirect "{master}"')
    for engine in (flat, stock):
        engine.Text.Command("solve maxiterations=100 maxcontroliter=100")
    assert flat.Solution.Converged()
    assert flat.Circuit.AllNodeNames() == stock.Circuit.AllNodeNames()
    assert list(flat.Circuit.AllBusVolts()) == list(stock.Circuit.AllBusVolts())
