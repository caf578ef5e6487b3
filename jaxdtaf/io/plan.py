"""What an export will write, with every check that needs no more than the code's length."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Int

from jaxdtaf.codes import MAX_LENGTH
from jaxdtaf.errors import InputError, real_number, whole_number
from jaxdtaf.io import firmware, memories, raw, sigmf_files, wav
from jaxdtaf.io.atomic import check_writable
from jaxdtaf.io.formats import EXTENSIONS, MEMORIES, format_by_extension, format_by_name
from jaxdtaf.io.limits import MAX_SAMPLES
from jaxdtaf.io.options import WORD_OPTIONS, ExportOptions
from jaxdtaf.io.options import WRITE_FLAG as FLAG
from jaxdtaf.io.sampling import check_count, whole_borders
from jaxdtaf.io.text import MAX_CSV_ROWS
from jaxdtaf.problem.trains import check_reach, interval_of, interval_text
from jaxdtaf.problem.units import Radar, parse_quantity

SHAPED_PEAK = 2  # about the most that a shaped waveform or a filter has over its rms
CARRIER_SAMPLES = 4  # to each cycle of a WAV file's highest frequency, unless more are asked for
WORDS = ("c", *MEMORIES)  # the formats of whole numbers: indices, or I and Q in 16 bits
LISTS = ("csv", "hex", *WORDS)  # the formats that can hold a list of phases
SCALED = ("mat", "sigmf", "wav")  # and those that take a chip rate and a carrier
_FILTER = {"part", "filter_form"}
_OF_CODE = "phase_unit", "phases", "pad_to"  # the options that taps do not take
_WAVEFORM = {"samples_per_chip", "amplitude", "pad_to", "shaped", "with_gaps", "pri", *_FILTER}
_MEMORY = _WAVEFORM | {"phase_unit", "phases", "name", *WORD_OPTIONS}
_APPLIES = {
    **dict.fromkeys(("npy", "fc32", "fc64", "sc16"), _WAVEFORM),
    "c": _WAVEFORM | {"phase_unit", "phases", "name"},
    "mem": _MEMORY,
    "coe": _MEMORY | {"coefdata"},
    "mif": _MEMORY,
    "npz": set(),
    "mat": _WAVEFORM - _FILTER | {"phases", "chip_rate", "carrier"},
    "csv": _WAVEFORM | {"phase_unit", "phases"},
    "sigmf": _WAVEFORM | {"chip_rate", "carrier"},
    "wav": _WAVEFORM | {"chip_rate", "carrier", "on_carrier", "name"},
    "hex": {"phase_unit", "phases", "name", "part"},
}
_MOST_VALUES = {"csv": MAX_CSV_ROWS} | dict.fromkeys(WORDS, firmware.MAX_VALUES)
_ENCODINGS = {"sigmf": "fc32", "fc32": "fc32"} | dict.fromkeys(("sc16", "wav", *WORDS), "sc16")


def output_format(path: Path, format: str | None) -> str:
    """The format that was named, or else the one that the extension stands for."""
    implied = format_by_extension(path)
    format = implied if format is None else format_by_name(format, FLAG["format"])
    if format is None or format not in _APPLIES:
        raise InputError(
            f"The name {path} does not show a format that is written; end it in "
            f"{', '.join(EXTENSIONS[known][0] for known in _APPLIES)}, or give {FLAG['format']}."
        )
    if implied not in (None, format) and (implied, format) != (
        "hex",
        "mem",
    ):  # as FPGA tools name it
        raise InputError(
            f"{path} would be taken for {implied}, not {format}; "
            f"end it in {EXTENSIONS[format][0]}, or leave out {FLAG['format']}."
        )
    return format


@dataclass(kw_only=True)
class ExportPlan(ExportOptions):
    """The checked options of one export.

    Attributes:
        size, rate: A shaped waveform's samples, and how many make a chip, before any are repeated.
        filter_size: Likewise, those of a receive filter or a replica.
        slower_rate: The taps a chip of a receiver that decimates. They are never repeated, nor put
            on a carrier.
        own_chip_rate: The design's chip rate, for a format that takes none as an option.
        is_smooth: Whether samples are interpolated for a carrier, and not repeated.
        room: The samples that such a waveform gains on each side, for the ringing of its ends.
        interpolation: The factor by which they are. The sizes and the rate then include both.
    """

    path: Path
    format: str = ""
    length: int
    codes: int = 1
    size: int | None = None
    rate: float = 1
    filter_size: int | None = None
    slower_rate: float | None = None
    own_chip_rate: float | None = None
    is_smooth: bool = False
    room: int = 0
    interpolation: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        self.length = whole_number("The length", self.length, 2, MAX_LENGTH)
        for name in sorted(FLAG.keys() - _APPLIES[self.format] - {"format"}):
            others = ", ".join(key for key, known in _APPLIES.items() if name in known)
            self.forbid(f"the {self.format} format", name, hint=f", or write one of: {others}")
        self._check_phases()
        self._check_words()
        self._check_scales()
        self._check_gaps()
        self._check_size()
        self._check_parts()

    @property
    def sample_rate(self) -> float | None:
        """In hertz, where the chip rate is known."""
        chip_rate = self.chip_rate or self.own_chip_rate
        return chip_rate and chip_rate * self.samples_per_chip * self.rate

    @property
    def cycles(self) -> float | None:
        """The cycles of the carrier in a sample, if the signal is put on one."""
        return self.carrier / self.sample_rate if self.on_carrier and self.sample_rate else None

    @property
    def count(self) -> int:
        """The samples of each code, before any padding."""
        return (self.size or self.length) * self.samples_per_chip

    @property
    def borders(self) -> Int[np.ndarray, " borders"] | None:
        """Where a whole train is written, the first sample of each pulse, and then their count."""
        return whole_borders(self._intervals, self.codes) if self.with_gaps else None

    @property
    def starts(self) -> Int[np.ndarray, " codes"]:
        """The sample of its row, channel or file at which each code starts."""
        return np.zeros(self.codes, int) if self.borders is None else self.borders[:-1]

    @property
    def _intervals(self) -> tuple[float, ...]:
        return tuple(np.atleast_1d(self.pri) * self.rate * self.samples_per_chip)

    @property
    def rows(self) -> int:
        """The rows, channels or files that the samples are in."""
        return 1 if self.with_gaps else self.codes

    @property
    def of_filter(self) -> "ExportPlan | None":
        """The plan of the filter's own file, where it needs one."""
        if self.filter_size is None or self.format in ("npz", "mat") or not self._writes_taps:
            return None
        path = self.path.with_stem(f"{self.path.stem}-filter") if self.writes_code else self.path
        unset: dict[str, Any] = dict.fromkeys((*_OF_CODE, "filter_size", *_FILTER))
        if self.slower_rate is not None:
            unset |= {"rate": self.slower_rate, "samples_per_chip": 1, "interpolation": 1}
            unset["on_carrier"] = None
        if self.coefdata:  # whose numbers are signed decimals
            unset |= {"i_half": None, "offset_binary": False}
        if self.format == "hex":  # which holds only bits
            path, unset["format"] = path.with_suffix(".mem"), "mem"
        return replace(
            self,
            path=path,
            length=math.ceil(self.filter_size / (self.slower_rate or self.rate)),
            size=self.filter_size,
            name=self.name and self.name + "_filter" * self.writes_code,
            **unset,
        )

    @property
    def _writes_taps(self) -> bool:
        return self.part not in ("code", "converter")

    @property
    def targets(self) -> list[Path]:
        """The files to be written."""
        taps = self.of_filter
        return self.files * self.writes_code + (taps.files if taps else [])

    @property
    def files(self) -> list[Path]:
        """The files that hold the code."""
        if self.format == "sigmf" and self.path.suffix.lower() != sigmf_files.ARCHIVE:
            return sigmf_files.pair(self.path)
        if self.rows > 1 and self.format in ("fc32", "fc64", "sc16"):  # which have no channels
            digits = len(str(self.codes - 1))
            return [
                self.path.with_stem(f"{self.path.stem}-{k:0{digits}}") for k in range(self.codes)
            ]
        return [self.path]

    @property
    def encoding(self) -> str | None:
        """How the samples are rounded, "fc32" or "sc16"; None if they keep all their digits."""
        return None if self.phase_unit else _ENCODINGS.get(self.format)

    @property
    def full_scale(self) -> int:
        """The whole number that stands for 1, where samples are written as whole numbers."""
        return memories.full_scale(self.word_bits) if self.word_bits else raw.FULL_SCALE

    @property
    def rounding_error(self) -> float:
        """The rms error that the encoding adds to a chip of modulus 1."""
        scale = (self.amplitude or 1) * self.full_scale / raw.FULL_SCALE
        scale = scale if self.encoding == "sc16" else 1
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
        half_step = 0.5 / self.full_scale
        # Two steps at least, since a file of 0 and ±1 is taken to be unscaled.
        spans = {"sc16": (min(4 * half_step, 0.5), 1 + 0.99 * half_step), "fc32": raw.FC32_PEAKS}
        low, high = spans.get(self.encoding or "", (5e-324, 1.7e308))
        if not low <= (level := peak * (self.amplitude or 1)) <= high:
            trouble = "overflow" if level > high else "vanish in"
            raise InputError(
                f"Samples of up to {level:g} would {trouble} {self.format}; set "
                f"{FLAG['amplitude']} between {low / peak:.4g} and {high / peak:.4g}."
                + f" An amplitude of 1 is full scale, {self.full_scale}."
                * (self.encoding == "sc16")
            )

    def _check_phases(self) -> None:
        if self.format == "hex":
            if not self.writes_code:
                raise InputError("Hex holds binary codes, not a receiver's taps; write .mem or .h.")
            if self.phases not in (None, 2):
                raise InputError(
                    f"Hex holds binary codes, not {self.phases} phases; write .mem or .h."
                )
            self.phases = 2
        if self.phases is not None and self.format in LISTS:
            self.phase_unit = self.phase_unit or "index"
        if self.phase_unit is None:
            return
        self.forbid("a list of phases", "amplitude", "pad_to", *["shaped"] * bool(self.shaped))
        if self.phase_unit != "index":
            if self.format != "csv":
                self.forbid(f"the {self.format} format, unless it is index", "phase_unit")
            self.forbid(f"phases in {self.phase_unit}", "phases")
        elif self.phases is None:
            raise InputError(f"Indices need the number of phases; give M with {FLAG['phases']}.")

    def _check_words(self) -> None:
        if self.interleaved:
            self.forbid("words that each hold only I or Q", "i_half")
        if self.phases is None:
            return
        self.forbid("phase indices", "i_half", "offset_binary", "interleaved")
        if self.word_bits and self.word_bits < (least := (self.phases - 1).bit_length()):
            raise InputError(
                f"Indices of {self.phases} phases do not fit {self.word_bits} bits; set "
                f"{FLAG['word_bits']} to {least} or more."
            )

    def _check_parts(self) -> None:
        if not self._writes_taps:
            self.forbid("what the converter sends", "coefdata")
        if self.filter_size is None:
            names = "filter_form", *["part"] * (self.part == "filter")
            self.forbid("a code with no filter", *names, hint=", or give --part receiver")
        elif not self.writes_code:
            self.forbid("a filter" if self.part == "filter" else "a receiver's taps", *_OF_CODE)
            if self.slower_rate is not None and not self.on_carrier:
                self.forbid("taps at the receiver's own rate", "samples_per_chip")
            if self.coefdata:
                self.forbid("FIR Compiler's coefficients", "i_half", "offset_binary")

    def _check_gaps(self) -> None:
        if not self.with_gaps:
            self.forbid("a row for each pulse", "pri", hint=f", or give {FLAG['with_gaps']}")
            return
        self.forbid("a train with its gaps", "pad_to", "phase_unit")
        if self.holds_receiver:
            self.forbid("a receiver's taps, which have a row for each pulse", "with_gaps")
        if self.filter_size is not None and self._writes_taps:
            self.forbid("a code with a filter, unless --part code leaves that out", "with_gaps")
        radar = self.chip_rate and Radar(chip_rate=self.chip_rate)
        if (pri := interval_of(self.pri, None, radar)) is None:
            raise InputError(f"The gaps need the time from pulse to pulse; give {FLAG['pri']}.")
        self.pri = pri
        check_count(pri, self.codes)
        check_reach(None, (self.size or self.length) / self.rate, pri)
        if self.borders is None:
            raise InputError(
                f"The pulses are {interval_text(self._intervals)} samples apart, which is no whole "
                f"number; set {FLAG['samples_per_chip']} so that it is one, or write a row for "
                "each pulse."
            )

    def _check_size(self) -> None:
        count = self.count
        if self.pad_to is not None:
            count = self.pad_to = whole_number(FLAG["pad_to"], self.pad_to, count)
        count = count * self.codes if self.borders is None else int(self.borders[-1])
        if count > (limit := _MOST_VALUES.get(self.format, MAX_SAMPLES)):
            raise InputError(
                f"{self.path} would hold {count} samples, over the limit of {limit} for "
                f"{self.format}; lower {FLAG['samples_per_chip']} or {FLAG['pad_to']}"
                + (", or write .npy." if limit < MAX_SAMPLES else ".")
            )

    def _check_scales(self) -> None:
        for name in ("amplitude", "chip_rate", "carrier"):
            if (value := getattr(self, name)) is not None:
                if isinstance(value, str) and name != "amplitude":
                    value = parse_quantity(FLAG[name], value, "frequency")
                setattr(self, name, real_number(FLAG[name], value, 0, exclusive=True))
        if self.format == "wav":
            self._check_wav()
        highest = max(self.sample_rate or 0, self.carrier or 0)
        if self.format == "sigmf" and highest > sigmf_files.MAX_HERTZ:
            raise InputError(
                f"SigMF takes sample rates and carriers up to {sigmf_files.MAX_HERTZ:g} Hz, not "
                f"{highest:g}; check {FLAG['chip_rate']} and {FLAG['carrier']}, or write .mat."
            )

    def _check_wav(self) -> None:
        if self.on_carrier:
            if not (self.chip_rate and self.carrier):
                raise InputError(
                    f"A signal on a carrier needs {FLAG['chip_rate']} and {FLAG['carrier']}."
                )
            if self.carrier < self.chip_rate:
                raise InputError(
                    f"A carrier of {self.carrier:g} Hz is under the chip rate, so the signal would "
                    "fold over 0 Hz; raise it, or write I and Q with --baseband (on_carrier=False)."
                )
            # Each value needs two samples at least to be told from the carrier's own phase.
            top = (self.carrier + self.chip_rate) / (self.chip_rate * self.rate)
            if self.samples_per_chip == self.interpolation == 1:
                self.samples_per_chip = max(2, math.ceil(CARRIER_SAMPLES * top))
            if self.samples_per_chip < 2 * top:
                raise InputError(
                    f"{self.sample_rate:g} samples a second cannot hold a carrier of "
                    f"{self.carrier:g} Hz and its band; set {FLAG['samples_per_chip']} to "
                    f"{math.ceil(2 * top)} or more."
                )
            if self.is_smooth and self.size and self.interpolation == 1:
                self.interpolation, self.samples_per_chip = self.samples_per_chip, 1
                self.size = (self.size + 2 * self.room) * self.interpolation
                self.rate *= self.interpolation
                if self.filter_size and self.slower_rate is None:
                    self.filter_size = (self.filter_size + 2 * self.room) * self.interpolation
        rate = self.sample_rate or wav.DEFAULT_RATE
        if not (1 <= rate <= wav.MAX_RATE / self.rows and abs(rate - round(rate)) < 1e-6):
            raise InputError(
                "A WAV file has a whole number of samples a second, up to "
                f"{wav.MAX_RATE // self.rows:,}, not {rate:.10g}; "
                f"change {FLAG['chip_rate']} or {FLAG['samples_per_chip']}."
            )
