"""What users' programs and stored files rely on. Add to these; never change or remove."""

import inspect
import shutil

import pytest
import typer

import cosim
from cosim.api import SearchOptions
from cosim.cli.app import app
from cosim.optimisation.planning.checkpoint import fingerprint
from cosim.simulation.system import open_system
from tests.cases import DATA

SIGNATURES = {
    "load_scenario": "(path)",
    "build_scenario": "(data, folder='.')",
    "simulate": "(scenario, *, schedule=None, controller=None, out=None)",
    "dispatch": "(scenario, *, out=None, resume=False, **options)",
    "plan": "(scenario, *, out=None, resume=False, **options)",
    "compare": "(scenario, *, out=None, resume=False, **options)",
    "hosting": "(scenario, *, out=None, each_bus=False, **options)",
    "outage": "(scenario, *, out=None, **options)",
    "paper": "(*, out=None, **options)",
    "load_result": "(folder)",
    "Action": "(kw=0.0, kvar=0.0, move_to=None)",
    "TimeOfUse": "(share=0.25)",
    "VoltageDroop": "(reference_pu=1.0, dead_band_pu=0.02, full_power_pu=0.08)",
    "Observation": "(step, hour, step_hours, hours_left, price, day_prices, voltage_pu, units)",
    "UnitStatus": "(bus, destination, home, soc, soc_start, rated_kw, rated_kwh, max_charge_kw, "
    "max_discharge_kw, return_kw, stops, last_kw)",
}
MEMBERS = {
    "Scenario": "to_dict",
    "Result": "figure figures save scenario schedule steps summary table tables voltages",
    "CosimError": "exit_status",
    "InputError": "",
    "SolveError": "exit_status",
}
SEARCH = "--seed --particles --iterations --optimizer --evaluator --polish --no-polish"
SEARCH += " --time-limit --workers --scheduler"
FLAGS = {
    "paper": f"--out {SEARCH}",
    "init": "master --out",
    "simulate": "scenario --schedule --out",
    "dispatch": f"scenario --out --resume {SEARCH}",
    "plan": f"scenario --out --resume {SEARCH}",
    "compare": f"scenario --out --resume {SEARCH}",
    "hosting": f"scenario --out --each-bus {SEARCH}",
    "outage": f"scenario --out {SEARCH}",
    "examples": "folder",
}


def untyped(function):
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([each.replace(annotation=each.empty) for each in parameters]))


def test_public_names_signatures_and_flags():
    assert set(cosim.__all__) == SIGNATURES.keys() | MEMBERS.keys()
    assert all(getattr(cosim, name).__doc__ for name in cosim.__all__)
    assert {name: untyped(getattr(cosim, name)) for name in SIGNATURES} == SIGNATURES
    assert {
        name: " ".join(sorted(key for key in vars(getattr(cosim, name)) if key[0] != "_")) for name in MEMBERS
    } == MEMBERS
    commands = typer.main.get_command(app).commands
    assert {
        name: " ".join(flag for each in command.params for flag in each.opts + each.secondary_opts)
        for name, command in commands.items()
    } == FLAGS
    options = [flag[2:].replace("-", "_") for flag in SEARCH.split() if flag != "--no-polish"]
    assert list(SearchOptions.__annotations__) == options


def test_a_stored_result_opens_whole_and_a_new_one_has_all_of_its_keys_and_columns(tmp_path):
    old = cosim.load_result(DATA / "format1" / "result")
    new = cosim.plan(DATA / "format1" / "scenario.toml")
    for key, value in old.summary.items():
        assert not isinstance(value, dict) or value.keys() <= new.summary[key].keys()
        assert key in new.summary
    for name in old.tables:
        assert list(new.table(name))[: old.table(name).shape[1]] == list(old.table(name))
    assert set(old.figures) >= {"map", "envelope", "heatmap", "schedule", "costs", "tradeoff"}
    assert (old.save(tmp_path).folder / "report.html").stat().st_size > 10_000
    again = cosim.simulate(old.scenario, schedule=old.folder / "schedule.csv")
    assert again.voltages["pu"].tolist() == pytest.approx(old.voltages["pu"], abs=1e-6)


def test_a_stored_checkpoint_resumes(tmp_path):
    shutil.copy(DATA / "format1" / "checkpoint.json", tmp_path)
    resumed = cosim.plan(DATA / "format1" / "scenario.toml", out=tmp_path, resume=True)
    assert resumed.summary["storage"] == cosim.load_result(DATA / "format1" / "result").summary["storage"]


def test_a_bad_option_is_named():
    with pytest.raises(TypeError, match='Did you mean "seed"'):
        cosim.dispatch("truck", sed=1)
    with pytest.raises(cosim.InputError, match="particles: must be greater than or equal to 2"):
        cosim.dispatch("truck", particles=0)


def test_a_checkpoints_fingerprint_of_a_feeder_with_coordinates_is_that_of_format_1(tmp_path):
    (tmp_path / "xy.csv").write_text("// bus, x, y\nb, 1e3, 2\n")
    (tmp_path / "m.dss").write_text(
        "new circuit.c bus1=a\nnew line.l bus1=a bus2=b\nsolve\nbuscoords xy.csv\n"
    )
    scenario = cosim.build_scenario({"feeder": {"master": tmp_path / "m.dss"}, "storage": [{"kw": 5}]})
    assert fingerprint(open_system(scenario)).startswith("44bd4a2740b2e83b")
