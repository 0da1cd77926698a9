"""A year's bill for the substation's import, and the prices at its margin.

    energy = (hours of a year / hours studied) × Σ over steps of hours × (price × import − export price × export)
    demand = Σ over months of weight × (flat tiers(billing demand) + Σ over periods of tiers(the period's peak))
    weight = 12 × the share of the month that is studied / the sum of those shares

Energy tiers count the month's import in all periods together, as NREL's SAM does: a period pays its own tiers' mean
price at that total. A month that is studied in part is taken to go on at the same mean power.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from cosim.errors import InputError
from cosim.io.series.readings import StudySteps
from cosim.tariff.months import Month, months_of, year_hours
from cosim.tariff.notes import study_notes, urdb_notes
from cosim.tariff.rate import (
    MONTHS_PER_YEAR,
    Rate,
    RatePeriods,
    StandingCharge,
    Tier,
    Tiers,
    has_one_price,
    tiered_cost,
)
from cosim.tariff.section import URDB_NEEDS_START, Tariff
from cosim.tariff.urdb import rate_of
from cosim.tariff.urdb_fields import fields_of
from cosim_controllers.arrays import Floats, Ints

_DAY_MINUTES = 1440
_PRICE_DECIMALS = 12  # so that steps in one period have exactly one price


@dataclass(frozen=True)
class Bill:
    """A year's charges, in the tariff's currency."""

    energy: float  # less what exports earn
    demand: float
    fixed: float  # with whatever brings the bill up to a minimum charge
    # A row for each month: `month`, the `share` of it that is studied, its `weight` in months of the year,
    # `import_kwh`, `export_kwh`, `peak_kw`, `energy`, `demand`, `fixed` and `total`. Energy and money add
    # up to the year's.
    months: pd.DataFrame

    @property
    def total(self) -> float:
        return self.energy + self.demand + self.fixed


class PeakPrice(NamedTuple):
    """What one more kW of the highest import among `steps` adds to the year's bill. Always above 0."""

    steps: Ints
    per_kw_year: float
    above_kw: float = 0.0  # up to which the peak is free of this price


class MarginalPrices(NamedTuple):
    """The slopes of the bill, a minimum charge aside."""

    price: Floats  # (steps,): of one more imported kWh, before scaling to a year
    export_price: Floats
    peaks: tuple[PeakPrice, ...]


class _Import(NamedTuple):
    """The import that is billed."""

    kw: Floats  # (steps,): a step that was not run has the value of its stand-in
    hours: Floats
    stand_in: Ints  # the step itself if it was run, else the nearest that was, at the same time of day

    def seen(self, steps: Ints) -> Ints:
        """The steps that set the peak of `steps`: those that were run, or else their stand-ins."""
        run = steps[self.hours[steps] > 0]
        return run if len(run) else self.stand_in[steps]

    def peak_kw(self, steps: Ints) -> float:
        return max(0.0, float(self.kw[self.seen(steps)].max()))


class _BillingDemand(NamedTuple):
    """A month's own peak, or a ratchet's share of another month's."""

    kw: float
    is_ratcheted: bool


class _TierEffect(NamedTuple):
    """How a month's energy tiers move its prices from those of the first tiers."""

    mean: Floats  # (pieces,): added to the mean price of a kWh
    marginal: Floats  # (pieces,): added to the price of one more kWh
    per_kw: float  # added to the mean price of the month's kWh by one more kW of billing demand


