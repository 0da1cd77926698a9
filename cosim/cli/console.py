"""What the command line prints: progress bars, and a result in words and tables."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd
from rich import box
from rich.console import Console
from rich.progress import Progress, TaskID, TimeElapsedColumn
from rich.table import Table

from cosim import progress
from cosim.report.words import answer
from cosim.result import Result
from cosim.results.files import REPORT

SHOWN_PROBLEMS = 30


def _console(stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


@contextmanager
def progress_bars() -> Iterator[None]:
    console, tasks = _console(stderr=True), dict[str, TaskID]()
    columns = (*Progress.get_default_columns()[:3], TimeElapsedColumn())
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bars:
        bars.add_task("Working (a first run also compiles, for half a minute)", total=None)

        def listen(label: str, done: int, total: int) -> None:
            if label not in tasks:
                tasks[label] = bars.add_task(label)
            bars.update(tasks[label], completed=done, total=total)
            if done >= total:
                bars.remove_task(tasks.pop(label))

        with progress.heard_by(listen):
            yield


def show(result: Result) -> None:
    console, summary = _console(), result.summary
    if summary["study"] == "paper":
        console.print(_table_one(result.table("comparison")))
        lines = [
            f"{'Held' if row.held else 'Did not hold'}: {row.claim} {row.evidence}"
            for row in result.table("claims").itertuples()
        ]
        lines += ["", "The paper does not give these inputs; they are our assumptions:"]
        lines += [f"- {assumption}" for assumption in summary["assumptions"]]
    else:
        notes = [note for note in summary["notes"] if note != summary.get("scope")]  # that opens the answer
        lines = [*answer(result), *(f"Note: {note}" for note in notes)]
    console.print("\n".join([*lines, "", f"Report: {result.folder / REPORT}"]), soft_wrap=True)
    if not summary["followed"]:
        problems = result.table("problems")
        lines = [
            f'  hour {row.hour:g}: "{row.unit}" {row.problem}'
            for row in problems[:SHOWN_PROBLEMS].itertuples()
        ]
        lines += [f"  and {len(problems) - SHOWN_PROBLEMS:,} more, in problems.csv"] * (
            len(problems) > SHOWN_PROBLEMS
        )
        _console(stderr=True).print(
            "\n".join(["The schedule could not be followed:", *lines]), soft_wrap=True
        )


def _table_one(comparison: pd.DataFrame) -> Table:
    def site(bus: str, kw: Any) -> str:
        return f"{bus} / {kw:,.0f}" if bus else "-"

    table = Table(
        title="Table 1: ours, replayed in OpenDSS, beside the paper's", box=box.SIMPLE_HEAD, pad_edge=False
    )
    table.caption = "Our cost is the yearly total, purchases included. The paper's is of unstated scope."
    for header in (
        "Scene",
        "",
        "Fixed\nbus / kW",
        "Truck\nbus / kW",
        "Cost,\nM CNY",
        "Offset",
        "PV\nabsorbed",
    ):
        table.add_column(header, justify="right")
    for row in comparison.itertuples():
        figures = f"{row.cost / 1e6:.3f}", f"{row.voltage_offset:.4f}", f"{row.pv_absorption:.1%}"
        table.add_row(
            row.scene[-1],
            row.source,
            site(row.fixed_bus, row.fixed_kw),
            site(row.truck_bus, row.truck_kw),
            *figures,
        )
    return table
