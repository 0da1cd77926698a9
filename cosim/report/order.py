"""The order in which a reader meets things. Nothing need be listed: what is not takes the place of `OTHERS`."""

from collections.abc import Sequence

from cosim.report.event import EVENT_STUDY

OTHERS = "*"

# Sections by name.
OUTAGE_TOPICS = ("outages", "reliability", "lost_load", "ride_through", "protection", "normal")
EVENT_PAGE = (  # an event's own page has only these
    "status",
    "problems",
    "event",
    "supply",
    "voltages",
    "schedule",
    "overloads",
    "notes",
    "event_assumptions",
)
PAGE_ORDER = (
    "problems",
    "options",
    OTHERS,
    "comparison",
    "claims",
    "sizes",
    "hosting",
    "map",
    "voltages",
    "schedule",
    "ev",
    "convergence",
    "costs",
    "cash_flow",
    "years",
    "break_even",
    "deferral",
    "baselines",
    "tradeoff",
    "runners_up",
    "mobility",
    "itinerary",
    "days",
    "weighted_days",
    "risk",
    *OUTAGE_TOPICS,
    "switches",
    "operations",
    "overloads",
    "inputs",
    "notes",
    "search",
    "assumptions",
    "credit",
    "overview",  # last, so that any other section's title replaces its own
)
ANSWER_ORDER = (
    "status",
    "problems",
    OTHERS,
    "hosting",
    "equipment",
    "switches",
    "voltages",
    *OUTAGE_TOPICS,
    "costs",
    "limits",
    "operations",
    "risk",
    "days",
    "weighted_days",
    "search",
    "claims",
    "overview",
    "inputs",
)

# Figures by name.
FIGURE_ORDER = (
    "options",
    "map",
    "envelope",
    "heatmap",
    "voltages",
    "schedule",
    "costs",
    "cash_flow",
    "tradeoff",
    "ev",
    "convergence",
    "hosting",
    "risk",
    OTHERS,
)


def order_for(study: str, order: Sequence[str]) -> Sequence[str]:
    """`order` as it is for the command `study`: that of outages leads with them, and an event has its own."""
    if study == EVENT_STUDY:
        return (*EVENT_PAGE, OTHERS)
    if study != "outage":
        return order
    rest = [name for name in order if name not in OUTAGE_TOPICS]
    place = rest.index(OTHERS)
    return (*rest[:place], *OUTAGE_TOPICS, *rest[place:])


def rank(order: Sequence[str], name: str, follows: str = "") -> float:
    """A key that sorts `name` into `order`. If it is not listed, it comes just after the name that it `follows`."""
    if name in order:
        return order.index(name)
    if follows in order:
        return order.index(follows) + 0.5
    return order.index(OTHERS)
