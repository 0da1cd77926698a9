import pytest

import cosim
from tests.upgrading import offered, system_of

CAPACITOR = {"kind": "capacitor"}


@pytest.mark.parametrize(
    ("upgrades", "message"),
    [
        ([{"kind": "capacitr"}], 'no kind "capacitr". Did you mean "capacitor"?'),
        ([{"name": "x"}], '"kind" is missing'),
        ([CAPACITOR | {"amps": 400}], 'amps is a key of the kind "reconductor", not of "capacitor"'),
        ([CAPACITOR | {"kvars": [1]}], 'unknown key "kvars". Did you mean "kvar"?'),
        ([CAPACITOR | {"price": -1}], "price: must be greater than or equal to 0"),
        ([CAPACITOR | {"life_years": 0}], "life_years: must be greater than"),
        ([CAPACITOR | {"count": 0}], "count: must be greater than"),
        ([CAPACITOR | {"kvar": []}], "kvar: "),
        ([CAPACITOR | {"candidates": [81]}], 'no bus "81" on this feeder. Did you mean "18"?'),
        ([{"kind": "regulator", "lines": ["6-5"]}], 'no line "6-5" on this feeder. Did you mean "5-6"?'),
        ([CAPACITOR, {"kind": "settings", "name": "Capacitor"}], '2 upgrades are named "capacitor"'),
        ([CAPACITOR | {"name": "Mix"}], "has an option of that name already"),
    ],
)
def test_a_bad_upgrade_is_refused_with_its_cause(upgrades, message):
    with pytest.raises(cosim.InputError) as refusal:
        system_of("ieee33", *upgrades)
    assert message in str(refusal.value)


def test_a_scenario_cannot_name_works():
    with pytest.raises(cosim.InputError, match=r"under \[\[upgrade\]\]"):
        system_of("ieee33", works=[{"commands": ["solve"]}])


def test_an_upgrade_without_any_price_gets_a_note_and_a_free_one_does_not():
    system = system_of("ieee33", {"kind": "regulator"}, {"kind": "settings", "price": 0})
    (note,) = system.input_notes
    assert '"regulator" has no price' in note


def test_a_work_has_the_price_of_its_size_and_the_scenarios_life_unless_it_has_its_own():
    offer = CAPACITOR | {"candidates": [30], "kvar": 600, "price": 10_000, "price_per_kvar": 15}
    own = offer | {"name": "own", "life_years": 12, "maintenance": 0}
    usual, other = offered(system_of("ieee33", offer, own, costs={"years": 25}))
    assert (usual.price, usual.life_years, usual.maintenance) == (19_000, 25, 0.02)
    assert (other.life_years, other.maintenance) == (12, 0)
    assert usual.place == other.place


def test_only_capacitors_and_regulators_come_singly_by_default():
    kinds = ["capacitor", "regulator", "reconductor", "transformer", "settings", "volt_var"]
    system = system_of("ieee33", *({"kind": kind} for kind in kinds))
    assert [offer.count for offer in system.spec.upgrade] == [1, 1, None, None, None, None]


def test_an_offer_with_nothing_to_choose_is_empty():
    kinds = ["transformer", "settings", "volt_var", "curtail"]
    assert offered(system_of("ieee33", *({"kind": kind} for kind in kinds))) == []
