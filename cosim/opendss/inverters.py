"""The InvControls of the scenario's plants: one for each, which lists that plant alone.

OpenDSS finds their steady state by relaxation: each control iteration moves the power a share r of the way to
the curve. If that move changes the curve's answer by g times as much, the iteration converges for r < 2 / (1 + g).
A large plant at a weak bus has a large g, so r is cut whenever the controls fail to settle.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from cosim.devices.inverter import Inverter, Points
from cosim.opendss.network import GROUND, Bus

RELAXATIONS = (0.4, 0.1, 0.02)  # stable up to g = 4, 19 and 99
# Of the control iterations in a step, times r. The inverters settle anew after each move of a tap.
ITERATIONS_AT_FULL_STEP = 160
POWER_TOLERANCE = 1e-4  # of the rating
VOLTAGE_TOLERANCE_PU = 1e-5
CURVE_ENDS_PU = (0.0, 10.0)  # OpenDSS extends a curve along its last slope, so each gets level ends


class Plant(NamedTuple):
    """A plant with inverter settings."""

    element: str
    bus: Bus
    inverter: Inverter
    peak_kw: float  # its element's `pmpp`, to which OpenDSS refers a volt-watt curve

    @property
    def name(self) -> str:
        """That of its control."""
        return self.element.partition(".")[2]

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The nodes across which it is connected."""
        return self.bus.pairs[: 1 if len(self.bus.nodes) == 2 and not self.bus.has_neutral else 3]

    @property
    def is_to_ground(self) -> bool:
        """Whether the voltages to ground, which a control reads unless told otherwise, are the plant's own."""
        return self.bus.neutral == GROUND


def new_control(plant: Plant) -> Iterator[str]:
    """The commands that define the plant's curves and its control."""
    inverter = plant.inverter
    words = [f"new invcontrol.{plant.name} derlist=[{plant.element}]"]
    if inverter.volt_var and inverter.volt_watt:
        words.append("combimode=vv_vw")
    else:
        words.append("mode=voltvar" if inverter.volt_var else "mode=voltwatt")
    if inverter.volt_var:
        yield new_curve(f"{plant.name}_var", inverter.volt_var, inverter.kva / inverter.most_kvar)
        words.append(f"vvc_curve1={plant.name}_var refreactivepower=varmax")
    if inverter.volt_watt:
        yield new_curve(f"{plant.name}_watt", inverter.volt_watt, inverter.rated_kw / plant.peak_kw)
        words.append(f"voltwatt_curve={plant.name}_watt voltwattyaxis=pmpppu")
    words += [
        f"voltage_curvex_ref=rated voltagechangetolerance={VOLTAGE_TOLERANCE_PU:g}",
        f"varchangetolerance={POWER_TOLERANCE:g} activepchangetolerance={POWER_TOLERANCE:g} eventlog=no",
    ]
    yield " ".join(words)


def new_curve(name: str, points: Points, scale: float) -> str:
    lowest_pu, highest_pu = CURVE_ENDS_PU
    points = [[lowest_pu, points[0][1]], *points, [highest_pu, points[-1][1]]]
    voltages = " ".join(f"{pu:.12g}" for pu, _ in points)
    shares = " ".join(f"{scale * share:.12g}" for _, share in points)
    return f"new xycurve.{name} npts={len(points)} xarray=[{voltages}] yarray=[{shares}]"


def relaxed(plants: Sequence[Plant], relaxation: float, least_iterations: int) -> list[str]:
    """The commands with which each control iteration goes the share `relaxation` of the way to the curves."""
    factors = f"deltaq_factor={relaxation:g} deltap_factor={relaxation:g}"
    iterations = max(round(ITERATIONS_AT_FULL_STEP / relaxation), least_iterations)
    edits = [f"edit invcontrol.{plant.name} {factors}" for plant in plants]
    return [*edits, f"set maxcontroliter={iterations}"]


def sensing(plant: Plant, node_names: list[str]) -> str:
    """The command that has a control read the voltages across its plant: line to line, or to a neutral.

    Args:
        plant: One that is not connected to ground.
        node_names: The engine's, such as "671.1". `monbus` takes a node's place on its bus for its number.
    """
    bus = plant.bus
    split_names = (name.lower().rpartition(".") for name in node_names)
    nodes = [int(node) for name, _, node in split_names if name == bus.name]
    terminals = [bus.terminal([nodes.index(node) + 1 for node in pair]) for pair in plant.pairs]
    bases = [f"{bus.base_volts(other):.8g}" for _, other in plant.pairs]
    return f"edit invcontrol.{plant.name} monbus=[{' '.join(terminals)}] monbusesvbase=[{' '.join(bases)}]"
