"""The flags that describe a coherent train."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from jaxdtaf.cli.flags import TRAIN
from jaxdtaf.cli.stages import read_samples
from jaxdtaf.codes import MAX_CODES
from jaxdtaf.errors import whole_number

_option = partial(Option, rich_help_panel=TRAIN)


@dataclass(kw_only=True)
class TrainFlags:
    """The flags that make a problem's `train`, its intervals, its window and its trips."""

    train: Annotated[
        int | None,
        _option(metavar="P", help="P pulses that the receiver adds up; 0 drops a result's."),
    ] = None
    pri: Annotated[
        str | None,
        _option(
            metavar="T,...",
            help="The time from pulse to pulse, in chips or with a unit: 1ms. Several take turns.",
        ),
    ] = None
    prf: Annotated[str | None, _option(metavar="1kHz", help="In place of --pri.")] = None
    max_turn: Annotated[
        float | None,
        _option(metavar="RAD", help="The echo's turn from pulse to pulse, in place of --doppler."),
    ] = None
    train_window: Annotated[
        str | None,
        _option(
            metavar="NAME|FILE",
            help="The receiver's weights on the pulses: hamming, binomial, chebyshev:60, ...; "
            "none drops a result's.",
        ),
    ] = None

    trips: Annotated[
        int | None,
        _option(
            metavar="K", help="Count the echoes of K - 1 earlier pulses too; 1 drops a result's."
        ),
    ] = None
    trip_weight: Annotated[
        float | None, _option(metavar="W", help="A weight on those later trips. The default is 1.")
    ] = None
    trip_ceiling: Annotated[
        str | None, _option(metavar="DB", help="Hold them under this level, in place of a weight.")
    ] = None

    def check_train(self) -> None:
        """Refuse a count of pulses that no problem takes, before any memory goes to them."""
        if self.train:
            whole_number("The number of pulses P", self.train, 1, MAX_CODES)

    def train_arguments(self) -> dict[str, Any]:
        """The arguments of `Problem` that these flags give."""
        names = "train", "pri", "prf", "max_turn", "trips", "trip_weight"
        given = {name: getattr(self, name) for name in names} | {
            "trip_ceiling_db": self.trip_ceiling
        }
        found = {name: value for name, value in given.items() if value is not None}
        if (window := self.train_window) == "none":
            found["train_window"] = None
        elif window is not None:
            is_file = Path(window).is_file() or Path(window).suffix[1:2].isalpha()
            found["train_window"] = read_samples(window, "window") if is_file else window
        return found | ({"train": None} if self.train == 0 else {})
