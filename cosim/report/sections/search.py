"""How the search ran, and how far from the best its answer can be."""

from collections.abc import Iterator
from typing import Any

from markupsafe import Markup

from cosim.report import markup
from cosim.report.formats import METHODS, count, is_missing, listed, number, offset, whole
from cosim.report.section import ReportSection


class SearchSection(ReportSection):
    name = "search"
    heading = "The search"
    needs = ("steps",)
    keep_together = True

    @property
    def search(self) -> dict[str, Any]:
        return self.summary["search"]

    def caveats(self) -> Iterator[str]:
        search = self.search
        if "lower_bound" in search:
            yield " ".join(self._bound())
        elif "swarm_offset" in search and search["polish"]:
            swarm = offset(search["swarm_offset"])
            final = offset(self.summary["voltage_offset"])
            if swarm != final:
                yield f"The swarm alone reached an offset of {swarm}; the polish took it to {final}."
        if assumptions := search.get("bound_assumptions"):
            yield f"The bound assumes the following. {' '.join(assumptions)}"

    def _bound(self) -> Iterator[str]:
        search = self.search
        subject = "plan" if self.view.is_plan else "schedule"
        reasons = search.get("bound_withheld", [])
        if search["lower_bound"] == search["gap"] == 0:
            yield f"No {subject} can have a lower offset: the bound and the gap are both 0."
            if "weighted_cost_gap" in search and search["weighted_cost_gap"] is None:
                yield "No bound on the cost is proven."
        elif reasons:
            yield "No bound above 0 is proven for the offset."
        else:
            yield _least(f"the least offset of any {subject}", search)
        yield from reasons
        if ranked := search.get("with_limits"):
            yield f"It is {offset(ranked['offset'])} here. {_least('its least value', ranked)}"
        if (saving := search.get("weighted_cost_gap")) is not None:
            yield (
                f"With these units, a schedule as good could lower the weighted cost by at most {whole(saving)} "
                f"{self.view.currency} a year."
            )

    def html(self) -> Markup:
        has_searched = self.search.get("optimizer") and self.search["evaluations"]
        return super().html() if has_searched else Markup()

    def body(self) -> Iterator[Markup]:
        search = self.search
        terms = {"Method": _method(search), "Effort": _effort(search)}
        if "swarm_offset" in search:
            final = offset(self.summary["voltage_offset"])
            terms["Swarm alone"] = (
                f"An offset of {offset(search['swarm_offset'])}, against the final {final}."
            )
        if "lower_bound" in search:
            bound = f"{offset(search['lower_bound'])}, a gap of {offset(search['gap'])}"
            if not search["proven"]:
                bound += "; the proof is not complete"
            terms["Lower bound"] = f"{bound}. {search['bound_meaning']}"
        if search["evaluator"] == "fast" and not is_missing(search.get("model_error_pu")):
            terms["Model error"] = (
                f"{search['model_error_pu']:.2g} pu against OpenDSS on this schedule, after any corrections from "
                "earlier replays; on other schedules it can be larger. The voltages, energies and costs on this "
                "page are OpenDSS's, not the model's."
            )
        yield markup.definitions(terms)


def _least(quantity: str, figures: dict[str, Any]) -> str:
    bound = f"{offset(figures['lower_bound'])} or more, a gap of {offset(figures['gap'])}"
    if figures.get("bound_is_estimate"):
        return f"On the response model {quantity} is estimated, not proven, to be {bound}."
    if not figures["proven"]:
        return f"On the response model {quantity} is {bound}. The proof is not complete."
    return f"On the response model {quantity} is {bound}."


def _method(search: dict[str, Any]) -> str:
    method = f"{METHODS[search['optimizer']]}, seed {search['seed']}"
    if "particles" in search:
        method += f", {search['particles']} particles and {search['iterations']} iterations"
        method += ", with a local polish" if search["polish"] else ", without a local polish"
    if search["evaluator"] == "fast":
        return f"{method}. Schedules were scored on a response model, corrected by OpenDSS."
    return f"{method}. Schedules were scored in OpenDSS."


def _effort(search: dict[str, Any]) -> str:
    counts = [count(search["evaluations"], "evaluation"), count(search["opendss_solves"], "OpenDSS solve")]
    if "sitings" in search:
        counts.insert(0, count(search["sitings"], "siting"))
    return f"{listed(counts)}, in {number(search['seconds'])} s."
