"""Writing a code for other programs and for radios."""

import json
import warnings
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxdtaf.codes import UNIMODULAR_TOLERANCE, Code, from_indices, quantise
from jaxdtaf.errors import InputError, JaxdtafWarning
from jaxdtaf.io import firmware, memories, raw, sigmf_files, wav
from jaxdtaf.io.atomic import atomic_path
from jaxdtaf.io.chips import has_one_modulus
from jaxdtaf.io.matlab import write_mat
from jaxdtaf.io.numpy_files import write_npy
from jaxdtaf.io.options import WORD_OPTIONS
from jaxdtaf.io.options import WRITE_FLAG as FLAG
from jaxdtaf.io.plan import ExportPlan
from jaxdtaf.io.purpose import Purpose
from jaxdtaf.io.sampling import hold, with_gaps
from jaxdtaf.io.text import to_csv


@dataclass(frozen=True)
class Notes:
    """What a format with room for it says of its code.

    Attributes:
        numbers, arrays: By name, for programs that want one thing.
        problem: The whole problem, as `Problem.from_dict` takes it.
        part: Whose samples they are, the "converter"'s or the "receiver"'s, if either's.
        filter_form: That of samples which are a filter's.
        purpose: What else the design's level depends on.
    """

    numbers: dict[str, float] = field(default_factory=dict)
    arrays: dict[str, Any] = field(default_factory=dict)
    problem: dict[str, Any] | None = None
    part: str | None = None
    filter_form: str | None = None
    purpose: Purpose = Purpose()  # noqa: RUF009


class Part(NamedTuple):
    """What goes into one plan's files: a code or a filter, and its samples before any repeat."""

    plan: ExportPlan
    chips: Code
    samples: np.ndarray
    notes: Notes = Notes()

    def check(self) -> None:
        """Refuse what the format cannot hold, and warn of chips that indices would move."""
        parts = (
            self.samples if self.plan.on_carrier else np.ascontiguousarray(self.samples).view(float)
        )
        self.plan.check_peak(float(np.abs(parts).max()))
        if self.plan.phase_unit or self.plan.phases:
            _check_phases_suffice(self.chips, self.plan.phases)

    def as_written(self) -> np.ndarray:
        """The samples after the format's rounding, on any scale."""
        if (encoding := self.plan.encoding) is None:
            return self.samples
        scaled = self.samples * (self.plan.amplitude or 1)
        if encoding == "sc16":
            return np.round(scaled * self.plan.full_scale)
        data = raw.encode(scaled, encoding)
        return raw.decode(data, encoding).reshape(self.samples.shape)

    def on_carrier(self) -> np.ndarray:
        """The real samples that a WAV file on a carrier holds, with a row for each code."""
        plan = self.plan
        real = wav.channels(self.laid_out(), plan.cycles).T.astype(float)
        if plan.with_gaps:
            return real.ravel()[np.add.outer(plan.starts, np.arange(plan.count))]
        return real.reshape(plan.codes, -1)[:, : plan.count]

    def laid_out(self) -> np.ndarray:
        """The samples as the files hold them: scaled, repeated, and with any zeros."""
        plan = self.plan
        scaled = self.samples if plan.amplitude is None else self.samples * plan.amplitude
        rows = hold(scaled, plan.samples_per_chip, plan.pad_to)
        return rows if plan.borders is None else with_gaps(np.atleast_2d(rows), plan.borders)


def write(parts: list[Part], *, overwrite: bool) -> None:
    """Write all the files, or none."""
    with ExitStack() as stack:
        for part in parts:
            (plan, chips, _, notes), samples = part, part.laid_out()
            files = [stack.enter_context(atomic_path(p, overwrite=overwrite)) for p in plan.files]
            match plan.format:
                case "npy":
                    write_npy(files[0], samples)
                case "mat":
                    write_mat(files[0], _mat_variables(chips, samples, plan, notes))
                case "csv":
                    files[0].write_bytes(to_csv(samples, plan.phase_unit, plan.phases))
                case "sigmf":
                    _write_sigmf(files, samples, plan, notes)
                case "wav":
                    rate = round(plan.sample_rate or wav.DEFAULT_RATE)
                    files[0].write_bytes(
                        wav.to_wav(samples, rate, plan.cycles, _facts(plan, notes))
                    )
                case "c" | "hex" | "mem" | "coe" | "mif":
                    files[0].write_bytes(_for_firmware(samples, plan, notes))
                case _:
                    for file, row in zip(files, np.atleast_2d(samples), strict=True):
                        file.write_bytes(raw.encode(row, plan.format))


