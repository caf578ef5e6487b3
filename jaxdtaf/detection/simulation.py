"""One pulse, or one train, through the receiver, with one draw of noise."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from jaxdtaf.detection.expectation import crossing_probability
from jaxdtaf.detection.receiver import Receiver
from jaxdtaf.detection.scene import Scene
from jaxdtaf.errors import whole_number
from jaxdtaf.problem import Problem, warn_if_wideband
from jaxdtaf.proof.metrics import decibels


@dataclass(frozen=True, eq=False, kw_only=True)
class Detection:
    """A range-velocity map, and the cells in it that cross the threshold.

    A crossing outside the targets' main lobes is a false alarm, of one of three kinds:
    "ridge", at a target's own range, which only a receive filter can lower;
    "inside" the designed region of every target whose echo reaches the cell; or "outside".

    Attributes:
        scene, problem, seed: As given to `detect`.
        ranges, speeds: The map's axes, in metres and m/s, both ascending.
        power_db: The map: the power at each filter's output.
        detected: For each target, whether a cell of its main lobe crosses the threshold.
        cells: For each kind, the mask of its cells.
        expected: For each kind, the exact mean number of false alarms over all noise.
        loss_db: By how much a filter or a window has raised the noise, and with it the threshold.
    """

    scene: Scene
    problem: Problem
    seed: int
    ranges: Float[np.ndarray, " ranges"] = field(repr=False)
    speeds: Float[np.ndarray, " speeds"] = field(repr=False)
    power_db: Float[np.ndarray, "ranges speeds"] = field(repr=False)
    detected: tuple[bool, ...]
    cells: dict[str, Bool[np.ndarray, "ranges speeds"]] = field(repr=False)
    expected: dict[str, float]
    loss_db: float = 0.0

    @property
    def threshold_db(self) -> float:
        """The threshold, on the scale of the map."""
        return self.scene.threshold_db + self.loss_db

    @property
    def false_alarms(self) -> dict[str, Bool[np.ndarray, "ranges speeds"]]:
        """For each kind, the mask of its false alarms."""
        crossed = self.power_db > self.threshold_db
        return {kind: cells & crossed for kind, cells in self.cells.items()}

    @property
    def counts(self) -> dict[str, int]:
        """For each kind, the number of false alarms."""
        return {kind: int(mask.sum()) for kind, mask in self.false_alarms.items()}

    def to_dict(self) -> dict[str, Any]:
        """Everything but the map and its masks, as one dictionary that JSON can hold."""
        targets = zip(self.scene.targets, self.detected, strict=True)
        return self.scene.to_dict() | {
            "targets": [asdict(target) | {"detected": found} for target, found in targets],
            "range_window": self.ranges[[0, -1]].tolist(),
            "filter_speeds": self.speeds.tolist(),
            "problem": self.problem.to_dict(),
            "seed": self.seed,
            "threshold_db": self.threshold_db,
            "loss_db": self.loss_db,
            "cells": {kind: int(mask.sum()) for kind, mask in self.cells.items()},
            "counts": self.counts,
            "expected": dict(self.expected),
            "false_alarms": [
                {"kind": kind, "range": float(self.ranges[row])}
                | {"speed": float(self.speeds[column])}
                | {"power_db": float(self.power_db[row, column])}
                for kind, mask in self.false_alarms.items()
                for row, column in np.argwhere(mask)
            ],
        }


def detect(code: Any, scene: Scene, problem: Problem | None = None, *, seed: int = 0) -> Detection:
    """Send a code into a scene, and pass its echoes and seeded noise through a bank of filters.

    Args:
        code: A `Design`, a `Filtered`, or a vector of chips. It is sent through any pulse that the
            problem has, at a mean power of 1.
        scene: The radar, the targets and the noise. Its radar is used, not the problem's.
        problem: The designed region. A design's own is the default. If it has `phases`, the
            code is first rounded to that alphabet.
        seed: The same seed gives the same noise.

    Examples:
        >>> import jaxdtaf as jd
        >>> scene = jd.Scene(jd.Radar(chip_rate="1MHz", carrier="10GHz"), ["3km:20m/s"])
        >>> jd.detect(jd.codes.p4(64), scene, jd.Problem(64, 6, 1 / 64)).detected
        (True,)
    """
    seed = whole_number("The seed", seed, 0)
    receiver = Receiver(code, scene, problem)
    length, targets = receiver.problem.duration, scene.targets
    if not receiver.problem.wideband:
        warn_if_wideband(scene.radar, length, max((abs(t.speed) for t in targets), default=None))
    echo = receiver.echo(targets)
    # A matched filter averages N samples, so each has N times the noise power of its output.
    deviation = math.sqrt(receiver.link.length / 2) * 10 ** (scene.noise_db / 20)
    noise = np.random.default_rng(seed).normal(0, deviation, 2 * echo.size).view(complex)
    power_db = decibels(np.sqrt(receiver.power(echo + noise.reshape(echo.shape))))
    crossed = power_db > scene.threshold_db + receiver.loss_db
    chance, cells = crossing_probability(receiver, targets, scene), receiver.cells(targets)
    return Detection(
        scene=scene,
        problem=receiver.problem,
        seed=seed,
        ranges=receiver.ranges,
        speeds=receiver.speeds,
        power_db=power_db,
        detected=tuple(bool(crossed[receiver.main_lobe(target)].any()) for target in targets),
        cells=cells,
        loss_db=receiver.loss_db,
        expected={kind: float(chance[mask].sum()) for kind, mask in cells.items()},
    )
