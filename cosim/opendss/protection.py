"""Fuses, reclosers and relays. They never act in a study, but it says where they would have.

A step is long beside any time-current curve, so a device operates once its curve's first point is reached.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np
from scipy import sparse

from cosim.opendss.engine import Dss, ask, ask_numbers, elements
from cosim.opendss.ratings import current_offsets
from cosim_controllers.arrays import Complexes, Floats

KINDS = ("fuse", "recloser", "relay")
TURN_OFF = tuple(f"disable {kind}.*" for kind in KINDS)


class Cause(Enum):
    """What makes a device operate, as a reading and its setting in words."""

    PHASE_CURRENT = "{:,.0f} A in a phase, and it picks up at {:,.0f} A"
    GROUND_CURRENT = "{:,.0f} A to ground, and it picks up at {:,.0f} A"
    OVERVOLTAGE = "{:,.0f} V, and it picks up above {:,.0f} V"
    UNDERVOLTAGE = "{:,.0f} V, and it picks up below {:,.0f} V"
    REVERSE_POWER = "{:,.0f} kW in reverse, and it picks up at {:,.0f} kW"


@dataclass(frozen=True)
class Pickup:
    device: str
    element: str  # that it monitors
    terminal: int  # from 0
    cause: Cause
    setting: float


@dataclass(frozen=True)
class Protection:
    pickups: tuple[Pickup, ...]
    devices: tuple[str, ...]

    @property
    def unchecked(self) -> list[str]:
        """The devices of which we cannot tell whether they would operate."""
        checked = {pickup.device for pickup in self.pickups}
        return [device for device in self.devices if device not in checked]


def read_protection(dss: Dss) -> Protection:
    devices = [name for kind in KINDS for name in elements(dss, kind)]
    branches = {name.lower() for name in dss.PDElements.AllNames()}
    pickups = []
    for device in devices:
        element = ask(dss, device, "monitoredobj").lower()
        terminal = int(ask(dss, device, "monitoredterm")) - 1
        for cause, setting in _settings(dss, device).items():
            is_current = cause in (Cause.PHASE_CURRENT, Cause.GROUND_CURRENT)
            if element in branches or (element and not is_current):
                pickups.append(Pickup(device, element, terminal, cause, setting))
    return Protection(tuple(pickups), tuple(devices))


def normally_open_notes(dss: Dss, protection: Protection) -> list[str]:
    """Stock OpenDSS opens such a device at every change of mode, which a study does not repeat."""
    closed = []
    for device in protection.devices:
        if "open" in ask(dss, device, "normal"):
            dss.Circuit.SetActiveElement(ask(dss, device, "switchedobj"))
            if not any(dss.CktElement.IsOpen(k + 1, 0) for k in range(dss.CktElement.NumTerminals())):
                closed.append(device)
    return [
        f"{device} is normally open, but its state is closed, and it is studied closed. "
        "If it should be open, end the script with an Open command for its line."
        for device in closed
    ]


def _settings(dss: Dss, device: str) -> dict[Cause, float]:
    def number(name: str) -> float:
        return float(ask(dss, device, name))

    def curve(name: str) -> list[float]:
        own = ask(dss, device, name)
        return ask_numbers(dss, f"tcc_curve.{own}", "c_array") if own else []

    def least_amps(curve_name: str, trip: str, instant: str = "") -> float:
        timed = [number(trip) * multiple for multiple in curve(curve_name)[:1]]
        return min((amps for amps in [*timed, number(instant) if instant else 0] if amps > 0), default=np.inf)

    kind = device.partition(".")[0]
    relay_type = ask(dss, device, "type").lower() if kind == "relay" else ""
    if kind == "fuse":
        return {Cause.PHASE_CURRENT: least_amps("fusecurve", "ratedcurrent")}
    if kind == "recloser" or relay_type == "current":
        first = "curve" if kind == "relay" else "fast" if number("numfast") > 0 else "delayed"
        return {
            Cause.PHASE_CURRENT: least_amps(f"phase{first}", "phasetrip", "phaseinst"),
            Cause.GROUND_CURRENT: least_amps(f"ground{first}", "groundtrip", "groundinst"),
        }
    if relay_type == "reversepower":
        return {Cause.REVERSE_POWER: number("phaseinst")}
    if relay_type == "voltage":
        dss.Circuit.SetActiveElement(ask(dss, device, "monitoredobj"))
        phases = dss.CktElement.NumPhases()
        base_volts = 1000 * number("kvbase") / (1 if phases == 1 else 3**0.5)
        return {
            Cause.OVERVOLTAGE: base_volts * min(curve("overvoltcurve"), default=np.inf),
            Cause.UNDERVOLTAGE: base_volts * max(curve("undervoltcurve"), default=0),
        }
    return {}


class Sensors:
    """Reads what each pickup sees after a solve."""

    def __init__(self, dss: Dss, pickups: Sequence[Pickup]) -> None:
        self._dss = dss
        self._pickups = pickups
        self._settings = np.array([pickup.setting for pickup in pickups])
        self._below = np.array([pickup.cause is Cause.UNDERVOLTAGE for pickup in pickups], bool)
        self._others = []  # the pickups that read no current

        offsets, size = current_offsets(dss)
        sums: list[list[int]] = []  # each current that is read, as a sum of the engine's
        owners = []
        for k, pickup in enumerate(pickups):
            if pickup.cause not in (Cause.PHASE_CURRENT, Cause.GROUND_CURRENT):
                self._others.append(k)
                continue
            phases = [offsets[pickup.element] + conductor for conductor in self._phases(pickup)]
            own = [phases] if pickup.cause is Cause.GROUND_CURRENT else [[phase] for phase in phases]
            sums += own
            owners += [k] * len(own)
        self._owners = np.array(owners, np.int64)
        columns = np.array([column for own in sums for column in own], np.int64)
        starts = np.cumsum([0, *map(len, sums)])
        self._sums = sparse.csr_array((np.ones(len(columns)), columns, starts), shape=(len(sums), size))

    def _phases(self, pickup: Pickup) -> range:
        """The monitored conductors among the element's, which becomes the active one."""
        self._dss.Circuit.SetActiveElement(pickup.element)
        first = pickup.terminal * self._dss.CktElement.NumConductors()
        return range(first, first + self._dss.CktElement.NumPhases())

    def operating(self, currents: Complexes) -> list[tuple[Pickup, float]]:
        """The pickups that are reached, with their readings. `currents` are those of all branches."""
        readings: Floats = np.zeros(len(self._pickups))
        np.maximum.at(readings, self._owners, np.abs(self._sums @ currents))
        for k in self._others:
            readings[k] = self._read(self._pickups[k])
        reached = np.where(self._below, readings < self._settings, readings > self._settings)
        return [(self._pickups[k], float(readings[k])) for k in np.flatnonzero(reached).tolist()]

    def _read(self, pickup: Pickup) -> float:
        phases = self._phases(pickup)
        element = self._dss.CktElement
        if not element.Enabled():
            return np.nan
        if pickup.cause is Cause.REVERSE_POWER:
            return -float(element.TotalPowers()[2 * pickup.terminal])
        volts = np.abs(element.Voltages().view(complex)[phases])
        return float(volts.max() if pickup.cause is Cause.OVERVOLTAGE else volts.min())
