"""Headerless samples: I and Q in turn, as in fc32 and sc16, or numbers of any NumPy type."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxdtaf.errors import InputError
from jaxdtaf.io.chips import has_one_modulus
from jaxdtaf.io.contents import Contents, join_iq
from jaxdtaf.io.limits import check_shape, parsing
from jaxdtaf.io.options import FLAG, NOT_PHASES, Options

# Not 32768, which a chip of +1 would overflow.
FULL_SCALE = 32767
# Other bytes, taken for float32, give peaks far outside what any radio is sent.
FC32_PEAKS = (1e-12, 1e12)

# The rms error that each format adds to a chip of modulus 1: steps over √12, in I and in Q.
ROUNDING_ERROR = {"fc32": 2**-24 / 6**0.5, "sc16": 1 / FULL_SCALE / 6**0.5}

_COMPONENT: dict[str, np.dtype] = {
    "fc32": np.dtype("<f4"),
    "fc64": np.dtype("<f8"),
    "sc16": np.dtype("<i2"),
}
# Those that are only read: the type of each number, and how many make a sample.
_OTHERS = {
    "sc8": ("i1", 2),
    "cu8": ("u1", 2),
    "int8": ("i1", 1),
    "uint8": ("u1", 1),
    "int16": ("<i2", 1),
    "float32": ("<f4", 1),
}
_NAMES = {
    "fc32": "fc32 (complex64)",
    "fc64": "fc64 (complex128)",
    "sc16": "sc16, or hold NaN",
    "text": "text",
}
USUAL_MODULI = (1e-3, 2 * FULL_SCALE)
SURE_SAMPLES = 16  # from which no chance makes other bytes look like float32
_TEXT_BYTES = b"0123456789+-.,;eEij() \t\r\n"


def read_raw(path: Path, options: Options, *, format: str) -> Contents:
    """The samples of a raw file; those of sc16 as fractions of full scale."""
    options.forbid("raw samples", "variable")
    kind, parts = number_type(format)
    width, size = parts * kind.itemsize, path.stat().st_size
    check_shape(path, (size // width,))
    if size % width:
        raise InputError(
            f"{path} has {size} bytes, no whole number of {width}-byte {format} samples; "
            f"copy it again, or name another {FLAG['format']}."
        )
    with parsing(path, f"{format} samples"):
        data = path.read_bytes()
    if format not in _COMPONENT:
        return _plain(np.frombuffer(data, kind), format, parts == 2, options)
    check_format(path, data, format)
    samples = decode(data, format)
    # Some programs write a chip of +1 as the integer 1.
    if format == "sc16" and np.abs(samples.view(float)).max() > 1:
        return Contents(samples / FULL_SCALE, f"sc16 samples over {FULL_SCALE}", is_waveform=True)
    return Contents(samples, f"{format} samples", is_waveform=True)


def number_type(format: str) -> tuple[np.dtype, int]:
    """The NumPy type of a format's numbers, and how many of them make a sample."""
    kind, parts = (
        (_COMPONENT[format], 2) if format in _COMPONENT else _OTHERS.get(format, (format, 1))
    )
    return np.dtype(kind), parts


def check_format(path: Path, data: bytes, format: str) -> None:
    """Refuse bytes that fit another format far better than their own."""
    if format in _COMPONENT and (other := likelier(data, decode(data, format), format)):
        raise InputError(
            f"{path} does not hold plausible {format} samples, and may be {_NAMES[other]}; name "
            f"its format with {FLAG['format']}, as in --format {other}."
        )


