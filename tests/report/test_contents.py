import sys

import pandas as pd
import pytest

from cosim.cli.console import show
from cosim.report import sections
from cosim.report.contents import Contents, section_classes
from cosim.report.order import ANSWER_ORDER, OTHERS, PAGE_ORDER
from cosim.report.page import write_page
from cosim.result import Result
from cosim.results import files
from tests.report.test_page_cases import amended, day

OUTAGES = [{"element": "line.<1-2>", "unserved_kwh": 1200.0}, {"element": "line.2-3", "unserved_kwh": 300.0}]
SECTION_FILE = """
from cosim.report.formats import whole
from cosim.report.listing import ListedColumn, listing
from cosim.report.plotting import canvas
from cosim.report.section import ReportSection


class BlackoutsSection(ReportSection):
    name = "blackouts"
    heading = "Energy not served"
    needs = ("blackouts",)

    def findings(self):
        yield f"{whole(self.view['blackouts']['unserved_kwh'].sum())} kWh go unserved."

    def tables(self):
        columns = [ListedColumn("Element", "element"), ListedColumn("Unserved (kWh)", "unserved_kwh", whole)]
        yield listing(self.view["blackouts"], columns)

    def figures(self):
        return {"unserved": self.draw}

    def draw(self):
        table = self.view["blackouts"]
        figure, axes = canvas.bar_rows(list(table["element"]), "Lost load (kWh)")
        axes.barh(range(len(table)), table["unserved_kwh"])
        return figure
"""


@pytest.fixture
def add_section(tmp_path_factory, monkeypatch):
    """Puts one more file among the sections, with some further lines in its class."""
    folder = tmp_path_factory.mktemp("sections")
    monkeypatch.setattr(sections, "__path__", [*sections.__path__, str(folder)])
    yield lambda more="": (folder / "blackouts.py").write_text(f"{SECTION_FILE}\n    {more}\n")
    sys.modules.pop(f"{sections.__name__}.blackouts", None)


def page_text(result):
    write_page(result)
    return (result.folder / "report.html").read_text(encoding="utf-8")


def test_section_in_one_file_reaches_the_page_the_console_and_the_figures(add_section, capsys):
    add_section()
    result = amended(day(), {"blackouts": OUTAGES}, study="black_start")
    page = page_text(result)
    assert f"<h1>Black start study: {result.summary['name']}</h1>" in page
    assert "<p>1,500 kWh go unserved.</p>" in page
    assert (
        page.index("<h2>Energy not served</h2>")
        < page.index("Lost load (kWh)")
        < page.index("<h2>The feeder</h2>")
    )
    assert '<td>line.&lt;1-2&gt;</td><td class="n">1,200</td>' in page
    show(result)
    assert capsys.readouterr().out.startswith("1,500 kWh go unserved.\nThe storage is")
    assert result.figures == [*day().figures, "unserved"]
    assert result.figure("unserved").axes[0].get_xlabel() == "Lost load (kWh)"


def test_section_stays_out_of_a_result_without_its_table(add_section):
    add_section()
    assert "blackouts" not in [section.name for section in Contents(day()).on_page]


def test_section_can_choose_its_place(add_section):
    add_section('follows = "costs"')
    contents = Contents(amended(day(), {"blackouts": OUTAGES}))
    names = [section.name for section in contents.on_page]
    assert names[names.index("costs") + 1] == "blackouts"
    assert contents.findings()[-1] == "1,500 kWh go unserved."


def test_study_without_a_replay_gets_a_page_of_its_own_sections(add_section, tmp_path):
    add_section()
    files.write_table(tmp_path / "blackouts.csv", pd.DataFrame(OUTAGES))
    files.write_summary(tmp_path, {"study": "outage", "versions": {"cosim": "0"}})
    page = page_text(Result(tmp_path))
    assert "<h1>Outage study</h1>" in page
    assert page.count("<h2>") == page.count("<h2>Energy not served</h2>") == 1


def test_orders_name_only_sections_that_exist():
    names = {section_class.name for section_class in section_classes()}
    assert {*PAGE_ORDER, *ANSWER_ORDER} - names == {OTHERS}
