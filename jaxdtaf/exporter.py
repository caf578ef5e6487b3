"""`export`: a code in another program's format, with the levels that it has in that file."""

import math
import warnings
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from jaxdtaf.codes import UNIMODULAR_TOLERANCE, as_codes, distance, nearest
from jaxdtaf.errors import InputError, JaxdtafWarning
from jaxdtaf.io.atomic import PathLike
from jaxdtaf.io.plan import FLAG, ExportPlan, output_format
from jaxdtaf.io.write import Notes, as_written, check_chips, write

if TYPE_CHECKING:
    from jaxdtaf.ambiguity.metrics import Metrics

_LEVELS = (
    "ntpsl_db",
    "ntpsl_bound_db",
    "ngpsl_db",
    "nwisl_db",
    "weighted_ntpsl_db",
    "weighted_ntpsl_bound_db",
    "auto_db",
    "cross_db",
    "other_lags_db",
    "other_lags_bound_db",
)


class Exported(NamedTuple):
    """The files written, and the proof of their chips if the format has rounded a design's."""

    files: list[Path]
    metrics: "Metrics | None"
    shortfall: str | None = None  # in words, what the design meets and the file does not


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

    A design's `.mat` or SigMF file holds its whole problem, and the levels of the chips as they
    are written. In any format, there is a warning if rounding makes them miss a constraint.

    Args:
        code: A vector; a set, with a code in each row; or a design, whose phases, chip rate and
            carrier are then the defaults.
        path: The file. Either name of a SigMF pair writes both. In fc32 or sc16, a set has a
            file for each code, whose number is added to the name.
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
    exported = export_and_prove(**locals())
    if exported.shortfall:
        warnings.warn(exported.shortfall, JaxdtafWarning, stacklevel=2)
    return exported.files


def export_and_prove(
    code: Any, path: PathLike, *, overwrite: bool = False, **options: Any
) -> Exported:
    """`export`, for a caller that reports the proof itself."""
    chips, problem = as_codes(code), getattr(code, "problem", None)
    plan = plan_export(path, chips.shape, problem, **options)
    if plan.format == "npz":
        if problem is None:
            raise InputError(
                f"An .npz file holds the full result of a design, and this is a bare code; "
                f"write {plan.path.with_suffix('.npy')} instead."
            )
        code.save(plan.path, overwrite=overwrite)
        return Exported(plan.targets, None)
    check_chips(chips, plan)
    if problem is None:
        write(chips, plan, Notes(), overwrite=overwrite)
        return Exported(plan.targets, None)

    from jaxdtaf.ambiguity.measuring import measure

    # One file has one code and one set of levels, so indices take the chips along with them.
    unrounded, rounded = chips, nearest(chips, plan.phases)
    if moved := distance(chips, rounded) > UNIMODULAR_TOLERANCE:
        problem = problem.replace(phases=plan.phases)
    chips = rounded
    metrics = measure(as_written(chips, plan)[None], problem, report=True)[0]
    notes = _notes(metrics)
    if problem.radar and (plan.chip_rate, plan.carrier) != (
        problem.radar.chip_rate,
        problem.radar.carrier,
    ):
        notes = replace(notes, problem=problem.replace(radar=None).to_dict())  # it has other scales
    if moved:
        notes.arrays["unrounded_code"] = unrounded
    write(chips, plan, notes, overwrite=overwrite)
    is_exact = plan.rounding_error == 0 and distance(unrounded, chips) < 1e-12
    if is_exact:
        return Exported(plan.targets, None)
    return Exported(plan.targets, metrics, _shortfall(code.metrics, metrics, plan))


def plan_export(path: PathLike, shape: tuple[int, ...], problem: Any, **options: Any) -> ExportPlan:
    """The checked options of `export`. A design's problem fills in those that are left open."""
    given = {name: value for name, value in options.items() if value is not None}
    format = given["format"] = output_format(Path(path), given.get("format"))
    if problem is not None:
        if format == "mat" or given.get("phase_unit") == "index":
            given.setdefault("phases", problem.phases)
        if problem.radar is not None and format in ("mat", "sigmf"):
            given.setdefault("chip_rate", problem.radar.chip_rate)
            given.setdefault("carrier", problem.radar.carrier)
    plan = ExportPlan(path=Path(path), length=shape[-1], codes=math.prod(shape[:-1]), **given)
    if getattr(problem, "periodic", False) and plan.pad_to not in (
        None,
        plan.length * plan.samples_per_chip,
    ):
        raise InputError(
            "Zeros after a periodic code would break its period, and with it its levels; "
            f"leave out {FLAG['pad_to']}."
        )
    return plan


def _notes(metrics: "Metrics") -> Notes:
    problem = metrics.problem
    numbers = {
        name: getattr(problem, name) for name in ("max_lag", "max_doppler", "grid", "ceiling_db")
    }
    numbers |= {name: getattr(metrics, name) for name in _LEVELS}
    numbers |= {"periodic": int(problem.periodic), "cross_weight": problem.cross_weight}
    numbers["constraints_met"] = int(metrics.shortfall_db == 0)
    numbers = {name: value for name, value in numbers.items() if value is not None}
    notches = [[n.notch.low, n.notch.high, n.notch.depth_db] for n in metrics.notches]
    arrays: dict[str, Any] = {"lags": problem.lags, "weights": problem.weights}
    if notches:
        depths = [level.proven_depth_db for level in metrics.notches]
        arrays |= {"notches": notches, "notch_proven_db": depths}
    if metrics.zones:
        arrays["zone_bounds_db"] = [level.bound_db for level in metrics.zones]
    return Notes(numbers, arrays, problem.to_dict())


def _shortfall(designed: "Metrics", written: "Metrics", plan: ExportPlan) -> str | None:
    if designed.shortfall_db > 0 or written.shortfall_db == 0:
        return None
    what = "notch" if written.notch_shortfall_db else "ceiling"
    remedy = f"design with --phases {plan.phases}"
    if plan.rounding_error:
        remedy = (
            f"design straight into the file (--out {plan.path.name}), which leaves room for that"
        )
    return (
        f"Rounded as they are in {plan.path}, the chips miss a {what} by "
        f"{written.shortfall_db:.2g} dB; {remedy}, or write a format with more digits."
    )
