"""The answer for a manager: what is wrong, what to do, what that costs, whether it then holds, and what came second."""

import math
from collections.abc import Iterator
from typing import Any

from markupsafe import Markup

from cosim.report import markup
from cosim.report.formats import capitalised, change, clear_of, count, listed, number, percent, whole, within
from cosim.report.sections.compare.base import NOTHING, CompareSection, ShownOption
from cosim.report.sections.robust import share_verdict
from cosim.results.files import WORKBOOK

MAX_WHAT_CHARACTERS = 200  # a longer list of equipment would push the rest off the first screen
MAX_HEADLINE_CHARACTERS = 110  # of the equipment in the headline


class CompareVerdictSection(CompareSection):
    name = "verdict"

    def title(self) -> str:
        return f"Options compared: {self.summary['name']}"

    def subtitle(self) -> str:
        today = self.today
        steps = f"{count(today.steps, 'step')} of {number(today.summary['step_minutes'])} minutes"
        if today.dates:
            steps += f" from {today.when(0)}"
        buses = f"{whole(len(today.result.network['buses']))} buses"
        return f"{buses} · {steps} · {count(len(self.options), 'option')}, replayed in OpenDSS"

    def findings(self) -> Iterator[str]:
        yield self._headline()
        for label, text in self._parts().items():
            yield f"{label}: {text}"

    def answer_box(self) -> Markup:
        content = markup.paragraph(self._headline(), css="headline") + markup.definitions(self._parts())
        return markup.element(
            "div", content, css="answer" if self.named_as("recommended") else "answer fails"
        )

    def cards(self) -> Iterator[Markup]:
        option = self.named_as("recommended")
        if not option or option.is_nothing:
            return
        currency = self.view.currency
        yield markup.card("Capital", whole(option["capital"]), currency)
        yield markup.card("Net present value", change(option["npv"]), currency)
        yield markup.card("When", f"year {option['buy_year']:g}" if option["buy_year"] else "now", "")
        before = whole(self.options[NOTHING]["steps_out_of_band"])
        steps = f"of {whole(self.today.steps)}"
        yield markup.card("Steps out of band", whole(option["steps_out_of_band"]), steps, before)

    def footnotes(self) -> Iterator[str]:
        yield Markup(
            "An option <em>holds</em> if OpenDSS shows no voltage outside its band and no limit passed. "
            "The <em>net present value</em> (NPV) is all that it saves less all that it costs, against doing "
            "nothing, in today's money. Year 0 is today."
        )
        if WORKBOOK in self.summary["files"]:
            yield Markup('The figures are also in the workbook <a href="{0}">{0}</a>.').format(WORKBOOK)

    def subfolders(self) -> list[str]:
        return [option.subfolder for option in self.options.values() if option.view]

    def brief_subfolders(self) -> list[str]:
        return [name for name in self.subfolders() if name != self.leading.subfolder]

    @property
    def _horizon(self) -> int:
        return math.floor(self.view.inputs["costs"]["years"])

    def _until(self, option: ShownOption) -> str:
        """The end of a headline, if growth overtakes the option before the horizon."""
        last = option["holds_until_year"]
        return f", until year {last}" if last < self._horizon else ""

    def _headline(self) -> str:
        option = self.named_as("recommended")
        if not option:
            if any(option["holds_until_year"] is not None for option in self.options.values()):
                return f"Nothing on offer holds for the {self._asked_years()}."
            return "Nothing on offer holds: no option cures the problem."
        if option.is_nothing:
            return f"Buy nothing: the feeder holds as it is{self._until(option)}."
        is_short = len(option["what"]) <= MAX_HEADLINE_CHARACTERS
        what = listed(option["what"].split("; ")) if is_short else f"the option {option.title}"
        when = f", in year {option['buy_year']:g}" if option["buy_year"] else ""
        if self.options[NOTHING]["holds"]:
            return f"We recommend {what}{when}. The feeder holds with or without it, but it pays for itself."
        problem = "the problem that growth will bring" if self._holds_today() else "the problem"
        return f"We recommend {what}{when}. That cures {problem}{self._until(option)}."

    def _parts(self) -> dict[str, str]:
        option = self.leading
        parts = {"Today": self._today()}
        if not self.named_as("recommended"):
            if option.is_nothing:
                return parts | {"Closest": "No option does better than the feeder as it is."}
            parts["Closest"] = f"{capitalised(option.title)}: {_what(option)}."
            return parts | {"Its cost": self._cost(option), "Even then": self._shortfall(option)}
        if option.is_nothing:
            parts["Cost"] = "Nothing. No option that holds saves more than it costs."
        else:
            if len(option["what"]) > MAX_HEADLINE_CHARACTERS:
                parts["What"] = f"{capitalised(_what(option))}."
            parts["Cost"] = self._cost(option)
            parts["Afterwards"] = f"The feeder holds in every step{self._lasting(option)}."
        if test := option.row.get("hold_share"):
            parts["Fresh days"] = share_verdict(test)
        return parts | {"Runner-up": self._runner_up(option)}

    def _holds_today(self) -> bool:
        """With nothing done."""
        return self.options[NOTHING]["holds_until_year"] is not None

    def _today(self) -> str:
        nothing = self.options[NOTHING]
        if self._holds_today():
            yet = "" if nothing["holds"] else " yet"
            return f"Nothing is wrong{yet}: the feeder holds in every step{self._lasting(nothing)}."
        return self._shortfall(nothing)

    def _lasting(self, option: ShownOption) -> str:
        """How long it holds as load and PV grow; nothing without growth."""
        if not option.view or "years" not in option.view:
            return ""
        last = option["holds_until_year"]
        if last >= self._horizon:
            return f", and with growth for all {self._horizon} years"
        if not last:
            return ", but with growth it fails next year"
        return f", and with growth until year {last:g}. It fails in year {last + 1:g}"

    def _cost(self, option: ShownOption) -> str:
        when = f"in year {option['buy_year']:g}" if option["buy_year"] else "now"
        capital = f"{self.money(option['capital'])} {when}." if option["capital"] else "No capital."
        npv = round(option["npv"])
        span = f"Over {self.view.inputs['costs']['years']:g} years"
        if npv == 0:
            return f"{capital} {span} it is level with doing nothing (NPV 0)."
        if npv < 0:
            return f"{capital} {span} it costs {self.money(-npv)} more than it saves (NPV {change(npv)})."
        payback = f", and pays back {within(years)}" if (years := option["payback_years"]) else ""
        saves = (
            f"{capital} {span} it saves {self.money(npv)} more than it costs (NPV {change(npv)}){payback}."
        )
        if option.own_summary.get("saves_by_less_load"):
            return f"{saves} Most of the energy saved is what customers no longer draw at a lower voltage."
        return saves

    def _shortfall(self, option: ShownOption) -> str:
        """How often, where and when an option fails."""
        test = option.row.get("hold_share")
        if not test:
            return self._shortfall_on_forecast(option)
        if not test["met"] and not option.own_summary.get("failure"):
            return f"The forecast day holds. {share_verdict(test)}"
        return f"{self._shortfall_on_forecast(option)} {share_verdict(test)}"

    def _shortfall_on_forecast(self, option: ShownOption) -> str:
        own = option.own_summary
        failure = own.get("failure")
        if not failure:
            year = option["holds_until_year"] + 1
            text = f"The feeder holds today, but fails in year {year}, within the {self._asked_years()}."
            later = own.get("later_failure")
            return f"{text} {self._worst(later)}" if later else text
        steps = f"of {count(self.today.steps, 'step')}"
        wrongs = []
        if own["steps_out_of_band"]:
            wrongs.append(f"voltages are out of band in {whole(own['steps_out_of_band'])} {steps}")
        limits = self.view.inputs["limits"]
        if limits["overloads"] and own["steps_overloaded"]:
            wrongs.append(f"ratings are exceeded in {whole(own['steps_overloaded'])} {steps}")
        if own["peak_export_kw"] > limits.get("export_kw", math.inf):
            wrongs.append("export passes its limit")
        return f"{capitalised(listed(wrongs) or 'a limit is passed')}. {self._worst(failure)}"

    def _asked_years(self) -> str:
        return f"{count(self.summary['hold_years'], 'year')} of growth that the scenario asks for"

    def _worst(self, failure: dict[str, Any]) -> str:
        value = failure["value"]
        limit = failure["limit"]
        opening = f"The worst is at {self.today.when(failure['hour'])}, when"
        if failure["kind"] == "overload":
            return f"{opening} {failure['element']} carries {percent(value)} of its rating."
        if failure["kind"] == "export":
            return f"{opening} {clear_of(value, [limit], 0)} kW is exported (the limit is {number(limit)})."
        verb = "falls" if failure["kind"] == "low_voltage" else "rises"
        pu = clear_of(value, [limit], digits=3)
        return f"{opening} bus {failure['bus']} {verb} to {pu} pu (the limit is {limit:g})."

    def _runner_up(self, first: ShownOption) -> str:
        option = self.named_as("runner_up")
        if not option:
            return f"None: no other option holds.{self._longest_lasting()}"
        name = "Doing nothing" if option.is_nothing else f"{option.title}: {_what(option)}"
        gap = round(first["npv"] - option["npv"])
        worth = f"its NPV is {self.money(gap)} lower" if gap else "its NPV is the same"
        return f"{name}. It holds too, and {worth}."

    def _longest_lasting(self) -> str:
        """Of the options that hold today, but not for long enough."""
        failing = [option for option in self.options.values() if not option["holds"]]
        lasting = [option for option in failing if option["holds_until_year"] is not None]
        best = max(lasting, key=lambda option: option["holds_until_year"], default=None)
        if not best or best.is_nothing:
            return ""
        year = best["holds_until_year"] + 1
        return f" The closest is {best.title}, for {self.money(best['capital'])}, which fails in year {year}."

    def caveats(self) -> Iterator[str]:
        own = self.leading.own_summary
        if own.get("steps_overloaded") and not self.view.inputs["limits"]["overloads"]:
            yield (
                f"With {self.leading.title}, ratings are exceeded in {count(own['steps_overloaded'], 'step')}, by up "
                f"to {percent(own['max_loading'] - 1)}. The scenario does not make them a limit; overloads = true "
                "under [limits] does."
            )


def _what(option: ShownOption) -> str:
    what = option["what"]
    if len(what) <= MAX_WHAT_CHARACTERS:
        return what
    return f"{what[:MAX_WHAT_CHARACTERS].rsplit('; ', 1)[0]}, and more (see the options)"
