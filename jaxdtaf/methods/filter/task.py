"""What is asked of one code's filter, and what a solver gives back."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex

from jaxdtaf.ambiguity.bands import band_points
from jaxdtaf.codes.filters import spread
from jaxdtaf.methods.filter.coordinates import Coordinates
from jaxdtaf.methods.filter.correlator import Correlator, CutMap
from jaxdtaf.methods.filter.main_lobe import MainLobe
from jaxdtaf.problem.blocks import Block
from jaxdtaf.problem.cuts import Cuts


class Optimum(NamedTuple):
    """A filter; its highest minimised and constrained levels; and a lower bound on the first.

    Attributes:
        is_exact: Whether only rounding should lie between the level and the bound.
    """

    taps: Complex[np.ndarray, " taps"]
    level: float
    constrained: float
    lower_bound: float
    is_exact: bool = False


@dataclass(frozen=True, eq=False)
class Task:
    """The filter for one code of a link.

    Attributes:
        aim: The cuts of a problem that leaves room for rounding, which the filter must keep to.
        asked: Those of the problem itself, which the lower bound is for.
        sent: The rows of all the codes, at the scale at which this code's nearest filter to the
            matched one has a norm of 1. Those of any other corners follow, in the same order.
        least_loss_db: What that filter loses, which is 0 unless the receiver decimates.
    """

    aim: Cuts
    asked: Cuts
    sent: Complex[np.ndarray, "codes samples"]
    code: int
    coordinates: Coordinates
    least_loss_db: float = 0.0

    def own(self, block: Block) -> Block:
        """The cuts that this filter receives."""
        return block.select(block.second == self.code)

    @cached_property
    def blocks(self) -> list[Block]:
        """The cuts that are minimised, and then those under a ceiling, at every corner."""
        corners = len(self.sent) // self.aim.link.codes
        blocks = map(self.own, self.aim.table.blocks)
        return [block.tiled(corners) for block in blocks if len(block)]

    @property
    def integrated(self) -> Block:
        """The cuts whose powers add up to the ISL."""
        assert self.aim.integrated is not None
        return self.own(self.aim.integrated)

    @cached_property
    def lobe(self) -> MainLobe:
        """The code's output from its own filter, inside the least delay."""
        return MainLobe(self.own(self.aim.main_lobe_cuts), -self.aim.main_lobe[0])

    @property
    def lobe_gain(self) -> float:
        """The gain of an inner lobe: the highest, so that none is over the unweighted level."""
        return max(block.gains.max() for block in self.blocks if not block.constrained)

    def highest_rise(self, taps: np.ndarray) -> float:
        """The highest level to which the main lobe of these taps rises again."""
        main = CutMap(self.correlator, self.lobe.points)(self.coordinates.of(taps))
        return self.lobe.highest_rise(main) * self.lobe_gain

    @cached_property
    def correlator(self) -> Correlator:
        """The echoes for all these cuts."""
        return Correlator(self.coordinates, self.sent, [*self.blocks, self.lobe.block])

    @property
    def size(self) -> int:
        """The taps, and the cuts of each pulse at each Doppler: about the work of a survey."""
        points = (len(band_points(each.span, each.radius)) * len(each) for each in self.blocks)
        return sum(points) * self.aim.link.pulses + self.coordinates.link.width

    @cached_property
    def asked_limit(self) -> float:
        """The level that a cut under a ceiling may reach in what was asked."""
        pairs = zip(self.aim.table.constrained, self.asked.table.constrained, strict=True)
        return max((a.gains[0] / b.gains[0] for a, b in pairs if not a.is_spectrum), default=1.0)

    @property
    def spread(self) -> float:
        """How far the filter may lie from the matched one."""
        return self._spread(self.aim)

    @property
    def asked_spread(self) -> float:
        """How far it may lie in what was asked."""
        return self._spread(self.asked)

    def _spread(self, cuts: Cuts) -> float:
        return spread(max((cuts.problem.max_loss_db or 0) - self.least_loss_db, 0))
