"""The options of reading and of writing, each described once.

The commands make their flags from these classes, `load_code` and `export` their docstrings, and
every message its advice.
"""

import re
import textwrap
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, TypeVar

from jaxdtaf.codes import MAX_LENGTH, MAX_PHASES
from jaxdtaf.errors import InputError, real_number, whole_number
from jaxdtaf.io.limits import MAX_SAMPLES

Function = TypeVar("Function", bound=Callable[..., Any])

PHASE_UNITS = ("rad", "deg", "cycles", "index")
NOT_PHASES = "none"  # the `phase_unit` of real numbers that are chips as they stand, or I and Q
WORD_OPTIONS = "word_bits", "i_half", "offset_binary", "interleaved"  # the layout of a memory
FigureKind = Literal[
    "summary", "surface", "cuts", "lags", "pairs", "phase",
    "spectrum", "filter", "envelope", "frequency", "convergence", "compare", "tradeoff",
    "corners", "trips",
]  # fmt: skip


class Flag(NamedTuple):
    """An option on the command line. A `metavar` with bars lists all that it may be."""

    name: str
    help: str
    metavar: str | None = None


def flags_of(options: Any) -> dict[str, Flag]:
    """The flag of each field that has one."""
    found = {each.name: getattr(each.type, "__metadata__", [None])[0] for each in fields(options)}
    return {name: flag for name, flag in found.items() if isinstance(flag, Flag)}


def documented(options: type) -> Callable[[Function], Function]:
    """Append these options to the arguments that a function's docstring lists last."""

    def document(function: Function) -> Function:
        lines = (
            f"{name}: {flag.help}"
            + f" One of {flag.metavar}.".replace("|", ", ") * ("|" in (flag.metavar or ""))
            for name, flag in flags_of(options).items()
            if name in function.__code__.co_varnames
        )
        text, *examples = re.split(r"(?=\n\n *Examples:)", (function.__doc__ or "").rstrip())
        indent = text[: text.rfind("Args:")].rpartition("\n")[2] + " " * 4
        wrapped = (
            textwrap.fill(line, 100, initial_indent=indent, subsequent_indent=indent + " " * 4)
            for line in lines
        )
        function.__doc__ = "\n".join([text, *wrapped]) + "".join(examples) + "\n"
        return function

    return document


@dataclass(kw_only=True)
class _Options:
    RANGES: ClassVar[dict[str, tuple[int, float]]] = {}

    def __post_init__(self) -> None:
        for name, flag in flags_of(self).items():
            if (value := getattr(self, name)) is None:
                continue
            if name in self.RANGES:
                setattr(self, name, whole_number(self.flag(name), value, *self.RANGES[name]))
            choices = (flag.metavar or "").split("|")
            if len(choices) > 1 and value not in choices and (name, value) != ("layout", "any"):
                raise InputError(
                    f"{self.flag(name)} is {value!r}; choose from {', '.join(choices)}."
                )

    @classmethod
    def flag(cls, name: str) -> str:
        """An option as messages name it, for the command line and for the library."""
        return f"{flags_of(cls)[name].name.split('/')[0]} ({name}=)"

    def is_given(self, name: str) -> bool:
        return getattr(self, name) != getattr(type(self), name, None)

    def forbid(self, what: str, *names: str, hint: str = "") -> None:
        """Refuse options that would have no effect, since the user expects one."""
        for name in names:
            if self.is_given(name):
                raise InputError(f"{self.flag(name)} does not apply to {what}; leave it out{hint}.")

    @property
    def keywords(self) -> dict[str, Any]:
        """The options that have flags, as the library takes them."""
        return {name: getattr(self, name) for name in flags_of(self)}


