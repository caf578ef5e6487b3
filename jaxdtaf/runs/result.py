"""The one result type of every method, and its file."""

import json
import platform
import time
import warnings
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxdtaf.codes import (
    UNIMODULAR_TOLERANCE,
    Code,
    CodeLike,
    Filtered,
    as_filtered,
    distance,
    nearest,
    quantise,
)
from jaxdtaf.errors import InputError, JaxdtafWarning
from jaxdtaf.io.atomic import PathLike, atomic_path
from jaxdtaf.io.numpy_files import RESULT_FORMAT, RESULT_VERSION, read_npz
from jaxdtaf.io.variables import ANTENNA, ANTI_ALIAS, CONVERTER, RECEIVER, rates
from jaxdtaf.link import ends
from jaxdtaf.link.pairing import is_orthogonal
from jaxdtaf.problem import Problem
from jaxdtaf.problem.alignment import for_pair
from jaxdtaf.problem.fitting import fitted
from jaxdtaf.problem.versions import FIRST_FIELDS, LATER_FIELDS, has_later_proof, least_version
from jaxdtaf.proof.display import as_html, headline
from jaxdtaf.proof.evaluation import as_one_code, evaluate
from jaxdtaf.proof.measuring import check_proof_size, prove
from jaxdtaf.proof.metrics import MaskLevel, Metrics, NotchLevel, ZoneLevel
from jaxdtaf.proof.shaping import ALIASING_SHOWS
from jaxdtaf.runs.run import PEAK, Status
from jaxdtaf.runs.stored_chains import chain_members, with_stored_samples
from jaxdtaf.waveforms.interpolation import HELD

NOISE_FLOOR = "noise_floor_db"  # the setting of a result whose samples were measured
GIVEN = "given"  # the method of a code that was proven, and not designed
SAME_DB = 1e-6  # the proof's own tolerance
# The most by which a corrected proof moves a level: in dB, and as a share of the peak.
CORRECTION_DB, CORRECTION_FLOOR = 1.0, 1e-3
_LIBRARIES = ("jaxdtaf", "jax", "jaxlib", "optax", "equinox", "numpy", "scipy", "cvxpy", "scs")


def library_versions() -> dict[str, str]:
    """The versions that a result depends on."""
    return dict(_installed_versions())


@cache
def _installed_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


