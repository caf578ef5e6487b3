"""The share of the starts that each family gets, adapted to how well its starts have done."""

from typing import Any

import numpy as np

PRIOR_WINS = 2  # pseudo-counts added to a family's wins and expected wins, to steady their ratio
LEAST_FAVOUR = 0.1  # the least factor on a prior share, since a poor family may do well later
MEMORY = 4000  # starts, over which the counts decay by a factor e


class AdaptiveShares:
    """Each family's share is its prior share times its win rate over the overall win rate.

    The shares depend on counts and never on the clock, so a seed gives a repeatable result.
    """

    def __init__(self, priors: dict[str, float], prior_wins: float = PRIOR_WINS) -> None:
        self._prior_wins = prior_wins
        self.names, self._priors = list(priors), np.array(list(priors.values()))
        self._wins, self._expected = np.zeros((2, len(priors)))

    @property
    def shares(self) -> np.ndarray:
        favour = (self._wins + self._prior_wins) / (self._expected + self._prior_wins)
        shares = self._priors * np.maximum(favour, LEAST_FAVOUR)
        return shares / shares.sum()

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """The family of each of `count` starts, in order, as near to the shares as can be."""
        places = (np.arange(count) + rng.random()) / max(count, 1)
        return np.searchsorted(self.shares.cumsum()[:-1], places)

    def credit(self, families: np.ndarray, won: np.ndarray) -> None:
        """Record which of the starts that were drawn did well."""
        if len(families):
            kept, size = np.exp(-len(families) / MEMORY), len(self.names)
            self._wins = kept * self._wins + np.bincount(families, won, size)
            self._expected = kept * self._expected + won.mean() * np.bincount(
                families, minlength=size
            )

    def state(self, name: str) -> dict[str, Any]:
        """The record, for a checkpoint."""
        return {f"{name}_record": np.array([self._wins, self._expected])}

    def restore(self, name: str, state: dict[str, Any]) -> None:
        """Take in a checkpoint's record, if it has the same number of families."""
        if np.shape(record := state.get(f"{name}_record", ())) == (2, len(self.names)):
            self._wins, self._expected = np.array(record, float)
