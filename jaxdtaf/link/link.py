"""The link: from a code and any filter to the rows that are sent and that receive them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import next_fast_len

from jaxdtaf.codes import unit_power
from jaxdtaf.codes.filters import placed
from jaxdtaf.errors import InputError
from jaxdtaf.link.decimation import Samples
from jaxdtaf.link.doppler import SHIFT, Doppler
from jaxdtaf.link.receiver import MATCHED, Receiver
from jaxdtaf.link.rows import Rows, loss_db, rounding_allowance
from jaxdtaf.link.timing import ONE_PULSE, Timing
from jaxdtaf.waveforms.chain import Chain
from jaxdtaf.waveforms.spectra import parabola_top

if TYPE_CHECKING:  # stages need JAX, which rectangular chips do without
    from jaxdtaf.waveforms.pulses import Pulse

NEAR_TIE = 1 - 1e-3  # of a neighbour's power, above which lag 0 is still the point nearest the peak


class Placement(NamedTuple):
    """Where a pulse and its receiver's samples start in a row, and how many samples a row has."""

    sent: int
    received: int
    size: int


@dataclass(frozen=True)
class Link:
    """A transmitter, a receiver, their timing, and a model of Doppler.

    It has a row that is sent and a row that receives for each code, placed so that the peak is at
    lag 0, and then a row of ones. A train is one code, whose row holds all its pulses as `timing`
    lays them out. A *plain* link has rectangular chips and the matched filter, so its rows are the
    chips themselves.

    Laid out flat, each row is followed by as many zeros, or by itself again if the link is
    `cyclic`. So every u[n + lag] and every v[n] is a window, which one offset names.

    Attributes:
        chips: The entries of each code, with all its pulses: chips, or a waveform's samples.
    """

    chips: int
    codes: int = 1
    chain: Chain = Chain()  # noqa: RUF009
    receiver: Receiver = MATCHED
    timing: Timing = ONE_PULSE
    doppler: Doppler = SHIFT

    # From a code to its rows.

    def rows(self, codes: Samples, filters: Samples | None = None) -> Rows:
        """The rows of a batch of codes, sets or trains, and of any filters that come with them."""
        chips = self.by_pulse(codes)
        sent = self.sent(chips)
        return self.rows_of_samples(sent, self.held(chips, sent, filters))

    def by_pulse(self, codes: Samples) -> Samples:
        """A batch in the shape (batch, codes, pulses, entries), with each code at unit power."""
        rows = _unit_power(codes.reshape(len(codes), self.codes, -1))
        return rows.reshape(len(codes), self.codes, self.pulses, -1)

    def sent(self, chips: Samples) -> Samples:
        """The samples that leave the transmitter, before any interpolation."""
        return self.chain.sent(chips)

    def held(self, chips: Samples, sent: Samples, filters: Samples | None = None) -> Samples:
        """The samples that the receiver holds: those of a filter, or of a replica."""
        if filters is None and self.receiver.kept is not None:
            filters = sent.__array_namespace__().asarray(
                self.receiver.kept.values[None], sent.dtype
            )
        if filters is not None:
            taps = self.by_pulse(filters)
            return self.chain.sent(taps) if self.shapes_filter else taps
        is_input = self.receiver.replica == "input"
        return self.replica_of(self.chain.digital.sent(chips) if is_input else sent)

    def replica_of(self, samples: Samples) -> Samples:
        """These samples at the receiver's rate. A filter that is yet to be found is matched."""
        return samples if self.receiver.taps else self.receiver.decimator.sampled(samples)

    def rows_of_samples(self, sent: Samples, held: Samples) -> Rows:
        """The rows of what `sent` and `held` give, on the scale at which levels are read."""
        u = self._placed(sent, self.placement.sent)
        if held is sent and not self.receiver.finds_peak:
            row = self._row(u)
            if self.timing.weights is not None:
                row = row / self._peaks(row, row) ** 0.5
            return Rows(row, row)
        v = self._placed(self.after_response(held), self.placement.received)
        rows = Rows(self._row(u, self.fraction), self._row(v))
        peaks = (
            self._peaks_between(u, v) if self.fraction and not self.cyclic else self._peaks(*rows)
        )
        # A peak that is a little too low makes every level a little too high, and so still true.
        return Rows(rows.sent, rows.received / (peaks - rounding_allowance(self.length)))

    def after_response(self, held: Samples) -> Samples:
        """The one filter that does what any response, any decimator and then these taps do."""
        held = self.receiver.decimator.equivalent(held)
        if self.receiver.response is None:
            return held
        taps, xp = self.receiver.response.values[::-1].conj(), held.__array_namespace__()
        count = held.shape[-1] + len(taps) - 1
        if self.cyclic:  # on a period's bins, a longer response wraps round by itself
            size = count = self.sent_count
            taps = np.pad(taps, (0, -len(taps) % size)).reshape(-1, size).sum(axis=0)
        else:
            size = next_fast_len(count)
        gains = np.fft.fft(taps, size).astype(held.dtype).reshape(1, 1, 1, -1)
        return xp.fft.ifft(xp.fft.fft(held, size) * gains)[..., :count]

    def loss_db(self, rows: Rows) -> Float[np.ndarray, "*batch codes"]:
        """The SNR that each code's receiver loses against the matched one, with any window."""
        return loss_db(rows.sent, self.timing.weighted(rows.received))

    def peak_offsets(self, rows: Rows) -> Float[np.ndarray, " batch"]:
        """The part of a point by which each band-limited output peaks after lag 0.

        A main lobe's flank can be so steep that this moves the level at the least delay by some dB.
        """
        if not (self.receiver.finds_peak and self.is_interpolated):
            return np.zeros(len(rows.sent))
        matched = self.timing.weighted(rows.received.conj())
        echoes = (np.roll(rows.sent, -lag * self.pulses, -1) for lag in (-1, 0, 1))
        powers = np.abs([(echo * matched).sum(-1) for echo in echoes]) ** 2
        left, middle, right = powers[:, range(len(matched)), powers[1].argmin(-1)]
        return parabola_top(left, middle, right)[1] * (middle > np.maximum(left, right) * NEAR_TIE)

    def _placed(self, samples: Samples, start: int) -> Samples:
        if not self.cyclic:
            return placed(samples, start, self.placement.size)
        period = placed(samples, 0, self.placement.size)
        return period.__array_namespace__().roll(period, start, -1) if start else period

    def _row(self, samples: Samples, advance: int = 0) -> Samples:
        points = self.chain.interpolation(samples, self.cyclic)
        points = points.__array_namespace__().roll(points, -advance, -1) if advance else points
        return _unit_power(self.timing.joined(points))

    def _peaks_between(self, u: Samples, v: Samples) -> Samples:
        """A peak between two samples, from the whole sinc. Rows hold only part of its ringing."""
        finer = self.chain.interpolation
        u, v = (self.timing.split(_unit_power(self.timing.joined(each))) for each in (u, v))
        advanced = finer.through_sinc(u, self.fraction, step=finer.factor)
        return self._peaks(self.timing.joined(advanced), self.timing.joined(v))

    def _peaks(self, sent: Samples, received: Samples) -> Samples:
        products = self.timing.weighted(sent * received.conj())
        peaks = abs(products.mean(-1, keepdims=True))
        if isinstance(peaks, np.ndarray) and received is sent and not peaks.all():
            raise InputError("No pulse that has a weight has any energy; check the window.")
        return peaks

    # Where the samples lie.

    @cached_property
    def sent_count(self) -> int:
        """The samples of one pulse as it is sent, before any interpolation."""
        return self.chain.sample_count(self.chips // self.pulses)

    @cached_property
    def held_count(self) -> int:
        """The samples that the receiver holds for one pulse."""
        chain, taps = self.chain, self.filter_taps
        if taps is not None:
            return chain.sample_count(taps) if self.shapes_filter else taps
        chain = chain.digital if self.receiver.replica == "input" else chain
        return self.receiver.decimator.sampled_count(chain.sample_count(self.chips // self.pulses))

    @property
    def held_span(self) -> int:
        """The converter's samples that those reach over, with any anti-alias filter."""
        return self.receiver.decimator.span(self.held_count)

    @cached_property
    def usual_offset(self) -> int:
        """The sample of a pulse that meets the first of `after_response`, with no delay.

        A pulse lies in the middle of a filter that is longer. Anything else starts with the pulse.
        """
        taps, response, entries = (
            self.filter_taps,
            self.receiver.response,
            self.chips // self.pulses,
        )
        offset = ringing = self.receiver.decimator.ringing
        if taps is not None and self.shapes_filter:
            offset = max(taps - entries, 0) // 2 * self.chain.samples_per_entry
        elif taps is not None:  # a delay is counted from what the converter is given
            chain = self.chain.digital if self.receiver.finds_peak else self.chain
            offset = max(self.held_span - chain.sample_count(entries), ringing) // 2
        return -offset - (0 if response is None else response.shape[0] - 1)

    @cached_property
    def placement(self) -> Placement:
        """The places that put the peak at lag 0, or within half a sample of it."""
        count, response = self.sent_count, self.receiver.response
        if not self.receiver.finds_peak:
            return Placement(-self.usual_offset, 0, self.held_span)
        factor = self.chain.interpolation.factor
        offset = self.usual_offset + (self.receiver.delay - self.fraction) // factor
        if self.cyclic:
            return Placement(0, offset, count)
        end = offset + self.held_span + (0 if response is None else response.shape[0] - 1)
        room = max(0, -offset, end - count)
        return Placement(room, room + offset, count + 2 * room)

    @property
    def fraction(self) -> int:
        """The points by which the interpolated row that is sent is advanced, to meet the peak."""
        half = self.chain.interpolation.factor // 2
        return (self.receiver.delay + half) % self.chain.interpolation.factor - half

    @cached_property
    def length(self) -> int:
        """The points of a row."""
        return self.pulses * self.chain.interpolation.length(self.placement.size, self.cyclic)

    @property
    def start(self) -> int:
        """The point of its row at which a code begins, not counting an interpolation's guard."""
        return self.pulses * self.placement.sent * self.chain.interpolation.factor

    @property
    def extent(self) -> int:
        """The points of a code's waveform, with the ringing of any interpolation."""
        spare = self.placement.size - self.sent_count
        return self.length - self.pulses * spare * self.chain.interpolation.factor

    @property
    def guards(self) -> int:
        """The points of a row that only take up the ringing of a sampled waveform."""
        points = self.pulses * self.sent_count * self.chain.interpolation.factor
        return (self.extent - points) * self.is_interpolated

    @property
    def filter_taps(self) -> int | None:
        """The entries that any filter has for one pulse, whether it is kept or not."""
        kept = self.receiver.kept
        return self.receiver.taps if kept is None else kept.shape[-1]

    # What solvers may take for granted.

    @property
    def is_plain(self) -> bool:
        """Whether the rows are the chips themselves, and Doppler only shifts them."""
        return self.receiver.is_matched and self.chain.is_empty and not self.doppler.stretches

    @property
    def is_interpolated(self) -> bool:
        """Whether the rows are the interpolation of a sampled waveform and of its filter."""
        return self.chain.takes_samples and self.chain.interpolation.factor > 1

    @property
    def is_band_limited(self) -> bool:
        """Whether an echo is that of the band-limited waveform through the samples."""
        return self.is_interpolated or self.doppler.interpolates

    @property
    def covers_real_delays(self) -> bool:
        """Whether the output may peak between two lags, so that a proof must look there too."""
        return self.is_interpolated or self.doppler.stretches

    @property
    def is_linear(self) -> bool:
        """Whether both rows are known to be linear in the entries of the code and its filter."""
        return self.chain.is_linear and not (self.receiver.finds_peak or self.receiver.decimates)

    @property
    def shapes_filter(self) -> bool:
        """Whether a filter's taps go through the chain as chips do. Otherwise they are samples."""
        return self.chain.shapes_filter and not self.receiver.decimates

    @property
    def pulse(self) -> "Pulse | None":
        """The pulse, if it alone makes both rows from their entries."""
        return self.chain.pulse if self.is_linear else None

    @property
    def has_fast_paths(self) -> bool:
        """Whether every cut is a sum of products of the entries, with factors that are known."""
        return self.is_linear and not self.doppler.stretches

    @property
    def has_loss(self) -> bool:
        """Whether the receiver is one that can lose SNR against the matched one."""
        return self.timing.weights is not None or not self.receiver.is_matched

    @property
    def mirrors(self) -> bool:
        """Whether |A_ij(−l, −f)| = |A_ji(l, f)|, so that the lags from 0 up do for both signs."""
        return self.receiver.is_matched and not self.cyclic and not self.doppler.stretches

    @property
    def cyclic(self) -> bool:
        """Whether the rows repeat, as those of periodic codes do."""
        return self.timing.periodic

    @property
    def rate(self) -> int:
        """The points of a row for each entry of a code."""
        return self.chain.rate

    @property
    def pulses(self) -> int:
        """The pulses in a row, which is also the offset that a delay of one point makes."""
        return self.timing.pulses

    @property
    def taps(self) -> int | None:
        """The entries that solvers hold for a filter that comes with a code, in all its pulses.

        Behind a decimator, they are those of the equivalent filter.
        """
        return self.receiver.taps and self.receiver.decimator.span(self.receiver.taps) * self.pulses

    @property
    def width(self) -> int:
        """The entries of a row before the chain."""
        return (self._shapes_taps and self.taps) or self.chips

    @property
    def lead(self) -> int:
        """The entries of a row that come before the code's first."""
        return (self.width - self.chips) // self.pulses // 2 * self.pulses

    @property
    def ones(self) -> int:
        """The number of the row of ones."""
        return self.codes

    @property
    def angles(self) -> int:
        """The chips of all the codes."""
        return self.codes * self.chips

    @property
    def variables(self) -> int:
        """The real numbers that a search sets: the angles, and then those of the filters."""
        return self.angles + (0 if self.taps is None else self.codes * (2 * self.taps + 1))

    @property
    def _shapes_taps(self) -> bool:
        return self.shapes_filter and not self.receiver.finds_peak

    # Simpler links with the same rows.

    @property
    def of_chips(self) -> "Link":
        """The link whose rows are this one's entries, before the chain."""
        return replace(self, chain=Chain(), doppler=SHIFT)

    @property
    def of_samples(self) -> "Link":
        """The link whose entries are the points of this one's rows."""
        timing = self.timing.resampled(self.rate)
        return self._with_entries(self.extent, self.length, Chain(), timing)

    @property
    def of_taps(self) -> "Link":
        """The link whose entries are like the taps, and whose rows are linear in them."""
        if self._shapes_taps:
            return self
        if not self.is_interpolated:
            return self.of_samples
        chain = Chain((), self.chain.interpolation, self.chain.periodic)
        counts = self.sent_count * self.pulses, self.placement.size * self.pulses
        return self._with_entries(*counts, chain, self.timing)

    @property
    def of_pulse(self) -> "Link":
        """The link of one pulse of the train."""
        return replace(self, chips=self.chips // self.pulses, timing=Timing(periodic=self.cyclic))

    def _with_entries(self, chips: int, width: int, chain: Chain, timing: Timing) -> "Link":
        receiver = MATCHED if self.receiver.is_matched else Receiver(taps=width // self.pulses)
        return replace(self, chips=chips, chain=chain, receiver=receiver, timing=timing)

    # Entries, as solvers hold them.

    def joined(self, codes: Samples) -> Samples:
        """From a batch of codes, sets or trains to the shape (batch, codes, entries)."""
        return self.timing.joined(codes.reshape(len(codes), self.codes, self.pulses, -1))

    def apart(self, rows: Samples) -> Samples:
        """From the shape (codes, entries) to a row for each code, or for each pulse of a train."""
        return self.timing.split(rows).reshape(self.codes * self.pulses, -1)

    def normalised(self, code: np.ndarray) -> np.ndarray:
        """Each code at a mean power of 1. The pulses of a train keep their relative amplitudes."""
        return unit_power(code.reshape(self.codes, -1)).reshape(code.shape)

    def like_taps(self, chips: Samples) -> Samples:
        """The entries that joined chips of unit power have in the link `of_taps`."""
        if self._shapes_taps:
            return chips
        return self.timing.each(self.chain.sent if self.is_interpolated else self.chain, chips)

    def entries_of(self, taps: Samples) -> Samples:
        """The entries that a filter's joined taps have in the link `of_taps`."""
        return self.timing.each(self.receiver.decimator.equivalent, taps)

    def taps_for(self, entries: Samples) -> Samples:
        """The inverse of `entries_of`, which gives the nearest taps for any other entries."""
        return self.timing.each(self.receiver.decimator.nearest_taps, entries)

    def attainable(self, entries: Samples) -> Samples:
        """The part of these entries that the receiver's taps can make."""
        return self.timing.each(self.receiver.decimator.projected, entries)

    def least_loss(self, matched: Samples) -> Samples:
        """The entries of the filter that loses least, with the peak of these matched ones."""
        if not self.receiver.decimates:
            return matched
        part = self.attainable(matched)
        whole, kept = ((z.real**2 + z.imag**2).sum(-1, keepdims=True) for z in (matched, part))
        return part * (whole / kept)

    def centred(self, entries: Samples) -> Samples:
        """A code's joined entries among as many as its filter has."""
        return placed(entries, self.lead, self.width)

    def shaped(self, entries: Samples) -> Samples:
        """The points that these joined entries become."""
        return self.timing.each(self.chain, entries)

    def unshaped(self, samples: np.ndarray) -> np.ndarray:
        """The adjoint of `shaped`, for a linear chain."""
        adjoint = partial(self.chain.adjoint, count=self.width // self.pulses)
        return self.timing.each(adjoint, samples)

    @cached_property
    def sources(self) -> Int[np.ndarray, " entries"]:
        """A plain link's variable at each entry. The two numbers after the last are 1 and 0."""
        rows = np.arange((self.codes + 1) * self.length).reshape(-1, self.length)
        rows[self.ones] = self.variables
        tails = rows if self.cyclic else np.full_like(rows, self.variables + 1)
        return np.hstack([rows, tails]).ravel()

    def windows(self, rows: np.ndarray, which: np.ndarray, lags: np.ndarray) -> np.ndarray:
        """rows[which][n + lag] for every n of a row."""
        beside = rows if self.cyclic else np.zeros_like(rows)
        extended = np.concatenate([beside, rows, beside], axis=1)
        return sliding_window_view(extended, self.length, 1)[which, self.length + lags]


def _unit_power(rows: Samples) -> Samples:
    return unit_power(rows) if isinstance(rows, np.ndarray) else _traced_unit_power()(rows)


@cache
def _traced_unit_power() -> Callable[[Samples], Samples]:
    """One kernel, as outside `jit` each of its operations would be compiled for each shape."""
    import jax

    def scaled(rows: Samples) -> Samples:
        return rows / (rows.real**2 + rows.imag**2).mean(-1, keepdims=True) ** 0.5

    return jax.jit(scaled, inline=True)
