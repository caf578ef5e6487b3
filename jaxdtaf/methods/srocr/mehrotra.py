"""One iteration of Mehrotra's predictor-corrector method on the program that `interior` states."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import block_diag, cho_solve
from jaxtyping import Float

from jaxdtaf.methods.cones import SecondOrder
from jaxdtaf.methods.srocr.diagonals import Hermitian, Readings
from jaxdtaf.methods.srocr.scalings import Linear, Semidefinite

STEP_BACK = 0.9  # of the way to the boundary
# The cones far outnumber X's eigenvalues. This much weight for all of them together, against 1 for
# X's barrier, keeps the central path from bending to their will.
CONE_WEIGHT = 3.0
# The first iterate only has to be well inside every cone.
START_MIXTURE, START_GAMMA_RATIO, START_DUAL_MARGIN = 0.9, 3, 1.001
CHOLESKY_NUDGE = 1e-14  # relative, on the diagonal: the systems become singular at the optimum


class Cones(NamedTuple):
    """The second-order cones of each cut, whose head is γ or else the cut's ceiling.

    Attributes:
        real, imag: Take a cut's c_l to its samples a_i.
        ceilings: 0 for a cut that is minimised.
        idle: 1 for the entries of c_l that only fill up a short basis, and stay 0.
    """

    real: Float[Array, "cuts points 2*rank"]
    imag: Float[Array, "cuts points 2*rank"]
    ceilings: Float[Array, " cuts"]
    idle: Float[Array, "cuts 2*rank"]

    @property
    def size(self) -> int:
        return math.prod(self.real.shape[:2])

    @property
    def minimised(self) -> Float[Array, "cuts 1"]:
        return (self.ceilings == 0).astype(self.real.dtype)[:, None]

    def at(self, v: Array) -> Float[Array, "3 cuts points"]:
        """(head, Re a_i, Im a_i) for v = (γ, c)."""
        return self.change(v).at[0].add(self.ceilings[:, None])

    def change(self, v: Array) -> Float[Array, "3 cuts points"]:
        """The linear part of `at`."""
        c = v[1:].reshape(len(self.real), -1, 1)
        real, imag = (self.real @ c)[..., 0], (self.imag @ c)[..., 0]
        return jnp.stack([jnp.broadcast_to(v[0] * self.minimised, real.shape), real, imag])

    def adjoint(self, z: Array) -> Array:
        lagged = z[1][:, None] @ self.real + z[2][:, None] @ self.imag
        return jnp.append((self.minimised * z[0]).sum(), lagged)


class Program(NamedTuple):
    """The data of a step."""

    readings: Readings
    target: Float[Array, " readings"]
    cones: Cones

    def beside_matrix(self, slack: Array, v: Array) -> Array:
        """(0, s, −c)."""
        return jnp.concatenate([jnp.zeros(self.readings.vectors.shape[1]), slack, -v[1:]])


class Iterate(NamedTuple):
    matrix: Hermitian
    slack: Array
    v: Array
    y: Array
    z: Array


@jax.jit
def start(program: Program, w: Array) -> Iterate:
    """X = θI + (1 − θ)xxᴴ, for x the phases of u, reaches w, and its inverse has Z's form."""
    readings, u = program.readings, program.readings.vectors[0]
    length = len(u)
    x, most = jnp.exp(1j * jnp.angle(u)), jnp.abs(u).sum() ** 2
    theta = START_MIXTURE * (1 - w * length / most)
    matrix = theta * jnp.eye(length) + (1 - theta) * jnp.outer(x, x.conj())
    _, room, c = readings.split(program.target - readings(matrix))
    cones = program.cones
    v = jnp.append(
        0.0, -c * cones.minimised
    )  # a constrained cut starts at 0, as X may break its ceiling
    gamma = START_GAMMA_RATIO * jnp.linalg.norm(cones.change(v), axis=0).max() + 1
    mu = gamma / (CONE_WEIGHT * length)
    slack = room.at[1:].set(jnp.abs(room[1:]) + 1)
    pull = (mu / slack).at[0].set(mu / theta - mu / (theta + (1 - theta) * length))
    y = jnp.concatenate(
        [jnp.full(length, -START_DUAL_MARGIN * mu / theta), -pull, jnp.zeros(c.size)]
    )
    v = v.at[0].set(gamma)
    heads = cones.at(v)[0]
    z = (
        jnp.zeros((3, *heads.shape))
        .at[0]
        .set(gamma / heads / (cones.minimised.mean() * cones.size))
    )
    return Iterate(matrix, slack, v, y, z)


