"""A filter's cuts as a linear map of its coordinates, and that map's adjoint, by FFTs.

A band-limited waveform has some twenty lags for each sample. A search gets them from an FFT with
two for each sample and a short kernel, as a non-uniform FFT does. A bound uses the whole FFT.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Int
from scipy import fft, sparse, special

from jaxdtaf.methods.filter.coordinates import Coordinates
from jaxdtaf.problem.blocks import Block

# A Kaiser-Bessel kernel on two points for each sample. It is good to about 1e-7 of the values near.
OVERSAMPLING, KERNEL_POINTS, KERNEL_SHAPE = 2, 8, 18.6
KERNEL_FROM = 4096  # points of the whole FFT, under which that is as quick

Values = Complex[np.ndarray, " points"]


class Points(NamedTuple):
    """Places in the filter's output: the code that is sent, its Doppler, and the delay in lags."""

    codes: Int[np.ndarray, " points"]
    dopplers: Float[np.ndarray, " points"]
    lags: Int[np.ndarray, " points"]

    @classmethod
    def of(cls, block: Block, cuts: np.ndarray | slice, dopplers: np.ndarray | float) -> "Points":
        """Some of a block's cuts, each at its own Doppler or all at one."""
        lags = block.lags[cuts] // block.link.pulses
        return cls(block.first[cuts], np.broadcast_to(dopplers, lags.shape), lags)

    @classmethod
    def joined(cls, parts: list["Points"]) -> "Points":
        """All these points in turn."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class Correlator:
    """The spectra of the echoes that a filter receives, at any lag of some blocks.

    Attributes:
        size: The frequencies in one cycle per sample.
        factor: The lags for each sample.
        bins: The frequencies that a cut has, in rising order.
    """

    def __init__(self, coordinates: Coordinates, sent: np.ndarray, blocks: list[Block]) -> None:
        self.coordinates, self.sent = coordinates, sent
        self._block = block = max(blocks, key=lambda each: np.abs(each.lags).max())
        self._model, link = block.band_limited, block.link
        self.factor = self._model.factor if self._model else 1
        self.count = self._model.count if self._model else link.of_pulse.length
        if self._model is not None:
            self._model = replace(self._model, advance=0)
            still = self._model.echo_spectrum(self._model.sent_samples(sent[0]), 0.0)
            self.size = still.size
            self.bins = still.first + np.arange(still.values.shape[-1])
        else:
            self.size = block.doppler.dft_size(link.length, block.of_pulse.correlation_size)
        if self.factor == 1:
            self.bins = np.arange(self.size) - self.size // 2

    def echo(self, code: int, doppler: float) -> Complex[np.ndarray, "pulses bins"]:
        """The spectrum that multiplies the conjugate of the filter's."""
        row = self.sent[code]
        if self._model is None:
            pulses = self._block.timing.split(row)
            whole = self._block.doppler.spectrum(pulses, doppler, size=self.size)
            return whole[:, self.bins] / self.size
        echo = self._model.echo_spectrum(self._model.sent_samples(row), doppler)
        places = echo.first - self.bins[0] + np.arange(echo.values.shape[-1])
        spectrum = np.zeros((len(echo.values), len(self.bins)), complex)
        np.add.at(spectrum.T, places % len(self.bins), echo.values.T)
        return spectrum

    def tones(self, dopplers: np.ndarray) -> Complex[np.ndarray, "dopplers pulses samples"] | None:
        """The factors on the filter's samples, unless they are all 1."""
        if not self._block.doppler.tone(dopplers).any():
            return None
        if self._model is not None:
            return np.array([self._model.tone(doppler) for doppler in dopplers]).conj()
        return self._block.timing.split(self._block.steering(dopplers)).conj()

    def samples(self, w: np.ndarray) -> Complex[np.ndarray, "pulses samples"]:
        """The samples that the receiver holds."""
        link, taps = self.coordinates.link, self.coordinates.taps(w)
        return link.timing.split(link.shaped(taps) if link.pulse else taps)

    def samples_adjoint(self, samples: np.ndarray) -> np.ndarray:
        """The adjoint of `samples`."""
        link = self.coordinates.link
        row = link.timing.joined(samples)
        return self.coordinates.adjoint(link.unshaped(row) if link.pulse else row)

    def overlaps(self, code: int, count: int) -> Complex[np.ndarray, " count"]:
        """The first column of a Toeplitz matrix that is at least A·Aᴴ.

        A is the exact map to `count` lags in a row, of this code at zero Doppler.
        """
        power = (np.abs(self.echo(code, 0.0)) ** 2).sum(axis=0)
        column = fft.fft(_centred(power[None], self.factor * self.size))[0]
        repeats = -(-len(self.bins) // self.size)  # of a filter's bin, at the band's soft edges
        scale = repeats * self.size * self.coordinates.link.length
        return scale * column.take(np.arange(count), mode="wrap")

    @cached_property
    def sent_power(self) -> float:
        """The highest mean power of the rows that are sent."""
        return float(np.mean(np.abs(self.sent) ** 2, axis=-1).max())

    @cached_property
    def kernel_spectrum(self) -> Float[np.ndarray, " bins"]:
        """The gain of the short kernel at each bin."""
        offsets = np.arange(len(self.bins)) - len(self.bins) // 2
        turns = np.pi * KERNEL_POINTS * offsets / (OVERSAMPLING * self.size)
        roots = np.sqrt(KERNEL_SHAPE**2 - turns**2)
        return KERNEL_POINTS * np.sinh(roots) / roots


class CutMap:
    """The linear map from w to the cuts at some points, without their gains, up to their phases."""

    def __init__(self, correlator: Correlator, points: Points, *, exact: bool = False) -> None:
        self._correlator, factor = correlator, correlator.factor
        exact |= factor <= OVERSAMPLING or factor * correlator.size < KERNEL_FROM
        self._period = correlator.size * (factor if exact else OVERSAMPLING)
        # Points come in runs that share an echo.
        is_new = np.r_[True, (np.diff(points.codes) != 0) | (np.diff(points.dopplers) != 0)]
        runs = np.stack([points.codes[is_new], points.dopplers[is_new]])
        (codes, dopplers), echo_of_run = np.unique(runs, axis=1, return_inverse=True)
        starts = echo_of_run.ravel()[np.cumsum(is_new) - 1] * self._period
        self._tones = correlator.tones(dopplers)
        self._echoes = np.array(list(map(correlator.echo, codes.astype(int), dopplers)))
        self._kernel: sparse.csr_array | None = None
        if exact:
            self._places = starts + points.lags % self._period
        else:
            self._echoes /= correlator.kernel_spectrum
            self._kernel = self._interpolator(points.lags, starts)
        self._filters = self._echoes.conj()
        self._bins = correlator.bins % correlator.size

    def __call__(self, w: np.ndarray) -> Complex[np.ndarray, " points"]:
        samples = self._correlator.samples(w)[None]
        turned = samples if self._tones is None else samples * self._tones
        spectra = fft.fft(turned, self._correlator.size).take(self._bins, axis=-1) * self._filters
        added = spectra[:, 0] if spectra.shape[1] == 1 else spectra.sum(axis=1)
        cuts = fft.fft(_centred(added, self._period), overwrite_x=True).ravel()
        return cuts[self._places] if self._kernel is None else _product(self._kernel, cuts)

    def adjoint(self, values: Complex[np.ndarray, " points"]) -> np.ndarray:
        """Σ values[i]·conj(a_i), for the map's rows a_i."""
        size, count = self._correlator.size, len(self._bins)
        if self._kernel is None:
            cuts = np.zeros(len(self._echoes) * self._period, complex)
            np.add.at(cuts, self._places, values)
        else:
            cuts = _product(self._kernel.T, values)
        whole = fft.ifft(cuts.reshape(-1, self._period), norm="forward", overwrite_x=True)
        band = np.hstack([whole[:, self._period - count // 2 :], whole[:, : count - count // 2]])
        spectra = band[:, None] * self._echoes
        if self._tones is None and len(spectra) > 1:
            spectra = spectra.sum(axis=0, keepdims=True)
        spectra[..., : count - size] += spectra[..., size:]
        folded = np.roll(spectra[..., :size], self._bins[0], axis=-1)
        samples = fft.ifft(folded, norm="forward", overwrite_x=True)[..., : self._correlator.count]
        turned = samples if self._tones is None else samples * self._tones.conj()
        return self._correlator.samples_adjoint(turned.sum(axis=0))

    def _interpolator(self, lags: np.ndarray, starts: np.ndarray) -> sparse.csr_array:
        factor = self._correlator.factor
        before, fractions = np.divmod(lags * OVERSAMPLING, factor)
        offsets = np.arange(KERNEL_POINTS) + 1 - KERNEL_POINTS // 2
        distances = (offsets - np.arange(factor)[:, None] / factor) / (KERNEL_POINTS / 2)
        weights = special.i0(KERNEL_SHAPE * np.sqrt(1 - distances**2))[fractions]
        columns = starts[:, None] + (before[:, None] + offsets) % self._period
        shape = len(lags), len(self._echoes) * self._period
        kind = np.int32 if max(weights.size, shape[1]) < 2**31 else np.int64
        ends = KERNEL_POINTS * np.arange(len(lags) + 1, dtype=kind)
        return sparse.csr_array((weights.ravel(), columns.ravel().astype(kind), ends), shape)


def _centred(spectra: np.ndarray, period: int) -> np.ndarray:
    """The bins among `period` of them, with the middle one at 0."""
    count, placed = spectra.shape[-1], np.zeros((len(spectra), period), complex)
    placed[:, : count - count // 2] = spectra[:, count // 2 :]
    placed[:, period - count // 2 :] = spectra[:, : count // 2]
    return placed


def _product(matrix: sparse.sparray, vector: np.ndarray) -> np.ndarray:
    """A real matrix times a complex vector, without the complex copy that SciPy would make."""
    product = np.empty(matrix.shape[0], complex)
    product.real, product.imag = matrix @ vector.real, matrix @ vector.imag
    return product
