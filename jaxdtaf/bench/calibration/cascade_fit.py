"""Fitting the cascade by Levenberg-Marquardt steps, with its sizes chosen on held-out samples.

Every number is pulled weakly towards that of a perfect transmitter. That settles what the signals
leave open, such as how a gain is shared between the two filters.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.fft import next_fast_len
from scipy.linalg import cho_factor, cho_solve, cholesky, solve_triangular

from jaxdtaf.bench.calibration.held_out import (
    FOLDS,
    Ladders,
    NormalEquations,
    Sizes,
    best_sizes,
    cost,
)
from jaxdtaf.bench.calibration.pairs import Pair
from jaxdtaf.waveforms.cascade import Cascade, Leads, Samples, after_amplifier, filtered
from jaxdtaf.waveforms.memory_polynomial import delayed

# A filter's reach on each side of its main tap, in resolution cells, and the most taps for it.
CELLS = (0, 0.5, 1, 2, 3, 4, 6, 8, 12, 16, 24)
MOST_TAPS = {"input_lead": 32, "input_tail": 96, "output_lead": 96, "output_tail": 384}
FIRST_CELLS = {"input_lead": 1, "input_tail": 3, "output_lead": 1, "output_tail": 6}
ORDERS, FIRST_ORDER = (0, 2, 3, 4, 6, 8), 3
# How far each number is expected to lie from that of a perfect transmitter. The spread of the
# curve's terms falls with their order, and that of the taps with their distance in cells.
MIXER_SPREAD, CURVE_SPREAD, DROOP_SPREAD, LOG_TIME_SPREAD, TAP_SPREAD = 0.1, 0.5, 0.3, 1.5, 0.5
LEAST_NOISE = 1e-10  # of the signal's power: exact samples would leave the pull with no effect
DIFFERENCE = 1e-7  # the step of a finite difference, near the root of double precision
MOST_STEPS, FOLD_STEPS, MOST_ROUNDS = 30, 3, 4
GROWTH = 2  # rungs by which a size may grow in a round, as each unknown costs a finite difference
FLAT = 0.5  # of one sample's noise: a step that gains less is the last
FIRST_DAMPING, MOST_DAMPING = 1e-6, 1e3  # of the mean curvature


def ladders_for(cell: float) -> Ladders:
    """The sizes that are tried, where a resolution cell has so many samples."""
    taps = {
        name: sorted({min(round(cells * cell), most) for cells in CELLS})
        for name, most in MOST_TAPS.items()
    }
    return {"mixer": (0, 1), "curve": ORDERS, "droop": (0, 1), **taps}


@dataclass(frozen=True)
class Layout:
    """The unknowns of a fit, as one complex vector of their distances from a perfect transmitter's.

    After the cascade's come two for each pair but the first: the logarithm of its gain, and its
    delay. A real vector holds the real and the imaginary part of each in turn.
    """

    sizes: Sizes
    pairs: int
    cell: float
    droop_time: float

    @cached_property
    def names(self) -> list[tuple[str, int]]:
        """Each unknown's part, and its place there. A main tap has the place 0."""
        sizes = self.sizes
        places = {
            "mixer": range(2 * sizes["mixer"]),
            "input": range(-sizes["input_lead"], sizes["input_tail"] + 1),
            "curve": range(sizes["curve"]),
            "droop": range(2 * sizes["droop"]),
            "output": range(-sizes["output_lead"], sizes["output_tail"] + 1),
            "pair": range(2 * self.pairs - 2),
        }
        return [(part, place) for part, each in places.items() for place in each]

    @cached_property
    def parts(self) -> np.ndarray:
        return np.array([part for part, _ in self.names])

    @property
    def leads(self) -> Leads:
        return Leads(self.sizes["input_lead"], self.sizes["output_lead"])

    @cached_property
    def spreads(self) -> np.ndarray:
        """The expected size of each real unknown."""

        def spread(part: str, place: int) -> float:
            if part in ("input", "output"):
                return TAP_SPREAD / (self.cell + abs(place)) if place else 1.0
            if part == "droop":
                return (DROOP_SPREAD, LOG_TIME_SPREAD)[place]
            return {"mixer": MIXER_SPREAD, "curve": CURVE_SPREAD / (1 + place) ** 2}.get(part, 1.0)

        return np.repeat([spread(*name) for name in self.names], 2)

    def cascade(self, values: np.ndarray) -> Cascade:
        """The cascade that these real unknowns stand for."""
        mixer, before, curve, droop, after = (
            values.view(complex)[self.parts == part]
            for part in ("mixer", "input", "curve", "droop", "output")
        )
        before[self.leads.input] += 1
        after[self.leads.output] += 1
        droop[1:] = droop[1:].real + np.log(self.droop_time)
        return Cascade(mixer if len(mixer) else np.zeros(2, complex), before, curve, droop, after)

    def places_in(self, larger: "Layout") -> np.ndarray:
        """Where each real unknown lies in a layout that has them all."""
        known = {name: place for place, name in enumerate(larger.names)}
        return (2 * np.array([known[name] for name in self.names])[:, None] + [0, 1]).ravel()


