"""What `measure` finds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Complex, Float

from jaxdtaf.bench import levels
from jaxdtaf.bench.carrier import Source
from jaxdtaf.bench.matching import energy
from jaxdtaf.bench.sent import Sent
from jaxdtaf.codes.filters import placed
from jaxdtaf.proof.metrics import Metrics
from jaxdtaf.runs.result import NOISE_FLOOR, Design
from jaxdtaf.waveforms.silence import LEAST_FRAME

LEAST_RATIO = 1e-30  # of two powers, which stands for zero, as JSON has no infinity
# A filter that is only as long as a pulse cannot undo an echo at its ends. With three lengths, a
# chirp's level is some 10 dB lower at the same loss.
FILTER_LENGTHS = 3
LONGEST_PADDED = 2**16  # samples; for more, a user should choose how long a filter may take
NO_NOISE_DB = -300.0  # stands for a floor of minus infinity, which JSON cannot hold
NEAR_FLOOR_DB = 10  # noise that far under a level may already move it by 2 dB

Waveform = Complex[np.ndarray, "*pulses samples"]


def power_db(ratio: float) -> float:
    """10·log10 of a ratio of powers, which stays finite."""
    return 10 * math.log10(min(max(ratio, LEAST_RATIO), 1 / LEAST_RATIO))


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Measurement:
    """The average of a recording's pulses, and how it differs from what was sent.

    Times count the samples of `sent`, and frequencies are in cycles per such sample. The levels are
    proven when they are first asked for.

    Attributes:
        average: The mean pulse with its margins, at the rate of `sent` and on the recording's
            scale. A train has a row for each pulse.
        lead: The samples of margin before it: `average[..., lead + k]` goes with `sent[..., k]`.
        noise_spectrum: That of the noise left in `average`, in the order of an FFT's bins. Its
            mean is `noise_power`.
        counts: The pulses that went into each row.
        cut_off, interfered: The pulses that were left out, as an end of the recording had cut
            them off, or as they were unlike the others.
        times, gains: When each pulse of the average started, and its complex gain without the
            turn of the carrier offset.
        carrier_offset: The frequency that was taken off, beyond any stated carrier.
        offset_source: What showed it: the phases of the "pulses", or the phase within "one pulse".
            It is "stated" if neither did.
        interval: The time from pulse to pulse, or the usual one if they are uneven.
        gain_jitter_db, phase_jitter_degrees, time_jitter: The rms changes from pulse to pulse. Each
            is None where it is unknown: for one pulse, random phases or uneven intervals.
        dc_offset: The constant that was taken off the recording.
        notes: What is in doubt, in words.
    """

    source: Sent
    region: Mapping[str, Any]
    read_as: str
    average: Waveform
    lead: int
    noise_spectrum: Float[np.ndarray, " bins"]
    counts: tuple[int, ...]
    cut_off: int = 0
    interfered: int = 0
    times: Float[np.ndarray, " pulses"]
    gains: Complex[np.ndarray, " pulses"]
    carrier_offset: float
    offset_source: Source
    interval: float | None
    gain_jitter_db: float | None
    phase_jitter_degrees: float | None
    time_jitter: float | None
    dc_offset: complex
    notes: tuple[str, ...] = ()

    @property
    def sent(self) -> Waveform:
        """The converter's samples, on the scale on which they were given."""
        return self.source.rows.reshape(*self.average.shape[:-1], -1)

    @property
    def sample_rate(self) -> float | None:
        """The rate of `sent` and `average` in hertz, if it is known."""
        return self.source.sample_rate

    @property
    def pulses(self) -> int:
        """The number of pulses that were averaged."""
        return sum(self.counts)

    @property
    def noise_power(self) -> float:
        """The variance of the noise that is left in each sample of `average`."""
        return float(self.noise_spectrum.mean())

    @cached_property
    def gain(self) -> complex:
        """The factor on `sent` that fits `average` best."""
        return complex(np.vdot(self.sent, self._pulse) / energy(self.sent.ravel()))

    @cached_property
    def expected(self) -> Waveform:
        """What `average` would be with a perfect transmitter: `sent` times `gain`, in margins."""
        after = self.average.shape[-1] - self.lead - self.source.count
        margins = [(0, 0)] * (self.average.ndim - 1) + [(self.lead, after)]
        return np.pad(self.gain * self.sent, margins)

    @property
    def average_snr_db(self) -> float:
        """The average's mean power during the pulse, over its noise's."""
        signal = float(np.mean(np.abs(self._pulse) ** 2)) - self.noise_power
        return power_db(signal / max(self.noise_power, LEAST_RATIO * abs(signal)))

    @property
    def snr_db(self) -> float:
        """The same ratio for one recorded pulse, in the band of `sent`'s sample rate."""
        return self.average_snr_db + power_db(float(np.mean(1 / np.array(self.counts))))

    @property
    def nmse_db(self) -> float:
        """The energy of `average` less `expected`, over that of `expected`. It has the noise."""
        error = energy((self.average - self.expected).ravel())
        return power_db(float(error / energy(self.expected.ravel())))

    @property
    def noise_nmse_db(self) -> float:
        """The `nmse_db` that the noise alone would give."""
        return power_db(self.noise_power * self.average.size / float(energy(self.expected.ravel())))

    @cached_property
    def metrics(self) -> Metrics:
        """The proven levels of the average, with the design's own receiver."""
        return levels.proven(np.atleast_2d(self.average), self.source, self.region).metrics

    @property
    def zeros(self) -> int:
        """The zeros that `padded` has on each side."""
        own = self.source.design.problem.pri if self.source.design else None
        has_interval = own or self.region.keys() & {"pri", "prf"}
        if self.source.is_periodic or has_interval or self.average.size > LONGEST_PADDED:
            return 0
        return max((FILTER_LENGTHS * self.source.count - self.average.shape[-1]) // 2, LEAST_FRAME)

    @property
    def padded(self) -> Waveform:
        """The average as it is saved: between zeros, which give a filter for it room to work."""
        return placed(self.average, self.zeros, self.average.shape[-1] + 2 * self.zeros)

    @cached_property
    def result(self) -> Design:
        """The padded average with the design's receiver and region, which can be saved."""
        proven = levels.proven(np.atleast_2d(self.padded), self.source, self.region)
        return replace(proven, settings={NOISE_FLOOR: max(self.noise_floor_db, NO_NOISE_DB)})

    @cached_property
    def on_paper(self) -> Metrics:
        """The design's own levels; or the same with the user's own region or filter."""
        if self.source.design is not None and not (self.region or self.source.has_other_filter):
            return self.source.design.metrics
        return levels.proven(self.source.on_paper, self.source, self.region).metrics

    @cached_property
    def noise_floor_db(self) -> float:
        """The peak level that the noise alone is expected to reach. It is an estimate."""
        rows, problem = np.atleast_2d(self.average), self.metrics.problem
        return levels.noise_floor_db(rows, self.source.held, self.noise_spectrum, problem)

    @property
    def is_near_floor(self) -> bool:
        """Whether the noise may account for much of the level."""
        return self.metrics.ntpsl_db < self.noise_floor_db + NEAR_FLOOR_DB

    def compressed_pulses(self) -> tuple[levels.Compressed, levels.Compressed]:
        """The receiver's output at zero Doppler, on paper and for the average."""
        source, problem = self.source, self.metrics.problem
        first, second = (
            levels.compressed(rows, source.held, problem)
            for rows in (source.on_paper, np.atleast_2d(self.average))
        )
        return first, second

    def summary(self) -> dict[str, Any]:
        """Everything but the arrays, as one dictionary that JSON can hold."""
        rate = self.sample_rate
        names = (
            *("pulses", "cut_off", "interfered", "snr_db", "average_snr_db", "nmse_db"),
            *("noise_nmse_db", "noise_floor_db", "noise_power", "sample_rate"),
            *("carrier_offset", "offset_source", "interval"),
            *("gain_jitter_db", "phase_jitter_degrees", "time_jitter"),
        )
        return (
            self.metrics.to_dict()
            | {name: getattr(self, name) for name in names}
            | {
                "counts": list(self.counts),
                "lead": self.lead + self.zeros,
                "gain_db": power_db(abs(self.gain) ** 2),
                "paper_ntpsl_db": self.on_paper.ntpsl_db,
                "carrier_offset_hz": rate and self.carrier_offset * rate,
                "interval_seconds": rate and self.interval and self.interval / rate,
                "notes": list(self.notes),
            }
        )

    @property
    def _pulse(self) -> Waveform:
        return self.average[..., self.lead : self.lead + self.source.count]

    def __repr__(self) -> str:
        return (
            f"<Measurement of {self.pulses} pulse{'s' * (self.pulses > 1)}: "
            f"SNR {self.snr_db:.1f} dB, NMSE {self.nmse_db:.1f} dB>"
        )
