from tests.report.test_page_cases import (
    paper,
    text_of,
)


def test_paper_page_says_that_storage_pays_only_where_it_does():
    scene, text = paper().part("scene3").summary, text_of(paper)
    assert "Scene 3: the truck unit is as large as allowed" in text
    assert ("pays for itself" in text) == (scene["cost"]["total"] < scene["before"]["cost"]["total"])
