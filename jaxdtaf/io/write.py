"""Writing a code for other programs and for radios."""

import math
import numbers
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from jaxdtaf.codes import UNIMODULAR_TOLERANCE, Code, as_code, from_indices, quantise
from jaxdtaf.errors import InputError, JaxdtafWarning
from jaxdtaf.io import raw, sigmf_files
from jaxdtaf.io.atomic import PathLike, atomic_path, check_writable
from jaxdtaf.io.interpret import has_one_modulus
from jaxdtaf.io.matlab import write_mat
from jaxdtaf.io.numpy_files import write_npy
from jaxdtaf.io.plan import FLAG, Plan, output_format
from jaxdtaf.io.sampling import hold
from jaxdtaf.io.text import to_csv

_FIGURES = ("max_lag", "max_doppler", "ntpsl_db", "ntpsl_bound_db", "ngpsl_db", "nwisl_db")


def export(
    code: Any,
    path: PathLike,
    *,
    format: str | None = None,
    phase_unit: str | None = None,
    phases: int | None = None,
    samples_per_chip: int = 1,
    amplitude: float | None = None,
    pad_to: int | None = None,
    chip_rate: float | None = None,
    carrier: float | None = None,
    overwrite: bool = False,
) -> list[Path]:
    """Write a code, whole or not at all, and return the files written.

    Args:
        code: A vector, or a design, whose phases, chip rate and carrier are then the defaults.
        path: The file. Either name of a SigMF pair writes both.
        format: `npy`, `npz`, `mat`, `csv`, `sigmf`, `fc32` or `sc16`; by default, the extension's.
        phase_unit: Write a CSV of phases, in `rad`, `deg`, `cycles` or as an `index`, not I and Q.
        phases: M, for indices m that stand for exp(j2πm/M), in a CSV or `.mat` file.
        samples_per_chip: How many times to repeat each chip.
        amplitude: A factor on every sample. In sc16, 1 is full scale.
        pad_to: Add zeros up to this many samples in all.
        chip_rate: In hertz, for `.mat` and SigMF.
        carrier: In hertz, for `.mat` and SigMF.
        overwrite: Replace files that exist.
    """
    chips, design = as_code(code), code if hasattr(code, "problem") else None
    format = output_format(Path(path), format)
    if design is not None:
        if phases is None and (format == "mat" or phase_unit == "index"):
            phases = design.problem.phases
        if (radar := design.problem.radar) is not None and format in ("mat", "sigmf"):
            chip_rate = radar.chip_rate if chip_rate is None else chip_rate
            carrier = radar.carrier if carrier is None else carrier
    plan = Plan(
        path=Path(path),
        format=format,
        length=len(chips),
        phase_unit=phase_unit,
        phases=phases,
        samples_per_chip=samples_per_chip,
        amplitude=amplitude,
        pad_to=pad_to,
        chip_rate=chip_rate,
        carrier=carrier,
    )
    if format == "npz":
        if design is None:
            raise InputError(
                f"An .npz file holds the full result of a design, and this is a bare code; "
                f"write {plan.path.with_suffix('.npy')} instead."
            )
        design.save(plan.path, overwrite=overwrite)
        return plan.targets

    plan.check_peak(float(np.abs(np.ascontiguousarray(chips).view(np.float64)).max()))
    if plan.phase_unit or plan.phases:
        _check_phases_suffice(chips, plan.phases)
    with ExitStack() as stack:
        files = [stack.enter_context(atomic_path(p, overwrite=overwrite)) for p in plan.targets]
        _write(files, chips, plan, _figures(design))
    return plan.targets