def _facts(plan: ExportPlan, notes: Notes) -> dict[str, Any]:
    """What a comment must state for the file to read back, and the user's label."""
    scale = (plan.amplitude or 1) * (1 if plan.format == "wav" else plan.full_scale)
    return {
        "name": plan.name,
        "length": None if plan.with_gaps else plan.length,
        "codes": plan.rows if plan.rows > 1 else None,
        "samples_per_chip": None if plan.format == "hex" else plan.samples_per_chip * plan.rate,
        "phases": None if plan.format == "hex" else plan.phases,
        "scale": None if plan.phases else scale,
        "amplitude": plan.amplitude,
        "part": notes.part,
        "filter_form": notes.filter_form,
        "design": notes.purpose.to_facts(),
        **{name: getattr(plan, name) or None for name in WORD_OPTIONS},
        **({"carrier": plan.carrier, "repeat": plan.samples_per_chip} if plan.on_carrier else {}),
        "sample_rate": plan.sample_rate,
    }


def _for_firmware(samples: np.ndarray, plan: ExportPlan, notes: Notes) -> bytes:
    values, facts = quantise(samples, plan.phases) if plan.phases else samples, _facts(plan, notes)
    if plan.format == "c":
        return firmware.to_header(values, plan.name or plan.path.stem, facts)
    if plan.format == "hex":
        return firmware.to_hex_lines(values, facts)
    if plan.coefdata and notes.filter_form:
        return memories.to_coefdata(values, facts)
    return memories.to_memory(values, plan.format, facts)


def _check_phases_suffice(chips: Code, phases: int | None) -> None:
    if not (chips.all() and has_one_modulus(chips, 2 * UNIMODULAR_TOLERANCE)):
        raise InputError(
            f"The chips have magnitudes from {np.abs(chips).min():g} to {np.abs(chips).max():g}, "
            f"which phases alone would lose; leave out {FLAG['phase_unit']} and {FLAG['phases']}."
        )
    if phases is None:
        return
    moves = chips * from_indices(-quantise(chips, phases), phases)
    common = moves.sum(axis=-1, keepdims=True)  # a phase that changes no level
    error = np.abs(np.angle(moves * common.conj())).max()
    if error > UNIMODULAR_TOLERANCE:
        warnings.warn(
            f"Rounding to {phases} phases moves chips by up to {np.degrees(error):.3g}°, which "
            f"changes the sidelobes; evaluate the indices, or design with --phases {phases}.",
            JaxdtafWarning,
            stacklevel=5,
        )


def _mat_variables(
    chips: Code, samples: np.ndarray, plan: ExportPlan, notes: Notes
) -> dict[str, Any]:
    variables: dict[str, Any] = {
        "code": chips,
        "chip_rate": plan.chip_rate,
        "carrier": plan.carrier,
    }
    variables |= {"codes": plan.codes} if plan.codes > 1 else {}
    if plan.phases is not None:
        variables |= {"indices": quantise(chips, plan.phases), "phases": plan.phases}
    if not np.array_equal(samples, chips):
        variables |= {"samples": samples, "samples_per_chip": plan.samples_per_chip * plan.rate}
    variables |= notes.numbers | notes.arrays
    variables |= {"pri": plan.pri} if plan.with_gaps else {}
    # Whole numbers are doubles too: MATLAB rounds any arithmetic that involves an integer type.
    variables = {k: np.multiply(v, 1.0) for k, v in variables.items() if v is not None}
    return variables | ({"problem": json.dumps(notes.problem)} if notes.problem else {})


def _write_sigmf(files: list[Path], samples: np.ndarray, plan: ExportPlan, notes: Notes) -> None:
    data = raw.encode(samples.T, "fc32")
    stated: dict[str, object] = {"problem": notes.problem, "filter_form": notes.filter_form}
    stated |= {"part": notes.part, "design": notes.purpose.to_facts()}
    meta = sigmf_files.describe(
        data,
        length=plan.length,
        codes=plan.codes,
        samples_per_chip=plan.samples_per_chip * plan.rate,
        count=plan.count,
        starts=plan.starts.tolist() if plan.with_gaps else None,
        what="receive filter" if notes.filter_form else "phase code",
        amplitude=plan.amplitude or 1.0,
        chip_rate=plan.chip_rate,
        carrier=plan.carrier,
        notes=notes.numbers | notes.arrays | {name: item for name, item in stated.items() if item},
    )
    if len(files) == 1:
        sigmf_files.write_archive(files[0], plan.path.stem, meta, data)
    else:
        files[0].write_bytes(meta)
        files[1].write_bytes(data)
