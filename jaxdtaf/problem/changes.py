"""Which of a problem's arguments a change to others makes stale, for `Problem.replace`."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from jaxdtaf.problem.hardware import stages_of
from jaxdtaf.problem.zones import at_same_speeds, with_images

if TYPE_CHECKING:
    from jaxdtaf.problem import Problem

Arguments = dict[str, Any]

# What a delay depends on, beside the code.
_HARDWARE = (
    *("stages", "shape", "interpolation", "periodic"),
    *("replica", "taps", "kept_filter", "receive_response", "decimation", "anti_alias"),
)
# A change to any of the first arguments drops the second.
_REPLACED = (
    (("max_lag", "max_range"), "lags"),
    (("pulse", "resolution", "main_lobe_ends"), "min_delay"),
    (("pulse", "resolution", "min_delay"), "main_lobe_ends"),
    (("max_doppler",), "symmetric_speeds"),
    (("max_speed", "max_turn"), "max_doppler"),
    (("prf",), "pri"),
    (("trip_weight",), "trip_ceiling_db"),
    (("trip_ceiling_db",), "trip_weight"),
    (("receiver_rate",), "decimation"),
)


def changed(problem: "Problem", fields: Arguments, changes: Arguments, speed: float) -> "Problem":
    """The problem that has these `fields`, with the changes. Its region reaches this `speed`."""
    if "weights" in changes:
        fields["lags"] = problem.lags
    if "chain" in changes and "pulse" not in changes:
        _settle_first_stage(problem, fields, changes)
    stale = {name for causes, name in _REPLACED if changes.keys() & causes}
    stale |= _stale_receiver(fields, changes) | _stale_layout(problem, changes)
    fields = {name: value for name, value in fields.items() if name not in stale}
    keeps_speeds = (
        bool(changes.get("wideband", problem.wideband)) != problem.wideband
        and problem.fastest is not None
        and changes.get("radar", problem.radar) == problem.radar
    )
    if keeps_speeds and not changes.keys() & {"max_doppler", "max_speed", "max_turn"}:
        fields |= {"max_doppler": None, "max_speed": speed}
    new = type(problem)(**fields | changes)
    has_old_delay = new.delay is not None and "delay" not in changes
    if has_old_delay and any(getattr(new, name) != getattr(problem, name) for name in _HARDWARE):
        new = new.replace(delay=None)
    return new if "zones" in changes else _with_zones_of(problem, new, keeps_speeds)


def _settle_first_stage(problem: "Problem", fields: Arguments, changes: Arguments) -> None:
    """Drop the pulse if a new chain brings its own first stage."""
    if isinstance(changes["chain"], Iterator):
        changes["chain"] = list(changes["chain"])
    given = changes["chain"]
    is_sampled = changes.get("samples_per_chip", problem.samples_per_chip) is not None
    stages = () if is_sampled else stages_of(None, given)
    if not (isinstance(given, Sequence) and stages and stages[0] is given[0]):
        return
    if stages[:1] == problem.stages[:1]:
        fields.pop("pulse", None)
    else:
        changes["pulse"] = None


def _stale_receiver(fields: Arguments, changes: Arguments) -> set[str]:
    """The arguments of a receiver that the changes replace or drop."""
    is_full_rate = changes.get("decimation", 0) in (None, 1) and "receiver_rate" not in changes
    stale = {"anti_alias"} if is_full_rate else set()
    is_new_filter = changes.get("taps") is not None or changes.get("kept_filter") is not None
    if is_new_filter or changes.get("replica") == "input":
        stale |= {"taps", "kept_filter", "replica"}
    if changes.get("max_loss_db") is not None:  # which asks for taps, unless a filter is kept
        return stale | {"replica"}
    left = {name: value for name, value in fields.items() if name not in stale} | changes
    if left.get("taps") is None and left.get("kept_filter") is None:
        stale.add("max_loss_db")
        may_match = left.get("replica") != "input" or "chain" in changes
        may_match &= left.get("decimation") in (None, 1)
        if may_match and left.get("receive_response") is None:
            stale.add("main_lobe_ends")
    return stale


def _stale_layout(problem: "Problem", changes: Arguments) -> set[str]:
    """The arguments that went with the old codes, pulses or samples."""
    stale = {"grid"} if problem.grid == problem.duration else set()
    if changes.get("codes") == 1:
        stale.add("cross_weight")
    if changes.get("train", 0) is None:
        stale |= {"pri", "train_window", "trips"}
    if changes.get("train", 0) is None or changes.get("trips", 0) in (None, 1):
        stale |= {"trip_weight", "trip_ceiling_db"}
    if changes.get("samples_per_chip", problem.samples_per_chip) != problem.samples_per_chip:
        stale |= {"interpolation", "margin"}
        if problem.pulse and problem.pulse.is_rectangular:  # which a problem may have unasked
            stale.add("pulse")
    return stale


def _with_zones_of(old: "Problem", new: "Problem", keeps_speeds: bool) -> "Problem":
    """The new problem, whose zones cover what the old one's did."""
    mirrored, mirrors = old.echo_sign > 0, new.echo_sign > 0
    if not old.zones or (mirrors == mirrored and not keeps_speeds):
        return new
    zones = list(old.zones)
    if mirrored and not mirrors:
        zones = with_images(zones, wanted=True)
    if keeps_speeds and old.radar is not None:
        zones = [at_same_speeds(zone, old.radar, new.wideband) for zone in zones]
    return new.replace(zones=with_images(zones, wanted=False) if mirrors else zones)
