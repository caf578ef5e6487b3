"""The search's variables for a code whose receiver is not the matched one."""

import math
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxdtaf.codes import Filtered
from jaxdtaf.codes.filters import spread
from jaxdtaf.link.link import Samples
from jaxdtaf.link.rows import within_loss
from jaxdtaf.optimise.kernels.projection import Signals
from jaxdtaf.optimise.kernels.variables import Columns, Entries, PulsedAngles, ThroughChain
from jaxdtaf.problem.blocks import CutTable

LEAST_SPREAD = 0.1  # sets the scale of the weights where the loss is next to nothing
LEAST_SLACK = 1e-4  # of that scale: at 0 a filter could never leave the limit
TINY = 1e-30
# A search gains some dB for each sample of drift. This penalty outweighs 100 dB a sample well
# before the drift reaches a half, where another sample would become the peak.
FREE_DRIFT, DRIFT_PENALTY = 0.3, 100
LEAST_CURVATURE = 1e-5  # of the peak: under that of any main lobe, at 64 samples a chip too


class ThroughReceiver(ThroughChain):
    """The angles of chips whose receiver is kept, or follows them as the link says.

    The proof counts delays from the highest sample of the output, and the search from lag 0. A
    main lobe that drifts off lag 0 would make room for itself that the proof does not give. So
    every level is raised as the drift nears half a sample.
    """

    def entries(self, values: Columns) -> tuple[Entries, Entries]:
        chips = self.link.timing.split(self._chips(values).transpose(2, 0, 1))
        sent, received = self.link.rows(chips)
        xp = sent.__array_namespace__()
        excess = xp.clip(abs(self._drift(sent, received)) - FREE_DRIFT, 0, 1)
        received = received * (1 + DRIFT_PENALTY * excess**2)
        return sent.transpose(1, 2, 0), received.transpose(1, 2, 0)

    def _drift(self, sent: Samples, received: Samples) -> Samples:
        """The samples by which the top of a parabola through the main lobe lies off lag 0."""
        link, xp = self.link, sent.__array_namespace__()
        step, matched = link.pulses * link.chain.interpolation.factor, received.conj()
        sums = (link.timing.weighted(xp.roll(sent, k, -1) * matched) for k in (step, -step))
        means = [each.mean(-1, keepdims=True) for each in sums]
        before, after = ((mean.real**2 + mean.imag**2 + TINY) ** 0.5 for mean in means)
        return (after - before) / (2 * xp.maximum(2 - before - after, LEAST_CURVATURE))


class WithFilters(PulsedAngles):
    """The angles, then a complex weight w for each tap, then a slack t for each filter.

        d = x∘w less its part along x,    h = x + s·‖x‖·d / √(‖d‖² + t²),    s² = 10^(loss/10) − 1

    So every value of them keeps to the limit on the loss, and turning a chip turns its tap too.
    With a pulse, the norms are those of the shaped samples.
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
        return x * scale, (x + d * (self.spread * energy**0.5 / norm)) * scale

    def pair(self, values: np.ndarray) -> Filtered:
        taps = self.entries(values[:, None])[1][..., 0]
        return Filtered(super().pair(values).code, self.link.apart(taps))

    def of(self, pair: Filtered) -> Float[np.ndarray, " variables"]:
        if pair.filter is None:
            return super().of(pair)
        link, chips = self.entry_link, self.link.joined(pair.code[None])[0]
        taps = link.joined(within_loss(pair, self.link, None)[None])[0]
        code = self.link.like_taps(chips)
        x, d = link.centred(code)[..., None], (taps - link.centred(code))[..., None]
        room = self.spread**2 * self.apply_gram(x)[1] - self.apply_gram(d)[1]
        slack = np.sqrt(np.maximum(room, (LEAST_SLACK * self._scale) ** 2))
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

    def _filters(self, values: Columns) -> tuple[Any, Any, Any]:
        """The real and imaginary parts of w, and t."""
        codes, batch = self.link.codes, values.shape[1]
        weights = values[self.link.angles : -codes].reshape(2, codes, -1, batch)
        return weights[0], weights[1], values[-codes:, None]

    def _across(self, values: Columns, x: Entries, gram_x: Entries, energy: Any) -> tuple[Any, Any]:
        """d, and √(‖d‖² + t²)."""
        (real, imag, slack), link = self._filters(values), self.entry_link
        outside = 1 - link.centred(np.ones(link.chips, np.float32))[None, :, None]
        d = (x + outside) * (real + 1j * imag)
        d = d - x * ((d * gram_x.conj()).sum(1, keepdims=True) / energy)
        return d, (self.apply_gram(d)[1] + slack**2 + TINY) ** 0.5
