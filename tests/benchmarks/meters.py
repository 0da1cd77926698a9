"""Reading a utility's meters against pandas, and simulating with them against one profile."""

import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

import cosim
from tests.benchmarks.measuring import watched
from tests.cases import public_master, scene1
from tests.stock import stock

METERS = 2000
ROUNDS = 2
FILES = ("wide.csv", "wide.parquet", "long.csv", "long.parquet")
ZONE = "America/New_York"
START = datetime(2025, 1, 1)
# By the local clock, so that an hour is skipped and one is repeated, as in a real export.
QUARTER_HOURS = pd.date_range(START, periods=35_040, freq="15min", tz=ZONE).tz_localize(None).as_unit("s")
METERS_AT_ONCE = 100


def _write(path, meters):
    """A year of kWh, to the Wh. A long file has one meter after another."""
    kwh = np.random.default_rng(0).gamma(2, 0.15, (meters, len(QUARTER_HOURS))).round(3)
    names = pa.array([f"m{number:05}" for number in range(meters)])

    def long_rows(first):
        own = kwh[first : first + METERS_AT_ONCE]
        meter = names.take(first + np.arange(len(own)).repeat(len(QUARTER_HOURS)))
        return pa.table({"meter": meter, "time": np.tile(QUARTER_HOURS, len(own)), "kWh": own.ravel()})

    if path.stem == "wide":
        tables = iter([pa.table({"time": QUARTER_HOURS, **dict(zip(names.to_pylist(), kwh, strict=True))})])
    else:
        tables = map(long_rows, range(0, meters, METERS_AT_ONCE))
    first = next(tables)
    unquoted = partial(pyarrow.csv.CSVWriter, write_options=pyarrow.csv.WriteOptions(quoting_style="none"))
    with (unquoted if path.suffix == ".csv" else pq.ParquetWriter)(path, first.schema) as file:
        file.write_table(first)
        for table in tables:
            file.write_table(table)


def _with_pandas(path):
    return pd.read_csv(path, engine="pyarrow") if path.suffix == ".csv" else pd.read_parquet(path)


def _as_scenario(path):
    return cosim.build_scenario(
        {
            "feeder": {"master": "ieee33"},
            "time": {"start": START, "timezone": ZONE, "step_minutes": 15, "steps": len(QUARTER_HOURS)},
            "load": {"meters": {"file": str(path), "unit": "kWh"}},
        }
    )


def _timed(work):
    """Seconds by the clock, and of all cores together."""
    wall = time.perf_counter()
    processor = time.process_time()
    work()
    return time.perf_counter() - wall, time.process_time() - processor


def _warm_then(read, small, path):
    read(small)  # loads the libraries
    _, peak = watched(partial(read, path))
    # Timed after a first reading, since pandas takes more memory and so loses more to the first touch of it.
    return *np.min([_timed(partial(read, path)) for _ in range(2)], axis=0), peak


def _in_new_process(read, small, path):
    """Seconds, core-seconds and peak MiB of one reading."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_warm_then, read, small, path).result()


def reading_meters(meters=METERS, files=FILES, rounds=ROUNDS):
    """A year of quarter hours, from the file to a checked scenario, over the time of pandas' fastest reader."""
    for name in files:
        with tempfile.TemporaryDirectory() as folder:
            paths = {}
            for count in (2, meters // 10, meters):
                paths[count] = Path(folder, str(count), name)
                paths[count].parent.mkdir(exist_ok=True)
                _write(paths[count], count)
            works = [(_with_pandas, meters), (_as_scenario, meters), (_as_scenario, meters // 10)]
            runs = [
                [_in_new_process(read, paths[2], paths[count]) for read, count in works]
                for _ in range(rounds)
            ]
            megabytes = paths[meters].stat().st_size / 2**20
        pandas, ours, tenth = np.min(runs, axis=0)
        peaks = np.max(runs, axis=0)[:, 2]
        yield {
            "File": name,
            "Meters": f"{meters:,}",
            "MiB": f"{megabytes:,.0f}",
            "pandas, s": f"{pandas[0]:.2f}",
            "Ours over it": f"{ours[0] / pandas[0]:.2f}",
            "In core-seconds": f"{ours[1] / pandas[1]:.2f}",
            "Over a tenth of the meters": f"{ours[0] / tenth[0]:.1f}",
            "That in core-seconds": f"{ours[1] / tenth[1]:.1f}",
            "Peak MiB": f"{peaks[1]:,.0f}",
            "pandas' peak": f"{peaks[0]:,.0f}",
        }


def _simulate(data):
    with tempfile.TemporaryDirectory() as folder:
        cosim.simulate(cosim.build_scenario(data), out=folder)


def metered_year(steps=8760, rounds=ROUNDS):
    """`simulate` of IEEE 123 with a meter on every load, over the same with one profile. Reading is included."""
    if not (master := public_master("ieee123")):
        return
    dss = stock(master)
    nominal_kw = {load.Name(): load.kW() for load in dss.Loads}
    profile = np.resize(scene1()["load"]["profile"], steps)
    scatter = np.random.default_rng(0).uniform(0.8, 1.2, (steps, len(nominal_kw)))
    kw = profile[:, None] * scatter * list(nominal_kw.values())
    times = pd.date_range(START, periods=steps, freq="h", name="time")
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame(kw.round(3), times, list(nominal_kw)).to_csv(Path(folder, "meters.csv"))
        pd.DataFrame({"load": profile}, times).to_csv(Path(folder, "profile.csv"))
        study = {"feeder": {"master": master}, "time": {"start": START, "steps": steps}}
        loads = [
            {"profile": {"file": f"{folder}/profile.csv"}},
            {"meters": {"file": f"{folder}/meters.csv", "unit": "kW"}},
        ]
        runs = [[_timed(partial(_simulate, study | {"load": load})) for load in loads] for _ in range(rounds)]
    one, metered = np.min(runs, axis=0)
    yield {
        "Steps": f"{steps:,}",
        "Meters": len(nominal_kw),
        "One profile, s": f"{one[0]:.1f}",
        "Metered over it": f"{metered[0] / one[0]:.2f}",
        "In core-seconds": f"{metered[1] / one[1]:.2f}",
    }