class Trial(NamedTuple):
    """One length that `shortest` tried: the proven level reached, with any weights."""

    length: int
    bound_db: float
    met: bool
    seconds: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Design:
    """A designed code, with what was asked, how it was found, and its proven levels.

    Attributes:
        code: The chips, complex128 and unimodular. A set has a code in each row, and a train a
            pulse.
        filter: The receive filter's taps h, likewise, if the problem has any. From
            `design_filter`, the code is as it was given, of any modulus.
        metrics: Its levels, and through them the `problem`.
        method: The method's name, and `settings` its arguments.
        criterion: The field of `metrics` that the method minimised.
        seed, time_limit: As given to `design`.
        status: How the run ended.
        history: One array for each quantity, with an entry for each round or step.
        seconds: The run's wall time.
        start_ntpsl_db: The level of the code that the run started from, if there was one.
        stationarity: The distance from a local minimum (see `stationarity`), where it applies.
        versions: Those of Python and the libraries.
        goal_db, trials: Any goal, and the lengths that `shortest` tried for it.
        device: Where the run's JAX code ran, if the file says.
    """

    code: Code = field(repr=False)
    filter: np.ndarray | None = field(default=None, repr=False)
    metrics: Metrics
    method: str
    criterion: str = PEAK
    settings: dict[str, Any]
    seed: int
    time_limit: float | None
    status: Status
    history: dict[str, np.ndarray]
    seconds: float
    start_ntpsl_db: float | None
    stationarity: float | None
    versions: dict[str, str]
    goal_db: float | None = None
    trials: tuple[Trial, ...] = ()
    device: str | None = None

    @classmethod
    def of(
        cls,
        code: CodeLike,
        problem: Problem | None = None,
        *,
        filter: ArrayLike | None = None,
        **region: Any,
    ) -> "Design":
        """Prove any code, and make it a result that can be saved, exported and drawn.

        The arguments are those of `evaluate`. The result's method is "given", and its status says
        whether the problem's constraints are met.

        Examples:
            >>> import jaxdtaf as jd
            >>> result = jd.Design.of(jd.codes.barker(13), max_lag=12, max_doppler=0)
            >>> result.method, round(result.metrics.merit_factor, 2)
            ('given', 14.08)
        """
        began = time.monotonic()
        code, problem, region = as_one_code(code, problem, filter, region)
        metrics = evaluate(code, problem, **region)
        return given_result(code, metrics, time.monotonic() - began)

    @property
    def problem(self) -> Problem:
        """What was asked."""
        return self.metrics.problem

    @property
    def noise_floor_db(self) -> float | None:
        """If its samples are a measured average, the level that their noise alone would reach."""
        return self.settings.get(NOISE_FLOOR)

    @property
    def codes(self) -> np.ndarray:
        """The chips with a code in each row, even if there is only one."""
        return np.atleast_2d(self.code)

    @property
    def samples(self) -> np.ndarray:
        """The same as `antenna_samples`."""
        return self.antenna_samples

    @property
    def antenna_samples(self) -> np.ndarray:
        """The samples that leave the chain, as `waveform` gives them, in double precision."""
        link = self.problem.link
        return link.chain.sent(link.normalised(self.code))

    @property
    def converter_samples(self) -> np.ndarray:
        """What the converter sends: the samples before any analogue stage, with a peak of 1.

        With a `Converter`, 1 is its full scale. With no stages, they are the code as it stands.
        """
        return ends.converter_samples(self.code, self.problem.link)

    @property
    def receiver_taps(self) -> np.ndarray:
        """What the receiver holds and correlates with the echo, with a peak of 1.

        They are the samples of the filter or of the replica, times any window on a train.
        """
        return ends.receiver_taps(Filtered(self.code, self.filter), self.problem.link)

    @property
    def converter_samples_per_chip(self) -> float:
        """The rate of `converter_samples` and `antenna_samples`, over the chip rate."""
        return self.problem.own_rate

    @property
    def receiver_samples_per_chip(self) -> float:
        """The rate of `receiver_taps`, over the chip rate."""
        return self.problem.own_rate / self.problem.decimation

    @property
    def anti_alias_fir(self) -> np.ndarray | None:
        """For a receiver at a lower rate, the FIR that the echo goes through first."""
        receiver = self.problem.link.receiver
        return receiver.decimator.fir.copy() if receiver.decimates else None

    @property
    def converter_rate(self) -> float | None:
        """The converter's sample rate in hertz, if the chip rate is known."""
        return self._chip_rate and self._chip_rate * self.converter_samples_per_chip

    @property
    def receiver_rate(self) -> float | None:
        """The receiver's sample rate in hertz, if the chip rate is known."""
        return self._chip_rate and self._chip_rate * self.receiver_samples_per_chip

    @property
    def _chip_rate(self) -> float | None:
        return None if self.problem.radar is None else self.problem.radar.chip_rate

    @property
    def indices(self) -> np.ndarray | None:
        """For a problem with M phases, the m in 0..M−1 of each chip exp(j2πm/M)."""
        return None if self.problem.phases is None else quantise(self.code, self.problem.phases)

    def for_problem(self, problem: Problem) -> "Design":
        """The same chips and run, with the levels and the status that they have in `problem`."""
        pair = Filtered(self.code, self.filter if problem.filter_chips else None)
        if not problem.has_matched_receiver and problem.link != self.problem.link:
            problem = for_pair(problem, pair)
            pair = fitted(pair, problem)
        _check_fit(pair, problem)
        metrics = prove(pair, problem, report=True)
        return replace(
            self,
            filter=pair.filter,
            metrics=metrics,
            status=self.status.given(metrics, self.goal_db),
        )

    def summary(self) -> dict[str, Any]:
        """Everything but the arrays, as one dictionary that JSON can hold."""
        goal = {"goal_db": self.goal_db, "trials": [trial._asdict() for trial in self.trials]}
        run = {name: getattr(self, name) for name in (*_RUN_FIELDS, "device")}
        return self.metrics.to_dict() | run | goal

    def save(self, path: PathLike, *, overwrite: bool = False) -> Path:
        """Write the whole result as an `.npz` file. `export` writes other formats."""
        if Path(path).suffix.lower() != ".npz":
            raise InputError(
                f"A whole result goes in an .npz file, not {path}; use export for others."
            )
        members: dict[str, Any] = {
            "format": RESULT_FORMAT,
            "format_version": self._version,
            "code": self.code,
            "summary": json.dumps(self.summary(), allow_nan=False),
        }
        members |= {f"history_{name}": column for name, column in self.history.items()}
        if self.filter is not None:
            members["filter"] = self.filter
        if self.problem.stages:
            members["samples"] = members[ANTENNA] = self.antenna_samples
        members[RECEIVER] = self.receiver_taps
        with suppress(InputError):  # a stored result lacks the code of your own digital stage
            members[CONVERTER] = self.converter_samples
        members |= rates("converter", self.converter_samples_per_chip, self._chip_rate)
        members |= rates("receiver", self.receiver_samples_per_chip, self._chip_rate)
        if self.problem.decimation > 1:
            members[ANTI_ALIAS] = self.anti_alias_fir
        members |= chain_members(self.problem, self.code)
        if self.indices is not None:
            members["indices"] = self.indices
        with atomic_path(path, overwrite=overwrite) as temporary, temporary.open("wb") as file:
            np.savez(file, **members)
        return Path(path)

    @property
    def _version(self) -> int:
        """The oldest format that holds this result whole, so that older releases can read it."""
        needs = {
            2: self.status == Status.ERROR,
            3: self.goal_db is not None,
            7: _has_new_proof(self.metrics),
            8: self.metrics.own_loss is not None,
            9: self.status == Status.LOSS_NOT_MET,
        }
        needed = (version for version, is_needed in needs.items() if is_needed)
        return max([least_version(self.problem), *needed])

    def __repr__(self) -> str:
        isl = f", ISL {self.metrics.isl_db or 0:.3f} dB" * self.problem.needs_isl
        return (
            f"<Design of {self.problem!r:.200} by {self.method}: {self.status}, "
            f"NTPSL {self.metrics.ntpsl_db:.3f} dB{isl}>"
        )

    def _repr_html_(self) -> str:
        run = f"{self.method}, seed {self.seed}: {self.status} after {self.seconds:.1f} s"
        return as_html("Design", headline(self.metrics) | {"Run": run})


