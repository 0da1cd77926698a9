"""One schedule for all the drawn days, and the share of fresh days on which the feeder holds."""

from collections.abc import Iterator
from typing import Any

from cosim.report.formats import clear_of, count, offset, percent
from cosim.report.section import ReportSection


def share_found(test: dict[str, Any]) -> str:
    """Such as "93.0% of 300 fresh days (95% interval: 89.5% to 95.6%)", from a summary's `hold_share`."""
    found = clear_of(round(100 * test["found"], 9), [0, round(100 * test["asked"], 9), 100], digits=1)
    interval = f"{percent(test['low'])} to {percent(test['high'])}"
    return f"{found}% of {count(test['draws'], 'fresh day')} (95% interval: {interval})"


def share_verdict(test: dict[str, Any]) -> str:
    """The share asked for, the share found, and whether it is met."""
    verdict = "is met" if test["met"] else "is not met"
    text = (
        f"The target of {percent(test['asked'])} of days {verdict}: the feeder holds on {share_found(test)}."
    )
    if test["low"] < test["asked"] < test["high"]:
        return f"{text} The interval includes the target; more test_draws would narrow it."
    return text


class HoldShareSection(ReportSection):
    name = "hold_share"
    follows = "voltages"

    def applies(self) -> bool:
        return "steps" in self.view and "hold_share" in self.summary

    def warnings(self) -> Iterator[str]:
        if not self.summary["hold_share"]["met"]:
            yield share_verdict(self.summary["hold_share"])

    def findings(self) -> Iterator[str]:
        if self.summary["hold_share"]["met"]:
            yield share_verdict(self.summary["hold_share"])


class RobustSection(ReportSection):
    name = "robust"
    follows = "limits"

    def applies(self) -> bool:
        return "robust" in self.summary

    def caveats(self) -> Iterator[str]:
        robust = self.summary["robust"]
        idle = robust["idle"]
        key = "mean_offset"
        measure = "their mean offset"
        if robust["quantile"]:
            key = "quantile_offset"
            measure = f"the offset that {percent(robust['quantile'])} of them stay within"
        yield (
            f"One schedule serves {count(robust['draws'], 'drawn day')}, and the other figures are of the forecast "
            f"day. It holds on {percent(robust['share_holding'])} of those days, and {measure} is "
            f"{offset(robust[key])}, against {offset(idle[key])} with nothing dispatched."
        )
