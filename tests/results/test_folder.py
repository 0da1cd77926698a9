import numpy as np
import pandas as pd
import pytest

from cosim.errors import InputError
from cosim.results import files
from cosim.results.folder import ResultFolder, voltage_blocks
from tests.cases import DATA


def test_names_that_look_like_numbers_or_formulas_come_back_as_written(tmp_path):
    table = pd.DataFrame({"bus": ["007", "NA"], "truck_bus": ["1e3", "=a"], "kw": [1.5, np.nan]})
    files.write_table(tmp_path / "sites.csv", table)
    files.write_summary(tmp_path, {"study": "plan"})
    pd.testing.assert_frame_equal(ResultFolder(tmp_path).table("sites"), table)


def test_unknown_table_suggests_the_nearest():
    with pytest.raises(InputError, match='Did you mean "tradeoff"'):
        ResultFolder(DATA / "format1" / "result").table("tradeof")


def test_voltages_too_many_for_excel_are_read_in_the_blocks_that_were_written(tmp_path):
    writer = files.voltage_writer(tmp_path, ["1", "2"], ["a", "b"], steps=files.MAX_CSV_ROWS)
    writer.add(np.array([0.0, 1.0]), np.array([[1.0, 0.99], [1.01, 0.98]]))
    writer.add(np.array([2.0]), np.array([[1.02, 0.97]]))
    writer.close()
    files.write_summary(tmp_path, {"study": "simulate"})
    first, second = voltage_blocks(ResultFolder(tmp_path))
    assert first.to_dict("list") == {
        "hour": [0, 0, 1, 1],
        "bus": ["1", "2", "1", "2"],
        "phase": ["a", "b", "a", "b"],
        "pu": [1.0, 0.99, 1.01, 0.98],
    }
    assert second.to_dict("list") == {"pu": [1.02, 0.97]}
