"""Outer approximation (Kelley's cutting planes): tangents, added where a solution underrates a convex function.

The functions are each placement's offset, purchase and import, and each inverter's circle of kVA.
"""

from dataclasses import dataclass

import numpy as np

from cosim_controllers.arrays import Bools, Floats, Ints
from cosim_controllers.controls import NO_CONTROL
from cosim_controllers.milp.convex import ConvexModel, Tangent
from cosim_controllers.milp.highs import LinearProgram, Summand
from cosim_controllers.milp.variables import Variables
from cosim_controllers.problem import Problem

ROOT_SCALE = 30.0  # lifts small offsets clear of the solver's tolerances
OFFSET_SCALE = ROOT_SCALE**2
# How far a solution may underrate a function before it is cut off.
OFFSET_SLACK = 1e-5
ROOT_SLACK_SHARE = 5e-5
OFFSET_SLACK_SHARE = 2e-4
PURCHASE_SLACK = 2e-6  # of the cost scale
IMPORT_SLACK = 1e-5  # of the largest control
KVA_SLACK = 1e-5  # of the rating
LEAST_WEIGHT = 1e-6  # a placement with less is not in use


@dataclass(frozen=True)
class Cuts:
    """The last four fields are columns, by placement, that the tangents hold up from below."""

    lp: LinearProgram
    problem: Problem
    variables: Variables
    convex: ConvexModel
    root: Ints  # of the offset, times ROOT_SCALE
    offset: Ints  # times OFFSET_SCALE
    purchase: Ints  # beyond the base case's, over the cost scale
    imported: Ints  # beyond the base case's, over the largest control; none unless a peak has a price
    share: Floats  # no columns, but (steps, stores): of its kVA, that each store may use

    def add_at_reference(self) -> None:
        """The first tangents, at the reference's powers in every placement."""
        self._cut_offset(self.variables.placements, self.convex.reference, None)
        self._cut_purchase(self.variables.placements, self.convex.reference, None)
        self._cut_import(self.variables.placements, self.convex.reference, None)

    def add_around_reference(self, shares: Floats) -> None:
        """Tangents with each slot's power in turn moved from the reference's, by each of `shares` of its size."""
        shifts_kw = np.concatenate([share * np.diag(self.variables.size_kw) for share in shares])
        placements = np.tile(self.variables.placements, len(shifts_kw))
        power = np.concatenate(self.convex.reference + shifts_kw[:, None])
        self._cut_offset(placements, power, None)
        self._cut_purchase(placements, power, None)

    def cut_off(self, solution: Floats, cost_matters: bool) -> bool:
        """Add the tangents that `solution` lies below. False if it is true to the convex model."""
        weight = solution[self.variables.weight]
        in_use = np.flatnonzero(weight > LEAST_WEIGHT)
        power = self.variables.power(solution)[in_use] / weight[in_use, None]
        added = self._cut_offset(in_use, power, solution)
        if cost_matters:
            added |= self._cut_purchase(in_use, power, solution)
            added |= self._cut_import(in_use, power, solution)
        added |= self._cut_inverters(solution)
        return added

    def _cut_offset(self, placements: Ints, power: Floats, solution: Floats | None) -> bool:
        """Tangents of the offset's root, which is nearly linear, and of that root's square."""
        unscaled = self.convex.offset_root(placements, power)
        root = Tangent(ROOT_SCALE * unscaled.value, ROOT_SCALE * unscaled.slope)
        is_out = root.value > 0
        low_root = is_out & self._underrated(solution, placements, self.root, root.value, ROOT_SLACK_SHARE)
        self._add_tangents(self.root, placements, power, root, low_root)

        low_offset = is_out & self._underrated(
            solution, placements, self.offset, root.value**2, OFFSET_SLACK_SHARE
        )
        cut = placements[low_offset]
        at = root.value[low_offset]
        parabola = [Summand(self.root[cut], 2 * at), Summand(self.variables.weight[cut], -(at**2))]
        self.lp.constrain([*parabola, Summand(self.offset[cut], -1)], high=0)
        return bool(low_root.any() or low_offset.any())

    def _cut_purchase(self, placements: Ints, power: Floats, solution: Floats | None) -> bool:
        """The purchase is the greater of the import at the import price and at the export price."""
        objective = self.problem.objective
        step = self.variables.step[placements]
        import_price = objective.import_price[step] / objective.cost_scale
        export_price = objective.export_price[step] / objective.cost_scale
        bought = self.convex.import_kw(placements, power)
        base_kw = self.convex.base_import_kw[placements]
        base_price = np.where(base_kw > 0, import_price, export_price)
        added = False
        for own_price in (import_price, export_price):
            # Export that pays more than import costs would make this concave: keep to the base case's side.
            price = np.where(import_price < export_price, base_price, own_price)
            paid = Tangent(price * bought.value - base_price * base_kw, price[:, None] * bought.slope)
            needed = self._underrated(solution, placements, self.purchase, paid.value, 0.0, PURCHASE_SLACK)
            self._add_tangents(self.purchase, placements, power, paid, needed)
            added |= bool(needed.any())
        return added

    def _cut_import(self, placements: Ints, power: Floats, solution: Floats | None) -> bool:
        if not len(self.imported):
            return False
        unit_kw = self.variables.size_kw.max()
        bought = self.convex.import_kw(placements, power)
        rise = Tangent(
            (bought.value - self.convex.base_import_kw[placements]) / unit_kw, bought.slope / unit_kw
        )
        needed = self._underrated(solution, placements, self.imported, rise.value, 0.0, IMPORT_SLACK)
        self._add_tangents(self.imported, placements, power, rise, needed)
        return bool(needed.any())

    def _cut_inverters(self, solution: Floats) -> bool:
        variables = self.variables
        power = variables.power(solution)
        stores = self.problem.controls.stores
        added = False
        for number in np.flatnonzero(stores["reactive_control"] != NO_CONTROL):
            store = stores[number]
            real = variables.control == store["control"]
            reactive = variables.control == store["reactive_control"]
            kva = np.hypot(power[:, real], power[:, reactive])
            indicator = variables.indicator[:, real]
            share = np.broadcast_to(self.share[variables.step, number, None], kva.shape)
            outside = kva > store["kva"] * (share * solution[indicator] + KVA_SLACK)
            tangent = [Summand(indicator[outside], -share[outside])]
            for slots in (real, reactive):
                size_kw = variables.size_kw[slots].max()
                slope = power[:, slots][outside] / kva[outside] * size_kw / store["kva"]
                tangent.append(Summand(variables.raised[:, slots][outside], slope))
                tangent.append(Summand(variables.lowered[:, slots][outside], -slope))
            self.lp.constrain(tangent, high=0)
            added |= bool(outside.any())
        return added

    def _underrated(
        self,
        solution: Floats | None,
        placements: Ints,
        columns: Ints,
        true: Floats,
        slack_share: float,
        slack: float = OFFSET_SLACK,
    ) -> Bools:
        """Where `solution` takes `columns` too far below their `true` values; everywhere, without one."""
        if solution is None:
            return np.ones(len(placements), bool)
        weighted = true * solution[self.variables.weight[placements]]
        return weighted - solution[columns[placements]] > slack + slack_share * weighted

    def _add_tangents(
        self, columns: Ints, placements: Ints, power: Floats, tangent: Tangent, where: Bools
    ) -> None:
        chosen = Tangent(tangent.value[where], tangent.slope[where])
        plane = self.variables.plane(placements[where], power[where], chosen)
        self.lp.constrain([*plane, Summand(columns[placements[where]], -1)], high=0)
