"""Restoration as a mixed-integer program: set packing of pickups, with trucks on a time-expanded road graph.

Pickup c is chosen (b_c ∈ {0, 1}) and runs for the share s_c of its slot: s_c = b_c, or s_c ≤ b_c for an
island that may end early. Unit u is connected at stop i in slot t (a_uit), or on a trip (m ∈ {0, 1}).

    maximise    Σ value_c s_c
    blocks      Σ b_c ≤ 1                  over the pickups that cover a block, and over those through ties
    routes      a_uit + Σ m leaving = a_ui(t−1) + Σ m arriving,      Σ_u a_uit ≤ room_i
    formers     Σ b_c ≤ a_uit              over the pickups that need u at i
    islands     P_ut = Σ need_c s_c − pv_ut − Σ_v f_vut,     0 ≤ pv_ut ≤ Σ pv_c s_c
                Σ least_c s_c ≤ P_ut ≤ Σ most_c s_c
    followers   |f_vut| ≤ kW_v             while v is connected in the island of u
    charging    0 ≤ g_uit ≤ charge_uit     while u is connected to the grid at i
    energy      out_ut − in_ut = P_ut + Σ_v f_uvt − Σ_i g_uit
                E_ut = E_u(t−1) r^Δt − (out_ut / ηd − in_ut ηc) Δt − Σ m km kWh_per_km

A second solve keeps the value, and prefers few trips, early service, few interruptions and little charging.
Only counts of nodes limit the search, so it gives the same plan on any machine.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from cosim_controllers.arrays import Bools, Floats, Ints
from cosim_controllers.milp.highs import Entries, LinearProgram, Status, Summand
from cosim_controllers.restoration.problem import (
    NO_UNIT,
    OutageUnit,
    Pickups,
    RestorationPlan,
    RestorationProblem,
)

SCALE = 1e4  # the objective of serving all that can be served, well above the tolerances of HiGHS
RELATIVE_GAP = 1e-6
FEW_PICKUPS = 150
FEW_TRIPS = 100
MOST_NODES = 300
FEWEST_NODES = 30
WORTHWHILE_STAY = 0.5  # slots at a stop of the relaxation, for which a trip is made
TIDYING_GAP = 1e-2
# What decides among plans of one value. Serving everything at the very end, not at the start, costs 1.
TRIP_COST = 1.0
LONGEST_TRIP_COST = 0.2
LATE_DEPARTURE_COST = 0.01
INTERRUPTION_COST = 0.3
ISLAND_COST = 0.01  # of an island throughout, where a tie would do
CYCLE_COST = 0.02  # of the rated power, throughout
TIE_BREAK = 1e-2  # the weight of those costs beside SCALE, in the first solve
NO_SHARE = 1e-6


def improved(problem: RestorationProblem, start: RestorationPlan) -> RestorationPlan | None:
    """The plan of the highest value that a search from `start` finds; None if HiGHS finds none.

    A large program is not searched as a whole. Its trucks keep to the routes of `start`, and then to those
    nearest to the linear relaxation, which also gives the bound.
    """
    formulation = _PickupProgram(problem)
    trips = sum(len(unit.trips.slot) for unit in problem.units)
    if len(start.share) <= FEW_PICKUPS and (problem.is_divisible or trips <= FEW_TRIPS):
        return formulation.solve(start, MOST_NODES)
    relaxed = formulation.program.solve()
    if relaxed is None:
        return None
    bound = float(relaxed[formulation.share] @ problem.pickups.value)
    nearest = tuple(
        _nearest_route(unit, relaxed[at]) for unit, at in zip(problem.units, formulation.at, strict=True)
    )
    best = _on_routes(formulation, start)
    if not all(map(np.array_equal, nearest, start.trips)):
        rerouted = _on_routes(formulation, best._replace(share=0 * best.share, trips=nearest))
        best = max(best, rerouted, key=lambda plan: plan.value)
    return best._replace(bound=bound)


def _on_routes(formulation: "_PickupProgram", start: RestorationPlan) -> RestorationPlan:
    """A plan with the trips of `start` and a higher value, or else `start`.

    It is sought among the pickups like those that `start` or the linear relaxation uses.
    """
    problem = formulation.problem
    least_value = start.value * (1 + RELATIVE_GAP)
    formulation.fix_routes(start.trips)
    relaxed = formulation.program.solve()
    if relaxed is None or relaxed[formulation.share] @ problem.pickups.value <= least_value:
        return start
    is_used = (start.share > 0) | (relaxed[formulation.share] > NO_SHARE)
    kept = np.flatnonzero(_are_like(problem.pickups, is_used))
    narrowed = _PickupProgram(problem._replace(pickups=Pickups._make(each[kept] for each in problem.pickups)))
    narrowed.fix_routes(start.trips)
    plan = narrowed.solve(start._replace(share=start.share[kept]), FEWEST_NODES)
    if plan is None or plan.value <= least_value:
        return start
    share = np.zeros(len(start.share))
    share[kept] = plan.share
    return plan._replace(share=share)


def _nearest_route(unit: OutageUnit, presence: Floats) -> Ints:
    """The trips that keep `unit` longest where a relaxation has it. `presence` is a share, (slots, stops)."""
    trips = unit.trips
    count, stops = presence.shape
    ahead = np.zeros((count + 1, stops))
    choice = np.full((count, stops), -1)
    for t in reversed(range(count)):
        ahead[t] = presence[t] + ahead[t + 1]
        for k in np.flatnonzero(trips.slot == t):
            driven = ahead[trips.arrival[k], trips.destination[k]] - WORTHWHILE_STAY
            if driven > ahead[t, trips.origin[k]]:
                ahead[t, trips.origin[k]] = driven
                choice[t, trips.origin[k]] = k
    route = []
    t, stop = unit.first_slot, 0
    while t < count:
        if (k := choice[t, stop]) < 0:
            t += 1
        else:
            route.append(k)
            t, stop = trips.arrival[k], trips.destination[k]
    return np.array(route, np.int64)


def _are_like(pickups: Pickups, is_used: Bools) -> Bools:
    """By pickup, whether one with the same unit, stop and blocks is used in any slot."""
    traits = np.column_stack([pickups.is_island, pickups.unit, pickups.stop, pickups.covers])
    kind = np.unique(traits, axis=0, return_inverse=True)[1].ravel()
    return np.isin(kind, kind[is_used])


class _PickupProgram:
    """The program, and the columns of its variables."""

    def __init__(self, problem: RestorationProblem) -> None:
        self.problem = problem
        self.program = LinearProgram()
        self.slots = np.arange(len(problem.hours))
        self.time_share = problem.hours / problem.hours.sum()
        self.lateness = np.cumsum(self.time_share) - self.time_share / 2
        self.tidy_costs: list[tuple[Ints, Floats]] = []
        self._add_pickups()
        units = range(len(problem.units))
        self.at, self.moves = zip(*(self._add_route(u) for u in units), strict=True)
        self._add_room()
        self.grid = [self._add_charging(u) for u in units]
        self.follow = {(u, former): self._add_following(u, former) for u in units for former in units}
        for u in units:
            self._add_energy(u, self._add_own_power(u))
        self.tidy = np.zeros(self.program.size)
        for columns, costs in self.tidy_costs:
            self.tidy[columns] += costs
        self.worth = np.zeros(self.program.size)
        self.worth[self.share] = SCALE * problem.pickups.value / self.total_value
        self.program.price(np.arange(self.program.size), TIE_BREAK * self.tidy - self.worth)

    def fix_routes(self, trips: Sequence[Ints]) -> None:
        """Each unit is to make just its `trips`."""
        for moves, own in zip(self.moves, trips, strict=True):
            is_made = np.isin(np.arange(len(moves)), own)
            self.program.bound(moves, is_made, is_made)

    def solve(self, start: RestorationPlan, nodes: int) -> RestorationPlan | None:
        program = self.program
        program.set_integer(np.concatenate([self.chosen, *self.moves]), True)
        program.option(
            mip_rel_gap=RELATIVE_GAP / (100 if self.problem.is_divisible else 1),
            mip_max_nodes=nodes,
            mip_feasibility_tolerance=1e-8,
            mip_pscost_minreliable=0,
            mip_allow_restart=False,
            mip_heuristic_run_feasibility_jump=False,
        )
        made = [
            np.isin(np.arange(len(moves)), own) for moves, own in zip(self.moves, start.trips, strict=True)
        ]
        columns = np.concatenate([self.chosen, *self.moves]).astype(np.int32)
        program.highs.setSolution(
            len(columns), columns, np.concatenate([start.share > 0, *made]).astype(float)
        )
        solution = program.solve(integer=True)
        if solution is None:
            return None
        worth = float(self.worth @ solution)
        bound = worth
        if program.status != Status.kOptimal:
            bound = max(-program.highs.getInfo().mip_dual_bound, worth)
        is_new = worth * self.total_value / SCALE > start.value * (1 + RELATIVE_GAP)
        if is_new and not self.problem.is_divisible:
            solution = self._tidied(solution, worth)
        return self._plan(solution, bound * self.total_value / SCALE)

    def _tidied(self, solution: Floats, worth: float) -> Floats:
        program = self.program
        columns = np.arange(program.size, dtype=np.int32)
        program.constrain([Summand(self.share[None], self.worth[self.share])], worth * (1 - RELATIVE_GAP))
        is_like = _are_like(self.problem.pickups, solution[self.chosen] > 0.5)
        program.bound(self.chosen[~is_like], 0, 0)
        program.price(columns.astype(np.int64), self.tidy)
        program.option(mip_rel_gap=TIDYING_GAP, mip_max_nodes=1)
        program.highs.setSolution(program.size, columns, solution)
        tidied = program.solve(integer=True)
        return solution if tidied is None else tidied

    def _add_pickups(self) -> None:
        pickups = self.problem.pickups
        program = self.program
        self.chosen = program.variables(len(pickups.slot), high=1.0)
        self.share = self.chosen.copy()
        if self.problem.is_divisible:
            islands = np.flatnonzero(pickups.is_island)
            self.share[islands] = program.variables(len(islands), high=1.0)
            program.constrain([Summand(self.share[islands], 1), Summand(self.chosen[islands], -1)], high=0)
        covers = np.unique(pickups.covers, axis=1)  # blocks that always go together need one row
        width = covers.shape[1]
        pickup, block = np.nonzero(covers)
        rows = pickups.slot[pickup] * width + block
        program.constrain_sums(len(self.slots) * width, [Entries(rows, self.chosen[pickup], 1)], -np.inf, 1)
        by_tie = ~pickups.is_island
        self._limit([Entries(pickups.slot[by_tie], self.chosen[by_tie], 1)], high=1)

        best = np.zeros(len(self.slots))
        for unit in np.unique(pickups.unit):
            own = np.zeros(len(self.slots))
            np.maximum.at(own, pickups.slot[pickups.unit == unit], pickups.value[pickups.unit == unit])
            best += own
        self.total_value = float(best.sum()) or 1.0
        lateness = self.lateness[pickups.slot] * pickups.value / self.total_value
        self.tidy_costs.append((self.share, lateness))
        self.tidy_costs.append(
            (self.chosen, ISLAND_COST * self.time_share[pickups.slot] * (pickups.unit != NO_UNIT))
        )
        if not self.problem.is_divisible:
            self._add_interruptions(rows, pickup, width)

    def _add_interruptions(self, rows: Ints, pickup: Ints, width: int) -> None:
        """`rows` are by slot and block, for each `pickup` that covers the block."""
        count = len(self.slots) * width
        starts = self.program.variables(count)
        has_next = rows + width < count
        terms = [
            Entries(np.arange(count), starts, 1),
            Entries(rows, self.chosen[pickup], -1),
            Entries(rows[has_next] + width, self.chosen[pickup[has_next]], 1),
        ]
        self.program.constrain_sums(count, terms, 0, np.inf)
        self.tidy_costs.append((starts, np.full(count, INTERRUPTION_COST / width)))

    def _add_route(self, u: int) -> tuple[Ints, Ints]:
        """The columns of where unit `u` is connected, (slots, stops), and of its trips."""
        unit = self.problem.units[u]
        trips = unit.trips
        stops = len(unit.blocks)
        at = self.program.variables((len(self.slots), stops), high=(self.slots >= unit.first_slot)[:, None])
        moves = self.program.variables(len(trips.slot), high=1.0)
        rows = np.arange(at.size).reshape(at.shape)
        terms = [
            Entries(rows, at, 1),
            Entries(rows[1:], at[:-1], -1),
            Entries(rows[trips.slot, trips.origin], moves, 1),
            Entries(rows[trips.arrival, trips.destination], moves, -1),
        ]
        appears = (rows == unit.first_slot * stops).ravel()
        self.program.constrain_sums(at.size, terms, appears, appears)

        pickups = self.problem.pickups
        own = pickups.unit == u
        needed = Entries(rows[pickups.slot[own], pickups.stop[own]], self.chosen[own], 1)
        self.program.constrain_sums(at.size, [needed, Entries(rows, at, -1)], -np.inf, 0)
        if unit.new_stops < unit.is_new_stop.sum():
            visited = self.program.variables(stops, high=1.0)
            self.program.constrain([Summand(moves, 1), Summand(visited[trips.destination], -1)], high=0)
            self.program.constrain([Summand(visited[None], unit.is_new_stop)], high=unit.new_stops)
        length = trips.km / (trips.km.max(initial=0) or 1)
        costs = TRIP_COST + LONGEST_TRIP_COST * length + LATE_DEPARTURE_COST * self.lateness[trips.slot]
        self.tidy_costs.append((moves, costs))
        return at, moves

    def _add_room(self) -> None:
        for place, room in enumerate(self.problem.room):
            there = [
                Summand(at[:, unit.places == place], 1)
                for unit, at in zip(self.problem.units, self.at, strict=True)
                if place in unit.places
            ]
            if len(there) > room:
                self.program.constrain(there, high=room)

    def _add_charging(self, u: int) -> Ints:
        """The columns of what unit `u` takes from the grid, (slots, stops)."""
        unit = self.problem.units[u]
        pickups = self.problem.pickups
        is_live = self.problem.is_live[:, unit.blocks]
        feeds = pickups.covers[:, unit.blocks] & (~pickups.is_island & (pickups.unit != u))[:, None]
        pickup, stop = np.nonzero(feeds)
        slot = pickups.slot[pickup]
        has_grid = is_live.copy()
        has_grid[slot, stop] = True
        most_kw = unit.charge_kw * has_grid
        grid = self.program.variables(most_kw.shape, high=most_kw)
        self.program.constrain(
            [Summand(grid[has_grid], 1), Summand(self.at[u][has_grid], -most_kw[has_grid])], high=0
        )
        rows = np.arange(grid.size).reshape(grid.shape)
        terms = [Entries(rows, grid, 1), Entries(rows[slot, stop], self.chosen[pickup], -most_kw[slot, stop])]
        self.program.constrain_sums(grid.size, terms, -np.inf, (most_kw * is_live).ravel())
        return grid

    def _add_following(self, u: int, former: int) -> Ints:
        """The columns of what unit `u` gives to the island of `former`, (slots, the stops where it can)."""
        unit = self.problem.units[u]
        pickups = self.problem.pickups
        is_open = pickups.is_island & pickups.takes_followers & (pickups.unit == former) & (u != former)
        joins = pickups.covers[:, unit.blocks] & is_open[:, None]
        stops = np.flatnonzero(joins.any(axis=0))
        follow = self.program.variables((len(self.slots), len(stops)), -unit.kw, unit.kw)
        if follow.size:
            pickup, stop = np.nonzero(joins[:, stops])
            rows = np.arange(follow.size).reshape(follow.shape)
            in_island = Entries(rows[pickups.slot[pickup], stop], self.share[pickup], -unit.kw)
            connected = Entries(rows, self.at[u][:, stops], -unit.kw)
            for sign in (1, -1):
                for limit in (in_island, connected):
                    self.program.constrain_sums(follow.size, [Entries(rows, follow, sign), limit], -np.inf, 0)
        return follow

    def _add_own_power(self, u: int) -> Ints:
        """The columns of what unit `u` gives as a former, or to help a tie, by slot."""
        pickups = self.problem.pickups
        power = self.program.variables(len(self.slots), -np.inf)
        own = pickups.unit == u

        def less(kw: Floats) -> Entries:
            return Entries(pickups.slot[own], self.share[own], -kw[own])

        itself = Entries(self.slots, power, 1)
        followers = [self._by_slot(columns, 1) for (_, former), columns in self.follow.items() if former == u]
        self._limit([itself, *followers, less(pickups.need_kw)], high=0)
        self._limit([itself, *followers, less(pickups.need_kw - pickups.pv_kw)], low=0)
        self._limit([itself, less(pickups.most_kw)], high=0)
        self._limit([itself, less(pickups.least_kw)], low=0)
        return power

    def _add_energy(self, u: int, own_power: Ints) -> None:
        unit = self.problem.units[u]
        hours = self.problem.hours
        slots = self.slots
        given = self.program.variables(len(slots), high=unit.kw)
        taken = self.program.variables(len(slots), high=unit.kw)
        balance = [
            Entries(slots, given, -1),
            Entries(slots, taken, 1),
            Entries(slots, own_power, 1),
            self._by_slot(self.grid[u], -1),
            *(self._by_slot(columns, 1) for (follower, _), columns in self.follow.items() if follower == u),
        ]
        self._limit(balance, 0, 0)

        retention = unit.retention**hours
        # Self-discharge alone may take a unit below its floor. It must not then be drawn on.
        lowest_kwh = np.minimum(unit.min_kwh, unit.start_kwh * np.cumprod(retention))
        stored = self.program.variables(len(slots), lowest_kwh, max(unit.max_kwh, unit.start_kwh))
        change = [
            Entries(slots, stored, 1),
            Entries(slots[1:], stored[:-1], -retention[1:]),
            Entries(slots, given, hours / unit.discharge_efficiency),
            Entries(slots, taken, -hours * unit.charge_efficiency),
            Entries(unit.trips.slot, self.moves[u], unit.trips.km * unit.kwh_per_km),
        ]
        kept_kwh = (slots == 0) * unit.start_kwh * retention
        self._limit(change, kept_kwh, kept_kwh)
        short_kwh = unit.min_kwh - lowest_kwh
        if short_kwh.any():
            pickups = self.problem.pickups
            own = pickups.unit == u
            is_drawn = [Entries(pickups.slot[own], self.chosen[own], -short_kwh[pickups.slot[own]])]
            if unit.kwh_per_km:
                is_drawn.append(Entries(unit.trips.slot, self.moves[u], -short_kwh[unit.trips.slot]))
            self._limit([Entries(slots, stored, 1), *is_drawn], low=lowest_kwh)
        cycling = CYCLE_COST * self.time_share / unit.kw
        self.tidy_costs += [(given, cycling), (taken, cycling)]

    def _by_slot(self, columns: Ints, coefficient: float) -> Entries:
        return Entries(self.slots[:, None], columns, coefficient)

    def _limit(
        self, terms: Iterable[Entries], low: float | Floats = -np.inf, high: float | Floats = np.inf
    ) -> None:
        """Add a constraint for each slot."""
        self.program.constrain_sums(len(self.slots), list(terms), low, high)

    def _plan(self, solution: Floats, bound: float) -> RestorationPlan:
        share = solution[self.share] * (solution[self.chosen] > 0.5)
        share[share < NO_SHARE] = 0.0
        share[share > 1 - NO_SHARE] = 1.0
        follow_kw = np.zeros((len(self.at), len(self.slots)))
        for (u, _), columns in self.follow.items():
            follow_kw[u] += solution[columns].sum(axis=1)
        places = [solution[at] for at in self.at]
        return RestorationPlan(
            share=share,
            trips=tuple(np.flatnonzero(solution[moves] > 0.5) for moves in self.moves),
            stop=np.array([np.where(at.max(axis=1) > 0.5, at.argmax(axis=1), -1) for at in places]),
            grid_kw=np.array([solution[grid].sum(axis=1) for grid in self.grid]),
            follow_kw=follow_kw,
            value=float(share @ self.problem.pickups.value),
            bound=bound,
        )
