"""The restricted master program of the Dantzig-Wolfe decomposition: the best mixture of the points found so far.

A point at a stop is an arc that stays there for a step, and a move is an arc between stops, which needs a point on
the road in each of its steps. A flow of one passes through these arcs, and the mixture keeps each store's energy
balance. Its duals are the next prices to try. No bound rests on it.
"""

from typing import NamedTuple

import numpy as np

from cosim_controllers.arrays import Floats, Ints
from cosim_controllers.milp.decomposition.relaxation import Points, Prices, Relaxation
from cosim_controllers.milp.decomposition.routes import StopMove
from cosim_controllers.milp.highs import LinearProgram

NO_ROW = -1
IN_USE = 1e-7
PRIMAL_SIMPLEX = 4  # new columns leave the last basis feasible
# For each step: the columns that the parts of a region start from.
KEPT_POINTS = 8
KEPT_MOVES = 2


class Mixture(NamedTuple):
    value: float
    prices: Prices
    is_balanced: bool  # false while the prices press against their box
    points: Points  # those in use
    weight: Floats  # by point; each step's sum to 1


class Columns(NamedTuple):
    points: Points
    moves: list[StopMove]


class Master:
    """It grows as points and moves are added."""

    def __init__(self, relaxation: Relaxation) -> None:
        self._relaxation = relaxation
        steps = relaxation.steps
        self._lp = lp = LinearProgram()
        lp.option(presolve="off", simplex_strategy=PRIMAL_SIMPLEX, simplex_scale_strategy=0)
        self._balance = lp.rows((steps, 2), 0, 0)
        self._day = lp.rows(len(relaxation.moves_allowed), -np.inf, relaxation.moves_allowed)
        # The flow through each (instant, stop) has a row once an arc needs it. The road's counts a step's moves.
        self._node = np.full((steps + 1, relaxation.road + 1), NO_ROW)
        self._node[[0, steps], [relaxation.trips.start, relaxation.trips.end]] = lp.rows(2, [1, -1], [1, -1])

        balance = self._balance.ravel()
        none = np.full(2, NO_ROW)
        rows = np.column_stack([np.append(none, balance), np.append(balance, none)])
        kept = np.tile(relaxation.stores["retention"], steps + 1)
        entries = np.column_stack([np.ones(len(rows)), -kept]) * (rows != NO_ROW)
        lp.columns(np.zeros(len(rows)), rows, entries, *relaxation.energy_limits.reshape(2, -1))
        # Energy and moves can be bought, which keeps the prices in a box (Marsten's boxstep).
        rows = np.concatenate([balance, balance, self._day])[:, None]
        signs = np.where(np.arange(len(rows)) < len(balance), 1.0, -1.0)[:, None]
        self._bought = lp.columns(np.zeros(len(rows)), rows, signs)

        self._points: Points | None = None
        self._point_columns = np.zeros(0, np.int64)
        self._move_columns: dict[StopMove, int] = {}

    def box_prices(self, centre: Prices, width: float) -> None:
        """Keep the prices within `width` of `centre`."""
        energy = centre.energy.ravel()
        self._lp.price(self._bought, np.concatenate([energy, -energy, centre.moves]) + width)

    def add(self, columns: Columns) -> None:
        """Add the points, and those moves that are new."""
        self._add_points(columns.points)
        if moves := [move for move in dict.fromkeys(columns.moves) if move not in self._move_columns]:
            self._add_moves(moves)

    def _add_points(self, points: Points) -> None:
        stays = points.place != self._relaxation.road
        nodes = self._nodes(points.step[:, None] + stays[:, None] * np.arange(2), points.place[:, None])
        entries = np.ones((len(stays), 4))
        entries[:, :2] = -self._relaxation.gains(points.power)
        entries[:, 3] = -1.0 * stays
        columns = self._lp.columns(points.value, np.hstack([self._balance[points.step], nodes]), entries)
        self._point_columns = np.append(self._point_columns, columns)
        if self._points is not None:
            points = Points._make(map(np.concatenate, zip(self._points, points, strict=True)))
        self._points = points

    def _add_moves(self, moves: list[StopMove]) -> None:
        relaxation = self._relaxation
        step, here, there = np.array(moves).T
        trip = (relaxation.trips.period[step], here, there)
        length = relaxation.trips.steps[trip]
        km = relaxation.trips.km[trip]
        later = np.arange(length.max())
        is_driving = later < length[:, None]
        rows = [
            self._balance[step, 0],
            self._day[relaxation.day[step]],
            self._nodes(np.array([step, step + length]), np.array([here, there])).T,
            self._nodes(step[:, None] + later * is_driving, relaxation.road),
        ]
        entries = [km * relaxation.energy_per_km, np.tile([1, 1, -1], (len(moves), 1)), -1.0 * is_driving]
        cost = relaxation.move_price + relaxation.km_price * km
        columns = self._lp.columns(cost, np.column_stack(rows), np.column_stack(entries))
        self._move_columns.update(zip(moves, columns.tolist(), strict=True))

    def _nodes(self, instant: Ints, place: Ints | int) -> Ints:
        is_new = np.zeros(self._node.shape, bool)
        is_new[instant, place] = self._node[instant, place] == NO_ROW
        if count := np.count_nonzero(is_new):
            self._node[is_new] = self._lp.rows(int(count), 0, 0)
        return self._node[instant, place]

    def solve(self) -> Mixture | None:
        """None if HiGHS fails. The points and moves must hold a whole route."""
        solution = self._lp.solve()
        if solution is None or self._points is None:
            return None
        duals = self._lp.duals()
        weight = solution[self._point_columns]
        return Mixture(
            self._lp.value,
            Prices(duals[self._balance], np.maximum(-duals[self._day], 0)),
            bool(solution[self._bought].max() < IN_USE),
            self._points.only(weight > IN_USE),
            weight[weight > IN_USE],
        )

    def most_useful(self) -> Columns | None:
        """Those with the least reduced cost in the latest solution."""
        if self._points is None:
            return None
        steps = self._relaxation.steps
        loss = self._lp.reduced_costs()
        points = self._points.only(
            np.argsort(loss[self._point_columns], kind="stable")[: KEPT_POINTS * steps]
        )
        moves = sorted(self._move_columns, key=lambda move: loss[self._move_columns[move]])
        return Columns(points, moves[: KEPT_MOVES * steps])