@dataclass(frozen=True)
class CascadeFit:
    """A cascade's unknowns, and the pairs that they are fitted to."""

    pairs: list[Pair]
    layout: Layout
    values: np.ndarray

    @classmethod
    def start(cls, pairs: list[Pair], cell: float) -> "CascadeFit":
        """A perfect transmitter, with room for an ordinary one."""
        ladders = ladders_for(cell)
        sizes = {"mixer": 1, "curve": FIRST_ORDER, "droop": 1} | {
            name: min(ladders[name], key=lambda taps: abs(taps - cells * cell))
            for name, cells in FIRST_CELLS.items()
        }
        layout = Layout(sizes, len(pairs), cell, max(len(pair.recorded) for pair in pairs) / 2)
        return cls(pairs, layout, np.zeros(2 * len(layout.names)))

    @property
    def cascade(self) -> Cascade:
        return self.layout.cascade(self.values)

    @cached_property
    def errors(self) -> list[np.ndarray]:
        """What the cascade leaves of each recording."""
        return [pair.recorded - self.estimate(number) for number, pair in enumerate(self.pairs)]

    @cached_property
    def folds(self) -> np.ndarray:
        """The fold of each real and imaginary part of the errors."""
        return np.concatenate([pair.folds(self.layout.cell) for pair in self.pairs]).repeat(2)

    @cached_property
    def residuals(self) -> np.ndarray:
        return np.concatenate(self.errors).view(float)

    @property
    def pulls(self) -> np.ndarray:
        """The weight of each unknown's square, beside the squared errors."""
        return max(float(np.mean(self.residuals**2)), LEAST_NOISE) / self.layout.spreads**2

    def estimate(self, number: int) -> np.ndarray:
        """The estimate of one pair's recording."""
        cascade, lead = self.cascade, self.layout.leads.output
        output = filtered(self._amplified(number, cascade), cascade.output_taps, lead)
        return self._on_recording(number, output)

    @cached_property
    def slopes(self) -> np.ndarray:
        """A row for each real unknown, with the change in every estimate."""
        return np.hstack([self._slopes_of(k) for k in range(len(self.pairs))]).view(float)

    def descended(self, tick: Callable[[], None], without: int = -1) -> "CascadeFit":
        """The fit after steps on all the folds but the one left out."""
        fit, damping, kept = self, FIRST_DAMPING, self.folds != without
        for _ in range(MOST_STEPS if without < 0 else FOLD_STEPS):
            tick()
            slopes, pulls = fit.slopes[:, kept], fit.pulls
            curvature = slopes @ slopes.T + np.diag(pulls)
            descent = slopes @ fit.residuals[kept] - pulls * fit.values
            before, scale = fit._cost(pulls, kept), np.eye(len(pulls)) * curvature.diagonal().mean()
            while damping < MOST_DAMPING:
                step = cho_solve(cho_factor(curvature + damping * scale), descent)
                tried = replace(fit, values=fit.values + step)
                if (gain := before - tried._cost(pulls, kept)) > 0:
                    break
                damping *= 8
            else:
                break
            fit, damping = tried, max(damping / 8, np.finfo(float).eps ** 0.75)
            if gain < FLAT * np.mean(fit.residuals**2):
                break
        return fit

    def resized(self, sizes: Sizes) -> "CascadeFit":
        """The fit with other sizes. New unknowns start as a perfect transmitter's."""
        layout = replace(self.layout, sizes=sizes)
        known = dict(zip(self.layout.names, self.values.view(complex), strict=True))
        values = np.array([known.get(name, 0) for name in layout.names], complex)
        return replace(self, layout=layout, values=values.view(float))

    def held_out_energies(self) -> Callable[[Sizes], float]:
        """The held-out error of any smaller cascade, as far as this one's slopes predict it."""
        target = self.residuals + self.values @ self.slopes
        equations, pulls = NormalEquations.of(self.slopes, target, self.folds), self.pulls

        def energy(sizes: Sizes) -> float:
            if any(size > self.layout.sizes[name] for name, size in sizes.items()):
                return np.inf
            chosen = replace(self.layout, sizes=sizes).places_in(self.layout)
            return equations.held_out_energy(chosen, pulls)

        return energy

    def held_out_errors(self, tick: Callable[[], None]) -> list[np.ndarray]:
        """Each sample's error, under a fit to the folds that do not hold it."""
        errors = np.empty_like(self.residuals)
        for fold in range(FOLDS):
            is_held = self.folds == fold
            errors[is_held] = self.descended(tick, without=fold).residuals[is_held]
        return np.split(errors.view(complex), np.cumsum([len(e) for e in self.errors])[:-1])

    def deviations(self, count: int) -> np.ndarray:
        """Random changes to the cascade's numbers, as large as the recordings leave open."""
        curvature = self.slopes @ self.slopes.T + np.diag(self.pulls)
        noise = np.random.default_rng(0).normal(size=(len(curvature), count))
        sigma = np.sqrt(self.pulls[0]) * self.layout.spreads[0]
        changes = sigma * solve_triangular(cholesky(curvature), noise)
        rest = np.concatenate(self.cascade)
        cascades = (self.layout.cascade(self.values + change) for change in changes.T)
        return np.array([np.concatenate(cascade) - rest for cascade in cascades])

    def _cost(self, pulls: np.ndarray, kept: np.ndarray) -> float:
        with np.errstate(all="ignore"):  # a wild step gives NaN, which is no gain
            return float(np.sum(self.residuals[kept] ** 2) + pulls @ self.values**2)

    def _margins(self, number: int) -> tuple[int, int]:
        """The samples before and after a recording that reach into it."""
        pair, sizes = self.pairs[number], self.layout.sizes
        return max(-pair.delay, 0) + sizes["input_lead"], sizes["input_lead"] + sizes["output_lead"]

    def _amplified(self, number: int, cascade: Cascade) -> Samples:
        pair, (before, after) = self.pairs[number], self._margins(number)
        place = pair.delay + before, before + len(pair.recorded) + after
        is_on = np.asarray(delayed(np.ones(len(pair.sent)), *place))
        return after_amplifier(cascade, self.layout.leads, delayed(pair.sent, *place), is_on)

    def _on_recording(self, number: int, samples: Samples) -> np.ndarray:
        """The part that was recorded, with that pair's own gain and delay."""
        if number:
            others = self.values.view(complex)[self.layout.parts == "pair"]
            log_gain, delay = others.reshape(-1, 2)[number - 1]
            size = next_fast_len(samples.shape[-1])
            turns = np.exp(log_gain - 2j * np.pi * np.fft.fftfreq(size) * delay.real)
            samples = np.fft.ifft(np.fft.fft(samples, size) * turns)
        before = self._margins(number)[0]
        return np.asarray(samples)[before : before + len(self.pairs[number].recorded)]

    def _slopes_of(self, number: int) -> np.ndarray:
        cascade, estimate = self.cascade, self.estimate(number)
        amplified = self._amplified(number, cascade)

        def rows() -> Iterator[np.ndarray]:
            for index, (part, place) in enumerate(self.layout.names):
                if part == "output":  # in which the estimate is linear
                    row = self._on_recording(number, delayed(amplified, place))
                    yield from (row, 1j * row)
                    continue
                for unknown in 2 * index, 2 * index + 1:
                    if part == "pair" and place // 2 != number - 1:
                        yield np.zeros_like(estimate)
                        continue
                    values = self.values.copy()
                    values[unknown] += DIFFERENCE
                    yield (replace(self, values=values).estimate(number) - estimate) / DIFFERENCE

        return np.array(list(rows()))


def fitted_cascade(pairs: list[Pair], cell: float, tick: Callable[[], None]) -> CascadeFit:
    """Descend and resize in turn, while the error on held-out samples falls."""
    ladders, samples = ladders_for(cell), sum(len(pair.recorded) for pair in pairs)
    fit = CascadeFit.start(pairs, cell).descended(tick)
    for _ in range(MOST_ROUNDS):
        sizes = fit.layout.sizes
        energy = fit.resized(_grown(sizes, ladders)).held_out_energies()
        if (chosen := best_sizes(sizes, ladders, energy, samples)) == sizes:
            break
        tried = fit.resized(chosen).descended(tick)
        reached = cost(tried.held_out_energies()(chosen), chosen, ladders, samples)
        if reached > cost(energy(sizes), sizes, ladders, samples):
            break
        fit = tried
    return fit


def _grown(sizes: Sizes, ladders: Ladders) -> Sizes:
    """The largest sizes that a round tries. A reflection may lie anywhere in the last filter."""
    ends = {name: ladders[name].index(size) + GROWTH + 1 for name, size in sizes.items()}
    grown = {name: ladders[name][:end][-1] for name, end in ends.items()}
    return grown | {"output_tail": ladders["output_tail"][-1]}
