"""Values that cannot be what they are taken for. They get a note, or an error if no feeder could carry them."""

from collections.abc import Iterator, Sequence

import numpy as np

from cosim.errors import InputError
from cosim.io.series.units import LARGEST_SHARE, LOAD_REMEDY
from cosim.scenario.schema import Spec

_LARGEST_MULTIPLIER = 2.5  # of nominal power; a study of growth stays below this
_ABSURD_FACTOR = 20  # times a rating: nothing but a wrong unit gives this
_ABSURD_KW = 200_000  # far more than any distribution feeder carries
_LIKE_IRRADIANCE = (150, 1600)  # W/m² at the peak, from a dull day to the edge of a cloud
_LIKE_PERCENT = (20, 120)
_DEAREST_DOLLARS = 2  # for the median kWh; scarcity prices pass this for a few hours only
# Money by about how much of it a dollar buys. Only the order of magnitude matters.
_TO_A_DOLLAR = {
    1: "$ USD DOLLAR € EUR EURO £ GBP POUND CHF FRANC CAD AUD NZD SGD US$ A$ AU$ C$ CA$ NZ$ S$",
    5: "CNY RMB YUAN 元 BRL R$ PLN ZŁ DKK RON ILS MYR SAR AED HKD SEK NOK KR",
    20: "MXN ZAR CZK TWD THB",
    50: "INR ₹ RS PHP TRY RUB JPY",
}
_DEAREST_KWH = {
    name: _DEAREST_DOLLARS * rate for rate, names in _TO_A_DOLLAR.items() for name in names.split()
}


def doubts(spec: Spec) -> Iterator[str]:
    """A note on each profile or price that looks as if it were in another unit."""
    yield from doubtful_profiles(spec)
    yield from _doubtful_prices(spec)


def doubtful_profiles(spec: Spec) -> Iterator[str]:
    """Those of the `doubts` that may keep a power flow from converging."""
    for key, peak in _load_peaks(spec).items():
        if peak > _LARGEST_MULTIPLIER:
            yield _on_load(key, peak)
    for plant in spec.pv:
        if max(plant.profile) > LARGEST_SHARE and plant.kw != 1:  # with kw = 1 the profile is meant as kW
            yield _on_pv(plant.name, plant.kw, max(plant.profile))


def _doubtful_prices(spec: Spec) -> Iterator[str]:
    currency = spec.tariff.currency
    for key in ("price", "export_price"):
        prices = np.abs(np.atleast_1d(getattr(spec.tariff, key)))
        typical = float(np.median(prices[prices > 0])) if prices.any() else 0.0
        if typical > _dearest_kwh(currency):
            yield (
                f"tariff.{key} is about {typical:,.4g} {currency} a kWh, far more than energy costs. If it is for "
                'a MWh, divide it by 1,000 or give its file `unit = "/MWh"`; if in cents, `unit = "ct/kWh"`; if in '
                "other money, set tariff.currency."
            )


def _dearest_kwh(currency: str) -> float:
    """The highest likely price in `currency`, a code, a sign or a name such as "US dollars". Infinite if unknown."""
    word = "".join(currency.upper().split()[-1:])
    return _DEAREST_KWH.get(word) or _DEAREST_KWH.get(word.removesuffix("S"), np.inf)


def check_magnitudes(spec: Spec, nominal_kw: Sequence[float], label: str) -> None:
    """Raise an `InputError` for a profile that no feeder could carry. `nominal_kw` has each of its loads."""
    has_one_profile = not spec.load.has_group_profiles and spec.load.meters is None
    least_kw = sum(nominal_kw) if has_one_profile else min(nominal_kw, default=0)  # that a profile multiplies
    for key, peak in _load_peaks(spec).items():
        if peak > _ABSURD_FACTOR and peak * least_kw > _ABSURD_KW:
            raise InputError(f"{label}: {_on_load(key, peak)}")
    for plant in spec.pv:
        peak = max(plant.profile)
        if peak > _ABSURD_FACTOR and peak * plant.kw > _ABSURD_KW:
            raise InputError(f"{label}: {_on_pv(plant.name, plant.kw, peak)}")


def _load_peaks(spec: Spec) -> dict[str, float]:
    """The largest value of each multiplier. Under a measured head only their shapes count."""
    if spec.load.measured is not None and not spec.load.has_group_profiles:
        return {}
    profiles = {
        f"load.group {number}: profile": each.profile for number, each in enumerate(spec.load.group, 1)
    }
    return {key: max(each) for key, each in {"load.profile": spec.load.profile, **profiles}.items() if each}


def _on_load(key: str, peak: float) -> str:
    return (
        f"{key} reaches {peak:,.5g}, but it is a multiplier of the loads' nominal power, near 1 at the peak. "
        f"It may be in kW, MW or percent. {LOAD_REMEDY}"
    )


def _on_pv(name: str, kw: float, peak: float) -> str:
    unit = "kW"
    if _LIKE_IRRADIANCE[0] < peak < _LIKE_IRRADIANCE[1]:
        unit = "W/m2"
    elif _LIKE_PERCENT[0] < peak < _LIKE_PERCENT[1]:
        unit = "%"
    return (
        f'the profile of pv "{name}" reaches {peak:,.5g}, but it is a share of the plant\'s {kw:,g} kW, which makes '
        f'{peak * kw:,.0f} kW. Give its file a unit, such as `unit = "{unit}"`, or `scale = "peak"`.'
    )
