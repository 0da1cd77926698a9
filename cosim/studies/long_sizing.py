"""Makes a plan that holds on its picked days hold on every day of a long study.

Roll through the whole study; grow the units until the day that fails worst holds; size down whatever that day
does not need; repeat.
"""

from dataclasses import dataclass

import numpy as np

from cosim.errors import SolveError
from cosim.studies.alternatives import Alternatives
from cosim.studies.grid import LIMIT_SCALE
from cosim.studies.measures import capital
from cosim.studies.recording import record
from cosim.studies.rolling import Rolling
from cosim.studies.solving import Solved
from cosim.studies.study import Study
from cosim_controllers.arrays import Floats
from cosim_controllers.siting import Score, Siting
from cosim_controllers.sizing import PRECISION, WHOLE_RANGE, Design, Sizer, moved

ROUNDS = 6  # each dispatches the whole study
RESIZED_ROUNDS = 4  # the later ones only grow, so that they end in a plan that holds
# In the logarithm of the sizes. It doubles each round, so that narrow misses come to an end.
LEAST_STEP = 0.005
WORTH_GROWING = 0.99  # where no size holds, the largest must leave at most this share of the day's offset


def grow_to_hold(found: Alternatives, winner: Siting) -> tuple[Siting, list[str]]:
    """The plan to report in place of `winner`, and notes. It is among the replays of `found`."""
    tolerance = found.sitings.study.spec.search.offset_tolerance
    if found.score(winner).offset > found.planner.tolerance:
        return winner, []
    growth = _Growth(found)
    plan = winner
    failed_days = []
    targets: dict[int, float] = {}  # the offset that each of those days may have
    notes = []
    try:
        for attempt in range(ROUNDS):
            if growth.grown(plan, WHOLE_RANGE) == plan:
                break
            offsets = growth.daily_offsets(found.sitings.study, plan)
            if offsets.sum() <= tolerance:
                break
            day = int(offsets.argmax())
            target = offsets[day] * tolerance / offsets.sum()
            largest = growth.grown(plan, WHOLE_RANGE)
            least_offset = growth.day_offset(largest, day)
            if least_offset > target:
                notes.append(f"On day {day + 1}, even the largest sizes at these buses do not hold the band.")
                if least_offset < WORTH_GROWING * offsets[day]:
                    plan = largest
                    failed_days.append(day + 1)
                break
            plan = growth.until_day_holds(plan, day, target, LEAST_STEP * 2**attempt)
            failed_days.append(day + 1)
            targets[day] = target
            if attempt < RESIZED_ROUNDS:
                plan = growth.resized(plan, targets, found.replays[winner])
        else:
            notes.append(
                f"The units were enlarged {ROUNDS} times, which is the limit. Other days may need more."
            )
    except SolveError as error:
        notes.append(f"The sizes could not be fitted to every day. {error}")
    if plan == winner:
        return winner, notes
    found.replay([plan], thorough=True)
    if plan not in found.replays:
        return winner, [
            *notes,
            "Larger units were tried for the days that fail, but OpenDSS did not converge.",
        ]
    days = ", ".join(map(str, sorted(set(failed_days))))
    return plan, [
        f"The units are larger than the picked days need, because of day {days} of the study.",
        *notes,
    ]


@dataclass
class _Growth:
    found: Alternatives

    def grown(self, plan: Siting, step: float) -> Siting:
        sitings = self.found.sitings
        lowest, highest = sitings.size_ranges()
        before = sitings.design(plan)
        after = moved(before, np.where(highest > lowest, step, 0.0), lowest, highest)
        return plan if after == before else sitings.siting(after)

    def daily_offsets(self, study: Study, plan: Siting) -> Floats:
        """Of the rolling dispatch, with any excess over a limit."""
        study = study.but(storage=self.found.sitings.units(plan))
        rolling = Rolling(study)
        trace = record(study, rolling)
        self.found.tally.evaluations += sum(day.evaluations for day in rolling.days)
        self.found.tally.solves += sum(day.solves for day in rolling.days) + study.spec.steps
        spec = study.spec
        offsets = trace.voltage[:, 2].copy()
        if spec.limits.overloads:
            offsets += spec.step_hours * (LIMIT_SCALE * np.maximum(trace.loading - 1, 0)) ** 2
        if (export_kw := spec.limits.export_kw) is not None:
            excess_kw = np.maximum(-trace.flow("import_kw") - export_kw, 0)
            offsets += (
                spec.step_hours * (LIMIT_SCALE * excess_kw / max(export_kw, trace.load_kw.max(), 1)) ** 2
            )
        return np.bincount(np.arange(spec.steps) // spec.day_steps, offsets).astype(float)

    def day_offset(self, plan: Siting, day: int) -> float:
        """Rolling from the day before to the day after, which is nearly how the whole study meets that day."""
        study = self.found.sitings.study
        spec = study.spec
        first = max(day - 1, 0)
        window = study.timeline[first * spec.day_steps : (day + 2) * spec.day_steps]
        tolerance = spec.search.offset_tolerance * len(window) / spec.steps
        study = study.within(window).but(
            search=spec.search.model_copy(update={"offset_tolerance": tolerance})
        )
        return float(self.daily_offsets(study, plan)[day - first])

    def until_day_holds(self, plan: Siting, day: int, target: float, least_step: float) -> Siting:
        """By doubling, then bisection. The largest sizes are known to hold."""
        failed = 0.0
        held = least_step
        while self.day_offset(self.grown(plan, held), day) > target:
            failed = held
            held *= 2
        while failed and held - failed > PRECISION:
            middle = (failed + held) / 2
            if self.day_offset(self.grown(plan, middle), day) > target:
                failed = middle
            else:
                held = middle
        return self.grown(plan, held)

    def resized(self, plan: Siting, targets: dict[int, float], picked: list[Solved]) -> Siting:
        """The cheapest sizes at these buses that hold on the picked days and on the days of `targets`."""
        found = self.found
        sitings = found.sitings
        lowest, highest = sitings.size_ranges()
        if np.sum(highest > lowest) < 2:  # the one free size is at its edge already
            return plan

        def evaluate(design: Design) -> Score:
            siting = sitings.siting(design)
            warm = [day.course for day in picked]
            days = found.tally.take(sitings.replayed(siting, thorough=False, warm=warm))
            if days is None:
                return Score(np.inf, np.inf)
            score = found.score(siting, days)
            excess = max(self.day_offset(siting, day) - target for day, target in targets.items())
            return (
                score._replace(offset=score.offset + found.planner.tolerance + excess)
                if excess > 0
                else score
            )

        start = sitings.design(plan)
        scores = {start: evaluate(start)}
        if scores[start].offset > found.planner.tolerance:
            return plan
        Sizer(
            lowest,
            highest,
            found.planner.tolerance,
            capital=lambda design: capital(sitings.study.spec, sitings.units(sitings.siting(design))),
            evaluate=evaluate,
            other_sites=lambda design: [],
            scores=scores,
        ).search()
        return sitings.siting(min(scores, key=lambda design: found.planner.key(scores[design])))
