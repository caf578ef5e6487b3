"""The polish's view of a code: cuts, sampled at points that follow their true peaks.

A cut is one lag of the ambiguity function, or the spectrum. This is double-precision NumPy,
because the points change in number from stage to stage.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Complex, Float

from jaxdtaf.ambiguity.bands import band_points, band_rank, local_maxima, row_basis, steering
from jaxdtaf.gradient.samplers import Band, notch_bands
from jaxdtaf.problem import Problem

Vector = Float[np.ndarray, " chips"]
Rows = Complex[np.ndarray, "*cuts points rank"]

BASE_DENSITY = 6
SCAN_DENSITY = 48  # a parabola through such points finds a peak's height to about 1e-7


@dataclass(frozen=True)
class Cuts:
    """Samples a[c, i] = rows[c, i]·(basis·h_c) of sequences h_c that depend on the phases.

    Attributes:
        lags: The lag of each cut, or None for the one cut whose sequence is the code itself.
        gains: Each cut's weight.
        bands: The intervals that the samples stand for; none if only a grid counts.
        basis: Real orthonormal rows that span those intervals.
        base: The rows of the points that every cut always keeps.
        scans: For each band, fine points and their rows, on which peaks are looked for.
        rows: The rows of the present samples, with the gains.
    """

    lags: np.ndarray | None
    gains: Float[np.ndarray, " cuts"]
    bands: list[Band]
    basis: Float[np.ndarray, "rank chips"]
    base: Rows
    scans: list[tuple[np.ndarray, Rows]]
    rows: Rows

    @classmethod
    def of_sidelobes(cls, problem: Problem, on_grid: bool, tolerance: float) -> "Cuts":
        """The cuts w_l·A(l, f)/N, in a basis that is complete to a relative `tolerance`."""
        lags, gains = np.array(problem.lags), np.array(problem.weights) / problem.length
        if on_grid or problem.max_doppler == 0:
            return cls._build(
                lags, gains, [], steering(problem.length, problem.grid_dopplers), tolerance
            )
        bands = [(-problem.max_doppler, problem.max_doppler, 1.0)]
        return cls._build(lags, gains, bands, _band_rows(problem.length, bands), tolerance)

    @classmethod
    def of_notches(cls, problem: Problem, margin: float) -> "Cuts":
        """The spectrum over each notch's ceiling, times `margin`."""
        bands = [(low, high, gain * margin) for low, high, gain in notch_bands(problem)]
        return cls._build(None, np.ones(1), bands, _band_rows(problem.length, bands), 1e-14)

    @classmethod
    def _build(
        cls,
        lags: np.ndarray | None,
        gains: np.ndarray,
        bands: list[Band],
        rows: np.ndarray,
        tolerance: float,
    ) -> "Cuts":
        length = rows.shape[1]
        spanning = _band_rows(length, [(a, b, 1.0) for a, b, _ in bands], 8) if bands else rows
        basis = row_basis(spanning, tolerance)
        scans = []
        for low, high, gain in bands:
            points = (low + high) / 2 + band_points(length, (high - low) / 2, SCAN_DENSITY)
            scans.append((points, gain * _in_basis(points, basis)))
        base = rows @ basis.T
        return cls(lags, gains, bands, basis, base, scans, gains[:, None, None] * base)

    def sequences(self, phases: Vector) -> Complex[np.ndarray, "cuts chips"]:
        """h_c: the lag products, or the code."""
        x = np.exp(1j * phases)
        return x[None] if self.lags is None else self._late(x) * x.conj()

    def project(self, sequences: np.ndarray) -> Complex[np.ndarray, "cuts rank"]:
        """Sequences in the basis."""
        return sequences.real @ self.basis.T + 1j * (sequences.imag @ self.basis.T)

    def sample(self, coefficients: np.ndarray) -> Complex[np.ndarray, "cuts points"]:
        """The samples from coefficients in the basis."""
        return (self.rows @ coefficients[..., None])[..., 0]

    def samples(self, phases: Vector) -> Complex[np.ndarray, "cuts points"]:
        """The samples of a code."""
        return self.sample(self.project(self.sequences(phases)))

    def turns(self, step: Vector) -> Float[np.ndarray, "cuts chips"]:
        """The angle through which a step in the phases turns each term of each sequence."""
        return step[None] if self.lags is None else self._late(step) - step

    def jacobian(self, sequences: np.ndarray, rows: Rows) -> Float[np.ndarray, "cuts points chips"]:
        """The gradient of Re(row·coefficients) in the phases, for every row of every cut."""
        flat = rows.reshape(-1, rows.shape[-1])
        shape = (*rows.shape[:2], self.basis.shape[1])
        torque = (-flat.real @ self.basis).reshape(shape) * sequences.imag[:, None]
        torque -= (flat.imag.copy() @ self.basis).reshape(shape) * sequences.real[:, None]
        if self.lags is None:
            return torque
        gradient = -torque
        for cut, lag in enumerate(self.lags):
            gradient[cut, :, lag:] += torque[cut, :, :-lag]
        return gradient

    def add_curvature(self, hessian: np.ndarray, sequences: np.ndarray, row: np.ndarray) -> None:
        """Add the Hessian of Σ Re(row·coefficients): a graph Laplacian, as the terms only turn."""
        bend = -(row @ self.basis * sequences).real
        chips = np.arange(len(hessian))
        diagonal = bend.sum(axis=0)
        for cut, lag in enumerate([] if self.lags is None else self.lags):
            early, late, edge = chips[:-lag], chips[lag:], bend[cut, :-lag]
            diagonal[lag:] += edge
            hessian[early, late] -= edge
            hessian[late, early] -= edge
        hessian[chips, chips] += diagonal

    def peak_rows(self, phases: Vector, offsets: np.ndarray, within: float) -> Rows:
        """Rows at `offsets` from each local maximum whose power is `within` a factor of the top.

        Cuts with fewer peaks than others are filled up with rows of zeros.
        """
        coefficients = self.project(self.sequences(phases)) * self.gains[:, None]
        powers = [np.abs(coefficients @ rows.T) ** 2 for _, rows in self.scans]
        threshold = within * max(power.max() for power in powers)
        blocks = []
        for (low, high, gain), (points, _), power in zip(
            self.bands, self.scans, powers, strict=True
        ):
            cut, place = local_maxima(points, power, threshold)
            order = np.arange(len(cut)) - np.searchsorted(cut, cut)
            shape = (len(power), order.max(initial=-1) + 1, len(offsets), len(self.basis))
            block = np.zeros(shape, complex)
            places = place[:, None] + offsets
            inside = (low <= places) & (places <= high)
            block[cut, order] = gain * inside[..., None] * _in_basis(places, self.basis)
            blocks.append(block.reshape(len(power), -1, len(self.basis)))
        return self.gains[:, None, None] * np.concatenate(blocks, axis=1)

    def following_peaks(self, phases: Vector, p: float) -> "Cuts":
        """Add a cluster of samples on each peak, as wide as the part of it that a p-norm sees.

        Earlier samples stay while they are near the top: a flat peak would slip between clusters.
        """
        if not self.bands:
            return self
        power, fixed = np.abs(self.samples(phases)) ** 2, len(self.base)
        near = power[:, fixed:] > power.max() * max(0.5, 1 - 2000 / p)
        order = np.argsort(np.where(near, -power[:, fixed:], 0), axis=1, kind="stable")
        order = order[:, : min(near.sum(axis=1).max(), 6 * fixed), None]
        earlier = np.take_along_axis(self.rows[:, fixed:] * near[..., None], order, axis=1)
        peaks = self.peak_rows(phases, np.arange(-1, 2) * 0.7 / (len(phases) * np.sqrt(p)), 0.5)
        return replace(self, rows=np.hstack([self.rows[:, :fixed], earlier, peaks]))

    def excess(self, phases: Vector) -> float:
        """By what fraction the true peak is above the largest sample."""
        if not self.bands:
            return 0.0
        peaks = replace(self, rows=self.peak_rows(phases, np.zeros(1), 0.9))
        return (
            np.abs(peaks.samples(phases)).max() / (np.abs(self.samples(phases)).max() + 1e-18) - 1
        )

    def _late(self, values: np.ndarray) -> np.ndarray:
        padded = np.concatenate([values, np.zeros_like(values)])
        return np.lib.stride_tricks.sliding_window_view(padded, len(values))[self.lags]


