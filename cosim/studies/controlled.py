"""Runs a user's controller: shows it each step, and turns its answer into orders."""

import math
from collections.abc import Mapping
from numbers import Real

import numpy as np

from cosim.control import Action, Controller, Observation, UnitStatus
from cosim.errors import InputError, did_you_mean
from cosim.studies.operation import Order, Orders
from cosim.studies.recording import Moment, Pilot
from cosim.studies.study import Study
from cosim_controllers.storage import deliverable_kw, power_of


def piloted_by(study: Study, controller: Controller) -> Pilot:
    spec, buses = study.spec, study.network.buses
    sizes = np.array([len(bus.pairs) for bus in buses.values()])
    firsts, stops = np.cumsum(sizes) - sizes, [tuple(study.stops(unit)) for unit in spec.storage]

    def observe(moment: Moment) -> Observation:
        operator, t = moment.operator, moment.run.step
        today = slice(
            t - t % spec.day_steps, min(t - t % spec.day_steps + spec.day_steps, len(operator.timeline))
        )
        means = (np.add.reduceat(moment.run.voltage_pu(), firsts) / sizes).tolist() if t else []
        units = {
            unit.name: UnitStatus(
                bus=state.bus if t >= state.arrival else None,
                destination=state.bus,
                home=unit.bus or "",
                soc=state.kwh / unit.kwh,
                soc_start=unit.soc_start,
                rated_kw=physics["kw"],
                rated_kwh=unit.kwh,
                max_charge_kw=-deliverable_kw(physics, state.kwh, -math.inf),
                max_discharge_kw=deliverable_kw(physics, state.kwh, math.inf),
                return_kw=power_of(
                    physics, (physics["end_kwh"] - state.kwh * physics["retention"]) / (today.stop - t)
                ),
                stops=own,
                last_kw=state.kw,
            )
            for unit, state, physics, own in zip(
                spec.storage, operator.states, operator.physics, stops, strict=True
            )
        }
        return Observation(
            step=moment.step,
            hour=moment.step * spec.step_hours,
            step_hours=spec.step_hours,
            hours_left=(today.stop - t) * spec.step_hours,
            price=float(operator.timeline.price[t]),
            day_prices=tuple(operator.timeline.price[today].tolist()),
            voltage_pu=dict(zip(buses, means, strict=False)),
            units=units,
        )

    def pilot(moment: Moment) -> Orders:
        seen = observe(moment)
        answer = controller(seen)
        actions, where = {} if answer is None else answer, f"The controller, at hour {seen.hour:g},"
        if not isinstance(actions, Mapping):
            raise InputError(
                f"{where} returned a {type(actions).__name__}. Return a dict of actions by unit name."
            )
        for name in actions.keys() - seen.units.keys():
            raise InputError(f'{where} names no unit "{name}".{did_you_mean(str(name), seen.units)}')
        return Orders(
            [
                _order(study, unit, actions.get(name, 0.0), f'{where} for "{name}",')
                for name, unit in seen.units.items()
            ]
        )

    return pilot


def _order(study: Study, unit: UnitStatus, given: Action | float, where: str) -> Order:
    action = given if isinstance(given, Action) else Action(given)
    if not all(isinstance(value, Real) and math.isfinite(value) for value in (action.kw, action.kvar)):
        raise InputError(f"{where} returned {given!r}. Return an Action or kW, in finite numbers.")
    bus = unit.destination if action.move_to is None else str(action.move_to).lower()
    if bus not in study.network.buses:
        raise InputError(f'{where} names no bus "{bus}".{did_you_mean(bus, study.network.buses)}')
    drives = unit.bus is None or (bus != unit.bus and bus in unit.stops)
    return Order(bus, float(action.kw), float(action.kvar), connect=not drives)
