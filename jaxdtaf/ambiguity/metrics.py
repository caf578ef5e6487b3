"""The paper's metrics of a code, with the proven bound beside the attained level."""

import math
import warnings
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any

import jax
import numpy as np
from jaxtyping import Complex, Float

from jaxdtaf.ambiguity.kernels import BLOCK, daf
from jaxdtaf.ambiguity.proof import TOLERANCE, block_peaks, rounding_allowance
from jaxdtaf.codes import UNIMODULAR_TOLERANCE, Code, as_code, distance, nearest, unit_power
from jaxdtaf.errors import InputError, JaxdtafWarning
from jaxdtaf.limits import require_memory
from jaxdtaf.problem import Notch, Problem, warn_if_wideband
from jaxdtaf.problem.cuts import Block, cuts_of

ZERO_DB = -400.0  # stands for a level of exactly zero, as JSON has no infinity
MAX_PROOF_WORK = 1e11  # chips times FFTs a term: about a day


@dataclass(frozen=True)
class NotchLevel:
    """How deep a notch is: `depth_db` at its highest point, and `proven_depth_db` everywhere."""

    notch: Notch
    depth_db: float
    proven_depth_db: float
    frequency: float

    @property
    def met(self) -> bool:
        """Whether the notch is proven to be as deep as was asked."""
        return self.proven_depth_db >= self.notch.depth_db


@dataclass(frozen=True)
class Metrics:
    """A code's levels in a region, each 20·log10 of an amplitude over the code's energy.

    Attributes:
        problem: The region and the constraints that the levels refer to.
        ntpsl_db: The peak sidelobe, attained at `peak_lag` and `peak_doppler`.
        ntpsl_bound_db: A proven upper bound over the whole continuous interval.
        ngpsl_db: The peak on the Doppler grid.
        nwisl_db: The mean weighted magnitude (not energy) on the Doppler grid.
        weighted_ntpsl_db, weighted_ntpsl_bound_db, weighted_ngpsl_db: The peaks of w_l·|A|.
        lag_levels_db, lag_bounds_db, lag_dopplers: Each lag's peak, its bound and its place.
        notches: The depth of each notch.
        modulus_error: The largest ||x[n]| − 1| once the mean power is scaled to 1.
    """

    problem: Problem
    ntpsl_db: float
    ntpsl_bound_db: float
    ngpsl_db: float
    nwisl_db: float
    weighted_ntpsl_db: float
    weighted_ntpsl_bound_db: float
    weighted_ngpsl_db: float
    peak_lag: int
    peak_doppler: float
    lag_levels_db: tuple[float, ...]
    lag_bounds_db: tuple[float, ...]
    lag_dopplers: tuple[float, ...]
    notches: tuple[NotchLevel, ...]
    modulus_error: float

    @property
    def unimodular(self) -> bool:
        """Whether all chips have one modulus, to the digits that files commonly keep."""
        return self.modulus_error <= UNIMODULAR_TOLERANCE

    @property
    def notch_shortfall_db(self) -> float:
        """By how much the worst notch misses its depth; 0 when all are proven."""
        return max([0.0] + [n.notch.depth_db - n.proven_depth_db for n in self.notches])

    @property
    def shortfall_db(self) -> float:
        """By how much the worst constraint is missed; 0 when all are proven."""
        return self.notch_shortfall_db

    def agrees_with(self, other: "Metrics") -> bool:
        """Whether two proofs of one problem differ by no more than two machines' rounding.

        The places of the peaks are not compared, as an optimised code has many that tie.
        """

        def amplitudes(metrics: Metrics) -> np.ndarray:
            levels = [value for name, value in vars(metrics).items() if name.endswith("_db")]
            levels += [(-n.depth_db, -n.proven_depth_db) for n in metrics.notches]
            with np.errstate(over="ignore"):
                return 10 ** (np.hstack(levels) / 20)

        ours, theirs, problem = amplitudes(self), amplitudes(other), self.problem
        noise = rounding_allowance(problem.length) * max(1, *problem.weights)
        return (
            ours.shape == theirs.shape
            and np.allclose(ours, theirs, rtol=2 * TOLERANCE, atol=noise)
            and self.unimodular == other.unimodular
        )

    def to_dict(self) -> dict[str, Any]:
        """The problem and the levels as one dictionary that JSON can hold."""
        problem = self.problem
        levels = {k: list(v) if isinstance(v, tuple) else v for k, v in vars(self).items()}
        del levels["problem"]
        notches = [
            asdict(level.notch)
            | {"reached_db": level.depth_db, "proven_db": level.proven_depth_db}
            | {"frequency": level.frequency, "met": level.met}
            for level in self.notches
        ]
        extent = {name: getattr(problem, name) for name in ("max_lag", "max_range", "max_speed")}
        derived = {"notches": notches, "unimodular": self.unimodular}
        return problem.to_dict() | extent | levels | derived


def evaluate(code: Any, problem: Problem | None = None, **region: Any) -> Metrics:
    """Measure any nonzero code, and prove its peak sidelobe level.

    Args:
        code: A vector of chips, or a `Design`, whose own problem is then the default.
        problem: The region. If it has `phases`, the code is first rounded to that alphabet,
            with a warning if that changes it. The keyword `phases=` rounds without one.
        **region: Arguments of `Problem`, such as `max_lag=12, max_doppler=3 / 128`. They
            make a problem, or change the one given.
    """
    return evaluate_batch([code], problem or getattr(code, "problem", None), **region)[0]