def newton_cost(problem: Problem, *, exact: bool) -> float:
    """The operations in one Newton step on these cuts; infinite if it needs over about 1 GB."""
    length = problem.length
    ranks = [(len(problem.lags), band_rank(length, problem.max_doppler))]
    ranks += [(1, 2 * band_rank(length, (n.high - n.low) / 2)) for n in problem.notches]
    rows = sum(2 * count * rank for count, rank in ranks)
    order = length if exact else min(length, rows)
    work = rows * length * (order + 400) + order**3 / 3 + sum(600 * c * r**3 for c, r in ranks)
    memory = 8 * (5 * rows * length + 3 * order**2)
    return work if memory < 1.2e9 and work < 1e11 else math.inf


def _band_rows(length: int, bands: list[Band], extra: float = 0) -> np.ndarray:
    """Steering vectors across the bands, with about `extra` more points in each."""
    blocks = []
    for low, high, gain in bands:
        radius = (high - low) / 2
        density = BASE_DENSITY + extra / (1 / 3 + length * radius)
        blocks.append(gain * steering(length, low + radius + band_points(length, radius, density)))
    return np.vstack(blocks)


def _in_basis(points: np.ndarray, basis: np.ndarray) -> Rows:
    flat, length = points.ravel(), basis.shape[1]
    pieces = np.array_split(flat, 1 + flat.size * length // 2**20)
    rows = np.vstack([steering(length, piece) @ basis.T for piece in pieces])
    return rows.reshape(*points.shape, len(basis))
