"""WAV files: I and Q as a pair of channels, or the real signal on a carrier."""

import io
import struct
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxdtaf.io.chips import has_one_modulus
from jaxdtaf.io.contents import Contents, as_stated, join_iq, stated_in, statement
from jaxdtaf.io.limits import check_bytes, check_file, check_shape, parsing
from jaxdtaf.io.options import Options
from jaxdtaf.io.raw import FULL_SCALE

DEFAULT_RATE = 48_000  # samples a second, where no chip rate is known
MAX_RATE = 2**31 // 4  # that the header's count of bytes a second can hold


def read_wav(path: Path, options: Options) -> Contents:
    """Two channels as I and Q; or, where one is chosen or there are not two, as they are."""
    from scipy.io import wavfile

    options.forbid("a WAV file", "variable")
    check_bytes(path, check_file(path))
    with parsing(path, "a WAV file"):
        chunks = _chunks(path.read_bytes())
        # SciPy would warn of any other chunk, and read as much as a false size says.
        rate, data = wavfile.read(io.BytesIO(_riff({k: chunks[k] for k in (b"fmt ", b"data")})))
        facts = stated_in(chunks.get(b"LIST", b"").decode("latin-1"))
        check_shape(path, (data.size // 2,))
        values = data.reshape(len(data), -1).astype(float)
        if data.dtype.kind != "f":
            values = (values - 128 * (data.dtype.kind == "u")) / (2 ** (8 * data.itemsize - 1) - 1)
        if facts:
            return replace(
                _ours(values, rate, facts), sample_rate=rate, carrier=facts.get("carrier")
            )
    found = Contents(
        values, f"a WAV file of {values.shape[1]} channels", sample_rate=rate, is_waveform=True
    )
    if values.shape[1] == 2 and options.column is None and options.layout != "columns":
        return found.read_as(join_iq(*values.T), "as I and Q")
    if values.shape[1] == 1 and not has_one_modulus(values):
        return found.noting(
            "Its one channel was read as it stands; if that is on a carrier, take it off first."
        )
    return found


def to_wav(samples: np.ndarray, rate: int, cycles: float | None, facts: dict[str, Any]) -> bytes:
    """16-bit samples with two channels for each row; or one, on a carrier of `cycles` a sample."""
    from scipy.io import wavfile

    file = io.BytesIO()
    wavfile.write(file, rate, channels(samples, cycles))
    comment = statement(facts).encode() + b"\0"
    return _riff(_chunks(file.getvalue()) | {b"LIST": b"INFO" + _chunk(b"ICMT", comment)})


def channels(samples: np.ndarray, cycles: float | None) -> np.ndarray:
    """What `to_wav` writes, with a column for each channel."""
    columns = np.ascontiguousarray(np.atleast_2d(samples).T)
    parts = (
        columns.view(float)
        if cycles is None
        else (columns * _carrier(len(columns), cycles)[:, None]).real
    )
    return np.rint(parts * FULL_SCALE).astype("<i2")


def demodulated(values: np.ndarray, cycles: float, repeat: int) -> np.ndarray:
    """For each channel, the complex values that were each held for `repeat` samples, as a row."""
    count = len(values) // repeat
    runs = values[: count * repeat].T.reshape(-1, count, repeat)
    tone = _carrier(repeat, cycles)
    parts = runs @ np.linalg.pinv(np.stack([tone.real, -tone.imag]))
    return join_iq(parts[..., 0], parts[..., 1]) * _carrier(count, -cycles * repeat)


def _ours(values: np.ndarray, rate: int, facts: dict[str, Any]) -> Contents:
    if "carrier" not in facts:
        return as_stated(
            np.ascontiguousarray(values).view(complex).T, "a WAV file of I and Q", facts
        )
    held = demodulated(values, facts["carrier"] / rate, facts["repeat"]).repeat(
        facts["repeat"], axis=1
    )
    return as_stated(held, f"a WAV file, taken off its carrier of {facts['carrier']:g} Hz", facts)


def _carrier(count: int, cycles: float) -> np.ndarray:
    return np.exp(2j * np.pi * (cycles * np.arange(count) % 1))


def _chunks(data: bytes) -> dict[bytes, bytes]:
    found: dict[bytes, bytes] = {}
    place = 12
    while place + 8 <= len(data) and len(found) < 64:
        name, size = struct.unpack_from("<4sI", data, place)
        if size > len(data) - place - 8:
            raise ValueError(f"it declares {size} bytes where {len(data) - place - 8} remain")
        if name in found and name != b"LIST":
            raise ValueError(f"it has two chunks {name!r}")
        found[name] = found.get(name, b"") + data[place + 8 : place + 8 + size]
        place += 8 + size + size % 2
    return found


def _chunk(name: bytes, body: bytes) -> bytes:
    return struct.pack("<4sI", name, len(body)) + body + b"\0" * (len(body) % 2)


def _riff(chunks: dict[bytes, bytes]) -> bytes:
    return _chunk(b"RIFF", b"WAVE" + b"".join(_chunk(*each) for each in chunks.items()))
