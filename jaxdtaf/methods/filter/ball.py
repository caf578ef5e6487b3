"""Free, well-conditioned variables for the filters that keep to a loss."""

import math
from collections.abc import Callable

import numpy as np
from jaxtyping import Complex, Float
from scipy import fft

from jaxdtaf.link.timing import Timing

Pullback = Callable[[np.ndarray], np.ndarray]

FLOOR = 0.01  # of the strongest frequency's power: a lower one lets the weak ones move too fast
LEAST_SLACK = 1e-3  # of the spread, at a start: with none, the gradient could not leave the sphere


class Ball:
    """The filters w = e + d, where e is the matched one, d ⊥ e, and ‖d‖ ≤ spread.

    The variables are a vector z and a slack s, and d = spread·z/‖(z, s)‖. A filter acts on the
    sidelobes through the spectrum of what is sent, so z is whitened by that.
    """

    def __init__(self, matched: np.ndarray, code: int, timing: Timing, spread: float) -> None:
        self.matched, self.spread, self._timing = matched[code], spread, timing
        pulses = timing.split(matched)
        self._count = pulses.shape[-1]
        size = fft.next_fast_len(self._count)
        # The circulant that is nearest to the Toeplitz matrix of the correlation (T. Chan, 1988)
        lags = fft.ifft((np.abs(fft.fft(pulses, 2 * size)) ** 2).sum(axis=(0, 1)))
        shares = np.arange(size) / size
        power = fft.fft((1 - shares) * lags[:size] + shares * lags[size:]).real.clip(min=0)
        self.gains: Float[np.ndarray, " bins"] = (power / power.max() + FLOOR) ** -0.5
        self._shaping = self.gains * np.exp(1j * np.angle(fft.fft(pulses[code], size)))
        self.delay_shape = self._shaping.shape

    def across(self, vector: np.ndarray) -> np.ndarray:
        """The part that is orthogonal to e."""
        return vector - self.matched * np.vdot(self.matched, vector)

    def from_delays(self, delays: np.ndarray) -> np.ndarray:
        """The taps that put about these values at each delay of the output, for each pulse."""
        spectra = fft.fft(delays) * self._shaping
        return self._timing.joined(fft.ifft(spectra, overwrite_x=True)[..., : self._count])

    def to_delays(self, vector: np.ndarray) -> np.ndarray:
        """The adjoint of `from_delays`."""
        spectra = fft.fft(self._timing.split(vector), len(self.gains)) * self._shaping.conj()
        return fft.ifft(spectra, overwrite_x=True)

    def filtered(self, vector: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """Each pulse of a vector through these gains. The map is its own adjoint."""
        spectra = fft.fft(self._timing.split(vector), len(gains)) * gains
        return self._timing.joined(fft.ifft(spectra, overwrite_x=True)[..., : self._count])


class Chart:
    """Real variables x for the filters of a ball, with x = 0 at a given one.

    Each variable acts mostly on one delay of the output. It moves less where the objective is
    stiff, as it is at the few sidelobes that carry most of a norm.
    """

    def __init__(self, ball: Ball, w: np.ndarray, stiffness: Float[np.ndarray, " delays"]) -> None:
        self._ball, self._scales, self._slack_gain = ball, (1 + stiffness) ** -0.5, FLOOR**-0.5
        self._change = ball.across(w)
        room = ball.spread**2 - np.vdot(self._change, self._change).real
        self._slack = max(room, (LEAST_SLACK * ball.spread) ** 2) ** 0.5
        self.origin = np.zeros(2 * math.prod(ball.delay_shape) + 1)

    def __call__(self, x: np.ndarray) -> tuple[Complex[np.ndarray, " taps"], Pullback]:
        """The filter at x, and the map from a gradient in w to that in x."""
        ball = self._ball
        delays = x[:-1].view(complex).reshape(ball.delay_shape) * self._scales
        z = self._change + ball.across(ball.from_delays(delays))
        slack = self._slack + self._slack_gain * x[-1]
        norm = (np.vdot(z, z).real + slack**2) ** 0.5
        scale = ball.spread / norm

        def pullback(gradient: np.ndarray) -> np.ndarray:
            radial = np.vdot(z, gradient).real / norm**2
            of_z = (ball.to_delays(ball.across(gradient - radial * z)) * self._scales).ravel()
            return scale * np.append(of_z.view(float), -radial * slack * self._slack_gain)

        return ball.matched + scale * z, pullback
