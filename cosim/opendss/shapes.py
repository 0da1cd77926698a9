"""The feeder's own shapes: which one each element follows, and its mean over each step.

OpenDSS ignores the shapes of other modes than the one it is in, and samples a shape at the end of a step.
So a study always runs in daily mode, and gives each element its own shape, at the study's step, as the daily one.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from cosim.io.dss.tokens import enclose
from cosim.opendss.engine import Dss, ask, ask_numbers, elements
from cosim.scenario.case import Case
from cosim_controllers.arrays import Floats

Number = TypeVar("Number", bound=np.floating)

KINDS = ("load", "pvsystem", "generator", "storage", "storagecontroller", "vsource", "isource", "indmach012")
USES = ("daily", "yearly", "duty")
_VALUE_KEYS = {"loadshape": ("mult", "qmult"), "tshape": ("temp",)}


@dataclass(frozen=True, eq=False)
class Shape:
    """A LoadShape, or a PV system's shape of temperatures. It repeats after its last hour."""

    kind: str  # "loadshape" or "tshape"
    name: str
    values: Floats  # (series, points): P and perhaps Q, or the temperature
    interval_hours: float  # for which each point holds; 0 if the points have `hours` of their own
    hours: Floats  # of the points; with an interval, where each ends
    is_stepped: bool  # whether a point with its own hour holds until the next, in place of a straight line
    is_actual: bool  # whether it is in kW, and no multiplier

    @property
    def period_hours(self) -> float:
        return float(self.hours[-1])

    @property
    def finest_hours(self) -> float:
        gaps = np.diff(self.hours)
        return self.interval_hours or float(gaps[gaps > 0].min(initial=self.period_hours))

    @property
    def varies(self) -> bool:
        return bool(np.ptp(self.values, axis=1).any())

    def means(self, edges_hour: Floats) -> Floats:
        """(series, steps): the mean between each two of `edges_hour`."""
        if self.period_hours <= 0:
            return np.repeat(self.values[:, :1], len(edges_hour) - 1, axis=1)
        knots = np.concatenate([[0], self.hours])
        before = np.roll(self.values, 1, axis=1)
        if self.interval_hours:
            first = last = self.values
        elif self.is_stepped:
            first = last = before
        else:
            first = before
            last = self.values
        widths = np.diff(knots)
        slopes = (last - first) / np.where(widths > 0, widths, 1)
        areas = np.pad(np.cumsum((first + last) / 2 * widths, axis=1), ((0, 0), (1, 0)))

        periods, within = np.divmod(edges_hour, self.period_hours)
        piece = np.minimum(np.searchsorted(knots, within, side="right") - 1, len(widths) - 1)
        part = within - knots[piece]
        area = areas[:, piece] + first[:, piece] * part + slopes[:, piece] * part**2 / 2
        return (np.diff(area, axis=1) + np.diff(periods) * areas[:, -1:]) / np.diff(edges_hour)


@dataclass(frozen=True)
class Follower:
    """An element with shapes. A PV system follows its temperatures as a second follower."""

    element: str
    shapes: dict[str, Shape]  # by "daily", "yearly" and "duty"
    duty_start_hour: float
    irradiance: float  # that a PV system's shape multiplies, in kW/m²; 0 for any other

    @property
    def is_load(self) -> bool:
        return self.element.startswith("load.")

    def use(self, preferred: str) -> str:
        """Which of its shapes it follows: the `preferred` one, if it has that."""
        return next(use for use in (preferred, *USES) if use in self.shapes)


def read_followers(dss: Dss) -> tuple[tuple[Follower, ...], set[str]]:
    """The elements with shapes, and the full names of all shapes that are assigned, empty ones too."""
    assigned = set()

    @cache
    def shape(kind: str, name: str) -> Shape | None:
        assigned.add(f"{kind}.{name}")
        return _read_shape(dss, kind, name)

    followers = []
    for element in (name for kind in KINDS for name in elements(dss, kind)):
        is_pv = element.startswith("pvsystem.")
        for kind, prefix in [("loadshape", ""), ("tshape", "t")][: 2 if is_pv else 1]:
            names = {use: ask(dss, element, prefix + use).lower() for use in USES}
            if kind == "loadshape" and _yearly_is_left_over(dss, element, names):
                names["yearly"] = ""
            shapes = {use: found for use, name in names.items() if name and (found := shape(kind, name))}
            if shapes and not _is_fixed(dss, element):
                starts_late = "duty" in shapes and element.startswith(("pvsystem.", "generator."))
                start_hour = float(ask(dss, element, "dutystart")) if starts_late else 0.0
                irradiance = float(ask(dss, element, "irradiance")) if is_pv and not prefix else 0.0
                followers.append(Follower(element, shapes, start_hour, irradiance))
    return tuple(followers), assigned


