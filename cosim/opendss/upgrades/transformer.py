"""A larger transformer in place of an overloaded one, with the same voltages, taps and per cent impedance."""

from collections.abc import Collection, Sequence

from cosim.io.dss.tokens import enclose
from cosim.opendss.engine import Dss, ask, ask_numbers, built
from cosim.opendss.upgrades.context import UpgradeContext
from cosim.upgrades.offer import Upgrade
from cosim.upgrades.work import Work

TRANSFORMERS = ("transformer.", "autotrans.")
ONE_PHASE_KVA = (10, 15, 25, 37.5, 50, 75, 100, 167, 250, 333, 500, 833, 1250, 1667, 2500, 3333, 5000)
THREE_PHASE_KVA = tuple(
    float(kva)
    for sizes in [
        (30, 45, 75, 112.5, 150, 225, 300, 500, 750, 1000, 1500, 2000, 2500, 3750, 5000, 7500),
        (10_000, 12_000, 15_000, 20_000, 25_000, 30_000, 37_500, 50_000, 60_000, 75_000, 100_000),
    ]
    for kva in sizes
)
STEPS_BEYOND_USUAL = (1.25, 1.5, 2.0)  # times its own size, for one that is larger than all of those
SIZES_ON_OFFER = 3


def transformer_works(context: UpgradeContext, offer: Upgrade, overloaded: Collection[str]) -> list[Work]:
    """A work for each transformer among the branches `overloaded`, and each size above its own."""
    names = [name for name in overloaded if name.startswith(TRANSFORMERS)]
    works = []
    with built(context.network.runnable) as dss:
        for name in names:
            own_kva = ask_numbers(dss, name, "kvas")[0] * context.network.phases_per_node
            phases = dss.CktElement.NumPhases() * context.network.phases_per_node
            for kva in _larger_sizes(offer.kva, own_kva, phases):
                works.append(_work(context, offer, name, own_kva, kva, _scaling(dss, name, kva / own_kva)))
    return works


def _larger_sizes(offered: Sequence[float] | None, own_kva: float, phases: int) -> list[float]:
    if offered:
        return sorted({kva for kva in offered if kva > own_kva})
    usual = [float(kva) for kva in (ONE_PHASE_KVA if phases == 1 else THREE_PHASE_KVA) if kva > own_kva]
    return usual[:SIZES_ON_OFFER] or [own_kva * factor for factor in STEPS_BEYOND_USUAL]


def _scaling(dss: Dss, name: str, factor: float) -> str:
    """The command that multiplies every winding's kVA and every rating by `factor`."""

    def scaled(key: str) -> str:
        return " ".join(f"{factor * value:.10g}" for value in ask_numbers(dss, name, key))

    command = (
        f"edit {enclose(name)} kvas=[{scaled('kvas')}] "
        f"normhkva={scaled('normhkva')} emerghkva={scaled('emerghkva')}"
    )
    if name.startswith("transformer.") and int(ask(dss, name, "seasons")) > 1:
        command += f" ratings=[{scaled('ratings')}]"
    return command


def _work(
    context: UpgradeContext, offer: Upgrade, name: str, own_kva: float, kva: float, command: str
) -> Work:
    short_name = name.partition(".")[2]
    branches = [branch for branch in context.network.branches if branch.name == name]
    return offer.work(
        context.spec.costs,
        place=name,
        chosen={"transformer": short_name, "kva": kva},
        what=f"a {kva:,.10g} kVA transformer in place of {short_name} ({own_kva:,.10g} kVA)",
        buses=[bus for branch in branches for bus in (branch.start, branch.end)],
        commands=[command],
        price_of_size=kva * (offer.price_per_kva or 0.0),
    )
