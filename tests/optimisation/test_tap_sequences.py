"""Dispatch behind regulators, against a search that has OpenDSS itself in its loop."""

from dataclasses import replace

import numpy as np
import pytest

from cosim.simulation.system import open_system
from cosim_controllers.dispatch.taps.sequences import sequence_replays
from cosim_controllers.settings import Settings
from tests.benchmarks.days import FIRST_TUNING_SEED
from tests.benchmarks.feeder_controls import ControlledDay, scenario_of
from tests.best_in_opendss import Grid, best_known, plain_run
from tests.cases import linearised, new_search
from tests.controllers import toy_feeder

SHORT_SEARCH = (Grid(14, 14, 3), *(Grid(levels, 2, 2) for levels in (42, 140, 420)))


@pytest.mark.parametrize("master", ["ieee37"], indirect=True)
def test_a_parked_unit_does_as_well_as_a_search_in_opendss_and_far_better_than_on_held_taps(master):
    scenario = scenario_of(ControlledDay("ieee37", {"740": 2600}, "740", 450), FIRST_TUNING_SEED + 2)
    case = linearised(scenario)
    found = new_search(case).run()
    assert found.offset < 1.02 * best_known(scenario, SHORT_SEARCH).offset
    assert found.offset < 0.95 * new_search(case, tap_sequences=False).run().offset
    plain = plain_run(open_system(scenario).as_given(), found.schedule.power[:, 0])
    assert plain.offset == pytest.approx(found.offset, rel=1e-4)


def test_only_a_small_feeder_with_stepping_controls_spends_replays_on_sequences():
    def replays(quantities, regulators, **settings):
        surrogate = toy_feeder.surrogate()
        model = surrogate.model._replace(regulators=np.zeros(regulators, surrogate.model.regulators.dtype))
        limits = replace(surrogate.limits, low=np.zeros(quantities))
        return sequence_replays(replace(surrogate, model=model, limits=limits), Settings(**settings))

    assert replays(300, 1) > replays(1500, 1) > 0
    assert replays(300, 0) == replays(3000, 12) == replays(300, 1, polish=False) == 0
