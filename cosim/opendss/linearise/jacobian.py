"""The power flow's Jacobian at the engine's present solution, from its own matrix and its own load models.

OpenDSS solves Y V = I(V). Each device's current depends on the voltages of one bus alone, so nudging the
k-th node of every bus at once gives a column of every bus's block. A dozen evaluations of I give them all.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cosim.opendss.engine import Dss
from cosim.opendss.linearise.substitution import Substitution
from cosim_controllers.arrays import Complexes, Ints

NUDGE = 1e-5  # of a node's voltage
LEAST_NUDGED_VOLTS = 100  # a neutral is nudged as if it had this much
NEUTRAL_VOLTS = 10  # a node below this is a neutral, and has no curvature
LARGE_NODES = 1000  # from here on, a substitution of our own repays copying the factors
# The pattern is symmetric. An order that knows it, and pivots that keep to it, leave a third fewer entries.
# A feeder's factors have no dense blocks for SuperLU to gain from.
_SPARSEST: dict[str, Any] = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 0.01,
    "relax": 1,
    "panel_size": 1,
}


class _Slopes(NamedTuple):
    """The entries of ∂I/∂Re V and ∂I/∂Im V that are not both 0."""

    rows: Ints
    columns: Ints
    by_real: Complexes
    by_imaginary: Complexes


class Jacobian:
    """Vectors here count nodes as the engine does, with ground as entry 0."""

    def __init__(self, dss: Dss, live_volts: Complexes, node_order: list[str]) -> None:
        self.volts = live_volts.copy()
        size = len(self.volts) - 1
        admittance, system_rows, starts = dss.YMatrix.getYsparse(False)
        slopes = _current_slopes(dss, live_volts, node_order)
        magnitude = np.abs(self.volts)
        inverse = np.where(
            magnitude > NEUTRAL_VOLTS, self.volts / np.maximum(magnitude, NEUTRAL_VOLTS) ** 2, 0
        )  # 1 / conj(V)
        by_conjugate = (slopes.by_real + 1j * slopes.by_imaginary) / 2
        self._device_nodes, among_them = np.unique(slopes.columns + 1, return_inverse=True)
        self._curvature = sparse.csr_array(
            (-by_conjugate * inverse[slopes.columns + 1], (slopes.rows + 1, among_them)),
            (size + 1, len(self._device_nodes)),
        )
        # The entries of Y − ∂I/∂V, for a real and for an imaginary change. Those in one place add up.
        rows = np.concatenate([system_rows, slopes.rows])
        columns = np.concatenate([np.repeat(np.arange(size), np.diff(starts)), slopes.columns])
        first = np.concatenate([admittance, -slopes.by_real])
        second = np.concatenate([1j * admittance, -slopes.by_imaginary])
        entries = np.concatenate([first.real, second.real, first.imag, second.imag])
        block_rows = np.concatenate([rows, rows, rows + size, rows + size])
        block_columns = np.concatenate([columns, columns + size, columns, columns + size])
        whole = sparse.csc_array((entries, (block_rows, block_columns)), (2 * size, 2 * size))
        if size < LARGE_NODES:
            self._factors = splu(whole)
        else:
            self._factors = Substitution(splu(whole, **_SPARSEST))

    def solve(self, currents: Complexes) -> Complexes:
        """The change in voltages for each column of injected currents."""
        if isinstance(self._factors, Substitution):
            return self._factors.solve(currents)
        size = len(currents) - 1
        parts = self._factors.solve(np.vstack([currents[1:].real, currents[1:].imag]))
        change = np.zeros(currents.shape, complex)
        change.real[1:] = parts[:size]
        change.imag[1:] = parts[size:]
        return change

    def load_curvature(self, change: Complexes) -> Complexes:
        """The second-order currents that constant-power devices add as the voltages move by `change`."""
        return np.asarray(self._curvature @ np.square(change[self._device_nodes]).conj())


@lru_cache(maxsize=1)  # the order seldom changes from one step to the next
def _nodes_by_bus(node_order: tuple[str, ...]) -> tuple[Ints, Ints, Ints]:
    """Each node's bus, its place among that bus's nodes, and the node at each bus and place, or -1."""
    size = len(node_order)
    bus = np.unique([name.rpartition(".")[0] for name in node_order], return_inverse=True)[1]
    order = np.argsort(bus, kind="stable")
    place = np.empty(size, int)
    place[order] = np.arange(size) - np.searchsorted(bus[order], bus[order])
    node = np.full((bus.max() + 1, place.max() + 1), -1)
    node[bus, place] = np.arange(size)
    return bus, place, node


def _current_slopes(dss: Dss, volts: Complexes, node_order: list[str]) -> _Slopes:
    """`volts` is the engine's own vector; it is put back as it was."""
    solved = volts.copy()
    size = len(volts) - 1
    currents = np.frombuffer(dss.dss_ffi.buffer(dss.YMatrix.IVector(), volts.nbytes), complex)
    bus, place, node = _nodes_by_bus(tuple(node_order))
    nudge = NUDGE * np.maximum(np.abs(solved[1:]), LEAST_NUDGED_VOLTS)

    def injected(change: Complexes) -> Complexes:
        volts[1:] = solved[1:] + change
        dss.YMatrix.ZeroInjCurr()
        dss.YMatrix.GetPCInjCurr()
        return currents[1:].copy()

    parts = []
    try:
        for k in range(node.shape[1]):
            change = nudge * (place == k)
            by_real = (injected(change) - injected(-change)) / 2
            by_imaginary = (injected(1j * change) - injected(-1j * change)) / 2
            rows = np.flatnonzero((node[bus, k] >= 0) & ((by_real != 0) | (by_imaginary != 0)))
            columns = node[bus[rows], k]
            parts.append(
                _Slopes(rows, columns, by_real[rows] / nudge[columns], by_imaginary[rows] / nudge[columns])
            )
    finally:
        injected(np.zeros(size, complex))
    return _Slopes(*map(np.concatenate, zip(*parts, strict=True)))
