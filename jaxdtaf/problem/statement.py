"""What is asked: a length, a sidelobe region, and the transmitter's constraints."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxdtaf import pytrees
from jaxdtaf.codes import MAX_CODES, MAX_LENGTH, MAX_PHASES
from jaxdtaf.errors import InputError, real_number, whole_number
from jaxdtaf.link.decimation import Decimator
from jaxdtaf.link.link import Link
from jaxdtaf.link.receiver import FixedSamples, Replica, TabledResponse
from jaxdtaf.problem import hardware, receivers, region, trains
from jaxdtaf.problem.arguments import arguments_of, as_json
from jaxdtaf.problem.changes import changed
from jaxdtaf.problem.checks import check
from jaxdtaf.problem.corners import Corner
from jaxdtaf.problem.corners import checked as checked_corners
from jaxdtaf.problem.hardware import WHOLE, overhang
from jaxdtaf.problem.headroom import tighter_limits
from jaxdtaf.problem.lags import WEIGHTS, lags_as_text
from jaxdtaf.problem.links import link_of
from jaxdtaf.problem.masks import MaskStep, as_mask
from jaxdtaf.problem.notches import Notch, as_notch
from jaxdtaf.problem.refusals import refuse
from jaxdtaf.problem.units import Quantity, Radar, needed_radar
from jaxdtaf.problem.wideband import is_held
from jaxdtaf.problem.zones import (
    Zone,
    as_ceiling,
    as_zone,
)
from jaxdtaf.waveforms.chain import Chain
from jaxdtaf.waveforms.interpolation import Interpolation

if TYPE_CHECKING:  # stages need JAX, which rectangular chips do without
    from jaxdtaf.waveforms.pulses import Pulse
    from jaxdtaf.waveforms.stages import Stage

Level = Literal["psl", "isl"]

MAX_GRID = 2**24
HIGHEST_ISL_DB = 60  # a set's sidelobes have more energy than its main lobe
DEFAULT_LOSS_DB = 1.0  # for a filter that is designed with no stated limit


@dataclass(frozen=True, init=False)
class Problem:
    """Minimise the largest w_l·|A(l, f)| over the lags ±l and the Dopplers |f| ≤ f_R.

    Args:
        length: N, the number of chips.
        max_lag: L, for the lags 1..L. Give this, `lags` or `max_range`.
        max_doppler: f_R, from 0 to 1/2 cycles per chip. Give this or `max_speed`.
        lags: Chosen lags, as numbers or as text with optional weights: "1-4,20-30:0.5".
        weights: w_l, an amplitude factor for each lag, in the order given. All 1 by default.
        phases: M, to keep every chip on the alphabet exp(j2πm/M).
        notches: Each a `Notch`, a triple, or text such as "0.2:0.25:30" or "200kHz:250kHz:30".
        grid: NGPSL and NWISL look at the Dopplers k/grid inside the region. By default it is N,
            or P·T for a train.
        radar: The physical scales, for `max_range`, `max_speed` and notches in hertz.
        max_range: The largest difference in range, in place of `max_lag`.
        max_speed: The largest difference in speed, in place of `max_doppler`.
        zones: Further rectangles to minimise or to hold down, each a `Zone`. With one that is
            minimised, the region's own lags may be left out, and then its Doppler too.
        ceiling_db: A level that no other lag may pass, over the same Dopplers.
        codes: K, for a set. Its region has each code against itself, and against every other
            code at lag 0 too.
        cross_weight: A factor on the weights of the latter.
        periodic: Whether each code is sent over and over, and received one period at a time.
        taps: M ≥ N, for a receive filter in place of the matched one. Levels are then relative to
            its peak, and lags reach about (M + N)/2.
        max_loss_db: The most SNR that the filter may lose against the matched one. Alone, it
            asks for N taps. A design without it loses up to 1 dB.
        replica: Without a filter, what the receiver is matched to: the chain's "output", which is
            the default, or its "input", which is what the converter is given.
        kept_filter: The taps of a filter that stays as it is, whatever the code. It may have any
            length, and its peak may come at any delay.
        receive_response: An impulse response that the echo passes through on its way in, at the
            waveform's sample rate.
        delay: With any of these three or a `decimation`, the chips by which the peak comes late. It
            is found for each code, except for one that is traced by `jit` or is part of a batch.
        pulse: What each chip is sent through: a `Pulse`, or a name such as "rrc:0.35". Lags then
            stand for every real delay between them.
        chain: The `Stage`s that the samples go through after the pulse, in order. It may start
            with the pulse, or with `FM`. With neither, chips are rectangular, at 8 samples each.
        max_bandwidth: A limit on the band that holds 99 % of the power, in cycles per chip, or in
            hertz with a unit.
        resolution: The main lobe's width in range at half power, in place of `min_delay`.
        min_delay: Where the main lobe ends, in chips; rounded down to a sample, unless it
            is all but on the next. By default 1, or the first whole chip from which the pulse's own
            correlation stays 20 dB down.
        main_lobe_ends: The two delays at which a lopsided main lobe ends, such as (−1.4, 3.5), in
            place of `min_delay`, which is then the farther one. Only a filter makes one lopsided.
        samples_per_chip: To measure a sampled waveform, whose samples then stand for the code.
            It need not be whole. N and M still count chips.
        interpolation: For such a waveform, the factor by which its samples are interpolated as a
            band-limited signal; 1 holds each until the next. By default it suits the samples.
        margin: The samples that such a waveform has on each side of its N chips, as one does that
            has been taken off a carrier.
        train: P, for a train of pulses that the receiver adds coherently. Its code has a pulse in
            each row, and a set has one train after the other.
        pri: T, the time from the start of one pulse to the next: in chips, or with a unit, as in
            "1ms". Only a region at zero Doppler does without it. Several, as in (256, 384), are
            staggered intervals, which are taken in turn.
        prf: The pulse repetition frequency, in place of `pri`.
        train_window: The receiver's weights on the pulses: a name such as "hamming", or P numbers.
        max_turn: The most by which an echo turns from pulse to pulse, 2π·f_R·T in radians, in
            place of `max_doppler`. With a stagger, T is the mean interval.
        wideband: Whether a moving target stretches the echo, as in sonar, and does not only shift
            it. It needs the radar's carrier, at which Dopplers are then counted.
        symmetric_speeds: With `wideband`, whether the region has the speeds ±v, and not the
            Dopplers ±f_R. `max_speed` sets it. f_R is then that of the target which approaches,
            and `doppler_band` has both ends.
        minimise: The level that a design or a filter makes lowest: the peak one, "psl", or the
            integrated one, "isl".
        max_isl_db, max_psl_db: Limits on those two levels, with any weights. Each is met like a
            ceiling.
        mask: Limits on the power spectrum against its peak, beyond offsets from the carrier: text
            such as "0.75:-40,1.5:-64" or "3MHz:-40,8MHz:-60", or pairs of an offset and a level.
            Offsets hold on both sides, unless any of them has a sign.
        free_main_lobe: Whether a design or a filter may leave lobes inside the least delay. By
            default, the main lobe falls steadily to the level.
        decimation: D, for a receiver that keeps one in D of the converter's samples, after an
            anti-alias filter. Its replica and its filter are then at that rate, and levels hold at
            every phase of its sampling.
        receiver_rate: Its rate in hertz, or with a unit, in place of `decimation`.
        anti_alias: That filter's taps, at the converter's rate. By default they are those of
            `scipy.signal.resample_poly`.
        corners: The transmitter's other operating points. Each is a list of stages that takes the
            place of the chain's analogue ones; or for a sampled waveform, another measured pulse.
            One receiver serves them all, levels are the worst, and limits hold at each.
        trips: For a train, the trips that count. In a later one, each pulse's receiver meets the
            echo of an earlier pulse, and every lag from −L to L is a sidelobe.
        trip_weight, trip_ceiling_db: A factor on the later trips' levels; or a ceiling on them, so
            that they are not minimised.

    Examples:
        >>> import jaxdtaf as jd
        >>> jd.Problem(64, 6, 3 / 64)
        Problem(length=64, lags='1-6', max_doppler=0.046875)
        >>> radar = jd.Radar(chip_rate="1MHz", carrier="15GHz")
        >>> jd.Problem(128, radar=radar, max_range="1.8km", max_speed="230m/s").max_lag
        12
    """

    length: int
    max_doppler: float
    lags: tuple[int, ...]
    weights: tuple[float, ...]
    phases: int | None
    notches: tuple[Notch, ...]
    grid: int
    radar: Radar | None
    zones: tuple[Zone, ...]
    ceiling_db: float | None
    codes: int
    cross_weight: float
    periodic: bool
    taps: int | None
    max_loss_db: float | None
    pulse: "Pulse | None"
    min_delay: float
    samples_per_chip: float | None
    interpolation: Interpolation | None
    margin: int
    chain: "tuple[Stage, ...]"
    max_bandwidth: float | None
    train: int | None
    pri: trains.Interval | None
    train_window: str | tuple[float, ...] | None
    wideband: bool
    main_lobe_ends: tuple[float, float]
    symmetric_speeds: bool
    replica: Replica | None
    kept_filter: FixedSamples | None
    receive_response: FixedSamples | None
    delay: float | None
    minimise: Level
    max_isl_db: float | None
    max_psl_db: float | None
    mask: tuple[MaskStep, ...]
    free_main_lobe: bool
    decimation: int
    anti_alias: FixedSamples | None
    corners: tuple[Corner, ...]
    trips: int
    trip_weight: float | None
    trip_ceiling_db: float | None

    def __init__(
        self,
        length: int,
        max_lag: int | None = None,
        max_doppler: float | None = None,
        *,
        lags: str | Iterable[int] | None = None,
        weights: Iterable[float] | None = None,
        phases: int | None = None,
        notches: Iterable[Notch | str | Sequence[float]] | None = None,
        grid: int | None = None,
        radar: Radar | None = None,
        max_range: Quantity | None = None,
        max_speed: Quantity | None = None,
        zones: Iterable[Zone | str | Mapping[str, Any]] | None = None,
        ceiling_db: float | None = None,
        codes: int = 1,
        cross_weight: float = 1.0,
        periodic: bool = False,
        taps: int | None = None,
        max_loss_db: float | None = None,
        pulse: "Pulse | str | Mapping[str, Any] | None" = None,
        min_delay: float | None = None,
        samples_per_chip: float | None = None,
        interpolation: Interpolation | int | Mapping[str, Any] | None = None,
        margin: int = 0,
        chain: "Iterable[Stage] | None" = None,
        max_bandwidth: Quantity | None = None,
        resolution: Quantity | None = None,
        train: int | None = None,
        pri: Quantity | Sequence[Quantity] | None = None,
        prf: Quantity | Sequence[Quantity] | None = None,
        train_window: str | Iterable[float] | None = None,
        max_turn: float | None = None,
        wideband: bool = False,
        main_lobe_ends: Sequence[float] | None = None,
        symmetric_speeds: bool = False,
        replica: Replica | None = None,
        kept_filter: ArrayLike | FixedSamples | None = None,
        receive_response: "ArrayLike | FixedSamples | Stage | None" = None,
        delay: float | None = None,
        minimise: Level = "psl",
        max_isl_db: float | None = None,
        max_psl_db: float | None = None,
        mask: str | Mapping[Any, float] | Iterable[Any] | None = None,
        free_main_lobe: bool = False,
        decimation: int | None = None,
        receiver_rate: Quantity | None = None,
        anti_alias: ArrayLike | FixedSamples | None = None,
        corners: "Iterable[Iterable[Stage] | Stage | ArrayLike] | None" = None,
        trips: int | None = None,
        trip_weight: float | None = None,
        trip_ceiling_db: float | None = None,
    ) -> None:
        length = whole_number("The length N", length, 2, MAX_LENGTH)
        if not isinstance(radar, Radar | None):
            raise InputError(
                f"The radar is {radar!r}; give a Radar, as in Radar(chip_rate='1MHz')."
            )
        if minimise not in get_args(Level):
            raise InputError(f"The level to minimise is {minimise!r}; choose psl or isl.")
        receiver = receivers.fields(
            length,
            taps=taps,
            max_loss_db=max_loss_db,
            kept_filter=kept_filter,
            replica=replica,
            receive_response=receive_response,
            delay=delay,
        )
        stages = hardware.stages_of(pulse, chain, is_sampled=samples_per_chip is not None)
        is_slower = decimation not in (None, 1) or receiver_rate is not None
        corners = checked_corners(corners, stages, is_sampled=samples_per_chip is not None)
        # Each of these can put a peak between two whole lags.
        is_fine = bool(wideband or receiver.receive_response or is_slower or corners)
        if is_fine and not stages and samples_per_chip is None:
            stages = hardware.stages_of("rect", None)
        max_bandwidth = hardware.bandwidth_of(max_bandwidth, radar)
        if main_lobe_ends is None or resolution is not None:
            min_delay = hardware.least_delay(min_delay, resolution, max_bandwidth, radar)
        sampling = hardware.transmitter(
            stages, min_delay, main_lobe_ends, samples_per_chip, interpolation, margin, is_fine
        )
        own_rate = hardware.sample_rate(stages, sampling["samples_per_chip"], None)
        decimation = receivers.decimation_of(decimation, receiver_rate, own_rate, radar)
        later = {"trips": trips, "trip_weight": trip_weight, "trip_ceiling_db": trip_ceiling_db}
        timing = trains.fields(train, pri, prf, train_window, radar, **later)  # type: ignore[arg-type]
        interval = timing["pri"] if timing["train"] != 1 else None
        if max_turn is not None:
            others = {"--doppler (max_doppler)": max_doppler, "--max-speed": max_speed}
            region.one_of("Doppler", others | {"--max-turn": max_turn})
            max_doppler = trains.doppler_of(max_turn, trains.mean_interval(timing["pri"]))
        self._set(
            length=length,
            codes=whole_number("The number of codes K", codes, 1, MAX_CODES),
            periodic=bool(periodic),
            wideband=bool(wideband),
            phases=phases,
            max_bandwidth=max_bandwidth,
            minimise=minimise,
            max_isl_db=as_ceiling("The limit on the ISL", max_isl_db, HIGHEST_ISL_DB),
            max_psl_db=as_ceiling("The limit on the PSL", max_psl_db),
            mask=as_mask(mask, radar),
            free_main_lobe=bool(free_main_lobe),
            decimation=decimation,
            anti_alias=receivers.anti_alias_of(anti_alias, decimation),
            zones=(),
            corners=corners,
            **receiver._asdict(),
            **sampling,
            **timing,
        )
        refuse(self)
        width = self._lag_count
        areas = tuple(
            as_zone(zone, width, radar, self._mirrors, wideband) for zone in _several(zones)
        )
        weighted = region.lags_of(
            region.Lags(max_lag, lags, max_range, weights), areas, radar, width, length, interval
        )
        max_doppler = region.doppler_of(
            max_doppler, max_speed, areas * (not weighted), radar, wideband
        )
        symmetric_speeds = symmetric_speeds or max_speed is not None
        if phases is not None:
            phases = whole_number("The number of phases M", phases, 2, MAX_PHASES)
        duration = self.duration
        if grid is not None:
            grid = whole_number("The grid M", grid, 1, max(MAX_GRID, duration))
        fields = {
            "max_doppler": max_doppler,
            "lags": tuple(weighted),
            "weights": tuple(weighted.values()),
            "phases": phases,
            "notches": tuple(as_notch(notch, radar) for notch in _several(notches)),
            "grid": grid or duration,
            "radar": radar,
            "zones": areas,
            "ceiling_db": as_ceiling("The ceiling", ceiling_db),
            "cross_weight": real_number("The cross weight", cross_weight, *WEIGHTS),
            "symmetric_speeds": bool(symmetric_speeds and wideband and max_doppler),
            "delay": receiver.delay if self._finds_peak else None,
        }
        self._set(**fields)
        refuse(self)  # again, for the rows that ask about zones
        check(self)
        pytrees.register_if_jax_is_loaded()

    def _set(self, **fields: object) -> None:
        for field, value in fields.items():
            object.__setattr__(self, field, value)

    @property
    def link(self) -> Link:
        """The transmitter, the receiver, their timing and the model of Doppler."""
        return link_of(self)

    @property
    def stages(self) -> tuple[Any, ...]:
        """All that the chips go through, in order."""
        if self.samples_per_chip and self.chain:
            from jaxdtaf.waveforms.stages import Samples

            return Samples(self.samples_per_chip), *self.chain
        return (self.pulse, *self.chain) if self.pulse else self.chain

    @property
    def digital_stages(self) -> "tuple[Stage, ...]":
        """The stages that come before the converter, and so before those of any corner."""
        if self.samples_per_chip and not self.chain:
            from jaxdtaf.waveforms.stages import Samples

            return (Samples(self.samples_per_chip),)
        return Chain(self.stages).digital.stages

    @property
    def chains(self) -> "list[tuple[Stage, ...]]":
        """The `stages` if there is a chain, and all the stages at each other corner."""
        others = [self.digital_stages + corner for corner in self.corners]
        return [self.stages] * bool(self.chain) + others

    @property
    def rate(self) -> float:
        """The samples a chip of the waveform that is proven."""
        return hardware.sample_rate(self.stages, self.samples_per_chip, self.interpolation)

    @property
    def own_rate(self) -> float:
        """The waveform's own samples a chip, before any interpolation."""
        return self.samples_per_chip or self.rate

    @property
    def entries_per_chip(self) -> float:
        """The entries that a code has for each chip: 1, unless it is a sampled waveform."""
        return self.samples_per_chip or 1

    @property
    def has_inner_delays(self) -> bool:
        """Whether any delays between the peak and the least delay are left out of the level."""
        return self.is_shaped or self.min_delay != 1

    @property
    def counts_inner_lobes(self) -> bool:
        """Whether a design must keep any lobe inside the least delay under its level."""
        return self.has_inner_delays and not self.free_main_lobe

    @property
    def needs_isl(self) -> bool:
        """Whether the ISL is minimised or limited."""
        return self.minimise == "isl" or self.max_isl_db is not None

    @property
    def sampled_band(self) -> tuple[float, float]:
        """The lowest and highest frequency that the waveform's samples hold, in cycles per chip."""
        centre = self.interpolation.centre if self.interpolation else 0.0
        return (centre - 0.5) * self.own_rate, (centre + 0.5) * self.own_rate

    @property
    def knows_doppler(self) -> bool:
        """Whether levels off zero Doppler can be found. For a train, that needs its interval."""
        return self.pulses == 1 or self.pri is not None

    @property
    def doppler_band(self) -> tuple[float, float]:
        """The region's lowest and highest Doppler: ±f_R, unless the speeds are symmetric."""
        if not self.symmetric_speeds or self.radar is None:
            return -self.max_doppler, self.max_doppler
        return -self.max_doppler, -self.radar.doppler_of(self._speed, stretched=True)

    def band_of(self, zone: Zone) -> tuple[float, float]:
        """A zone's lowest and highest Doppler, which are the region's unless it has its own."""
        return zone.doppler or self.doppler_band

    def speed_at(self, doppler: float) -> float:
        """The difference in speed that a Doppler of the region stands for, in metres per second."""
        radar = needed_radar(self.radar, "A speed")
        return radar.speed_of(self.echo_sign * doppler, stretched=self.wideband)

    @property
    def echo_sign(self) -> int:
        """The sign that turns a lag and a Doppler into those of the echo which meets a cell there.

        An echo that comes late and shifted meets the cell's filter at the opposite lag and Doppler.
        Where the levels are symmetric, either sign is true, and this is 1.
        """
        return 1 if self._mirrors else -1

    @property
    def is_shaped(self) -> bool:
        """Whether the waveform is anything but rectangular chips."""
        return bool(self.stages) or self.samples_per_chip is not None

    @property
    def pulses(self) -> int:
        """P, which is 1 without a train."""
        return self.train or 1

    @property
    def duration(self) -> int:
        """The chips that the receiver adds up: N, or P·T for a train. A bin is 1 over it."""
        interval = self.mean_interval
        return round(self.pulses * interval) if interval and self.pulses > 1 else self.length

    @property
    def mean_interval(self) -> float | None:
        """T in chips: `pri`, or the mean of staggered intervals."""
        return trains.mean_interval(self.pri)

    @property
    def max_turn(self) -> float | None:
        """The most by which an echo in the region turns from pulse to pulse, in radians."""
        return self.mean_interval and 2 * math.pi * self.max_doppler * self.mean_interval

    @property
    def unambiguous_range(self) -> float | None:
        """The range in metres whose echo comes with the next pulse, c·T/2 for the shortest T."""
        interval = trains.shortest_interval(self.pri)
        return interval * self.radar.range_per_lag if interval and self.radar else None

    @property
    def unambiguous_speed(self) -> float | None:
        """The speed in metres per second, either way, that is half of the first blind speed."""
        if (
            (interval := trains.common_interval(self.pri)) is None
            or self.radar is None
            or self.radar.wavelength is None
        ):
            return None
        return -self.radar.speed_per_doppler / (2 * interval)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the code: (N,), or a row for each code of a set and pulse of a train."""
        size = math.ceil(self.length * self.entries_per_chip - WHOLE) + 2 * self.margin
        return (size,) if (rows := self.codes * self.pulses) == 1 else (rows, size)

    @property
    def filter_shape(self) -> tuple[int, ...] | None:
        """The shape of any filter's taps. With a chain or a decimation, they are samples."""
        if self.taps is None:
            return None if self.kept_filter is None else self.kept_filter.shape
        least, per_chip = self._filter_scale
        excess = (self.taps - self.length) * per_chip
        if self.samples_per_chip or self.decimation > 1:  # as many on each side
            excess = 2 * math.ceil(excess / 2 - WHOLE)
        return *self.shape[:-1], least + int(excess)

    @property
    def filter_chips(self) -> int | None:
        """The chips that any filter spans: `taps`, or as many as hold a kept one."""
        if self.kept_filter is None:
            return self.taps
        least, per_chip = self._filter_scale
        excess = (self.kept_filter.shape[-1] - least) / per_chip
        return max(1, self.length + math.ceil(excess - WHOLE))

    @property
    def _filter_scale(self) -> tuple[int, float]:
        """The entries of a filter that spans just the code, and those of each further chip."""
        chain, count = Chain(self.stages, periodic=self.periodic), self.shape[-1]
        if chain.shapes_filter and self.decimation == 1:
            return count, self.entries_per_chip
        least = Decimator(self.decimation).taps_over(chain.sample_count(count))
        return least, self.own_rate / self.decimation

    @property
    def _lag_count(self) -> int:
        """The lags from 0 up that a region may name."""
        if self.periodic:
            return self.length
        spans = self.taps or self.length + (self.filter_chips or 0)
        return spans + overhang(self.samples_per_chip, self.margin)

    @property
    def delay_chips(self) -> float:
        """`delay`, with any that a response leaves out of its samples and a replica lacks."""
        has_own = self.chain and self.replica != "output"
        left_out = self.link.chain.delay if has_own else 0
        if isinstance(self.receive_response, TabledResponse):
            left_out += self.receive_response.delay
        return (self.delay or 0) + left_out / self.own_rate

    @property
    def has_matched_receiver(self) -> bool:
        """Whether the receiver holds an exact copy of what is sent."""
        return not (self.taps or self._finds_peak)

    @property
    def _finds_peak(self) -> bool:
        is_input = self.replica == "input" and any(stage.is_analogue for stage in self.chain)
        is_slower = self.decimation > 1 and not self.taps
        return bool(is_input or is_slower or self.kept_filter or self.receive_response)

    @property
    def max_lag(self) -> int:
        """L, the region's largest lag; 0 if there are only zones."""
        return self.lags[-1] if self.lags else 0

    @property
    def farthest_lag(self) -> int:
        """The largest lag, of either sign, that is minimised."""
        return max([self.max_lag, *(abs(lag) for z in self.zones if z.weight for lag in z.lags)])

    @property
    def max_range(self) -> float | None:
        """The region's largest lag in metres, if it has lags and units."""
        return self.max_lag * self.radar.range_per_lag if self.radar and self.lags else None

    @property
    def max_speed(self) -> float | None:
        """The speed in metres per second that the region covers both ways, if it has a carrier."""
        if self.radar is None or self.radar.wavelength is None or not self.lags:
            return None
        return self._speed

    @property
    def _speed(self) -> float:
        return abs(self.speed_at(-self.max_doppler))

    @property
    def fastest(self) -> float | None:
        """The largest speed in the region or in any zone, if the problem has a carrier."""
        if self.radar is None or self.radar.wavelength is None:
            return None
        ends = [abs(end) for zone in self.zones for end in zone.band(0)]
        return max([self.max_doppler, *ends]) * -self.radar.speed_per_doppler

    @property
    def is_weighted(self) -> bool:
        """Whether any weight differs from 1."""
        weights = (
            *self.weights,
            *(zone.weight for zone in self.zones),
            self.cross_weight,
            self.trip_weight,
        )
        return any(weight not in (1, None) for weight in weights)

    @property
    def alphabet(self) -> str:
        """Where the chips must lie, in words."""
        return "unit circle" if self.phases is None else f"alphabet of {self.phases} phases"

    @property
    def between_samples(self) -> str:
        """What a shaped waveform is taken to do between its samples, in words."""
        if (finer := self.interpolation) is None or finer.factor == 1:
            is_smooth = self.wideband and not is_held(self)
            return "taken as band-limited" if is_smooth else "each held until the next"
        band = f", in a band about {finer.centre:g} cycles per sample" if finer.centre else ""
        return f"taken as band-limited and interpolated {finer.factor} times{band}"

    @property
    def max_bin(self) -> int:
        """K, the last grid point inside the region, forgiving a rounding error in f_R."""
        return math.floor(self.max_doppler * self.grid * (1 + 1e-12))

    @property
    def grid_dopplers(self) -> Float[np.ndarray, " bins"]:
        """The grid points k/M for |k| ≤ K, in cycles per chip."""
        return np.arange(-self.max_bin, self.max_bin + 1) / self.grid

    @property
    def lag_text(self) -> str:
        """The lags and weights as `lags=` reads them, such as "1-4,20-30:0.5"."""
        return lags_as_text(self.lags, self.weights)

    @property
    def zone_text(self) -> str:
        """The zones as `zones=` reads them, with " + " between them."""
        return " + ".join(zone.text(self.max_doppler) for zone in self.zones)

    @property
    def window_text(self) -> str:
        """The receiver's weights on a train's pulses, in a few words."""
        window = self.train_window or ""
        return window if isinstance(window, str) else f"{len(window)} given weights"

    def to_dict(self) -> dict[str, Any]:
        """The problem as plain values that JSON can hold. `from_dict` restores it.

        Of your own stages it holds a description, which cannot be run.
        """
        return as_json(self)

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> "Problem":
        """The inverse of `to_dict`."""
        arguments: dict[str, Any] = {
            **fields,
            "radar": fields["radar"] and Radar(**fields["radar"]),
        }
        return cls(**arguments)

    def replace(self, **changes: Any) -> "Problem":
        """A copy with some of the constructor's arguments changed.

        New lags drop old weights, a new pulse its least delay, and `taps=None` the loss too.
        `train=None` drops the interval and the window. Of `taps`, `kept_filter` and a replica of
        the input, a new one takes the place of the others. Other hardware drops the delay.
        A zone's mirror image stays covered: where levels are not symmetric, it becomes a zone.
        With a carrier, a change of `wideband` keeps the speeds, and so moves the Dopplers a little.
        """
        speed = 0.0 if self.fastest is None else self._speed
        return changed(self, arguments_of(self), changes, speed)

    @property
    def _mirrors(self) -> bool:
        """Whether a zone stands for its image at the opposite lags and Dopplers too."""
        return self.has_matched_receiver and not (self.periodic or self.wideband or self.corners)

    def unconstrained(self) -> "Problem":
        """A copy with no notch, ceiling or mask, and no limit on the bandwidth or on a level."""
        zones = [zone for zone in self.zones if zone.ceiling_db is None]
        limits = "notches", "ceiling_db", "max_bandwidth", "mask", "max_isl_db", "max_psl_db"
        trips = self.trips if self.trip_ceiling_db is None and self.trips > 1 else None
        return self.replace(zones=zones, trips=trips, **dict.fromkeys(limits))

    def matched(self) -> "Problem":
        """A copy with no filter, and without the lags that only a longer one has."""
        if self.filter_chips is None:
            return self
        end = self.length + overhang(self.samples_per_chip, self.margin)
        count = sum(lag < end for lag in self.lags) or len(self.lags)
        lags = lags_as_text(self.lags[:count], self.weights[:count])
        return self.replace(taps=None, kept_filter=None, lags=lags)

    def with_filter_of(self, count: int) -> "Problem":
        """A copy with the fewest `taps` that hold a filter array of this length."""
        least, per_chip = self._filter_scale
        return self.replace(taps=self.length + math.ceil(max(count - least, 0) / per_chip - WHOLE))

    def with_loss_limit(self) -> "Problem":
        """A copy in which a filter that is to be designed has a limit on its loss."""
        is_open = self.taps is not None and self.max_loss_db is None
        return self.replace(max_loss_db=DEFAULT_LOSS_DB) if is_open else self

    def with_headroom(self, error: float, between_db: float = 0.0) -> "Problem":
        """A copy whose constraints are met even after rounding errors of this rms in every chip.

        Its ceilings are lower by `between_db` too, for peaks that lie between a solver's samples.
        """
        return self.replace(**tighter_limits(self, error, between_db))

    def __repr__(self) -> str:
        fields = arguments_of(self) | {"grid": self.grid != self.duration and self.grid}
        fields["mask"] = ",".join(map(str, self.mask))
        even_if_zero = "max_doppler", "ceiling_db", "max_loss_db", "max_isl_db", "max_psl_db"
        shown = (f"{k}={v!r}" for k, v in fields.items() if v or k in even_if_zero)
        return f"Problem({', '.join(shown)})"


pytrees.with_children(Problem, "pulse", "chain", "corners")


def _several(items: Any) -> Iterable[Any]:
    if isinstance(items, str | Mapping) or not isinstance(items, Iterable):
        return [] if items is None else [items]
    return items
