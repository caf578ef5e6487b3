"""The one model under every method: a problem as a table of cuts.

    A cut is  gain · |Σ_n u[n + lag] · conj(v[n]) · exp(−j2πfn)|  for f in a band, n = 0..N−1,

where u and v are rows of a bank of sequences. It is either minimised, or held at or under 1.
This module alone knows which capability makes which cuts, and it folds every symmetry.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from jaxtyping import Bool, Complex, Float, Int

from jaxdtaf.problem.statement import Problem

GRID_FORGIVENESS = 1e-12  # relative: a band's edge may be a grid point but for a rounding error


@dataclass(frozen=True)
class Bank:
    """The sequences that cuts read: a row for each code, and then a row of ones.

    The *variables* are the chips of all the codes, end to end. Laid out flat, each row is
    followed by N zeros, or by itself again if the bank is `cyclic`. So every u[n + lag] and every
    v[n] is a window of N entries, which one offset names.
    """

    length: int
    codes: int = 1
    cyclic: bool = False

    @property
    def ones(self) -> int:
        """The number of the row of ones."""
        return self.codes

    @property
    def variables(self) -> int:
        return self.codes * self.length

    @cached_property
    def sources(self) -> Int[np.ndarray, " entries"]:
        """The variable at each entry. The two numbers after the last stand for 1 and for 0."""
        rows = np.arange((self.codes + 1) * self.length).reshape(-1, self.length)
        rows[self.ones] = self.variables
        tails = rows if self.cyclic else np.full_like(rows, self.variables + 1)
        return np.hstack([rows, tails]).ravel()

    def windows(self, values: np.ndarray, offsets: np.ndarray, one: float = 1) -> np.ndarray:
        """N entries from each offset, for these values of the variables and of the row of ones."""
        entries = np.append(values, [one, 0])[self.sources]
        return np.lib.stride_tricks.sliding_window_view(entries, self.length)[offsets]


@dataclass(frozen=True, eq=False)
class Block:
    """Cuts that share a band. Their arrays have an entry for each cut.

    Attributes:
        first, second: The rows of u and of v.
        lags: From 0 to N − 1.
        gains: A weight over N; or, for a cut that is `held`, 1 over its ceiling.
        low, high: The band, in cycles per chip.
        grid: M, if only the frequencies k/M count.
        mirrored: Whether these cuts stand for those at the opposite lags and Dopplers.
    """

    bank: Bank
    first: Int[np.ndarray, " cuts"]
    second: Int[np.ndarray, " cuts"]
    lags: Int[np.ndarray, " cuts"]
    gains: Float[np.ndarray, " cuts"]
    low: float
    high: float
    held: bool = False
    grid: int | None = None
    mirrored: bool = False

    def __len__(self) -> int:
        return len(self.lags)

    @property
    def centre(self) -> float:
        return (self.low + self.high) / 2

    @property
    def radius(self) -> float:
        return (self.high - self.low) / 2

    @property
    def is_spectrum(self) -> bool:
        """Whether v is the row of ones, which makes the cuts linear in the chips."""
        return bool(self.second[0] == self.bank.ones)

    @property
    def late(self) -> Int[np.ndarray, " cuts"]:
        """The offsets of u[n + lag] in the bank."""
        return 2 * self.bank.length * self.first + self.lags

    @property
    def early(self) -> Int[np.ndarray, " cuts"]:
        """The offsets of v[n] in the bank."""
        return 2 * self.bank.length * self.second

    @property
    def terms(self) -> Int[np.ndarray, " cuts"]:
        """How many terms of each sum, from n = 0 on, are not zero."""
        return self.bank.length - self.lags * (not self.bank.cyclic)

    @property
    def is_fixed(self) -> Bool[np.ndarray, " cuts"]:
        """The cuts of a code against itself at lag 0, which no choice of phases changes."""
        return (self.first == self.second) & (self.lags == 0)

    @property
    def signed_lags(self) -> Int[np.ndarray, " cuts"]:
        """The lags nearest to 0 that these are: in a cyclic bank, l and l − N are one."""
        length = self.bank.length
        return self.lags - length * (self.bank.cyclic & (self.lags > length // 2))

    @cached_property
    def pairs(self) -> tuple[Int[np.ndarray, "pairs 2"], Int[np.ndarray, " cuts"]]:
        """The distinct pairs of rows (u, v), and which of them each cut has."""
        rows = self.bank.codes + 1
        distinct, which = np.unique(self.first * rows + self.second, return_inverse=True)
        return np.stack(np.divmod(distinct, rows), axis=1), which

    @property
    def bins(self) -> Int[np.ndarray, " bins"]:
        """The k of the grid points k/M."""
        return np.arange(
            round(self.low * (self.grid or 0)), round(self.high * (self.grid or 0)) + 1
        )

    def select(self, which: Any) -> "Block":
        """The cuts that a mask or a list of indices picks."""
        arrays = {name: getattr(self, name)[which] for name in ("first", "second", "lags", "gains")}
        return replace(self, **arrays)

    def on_grid(self, grid: int) -> "Block":
        """These cuts at the band's points k/grid only, or at its centre if it has none."""
        first = math.ceil(self.low * grid - abs(self.low) * grid * GRID_FORGIVENESS)
        last = math.floor(self.high * grid + abs(self.high) * grid * GRID_FORGIVENESS)
        if first > last:
            return replace(self, low=self.centre, high=self.centre)
        return replace(self, low=first / grid, high=last / grid, grid=grid)

    def widened(self, margin: float) -> "Block":
        """These cuts on a band that reaches further on both sides, up to a whole period."""
        margin = min(margin, 0.5 - self.radius)
        return replace(self, low=self.low - margin, high=self.high + margin)

    def products(self, chips: np.ndarray) -> Complex[np.ndarray, "cuts chips"]:
        """h[n] = u[n + lag]·conj(v[n]) of each cut, for these values of the variables."""
        return self.bank.windows(chips, self.late) * self.bank.windows(chips.conj(), self.early)

    def turns(self, step: np.ndarray) -> Float[np.ndarray, "cuts chips"]:
        """The angle through which a step in the variables' angles turns each h[n]."""
        return self.bank.windows(step, self.late, 0) - self.bank.windows(step, self.early, 0)

    def variables_of(self, cut: int) -> tuple[np.ndarray, np.ndarray]:
        """Which variable u[n + lag] is, and which v[n] is, in each term of one cut."""
        start, sources = 2 * self.bank.length, self.bank.sources
        n = np.arange(self.bank.length - self.lags[cut] * (not self.bank.cyclic))
        return (
            sources[start * self.first[cut] + self.lags[cut] + n],
            sources[start * self.second[cut] + n],
        )


