"""What is asked: a length, a sidelobe region, and the transmitter's constraints."""

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxdtaf.codes import MAX_CODES, MAX_LENGTH, MAX_PHASES
from jaxdtaf.codes.filters import spread
from jaxdtaf.errors import InputError, JaxdtafWarning, real_number, whole_number
from jaxdtaf.problem.lags import WEIGHTS, lags_as_text, weighted_lags
from jaxdtaf.problem.notches import MAX_NOTCH_DEPTH_DB, Notch, as_notch
from jaxdtaf.problem.pulses import Pulse, as_pulse
from jaxdtaf.problem.units import Quantity, Radar, needed_radar, parse_number
from jaxdtaf.problem.zones import LOWEST_CEILING_DB, Zone, as_ceiling, as_zone, with_images
from jaxdtaf.waveform.interpolation import Interpolation, as_interpolation

MAX_GRID = 2**24
MAX_CUTS = 2**24  # K² times the lags, of which the table alone takes half a gigabyte
MAX_LOSS_DB = 30  # far beyond any use, and single precision would lose the code in the filter
DEFAULT_LOSS_DB = 1.0  # for a filter that is designed with no stated limit
WHOLE = 1e-9  # samples: a delay this near a sample is on it
STRETCH_LIMIT = 0.1  # chips
HEADROOM_SIGMAS = 3.0  # complex noise lifts a given peak by more than this about once in 100,000
# What `to_dict` leaves out while it has its default, but for the zones.
LATER_FIELDS = (
    *("ceiling_db", "codes", "cross_weight", "periodic"),
    *("taps", "max_loss_db", "pulse", "min_delay", "samples_per_chip"),
    *("interpolation", "margin"),
)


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
        grid: NGPSL and NWISL look at the Dopplers k/grid inside the region. N by default.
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
        pulse: What each chip is sent through: a `Pulse`, or a name such as "rrc:0.35". Lags then
            stand for every real delay between them.
        min_delay: Where the main lobe ends, in chips; rounded down to a sample. By default 1, or
            the first whole chip from which the pulse's own correlation stays 20 dB down.
        samples_per_chip: To measure a sampled waveform, whose samples then stand for the code.
            It need not be whole. N and M still count chips.
        interpolation: For such a waveform, the factor by which its samples are interpolated as a
            band-limited signal; 1 holds each until the next. By default it suits the samples.
        margin: The samples that such a waveform has on each side of its N chips, as one does that
            has been taken off a carrier.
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
    pulse: Pulse | None
    min_delay: float
    samples_per_chip: float | None
    interpolation: Interpolation | None
    margin: int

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
        pulse: Pulse | str | Mapping[str, Any] | None = None,
        min_delay: float | None = None,
        samples_per_chip: float | None = None,
        interpolation: Interpolation | int | Mapping[str, Any] | None = None,
        margin: int = 0,
    ) -> None:
        length = whole_number("The length N", length, 2, MAX_LENGTH)
        if not isinstance(radar, Radar | None):
            raise InputError(
                f"The radar is {radar!r}; give a Radar, as in Radar(chip_rate='1MHz')."
            )
        receiver = _receiver(length, taps, max_loss_db)
        sampling = _sampling(as_pulse(pulse), min_delay, samples_per_chip, interpolation, margin)
        width = receiver["taps"] or length
        width += 0 if periodic else overhang(sampling["samples_per_chip"], sampling["margin"])
        mirrors = not (periodic or receiver["taps"])
        areas = tuple(as_zone(zone, width, radar, mirrors) for zone in _several(zones))
        lags = None if isinstance(lags, str) and not lags else lags  # as `lag_text` has none
        extents = {"-L (max_lag)": max_lag, "--lags": lags, "--max-range": max_range}
        unstated = all(extent is None for extent in extents.values())
        if only_zones := unstated and any(zone.weight for zone in areas):
            if max_doppler is None and max_speed is None and all(zone.doppler for zone in areas):
                max_doppler = max(abs(end) for zone in areas for end in zone.band(0))
        else:
            _one_of("lags", extents)
        _one_of("Doppler", {"--doppler (max_doppler)": max_doppler, "--max-speed": max_speed})
        name = "The largest lag L"
        if max_range is not None:
            max_lag = needed_radar(radar, "A range").max_lag(max_range)
            name = f"The largest lag L, for a range of {max_range},"
        if max_speed is not None:
            max_doppler = needed_radar(radar, "A speed").max_doppler(max_speed)
        if lags is None and not only_zones:
            lags = range(1, whole_number(name, max_lag, 1, width - 1) + 1)
        if phases is not None:
            phases = whole_number("The number of phases M", phases, 2, MAX_PHASES)
        if only_zones and weights is not None:
            raise InputError("There are weights, but no lags; give a zone its own weight.")
        weighted = {} if only_zones or lags is None else weighted_lags(lags, weights, width)
        fields = {
            "length": length,
            "max_doppler": real_number("The Doppler f_R, in cycles per chip,", max_doppler, 0, 0.5),
            "lags": tuple(weighted),
            "weights": tuple(weighted.values()),
            "phases": phases,
            "notches": tuple(as_notch(notch, radar) for notch in _several(notches)),
            "grid": length if grid is None else whole_number("The grid M", grid, 1, MAX_GRID),
            "radar": radar,
            "zones": areas,
            "ceiling_db": as_ceiling("The ceiling", ceiling_db),
            "codes": whole_number("The number of codes K", codes, 1, MAX_CODES),
            "cross_weight": real_number("The cross weight", cross_weight, *WEIGHTS),
            "periodic": bool(periodic),
            **receiver,
            **sampling,
        }
        for field, value in fields.items():
            object.__setattr__(self, field, value)
        self._check()

    def _check(self) -> None:
        if self.codes == 1 and self.cross_weight != 1:
            raise InputError("One code has no cross terms to weigh; give --codes K, or no weight.")
        self._check_combination()
        self._check_size()
        self._check_delays()

    def _check_combination(self) -> None:
        if self.periodic and self.taps not in (None, self.length):
            raise InputError(
                f"A periodic code's filter spans one period, not {self.taps} taps; "
                f"give --taps {self.length}, or leave out --periodic."
            )
        if self.periodic and self.pulse:
            raise InputError(
                "Periodic codes (--periodic) take no pulse (--pulse); leave one of the two out."
            )
        samples = self.length * (self.samples_per_chip or 1)
        if self.periodic and (self.margin or abs(samples - round(samples)) > WHOLE * samples):
            raise InputError(
                f"A period of {self.length} chips would have {samples + 2 * self.margin:g} "
                "samples; give a whole number of chips and of samples, with no margin."
            )
        if self.samples_per_chip and (self.pulse or self.phases):
            raise InputError(
                "A sampled waveform has no chips to shape (--pulse) or to round (--phases); "
                "leave those out, or give the chips."
            )

    def _check_size(self) -> None:
        if (
            (samples := self.codes * (self.taps or self.length) * self.rate)
            > MAX_LENGTH
            >= (self.codes * self.length)
        ):
            raise InputError(
                f"This problem's waveforms or filters have {samples:,.0f} samples, over the limit "
                f"of {MAX_LENGTH:,}; take fewer taps, or fewer samples a chip."
            )
        lags = len(self.lags) + sum(len(zone.lags) for zone in self.zones)
        lags += min(lags, max(self.length - lags, 0)) * self.periodic  # the lags under 0
        lags = lags if self.ceiling_db is None else lags - len(self.lags) + self.length
        lags = round(lags * self.rate) * (2 if self.taps and not self.periodic else 1)
        if self.codes > 1 and (
            self.codes**2 * lags > MAX_CUTS or self.codes * self.length > MAX_LENGTH
        ):
            raise InputError(
                f"{self.codes} codes of {self.length:,} chips at {lags:,} lags are too many, as "
                f"the cost grows as K²; keep K² times the lags under {MAX_CUTS:,}, and K·N under "
                f"{MAX_LENGTH:,}."
            )

    def _check_delays(self) -> None:
        last = self.length - 1 + ((self.taps or self.length) - self.length) // 2
        last += overhang(self.samples_per_chip, self.margin)
        nearest = [*self.lags[:1], *(min(map(abs, zone.lags)) for zone in self.zones)]
        if max(nearest) > last:
            raise InputError(
                f"From lag {max(nearest)} on, the code has passed the filter; start the region "
                f"and each zone by lag {last}, or take more taps."
            )
        if self.lags and self.min_delay > (last := max(lag for lag in self.lags if lag <= last)):
            raise InputError(
                f"The main lobe reaches a delay of {self.min_delay:g} chips, beyond the largest "
                f"lag, {last}; lower --min-delay (min_delay=), or raise -L."
            )
        if self.periodic and self.lags and self.min_delay > max(map(self._distance, self.lags)):
            raise InputError(
                f"In a period of {self.length} chips, the lags {self.lag_text} all lie within "
                f"{self.min_delay:g} chips of a main lobe; lower --min-delay (min_delay=), or "
                "take lags nearer to the middle of the period."
            )
        for zone in self.zones:
            low, high = zone.band(self.max_doppler)
            inner = min(zone.lags, key=self._distance)
            # A set's zone passes over the main lobes, but not over the ridge beside them.
            is_cross_only = self.codes > 1 and max(-low, high) * self.length <= 1
            if self._distance(inner) < self.min_delay and low <= 0 <= high and not is_cross_only:
                first = math.ceil(self.min_delay)
                covered = "lag 0" if first == 1 else f"a lag under {self.min_delay:g}"
                if (distance := self._distance(inner)) != abs(inner):
                    covered += f" (in this period, lag {inner} is {distance} from the peak)"
                raise InputError(
                    f"{zone} covers {covered} at zero Doppler, the main lobe, which is 0 dB for "
                    f"every code; leave that lag out, as in lags=-{first + 4}..-{first},{first}-"
                    f"{first + 4}, start a range further away, or keep to one side in Doppler."
                )

    def _distance(self, lag: int) -> int:
        """How far a lag is from the nearest main lobe."""
        return min(abs(lag), self.length - abs(lag)) if self.periodic else abs(lag)

    @property
    def rate(self) -> float:
        """The samples a chip of the waveform that is proven."""
        return _rate(self.pulse, self.samples_per_chip, self.interpolation)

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
        return self.pulse is not None or self.samples_per_chip is not None

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the chips, or of a waveform's samples: (N,), or (K, N) for a set."""
        size = math.ceil(self.length * (self.samples_per_chip or 1) - WHOLE) + 2 * self.margin
        return (size,) if self.codes == 1 else (self.codes, size)

    @property
    def filter_shape(self) -> tuple[int, ...] | None:
        """That of the taps, if there is a filter."""
        if self.taps is None:
            return None
        excess = self.taps - self.length
        if self.samples_per_chip:
            excess = 2 * math.ceil(excess * self.samples_per_chip / 2 - WHOLE)
        return *self.shape[:-1], self.shape[-1] + excess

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
        """The region's largest Doppler in metres per second, if it has lags and a carrier."""
        if self.radar is None or self.radar.wavelength is None or not self.lags:
            return None
        return self.max_doppler * -self.radar.speed_per_doppler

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
        weights = *self.weights, *(zone.weight for zone in self.zones), self.cross_weight
        return any(weight not in (1, None) for weight in weights)

    @property
    def alphabet(self) -> str:
        """Where the chips must lie, in words."""
        return "unit circle" if self.phases is None else f"alphabet of {self.phases} phases"

    @property
    def between_samples(self) -> str:
        """What a shaped waveform is taken to do between its samples, in words."""
        if (finer := self.interpolation) is None or finer.factor == 1:
            return "each held until the next"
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

    def to_dict(self) -> dict[str, Any]:
        """The problem as plain values that JSON can hold. `from_dict` restores it."""
        # Stored studies and checkpoints are known by these keys, so later ones come only if set.
        later: dict[str, Any] = {
            "zones": [zone.to_dict() for zone in self.zones] or None,
            "ceiling_db": self.ceiling_db,
            "codes": None if self.codes == 1 else self.codes,
            "cross_weight": None if self.cross_weight == 1 else self.cross_weight,
            "periodic": self.periodic or None,
            "taps": self.taps,
            "max_loss_db": self.max_loss_db,
            "pulse": self.pulse and self.pulse.to_dict(),
            "min_delay": self.min_delay if self.is_shaped or self.min_delay != 1 else None,
            "samples_per_chip": self.samples_per_chip,
            "interpolation": self.interpolation and asdict(self.interpolation),
            "margin": self.margin or None,
        }
        return {
            "length": self.length,
            "lags": self.lag_text,
            "max_doppler": self.max_doppler,
            "phases": self.phases,
            "notches": [[notch.low, notch.high, notch.depth_db] for notch in self.notches],
            "grid": self.grid,
            "radar": None if self.radar is None else asdict(self.radar),
        } | {name: value for name, value in later.items() if value is not None}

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
        A zone's mirror image stays covered: with a filter or periodic codes, it becomes a zone.
        """
        fields: dict[str, Any] = {**self.to_dict(), "radar": self.radar}
        if changes.keys() & {"max_lag", "max_range"}:
            del fields["lags"]
        elif "weights" in changes:
            fields["lags"] = self.lags
        if changes.get("codes") == 1:
            fields.pop("cross_weight", None)
        if "pulse" in changes:
            fields.pop("min_delay", None)
        if changes.get("samples_per_chip", self.samples_per_chip) != self.samples_per_chip:
            fields |= {"interpolation": None, "margin": 0}
        if changes.get("taps", 0) is None:
            fields.pop("max_loss_db", None)
        if "max_speed" in changes:
            del fields["max_doppler"]
        if self.grid == self.length:
            del fields["grid"]
        changed = Problem(**fields | changes)
        if "zones" in changes or not self.zones or changed._mirrors == self._mirrors:
            return changed
        return changed.replace(zones=with_images(self.zones, wanted=self._mirrors))

    @property
    def _mirrors(self) -> bool:
        """Whether a zone stands for its image at the opposite lags and Dopplers too."""
        return not (self.periodic or self.taps)

    def unconstrained(self) -> "Problem":
        """A copy with no notch and no ceiling."""
        zones = [zone for zone in self.zones if zone.ceiling_db is None]
        return self.replace(notches=(), zones=zones, ceiling_db=None)

    def matched(self) -> "Problem":
        """A copy with the matched filter, and without the lags that only a longer one has."""
        if self.taps is None:
            return self
        end = self.length + overhang(self.samples_per_chip, self.margin)
        count = sum(lag < end for lag in self.lags) or len(self.lags)
        return self.replace(taps=None, lags=lags_as_text(self.lags[:count], self.weights[:count]))

    def with_loss_limit(self) -> "Problem":
        """A copy in which a filter that is to be designed has a limit on its loss."""
        is_open = self.taps is not None and self.max_loss_db is None
        return self.replace(max_loss_db=DEFAULT_LOSS_DB) if is_open else self

    def with_headroom(self, error: float) -> "Problem":
        """A copy whose constraints are met even after rounding errors of this rms in every chip."""

        def lowered(level_db: float, noise: float) -> float:
            level = 10 ** (level_db / 20)
            return 20 * math.log10(max(level - HEADROOM_SIGMAS * noise, level / 2))

        def ceiling(level_db: float | None) -> float | None:
            noise = error * math.sqrt(2 / self.length)
            return None if level_db is None else max(lowered(level_db, noise), LOWEST_CEILING_DB)

        def loss(loss_db: float | None) -> float | None:
            room = max(spread(loss_db or 0) - HEADROOM_SIGMAS * error, 0)
            return loss_db and 10 * math.log10(1 + room**2)

        depths = (min(-lowered(-n.depth_db, error), MAX_NOTCH_DEPTH_DB) for n in self.notches)
        return self.replace(
            notches=[
                Notch(n.low, n.high, depth) for n, depth in zip(self.notches, depths, strict=True)
            ],
            zones=[
                zone.to_dict() | {"ceiling_db": ceiling(zone.ceiling_db)} for zone in self.zones
            ],
            ceiling_db=ceiling(self.ceiling_db),
            max_loss_db=loss(self.max_loss_db),
        )

    def __repr__(self) -> str:
        fields = self.to_dict() | {
            "radar": self.radar,
            "grid": self.grid != self.length and self.grid,
        }
        fields |= {"pulse": self.pulse} if self.pulse else {}
        even_if_zero = "max_doppler", "ceiling_db", "max_loss_db"
        shown = (f"{k}={v!r}" for k, v in fields.items() if v or k in even_if_zero)
        return f"Problem({', '.join(shown)})"


def all_lags(
    length: int, taps: Any, periodic: Any, samples_per_chip: float | None = None, margin: int = 0
) -> int:
    """The L of a region that has every lag at which a code or a waveform meets its filter."""
    if periodic:
        return length - 1
    excess = (_receiver(length, taps, None)["taps"] or length) - length
    return length - 1 + (excess + 1) // 2 + overhang(samples_per_chip, margin if taps else 0)


def overhang(samples_per_chip: float | None, margin: int) -> int:
    """The lags beyond N − 1 at which a sampled waveform, or its ringing, overlaps itself."""
    return 0 if samples_per_chip is None else 2 + math.ceil(2 * margin / samples_per_chip)


def warn_if_wideband(radar: Radar | None, length: int, speed: float | None) -> None:
    """Warn when an echo at this speed is stretched too much to pass for a frequency shift."""
    if radar is not None and speed is not None and radar.stretch(length, speed) > STRETCH_LIMIT:
        warnings.warn(
            f"At {abs(speed):g} m/s the echo is stretched by {radar.stretch(length, speed):.2g} "
            "chips, which the narrowband model leaves out, so real sidelobes will be higher than "
            f"reported. A shorter code or a lower speed keeps 2·v·N/c under {STRETCH_LIMIT}.",
            JaxdtafWarning,
            stacklevel=3,
        )


def _receiver(length: int, taps: Any, loss_db: Any) -> dict[str, Any]:
    if isinstance(loss_db, str):
        loss_db = parse_number("The loss", loss_db.lower().strip().removesuffix("db"))
    if loss_db is not None:
        name = "The loss in dB against the matched filter, which no filter beats,"
        loss_db = real_number(name, loss_db, 0, MAX_LOSS_DB) + 0.0
        taps = length if taps is None else taps
    if taps is not None:
        name = "The number of taps, which must span the whole code,"
        taps = whole_number(name, taps, length, MAX_LENGTH)
    return {"taps": taps, "max_loss_db": loss_db}


def _sampling(
    pulse: Pulse | None, delay: Any, samples_per_chip: Any, interpolation: Any, margin: Any
) -> dict[str, Any]:
    interpolation, margin = as_interpolation(interpolation), whole_number("The margin", margin, 0)
    if samples_per_chip is not None:
        samples_per_chip = real_number("The samples a chip", samples_per_chip, 1, MAX_LENGTH)
    elif interpolation or margin:
        raise InputError(
            "Only a sampled waveform is interpolated or has a margin; give its rate with "
            "--sample-rate or --samples-per-chip (samples_per_chip=)."
        )
    rate = _rate(pulse, samples_per_chip, interpolation)
    if delay is None:
        delay = pulse.main_lobe if pulse else 1
    name = "The least delay in chips, which is one sample or more,"
    delay = real_number(name, delay, (1 - WHOLE) / rate, MAX_LENGTH)
    if interpolation or not samples_per_chip:  # or else the samples have yet to settle the rate
        delay = math.floor(delay * rate + WHOLE) / rate
    if pulse is not None and pulse.is_rectangular and delay.is_integer():
        pulse = None  # whole lags cover every delay of rectangular chips
    sampling = {"samples_per_chip": samples_per_chip, "interpolation": interpolation}
    return sampling | {"pulse": pulse, "min_delay": delay, "margin": margin}


def _rate(
    pulse: Pulse | None, samples_per_chip: float | None, interpolation: Interpolation | None
) -> float:
    if samples_per_chip is None:
        return pulse.rate if pulse else 1
    rate = samples_per_chip * (interpolation.factor if interpolation else 1)
    return float(round(rate)) if abs(rate - round(rate)) < WHOLE else rate


def _several(items: Any) -> Iterable[Any]:
    if isinstance(items, str | Mapping) or not isinstance(items, Iterable):
        return [] if items is None else [items]
    return items


def _one_of(what: str, options: dict[str, Any]) -> None:
    given = [name for name, value in options.items() if value is not None]
    if not given:
        raise InputError(f"The region has no {what}; give {' or '.join(options)}.")
    if len(given) > 1:
        raise InputError(f"{' and '.join(given)} each set the region's {what}; keep one of them.")
