"""The first pulse of a recording, which shows its frequency, or else what is wrong with it."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from jaxdtaf.bench import mistakes
from jaxdtaf.bench.matching import Match, energy, match_at, search, spectral_shift
from jaxdtaf.bench.scanning import Correlator, block_size, quiet_power
from jaxdtaf.bench.shapes import Shapes
from jaxdtaf.io.blocks import Recording

# A pulse's power after compression over the noise's: 17 dB. Noise alone never reaches it, and
# with less, the noise moves each pulse's delay so far that the average is smeared.
LEAST_CONTRAST = 50
FAINT_CONTRAST = 28  # that noise alone reaches in under one recording of a thousand
LEAST_SHARE = 0.3  # of a burst's energy, that what was sent must explain
GOOD_SHARE = 0.8  # from which no other reading of the recording is tried
BETTER = 1.2  # times the explained energy, from which another reading is the right one
BURST = 4  # times the quiet power, from which a segment holds something other than noise
STEPS = 48  # of frequency to each side, each under half a turn over the pulse
LOUDEST = 3  # segments of a block that are tried, as the loudest may be interference
MOST_POINTS = 2**26  # of the FFTs that one segment may cost, where a train has many shapes
FAINTEST = 1e-6  # of the loudest segment's energy: a fainter one may be rounding errors
MOST_DIAGNOSES = 4  # bursts that are tried at other rates

Samples = Complex[np.ndarray, " samples"]


class Lock(NamedTuple):
    """Where the pulses lie in frequency, and what one of them is like.

    Attributes:
        frequency: That which the recording is to be mixed down from.
        nominal: The nearest frequency that was stated; None if the pulses are far from all.
        amplitude: The pulse's gain over what was sent.
    """

    frequency: float
    nominal: float | None
    amplitude: float


class Found(NamedTuple):
    """The best match in one segment, with the shape that gave it."""

    match: Match
    kind: int


@dataclass
class Acquisition:
    """The search for a first pulse.

    Attributes:
        nominals: The frequencies at which the user or the files say that the pulses may be.
        side: For a real recording, the sign of the frequencies that hold the upright spectrum.
        sample_rate: The recording's in hertz, if it is known, for messages.
    """

    recording: Recording
    shapes: Shapes
    nominals: Sequence[float]
    side: int
    sample_rate: float | None

    def __post_init__(self) -> None:
        self._diagnoses, self._contrast = 0, 0.0
        self._burst: mistakes.Burst | None = None

    def lock(self, progress: Callable[[float], None]) -> Lock:
        """Go through the recording until a pulse is found, or raise `InputError` with the cause."""
        span, count = self.shapes.span, self.recording.count
        step = block_size(span)
        correlators = [Correlator(self.shapes.recorded[:1], f) for f in self.nominals or [0.25]]
        # The first pulse is often early, and then a short block is enough.
        starts = [0, *range(step // 8, count, step)]
        for start, stop in zip(starts, [*starts[1:], count], strict=True):
            block = self.recording.read(max(start - span, 0), min(stop + 2 * span, count))
            block -= np.median(block.real) + 1j * np.median(block.imag) if count > 2 * span else 0
            if block.any() and (found := self._in_block(block, correlators)) is not None:
                return found
            progress(stop / count)
        if FAINT_CONTRAST < self._contrast < LEAST_CONTRAST:
            raise mistakes.too_noisy(self.recording, self._contrast, LEAST_CONTRAST)
        raise mistakes.no_pulse(self.recording, self.shapes, self._burst, self.sample_rate)

    def _in_block(self, block: Samples, correlators: list[Correlator]) -> Lock | None:
        span = self.shapes.span
        powers = block.real**2 + block.imag**2
        noise, compressed, places = _quiet_level(powers, span), 0.0, []
        sums = np.cumsum(np.pad(powers, (span + 1, span)))
        energies = sums[span:] - sums[:-span]
        # Interference may give the highest peak, but not the one that explains most.
        energies += span * noise + FAINTEST * energies.max()
        for correlator in correlators:
            output = np.abs(correlator(np.pad(block, span))[0]) ** 2
            compressed = max(compressed, quiet_power(output[span : max(len(block), span + 1)]))
            places += [int(each.argmax()) - span for each in (output / energies, output)]
        failures = []
        for place in dict.fromkeys([*places, *_loudest(powers, span)]):
            segment = block[max(place - span, 0) : place + 2 * span]
            found = self._best(segment)
            share, contrast = self._share(found.match, noise), self._over(found.match, compressed)
            if share < GOOD_SHARE:
                self._check_conjugate(segment, found, noise, compressed)
            if share >= LEAST_SHARE and contrast >= LEAST_CONTRAST:
                if share < GOOD_SHARE:
                    self._check_rate(block, place, found, noise)
                return self._locked(segment, found, noise)
            if share >= LEAST_SHARE:
                self._contrast = max(self._contrast, contrast)
            failures.append((place, found))
        for place, found in failures:
            self._check_rate(block, place, found, noise)
        return None

    def _best(self, segment: Samples, side: int = 1) -> Found:
        """The best match at any of the frequencies and shapes, or at their mirror images."""
        pulses = self.shapes.recorded
        pulses = pulses if side > 0 else pulses.conj()
        size = len(segment) + self.shapes.span
        centres = [spectral_shift(segment, pulses[0], side=self.side), *self.nominals]
        centres = centres[abs(centres[0] - min(centres[1:], default=9)) * size < STEPS / 2 :]
        most = max(1, MOST_POINTS // (2 * STEPS * size * len(centres)))
        found = (
            Found(search(segment, pulse, centre, STEPS), kind)
            for kind, pulse in enumerate(pulses[:most])
            for centre in centres
        )
        return max(found, key=lambda each: each.match.explained)

    def _explained(self, match: Match) -> float:
        """The energy that a match explains. A real signal has as much again in its image."""
        return match.explained * (2 if self._has_image(match.frequency) else 1)

    def _has_image(self, frequency: float) -> bool:
        is_real_pulse = not self.shapes.distinct.imag.any()
        return self.recording.is_real and not (is_real_pulse and abs(frequency) < self._bin)

    @property
    def _bin(self) -> float:
        return 1 / self.shapes.span

    def _share(self, match: Match, noise: float) -> float:
        """The share that a match explains of the energy which is there beside the noise."""
        explained, floor = self._explained(match), noise * self.shapes.span
        # With no gaps, the quiet power is the pulses' own, and tells nothing of the noise.
        spread = floor * (1 + BURST / math.sqrt(self.shapes.cells))
        return explained / max(match.energy - spread, explained, np.finfo(float).tiny)

    def _over(self, match: Match, compressed: float) -> float:
        """A match's peak over the noise: that of the gaps, or else all that it leaves."""
        left = max(match.energy - self._explained(match), 0) / self.shapes.cells
        return match.explained / max(min(compressed, left), float(np.finfo(np.float32).tiny))

    def _locked(self, segment: Samples, found: Found, noise: float) -> Lock:
        """The lock at a stated frequency, if that fits nearly as well as the best."""
        pulse, best = self.shapes.recorded[found.kind], found.match
        amplitude = math.sqrt(best.explained / energy(pulse))
        nominal = min(self.nominals, key=lambda each: abs(each - best.frequency), default=None)
        if nominal is None:
            return Lock(best.frequency, None, amplitude)
        stated = match_at(segment, pulse, nominal)
        if BETTER * stated.explained >= best.explained and abs(stated.start - best.start) < (
            self.shapes.span / STEPS + 1
        ):
            return Lock(nominal, nominal, amplitude)
        return Lock(best.frequency, nominal, amplitude)

    def _check_conjugate(
        self, segment: Samples, found: Found, noise: float, compressed: float
    ) -> None:
        other = self._best(segment, side=-1).match
        is_clear = self._over(other, compressed) >= LEAST_CONTRAST
        is_better = other.explained > BETTER**2 * found.match.explained
        if is_clear and is_better and self._share(other, noise) >= GOOD_SHARE / BETTER:
            raise mistakes.inverted(self.recording)

    def _check_rate(self, block: Samples, place: int, found: Found, noise: float) -> None:
        span = self.shapes.span
        covered = block[max(place, 0) : place + span]
        if self._diagnoses >= MOST_DIAGNOSES or energy(covered) <= BURST * noise * len(covered):
            return
        self._diagnoses += 1
        burst = mistakes.burst_round(block, place, span, noise)
        self._burst = self._burst or burst
        other = mistakes.other_rate(block, burst, self.shapes, self.side)
        if other is None:
            return
        factor, match = other
        share = self._explained(match) / max(match.energy - noise * span * factor, noise + 1e-300)
        if share >= GOOD_SHARE / BETTER and match.explained > BETTER * found.match.explained:
            raise mistakes.wrong_rate(self.recording, factor, self.sample_rate)


def _quiet_level(powers: Float[np.ndarray, " samples"], span: int) -> float:
    """The power of the quietest segments of a block."""
    width = min(max(span // 4, 64), len(powers))
    means = powers[: len(powers) // width * width].reshape(-1, width).mean(axis=1)
    return float(np.quantile(means, 0.1))


def _loudest(powers: Float[np.ndarray, " samples"], span: int) -> Iterator[int]:
    """The starts of the loudest segments of a pulse's length, which do not overlap."""
    sums = np.cumsum(np.r_[0, powers])
    energies = sums[span:] - sums[:-span] if len(powers) >= span else sums[-1:].copy()
    for _ in range(LOUDEST):
        place = int(energies.argmax())
        if energies[place] <= 0:
            return
        energies[max(place - span, 0) : place + span] = 0
        yield place
