"""A grid-forming unit, as stiff one-phase Vsources.

A Storage with `controlmode=gfm` would keep none of its limits, and a Vsource with `phases=2` puts its phases
180 degrees apart.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cosim.opendss.engine import Dss
from cosim.opendss.network import GROUND, Bus

REACTANCE_PU = 1e-5  # on 1 MVA
PHASE_DEGREES = (0, -120, 120)
LINE_DEGREES = (30, -90)  # from the first phase to the second, and from the second to the third


class SourcePower(NamedTuple):
    """What a source or a former gives."""

    kw: float
    kvar: float
    kva_needed: float  # the kVA on its worst phase, times its number of phases


def former_sources(bus: Bus, is_split_phase: bool, pu: float, hertz: float) -> list[str]:
    """The properties of each Vsource of a former that holds `bus` at `pu`.

    On a bus with no neutral they stand between the lines, so that they do not earth it. A neutral conductor
    may have lost its earth with the grid, so a last source of 0 V earths it.
    """
    nodes = bus.nodes[:3]
    if bus.neutral is None:
        pairs = bus.pairs[: len(nodes) - 1]
        angles = list(LINE_DEGREES)
    else:
        pairs = bus.pairs[:3]
        angles = [0, 180] if is_split_phase else list(PHASE_DEGREES)
        if not is_split_phase and max(nodes) <= len(PHASE_DEGREES):
            angles = [PHASE_DEGREES[node - 1] for node in nodes]
    sources = [(node, other, pu, angle) for (node, other), angle in zip(pairs, angles, strict=False)]
    if bus.neutral:
        sources.append((bus.neutral, GROUND, 0.0, 0))
    ohm = REACTANCE_PU * bus.kv**2
    return [
        f"phases=1 bus1={bus.terminal([node])} bus2={bus.terminal([other])} "
        f"basekv={bus.base_volts(other) / 1000:.10g} pu={own_pu:.10g} angle={angle} frequency={hertz:.12g} "
        f"r1=0 x1={ohm:.6g} r0=0 x0={ohm:.6g}"
        for node, other, own_pu, angle in sources
    ]


def former_power(dss: Dss, sources: list[str], bus: Bus) -> SourcePower:
    """What the Vsources of `former_sources` give together, in a circuit that is not positive-sequence."""
    volts = []
    amps = []
    for source in sources[:-1] if bus.neutral else sources:
        dss.Circuit.SetActiveElement(source)
        volts.append(dss.CktElement.Voltages().view(complex))
        amps.append(-dss.CktElement.Currents().view(complex)[0])
    if bus.neutral is None:  # each line's current, and its voltage to the centre of the delta
        line_volts = np.array([volts[0][0], *(far for _, far in volts)])
        kva = (line_volts - line_volts.mean()) * np.diff([0, *amps, 0]).conj() / 1000
    else:
        kva = np.array([near - far for near, far in volts]) * np.conj(amps) / 1000
    return total_power(kva)


def phase_kva(dss: Dss, source: str) -> list[complex]:
    """What a Vsource of the script gives on each phase."""
    dss.Circuit.SetActiveElement(source)
    return list(-dss.CktElement.Powers().view(complex)[: dss.CktElement.NumPhases()])


def total_power(by_phase: Iterable[complex]) -> SourcePower:
    """Of the kVA on each phase."""
    kva = np.array(list(by_phase))
    return SourcePower(float(kva.real.sum()), float(kva.imag.sum()), float(len(kva) * np.abs(kva).max()))
