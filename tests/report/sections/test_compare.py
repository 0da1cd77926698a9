"""The page and the console of `compare`, from real comparisons of a few upgrades over two steps."""

from functools import cache

import pytest

import cosim
from cosim.cli import console
from cosim.report.words import answer
from tests.report.test_page_cases import amended, said, text_of

BANK = {"kind": "capacitor", "candidates": ["30"], "kvar": [1200], "price": 20_000}
DEAR_BANK = {"kind": "capacitor", "candidates": ["7"], "kvar": [1800], "price": 90_000}
ODD_NAME = "=x <b>#1"


def compared(peak, *upgrades, price=0.0, growth=0.0, **tables):
    data = {"format": 1, "feeder": {"master": "ieee33"}, "load": {"profile": [0.5, peak], "growth": growth}}
    data |= {"tariff": {"currency": "USD", "price": price}, "upgrade": list(upgrades), **tables}
    return cosim.compare(cosim.build_scenario(data), workers=1)


@cache
def cured():
    return compared(0.65, BANK | {"name": ODD_NAME}, DEAR_BANK | {"name": "1-2"})


@cache
def sound():
    return compared(0.5, BANK, growth=0.001)


@cache
def hopeless():
    return compared(1.0, BANK)


@cache
def growing():
    cheap = BANK | {"name": "small", "kvar": [300], "price": 1000}
    return compared(0.55, BANK, cheap, growth=0.02, costs={"years": 10})


def row(result, name):
    return next(option for option in result.summary["options"] if option["option"] == name)


def test_answer_says_what_is_wrong_what_to_do_its_cost_that_it_holds_and_the_runner_up():
    headline, today, cost, afterwards, runner_up = answer(cured())
    assert headline == "We recommend a 1,200 kvar capacitor at bus 30. That cures the problem."
    assert today.startswith(
        "Today: Voltages are out of band in 1 of 2 steps. The worst is at 01:00, when bus 18 falls"
    )
    assert cost.startswith("Cost: 20,000 USD now.") and f"NPV {row(cured(), ODD_NAME)['npv']:,.0f}" in cost
    assert afterwards == "Afterwards: The feeder holds in every step."
    assert runner_up.startswith('Runner-up: "1-2": a 1,800 kvar capacitor at bus 7. It holds too')


def test_buying_nothing_is_an_answer():
    assert answer(sound())[0] == "Buy nothing: the feeder holds as it is."
    assert "Nothing is wrong" in said(sound()) and "We recommend" not in said(sound())


def test_where_nothing_holds_the_closest_is_named_with_where_and_when_it_fails():
    headline, _, closest, _, even_then = answer(hopeless())
    assert headline == "Nothing on offer holds: no option cures the problem."
    assert closest == 'Closest: "capacitor": a 1,200 kvar capacitor at bus 30.'
    assert (
        f"at 01:00, when bus 18 falls to {row(hopeless(), 'capacitor')['failure']['value']:.3f} pu"
        in even_then
    )


def test_with_growth_the_answer_gives_the_year_to_buy_and_the_page_the_value_of_waiting():
    year = row(growing(), "nothing")["holds_until_year"] + 1
    assert f"in year {year}. That cures the problem that growth will bring." in said(growing())
    assert f"with growth until year {year - 1}. It fails in year {year}." in said(growing())
    assert f"+{row(growing(), 'small')['deferral_value']:,.0f}" in text_of(growing)


@pytest.mark.parametrize(
    ("share", "sentence"),
    [
        (
            0.25,
            'If batteries cost less than 25% of their price here, or 120 USD a kWh, "capacitor" is a better',
        ),
        (-0.1, 'Even with free batteries, "capacitor" would be worth less than doing nothing.'),
    ],
)
def test_console_gives_the_answer_the_options_and_the_break_even_price(capsys, share, sentence):
    level = {"price_share": share, "per_kwh": 120, "storage_option": "capacitor", "other_option": "nothing"}
    console.show(amended(sound(), break_even=level))
    printed = capsys.readouterr().out
    assert sentence in printed and answer(sound())[0] in printed
    assert ["capacitor", "yes", "0", "20,000"] in [line.split()[:4] for line in printed.splitlines()]


def test_saved_comparison_opens_with_its_tables_figures_and_a_page_for_each_option(tmp_path):
    cured().save(tmp_path / "kept")
    result = cosim.load_result(tmp_path / "kept")
    assert list(result.table("options")["option"]) == ["nothing", ODD_NAME, "1-2", "mix"]
    assert result.figures == ["options", "map", "cash_flow"]
    assert len(list(result.folder.glob("options/*/report.html"))) == 4
    assert (result.folder / "compare.xlsx").is_file()


def test_map_has_each_options_equipment_and_marks_the_recommended():
    labels = "\n".join(text.get_text() for text in cured().figure("map").axes[0].texts)
    assert f"bus 30\n★ {ODD_NAME}: capacitor, 1,200 kvar" in labels
    assert "bus 7\n1-2: capacitor, 1,800 kvar" in labels


def test_options_own_answer_opens_with_its_upgrade_and_whether_the_feeder_then_holds():
    first, *_ = answer(hopeless().option_results()["capacitor"])
    assert first == (
        "The upgrade is a 1,200 kvar capacitor at bus 30, for 20,000 USD. With that, the feeder does not hold."
    )
