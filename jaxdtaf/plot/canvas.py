"""What all figures share: axes, colours, legends, and text that is safe to draw."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import findfont, get_font
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.patches import Rectangle
from matplotlib.patheffects import withStroke
from matplotlib.text import Text
from matplotlib.transforms import ScaledTranslation

from jaxdtaf.errors import InputError
from jaxdtaf.proof.metrics import ZERO_DB

PANEL = (6.0, 4.8)  # inches
COLOUR_MAP = "viridis"  # its lightness rises steadily, so it reads in greyscale
BLUE, ORANGE, GREEN, PALE, GREY = "#16508c", "#d9600f", "#1a8f6a", "#d5e3f2", "#8a8a8a"
# Each differs from the others in its dashes too, for greyscale.
STYLES: tuple[dict[str, Any], ...] = (
    {"color": BLUE, "linestyle": "-"},
    {"color": ORANGE, "linestyle": (0, (5, 1.5))},
    {"color": GREEN, "linestyle": (0, (1, 1))},
    {"color": "#8c3f8f", "linestyle": (0, (5, 1.5, 1, 1.5))},
    {"color": "black", "linestyle": (0, (2.5, 2.5))},
    {"color": GREY, "linestyle": (0, (7, 1.5, 1, 1.5, 1, 1.5))},
)
MAX_LABEL = 44
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}

Entries = list[tuple[Artist, str]]


def layout() -> ConstrainedLayoutEngine:
    """Keeps labels apart, and a margin round the page."""
    return ConstrainedLayoutEngine(w_pad=0.1, h_pad=0.07)


def new_figure(size: tuple[float, float]) -> Figure:
    """A pyplot figure, so that notebooks and `plt.show()` find it."""
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout=layout())


def one_axes(ax: Axes | None, size: tuple[float, float] = PANEL) -> Axes:
    """The axes given, or new ones."""
    if ax is None:
        return new_figure(size).add_subplot()
    if not isinstance(ax, Axes):
        raise InputError(f"ax is {ax!r:.60}; give one Matplotlib Axes, or None.")
    return ax


def several_axes(ax: Any, count: int, shape: tuple[int, int], size: Any) -> list[Axes]:
    """The `count` axes given, or else panels that take the place of one, or of a new figure."""
    if isinstance(ax, Sequence | np.ndarray):
        if len(given := np.ravel(ax)) != count:
            raise InputError(f"This figure has {count} panels, not {len(given)}; give that many.")
        return [one_axes(item) for item in given]
    ax = one_axes(ax, size)
    if count == 1:
        return [ax]
    if (place := ax.get_subplotspec()) is None:
        raise InputError(f"These axes cannot be divided; give a subplot, or {count} axes.")
    figure, grid = ax.figure, place.subgridspec(*shape)
    ax.remove()
    return [figure.add_subplot(grid[index]) for index in range(count)]


def tiling(count: int) -> tuple[int, int]:
    """The rows and columns for panels side by side."""
    columns = 2 if count == 4 else min(count, 3)
    return -(-count // columns), columns


def labelled(items: Any, what: str) -> Mapping[Any, Any]:
    """Check that `items` maps at least one label to something."""
    if not isinstance(items, Mapping) or not items:
        raise InputError(f"The {what} are {items!r:.60}; give a dictionary from labels to {what}.")
    return items


def plain(label: Any, most: int = MAX_LABEL) -> str:
    """A user's label on one short line, without the characters that fonts refuse."""
    text = "".join(c if c.isprintable() else "?" for c in " ".join(str(label).split()))
    half = most // 2
    return text if len(text) <= most else f"{text[: half - 1]}…{text[-half:]}"


@contextmanager
def boxed_glyphs(figure: Figure) -> Iterator[None]:
    """For this block, put a box in place of each character that the figure's fonts lack.

    Matplotlib would draw one too, but with a warning that only a process-wide filter silences.
    """
    texts = {
        text: text.get_text() for text in figure.findobj(Text) if not text.get_text().isascii()
    }
    try:
        for text, words in texts.items():
            known = {ord("\n")}
            for family in text.get_fontfamily():
                font = text.get_fontproperties().copy()
                font.set_family(family)
                with suppress(ValueError):  # not installed
                    known.update(get_font(findfont(font, fallback_to_default=False)).get_charmap())
            if len(known) > 1:
                text.set_text("".join(c if ord(c) in known else "□" for c in words))
        yield
    finally:
        for text, words in texts.items():
            text.set_text(words)


def level_text(db: float) -> str:
    """A level as people write it."""
    return "zero" if db <= ZERO_DB else f"{db:.2f} dB".replace("-", "−")


def bound_text(db: float) -> str:
    """An upper bound, rounded up so that it stays one."""
    return level_text(math.ceil(100 * db) / 100)


def ceiling_text(ceiling_db: float, met: bool) -> str:
    """A ceiling, and whether it is proven."""
    return f"Ceiling {ceiling_db:g} dB, {'met' if met else 'NOT MET'}".replace("-", "−")


def title(ax: Axes, text: str) -> None:
    """Say what a panel shows."""
    ax.set_title(text, fontsize="medium", **LITERAL)


def heading(ax: Axes, label: Any) -> None:
    """Put a user's label above a panel's title."""
    ax.annotate(
        plain(label),
        (0.5, 1),
        xycoords=ax.title,
        xytext=(0, 5),
        textcoords="offset points",
        ha="center",
        va="bottom",
        fontsize="x-large",
        fontweight="bold",
        annotation_clip=False,
        **LITERAL,
    )


def legend(ax: Axes, entries: Entries, columns: int = 2) -> None:
    """A legend under the axis label, where it hides nothing."""
    below = ax.transAxes + ScaledTranslation(0, -0.5, ax.figure.dpi_scale_trans)
    # The labels go in afterwards, as Matplotlib drops those that start with an underscore.
    box = ax.legend(
        [handle for handle, _ in entries],
        ["label"] * len(entries),
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=below,
        ncols=columns,
        frameon=False,
        fontsize="small",
        columnspacing=1.2,
        handlelength=2.6,
    )
    for text, (_, label) in zip(box.get_texts(), entries, strict=True):
        text.set(text=label, **LITERAL)


def outline(ax: Axes, x: Sequence[float], y: Sequence[float], **style: Any) -> Artist:
    """A white frame with a black rim, which shows on any colour of a map."""
    frame = Rectangle((x[0], y[0]), x[1] - x[0], y[1] - y[0], fill=False, edgecolor="white")
    frame.set(linewidth=1.3, path_effects=[withStroke(linewidth=3.2, foreground="black")])
    frame.set(**style)
    return ax.add_patch(frame)
