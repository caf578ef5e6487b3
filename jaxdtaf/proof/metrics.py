"""A code's levels, with the proven bound beside each attained one."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxdtaf.codes import UNIMODULAR_TOLERANCE
from jaxdtaf.link.rows import rounding_allowance
from jaxdtaf.problem import Notch, Problem, Zone
from jaxdtaf.problem.cuts import cuts_of
from jaxdtaf.problem.masks import MaskStep
from jaxdtaf.problem.versions import LATER_FIELDS
from jaxdtaf.proof.branch_and_bound import REAL_DELAY_TOLERANCE, TOLERANCE
from jaxdtaf.proof.display import as_html, headline, proven
from jaxdtaf.waveforms.chain import Chain

ZERO_DB = -400.0  # stands for a level of exactly zero, as JSON has no infinity
EXTENTS = (
    *("max_lag", "max_range", "max_speed"),
    *("max_turn", "unambiguous_range", "unambiguous_speed"),
)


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
class MaskLevel:
    """The spectrum beyond a step: `reached_db` at `frequency`, and `proven_db` everywhere."""

    step: MaskStep
    reached_db: float
    proven_db: float
    frequency: float

    @property
    def excess_db(self) -> float:
        """By how much the proven level is over the step's. It is under 0 where there is room."""
        return self.proven_db - self.step.level_db

    @property
    def met(self) -> bool:
        """Whether the spectrum is proven to be under the step."""
        return self.excess_db <= 0


@dataclass(frozen=True)
class ZoneLevel:
    """A zone's peak: `level_db` is attained at `lag` and `doppler`, and `bound_db` is proven."""

    zone: Zone
    level_db: float
    bound_db: float
    lag: float
    doppler: float

    @property
    def met(self) -> bool:
        """Whether the zone is proven to be under its ceiling, if it has one."""
        return self.zone.ceiling_db is None or self.bound_db <= self.zone.ceiling_db


@dataclass(frozen=True)
class TripLevel:
    """One trip's peak, against the first trip's main lobe. Trips are numbered from 1.

    `is_counted` is False for a second trip that is only reported.
    """

    trip: int
    ntpsl_db: float
    ntpsl_bound_db: float
    peak_lag: float
    peak_doppler: float
    is_counted: bool


@dataclass(frozen=True)
class CornerLevel:
    """One corner's own figures, and by how much it misses its worst limit."""

    name: str
    ntpsl_db: float
    ntpsl_bound_db: float
    isl_db: float | None
    loss_db: float
    delay_chips: float
    shortfall_db: float


