"""A linear or mixed-integer program in HiGHS, built from arrays."""

import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from cosim_controllers.arrays import Floats, Ints

Status = highspy.HighsModelStatus
# HiGHS did not take the program. After any other status it has tried, and a search can go on without its answer.
REFUSED = (Status.kLoadError, Status.kModelError)
BOUNDED = (Status.kOptimal, Status.kTimeLimit)  # after which its dual bound can be believed


class Entries(NamedTuple):
    """Entries of the constraint matrix. The three broadcast to the shape of `columns`."""

    rows: Ints
    columns: Ints
    coefficients: ArrayLike


class Summand(NamedTuple):
    """Columns times coefficients. The first axis counts the constraints, and any others are summed."""

    columns: Ints
    coefficients: ArrayLike


class LinearProgram:
    """Variables are known by their column numbers."""

    def __init__(self) -> None:
        self.highs: Any = highspy.Highs()
        self.option(output_flag=False, threads=1)
        self.size = 0
        # Of the latest solve. HiGHS forgets its own copies as soon as the program is changed.
        self.status = Status.kNotset
        self.value = np.inf
        self.dual_bound = -np.inf

    def option(self, **values: float | str) -> None:
        """Set options of HiGHS, by its own names."""
        for name, value in values.items():
            _check(self.highs.setOptionValue(name, value), f"the option {name} = {value}")

    def variables(self, shape: int | tuple[int, ...], low: ArrayLike = 0.0, high: ArrayLike = np.inf) -> Ints:
        """Add variables between `low` and `high`, and give their columns in this shape."""
        columns = self.size + np.arange(np.prod(shape), dtype=np.int64).reshape(shape)
        _check(self.highs.addVars(columns.size, _flat(low, columns), _flat(high, columns)), "a variable")
        self.size += columns.size
        return columns

    def rows(self, shape: int | tuple[int, ...], low: ArrayLike, high: ArrayLike) -> Ints:
        """Add empty constraints for `columns` to fill, and give their numbers in this shape."""
        rows = self.highs.getNumRow() + np.arange(np.prod(shape), dtype=np.int64).reshape(shape)
        self._add(low, high, np.zeros(rows.size, np.int64), np.zeros(0, np.int64), np.zeros(0))
        return rows

    def columns(
        self, cost: Floats, rows: Ints, entries: Floats, low: ArrayLike = 0.0, high: ArrayLike = np.inf
    ) -> Ints:
        """Add a variable for each `cost`, with `entries` in `rows`, both (variables, any). Zeros are left out."""
        is_entry = entries != 0
        counts = is_entry.sum(axis=1)
        matrix = (_indices(counts.cumsum() - counts), _indices(rows[is_entry]), entries[is_entry])
        limits = (_flat(low, cost), _flat(high, cost))
        _check(self.highs.addCols(len(cost), cost, *limits, len(matrix[-1]), *matrix), "a variable")
        self.size += len(cost)
        return np.arange(self.size - len(cost), self.size)

    def duals(self) -> Floats:
        """Each constraint's dual value in the latest solve."""
        return np.array(self.highs.getSolution().row_dual)

    def reduced_costs(self) -> Floats:
        """Each variable's in the latest solve."""
        return np.array(self.highs.getSolution().col_dual)

    def bound(self, columns: Ints, low: ArrayLike, high: ArrayLike) -> None:
        """Give variables new bounds."""
        status = self.highs.changeColsBounds(
            columns.size, _indices(columns), _flat(low, columns), _flat(high, columns)
        )
        _check(status, "a variable's bounds")

    def price(self, columns: Ints, cost: ArrayLike) -> None:
        """Set variables' coefficients in the objective, which is minimised."""
        _check(self.highs.changeColsCost(columns.size, _indices(columns), _flat(cost, columns)), "a cost")

    def set_integer(self, columns: Ints, integer: bool) -> None:
        """Make variables whole numbers, or continuous again."""
        status = self.highs.changeColsIntegrality(
            columns.size, _indices(columns), np.full(columns.size, integer, np.uint8)
        )
        _check(status, "an integer condition")

    def constrain(self, terms: list[Summand], low: ArrayLike = -np.inf, high: ArrayLike = np.inf) -> None:
        """Add low ≤ Σ terms ≤ high, once for each index of the terms' first axis. No column may repeat."""
        count = len(terms[0].columns)
        if count:
            columns = np.hstack([own.reshape(count, -1) for own, _ in terms])
            values = np.hstack([_flat(value, own).reshape(count, -1) for own, value in terms])
            self._add(low, high, np.arange(count) * columns.shape[1], columns, values)

    def constrain_sums(self, count: int, terms: Sequence[Entries], low: ArrayLike, high: ArrayLike) -> None:
        """Add `count` constraints, low ≤ row ≤ high, from their entries. Entries in one place add up."""
        rows = np.concatenate([np.broadcast_to(row, columns.shape).ravel() for row, columns, _ in terms])
        columns = np.concatenate([own.ravel() for _, own, _ in terms])
        values = np.concatenate([_flat(value, own) for _, own, value in terms])
        matrix = sparse.csr_array((values, (rows, columns)), shape=(count, self.size))
        self._add(low, high, matrix.indptr[:-1], matrix.indices, matrix.data)

    def _add(self, low: ArrayLike, high: ArrayLike, starts: Ints, columns: Ints, values: Floats) -> None:
        status = self.highs.addRows(
            len(starts),
            _flat(low, starts),
            _flat(high, starts),
            values.size,
            _indices(starts),
            _indices(columns),
            values.ravel(),
        )
        _check(status, "a constraint")

    def solve(self, deadline: float = np.inf, integer: bool = False) -> Floats | None:
        """The best solution found by `deadline` (on `time.monotonic`), or None."""
        spent = 0.0 if integer else self.highs.getRunTime()  # the simplex counts its earlier runs too
        self.option(time_limit=spent + max(deadline - time.monotonic(), 1e-3))
        self._run()
        info = self.highs.getInfo()
        feasible = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
        solved = self.optimal or (integer and feasible)
        self.value = float(info.objective_function_value) if solved else np.inf
        self.dual_bound = float(info.mip_dual_bound) if integer and self.status in BOUNDED else -np.inf
        return np.array(self.highs.getSolution().col_value) if solved else None

    def _run(self) -> None:
        """The simplex leaves no status where its arithmetic breaks down, and mostly does better from a cold start."""
        _run_alone(self.highs)
        if self.highs.getModelStatus() == Status.kNotset:
            self.highs.clearSolver()
            _run_alone(self.highs)
        self.status = self.highs.getModelStatus()
        solves_nothing = self.status == Status.kNotset and not _run_alone(LinearProgram().highs)
        if self.status in REFUSED or solves_nothing:
            raise RuntimeError(f"HiGHS refused to solve: {self.highs.modelStatusToString(self.status)}")

    @property
    def optimal(self) -> bool:
        return bool(self.status == Status.kOptimal)

    @property
    def infeasible(self) -> bool:
        return self.status in (Status.kInfeasible, Status.kObjectiveBound)


def _run_alone(highs: Any) -> bool:
    """Solve with a scheduler of our own, and say whether that ended with no error.

    HiGHS keeps the scheduler of the calling thread's first solve, and refuses any other thread count.
    A user's own solves would then block ours, and ours theirs.
    """
    highspy.Highs.resetGlobalScheduler(True)
    try:
        return bool(highs.run() != highspy.HighsStatus.kError)
    finally:
        highspy.Highs.resetGlobalScheduler(True)


def _check(status: highspy.HighsStatus, what: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise ValueError(f"HiGHS refused {what}")


def _flat(values: ArrayLike, like: np.ndarray) -> Floats:
    filled = np.empty(like.shape)
    filled[...] = values
    return filled.ravel()


def _indices(columns: np.ndarray) -> np.ndarray:
    return columns.astype(np.int32).ravel()
