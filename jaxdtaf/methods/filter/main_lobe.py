"""The main lobe of a filter's output: its energy, and where it fails to fall."""

from collections.abc import Callable

import numpy as np

from jaxdtaf.methods.filter.correlator import Points, Values
from jaxdtaf.problem.blocks import Block

# Nepers by which a main lobe must fall on each side at the least, in the shape of a Gaussian. A
# shoulder is then never level, where a measure from the first null would stop.
LEAST_FALL = 0.2
# The factors on a lobe's amplitude: where none is wanted, and where it counts as a sidelobe. The
# latter is a little over 1, so that the lobe ends under the level between the points too.
STEADY_COST, LOBE_COST = 64.0, 1.02
TINY = 1e-300  # added to a size, so that an exact null has a direction


class MainLobe:
    """A code's output from its own filter at zero Doppler, from one end of the lobe to the other.

    Attributes:
        middle: The place of zero delay.
    """

    def __init__(self, block: Block, middle: int) -> None:
        self.block, self.middle = block, middle
        self.points = Points.of(block, slice(None), 0.0)
        places = np.delete(np.arange(len(block)), middle)
        sides = np.where(places < middle, middle, len(block) - 1 - middle)
        self._outer, self._inner = places, places - np.sign(places - middle)
        self._falls = LEAST_FALL * (2 * np.abs(places - middle) - 1) / sides**2
        self._steepness = sides / LEAST_FALL

    def energy(self, main: Values) -> float:
        """Σ|cut|² inside the least delay."""
        return float(np.vdot(main[1:-1], main[1:-1]).real)

    def width(self, main: Values) -> int:
        """The lags at which the output has half of its peak's power or more."""
        return int(np.sum(2 * np.abs(main) ** 2 >= np.abs(main[self.middle]) ** 2))

    def highest_rise(self, main: Values) -> float:
        """The highest |cut| that the output rises to, once it has begun to fall from its peak."""
        highest = 0.0
        for side in np.abs(main[self.middle :]), np.abs(main[self.middle :: -1]):
            falls = np.diff(side) < 0
            has_fallen = np.logical_or.accumulate(falls) | ~falls.any()
            highest = max(highest, side[1:][has_fallen & ~falls].max(initial=0))
        return highest

    def rises(
        self, main: Values, steady: float, firmness: float = 1.0
    ) -> tuple[np.ndarray, Callable[[np.ndarray], Values]]:
        """A power for each delay, and the map from a gradient in those to one in `main`.

        It is 0 where the output falls fast enough, and the output's own where that rises. So while
        all are under a level, the main lobe falls steadily to that. Up to `steady` lags from the
        peak, a rise costs far more, so that the output falls there even under the level. With a
        `firmness` under 1, a slow rise counts for less.
        """
        cost = np.where(np.abs(self._outer - self.middle) <= steady, STEADY_COST, LOBE_COST)
        steepness = firmness * self._steepness
        sizes = np.abs(main) + TINY
        outer, inner = sizes[self._outer], sizes[self._inner]
        rises = steepness * (outer * (1 + self._falls) - inner)
        levels, is_rise = rises.clip(0, cost * outer), rises < cost * outer

        def pull(gradient: np.ndarray) -> Values:
            slopes = 2 * gradient * levels
            of_outer = slopes * np.where(is_rise, steepness * (1 + self._falls), cost)
            of_inner = slopes * is_rise * steepness
            count = len(main)
            net = np.bincount(self._outer, of_outer, count)
            return (net - np.bincount(self._inner, of_inner, count)) * (main / sizes)

        return levels**2, pull
