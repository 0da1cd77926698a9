"""Fuses, reclosers and relays. They never act in a study, but it says where they would have.

A step is long beside any time-current curve, so a device operates once its curve's first point is reached.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np
import scipy

from cosim.opendss.engine import Dss, ask, ask_numbers, elements
from cosim.opendss.ratings import current_offsets
from cosim_controllers.arrays import Complexes, Floats

KINDS = ("fuse", "recloser", "relay")
TURN_OFF = tuple(f"disable {kind}.*" for kind in KINDS)
_ANY_CONDUCTOR = 0  # to the engine, in place of a conductor's number


class Cause(Enum):
    """What makes a device operate, as a reading and its setting in words."""

    PHASE_CURRENT = "{:,.0f} A in a phase, and it picks up at {:,.0f} A"
    GROUND_CURRENT = "{:,.0f} A to ground, and it picks up at {:,.0f} A"
    OVERVOLTAGE = "{:,.0f} V, and it picks up above {:,.0f} V"
    UNDERVOLTAGE = "{:,.0f} V, and it picks up below {:,.0f} V"
    REVERSE_POWER = "{:,.0f} kW in reverse, and it picks up at {:,.0f} kW"


_CURRENT_CAUSES = (Cause.PHASE_CURRENT, Cause.GROUND_CURRENT)


@dataclass(frozen=True)
class Pickup:
    """One threshold at which a device would operate."""

    device: str
    element: str  # that it monitors
    terminal: int  # from 0
    cause: Cause
    setting: float  # in amps, volts or kW, by its cause


@dataclass(frozen=True)
class Protection:
    """A feeder's enabled fuses, reclosers and relays, and those of their thresholds that can be checked."""

    pickups: tuple[Pickup, ...]
    devices: tuple[str, ...]

    @property
    def unchecked(self) -> list[str]:
        """The devices of which we cannot tell whether they would operate."""
        checked = {pickup.device for pickup in self.pickups}
        return [device for device in self.devices if device not in checked]


def read_protection(dss: Dss) -> Protection:
    """The protection of the feeder in `dss`, as its script leaves it."""
    devices = [name for kind in KINDS for name in elements(dss, kind)]
    branches = {name.lower() for name in dss.PDElements.AllNames()}
    pickups = []
    for device in devices:
        element = ask(dss, device, "monitoredobj").lower()
        terminal = int(ask(dss, device, "monitoredterm")) - 1
        for cause, setting in _settings(dss, device).items():
            if element in branches or (element and cause not in _CURRENT_CAUSES):
                pickups.append(Pickup(device, element, terminal, cause, setting))
    return Protection(tuple(pickups), tuple(devices))


def normally_open_notes(dss: Dss, protection: Protection) -> list[str]:
    """A note for each device that is normally open but that the script leaves closed.

    Stock OpenDSS opens such a device at every change of mode, which a study does not repeat.
    """
    closed = []
    for device in protection.devices:
        if "open" in ask(dss, device, "normal"):
            dss.Circuit.SetActiveElement(ask(dss, device, "switchedobj"))
            terminals = range(1, dss.CktElement.NumTerminals() + 1)
            if not any(dss.CktElement.IsOpen(terminal, _ANY_CONDUCTOR) for terminal in terminals):
                closed.append(device)
    return [
        f"{device} is normally open, but its state is closed, and it is studied closed. "
        "If it should be open, end the script with an Open command for its line."
        for device in closed
    ]


def _settings(dss: Dss, device: str) -> dict[Cause, float]:
    """The device's thresholds; none for a type of relay that is not modelled."""
    if device.startswith("fuse."):
        return {Cause.PHASE_CURRENT: _least_amps(dss, device, "fusecurve", "ratedcurrent")}
    if device.startswith("recloser."):
        first_curve = "fast" if _number(dss, device, "numfast") > 0 else "delayed"
        return _overcurrent_settings(dss, device, first_curve)
    relay_type = ask(dss, device, "type").lower()
    if relay_type == "current":
        return _overcurrent_settings(dss, device, "curve")
    if relay_type == "reversepower":
        return {Cause.REVERSE_POWER: _number(dss, device, "phaseinst")}
    if relay_type == "voltage":
        return _voltage_settings(dss, device)
    return {}