def _plain(numbers: np.ndarray, format: str, is_paired: bool, options: Options) -> Contents:
    """Numbers of one NumPy type. Whole ones are bits, indices, or fractions of full scale."""
    is_whole = numbers.dtype.kind in "iu"
    with np.errstate(all="ignore"):
        values = numbers.astype(complex if numbers.dtype.kind == "c" else float)
        is_tiny = np.abs(values).max() <= 1 and options.quadrature is None
    are_phases = options.phases or options.phase_unit not in (None, NOT_PHASES)
    if not is_paired and (are_phases or (is_whole and is_tiny and values.min() >= 0)):
        return Contents(values, f"{format} values")
    found = Contents(values, f"{format} samples", is_waveform=True)
    if numbers.dtype.kind == "u":
        found = _about_zero(found, 8 * numbers.itemsize)
    values = found.values
    if is_whole and not is_tiny:
        values = values / (2.0 ** (8 * numbers.itemsize - 1) - 1)
    return replace(found, values=join_iq(values[::2], values[1::2]) if is_paired else values)


def _about_zero(found: Contents, width: int) -> Contents:
    """Unsigned samples less half of their range. A converter may fill only a type's lower bits."""
    low, high = found.values.min(), found.values.max()
    bits = min(width, max(8, int(high).bit_length()))
    zero = 2.0 ** (bits - 1) - 0.5 * (low + high == 2.0**bits - 1)
    words = f"{found.description} about {zero:.12g}"
    found = replace(found, values=found.values - zero, description=words)
    if bits == width:
        return found
    return found.noting(
        f"Its numbers fill only {bits} of their {width} bits, so {zero:.12g} was taken for zero. "
        f"If they have no offset, name a signed type with {FLAG['format']}."
    )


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


def likelier(data: bytes, samples: np.ndarray, label: str) -> str | None:
    """The format that these bytes fit far better than their label, by which they are `samples`."""
    if not data.translate(None, _TEXT_BYTES) and len(set(data)) > 2:
        return "text"
    ours, other = _fit(samples), likeliest(data, but=label)
    if other is not None and _fit(decode(data, other)) > ours:
        return other
    floats = [
        name
        for name in ("fc32", "fc64")
        if name != label
        and not len(data) % (2 * _COMPONENT[name].itemsize)
        and _is_tame(decode(data, name))
    ]
    peak = np.abs(np.ascontiguousarray(samples).view(float)).max()
    if label in ("fc32", "fc64") and not (peak == 0 or FC32_PEAKS[0] <= peak <= FC32_PEAKS[1]):
        return floats[0] if floats else "sc16" if label == "fc32" else "fc32"
    # Any two tame float32 make a tame float64, but other bytes hardly ever make tame float32.
    is_sure = not ours and "fc32" in floats and len(data) >= 8 * SURE_SAMPLES
    return "fc32" if is_sure and label in ("fc64", "sc16") else None


def _is_tame(samples: np.ndarray) -> bool:
    """Whether I and Q are each of a usual size, but for a few small values."""
    with np.errstate(all="ignore"):
        parts = np.abs([samples.real, samples.imag])[:, samples != 0]
        if not (parts.size and parts.max() < USUAL_MODULI[1]):
            return False
        return bool((np.median(parts, axis=1) > USUAL_MODULI[0]).all())


def likeliest(data: bytes, but: str = "") -> str | None:
    """The format in which these bytes are most like a code, if there is one."""
    sizes = {name: 2 * part.itemsize for name, part in _COMPONENT.items() if name != but}
    fits = {name: _fit(decode(data, name)) for name, size in sizes.items() if not len(data) % size}
    return max(fits, key=fits.__getitem__) if any(fits.values()) else None


def _fit(samples: np.ndarray) -> int:
    """2 for samples on the unit circle, which is no accident; 1 for any one modulus; or else 0."""
    with np.errstate(all="ignore"):
        moduli = np.abs(np.trim_zeros(samples.ravel()))
    if len(moduli) < 3 or not has_one_modulus(moduli, 1e-3, gaps=False):
        return 0
    return int(USUAL_MODULI[0] < moduli[0] < USUAL_MODULI[1]) + int(abs(moduli[0] - 1) < 1e-4)
