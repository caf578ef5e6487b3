"""What a transmitter was given, and what its receiver holds: from a result, a file or an array."""

import json
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Complex
from numpy.typing import ArrayLike

from jaxdtaf.codes import as_codes, as_train
from jaxdtaf.codes.filters import as_taps
from jaxdtaf.errors import InputError
from jaxdtaf.io.atomic import PathLike
from jaxdtaf.io.options import Options
from jaxdtaf.io.read import Reading, read_code
from jaxdtaf.problem import Problem
from jaxdtaf.problem.alignment import own_first_null
from jaxdtaf.runs.result import Design, load
from jaxdtaf.waveforms.carriers import baseband, carrier_of, looks_on_carrier, margin_for
from jaxdtaf.waveforms.interpolation import HELD
from jaxdtaf.waveforms.sampled import (
    band_limited,
    common_run,
    has_few_values,
    looks_oversampled,
    suitable_interpolation,
)

if TYPE_CHECKING:
    from jaxdtaf.io.contents import Contents

LONGEST_PADDING = 16  # zeros at either end, beyond which they fill an interval and are no pulse
MOST_REPEATS = 32  # samples for each rectangular chip; a faster recording is filtered down to that
SAME_RATE = 1e-6  # relative: rates are often stated to a few digits

Pulses = Complex[np.ndarray, "rows samples"]


