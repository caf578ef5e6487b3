"""What the user says about a file, and what a reader finds in it."""

from dataclasses import dataclass, replace

import numpy as np

from jaxdtaf.codes import MAX_LENGTH, MAX_PHASES
from jaxdtaf.errors import InputError, real_number, whole_number
from jaxdtaf.io.limits import MAX_SAMPLES

FULL_TURN = {"rad": 2 * np.pi, "deg": 360.0, "cycles": 1.0}
PHASE_UNITS = (*FULL_TURN, "index")
# The `phase_unit` of real numbers that are chips as they stand, or I and Q.
NOT_PHASES = "none"
LAYOUTS = ("rows", "columns")

FLAG = {
    "format": "--format (format=)",
    "variable": "--variable (variable=)",
    "row": "--row (row=)",
    "column": "--column (column=)",
    "layout": "--set (layout=)",
    "phase_unit": "--phase-unit (phase_unit=)",
    "phases": "--file-phases (phases=)",
    "samples_per_chip": "--samples-per-chip (samples_per_chip=)",
    "length": "--chips (length=)",
}

_RANGES = {
    "row": (0, MAX_SAMPLES),
    "column": (0, MAX_SAMPLES),
    "phases": (2, MAX_PHASES),
    "length": (2, MAX_LENGTH),
}


@dataclass(frozen=True, kw_only=True)
class Options:
    """The user's answers to what a file leaves open. `load_code` describes each."""

    variable: str | None = None
    row: int | None = None
    column: int | None = None
    phase_unit: str | None = None
    phases: int | None = None
    samples_per_chip: float | None = None
    length: int | None = None
    layout: str | None = None  # of a set; "any" asks for one, wherever the file has it
    # What is wanted: "chips"; "any", for a shaped waveform's samples too; "samples", for the
    # numbers as they stand; or "filter", for the same, but the taps of a file that has both.
    part: str = "chips"

    def __post_init__(self) -> None:
        for name, (low, high) in _RANGES.items():
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, whole_number(FLAG[name], value, low, high))
        if (rate := self.samples_per_chip) is not None:
            rate = real_number(FLAG["samples_per_chip"], rate, 1, MAX_SAMPLES)
            object.__setattr__(self, "samples_per_chip", int(rate) if rate.is_integer() else rate)
        if self.phase_unit not in (None, *PHASE_UNITS, NOT_PHASES):
            raise InputError(
                f"{FLAG['phase_unit']} is {self.phase_unit!r}; "
                f"choose from {', '.join(PHASE_UNITS)} or {NOT_PHASES}."
            )
        if self.layout not in (None, "any", *LAYOUTS):
            raise InputError(
                f"{FLAG['layout']} is {self.layout!r}; choose from {', '.join(LAYOUTS)}."
            )
        if self.layout is not None:
            self.forbid("a whole set", "row", "column")
        if self.row is not None and self.column is not None:
            raise InputError(f"Give {FLAG['row']} or {FLAG['column']}, not both.")

    @property
    def is_verbatim(self) -> bool:
        """Whether the numbers are wanted as they stand."""
        return self.part in ("samples", "filter")

    def forbid(self, what: str, *names: str) -> None:
        """Refuse options that would have no effect, since the user expects one."""
        for name in names:
            if getattr(self, name) is not None:
                raise InputError(f"{FLAG[name]} does not apply to {what}; leave it out.")


@dataclass(frozen=True)
class Contents:
    """The numbers in a file, with whatever the file states about them."""

    values: np.ndarray
    description: str
    phase_unit: str | None = None
    phases: int | None = None
    samples_per_chip: float | None = None
    length: int | None = None
    layout: str | None = None  # where the codes are, in a file that says it holds a set
    sample_rate: float | None = None
    carrier: float | None = None
    may_be_bits: bool = True
    is_text: bool = False
    is_waveform: bool = False
    is_shaped: bool = False  # whether the values are samples that are not rectangular chips
    is_result: bool = False
    filter_form: str | None = None  # of values that a file of ours states to be taps
    filter: np.ndarray | None = None  # the taps that a file of ours holds beside the code

    def read_as(self, values: np.ndarray, note: str) -> "Contents":
        """These contents after one more decision, which joins the description."""
        return replace(self, values=values, description=f"{self.description}, {note}")


def join_iq(i: np.ndarray, q: np.ndarray) -> np.ndarray:
    """I + jQ without arithmetic, which would warn of an infinity and spread it to both parts."""
    values = np.empty(i.shape, np.complex128)
    with np.errstate(invalid="ignore"):
        values.real, values.imag = i, q
    return values
