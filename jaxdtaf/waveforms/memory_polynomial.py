"""The generalised memory polynomial (Morgan et al., 2006), for memory inside a nonlinearity.

Its output is Σ c[m, g, k]·x[n − m]·T_k(|x[n − m − g]|), over delays m, offsets g of the envelope
and orders k. Chebyshev's polynomials T_k take the place of powers, which are nearly dependent.
"""

from jaxdtaf.waveforms.cascade import QUIET_POWER, Samples


def output(coefficients: Samples, lead: int, samples: Samples) -> Samples:
    """As many samples as the vector has, in step with it. The delay 0 is at the index `lead`."""
    delays, offsets, orders = coefficients.shape
    terms = envelopes(samples, offsets // 2, orders).reshape(offsets * orders, -1)
    weights = coefficients.reshape(delays, -1)
    products = samples[None] * (weights.real @ terms + 1j * (weights.imag @ terms))
    return sum((delayed(row, place - lead) for place, row in enumerate(products)), 0 * samples)


def envelopes(samples: Samples, reach: int, orders: int) -> Samples:
    """T_k of the envelope at each offset up to ±reach, in the shape (offsets, orders, samples).

    Beyond the highest magnitude that was measured, which is 1, they keep their last value.
    """
    xp = samples.__array_namespace__()
    sizes = xp.minimum((samples.real**2 + samples.imag**2 + QUIET_POWER) ** 0.5, 1)
    places = 2 * xp.stack([delayed(sizes, offset) for offset in range(-reach, reach + 1)]) - 1
    terms = [xp.ones_like(places), places]
    while len(terms) < orders:
        terms.append(2 * places * terms[-1] - terms[-2])
    return xp.stack(terms[:orders], axis=1)


def delayed(samples: Samples, delay: int, count: int | None = None) -> Samples:
    """The samples of the last axis, so much later, with zeros where there are none."""
    xp, size = samples.__array_namespace__(), samples.shape[-1]
    count = size if count is None else count
    widths = [(0, 0)] * (samples.ndim - 1) + [(max(delay, 0), max(count - delay - size, 0))]
    return xp.pad(samples, widths)[..., max(-delay, 0) :][..., :count]
