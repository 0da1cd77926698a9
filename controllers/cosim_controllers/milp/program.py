"""Dispatch as a mathematical program, which docs/formulation.md states.

With the routes held it is a linear program, the polish's last stage. With them free it is the exact method's
mixed-integer program.
"""

import time
from enum import Enum, auto

import numpy as np

from cosim_controllers.arrays import Floats, Ints
from cosim_controllers.controls import ON_ROAD, Schedule, stops_of, trucks_of
from cosim_controllers.milp.constraints import add_dead_bands, add_room_at_stops, add_stores
from cosim_controllers.milp.convex import ConvexModel
from cosim_controllers.milp.cuts import OFFSET_SCALE, ROOT_SCALE, Cuts
from cosim_controllers.milp.highs import LinearProgram, Summand
from cosim_controllers.milp.variables import add_variables
from cosim_controllers.objective import COST_WEIGHT, EDGE_WEIGHT
from cosim_controllers.problem import Problem
from cosim_controllers.surrogate.feedback import folded_model, folded_points
from cosim_controllers.surrogate.prediction import predict

MAX_CUT_ROUNDS = 80
# Of the cost scale: a lower price only breaks ties, and would not repay an arc for each trip.
LEAST_KM_PRICE = 1e-5


class Aim(Enum):
    OFFSET = auto()  # the offset alone, times OFFSET_SCALE
    VALUE = auto()  # the objective's value, in units of the cost scale, less the base case's cost


