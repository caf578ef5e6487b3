"""Powers |A(l, f)|² and |X(f)|² at sample points, by whichever kernel suits the shape."""

import math
from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import DTypeLike, Float, Int
from scipy.fft import next_fast_len

from jaxdtaf.ambiguity.bands import band_points, band_rank, row_basis, steering
from jaxdtaf.gradient import projection
from jaxdtaf.gradient.projection import Coefficients, Phases, dot
from jaxdtaf.problem import Problem

Tree = TypeVar("Tree")
Powers = tuple[Float[Array, "points batch"], ...]
Band = tuple[float, float, float]  # low edge, high edge, gain

# Measured costs, in the floating-point operations that a matrix product does in the same time.
FFT_FLOPS = 30  # for each element and each factor 2 in the size, with its copies
POINT_FLOPS = 300  # raising one sample to the power p, and back
MAX_BASIS = 2**25  # elements


class BasisSampler(eqx.Module):
    """Projects each lag product on a basis of the band, then mixes the samples from that.

    The points come in pairs ±f, which share their cosine and sine sums.
    """

    basis: Float[Array, "rank chips"]
    cosines: Float[Array, "pairs rank"]
    sines: Float[Array, "pairs rank"]
    lags: Int[Array, " lags"]
    gains: Float[Array, " lags"]
    correlate_to: int | None = eqx.field(static=True)

    def coefficients(self, phases: Phases) -> Coefficients:
        """Each lag product in the basis, without the gains."""
        if self.correlate_to is None:
            return projection.by_products(phases, self.basis, self.lags)
        return projection.by_correlation(phases, self.basis, self.lags, self.correlate_to)

    def __call__(self, phases: Phases) -> Powers:
        real, imag = (
            (part * self.gains[:, None, None]).transpose(1, 0, 2).reshape(len(self.basis), -1)
            for part in self.coefficients(phases)
        )
        even = dot(self.cosines, real), dot(self.cosines, imag)
        odd = dot(self.sines, imag), dot(self.sines, real)
        above = (even[0] + odd[0]) ** 2 + (even[1] - odd[1]) ** 2
        below = (even[0] - odd[0]) ** 2 + (even[1] + odd[1]) ** 2
        return above.reshape(-1, phases.shape[1]), below.reshape(-1, phases.shape[1])


class SpectrumSampler(eqx.Module):
    """Samples the spectrum of a sequence at some bins of an FFT, and at other points directly."""

    cosines: Float[Array, "points chips"]
    sines: Float[Array, "points chips"]
    bins: Int[Array, " bins"]
    bin_gains: Float[Array, " bins"]
    size: int = eqx.field(static=True)

    def powers(self, real: Array, imag: Array) -> Powers:
        """The powers of sequences of shape (chips, batch)."""
        powers = []
        if len(self.cosines):
            in_phase = dot(self.cosines, real) + dot(self.sines, imag)
            quadrature = dot(self.cosines, imag) - dot(self.sines, real)
            powers.append(in_phase**2 + quadrature**2)
        if len(self.bins):
            spectrum = jnp.fft.fft(lax.complex(real, imag).T, self.size).T[self.bins]
            powers.append((spectrum.real**2 + spectrum.imag**2) * self.bin_gains[:, None] ** 2)
        return tuple(powers)

    def __call__(self, phases: Phases) -> Powers:
        return self.powers(*projection.phasors(phases))


class FourierSampler(eqx.Module):
    """Transforms each lag product with an FFT: faster than a basis when the band is wide."""

    spectrum: SpectrumSampler
    lags: Int[Array, " lags"]
    gains: Float[Array, " lags"]

    def __call__(self, phases: Phases) -> Powers:
        code = projection.padded_code(phases)

        def cut(item: tuple[Array, Array]) -> Powers:
            real, imag = projection.lag_product(code, item[0])
            return self.spectrum.powers(real * item[1], imag * item[1])

        return tuple(p.reshape(-1, p.shape[-1]) for p in lax.map(cut, (self.lags, self.gains)))


def kernel_costs(problem: Problem, density: float = 6) -> dict[str, float]:
    """The cost of one value and gradient by each kernel, in matrix-product operations."""
    length, lags = problem.length, len(problem.lags)
    rank = band_rank(length, problem.max_doppler)
    points = 2 if rank == 1 else 2 * density * length * problem.max_doppler + 4
    mixing = lags * points * (8 * rank + POINT_FLOPS) if rank * length <= MAX_BASIS else math.inf
    return {
        "products": mixing + lags * length * (8 * rank + 80),
        "correlation": mixing + (4 * rank + 2) * _fft_cost(length + problem.max_lag),
        "fourier": lags * (2 * _fft_cost(density * length) + points * POINT_FLOPS),
    }


