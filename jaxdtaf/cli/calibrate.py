"""`jaxdtaf calibrate`."""

import shlex
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from jaxdtaf.cli import calibration_rows
from jaxdtaf.cli.flags import OUTPUT, UNITS
from jaxdtaf.cli.options import Force, Json
from jaxdtaf.cli.recordings import RecordingFlags
from jaxdtaf.cli.terminal import print_json, print_table, progress_bar, say
from jaxdtaf.errors import InputError, parse_number
from jaxdtaf.io.atomic import free_name

if TYPE_CHECKING:
    from jaxdtaf.bench.calibration.calibrator import Observation
    from jaxdtaf.waveforms.transmitter_model import TransmitterModel

DEFAULT_NAME = "transmitter.npz"


def calibrate(
    *,
    files: Annotated[
        list[str],
        Argument(
            metavar="SENT RECORDING...",
            help="One or more such pairs, as for measure; or one table or .npz file with the "
            "aligned samples of an input and an output.",
        ),
    ],
    amplitude: Annotated[
        str | None,
        Option(
            metavar="A,...",
            help="The highest magnitude at which each SENT was played, if its file has another.",
            rich_help_panel=UNITS,
        ),
    ] = None,
    out: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help=f"The model's .npz file. The default is {DEFAULT_NAME}.",
            rich_help_panel=OUTPUT,
        ),
    ] = None,
    force: Force = False,
    json: Json = False,
    flags: RecordingFlags,
) -> None:
    """Fit a model of the transmitter, for design --transmitter, and tell what it found.

    A recording that has less than twice the samples of SENT is taken as aligned with it.
    """
    from jaxdtaf.bench.calibration.calibrator import checked_amplitudes, model_of
    from jaxdtaf.io.transmitters import check_model_path

    if len(files) > 1 and len(files) % 2:
        raise InputError(f"There are {len(files)} files; give a RECORDING after each SENT.")
    path = check_model_path(out or free_name(DEFAULT_NAME), overwrite=force)
    if path.exists() and any(Path(name).exists() and path.samefile(name) for name in files):
        raise InputError(f"{path} is one of the files that are read; choose another name.")
    stated = amplitude and [parse_number("An amplitude", text) for text in amplitude.split(",")]
    checked_amplitudes(stated or None, max(len(files) // 2, 1))
    if len(files) == 1:
        observations = _of_table(files[0], flags)
    else:
        observations = _of_pairs(files, flags, has_amplitude=bool(stated))
    amplitudes = checked_amplitudes(stated or None, len(observations))
    with progress_bar("Fitting a model of the transmitter") as update:
        model = model_of(observations, amplitudes, update)
    saved, found = _saved(model, path, force), model.impairments
    if json:
        read = [each.description for each in observations]
        print_json(calibration_rows.summary(model, found) | {"read_as": read, "file": str(saved)})
    else:
        rows = [("Read" * (not k), each.description) for k, each in enumerate(observations)]
        rows += [*calibration_rows.model_rows(model, found), ("Saved", str(saved))]
        command = f"jaxdtaf design ... --transmitter {shlex.quote(str(saved))}"
        print_table([*rows, ("Next", command)])
    if saved != path:
        raise typer.Exit(1)


def _of_table(name: str, flags: RecordingFlags) -> "list[Observation]":
    from jaxdtaf.bench.calibration.calibrator import Observation
    from jaxdtaf.bench.calibration.pairs import checked_samples
    from jaxdtaf.io.blocks import Recording
    from jaxdtaf.io.sample_pairs import read_sample_pairs

    table, setup = read_sample_pairs(Path(name)), flags.setup()
    say(f"Read {name}: {table.description}.")
    observations = []
    for sent, recorded in zip(table.sent, table.recorded, strict=True):
        recording = Recording.of(checked_samples("recorded", recorded), name)
        observations.append(Observation.of_capture(sent, recording, setup, setup.sample_rate))
        for note in observations[-1].notes:
            say(f"Warning: {note}")
    return observations


def _of_pairs(
    files: list[str], flags: RecordingFlags, *, has_amplitude: bool
) -> "list[Observation]":
    from jaxdtaf.bench.calibration.calibrator import Observation

    observations = []
    for sent, recording in list(map(flags.read, files[::2], files[1::2])):  # all open, or none does
        with progress_bar(f"Measuring {recording.name}: {recording.count:,} samples") as update:
            found = Observation.of_files(sent, recording, flags.setup(), update)
        for note in found.notes:
            say(f"Warning: {note}")
        if sent.design is not None and not has_amplitude:
            peak = max(abs(pair.sent).max() for pair in found.pairs)
            say(
                f"Taking {recording.name} to be of a peak magnitude of {peak:.4g}, as export "
                "writes by default. If you played it at another, give --amplitude."
            )
        observations.append(found._replace(description=f"{recording.name}: {found.description}"))
    return observations


def _saved(model: "TransmitterModel", path: Path, force: bool) -> Path:
    """Write the model; if its place has been taken or has filled up meanwhile, elsewhere."""
    from jaxdtaf.io.transmitters import save_transmitter

    try:
        return save_transmitter(model, path, overwrite=force)
    except InputError as error:
        say(f"Error: {error}")
    return save_transmitter(model, Path(tempfile.mkdtemp(prefix="jaxdtaf-")) / path.name)
