"""Writes a result's files. Voltages and the replay script stream to disk, so a long study takes no more memory."""

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import tomli_w

from cosim.io.dss.script import Script
from cosim.io.text import as_text_cell
from cosim.results.store import SUMMARY
from cosim.scenario.schema import Spec
from cosim.shipped import built_in_feeders
from cosim.upgrades.work import Work
from cosim_controllers.arrays import Floats

RESULT_FORMAT = 1
MAX_CSV_ROWS = 1_000_000  # Excel's sheets end soon after
FLOAT_FORMAT = "%.10g"
PARQUET_BATCH_ROWS = 2**16  # encoded at a time; the default of 1,024 is slower
FEEDER_FOLDER = "feeder"
METERS = "scenario_meters.parquet"
UPGRADES = "upgrades.dss"
REPORT = "report.html"
WORKBOOK = "compare.xlsx"
CENTRE_LINES = "centre_lines.geojson"
USUAL_FILES = (SUMMARY, "schedule.csv", "voltages.csv", "steps.csv", "scenario.toml", "replay.dss", REPORT)
OUTAGE_FILES = ("outages", "outages.csv", "failures.csv")  # usual too, where the scenario has outages


def _csv_text(table: pd.DataFrame) -> str:
    """No cell of it is a formula."""
    table = table.rename(columns=as_text_cell)
    for name in table.select_dtypes(exclude=["number", "bool"]):
        table[name] = table[name].map(
            {cell: as_text_cell(str(cell)) for cell in table[name].dropna().unique()}
        )
    for name in table.select_dtypes(np.float64):  # several times as fast as pandas does it
        cells = [
            "" if math.isnan(value) else FLOAT_FORMAT % value
            for value in table[name].to_numpy(float).tolist()
        ]
        table[name] = pd.Series(cells, table.index, object)
    return table.to_csv(index=False, float_format=FLOAT_FORMAT, lineterminator="\n")


def _encoding(text: str) -> str:
    """Excel reads UTF-8 as such only after a byte-order mark."""
    return "ascii" if text.isascii() else "utf-8-sig"


def write_table(path: Path, table: pd.DataFrame) -> None:
    """Write `table` to the CSV file `path`, without its index, to ten significant digits."""
    text = _csv_text(table)
    path.write_bytes(text.encode(_encoding(text)))


class CsvVoltages:
    """Writes `voltages.csv` in `folder`. Each measured point has an entry in `buses` and one in `phases`."""

    def __init__(self, folder: Path, buses: Sequence[str], phases: Sequence[str]) -> None:
        names = _csv_text(pd.DataFrame({"bus": buses, "phase": phases}))
        self._points = names.splitlines()[1:]
        self._file = (folder / "voltages.csv").open("w", encoding=_encoding(names), newline="")
        self._file.write("hour,bus,phase,pu\n")

    def add(self, hours: Floats, voltage_pu: Floats) -> None:
        """Append the steps that start at `hours`. `voltage_pu` is (steps, points); NaN leaves an empty cell."""
        for hour, row in zip(hours.tolist(), voltage_pu, strict=True):
            stamp = f"{hour:.10g}"
            pairs = zip(self._points, row.tolist(), strict=True)
            rows = "".join([f"{stamp},{point},{pu:.8f}\n" for point, pu in pairs])
            self._file.write(rows.replace(",nan\n", ",\n") if np.isnan(row).any() else rows)

    def close(self) -> None:
        self._file.close()


class ParquetVoltages:
    """As `CsvVoltages`, but writes `voltages.parquet`, with a row group for each call of `add`."""

    def __init__(self, folder: Path, buses: Sequence[str], phases: Sequence[str]) -> None:
        self._buses = pa.array(buses).dictionary_encode()
        self._phases = pa.array(phases).dictionary_encode()
        text = self._buses.type
        types = {"hour": pa.float64(), "bus": text, "phase": text, "pu": pa.float64()}
        # To record that no cell is missing would take a third of the time.
        self._schema = pa.schema(pa.field(name, kind, nullable=False) for name, kind in types.items())
        repeating = ["hour", "bus", "phase"]  # the voltages themselves do not compress
        options = {
            "use_dictionary": repeating,
            "compression": {**dict.fromkeys(repeating, "snappy"), "pu": "none"},
            "write_statistics": ["hour"],
            "write_batch_size": PARQUET_BATCH_ROWS,
        }
        self._file = pq.ParquetWriter(folder / "voltages.parquet", self._schema, **options)

    def add(self, hours: Floats, voltage_pu: Floats) -> None:
        """Append the steps that start at `hours`. `voltage_pu` is (steps, points)."""
        steps, points = voltage_pu.shape
        columns = {
            "hour": np.repeat(hours, points),
            "bus": _tiled(self._buses, steps),
            "phase": _tiled(self._phases, steps),
            "pu": voltage_pu.ravel(),
        }
        self._file.write_table(pa.table(columns, schema=self._schema))

    def close(self) -> None:
        self._file.close()


