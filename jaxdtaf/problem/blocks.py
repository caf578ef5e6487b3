"""The one model under every method: a problem as a table of cuts.

    A cut is  gain · |Σ_n u[n + lag] · conj(v[n]) · exp(−j2πfn)|  for f in a band, n = 0..N−1,

where u is a row of a link that is sent, and v one that receives. A cut is either minimised, or
constrained to 1 or less. Lags count the link's samples, and frequencies are in cycles per sample.

In a train, each term has its own time in place of n, and its pulse's weight. The lags are then
offsets in the row, and `signed_lags` gives the delays. Where echoes stretch, the echo of u
takes the place of u times the tone. Where rows are interpolated, the sum runs over the samples
of v that they were made from.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Bool, Complex, Float, Int
from scipy import fft

from jaxdtaf.codes.filters import spread
from jaxdtaf.limits import BLOCK
from jaxdtaf.link.band_limited import BandLimited
from jaxdtaf.link.doppler import SHIFT, Doppler, Stretch, fft_size
from jaxdtaf.link.link import Link
from jaxdtaf.link.timing import Timing
from jaxdtaf.link.trips import Trip
from jaxdtaf.problem.masks import MaskStep
from jaxdtaf.waveforms.interpolation import HELD

if TYPE_CHECKING:  # they need JAX
    from jaxdtaf.link.corners import Corners

FILTER_FREEDOM = 2  # times a loss's spread: the share of the taps that count, from scans
SWEEP_BINS = 1  # of Doppler, beyond which a sweep's own peak moves into the region
FFT_FROM_CUTS = 64  # for each pair of rows, from which correlations beat products
GRID_FORGIVENESS = 1e-12  # relative: a band's edge may be a grid point but for a rounding error


def numbered(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct whole numbers, and which each value is. It sorts only if they are far apart."""
    if not len(values) or np.ptp(values) > 2 * len(values):
        return np.unique(values, return_inverse=True)
    is_there = np.zeros(np.ptp(values) + 1, bool)
    is_there[offsets := values - values.min()] = True
    return np.flatnonzero(is_there) + values.min(), (np.cumsum(is_there) - 1)[offsets]


