"""`outage`: the normal dispatch. The runner then starts each outage from its replay."""

from cosim.optimisation.planning.long_sizing import has_controls
from cosim.simulation.system import System
from cosim.studies.dispatch import dispatch
from cosim.studies.runner import Outcome
from cosim.studies.simulate import simulate
from cosim.workers import Workers


def outage(system: System, workers: Workers) -> Outcome:
    """As `dispatch` does it; as `simulate` does where there is nothing to choose."""
    if not system.spec.has_outages:
        raise system.input_error(
            "there is no outage to study. Add an [[outage]], or [reliability] for a year's failures."
        )
    system = system.as_given()
    if has_controls(system) or system.spec.switches:
        return dispatch(system, workers)
    return simulate(system, workers)
