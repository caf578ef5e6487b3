"""Codes as arrays: validation, phase alphabets, and the classic families."""

from jaxdtaf.codes.arrays import (
    MAX_CODES,
    MAX_LENGTH,
    MAX_PHASES,
    UNIMODULAR_TOLERANCE,
    Code,
    CodeLike,
    Codes,
    as_code,
    as_codes,
    as_train,
    digest,
    distance,
    from_indices,
    nearest,
    project,
    quantise,
    sendable,
    unit_power,
)
from jaxdtaf.codes.chirps import hfm, lfm, nlfm
from jaxdtaf.codes.families import FAMILIES, barker, chirp, frank, named, p3, p4, zadoff_chu
from jaxdtaf.codes.filters import Filtered, as_filtered, centred
from jaxdtaf.codes.golay import golay
from jaxdtaf.codes.registers import gold, gps, kasami, legendre, m_sequence

# The public names. The others are for the package's own modules.
__all__ = [
    "barker",
    "chirp",
    "frank",
    "golay",
    "gold",
    "gps",
    "hfm",
    "kasami",
    "legendre",
    "lfm",
    "m_sequence",
    "named",
    "nlfm",
    "p3",
    "p4",
    "quantise",
    "sendable",
    "zadoff_chu",
]
