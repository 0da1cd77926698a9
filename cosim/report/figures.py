"""A result's figures, by name."""

from typing import TYPE_CHECKING

from cosim.errors import InputError, did_you_mean
from cosim.report.contents import Contents
from cosim.results.folder import ResultFolder

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def figure_names(result: ResultFolder) -> list[str]:
    """The names that `draw` takes for `result`."""
    return list(Contents(result).figure_owners())


def draw(result: ResultFolder, name: str) -> "Figure":
    """A new drawing of the figure `name`. Raises `InputError` if `result` has no such figure."""
    owners = Contents(result).figure_owners()
    if name not in owners:
        known = did_you_mean(name, list(owners)) or f" It has: {', '.join(owners)}."
        raise InputError(f'This result has no figure "{name}".{known}')
    return owners[name].figure(name)