@dataclass(frozen=True, eq=False)
class Sent:
    """The converter's samples, and all that is known of the design that they belong to.

    Attributes:
        rows: The samples, with a row for each pulse of a train or code of a set.
        taps: What the receiver correlates them with, at its own rate, if it is not those samples.
        antenna: What a design expects to leave its analogue stages, if it has any.
        has_other_filter: Whether the user has put the taps in place of a design's own.
        sample_rate, carrier: In hertz, where they are known.
        samples_per_chip, min_delay: The chips and the main lobe's end, where they are stated.
        design: The result that gives the region, if there is one.
        is_periodic: Whether the samples are one period of a code that is sent over and over.
    """

    rows: Pulses
    name: str = "what was sent"
    description: str = "an array"
    taps: Pulses | None = None
    antenna: Pulses | None = None
    has_other_filter: bool = False
    sample_rate: float | None = None
    carrier: float | None = None
    samples_per_chip: float | None = None
    min_delay: float | None = None
    design: Design | None = None
    is_periodic: bool = False
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, given: "Sent | Design | PathLike | ArrayLike") -> "Sent":
        """What was sent, from anything that `measure` takes for it."""
        if isinstance(given, Sent):
            return given
        if isinstance(given, Design):
            return _of_design(given)
        if isinstance(given, str | os.PathLike):
            return read_sent(given)
        return cls(np.atleast_2d(as_codes(given))).with_filter(getattr(given, "filter", None))

    @property
    def count(self) -> int:
        """The samples of one pulse."""
        return self.rows.shape[1]

    @property
    def held(self) -> Pulses:
        """The samples that the receiver holds."""
        return self.rows if self.taps is None else self.taps

    @property
    def held_span(self) -> int:
        """The samples of a pulse that the receiver's reach over, which may be at a lower rate."""
        if self.design is None or (problem := self.design.problem).decimation == 1:
            return self.held.shape[1]
        repeat = round(self.chip / problem.own_rate)
        return problem.link.receiver.decimator.span(self.held.shape[1]) * repeat

    @property
    def on_paper(self) -> Pulses:
        """What would leave the transmitter, if it were as its design takes it to be."""
        return self.rows if self.antenna is None else self.antenna

    @cached_property
    def chip(self) -> float:
        """The samples in a chip. Where none is stated, a chip is half of the main lobe."""
        if self.samples_per_chip is not None:
            return self.samples_per_chip
        null = own_first_null(self.rows, band_limited(self.rows), self.is_periodic)
        rate = max(1, min(null, self.count / 2))
        return self.count / max(self.count // rate, 1) if self.is_periodic else rate

    @cached_property
    def is_chips(self) -> bool:
        """Whether each sample is a rectangular chip."""
        if self.samples_per_chip != 1:
            return False
        if self.design is not None:
            return self.design.problem.link.chain.interpolation == HELD
        return suitable_interpolation(self.rows, 1) == HELD

    def with_filter(self, taps: ArrayLike | None) -> "Sent":
        """With these taps in the receiver, if any are given. One filter may serve every pulse."""
        if taps is None:
            return self
        rows = as_train(np.atleast_2d(as_taps(taps)), len(self.rows))
        return replace(self, taps=rows, has_other_filter=True)

    def as_train(self, pulses: int) -> "Sent":
        """With its rows sent in turn until there are this many."""
        return self._with_each(lambda rows: as_train(rows, pulses))

    def without_padding(self) -> "Sent":
        """Without any long run of zeros before or after a bare waveform."""
        if self.design is not None or self.is_periodic:
            return self
        first, last = np.flatnonzero(self.rows.any(axis=0))[[0, -1]]
        start = first if first > LONGEST_PADDING else 0
        stop = last + 1 if self.count - last - 1 > LONGEST_PADDING else self.count
        if stop - start in (1, self.count):
            return self
        words = f"{self.description}, samples {start} to {stop - 1}, without the zeros round them"
        return replace(self, rows=self.rows[:, start:stop], description=words)

    def without_gaps(self, *, is_staggered: bool = False) -> "Sent":
        """With a row for each pulse of a whole train, or with one if they are all the same."""
        if (
            self.design is not None
            or self.is_periodic
            or len(self.rows) > 1
            or self.taps is not None
        ):
            return self
        places = np.flatnonzero(self.rows[0])
        is_gap = np.diff(places) > LONGEST_PADDING
        starts, stops = places[np.r_[True, is_gap]], places[np.r_[is_gap, True]] + 1
        width = int((stops - starts).max())
        # The runs of an on-off code differ in length, or come unevenly.
        if (
            len(starts) < 2
            or np.ptp(stops - starts) > 1
            or (np.ptp(np.diff(starts)) > 1 and not is_staggered)
            or width < 2
        ):
            return self
        rows = np.pad(self.rows[0], (0, 1))[starts[:, None] + np.arange(width)]
        if (rows == rows[0]).all():
            words = f"{self.description}, one of its {len(rows)} equal pulses"
            return replace(self, rows=rows[:1], description=words)
        return replace(
            self, rows=as_codes(rows), description=f"{self.description}, without its gaps"
        )

    def off_carrier(self, carrier: float, rate: float | None) -> "Sent":
        """A real signal and any real filter at baseband, which needs a sample rate."""
        rate = self.sample_rate or rate
        if rate is None or (cycles := _cycles(self.rows, carrier, rate)) is None:
            return self
        return self._with_each(
            lambda rows: (
                rows if rows.imag.any() else baseband(rows.real, cycles, margin_for(cycles))
            )
        )

    def at_rates(self, own: float | None, chips: float | None, recorded: float | None) -> "Sent":
        """With its rates settled, by the user's word on its own, the chips' and the recording's."""
        per_chip, rate = self.samples_per_chip, self.sample_rate
        if chips and per_chip:
            rate = chips * per_chip
        if own and rate and per_chip and (self.design or chips):
            repeat = round(own / rate)
            if repeat < 1 or abs(own / rate / repeat - 1) > SAME_RATE:
                raise InputError(
                    f"The samples of {self.name} come at {rate:.10g} Hz, and --sent-rate "
                    f"(sent_rate=) is {own:.10g} Hz, which is no multiple of that; leave it out, "
                    "or give the file that the converter played."
                )
            return replace(self._repeated(repeat), sample_rate=own)
        rate = own or rate or recorded
        if chips and not per_chip:
            if rate is None or rate < chips:
                raise InputError(
                    f"The chip rate is {chips:.10g} Hz; give a sample rate of that or more too, "
                    "with --sample-rate (sample_rate=)."
                )
            per_chip = rate / chips
        if per_chip is None and all(map(_is_binary_code, self.rows)):
            per_chip = 1
        found = replace(self, sample_rate=rate, samples_per_chip=per_chip)
        if found.is_chips and rate and recorded:
            return found._repeated(min(int(recorded / rate + SAME_RATE), MOST_REPEATS))
        return found

    def _with_each(self, change: Callable[[Pulses], Pulses]) -> "Sent":
        taps, antenna = (None if x is None else change(x) for x in (self.taps, self.antenna))
        return replace(self, rows=change(self.rows), taps=taps, antenna=antenna)

    def _repeated(self, repeat: int) -> "Sent":
        """With each sample held for so many."""
        if repeat < 2:
            return self
        repeated = self._with_each(lambda rows: rows.repeat(repeat, axis=1))
        has_own_rate = self.design is not None and self.design.problem.decimation > 1
        return replace(
            repeated,
            taps=self.taps if has_own_rate else repeated.taps,
            sample_rate=self.sample_rate and self.sample_rate * repeat,
            samples_per_chip=self.samples_per_chip and self.samples_per_chip * repeat,
            description=f"{self.description}, each held for {repeat} samples",
        )


def read_sent(
    source: PathLike,
    options: Options | None = None,
    *,
    sample_rate: float | None = None,
    carrier: float | None = None,
) -> Sent:
    """What a result, any file of samples or the name of a classic code says was sent.

    A real signal is taken off its `carrier`, for which it needs a `sample_rate` unless it has one.
    """
    name, answers = os.fspath(source), (options or Options()).keywords
    found = read_code(name, part="samples", **answers)
    contents = found.contents
    if found.is_result:
        return replace(_of_design(load(name)), name=name)
    if contents.purpose.stages:
        return replace(_of_design(_stated_design(name, found)), name=name)
    hertz = contents.sample_rate or sample_rate
    if carrier and hertz and _cycles(found.code, carrier, hertz) is not None:
        found = read_code(name, part="waveform", carrier=carrier, hertz=hertz, **answers)
    elif contents.is_on_carrier:
        found = read_code(name, part="waveform", **answers)
    contents = found.contents
    is_classic = contents.description.startswith("the classic")
    sent = Sent(
        contents.amplitude * np.atleast_2d(found.code),
        name,
        contents.description,
        sample_rate=contents.sample_rate,
        carrier=contents.carrier,
        samples_per_chip=1 if is_classic else contents.samples_per_chip,
        min_delay=contents.purpose.min_delay or contents.main_lobe,
        is_periodic=contents.purpose.periodic,
        notes=(*contents.notes, *_missing_filter(contents)),
    )
    return sent.with_filter(found.filter)


def _cycles(samples: np.ndarray, carrier: float, rate: float) -> float | None:
    """The carrier in cycles per sample, if these are real and lie on it or on its alias."""
    alias = (abs(carrier) / rate + 0.5) % 1 - 0.5
    is_there = looks_on_carrier(samples) and carrier_of(samples, abs(carrier) / rate) == alias
    return alias if is_there else None


def _is_binary_code(samples: np.ndarray) -> bool:
    """Whether each of these is a chip of a binary or a QPSK code, by the rule of `evaluate`."""
    return (
        has_few_values(samples)
        and common_run(samples) == 1
        and not looks_oversampled(samples)
        and samples.std() > 0
    )


def _missing_filter(contents: "Contents") -> list[str]:
    name = contents.purpose.filter
    return [f"It was designed for the receive filter in {name}, which --filter takes."] * bool(name)


def _stated_design(name: str, found: Reading) -> Design:
    """The design whose chips an exported file holds, from the problem that it states."""
    try:
        problem = Problem.from_dict(json.loads(found.contents.purpose.problem))
        return Design.of(found.code, problem, filter=found.filter)
    except (ValueError, TypeError, KeyError, AttributeError):
        raise InputError(
            f"{name} holds the chips before the {found.contents.purpose.stages}, which are not "
            "what was sent; give the design's .npz file, or the converter's samples."
        ) from None


def _of_design(design: Design) -> Sent:
    problem = design.problem
    link, radar = problem.link, problem.radar
    chips = link.by_pulse(design.code[None])
    antenna = link.sent(chips)
    converted = _converted(design, chips) if link.chain.has_analogue else antenna
    filters = None if design.filter is None else design.filter[None]
    rows, antenna, held = (
        np.array(each, complex).reshape(link.codes * link.pulses, -1)
        for each in (converted, antenna, link.held(chips, antenna, filters))
    )
    return Sent(
        rows,
        description="a jaxdtaf result",
        taps=None if np.array_equal(rows, held) else held,
        antenna=antenna if link.chain.has_analogue else None,
        sample_rate=radar.chip_rate * problem.own_rate if radar else None,
        carrier=radar.carrier if radar else None,
        samples_per_chip=problem.own_rate,
        design=design,
        is_periodic=problem.periodic,
    )


def _converted(design: Design, chips: np.ndarray) -> np.ndarray:
    """The converter's samples, for which a result needs the code of its digital stages."""
    try:
        return design.problem.link.chain.digital.sent(chips)
    except InputError:
        raise InputError(
            "The result does not hold the converter's samples, and lacks the code of a stage that "
            "makes them; give the file that the converter played."
        ) from None
