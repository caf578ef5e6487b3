"""What the columns of a frequency response's table mean, from their headings and their values."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxdtaf.errors import InputError

HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
SECONDS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6}
SECONDS |= {"usec": 1e-6, "ns": 1e-9, "nsec": 1e-9, "ps": 1e-12}
NAMES = "Hz, kHz, MHz, GHz, dB, loss, linear, deg, rad, re, im, delay_ns, delay_us and skip"
_LEVELS = "db", "linear", "level", "real"  # the roles that give the gain, the best first
_SPELLED = {"hz": "Hz", "khz": "kHz", "mhz": "MHz", "ghz": "GHz"}
_ROLES = {  # in the order in which a heading is tried, against its words with spaces between them
    "other": r"^(index|idx|id|no|n|row|point|skip|unnamed.*)$|vswr|swr|return|temp|impedance|ohm"
    r"|\b(noise|nf|uncertainty|error|std|min|max|limit|isolation|phase delay)\b",
    "delay": r"delay|\b(gd|tau|tg)\b|^(group )?([mµμunp]s)$",
    "frequency": r"freq|stimulus|offset|omega|ω|rad s\b|\b[kmg]?hz\b|^(f|δf|df)\b",
    "real": r"\b(re|real)\b|^i$",
    "imag": r"\b(im|imag\w*)\b|^q$",
    "phase": r"phase|\b(deg\w*|rad\w*|ang|angle|arg|ph|phi|theta)\b|[°φϕθ]",
    "db": r"\bdb[a-z]{0,3}\b|log ?mag",
    "linear": r"\blin(ear|mag)?\b|\b([mµμu]?v|volts?|v v|pa|ratio|m?w|watts?)\b",
    "level": r"\b(mag\w*|abs|amp\w*|gain|loss|il|att\w*|level|resp\w*|h|tvr|power|complex|s)\b",
}
_IS_LOSS = r"\b(loss|il|att\w*|rejection)\b"
_IS_MAGNITUDE = r"\b(mag\w*|abs|amp\w*)\b"
_IS_POWER = r"\b(power|m?w|watts?)\b"
_IS_OFFSET = r"offset|baseband|relative|delta|^(δf|df)\b"
_PORTS = re.compile(r"(?<![a-z])s[_(]?(?:(\d)(\d)(?!\d)|(\d+)[,_](\d+))")
ROUNDING = 1.001  # of a limit such as 1 or 2π, which a value with few digits may pass
# Magnitudes are linear if they stay under the first or vary by the second: 20 to 23 may be in dB.
LINEAR_UNDER, LINEAR_RATIO = 2, 3
WRAP_SHARE = 0.75  # of a turn: a step of the phase as large as this, up to a turn, is a wrap
LONGEST_DELAY = 0.01  # of a group delay with no unit, for that to be seconds


class Column(NamedTuple):
    """A column's heading in lower case, which may be empty, and its values."""

    heading: str
    values: np.ndarray

    @property
    def words(self) -> str:
        return words_of(self.heading)


@dataclass(frozen=True)
class Sheet:
    """A frequency response as a file holds it.

    Attributes:
        frequencies: In hertz, if it `has_unit`.
        gains: The complex gain at each.
        description: How it was read.
        doubts: What had to be assumed.
        is_offset: Whether it says that the frequencies count from the carrier.
        phases: In radians, if it holds them unwrapped.
        delays: The group delay in seconds, if it holds that in place of a phase.
    """

    frequencies: np.ndarray
    gains: np.ndarray
    description: str
    doubts: tuple[str, ...] = ()
    has_unit: bool = True
    is_offset: bool = False
    phases: np.ndarray | None = None
    delays: np.ndarray | None = None


def words_of(heading: str) -> str:
    """A heading's words, with any S-parameter as "s"."""
    text = re.sub(r"\|(.+)\|", r"abs \1", _PORTS.sub(" s ", heading.lower()))
    text = re.sub(
        r"^(f|freq|mag|gain|phase|gd|delay|h)([kmg]?hz|db|deg|rad|[un]s)$", r"\1 \2", text
    )
    return " ".join(re.findall(r"[^\W_]+|°", text))


def role_of(heading: str) -> str:
    """What a heading names; empty if that is not known."""
    words = words_of(heading)
    return next((role for role, signs in _ROLES.items() if re.search(signs, words)), "")