@dataclass(frozen=True)
class Billing:
    """A tariff laid on a study's steps. Make one with `billing_of`."""

    rate: Rate
    months: tuple[Month, ...]
    step_hours: float
    year_hours: float  # to which energy is scaled
    price: Floats  # (steps,): for a kWh in the first tier
    export_price: Floats
    notes: tuple[str, ...] = ()  # whole sentences on what is assumed or left out

    @property
    def is_linear(self) -> bool:
        """Whether `marginal` is the same for every import, and its prices and the fixed charge are the whole bill."""
        rate = self.rate
        demand = (*rate.flat_demand, *(rate.timed_demand.periods if rate.timed_demand else ()))
        energy = rate.energy.periods if rate.energy else ()
        return (
            all(has_one_price(tiers) for tiers in (*energy, *demand))
            and all(tiers[0].price >= 0 for tiers in demand)
            and not (rate.ratchet and rate.flat_demand)
            and not rate.minimums
        )

    def bill(self, import_kw: Floats, hours: Floats) -> Bill:
        """The year's bill.

        Args:
            import_kw: (steps,), negative for export.
            hours: (steps,), how long each step counts for; only their proportions matter. A step with 0 was not
                run. Where a month or a demand period has no step that was run, the nearest day that was stands in.
        """
        drawn = self._import(import_kw, hours)
        imported_kw = np.maximum(drawn.kw, 0)
        exported_kw = np.maximum(-drawn.kw, 0)
        per_hour = self.price * imported_kw - self.export_price * exported_kw
        energy = float(hours @ per_hour) * self.year_hours / float(hours.sum())
        rows = []
        evenly_run_energy = []
        for month, weight, demand in zip(self.months, self._weights(), self._demands(drawn), strict=True):
            yearly_hours = self._yearly_hours(month, drawn)
            for_tiers = self._tier_effect(month, drawn, demand.kw).mean * imported_kw[month.steps]
            energy += float(yearly_hours @ for_tiers)
            piece_per_hour = per_hour[month.steps] + for_tiers
            rows.append(
                {
                    "month": month.name,
                    "share": month.share,
                    "weight": weight,
                    "import_kwh": yearly_hours @ imported_kw[month.steps],
                    "export_kwh": yearly_hours @ exported_kw[month.steps],
                    "peak_kw": drawn.peak_kw(month.steps),
                    "energy": yearly_hours @ piece_per_hour,
                    "demand": weight * self._demand_charge(month, drawn, demand.kw),
                }
            )
            mean_per_hour = np.average(piece_per_hour, weights=self._sample_hours(month, drawn))
            evenly_run_energy.append(mean_per_hour * month.piece_hours.sum() * self._scale)
        table = pd.DataFrame(rows)
        table["fixed"] = self._fixed_charges(np.array(evenly_run_energy) + table["demand"].to_numpy())
        table["total"] = table["energy"] + table["demand"] + table["fixed"]
        return Bill(energy, float(table["demand"].sum()), float(table["fixed"].sum()), table)

    def marginal(self, import_kw: Floats | None = None, hours: Floats | None = None) -> MarginalPrices:
        """The prices at the tiers in which an import lies. A peak whose price is not above 0 is left out.

        A peak that has yet to reach a dearer tier, or its ratchet, also has the price that applies above that.

        Args:
            import_kw: (steps,), negative for export. None gives the first tiers, and no ratchet.
            hours: As for `bill`. None: every step counts for its own length.
        """
        count = len(self.price)
        drawn = self._import(
            np.zeros(count) if import_kw is None else import_kw,
            np.full(count, self.step_hours) if hours is None else hours,
        )
        price = self.price.copy()
        seen = [np.unique(drawn.seen(month.steps)) for month in self.months]
        ratchet_per_kw: dict[frozenset[int], float] = defaultdict(float)  # by the months whose peak sets it
        peaks = []
        by_month = zip(self.months, self._weights().tolist(), self._demands(drawn), strict=True)
        for position, (month, weight, demand) in enumerate(by_month):
            effect = self._tier_effect(month, drawn, demand.kw)
            np.add.at(price, month.steps, effect.marginal * month.piece_hours / self.step_hours)
            yearly_kwh = float(self._yearly_hours(month, drawn) @ np.maximum(drawn.kw[month.steps], 0))
            flat = self._flat(month)
            per_kw = effect.per_kw * yearly_kwh + weight * tiered_cost(flat, demand.kw, month.days).price
            peaks.append(PeakPrice(seen[position], per_kw, demand.kw if demand.is_ratcheted else 0.0))
            peaks += _dearer_tiers(seen[position], flat, demand.kw, month.days, weight)
            if demand.is_ratcheted and self.rate.ratchet:
                looked_at = frozenset([position, *self._looked_back_on(position)])
                ratchet_per_kw[looked_at] += self.rate.ratchet.share * per_kw
            for steps, tiers in self._demand_periods(month):
                own = np.unique(drawn.seen(steps))
                peak_kw = drawn.peak_kw(steps)
                peaks.append(PeakPrice(own, weight * tiered_cost(tiers, peak_kw, month.days).price))
                peaks += _dearer_tiers(own, tiers, peak_kw, month.days, weight)
        for positions, per_kw in ratchet_per_kw.items():
            peaks.append(PeakPrice(np.unique(np.concatenate([seen[other] for other in positions])), per_kw))
        return MarginalPrices(price, self.export_price, tuple(peak for peak in peaks if peak.per_kw_year > 0))

    @property
    def _scale(self) -> float:
        """From the whole study to a year."""
        return self.year_hours / (len(self.price) * self.step_hours)

    def _weights(self) -> Floats:
        """How many of the year's twelve months each month stands for."""
        shares = np.array([month.share for month in self.months])
        return shares * (MONTHS_PER_YEAR / float(shares.sum()))

    def _import(self, import_kw: Floats, hours: Floats) -> _Import:
        if not import_kw.shape == hours.shape == self.price.shape or not hours.any():
            raise ValueError(f"a bill needs an import and hours, not all 0, for {len(self.price)} steps")
        stand_in = _stand_ins(hours, round(_DAY_MINUTES / (60 * self.step_hours)))
        return _Import(import_kw[stand_in], hours, stand_in)

    def _yearly_hours(self, month: Month, drawn: _Import) -> Floats:
        """The hours of a year that each of the month's pieces counts for."""
        share_of_step = month.piece_hours / self.step_hours
        return drawn.hours[month.steps] * share_of_step * (self.year_hours / float(drawn.hours.sum()))

    def _sample_hours(self, month: Month, drawn: _Import) -> Floats:
        """The weights of the month's pieces in a mean over the month."""
        hours = drawn.hours[month.steps] * month.piece_hours
        return hours if hours.any() else month.piece_hours

    def _demands(self, drawn: _Import) -> list[_BillingDemand]:
        peaks_kw = [drawn.peak_kw(month.steps) for month in self.months]
        demands = []
        for position, own_kw in enumerate(peaks_kw):
            least_kw = 0.0
            if ratchet := self.rate.ratchet:
                earlier_kw = (peaks_kw[other] for other in self._looked_back_on(position))
                least_kw = ratchet.share * max(earlier_kw, default=0.0)
            demands.append(_BillingDemand(max(own_kw, least_kw), least_kw > own_kw))
        return demands

    def _looked_back_on(self, position: int) -> Iterator[int]:
        """The months whose peaks ratchet that at `position`. Before the study, its first year is taken to repeat."""
        ratchet = self.rate.ratchet
        assert ratchet is not None
        for back in range(1, max(ratchet.months_back, MONTHS_PER_YEAR - 1) + 1):
            other = position - back if back <= position else (position - back) % MONTHS_PER_YEAR
            if other < len(self.months):
                is_named = back < MONTHS_PER_YEAR and self.months[other].number in ratchet.months
                if is_named or back <= ratchet.months_back:
                    yield other

    def _flat(self, month: Month) -> Tiers:
        return self.rate.flat_demand[month.number - 1] if self.rate.flat_demand else (Tier(0.0),)

    def _demand_periods(self, month: Month) -> Iterator[tuple[Ints, Tiers]]:
        """The steps and the tiers of each time-of-use demand period in the month."""
        if timed := self.rate.timed_demand:
            periods = month.periods(timed)
            for period in np.unique(periods):
                yield month.steps[periods == period], timed.periods[period]

    def _demand_charge(self, month: Month, drawn: _Import, demand_kw: float) -> float:
        timed = (
            tiered_cost(tiers, drawn.peak_kw(steps), month.days).cost
            for steps, tiers in self._demand_periods(month)
        )
        return tiered_cost(self._flat(month), demand_kw, month.days).cost + sum(timed)

    def _tier_effect(self, month: Month, drawn: _Import, demand_kw: float) -> _TierEffect:
        energy = self.rate.energy
        sample = self._sample_hours(month, drawn)
        piece_kwh = np.maximum(drawn.kw[month.steps], 0) * sample * (month.hours / sample.sum())
        month_kwh = float(piece_kwh.sum())
        if energy is None or month_kwh == 0 or all(map(has_one_price, energy.periods)):
            return _TierEffect(np.zeros(len(sample)), np.zeros(len(sample)), 0.0)
        costs = [tiered_cost(tiers, month_kwh, month.days, demand_kw) for tiers in energy.periods]
        cost, price, per_kw = np.array(costs).T
        mean_price = cost / month_kwh
        periods = month.periods(energy)
        period_shares = np.bincount(periods, piece_kwh, len(costs)) / month_kwh
        above_first = (mean_price - [tiers[0].price for tiers in energy.periods])[periods]
        # One more kWh in any period moves every period along its tiers.
        marginal = above_first + period_shares @ (price - mean_price)
        return _TierEffect(above_first, marginal, float(period_shares @ per_kw) / month_kwh)

    def _fixed_charges(self, for_use: Floats) -> Floats:
        """Each month's fixed charge, raised to any minimum. `for_use` is its energy and demand charges."""
        fixed = self._by_month(self.rate.fixed) if self.rate.fixed else np.zeros(len(self.months))
        for minimum in sorted(self.rate.minimums, key=lambda charge: charge.per == "year"):
            shortfall = self._by_month(minimum) - for_use - fixed
            if minimum.per == "year":
                fixed[-1] += max(0.0, shortfall.sum())
            else:
                fixed += np.maximum(shortfall, 0)
        return fixed

    def _by_month(self, charge: StandingCharge) -> Floats:
        """A year of `charge`, shared among the months."""
        if charge.per == "day":
            days = np.array([month.share * month.days for month in self.months])
            return days * (charge.amount * self.year_hours / 24 / float(days.sum()))
        monthly = charge.amount / MONTHS_PER_YEAR if charge.per == "year" else charge.amount
        return monthly * self._weights()


