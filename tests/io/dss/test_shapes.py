"""Load shapes whose data does not fit their npts, held against what the engine makes of them."""

import struct

import pytest

from cosim.io.dss.script import read_script
from cosim.io.dss.shapes import shape_faults
from tests.stock import stock

VALUES = [1, 2, 3, 4]
FILES = {
    "p.csv": b"1\r\n2\r\n3\r\n4\r\n",
    "titled.csv": b"hour,p\n0,1\n1,2\n2,3\n3,4\n",
    "pq.csv": b"1,5\n2,6\n3,7\n4,8\n",
    "timed.csv": b"0,1\n1,2\n2,3\n3,4\n",
    "row.csv": b"1,2,3,4\n",
    "p.sng": struct.pack("<4f", *VALUES),
    "p.dbl": struct.pack("<4d", *VALUES),
    "timed.dbl": struct.pack("<8d", 0, 1, 1, 2, 2, 3, 3, 4),
}


@pytest.fixture
def faults(tmp_path):
    def faults(body):
        for name, content in FILES.items():
            (tmp_path / name).write_bytes(content)
        (tmp_path / "master.dss").write_text(f"New Circuit.c\n{body}\n")
        return shape_faults(read_script(tmp_path / "master.dss"))

    return faults


@pytest.mark.parametrize(
    ("form", "cause"),
    [
        ("npts=4 {}", None),
        ("npts=6\n~ {}", "has npts=6 but only 4 values"),
        ("{}", "Write npts=4 before"),
        ("{} npts=4", "Write npts=4 before"),
    ],
)
@pytest.mark.parametrize(
    "data",
    [
        "mult=(1, 2 3,4,)",
        'pmult=[1 "1 1 +" 3 4]',
        "mult=(file=p.csv)",
        "mult=(file=titled.csv col=2 head=yes)",
        "mult=(sng=p.sng)",
        "mult=(dblfile=p.dbl)",
        "csv=p.csv",
        "pqcsvfile=pq.csv",
        "sngfile=p.sng",
        "dblfile=p.dbl",
        "interval=0 csvfile=timed.csv",
        "interval=0 dblfile=timed.dbl",
    ],
)
def test_data_that_does_not_fit_npts_is_a_fault_however_it_is_given(faults, tmp_path, form, cause, data):
    found = faults("New Loadshape.Day " + form.format(data))
    assert cause in found["day"] if cause else found == {}
    dss = stock(tmp_path / "master.dss")
    dss.LoadShape.Name("day")
    held = dss.LoadShape.PMult()
    if "npts=6" in form:  # shortened or padded
        assert held[:4] == VALUES
    else:
        assert (held == VALUES) == (cause is None)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (
            "npts=4 mult=(1 2 3 4)\n~ qmult=(1 2)",
            'line 3: loadshape "s" has npts=4 but only 2 values in qmult',
        ),
        ("npts=5 hour=(file=p.csv) mult=(1 2 3 4 5)", "only 4 values in hour"),
        ("npts=4 mult=(file=row.csv)", "only 1 value in mult"),
        ("npts=2 mult=(1 2 3 4)\nLoadshape.s.npts=4", "had 2 points when mult was given"),
        ("npts=5 csvfile=p.csv\nedit loadshape.s mult=(1 2 3 4 5)", "had 4 points when mult was given"),
        ("4 1 (1 2 3 4)\nbatchedit loadshape..* npts=24", "has npts=24 but only 4"),
        ("npts=24", 'master.dss, line 2: loadshape "s" has no values'),
    ],
)
def test_a_fault_names_its_line_and_its_cause(faults, body, message):
    assert message in faults(f"New Loadshape.s {body}")["s"]


def test_a_copy_inherits_its_length_and_a_mended_shape_has_no_fault(faults):
    body = """New Loadshape.mended mult=(1 2 3 4)
        ~ npts=4 mult=(1 2 3 4)
        New Loadshape.copy like=Mended
        New Loadshape.short like=mended mult=(5 6)
        New Loadshape.start npts=2 mult=(file=p.csv)
        New Loadshape.builtin like=default
        New Loadshape.formula npts=(2 2 *) mult=(1 2 3 4)"""
    assert list(faults(body)) == ["short"]


@pytest.mark.parametrize(
    ("source", "content", "gap"),
    [
        ("mult=(file=s.csv)", "1\n\n2\n3", 2),
        ("mult=(file=s.csv)", "sep=,\n1\n2\n3", 1),
        ("mult=(file=s.csv)", "1\n2\nNaN", 3),
        ("mult=(file=s.csv col=2 header=yes)", "hour\n0,1\n1,\n2,3", 2),
        ("csvfile=s.csv", "1\n \n2\n3", 2),
        ("mult=(file=s.csv col=2)", "0,1,\n1,2,\n2,3,", None),
        ("mult=(file=s.csv)", "1\n2\n3\n\n4", None),
    ],
)
def test_a_gap_among_a_files_values_is_named(tmp_path, source, content, gap):
    (tmp_path / "s.csv").write_text(content)
    (tmp_path / "m.dss").write_text(f"New Circuit.c\nNew Loadshape.s npts=3 interval=1 {source}")
    faults = shape_faults(read_script(tmp_path / "m.dss"))
    if gap is None:
        assert faults == {}
    else:
        assert f"no number for value {gap} in the file" in faults["s"]
