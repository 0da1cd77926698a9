"""The upper swarm's patience, on made-up scores."""

from cosim_controllers.planning.choices import LEVELS, SITE, Choice, Score, SitingSpace
from cosim_controllers.planning.siting import QUICK, Planner
from cosim_controllers.settings import Settings

SPACE = SitingSpace((Choice(0, SITE, options=600), Choice(0, "kw", options=LEVELS + 1)))


def searched(score, patience):
    """The planner after its swarm, and the progress that it reported."""
    reports = []
    planner = Planner(
        SPACE,
        quick=lambda batch: [score(*siting) for siting in batch],
        careful=None,
        is_allowed=lambda siting: True,
        given=[],
        settings=Settings(particles=10, iterations=40, polish=False),
        tolerance=0.0,
        cost_scale=1e6,
        on_progress=lambda label, done, total: reports.append((done, total)),
        patience=patience,
    )
    planner.search()
    return planner, reports


def test_a_stalled_swarm_ends_early_with_nearly_the_same_offset_and_a_full_progress_bar():
    def score(bus, level):
        return Score(10 + abs(bus - 200) / 100 - level / LEVELS, cost=level)

    (whole, _), (short, reports) = (searched(score, patience) for patience in (None, 5))
    assert len(short.scores[QUICK]) < len(whole.scores[QUICK]) / 2
    assert score(*short.ranked()[0]).offset < 1.02 * score(*whole.ranked()[0]).offset
    assert reports[-1] == (40, 40)


def test_where_the_band_holds_a_small_gain_in_cost_keeps_the_swarm_going():
    tried = []

    def score(bus, level):
        tried.append(bus)
        return Score(0.0, cost=1e6 - len(tried))

    _, reports = searched(score, patience=5)
    assert len(reports) > 20