def measured_settings(code: CodeLike) -> dict[str, float]:
    """The settings that a result hands on to another with the same samples, if it was measured."""
    floor = code.noise_floor_db if isinstance(code, Design) else None
    return {} if floor is None else {NOISE_FLOOR: floor}


def given_result(code: CodeLike, metrics: Metrics, seconds: float = 0.0) -> Design:
    """`Design.of`, with what `evaluate` has found. A design in its own problem is unchanged."""
    if isinstance(code, Design) and code.problem == metrics.problem:
        return code
    pair = fitted(as_filtered(code), metrics.problem)
    return Design(
        code=nearest(pair.code, metrics.problem.phases),
        filter=pair.filter,
        metrics=metrics,
        method=GIVEN,
        settings=measured_settings(code),
        seed=0,
        time_limit=None,
        status=Status.COMPLETED.given(metrics),
        history={},
        seconds=seconds,
        start_ntpsl_db=None,
        stationarity=None,
        versions=library_versions(),
    )


_RUN_FIELDS = (
    "method",
    "criterion",
    "settings",
    "seed",
    "time_limit",
    "status",
    "seconds",
    "start_ntpsl_db",
    "stationarity",
    "versions",
)


# A result need not state its criterion. Those that do not are by the first release's methods.
_CRITERIA = {"grid-psl": "weighted_ngpsl_db", "grid-wisl": "nwisl_db"}