def check_export(
    path: PathLike,
    *,
    length: int,
    format: str | None = None,
    phase_unit: str | None = None,
    phases: int | None = None,
    samples_per_chip: int = 1,
    amplitude: float | None = None,
    pad_to: int | None = None,
    chip_rate: float | None = None,
    carrier: float | None = None,
    overwrite: bool = False,
) -> None:
    """Raise now whatever `export` would raise for a unimodular design of `length` chips."""
    plan = Plan(
        path=Path(path),
        format=output_format(Path(path), format),
        length=length,
        phase_unit=phase_unit,
        phases=phases,
        samples_per_chip=samples_per_chip,
        amplitude=amplitude,
        pad_to=pad_to,
        chip_rate=chip_rate,
        carrier=carrier,
    )
    # The largest I or Q of a unimodular code lies between these.
    for peak in (1, math.sqrt(0.5)):
        plan.check_peak(peak)
    for target in plan.targets:
        check_writable(target, overwrite=overwrite)


def _check_phases_suffice(chips: Code, phases: int | None) -> None:
    if not (chips.all() and has_one_modulus(chips, 2 * UNIMODULAR_TOLERANCE)):
        raise InputError(
            f"The chips have magnitudes from {np.abs(chips).min():g} to {np.abs(chips).max():g}, "
            f"which phases alone would lose; leave out {FLAG['phase_unit']} and {FLAG['phases']}."
        )
    if phases is None:
        return
    moves = chips * from_indices(-quantise(chips, phases), phases)
    error = np.abs(np.angle(moves * moves.sum().conj())).max()  # a common phase changes no level
    if error > UNIMODULAR_TOLERANCE:
        warnings.warn(
            f"Rounding to {phases} phases moves chips by up to {np.degrees(error):.3g}°, which "
            f"changes the sidelobes; evaluate the indices, or design with --phases {phases}.",
            JaxdtafWarning,
            stacklevel=3,
        )


def _figures(design: Any) -> dict[str, float]:
    summary = {} if design is None else design.summary()
    figures = {key: summary.get(key) for key in _FIGURES}
    return {
        key: float(value)
        for key, value in figures.items()
        if isinstance(value, numbers.Real) and math.isfinite(value)
    }


def _write(files: list[Path], chips: Code, plan: Plan, figures: dict[str, float]) -> None:
    scaled = chips if plan.amplitude is None else chips * plan.amplitude
    samples = hold(scaled, plan.samples_per_chip, plan.pad_to)
    match plan.format:
        case "npy":
            write_npy(files[0], samples)
        case "mat":
            write_mat(files[0], _mat_variables(chips, samples, plan) | figures)
        case "csv":
            files[0].write_bytes(to_csv(samples, plan.phase_unit, plan.phases))
        case "sigmf":
            _write_sigmf(files, samples, plan, figures)
        case _:
            files[0].write_bytes(raw.encode(samples, plan.format))


def _mat_variables(chips: Code, samples: np.ndarray, plan: Plan) -> dict[str, Any]:
    # Whole numbers are doubles too: MATLAB rounds any arithmetic that involves an integer type.
    variables = {"code": chips, "chip_rate": plan.chip_rate, "carrier": plan.carrier}
    if plan.phases is not None:
        indices = quantise(chips, plan.phases).astype(float)
        variables |= {"indices": indices, "phases": float(plan.phases)}
    if not np.array_equal(samples, chips):
        variables |= {"samples": samples, "samples_per_chip": float(plan.samples_per_chip)}
    return {name: value for name, value in variables.items() if value is not None}


def _write_sigmf(
    files: list[Path], samples: np.ndarray, plan: Plan, figures: dict[str, float]
) -> None:
    data = raw.encode(samples, "fc32")
    meta = sigmf_files.describe(
        data,
        length=plan.length,
        samples_per_chip=plan.samples_per_chip,
        amplitude=plan.amplitude or 1.0,
        chip_rate=plan.chip_rate,
        carrier=plan.carrier,
        figures=figures,
    )
    if len(files) == 1:
        sigmf_files.write_archive(files[0], plan.path.stem, meta, data)
    else:
        files[0].write_bytes(meta)
        files[1].write_bytes(data)
