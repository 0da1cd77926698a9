import pytest

import cosim


@pytest.mark.parametrize(
    ("rows", "message", "delivered"),
    [
        ("3,fixed,29,700", 'hour 3: "fixed" gives 418.3 kW of the 700.0 kW asked: it runs empty', 418.323),
        (
            "2,fixed,29,-500\n3,fixed,29,900",
            'hour 3: "fixed" gives 733.9 kW of the 900.0 kW asked: that is its rating',
            733.9,
        ),
        ("2,truck,22,0\n3,truck,18,100", 'hour 3: "truck" cannot be at bus "18" yet', 0),
        ("3,truck,,100", 'hour 3: "truck" delivers nothing while it is on the road', 0),
        ("3,fixed,18,0\n4,fixed,29,0", 'hour 3: "fixed" cannot go to bus "18": it is a fixed unit', 0),
    ],
)
def test_an_impossible_schedule_names_the_steps_and_exits_1(cli, tmp_path, rows, message, delivered):
    (tmp_path / "s.csv").write_text(f"hour,unit,bus,kw\n{rows}\n")
    run = cli("simulate", "truck", "--schedule", "s.csv", "--out", "out")
    assert run.exit_code == 1
    assert message in run.stderr
    assert cosim.load_result("out").schedule.query("hour == 3")["kw"].sum() == pytest.approx(
        delivered, abs=1e-3
    )
