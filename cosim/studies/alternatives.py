"""Replays the plans that a search leaves as candidates, and sets them out as a trade-off and as runners-up."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cosim.errors import SolveError
from cosim.studies.measures import capital, yearly_cost
from cosim.studies.sitings import Sitings, Tally
from cosim.studies.solving import Solved
from cosim.studies.workers import Workers
from cosim_controllers.economics import YearlyCost
from cosim_controllers.siting import Planner, Score, Siting, non_dominated

FINALISTS, FRONT_SIZE, RUNNERS_UP = 2, 10, 2
HEAVY_VOLTAGES = 15_000  # in one replay; a lighter one does not repay sending the model to another process


@dataclass
class Alternatives:
    sitings: Sitings
    planner: Planner
    workers: Workers
    tally: Tally
    replays: dict[Siting, list[Solved]] = field(default_factory=dict)

    def score(self, siting: Siting, days: list[Solved] | None = None) -> Score:
        return self.sitings.score(self.sitings.units(siting), days or self.replays[siting])

    def ranked(self) -> list[Siting]:
        if not self.replays:
            raise SolveError(
                "OpenDSS converged on none of the plans tried. Try smaller units or other buses."
            )
        return sorted(self.replays, key=lambda siting: self.planner.key(self.score(siting)))

    def replay(self, batch: list[Siting], thorough: bool) -> None:
        """Dispatch each siting with OpenDSS, and keep its best schedules."""
        sitings, key = self.sitings, self.planner.key
        label = "Dispatching the finalists" if thorough else "Replaying the alternatives"
        voltages = len(sitings.study.network.points) * sum(len(grid.timeline) for grid in sitings.grids)
        fewest = 2 if voltages > HEAVY_VOLTAGES else len(batch) + 1
        found = self.workers.map(partial(sitings.replayed, thorough=thorough), batch, label, fewest)
        for siting, days in zip(batch, map(self.tally.take, found), strict=True):
            if days and (
                siting not in self.replays or key(self.score(siting, days)) < key(self.score(siting))
            ):
                self.replays[siting] = days

    def replay_leaders(self) -> None:
        """The model's leaders, its front and the runners-up. Those that then lead get the full search."""
        planner = self.planner
        leaders, front = planner.leaders(FINALISTS), planner.front()
        spread = np.linspace(0, len(front) - 1, min(len(front), FRONT_SIZE)).round().astype(int)
        batch = [*leaders, *(front[k] for k in spread)]
        for unit in range(len(self.sitings.candidates) if leaders else 0):
            batch += planner.runners_up(leaders[0], unit, RUNNERS_UP)
        self.replay(list(dict.fromkeys(batch)), thorough=False)
        if planner.settings.polish:
            self.replay(self.ranked()[:FINALISTS], thorough=True)

    def figures(self, siting: Siting) -> dict[str, Any]:
        """One plan's row in the tables."""
        sitings, days = self.sitings, self.replays[siting]
        units, spec, by_day = sitings.units(siting), sitings.study.spec, []
        for grid, day in zip(sitings.grids, days, strict=True):
            curtailed_kw, weight = day.schedule.curtail_kw.sum(axis=1), np.ones(len(grid.timeline))
            by_day.append(
                yearly_cost(spec, units, grid.timeline, weight, day.import_kw, curtailed_kw, day.km)
            )
        cost = YearlyCost(*np.dot(sitings.shares, by_day))
        return {
            "voltage_offset": sitings.over_days([day.voltage_offset for day in days]),
            "cost_total": cost.total,
            "cost_weighted": cost.weighted(spec.costs.weights),
            "capital": capital(spec, units),
            **{f"{unit.name}_{key}": getattr(unit, key) for unit in units for key in ("bus", "kw", "kwh")},
        }

    def tables(self, winner: Siting) -> dict[str, pd.DataFrame]:
        order = list(dict.fromkeys([winner, *self.ranked()]))
        rows = [{"chosen": siting == winner, **self.figures(siting)} for siting in order]
        front = non_dominated([Score(row["voltage_offset"], row["cost_weighted"]) for row in rows])
        tradeoff = pd.DataFrame({"non_dominated": k in front, **row} for k, row in enumerate(rows))
        runners = []
        for unit in self.sitings.study.spec.storage:
            best_by_bus: dict[str, dict[str, Any]] = {}
            for row in rows:
                best_by_bus.setdefault(row[f"{unit.name}_bus"], row)
            for place, (bus, row) in enumerate(list(best_by_bus.items())[: RUNNERS_UP + 1], 1):
                runners.append({"unit": unit.name, "rank": place, "bus": bus, **row})
        return {
            "tradeoff": tradeoff.sort_values(["voltage_offset", "cost_weighted"]),
            "runners_up": pd.DataFrame(runners),
        }