def load(path: PathLike) -> Design:
    """Read a result that `Design.save` or `jaxdtaf design` wrote. Nothing is unpickled.

    Its chips are proven again. Where the file's levels are not theirs, there is a warning, and
    the design has the true ones. Where it was designed through your own stages, their code is not
    needed: the samples that it stores are proven.
    """
    members = read_npz(Path(path))
    if str(members.get("format")) != RESULT_FORMAT:
        raise InputError(f"{path} is no jaxdtaf result; load_code reads a bare code.")
    try:
        if (version := int(members["format_version"])) > RESULT_VERSION:
            raise InputError(f"its format is version {version}, newer than {RESULT_VERSION}")
        summary = json.loads(str(members["summary"]))
        stored = _stored_metrics(summary)
        pair = as_filtered(Filtered(members["code"], members.get("filter")))
        stored = replace(stored, problem=with_stored_samples(stored.problem, pair.code, members))
        _check_fit(pair, stored.problem)
        summary.setdefault("criterion", _CRITERIA.get(summary["method"], PEAK))
        run: dict[str, Any] = {name: summary[name] for name in _RUN_FIELDS}
        run["device"] = summary.get("device")
        run["status"] = Status(run["status"])
        run["trials"] = tuple(Trial(**trial) for trial in summary.get("trials", ()))
        run["goal_db"] = None if summary.get("goal_db") is None else float(summary["goal_db"])
        metrics, is_true = _verified(stored, pair, version)
        if not is_true and version < 7 and _is_corrected(stored, metrics):
            metrics, is_true = _with_lower_bound(metrics, stored), True
        if version < 7 and _has_new_proof(metrics):
            run["status"] = run["status"].given(metrics, run["goal_db"])
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(
            f"Cannot read the result {path}: {cause}. Upgrade jaxdtaf if a later release wrote it, "
            "or else take an undamaged copy."
        ) from None
    if not is_true:
        warnings.warn(
            f"What {path} states is not true of its chips, so the file has been changed. They "
            f"have been proven again, at {metrics.ntpsl_bound_db:.2f} dB for {metrics.problem}; "
            "take an unchanged copy for the code that was designed.",
            JaxdtafWarning,
            stacklevel=2,
        )
        run |= {"status": run["status"].given(metrics, run["goal_db"]), "stationarity": None}
    prefix = "history_"
    history = {k.removeprefix(prefix): v for k, v in members.items() if k.startswith(prefix)}
    return Design(code=pair.code, filter=pair.filter, metrics=metrics, history=history, **run)


def _has_new_proof(metrics: Metrics) -> bool:
    """Whether some figure is one that the releases of format versions 1 to 6 got slightly wrong.

    Those are the levels of a band-limited waveform, those with stretched echoes, a band that the
    samples alias, and whether a train of sampled pulses is complementary.
    """
    is_wide = _is_wide(metrics)
    return metrics.stretched_db is not None or has_later_proof(metrics.problem, is_wide=is_wide)


def _is_wide(metrics: Metrics) -> bool:
    return (metrics.bandwidth or 0) > ALIASING_SHOWS * metrics.problem.rate


def _is_corrected(stored: Metrics, proven: Metrics) -> bool:
    """Whether an older file's figures differ from their proof only as that of its release did."""
    low, high = sorted(10 ** (each.ntpsl_db / 20) for each in (stored, proven))
    is_near = high <= low * 10 ** (CORRECTION_DB / 20) + CORRECTION_FLOOR
    return is_near and stored.problem == proven.problem and _has_new_proof(proven)


def _check_fit(pair: Filtered, problem: Problem) -> None:
    if pair.code.shape != problem.shape:
        raise InputError(f"it has {pair.code.size} chips, not the shape {problem.shape}")
    if (shape := None if pair.filter is None else pair.filter.shape) != problem.filter_shape:
        raise InputError(f"its filter has the shape {shape}, not {problem.filter_shape}")
    if pair.filter is not None and is_orthogonal(pair, problem.link):
        raise InputError("its filter is orthogonal to its code")
    if problem.kept_filter is not None and not np.array_equal(pair.filter, problem.kept_filter):
        raise InputError("its filter is not the one that its problem keeps")


