"""A receiver that samples more slowly than the converter: an anti-alias FIR, and then 1 in D.

Correlating what it keeps with its taps is correlating the echo with one *equivalent filter* at the
converter's rate: the taps with D − 1 zeros between them, through the FIR's reversed conjugate. Each
phase of the receiver's sampling reads every Dth lag of that output. So a level that holds at every
lag holds at every phase, aliases included, and so does the loss, for the noise is aliased too.

Arrays may be NumPy's or JAX's, with their samples along the last axis.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from jaxtyping import Complex
from scipy.fft import next_fast_len

Samples = Any  # a NumPy or a JAX array, with its samples or entries along the last axis

# The default FIR is that of scipy.signal.resample_poly and of MATLAB's resample: a sinc that is cut
# off at half the receiver's rate, over so many of its samples on each side, in this Kaiser window.
HALF_SPAN, KAISER_BETA = 10, 5.0
GAIN_POINTS = 64  # for each overlap of the FIR, at which its weakest frequency is looked for


@dataclass(frozen=True)
class Decimator:
    """What comes between the echo and the receiver's taps. With a factor of 1, it is nothing.

    Attributes:
        factor: D, the converter's samples for each of the receiver's.
        given: The anti-alias FIR at the converter's rate, if it is not the default.
    """

    factor: int = 1
    given: tuple[complex, ...] | None = None

    @cached_property
    def fir(self) -> Complex[np.ndarray, " fir"]:
        """The anti-alias filter, which the echo is convolved with."""
        if self.given is not None or self.factor == 1:
            return np.real_if_close(self.given or (1.0,))
        times = np.arange(-HALF_SPAN * self.factor, HALF_SPAN * self.factor + 1) / self.factor
        fir = np.sinc(times) * np.kaiser(len(times), KAISER_BETA)
        return fir / fir.sum()

    @property
    def ringing(self) -> int:
        """The samples that the FIR adds to a pulse."""
        return len(self.fir) - 1

    def taps_over(self, samples: int) -> int:
        """The fewest taps that reach from the first of so many samples to the last."""
        return -((1 - samples) // self.factor) + 1

    def sampled_count(self, samples: int) -> int:
        """The length of what `sampled` makes of so many samples."""
        return -((-samples - self.ringing) // self.factor)

    def span(self, taps: int) -> int:
        """The length of the equivalent filter of so many taps."""
        return (taps - 1) * self.factor + 1 + self.ringing

    def taps_in(self, span: int) -> int:
        """The inverse of `span`."""
        return (span - 1 - self.ringing) // self.factor + 1

    def sampled(self, samples: Samples) -> Samples:
        """What the receiver records of these samples, with all their ringing."""
        return samples if self.factor == 1 else _convolved(samples, self.fir)[..., :: self.factor]

    def equivalent(self, taps: Samples) -> Samples:
        """The one filter at the converter's rate that does what the FIR and these taps do."""
        if self.factor == 1:
            return taps
        zeros = [(0, 0)] * taps.ndim + [(0, self.factor - 1)]
        apart = taps.__array_namespace__().pad(taps[..., None], zeros).reshape(*taps.shape[:-1], -1)
        return _convolved(apart[..., : 1 - self.factor], self.fir[::-1].conj())

    def adjoint(self, samples: Samples) -> Samples:
        """The adjoint of `equivalent`."""
        if self.factor == 1:
            return samples
        return _convolved(samples, self.fir)[..., self.ringing : samples.shape[-1] : self.factor]

    def nearest_taps(self, samples: Samples) -> Samples:
        """The taps whose equivalent filter is nearest to these samples, by least squares."""
        if self.factor == 1:
            return samples
        sums = self.adjoint(samples)
        count = sums.shape[-1]

        def squared(column: np.ndarray) -> Samples:
            half = _convolved(sums, column[::-1].conj())[..., count - 1 :]
            return _convolved(half, column)[..., :count]

        first, second = _inverse_columns(self, count)
        return squared(first) - squared(second)

    def projected(self, samples: Samples) -> Samples:
        """The equivalent filter that is nearest to these samples."""
        return self.equivalent(self.nearest_taps(samples))

    @cached_property
    def overlaps(self) -> Complex[np.ndarray, " overlaps"]:
        """The first column of the Gram matrix of the taps, as far as it is not 0."""
        reversed_conjugate = self.fir[::-1].conj()
        return _convolved(reversed_conjugate + 0j, self.fir)[self.ringing :: self.factor]

    @cached_property
    def dip_db(self) -> float:
        """How far the weakest frequency of the receiver's band lies under the strongest."""
        spectrum = np.fft.fft(self.overlaps, GAIN_POINTS * len(self.overlaps))
        powers = 2 * spectrum.real - self.overlaps[0].real
        return float(-10 * np.log10(max(powers.min() / powers.max(), np.finfo(float).eps)))


@lru_cache(maxsize=8)
def _inverse_columns(decimator: Decimator, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The first columns of triangular Toeplitz A and B, where A·Aᴴ − B·Bᴴ is the inverse Gram.

    That is the formula of Gohberg and Semencul. It needs only convolutions, which JAX can trace.
    """
    from scipy.linalg import solveh_banded

    band = np.repeat(decimator.overlaps[:count, None], count, axis=1)
    column = solveh_banded(band, np.eye(1, count)[0], lower=True)
    column = column / column[0].real ** 0.5
    return column, np.append(0, column[:0:-1].conj())


def _convolved(samples: Samples, fir: np.ndarray) -> Samples:
    """The whole convolution of complex samples with a fixed FIR."""
    xp, count = samples.__array_namespace__(), samples.shape[-1] + len(fir) - 1
    size = next_fast_len(count)
    gains = np.fft.fft(fir, size).astype(samples.dtype).reshape(*[1] * (samples.ndim - 1), -1)
    return xp.fft.ifft(xp.fft.fft(samples, size) * gains)[..., :count]