@dataclass(frozen=True, repr=False)
class Metrics:
    """A code's levels in a region, each 20·log10 of an amplitude over the code's energy.

    With a filter they are over its peak instead. With a pulse, a place's lag is a delay in chips
    that need not be whole, and each lag's level is that of the delays from the lag before to it.

    Attributes:
        problem: The region and the constraints that the levels refer to.
        ntpsl_db: The peak of all that is minimised, attained at `peak_lag` and `peak_doppler`.
        ntpsl_bound_db: A proven upper bound over the whole continuous interval.
        ngpsl_db: The peak on the Doppler grid.
        nwisl_db: The mean weighted magnitude (not energy) on the Doppler grid.
        weighted_ntpsl_db, weighted_ntpsl_bound_db, weighted_ngpsl_db: The peaks of w_l·|A|.
        lag_levels_db, lag_bounds_db, lag_dopplers: Each lag's peak, its bound and its place.
        notches: The depth of each notch.
        modulus_error: The largest ||x[n]| − 1| once the mean power is scaled to 1.
        zones: The peak in each zone.
        other_lags_db, other_lags_bound_db, other_lags_lag, other_lags_doppler: The peak at the lags
            that the region lacks, over its Dopplers; its bound; and its place.
        wider_doppler_db: The NTPSL if every interval reached half a bin, 1/(2N), further. This and
            the other lags are None where they would take long (see `left_out`).
        lower_bound_db: No unimodular code has a lower NTPSL. None where nothing is known.
            From `design_filter`: no filter has a lower `minimised_db` with this code.
        auto_db, cross_db: In a set, the peak of the codes against themselves, and against others.
        pair_bounds_db: In a set, the proven bound for each code in the echo (the row) and each in
            the receiver (the column).
        peak_pair, worst_pair: The pair that has the NTPSL, and the two codes that have `cross_db`.
        loss_db: The SNR that the receiver loses against the matched one, with any window on a
            train; in a set, the most.
        papr_db: The waveform's peak power over its mean, from its first sample to its last.
        main_lobe_chips, bandwidth: Of a shaped waveform, the main lobe's width at half power, and
            the band in cycles per chip that holds 99 % of the power.
        main_lobe_20db_chips, main_lobe_40db_chips: The main lobe's width at −20 and at −40 dB, if
            it gets that low before its first null.
        inner_lobe_db, inner_lobe_lag: The highest lobe at zero Doppler inside the least delay,
            which the other levels leave out, and its delay. None if there is no such lobe.
        has_sidelobes: Of a shaped waveform, whether its output at zero Doppler has any lobe but
            the main one. If it has none, the levels there are those of the main lobe's skirt.
        is_aliased: Whether the spectrum fills so much of the sample rate that the true band may
            be much wider than `bandwidth`. A limit on it then counts as missed.
        taper_loss_db: The energy that tapers cost, at the same peak power.
        doppler_loss_db, doppler_shift_chips: For FM and sampled waveforms, by how much the peak
            falls and how far it moves in delay, at the worse end of the Doppler interval.
        is_moved_peak: Whether the highest "sidelobe" is that peak, moved into the region.
        complementary: In a train, whether the autocorrelations of the pulses' chips add up to
            nothing, to −80 dB, at every lag but 0. Neither the region nor a window plays a part.
        stretched_db: Without `wideband`, the proven bound with stretched echoes, where physical
            units show that they matter. A batch leaves it out.
        isl_db, isl_bound_db, isl_doppler: The integrated sidelobe level at the worst Doppler, its
            proven bound, and that Doppler. It is the energy at the region's delays of both signs,
            over the main lobe's at zero Doppler. A set's is that of its worst receiver.
        weighted_isl_db, weighted_isl_bound_db: The same of w_l·|A|.
        merit_factor: For one code of rectangular chips with the matched filter and all its lags,
            the inverse of the ISL at zero Doppler, as a ratio.
        mask: The spectrum's level beyond each step of the mask.
        own_loss: The value of the function that was given to `design` as its `loss`.
        straddle_loss_db: For a receiver at a lower rate, the most by which the peak reads low when
            it falls between two of its samples. The levels and `loss_db` are for the true peak.
        corners: With corners, the figures of each, the nominal one first. Every other figure is
            then that of the corner at which it is worst.
        trips: In a train, the level of each trip that counts. A report has the second's anyway.
    """

    problem: Problem
    ntpsl_db: float
    ntpsl_bound_db: float
    ngpsl_db: float
    nwisl_db: float
    weighted_ntpsl_db: float
    weighted_ntpsl_bound_db: float
    weighted_ngpsl_db: float
    peak_lag: float
    peak_doppler: float
    lag_levels_db: tuple[float, ...]
    lag_bounds_db: tuple[float, ...]
    lag_dopplers: tuple[float, ...]
    notches: tuple[NotchLevel, ...]
    modulus_error: float
    zones: tuple[ZoneLevel, ...] = ()
    other_lags_db: float | None = None
    other_lags_bound_db: float | None = None
    other_lags_lag: float | None = None
    other_lags_doppler: float | None = None
    wider_doppler_db: float | None = None
    lower_bound_db: float | None = None
    auto_db: float | None = None
    cross_db: float | None = None
    pair_bounds_db: tuple[tuple[float, ...], ...] | None = None
    peak_pair: tuple[int, int] | None = None
    worst_pair: tuple[int, int] | None = None
    loss_db: float = 0.0
    papr_db: float | None = None
    main_lobe_chips: float | None = None
    bandwidth: float | None = None
    taper_loss_db: float | None = None
    doppler_loss_db: float | None = None
    doppler_shift_chips: float | None = None
    is_moved_peak: bool | None = None
    complementary: bool | None = None
    stretched_db: float | None = None
    main_lobe_20db_chips: float | None = None
    main_lobe_40db_chips: float | None = None
    inner_lobe_db: float | None = None
    inner_lobe_lag: float | None = None
    has_sidelobes: bool | None = None
    is_aliased: bool | None = None
    isl_db: float | None = None
    isl_bound_db: float | None = None
    isl_doppler: float | None = None
    weighted_isl_db: float | None = None
    weighted_isl_bound_db: float | None = None
    merit_factor: float | None = None
    mask: tuple[MaskLevel, ...] = ()
    own_loss: float | None = None
    straddle_loss_db: float | None = None
    corners: tuple[CornerLevel, ...] = ()
    trips: tuple[TripLevel, ...] = ()

    def __repr__(self) -> str:
        inner = f", inner lobe {self.inner_lobe_db or 0:.2f} dB" * self.has_high_inner_lobe
        missed = f", constraints missed by {self.shortfall_db:.3g} dB" * bool(self.shortfall_db)
        return (
            f"<Metrics of {self.problem!r:.200}: NTPSL {self.ntpsl_db:.3f} dB, "
            f"proven {proven(self)}{inner}{missed}>"
        )

    def _repr_html_(self) -> str:
        return as_html("Metrics", headline(self))

    @property
    def unimodular(self) -> bool:
        """Whether all chips have one modulus, to the digits that files commonly keep."""
        return self.modulus_error <= UNIMODULAR_TOLERANCE

    @property
    def has_loss(self) -> bool:
        """Whether the receiver is one that can lose SNR."""
        return self.problem.link.has_loss

    @property
    def delay_chips(self) -> float:
        """By how much the peak comes late. Delays, levels and the loss count from there.

        It is 0 for a receiver that copies the chain's output, since the copy has the delay too.
        """
        return self.problem.delay_chips

    @property
    def has_high_inner_lobe(self) -> bool:
        """Whether a lobe inside the least delay is over the proven level."""
        return self.inner_lobe_db is not None and self.inner_lobe_db > self.ntpsl_bound_db

    @property
    def inner_lobe_excess_db(self) -> float:
        """By how much an inner lobe is over the proven level, unless the main lobe is free."""
        counts = self.has_high_inner_lobe and self.problem.counts_inner_lobes
        return (self.inner_lobe_db or 0) - self.ntpsl_bound_db if counts else 0.0

    @property
    def minimised_db(self) -> float:
        """The level that the problem minimises, with any weights: the NTPSL, or the ISL."""
        isl = self.weighted_isl_db if self.problem.minimise == "isl" else None
        return self.weighted_ntpsl_db if isl is None else isl

    @property
    def minimised_bound_db(self) -> float:
        """The proven bound on `minimised_db`."""
        isl = self.weighted_isl_bound_db if self.problem.minimise == "isl" else None
        return self.weighted_ntpsl_bound_db if isl is None else isl

    @property
    def goal_level_db(self) -> float:
        """What a goal is compared with: `minimised_bound_db`, raised by a high inner lobe."""
        return self.minimised_bound_db + self.inner_lobe_excess_db

    @property
    def notch_shortfall_db(self) -> float:
        """By how much the worst notch misses its depth; 0 when all are proven."""
        return max([0.0] + [n.notch.depth_db - n.proven_depth_db for n in self.notches])

    @property
    def ceiling_met(self) -> bool | None:
        """Whether every ceiling is proven, the zones' too; None if there is none."""
        problem = self.problem
        ceilings = (
            problem.ceiling_db,
            problem.trip_ceiling_db,
            *(z.ceiling_db for z in problem.zones),
        )
        return None if set(ceilings) == {None} else self.ceiling_shortfall_db == 0

    @property
    def ceiling_shortfall_db(self) -> float:
        """By how much the worst ceiling of a zone, a trip or the other lags is missed, or 0."""
        pairs: list[tuple[Any, Any]] = [(z.bound_db, z.zone.ceiling_db) for z in self.zones]
        pairs.append((self.other_lags_bound_db, self.problem.ceiling_db))
        pairs += [(trip.ntpsl_bound_db, self.problem.trip_ceiling_db) for trip in self.trips[1:]]
        return max([0.0] + [pair[0] - pair[1] for pair in pairs if None not in pair])

    @property
    def loss_shortfall_db(self) -> float:
        """By how much the filter's loss is over its limit; or else 0."""
        limit = self.problem.max_loss_db
        return 0.0 if limit is None else max(0.0, self.loss_db - limit)

    @property
    def bandwidth_shortfall_db(self) -> float:
        """20·log10 of the bandwidth over its limit, if it is over that; or else 0."""
        if self.problem.max_bandwidth is None or self.bandwidth is None:
            return 0.0
        width = max(self.bandwidth, self.problem.rate) if self.is_aliased else self.bandwidth
        return max(0.0, float(decibels(width / self.problem.max_bandwidth)))

    @property
    def shortfalls_db(self) -> dict[str, float]:
        """By how much each kind of constraint is missed, which is 0 if it is proven or absent."""

        def over(level: float | None, limit: float | None) -> float:
            return 0.0 if level is None or limit is None else max(0.0, level - limit)

        peak = self.weighted_ntpsl_bound_db + self.inner_lobe_excess_db
        return {
            "notch": self.notch_shortfall_db,
            "ceiling": self.ceiling_shortfall_db,
            "bandwidth": self.bandwidth_shortfall_db,
            "mask": max([0.0, *(level.excess_db for level in self.mask)]),
            "isl": over(self.weighted_isl_bound_db, self.problem.max_isl_db),
            "psl": over(peak, self.problem.max_psl_db),
            "loss": self.loss_shortfall_db,
        }

    @property
    def shortfall_db(self) -> float:
        """By how much the worst constraint is missed; 0 when all are proven."""
        return max(self.shortfalls_db.values())

    @property
    def left_out(self) -> list[str]:
        """The names of the figures that exist, but were not worked out."""
        problem = self.problem
        names = ["other_lags_db"] * bool(len(cuts_of(problem).other_lag_list))
        names += ["wider_doppler_db"] * problem.knows_doppler
        return [name for name in names if getattr(self, name) is None]

    def is_noise(self, level_db: float) -> bool:
        """Whether one of these levels stands for zero."""
        return is_noise(level_db, self.problem)

    def agrees_with(self, other: "Metrics") -> bool:
        """Whether two proofs of one problem differ by no more than two machines' rounding.

        The places of the peaks are not compared, as an optimised code has many that tie.
        """

        def amplitudes(metrics: Metrics) -> np.ndarray:
            levels = [value for name, value in vars(metrics).items() if name.endswith("_db")]
            levels += [metrics.main_lobe_chips, metrics.bandwidth]
            levels += [metrics.merit_factor and -10 * np.log10(metrics.merit_factor)]
            levels = [ZERO_DB if level is None else np.ravel(level) for level in levels]
            levels += [(zone.level_db, zone.bound_db) for zone in metrics.zones]
            levels += [(-n.depth_db, -n.proven_depth_db) for n in metrics.notches]
            levels += [(step.reached_db, step.proven_db) for step in metrics.mask]
            with np.errstate(over="ignore"):
                return 10 ** (np.hstack(levels) / 20)

        ours, theirs, problem = amplitudes(self), amplitudes(other), self.problem
        noise = rounding_allowance(problem.link.length) * max(
            [
                1,
                problem.trip_weight or 1,
                *problem.weights,
                *(zone.weight or 1 for zone in problem.zones),
            ]
        )
        noise *= max(1, problem.cross_weight) * 10 ** (other.loss_db / 20)
        is_coarse = cuts_of(problem).minimised[0].covers_real_delays or self.stretched_db
        tolerance = REAL_DELAY_TOLERANCE if is_coarse else TOLERANCE
        return (
            ours.shape == theirs.shape
            and np.allclose(ours, theirs, rtol=2 * tolerance, atol=noise)
            and self.unimodular == other.unimodular
        )

    def to_dict(self) -> dict[str, Any]:
        """The problem and the levels as one dictionary that JSON can hold."""
        problem = self.problem
        levels = {name: _as_lists(value) for name, value in vars(self).items()}
        del levels["problem"]
        notches = [
            asdict(level.notch)
            | {"reached_db": level.depth_db, "proven_db": level.proven_depth_db}
            | {"frequency": level.frequency, "met": level.met}
            for level in self.notches
        ]
        extent = {name: getattr(problem, name) for name in EXTENTS}
        zones = [
            level.zone.to_dict()
            | {"level_db": level.level_db, "bound_db": level.bound_db, "met": level.met}
            | {"peak_lag": level.lag, "peak_doppler": level.doppler}
            for level in self.zones
        ]
        derived: dict[str, Any] = {
            "notches": notches,
            "zones": zones,
            "mask": [
                asdict(level.step)
                | {"reached_db": level.reached_db, "proven_db": level.proven_db}
                | {"frequency": level.frequency, "met": level.met}
                for level in self.mask
            ],
            "trips": list(map(asdict, self.trips)),
            "unimodular": self.unimodular,
        }
        derived |= {"ceiling_met": self.ceiling_met, "delay_chips": self.delay_chips}
        stated = problem.to_dict()
        stages = [stated.get("chain", [])[len(Chain(problem.chain).digital.stages) :]]
        corners = zip(self.corners, stages + stated.get("corners", []), strict=False)
        derived["corners"] = [asdict(level) | {"stages": own} for level, own in corners]
        unset = {k: _as_lists(getattr(problem, k)) for k in LATER_FIELDS if k not in stated}
        return stated | unset | extent | levels | derived


def is_noise(level_db: float, problem: Problem) -> bool:
    """Whether a level is so low that rounding errors could hide it, and so stands for zero."""
    return bool(level_db < decibels(rounding_allowance(problem.link.length)))


def _as_lists(value: Any) -> Any:
    return list(map(_as_lists, value)) if isinstance(value, tuple) else value


def decibels(amplitude: Any) -> Float[np.ndarray, "..."]:
    """20·log10 of an amplitude ratio, and ZERO_DB for zero."""
    return 20 * np.log10(np.maximum(amplitude, 10 ** (ZERO_DB / 20)))
