"""New phase conductors on a line.

With Zs the mean self impedance of its phases and Zm their mean mutual one, a line's positive-sequence impedance is
Zs − Zm. New conductors change each self impedance by what brings that to the offer's value. The mutual terms, which
stand for the spacing and the return path, stay, and so do the capacitance and any neutral conductor. A one-phase
line has no Zm of its own, and takes the median of the feeder's other lines.

The impedance is read from the line's admittance matrix, so it does not matter how the script defines it.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from cosim.io.dss.tokens import enclose
from cosim.opendss.engine import Dss, ask, built
from cosim.opendss.network import Branch, Network
from cosim.opendss.ratings import DEFAULT_NORMAL_AMPS
from cosim.opendss.regulators import admittance
from cosim.opendss.upgrades.context import UpgradeContext
from cosim.opendss.upgrades.lines import LINE, line_name, offered_lines
from cosim.upgrades.offer import Upgrade
from cosim.upgrades.work import Work
from cosim_controllers.arrays import Complexes, Floats

# 336.4 kcmil ACSR, a usual conductor of a main line.
USUAL_OHM_PER_KM = 0.19
USUAL_AMPS = 530.0
LEAST_GAIN = 0.01  # the share by which an impedance or a rating must improve to count as better
MOST_RETURN_SHARE = 0.5  # of a one-phase line's self impedance
EMERGENCY_OVER_NORMAL = 1.25
SAME_TERM = 1e-7  # of a matrix's self term
_WHOLE_MATRIX = 2  # the engine's code for it


@dataclass(frozen=True)
class _LineModel:
    """A line as the engine has it. The matrices are for its whole length."""

    branch: Branch
    series_ohm: Complexes
    shunt_nf: Floats
    phases: list[int]  # the rows that are no neutral
    length: float  # in its own unit
    unit: str
    hertz: float

    @property
    def self_ohm(self) -> complex:
        return complex(self.series_ohm.diagonal()[self.phases].mean())

    @property
    def mutual_ohm(self) -> complex:
        """Only of a line with several phases."""
        among_phases = self.series_ohm[np.ix_(self.phases, self.phases)]
        return complex(among_phases[np.triu_indices(len(self.phases), 1)].mean())


def reconductor_works(context: UpgradeContext, offer: Upgrade) -> list[Work]:
    """A work for each of the offer's lines whose resistance, impedance or rating it would improve."""
    network = context.network
    models = _read_lines(network)
    return_ohm_per_km = _usual_return(models.values())
    own_amps = {conductor.branch: conductor.normal_amps for conductor in network.ratings.conductors}
    works = []
    for line in offered_lines(context.spec, network, offer):
        if line.name not in models:
            continue
        old_ohm = _positive_sequence(models[line.name], return_ohm_per_km)
        new_ohm = complex(
            (offer.r_ohm_per_km or USUAL_OHM_PER_KM) * line.km,
            offer.x_ohm_per_km * line.km if offer.x_ohm_per_km else old_ohm.imag,
        )
        old_amps = own_amps.get(line.name)
        new_amps = offer.amps
        if old_amps and not (offer.amps or offer.r_ohm_per_km):
            new_amps = max(old_amps, USUAL_AMPS)
        if _is_better(old_ohm, new_ohm, old_amps, new_amps):
            works.append(_work(context, offer, models[line.name], old_ohm, new_ohm, new_amps))
    return works


def _read_lines(network: Network) -> dict[str, _LineModel]:
    """The energised lines that are no switches and have no open conductor, by their full names."""
    models = {}
    with built(network.runnable) as dss:
        dss.Solution.BuildYMatrix(_WHOLE_MATRIX, True)
        for line in network.branches:
            if line.name.startswith(LINE) and line.closed and line.km and line.end in network.buses:
                dss.Circuit.SetActiveElement(line.name)
                if not (dss.CktElement.IsOpen(1, 0) or dss.CktElement.IsOpen(2, 0)):
                    models[line.name] = _read_line(dss, line, network.buses[line.end].nodes)
    return {name: model for name, model in models.items() if model.phases}


def _read_line(dss: Dss, line: Branch, phase_nodes: tuple[int, ...]) -> _LineModel:
    """From the π model of the active element."""
    _, matrix = admittance(dss)
    size = len(matrix) // 2
    end_nodes = dss.CktElement.NodeOrder().tolist()[size:]
    hertz = dss.Solution.Frequency()
    half_shunt = matrix[:size, :size] + matrix[:size, size:]
    dss.Lines.Name(line_name(line))
    return _LineModel(
        branch=line,
        series_ohm=np.linalg.inv(-matrix[:size, size:]).astype(complex),
        shunt_nf=np.round(2 * half_shunt.imag / (2 * math.pi * hertz) * 1e9, 4),
        phases=[row for row, node in enumerate(end_nodes) if node in phase_nodes],
        length=dss.Lines.Length(),
        unit=ask(dss, line.name, "units"),
        hertz=hertz,
    )


