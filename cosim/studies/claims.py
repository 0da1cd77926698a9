"""What Feng et al. (2024) report, and whether one run's figures bear each claim out."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from itertools import pairwise
from typing import Any

import pandas as pd

from cosim.results.folder import ResultFolder

# Table 1 of Feng et al. (2024), doi:10.3389/fenrg.2024.1351324, in kW, CNY and fractions.
PUBLISHED: dict[str, dict[str, Any]] = {
    "scene1": {
        "fixed_bus": None,
        "fixed_kw": None,
        "truck_bus": None,
        "truck_kw": None,
        "cost": 0.0,
        "voltage_offset": 0.0082,
        "pv_absorption": 0.6439,
    },
    "scene2": {
        "fixed_bus": "27",
        "fixed_kw": 984.9,
        "truck_bus": None,
        "truck_kw": None,
        "cost": 3_170_700.0,
        "voltage_offset": 0.0072,
        "pv_absorption": 0.6740,
    },
    "scene3": {
        "fixed_bus": "29",
        "fixed_kw": 733.9,
        "truck_bus": "22",
        "truck_kw": 609.6,
        "cost": 4_219_400.0,
        "voltage_offset": 0.0064,
        "pv_absorption": 0.7016,
    },
    "scene4": {
        "fixed_bus": "27",
        "fixed_kw": 707.0,
        "truck_bus": "31",
        "truck_kw": 626.5,
        "cost": 4_197_600.0,
        "voltage_offset": 0.0033,
        "pv_absorption": 0.7139,
    },
}
PUBLISHED_HOSTING_KW = 2900.0
HOSTING_TOLERANCE = 0.02  # as a share of the published capacity
SIGNIFICANCE = 0.05

Scenes = Mapping[str, ResultFolder]


@dataclass(frozen=True)
class Verdict:
    claim: str
    held: bool
    evidence: str


def assess_claims(results: Scenes, hosting: pd.DataFrame, finals: pd.DataFrame) -> pd.DataFrame:
    """A row for each of the paper's claims: claim, held, evidence.

    `results` has the four scenes by name. `hosting` has the capacity `kw_each` of scenes 1 to 3, in order.
    `finals` has the last `voltage_offset` of each `optimizer` and `seed`.
    """
    no_storage_kw, fixed_kw, both_kw = hosting["kw_each"].tolist()
    verdicts = [
        _lower_offset("A fixed battery lowers the voltage offset.", results, earlier=1, later=2),
        _lower_offset("Adding a truck lowers it further.", results, earlier=2, later=3),
        _band_holds(results["scene3"]),
        _only_bus_9_leaves(results["scene2"]),
        _absorption_rises(results),
        _ev_station_helps(results),
        _hosting_as_published(no_storage_kw),
        _hosting_rises(no_storage_kw, fixed_kw, both_kw),
        _sizes_inside_ranges(results),
        _hybrid_converges_best(finals),
    ]
    return pd.DataFrame(map(asdict, verdicts))


def _lower_offset(claim: str, results: Scenes, earlier: int, later: int) -> Verdict:
    before = results[f"scene{earlier}"].summary["voltage_offset"]
    after = results[f"scene{later}"].summary["voltage_offset"]
    return Verdict(claim, after < before, f"{before:.4g} in scene {earlier}, {after:.4g} in scene {later}.")


def _band_holds(scene3: ResultFolder) -> Verdict:
    summary = scene3.summary
    return Verdict(
        claim="With both units every bus stays in the band.",
        held=summary["steps_out_of_band"] == 0,
        evidence=f"Scene 3 runs from {summary['v_min_pu']:.5f} to {summary['v_max_pu']:.5f} pu.",
    )


def _only_bus_9_leaves(scene2: ResultFolder) -> Verdict:
    voltages = scene2.voltages
    feeder = scene2.inputs["feeder"]
    in_band = voltages["pu"].between(feeder["v_min"], feeder["v_max"])
    outside = sorted(set(voltages["bus"][~in_band]), key=int)
    return Verdict(
        claim="With the fixed battery alone, only bus 9 leaves the band.",
        held=outside == ["9"],
        evidence=f"Buses outside the band in scene 2: {', '.join(outside) or 'none'}.",
    )


def _absorption_rises(results: Scenes) -> Verdict:
    absorbed = [result.summary["pv_absorption"] for result in results.values()]
    return Verdict(
        claim="Each scene absorbs more of its PV than the one before.",
        held=all(before < after for before, after in pairwise(absorbed)),
        evidence=f"{', '.join(f'{share:.1%}' for share in absorbed)} in scenes 1 to 4.",
    )


def _ev_station_helps(results: Scenes) -> Verdict:
    verdict = _lower_offset("With the EV station the offset is lower still.", results, earlier=3, later=4)
    if results["scene3"].summary["voltage_offset"] == 0:
        return replace(verdict, evidence=f"{verdict.evidence} There is none left to lower.")
    return verdict


def _hosting_as_published(no_storage_kw: float) -> Verdict:
    return Verdict(
        claim="Without storage the feeder hosts 2,900 kW of PV.",
        held=abs(no_storage_kw / PUBLISHED_HOSTING_KW - 1) < HOSTING_TOLERANCE,
        evidence=f"{no_storage_kw:,.0f} kW at each of buses 9 and 28 on the assumed day; "
        f"within {100 * HOSTING_TOLERANCE:g} % would count as held.",
    )


def _hosting_rises(no_storage_kw: float, fixed_kw: float, both_kw: float) -> Verdict:
    return Verdict(
        claim="Storage raises the hosting capacity, and a truck raises it further.",
        held=no_storage_kw < fixed_kw < both_kw,
        evidence=f"{no_storage_kw:,.0f} kW at each bus without storage, {fixed_kw:,.0f} kW with scene 2's "
        f"unit and {both_kw:,.0f} kW with scene 3's two.",
    )


def _sizes_inside_ranges(results: Scenes) -> Verdict:
    summaries = [result.summary for name, result in results.items() if name != "scene1"]
    planned = sum(len(summary["storage"]) for summary in summaries)
    capped = sum(len(summary.get("at_upper_limit", [])) for summary in summaries)
    evidence = f"{capped} of the {planned} planned units are at their upper limits."
    if all(summary["cost"]["total"] < summary["before"]["cost"]["total"] for summary in summaries):
        evidence += " At the paper's prices the storage saves more than it costs."
    return Verdict(claim="The best sizes lie inside their ranges.", held=capped == 0, evidence=evidence)


def _hybrid_converges_best(finals: pd.DataFrame) -> Verdict:
    """The seeds are repeats of one dispatch, so the verdict is about that dispatch alone."""
    from scipy.stats import mannwhitneyu

    ends = {method: own["voltage_offset"].dropna() for method, own in finals.groupby("optimizer")}
    p_pso = mannwhitneyu(ends["psogsa"], ends["pso"], alternative="less").pvalue
    p_gsa = mannwhitneyu(ends["psogsa"], ends["gsa"], alternative="less").pvalue
    return Verdict(
        claim="PSO-GSA converges better than PSO and than GSA.",
        held=bool(p_pso < SIGNIFICANCE and p_gsa < SIGNIFICANCE),
        evidence="Tested on one dispatch only, with the paper's scene 3 units, no polish, and each swarm at its own "
        f"tuned constants. Median final offsets over {finals['seed'].nunique()} seeds: "
        f"PSO-GSA {ends['psogsa'].median():.4g}, PSO {ends['pso'].median():.4g}, GSA {ends['gsa'].median():.4g}. "
        f"One-sided Mann-Whitney p = {p_pso:.2g} against PSO and {p_gsa:.2g} against GSA; "
        f"both must be below {SIGNIFICANCE}.",
    )
