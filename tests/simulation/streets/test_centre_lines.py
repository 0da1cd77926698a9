"""Trips on centre lines, against distances that are known apart from the product."""

import json
from itertools import permutations

import numpy as np
import pytest

import cosim
from cosim.errors import InputError
from cosim.simulation.system import open_system

FOOT_M = 0.3048
SURVEY_FOOT_M = 1200 / 3937
EQUATOR_DEGREE_KM = 111.319491  # of longitude, on WGS 84
MERIDIAN_DEGREE_KM = 111.132  # of latitude, at 45°
RUSH = [1] * 7 + [3, 3] + [1] * 15


def line(*points, **properties):
    geometry = {"type": "LineString", "coordinates": [list(point) for point in points]}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def block(side=1000, **south):
    """A square of four lines, from the origin. The south side has the properties `south`."""
    corners = [(0, 0), (side, 0), (side, side), (0, side), (0, 0)]
    return [line(*corners[:2], **south), *(line(*corners[k : k + 2]) for k in (1, 2, 3))]


@pytest.fixture
def town(tmp_path):
    """Makes a scenario with a truck at the first of `buses`, which are in a chain. Their values are coordinates."""

    def make(features, buses, named_crs=None, unit=None, line_km=1, **roads):
        content = {"type": "FeatureCollection", "features": features}
        if named_crs:
            content["crs"] = {"type": "name", "properties": {"name": named_crs}}
        (tmp_path / "roads.geojson").write_text(json.dumps(content), encoding="utf-8")
        script = ["new circuit.town basekv=12.47 bus1=head"]
        for before, bus in zip(["head", *buses], buses, strict=False):
            script.append(f"new line.{bus} bus1={before} bus2={bus} length={line_km} units=km")
            script.append(f"new load.{bus} bus1={bus} kv=12.47 kw=100")
        script += ["set voltagebases=[12.47]", "calcvoltagebases"]
        script += [f"setbusxy bus={bus} x={xy[0]!r} y={xy[1]!r}" for bus, xy in buses.items() if xy]
        (tmp_path / "town.dss").write_text("\n".join(script), encoding="utf-8")
        truck = {"mobile": True, "kw": 100, "bus": next(iter(buses)), **(unit or {})}
        data = {
            "feeder": {"master": "town.dss"},
            "storage": [truck],
            "roads": {"file": "roads.geojson", **roads},
        }
        return open_system(cosim.build_scenario(data, tmp_path))

    return make


def move(system, origin="a", destination="b", hour=0):
    return system.roads.move(origin, destination, hour, 1)


def said(system):
    return " ".join(system.input_notes)


def test_a_trip_runs_between_the_nearest_points_of_the_roads(town):
    system = town(block(), {"a": (300, -40), "b": (1020, 600)}, crs="m")
    assert move(system).km == pytest.approx(0.7 + 0.6)
    assert move(system).hours == pytest.approx(1.3 / 30)
    assert '40 m at most, at bus "a"' in said(system)


def test_two_stops_on_one_segment_are_as_far_apart_as_their_points(town):
    system = town(block(), {"a": (300, 5), "b": (450, -5), "c": (300, -9)}, crs="m")
    assert move(system).km == pytest.approx(0.15)
    assert move(system, "a", "c")[:2] == (1, 0)


def test_lines_meet_at_a_vertex_in_their_middles_but_not_on_a_bridge(town):
    buses = {"a": (0, 0), "b": (500, 500)}
    around = line((1000, 0), (1000, 500), (500, 500))
    crossing = [line((0, 0), (500, 0), (1000, 0)), line((500, -500), (500, 0), (500, 500)), around]
    bridge = [line((0, 0), (1000, 0)), line((500, -500), (500, 500)), around]
    assert move(town(crossing, buses, crs="m")).km == pytest.approx(1)
    assert move(town(bridge, buses, crs="m")).km == pytest.approx(2)


def test_an_end_that_misses_a_vertex_by_a_hand_is_joined_to_it(town):
    features = [line((0, 0), (500, 0), (1000, 0)), line((500, 0.2), (500, 800))]
    assert move(town(features, {"a": (0, 0), "b": (500, 800)}, crs="m")).km == pytest.approx(1.3)


@pytest.mark.parametrize(
    ("start", "end", "crs", "km"),
    [
        ((10, 0), (10.1, 0), None, EQUATOR_DEGREE_KM / 10),
        ((7, 44.95), (7, 45.05), "urn:ogc:def:crs:EPSG::4326", MERIDIAN_DEGREE_KM / 10),
        ((179.95, 0), (-179.95, 0), None, EQUATOR_DEGREE_KM / 10),
        (
            (500_000, 4_180_000),
            (500_000, 4_183_000),
            "urn:ogc:def:crs:EPSG::32610",
            3 / 0.9996,
        ),  # UTM's scale
        ((6_000_000, 2_100_000), (6_010_000, 2_100_000), "EPSG:2227", 10 * SURVEY_FOOT_M),
        ((0, 8_399_738), (2000, 8_399_738), "EPSG:3857", 1.0025),  # at 60°, Web Mercator doubles lengths
    ],
)
def test_lengths_are_those_on_the_ground(town, start, end, crs, km):
    system = town([line(start, end)], {"a": start, "b": end}, named_crs=crs)
    assert move(system).km == pytest.approx(km, rel=2e-4)


