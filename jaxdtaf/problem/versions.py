"""The fields that each version of a result's format brought, and which version a problem needs."""

from typing import Any

from jaxdtaf.problem.cuts import cuts_of
from jaxdtaf.problem.statement import Problem
from jaxdtaf.waveforms.interpolation import HELD

FIRST_FIELDS = "length", "lags", "max_doppler", "phases", "notches", "grid", "radar"
# `Problem.to_dict` leaves out each of these while it has its default.
_VERSIONS = {
    2: ("zones", "ceiling_db", "codes", "cross_weight", "periodic"),
    3: ("taps", "max_loss_db", "pulse", "min_delay", "samples_per_chip", "interpolation"),
    4: ("margin",),
    5: ("chain", "max_bandwidth"),
    6: ("train", "pri", "train_window", "wideband"),
    7: (
        *("main_lobe_ends", "symmetric_speeds"),
        *("replica", "kept_filter", "receive_response", "delay"),
    ),
    8: ("minimise", "max_isl_db", "max_psl_db", "mask", "free_main_lobe"),
    9: ("decimation", "anti_alias", "corners", "trips", "trip_weight", "trip_ceiling_db"),
}
# A summary holds these together with their levels.
_WITH_LEVELS = "zones", "corners", "trips"
LATER_FIELDS = tuple(
    name for names in _VERSIONS.values() for name in names if name not in _WITH_LEVELS
)


def least_version(problem: Problem) -> int:
    """The oldest format whose release has this problem's fields, and lets them combine."""
    stated = problem.to_dict()
    versions = [version for version, names in _VERSIONS.items() if stated.keys() & names]
    if problem.interpolation not in (None, HELD):
        versions.append(4)
    if isinstance(problem.pri, tuple):
        versions.append(9)
    if problem.pulse and problem.periodic:
        versions.append(5)
    if problem.pulses > 1 and (problem.codes > 1 or problem.taps):
        versions.append(7)
    if problem.chain:
        from jaxdtaf.waveforms.stored import has_long_parameters

        if problem.samples_per_chip or has_long_parameters(stated["chain"]):
            versions.append(7)
    has_table = any("band" in each.get("parameters", each) for each in _responses(stated))
    if has_table or problem.link.chain.converter or problem.link.chain.model:
        versions.append(9)
    return max(versions, default=1)


def _responses(stated: dict[str, Any]) -> list[dict[str, Any]]:
    """The stored forms of the responses on the way out and on the way in."""
    sent = [stage for stage in stated.get("chain", ()) if stage["name"] == "response"]
    return [*sent, stated.get("receive_response", {})]


def has_later_proof(problem: Problem, *, is_wide: bool) -> bool:
    """Whether the releases of versions 1 to 6 got some figure of this problem slightly wrong.

    Args:
        is_wide: Whether the waveform's band is so wide that its samples alias it.
    """
    return bool(
        cuts_of(problem).minimised[0].covers_real_delays
        or (problem.stages and is_wide)
        or (problem.train and problem.samples_per_chip)
    )
