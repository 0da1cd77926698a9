"""Voltage regulators: their rules, and what each one's control sees."""

from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from cosim.opendss.engine import Dss, each
from cosim_controllers.arrays import Complexes, Ints

Kind = Literal["regulator", "capacitor", "override"]  # of stepping control


def admittance(dss: Dss) -> tuple[Ints, Complexes]:
    """The active element's nodes (0 is ground) and its admittance matrix among them."""
    nodes = np.array(dss.CktElement.NodeRef(), np.int64)
    return nodes, dss.CktElement.YPrim().view(complex).reshape(len(nodes), len(nodes))


class TapRule(NamedTuple):
    """The fields of a `sensitivity.REGULATOR`."""

    half_band: float
    lowest: float
    highest: float
    most_at_once: float
    delay: float
    delay_down: float
    dead_time: float = 0.0
    is_capacitor: bool = False
    overrides: int = -1


@dataclass(frozen=True)
class Regulator:
    kind: ClassVar[Kind] = "regulator"
    name: str
    transformer: str
    transformer_number: int  # by which the engine finds it faster than by name
    tap_winding: int
    sensed_conductor: int  # the control reads the voltage from this one of the transformer's
    return_conductor: int  # to this one
    remote: tuple[str, int] | None  # or the bus and node at which it does
    tapped: slice  # the tapped winding's conductors
    ratio: float  # of its voltage transformer
    compensation_ohm: complex  # line-drop compensation, on the control's side, for each primary ampere
    setpoint_v: float
    tap_v: float  # what one tap does to the control voltage; negative if a higher tap lowers it
    tap_pu: float
    neutral_pu: float  # the ratio at tap 0
    rule: TapRule

    @property
    def element(self) -> str:
        """Its transformer's name with its class."""
        return f"transformer.{self.transformer}"

    def tap(self, dss: Dss) -> float:
        """Counted so that a higher tap raises the controlled voltage."""
        transformers = dss.Transformers
        transformers.Idx(self.transformer_number)
        transformers.Wdg(self.tap_winding)
        return float((transformers.Tap() - self.neutral_pu) / self.tap_pu)

    def sensor(self, dss: Dss) -> tuple[Ints, Complexes]:
        """Nodes, and the weights that make their voltages the control voltage."""
        dss.Circuit.SetActiveElement(self.element)
        nodes, matrix = admittance(dss)
        if self.remote is not None:
            order = [name.lower() for name in dss.Circuit.YNodeOrder()]
            return np.array([order.index("{}.{}".format(*self.remote)) + 1]), np.array([1 / self.ratio + 0j])
        weights = self.compensation_ohm * matrix[self.sensed_conductor]
        weights[self.sensed_conductor] += 1 / self.ratio
        weights[self.return_conductor] -= 1 / self.ratio
        return nodes, weights

    def error(self, dss: Dss, volts: Complexes) -> float:
        """The control voltage above its setpoint, in taps."""
        nodes, weights = self.sensor(dss)
        return float((abs(weights @ volts[nodes]) - self.setpoint_v) / self.tap_v)

    def currents_by_tap(self, dss: Dss, volts: Complexes) -> tuple[Ints, Complexes]:
        """What one more tap adds to the transformer's terminal currents, at fixed voltages."""
        ratio = self.neutral_pu + self.tap(dss) * self.tap_pu
        dss.Circuit.SetActiveElement(self.element)
        nodes, matrix = admittance(dss)
        scale = np.zeros(len(nodes))
        scale[self.tapped] = -self.tap_pu / ratio  # the winding's rows and columns go as 1 / ratio
        return nodes, scale * (matrix @ volts[nodes]) + matrix @ (scale * volts[nodes])


def read_regulators(dss: Dss) -> list[Regulator]:
    """Those that can act. Where several controls move one winding's tap, the first stands for them."""
    if dss.Solution.ControlMode() < 0 or not dss.Transformers.Count():
        return []
    transformers = set(each(dss.Transformers))
    names = [
        name
        for name in each(dss.RegControls)
        if dss.RegControls.MaxTapChange() > 0 and dss.RegControls.Transformer().lower() in transformers
    ]
    by_winding: dict[tuple[str, int], Regulator] = {}
    for name in names:
        if regulator := _regulator(dss, name):
            by_winding.setdefault((regulator.transformer, regulator.tap_winding), regulator)
    return list(by_winding.values())


def _regulator(dss: Dss, name: str) -> Regulator | None:
    """None if it has no taps to move among, or no voltage to go by."""
    control = dss.RegControls
    control.Name(name)
    phase = dss.Properties.Value("ptphase")
    remote_ratio = float(dss.Properties.Value("remoteptratio"))
    ratio = control.PTRatio()
    remote_bus, *remote_nodes = control.MonitoredBus().lower().split(".")

    transformer = dss.Transformers
    transformer.Name(control.Transformer())
    winding = control.Winding()
    transformer.Wdg(winding)
    phases = dss.CktElement.NumPhases()
    conductors = dss.CktElement.NumConductors()
    own_phase = int(phase) - 1 if phase.isdigit() else 0
    first_conductor = (winding - 1) * conductors
    is_delta = transformer.IsDelta() and phases > 1
    winding_v = 1000 * transformer.kV() / (1 if is_delta or phases == 1 else 3**0.5)

    tap_winding = control.TapWinding()
    transformer.Wdg(tap_winding)
    count = transformer.NumTaps()
    if not (count > 0 and transformer.MaxTap() > transformer.MinTap() and ratio and winding_v):
        return None
    tap_pu = (transformer.MaxTap() - transformer.MinTap()) / count
    tap_v = tap_pu * winding_v / ratio
    compensation_ohm = complex(control.ForwardR(), control.ForwardX()) / (control.CTPrimary() or np.inf)
    return Regulator(
        name=name,
        transformer=transformer.Name(),
        transformer_number=transformer.Idx(),
        tap_winding=tap_winding,
        sensed_conductor=first_conductor + own_phase,
        return_conductor=first_conductor + ((own_phase + 1) % phases if is_delta else phases),
        remote=(remote_bus, int(remote_nodes[0]) if remote_nodes else own_phase + 1) if remote_bus else None,
        tapped=slice((tap_winding - 1) * conductors, tap_winding * conductors),
        ratio=remote_ratio if remote_bus else ratio,
        compensation_ohm=0j if remote_bus else compensation_ohm,
        setpoint_v=control.ForwardVreg(),
        tap_v=tap_v,
        tap_pu=tap_pu if tap_winding == winding else -tap_pu,
        neutral_pu=(transformer.MinTap() + transformer.MaxTap()) / 2,
        rule=TapRule(
            half_band=control.ForwardBand() / 2 / tap_v,
            lowest=-count / 2,
            highest=count / 2,
            most_at_once=control.MaxTapChange(),
            delay=control.Delay(),
            delay_down=control.Delay(),
        ),
    )
