"""Coordinates w for a filter's taps, in which its energy is its squared norm."""

import math

import numpy as np
from scipy.linalg import cholesky_banded, eigvals_banded
from scipy.linalg.lapack import ztbtrs

from jaxdtaf.errors import InputError
from jaxdtaf.link.decimation import Decimator
from jaxdtaf.link.link import Link
from jaxdtaf.link.rows import rounding_allowance

WORST_CONDITION = 1e10  # of the chips' pulses, beyond which their taps have no digits left
EXACT_CONDITION_TAPS = 2048  # more hardly change it, and finding it costs their square


class Coordinates:
    """The taps themselves, scaled; or through the root of their overlaps in a pulse or a decimator.

    Behind a decimator, what the methods call taps are the entries of its equivalent filter.

    Attributes:
        link: The link whose entries are the taps.
        step: The points of the link's rows for each coordinate.
        error: What rounding may hide in a cut a·w, as a share of ‖a‖·‖w‖.
    """

    def __init__(self, link: Link, decimator: Decimator = Decimator()) -> None:  # noqa: B008
        self.link, self.error = link, rounding_allowance(link.length)
        self.step, self._decimator = link.rate * decimator.factor, decimator
        self._root: np.ndarray | None = None
        count = decimator.taps_in(link.of_pulse.width)
        if (pulse := link.pulse) is not None:
            overlaps = pulse.ambiguity(np.arange(min(count, pulse.span)) * pulse.rate, 0.0)
        elif decimator.factor > 1:
            overlaps = decimator.overlaps[:count]
        else:
            return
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
        taps = self.link.timing.each(self._decimator.equivalent, self._solved(w, "C"))
        return taps * math.sqrt(self.link.length)

    def of(self, taps: np.ndarray) -> np.ndarray:
        """The coordinates of these taps."""
        return self.matched(self.link.shaped(taps))

    def adjoint(self, taps: np.ndarray) -> np.ndarray:
        """The adjoint of `taps`, along the last axis."""
        sums = self.link.timing.each(self._decimator.adjoint, taps)
        return self._solved(sums, "N") * math.sqrt(self.link.length)

    def matched(self, sent: np.ndarray) -> np.ndarray:
        """The filter that loses least on each row that is sent. With no loss, its norm is 1."""
        return self.adjoint(self.link.unshaped(sent)) / self.link.length

    def _solved(self, rows: np.ndarray, transpose: str) -> np.ndarray:
        if self._root is None:
            return rows
        pulses = self.link.timing.split(rows)
        columns = pulses.reshape(-1, pulses.shape[-1]).T
        solved = ztbtrs(self._root, columns, uplo="L", trans=transpose)[0]
        return self.link.timing.joined(solved.T.reshape(pulses.shape))
