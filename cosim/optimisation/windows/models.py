"""The response models of a study's windows, one after another.

Where the feeder carries nothing over from step to step, its base case does not depend on the dispatch. It is then
measured for several days at once, and each window takes its own steps.
"""

from dataclasses import fields, replace

from cosim.opendss.linearise.known_steps import KnownSteps
from cosim.opendss.survey.no_load import REGULATING_CONTROLS
from cosim.optimisation.formulation import Formulation, formulate
from cosim.optimisation.network_models import LinearisedCase, linearise
from cosim.scenario.case import Case
from cosim.simulation.system import System
from cosim_controllers.network import Measurements
from cosim_controllers.surrogate.correction import Surrogate
from cosim_controllers.surrogate.sensitivity import from_step

BLOCK_STEPS = 240  # enough to make little of building the circuit, and few enough to hold for a large feeder


def has_independent_steps(system: System) -> bool:
    """Whether a step's power flow follows from its own loads and setpoints, whatever came before it."""
    network = system.network
    has_controls = network.controls_act and any(kind in network.counts for kind in REGULATING_CONTROLS)
    has_inverters = any(plant.inverter for plant in system.spec.pv)
    return not (has_controls or has_inverters or "storage" in network.counts)


class WindowModels:
    """Each window must be passed to `linearised` or to `skip`, in order. Which of the two changes no later model."""

    def __init__(self, system: System) -> None:
        spec = system.spec
        self.window_steps = spec.day_steps + round(spec.days.lookahead_hours / spec.step_hours)
        self._system = system
        self._block_days = max(BLOCK_STEPS // spec.day_steps, 1)
        self._known = KnownSteps()
        self._due: list[Case] = []  # what an unbroken run would have measured by now
        self._latest: Surrogate

    def skip(self, day: int, window: Case) -> None:
        """Pass over the `window` that starts on `day`, counted from 0."""
        if not has_independent_steps(self._system):
            self._due.append(window)
        elif day % self._block_days == 0:
            day_steps = self._system.spec.day_steps
            end = (day + self._block_days - 1) * day_steps + self.window_steps
            self._due.append(self._system.horizon[day * day_steps : end])

    def linearised(self, day: int, window: Formulation) -> LinearisedCase:
        """The `window` that starts on `day`, ready to be searched."""
        self.skip(day, window.case)
        for case in self._due:
            if case is self._due[-1] or self._known.is_growing:
                formulation = window if case is window.case else formulate(self._system, case)
                self._latest = linearise(formulation, known=self._known).surrogate
        self._due.clear()
        if not has_independent_steps(self._system):
            return LinearisedCase(window, self._latest)
        first = day % self._block_days * self._system.spec.day_steps
        return LinearisedCase(window, _within(self._latest, slice(first, first + len(window.case))))


def _within(surrogate: Surrogate, span: slice) -> Surrogate:
    """Some steps of a `surrogate` that has no regulators."""
    base_case = {field.name: getattr(surrogate.base_case, field.name)[span] for field in fields(Measurements)}
    return replace(
        surrogate,
        model=from_step(surrogate.model, span.start, surrogate.model.start_taps, span.stop),
        column=surrogate.column[span],
        base_case=Measurements(**base_case),
    )
