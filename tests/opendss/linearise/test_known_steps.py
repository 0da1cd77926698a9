"""Sensitivities that are taken from an earlier step, against those of the step itself."""

import numpy as np
import pytest

import cosim
from cosim.opendss.linearise.known_steps import KnownSteps
from cosim.optimisation.formulation import formulate
from cosim.optimisation.network_models import linearise
from cosim.simulation.system import open_system
from tests.cases import DATA, drafted, fixed
from tests.studies.test_days import stretch


def test_alike_steps_share_sensitivities_that_are_near_their_own_and_keep_their_own_readings():
    system = open_system(stretch("year", 170, 3, storage=[fixed(18, 500)]))
    formulation = formulate(system, system.horizon)
    known = KnownSteps()
    shared = linearise(formulation, known=known).surrogate
    own = linearise(formulation).surrogate
    assert len(known) < 2 / 3 * len(system.horizon)
    assert np.array_equal(shared.base_case.monitored, own.base_case.monitored)
    assert shared.model.imports.linear == pytest.approx(own.model.imports.linear, abs=0.01)


def test_steps_of_a_feeder_with_regulators_are_never_shared():
    system = open_system(cosim.build_scenario(drafted(DATA / "mixed" / "master.dss", 3)))
    known = KnownSteps()
    linearise(formulate(system, system.horizon[:2]), known=known)
    assert (len(known), known.is_growing) == (0, False)
