"""The step by a primal-dual interior-point method that uses its diagonal structure.

With c_l a cut's diagonal of X in a basis of its band, and slacks s, the step is

    minimise γ  subject to  readings(X) + (0, s, −c) = b,  X ⪰ 0,  s ≥ 0,  (γ, a_i(c_l)) in cones,

where a constrained cut has its ceiling in place of γ. The multipliers y give the dual slack
Z = −adjoint(y), and z are those of the cones. The points a_i enter only one small block for each
cut, so they can be dense at little cost.
"""

import math
from collections.abc import Callable

import jax
import numpy as np

from jaxdtaf.ambiguity.bands import band_basis, band_points, band_rank, point_count, steering
from jaxdtaf.devices import double_precision
from jaxdtaf.methods.srocr.diagonals import Diagonals, Readings
from jaxdtaf.methods.srocr.exchange import SPARE_PER_LOBE
from jaxdtaf.methods.srocr.mehrotra import Cones, Program, advance, start
from jaxdtaf.methods.srocr.step import (
    BASIS_TOLERANCE,
    NOISE_LEVEL,
    Answer,
    Form,
    OutOfTimeError,
    Sampled,
    Step,
)
from jaxdtaf.problem.blocks import Block, CutTable

GAP = 1e-4  # relative: 0.001 dB
USABLE_GAP, WORST_GAP = 3e-3, 3e-2  # for an accurate answer, and for any
SETBACK = 10  # a usable iterate ends the solve once a later one is this much worse
UNDER_NOISE = 0.01  # γ ≥ 0, so this far under the noise it is optimal, whatever the dual says
MAX_ITERATIONS = 60  # about 20 are usual
DENSITY = 56  # so fine that most steps need no exchange
STRENGTH_DENSITY = 16
# Measured, in bytes for each entry:
SCHUR_BYTES, MATRIX_BYTES, CONE_BYTES = 80, 600, 200


class InteriorForm(Form):
    """Iterates until the duality gap closes, one jitted call an iteration."""

    density: float | None = DENSITY
    resolution = 1e-6

    def __init__(self) -> None:
        self._points: list[np.ndarray] = []

    def solve(self, step: Step, time_left: Callable[[], float]) -> Answer:
        noise = NOISE_LEVEL * step.linear[0].block.link.length
        matrix, level, least = None, math.nan, math.inf
        with double_precision():
            program = self.program(step)
            iterate = start(program, step.w)
            for _ in range(MAX_ITERATIONS):
                if time_left() <= 0:
                    raise OutOfTimeError
                iterate, measures = advance(program, iterate)
                gamma, gap, residual = np.asarray(measures).tolist()
                gap = 0 if gamma < UNDER_NOISE * noise else abs(gap) / max(gamma, noise)
                # Near the end the linear systems lose accuracy, so the best iterate is kept.
                if (error := max(gap, residual)) < least:
                    matrix, level, least = np.asarray(iterate.matrix), gamma, error
                if not error > GAP or (least < USABLE_GAP and error > SETBACK * least):
                    break
        if least > WORST_GAP:
            return Answer(None, math.nan, "no convergence", False)
        status = "optimal" if least < USABLE_GAP else "optimal_inaccurate"
        return Answer(matrix, level * _heaviest(step.linear), status, least < USABLE_GAP)

    def compile(self, step: Step) -> None:
        with double_precision():
            program = self.program(step)
            jax.block_until_ready(advance(program, start(program, step.w)))

    def program(self, step: Step) -> Program:
        """The step's data on the device. The cuts' part is made again only when points move."""
        points = [sampled.frequencies for sampled in step.linear]
        if list(map(id, points)) != list(map(id, self._points)):
            self._points, self._cuts = points, jax.device_put(_cuts(step.linear))
        (diagonals, cones), count = self._cuts, len(step.direction)
        vectors = [step.direction[None]]
        for code, q in step.quadratic:
            before = code * q.shape[1]
            vectors.append(np.pad(q, ((0, 0), (before, count - before - q.shape[1]))))
        ones = np.ones(sum(map(len, vectors)) - 1)
        stacked, signs = jax.device_put((np.vstack(vectors), np.append(-1.0, ones)))
        readings = Readings(stacked, signs, diagonals)
        target = np.concatenate(
            [np.ones(count), [-step.w * count], ones, np.zeros(cones.idle.size)]
        )
        return Program(readings, jax.device_put(target), cones)


def memory(table: CutTable) -> float:
    """About the bytes that a solve needs."""
    length, linear = table.link.length, [b for b in table.blocks if not b.is_spectrum]
    cuts, radius = sum(map(len, linear)), max(block.radius for block in linear)
    rank, points = band_rank(length, radius), point_count(length, radius, DENSITY + SPARE_PER_LOBE)
    order: float = table.link.variables + 2 * cuts * rank
    for block in table.blocks:
        order += (
            block.is_spectrum * len(block) * point_count(length, block.radius, 2 * SPARE_PER_LOBE)
        )
    matrices = MATRIX_BYTES * table.link.variables**2
    return SCHUR_BYTES * order**2 + matrices + CONE_BYTES * cuts * rank * points


def _heaviest(linear: list[Sampled]) -> float:
    return max(block.gains.max() for block, _ in linear if not block.constrained)


def _cuts(linear: list[Sampled]) -> tuple[Diagonals, Cones]:
    """All the blocks' cuts in one shape: short bases get idle rows, and few points are repeated."""
    blocks, heaviest = [sampled.block for sampled in linear], _heaviest(linear)
    pairs = [_scaled_basis(block) for block in blocks]
    rank = max(len(basis) for basis, _ in pairs)
    count = max(sampled.frequencies.shape[1] for sampled in linear)
    bases, rows, ceilings, idle = [], [], [], []
    for (block, frequencies), (basis, strengths) in zip(linear, pairs, strict=True):
        points = frequencies[:, np.arange(count) % frequencies.shape[1]] - block.centre
        own = np.stack([steering(block.link.length, each) @ basis.T for each in points])
        # Every cone is in units of chips, the heaviest cut's or its own.
        own *= (1 if block.constrained else block.gains[:, None, None] / heaviest) / strengths
        spare = rank - len(basis)
        rows.append(np.pad(own, ((0, 0), (0, 0), (0, spare))))
        bases += [np.pad(strengths[:, None] * basis, ((0, spare), (0, 0)))] * len(block)
        idle += [np.tile(np.arange(rank) >= len(basis), 2)] * len(block)
        ceilings.append(block.constrained / block.gains)
    own = np.vstack(rows)
    real, imag = np.dstack([own.real, -own.imag]), np.dstack([own.imag, own.real])
    cones = Cones(real, imag, np.concatenate(ceilings), np.array(idle, float))  # type: ignore[arg-type]
    return Diagonals.of(blocks, np.array(bases)), cones


def _scaled_basis(block: Block) -> tuple[np.ndarray, np.ndarray]:
    """Weak directions are scaled down in the readings and up in the samples: both gain by it."""
    length, radius = block.link.length, block.radius
    basis = band_basis(length, radius, BASIS_TOLERANCE)
    rows = steering(length, band_points(length, radius, STRENGTH_DENSITY)) @ basis.T
    return basis, np.sqrt(np.mean(np.abs(rows) ** 2, axis=0))
