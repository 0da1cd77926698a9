"""The DSS commands that add a scenario's devices. No text of the user's gets into them but checked bus names."""

import re
from collections.abc import Sequence

from cosim.opendss.network import SQRT3, Bus
from cosim.scenario.schema import Storage

# Outside its voltage range OpenDSS turns a device into an impedance.
CONSTANT_POWER = "model=1 vminpu=0.5 vmaxpu=1.5"
NO_GROWTH = "new growthshape.cosim_none npts=1 year=[0] mult=[1]"


def element(kind: str, number: int, name: str = "") -> str:
    return f"{kind}.cosim{number + 1}_{re.sub(r'[^a-z0-9]+', '_', name.lower())[:30]}".rstrip("_")


def connection(bus: Bus) -> str:
    """A device takes its bus's phases, connection and voltage."""
    nodes = bus.nodes[:3]
    phases = len(nodes) if bus.has_neutral or len(nodes) == 3 else 1
    kv = bus.kv / SQRT3 if bus.has_neutral and phases == 1 else bus.kv
    neutral = [bus.neutral] if bus.neutral else []
    terminal = ".".join([bus.name, *map(str, [*nodes, *neutral])])
    if not re.fullmatch(r"[\w.\-+#&]+", terminal):
        terminal = f"'{terminal}'" if '"' in terminal else f'"{terminal}"'
    return f"phases={phases} conn={'wye' if bus.has_neutral else 'delta'} bus1={terminal} kv={kv:.8g}"


def new_pv(name: str, bus: Bus, peak_kw: float, shape: str) -> str:
    """Output is `shape` × `peak_kw`. By default a PVSystem would cut out below 20 %."""
    rating = f"pmpp={peak_kw:.12g} kva={peak_kw:.12g} daily={shape}"
    return f"new {name} {connection(bus)} {rating} irradiance=1 pf=1 %cutin=0 %cutout=0 {CONSTANT_POWER}"


def new_station(name: str, bus: Bus) -> str:
    """`status=fixed` keeps the load multiplier off it, but not the feeder's growth."""
    return f"new {name} {connection(bus)} kw=0 pf=1 status=fixed growth=cosim_none {CONSTANT_POWER}"


def new_storage(name: str, bus: Bus, unit: Storage, share: float) -> str:
    """`share` of `unit`. By default a Storage would draw 1 % while idle, and follow a dispatch of its own."""
    kw = share * (unit.kw or 0.0)
    kva = kw * unit.kva_per_kw
    return (
        f"new {name} {connection(bus)} kwrated={kw:.12g} kva={kva:.12g} kvarmax={kva:.12g} kvarmaxabs={kva:.12g} "
        f"kwhrated={share * unit.kwh:.12g} %stored={100 * unit.soc_start:.12g} %reserve={100 * unit.soc_min:.12g} "
        f"%effcharge={100 * unit.charge_efficiency:.12g} %effdischarge={100 * unit.discharge_efficiency:.12g} "
        f"%idlingkw=0 dispmode=external {CONSTANT_POWER}"
    )


def setpoint(kw: float, kvar: float, derated: bool) -> str:
    """OpenDSS puts a Storage's whole rating into its matrix, and diverges if that is large for the bus.

    So after a failed solve the rating is `derated` to the setpoint, which delivers the same power.
    """
    return f"kwrated={abs(kw):.12g} " * (derated and kw != 0) + f"kw={kw:.12g} kvar={kvar:.12g}"


def switching(lines: Sequence[str], opened: Sequence[str]) -> list[str]:
    commands = []
    for line in lines:
        name = f'"line.{line}"'
        commands += [f"edit {name} enabled=yes", f"close {name} 1", f"close {name} 2"]
        commands += [f"edit {name} enabled=no"] * (line in opened)
    return commands
