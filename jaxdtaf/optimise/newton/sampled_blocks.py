"""The polish's view of a block: its cuts, sampled at points that follow their true peaks.

This is double-precision NumPy, because the points change in number from stage to stage.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Complex, Float

from jaxdtaf.ambiguity.bands import (
    DENSITY,
    EDGE_WIDTH,
    EchoNodes,
    band_points,
    band_rank,
    local_maxima,
    row_basis,
    sample_offsets,
)
from jaxdtaf.optimise.kernels.paths import variables_of
from jaxdtaf.optimise.kernels.variables import Variables
from jaxdtaf.problem.blocks import Block, CutTable

Vector = Float[np.ndarray, " variables"]
SampleRows = Complex[np.ndarray, "*cuts points rank"]

SCAN_DENSITY = 48  # a parabola through such points finds a peak's height to about 1e-7
SPARE_POINTS = 8  # extra points from which a band's basis is made, to capture weak directions
PEAKS_WITHIN = 0.5  # of the highest power: lower peaks do not reach the top in one descent
RIVALS_WITHIN = 0.9  # of the highest scanned power: no lower peak can be the true highest
CLUSTER_WIDTH = 0.7  # times 1/(N·√p): about the half-width of a peak that counts in a p-norm
EARLIER_WITHIN = 2000  # an earlier sample stays while its power is over 1 − this/p of the top
EARLIER_PER_FIXED = 6  # the most earlier samples for each fixed point, to bound the cost
LEAST_CONSTRAINED_ROWS = 1024  # so few rows cost too little to be worth leaving out
ELEMENTS_AT_ONCE = 2**20
TINY_LEVEL = 1e-18
NODE_TOLERANCE = 1e-4  # of the fastest term, which leaves a cut exact to about −130 dB

# For `newton_cost`, measured. Beyond the two limits, L-BFGS gets further in the same time.
JACOBIAN_FLOPS, QR_FLOPS = 400, 600
CHAIN_FFT_FLOPS, CHAIN_BYTES = 20, 50  # for each variable and sample, through a chain
JACOBIAN_COPIES, HESSIAN_COPIES = 5, 3
MAX_NEWTON_MEMORY, MAX_NEWTON_WORK = 1.2e9, 1e11


@dataclass(frozen=True)
class SampledBlock:
    """Samples a[c, i] = rows[c, i]·(basis·h_c), where h_c is cut c's lag product at baseband.

    Attributes:
        carrier: exp(−j2πcn), which brings the band's centre c to 0.
        basis: Real orthonormal rows that span the band.
        fixed: How many of the points never move.
        scan: Fine points and their rows, on which peaks are looked for. None if only the fixed
            points count.
        rows: The rows of the present samples, with the gains.
    """

    block: Block
    variables: Variables
    carrier: Complex[np.ndarray, " chips"] | None
    basis: Float[np.ndarray, "rank chips"]
    fixed: int
    scan: tuple[np.ndarray, SampleRows] | None
    rows: SampleRows

    @classmethod
    def of(cls, block: Block, variables: Variables, tolerance: float) -> "SampledBlock":
        """The block at its fixed points, in a basis that is complete to a relative `tolerance`."""
        if block.doppler.stretches:
            return StretchedBlock.at_nodes(block, variables, tolerance)
        length, radius, scan = block.span, block.radius, None
        rows = spanning = block.steering(sample_offsets(block))
        if is_continuous := radius > 0 and not block.grid:
            density = DENSITY + SPARE_POINTS / (EDGE_WIDTH + length * radius)
            spanning = block.steering(band_points(length, radius, density))
        basis = row_basis(spanning, tolerance)
        if is_continuous:
            points = band_points(length, radius, SCAN_DENSITY)
            scan = points, _in_basis(block, points, basis)
        carrier = np.exp(-2j * np.pi * block.centre * block.times) if block.centre else None
        gained = block.gains[:, None, None] * (rows @ basis.T)
        return cls(block, variables, carrier, basis, len(rows), scan, gained)

    def select(self, cuts: np.ndarray) -> "SampledBlock":
        """The samples of some of the cuts."""
        return replace(self, block=self.block.select(cuts), rows=self.rows[cuts])

    @property
    def weights(self) -> Complex[np.ndarray, "rank chips"]:
        """The basis times the carrier, for lag products that are not at baseband."""
        return self.basis if self.carrier is None else self.basis * self.carrier

    def sequences(self, angles: Vector) -> Complex[np.ndarray, "cuts chips"]:
        """Each cut's lag product h_c, at baseband."""
        products = self.block.products(*self.variables.rows(angles))
        return products if self.carrier is None else products * self.carrier

    def project(self, sequences: np.ndarray) -> Complex[np.ndarray, "cuts rank"]:
        """Sequences in the basis."""
        return sequences.real @ self.basis.T + 1j * (sequences.imag @ self.basis.T)

    def coefficients(self, angles: Vector) -> Complex[np.ndarray, "cuts rank"]:
        """Every h_c in the basis."""
        return self.block.sums(*self.variables.rows(angles), self.weights)

    def sample(self, coefficients: np.ndarray) -> Complex[np.ndarray, "cuts points"]:
        """The samples from coefficients in the basis."""
        return (self.rows @ coefficients[..., None])[..., 0]

    def magnitudes(self, angles: Vector) -> Float[np.ndarray, "cuts points"]:
        """|a| for a code."""
        return np.abs(self.sample(self.coefficients(angles)))

    def at_peaks(
        self, angles: Vector, within: float, offsets: np.ndarray | None = None
    ) -> "SampledBlock":
        """Samples at `offsets` from each local maximum whose power is `within` a factor of the top.

        Cuts with fewer peaks than others are filled up with rows of zeros.
        """
        if self.scan is None:
            return self
        (points, scan), gains = self.scan, self.block.gains
        offsets = np.zeros(1) if offsets is None else offsets
        power = np.abs(self.coefficients(angles) * gains[:, None] @ scan.T) ** 2
        cut, place = local_maxima(points, power, within * power.max())
        order = np.arange(len(cut)) - np.searchsorted(cut, cut)
        shape = (len(power), order.max(initial=-1) + 1, len(offsets), len(self.basis))
        rows, places = np.zeros(shape, complex), place[:, None] + offsets
        inside = np.abs(places) <= self.block.radius
        rows[cut, order] = inside[..., None] * self._rows_at(places)
        return replace(self, rows=gains[:, None, None] * rows.reshape(len(power), -1, shape[-1]))

    def following_peaks(self, angles: Vector, p: float) -> "SampledBlock":
        """Add a cluster of samples on each peak, as wide as the part that counts in a p-norm.

        Earlier samples stay while they are near the top: a flat peak would slip between clusters.
        """
        if self.scan is None:
            return self
        power, fixed = self.magnitudes(angles) ** 2, self.fixed
        near = power[:, fixed:] > power.max() * max(PEAKS_WITHIN, 1 - EARLIER_WITHIN / p)
        order = np.argsort(np.where(near, -power[:, fixed:], 0), axis=1, kind="stable")
        order = order[:, : min(near.sum(axis=1).max(), EARLIER_PER_FIXED * fixed), None]
        earlier = np.take_along_axis(self.rows[:, fixed:] * near[..., None], order, axis=1)
        cluster = np.arange(-1, 2) * CLUSTER_WIDTH / (self.block.span * np.sqrt(p))
        peaks = self.at_peaks(angles, PEAKS_WITHIN, cluster).rows
        return replace(self, rows=np.hstack([self.rows[:, :fixed], earlier, peaks]))

    def true_peak(self, angles: Vector) -> float:
        """The highest magnitude anywhere in the band."""
        return float(self.at_peaks(angles, RIVALS_WITHIN).magnitudes(angles).max())

    def _rows_at(self, points: np.ndarray) -> SampleRows:
        return _in_basis(self.block, points, self.basis)


