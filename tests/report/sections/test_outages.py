import re
import tempfile
from functools import cache
from pathlib import Path
from urllib.parse import unquote

import pytest

import cosim
from cosim.cli.console import show
from cosim.report.formats import number
from cosim.report.words import answer
from cosim.result import Result

STORM = "</script><b>1/2"
TRUCK = "<i>van"
# The storm takes out b and c. A tie picks up "end", the truck can carry "mid", and "spur" is too much for it.
FEEDER = """
new circuit.small basekv=11 bus1=head
new line.a bus1=head bus2=yard length=1 units=km
new line.b bus1=yard bus2=mid length=2 units=km
new line.c bus1=mid bus2=end length=1 units=km
new line.d bus1=mid bus2=spur switch=yes
new line.tie bus1=yard bus2=end length=3 units=km enabled=no
new load.mid bus1=mid kv=11 kw=100 pf=1 numcust=10
new load.end bus1=end kv=11 kw=50 pf=1 numcust=5
new load.spur bus1=spur kv=11 kw=400 pf=1 numcust=40
set voltagebases=[11]
calcvoltagebases
"""
_FOLDER = tempfile.TemporaryDirectory(prefix="cosim-outage-report-")


def studied(name, **tables):
    master = Path(_FOLDER.name, "small.dss")
    master.write_text(FEEDER)
    data = {"format": 1, "feeder": {"master": str(master)}, "load": {"profile": [1.0] * 24}, **tables}
    return cosim.outage(cosim.build_scenario(data), workers=1).save(Path(_FOLDER.name, name))


@cache
def stormy():
    truck = {"name": TRUCK, "mobile": True, "grid_forming": True, "bus": "yard", "stops": ["yard", "mid"]}
    return studied(
        "stormy",
        search={"particles": 4, "iterations": 2},
        storage=[truck | {"kw": 150, "hours": 6, "reserve": 0.5}],
        outage=[{"name": STORM, "elements": ["line.b", "line.c"], "start_hour": 2, "hours": 2}],
        reliability={
            "failures_per_km": 0.1,
            "repair_hours": 2,
            "switching_minutes": 0,
            "lost_load_per_kwh": 5,
        },
    )


@cache
def blackout():
    """No storage, and no live node at any time of the event."""
    return studied("blackout", outage=[{"name": "grid", "elements": ["source"], "start_hour": 3, "hours": 2}])


def event_of(result):
    return Result(result.folder / "outages" / result.summary["outages"][0]["folder"])


def html_of(result):
    return (result.folder / "report.html").read_text(encoding="utf-8")


def headings_of(result):
    return re.findall("<h2>(.*?)</h2>", html_of(result))


def test_answer_leads_with_the_event_then_the_indices_and_their_worth(capsys):
    summary = stormy().summary
    (row,) = summary["outages"]
    event, after, before, worth, *_ = answer(stormy())
    assert event == (
        f'"{STORM}" (line.b and line.c out for 2 h from 02:00) cuts off 1,100 kWh of demand. '
        f"With the storage, {number(row['unserved_kwh'])} kWh goes unserved; without, 1,000 kWh."
    )
    assert f"SAIDI {summary['reliability']['saidi_hours']:.4g} h" in after
    assert summary["before"]["reliability"] == pytest.approx(summary["reliability"])
    assert before == "They are the same without storage."
    assert f"avoids {number(summary['lost_load']['avoided_kwh'])} kWh" in worth
    assert f"breaks even if lost load is worth {summary['lost_load']['break_even_per_kwh']:.0f} CNY" in worth
    show(stormy())
    assert capsys.readouterr().out.startswith(event)


def test_outages_come_before_normal_operation_and_link_to_their_own_pages():
    headings = headings_of(stormy())
    assert headings[0] == "Outages"
    assert headings.index("Protection, switches and ties") < headings.index("Normal operation")
    (link,) = re.findall('<a href="(.*?)"', html_of(stormy()))
    assert (stormy().folder / unquote(link)).is_file()
    assert "Lost load avoided\n(CNY)" in html_of(stormy())


def test_events_page_has_its_switching_and_no_money():
    event = event_of(stormy())
    assert "Close line.tie" in html_of(event) and "leaves bus yard for bus mid" in html_of(event)
    assert not {"Costs", "Money over the years"} & set(headings_of(event))


def test_supply_figure_shows_the_events_table():
    event = event_of(stormy())
    served, _, demanded, before = (patch.get_data() for patch in event.figure("supply").axes[0].patches)
    supply = event.table("supply")
    for stairs, column in ((served, "served_kw"), (demanded, "demand_kw"), (before, "served_before_kw")):
        assert stairs.values == pytest.approx(supply[column].to_numpy())
    assert event.figure("supply").axes[-1].get_xticklabels()[0].get_text() == "02:00"


def test_event_with_no_live_node_still_makes_a_page():
    assert answer(blackout())[0].endswith("cuts off 1,100 kWh of demand. All of it goes unserved.")
    assert not re.search(r"\bnan\b", html_of(event_of(blackout())), re.IGNORECASE)
