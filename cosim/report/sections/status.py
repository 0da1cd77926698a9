"""What the reader must know of how the run went: its scope, an interruption, problems and notes."""

from collections.abc import Iterator

from markupsafe import Markup

from cosim.report import markup
from cosim.report.formats import count
from cosim.report.listing import ListedColumn, listing
from cosim.report.section import ReportSection
from cosim.scenario.dates import hour_name

CONSOLE_PROBLEMS = 30


def note_line(note: str) -> str:
    """A note as the console prints it."""
    return f"Note: {note}"


class StatusSection(ReportSection):
    name = "status"

    def warnings(self) -> Iterator[str]:
        if scope := self.summary.get("scope"):
            yield scope
        if not self.summary.get("finished", True):
            yield "Unfinished: the search was interrupted, and this is its best plan so far."


class ProblemsSection(ReportSection):
    name = "problems"
    heading = "What could not be followed"
    needs = ("steps", "problems")

    def warnings(self) -> Iterator[str]:
        if self.summary["followed"]:
            return
        problems = self.view["problems"]
        first = problems.iloc[0]
        steps = count(problems["hour"].nunique(), "step")
        if self.view.is_event:
            subject = f'"{first["unit"]}"' if first["unit"] else "the part on the grid"
            yield (
                f"The replay in OpenDSS does not confirm the restoration in {steps}, "
                f"first at {self.view.when(first['hour'])}: {subject} {first['problem']}."
            )
            return
        yield (
            f"The schedule could not be followed in {steps}, first at "
            f'{self.view.when(first["hour"])}: "{first["unit"]}" {first["problem"]}. '
            "The figures are of what was really delivered."
        )

    def tables(self) -> Iterator[Markup]:
        view = self.view
        problems = view["problems"]
        columns = [
            ListedColumn("Time", "when"),
            ListedColumn("Hour in the schedule", "hour", "{:g}".format),
            ListedColumn("Unit", "unit"),
            ListedColumn("Problem", "problem"),
        ]
        yield listing(
            problems.assign(when=problems["hour"].map(view.when), hour=problems["hour"] + view.first_hour),
            columns,
            "problems.csv",
        )

    def console_errors(self) -> Iterator[str]:
        if self.summary["followed"]:
            return
        problems = self.view["problems"]
        yield "The schedule could not be followed:"
        for row in problems.head(CONSOLE_PROBLEMS).itertuples():
            yield f'  {hour_name(self.view.time, self.view.first_hour + row.hour)}: "{row.unit}" {row.problem}'
        if len(problems) > CONSOLE_PROBLEMS:
            yield f"  and {len(problems) - CONSOLE_PROBLEMS:,} more, in problems.csv"


class NotesSection(ReportSection):
    name = "notes"
    heading = "Notes"

    def applies(self) -> bool:
        return bool(self._notes())

    def html(self) -> Markup:
        return super().html() if self._on_page() else Markup()

    def body(self) -> Iterator[Markup]:
        yield markup.bullets(self._on_page())

    def console_lines(self) -> list[str]:
        return [note_line(note) for note in self._notes()]

    def _on_page(self) -> list[str]:
        """Without those that the section on the inputs shows."""
        shown = {note for record in self.summary.get("inputs", []) for note in record["notes"]}
        return [note for note in self._notes() if note not in shown]

    def _notes(self) -> list[str]:
        """Without the scope, which opens the answer."""
        return [note for note in self.summary.get("notes", []) if note != self.summary.get("scope")]