@dataclass(frozen=True)
class StretchedBlock(SampledBlock):
    """Where echoes stretch, a cut's coefficients are its values at the nodes."""

    nodes: EchoNodes

    @classmethod
    def at_nodes(cls, block: Block, variables: Variables, tolerance: float) -> "StretchedBlock":
        nodes = EchoNodes.of(block, max(tolerance, NODE_TOLERANCE))
        points = band_points(block.span, block.radius, SCAN_DENSITY)
        scan = (points, nodes.rows(points)) if block.radius and not block.grid else None
        rows = block.gains[:, None, None] * (nodes.rows(sample_offsets(block)) + 0j)
        return cls(block, variables, None, np.eye(rows.shape[2]), rows.shape[1], scan, rows, nodes)

    def coefficients(self, angles: Vector) -> Complex[np.ndarray, "cuts rank"]:
        return self.block.values(*self.variables.rows(angles), self.nodes.dopplers)

    def _rows_at(self, points: np.ndarray) -> SampleRows:
        return self.nodes.rows(points)


def constrained_rows(block: Block) -> int:
    """The most rows that a constrained block adds to a step's Jacobian."""
    return max(block.link.variables, LEAST_CONSTRAINED_ROWS)


def newton_cost(table: CutTable, *, exact: bool) -> float:
    """The operations in one Newton step on a table; infinite if that is too many, or too large."""
    variables = table.link.variables
    ranks = [(len(b), band_rank(table.link.length, b.radius, b.span)) for b in table.blocks]
    # Of a constrained block, only the cuts near their ceiling enter a step.
    ranks = [
        (
            min(cuts, math.ceil(constrained_rows(block) / (2 * rank)))
            if block.constrained
            else cuts,
            rank,
        )
        for block, (cuts, rank) in zip(table.blocks, ranks, strict=True)
    ]
    rows = sum(2 * cuts * rank for cuts, rank in ranks)
    order = variables if exact else min(variables, rows)
    work = rows * variables * (order + JACOBIAN_FLOPS) + order**3 / 3
    work += sum(QR_FLOPS * cuts * rank**3 for cuts, rank in ranks)
    memory = 8 * (JACOBIAN_COPIES * rows * variables + HESSIAN_COPIES * order**2)
    if not table.has_only_cuts or (exact and not table.link.has_fast_paths):
        return math.inf
    if not (link := table.link).has_fast_paths:
        spectra = variables * link.codes**2 * sum(2 * rank + 1 for _, rank in ranks)
        work += CHAIN_FFT_FLOPS * spectra * link.length * math.log2(link.length)
        memory += CHAIN_BYTES * variables * link.codes * link.length
    elif variables_of(table).entry_link is not None:  # derivatives go through the link's entries
        coordinates = 2 * link.codes * link.width * (1 if link.taps is None else 2)
        dense = exact * (coordinates + link.codes * link.length) ** 2
        work += coordinates * variables * (2 * rows + exact * (coordinates + variables))
        work += JACOBIAN_FLOPS * (rows * link.length + coordinates * variables + dense)
        memory += 8 * JACOBIAN_COPIES * (coordinates * (rows + variables) + dense)
    return work if memory < MAX_NEWTON_MEMORY and work < MAX_NEWTON_WORK else math.inf


def _in_basis(block: Block, points: np.ndarray, basis: np.ndarray) -> SampleRows:
    flat, length = points.ravel(), basis.shape[1]
    pieces = np.array_split(flat, 1 + flat.size * length // ELEMENTS_AT_ONCE)
    rows = np.vstack([block.steering(piece) @ basis.T for piece in pieces])
    return rows.reshape(*points.shape, len(basis))