def sidelobe_sampler(
    problem: Problem, *, density: float, on_grid: bool, centre_gain: float, kernel: str | None
) -> BasisSampler | FourierSampler:
    """A sampler of (w_l·|A|/N)², on the problem's grid or at `density` points to each 1/N."""
    costs = kernel_costs(problem, problem.grid / problem.length if on_grid else density)
    kernel = kernel or min(costs, key=costs.__getitem__)
    length, radius = problem.length, problem.max_doppler
    lags, gains = np.array(problem.lags, np.int32), np.array(problem.weights) / length
    if kernel == "fourier":
        if on_grid:
            stride = math.ceil(length / problem.grid)
            bins = stride * np.arange(-problem.max_bin, problem.max_bin + 1)
            spectrum = _spectrum(length, [], [], bins, np.ones(len(bins)), stride * problem.grid)
        else:
            spectrum = _by_fft(length, [(-radius, radius, 1.0)], density)
        return FourierSampler(spectrum, lags, gains)  # type: ignore[arg-type]
    points = problem.grid_dopplers if on_grid else band_points(length, radius, density)
    points = points[points >= 0]
    rows = steering(length, points) * np.where(points == 0, centre_gain, 1)[:, None]
    basis = row_basis(rows, tolerance=_basis_tolerance(problem))
    mix = rows @ basis.T
    correlate_to = problem.max_lag if kernel == "correlation" else None
    return BasisSampler(basis, mix.real, -mix.imag, lags, gains, correlate_to)  # type: ignore[arg-type]


def notch_sampler(problem: Problem, *, density: float) -> SpectrumSampler:
    """A sampler of |X(f)|² over each notch's ceiling, so that 1 is the limit."""
    length = problem.length
    bands = notch_bands(problem)
    points = [(a + b) / 2 + band_points(length, (b - a) / 2, density) for a, b, _ in bands]
    if 16 * length * sum(map(len, points)) > 2 * _fft_cost(density * length):
        return _by_fft(length, bands, density)
    gains = [np.full(len(p), gain) for p, (_, _, gain) in zip(points, bands, strict=True)]
    return _spectrum(length, np.concatenate(points), np.concatenate(gains), [], [], 0)


def notch_bands(problem: Problem) -> list[Band]:
    """Each notch's edges, and the gain that brings its ceiling to 1."""
    return [(n.low, n.high, 1 / n.ceiling(problem.length)) for n in problem.notches]


def as_dtype(modules: Tree, dtype: DTypeLike) -> Tree:
    """The same modules with their real arrays in another precision."""
    cast = lambda leaf: jnp.asarray(leaf, dtype if eqx.is_inexact_array(leaf) else None)  # noqa: E731
    return jax.tree.map(cast, modules)


def spare_directions(problem: Problem) -> float:
    """How many complex numbers a lag the phases could set, beyond the band's 2N·f_R strong ones."""
    return problem.length / (2 * len(problem.lags)) - 2 * problem.length * problem.max_doppler


def _basis_tolerance(problem: Problem) -> float:
    """Only a code with phases to spare gets deep enough for weak directions to matter."""
    return 10 ** -min(8, 3.5 + 0.5 * max(spare_directions(problem), 0))


def _fft_cost(size: float) -> float:
    return FFT_FLOPS * size * math.log2(max(size, 16))


def _by_fft(length: int, bands: list[Band], density: float) -> SpectrumSampler:
    size = next_fast_len(math.ceil(max(density, 1) * length))
    bins = [np.arange(math.ceil(a * size), math.floor(b * size) + 1) for a, b, _ in bands]
    bin_gains = [np.full(len(k), band[2]) for k, band in zip(bins, bands, strict=True)]
    edges, gains = np.array(bands)[:, :2].ravel(), np.array(bands)[:, 2].repeat(2)
    return _spectrum(length, edges, gains, np.concatenate(bins), np.concatenate(bin_gains), size)


def _spectrum(
    length: int,
    points: np.ndarray | list,
    gains: np.ndarray | list,
    bins: np.ndarray | list,
    bin_gains: np.ndarray | list,
    size: int,
) -> SpectrumSampler:
    rows = steering(length, np.asarray(points)) * np.asarray(gains)[:, None]
    bins = np.asarray(bins, np.int32) % max(size, 1)
    return SpectrumSampler(rows.real, -rows.imag, bins, np.asarray(bin_gains), size)  # type: ignore[arg-type]