def test_a_grid_in_feet_may_have_a_feeder_in_metres(town):
    system = town(block(), {"a": (0, 0), "b": (1000 * FOOT_M, 0)}, crs="ft", feeder_crs="m")
    assert move(system).km == pytest.approx(FOOT_M)


def test_coordinates_that_are_no_degrees_ask_for_their_system(town):
    for side in (1000, 20):
        with pytest.raises(InputError, match=r"roads: .* can't be a longitude and a latitude.*roads\.crs"):
            town(block(side), {"a": (0, 0), "b": (side, 0)})
    with pytest.raises(InputError, match='crs: "EPSG:1" is no known system'):
        town(block(), {"a": (0, 0), "b": (1000, 0)}, named_crs="EPSG:1")


# Along the central meridian of UTM zone 10, from the equator.
MERIDIAN = [line((-123, 0), (-123, 0.1))]
IN_UTM = {"a": (500_000, 1000), "b": (500_000, 3000)}


def test_a_feeder_in_another_system_is_refused_until_that_is_named(town):
    with pytest.raises(InputError, match=r"no bus is within 0.5 km.*feeder_crs.*roads\.places"):
        town(MERIDIAN, IN_UTM)
    assert move(town(MERIDIAN, IN_UTM, feeder_crs="EPSG:32610")).km == pytest.approx(2 / 0.9996)


def test_a_feeder_with_the_latitude_first_is_turned_with_a_note(town):
    system = town(MERIDIAN, {"a": (0.01, -123), "b": (0.02, -123)})
    assert move(system).km == pytest.approx(1.10574, rel=1e-5)
    assert "latitude and longitude, in that order" in said(system)


def test_coordinates_that_are_not_to_the_lines_scale_get_a_note(town):
    buses = {"a": (0, 0), "b": (1000, 0)}
    assert "3.3 times as far apart" in said(town(block(), buses, line_km=FOOT_M, crs="m"))
    assert "as far apart" not in said(town(block(), buses, crs="m"))


def test_a_feeder_without_coordinates_needs_places(town):
    buses = {"a": None, "b": None}
    with pytest.raises(InputError, match=r'bus "a", but the feeder has no coordinates.*roads\.places'):
        town(block(), buses, crs="m")
    with pytest.raises(InputError, match=r'no bus to drive to. Bus "b"'):
        town(block(), buses, crs="m", places={"a": [0, 0]})
    with pytest.raises(InputError, match='places: "bb" is no energised bus'):
        town(block(), buses, crs="m", places={"a": [0, 0], "bb": [0, 9]})
    assert move(town(block(), buses, crs="m", places={"A": [0, 0], "b": [0, 700]})).km == pytest.approx(0.7)


def test_a_far_bus_is_left_out_with_a_note_unless_a_truck_names_it(town):
    buses = {"a": (0, 0), "b": (1000, 0), "far": (3000, 0)}
    system = town(block(), buses, crs="m")
    assert system.stops(system.spec.storage[0]) == ["a", "b"]
    assert '"far", it is 2.00 km from the nearest road' in said(system)
    with pytest.raises(InputError, match=r'bus "far", but it is 2.00 km .*snap_km'):
        town(block(), buses, unit={"stops": ["far"]}, crs="m")
    assert move(town(block(), buses, crs="m", snap_km=2.5), "a", "far").km == pytest.approx(1)


def test_an_unconnected_part_is_reported_and_a_link_joins_it(town):
    features = [*block(), line((3000, 0), (3400, 0))]
    buses = {"a": (0, 0), "b": (1000, 0), "isle": (3000, 0)}
    system = town(features, buses, crs="m")
    assert "0.400 km are not connected" in said(system)
    assert system.stops(system.spec.storage[0]) == ["a", "b"]
    with pytest.raises(InputError, match='no road leads from bus "a" to bus "isle"'):
        town(features, buses, unit={"stops": ["isle"]}, crs="m")
    ferry = town(features, buses, crs="m", link=[{"from": "b", "to": "isle", "km": 5, "speed_kmh": 10}])
    assert move(ferry, "a", "isle").hours == pytest.approx(1 / 30 + 5 / 10)


def test_a_stop_passes_over_a_stray_line_beside_it(town):
    system = town(
        [*block(), line((500, 30), (520, 30))], {"a": (0, 0), "b": (510, 40), "c": (0, 900)}, crs="m"
    )
    assert move(system).km == pytest.approx(0.51)
    assert 'nearer road that is not connected: "b"' in said(system)


@pytest.mark.parametrize(("word", "there", "back"), [("yes", 0.6, 3.4), ("-1", 3.4, 0.6), ("no", 0.6, 0.6)])
def test_a_one_way_road_is_driven_one_way(town, word, there, back):
    system = town(block(oneway=word), {"a": (200, 0), "b": (800, 0)}, crs="m")
    assert [move(system).km, move(system, "b", "a").km] == pytest.approx([there, back])


