"""The members of every named family, at the lengths nearest to one that is asked for."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from jaxdtaf.codes.arrays import MAX_LENGTH, Codes
from jaxdtaf.codes.families import FAMILIES, zadoff_chu
from jaxdtaf.codes.registers import GPS_DELAYS, gps
from jaxdtaf.errors import InputError

# A code keeps some of its structure when it is cut or continued by this share, or by these chips.
NEARBY_SHARE, NEARBY_CHIPS = 0.07, (2, 64)
MOST_ROOTS = 256


def _gps(length: int) -> Any:
    return gps(range(1, len(GPS_DELAYS) + 1)) if length == 1023 else None


def _zadoff_chu(length: int) -> Any:
    roots = (root for root in range(1, length) if math.gcd(root, length) == 1)
    most = max(1, min(MOST_ROOTS, MAX_LENGTH // length))
    return [zadoff_chu(length, root) for root, _ in zip(roots, range(most), strict=False)]


# What gives all the members for a length, where the family's own function takes something else.
_MEMBERS: dict[str, Callable[[int], Any]] = {"gps": _gps, "zadoff-chu": _zadoff_chu}


def fitting_families(length: int) -> Iterator[tuple[str, Codes]]:
    """Each family's codes of this length; or else of the next ones, cut or continued cyclically."""
    reach = int(np.clip(NEARBY_SHARE * length, *NEARBY_CHIPS))
    for name, function in FAMILIES.items():
        for lengths in (
            range(length, length + reach + 1),
            range(length - 1, max(length - reach - 1, 1), -1),
        ):
            members = _first(_MEMBERS.get(name, function), lengths)
            if members is not None:
                yield name, members[:, np.arange(length) % members.shape[1]]
                if members.shape[1] == length:
                    break


def _first(members_of: Callable[[int], Any], lengths: range) -> Codes | None:
    for length in lengths:
        with suppress(InputError):  # the family has no code of that length
            if (members := members_of(length)) is not None:
                return np.atleast_2d(members)
    return None
