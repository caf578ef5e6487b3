"""The flags that say how to read what was sent and a recording of it, and their measurement."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from typer import Argument, Option

from jaxdtaf.cli.flags import READING, UNITS
from jaxdtaf.cli.terminal import progress_bar, say
from jaxdtaf.errors import InputError
from jaxdtaf.io.options import Options

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from jaxdtaf.bench.measurement import Measurement
    from jaxdtaf.bench.sent import Sent
    from jaxdtaf.bench.setting import Setup
    from jaxdtaf.io.blocks import Recording

SentFile = Annotated[
    str, Argument(metavar="SENT", help="A result, or any file of the converter's samples.")
]
RecordingFile = Annotated[
    str, Argument(metavar="RECORDING", help="What a receiver recorded of it, of any length.")
]

_units = partial(Option, rich_help_panel=UNITS)


@dataclass(kw_only=True)
class RecordingFlags:
    """How to read the two files. A flag that does not start with --sent is the recording's."""

    TOPIC: ClassVar[str] = READING

    sample_rate: Annotated[
        str | None,
        _units(metavar="20MHz", help="The recording's; and SENT's, unless that has its own."),
    ] = None
    sent_rate: Annotated[str | None, _units(metavar="10MHz", help="The sample rate of SENT.")] = (
        None
    )
    chip_rate: Annotated[
        str | None,
        _units(metavar="2.5MHz", help="That of SENT, which sets a result's sample rate too."),
    ] = None
    carrier: Annotated[
        str | None,
        _units(metavar="70MHz", help="That of a recording which is not at baseband."),
    ] = None
    carrier_offset: Annotated[
        str | None,
        _units(metavar="12kHz", help="About how far apart the carriers are, if over half the PRF."),
    ] = None
    conjugate: Annotated[
        bool, Option("--conjugate", help="Undo swapped I and Q, or an inverted spectrum.")
    ] = False
    allow_clipping: Annotated[
        bool, Option("--allow-clipping", help="Go on with a clipped recording.")
    ] = False
    margin: Annotated[
        int | None,
        Option(
            metavar="SAMPLES",
            help="What to keep on each side of the pulse. By default, all that is over the noise.",
        ),
    ] = None
    format: Annotated[
        str | None,
        Option(help="The recording's format, where it does not show: fc32, sc16, '>i2', ..."),
    ] = None
    variable: Annotated[str | None, Option(help="Which array or sheet holds the recording.")] = None
    row: Annotated[int | None, Option(help="Which row does, counting from 0.")] = None
    column: Annotated[int | None, Option(help="Which column or channel does, likewise.")] = None
    captures: Annotated[
        str | None, Option(metavar="rows|columns", help="Where a matrix has its captures.")
    ] = None
    interleaved: Annotated[
        bool | None,
        Option(help="Whether its real numbers are I and Q in turn.", show_default=False),
    ] = None
    quadrature: Annotated[
        str | None, Option(metavar="FILE", help="The file of its Q, where the first has only I.")
    ] = None
    word_bits: Annotated[
        int | None,
        Option(metavar="B", help="The bits of each sample in a .mem, .coe or .mif file."),
    ] = None
    i_half: Annotated[
        str | None, Option(metavar="upper|lower", help="Where I is in a word that has Q too.")
    ] = None
    offset_binary: Annotated[
        bool | None,
        Option(
            "--offset-binary/--twos-complement",
            help="Whether zero is half of such a word's range.",
            show_default=False,
        ),
    ] = None
    sent_format: Annotated[str | None, Option(help="The format of SENT.")] = None
    sent_variable: Annotated[str | None, Option(help="Which array or sheet holds SENT.")] = None
    sent_row: Annotated[int | None, Option(help="Which row does, counting from 0.")] = None
    sent_column: Annotated[int | None, Option(help="Which column does, likewise.")] = None
    sent_set: Annotated[
        str | None, Option(metavar="rows|columns", help="Where SENT has the pulses of a train.")
    ] = None
    sent_interleaved: Annotated[
        bool, Option("--sent-interleaved", help="The real numbers of SENT are I and Q in turn.")
    ] = False

    def setup(self, region: Mapping[str, Any] | None = None) -> "Setup":
        """What the flags say of the bench."""
        from jaxdtaf.bench.setting import Setup

        return Setup.of(
            sample_rate=self.sample_rate,
            sent_rate=self.sent_rate,
            chip_rate=self.chip_rate,
            carrier=self.carrier,
            carrier_offset=self.carrier_offset,
            conjugate=self.conjugate,
            allow_clipping=self.allow_clipping,
            margin=self.margin,
            region=region or {},
        )

    def read(self, sent: str, recording: str) -> "tuple[Sent, Recording]":
        """Read what was sent, and open the recording."""
        from jaxdtaf.io.blocks import open_recording

        shared = "format", "variable", "row", "column", "interleaved", "quadrature"
        words = "word_bits", "i_half", "offset_binary"
        setup = self.setup()
        try:
            answers = {name: getattr(self, name) for name in (*shared, *words)}
            opened = open_recording(recording, Options(**answers, layout=self.captures))
        except InputError as error:
            raise InputError(_of_recording(str(error))) from None
        try:
            options = Options(
                format=self.sent_format,
                variable=self.sent_variable,
                row=self.sent_row,
                column=self.sent_column,
                layout=self.sent_set,
                interleaved=self.sent_interleaved or None,
            )
            return setup.read(sent, opened, options), opened
        except InputError as error:
            raise InputError(_of_sent(str(error))) from None


def measure_files(
    sent: str,
    recording: str,
    flags: RecordingFlags,
    *,
    filter: "ArrayLike | None" = None,
    region: Mapping[str, Any] | None = None,
) -> "Measurement":
    """Measure one pair of files, with a progress bar and any warnings. No level is proven yet."""
    from jaxdtaf.bench.measuring import measure_recording

    given, opened = flags.read(sent, recording)
    with progress_bar(f"Measuring {recording}: {opened.count:,} samples") as update:
        found = measure_recording(given.with_filter(filter), opened, flags.setup(region), update)
    for note in found.notes:
        say(f"Warning: {note}")
    return found


def _of_recording(message: str) -> str:
    """A reader's message with this command's flags."""
    message = message.replace("take them all as a set with --set", "take them all with --captures")
    return message.replace("--set", "--captures").replace("the code", "the recording")


def _of_sent(message: str) -> str:
    return re.sub(r"--(format|variable|row|column|set|interleaved)\b", r"--sent-\1", message)
