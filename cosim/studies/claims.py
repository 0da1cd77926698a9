"""What Feng et al. (2024) report, and whether one run's figures bear each claim out."""

from itertools import pairwise
from typing import Any

import pandas as pd

from cosim.result import Result

# Table 1 of Feng et al. (2024), doi:10.3389/fenrg.2024.1351324, in kW, CNY and fractions.
_COLUMNS = ("fixed_bus", "fixed_kw", "truck_bus", "truck_kw", "cost", "voltage_offset", "pv_absorption")
PUBLISHED: dict[str, dict[str, Any]] = {
    scene: dict(zip(_COLUMNS, row, strict=True))
    for scene, row in {
        "scene1": (None, None, None, None, 0.0, 0.0082, 0.6439),
        "scene2": ("27", 984.9, None, None, 3_170_700.0, 0.0072, 0.6740),
        "scene3": ("29", 733.9, "22", 609.6, 4_219_400.0, 0.0064, 0.7016),
        "scene4": ("27", 707.0, "31", 626.5, 4_197_600.0, 0.0033, 0.7139),
    }.items()
}
PUBLISHED_HOSTING_KW = 2900.0
SIGNIFICANCE = 0.05


def _outside(result: Result) -> list[str]:
    voltages, band = result.voltages, result._inputs["feeder"]
    return sorted(set(voltages["bus"][~voltages["pu"].between(band["v_min"], band["v_max"])]), key=int)


def _swarms_claim(finals: pd.DataFrame) -> tuple[str, bool, str]:
    """The seeds are repeats of one dispatch, so the verdict is about that dispatch alone."""
    from scipy.stats import mannwhitneyu

    ends = {method: own["voltage_offset"].dropna() for method, own in finals.groupby("optimizer")}
    p_pso = mannwhitneyu(ends["psogsa"], ends["pso"], alternative="less").pvalue
    p_gsa = mannwhitneyu(ends["psogsa"], ends["gsa"], alternative="less").pvalue
    return (
        "PSO-GSA converges better than PSO and than GSA.",
        bool(p_pso < SIGNIFICANCE and p_gsa < SIGNIFICANCE),
        "Tested on one dispatch only, with the paper's scene 3 units, no polish, and each swarm at its own "
        f"tuned constants. Median final offsets over {finals['seed'].nunique()} seeds: "
        f"PSO-GSA {ends['psogsa'].median():.4g}, PSO {ends['pso'].median():.4g}, GSA {ends['gsa'].median():.4g}. "
        f"One-sided Mann-Whitney p = {p_pso:.2g} against PSO and {p_gsa:.2g} against GSA; "
        f"both must be below {SIGNIFICANCE}.",
    )


def assess_claims(results: dict[str, Result], hosting: pd.DataFrame, finals: pd.DataFrame) -> pd.DataFrame:
    summaries = [result.summary for result in results.values()]
    offset, absorbed = (
        [summary[key] for summary in summaries] for key in ("voltage_offset", "pv_absorption")
    )
    hosted, outside, third = hosting["kw_each"].tolist(), _outside(results["scene2"]), summaries[2]
    planned = [unit for summary in summaries for unit in summary["storage"]]
    capped = sum(len(summary.get("at_upper_limit", [])) for summary in summaries)
    pays = all(each["cost"]["total"] < each["before"]["cost"]["total"] for each in summaries[1:])
    claims = [
        (
            "A fixed battery lowers the voltage offset.",
            offset[1] < offset[0],
            f"{offset[0]:.4g} in scene 1, {offset[1]:.4g} in scene 2.",
        ),
        (
            "Adding a truck lowers it further.",
            offset[2] < offset[1],
            f"{offset[1]:.4g} in scene 2, {offset[2]:.4g} in scene 3.",
        ),
        (
            "With both units every bus stays in the band.",
            third["steps_out_of_band"] == 0,
            f"Scene 3 runs from {third['v_min_pu']:.5f} to {third['v_max_pu']:.5f} pu.",
        ),
        (
            "With the fixed battery alone, only bus 9 leaves the band.",
            outside == ["9"],
            f"Buses outside the band in scene 2: {', '.join(outside) or 'none'}.",
        ),
        (
            "Each scene absorbs more of its PV than the one before.",
            all(before < after for before, after in pairwise(absorbed)),
            f"{', '.join(f'{share:.1%}' for share in absorbed)} in scenes 1 to 4.",
        ),
        (
            "With the EV station the offset is lower still.",
            offset[3] < offset[2],
            f"{offset[2]:.4g} in scene 3, {offset[3]:.4g} in scene 4."
            + " There is none left to lower." * (offset[2] == 0),
        ),
        (
            "Without storage the feeder hosts 2,900 kW of PV.",
            abs(hosted[0] / PUBLISHED_HOSTING_KW - 1) < 0.02,
            f"{hosted[0]:,.0f} kW at each of buses 9 and 28 on the assumed day; within 2 % would count as held.",
        ),
        (
            "Storage raises the hosting capacity, and a truck raises it further.",
            hosted[0] < hosted[1] < hosted[2],
            f"{hosted[0]:,.0f} kW at each bus without storage, {hosted[1]:,.0f} kW with scene 2's unit and "
            f"{hosted[2]:,.0f} kW with scene 3's two.",
        ),
        (
            "The best sizes lie inside their ranges.",
            capped == 0,
            f"{capped} of the {len(planned)} planned units are at their upper limits."
            + " At the paper's prices the storage saves more than it costs." * pays,
        ),
        _swarms_claim(finals),
    ]
    return pd.DataFrame(claims, columns=["claim", "held", "evidence"])