@dataclass(kw_only=True)
class Options(_Options):
    """The user's answers to what a file leaves open.

    Attributes:
        part: What the caller wants: "chips"; "any", for a sampled waveform too; "waveform", for
            that alone; "samples", for the numbers as they stand; or "filter", likewise, but the
            taps of a file with both; or "table", for which vectors of one length are its columns.
        as_chips: Whether the caller needs chips wherever a file can give them.
        periodic: Whether the samples are one period, whose zeros are then part of it.
        is_train: Whether they are a train, all of whose pulses are then wanted.
        hertz, chip_rate, carrier: The rates in hertz that the user states: the first, of samples.
        mixed_from: For a filter, the carrier in cycles per sample that its code was taken off.
    """

    RANGES: ClassVar[dict[str, tuple[int, float]]] = {
        "row": (0, MAX_SAMPLES),
        "column": (0, MAX_SAMPLES),
        "phases": (2, MAX_PHASES),
        "length": (2, MAX_LENGTH),
        "word_bits": (1, 64),
    }

    format: Annotated[
        str | None,
        Flag(
            "--format",
            "The file's format, where it does not show: fc32, sc16, sc8, mem, ...; or the NumPy "
            "type of raw numbers, such as '>i4'.",
        ),
    ] = None
    variable: Annotated[
        str | None,
        Flag(
            "--variable", "Which array, key, sheet or recording holds the code, as in 'TX(1).wave'."
        ),
    ] = None
    row: Annotated[
        int | None, Flag("--row", "Which row is the code, counting from 0 under any headings.")
    ] = None
    column: Annotated[
        int | None, Flag("--column", "Which column, counting from 0. With a row, which cell.")
    ] = None
    layout: Annotated[
        str | None, Flag("--set", "Take all of these as one set of codes.", "rows|columns|files")
    ] = None
    header: Annotated[
        bool | None,
        Flag("--header/--no-header", "Whether a first row of numbers only names the columns."),
    ] = None
    index: Annotated[
        bool | None, Flag("--index/--no-index", "Whether the first column only numbers the rows.")
    ] = None
    phase_unit: Annotated[
        str | None,
        Flag(
            "--phase-unit",
            "What real numbers are: phases, or none for amplitudes or I and Q.",
            "rad|deg|cycles|index|none",
        ),
    ] = None
    phases: Annotated[
        int | None, Flag("--file-phases", "M, where the index m is the phase m/M of a turn.", "M")
    ] = None
    samples_per_chip: Annotated[
        float | None, Flag("--samples-per-chip", "How many samples of the file make a chip.", "S")
    ] = None
    length: Annotated[
        int | None,
        Flag("--chips", "The code's length, in hex or where padding or other codes follow.", "N"),
    ] = None
    hex_padding: Annotated[
        str | None, Flag("--hex-padding", "Which end of hex has the spare bits.", "left|right")
    ] = None
    segment: Annotated[
        int | str | None,
        Flag("--segment", "Which pulse of a recording, counting from 0; or all.", "K"),
    ] = None
    quadrature: Annotated[
        str | None, Flag("--quadrature", "The file of Q, where the first holds only I.", "FILE")
    ] = None
    interleaved: Annotated[
        bool | None,
        Flag("--interleaved/--no-interleaved", "Whether real numbers are I and Q in turn."),
    ] = None
    word_bits: Annotated[
        int | None,
        Flag("--word-bits", "The bits of each sample in a .mem, .coe or .mif file.", "B"),
    ] = None
    i_half: Annotated[
        str | None,
        Flag("--i-half", "Where I is in a word that has Q too. AMD's is lower.", "upper|lower"),
    ] = None
    offset_binary: Annotated[
        bool | None,
        Flag("--offset-binary/--twos-complement", "Whether zero is half of such a word's range."),
    ] = None
    part: str = "chips"
    as_chips: bool = False
    periodic: bool = False
    is_train: bool = False
    hertz: float | None = None
    chip_rate: float | None = None
    carrier: float | None = None
    mixed_from: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if (rate := self.samples_per_chip) is not None:
            rate = real_number(self.flag("samples_per_chip"), rate, 1, MAX_SAMPLES)
            self.samples_per_chip = int(rate) if rate.is_integer() else rate
        if self.layout not in (None, "files"):
            self.forbid("a whole set", "row", "column")

    @property
    def is_verbatim(self) -> bool:
        """Whether the numbers are wanted as they stand."""
        return self.part in ("waveform", "samples", "filter")

    def rate_in_hertz(self, stated: float | None, samples_per_chip: float | None) -> float | None:
        """The sample rate: the user's, or else the one that a file has `stated`, if either is."""
        by_chips = self.chip_rate and samples_per_chip and self.chip_rate * samples_per_chip
        return self.hertz or stated or by_chips

    @property
    def chooses(self) -> bool:
        """Whether a row or a column is chosen."""
        return self.row is not None or self.column is not None


