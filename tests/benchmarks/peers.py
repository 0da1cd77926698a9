"""Other ways to evaluate a day on the 33-bus feeder. Each gives a function that evaluates `days` of them."""

import numpy as np
import opendssdirect

from cosim.shipped import FEEDERS
from tests.cases import scene1
from tests.stock import stock

UNITS = {"fixed": 27, "truck": 31}


def _setpoints(days):
    return np.random.default_rng(0).uniform(-300, 300, (24 * days, len(UNITS))).round(1)


def plain_loop(days):
    """Two storage edits, a solve and a voltage read for each hour."""
    opendssdirect.Basic.AllowChangeDir(False)
    dss = opendssdirect.NewContext()  # not `stock`'s engine, in which the next peer would replace the circuit
    dss.Text.Command(f'redirect "{FEEDERS / "ieee33" / "system.dss"}"')
    setpoints = _setpoints(days).tolist()

    def run():
        for powers in setpoints:
            for name, kw in zip(UNITS, powers, strict=True):
                dss.Text.Command(f"edit storage.{name} kw={kw}")
            dss.Solution.Solve()
            dss.Circuit.AllBusMagPu()

    return run


def _tables(days):
    """The feeder's branches as (from, to, r, x), and each hour's net load in W and var at each bus."""
    dss, day = stock(FEEDERS / "ieee33" / "master.dss"), scene1()
    lines = [
        line
        for line in dss.Lines
        if dss.CktElement.Enabled()
        for line in [(int(line.Bus1()), int(line.Bus2()), line.R1(), line.X1())]
    ]
    nominal = np.zeros(33, complex)
    for load in dss.Loads:
        nominal[int(load.Name()) - 1] = complex(load.kW(), load.kvar())
    net = np.outer(day["load"]["profile"], nominal)
    for plant in day["pv"]:
        net[:, int(plant["bus"]) - 1] -= plant["kw"] * np.array(plant["profile"])
    net = np.tile(net, (days, 1))
    net[:, [bus - 1 for bus in UNITS.values()]] -= _setpoints(days)
    return np.array(lines), 1000 * net


def power_grid_model(days, threads):
    """One batch, with the faster of its two exact methods and only the outputs needed."""
    from power_grid_model import PowerGridModel, initialize_array

    def array(kind, shape, dataset="input", **columns):
        records = initialize_array(dataset, kind, shape)
        for name, values in columns.items():
            records[name] = values
        return records

    (lines, net), buses = _tables(days), np.arange(1, 34)
    ends = {"from_node": lines[:, 0], "to_node": lines[:, 1], "from_status": 1, "to_status": 1}
    model = PowerGridModel(
        {
            "node": array("node", 33, id=buses, u_rated=12660),
            "line": array(
                "line", 32, id=100 + np.arange(32), r1=lines[:, 2], x1=lines[:, 3], c1=0, tan1=0, **ends
            ),
            "sym_load": array(
                "sym_load", 33, id=200 + buses, node=buses, status=1, type=0, p_specified=0, q_specified=0
            ),
            "source": array("source", 1, id=300, node=1, status=1, u_ref=1, sk=1e20),
        }
    )
    update = array(
        "sym_load", net.shape, "update", id=200 + buses, p_specified=net.real, q_specified=net.imag
    )
    outputs = {"node": ["u_pu"], "source": ["p"]}
    options = {
        "threading": threads if threads > 1 else -1,  # -1 is its sequential mode
        "calculation_method": "iterative_current",
        "output_component_types": outputs,
    }
    return lambda: model.calculate_power_flow(update_data={"sym_load": update}, **options)["node"]["u_pu"]


def pandapower_loop(days):
    import pandapower

    (lines, net), grid = _tables(days), pandapower.create_empty_network()
    pandapower.create_buses(grid, 33, 12.66)
    pandapower.create_ext_grid(grid, 0)
    pandapower.create_loads(grid, range(33), 0.0)
    for start, end, r, x in lines:
        pandapower.create_line_from_parameters(grid, int(start) - 1, int(end) - 1, 1, r, x, 0, 1)
    pandapower.runpp(grid)

    def run():
        voltages = []
        for hour in net / 1e6:
            grid.load["p_mw"], grid.load["q_mvar"] = hour.real, hour.imag
            pandapower.runpp(grid, recycle={"bus_pq": True, "trafo": False, "gen": False})
            voltages.append(grid.res_bus["vm_pu"].to_numpy().copy())
        return np.array(voltages)

    return run
