"""The check of every step: each of the scenario's devices gave in OpenDSS what it was ordered to."""

from collections.abc import Iterator, Sequence

from cosim.opendss.circuit import Circuit
from cosim.opendss.cosimulation import Outputs, Setpoint

TOLERANCE = 5e-3  # of a device's size: well above what the solver's usual tolerance leaves


def shortfalls(
    circuit: Circuit, step: int, setpoints: Sequence[Setpoint], curtail_kw: Sequence[float], outputs: Outputs
) -> Iterator[tuple[str, str]]:
    """Each device that did otherwise in `step` of the circuit's timeline, and what it did."""
    spec = circuit.spec
    for unit, ordered, (kw, kvar, _) in zip(spec.storage, setpoints, outputs.units, strict=True):
        if max(abs(kw - ordered.kw), abs(kvar - ordered.kvar)) > TOLERANCE * (unit.kw or 0):
            asked = f"{ordered.kw:.1f} kW and {ordered.kvar:.1f} kvar"
            yield unit.name, f"was set to {asked}, but OpenDSS gave {kw:.1f} and {kvar:.1f}"
    for k, (plant, kw) in enumerate(zip(spec.pv, outputs.plants_kw, strict=True)):
        ordered_kw = circuit.timeline.pv_kw.item(step, k) - (curtail_kw[k] if len(curtail_kw) else 0)
        if abs(kw - ordered_kw) > TOLERANCE * max(plant.kw, ordered_kw):
            yield plant.name, f"was set to {ordered_kw:.1f} kW, but OpenDSS gave {kw:.1f}"
    for k, (station, kw) in enumerate(zip(spec.ev_station, outputs.stations_kw, strict=True)):
        ordered_kw = circuit.timeline.ev_kw.item(step, k)
        if abs(kw - ordered_kw) > TOLERANCE * max(station.charger_kw, ordered_kw):
            yield f"ev_station {k + 1}", f"was set to draw {ordered_kw:.1f} kW, but OpenDSS drew {kw:.1f}"
