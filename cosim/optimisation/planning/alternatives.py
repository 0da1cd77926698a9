"""Replays the plans that a search leaves as candidates, and sets them out as a trade-off and as runners-up."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cosim.devices.storage import Storage
from cosim.errors import SolveError
from cosim.optimisation.dispatch import Solved
from cosim.optimisation.planning.sitings import Sitings
from cosim.optimisation.planning.wear import planned_lives
from cosim.simulation.cases import Cases
from cosim.simulation.yearly_cost import Usage, capital, standing_cost, yearly_cost
from cosim.workers import Workers
from cosim_controllers.economics import YearlyCost
from cosim_controllers.objective import Rank
from cosim_controllers.planning.choices import Score, Siting, non_dominated
from cosim_controllers.planning.siting import Planner

FINALISTS = 2
FRONT_SIZE = 10
RUNNERS_UP = 2
HEAVY_VOLTAGES = 15_000  # in one replay; a lighter one does not repay sending the model to another process


class Alternatives:
    """The plans that OpenDSS has confirmed, each with its best schedules."""

    def __init__(self, sitings: Sitings, planner: Planner, workers: Workers) -> None:
        self.sitings = sitings
        self.planner = planner
        self.workers = workers
        self.replays: dict[Siting, list[Solved]] = {}

    def score(self, siting: Siting) -> Score:
        """Of a plan that has been replayed."""
        return self.sitings.score(siting, self.replays[siting])

    def rank(self, siting: Siting) -> Rank:
        """Its sort key."""
        return self.planner.rank(self.score(siting))

    def restore(self, siting: Siting) -> float:
        """The yearly value of the lost load that a replayed plan avoids in OpenDSS. Its score then has that."""
        return self.sitings.restore(siting, self.replays[siting], self.workers)

    def ranked(self) -> list[Siting]:
        """The best first. Raises `SolveError` if there are none."""
        if not self.replays:
            raise SolveError(
                "OpenDSS converged on none of the plans tried. Try smaller units or other buses."
            )
        return sorted(self.replays, key=self.rank)

    def add(self, siting: Siting, days: list[Solved], in_place_of: Siting | None = None) -> None:
        """Keep a plan's schedules, unless it has better ones already."""
        if in_place_of is not None:
            del self.replays[in_place_of]
        if siting not in self.replays or self.planner.rank(self.sitings.score(siting, days)) < self.rank(
            siting
        ):
            self.replays[siting] = days

    def replay(self, batch: list[Siting], thorough: bool) -> None:
        """Dispatch each siting with OpenDSS, with the full search if `thorough`."""
        sitings = self.sitings
        label = "Dispatching the finalists" if thorough else "Replaying the alternatives"
        voltages = len(sitings.system.network.points) * sum(map(len, sitings.cases.members))
        fewest = 2 if voltages > HEAVY_VOLTAGES else len(batch) + 1
        found = self.workers.map(partial(sitings.replayed, thorough=thorough), batch, label, fewest)
        for siting, days in zip(batch, found, strict=True):
            if days:
                self.add(siting, days)

    def replay_leaders(self, front_size: int = FRONT_SIZE) -> None:
        """The model's leaders, its front and the runners-up. Those that then lead get the full search."""
        planner = self.planner
        leaders = planner.leaders(FINALISTS)
        front = planner.front()
        spread = np.linspace(0, len(front) - 1, min(len(front), front_size)).round().astype(int)
        batch = [*leaders, *(front[k] for k in spread)]
        if leaders:
            for unit in range(len(self.sitings.space.sites)):
                batch += planner.runners_up(leaders[0], unit, RUNNERS_UP)
        self.replay(list(dict.fromkeys(batch)), thorough=False)
        if planner.settings.polish:
            self.replay(self.ranked()[:FINALISTS], thorough=True)

    def yearly_cost(self, siting: Siting, cases: Cases) -> YearlyCost:
        """Of one plan over `cases`: the planning days, or the first of them."""
        spec = self.sitings.spec_of(siting)
        days = self.replays[siting][: len(cases.members)]
        by_day = []
        for case, day in zip(cases.members, days, strict=True):
            hours = np.full(len(case), case.step_hours)
            usage = Usage(hours, day.import_kw, day.table, day.km, moves=day.moves, operations=day.operations)
            by_day.append(yearly_cost(spec, case, usage))
        cost = YearlyCost(*np.dot(cases.weights, by_day))
        lives = planned_lives(spec, [day.table for day in days], cases.weights)
        investment = standing_cost(spec, lives).investment
        return cost._replace(investment=investment, purchase=cost.purchase + cases.rest_of_bill)

    def figures(self, siting: Siting) -> dict[str, Any]:
        """One plan's offset and costs in the tables."""
        cases = self.sitings.cases
        spec = self.sitings.spec_of(siting)
        days = self.replays[siting]
        cost = self.yearly_cost(siting, cases)
        figures = {
            "voltage_offset": cases.offset([day.voltage_offset for day in days]),
            "cost_total": cost.total,
            "cost_weighted": cost.weighted(spec.costs.weights),
            "capital": capital(spec),
        }
        if outages := self.sitings.outages:
            value = self.sitings.avoided(siting, days)
            figures["cost_weighted"] -= outages.weight * value
            figures["lost_load_avoided"] = value
            figures["lost_load_is_estimate"] = bool(spec.storage) and not self.sitings.is_restored(
                siting, days
            )
        return figures

    def break_off(self) -> None:
        """End an interrupted search. If nothing has been replayed yet, its leader is."""
        self.planner.break_off()
        if not self.replays:
            self.replay(self.planner.leaders(1), thorough=False)

    def tables(
        self, winner: Siting, offered: Sequence[Storage], others: Sequence["Alternatives"] = ()
    ) -> dict[str, pd.DataFrame]:
        """The result's `tradeoff` and, if it has storage, `runners_up`.

        Args:
            offered: All the scenario's units. One that a plan lacks has no bus, and 0 kW.
            others: The plans with other sets of them.
        """

        def row_of(alternatives: Alternatives, siting: Siting) -> dict[str, Any]:
            row = {"chosen": alternatives is self and siting == winner, **alternatives.figures(siting)}
            bought = {unit.name: unit for unit in alternatives.sitings.units(siting)}
            for name in (unit.name for unit in offered):
                for key, unbought in {"bus": "", "kw": 0.0, "kwh": 0.0}.items():
                    row[f"{name}_{key}"] = getattr(bought[name], key) if name in bought else unbought
            return row

        rows = [row_of(self, siting) for siting in dict.fromkeys([winner, *self.ranked()])]
        runners_up = []
        for unit in self.sitings.system.spec.storage:
            best_by_bus: dict[str, dict[str, Any]] = {}
            for row in rows:
                best_by_bus.setdefault(row[f"{unit.name}_bus"], row)
            for place, (bus, row) in enumerate(list(best_by_bus.items())[: RUNNERS_UP + 1], 1):
                runners_up.append({"unit": unit.name, "rank": place, "bus": bus, **row})
        rows += [row_of(other, siting) for other in others for siting in other.ranked()]
        front = non_dominated([Score(row["voltage_offset"], row["cost_weighted"]) for row in rows])
        tradeoff = pd.DataFrame({"non_dominated": k in front, **row} for k, row in enumerate(rows))
        tables = {"tradeoff": tradeoff.sort_values(["voltage_offset", "cost_weighted"])}
        return tables | {"runners_up": pd.DataFrame(runners_up)} if runners_up else tables
