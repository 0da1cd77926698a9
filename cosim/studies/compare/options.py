"""The options of a comparison, and how each becomes an ordinary result."""

import io
import tempfile
import zipfile
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from cosim.devices.storage import Storage
from cosim.errors import SolveError
from cosim.optimisation.upgrades.search import best_works
from cosim.optimisation.upgrades.trial import WorksTrial
from cosim.results.folder import ResultFolder
from cosim.results.names import folder_name
from cosim.simulation.system import System
from cosim.simulation.upgrading import upgraded, works_on_offer
from cosim.studies.dispatch import dispatch
from cosim.studies.later_years import DoingNothing
from cosim.studies.plan import plan
from cosim.studies.runner import Outcome, run_study
from cosim.studies.simulate import simulate
from cosim.upgrades.offer import Upgrade
from cosim.upgrades.work import Work
from cosim.workers import Workers, open_workers

NOTHING = "nothing"
STORAGE = "storage"
MOBILE = "mobile"
MIX = "mix"
CURTAIL = "curtail"  # the one kind of upgrade that needs a dispatch


@dataclass(frozen=True)
class Option:
    """What one option may buy."""

    name: str
    folder: str  # a name that any file system takes
    works: tuple[Work, ...] = ()  # built in any case
    offers: tuple[Upgrade, ...] = ()  # among which a search chooses further works
    starts: tuple[tuple[Work, ...], ...] = ()  # for that search
    units: tuple[Storage, ...] = ()  # planned on the feeder with those works


@dataclass(frozen=True)
class Searched:
    """What running an option leaves besides its result."""

    trials: tuple[WorksTrial, ...] = ()  # the best choice of works, and cheaper ones
    error: str = ""  # why it has no result


def single_options(system: System) -> list[Option]:
    """Doing nothing, the fixed units, all units if some are trucks, and each upgrade alone."""
    units = tuple(system.spec.storage)
    fixed = tuple(unit for unit in units if not unit.mobile)
    options = [Option(NOTHING, NOTHING)]
    if fixed:
        options.append(Option(STORAGE, STORAGE, units=fixed))
    if fixed != units:
        options.append(Option(MOBILE, MOBILE, units=units))
    for offer in system.spec.upgrade:
        folder = folder_name(offer.name, [STORAGE, MOBILE, MIX, *(option.folder for option in options)])
        if offer.kind == CURTAIL:
            options.append(Option(offer.name, folder, works=tuple(works_on_offer(system, offer))))
        else:
            options.append(Option(offer.name, folder, offers=(offer,)))
    return options


def run_option(
    system: System,
    option: Option,
    workers: Workers,
    folder: Path,
    checkpoint: Path | None = None,
    nothing: DoingNothing | None = None,
) -> Searched:
    """Optimise `option`, and write its result into the empty `folder`.

    Args:
        checkpoint: From which a plan goes on.
        nothing: The replays of doing nothing, if options share them.
    """
    hold_years = system.spec.hold_years
    works = option.works
    trials: list[WorksTrial] = []
    try:
        if option.offers:
            trials = best_works(system, option.offers, workers, hold_years, option.starts)
            works += next((trial.works for trial in trials if trial.works), ())
        built = upgraded(system.but(storage=list(option.units)), works)
        run = partial(
            run_study, system=built, workers=workers, folder=folder, nothing=nothing, with_outages=True
        )
        if option.units:
            run("plan", partial(_whole_plan, checkpoint=checkpoint))
        elif any(work.kind == CURTAIL for work in works):
            run("dispatch", dispatch)
        else:
            run("simulate", simulate)
    except SolveError as error:
        if option.name == NOTHING:
            raise
        return Searched(error=str(error))
    if hold_years and "holds_until_year" not in ResultFolder(folder).summary:
        return Searched(error="Its later years could not be dispatched, so how long it holds is not known.")
    return Searched(tuple(trials))


def _whole_plan(system: System, workers: Workers, checkpoint: Path | None) -> Outcome:
    """An interrupted plan would not be a fair rival, so Ctrl-C ends the comparison."""
    outcome = plan(system, workers, checkpoint, resume=True, hold_years=system.spec.hold_years)
    if not outcome.finished:
        raise KeyboardInterrupt
    return outcome


def run_elsewhere(system: System, option: Option) -> tuple[Searched, bytes]:
    """As `run_option`, on a machine that shares no disk with ours. The result comes as a zip archive."""
    packed = io.BytesIO()
    with tempfile.TemporaryDirectory(prefix="cosim-option-") as folder, open_workers(1) as workers:
        searched = run_option(system, option, workers, Path(folder))
        with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for path in sorted(Path(folder).rglob("*")):
                archive.write(path, path.relative_to(folder))
    return searched, packed.getvalue()
