import shutil

import pytest

import cosim
from cosim.shipped import SCENARIOS
from tests.synthetic_year import synthetic_year

HEAD = 'format = 1\n[feeder]\nmaster = "ieee33"\n'
UNIT = '[[storage]]\nname = "truck"\nmobile = true\nbus = 22\nkw = 500\n'
PV = "[[pv]]\nbus = 9\nkw = 100\n"
ROAD = "[[roads.link]]\nfrom = 22\nto = 18\nkm = 3\n"

BAD = {
    "unknown key": (HEAD + "v_mn = 0.9", 'feeder: unknown key "v_mn". Did you mean "v_min"?'),
    "misplaced key": (HEAD + "offset_tolerance = 0.1", "It belongs under [search]"),
    "unknown table": (HEAD + "[tarif]", 'Did you mean "tariff"?'),
    "unknown bus": (
        HEAD + UNIT.replace("22", "81"),
        'storage "truck": no bus "81" on this feeder. Did you mean "18"?',
    ),
    "command in a bus": (HEAD + UNIT.replace("22", '"22 kw=1"'), 'no bus "22 kw=1"'),
    "line break in a name": (
        HEAD + UNIT.replace('"truck"', '"a\\nclear"'),
        "printable characters on one line",
    ),
    "negative size": (HEAD + UNIT.replace("500", "-5"), 'storage "truck": kw: must be greater than 0'),
    "size in quotes": (HEAD + UNIT.replace("500", '"500"'), "kw: must be a number"),
    "no size": (HEAD + UNIT.replace("kw = 500", ""), "give kw, or kw_range"),
    "open size": (HEAD + UNIT.replace("kw = 500", "kw_range = [1, 2]"), "kw is left open"),
    "range upside down": (HEAD + UNIT + "kw_range = [9, 2]", "must be [lowest, highest]"),
    "charge order": (HEAD + UNIT + "soc_start = 0.95", "must rise in that order"),
    "same name": (HEAD + UNIT + UNIT, '2 units or plants are named "truck"'),
    "single brackets": (HEAD + "[pv]\nbus = 9", "double brackets"),
    "unequal profiles": (
        HEAD + "[load]\nprofile = [1, 1]\n" + PV + "profile = [1]",
        'load.profile has 2; the profile of pv "pv1" has 1',
    ),
    "NaN in a profile": (HEAD + "[load]\nprofile = [1, nan]", "load: profile: value 2 is NaN"),
    "NaN size": (HEAD + UNIT.replace("500", "nan"), "kw: must be a finite number"),
    "negative profile": (HEAD + PV + "profile = [1, -1]", "value 2 is negative"),
    "missing profile file": (HEAD + '[load]\nprofile = { file = "x.csv" }', 'load: profile: no file "x.csv"'),
    "weights": (HEAD + "[costs]\nweights = [0.5, 0.5, 0.5, 0.5]", "these sum to 2"),
    "band": (HEAD + "v_min = 1.1", "must be below v_max"),
    "step": (HEAD + "[time]\nstep_minutes = 7", "must divide a day"),
    "no format": (HEAD.replace("format = 1", ""), "Start the file with: format = 1"),
    "newer format": (HEAD.replace("1", "2", 1), "format 2 is newer"),
    "not TOML": (HEAD + "v_min = 0,95", "line 4"),
    "Windows path": (
        'format = 1\n[feeder]\nmaster = "C:\\new\\Master.dss"',
        "master = 'C:\\new\\Master.dss'",
    ),
    "unknown level": (HEAD + "[[feeder.level]]\nkv = 0.4", "The levels are 12.66 kV"),
    "too many steps": (
        HEAD + "[time]\nsteps = 1000000000",
        "time: steps: must be less than or equal to 600000",
    ),
    "too many vehicles": (HEAD + "[[ev_station]]\nbus = 2\nvehicles = 10000000000", "vehicles: must be less"),
    "too many particles": (HEAD + "[search]\nparticles = 1000000", "particles: must be less"),
    "stop off the roads": (
        HEAD + UNIT + "stops = [18, 33]\n" + ROAD,
        'no road leads from bus "22" to bus "33"',
    ),
    "no way back": (HEAD + UNIT + ROAD + "one_way = true", 'no road leads from bus "18" to bus "22"'),
    "unknown traffic": (HEAD + ROAD + 'traffic = "jam"', 'unknown traffic "jam"'),
    "too few day weights": (
        HEAD + "[time]\nsteps = 48\n[days]\nweights = [365]",
        "1 weights, but the profiles hold 2 days",
    ),
    "day weights' sum": (HEAD + "[time]\nsteps = 48\n[days]\nweights = [100, 100]", "the weights sum to 200"),
    "unknown switch": (
        HEAD + '[switches]\nlines = ["8-21"]',
        'no line "8-21" on this feeder. Did you mean "21-8"?',
    ),
    "switches in a loop": (HEAD + '[switches]\nlines = ["7-8", "21-8"]\nopen = []', "closes a loop"),
    "switches cut buses off": (HEAD + '[switches]\nlines = ["7-8"]\nopen = ["7-8"]', "cuts buses off"),
}


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    return cosim.simulate("scene1", out=tmp_path_factory.mktemp("earlier")).folder