def _overcurrent_settings(dss: Dss, device: str, curve: str) -> dict[Cause, float]:
    """`curve` ends the names of the two properties that hold the device's first curves."""
    return {
        Cause.PHASE_CURRENT: _least_amps(dss, device, f"phase{curve}", "phasetrip", "phaseinst"),
        Cause.GROUND_CURRENT: _least_amps(dss, device, f"ground{curve}", "groundtrip", "groundinst"),
    }


def _voltage_settings(dss: Dss, relay: str) -> dict[Cause, float]:
    dss.Circuit.SetActiveElement(ask(dss, relay, "monitoredobj"))
    phases = dss.CktElement.NumPhases()
    base_volts = 1000 * _number(dss, relay, "kvbase")
    if phases != 1:
        base_volts /= 3**0.5
    return {
        Cause.OVERVOLTAGE: base_volts * min(_multiples(dss, relay, "overvoltcurve"), default=np.inf),
        Cause.UNDERVOLTAGE: base_volts * max(_multiples(dss, relay, "undervoltcurve"), default=0),
    }


def _least_amps(dss: Dss, device: str, curve: str, trip: str, instant: str | None = None) -> float:
    """The least current that trips `device`, by the properties so named; infinite if none does."""
    thresholds = []
    if multiples := _multiples(dss, device, curve):
        thresholds.append(_number(dss, device, trip) * multiples[0])
    if instant:
        thresholds.append(_number(dss, device, instant))
    return min((amps for amps in thresholds if amps > 0), default=np.inf)


def _multiples(dss: Dss, device: str, curve: str) -> list[float]:
    """The points of the time curve in the property `curve`, as multiples of the device's setting."""
    name = ask(dss, device, curve)
    return ask_numbers(dss, f"tcc_curve.{name}", "c_array") if name else []


def _number(dss: Dss, device: str, name: str) -> float:
    return float(ask(dss, device, name))


class Sensors:
    """Reads what each pickup sees after a solve."""

    def __init__(self, dss: Dss, pickups: Sequence[Pickup]) -> None:
        self._dss = dss
        self._pickups = pickups
        self._settings = np.array([pickup.setting for pickup in pickups])
        self._trips_below = np.array([pickup.cause is Cause.UNDERVOLTAGE for pickup in pickups], bool)
        self._without_current = []  # indices of the pickups that read a voltage or a power

        offsets, size = current_offsets(dss)
        sums: list[list[int]] = []  # each current that is read, as a sum of the engine's
        owners = []  # for each sum, the index of its pickup
        for k, pickup in enumerate(pickups):
            if pickup.cause not in _CURRENT_CAUSES:
                self._without_current.append(k)
                continue
            phases = [offsets[pickup.element] + conductor for conductor in self._phases(pickup)]
            own = [phases] if pickup.cause is Cause.GROUND_CURRENT else [[phase] for phase in phases]
            sums += own
            owners += [k] * len(own)
        self._owners = np.array(owners, np.int64)
        columns = np.array([column for own in sums for column in own], np.int64)
        starts = np.cumsum([0, *map(len, sums)])
        self._sums = scipy.sparse.csr_array((np.ones(len(columns)), columns, starts), shape=(len(sums), size))

    def _phases(self, pickup: Pickup) -> range:
        """The monitored conductors among the element's, which becomes the active one."""
        self._dss.Circuit.SetActiveElement(pickup.element)
        first = pickup.terminal * self._dss.CktElement.NumConductors()
        return range(first, first + self._dss.CktElement.NumPhases())

    def operating(self, currents: Complexes) -> list[tuple[Pickup, float]]:
        """The pickups that are reached, each with its reading in the unit of its setting.

        Args:
            currents: The engine's currents of all branches, in amps.
        """
        readings: Floats = np.zeros(len(self._pickups))
        np.maximum.at(readings, self._owners, np.abs(self._sums @ currents))
        for k in self._without_current:
            readings[k] = self._read(self._pickups[k])
        reached = np.where(self._trips_below, readings < self._settings, readings > self._settings)
        return [(self._pickups[k], float(readings[k])) for k in np.flatnonzero(reached).tolist()]

    def _read(self, pickup: Pickup) -> float:
        phases = self._phases(pickup)
        element = self._dss.CktElement
        if not element.Enabled():
            return np.nan
        if pickup.cause is Cause.REVERSE_POWER:
            kva = element.TotalPowers().view(complex)[pickup.terminal]
            return -float(kva.real)
        volts = np.abs(element.Voltages().view(complex)[phases])
        return float(volts.max() if pickup.cause is Cause.OVERVOLTAGE else volts.min())
