"""What is asked: a length, a sidelobe region, and the transmitter's constraints."""

import math
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxdtaf.codes import MAX_LENGTH, MAX_PHASES
from jaxdtaf.errors import InputError, JaxdtafWarning, real_number, whole_number
from jaxdtaf.problem.lags import lags_as_text, weighted_lags
from jaxdtaf.problem.notches import MAX_NOTCH_DEPTH_DB, Notch, as_notch
from jaxdtaf.problem.units import Quantity, Radar, needed_radar

MAX_GRID = 2**24
STRETCH_LIMIT = 0.1  # chips
HEADROOM_SIGMAS = 3.0  # complex noise lifts a given peak by more than this about once in 100,000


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
    """

    length: int
    max_doppler: float
    lags: tuple[int, ...]
    weights: tuple[float, ...]
    phases: int | None
    notches: tuple[Notch, ...]
    grid: int
    radar: Radar | None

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
    ) -> None:
        length = whole_number("The length N", length, 2, MAX_LENGTH)
        _one_of("lags", {"-L (max_lag)": max_lag, "--lags": lags, "--max-range": max_range})
        _one_of("Doppler", {"--doppler (max_doppler)": max_doppler, "--max-speed": max_speed})
        if not isinstance(radar, Radar | None):
            raise InputError(
                f"The radar is {radar!r}; give a Radar, as in Radar(chip_rate='1MHz')."
            )
        name = "The largest lag L"
        if max_range is not None:
            max_lag = needed_radar(radar, "A range").max_lag(max_range)
            name = f"The largest lag L, for a range of {max_range},"
        if max_speed is not None:
            max_doppler = needed_radar(radar, "A speed").max_doppler(max_speed)
        if lags is None:
            lags = range(1, whole_number(name, max_lag, 1, length - 1) + 1)
        if phases is not None:
            phases = whole_number("The number of phases M", phases, 2, MAX_PHASES)
        notches = () if notches is None else notches
        if isinstance(notches, str) or not isinstance(notches, Iterable):
            notches = [notches]
        weighted = weighted_lags(lags, weights, length)
        fields = {
            "length": length,
            "max_doppler": real_number("The Doppler f_R, in cycles per chip,", max_doppler, 0, 0.5),
            "lags": tuple(weighted),
            "weights": tuple(weighted.values()),
            "phases": phases,
            "notches": tuple(as_notch(notch, radar) for notch in notches),
            "grid": length if grid is None else whole_number("The grid M", grid, 1, MAX_GRID),
            "radar": radar,
        }
        for field, value in fields.items():
            object.__setattr__(self, field, value)

    @property
    def max_lag(self) -> int:
        """L, the largest lag."""
        return self.lags[-1]

    @property
    def max_range(self) -> float | None:
        """The largest lag in metres, if the problem has units."""
        return None if self.radar is None else self.max_lag * self.radar.range_per_lag

    @property
    def max_speed(self) -> float | None:
        """The largest Doppler in metres per second, if the problem has a carrier."""
        if self.radar is None or self.radar.wavelength is None:
            return None
        return self.max_doppler * -self.radar.speed_per_doppler

    @property
    def is_weighted(self) -> bool:
        """Whether any weight differs from 1."""
        return any(weight != 1 for weight in self.weights)

    @property
    def alphabet(self) -> str:
        """Where the chips must lie, in words."""
        return "unit circle" if self.phases is None else f"alphabet of {self.phases} phases"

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

    def to_dict(self) -> dict[str, Any]:
        """The problem as plain values that JSON can hold. `from_dict` restores it."""
        return {
            "length": self.length,
            "lags": self.lag_text,
            "max_doppler": self.max_doppler,
            "phases": self.phases,
            "notches": [[notch.low, notch.high, notch.depth_db] for notch in self.notches],
            "grid": self.grid,
            "radar": None if self.radar is None else asdict(self.radar),
        }

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> "Problem":
        """The inverse of `to_dict`."""
        arguments: dict[str, Any] = {
            **fields,
            "radar": fields["radar"] and Radar(**fields["radar"]),
        }
        return cls(**arguments)

    def replace(self, **changes: Any) -> "Problem":
        """A copy with some of the constructor's arguments changed. New lags drop old weights."""
        fields: dict[str, Any] = {**self.to_dict(), "radar": self.radar}
        if changes.keys() & {"max_lag", "max_range"}:
            del fields["lags"]
        elif "weights" in changes:
            fields["lags"] = self.lags
        if "max_speed" in changes:
            del fields["max_doppler"]
        if self.grid == self.length:
            del fields["grid"]
        return Problem(**fields | changes)

    def with_headroom(self, error: float) -> "Problem":
        """A copy whose notches are met even after rounding errors of this rms in every chip."""

        def lowered(level_db: float) -> float:
            """For a level over √N, at which the errors of all the chips add up to `error`."""
            level = 10 ** (level_db / 20)
            return 20 * math.log10(max(level - HEADROOM_SIGMAS * error, level / 2))

        notches = [
            Notch(n.low, n.high, min(-lowered(-n.depth_db), MAX_NOTCH_DEPTH_DB))
            for n in self.notches
        ]
        return self.replace(notches=notches) if notches else self

    def __repr__(self) -> str:
        fields = self.to_dict() | {
            "radar": self.radar,
            "grid": self.grid != self.length and self.grid,
        }
        shown = (f"{k}={v!r}" for k, v in fields.items() if v or k == "max_doppler")
        return f"Problem({', '.join(shown)})"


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


def _one_of(what: str, options: dict[str, Any]) -> None:
    given = [name for name, value in options.items() if value is not None]
    if not given:
        raise InputError(f"The region has no {what}; give {' or '.join(options)}.")
    if len(given) > 1:
        raise InputError(f"{' and '.join(given)} each set the region's {what}; keep one of them.")
