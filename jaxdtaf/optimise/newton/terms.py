"""The terms of the polish's objective, and their second-order expansions."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxdtaf.ambiguity.bands import triangle
from jaxdtaf.optimise.newton.derivatives import Reparametrisation
from jaxdtaf.optimise.newton.sampled_blocks import SampledBlock, Vector, constrained_rows

TINY_POWER = 1e-36
LEAST_LOG_SHARE = -200  # subnormal numbers are slow
LIVE_SHARE = 1e-13  # a sample under this share of the heaviest is left out; at a high p, most are
CONSTRAINED_LIVE_SHARE = 1e-6  # likewise, of a penalty's whole sum: it is far from its ceiling


class BlockValues(NamedTuple):
    """One block's samples at some angles, and their shares of a term's norm."""

    coefficients: np.ndarray
    samples: np.ndarray
    power: np.ndarray
    shares: np.ndarray


class Point(NamedTuple):
    """A term's value at some angles, with what its derivatives need."""

    value: float
    angles: Vector
    block_values: list[BlockValues]


@dataclass(frozen=True)
class Term:
    """weight·log (offset + Σ (|a|² + floor)^(p/2))^(2/p) over the samples a of some blocks."""

    blocks: list[SampledBlock]
    p: float
    weight: float = 1.0
    offset: float = 0.0
    floor: float = TINY_POWER

    def at(self, angles: Vector) -> Point:
        coefficients = [block.coefficients(angles) for block in self.blocks]
        samples = [block.sample(c) for block, c in zip(self.blocks, coefficients, strict=True)]
        powers = [a.real**2 + a.imag**2 + self.floor for a in samples]
        top = max(self.offset, *(power.max() for power in powers))
        raised = [
            np.exp(np.maximum(self.p / 2 * np.log(each / top), LEAST_LOG_SHARE)) for each in powers
        ]
        total = sum(each.sum() for each in raised)
        total += self.offset * top ** (-self.p / 2) if self.offset else 0
        value = self.weight * (np.log(top) + 2 / self.p * np.log(total))
        shares = (each / total for each in raised)
        return Point(
            float(value), angles, list(map(BlockValues, coefficients, samples, powers, shares))
        )


class Expansion:
    """A term to second order. Its Hessian is KᵀK − rank_one·g·gᵀ + the lag products' curvature.

    Attributes:
        gradient, factors: The gradient g and the rows of K, in the variables.
        slope: g in the link's coordinates, which `derivatives` defines.
        rank_one: The factor on g·gᵀ, from the outer power 2/p. The logarithm's own curvature, which
            is negative, is left out.
    """

    def __init__(self, term: Term, point: Point, reparam: Reparametrisation) -> None:
        least = LIVE_SHARE * max(values.shares.max() for values in point.block_values)
        least = CONSTRAINED_LIVE_SHARE if term.offset else least
        self.parts = {
            i: _Part(term, block, values, reparam, least)
            for i, (block, values) in enumerate(zip(term.blocks, point.block_values, strict=True))
            if values.shares.max() > least
        }
        parts, none = self.parts.values(), np.zeros((0, reparam.size))
        self.slope = np.vstack([none, *(part.gradient for part in parts)]).sum(axis=0)
        self.reparam, self.gradient = reparam, reparam.pull(self.slope)
        self.factors = [part.factor for part in parts]
        self.rank_one = (term.p / 2 - 1) / term.weight

    def add_curvature(self, hessian: np.ndarray) -> None:
        """Add the lag products' second derivatives to a Hessian in the link's coordinates."""
        for part in self.parts.values():
            part.slopes.add_curvature(hessian, part.slope)

    def correction_gradient(self, step: Vector, reached: Point) -> Vector:
        """The change in the gradient due to the samples' departure from their linear prediction."""
        total, moved = np.zeros_like(step), self.reparam.push(step)
        for i, part in self.parts.items():
            linear = part.slopes.change(moved)
            error = reached.block_values[i].coefficients[part.cuts] - part.coefficients - linear
            residual = (part.rows @ error[..., None]).real.ravel()
            rise = (part.slope * error).real.sum()
            total += residual @ part.factor - self.rank_one * rise * self.gradient
        return total


class _Part:
    """One block's part of an expansion, from its *live* samples, whose shares exceed `least`."""

    def __init__(
        self,
        term: Term,
        block: SampledBlock,
        values: BlockValues,
        reparam: Reparametrisation,
        least: float,
    ) -> None:
        live = (values.shares > least).sum(axis=1)
        cuts = np.flatnonzero(live)
        if block.block.constrained:
            most = math.ceil(
                constrained_rows(block.block) / (2 * min(int(live.max()), len(block.basis)))
            )
            cuts = cuts[np.argsort(-values.shares[cuts].sum(axis=1), kind="stable")[:most]]
        self.cuts = cuts
        self.samples, self.coefficients = block.select(cuts), values.coefficients[cuts]
        self.slopes = reparam.slopes(self.samples)
        keep = np.argsort(-values.shares[cuts], axis=1)[:, : live.max()]
        samples, power, shares = (np.take_along_axis(a[cuts], keep, 1) for a in values[1:])
        rows = np.take_along_axis(self.samples.rows, keep[..., None], 1)
        rows = rows * (np.exp(-1j * np.angle(samples)) / np.sqrt(power))[..., None]
        weights, fraction = 2 * term.weight * shares, np.abs(samples) ** 2 / power

        self.slope = np.einsum("cp,cpr->cr", weights * np.sqrt(fraction), rows)
        self.gradient = self.slopes.jacobian(self.slope[:, None]).sum(axis=(0, 1))
        radial = np.sqrt(weights * (1 + (term.p - 2) * fraction))[..., None] * rows
        self.rows = _fewer(np.hstack([radial, 1j * np.sqrt(weights)[..., None] * rows]))
        self.factor = reparam.pull(self.slopes.jacobian(self.rows).reshape(-1, reparam.size))


def _fewer(rows: np.ndarray) -> np.ndarray:
    """At most 2·rank rows for each cut with the same sum of squares Σ Re(row·c)², by QR."""
    rank = rows.shape[2]
    if rows.shape[1] <= 2 * rank:
        return rows
    parts = triangle(np.dstack([rows.real, rows.imag]))
    return parts[..., :rank] + 1j * parts[..., rank:]
