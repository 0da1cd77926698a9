import matplotlib
import pytest

from cosim.report.figures import draw
from cosim.report.plotting.export import to_svg
from tests.report.test_page_cases import (
    day,
    odd_fleet,
    weeks,
)


def test_axes_name_their_units_and_the_scenarios_currency():
    labels = [axes.get_ylabel() for axes in draw(day(), "schedule").axes]
    assert labels == ["Power (kW)", "Charge (%)", "", "Power (kW)", "CNY/kWh"]
    assert "US$ <i> a year" in draw(odd_fleet(), "costs").axes[0].get_xlabel()


def test_drawing_leaves_matplotlibs_settings_alone():
    settings = matplotlib.rcParams.copy()
    to_svg(draw(day(), "map"))
    assert matplotlib.rcParams.copy() == settings


def test_legend_keeps_every_name_as_text():
    texts = draw(odd_fleet(), "schedule").axes[0].get_legend().get_texts()
    assert {"_hidden", "$a^{$ & co", "储能一号"} <= {text.get_text() for text in texts}
    assert not any(text.get_parse_math() for text in texts)


def test_envelope_of_a_long_study_keeps_its_extremes():
    *_, highest, lowest = (patch.get_data().values for patch in draw(weeks(), "envelope").axes[0].patches)
    assert len(highest) == 20
    assert (lowest.min(), highest.max()) == pytest.approx(
        [weeks().summary[key] for key in ("v_min_pu", "v_max_pu")]
    )