@dataclass(frozen=True, eq=False)
class Block:
    """Cuts that share a band. Their arrays have an entry for each cut.

    Attributes:
        first, second: The rows of u and of v.
        lags: From 0 to N − 1; or of either sign, against a receive filter that is not cyclic.
        gains: A weight over N; or, for a cut that is `constrained`, 1 over its ceiling.
        low, high: The band.
        grid: M, if only the frequencies k/M count.
        mirrored: Whether these cuts stand for those at the opposite lags and Dopplers.
        halved: The delays at which a code's own cuts count half in the ISL. The gains hold that.
        trip: The later trip that the cuts are of, which makes their rows from the first trip's.
    """

    link: Link
    first: Int[np.ndarray, " cuts"]
    second: Int[np.ndarray, " cuts"]
    lags: Int[np.ndarray, " cuts"]
    gains: Float[np.ndarray, " cuts"]
    low: float
    high: float
    constrained: bool = False
    grid: float | None = None
    mirrored: bool = False
    halved: tuple[int, ...] = ()
    trip: Trip | None = None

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
        return bool(self.second[0] == self.link.ones)

    @cached_property
    def timing(self) -> Timing:
        """The times and the weights of the terms.

        A spectrum is that of one pulse: its lag brings that pulse to the place of the first, and
        the others have no weight.
        """
        link = self.link
        if self.is_spectrum and link.pulses > 1:
            return Timing(link.pulses, 0.0, (1.0,) + (0.0,) * (link.pulses - 1))
        return link.timing.resampled(link.rate)

    @property
    def doppler(self) -> Doppler:
        """The link's model, unless these cuts are a spectrum, which is no echo's."""
        return SHIFT if self.is_spectrum else self.link.doppler

    @property
    def stretch(self) -> Stretch:
        """The model of Doppler, for code that serves stretched echoes alone."""
        doppler = self.doppler
        assert isinstance(doppler, Stretch)
        return doppler

    @cached_property
    def band_limited(self) -> BandLimited | None:
        """The model of these cuts between the samples, unless each sample is held."""
        link, doppler = self.link, self.doppler
        if link.is_interpolated:
            count, interpolation = link.placement.size, link.chain.interpolation
        elif doppler.interpolates:
            count, interpolation = link.length, HELD
        else:
            return None
        advance = link.fraction * link.is_interpolated
        reach = int(np.abs(self.lags).max()) // link.pulses + interpolation.factor + abs(advance)
        return BandLimited(count, reach, interpolation, link.cyclic, self.timing, doppler, advance)

    @property
    def covers_real_delays(self) -> bool:
        """Whether a cut may peak between two lags, so that the proof must look there too."""
        return not self.is_spectrum and self.link.covers_real_delays

    @property
    def has_distinct_image(self) -> bool:
        """Whether the cuts stand for their mirror images, which differ a little between samples."""
        return self.link.mirrors and self.link.is_interpolated and bool(self.low or self.high)

    def mirror_image(self) -> "Block":
        """The cuts of the same rows the other way round, at the opposite lags and Dopplers."""
        swapped = replace(self, first=self.second, second=self.first)
        return replace(swapped, lags=-self.lags, low=-self.high, high=-self.low)

    @property
    def span(self) -> float:
        """The time that the terms cover, which is N without a train. A bin is 1 over it."""
        return self.timing.span(self.link.length)

    @cached_property
    def times(self) -> Float[np.ndarray, " chips"]:
        """The time of each term. Counted from the middle, it makes bases real."""
        return self.timing.times(self.link.length)

    @property
    def correlation_size(self) -> int:
        """The size of an FFT in which no lag wraps round, unless the link is cyclic."""
        length, reach = self.link.length, int(np.abs(self.lags).max())
        return self.link.timing.fft_size(length, length + reach)

    def steering(self, frequencies: np.ndarray) -> Complex[np.ndarray, "*frequencies chips"]:
        """The factor on each term of a cut at these frequencies."""
        return self.timing.weighted(
            np.exp(-2j * np.pi * np.multiply.outer(frequencies, self.times))
        )

    @property
    def of_pulse(self) -> "Block":
        """The same cuts of one pulse of the train."""
        return replace(self, link=self.link.of_pulse, lags=self.lags // self.link.pulses)

    @property
    def sent_offsets(self) -> Int[np.ndarray, " cuts"]:
        """The offsets of u[n + lag] in the link."""
        return 2 * self.link.length * self.first + self.lags

    @property
    def received_offsets(self) -> Int[np.ndarray, " cuts"]:
        """The offsets of v[n] in the link."""
        return 2 * self.link.length * self.second

    @property
    def support(self) -> Int[np.ndarray, "2 cuts"]:
        """The first n at which each sum has a term, and the n after its last."""
        link = self.link
        ends = np.array([[link.start], [link.start + link.extent]]) - self.lags * (not link.cyclic)
        return ends.clip(0, link.length)

    @property
    def terms(self) -> Int[np.ndarray, " cuts"]:
        """How many terms of each sum are not zero."""
        return np.diff(self.support, axis=0)[0]

    @property
    def shares(self) -> Float[np.ndarray, " cuts"]:
        """The factor on each cut's power in the ISL without the problem's weights."""
        is_halved = (self.first == self.second) & np.isin(self.signed_lags, self.halved)
        return np.where(is_halved, 0.5, 1.0)

    @property
    def is_fixed(self) -> Bool[np.ndarray, " cuts"]:
        """The cuts of a plain code against itself at lag 0, which no choice of phases changes."""
        return (self.first == self.second) & (self.lags == 0) & self.link.is_plain

    @property
    def signed_lags(self) -> Int[np.ndarray, " cuts"]:
        """The delays in samples, nearest to 0: in a cyclic link, l and l − N are one."""
        return self.signed(self.lags // self.link.pulses)

    def signed(self, lags: np.ndarray) -> np.ndarray:
        """Any delays in samples, made nearest to 0 in the same way."""
        length = self.link.length
        return lags - length * (self.link.cyclic & (lags > length // 2))

    @cached_property
    def pairs(self) -> tuple[Int[np.ndarray, "pairs 2"], Int[np.ndarray, " cuts"]]:
        """The distinct pairs of rows (u, v), and which of them each cut has."""
        rows = self.link.codes + 1
        distinct, which = numbered(self.first * rows + self.second)
        return np.stack(np.divmod(distinct, rows), axis=1), which

    @cached_property
    def distinct_lags(self) -> tuple[Int[np.ndarray, " lags"], Int[np.ndarray, " cuts"]]:
        """The lags in rising order, and which of them each cut has."""
        return numbered(self.lags)

    @cached_property
    def groups(self) -> Int[np.ndarray, " cuts"]:
        """A number for each cut, which those of one pair and one gain share."""
        if self.gains.min() == self.gains.max():
            return self.pairs[1]
        weights = np.unique(self.gains, return_inverse=True)[1]
        return self.pairs[1] * (weights.max() + 1) + weights

    @property
    def bins(self) -> Int[np.ndarray, " bins"]:
        """The k of the grid points k/M."""
        return np.arange(
            round(self.low * (self.grid or 0)), round(self.high * (self.grid or 0)) + 1
        )

    def select(self, which: Any) -> "Block":
        """The cuts that a mask or a list of indices picks."""
        if getattr(which, "dtype", None) == np.bool_ and which.all():
            return self
        arrays = {name: getattr(self, name)[which] for name in ("first", "second", "lags", "gains")}
        return replace(self, **arrays)

    def tiled(self, count: int) -> "Block":
        """These cuts for each of so many links in turn, whose rows lie in one array."""
        if count == 1:
            return self
        offsets = (np.arange(count) * self.link.codes).repeat(len(self))
        return replace(
            self,
            link=replace(self.link, codes=count * self.link.codes),
            first=np.tile(self.first, count) + offsets,
            second=np.tile(self.second, count) + offsets,
            lags=np.tile(self.lags, count),
            gains=np.tile(self.gains, count),
        )

    def on_grid(self, grid: float) -> "Block":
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

    def products(self, sent: np.ndarray, received: np.ndarray) -> Complex[np.ndarray, "cuts chips"]:
        """h[n] = u[n + lag]·conj(v[n]) of each cut, for these rows."""
        of_u = self.link.windows(sent, self.first, self.lags)
        return of_u if self.is_spectrum else of_u * received.conj()[self.second]

    def sums(self, sent: np.ndarray, received: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Σ_n h[n]·weights[k, n] for each cut and each k, in bounded memory."""
        (pairs, which), link = self.pairs, self.link
        if len(self) < FFT_FROM_CUTS * len(pairs) or self.is_spectrum:
            runs = np.array_split(np.arange(len(self)), 1 + len(self) * link.length // BLOCK)
            parts = [self] if len(runs) == 1 else map(self.select, runs)
            return np.vstack([part.products(sent, received) @ weights.T for part in parts])
        (firsts, first), (seconds, second) = map(numbered, pairs.T)
        size = self.correlation_size
        u, places = fft.fft(sent[firsts], size)[first], which * size + self.lags % size
        columns = []
        for some in np.array_split(weights, min(len(weights), 1 + u.size * len(weights) // BLOCK)):
            spectra = fft.fft(received[seconds] * some[:, None].conj(), size).conj()[:, second] * u
            columns.append(
                fft.ifft(spectra, overwrite_x=True).reshape(len(some), -1).take(places, 1)
            )
        return np.concatenate(columns).T

    def values(
        self, sent: np.ndarray, received: np.ndarray, frequencies: np.ndarray
    ) -> Complex[np.ndarray, "cuts frequencies"]:
        """Each cut at these frequencies, without its gain."""
        if not self.covers_real_delays:
            return self.sums(sent, received, self.steering(frequencies))
        model = self.band_limited or self.stretch
        (pairs, which), (lags, column) = self.pairs, self.distinct_lags
        u, v = sent[pairs[:, 0]], self.timing.weighted(received[pairs[:, 1]])
        return model.correlations(u, v, lags // self.link.pulses, frequencies)[which, column]

    def echoes(
        self, sent: np.ndarray, frequencies: np.ndarray, delays: np.ndarray
    ) -> Complex[np.ndarray, "cuts chips"]:
        """What multiplies conj(v[n]) in each cut, at its own frequency and delay beyond its lag."""
        if self.band_limited is not None:
            echoes = np.empty((len(self), self.link.length), complex)
            delays = delays + self.lags // self.link.pulses
            kinds, which = np.unique([self.first, frequencies], axis=1, return_inverse=True)
            for kind, (u, frequency) in enumerate(kinds.T):
                cuts = which.ravel() == kind
                echoes[cuts] = self.band_limited.echoes(sent[int(u)], frequency, delays[cuts])
            return self.timing.weighted(echoes)
        if not self.doppler.stretches:
            return self.link.windows(sent, self.first, self.lags) * self.steering(frequencies)
        length = self.link.length
        kinds, which = np.unique([self.first, frequencies, delays], axis=1, return_inverse=True)
        echoes = fft.ifft([self.stretch.spectrum(sent[int(u)], *place) for u, *place in kinds.T])
        places = (self.lags[:, None] + np.arange(length)) % fft_size(length)
        return echoes[which.reshape(-1, 1), places]

    def turns(self, step: np.ndarray) -> Float[np.ndarray, "cuts chips"]:
        """The angle through which a step in a plain link's angles turns each h[n]."""
        rows = step.reshape(self.link.codes, -1)
        of_u = self.link.windows(rows, self.first, self.lags)
        return of_u if self.is_spectrum else of_u - rows[self.second]

    def variables_of(self, cut: int) -> tuple[np.ndarray, np.ndarray]:
        """Which variable u[n + lag] is, and which v[n] is, in each term of one cut."""
        start, sources = 2 * self.link.length, self.link.sources
        n = np.arange(self.link.length - self.lags[cut] * (not self.link.cyclic))
        return (
            sources[start * self.first[cut] + self.lags[cut] + n],
            sources[start * self.second[cut] + n],
        )


@dataclass(frozen=True, eq=False)
class CutTable:
    """The cuts that a method can change. The minimised blocks come first.

    Attributes:
        max_bandwidth, mask: The problem's, in cycles per sample.
        integrated: The cuts whose powers add up to the ISL, if that is minimised or limited.
        minimises_isl: Whether the ISL takes the place of the minimised blocks' peak.
        main_lobe: The cuts inside the least delay, if the ISL or inner lobes need them.
        counts_inner_lobes: Whether a rise of the main lobe counts as a sidelobe.
        trips: The cuts of the later trips, minimised or constrained.
        corners: What makes the rows of every corner. The cuts are then on its link, and hold at
            each of them.
    """

    link: Link
    blocks: tuple[Block, ...]
    max_loss_db: float | None = None
    max_bandwidth: float | None = None
    mask: tuple[MaskStep, ...] = ()
    integrated: Block | None = None
    minimises_isl: bool = False
    max_isl_db: float | None = None
    main_lobe: Block | None = None
    counts_inner_lobes: bool = False
    trips: tuple[Block, ...] = ()
    corners: "Corners | None" = None

    @property
    def cut_link(self) -> Link:
        """The link whose rows the cuts read."""
        return self.link if self.corners is None else self.corners.link

    @property
    def columns(self) -> int:
        """The times that the cuts are computed for each code, which is once for each corner."""
        return 1 if self.corners is None else self.corners.count

    @property
    def minimised(self) -> list[Block]:
        return [block for block in self.blocks if not block.constrained]

    @property
    def constrained(self) -> list[Block]:
        return [block for block in self.blocks if block.constrained]

    @property
    def has_only_cuts(self) -> bool:
        """Whether the blocks are all that is minimised or constrained, but for inner lobes."""
        if self.trips or self.corners is not None:
            return False
        return self.integrated is None and self.max_bandwidth is None and not self.mask

    @property
    def ramp_is_free(self) -> bool:
        """Whether adding one phase ramp to every code leaves every cut as it is."""
        is_tied = self.link.cyclic or not self.link.is_plain
        return not (is_tied or any(block.is_spectrum for block in self.blocks))

    @property
    def suits_sweeps(self) -> bool:
        """Whether the best codes are smooth NLFM: one code through a chain, over most of its lags.

        Such minima are few, and lie at the ends of long valleys.
        """
        link, block = self.link, self.blocks[0]
        is_alone = link.codes == link.pulses == 1 and not link.cyclic and not link.chain.is_linear
        is_slow = block.radius * link.length <= SWEEP_BINS
        return is_alone and is_slow and 2 * len(block) >= link.extent

    @property
    def freedom(self) -> float:
        """About how many of the variables count: a small loss leaves a filter's little room."""
        room = min(1.0, FILTER_FREEDOM * spread(self.max_loss_db or 0))
        return self.link.angles + room * (self.link.variables - self.link.angles)

    @property
    def spare_directions(self) -> float:
        """How many complex numbers a minimised cut could set, beyond its band's strong ones."""
        blocks = self.minimised + [block for block in self.trips if not block.constrained]
        cuts = sum(map(len, blocks))
        strong = sum(len(b) / cuts * 2 * b.span * b.radius for b in blocks)
        if self.link.doppler.stretches and self.link.receiver.is_matched:
            cuts //= 2  # its sides nearly mirror each other
        return self.freedom * self.link.rate / (2 * max(cuts, 1)) - strong

    def on_grid(self, grid: float) -> "CutTable":
        """With the minimised cuts at the grid's points only. Ceilings hold everywhere still."""
        blocks, trips = (
            tuple(block if block.constrained else block.on_grid(grid) for block in each)
            for each in (self.blocks, self.trips)
        )
        return replace(self, blocks=blocks, trips=trips)
