"""What the command line prints: progress bars, and a result in words and tables."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table

from cosim import progress
from cosim.cli.log import ProgressLog
from cosim.report.contents import Contents
from cosim.report.section import ConsoleTable
from cosim.report.sections.status import note_line
from cosim.results.files import REPORT
from cosim.results.folder import ResultFolder


def _console(stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


@contextmanager
def progress_bars() -> Iterator[list[str]]:
    """Show how far the work within is, and print its early notes.

    Progress goes to the error stream: as bars if that is a terminal, and else as plain lines.

    Yields:
        A list that gathers the lines of those notes.
    """
    printed: list[str] = []
    console = _console(stderr=True)
    tasks: dict[str, TaskID] = {}
    description = TextColumn("[progress.description]{task.description}")
    columns = (description, BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bars:
        bars.add_task("Working (a first run also compiles, for about a minute)", total=None)

        def listen(label: str, done: int, total: int) -> None:
            if label not in tasks:
                tasks[label] = bars.add_task(label)
            bars.update(tasks[label], completed=done, total=total)
            if done >= total:
                bars.remove_task(tasks.pop(label))

        def print_notes(notes: Sequence[str]) -> None:
            lines = [line for line in map(note_line, dict.fromkeys(notes)) if line not in printed]
            if not lines:  # each option of a comparison announces them again
                return
            bars.live.stop()  # else the bars would draw over the notes
            _console().print("\n".join(lines), soft_wrap=True)
            if console.is_terminal:
                bars.live.start()
            printed.extend(lines)

        log = ProgressLog(partial(console.print, soft_wrap=True))
        listener = listen if console.is_terminal else log.listen
        with progress.heard_by(listener), progress.notes_heard_by(print_notes):
            yield printed


def show(result: ResultFolder, printed: Collection[str] = ()) -> None:
    """Print what the sections of `result` have for the console, but for the lines `printed`, and where its page is."""
    contents = Contents(result)
    sections = contents.on_page
    console = _console()
    for section in sections:
        for table in section.console_tables():
            console.print(_rich_table(table))

    lines = []
    if all(section.answer_on_console for section in sections):
        lines += contents.answer()
    for section in sections:
        lines += [line for line in section.console_lines() if line not in printed]
    lines += ["", f"Report: {result.folder / REPORT}"]
    console.print("\n".join(lines), soft_wrap=True)

    errors = [line for section in sections for line in section.console_errors()]
    if errors:
        _console(stderr=True).print("\n".join(errors), soft_wrap=True)


def _rich_table(table: ConsoleTable) -> Table:
    shown = Table(title=table.title, caption=table.caption, box=box.SIMPLE_HEAD, pad_edge=False)
    for heading in table.headings:
        if heading in table.text_columns:
            shown.add_column(heading, overflow="fold")
        else:
            shown.add_column(heading, justify="right", overflow="fold")
    for row in table.rows:
        shown.add_row(*row)
    return shown
