"""One filter's cone program at finitely many points, and the check of any answer to it.

In coordinates where a filter's energy is its squared norm, w = e + d for the unit matched filter e:

    minimise t,  with  |a_i·w| ≤ t, or ≤ 1 at a constrained point,  d ⊥ e,  and  ‖d‖ ≤ spread.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex

CEILING_AIM = 1 - 1e-4  # what solvers aim at, so that the peaks between the points stay under 1
GAP = 1e-5  # relative, or 0.0001 dB: an answer this near its own bound is final
ZERO_LEVEL = 1e-9  # under which there is nothing left to gain that could be proven


def share_done(gap: float) -> float:
    """How far a solver is, from 0 to 1, when this gap is still open."""
    return math.log(min(max(gap, GAP), 1)) / math.log(GAP)


class Answer(NamedTuple):
    """What a solver claims: d, and a multiplier for each point."""

    change: Complex[np.ndarray, " taps"]
    multipliers: Complex[np.ndarray, " points"]


@dataclass(frozen=True, eq=False)
class Program:
    """The program above.

    Attributes:
        rows, matched: The a_i, and e.
        error: What rounding may hide in a_i·w, as a share of ‖a_i‖·‖w‖.
    """

    rows: Complex[np.ndarray, "points taps"]
    constrained: Bool[np.ndarray, " points"]
    matched: Complex[np.ndarray, " taps"]
    spread: float
    error: float

    def across(self, vector: np.ndarray) -> np.ndarray:
        """The part that is orthogonal to e."""
        return vector - self.matched * np.vdot(self.matched, vector)

    def filter(self, change: np.ndarray) -> Complex[np.ndarray, " taps"]:
        """The w nearest to e + d that keeps to the loss."""
        change = self.across(np.nan_to_num(change))
        return self.matched + change * min(1.0, self.spread / (np.linalg.norm(change) or 1))

    def levels(self, change: np.ndarray) -> tuple[float, float]:
        """The highest minimised point of that w, and its highest constrained one."""
        sizes = np.abs(self.rows @ self.filter(change))
        return sizes[~self.constrained].max(initial=0), sizes[self.constrained].max(initial=0)

    def lower_bound(self, multipliers: np.ndarray, limit: float = 1.0) -> float:
        """A t under which no filter goes, whatever the multipliers y are.

        With c = Σ y_i·conj(a_i), every feasible w has

            t·Σ_minimised |y_i| + Σ_held |y_i|  ≥  |cᴴw|  ≥  |cᴴe| − spread·‖c across e‖.

        The constrained points may reach `limit`. More points can only raise t, so this holds for
        the continuous interval too.
        """
        sizes = np.abs(multipliers)
        if not (np.isfinite(sizes).all() and sizes[~self.constrained].any()):
            return 0.0
        c = (multipliers.conj() @ self.rows).conj()
        least = abs(np.vdot(c, self.matched)) - self.spread * np.linalg.norm(self.across(c))
        parts = self.rows.view(float)
        hidden = (
            self.error * (1 + self.spread) * sizes @ np.sqrt(np.einsum("ij,ij->i", parts, parts))
        )
        return max(
            0.0,
            (least - hidden - limit * sizes[self.constrained].sum())
            / sizes[~self.constrained].sum(),
        )

    def gap(self, answer: Answer) -> float:
        """How far an answer is from proven optimal and feasible, relative to its level."""
        level, constrained = self.levels(answer.change)
        open_ = (level - self.lower_bound(answer.multipliers)) / level if level > ZERO_LEVEL else 0
        return max(open_, constrained / CEILING_AIM - 1)
