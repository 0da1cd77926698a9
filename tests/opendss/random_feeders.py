"""Writes a small random feeder twice: as a utility might, and plainly, for snapshots that are set by hand.

The plain one has no shapes, controls, options or voltage bases, and lacks whatever the other leaves open.
"""

from dataclasses import dataclass, field

import numpy as np

KV = 12.47
CONSTANT_POWER = "vminpu=0.5 vmaxpu=1.5"
LINECODES = """
new linecode.c nphases=3 r1=0.3 x1=0.4 r0=0.6 x0=1.2 units=km normamps=300
new linecode.one nphases=1 r1=0.5 x1=0.5 r0=0.5 x0=0.5 units=km normamps=100
new linecode.four nphases=4 units=km normamps=200 rmatrix=[.37|.05 .37|.05 .05 .37|.05 .05 .05 .37]
~ xmatrix=[.75|.68 .75|.68 .68 .75|.68 .68 .68 .75] cmatrix=[0|0 0|0 0 0|0 0 0 0]
"""
WAYS_TO_OPEN = [
    "open line.{0} 1",
    "edit line.{0} enabled=no",
    "new fuse.{0} monitoredobj=line.{0} ratedcurrent=500\nopen line.{0} 1",
    "new recloser.{0} monitoredobj=line.{0} phasetrip=900 groundtrip=900\nopen line.{0} 1",
    "new relay.{0} monitoredobj=line.{0} phasetrip=900 normal=closed state=open",
    "new swtcontrol.{0} switchedobj=line.{0} switchedterm=1 action=open",
    "new swtcontrol.{0} switchedobj=line.{0} switchedterm=1 normal=closed state=open",
]


