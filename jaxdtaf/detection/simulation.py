"""One pulse, period or train through the receiver, with one draw of noise."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike

from jaxdtaf.codes import CodeLike
from jaxdtaf.detection.expectation import crossing_probability
from jaxdtaf.detection.receiver import Receiver
from jaxdtaf.detection.scene import Scene
from jaxdtaf.errors import whole_number
from jaxdtaf.problem import Problem
from jaxdtaf.problem.wideband import check_scene
from jaxdtaf.proof.metrics import decibels


@dataclass(frozen=True, eq=False, kw_only=True)
class Detection:
    """A range-velocity map, and the cells in it that cross the threshold.

    A crossing outside the targets' main lobes is a false alarm, of one of three kinds:
    "ridge", at a target's own range, which only a receive filter can lower;
    "inside" the designed region of every target whose echo reaches the cell; or "outside".

    Each code of a set has its own map. `power_db` and the masks then have the codes along a first
    axis, and the counts are sums over all the maps.

    Attributes:
        scene, problem, seed: As given to `detect`.
        ranges, speeds: The map's axes, in metres and m/s, both ascending.
        power_db: The map: the power at each filter's output.
        detected: For each target, whether its main lobe crosses the threshold in any map.
        cells: For each kind, the mask of its cells.
        expected: For each kind, the exact mean number of false alarms over all noise.
        loss_db: By how much a filter or a window has raised the noise, and with it the threshold.
            For a set, it is the largest of `losses_db`.
        losses_db: That loss for each code, whose map has its own threshold.
        range_period: For a periodic code, the range in metres after which the map repeats.
    """

    scene: Scene
    problem: Problem
    seed: int
    ranges: Float[np.ndarray, " ranges"] = field(repr=False)
    speeds: Float[np.ndarray, " speeds"] = field(repr=False)
    power_db: Float[np.ndarray, "*codes ranges speeds"] = field(repr=False)
    detected: tuple[bool, ...]
    cells: dict[str, Bool[np.ndarray, "*codes ranges speeds"]] = field(repr=False)
    expected: dict[str, float]
    loss_db: float = 0.0
    losses_db: tuple[float, ...] = field(default=(), repr=False)
    range_period: float | None = field(default=None, repr=False)

    @property
    def threshold_db(self) -> float:
        """The threshold, on the scale of the map. For a set, it is the highest of its codes'."""
        return self.scene.threshold_db + self.loss_db

    @property
    def thresholds_db(self) -> tuple[float, ...]:
        """The threshold of each code's map."""
        return tuple(self.scene.threshold_db + loss for loss in self.losses_db or [self.loss_db])

    @property
    def false_alarms(self) -> dict[str, Bool[np.ndarray, "*codes ranges speeds"]]:
        """For each kind, the mask of its false alarms."""
        crossed = _crossed(self.power_db, self.thresholds_db)
        return {kind: cells & crossed for kind, cells in self.cells.items()}

    @property
    def counts(self) -> dict[str, int]:
        """For each kind, the number of false alarms."""
        return {kind: int(mask.sum()) for kind, mask in self.false_alarms.items()}

    def to_dict(self) -> dict[str, Any]:
        """Everything but the map and its masks, as one dictionary that JSON can hold."""
        targets = zip(self.scene.targets, self.detected, strict=True)
        maps = self.power_db.reshape(-1, len(self.ranges), len(self.speeds))
        return self.scene.to_dict() | {
            "targets": [asdict(target) | {"detected": found} for target, found in targets],
            "range_window": self.ranges[[0, -1]].tolist(),
            "filter_speeds": self.speeds.tolist(),
            "problem": self.problem.to_dict(),
            "seed": self.seed,
            "threshold_db": self.threshold_db,
            "loss_db": self.loss_db,
            "thresholds_db": list(self.thresholds_db),
            "range_period": self.range_period,
            "cells": {kind: int(mask.sum()) for kind, mask in self.cells.items()},
            "counts": self.counts,
            "expected": dict(self.expected),
            "false_alarms": [
                {"kind": kind, "code": int(code), "range": float(self.ranges[row])}
                | {"speed": float(self.speeds[column])}
                | {"power_db": float(maps[code, row, column])}
                for kind, mask in self.false_alarms.items()
                for code, row, column in np.argwhere(mask.reshape(maps.shape))
            ],
        }


def detect(
    code: CodeLike, scene: Scene, problem: Problem | None = None, *, seed: int = 0
) -> Detection:
    """Send a code into a scene, and pass its echoes and seeded noise through a bank of filters.

    The codes of a set are sent at once, and each has its own filters and map. A periodic code is
    sent over and over, so its ranges wrap. A sampled waveform's map has a row for each sample.
    Of a problem's corners, the nominal one is simulated.

    Args:
        code: A `Design`, a `Filtered`, chips or a waveform's samples, as for `evaluate`. Each code
            is sent through any pulse or chain that the problem has, at a mean power of 1.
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
    targets = scene.targets
    check_scene(receiver.problem, scene.radar, (target.speed for target in targets))
    echo = receiver.echo(targets)
    # A row has the energy N, by which the output is divided, so a matched filter passes 1/N of
    # each sample's noise power.
    deviation = math.sqrt(receiver.link.length / 2) * 10 ** (scene.noise_db / 20)
    noise = np.random.default_rng(seed).normal(0, deviation, 2 * echo.size).view(complex)
    power_db = decibels(np.sqrt(receiver.power(echo + noise.reshape(echo.shape))))
    crossed = _crossed(power_db, scene.threshold_db + receiver.losses_db)
    chance = crossing_probability(receiver, targets, scene).sum(axis=0)
    cells = receiver.cells(targets)
    power_db = power_db if len(power_db) > 1 else power_db[0]
    return Detection(
        scene=scene,
        problem=receiver.problem,
        seed=seed,
        ranges=receiver.ranges,
        speeds=receiver.speeds,
        power_db=power_db,
        detected=tuple(bool(crossed[:, receiver.main_lobe(each)].any()) for each in targets),
        cells={kind: np.broadcast_to(mask, power_db.shape).copy() for kind, mask in cells.items()},
        loss_db=float(receiver.losses_db.max()),
        losses_db=tuple(receiver.losses_db.tolist()),
        range_period=receiver.period and receiver.period * receiver.range_per_row,
        expected={kind: float(chance[mask].sum()) for kind, mask in cells.items()},
    )


def _crossed(power_db: np.ndarray, thresholds_db: ArrayLike) -> np.ndarray:
    """Which cells are over their own code's threshold, in one map or in one for each code."""
    return power_db > np.reshape(thresholds_db, (*power_db.shape[:-2], 1, 1))
