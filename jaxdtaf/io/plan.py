"""What an export will write, with every check that needs no more than the code's length."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

from jaxdtaf.codes import MAX_LENGTH, MAX_PHASES
from jaxdtaf.codes.filters import FORMS
from jaxdtaf.errors import InputError, real_number, whole_number
from jaxdtaf.io import raw, sigmf_files
from jaxdtaf.io.atomic import check_writable
from jaxdtaf.io.contents import PHASE_UNITS
from jaxdtaf.io.formats import EXTENSIONS, format_by_extension, format_by_name
from jaxdtaf.io.limits import MAX_SAMPLES
from jaxdtaf.io.text import MAX_CSV_ROWS

FLAG = {
    "format": "--to (format=)",
    "phase_unit": "--as (phase_unit=)",
    "phases": "--phases (phases=)",
    "samples_per_chip": "--repeat (samples_per_chip=)",
    "amplitude": "--amplitude (amplitude=)",
    "pad_to": "--pad-to (pad_to=)",
    "chip_rate": "--chip-rate (chip_rate=)",
    "carrier": "--carrier (carrier=)",
    "shaped": "--shaped (shaped=)",
    "part": "--part (part=)",
    "filter_form": "--filter-as (filter_form=)",
}
PARTS = ("both", "code", "filter")
SHAPED_PEAK = 2  # about the most that a shaped waveform or a filter has over its rms
_WAVEFORM = {"samples_per_chip", "amplitude", "pad_to", "shaped", "part", "filter_form"}
_APPLIES = {
    "npy": _WAVEFORM,
    "npz": set(),
    "mat": _WAVEFORM - {"part", "filter_form"} | {"phases", "chip_rate", "carrier"},
    "csv": _WAVEFORM | {"phase_unit", "phases"},
    "sigmf": _WAVEFORM | {"chip_rate", "carrier"},
    "fc32": _WAVEFORM,
    "sc16": _WAVEFORM,
}


def output_format(path: Path, format: str | None) -> str:
    """The format that was named, or else the one that the extension stands for."""
    implied = format_by_extension(path)
    format = implied if format is None else format_by_name(format, FLAG["format"])
    if format is None:
        raise InputError(
            f"The name {path} does not show a format; end it in "
            f"{', '.join(known[0] for known in EXTENSIONS.values())}, or give {FLAG['format']}."
        )
    if implied not in (None, format):
        raise InputError(
            f"{path} would be taken for {implied}, not {format}; "
            f"end it in {EXTENSIONS[format][0]}, or leave out {FLAG['format']}."
        )
    return format


@dataclass(kw_only=True)
class ExportPlan:
    """The checked options of one export. `export` describes each.

    Attributes:
        size, rate: A shaped waveform's samples, and how many make a chip, before any are repeated.
        filter_size: Likewise, those of a receive filter.
    """

    path: Path
    format: str
    length: int
    codes: int = 1
    phase_unit: str | None = None
    phases: int | None = None
    samples_per_chip: int = 1
    amplitude: float | None = None
    pad_to: int | None = None
    chip_rate: float | None = None
    carrier: float | None = None
    shaped: bool | None = None
    part: str | None = None
    filter_form: str | None = None
    size: int | None = None
    rate: float = 1
    filter_size: int | None = None

    def __post_init__(self) -> None:
        self.length = whole_number("The length", self.length, 2, MAX_LENGTH)
        self.samples_per_chip = whole_number(FLAG["samples_per_chip"], self.samples_per_chip, 1)
        self._forbid(f"the {self.format} format", set(FLAG) - _APPLIES[self.format] - {"format"})
        self._check_phases()
        self._check_size()
        self._check_scales()
        self._check_parts()

    @property
    def count(self) -> int:
        """The samples of each code, before any padding."""
        return (self.size or self.length) * self.samples_per_chip

    @property
    def of_filter(self) -> "ExportPlan | None":
        """The plan of the filter's own file, where it needs one."""
        if self.filter_size is None or self.format in ("npz", "mat") or self.part == "code":
            return None
        path = (
            self.path if self.part == "filter" else self.path.with_stem(f"{self.path.stem}-filter")
        )
        return replace(
            self,
            path=path,
            length=math.ceil(self.filter_size / self.rate),
            size=self.filter_size,
            **dict.fromkeys(
                ("phase_unit", "phases", "pad_to", "part", "filter_form", "filter_size")
            ),  # type: ignore[arg-type]
        )

    @property
    def targets(self) -> list[Path]:
        """The files to be written."""
        taps = self.of_filter
        return self.files * (self.part != "filter") + (taps.files if taps else [])

    @property
    def files(self) -> list[Path]:
        """Those of the code."""
        if self.format == "sigmf" and self.path.suffix.lower() != sigmf_files.ARCHIVE:
            return sigmf_files.pair(self.path)
        if self.codes > 1 and self.format in ("fc32", "sc16"):  # a file for each transmitter
            digits = len(str(self.codes - 1))
            return [
                self.path.with_stem(f"{self.path.stem}-{k:0{digits}}") for k in range(self.codes)
            ]
        return [self.path]

    @property
    def encoding(self) -> str | None:
        """How the samples are rounded, "fc32" or "sc16"; None if they keep all their digits."""
        return {"sigmf": "fc32", "fc32": "fc32", "sc16": "sc16"}.get(self.format)

    @property
    def rounding_error(self) -> float:
        """The rms error that the encoding adds to a chip of modulus 1."""
        scale = (self.amplitude or 1) if self.encoding == "sc16" else 1
        peak = SHAPED_PEAK if self.size or self.filter_size else 1
        return raw.ROUNDING_ERROR.get(self.encoding or "", 0.0) * peak / scale

    def check_ahead(self, *, overwrite: bool) -> None:
        """Raise now whatever writing a unimodular code would raise later."""
        for peak in (1, math.sqrt(0.5)):  # its largest I or Q lies between these
            self.check_peak(peak)
        for target in self.targets:
            check_writable(target, overwrite=overwrite)

    def check_peak(self, peak: float) -> None:
        """Refuse a code whose largest I or Q, times the amplitude, does not fit the format."""
        half_step = 0.5 / raw.FULL_SCALE
        # Two steps at least, since a file of 0 and ±1 is taken to be unscaled.
        spans = {"sc16": (4 * half_step, 1 + 0.99 * half_step), "fc32": raw.FC32_PEAKS}
        low, high = spans.get(self.encoding or "", (5e-324, 1.7e308))
        if not low <= (level := peak * (self.amplitude or 1)) <= high:
            trouble = "overflow" if level > high else "vanish in"
            raise InputError(
                f"Samples of up to {level:g} would {trouble} {self.format}; set "
                f"{FLAG['amplitude']} between {low / peak:.4g} and {high / peak:.4g}."
                + (" An amplitude of 1 is full scale, 32767." if self.format == "sc16" else "")
            )

    def _forbid(self, what: str, names: set[str]) -> None:
        for name in sorted(names):
            if getattr(self, name) not in (None, 1 if name == "samples_per_chip" else None):
                formats = ", ".join(key for key, known in _APPLIES.items() if name in known)
                hint = "" if name in _APPLIES[self.format] else f", or write one of: {formats}"
                raise InputError(f"{FLAG[name]} does not apply to {what}; leave it out{hint}.")

    def _check_phases(self) -> None:
        if self.phases is not None:
            self.phases = whole_number(FLAG["phases"], self.phases, 2, MAX_PHASES)
            if self.format == "csv" and self.phase_unit is None:
                self.phase_unit = "index"
        if self.phase_unit is None:
            return
        if self.phase_unit not in PHASE_UNITS:
            raise InputError(
                f"{FLAG['phase_unit']} is {self.phase_unit!r}; "
                f"choose from {', '.join(PHASE_UNITS)}."
            )
        self._forbid(
            "a list of phases", {"amplitude", "pad_to"} | ({"shaped"} if self.shaped else set())
        )
        if self.phase_unit != "index":
            self._forbid(f"phases in {self.phase_unit}", {"phases"})
        elif self.phases is None:
            raise InputError(f"Indices need the number of phases; give M with {FLAG['phases']}.")

    def _check_parts(self) -> None:
        for name, choices in ("part", PARTS), ("filter_form", tuple(FORMS)):
            if (value := getattr(self, name)) not in (None, *choices):
                raise InputError(f"{FLAG[name]} is {value!r}; choose from {', '.join(choices)}.")
        if self.filter_size is None:
            self._forbid(
                "a code with no filter",
                {"filter_form"} | ({"part"} if self.part == "filter" else set()),
            )
        elif self.part == "filter":
            self._forbid("a filter", {"phase_unit", "phases", "pad_to"})

    def _check_size(self) -> None:
        count = self.count
        if self.pad_to is not None:
            count = self.pad_to = whole_number(FLAG["pad_to"], self.pad_to, count)
        if (count := count * self.codes) > (
            limit := MAX_CSV_ROWS if self.format == "csv" else MAX_SAMPLES
        ):
            raise InputError(
                f"{self.path} would hold {count} samples, over the limit of {limit} for "
                f"{self.format}; lower {FLAG['samples_per_chip']} or {FLAG['pad_to']}"
                + (", or write .npy." if self.format == "csv" else ".")
            )

    def _check_scales(self) -> None:
        for name in ("amplitude", "chip_rate", "carrier"):
            if (value := getattr(self, name)) is not None:
                setattr(self, name, real_number(FLAG[name], value, 0, exclusive=True))
        highest = max((self.chip_rate or 0) * self.samples_per_chip * self.rate, self.carrier or 0)
        if self.format == "sigmf" and highest > sigmf_files.MAX_HERTZ:
            raise InputError(
                f"SigMF takes sample rates and carriers up to {sigmf_files.MAX_HERTZ:g} Hz, not "
                f"{highest:g}; check {FLAG['chip_rate']} and {FLAG['carrier']}, or write .mat."
            )
