"""The keys of [[upgrade]] and [compare]: what `compare` may choose from besides storage."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, field_validator, model_validator

from cosim.costs import Costs
from cosim.errors import did_you_mean
from cosim.io.fields import Amount, Buses, Candidates, Name, Positive, Section, Share
from cosim.upgrades.work import PlantChange, Work

Kind = Literal["capacitor", "regulator", "reconductor", "transformer", "settings", "volt_var", "curtail"]
KINDS: tuple[str, ...] = get_args(Kind)
OTHER_OPTIONS = ("nothing", "storage", "mobile", "mix")  # `compare` gives these names to options of its own
OWN_KEYS = {
    "capacitor": ("candidates", "kvar", "switched", "price_per_kvar"),
    "regulator": ("lines",),
    "reconductor": ("lines", "r_ohm_per_km", "x_ohm_per_km", "amps", "price_per_km"),
    "transformer": ("kva", "price_per_kva"),
}
_ONE_BY_DEFAULT = ("capacitor", "regulator", "curtail")
_PRICE_KEYS = ("price", "price_per_kvar", "price_per_km", "price_per_kva")
Sizes = Annotated[list[Positive], Field(min_length=1)]


class Upgrade(Section):
    """Something besides storage that `compare` may choose. See [upgrades](upgrades.md)."""

    kind: Kind
    """What it is."""
    name: Name = ""
    """Of its option. Left out: its kind."""
    price: Amount | None = None
    """Of each piece, beside its price by size or length. Left out: 0."""
    count: Annotated[int, Field(ge=1)] | None = None
    """The most pieces. Left out: one capacitor or regulator, and any number of the other kinds."""
    life_years: Annotated[float, Field(ge=0.01, le=1000)] | None = None
    """Left out: `costs.years`."""
    maintenance: Share | None = None
    """The share of its price spent each year. Left out: `costs.maintenance`."""
    candidates: Candidates | None = None
    """Capacitor: the buses to choose from. Left out: the three-phase primary buses."""
    kvar: Sizes | None = None
    """Capacitor: the sizes on offer. Left out: three usual sizes that suit the feeder's load."""
    switched: bool | None = None
    """Capacitor: whether the voltage at its bus switches it. Left out: it is fixed."""
    price_per_kvar: Amount | None = None
    """Capacitor: on its size."""
    lines: Buses | None = None
    """Regulator and reconductor: the lines to choose from, by their DSS names. Left out: the primary lines."""
    r_ohm_per_km: Positive | None = None
    """Reconductor: the new positive-sequence resistance. Left out: 0.19, as of 336 kcmil ACSR."""
    x_ohm_per_km: Positive | None = None
    """Reconductor: the new positive-sequence reactance. Left out: each line keeps its own."""
    amps: Positive | None = None
    """Reconductor: the new normal rating. Left out: each line's own; at least 530 with the default resistance."""
    price_per_km: Amount | None = None
    """Reconductor: on the line's length."""
    kva: Sizes | None = None
    """Transformer: the sizes on offer. Left out: the next three usual sizes above each one's own."""
    price_per_kva: Amount | None = None
    """Transformer: on the new one's size."""

    @model_validator(mode="before")
    @classmethod
    def _with_defaults_of_its_kind(cls, data: Any) -> Any:
        if not isinstance(data, dict) or data.get("kind") not in KINDS:
            return data
        count = 1 if data["kind"] in _ONE_BY_DEFAULT else None
        return {"name": data["kind"], "count": count, **data}

    @field_validator("kind", mode="before")
    @classmethod
    def _known_kind(cls, kind: Any) -> Any:
        if isinstance(kind, str) and kind not in KINDS:
            hint = did_you_mean(kind.lower(), KINDS)
            raise ValueError(f'there is no kind "{kind}".{hint} The kinds are: {", ".join(KINDS)}')
        return kind

    @field_validator("kvar", "kva", mode="before")
    @classmethod
    def _one_size_or_several(cls, sizes: Any) -> Any:
        return [sizes] if isinstance(sizes, int | float) else sizes

    @field_validator("lines")
    @classmethod
    def _without_class(cls, lines: list[str] | None) -> list[str] | None:
        return lines and [line.removeprefix("line.") for line in lines]

    @model_validator(mode="after")
    def _has_only_its_own_keys(self) -> Self:
        for key in type(self).model_fields:
            owners = [kind for kind, keys in OWN_KEYS.items() if key in keys]
            if owners and self.kind not in owners and getattr(self, key) is not None:
                kinds = " or ".join(f'"{kind}"' for kind in owners)
                raise ValueError(f'{key} is a key of the kind {kinds}, not of "{self.kind}". Leave it out')
        return self

    @property
    def label(self) -> str:
        """What messages call it."""
        return f'upgrade "{self.name}"'

    @property
    def has_price(self) -> bool:
        """Whether any price is stated, even one of 0."""
        return any(getattr(self, key) is not None for key in _PRICE_KEYS)

    def work(
        self,
        costs: Costs,
        place: str,
        chosen: dict[str, Any],
        what: str,
        buses: Sequence[str],
        commands: Sequence[str] = (),
        plant_changes: Sequence[PlantChange] = (),
        price_of_size: float = 0.0,
    ) -> Work:
        """One piece of this upgrade, at its `price` plus `price_of_size`. The rest are the fields of `Work`."""
        return Work(
            name=self.name,
            kind=self.kind,
            place=place,
            chosen=chosen,
            what=what,
            buses=tuple(dict.fromkeys(buses)),
            price=(self.price or 0.0) + price_of_size,
            life_years=self.life_years or costs.years,
            maintenance=costs.maintenance if self.maintenance is None else self.maintenance,
            commands=tuple(commands),
            plant_changes=tuple(plant_changes),
        )


class Compare(Section):
    """What `compare` asks of an option."""

    hold_years: Annotated[int, Field(ge=0, le=1000)] | None = None
    """With growth, the years for which an option must hold. Left out: `costs.years`."""
