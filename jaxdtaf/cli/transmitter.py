"""The flags that say how chips are sent."""

import re
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from jaxdtaf.cli.flags import PULSE
from jaxdtaf.errors import InputError

if TYPE_CHECKING:
    from jaxdtaf.waveforms.pulses import Pulse
    from jaxdtaf.waveforms.stages import Stage

_option = partial(Option, rich_help_panel=PULSE)


@dataclass(kw_only=True)
class Transmitter:
    """The flags that make a problem's `pulse`, `chain` and `min_delay`."""

    pulse: Annotated[
        str | None,
        _option(
            metavar="NAME|FILE",
            help="Send each chip through rrc:0.35, gaussian:0.5, half-sine, or a file's samples; "
            "none drops a result's.",
        ),
    ] = None
    pulse_rate: Annotated[
        int | None, _option(metavar="S", help="The samples a chip. But for a file's, 8 by default.")
    ] = None
    stage: Annotated[
        list[str] | None,
        _option(
            metavar="FILE.py",
            help="Then send the samples through your own Stage. The file is run as code. "
            "Repeatable; none drops a result's.",
        ),
    ] = None
    min_delay: Annotated[
        float | None,
        _option(metavar="CHIPS", help="Where the main lobe ends. The default suits the pulse."),
    ] = None

    @property
    def shapes_chips(self) -> bool:
        """Whether the flags send chips through anything."""
        return bool(self.pulse or self.stage not in (None, [], ["none"]))

    def stages(self) -> dict[str, Any]:
        """Those of the arguments `pulse` and `chain` that the flags give."""
        found: dict[str, Any] = {}
        if self.stage:
            found["chain"] = [each for name in self.stage for each in _stages_in(name)]
        if self.pulse is not None or self.pulse_rate is not None:
            if self.pulse is None and not found.get("chain"):
                raise InputError("--pulse-rate is that of a pulse; give --pulse too.")
            name = "rect" if self.pulse in (None, "none") else str(self.pulse)
            is_dropped = self.pulse == "none" and not (self.pulse_rate and found.get("chain"))
            found["pulse"] = None if is_dropped else _pulse(name, self.pulse_rate)
        return found


def _stages_in(name: str) -> "list[Stage]":
    from jaxdtaf.io.python_files import defined_in, is_python_file
    from jaxdtaf.waveforms.stages import Stage

    if name == "none":
        return []
    if not is_python_file(name):
        raise InputError(f"The stage is {name!r}; give a Python file, as FILE.py or FILE.py:NAME.")
    if not isinstance(found := defined_in(name, Stage, instances=True), type):
        return [found] if isinstance(found, Stage) else list(found)
    try:
        return [found()]
    except TypeError as error:
        raise InputError(
            f"The stage {found.__name__} of {name} needs arguments ({error}); give its parameters "
            f"defaults, or end the file with a line such as: stage = {found.__name__}(...)"
        ) from None


def _pulse(text: str, rate: int | None) -> "Pulse":
    from jaxdtaf.io.read import load_waveform
    from jaxdtaf.waveforms.pulses import Pulse, is_pulse_name

    is_file = (text != "rect" and Path(text).exists()) or (
        not is_pulse_name(text) and bool(Path(text).suffix[1:2].isalpha())
    )
    try:
        return Pulse(load_waveform(text) if is_file else text, rate)
    except InputError as error:  # the readers speak of a code
        words = re.sub(
            r"\bChip\b", "Sample", re.sub(r"\bcode\b(?!\.)|code(?=\.$)", "pulse", str(error))
        )
        raise InputError(words) from None
