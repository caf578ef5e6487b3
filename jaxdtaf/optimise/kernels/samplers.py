"""Samplers: functions that give |A|² of a block's cuts at sample Dopplers, and their costs."""

import math
from collections.abc import Callable
from typing import Any, Literal, Self, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import DTypeLike, Float, Int
from scipy.fft import next_fast_len

from jaxdtaf.ambiguity.bands import (
    DENSITY,
    band_rank,
    point_count,
    row_basis,
    sample_offsets,
)
from jaxdtaf.optimise.kernels import projection
from jaxdtaf.optimise.kernels.projection import (
    Coefficients,
    Correlations,
    Offsets,
    Signals,
    Windows,
    dot,
)
from jaxdtaf.problem.blocks import Block
from jaxdtaf.waveforms.tracing import TracedStages

Tree = TypeVar("Tree")
Powers = tuple[Float[Array, "points batch"], ...]
Sampler = Callable[[Signals], Powers]
Kernel = Literal["products", "correlation", "fourier"]

# Measured times of a value and its gradient, in units of one floating-point operation of a matrix
# product. "And back" means that the reverse pass is included.
FFT_FLOPS = 30  # for each element and each factor 2 in the size, with its copies
POINT_FLOPS = 300  # raising one sample to the power p, and back
PRODUCT_FLOPS = 80  # one term of a lag product, and its phase gradient
SUM_FLOPS = 8  # one complex number times one real entry of a matrix, and back
SHORTEST_FFT = 16  # a shorter one costs as much for each element
MAX_BASIS = 2**25  # elements
MAX_TRAIN_BASIS = 2**23  # fewer, as they are taken from many more samples than a train has chips
PULSE_RANK = 3  # about the directions in one pulse of a train, beyond the strong ones


class PulseBasis(eqx.Module):
    """The way to a train's basis through that of one pulse, which has far fewer rows.

    Attributes:
        across: From the coefficients of every pulse to the train's: the real part of a matrix,
            and its imaginary part if the band is off centre.
    """

    basis: Float[Array, "pulse_rank chips"]
    across: tuple[Float[Array, "rank pulse_rank*pulses"], ...]
    pulses: int = eqx.field(static=True)

    @classmethod
    def of(cls, block: Block, basis: np.ndarray, offsets: np.ndarray, tolerance: float) -> Self:
        """For a block's basis, which spans these offsets from the band's centre."""
        train, own = block.timing, row_basis(block.of_pulse.steering(offsets), tolerance)
        turns = np.exp(-2j * np.pi * block.centre * train.starts)
        across = train.joined(train.split(basis) @ own.T * turns[:, None])
        return cls(own, (across.real, across.imag)[: 1 + bool(block.centre)], train.pulses)  # type: ignore[arg-type]

    def added(self, parts: Coefficients) -> Coefficients:
        """The train's coefficients from those of its pulses."""
        real, imag = (part.reshape(len(part), self.across[0].shape[1], -1) for part in parts)
        sums = dot(self.across[0], real), dot(self.across[0], imag)
        for matrix in self.across[1:]:
            sums = sums[0] - dot(matrix, imag), sums[1] + dot(matrix, real)
        return sums


class BasisSampler(eqx.Module):
    """Projects each lag product on a basis of the band, then combines the terms into samples.

    The points come in pairs about the band's centre, which share their cosine and sine sums.
    With `pulse`, the windows and the correlations are those of one pulse of a train.
    """

    basis: Float[Array, "rank chips"]
    cosines: Float[Array, "pairs rank"]
    sines: Float[Array, "pairs rank"]
    gains: Float[Array, " cuts"]
    windows: Windows
    correlations: Correlations | None
    pulse: PulseBasis | None = None

    def coefficients(self, signals: Signals) -> Coefficients:
        """Each lag product in the basis, without the gains."""
        pulse, windows = self.pulse, self.windows
        own = signals if pulse is None else signals.of_pulses(pulse.pulses)
        if self.correlations is None:
            parts = projection.by_products(own, (pulse or self).basis, windows)
        else:
            parts = projection.by_correlation(
                own, (pulse or self).basis, windows, self.correlations
            )
        parts = parts if pulse is None else pulse.added(parts)
        if signals.power is None:
            return parts
        scale = self.windows.scales(signals.power)[:, None]
        return parts[0] * scale, parts[1] * scale

    def __call__(self, signals: Signals) -> Powers:
        real, imag = (
            (part * self.gains[:, None, None]).transpose(1, 0, 2).reshape(len(self.basis), -1)
            for part in self.coefficients(signals)
        )
        even = dot(self.cosines, real), dot(self.cosines, imag)
        odd = dot(self.sines, imag), dot(self.sines, real)
        above = (even[0] + odd[0]) ** 2 + (even[1] - odd[1]) ** 2
        below = (even[0] - odd[0]) ** 2 + (even[1] + odd[1]) ** 2
        batch = real.shape[1] // len(self.gains)
        return above.reshape(-1, batch), below.reshape(-1, batch)


