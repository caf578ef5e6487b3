"""A calibrated transmitter's file: an `.npz` of plain arrays, which opens without pickle."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from jaxdtaf.errors import InputError
from jaxdtaf.io.atomic import PathLike, atomic_path, check_writable
from jaxdtaf.io.numpy_files import RESULT_FORMAT, read_npz

if TYPE_CHECKING:  # stages need JAX
    from jaxdtaf.waveforms.transmitter_model import TransmitterModel

FORMAT, VERSION = "jaxdtaf-transmitter", 1


def check_model_path(path: PathLike, *, overwrite: bool = False) -> Path:
    """Raise `InputError` now if a model could not be saved here later."""
    if Path(path).suffix.lower() != ".npz":
        raise InputError(f"A transmitter's model goes in an .npz file, not {path}.")
    return check_writable(path, overwrite=overwrite)


def save_transmitter(model: "TransmitterModel", path: PathLike, *, overwrite: bool = False) -> Path:
    """Write a model that `calibrate` gave, with its sample rate and scale, as an `.npz` file."""
    path = check_model_path(path, overwrite=overwrite)
    with atomic_path(path, overwrite=overwrite) as temporary, temporary.open("wb") as file:
        np.savez(file, format=FORMAT, format_version=VERSION, **model.members)
    return path


def load_transmitter(path: PathLike) -> "TransmitterModel":
    """Read a model that `jaxdtaf calibrate` or `save_transmitter` wrote. Nothing is unpickled."""
    from jaxdtaf.waveforms.transmitter_model import TransmitterModel

    members = read_npz(Path(path))
    if (format := str(members.pop("format", ""))) != FORMAT:
        what = "a design's result, and no" if format == RESULT_FORMAT else "no"
        raise InputError(
            f"{path} is {what} model of a transmitter; give a file that jaxdtaf calibrate wrote."
        )
    if (version := str(members.pop("format_version", "missing"))) != str(VERSION):
        raise InputError(
            f"The format version of the model {path} is {version:.20}, and this jaxdtaf reads "
            f"version {VERSION}; upgrade jaxdtaf."
        )
    members.pop("self", None)  # which cannot be a keyword
    try:
        return TransmitterModel(**members)
    except InputError as error:
        raise InputError(f"Cannot read {path}. {error}") from None