def evaluate_batch(
    codes: Iterable[Any], problem: Problem | None = None, **region: Any
) -> list[Metrics]:
    """`evaluate` for many codes of one length, in blocks on JAX's default device."""
    vectors = [as_code(code) for code in codes]
    if not vectors:
        return []
    problem = region_for(len(vectors[0]), problem, **region)
    if other := {len(vector) for vector in vectors} - {problem.length}:
        raise InputError(
            f"A code has {other.pop()} chips, but the problem has {problem.length}; "
            "evaluate each length with a problem of its own."
        )
    check_proof_size(problem)
    warn_if_wideband(problem.radar, problem.length, problem.max_speed)
    asked = "phases" in region
    vectors = [nearest(v, problem.phases) if asked else on_alphabet(v, problem) for v in vectors]
    step = max(1, BLOCK // (8 * problem.length))
    blocks = (np.stack(vectors[i : i + step]) for i in range(0, len(vectors), step))
    return [metrics for block in blocks for metrics in measure(block, problem)]


def on_alphabet(code: Code, problem: Problem) -> Code:
    """The code rounded to the problem's alphabet, with a warning if that makes it another."""
    rounded = nearest(code, problem.phases)
    if problem.phases is not None and distance(code, rounded) > UNIMODULAR_TOLERANCE:
        warnings.warn(
            f"The code is not on the {problem.alphabet}, so all that follows is true of the code "
            "rounded to it. For the code as it is, use problem.replace(phases=None) (--phases 0).",
            JaxdtafWarning,
            stacklevel=4,
        )
    return rounded


def region_for(length: int, problem: Problem | None, **region: Any) -> Problem:
    """The problem that a `problem` argument and keyword changes to it come to."""
    if problem is None:
        return Problem(length, **region)
    if not isinstance(problem, Problem):
        raise InputError(
            f"The problem is {problem!r}; give a Problem, or max_lag= and max_doppler=."
        )
    return problem.replace(**region) if region else problem


def check_proof_size(problem: Problem) -> None:
    """Refuse a region whose proof would take days, or not fit in memory."""
    bins = 2 * problem.max_doppler * max(problem.length, problem.grid) + 1
    if max(problem.length, bins) * min(len(problem.lags), bins) > MAX_PROOF_WORK:
        raise InputError(
            f"A region of {len(problem.lags):,} lags by {bins:,.0f} Doppler bins is too large "
            f"to prove at N = {problem.length:,}; take fewer lags or a narrower interval."
        )
    widths = [2 * problem.max_doppler, *(notch.high - notch.low for notch in problem.notches)]
    needed = problem.length * (400 + 1600 * max(widths)) + 100 * problem.grid
    require_memory(needed, "This proof", "take a narrower interval or a shorter code")


def measure(codes: Complex[np.ndarray, "codes chips"], problem: Problem) -> list[Metrics]:
    """The metrics of codes that have been checked already, exactly as they are."""
    codes = np.stack([unit_power(code) for code in codes])
    cuts, length, weights = cuts_of(problem), problem.length, np.array(problem.weights)
    level, doppler, bound = block_peaks(codes, cuts.region)
    grid_peak, grid_mean = _grid_levels(codes, problem)
    notches = [
        _notch_levels(codes, *pair) for pair in zip(problem.notches, cuts.notches, strict=True)
    ]

    def db(amplitudes: Any) -> Any:
        return decibels(amplitudes / length).tolist()

    return [
        Metrics(
            problem=problem,
            ntpsl_db=db(level[i].max()),
            ntpsl_bound_db=db(bound[i].max()),
            ngpsl_db=db(grid_peak[i].max()),
            nwisl_db=db(np.mean(weights * grid_mean[i])),
            weighted_ntpsl_db=db(np.max(weights * level[i])),
            weighted_ntpsl_bound_db=db(np.max(weights * bound[i])),
            weighted_ngpsl_db=db(np.max(weights * grid_peak[i])),
            peak_lag=problem.lags[level[i].argmax()],
            peak_doppler=float(doppler[i, level[i].argmax()]) + 0.0,
            lag_levels_db=tuple(db(level[i])),
            lag_bounds_db=tuple(db(bound[i])),
            lag_dopplers=tuple((doppler[i] + 0.0).tolist()),
            notches=tuple(levels[i] for levels in notches),
            modulus_error=float(np.abs(np.abs(code) - 1).max()),
        )
        for i, code in enumerate(codes)
    ]


def decibels(amplitude: Any) -> Float[np.ndarray, "..."]:
    """20·log10 of an amplitude ratio, and ZERO_DB for zero."""
    return 20 * np.log10(np.maximum(amplitude, 10 ** (ZERO_DB / 20)))


def _grid_levels(codes: np.ndarray, problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """The largest and the mean magnitude on the grid, for each code and lag."""
    lags, bins = np.array(problem.lags), np.arange(-problem.max_bin, problem.max_bin + 1)
    blocks = min(len(lags), math.ceil(len(codes) * len(lags) * len(bins) / (4 * BLOCK)))
    peaks, means = [], []
    for block in np.array_split(lags, blocks):
        with jax.enable_x64():
            magnitudes = np.abs(np.asarray(daf(codes, block, bins, grid=problem.grid)))
        peaks.append(magnitudes.max(axis=2))
        means.append(magnitudes.mean(axis=2))
    return np.hstack(peaks), np.hstack(means)


def _notch_levels(codes: np.ndarray, notch: Notch, block: Block) -> list[NotchLevel]:
    level, frequency, bound = (field[:, 0] for field in block_peaks(codes, block))
    depth, proven = (-decibels(values / math.sqrt(codes.shape[1])) for values in (level, bound))
    return [NotchLevel(notch, *row) for row in np.stack([depth, proven, frequency], 1).tolist()]