class Program:
    """A program around the schedule `reference`. It grows as tangents are added."""

    def __init__(self, problem: Problem, reference: Schedule, aim: Aim, free_routes: bool) -> None:
        controls = problem.controls
        objective = problem.objective
        self.problem = problem
        self.reference = reference
        self.aim = aim
        self.lp = lp = LinearProgram()
        trucks = trucks_of(controls) if free_routes else []
        self.variables = variables = add_variables(lp, controls, reference, trucks)

        is_as_reference = variables.point == reference.point[variables.step][:, variables.control]
        # A lone truck's tangents are taken at the reference's power, at whatever stop.
        has_power = (is_as_reference | (len(trucks) == 1)) & (variables.point != ON_ROAD)
        reference_kw = np.where(has_power, reference.power[variables.step][:, variables.control], 0)
        taps = predict(problem.model, reference).taps
        point = folded_points(problem.model, variables.control, variables.point)
        self.convex = ConvexModel(
            folded_model(problem.model, reference), variables.step, point, reference_kw, taps
        )

        km_matters = aim is Aim.VALUE and objective.km_price > LEAST_KM_PRICE * objective.cost_scale
        self.stores = add_stores(lp, variables, controls, reference, km_matters)
        add_room_at_stops(lp, variables, controls)
        add_dead_bands(lp, variables, self.convex, is_as_reference.all(axis=1) | (len(trucks) > 1))

        count = len(variables.step)
        root = lp.variables(count)
        offset = lp.variables(count)
        purchase = lp.variables(count, -np.inf)
        imported = lp.variables(count if len(objective.peaks.price) else 0, -np.inf)
        self.cuts = Cuts(
            lp, problem, variables, self.convex, root, offset, purchase, imported, self.stores.share
        )
        self.cost = self._add_objective()  # its column: beyond the base case's, over the cost scale
        self.cuts.add_at_reference()

    def _add_objective(self) -> Ints:
        lp = self.lp
        objective = self.problem.objective
        excess = lp.variables(1)  # of the offset over the tolerance
        cost = lp.variables(1, -np.inf)
        penalty = lp.variables(1)
        total_offset = Summand(self.cuts.offset[None], 1)
        lp.constrain([total_offset, Summand(excess, -1)], high=objective.tolerance * OFFSET_SCALE)
        edge = Summand(self.cuts.root[None], EDGE_WEIGHT * ROOT_SCALE if objective.tolerance == 0 else 0)
        lp.constrain([edge, Summand(excess, 1), Summand(penalty, -1)], 0, 0)
        lp.constrain([Summand(cost, -1), *self._cost_forms()], 0, 0)
        if self.aim is Aim.OFFSET:
            lp.price(excess, 1)
        else:
            lp.price(penalty, 1 / (COST_WEIGHT * OFFSET_SCALE))
            lp.price(cost, 1)
        return cost

    def _cost_forms(self) -> list[Summand]:
        """The cost on the import, on the controls, on peaks and on travel, each over the cost scale."""
        variables = self.variables
        objective = self.problem.objective
        forms = [Summand(self.cuts.purchase[None], 1)]
        for columns, price in [
            (variables.raised, objective.raising_price),
            (variables.lowered, objective.lowering_price),
        ]:
            scaled = price[variables.step][:, variables.control] * variables.size_kw / objective.cost_scale
            forms.append(Summand(columns[scaled != 0][None], scaled[scaled != 0]))
        if len(objective.peaks.price):
            forms.append(self._add_peaks())
        for truck, departures in self.stores.departures.items():
            per_move = objective.move_price[self.problem.controls.stores[truck]["control"]]
            price = objective.km_price * departures.km + per_move
            forms.append(Summand(departures.column[None], price / objective.cost_scale))
        return forms

    def _add_peaks(self) -> Summand:
        """Each peak's excess over what is paid already is at least that of each of its steps."""
        objective = self.problem.objective
        peaks = objective.peaks
        unit_kw = self.variables.size_kw.max()
        excess = self.lp.variables(len(peaks.price))
        peak, step = np.nonzero(peaks.counts)
        by_step = self.cuts.imported.reshape(len(self.reference.power), -1)
        room = (peaks.paid_kw[peak] - self._base_import_kw()[step]) / unit_kw
        self.lp.constrain([Summand(by_step[step], 1), Summand(excess[peak], -1)], high=room)
        return Summand(excess[None], peaks.price * unit_kw / objective.cost_scale)

    def _base_import_kw(self) -> Floats:
        base_kw = np.zeros(len(self.reference.power))
        base_kw[self.variables.step] = self.convex.base_import_kw
        return base_kw

    def base_cost(self) -> float:
        """What the base case pays for energy: the part of a schedule's cost that the program leaves out."""
        objective = self.problem.objective
        base_kw = self._base_import_kw()
        return float(base_kw @ np.where(base_kw > 0, objective.import_price, objective.export_price))

    def choices(self) -> Ints:
        """The columns that must be whole numbers: each store's direction, and each free truck's stop."""
        return np.concatenate(
            [self.stores.discharging.ravel(), *map(np.ravel, self.variables.at_stop.values())]
        )

    def choices_in(self, schedule: Schedule) -> Floats:
        """The values that `schedule` gives to `choices`."""
        controls = self.problem.controls
        parts = [schedule.power[:, controls.stores["control"]] > 0]
        for truck in self.variables.at_stop:
            route = schedule.point[:, controls.stores[truck]["control"]]
            parts.append(route[:, None] == stops_of(controls, truck))
        return np.concatenate([part.ravel() for part in parts]).astype(float)

    def cut_off(self, solution: Floats) -> bool:
        """Add the tangents that `solution` lies below. False if it is true to the convex model."""
        return self.cuts.cut_off(solution, cost_matters=self.aim is Aim.VALUE)

    def solve_relaxed(self, deadline: float = np.inf, rounds: int = MAX_CUT_ROUNDS) -> Floats | None:
        """Solve without the integer conditions, adding tangents until they fit. `deadline` is on `time.monotonic`."""
        solution = None
        for _ in range(rounds):
            solution = self.lp.solve(deadline)
            if solution is None or time.monotonic() > deadline or not self.cut_off(solution):
                break
        return solution

    def by_control(self, values: Floats) -> Floats:
        """Sum (placements, slots) into (steps, controls)."""
        total = np.zeros(self.reference.power.shape)
        np.add.at(total, (self.variables.step[:, None], self.variables.control), values)
        return total

    def schedule(self, solution: Floats) -> Schedule:
        """That of a solution whose choices are whole. It may need `make_feasible`."""
        controls = self.problem.controls
        point = self.reference.point.copy()
        for truck, at_stop in self.variables.at_stop.items():
            is_connected = np.rint(solution[at_stop].max(axis=1)) == 1
            stop = stops_of(controls, truck)[solution[at_stop].argmax(axis=1)]
            point[:, controls.stores[truck]["control"]] = np.where(is_connected, stop, ON_ROAD)
        return Schedule(self.by_control(self.variables.power(solution)), point)
