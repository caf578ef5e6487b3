"""From the flags --drive and --corner to a problem's corners."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from jaxdtaf.cli.stages import Rates, read_samples, response_of, stages_in
from jaxdtaf.errors import InputError, parse_number, real_number
from jaxdtaf.problem.corners import MAX_CORNERS, Corner

if TYPE_CHECKING:
    from jaxdtaf.waveforms.stages import Stage

MOST_DRIVE_DB = 200  # either way, on any table's scale


def drives_of(text: str | None) -> list[float]:
    """The drives in dB that --drive lists, of which the first is nominal."""
    texts = [] if text is None else str(text).lower().split(",")
    numbers = (parse_number("A drive in dB", each.strip().removesuffix("db")) for each in texts)
    return [real_number("A drive in dB", x, -MOST_DRIVE_DB, MOST_DRIVE_DB) for x in numbers]


def at_drive(stages: "Sequence[Stage]", drive_db: float) -> "list[Stage]":
    """The stages with their amplifier, or else their calibrated transmitter, at this drive."""
    stage = stages[_driven(stages)]
    return driven_harder(stages, drive_db - float(getattr(stage, "drive_db", None) or 0))


def driven_harder(stages: "Sequence[Stage]", change_db: float) -> "list[Stage]":
    """The stages with so many dB more going into that one."""
    from jaxdtaf.waveforms.amplifiers import Amplifier

    found, place = list(stages), _driven(stages)
    if not change_db:
        return found
    if not isinstance(stage := found[place], Amplifier):
        found[place] = stage.at(stage.amplitude * 10 ** (change_db / 20))  # type: ignore[attr-defined]
        return found
    values = stage.arguments()
    name, sign = ("drive_db", 1) if stage.table is not None else ("backoff_db", -1)
    if name not in values:
        raise InputError("A hard limiter is the same at every drive; give limiter:BACKOFF.")
    found[place] = Amplifier(**values | {name: values[name] + sign * change_db})
    return found


def _driven(stages: "Sequence[Stage]") -> int:
    from jaxdtaf.waveforms.amplifiers import Amplifier
    from jaxdtaf.waveforms.transmitter_model import TransmitterModel

    for kind in Amplifier, TransmitterModel:
        for place in (place for place, stage in enumerate(stages) if isinstance(stage, kind)):
            return place
    raise InputError(
        "--drive is that of an amplifier, or of a calibrated transmitter; give --amplifier or "
        "--transmitter too."
    )


def corners_of(
    stages: "Sequence[Stage]",
    files: list[str],
    drives: list[float],
    rates: Rates,
    *,
    is_sampled: bool,
) -> list[Corner]:
    """The corners beside this chain: those of the files, and then all at each later drive."""
    from jaxdtaf.waveforms.chain import Chain

    nominal = Chain(tuple(stages)).analogue
    if (count := (1 + len(files)) * max(len(drives), 1) - 1) > MAX_CORNERS:
        raise InputError(f"The flags come to {count:,} corners; take {MAX_CORNERS} or fewer.")
    corners = [nominal, *(_corner(name, nominal, rates, is_sampled) for name in files)]
    changes = [drive - drives[0] for drive in drives[1:]]
    return corners[1:] + [tuple(driven_harder(each, db)) for each in corners for db in changes]


def _corner(name: str, nominal: Corner, rates: Rates, is_sampled: bool) -> Corner:
    """A Python file gives all the stages. Any other takes the place of the stage of its kind."""
    from jaxdtaf.io.python_files import is_python_file
    from jaxdtaf.waveforms.chain import Chain
    from jaxdtaf.waveforms.transmitter_model import TransmitterModel

    if is_python_file(name):
        return tuple(stages_in(name))
    stage = _stage(name, nominal, rates, is_sampled)
    if isinstance(stage, TransmitterModel):  # the converter's scale is that of the nominal model
        model = Chain(nominal).model
        stage = stage.at((model and model.amplitude) or stage.peak)
    places = [place for place, each in enumerate(nominal) if type(each) is type(stage)]
    if places:
        return *nominal[: places[0]], stage, *nominal[places[0] + 1 :]
    from jaxdtaf.waveforms.linear import Response

    if not isinstance(stage, Response):  # a model or a measured pulse has all the hardware in it
        return (stage,)
    count = sum(hasattr(each, "evidence") for each in nominal)  # a response follows any model
    return *nominal[:count], stage, *nominal[count:]


def _stage(name: str, nominal: Corner, rates: Rates, is_sampled: bool) -> "Stage":
    from jaxdtaf.io.numpy_files import RESULT_FORMAT, read_npz
    from jaxdtaf.io.responses import frequency_evidence
    from jaxdtaf.io.transmitters import FORMAT, load_transmitter
    from jaxdtaf.waveforms.linear import Response
    from jaxdtaf.waveforms.measured import MeasuredPulse

    path, format = Path(name), None
    if path.suffix.lower() == ".npz":
        with suppress(InputError):  # which its reader then reports
            format = str(read_npz(path).get("format"))
    if format == FORMAT:
        return load_transmitter(path)
    has_response = any(isinstance(each, Response) for each in nominal)
    if format == RESULT_FORMAT or (  # which holds a pulse, and never a response
        is_sampled
        and path.exists()
        and not (has_response or frequency_evidence(path, rates.sample_rate))
    ):
        return MeasuredPulse(read_samples(name, "measured pulse", rates.sample_rate))
    return response_of(name, rates)
