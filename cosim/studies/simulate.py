"""`simulate`: step through time with the storage idle, on a schedule, or under a controller."""

from pathlib import Path

from cosim.control import Controller
from cosim.io.tables.schedule import Schedule
from cosim.io.tables.schedule_file import read_schedule
from cosim.studies.conclude import Findings, conclude
from cosim.studies.controlled import piloted_by
from cosim.studies.recording import idle, scheduled
from cosim.studies.study import Study
from cosim.studies.switches import check_switches


def simulate(study: Study, folder: Path, schedule: Path | None, controller: Controller | None) -> None:
    findings = Findings("simulate")
    check_switches(study)
    if schedule is None and controller is None:
        sized = [unit for unit in study.spec.storage if unit.bus and unit.kw]
        findings.notes += [
            f'"{unit.name}" has no bus or size yet, so it is left out.'
            for unit in study.spec.storage
            if unit not in sized
        ]
        study = study.but(storage=sized)
    study = study.as_given()
    spec, pilot = study.spec, piloted_by(study, controller) if controller else idle
    if schedule is not None:
        homes, plants = (
            {unit.name: unit.bus or "" for unit in spec.storage},
            [plant.name for plant in spec.pv],
        )
        whole = read_schedule(schedule, homes, plants, study.network.buses, spec.steps, spec.step_hours)
        pilot = scheduled(
            study, [Schedule(*(array[span] for array in vars(whole).values())) for span, _ in study.spans]
        )
    conclude(study, pilot, folder, findings)