def _yearly_is_left_over(dss: Dss, element: str, names: dict[str, str]) -> bool:
    """OpenDSS makes the first daily shape the yearly one too, and keeps it when the daily one is replaced."""
    if not names["daily"] or names["yearly"] in ("", names["daily"]):
        return False
    dss.Circuit.SetActiveElement(element)
    return "Yearly" not in json.loads(dss.Element.ToJSON())  # which lists what the script has set


def _is_fixed(dss: Dss, element: str) -> bool:
    return element.startswith(("load.", "generator.")) and ask(dss, element, "status").lower() == "fixed"


def _read_shape(dss: Dss, kind: str, name: str) -> Shape | None:
    """None if it is empty."""
    element = f"{kind}.{name}"
    count = int(ask(dss, element, "npts"))
    interval_hours = float(ask(dss, element, "sinterval")) / 3600
    if kind == "loadshape":
        dss.LoadShape.Name(name)
        series = [dss.LoadShape.PMult(), dss.LoadShape.QMult()][
            : 2 if has_values(dss, element, "qmult") else 1
        ]
        is_actual = bool(dss.LoadShape.UseActual())
        is_stepped = ask(dss, element, "interpolation").lower() == "edge"
    else:
        series = [ask_numbers(dss, element, "temp")]
        is_actual = is_stepped = False
    hours = interval_hours * np.arange(1, count + 1) if interval_hours else ask_numbers(dss, element, "hour")
    if kind == "loadshape" and count == 1 and not has_values(dss, element, "mult"):  # the engine gives a 0
        return None
    if count == 0 or any(len(values) < count for values in (*series, hours)):
        return None
    values = np.array([own[:count] for own in series], float)
    return Shape(kind, name, values, interval_hours, np.array(hours[:count]), is_stepped, is_actual)


def has_values(dss: Dss, element: str, array: str) -> bool:
    """Whether the property `array` of `element`, such as a shape's "qmult", is set."""
    return bool(ask(dss, element, array).strip("[] "))


def turned(values: NDArray[Number], case: Case, back: bool = False) -> NDArray[Number]:
    """`values`, whose last axis is the steps of `case`, in the order of a shape, which repeats from hour 0.

    With `back`, a shape's values in the order of the steps.
    """
    first = round(case.start_hour / case.step_hours)
    return np.roll(values, -first if back else first, axis=-1)


def new_shape(name: str, case: Case, values: Floats, like: Shape | None = None) -> str:
    """A shape with `values`, (series, steps), over `case`. Its kind and units are those of `like`."""
    kind = like.kind if like else "loadshape"
    words = [f"new {kind}.{name} npts={len(case)} sinterval={case.step_hours * 3600:.10g}"]
    for key, series in zip(_VALUE_KEYS[kind], turned(values, case).tolist(), strict=False):
        words.append(f"{key}=[{' '.join(f'{value:.12g}' for value in series)}]")
    if like and like.is_actual:
        words.append("useactual=yes")
    return " ".join(words)


def follow_own_shapes(
    followers: list[Follower], preferred: str, case: Case, load_factor: Floats | None
) -> Iterator[str]:
    """The commands that make each element follow its shape in daily mode, a load's times any `load_factor`."""
    edges_hour = case.start_hour + case.step_hours * np.arange(len(case) + 1)
    made: dict[tuple[Shape, float, bool], str] = {}
    for follower in followers:
        use = follower.use(preferred)
        shape = follower.shapes[use]
        start_hour = follower.duty_start_hour if use == "duty" else 0.0
        factor = load_factor if follower.is_load else None
        scaled = factor is not None
        name = shape.name
        if scaled or start_hour or abs(shape.interval_hours / case.step_hours - 1) > 1e-9:
            key = (shape, start_hour, scaled)
            if key not in made:
                made[key] = f"cosim_shape{len(made) + 1}"
                values = shape.means(edges_hour + start_hour) * (1 if factor is None else factor)
                yield new_shape(made[key], case, values, like=shape)
            name = made[key]
        elif shape is follower.shapes.get("daily"):
            continue
        yield f"edit {enclose(follower.element)} {'tdaily' if shape.kind == 'tshape' else 'daily'}={enclose(name)}"
