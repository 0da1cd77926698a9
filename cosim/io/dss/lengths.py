"""The unit in which a script gives each line's length.

OpenDSS forgets `units=` when an impedance such as `r1` or `rmatrix` follows it, and `like=` copies a length
without its unit. The power flow is left as OpenDSS has it; the unit is needed only for distances.
"""

from cosim.io.dss.edits import edits
from cosim.io.dss.script import Script
from cosim.io.dss.words import resolve, words

PROPERTIES = {
    "line": words(
        "bus1 bus2 linecode length phases r1 x1 r0 x0 c1 c0 rmatrix xmatrix cmatrix switch rg xg rho "
        "geometry units spacing wires earthmodel cncables tscables b1 b0 seasons ratings linetype normamps "
        "emergamps faultrate pctperm repair basefreq enabled like"
    ),
    "linecode": words(
        "nphases r1 x1 r0 x0 c1 c0 units rmatrix xmatrix cmatrix basefreq normamps emergamps faultrate "
        "pctperm repair kron rg xg rho neutral b1 b0 seasons ratings linetype like"
    ),
}
# OpenDSS takes some of the long spellings, such as "feet", for no unit. Their meaning is plain all the same.
_SPELLINGS = {
    "m": "m meters metres",
    "mi": "miles",
    "kft": "kft kfeet",
    "km": "km kilometers kilometres",
    "ft": "ft feet foot",
    "in": "inches",
    "cm": "cm centimeters centimetres",
    "mm": "mm millimeters millimetres",
}
_UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in words(spellings)}
_KNOWN = tuple(_UNITS)


def stated_units(script: Script) -> dict[str, str]:
    """The last unit of length that the script states for each line, or else for its line code.

    Returns:
        One of mi, kft, km, m, ft, in, cm and mm, by the line's name in lower case and without its class.
        A line with no stated unit is left out.
    """
    units: dict[str, dict[str, str]] = {"line": {}, "linecode": {}}
    line_codes: dict[str, str] = {}
    for edit in edits(script, PROPERTIES):
        of_class = units[edit.kind]
        of_class.setdefault(edit.name, "")
        for key, value in edit.settings:
            if key == "units":
                of_class[edit.name] = _unit(value)
            elif key == "linecode":
                line_codes[edit.name] = value.lower()
            elif key == "like":
                copied = value.lower()
                if of_class.get(copied):
                    of_class[edit.name] = of_class[copied]
                if edit.kind == "line" and copied in line_codes:
                    line_codes[edit.name] = line_codes[copied]
    stated = {}
    for name, own_unit in units["line"].items():
        line_code = line_codes.get(name, "")
        unit = own_unit or units["linecode"].get(line_code)
        if unit:
            stated[name] = unit
    return stated


def _unit(written: str) -> str:
    """The unit that a word or its abbreviation names; empty if none."""
    if written.lower() == "k":  # kft or km
        return ""
    spelling = resolve(written, _KNOWN)
    return _UNITS[spelling] if spelling else ""