@jax.jit
def advance(program: Program, old: Iterate) -> tuple[Iterate, Array]:
    """The next iterate, with its γ, its duality gap and its largest residual."""
    readings, first_c = program.readings, len(old.y) - len(old.v) + 1
    psd = Semidefinite.between(old.matrix, -readings.adjoint(old.y))
    linear = Linear.between(old.slack, -readings.split(old.y)[1])
    cone = SecondOrder.between(program.cones.at(old.v), old.z)
    root = psd.root
    scalings: list[Semidefinite | Linear | SecondOrder] = [psd, linear, cone]
    points = [jnp.diag(psd.point), linear.point, cone.point]
    solve = _factorise(program, root @ root.conj().T, linear, cone)

    def residuals(at: Iterate) -> tuple[Array, Array]:
        primal = program.target - readings(at.matrix) - program.beside_matrix(at.slack, at.v)
        return primal, jnp.append(1.0, at.y[first_c:]) - program.cones.adjoint(at.z)

    primal, dual = residuals(old)

    def direction(sums: list[Array], pushed: Array) -> tuple[Array, Array, list, list]:
        """dy, dv and the scaled ds and dz for which ds + dz = `sums`. `pushed` is R·sums[0]·Rᴴ."""
        rest = program.beside_matrix(linear.scale * sums[1], jnp.zeros_like(old.v))
        dy, dv = solve(
            primal - readings(pushed) - rest, program.cones.adjoint(cone.apply(sums[2])) - dual
        )
        dz = [-root.conj().T @ readings.adjoint(dy) @ root, -linear.scale * readings.split(dy)[1]]
        ds = [sums[0] - dz[0], sums[1] - dz[1], cone.apply(program.cones.change(dv))]
        return dy, dv, ds, [*dz, sums[2] - ds[2]]

    def rates(side: list[Array]) -> list[Array]:
        return [scaling.rates(d) for scaling, d in zip(scalings, side, strict=True)]

    def gap(alpha: Array | float, beta: Array | float) -> Array:
        triples = zip(points, ds, dz, strict=True)
        return jnp.array([jnp.vdot(p + alpha * s, p + beta * z).real for p, s, z in triples]).sum()

    _, _, ds, dz = direction([-point for point in points], -old.matrix)
    # As ds + dz = −λ for the predictor, one eigenvalue problem serves both sides.
    own = rates(ds)
    alpha, beta = _reach(own, 1), _reach([-1 - own[0], -1 - own[1], cone.rates(dz[2])], 1)
    degree = (1 + CONE_WEIGHT) * len(root) + len(old.slack)
    mu = gap(0, 0) / degree * (gap(alpha, beta) / gap(0, 0)) ** 2

    targets = mu, mu, mu * CONE_WEIGHT * len(root) / program.cones.size
    sums = [c.centring(*rest) for c, *rest in zip(scalings, targets, ds, dz, strict=True)]
    dy, dv, ds, dz = direction(sums, root @ sums[0] @ root.conj().T)
    alpha, beta = _reach(rates(ds), STEP_BACK), _reach(rates(dz), STEP_BACK)
    change = root @ ds[0] @ root.conj().T
    new = Iterate(
        old.matrix + alpha * (change + change.conj().T) / 2,
        old.slack + alpha * linear.scale * ds[1],
        old.v + alpha * dv,
        old.y + beta * dy,
        old.z + beta * cone.apply(dz[2]),
    )
    residual = jnp.abs(jnp.concatenate(residuals(new))).max()
    dual_value = program.target @ new.y - program.cones.ceilings @ new.z[0].sum(1)
    return new, jnp.array([new.v[0], new.v[0] - dual_value, residual])


def _reach(rates: list[Array], share: float) -> Array:
    """A `share` of the way to the cones' boundary, and at most a whole step."""
    return share / jnp.maximum(share, -jnp.array([rate.min() for rate in rates]).min())


def _factorise(
    program: Program, scaling: Hermitian, linear: Linear, cone: SecondOrder
) -> Callable[[Array, Array], tuple[Array, Array]]:
    """A solver of  M·dy − (0, dc) = p  and  H·dv + (0, dy_c) = d,  with one refinement.

    The cones' Hessian H has a block for each cut, and γ as a border. So its inverse is the blocks'
    inverses plus ray·rayᵀ, and what remains is the Schur complement M plus that inverse.
    """
    first_c = len(scaling) + len(linear.scale)
    axis, gain = cone.axis[..., None], cone.gain[..., None]
    mixed = math.sqrt(2) * gain * (axis[1] * program.cones.real + axis[2] * program.cones.imag)
    real, imag = gain * program.cones.real, gain * program.cones.imag
    border = math.sqrt(2) * (gain * axis[0] * program.cones.minimised[..., None]).mT @ mixed
    identity = jnp.broadcast_to(jnp.eye(border.shape[-1]), border.shape[:1] + border.shape[-1:] * 2)
    blocks = mixed.mT @ mixed + real.mT @ real + imag.mT @ imag
    blocks += identity * program.cones.idle[:, None]
    factors = _cholesky(blocks), True
    inverses, ray = cho_solve(factors, identity), jnp.append(1.0, -cho_solve(factors, border.mT))
    ray /= jnp.linalg.norm(cone.apply(program.cones.change(ray)))

    slacks = np.arange(len(scaling), first_c)
    schur = program.readings.schur(scaling).at[slacks, slacks].add(linear.scale**2)
    inverse = block_diag(*inverses) + jnp.outer(ray[1:], ray[1:])
    factor = _cholesky(schur + jnp.pad(inverse, (first_c, 0))), True

    def divide(d: Array) -> Array:
        return jnp.append(0.0, inverses @ d[1:].reshape(len(inverses), -1, 1)) + ray * (ray @ d)

    def once(p: Array, d: Array) -> tuple[Array, Array]:
        dy = cho_solve(factor, p.at[first_c:].add(divide(d)[1:]))
        return dy, divide(d.at[1:].add(-dy[first_c:]))

    def solve(p: Array, d: Array) -> tuple[Array, Array]:
        dy, dv = once(p, d)
        left_p = (p - schur @ dy).at[first_c:].add(dv[1:])
        left_d = d - program.cones.adjoint(cone.apply(cone.apply(program.cones.change(dv))))
        more_y, more_v = once(left_p, left_d.at[1:].add(-dy[first_c:]))
        return dy + more_y, dv + more_v

    return solve


def _cholesky(matrix: Array) -> Array:
    nudge = jnp.broadcast_to(1 + CHOLESKY_NUDGE * jnp.eye(matrix.shape[-1]), matrix.shape)
    return jnp.linalg.cholesky(matrix * nudge, symmetrize_input=False)
