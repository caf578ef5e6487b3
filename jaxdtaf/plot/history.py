"""How a design came about: the best level against time, or SROCR's steps."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jaxdtaf.errors import InputError
from jaxdtaf.plot import canvas
from jaxdtaf.plot.canvas import BLUE, ORANGE, STYLES, Entries
from jaxdtaf.proof.metrics import decibels
from jaxdtaf.runs.result import Design

STACKED = (canvas.PANEL[0], 7.0)  # inches, for SROCR's three panels
_CRITERIA = {"ngpsl_db": "NGPSL", "nwisl_db": "NWISL", "isl_db": "ISL"}
_MARKS = (("o", "white"), ("D", ORANGE), ("s", canvas.GREY), ("^", BLUE))  # for the first stages


def convergence(design: Design, *, ax: Any = None) -> list[Axes]:
    """A design's history: one panel for a search, or three for SROCR, with t, w and δ.

    Args:
        design: A result of `design` or `load`.
        ax: One axes for each panel, or one subplot to divide. A new figure by default.
    """
    if has_steps(checked(design)):
        axes = canvas.several_axes(ax, 3, (3, 1), STACKED)
        _steps(axes, design)
    else:
        axes = canvas.several_axes(ax, 1, (1, 1), canvas.PANEL)
        _search(axes[0], design)
    canvas.title(axes[0], f"Convergence of {canvas.plain(design.method)}: {status_text(design)}")
    return axes


def checked(design: Any) -> Design:
    """Refuse a bare code, which has no history."""
    if not isinstance(design, Design):
        raise InputError(
            "A bare code has no history, so it has no convergence to draw; "
            "give a Design, or the .npz result of jaxdtaf design."
        )
    return design


def has_steps(design: Design) -> bool:
    """Whether the history is that of SROCR."""
    return {"step", "w", "delta", "t", "eigenvalue"} <= design.history.keys()


def status_text(design: Design) -> str:
    """How the run ended, in words."""
    return str(design.status).replace("_", " ")


def _column(design: Design, name: str) -> np.ndarray:
    return np.asarray(design.history.get(name, []), float)


def _search(ax: Axes, design: Design) -> None:
    seconds, best = _column(design, "seconds"), _column(design, "best_db")
    name = _CRITERIA.get(design.criterion.removeprefix("weighted_"), "NTPSL")
    weighted = "weighted " if design.problem.is_weighted and name != "NWISL" else ""
    is_own = design.criterion == "own_loss"
    ax.set(xlabel="Time (s)", ylabel="Best own loss" if is_own else f"Best {weighted}{name} (dB)")
    if not np.isfinite(best).any():
        ax.text(0.5, 0.5, "The run ended before its first round", ha="center")
        ax.set(xticks=[], yticks=[])
        return
    ax.step(seconds, best, where="post", color=BLUE, gid="best")
    entries: Entries = []
    stages = np.asarray(design.history.get("stage", [""] * len(best)), str)
    for stage, (marker, colour) in zip(dict.fromkeys(stages), _MARKS, strict=False):
        rows = stages == stage
        (dots,) = ax.plot(seconds[rows], best[rows], marker, mfc=colour, mec="black", ms=5)
        entries.append((dots, canvas.plain(stage).capitalize() or "Round"))
    if design.start_ntpsl_db is not None and name == "NTPSL" and not (weighted or is_own):
        entries.append((ax.axhline(design.start_ntpsl_db, **STYLES[4]), "Starting code"))
    ax.set_xlim(0, 1.04 * seconds.max() or 1)
    ax.ticklabel_format(axis="y", useOffset=False)
    if entries:
        canvas.legend(ax, entries, columns=4)


def _steps(axes: list[Axes], design: Design) -> None:
    levels, ranks, sizes = axes
    polish = np.asarray(design.history["stage"]) == "polish"
    accepted = np.asarray(design.history["accepted"], bool) & ~polish
    rejected = ~accepted & ~polish
    step, w, delta, t, eigenvalue, true = (
        _column(design, name) for name in ("step", "w", "delta", "t", "eigenvalue", "ntpsl_db")
    )

    relaxed = decibels(np.sqrt(np.maximum(t, 0)) / design.problem.length)
    levels.plot(step[accepted], true[accepted], label="NTPSL of the code", **STYLES[0])
    levels.plot(step[accepted], relaxed[accepted], label="t / N²", gid="t", **STYLES[1])
    if polish.any():
        levels.plot(step[polish], true[polish], "D", mfc=ORANGE, mec="black", label="Polished")
    if (known := true[np.isfinite(true)]).size:
        # t starts near 0, hundreds of dB down, which would flatten everything else.
        levels.set_ylim(known.min() - 20, known.max() + 3)
    levels.set_ylabel("Level (dB)")

    ranks.plot(step[~polish], w[~polish], label="w", gid="w", **STYLES[0])
    ranks.plot(step[accepted], eigenvalue[accepted], label="Largest eigenvalue / N", **STYLES[1])
    if rejected.any():
        ranks.plot(step[rejected], w[rejected], "x", color="black", label="Rejected step")
    ranks.set(ylabel="Share of the trace", ylim=(-0.04, 1.06))

    sizes.set_yscale("log", nonpositive="mask")
    sizes.plot(step[~polish], delta[~polish], label="δ", gid="delta", **STYLES[0])
    sizes.plot(step[~polish], 1 - w[~polish], label="1 − w", **STYLES[1])
    sizes.set(xlabel="Step", ylabel="Share of the trace")

    for ax in axes:
        ax.set_xlim(0, 1.03 * step.max() + 1)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        ax.tick_params(labelbottom=ax is sizes)
        ax.legend(
            loc="lower left" if ax is sizes else "lower right", fontsize="small", handlelength=2.6
        )