@pytest.mark.parametrize("case", BAD)
def test_a_bad_scenario_exits_2_names_the_cause_and_leaves_earlier_results_whole(
    cli, tmp_path, earlier, case
):
    text, message = BAD[case]
    (tmp_path / "bad.toml").write_text(text + "\n")
    before = {path: path.read_bytes() for path in earlier.iterdir()}
    run = cli("dispatch", "bad.toml", "--out", earlier)
    assert run.exit_code == 2
    assert "bad.toml" in run.stderr
    assert message in run.stderr
    assert {path: path.read_bytes() for path in earlier.iterdir()} == before


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_scenario_saved_on_windows_reads_the_same(tmp_path, encoding):
    text = (
        (SCENARIOS / "scene3.toml")
        .read_text()
        .replace('"truck"', '"camión"')
        .replace('"day.csv"', "'Data\\DAY.csv'")
    )
    (tmp_path / "s.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    (tmp_path / "data").mkdir()
    shutil.copy(SCENARIOS / "day.csv", tmp_path / "data")
    expected = cosim.load_scenario("scene3").to_dict()
    expected["storage"][1]["name"] = "camión"
    assert cosim.load_scenario(tmp_path / "s.toml").to_dict() == expected


@pytest.mark.parametrize("path", sorted(SCENARIOS.glob("*.toml")), ids=lambda path: path.stem)
def test_an_example_survives_a_round_trip_through_a_dict(path):
    data = cosim.load_scenario(path).to_dict()
    again = cosim.build_scenario(data).to_dict()
    if "meters" in data["load"]:  # a DataFrame
        assert again["load"].pop("meters").equals(data["load"].pop("meters"))
    assert again == data


def test_a_road_table_from_a_spreadsheet_reads_the_same(tmp_path):
    (tmp_path / "r.csv").write_text(
        "From;To;KM;Speed (km/h);One way\n22;Market;4,5;;WAHR\n", encoding="utf-16"
    )
    links = cosim.build_scenario(
        {"feeder": {"master": "ieee33"}, "roads": {"file": "r.csv"}}, tmp_path
    ).to_dict()["roads"]["link"]
    assert links == [{"from": "22", "to": "market", "km": 4.5, "one_way": True}]


def test_the_example_year_is_what_its_generator_gives():
    assert cosim.load_scenario("year").to_dict()["load"]["profile"] == pytest.approx(
        synthetic_year()["load"], abs=1.1e-3
    )


def test_a_road_table_without_roads_is_refused(tmp_path):
    (tmp_path / "r.csv").write_text("from,to,km\n")
    with pytest.raises(cosim.InputError, match="has no roads"):
        cosim.build_scenario({"feeder": {"master": "ieee33"}, "roads": {"file": "r.csv"}}, tmp_path)


def test_no_break_spaces_are_spaces(tmp_path):
    (tmp_path / "s.toml").write_text(HEAD + "v_min =\N{NO-BREAK SPACE}0.9\n", encoding="utf-8")
    assert cosim.load_scenario(tmp_path / "s.toml").to_dict()["feeder"]["v_min"] == 0.9