def ports_of(text: str) -> tuple[int, int] | None:
    """The output and the input port of an S-parameter that this text names."""
    found = _PORTS.search(text.lower())
    return found and (int(found[1] or found[3]), int(found[2] or found[4]))


def sheet_of(path: Path, columns: list[Column], ports: tuple[int, int] | None) -> Sheet:
    """The response in these columns. Of several S-parameters, it is S21 unless `ports` chooses."""
    return _Reader(path, columns, ports).sheet()


class _Reader:
    """Settles each part of a table in turn, and notes how."""

    def __init__(self, path: Path, columns: list[Column], ports: tuple[int, int] | None) -> None:
        self.path, self.columns = path, columns
        self.parts: list[str] = []
        self.doubts: list[str] = []
        self.roles: dict[str, Column] = {}
        if any(role_of(column.heading) not in ("", "other") for column in columns):
            self._by_headings(ports)
        else:
            self._by_order()

    def sheet(self) -> Sheet:
        axis = self.roles["frequency"]
        unit = next((word for word in axis.words.split() if word in HERTZ), None)
        is_angular = bool(re.search(r"omega|ω|\brad\b", axis.words))
        scale = 1 / math.tau if is_angular else HERTZ[unit or "hz"]
        if unit or is_angular:
            self.parts.append(f"frequency in {'rad/s' if is_angular else _SPELLED[unit or '']}")
        gains, phases, delays = self._complex_gains(), None, None
        if gains is None:
            gains = self._magnitudes().astype(complex)
            if "phase" in self.roles:
                angles = self._radians()
                gains *= np.exp(1j * angles)
                phases = angles if np.abs(angles).max() > ROUNDING * math.tau else None
            elif "delay" in self.roles:
                delays = self._seconds()
            else:
                self.doubts.append(
                    "It has no phase or group delay, so the phase was taken as flat. A real "
                    "network's dispersion can raise the sidelobes far more than its gain does."
                )
        return Sheet(
            axis.values.real * scale,
            gains,
            f"a table of {', '.join(self.parts)}",
            tuple(self.doubts),
            has_unit=bool(unit or is_angular),
            is_offset=bool(re.search(_IS_OFFSET, axis.words)),
            phases=phases,
            delays=delays,
        )

    def _by_headings(self, ports: tuple[int, int] | None) -> None:
        wanted, of, named, unknown = ports or (2, 1), None, set(), []
        for column in self.columns:
            role = role_of(column.heading)
            of = ports_of(column.heading) or of  # an angle may follow its magnitude unnamed
            named |= {of} - {None}
            if role == "other" or (role != "frequency" and of not in (None, wanted)):
                continue
            if not role:
                unknown.append(column)
            elif role not in self.roles:
                self.roles[role] = column
            elif role != "frequency":
                raise self._unclear(f"has both {self.roles[role].heading!r} and {column.heading!r}")
        if (named or ports) and wanted not in named:
            held = ", ".join(sorted("S{}{}".format(*each) for each in named if each))
            raise InputError(
                "{} has no column of S{}{}; ".format(self.path, *wanted)
                + (
                    f"choose from {held}, as in {self.path}:{held[:3]} (parameter=)."
                    if held
                    else "leave out that choice."
                )
            )
        if "frequency" not in self.roles and unknown and unknown[0] is self.columns[0]:
            self.roles["frequency"] = unknown.pop(0)
        has_level = self.roles.keys() & {"db", "linear", "level"}
        if not (has_level or "real" in self.roles) and len(unknown) == 1:
            self.roles["level"] = unknown.pop()
        is_half = ("real" in self.roles) != ("imag" in self.roles)
        if is_half or "frequency" not in self.roles or not self.roles.keys() & _LEVELS:
            raise self._unclear("does not show its frequency and its gain")
        if unknown and not self.roles.keys() & {"phase", "delay", "imag"}:
            raise self._unclear(f"has a column headed {unknown[0].heading!r}, which may be a phase")
        self.parts += ["S{}{}".format(*wanted)] * bool(named)

    def _by_order(self) -> None:
        """Frequency, gain and degrees, if the values cannot be I and Q or radians."""
        columns = [column for column in self.columns if role_of(column.heading) != "other"]
        if len(columns) not in (2, 3):
            raise self._unclear(f"has {len(columns)} columns with no headings that are known")
        if len(columns) == 3:
            second, third = (column.values.real for column in columns[1:])
            is_level = second.min() * second.max() >= 0 or np.ptp(second) < np.ptp(third) / 3
            if not (is_level and np.abs(third).max() > ROUNDING * math.tau):
                raise self._unclear("may hold real and imaginary parts, or a gain and a phase")
            self.doubts.append("It has no headings, so it was read as frequency, gain and phase.")
        self.roles = dict(zip(("frequency", "level", "phase"), columns, strict=False))

    def _complex_gains(self) -> np.ndarray | None:
        if "real" in self.roles:
            self.parts.append("real and imaginary parts")
            return self.roles["real"].values.real + 1j * self.roles["imag"].values.real
        values = self._level[1].values
        self.parts += ["complex gains"] * bool(values.imag.any())
        return values if values.imag.any() else None

    @property
    def _level(self) -> tuple[str, Column]:
        return next((role, self.roles[role]) for role in _LEVELS if role in self.roles)

    def _magnitudes(self) -> np.ndarray:
        role, column = self._level
        values, words = column.values.real, column.words
        is_loss = bool(re.search(_IS_LOSS, words))
        if role == "level":
            role = "db" if is_loss or values.min() < 0 else self._linear(values, words)
        if role == "db":
            # Data sheets give a loss with either sign, and mean a loss.
            is_loss = is_loss and values.max() > 0
            self.parts.append("loss in dB" if is_loss else "gain in dB")
            gains_db = -values if is_loss else values
            return 10 ** ((gains_db - gains_db.max()) / 20)
        if values.min() < 0 or is_loss:
            raise self._unclear(f"has {column.heading!r}, which is no linear gain")
        is_power = re.search(_IS_POWER, words)
        self.parts.append("linear power" if is_power else "linear magnitude")
        return np.sqrt(values) if is_power else values

    def _linear(self, values: np.ndarray, words: str) -> str:
        """The role of gains with no unit, none of which is under 0."""
        top = values.max()
        if re.search(_IS_MAGNITUDE, words) and top < LINEAR_UNDER:
            return "linear"
        if top == 0:
            return "db"
        is_wide = re.search(_IS_MAGNITUDE, words) and top > LINEAR_RATIO * values.min()
        if not (is_wide or top <= ROUNDING):
            raise self._unclear(f"has gains from {values.min():g} to {top:g}, in dB or linear")
        self.doubts.append(
            "Its gains have no unit, and none is under 0, so they were taken as linear."
        )
        return "linear"

    def _radians(self) -> np.ndarray:
        column = self.roles["phase"]
        values, words = column.values.real, column.words
        is_degrees = bool(re.search(r"\bdeg|°", words))
        if not (is_degrees or re.search(r"\brad", words)):
            steps = np.abs(np.diff(values))
            is_degrees = np.abs(values).max() > ROUNDING * math.tau
            turn = 360 if is_degrees else math.tau
            wraps = ((steps > WRAP_SHARE * turn) & (steps < ROUNDING * turn)).any()
            if values.any() and not (wraps or is_degrees):
                raise self._unclear("has small phases, which may be in degrees or in radians")
            if is_degrees and not wraps:
                self.doubts.append("Its phase has no unit, and was taken as degrees.")
        self.parts.append(f"phase in {'degrees' if is_degrees else 'radians'}")
        return np.radians(values) if is_degrees else values

    def _seconds(self) -> np.ndarray:
        column = self.roles["delay"]
        words = words_of(_PORTS.sub(" ", column.heading)).split()
        unit = next((word for word in reversed(words) if word in SECONDS), None)
        if unit is None and np.abs(column.values).max() > LONGEST_DELAY:
            raise self._unclear("has a group delay with no unit")
        self.parts.append(f"group delay in {unit or 's'}")
        return column.values.real * SECONDS[unit or "s"]

    def _unclear(self, cause: str) -> InputError:
        count = len(self.columns)
        example = ",".join([*["MHz", "dB", "deg"][:count], *["skip"] * (count - 3)])
        return InputError(
            f"{self.path} {cause}. Name each of its {count} columns after the file, as in "
            f"{self.path}:{example} (columns=), from {NAMES}."
        )
