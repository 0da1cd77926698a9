"""The rolling horizon of a long study."""

from dataclasses import dataclass, field, replace

from cosim import progress
from cosim.studies.grid import Grid, settings_of
from cosim.studies.operation import Orders, following
from cosim.studies.recording import Moment
from cosim.studies.solving import Solved, solve
from cosim.studies.study import Study
from cosim_controllers.problem import resting


@dataclass
class Rolling:
    """A pilot that plans each day as it begins, from where the fleet and the feeder then stand."""

    study: Study
    days: list[Solved] = field(default_factory=list)

    def __call__(self, moment: Moment) -> Orders:
        spec, t = self.study.spec, moment.step
        if t % spec.day_steps == 0:
            progress.report("Dispatching day by day", t, spec.steps)
            window = self.study.timeline[
                t : t + spec.day_steps + round(spec.days.lookahead_hours / spec.step_hours)
            ]
            share = len(window) / spec.steps
            grid = Grid(self.study, window, moment.run.state(), moment.operator.states_at(t), share)
            rest = resting(grid.fleet(spec.storage))
            if self.days:  # yesterday's plan brings every truck home
                tail = self.days[-1].course.row[spec.day_steps :]
                rest.row[: len(tail)] = tail
            settings = settings_of(self.study)
            settings = replace(settings, effort=settings.effort // 3, time_limit=settings.time_limit * share)
            found = solve(grid, spec.storage, settings, rest=rest)
            # Windows overlap, so their offsets and bounds do not add up to the study's.
            self.days.append(replace(found, solves=found.solves + len(window), swarm_offset=None, proof=None))
            self._orders = following(found.schedule, spec.storage)
        if t + 1 == spec.steps:
            progress.report("Dispatching day by day", 1, 1)
        return self._orders(t % spec.day_steps)