def _stored_metrics(summary: dict[str, Any]) -> Metrics:
    notches, zones = summary["notches"], summary.get("zones", [])
    stated = {name: summary[name] for name in FIRST_FIELDS}
    stated["notches"] = [(n["low"], n["high"], n["depth_db"]) for n in notches]
    stated["zones"] = [
        {k: z[k] for k in ("lags", "doppler", "weight", "ceiling_db")} for z in zones
    ]
    if summary.get("samples_per_chip"):
        stated["interpolation"] = HELD  # which is all that version 3 knew
    stated["corners"] = [corner["stages"] for corner in summary.get("corners", [])[1:]]
    stated["trips"] = sum(trip["is_counted"] for trip in summary.get("trips", [])) or None
    problem = Problem.from_dict(stated | {k: summary[k] for k in LATER_FIELDS if k in summary})
    values = {each.name: summary[each.name] for each in fields(Metrics) if each.name in summary}
    values = {name: _as_tuples(value) for name, value in values.items()}
    values |= {"corners": (), "trips": ()}  # which the proof gives again
    values["notches"] = tuple(
        NotchLevel(notch, level["reached_db"], level["proven_db"], level["frequency"])
        for notch, level in zip(problem.notches, notches, strict=True)
    )
    values["zones"] = tuple(
        ZoneLevel(
            zone, level["level_db"], level["bound_db"], level["peak_lag"], level["peak_doppler"]
        )
        for zone, level in zip(problem.zones, zones, strict=True)
    )
    values["mask"] = tuple(
        MaskLevel(step, level["reached_db"], level["proven_db"], level["frequency"])
        for step, level in zip(problem.mask, summary.get("mask", ()), strict=True)
    )
    return Metrics(problem=problem, **values)


def _as_tuples(value: Any) -> Any:
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value


def _with_lower_bound(proven: Metrics, stored: Metrics) -> Metrics:
    """A proof with a filter's stored lower bound, which only `design_filter` can find."""
    least = stored.lower_bound_db if stored.problem.taps else None
    is_possible = least is not None and least <= proven.minimised_bound_db
    return replace(proven, lower_bound_db=least) if is_possible else proven


def _verified(stored: Metrics, pair: Filtered, version: int) -> tuple[Metrics, bool]:
    """The stored metrics and True, if the proof bears them out; or else the true ones."""
    problem, code = stored.problem, pair.code
    check_proof_size(problem)
    if distance(code, nearest(code, problem.phases)) > UNIMODULAR_TOLERANCE:
        problem = problem.replace(phases=None)
    proven = _with_lower_bound(prove(pair, problem, report=True), stored)
    if version < 7 and _is_wide(proven) and not stored.agrees_with(proven):
        stored = replace(stored, bandwidth=proven.bandwidth)  # which its samples aliased
    if not problem.link.chain.can_run:  # this figure needs the stages' code
        proven = replace(proven, taper_loss_db=stored.taper_loss_db)
    proven = replace(proven, own_loss=stored.own_loss)  # and this one, the loss's
    # An optional figure that only one of the two has is no disagreement.
    either = {k: v for k, v in vars(proven).items() if v is None or getattr(stored, k) is None}
    stored = replace(stored, **either, corners=proven.corners, trips=proven.trips)
    if problem.rate != 1 and not stored.agrees_with(proven):
        # Before version 0.3, a lag's level left out the delay at which its interval starts.
        is_kept = np.abs(np.subtract(stored.lag_levels_db, proven.lag_levels_db)) < SAME_DB
        each_lag: dict[str, Any] = {
            name: tuple(np.where(is_kept, getattr(stored, name), getattr(proven, name)).tolist())
            for name in ("lag_levels_db", "lag_bounds_db", "lag_dopplers")
        }
        stored = replace(stored, **each_lag)
    is_true = problem == stored.problem and stored.agrees_with(proven)
    return stored if is_true else prove(pair, problem, report=True), is_true
