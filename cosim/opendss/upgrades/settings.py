"""New set points for the feeder's own regulators, tap changers and capacitor controls.

The controls of one bank, which stand at the same buses, are set together. A regulator keeps its bandwidth and its
line-drop compensation. A capacitor control is set to switch by voltage, whatever it switches by today.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from cosim.io.dss.tokens import enclose
from cosim.opendss.engine import Dss, ask, built, each
from cosim.opendss.network import SQRT3, Network
from cosim.opendss.survey.wiring import bus_of
from cosim.opendss.upgrades.context import UpgradeContext
from cosim.upgrades.offer import Upgrade
from cosim.upgrades.work import Work

# As shares of the way from the band's foot to its top.
REGULATOR_SET_POINTS = (0.2, 0.35, 0.5, 0.65, 0.8, 0.9)
CAPACITOR_ON_AND_OFF = ((0.1, 0.6), (0.2, 0.9), (0.5, 0.95))
SAME_PU = 0.003  # about half a tap


class _OwnControl(NamedTuple):
    """One of the feeder's regulator or capacitor controls."""

    name: str
    sensed_bus: str
    volts_per_pu: float  # on the control's side of its voltage transformer
    settings_pu: tuple[float, ...]  # a set point; or where it switches on and off, if it does so by voltage


_Banks = dict[tuple[str, ...], list[_OwnControl]]  # by the buses at which they stand


def settings_works(context: UpgradeContext, offer: Upgrade) -> list[Work]:
    """A work for each bank of controls that can act, and each setting but its present one."""
    network = context.network
    if not network.controls_act:
        return []
    with built(network.runnable) as dss:
        regulators = _regulator_banks(dss, network)
        capacitors = _capacitor_banks(dss, network)
    works = []
    for buses, bank in regulators.items():
        for share in REGULATOR_SET_POINTS:
            if new := _new_settings(context, bank, [share]):
                works.append(_regulator_work(context, offer, buses, bank, *new))
    for buses, bank in capacitors.items():
        for shares in CAPACITOR_ON_AND_OFF:
            if new := _new_settings(context, bank, shares):
                works.append(_capacitor_work(context, offer, buses, bank, *new))
    return works


def _new_settings(context: UpgradeContext, bank: list[_OwnControl], shares: Sequence[float]) -> list[float]:
    """The voltages in pu at `shares` of the band; none if every control has them already."""
    low, high = context.band_at(bank[0].sensed_bus)
    new = [round(low + share * (high - low), 4) for share in shares]

    def has_them(control: _OwnControl) -> bool:
        gaps = [abs(own - pu) for own, pu in zip(control.settings_pu, new, strict=False)]
        return bool(gaps) and max(gaps) < SAME_PU

    return [] if all(map(has_them, bank)) else new


def _buses_of(dss: Dss, element: str) -> tuple[str, ...]:
    """One for each of its terminals; none if it is disabled."""
    dss.Circuit.SetActiveElement(element)
    return tuple(map(bus_of, dss.CktElement.BusNames())) if dss.CktElement.Enabled() else ()


def _regulator_banks(dss: Dss, network: Network) -> _Banks:
    banks: _Banks = defaultdict(list)
    control = dss.RegControls
    transformers = set(dss.Transformers.AllNames())
    for name in list(each(control)):
        control.Name(name)
        kind = "transformer" if control.Transformer().lower() in transformers else "autotrans"
        buses = _buses_of(dss, f"{kind}.{control.Transformer()}")
        if not buses or control.MaxTapChange() == 0:
            continue
        remote_bus = bus_of(control.MonitoredBus())
        sensed_bus = remote_bus or buses[control.Winding() - 1]
        if sensed_bus not in network.buses:
            continue
        ratio = float(ask(dss, f"regcontrol.{name}", "remoteptratio")) if remote_bus else control.PTRatio()
        set_volts = control.ForwardVreg()
        # Whether it reads between lines or to neutral shows in its present set point.
        line_volts = 1000 * network.buses[sensed_bus].kv / ratio
        volts_per_pu = min(line_volts, line_volts / SQRT3, key=lambda volts: abs(set_volts / volts - 1))
        banks[buses].append(_OwnControl(name, sensed_bus, volts_per_pu, (set_volts / volts_per_pu,)))
    return banks


def _capacitor_banks(dss: Dss, network: Network) -> _Banks:
    banks: _Banks = defaultdict(list)
    control = dss.CapControls
    for name in list(each(control)):
        control.Name(name)
        element = f"capcontrol.{name}"
        capacitor = f"capacitor.{control.Capacitor()}"
        buses = _buses_of(dss, capacitor)
        monitored = _buses_of(dss, control.MonitoredObj()) if control.MonitoredObj() else ()
        if not (buses and monitored):
            continue
        sensed_bus = monitored[control.MonitoredTerm() - 1]
        if not {buses[0], sensed_bus} <= network.buses.keys():
            continue
        is_between_lines = ask(dss, capacitor, "conn") == "delta" and ask(dss, element, "ptphase").isdigit()
        volts = 1000 * network.buses[sensed_bus].kv / (1 if is_between_lines else SQRT3)
        volts_per_pu = volts / control.PTRatio()
        settings_pu: tuple[float, ...] = ()
        if ask(dss, element, "type").lower().startswith("volt"):
            settings_pu = (control.ONSetting() / volts_per_pu, control.OFFSetting() / volts_per_pu)
        banks[buses[:1]].append(_OwnControl(name, sensed_bus, volts_per_pu, settings_pu))
    return banks


def _regulator_work(
    context: UpgradeContext, offer: Upgrade, buses: tuple[str, ...], bank: list[_OwnControl], pu: float
) -> Work:
    names = [control.name for control in bank]
    commands = [
        f"edit {enclose(f'regcontrol.{control.name}')} vreg={pu * control.volts_per_pu:.6g}"
        for control in bank
    ]
    return offer.work(
        context.spec.costs,
        place=f"regcontrol.{names[0]}",
        chosen={"controls": names, "bus": buses[-1], "set_point_pu": pu},
        what=f"regulator {'/'.join(names)} set to {pu:g} pu",
        buses=buses[-1:],
        commands=[*commands, *context.control_commands],
    )


def _capacitor_work(
    context: UpgradeContext,
    offer: Upgrade,
    buses: tuple[str, ...],
    bank: list[_OwnControl],
    on_pu: float,
    off_pu: float,
) -> Work:
    names = [control.name for control in bank]
    commands = [
        f"edit {enclose(f'capcontrol.{control.name}')} type=voltage voltoverride=no "
        f"onsetting={on_pu * control.volts_per_pu:.6g} offsetting={off_pu * control.volts_per_pu:.6g}"
        for control in bank
    ]
    return offer.work(
        context.spec.costs,
        place=f"capcontrol.{names[0]}",
        chosen={"controls": names, "bus": buses[0], "on_pu": on_pu, "off_pu": off_pu},
        what=f"the capacitor at bus {buses[0]} set to switch on at {on_pu:g} pu and off at {off_pu:g} pu",
        buses=buses,
        commands=[*commands, *context.control_commands],
    )
