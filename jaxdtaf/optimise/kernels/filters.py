"""The search's variables for a code whose receiver is not the matched one."""

import math
from typing import Any

import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxdtaf.codes import Filtered
from jaxdtaf.codes.filters import spread
from jaxdtaf.link.link import Link, Samples
from jaxdtaf.link.rows import within_loss
from jaxdtaf.optimise.kernels.projection import Signals
from jaxdtaf.optimise.kernels.variables import (
    Columns,
    Entries,
    PulsedAngles,
    ThroughChain,
    Variables,
)
from jaxdtaf.problem.blocks import CutTable

LEAST_SPREAD = 0.1  # sets the scale of the weights where the loss is next to nothing
LEAST_SLACK = 1e-4  # of that scale: at 0 a filter could never leave the limit
TINY = 1e-30
# A search gains some dB for each sample of drift. This penalty outweighs 100 dB a sample well
# before the drift reaches a half, where another sample would become the peak.
FREE_DRIFT, DRIFT_PENALTY = 0.3, 100
LEAST_CURVATURE = 1e-5  # of the peak: under that of any main lobe, at 64 samples a chip too
BINS_PER_CHIP = 2.5  # of a filter's spectrum that are free: all of them gain under 0.2 dB more
WHITENING_FLOOR = 0.03  # of the spectrum's peak power: anything from 0.01 to 0.1 does as well


class ThroughReceiver(ThroughChain):
    """The angles of chips whose receiver is kept, or follows them as the link says.

    The proof counts delays from the highest sample of the output, and the search from lag 0. A
    main lobe that drifts off lag 0 would make room for itself that the proof does not give. So
    every level is raised as the drift nears half a sample.
    """

    def entries(self, values: Columns) -> tuple[Entries, Entries]:
        sent, received = self.link.rows(self.codes(values)[0])
        received = received * drift_gain(self.link, sent, received)
        return sent.transpose(1, 2, 0), received.transpose(1, 2, 0)


def drift_gain(link: Link, sent: Samples, received: Samples) -> Samples:
    """The factor on the levels of rows whose main lobe, by a parabola, has its top off lag 0."""
    xp = sent.__array_namespace__()
    step, matched = link.pulses * link.chain.interpolation.factor, received.conj()
    sums = (link.timing.weighted(xp.roll(sent, k, -1) * matched) for k in (step, -step))
    means = [each.mean(-1, keepdims=True) for each in sums]
    before, after = ((mean.real**2 + mean.imag**2 + TINY) ** 0.5 for mean in means)
    drift = (after - before) / (2 * xp.maximum(2 - before - after, LEAST_CURVATURE))
    return 1 + DRIFT_PENALTY * xp.clip(abs(drift) - FREE_DRIFT, 0, 1) ** 2


