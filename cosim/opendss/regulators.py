"""Voltage regulators: their rules, and what each one's control sees."""

from dataclasses import dataclass

import numpy as np

from cosim.opendss.engine import Dss, each
from cosim_controllers.arrays import Complexes, Floats, Ints
from cosim_controllers.response import REGULATOR


def admittance(dss: Dss) -> tuple[Ints, Complexes]:
    """The active element's nodes (0 is ground) and its admittance matrix among them."""
    nodes = np.array(dss.CktElement.NodeRef(), np.int64)
    return nodes, dss.CktElement.YPrim().view(complex).reshape(len(nodes), len(nodes))


@dataclass(frozen=True)
class Regulator:
    name: str
    transformer: str
    sensed: tuple[int, int]  # the conductors across which the control reads its voltage
    remote: tuple[str, int] | None  # or the bus and node at which it does
    tapped: slice  # the tapped winding's conductors
    ratio: float  # of its voltage transformer
    compensation_ohm: complex  # line-drop compensation, on the control's side, for each primary ampere
    setpoint_v: float
    tap_v: float  # what one tap does to the control voltage; negative if a higher tap lowers it
    tap_pu: float
    neutral_pu: float  # the ratio at tap 0
    rule: tuple[float, ...]  # a record of REGULATOR

    def tap(self, dss: Dss) -> float:
        """Counted so that a higher tap raises the controlled voltage."""
        dss.RegControls.Name(self.name)
        winding = dss.RegControls.TapWinding()
        dss.Transformers.Name(self.transformer)
        dss.Transformers.Wdg(winding)
        return float((dss.Transformers.Tap() - self.neutral_pu) / self.tap_pu)

    def sensor(self, dss: Dss) -> tuple[Ints, Complexes]:
        """Nodes, and the weights that make their voltages the control voltage."""
        dss.Circuit.SetActiveElement(f"transformer.{self.transformer}")
        nodes, matrix = admittance(dss)
        if self.remote is not None:
            order = [name.lower() for name in dss.Circuit.YNodeOrder()]
            return np.array([order.index("{}.{}".format(*self.remote)) + 1]), np.array([1 / self.ratio + 0j])
        weights = self.compensation_ohm * matrix[self.sensed[0]]
        weights[list(self.sensed)] += np.array([1, -1]) / self.ratio
        return nodes, weights

    def error(self, dss: Dss, volts: Complexes) -> float:
        """The control voltage above its setpoint, in taps."""
        nodes, weights = self.sensor(dss)
        return float((abs(weights @ volts[nodes]) - self.setpoint_v) / self.tap_v)

    def currents_by_tap(self, dss: Dss, volts: Complexes) -> tuple[Ints, Complexes]:
        """What one more tap adds to the transformer's terminal currents, at fixed voltages."""
        ratio = self.neutral_pu + self.tap(dss) * self.tap_pu
        dss.Circuit.SetActiveElement(f"transformer.{self.transformer}")
        nodes, matrix = admittance(dss)
        scale = np.zeros(len(nodes))
        scale[self.tapped] = -self.tap_pu / ratio  # the winding's rows and columns go as 1 / ratio
        return nodes, scale * (matrix @ volts[nodes]) + matrix @ (scale * volts[nodes])


def regulators(dss: Dss) -> list[Regulator]:
    """Those that can act. The circuit must have its bus list."""
    if dss.Solution.ControlMode() < 0 or not dss.Transformers.Count():
        return []
    transformers = set(each(dss.Transformers))
    names = [
        name
        for name in each(dss.RegControls)
        if dss.RegControls.MaxTapChange() > 0 and dss.RegControls.Transformer().lower() in transformers
    ]
    return [_regulator(dss, name) for name in names]


def rules(found: list[Regulator]) -> np.ndarray:
    return np.array([regulator.rule for regulator in found], REGULATOR)


def taps(dss: Dss, found: list[Regulator]) -> Floats:
    return np.array([regulator.tap(dss) for regulator in found])


def _regulator(dss: Dss, name: str) -> Regulator:
    control, transformer = dss.RegControls, dss.Transformers
    control.Name(name)
    phase, remote_ratio = dss.Properties.Value("ptphase"), float(dss.Properties.Value("remoteptratio"))
    winding, tap_winding, ratio = control.Winding(), control.TapWinding(), control.PTRatio()
    bus, *bus_nodes = control.MonitoredBus().lower().split(".")
    transformer.Name(control.Transformer())
    transformer.Wdg(winding)
    phases, conductors = dss.CktElement.NumPhases(), dss.CktElement.NumConductors()
    own, first = int(phase) - 1 if phase.isdigit() else 0, (winding - 1) * conductors
    delta = transformer.IsDelta() and phases > 1
    winding_v = 1000 * transformer.kV() / (1 if delta or phases == 1 else 3**0.5)
    transformer.Wdg(tap_winding)
    low, high = transformer.MinTap(), transformer.MaxTap()
    count = transformer.NumTaps()
    tap_pu = (high - low) / count
    tap_v = tap_pu * winding_v / ratio
    return Regulator(
        name=name,
        transformer=transformer.Name(),
        sensed=(first + own, first + ((own + 1) % phases if delta else phases)),
        remote=(bus, int(bus_nodes[0]) if bus_nodes else own + 1) if bus else None,
        tapped=slice((tap_winding - 1) * conductors, tap_winding * conductors),
        ratio=remote_ratio if bus else ratio,
        compensation_ohm=0j if bus else complex(control.ForwardR(), control.ForwardX()) / control.CTPrimary(),
        setpoint_v=control.ForwardVreg(),
        tap_v=tap_v,
        tap_pu=tap_pu if tap_winding == winding else -tap_pu,
        neutral_pu=(low + high) / 2,
        rule=(
            control.ForwardBand() / 2 / tap_v,
            -count / 2,
            count / 2,
            control.MaxTapChange(),
            control.Delay(),
        ),
    )
