"""WAV files: I and Q as a pair of channels, or the real signal on a carrier."""

import io
import math
import re
import struct
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxdtaf.errors import InputError
from jaxdtaf.io.chips import has_one_modulus
from jaxdtaf.io.contents import Contents, as_stated, join_iq, stated_in, statement
from jaxdtaf.io.limits import check_bytes, check_file, check_shape, parsing
from jaxdtaf.io.options import Options
from jaxdtaf.io.raw import FULL_SCALE
from jaxdtaf.waveforms.carriers import tone

DEFAULT_RATE = 48_000  # samples a second, where no chip rate is known
MAX_RATE = 2**31 // 4  # that the header's count of bytes a second can hold
UNKNOWN_SIZE = 0x7FFF0000  # bytes, from which a size is what a program that writes to a pipe states
LONGEST_TAIL = 32  # chips by which a pulse shape may lengthen a code; the built-in ones add less
STRAY_SHARE = 1e-3  # of the energy, after the stated end: more than dither in the padding has
MISFIT_SHARE = 0.02  # of the energy, that the stated chips may leave over, as after a mild filter
EDGE = 0.25  # of the peak: over the ringing of a resampler, and soon reached by a carrier


def read_wav(path: Path, options: Options) -> Contents:
    """Two channels as I and Q; or, where one is chosen or there are not two, as they are."""
    options.forbid("a WAV file", "variable")
    check_bytes(path, check_file(path))
    with parsing(path, "a WAV file"):
        whole = path.read_bytes()
        rate, data, is_short = parsed(whole)
        comment = re.search(rb"ICMT....(jaxdtaf \{[ -~]*)", whole, re.DOTALL)
        facts = stated_in(comment[1].decode()) if comment else {}
        check_shape(path, (data.size // 2,))
        with np.errstate(invalid="ignore"):
            values = data.reshape(len(data), -1).astype(float)
        if data.dtype.kind != "f":
            values = (values - 128 * (data.dtype.kind == "u")) / (2 ** (8 * data.itemsize - 1) - 1)
        if facts.get("frames") == len(values) and "carrier" in facts:
            facts["carrier"] *= rate / facts.get(
                "sample_rate", rate
            )  # it is played at another rate
        has_channels = values.shape[1] == facts.get("codes", 1) * (1 if "carrier" in facts else 2)
        if facts and has_channels:
            if _is_as_stated(values, rate, facts):
                ours = _ours(values, rate, facts, options)
            else:
                ours = _edited(path, values, rate, facts, options)
            return replace(ours, sample_rate=rate, carrier=facts.get("carrier"))
    found = Contents(
        values,
        f"a WAV file of {values.shape[1]} channel" + "s" * (values.shape[1] > 1),
        sample_rate=rate,
        is_waveform=True,
    )
    if facts:
        found = replace(found, carrier=facts.get("carrier")).noting(
            "Its channels have been changed since jaxdtaf wrote it, so it was read as a recording."
        )
    if is_short:
        found = found.noting(
            f"It ends before the size that it states, after {len(values)} samples; "
            "if it was cut short, copy it again."
        )
    if values.shape[1] == 2 and options.column is None and options.layout != "columns":
        return found.read_as(join_iq(*values.T), "as I and Q")
    is_alone = values.shape[1] == 1 and options.quadrature is None
    if (
        is_alone
        and options.part not in ("any", "waveform")
        and options.mixed_from is None
        and not has_one_modulus(values)
    ):
        return found.noting(
            "Its one channel was read as it stands. If that is on a carrier, evaluate takes it off "
            "with --carrier, and load_waveform with carrier=."
        )
    return found


def to_wav(samples: np.ndarray, rate: int, cycles: float | None, facts: dict[str, Any]) -> bytes:
    """16-bit samples with two channels for each row; or one, on a carrier of `cycles` a sample."""
    from scipy.io import wavfile

    file = io.BytesIO()
    wavfile.write(file, rate, channels(samples, cycles))
    facts = facts | {"sample_rate": rate, "frames": samples.shape[-1]}
    comment = statement(facts).encode() + b"\0"
    tags = _chunk(b"LIST", b"INFO" + _chunk(b"ICMT", comment))
    return _chunk(b"RIFF", file.getvalue()[8:] + tags)


def channels(samples: np.ndarray, cycles: float | None) -> np.ndarray:
    """What `to_wav` writes, with a column for each channel."""
    columns = np.ascontiguousarray(np.atleast_2d(samples).T)
    parts = (
        columns.view(float)
        if cycles is None
        else (columns * tone(len(columns), cycles)[:, None]).real
    )
    return np.rint(parts * FULL_SCALE).astype("<i2")


def parsed(whole: bytes) -> tuple[int, np.ndarray, bool]:
    """The rate and the samples, as SciPy reads them; and whether the file is cut short."""
    from scipy.io import wavfile

    # SciPy warns of tags and of sizes that are not met, so it is told to stop after the samples.
    order, place, file = ">" if whole.startswith(b"RIFX") else "<", 12, bytearray(whole)
    while (chunk := struct.unpack_from(f"{order}4sI", file, place))[0] != b"data":
        file[place : place + 4] = chunk[0] if chunk[0] in (b"fmt ", b"ds64") else b"JUNK"
        place += 8 + chunk[1] + chunk[1] % 2
    size = chunk[1] if chunk[1] < UNKNOWN_SIZE else 0
    struct.pack_into(f"{order}I", file, 4, place)
    if whole.startswith(b"RF64"):
        struct.pack_into("<Q", file, 20, place)
        (size,) = struct.unpack_from("<Q", file, 28)
    # From memory, a false size can make SciPy read no more than there is.
    rate, data = wavfile.read(io.BytesIO(file))
    return rate, data, place + 8 + size > len(file)


def _fitted_chips(values: np.ndarray, cycles: float, repeat: int) -> np.ndarray:
    """For each channel, the complex values that were each held for `repeat` samples, as a row."""
    count = len(values) // repeat
    runs = values[: count * repeat].T.reshape(-1, count, repeat)
    carrier = tone(repeat, cycles)
    parts = runs @ np.linalg.pinv(np.stack([carrier.real, -carrier.imag]))
    return join_iq(parts[..., 0], parts[..., 1]) * tone(count, -cycles * repeat)


def _is_as_stated(values: np.ndarray, rate: int, facts: dict[str, Any]) -> bool:
    """Whether the samples fit our comment, which audio editors keep whatever they do to them."""
    if facts.get("sample_rate", rate) != rate and facts.get("frames") != len(values):
        return False
    power = np.sum(values**2, axis=1)
    if "length" in facts:
        per_chip = facts.get("samples_per_chip", 1)
        count = math.floor((facts["length"] - 1) * per_chip) + 1  # up to the last chip's start
        is_rectangular = facts.get("repeat") == per_chip
        end = math.ceil((facts["length"] + LONGEST_TAIL * (not is_rectangular)) * per_chip)
        if facts.get("frames") != len(values) and (
            len(values) < count or power[end:].sum() > STRAY_SHARE * power.sum()
        ):
            return False
    if "carrier" not in facts:
        return True
    cycles, repeat = facts["carrier"] / rate, facts["repeat"]
    held = _fitted_chips(values, cycles, repeat).repeat(repeat, axis=1)
    fitted = (held * tone(held.shape[1], cycles)).real
    return bool(np.sum(fitted**2) >= (1 - MISFIT_SHARE) * power.sum())


def _edited(
    path: Path, values: np.ndarray, rate: int, facts: dict[str, Any], options: Options
) -> Contents:
    """A file of ours that has been resampled, cut or moved. Its rates in hertz still hold."""
    cause = "has been resampled or edited since jaxdtaf wrote it"
    is_real = "carrier" in facts
    if is_real and options.part == "chips":
        raise InputError(
            f"{path} {cause}, so its chips cannot be taken off the carrier; export them again. "
            "evaluate, plot, detect and filter take it, and load_waveform gives its samples."
        )
    is_rectangular = is_real and facts["repeat"] == facts.get("samples_per_chip")
    per_chip = None
    if "sample_rate" in facts:
        per_chip = facts.get("samples_per_chip", 1) * rate / facts["sample_rate"]
    elif is_rectangular and "length" in facts:
        sizes = np.abs(values).max(axis=1)
        per_chip = int(np.ptp(np.flatnonzero(sizes >= EDGE * sizes.max())) + 1) / facts["length"]
    is_given = options.samples_per_chip or options.chip_rate or options.hertz
    per_chip = None if is_given or (per_chip or 0) < 1 else per_chip
    samples = values.T + 0j if is_real else np.ascontiguousarray(values).view(complex).T
    kept = {name: facts[name] for name in facts.keys() & {"codes", "filter_form", "design"}}
    found = as_stated(samples, "an edited WAV file" + " of I and Q" * (not is_real), kept)
    found = replace(found, samples_per_chip=per_chip, is_waveform=True)
    chips = f" of {rate / per_chip:.6g} chips a second" if per_chip else ""
    return replace(found, main_lobe=1 if is_rectangular and per_chip else None).noting(
        f"It {cause}, so it was read as a recording{chips}; --chip-rate states that rate."
    )


def _ours(values: np.ndarray, rate: int, facts: dict[str, Any], options: Options) -> Contents:
    if "carrier" not in facts:
        samples = np.ascontiguousarray(values).view(complex).T
        return as_stated(samples, "a WAV file of I and Q", facts)
    repeat = facts["repeat"]
    is_rectangular = repeat == facts.get("samples_per_chip")
    wants_chips = options.part in ("chips", "filter") or (options.as_chips and is_rectangular)
    if not wants_chips or options.mixed_from is not None:
        signal = as_stated(values.T + 0j, "a WAV file", facts)
        return replace(signal, is_on_carrier=True, main_lobe=1 if is_rectangular else None)
    held = _fitted_chips(values, facts["carrier"] / rate, repeat).repeat(repeat, axis=1)
    words = f"the chips that a WAV file has on its carrier of {facts['carrier']:g} Hz"
    chips = as_stated(held, words, facts)
    if options.part != "any":
        return chips
    return chips.noting(
        "The levels are those of its chips. On a carrier they have others, which evaluate gives "
        "when it need not round or shape them."
    )


def _chunk(name: bytes, body: bytes) -> bytes:
    return struct.pack("<4sI", name, len(body)) + body + b"\0" * (len(body) % 2)
