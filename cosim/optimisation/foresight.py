"""The dispatch of a drawn day by someone who knows all of it beforehand."""

from collections.abc import Sequence
from dataclasses import replace

from cosim.io.tables.schedule import ScheduleTable
from cosim.optimisation.dispatch import on_arrays, settings_of
from cosim.optimisation.formulation import Formulation
from cosim.optimisation.network_models import LinearisedCase
from cosim_controllers.network import Measurements
from cosim_controllers.surrogate.correction import Surrogate

POLISH_ROUNDS = 1  # its starts are good, and it runs for every test day


def with_foresight(
    day: Formulation, surrogate: Surrogate, idle: Measurements, starts: Sequence[ScheduleTable]
) -> ScheduleTable | None:
    """The best schedule found for `day`, with no offset tolerated. None if OpenDSS converges on none.

    Args:
        surrogate: Of the forecast day. Replays correct it to this one.
        idle: The day with every control at 0.
        starts: What other policies delivered on it.
    """
    system = day.system
    strict = replace(day, objective=day.objective._replace(tolerance=0.0))
    case = LinearisedCase(strict, replace(surrogate.rebased(idle), base_case=idle))
    settings = replace(settings_of(system), polish=True, polish_rounds=POLISH_ROUNDS)
    best = case.search(system.spec.storage, settings).run(*(on_arrays(day, start) for start in starts))
    return day.table.named(best.schedule) if best else None