class WithFilters(PulsedAngles):
    """The angles, then a complex weight w for each tap, then a slack t for each filter.

        d = x∘w less its part along x,    h = x + s·‖x‖·d / √(‖d‖² + t²),    s² = 10^(loss/10) − 1

    So every value of them keeps to the limit on the loss, and turning a chip turns its tap too.
    With a pulse, the norms are those of the shaped samples. Behind a decimator, h is the equivalent
    filter: it starts from the one that loses least, and d is what the taps can add in the limit.
    """

    spread: Any  # s

    def __init__(self, table: CutTable, tolerance: float = 0.0) -> None:
        super().__init__(table, tolerance)
        self.spread = np.array(spread(table.max_loss_db or 0))

    def signals(self, values: Columns) -> Signals:
        return Signals.of(*self.entries(values))

    def entries(self, values: Columns) -> tuple[Entries, Entries]:
        x = self._padded(self._sent(values))
        gram_x, energy = self.apply_gram(x)
        scale, (d, norm) = (
            (self.link.length / energy) ** 0.5,
            self._across(values, x, gram_x, energy),
        )
        best, room = self._least_loss(x, energy)
        return x * scale, (best + d * (room / norm)) * scale

    def pair(self, values: np.ndarray) -> Filtered:
        taps = self.entries(values[:, None])[1][..., 0]
        return Filtered(super().pair(values).code, self.link.apart(self.link.taps_for(taps)))

    def codes(self, values: Columns) -> tuple[Array, Array | None]:
        taps = self.link.taps_for(self.entries(values)[1].mT).mT
        return super().codes(values)[0], self._by_pulse(taps)

    def of(self, pair: Filtered) -> Float[np.ndarray, " variables"]:
        if pair.filter is None:
            return super().of(pair)
        link, chips = self.entry_link, self.link.joined(pair.code[None])[0]
        taps = self.link.entries_of(link.joined(within_loss(pair, self.link, None)[None])[0])
        code = self.link.like_taps(chips)
        x = link.centred(code)[..., None]
        best, room = self._least_loss(x, self.apply_gram(x)[1])
        d = taps[..., None] - best
        slack = np.sqrt(
            np.maximum(room**2 - self.apply_gram(d)[1], (LEAST_SLACK * self._scale) ** 2)
        )
        w = (d / self._padded(np.where(code == 0, 1, code)[..., None], 1)).ravel()
        angles = self.angles(np.angle(chips).reshape(-1, 1))[:, 0]
        return np.concatenate([angles, w.real, w.imag, slack.ravel()])

    def matched(self, angles: np.ndarray) -> Columns:
        values = np.pad(self.angles(angles), ((0, self.link.variables - len(angles)), (0, 0)))
        values[-self.link.codes :] = self._scale
        return values

    def tidied(self, values: np.ndarray) -> Columns:
        """The weights get the scale at which a step in them counts as much as one in the angles."""
        x = self._padded(self._sent(angles := super().tidied(values)))
        factor = self._scale / self._across(values, x, *self.apply_gram(x))[1]
        rest = (part * factor for part in self._filters(values))
        return np.vstack([angles, *(part.reshape(-1, values.shape[1]) for part in rest)])

    @property
    def _scale(self) -> float:
        return max(float(self.spread), LEAST_SPREAD) * math.sqrt(self.entry_link.chips)

    def _padded(self, chips: Any, value: float = 0) -> Entries:
        """Codes in the middle of as many entries as a filter has."""
        link = self.entry_link
        padding = (0, 0), (link.lead, link.width - link.chips - link.lead), (0, 0)
        return chips.__array_namespace__().pad(chips, padding, constant_values=value)

    def _least_loss(self, x: Entries, energy: Samples) -> tuple[Entries, Samples]:
        """The filter that loses least, and the norm that the limit on the loss leaves for d."""
        if not self.link.receiver.decimates:
            return x, self.spread * energy**0.5
        best = self.link.least_loss(x.mT).mT
        left = self.spread**2 * energy - self.apply_gram(best - x)[1]
        return best, left.__array_namespace__().maximum(left, TINY) ** 0.5

    def _filters(self, values: Columns) -> tuple[Any, Any, Any]:
        """The real and imaginary parts of w, and t."""
        codes, batch = self.link.codes, values.shape[1]
        weights = values[self.link.angles : -codes].reshape(2, codes, -1, batch)
        return weights[0], weights[1], values[-codes:, None]

    def _across(self, values: Columns, x: Entries, gram_x: Entries, energy: Any) -> tuple[Any, Any]:
        """d, and √(‖d‖² + t²)."""
        real, imag, slack = self._filters(values)
        d = self.link.attainable(self._change(x, real + 1j * imag).mT).mT
        d = d - self.link.least_loss(x.mT).mT * ((d * gram_x.conj()).sum(1, keepdims=True) / energy)
        return d, (self.apply_gram(d)[1] + slack**2 + TINY) ** 0.5

    def _change(self, x: Entries, weights: Entries) -> Entries:
        """d, before its part along x is taken out."""
        link = self.entry_link
        outside = 1 - link.centred(np.ones(link.chips, np.float32))[None, :, None]
        return (x + outside) * weights


class WhitenedFilters(WithFilters):
    """`WithFilters` near one start, for taps at a chain's sample rate, as a descent needs them.

    A change of the taps moves the output in proportion to the code's spectrum Y. So the weights are
    the changes at the strongest bins alone, each times √(|Y|²/max|Y|² + WHITENING_FLOOR).

    Attributes:
        start: d at the start.
        gains: What takes each weight to its bin.
        weights_of_bins: The weight of each bin, or their count for a bin that has none.
    """

    start: Float[Array, "2 codes taps 1"]
    gains: Float[Array, "codes pulses weights 1"]
    weights_of_bins: Int[Array, " bins"]

    def __init__(self, table: CutTable, variables: Variables, values: np.ndarray) -> None:
        """For a tidied column of these other variables."""
        super().__init__(table)
        assert isinstance(variables, WithFilters)
        self.free_phases, column = variables.free_phases, values[:, None]
        x = variables._padded(variables._sent(column))
        start = variables._across(column, x, *variables.apply_gram(x))[0]
        powers = np.abs(np.fft.fft(table.link.timing.split(x[..., 0]))) ** 2
        bins = np.argsort(-powers.sum(axis=(0, 1)), kind="stable")[: self._bins(table.link)]
        weights = np.full(powers.shape[-1], len(bins), np.int32)
        weights[bins] = np.arange(len(bins))
        gains = (powers[..., bins, None] / powers.max() + WHITENING_FLOOR) ** -0.5
        arrays: Any = np.stack([start.real, start.imag]), gains, weights
        self.start, self.gains, self.weights_of_bins = arrays

    @classmethod
    def size(cls, link: Link) -> int:
        """The number of variables."""
        return link.angles + link.codes * (2 * link.pulses * cls._bins(link) + 1)

    def origin(self, column: np.ndarray) -> np.ndarray:
        """The variables of the start, given its tidied column."""
        link = self.link
        weights = np.zeros(self.size(link) - link.angles - link.codes)
        return np.concatenate([column[: link.angles], weights, column[-link.codes :]])

    @staticmethod
    def _bins(link: Link) -> int:
        return min(link.held_span, math.ceil(BINS_PER_CHIP * link.held_span / link.rate))

    def _change(self, x: Entries, weights: Entries) -> Entries:
        xp = weights.__array_namespace__()
        spectra = weights.reshape(*self.gains.shape[:3], -1) * self.gains
        spectra = xp.pad(spectra, ((0, 0), (0, 0), (0, 1), (0, 0)))[:, :, self.weights_of_bins]
        changes = xp.fft.ifft(spectra.mT, norm="ortho").swapaxes(1, 2)
        return self.start[0] + 1j * self.start[1] + self.link.timing.joined(changes).mT
