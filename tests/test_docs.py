"""The manual's examples run, and its references match the code."""

import re
import shlex
import tomllib
from pathlib import Path

import pytest

import cosim
from cosim.shipped import copy_examples
from tests.cases import BEST_KNOWN, public_master, scene1
from tests.scenario_page import PAGE, reference

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
QUICK = ["--particles", 4, "--iterations", 2, "--no-polish", "--time-limit", 1, "--workers", 1]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


PYTHON_EXAMPLES = blocks(ROOT / "docs" / "python.md", "python")


def test_the_scenario_reference_is_the_schemas():
    assert PAGE.read_text(encoding="utf-8") == reference(), "run: python -m tests.scenario_page"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists()
        assert not anchor or f"# {anchor.replace('-', ' ')}" in linked.read_text(encoding="utf-8").lower()


@pytest.fixture
def python_example(tmp_path, monkeypatch, capsys):
    """Runs the example that holds a phrase, and gives the lines that it prints."""
    monkeypatch.chdir(tmp_path)

    def run(phrase):
        (code,) = (code for code in PYTHON_EXAMPLES if phrase in code)
        exec(code, {})
        return capsys.readouterr().out.splitlines()

    return run


def test_no_python_example_goes_untested():
    assert len(PYTHON_EXAMPLES) == 4, "give the new example a test below"


def test_the_first_python_example_prints_and_saves_the_best_known_dispatch(python_example):
    offset = float(python_example("result.save")[0].split()[0])
    assert offset == pytest.approx(BEST_KNOWN["paper's scene 3, moving"][1], rel=0.01)
    assert cosim.load_result("results/truck").summary["voltage_offset"] == pytest.approx(offset)
    assert Path("voltages.png").read_bytes().startswith(b"\x89PNG")


def test_the_python_sweep_finds_less_offset_with_the_larger_unit(python_example):
    offsets = {kw: float(offset) for kw, offset in map(str.split, python_example("to_dict"))}
    assert offsets["1000"] == pytest.approx(BEST_KNOWN["best single unit"][1], rel=0.01)
    assert offsets["500"] > 1.5 * offsets["1000"]


def test_the_python_example_with_dates_gives_a_peak_for_each_local_day_and_each_input(python_example):
    lines = python_example("tz_convert")
    assert [line[:10] for line in lines[1:4]] == ["2025-10-31", "2025-11-01", "2025-11-02"]
    assert sum(line.startswith("load.") and line.endswith(" kW") for line in lines) == 2


def test_the_python_controller_beats_idling(python_example):
    own, time_of_use, droop = map(float, python_example("evening_support"))
    idle = cosim.simulate("truck").summary["voltage_offset"]
    assert own < 0.5 * idle
    assert droop < idle
    assert time_of_use != pytest.approx(idle, rel=0.01)


def test_the_toml_examples_are_valid():
    for text in blocks(ROOT / "docs" / "how-to.md", "toml"):
        data = tomllib.loads(text)
        assert data.keys() <= cosim.build_scenario(scene1(**data)).to_dict().keys()


SHORTER = {  # examples whose length no flag changes: the file of profiles, and what to replace in the scenario
    "year": ("synthetic_year.csv", {}),
    "uncertainty": ("day.csv", {r"draws = \d+": "draws = 3"}),
    "hosting": ("day.csv", {r"buses = .*": 'buses = ["18"]'}),
    "scene1": ("day.csv", {}),
}


def shortened(name):
    """A copy of the example in steps of four hours, and of eight days at most."""
    folder = Path("short", name)
    copy_examples(folder)
    file, changes = SHORTER[name]
    profiles, scenario = folder / "scenarios" / file, folder / "scenarios" / f"{name}.toml"
    head, rows = re.split(r"(?m)^(?=0,)", profiles.read_text())
    profiles.write_text(head + "".join(rows.splitlines(keepends=True)[:192:4]))
    text = scenario.read_text()
    for old, new in changes.items():
        text = re.sub(old, new, text)
    scenario.write_text(f"{text}\n[time]\nstep_minutes = 240\n")
    return scenario


CALENDAR_COLUMNS = ("time", "local_time", "leave_time", "connect_time", "date")
NAMED_BY_THE_USER = ("steps_inputs", "scenario_meters")  # tables whose columns the manual can't list
HOW_TOS = [
    part
    for page in ("how-to.md", "own-data.md")
    for part in (ROOT / "docs" / page).read_text(encoding="utf-8").split("\n## ")
    if "```console" in part
]


@pytest.mark.parametrize("text", HOW_TOS, ids=lambda text: text.split("\n")[0])
def test_a_how_tos_commands_run(text, cli, tmp_path):
    for line in "".join(re.findall(r"```console\n(.*?)```", text, re.DOTALL)).splitlines():
        _, command, first, *rest = shlex.split(line)
        if first.startswith("Distrib/") and not (first := public_master("ieee123")):
            pytest.skip("set COSIM_FEEDERS to the Version8/Distrib folder of electricdss-tst")
        first = shortened(first) if first in SHORTER else first
        run = cli(command, first, *rest, *(QUICK if command in ("dispatch", "plan", "hosting") else []))
        assert run.exit_code == 0, run.output
        if command == "init":
            scenario = tmp_path / "ieee123.toml"
            assert 'bus = "66"\nkw = 1400' in scenario.read_text()
            scenario.write_text(scenario.read_text().replace("kw = 1400", "kw = 2800"))

    manual = (ROOT / "docs" / "results.md").read_text(encoding="utf-8")
    for result in (cosim.load_result(path.parent) for path in tmp_path.glob("results/*/summary.json")):
        assert [key for key in [*result.summary, *result.summary["files"]] if f"`{key}" not in manual] == []
        for name in result.tables:
            columns = [column for column in result.table(name) if column not in CALENDAR_COLUMNS]
            if name in ("tradeoff", "runners_up"):
                columns = [column for column in columns if not re.search(r"_(bus|kwh?)$", column)]
            assert name in NAMED_BY_THE_USER or f"`{','.join(columns)}`" in manual
