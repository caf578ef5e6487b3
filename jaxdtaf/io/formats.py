"""The names of the formats, and the extensions that stand for them."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from jaxdtaf.errors import InputError

EXTENSIONS = {
    "npy": (".npy",),
    "npz": (".npz",),
    "mat": (".mat",),
    "csv": (".csv", ".txt"),
    "sigmf": (".sigmf", ".sigmf-meta", ".sigmf-data"),
    "fc32": (".fc32", ".cf32", ".cfile"),
    "fc64": (".fc64", ".cf64"),
    "sc16": (".sc16", ".cs16", ".ci16"),
    "sc8": (".sc8", ".cs8", ".ci8"),
    "cu8": (".cu8", ".uc8"),
    "int8": (".int8", ".i8", ".s8"),
    "uint8": (".uint8", ".u8"),
    "int16": (".int16", ".i16", ".s16"),
    "float32": (".float32", ".f32"),
    "wav": (".wav",),
    "c": (".h", ".c"),
    "mem": (".mem", ".memh"),
    "coe": (".coe",),
    "mif": (".mif",),
    "hex": (".hex",),
    "json": (".json",),
    "xlsx": (".xlsx", ".xlsm"),
}
_ALIASES = {
    "text": "csv",
    "octave": "csv",
    "matlab": "mat",
    "readmemh": "mem",
    "header": "c",
    "complex64": "fc32",
    "complex128": "fc64",
}
RAW = ("fc32", "fc64", "sc16", "sc8", "cu8", "int8", "uint8", "int16", "float32")
MEMORIES = ("mem", "coe", "mif")
_NUMPY_TYPE = re.compile(r"[<>=|]?[iufc]\d+|(u?int|float|complex)\d+|half|c?(single|double)")


def format_by_extension(path: Path) -> str | None:
    """The format that the extension of `path` stands for, if any."""
    return _by_suffix(path.suffix.lower())


def format_by_name(name: str, option: str) -> str:
    """The format that a user means by `name`, which came from `option`.

    A NumPy type that no format is named after comes back as NumPy spells it, such as ">i4".
    """
    word = str(name).strip().lower().removeprefix(".")
    if format := _ALIASES.get(word) or _by_suffix(f".{word}"):
        return format
    if _NUMPY_TYPE.fullmatch(str(name).strip()):
        with suppress(TypeError):  # NumPy has no type of that size
            return np.dtype(word).str
    raise InputError(
        f"{option} is {name!r}; choose from {', '.join(EXTENSIONS)}, or to read raw numbers, "
        "give a NumPy type such as '>i4'."
    )


def _by_suffix(suffix: str) -> str | None:
    return next((format for format, known in EXTENSIONS.items() if suffix in known), None)