class FourierSampler(eqx.Module):
    """Samples each lag product's spectrum at FFT bins, and at the band's edges by direct sums."""

    cosines: Float[Array, "points chips"]
    sines: Float[Array, "points chips"]
    bins: Int[Array, " bins"]
    gains: Float[Array, " cuts"]
    windows: Windows
    size: int = eqx.field(static=True)

    def __call__(self, signals: Signals) -> Powers:
        rows = self.windows.rows(signals)

        def cut(item: tuple[Offsets, Array]) -> list[Array]:
            real, imag = (part * item[1] for part in self.windows.product(rows, item[0]))
            powers = []
            if len(self.cosines):
                in_phase = dot(self.cosines, real) + dot(self.sines, imag)
                quadrature = dot(self.cosines, imag) - dot(self.sines, real)
                powers.append(in_phase**2 + quadrature**2)
            if len(self.bins):
                spectrum = jnp.fft.fft(lax.complex(real, imag).T, self.size).T[self.bins]
                powers.append(spectrum.real**2 + spectrum.imag**2)
            return powers

        parts = self.windows.map(cut, (self.windows.offsets, self.gains))
        return tuple(part.reshape(-1, part.shape[-1]) for part in parts)


def kernel_costs(block: Block, density: float = DENSITY) -> dict[Kernel, float]:
    """The cost of one value and gradient by each kernel, in matrix-product operations."""
    length, pulses, cuts = block.link.length, block.link.pulses, len(block)
    density = block.grid / block.span if block.grid else density
    rank = band_rank(length, block.radius, block.span)
    points = point_count(block.span, block.radius, density)
    mixing = cuts * points * (SUM_FLOPS * rank + POINT_FLOPS)
    if pulses == 1:
        fourier = cuts * (2 * fft_cost(density * length) + points * POINT_FLOPS)
        mixing = mixing if rank * length <= MAX_BASIS else math.inf
        return _projection_costs(block, rank, mixing) | {"fourier": fourier}
    mixing = mixing if 2 * block.radius * block.span * length <= MAX_TRAIN_BASIS else math.inf
    if block.is_spectrum:
        return _projection_costs(block, rank, mixing)
    own = min(rank, int(2 * block.radius * block.of_pulse.span) + PULSE_RANK)
    each = _projection_costs(block.of_pulse, own, cuts * own * rank * SUM_FLOPS)
    return {kernel: mixing + pulses * cost for kernel, cost in each.items()}


def _projection_costs(block: Block, rank: int, mixing: float) -> dict[Kernel, float]:
    length, cuts = block.link.length, len(block)
    # Forwards and back, for each basis row: a transform of each v, and one for each pair.
    transforms = 2 * rank * (block.link.codes + len(block.pairs[0])) + 2 * block.link.codes
    if block.low == block.high == 0 and block.link.is_plain:  # v's transform is u's
        transforms = 3 if block.link.codes == 1 else 2 * (block.link.codes + len(block.pairs[0]))
    size = length if block.link.cyclic else length + np.abs(block.lags).max()
    return {
        "products": mixing + cuts * length * (SUM_FLOPS * rank + PRODUCT_FLOPS),
        "correlation": mixing + transforms * fft_cost(size),
    }


def as_dtype(modules: Tree, dtype: DTypeLike) -> Tree:
    """The same modules with their real arrays in another precision. Stages keep their own."""

    def is_stages(node: object) -> bool:
        return isinstance(node, TracedStages)

    def cast(leaf: Any) -> Array | TracedStages:
        if is_stages(leaf):
            return leaf
        wanted = dtype if eqx.is_inexact_array(leaf) else None
        if isinstance(leaf, np.ndarray | np.generic):  # JAX would compile a cast for each shape
            return jax.device_put(np.asarray(leaf, wanted))
        return jnp.asarray(leaf, wanted)

    return jax.tree.map(cast, modules, is_leaf=is_stages)


def fft_cost(size: float) -> float:
    return FFT_FLOPS * size * math.log2(max(size, SHORTEST_FFT))


def upper_offsets(block: Block, density: float) -> np.ndarray:
    """The sample points at or above the band's centre, as offsets from it."""
    offsets = sample_offsets(block, density)
    return offsets[offsets >= 0]


def by_basis(
    block: Block,
    density: float,
    kernel: Kernel,
    tolerance: float,
    once: bool,
    at_once: bool = False,
) -> BasisSampler:
    """A sampler of the squared cuts, on the block's grid or at `density` points to each 1/N.

    Args:
        tolerance: How much of a lag product the basis may miss, relative to its norm.
        once: Whether to halve a point at the centre, which is sampled twice, for use in a sum.
    """
    offsets = upper_offsets(block, density)
    rows = block.steering(offsets) * np.where((offsets == 0) & once, 0.5, 1)[:, None]
    basis = row_basis(rows, tolerance)
    mix, pulse = rows @ basis.T, None
    if block.link.pulses > 1 and not block.is_spectrum:
        pulse, block = PulseBasis.of(block, basis, offsets, tolerance), block.of_pulse
    correlations = Correlations(block) if kernel == "correlation" else None
    windows = Windows(block, block.centre, at_once)
    return BasisSampler(basis, mix.real, -mix.imag, block.gains, windows, correlations, pulse)  # type: ignore[arg-type]


def by_fft(block: Block, density: float, at_once: bool = False) -> FourierSampler:
    """A sampler like that of `by_basis`, for a band that is too wide to have a small basis."""
    length = block.link.length
    if block.grid:
        stride = math.ceil(length / block.grid)
        size, bins, edges = round(stride * block.grid), stride * block.bins, np.zeros(0)
    else:
        size = next_fast_len(math.ceil(max(density, 1) * length))
        bins = np.arange(math.ceil(block.low * size), math.floor(block.high * size) + 1)
        edges = np.unique([block.low, block.high])
    rows, bins = block.steering(edges), bins.astype(np.int32) % size
    windows = Windows(block, 0, at_once)
    return FourierSampler(rows.real, -rows.imag, bins, block.gains, windows, size)  # type: ignore[arg-type]