def _usual_return(models: Iterable[_LineModel]) -> complex:
    """The median mutual impedance of the lines with several phases, in ohms a km."""
    mutual = np.array([model.mutual_ohm / model.branch.km for model in models if len(model.phases) > 1])
    return complex(np.median(mutual.real), np.median(mutual.imag)) if len(mutual) else 0j


def _positive_sequence(model: _LineModel, return_ohm_per_km: complex) -> complex:
    own = model.self_ohm
    if len(model.phases) > 1:
        return own - model.mutual_ohm
    usual = return_ohm_per_km * model.branch.km
    most = MOST_RETURN_SHARE * own
    return own - complex(min(usual.real, most.real), min(usual.imag, most.imag))


def _is_better(old_ohm: complex, new_ohm: complex, old_amps: float | None, new_amps: float | None) -> bool:
    carries_more = bool(old_amps and new_amps and new_amps > (1 + LEAST_GAIN) * old_amps)
    loses_less = new_ohm.real < (1 - LEAST_GAIN) * old_ohm.real
    return carries_more or loses_less or abs(new_ohm) < (1 - LEAST_GAIN) * abs(old_ohm)


def _work(
    context: UpgradeContext,
    offer: Upgrade,
    model: _LineModel,
    old_ohm: complex,
    new_ohm: complex,
    amps: float | None,
) -> Work:
    line = model.branch
    series = model.series_ohm.copy()
    series[model.phases, model.phases] += new_ohm - old_ohm
    shunt = model.shunt_nf / model.length
    if _is_balanced(series) and _is_balanced(shunt):
        impedance = _sequence_values(series / model.length, shunt)
        preparation = []
    else:
        impedance = _matrices(series / model.length, shunt)
        # OpenDSS works out a line's sequence values at its first solution, over any matrix given since.
        preparation = ["_solvedirect", "init"] if _is_balanced(model.series_ohm) else []
    # The line keeps its length and unit, to which its rate of faults refers too. An impedance resets the unit.
    command = f"edit {enclose(line.name)} basefreq={model.hertz:g} {impedance} length={model.length:.12g}"
    if model.unit.lower() != "none":
        command += f" units={model.unit}"
    if amps:
        # Written plainly, the default rating would mark the feeder's unrated lines as rated too.
        normal = f"{amps:e}" if int(amps) == DEFAULT_NORMAL_AMPS else f"{amps:.10g}"
        command += f" seasons=1 ratings=[{amps:.10g}] normamps={normal}"
        command += f" emergamps={EMERGENCY_OVER_NORMAL * amps:.10g}"
    length = f"taken as {line.km:g} km" if line.is_km_assumed else f"{line.km:.3g} km"
    return offer.work(
        context.spec.costs,
        place=f"conductor of {line.name}",
        chosen={
            "line": line_name(line),
            "km": line.km,
            "r_ohm_per_km": round(new_ohm.real / line.km, 9),
            "x_ohm_per_km": round(new_ohm.imag / line.km, 9),
            **({"amps": amps} if amps else {}),
        },
        what=f"new conductors on line {line_name(line)} ({length})",
        buses=[line.start, line.end],
        commands=[*preparation, command],
        price_of_size=line.km * (offer.price_per_km or 0.0),
    )


def _is_balanced(matrix: Complexes | Floats) -> bool:
    """Whether all its self terms are equal, and all its mutual ones."""
    balanced = np.full_like(matrix, matrix[0, -1])
    np.fill_diagonal(balanced, matrix[0, 0])
    return bool(np.abs(matrix - balanced).max() <= SAME_TERM * abs(matrix[0, 0]))


def _sequence_values(series_ohm: Complexes, shunt_nf: Floats) -> str:
    """The properties of a balanced line."""
    words = []
    for letter, matrix in [("r", series_ohm.real), ("x", series_ohm.imag), ("c", shunt_nf)]:
        own = matrix[0, 0]
        mutual = matrix[0, 1] if len(matrix) > 1 else 0.0
        words.append(f"{letter}1={own - mutual:.10g} {letter}0={own + 2 * mutual:.10g}")
    return " ".join(words)


def _matrices(series_ohm: Complexes, shunt_nf: Floats) -> str:
    """The properties of any line."""
    resistance = _triangle(series_ohm.real)
    return f"rmatrix={resistance} xmatrix={_triangle(series_ohm.imag)} cmatrix={_triangle(shunt_nf)}"


def _triangle(matrix: Floats) -> str:
    """The lower triangle of a symmetric matrix, as OpenDSS reads it."""
    cleaned = np.where(np.abs(matrix) > 1e-12 * np.abs(matrix).max(), matrix, 0.0)
    rows = (" ".join(f"{value:.10g}" for value in row[: k + 1]) for k, row in enumerate(cleaned))
    return f"[{' | '.join(rows)}]"
