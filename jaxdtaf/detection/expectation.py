"""The exact expected number of false alarms, by the noncentral χ² law."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from jaxdtaf.codes import CodeLike
from jaxdtaf.detection.receiver import KINDS, Maps, Receiver
from jaxdtaf.detection.scene import Scene, Target, quantities
from jaxdtaf.errors import InputError
from jaxdtaf.problem import Problem
from jaxdtaf.problem.units import Quantity
from jaxdtaf.problem.wideband import check_scene

CERTAIN = 10  # standard deviations over the threshold, where a miss has a chance under 1e-22
DEFAULT_SPEEDS = 241


@dataclass(frozen=True, eq=False)
class FalseAlarmCurve:
    """The expected number of false alarms in one map, at each speed of the first target.

    For a set, it is the sum over the maps of its codes.

    Attributes:
        speeds: The axis, in m/s.
        ridge, inside, outside: The expectation for each kind of cell, as in `Detection`.
    """

    speeds: Float[np.ndarray, " speeds"]
    ridge: Float[np.ndarray, " speeds"]
    inside: Float[np.ndarray, " speeds"]
    outside: Float[np.ndarray, " speeds"]

    @property
    def total(self) -> Float[np.ndarray, " speeds"]:
        """The sum of the three kinds."""
        return self.ridge + self.inside + self.outside

    def to_dict(self) -> dict[str, list[float]]:
        """The axis and the curves as lists that JSON can hold."""
        return {name: getattr(self, name).tolist() for name in ("speeds", *KINDS, "total")}


def expected_false_alarms(
    code: CodeLike,
    scene: Scene,
    speeds: Iterable[Quantity] | None = None,
    problem: Problem | None = None,
) -> FalseAlarmCurve:
    """The mean of what `detect` counts, over all noise, as the first target's speed varies.

    Args:
        code: A `Design`, a `Filtered`, chips or a waveform's samples, as for `detect`.
        scene: The radar and at least one target. The others keep their speeds.
        speeds: In m/s or as text. By default 241 of them span the bank of filters.
        problem: The designed region. A design's own is the default.
    """
    receiver = Receiver(code, scene, problem)
    if not scene.targets:
        raise InputError("The scene has no target whose speed could vary; add one (--target).")
    length, (first, *others) = receiver.problem.duration, scene.targets
    if speeds is None:
        margin = -scene.radar.speed_per_doppler / length if len(receiver.speeds) == 1 else 0
        speeds = np.linspace(
            receiver.speeds[0] - margin, receiver.speeds[-1] + margin, DEFAULT_SPEEDS
        )
    axis = quantities("speeds", speeds, "speed")
    check_scene(receiver.problem, scene.radar, axis + [target.speed for target in others])
    rows = []
    for speed in axis:
        targets = [Target(first.range, speed, first.power_db), *others]
        chance = crossing_probability(receiver, targets, scene).sum(axis=0)
        cells = receiver.cells(targets)
        rows.append([chance[cells[kind]].sum() for kind in KINDS])
    return FalseAlarmCurve(np.array(axis), *np.array(rows).T)


def crossing_probability(receiver: Receiver, targets: Iterable[Target], scene: Scene) -> Maps:
    """The chance that each cell of each code's map crosses that code's threshold.

    2|y|²/σ² is noncentral χ² with two degrees of freedom. Cells and codes share noise, but
    that leaves the expectation of their sum unchanged.
    """
    from scipy.stats import ncx2  # slow to import, and the plots need none of it

    threshold = -2 * math.log(scene.pfa)
    noise = 10 ** ((scene.noise_db + receiver.losses_db) / 10)
    shift = 2 * receiver.power(receiver.echo(targets)) / noise[:, None, None]
    certain = np.sqrt(shift) > math.sqrt(threshold) + CERTAIN
    chance = np.where(certain, 1.0, scene.pfa)
    # The series behind `ncx2` is slow or overflows at both extremes, where the answer is known.
    between = ~certain & (shift * threshold > 1e-15)
    chance[between] = ncx2.sf(threshold, 2, shift[between])
    return chance
