import shutil
from contextlib import contextmanager
from itertools import combinations
from urllib.parse import unquote

import pytest

from cosim.report.plotting.colours import GRADES
from tests.report.sections.test_compare import ODD_NAME, cured
from tests.report.sections.test_outages import STORM, TRUCK, stormy
from tests.report.test_page_cases import (
    ODD_NAMES,
    hosted,
    odd_fleet,
    page_of,
    paper,
    planned,
    text_of,
)

OFFLINE = (
    "--disable-background-networking --disable-component-update --disable-sync --disable-quic --no-first-run"
)


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        pytest.skip("Chromium is not on the PATH; on Debian, install the package chromium")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=OFFLINE.split())


@contextmanager
def opened(browser, case):
    """The case's page, which must ask for no other file and report no error."""
    url, requests, errors = page_of(case).as_uri(), [], []
    with browser.new_page(offline=True, viewport={"width": 1000, "height": 800}) as page:
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.on("console", lambda message: errors.append(message.text))
        page.goto(url)
        yield page
    assert [each for each in requests if not each.startswith("data:")] == [url]
    assert not errors


def dot(page, bus):
    return page.locator("#buses circle", has_text=f"Bus {bus}:")


def test_slider_colours_the_buses_and_moves_the_truck(browser):
    voltages = planned().voltages.query("bus == '33' and hour == 21")["pu"]
    assert voltages.min() < 0.95
    with opened(browser, planned) as page:
        page.fill("#hour", "3")
        assert page.inner_text("#moment").startswith("03:00")
        assert dot(page, 33).get_attribute("fill") in GRADES[2:7]
        page.fill("#hour", "16")
        assert "on the road to bus 18" in page.inner_text("#whereabouts")
        page.fill("#hour", "21")
        assert dot(page, 33).get_attribute("fill") in GRADES[:2]
        assert dot(page, 33).text_content() == f"Bus 33: {voltages.min():.4f} pu, out of band"
        truck, stop = page.locator(".truck").bounding_box(), dot(page, 18).bounding_box()
        assert abs(truck["x"] - stop["x"]) < 20 and abs(truck["y"] - stop["y"]) < 30


def test_events_slider_shows_what_is_dark_islanded_and_fed_through_a_tie(browser):
    def states():
        return {tip.split(": ")[0]: tip.split(": ")[1] for tip in page.locator(".bus").all_text_contents()}

    with opened(browser, stormy) as page:
        slider = page.locator(".event-map input")
        slider.fill("0")
        assert states()["Bus mid"] == "dark"
        assert f"“{TRUCK}” is on the road to bus mid" in page.inner_text(".situation")
        slider.fill(slider.get_attribute("max"))
        assert states() == {
            "Bus head": "normal supply",
            "Bus yard": "normal supply",
            "Bus end": "fed through a tie",
            "Bus mid": f"in the island of “{TRUCK}”",
            "Bus spur": "dark",
        }
        assert "150 of 550 kW served · 40 customers dark" in page.inner_text(".event-map output")
        assert page.locator(".event-map .out:visible").count() == 2
        assert STORM in page.inner_text("#answer") and page.locator("b, i").count() == 0


def test_users_names_stay_text_in_the_browser(browser):
    with opened(browser, odd_fleet) as page:
        assert all(name in page.inner_text("#answer") for name in [*ODD_NAMES, "US$ <i>"])
        assert ODD_NAMES[0] in page.inner_text("#whereabouts")
        assert page.locator("b, i").count() == 0


def test_page_prints_without_its_slider_and_fits_the_paper(browser):
    with opened(browser, hosted) as page:
        page.emulate_media(media="print")
        page.set_viewport_size({"width": 680, "height": 1000})  # A4 within its margins
        assert page.is_hidden("#hour") and page.is_visible("#moment")
        assert page.evaluate("document.documentElement.scrollWidth") <= 680


def test_paper_page_links_to_each_scenes_own_page_and_leaves_its_figures(browser):
    with opened(browser, paper) as page:
        links = [link.get_attribute("href") for link in page.locator("#answer a").all()]
        assert page.locator("#claims td:first-child").all_inner_texts() == ["✓ Held", "✗ Not held"]
    assert len(links) == 4 and all((paper().folder / link).is_file() for link in links)
    assert sorted(path.stem for path in (paper().folder / "figures").glob("*.png")) == sorted(paper().figures)


def test_comparison_has_its_whole_answer_on_the_first_screen_and_links_to_each_option(browser):
    with opened(browser, cured) as page:
        page.set_viewport_size({"width": 1366, "height": 768})
        answer = page.locator("#answer").bounding_box()
        assert answer["y"] + answer["height"] < 768
        assert page.locator("#answer dt").all_inner_texts() == ["Today", "Cost", "Afterwards", "Runner-up"]
        assert page.inner_text("#options .marked a") == ODD_NAME and page.locator("b").count() == 0
        links = [unquote(link.get_attribute("href")) for link in page.locator("a").all()]
    assert len(links) == 5 and all((cured().folder / link).is_file() for link in links)


def test_comparison_fits_the_paper_and_its_maps_labels_are_apart_in_the_browser(browser):
    def overlap(one, other):
        sides = (("x", "width"), ("y", "height"))
        return all(
            one[at] < other[at] + other[size] and other[at] < one[at] + one[size] for at, size in sides
        )

    with opened(browser, cured) as page:
        page.emulate_media(media="print")
        page.set_viewport_size({"width": 680, "height": 1000})
        assert page.evaluate("document.documentElement.scrollWidth") <= 680
        boxes = page.eval_on_selector_all(
            "#map g:has(> text)", "texts => texts.map(text => text.getBoundingClientRect().toJSON())"
        )
    assert len(boxes) > 30
    assert not any(overlap(*pair) for pair in combinations(boxes, 2))


def test_answer_comes_first_and_the_versions_last():
    parts = [
        "The best is a",
        "The feeder",
        "Voltages",
        "Power, charge",
        "Costs",
        "Itinerary",
        "Assumptions",
        "Versions",
    ]
    places = [text_of(planned).index(part) for part in parts]
    assert places == sorted(places)


def test_parts_appear_only_with_their_tables():
    for heading in ("What optimising bought", "Runners-up", "Representative days", "Risk on", "Lower bound"):
        assert heading in text_of(planned) and heading not in text_of(hosted)
