"""The worst point that can be found between corners which differ only in some numbers.

It looks along the line between every two such corners, and at their mean. That is no proof.
"""

from collections.abc import Callable, Iterator
from itertools import combinations
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxdtaf.codes import Filtered
from jaxdtaf.problem import Problem
from jaxdtaf.problem.corners import Corner, all_corners
from jaxdtaf.proof.corners import Ends, corner_rows
from jaxdtaf.proof.measuring import measure, report_seconds

if TYPE_CHECKING:
    from jaxdtaf.proof.metrics import Metrics

MOST_POINTS, LEAST_POINTS = 36, 4  # that are proven, before the worst is followed up
SECONDS = 3.0  # that those may take, by `report_seconds`
HALVINGS = 3  # of the step about the worst point, along its line
DIGITS = 6  # of a point's numbers, so that it can be typed again

Line = Callable[[float], Corner]


class Between(NamedTuple):
    """A point between the corners, and the metrics there."""

    corner: Corner
    metrics: "Metrics"

    @property
    def badness(self) -> tuple[float, float]:
        """By how much it misses a limit, and then its level."""
        return self.metrics.shortfall_db, self.metrics.goal_level_db


def has_points_between(problem: Problem) -> bool:
    """Whether any two corners differ only in numbers, and their stages can be run."""
    return any(_families(problem))


def worst_between(pair: Filtered, problem: Problem) -> Between | None:
    """The worst point found for a pair that has been checked; None if there is nothing between."""
    lines = _lines(problem)
    if not lines:
        return None
    ends, known = Ends.of(pair, problem), dict[Corner, Between]()
    count = np.clip(
        SECONDS * len(all_corners(problem)) / report_seconds(problem), LEAST_POINTS, MOST_POINTS
    )
    lines = lines[: int(count)]
    step = 1 / (1 + min(int(count) // len(lines), 7))

    def at(line: Line, share: float) -> Between:
        if (corner := line(share)) not in known:
            own, rows = corner_rows(ends, problem, corner)
            known[corner] = Between(corner, measure(pair.code[None], own, rows=rows)[0])
        return known[corner]

    points = [(line, share) for line in lines for share in np.arange(step, 1 - step / 2, step)]
    line, share = max(points, key=lambda point: at(*point).badness)
    for _ in range(HALVINGS):
        step /= 2
        share = max((share, share - step, share + step), key=lambda x: at(line, x).badness)
    return at(line, share)


def _families(problem: Problem) -> Iterator[tuple[Corner, np.ndarray, list[int]]]:
    """For corners that differ only in single numbers: one, those numbers, and their leaves."""
    if not problem.corners:
        return
    import jax

    from jaxdtaf.waveforms.stages import Stage

    families: dict[tuple[Stage, ...], list[Corner]] = {}
    digital = problem.link.chain.digital
    for corner in all_corners(problem):
        if digital.can_run and all(stage.can_run for stage in corner):
            form = jax.tree.map(lambda leaf: 0.0 if _is_number(leaf) else leaf, corner)
            families.setdefault(form, []).append(corner)
    for members in families.values():
        leaves = list(map(jax.tree.leaves, members))
        places = [k for k, leaf in enumerate(leaves[0]) if _is_number(leaf)]
        if len(members) > 1:
            yield members[0], np.array([[each[k] for k in places] for each in leaves]), places


def _is_number(leaf: Any) -> bool:
    return np.ndim(leaf) == 0 and np.asarray(leaf).dtype.kind in "fc"


def _lines(problem: Problem) -> list[Line]:
    """The lines to look along, shortest first, and without any that has a corner on it."""
    found: list[tuple[float, Line]] = []
    for corner, numbers, places in _families(problem):
        changes = numbers - numbers[0]
        ranges = np.abs(changes).max(axis=0)
        scaled = changes / np.where(ranges, ranges, 1)
        apart = np.linalg.norm(scaled[:, None] - scaled, axis=-1)
        for i, j in combinations(range(len(numbers)), 2):
            if np.isclose(apart[i] + apart[j], apart[i, j]).sum() == 2:
                found.append((apart[i, j], _line(corner, places, numbers[i], numbers[j])))
        if np.linalg.matrix_rank(scaled) > 1:  # through their mean, from the first
            found.append((0.0, _line(corner, places, numbers[0], numbers.mean(axis=0), past=True)))
    return [line for _, line in sorted(found, key=lambda each: each[0])]


def _line(
    corner: Corner, places: list[int], a: np.ndarray, b: np.ndarray, past: bool = False
) -> Line:
    """The corner with its numbers a share of the way from a to b; or there and back, if `past`."""
    import jax

    leaves, structure = jax.tree.flatten(corner)

    def at(share: float) -> Corner:
        mixed = list(leaves)
        for place, start, value in zip(
            places, a, a + (b - a) * (1 - abs(1 - 2 * share) if past else share), strict=True
        ):
            number = value if np.iscomplexobj(leaves[place]) else value.real
            number = (
                type(number.item())(f"{number:.{DIGITS}g}") if value != start else number.item()
            )
            mixed[place] = np.asarray(number) if hasattr(leaves[place], "shape") else number
        return jax.tree.unflatten(structure, mixed)

    return at
