import pytest

import cosim
from tests.cases import on_paper_day, truck


def test_a_controller_sees_each_step_and_moves_its_truck():
    seen = []

    def controller(observation):
        seen.append(observation)
        return {
            "t": cosim.Action(kw=100)
            if observation.units["t"].bus == "18" and observation.step < 3
            else cosim.Action(move_to="18")
        }

    result = cosim.simulate(on_paper_day(truck(22, 500, name="t")), controller=controller)
    assert result.schedule["bus"][:3].tolist() == ["", "18", "18"]
    assert seen[0].voltage_pu == {}
    assert seen[2].voltage_pu["18"] == pytest.approx(
        result.voltages.query("hour == 1 and bus == '18'")["pu"].mean()
    )
    assert (seen[2].units["t"].soc, seen[9].price) == pytest.approx((0.5 - 100 / 0.95 / 1000, 0.84))
    assert result.summary["followed"]


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ({"truk": 1}, 'Did you mean "truck"'),
        ({"truck": float("nan")}, "finite"),
        ([1], "dict"),
        ({"truck": cosim.Action(move_to="99")}, 'no bus "99"'),
    ],
)
def test_a_controllers_bad_answer_is_named(answer, message):
    with pytest.raises(cosim.InputError, match=message):
        cosim.simulate("truck", controller=lambda seen: answer)


@pytest.mark.parametrize("baseline", [cosim.TimeOfUse(), cosim.VoltageDroop()])
def test_a_baseline_keeps_the_limits_and_ends_at_its_starting_charge(baseline):
    result = cosim.simulate("truck", controller=baseline)
    assert result.summary["followed"]
    assert result.schedule["kw"].abs().max() > 100
    assert result.schedule["soc"].tail(2).tolist() == pytest.approx([0.5, 0.5], abs=1e-6)