def _dearer_tiers(steps: Ints, tiers: Tiers, kw: float, days: int, weight: float) -> Iterator[PeakPrice]:
    """What each tier beyond `kw` adds to the dearest price before it, in a month of `days` and `weight`."""
    dearest = max(tiered_cost(tiers, kw, days).price, 0.0)
    for tier in tiers[:-1]:
        if kw < tier.up_to < np.inf and (price := tiered_cost(tiers, tier.up_to, days).price) > dearest:
            yield PeakPrice(steps, weight * (price - dearest), tier.up_to)
            dearest = price


def _stand_ins(hours: Floats, day_steps: int) -> Ints:
    """For each step, the nearest one with `hours` above 0 at the same time of day."""
    steps = np.arange(len(hours))
    if hours.all():
        return steps
    # On this line the steps of one time of day lie together, and far from those of any other.
    place = steps % day_steps * 2 * len(steps) + steps
    run = steps[hours > 0]
    run = run[np.argsort(place[run])]
    return run[np.searchsorted((place[run[:-1]] + place[run[1:]]) / 2, place)]


def billing_of(tariff: Tariff, steps: StudySteps, clock_hour: float) -> Billing:
    """Lay `tariff` on a study's `steps`. Without a calendar they start `clock_hour` into a 365-day year."""
    assert steps.count is not None
    step_hours = steps.minutes / 60
    months = months_of(steps, clock_hour)
    price = np.full(steps.count, tariff.price)
    export_price = np.full(steps.count, tariff.export_price)
    notes: list[str] = []
    if tariff.urdb is None:
        flat = ((Tier(tariff.demand_per_kw),),) * MONTHS_PER_YEAR if tariff.demand_per_kw else ()
        rate = Rate(flat_demand=flat)
        if flat and step_hours > 1:
            notes.append(
                f"The demand charge is on means over {step_hours:g} hours, so a real one may be higher."
            )
    elif steps.start is None:
        raise InputError(URDB_NEEDS_START)
    else:
        fields = fields_of(tariff.urdb)
        rate = rate_of(fields)
        notes += urdb_notes(fields, rate, tariff, steps)
        if rate.energy:
            price = _by_step([tiers[0].price for tiers in rate.energy.periods], rate.energy, months)
            if not tariff.has_export_price:
                export_price = _by_step(rate.sell, rate.energy, months)
    notes += study_notes(rate, months)
    return Billing(rate, months, step_hours, year_hours(steps), price, export_price, tuple(notes))


def _by_step(prices: Sequence[float], schedule: RatePeriods, months: tuple[Month, ...]) -> Floats:
    """Each step's mean over time of `prices`, which has one for each period."""
    steps = np.concatenate([month.steps for month in months])
    hours = np.concatenate([month.piece_hours for month in months])
    piece_prices = np.take(prices, np.concatenate([month.periods(schedule) for month in months]))
    means = np.bincount(steps, hours * piece_prices) / np.bincount(steps, hours)
    return means.round(_PRICE_DECIMALS)
