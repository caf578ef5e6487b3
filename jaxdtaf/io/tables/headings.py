"""What the name of a column or a variable says about the numbers under it."""

import re
from dataclasses import dataclass

_UNITS = {
    "rad": {"rad", "rads", "radian", "radians"},
    "deg": {"deg", "degs", "degree", "degrees", "°"},
    "cycles": {"cycle", "cycles", "turn", "turns"},
}
_ROLES = {
    "im": {"im", "imag", "imaginary", "q", "quadrature"},
    "re": {"re", "real", "i", "inphase"},
    "phase": {"phase", "phases", "phi", "theta", "angle", "angles", "arg", "φ", "ϕ", "θ"},
    "magnitude": {"mag", "magnitude", "amp", "amplitude", "abs", "modulus"},
}
# A longer name is a title, in which "real" or "I" is only a word.
_MOST_WORDS = 3


@dataclass(frozen=True)
class Heading:
    """A role (`re`, `im`, `phase`, `magnitude` or none) and, for phases, their unit and M."""

    name: str
    role: str | None = None
    phase_unit: str | None = None
    phases: int | None = None


def heading(name: str) -> Heading:
    """Understand names such as `Re(x)`, `Q`, `phaseDeg` and `phase_index (M=4)`."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", name).lower()
    text = re.sub(r"\bin[- _]phase", "inphase", text)
    text = re.sub(r"(poly|bi)?[- _]?phase[- _]cod\w*", "code", text)
    words = re.findall(r"[^\W\d_]+|°", text)
    role = next((role for role, names in _ROLES.items() if names.intersection(words)), None)
    units = [unit for unit, names in _UNITS.items() if names.intersection(words)]
    if {"pi", "π"}.intersection(words) and (units or role == "phase"):
        return Heading(name, "phase")
    if len(units) == 1:
        return Heading(name, "phase", units[0])
    count = re.search(r"(?<![a-z])(?:m ?= ?|of[ _])(\d{1,9})(?![\d.])", text)
    if {"index", "indices", "idx"}.intersection(words) and (count or role == "phase"):
        return Heading(name, "phase", "index", int(count[1]) if count else None)
    if units or role == "phase":
        return Heading(name, "phase")
    return Heading(name, role if len(words) <= _MOST_WORDS else None)