@dataclass(kw_only=True)
class WriteOptions(_Options):
    """What shapes a written code."""

    RANGES: ClassVar[dict[str, tuple[int, float]]] = {
        "samples_per_chip": (1, float("inf")),
        "word_bits": (2, 32),  # a sign and one bit, up to half of the widest word that is read
        "phases": (2, MAX_PHASES),
    }

    format: Annotated[
        str | None, Flag("--to", "The output's format, where its name does not tell.")
    ] = None
    phase_unit: Annotated[
        str | None, Flag("--as", "Write a list of phases, not I and Q.", "rad|deg|cycles|index")
    ] = None
    samples_per_chip: Annotated[
        int, Flag("--repeat", "Samples to write for each chip, or for each sample of a pulse.")
    ] = 1
    amplitude: Annotated[
        float | None, Flag("--amplitude", "A factor on every sample. In 16 bits, 1 is full scale.")
    ] = None
    pad_to: Annotated[int | None, Flag("--pad-to", "Add zeros up to this many samples.")] = None
    with_gaps: Annotated[
        bool, Flag("--with-gaps", "Write a whole train as it is sent, not a row for each pulse.")
    ] = False
    shaped: Annotated[
        bool | None,
        Flag(
            "--shaped/--unshaped", "A pulse's samples, or the chips as in .npy and lists of phases."
        ),
    ] = None
    part: Annotated[
        str | None,
        Flag(
            "--part",
            "What the converter sends, or what the receiver holds, which may be a replica. Or "
            "which of a code and its filter to write.",
            "converter|receiver|both|code|filter",
        ),
    ] = None
    filter_form: Annotated[
        str | None, Flag("--filter-as", "Write h, or its reversed conjugate for conv.", "h|fir")
    ] = None
    name: Annotated[
        str | None, Flag("--name", "The array's name in a C header, and the label in a comment.")
    ] = None
    on_carrier: Annotated[
        bool | None,
        Flag(
            "--on-carrier/--baseband",
            "A WAV file of the real signal on its carrier, or of I and Q.",
        ),
    ] = None
    word_bits: Annotated[
        int | None,
        Flag("--to-word-bits", "The bits of I and of Q in a memory, 16 by default.", "B"),
    ] = None
    i_half: Annotated[
        str | None, Flag("--to-i-half", "Which half of a memory's word gets I.", "upper|lower")
    ] = None
    offset_binary: Annotated[
        bool, Flag("--to-offset-binary", "Write a memory's zero as half of its range.")
    ] = False
    interleaved: Annotated[
        bool, Flag("--to-interleaved", "Give I and Q a word each in a memory, in turn.")
    ] = False
    coefdata: Annotated[
        bool, Flag("--coefdata", "Write the receiver's taps as a .coe file for FIR Compiler.")
    ] = False

    @property
    def holds_receiver(self) -> bool:
        """Whether the taps that are written are all that the receiver holds, even a replica."""
        return self.part == "receiver" or self.coefdata

    @property
    def names_an_end(self) -> bool:
        """Whether the samples of the converter or of the receiver are asked for by name."""
        return self.part == "converter" or self.holds_receiver

    @property
    def writes_code(self) -> bool:
        """Whether the code, or the converter's samples, are written."""
        return self.part in ("converter", "both", "code") or not (self.part or self.coefdata)

    @property
    def form(self) -> str:
        """The form of the taps that are written. FIR Compiler convolves."""
        return self.filter_form or ("fir" if self.coefdata else "h")


@dataclass(kw_only=True)
class ExportOptions(WriteOptions):
    """The options for writing, with what a design's problem would otherwise say."""

    phases: Annotated[int | None, Flag("--phases", "Write indices of this many phases.", "M")] = (
        None
    )
    chip_rate: Annotated[
        Any, Flag("--chip-rate", "In hertz, or with a unit; for .mat, SigMF and WAV.", "1MHz")
    ] = None
    carrier: Annotated[
        Any, Flag("--carrier", "Likewise. A WAV file is put on it, unless baseband.", "15GHz")
    ] = None
    pri: Annotated[
        Any,
        Flag("--pri", "The chips or times between pulses, where no design says.", "T,..."),
    ] = None


FLAG = {name: Options.flag(name) for name in flags_of(Options)}
WRITE_FLAG = {name: ExportOptions.flag(name) for name in flags_of(ExportOptions)}