def test_the_quickest_way_is_taken_and_named_by_its_streets(town):
    features = [
        line((0, 0), (1000, 0), maxspeed="5"),
        line((0, 0), (0, 500), (1000, 500), (1000, 0), name="Ring"),
    ]
    taken = move(town(features, {"a": (0, 0), "b": (1000, 0)}, crs="m"))
    assert (taken.km, taken.via) == (pytest.approx(2), ["a", "Ring", "b"])


def test_a_speed_without_a_unit_is_noted_or_takes_the_scenarios(town):
    buses = {"a": (0, 0), "b": (1000, 0)}
    assumed = town(block(SPEED_LIMIT=25), buses, crs="m")
    stated = town(block(SPEED_LIMIT=25), buses, crs="m", speed_unit="mph")
    assert move(assumed).hours == pytest.approx(1 / 25)
    assert move(stated).hours == pytest.approx(1 / 25 / 1.609344)
    assert "taken as km/h" in said(assumed)
    assert "taken as km/h" not in said(stated)


def test_trips_in_traffic_equal_those_on_the_same_roads_as_links(town, tmp_path):
    rng = np.random.default_rng(0)
    corners = {f"b{x}{y}": (9000 * x, 7000 * y) for x in range(3) for y in range(3)}
    features = []
    links = []
    for (start, here), (end, there) in permutations(corners.items(), 2):
        if (metres := np.hypot(here[0] - there[0], here[1] - there[1])) < 10_000:
            speed = rng.uniform(8, 60)
            features.append(line(here, there, speed_kmh=speed, oneway=True))
            links.append({"from": start, "to": end, "km": metres / 1000, "speed_kmh": speed, "one_way": True})
    drawn = town(features, corners, crs="m", congestion=RUSH)
    data = drawn.spec.as_dict() | {"roads": {"link": links, "congestion": RUSH}}
    listed = open_system(cosim.build_scenario(data, tmp_path))
    tables = [system.roads.travel_table(list(corners), corners, system.horizon) for system in (drawn, listed)]
    np.testing.assert_array_equal(tables[0].steps, tables[1].steps)
    np.testing.assert_allclose(tables[0].km, tables[1].km)
    for hour in (6.75, 8.5, 23.9):
        assert move(drawn, "b00", "b22", hour).hours == pytest.approx(move(listed, "b00", "b22", hour).hours)


@pytest.mark.parametrize("start", ["2025-03-08", "2025-11-01"])
def test_traffic_follows_the_local_clock_when_it_changes(town, tmp_path, start):
    jam_at_eight = [1.0] * 8 + [3.0] + [1.0] * 15
    data = town(block(), {"a": (0, 0), "b": (1000, 0)}, crs="m", congestion=jam_at_eight).spec.as_dict()
    time = {"start": start, "timezone": "America/New_York", "steps": 72}
    system = open_system(cosim.build_scenario(data | {"time": time}, tmp_path))
    case = system.horizon
    minutes = [60 * move(system, hour=case.hour(step)).hours for step in range(72)]
    assert minutes == pytest.approx([6 if at.hour == 8 else 2 for at in case.starts])


def test_san_franciscos_streets_have_the_reference_lengths(town, public_data):
    features = json.loads((public_data / "roads" / "sf_centerlines.sample.geojson").read_text())["features"]
    ends = sorted({tuple(point) for feature in features for point in feature["geometry"]["coordinates"]})
    buses = {f"j{k}": point for k, point in enumerate(ends)}
    system = town(features, buses)
    table = system.roads.travel_table(list(buses), buses, system.horizon)
    assert table.km.max() == pytest.approx(1.208, rel=2e-3)
    assert "34 centre lines" in said(system)
    assert "28 junctions" in said(system)


def test_a_truck_is_dispatched_on_centre_lines_and_its_result_reloads(tmp_path):
    features = [line((8, 45), (8, 45.05), (8, 45.1), name="High Street", maxspeed="25 mph")]
    (tmp_path / "map.json").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    places = {"2": [8.0001, 45], "17": [8, 45.09]}
    data = {
        "feeder": {"master": "ieee33"},
        "load": {"profile": [0.4, 0.4, 0.9, 0.4, 0.4]},
        "roads": {"file": "map.json", "depot": 2, "places": places},
        "storage": [{"mobile": True, "kw": 500, "stops": [17]}],
    }
    scenario = cosim.build_scenario(data, tmp_path)
    (tmp_path / "map.json").unlink()
    result = cosim.dispatch(scenario, out=tmp_path / "out", particles=8, iterations=5)
    trips = result.table("itinerary")
    assert trips["km"].tolist() == pytest.approx([0.09 * MERIDIAN_DEGREE_KM] * 2, rel=1e-3)
    assert set(trips["via"]) == {"High Street"}
    assert any("snapped" in note for note in result.summary["notes"])
    stored = cosim.load_scenario(tmp_path / "out" / "scenario.toml")
    for again in (stored, cosim.build_scenario(stored.to_dict())):
        assert move(open_system(again), "2", "17") == move(open_system(scenario), "2", "17")
