"""Headerless I and Q for radios, interleaved and little-endian: fc32 (float32) and sc16 (int16)."""

from pathlib import Path

import numpy as np

from jaxdtaf.errors import InputError
from jaxdtaf.io.contents import FLAG, Contents, Options, join_iq
from jaxdtaf.io.interpret import has_one_modulus
from jaxdtaf.io.limits import check_shape, parsing

# Not 32768, which a chip of +1 would overflow.
FULL_SCALE = 32767
# Other bytes, taken for float32, give peaks far outside what any radio is sent.
FC32_PEAKS = (1e-12, 1e12)

# The rms error that each format adds to a chip of modulus 1: steps over √12, in I and in Q.
ROUNDING_ERROR = {"fc32": 2**-24 / 6**0.5, "sc16": 1 / FULL_SCALE / 6**0.5}

_COMPONENT: dict[str, np.dtype] = {"fc32": np.dtype("<f4"), "sc16": np.dtype("<i2")}
_TEXT_BYTES = b"0123456789+-.,;eEij() \t\r\n"


def read_raw(path: Path, options: Options, *, format: str) -> Contents:
    """The samples of an fc32 or sc16 file, the latter as fractions of full scale."""
    options.forbid("raw samples", "variable")
    width, size = 2 * _COMPONENT[format].itemsize, path.stat().st_size
    check_shape(path, (size // width,))
    if size % width:
        raise InputError(
            f"{path} has {size} bytes, no whole number of {width}-byte {format} samples; "
            f"copy it again, or name another {FLAG['format']}."
        )
    with parsing(path, f"{format} samples"):
        data = path.read_bytes()
    samples = decode(data, format)
    if other := _likelier_format(data, samples, format):
        raise InputError(
            f"{path} does not hold plausible {format} samples, and may be {other}; "
            f"name its format with {FLAG['format']}."
        )
    # Some programs write a chip of +1 as the integer 1.
    if format == "sc16" and np.abs(samples.view(float)).max() > 1:
        return Contents(samples / FULL_SCALE, f"sc16 samples over {FULL_SCALE}", is_waveform=True)
    return Contents(samples, f"{format} samples", is_waveform=True)


def encode(samples: np.ndarray, format: str) -> bytes:
    """The bytes of samples that fit the format."""
    parts = samples.ravel().view(np.float64)
    if format == "sc16":
        parts = np.rint(parts * FULL_SCALE)
    return parts.astype(_COMPONENT[format]).tobytes()


def decode(data: bytes, format: str) -> np.ndarray:
    """The samples as they stand, with no scaling."""
    parts = np.frombuffer(data, _COMPONENT[format])
    return join_iq(parts[::2], parts[1::2])


def _likelier_format(data: bytes, samples: np.ndarray, format: str) -> str | None:
    if not data.translate(None, _TEXT_BYTES) and len(set(data)) > 2:
        return "text"
    if format == "fc32":
        peak = np.abs(samples.view(float)).max()
        return None if peak == 0 or FC32_PEAKS[0] <= peak <= FC32_PEAKS[1] else "sc16, or hold NaN"
    if len(data) % 8 or len(data) < 32:
        return None
    floats = decode(data, "fc32")
    # Floats on the unit circle are no accident, even where the integers look like a code too.
    moduli = np.abs(floats[floats != 0])
    if moduli.size and np.allclose(moduli, 1, rtol=1e-4):
        return "fc32"
    is_code = has_one_modulus(floats, 1e-4) and 1e-3 < moduli.max() < 2 * FULL_SCALE
    return "fc32" if is_code and not has_one_modulus(samples) else None