def _tiled(names: pa.DictionaryArray, times: int) -> pa.DictionaryArray:
    indices = np.tile(names.indices.to_numpy(), times)
    return pa.DictionaryArray.from_arrays(indices, names.dictionary, safe=False)


VoltageWriter = CsvVoltages | ParquetVoltages


def voltage_writer(folder: Path, buses: Sequence[str], phases: Sequence[str], steps: int) -> VoltageWriter:
    """A writer for `steps` steps of the points in `buses` and `phases`: CSV if Excel can open it, else Parquet."""
    if steps * len(buses) <= MAX_CSV_ROWS:
        return CsvVoltages(folder, buses, phases)
    return ParquetVoltages(folder, buses, phases)


def write_scenario(folder: Path, spec: Spec, script: Script) -> None:
    """The scenario with its profiles written out, beside a flat copy of a user's feeder: it runs anywhere.

    The copy has the scenario's works in place. They go into `upgrades.dss` too.
    """
    without_meters = spec.model_copy(update={"load": spec.load.model_copy(update={"meters": None})})
    data = without_meters.as_dict()
    if spec.load.meters is not None:
        _write_meters(folder / METERS, spec.load.meters, spec)
        data["load"]["meters"] = {"file": METERS, "unit": "kW"}
    data = {key: value for key, value in data.items() if value not in ({}, [])}
    if spec.works:
        _write_upgrades(folder / UPGRADES, spec.works)
    if spec.feeder.master not in built_in_feeders() or any(work.commands for work in spec.works):
        (folder / FEEDER_FOLDER).mkdir()
        for name, content in script.engine_files.items():
            (folder / FEEDER_FOLDER / name).write_bytes(content)
        lines = ["! The feeder's scripts as cosim read them, in one file.", "clear", *script.commands, ""]
        (folder / FEEDER_FOLDER / "master.dss").write_text("\n".join(lines), encoding="utf-8")
        data["feeder"]["master"] = f"{FEEDER_FOLDER}/master.dss"
    if spec.roads.geojson is not None:  # too long for a line of TOML
        (folder / CENTRE_LINES).write_text(data["roads"].pop("geojson"), encoding="utf-8")
        data["roads"]["file"] = CENTRE_LINES
    header = "# The scenario as it was run, with every choice filled in.\n"
    (folder / "scenario.toml").write_text(header + tomli_w.dumps(data), encoding="utf-8")


def _write_upgrades(path: Path, works: Sequence[Work]) -> None:
    lines = ["! The upgrades of this result. Redirect this file after the feeder's own master, then solve."]
    for work in works:
        lines += ["", f"! {' '.join(work.what.split())}", *work.commands]
        if work.plant_changes:
            lines.append("! This changes plants of the scenario: see scenario.toml and replay.dss.")
    path.write_text("\n".join([*lines, ""]), encoding="utf-8")


def _write_meters(path: Path, meters: pd.DataFrame, spec: Spec) -> None:
    """A column of kW for each meter. On a calendar, the column "time" has each step's start.

    That is in UTC, unless the scenario has no zone. Then it has none either, as in `steps.csv`.
    """
    steps = spec.study_steps
    columns = {}
    if steps.start:
        columns["time"] = pa.array(steps.starts().tz_convert("UTC" if steps.has_zone else None))
    for name in meters:
        header = f"Load.{name}" if name.lower() == "time" else name
        columns[header] = pa.array(meters[name].to_numpy())
    pq.write_table(pa.table(columns), path, use_dictionary=False, write_statistics=False)


def _plain(value: Any) -> Any:
    """In JSON's own types, which have no NaN."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def write_json(path: Path, data: dict[str, Any], indent: int | None = None) -> None:
    """Write `data`, which may hold numpy's numbers, to `path`. NaN and infinity become null."""
    path.write_text(json.dumps(_plain(data), indent=indent) + "\n", encoding="utf-8")


def write_summary(folder: Path, summary: dict[str, Any], also: Sequence[str] = ()) -> None:
    """Last of all but the page: it lists the result's files. `also` are those that come with the page."""
    files = sorted({SUMMARY, REPORT, *also, *(path.name for path in folder.iterdir())})
    write_json(folder / SUMMARY, {"format": RESULT_FORMAT, **summary, "files": files}, indent=2)
