"""The scenario's files as they were read, for the summary and for `steps_inputs.csv`."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any, NamedTuple

import pandas as pd

from cosim.io.series.readings import InputRecord
from cosim_controllers.arrays import Floats


class InputsAsRead(NamedTuple):
    records: list[dict[str, Any]]  # `series` names each one's column of the table, or is None
    tables: dict[str, pd.DataFrame]  # by file name; none if there is no series


def inputs_as_read(inputs: Sequence[InputRecord], hours: Floats) -> InputsAsRead:
    """Those of a replay whose steps start at `hours`. Keys that took the same series share one column."""
    records = []
    columns = {}
    first_key: dict[tuple[Any, ...], str] = {}
    for each in inputs:
        record = {field.name: getattr(each, field.name) for field in fields(each) if field.name != "by_step"}
        series = None
        if each.by_step is not None:
            reading = (each.file, each.columns, each.file_unit, each.unit, each.by_step.tobytes())
            series = first_key.setdefault(reading, each.key)
            columns[series] = each.by_step[: len(hours)]  # an interrupted plan replays only its first day
        records.append({**record, "series": series})
    tables = {"steps_inputs": pd.DataFrame({"hour": hours, **columns})} if columns else {}
    return InputsAsRead(records, tables)
