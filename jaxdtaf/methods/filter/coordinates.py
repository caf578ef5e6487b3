"""Coordinates w for a filter's taps, in which its energy is its squared norm."""

import math

import numpy as np
from scipy.linalg import cholesky_banded, eigvals_banded
from scipy.linalg.lapack import ztbtrs

from jaxdtaf.errors import InputError
from jaxdtaf.link.link import Link
from jaxdtaf.link.rows import rounding_allowance

WORST_CONDITION = 1e10  # of the chips' pulses, beyond which their taps have no digits left
EXACT_CONDITION_TAPS = 2048  # more hardly change it, and finding it costs their square


class Coordinates:
    """The taps themselves, scaled; or with a pulse, through the root of the pulses' overlaps.

    Attributes:
        link: The link whose entries are the taps.
        error: What rounding may hide in a cut a·w, as a share of ‖a‖·‖w‖.
    """

    def __init__(self, link: Link) -> None:
        self.link, self.error = link, rounding_allowance(link.length)
        self._root: np.ndarray | None = None
        if (pulse := link.pulse) is None:
            return
        count = link.of_pulse.width
        overlaps = pulse.ambiguity(np.arange(min(count, pulse.span)) * pulse.rate, 0.0)
        band = np.repeat(overlaps[:, None], count, axis=1).astype(complex)
        least, *_, most = eigvals_banded(band[:, :EXACT_CONDITION_TAPS], lower=True)
        if least * WORST_CONDITION < most:
            raise InputError(
                "This pulse's band is too narrow for its chips to be told apart, so no best "
                "filter can be proven; take a shorter pulse."
            )
        self._root = cholesky_banded(band, lower=True)
        self.error *= most / least

    def taps(self, w: np.ndarray) -> np.ndarray:
        """The taps at these coordinates."""
        return self._solved(w, "C") * math.sqrt(self.link.length)

    def of(self, taps: np.ndarray) -> np.ndarray:
        """The coordinates of these taps."""
        return self.matched(self.link.shaped(taps))

    def adjoint(self, taps: np.ndarray) -> np.ndarray:
        """The adjoint of `taps`, along the last axis."""
        return self._solved(taps, "N") * math.sqrt(self.link.length)

    def matched(self, sent: np.ndarray) -> np.ndarray:
        """The matched filter of each row that is sent, which has a norm of 1."""
        return self.adjoint(self.link.unshaped(sent)) / self.link.length

    def _solved(self, rows: np.ndarray, transpose: str) -> np.ndarray:
        if self._root is None:
            return rows
        pulses = self.link.timing.split(rows)
        columns = pulses.reshape(-1, pulses.shape[-1]).T
        solved = ztbtrs(self._root, columns, uplo="L", trans=transpose)[0]
        return self.link.timing.joined(solved.T.reshape(pulses.shape))
