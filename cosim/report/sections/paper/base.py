"""What the sections of the paper's page share."""

from functools import cached_property

from cosim.report.section import ReportSection
from cosim.report.view import View


class PaperSection(ReportSection):
    keep_together = True

    def applies(self) -> bool:
        return self.summary["study"] == "paper"

    @cached_property
    def scenes(self) -> dict[str, View]:
        """Each scene's own result, by name and in order."""
        return {name: View(self.view.result.part(name)) for name in self.summary["scenes"]}


def scene_title(name: str) -> str:
    """Such as "Scene 3" for "scene3"."""
    return name.replace("scene", "Scene ")
