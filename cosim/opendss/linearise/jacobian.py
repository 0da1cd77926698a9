"""The power flow's Jacobian at the engine's present solution, from its own matrix and its own load models.

OpenDSS solves Y V = I(V). Each device's current depends on the voltages of one bus alone, so nudging the
k-th node of every bus at once gives a column of every bus's block. A dozen evaluations of I give them all.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cosim.opendss.engine import Dss
from cosim_controllers.arrays import Complexes

NUDGE = 1e-5  # of a node's voltage
LEAST_NUDGED_VOLTS = 100  # a neutral is nudged as if it had this much
NEUTRAL_VOLTS = 10  # a node below this is a neutral, and has no curvature


class Jacobian:
    """Vectors here count nodes as the engine does, with ground as entry 0."""

    def __init__(self, dss: Dss, live_volts: Complexes) -> None:
        self.volts = live_volts.copy()
        size = len(self.volts) - 1
        system = sparse.csc_array(dss.YMatrix.getYsparse(False), shape=(size, size))
        by_real, by_imaginary = _current_slopes(dss, live_volts)
        self._conjugate_part = ((by_real + 1j * by_imaginary) / 2).tocsr()
        first = system - by_real
        second = 1j * system - by_imaginary
        whole = sparse.block_array([[first.real, second.real], [first.imag, second.imag]], format="csc")
        self._factors = splu(whole)

    def solve(self, currents: Complexes) -> Complexes:
        """The change in voltages for each column of injected currents."""
        size = len(currents) - 1
        parts = self._factors.solve(np.vstack([currents[1:].real, currents[1:].imag]))
        change = np.zeros(currents.shape, complex)
        change.real[1:] = parts[:size]
        change.imag[1:] = parts[size:]
        return change

    def load_curvature(self, change: Complexes) -> Complexes:
        """The second-order currents that constant-power devices add as the voltages move by `change`."""
        size = np.abs(self.volts[1:])
        inverse = np.where(
            size > NEUTRAL_VOLTS, self.volts[1:] / np.maximum(size, NEUTRAL_VOLTS) ** 2, 0
        )  # 1 / conj(V)
        currents = np.zeros(change.shape, complex)
        currents[1:] = self._conjugate_part @ (np.square(change[1:]).conj() * -inverse[:, None])
        return currents


def _current_slopes(dss: Dss, volts: Complexes) -> list[sparse.csc_array]:
    """∂I/∂Re V and ∂I/∂Im V. `volts` is the engine's own vector; it is put back as it was."""
    solved = volts.copy()
    size = len(volts) - 1
    currents = np.frombuffer(dss.dss_ffi.buffer(dss.YMatrix.IVector(), volts.nbytes), complex)
    bus = np.unique([name.rpartition(".")[0] for name in dss.Circuit.YNodeOrder()], return_inverse=True)[1]
    order = np.argsort(bus, kind="stable")
    place = np.empty(size, int)
    place[order] = np.arange(size) - np.searchsorted(bus[order], bus[order])
    node = np.full((bus.max() + 1, place.max() + 1), -1)
    node[bus, place] = np.arange(size)
    nudge = NUDGE * np.maximum(np.abs(solved[1:]), LEAST_NUDGED_VOLTS)

    def injected(change: Complexes) -> Complexes:
        volts[1:] = solved[1:] + change
        dss.YMatrix.ZeroInjCurr()
        dss.YMatrix.GetPCInjCurr()
        return currents[1:].copy()

    slopes = []
    try:
        for direction in (1, 1j):
            slope = sparse.csc_array((size, size), dtype=complex)
            for k in range(node.shape[1]):
                change = direction * nudge * (place == k)
                difference = (injected(change) - injected(-change)) / 2
                rows = np.flatnonzero((node[bus, k] >= 0) & (difference != 0))
                columns = node[bus[rows], k]
                slope += sparse.csc_array((difference[rows] / nudge[columns], (rows, columns)), (size, size))
            slopes.append(slope)
    finally:
        injected(np.zeros(size, complex))
    return slopes
