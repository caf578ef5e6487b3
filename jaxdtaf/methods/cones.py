"""Second-order cones for both interior-point solvers, on NumPy's arrays or on JAX's.

A point has its head and then its tail along the first axis. It is inside its cone while the head
exceeds the norm of the tail.
"""

from typing import Any, NamedTuple


class SecondOrder(NamedTuple):
    """The Nesterov-Todd scaling between a primal point s and a dual point z.

    It maps both to one `point` λ = apply(s), with z = apply(λ). Applied twice, the map is
    gain²·(2·axis·axisᵀ − diag(1, −1, ..., −1)).
    """

    axis: Any
    gain: Any
    point: Any

    @classmethod
    def between(cls, primal: Any, dual: Any) -> "SecondOrder":
        s_norm, z_norm = _form(primal, primal) ** 0.5, _form(dual, dual) ** 0.5
        axis = _joined(primal[:1], -primal[1:]) / s_norm + dual / z_norm
        axis /= (2 + 2 * _dot(primal, dual) / (s_norm * z_norm)) ** 0.5
        scaling = cls(axis, (z_norm / s_norm)[0] ** 0.5, primal)
        return scaling._replace(point=scaling.apply(primal))

    def apply(self, vectors: Any) -> Any:
        lifted = _joined(self.axis[:1] + 1, self.axis[1:])
        along = _dot(lifted, vectors) / lifted[:1]
        return self.gain[None] * (along * lifted - _joined(vectors[:1], -vectors[1:]))

    def centring(self, target: Any, ds: Any, dz: Any) -> Any:
        """Mehrotra's right-hand side: (target·e − ds∘dz) Jordan-divided by λ, less λ."""
        point, tail = self.point, -(ds[:1] * dz[1:] + dz[:1] * ds[1:])
        head = _form(point, _joined(target - _dot(ds, dz), tail)) / _form(point, point)
        return _joined(head, (tail - head * point[1:]) / point[:1]) - point

    def rates(self, direction: Any) -> Any:
        """Numbers r such that λ + α·direction is in the cones while all 1 + α·r ≥ 0."""
        size = _form(self.point, self.point)
        mean, product = _form(self.point, direction) / size, _form(direction, direction) / size
        return mean - (mean**2 - product).clip(min=0) ** 0.5


def _joined(head: Any, tail: Any) -> Any:
    return head.__array_namespace__().concatenate([head, tail])


def _dot(a: Any, b: Any) -> Any:
    return (a * b).sum(0, keepdims=True)


def _form(a: Any, b: Any) -> Any:
    return a[:1] * b[:1] - _dot(a[1:], b[1:])