@dataclass(frozen=True, eq=False)
class Table:
    """The cuts that a method can change. A minimised block comes first, and is never held."""

    bank: Bank
    blocks: tuple[Block, ...]

    @property
    def minimised(self) -> list[Block]:
        return [block for block in self.blocks if not block.held]

    @property
    def held(self) -> list[Block]:
        return [block for block in self.blocks if block.held]

    @property
    def ramp_is_free(self) -> bool:
        """Whether adding one phase ramp to every code leaves every cut as it is."""
        return not (self.bank.cyclic or any(block.is_spectrum for block in self.blocks))

    @property
    def spare_directions(self) -> float:
        """How many complex numbers a minimised cut could set, beyond its band's strong ones."""
        cuts = sum(map(len, self.minimised))
        strong = sum(len(b) / cuts * 2 * self.bank.length * b.radius for b in self.minimised)
        return self.bank.variables / (2 * cuts) - strong

    def on_grid(self, grid: int) -> "Table":
        """With the minimised cuts at the grid's points only. Ceilings hold everywhere still."""
        return Table(self.bank, tuple(b if b.held else b.on_grid(grid) for b in self.blocks))


@dataclass(frozen=True, eq=False)
class Cuts:
    """All of a problem's cuts, by where they came from, for the report."""

    problem: Problem

    @cached_property
    def bank(self) -> Bank:
        return Bank(self.problem.length, self.problem.codes, self.problem.periodic)

    @cached_property
    def region(self) -> list[Block]:
        """One block, or none. A set's codes meet each other at lag 0 too."""
        problem = self.problem
        lags, weights = np.array(problem.lags, int), np.array(problem.weights)
        if len(lags) and problem.codes > 1:
            lags, weights = np.append(0, lags), np.append(1, weights)
        return self._both_signs(lags, weights / problem.length)

    @cached_property
    def other_lag_list(self) -> Int[np.ndarray, " lags"]:
        """The lags from 0 up that the region lacks, and at which there are sidelobes."""
        problem, length = self.problem, self.problem.length
        taken = np.zeros(length + 1, bool)
        taken[list(problem.lags)] = True
        taken[0] = problem.codes == 1 or bool(problem.lags)
        return np.flatnonzero(
            ~(taken | taken[::-1])[: length // 2 + 1] if problem.periodic else ~taken[:length]
        )

    @cached_property
    def other_lags(self) -> list[Block]:
        """Those lags over the region's Dopplers; held, if there is a ceiling."""
        lags, ceiling = self.other_lag_list, self.problem.ceiling_db
        gains = np.full(len(lags), self._gain(1.0, ceiling))
        return self._both_signs(lags, gains, held=ceiling is not None)

    @cached_property
    def zones(self) -> list[list[Block]]:
        """For each zone, a block; or two, as lags under 0 are mirrored unless they wrap round."""
        found = []
        for zone in self.problem.zones:
            (low, high), lags = zone.band(self.problem.max_doppler), np.array(zone.lags)
            gain, held = self._gain(zone.weight, zone.ceiling_db), zone.ceiling_db is not None
            lags = np.unique(lags % self.bank.length) if self.bank.cyclic else lags
            ahead, behind = lags[lags >= 0], -lags[lags < 0][::-1]
            behind = np.setdiff1d(behind, ahead) if low == -high else behind
            found.append(
                self._of_every_pair(ahead, gain, low, high, held=held)
                + self._of_every_pair(behind, gain, -high, -low, held=held, mirrored=True)
            )
        return found

    @cached_property
    def notches(self) -> list[Block]:
        bank, blocks = self.bank, []
        for notch in self.problem.notches:
            rows = np.arange(bank.codes)
            ones, gains = (
                np.full_like(rows, bank.ones),
                np.ones(len(rows)) / notch.ceiling(bank.length),
            )
            blocks.append(
                Block(bank, rows, ones, 0 * rows, gains, notch.low, notch.high, held=True)
            )
        return blocks

    @cached_property
    def minimised(self) -> list[Block]:
        return self.region + [block for zone in self.zones for block in zone if not block.held]

    @cached_property
    def required(self) -> list[Block]:
        """All that is minimised or held."""
        sidelobes = [block for zone in self.zones for block in zone]
        sidelobes += [] if self.problem.ceiling_db is None else self.other_lags
        return self.minimised + [block for block in sidelobes if block.held] + self.notches

    @cached_property
    def table(self) -> Table:
        blocks = (block.select(~block.is_fixed & ~_is_repeat(block)) for block in self.required)
        return Table(self.bank, tuple(block for block in blocks if len(block)))

    def rectangles(self, blocks: list[Block]) -> list[tuple[np.ndarray, float, float]]:
        """Where these blocks lie, any mirror images included: lags of either sign, and a band."""
        found = [(np.unique(block.signed_lags), block.low, block.high) for block in blocks]
        mirrors = [(-lags[::-1], -high, -low) for lags, low, high in found]
        return found if self.bank.cyclic else found + mirrors

    def _gain(self, weight: float | None, ceiling_db: float | None) -> float:
        factor = weight or 1.0 if ceiling_db is None else 10 ** (-ceiling_db / 20)
        return factor / self.problem.length

    def _both_signs(
        self, lags: np.ndarray, gains: np.ndarray, *, held: bool = False
    ) -> list[Block]:
        """The cuts at ± these lags, over the problem's interval.

        |A_ij(−l, −f)| = |A_ji(l, f)|, so the lags from 0 up do for both signs, and one order of a
        pair does at lag 0. For periodic codes that fails between bins, and −l is N − l instead.
        """
        radius = self.problem.max_doppler
        if self.bank.cyclic:
            strictest = np.zeros(self.bank.length)
            np.maximum.at(strictest, np.append(lags, -lags), np.tile(gains, 2))
            lags, gains = np.flatnonzero(strictest), strictest[strictest > 0]
        blocks = self._of_every_pair(lags, gains, -radius, radius, held=held)
        if self.bank.cyclic or 0 not in lags[:1]:
            return blocks
        return [block.select((block.lags > 0) | (block.first < block.second)) for block in blocks]

    def _of_every_pair(
        self, lags: np.ndarray, gains: Any, low: float, high: float, **kind: Any
    ) -> list[Block]:
        """One block with every ordered pair of codes at these lags, or none if it is empty."""
        count = self.bank.codes
        first, second, which = np.indices((count, count, len(lags))).reshape(3, -1)
        cross = np.where((first == second) | kind["held"], 1, self.problem.cross_weight)
        gains = cross * np.broadcast_to(gains, lags.shape)[which]
        block = Block(self.bank, first, second, lags[which], gains, low, high, **kind)
        block = block.select(~block.is_fixed) if low <= 0 <= high else block  # the main lobes
        return [block] if len(block) else []


def _is_repeat(block: Block) -> Bool[np.ndarray, " cuts"]:
    """At zero Doppler alone, periodic cuts do mirror each other. This marks one of each two."""
    if not block.bank.cyclic or block.is_spectrum or block.low or block.high:
        return np.zeros(len(block), bool)
    sizes = block.bank.length, block.bank.codes, block.bank.codes
    own = np.ravel_multi_index((block.lags, block.first, block.second), sizes)
    mirror = np.ravel_multi_index((-block.lags, block.second, block.first), sizes, mode="wrap")
    return (mirror < own) & np.isin(mirror, own)


@lru_cache(maxsize=8)  # a run asks for its problem's cuts at every offer
def cuts_of(problem: Problem) -> Cuts:
    """The cuts that a problem comes to."""
    return Cuts(problem)
