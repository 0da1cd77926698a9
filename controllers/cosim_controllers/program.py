"""Dispatch as a mathematical program: tangents of the convex model, added where the solution needs them.

With the routes held it is a linear program, the polish's last stage. With them free it is the exact method's
mixed-integer program. A lone truck gets a case for each step and stop, with its own copy of every power:
that is the tightest linear form. Several trucks share one case a step, with a slot for each stop.
"""

import time

import numpy as np

from cosim_controllers.arrays import Bools, Floats, Ints
from cosim_controllers.convex import ConvexModel, Tangent
from cosim_controllers.descent import Problem
from cosim_controllers.linear import LinearProgram, Term
from cosim_controllers.objective import COST_WEIGHT, EDGE_WEIGHT
from cosim_controllers.problem import ROAD, UNLIMITED, Course
from cosim_controllers.response import predict
from cosim_controllers.route_flow import add_route
from cosim_controllers.routes import measure_route

ROOT_SCALE = 30.0  # lifts small offsets clear of the solver's tolerances
OFFSET_SCALE = ROOT_SCALE**2
PRECISION = 1e-4
MAX_ROUNDS = 80


class Program:
    def __init__(
        self, problem: Problem, reference: Course, free_routes: bool, km_matters: bool = False
    ) -> None:
        self.fleet, self.goal, self.reference = problem.fleet, problem.goal, reference
        self.lp = LinearProgram()
        self.steps, self.unit_count = len(reference.power), len(self.fleet.units)
        self.trucks = np.flatnonzero(self.fleet.units["stop_count"] > 1).tolist() if free_routes else []
        self._lay_out_cases()
        at_reference = (self.row == reference.row[self.step][:, self.lever]) | (len(self.trucks) == 1)
        self.start_kw = reference.power[self.step][:, self.lever] * at_reference * (self.row != ROAD)
        taps = predict(problem.model, reference)[2]
        self.convex = ConvexModel(problem.model, self.step, self.row, self.start_kw, taps)
        self._add_powers()
        self._add_storage(km_matters)
        self._add_regulators()
        self._add_objective()
        self._add_offset_tangents(np.arange(len(self.step)), self.start_kw, None)
        self._add_cost_tangents(np.arange(len(self.step)), self.start_kw, None)
        self._cost_matters = False

    def _lay_out_cases(self) -> None:
        """Sets `step` and `weight` by case, `lever` by slot, `row` and `gate` by both, and `at` by truck."""
        fleet, lp, steps = self.fleet, self.lp, self.steps
        stops = {u: fleet.stops[u, : fleet.units[u]["stop_count"]] for u in self.trucks}
        lone = len(self.trucks) == 1
        breadth = len(stops[self.trucks[0]]) + 1 if lone else 1
        self.step = np.repeat(np.arange(steps), breadth)
        self.weight = lp.variables(len(self.step), 0, 1)
        lp.constrain([(self.weight.reshape(steps, breadth), 1)], 1, 1)
        self.at = {
            u: self.weight.reshape(steps, breadth)[:, :-1]
            if lone
            else lp.variables((steps, len(stops[u])), 0, 1)
            for u in self.trucks
        }
        carried = {u: (u, 0) for u in self.trucks}
        carried |= {int(fleet.units[u]["reactive_lever"]): (u, fleet.reactive_shift) for u in self.trucks}
        slots = []  # (lever, row by case, gate by case)
        for lever in range(self.reference.row.shape[1]):
            u, shift = carried.get(lever, (None, 0))
            if u is None:
                slots.append((lever, self.reference.row[self.step, lever], self.weight))
            elif lone:
                slots.append((lever, np.tile([*(stops[u] + shift), ROAD], steps), self.weight))
            else:
                slots += [
                    (lever, np.full(steps, row + shift), self.at[u][:, k]) for k, row in enumerate(stops[u])
                ]
        self.lever, self.row, self.gate = (np.array(part).T for part in zip(*slots, strict=True))

    def _add_powers(self) -> None:
        """Each slot's power is `size_kw` × (give − take)."""
        fleet, lp = self.fleet, self.lp
        size = np.maximum(fleet.curtailable_kw.max(axis=0), 1e-9)
        size[: self.unit_count] = fleet.units["kw"]
        reactive = fleet.units[fleet.units["reactive_lever"] >= 0]
        size[reactive["reactive_lever"]] = reactive["kva"]
        self.is_pv = self.lever >= self.unit_count + len(reactive)
        self.size_kw = size[self.lever]
        share = np.where(self.is_pv, fleet.curtailable_kw[self.step][:, self.lever] / self.size_kw, 1)
        share = share * (self.row != ROAD)
        self.give = lp.variables(self.row.shape, 0, share * ~self.is_pv)
        self.take = lp.variables(self.row.shape, 0, share)
        lp.constrain(
            [(self.give.ravel(), 1), (self.take.ravel(), 1), (self.gate.ravel(), -share.ravel())], high=0
        )

    def _add_storage(self, km_matters: bool) -> None:
        fleet, lp, steps = self.fleet, self.lp, self.steps
        self.discharging = lp.variables((steps, self.unit_count), 0, 1)
        self.trips, every, by_step = [], np.arange(steps), self.step[:, None]
        for u, unit in enumerate(fleet.units):
            give, take, kw = self.give[:, self.lever == u], self.take[:, self.lever == u], unit["kw"]
            lp.constrain_sums(steps, [(by_step, give, 1), (every, self.discharging[:, u], -1)], -np.inf, 0)
            lp.constrain_sums(steps, [(by_step, take, 1), (every, self.discharging[:, u], 1)], -np.inf, 1)
            energy = lp.variables(steps + 1, unit["min_kwh"] / kw, unit["max_kwh"] / kw)
            ends = np.array([unit["start_kwh"], unit["end_kwh"]]) / kw
            lp.bound(energy[[0, -1]], ends, ends)
            balance = [
                (every, energy[1:], 1),
                (every, energy[:-1], -unit["retention"]),
                (by_step, give, unit["discharge_hours"]),
                (by_step, take, -unit["charge_hours"]),
            ]
            driven_km = np.zeros(steps)
            if u in self.at:
                trips = add_route(lp, fleet, u, self.at[u], km_matters or unit["kwh_per_km"] > 0)
                balance.append((trips.step, trips.column, trips.km * unit["kwh_per_km"] / kw))
                self.trips.append(trips)
            else:
                measure_route(unit, fleet.roads, self.reference.row[:, u], driven_km)
            spent = -driven_km * unit["kwh_per_km"] / kw
            lp.constrain_sums(steps, balance, spent, spent)
        if len(self.trucks) > 1 and fleet.roads.room.min() < UNLIMITED:
            cell = np.arange(steps * len(fleet.roads.room)).reshape(steps, -1)
            present = [(cell[:, fleet.stops[u, : at.shape[1]]], at, 1.0) for u, at in self.at.items()]
            lp.constrain_sums(cell.size, present, 0, np.tile(fleet.roads.room, steps))

    def _add_regulators(self) -> None:
        cases = np.arange(len(self.step))
        is_reference = np.all(
            (self.row == self.reference.row[self.step][:, self.lever]) | (len(self.trucks) > 1), axis=1
        )
        for g in range(self.convex.taps.shape[1]):
            control = self.convex.signal_at(g + 1, cases, self.start_kw)
            low, high = self.convex.control_band(g)
            low, high = (
                np.minimum(low, control.value[is_reference]),
                np.maximum(high, control.value[is_reference]),
            )
            for sign, edge in [(1, high[self.step]), (-1, low[self.step])]:
                some = cases[np.isfinite(edge)]
                beyond = Tangent(sign * (control.value - edge)[some], sign * control.slope[some])
                self.lp.constrain(self._plane(some, self.start_kw[some], beyond), high=0)

    def _add_objective(self) -> None:
        """`over` is the penalty beyond the tolerance; `cost` leaves out what the idle feeder pays."""
        lp, goal, count = self.lp, self.goal, len(self.step)
        self.root, self.offset = lp.variables(count), lp.variables(count)
        self.purchase = lp.variables(count, -np.inf)
        self.over, self.cost = lp.variables(1), lp.variables(1, -np.inf)
        edge = EDGE_WEIGHT * ROOT_SCALE * (goal.tolerance == 0)
        self.penalty = lp.variables(1)
        lp.constrain([(self.offset[None], 1), (self.over, -1)], high=goal.tolerance * OFFSET_SCALE)
        lp.constrain([(self.root[None], edge), (self.over, 1), (self.penalty, -1)], 0, 0)
        costs: list[Term] = [(self.cost, -1), (self.purchase[None], 1)]
        costs.append(
            (
                self.take[None][:, :, self.is_pv],
                goal.curtail_price * self.size_kw[self.is_pv] / goal.cost_scale,
            )
        )
        costs += [(trips.column[None], goal.km_price * trips.km / goal.cost_scale) for trips in self.trips]
        lp.constrain(costs, 0, 0)

    def aim_at_merit(self) -> None:
        self.lp.price(self.penalty, 1 / (COST_WEIGHT * OFFSET_SCALE))
        self.lp.price(self.cost, 1)
        self._cost_matters = True

    def aim_at_offset(self) -> None:
        self.lp.price(self.over, 1)

    def idle_cost(self) -> float:
        """What the idle feeder pays: the part of a schedule's cost that `cost` leaves out."""
        idle_kw = np.zeros(self.steps)
        idle_kw[self.step] = self.convex.signal_base[:, 0]
        return float(idle_kw @ np.where(idle_kw > 0, self.goal.price, self.goal.export_price))

    def _plane(self, cases: Ints, power: Floats, tangent: Tangent) -> list[Term]:
        """A tangent at `power`, scaled by the case's weight so that it vanishes with the case."""
        slope = tangent.slope * self.size_kw
        constant = tangent.value - np.sum(tangent.slope * power, axis=1)
        return [(self.give[cases], slope), (self.take[cases], -slope), (self.weight[cases], constant)]

    def _short(
        self, solution: Floats | None, cases: Ints, columns: Ints, true: Floats, slack: Floats | float
    ) -> Bools:
        """Where `solution` takes `columns` too far below their `true` values; everywhere, without one."""
        if solution is None:
            return np.ones(len(cases), bool)
        return true * solution[self.weight[cases]] - solution[columns[cases]] > slack

    def _underpin(self, columns: Ints, cases: Ints, power: Floats, tangent: Tangent, where: Bools) -> None:
        plane = self._plane(cases[where], power[where], Tangent(tangent.value[where], tangent.slope[where]))
        self.lp.constrain([*plane, (columns[cases[where]], -1)], high=0)

    def _add_offset_tangents(self, cases: Ints, power: Floats, solution: Floats | None) -> bool:
        """Of the offset's root, which is nearly linear, and of the root's square. True if any were needed."""
        excess = self.convex.excess(cases, power)
        root, weight = ROOT_SCALE * excess.value, 1 if solution is None else solution[self.weight[cases]]
        planes = self._short(solution, cases, self.root, root, 1e-5 + PRECISION / 2 * root * weight) & (
            root > 0
        )
        self._underpin(self.root, cases, power, Tangent(root, ROOT_SCALE * excess.slope), planes)
        curved = self._short(solution, cases, self.offset, root**2, 1e-5 + 2 * PRECISION * root**2 * weight)
        own, at = cases[curved & (root > 0)], root[curved & (root > 0)]
        self.lp.constrain(
            [(self.root[own], 2 * at), (self.weight[own], -(at**2)), (self.offset[own], -1)], high=0
        )
        return bool(planes.any() or len(own))

    def _add_cost_tangents(self, cases: Ints, power: Floats, solution: Floats | None) -> bool:
        goal, bought, added = self.goal, self.convex.signal_at(0, cases, power), False
        prices = np.array([goal.price, goal.export_price])[:, self.step[cases]] / goal.cost_scale
        idle_kw = self.convex.signal_base[cases, 0]
        idle_price = np.where(idle_kw > 0, *prices)
        # A price below the export price would make the cost concave: keep to the idle feeder's side.
        for price in np.where(prices[0] < prices[1], idle_price, prices):
            paid = Tangent(price * bought.value - idle_price * idle_kw, price[:, None] * bought.slope)
            needed = self._short(solution, cases, self.purchase, paid.value, 2e-6)
            self._underpin(self.purchase, cases, power, paid, needed)
            added |= bool(needed.any())
        return added

    def _add_inverter_limits(self, solution: Floats) -> bool:
        """Tangents of each kVA circle that the solution lies outside."""
        power, added = self._power(solution), False
        for u, unit in enumerate(self.fleet.units):
            if unit["reactive_lever"] >= 0:
                real, reactive = self.lever == u, self.lever == unit["reactive_lever"]
                kva = np.hypot(power[:, real], power[:, reactive])
                outside = kva > unit["kva"] * (solution[self.gate[:, real]] + 1e-5)
                terms: list[Term] = [(self.gate[:, real][outside], -1)]
                for kind in (real, reactive):
                    slope = power[:, kind][outside] / kva[outside] * self.size_kw[kind][0] / unit["kva"]
                    terms += [(self.give[:, kind][outside], slope), (self.take[:, kind][outside], -slope)]
                self.lp.constrain(terms, high=0)
                added |= bool(outside.any())
        return added

    def _power(self, solution: Floats) -> Floats:
        return (solution[self.give] - solution[self.take]) * self.size_kw

    def tighten(self, solution: Floats) -> bool:
        """Cut off `solution` where it is too hopeful. False if it is true to the convex model."""
        weight = solution[self.weight]
        cases = np.flatnonzero(weight > 1e-6)
        power = self._power(solution)[cases] / weight[cases, None]
        added = self._add_offset_tangents(cases, power, solution)
        added |= self._cost_matters and self._add_cost_tangents(cases, power, solution)
        return self._add_inverter_limits(solution) or added

    def relax(self, deadline: float = np.inf, rounds: int = MAX_ROUNDS) -> Floats | None:
        """Solve without the integer conditions, adding tangents until they fit."""
        solution = None
        for _ in range(rounds):
            solution = self.lp.solve(deadline)
            if solution is None or time.monotonic() > deadline or not self.tighten(solution):
                break
        return solution

    def by_lever(self, values: Floats) -> Floats:
        """Sum (cases, slots) into (steps, levers)."""
        total = np.zeros(self.reference.power.shape)
        np.add.at(total, (self.step[:, None], self.lever), values)
        return total

    def course(self, solution: Floats) -> Course:
        row = self.reference.row.copy()
        for u, at in self.at.items():
            row[:, u] = np.where(
                solution[at].max(axis=1) > 0.5, self.fleet.stops[u, solution[at].argmax(axis=1)], ROAD
            )
        return Course(self.by_lever(self._power(solution)), row)


def best_powers(problem: Problem, reference: Course) -> Course | None:
    """The best powers for the routes of `reference`, or None if the solver finds none.

    A linear program would burn surplus by charging and discharging at once. Wherever it tries,
    the unit keeps the direction that it has in `reference`.
    """
    program = Program(problem, reference, free_routes=False)
    program.aim_at_merit()
    units = program.unit_count
    while (solution := program.relax()) is not None:
        give, take = solution[program.give[:, :units]], solution[program.take[:, :units]]
        burning = np.minimum(give, take) > 1e-5
        if not burning.any():
            return program.course(solution)
        was = reference.power[:, :units] / problem.fleet.units["kw"]
        direction = np.where(np.abs(was) > 1e-3, was, give - take)[burning] > 0
        program.lp.bound(program.discharging[burning], direction, direction)
    return None