@dataclass
class Customer:
    """A load, PV system or generator, as a plain load: `kw` is negative if it generates."""

    terminal: str
    kw: float
    kvar: float
    points: np.ndarray
    interval_minutes: int

    def mean(self, start_minute, end_minute):
        minutes = np.arange(start_minute, end_minute)
        return self.points[minutes // self.interval_minutes % len(self.points)].mean()


@dataclass
class Feeder:
    rng: np.random.Generator
    written: list[str] = field(default_factory=list)
    plain: list[str] = field(default_factory=list)
    kv: dict[str, float] = field(default_factory=dict)  # of each live bus, line to line
    phases: dict[str, list[int]] = field(default_factory=dict)
    neutrals: dict[str, int] = field(default_factory=dict)
    amps: dict[str, list[float]] = field(default_factory=dict)  # of each branch, by terminal
    customers: list[Customer] = field(default_factory=list)
    load_factor: float = 1.0  # from `loadmult` and growth
    resets_controls: bool = False  # the script's own `set mode` closes whatever has a control

    def happens(self, chance=0.5):
        return self.rng.random() < chance

    def pick(self, options):
        return options[self.rng.integers(len(options))]

    def open(self, line):
        ways = WAYS_TO_OPEN[:2] if self.resets_controls else WAYS_TO_OPEN
        self.written.append(self.pick(ways).format(line))

    def both(self, text):
        self.written.append(text)
        self.plain.append(text)

    def bus(self, name, kv=KV, phases=(1, 2, 3)):
        self.kv[name] = kv
        self.phases[name] = list(phases)

    def terminal(self, bus, phases=None):
        phases = phases or self.phases[bus]
        nodes = ".".join(map(str, [*phases, self.neutrals.get(bus, 0)]))
        kv = self.kv[bus] / (3**0.5 if len(phases) == 1 else 1)
        return f"phases={len(phases)} bus1={bus}.{nodes} kv={kv}"

    def add_customer(self, kind, bus, kw, phases=None):
        name = f"c{len(self.customers)}"
        terminal = self.terminal(bus, phases)
        minutes = self.pick([15, 60, 120])
        points = self.rng.uniform(0.1, 1, 1440 // minutes).round(3)
        use = self.pick(["daily", "yearly", "duty", "dail", "yearl", None])
        is_actual = kind == "load" and use and self.happens(0.2)
        mult = (points * (kw if is_actual else 1)).tolist()
        actual = f"qmult={[value / 4 for value in mult]} useactual=yes" if is_actual else ""
        self.written.append(
            f"new loadshape.{name} npts={len(points)} minterval={minutes} mult={mult} {actual}"
        )
        size = {
            "load": f"kw={kw} kvar={kw / 4}",
            "generator": f"kw={kw} kvar=0",
            "pvsystem": f"pmpp={kw} kva={kw} %cutin=0 %cutout=0",
        }[kind]
        shape = f"{use}={name}" if use else ""
        self.written.append(f"new {kind}.{name} {terminal} {size} {CONSTANT_POWER} {shape}")
        if kind == "load":
            kw *= 1 if is_actual else self.load_factor
        power = (kw, kw / 4) if kind == "load" else (-kw, 0)
        self.customers.append(Customer(terminal, *power, points if use else np.ones(1), minutes))


def random_feeder(seed):
    feeder = Feeder(np.random.default_rng(seed))
    options = _options(feeder)
    hertz = feeder.pick([50, 60])
    feeder.both(f"set defaultbasefrequency={hertz}")
    feeder.both(f"new circuit.t basekv={KV} pu={feeder.rng.uniform(1, 1.04):.3f} bus1=b0{LINECODES}")
    trunk = _trunk(feeder)
    bases = feeder.pick(["", f"set voltagebases=[{KV}]\ncalcv", f"set voltagebases=[{KV} 4.16 0.4]\ncalcv"])
    bases_come_early = feeder.happens(0.3)
    if bases_come_early:
        feeder.written.append(bases)
    for add in (
        _lateral,
        _lower_level,
        _four_wires,
        _open_tie,
        _dead_spur,
        _small_fuse,
        _capacitor,
        _isource,
    ):
        if feeder.happens():
            add(feeder, feeder.pick(trunk))
    if not bases_come_early:
        feeder.written.append(bases)
    feeder.written += options
    return feeder


def _options(feeder):
    options = []
    if feeder.happens(0.3):
        options.append("set loadmult=0.8")
        feeder.load_factor *= 0.8
    if feeder.happens(0.3):
        options.append("set %growth=5 year=3")
        feeder.load_factor *= 1.05**2
    for option in ("solve", "set loadmodel=admittance", "set mode=yearly hour=77 number=1"):
        if feeder.happens(0.3):
            options.append(option)
    feeder.resets_controls = any(option.startswith("set mode") for option in options)
    return options


def _trunk(feeder):
    feeder.bus("b0")
    trunk = [f"b{k}" for k in range(1, feeder.rng.integers(3, 6))]
    for bus in trunk:
        start = feeder.pick(list(feeder.kv))
        km = feeder.rng.uniform(0.5, 3)
        feeder.both(f"new line.{bus} bus1={start} bus2={bus} linecode=c length={km:.2f} units=km")
        feeder.bus(bus)
        feeder.amps[f"line.{bus}"] = [300, 300]
        feeder.add_customer("load", bus, feeder.pick([300, 800]))
        if feeder.happens():
            feeder.add_customer(feeder.pick(["pvsystem", "generator"]), bus, 500)
    return trunk


def _lateral(feeder, bus):
    phase = feeder.pick([1, 2, 3])
    feeder.both(f"new line.lat phases=1 bus1={bus}.{phase} bus2=lat.{phase} linecode=one length=2 units=km")
    feeder.bus("lat", phases=[phase])
    feeder.amps["line.lat"] = [100, 100]
    feeder.add_customer("load", "lat", 200)


def _transformer(feeder, name, buses, connections, kvs, kvas):
    feeder.both(
        f"new transformer.{name} windings={len(kvs)} buses=[{buses}] conns=[{connections}] kvs={kvs} kvas={kvas}"
    )
    feeder.amps[f"transformer.{name}"] = [1.1 * kva / kv / 3**0.5 for kv, kva in zip(kvs, kvas, strict=True)]


def _lower_level(feeder, bus):
    _transformer(feeder, "three", f"{bus} mid third", "wye wye wye", [KV, 4.16, 0.4], [2000, 2000, 150])
    for name, kv, kw in [("mid", 4.16, 600), ("third", 0.4, 150)]:
        feeder.bus(name, kv)
        feeder.add_customer("load", name, kw)


def _four_wires(feeder, bus):
    _transformer(feeder, "lv", f"{bus} lv.1.2.3.4", "delta wye", [KV, 0.4], [250, 250])
    feeder.both("new reactor.earth phases=1 bus1=lv.4 bus2=lv.0 r=0.5 x=0")
    feeder.both("new line.lv phases=4 bus1=lv.1.2.3.4 bus2=end.1.2.3.4 linecode=four length=0.3 units=km")
    feeder.amps["line.lv"] = [200, 200]
    for name in ("lv", "end"):
        feeder.bus(name, 0.4)
        feeder.neutrals[name] = 4
    feeder.add_customer("load", "end", 15, [feeder.pick([1, 2, 3])])
    feeder.add_customer("pvsystem", "end", 5, [feeder.pick([1, 2, 3])])


def _open_tie(feeder, bus):
    feeder.written.append(f"new line.tie bus1=b0 bus2={bus} linecode=c length=0.3 units=km")
    feeder.open("tie")


def _dead_spur(feeder, bus):
    feeder.written.append(f"new line.spur bus1={bus} bus2=dead linecode=c length=0.01 units=km")
    feeder.written.append(f"new load.dead bus1=dead kv={KV} kw=400")
    feeder.open("spur")


def _small_fuse(feeder, bus):
    feeder.written.append(f"new fuse.small monitoredobj=line.{bus} ratedcurrent=1")


def _capacitor(feeder, bus):
    """Its control's band is so wide that it stays as the script leaves it."""
    capacitor = f"new capacitor.c bus1={bus} kv={KV} kvar=600"
    feeder.written.append(capacitor)
    feeder.written.append(
        f"new capcontrol.c capacitor=c element=line.{bus} type=voltage ptratio=60 onsetting=1 offsetting=200"
    )
    if not feeder.resets_controls and feeder.happens():
        feeder.written.append("open capacitor.c 1")
    else:
        feeder.plain.append(capacitor)


def _isource(feeder, bus):
    feeder.both(f"new isource.i bus1={bus} amps=10")
