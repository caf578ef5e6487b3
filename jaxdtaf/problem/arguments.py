"""A problem as the arguments that make it again, and as values that JSON can hold."""

import json
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from jaxdtaf.codes.arrays import as_parts
from jaxdtaf.link.receiver import FixedSamples, TabledResponse

if TYPE_CHECKING:
    from jaxdtaf.problem import Problem
    from jaxdtaf.waveforms.stages import Stage


def arguments_of(problem: "Problem") -> dict[str, Any]:
    """The arguments that make a problem again."""
    # Stored studies and checkpoints are known by these keys, so later ones come only if set.
    later: dict[str, Any] = {
        "zones": [zone.to_dict() for zone in problem.zones] or None,
        "ceiling_db": problem.ceiling_db,
        "codes": None if problem.codes == 1 else problem.codes,
        "cross_weight": None if problem.cross_weight == 1 else problem.cross_weight,
        "periodic": problem.periodic or None,
        "taps": problem.taps,
        "max_loss_db": problem.max_loss_db,
        "pulse": problem.pulse,
        "min_delay": problem.min_delay if problem.has_inner_delays else None,
        "samples_per_chip": problem.samples_per_chip,
        "interpolation": problem.interpolation and problem.interpolation.to_dict(),
        "margin": problem.margin or None,
        "chain": problem.chain or None,
        "max_bandwidth": problem.max_bandwidth,
        "train": problem.train,
        "pri": problem.pri,
        "train_window": problem.train_window,
        "wideband": problem.wideband or None,
        "main_lobe_ends": list(problem.main_lobe_ends) if sum(problem.main_lobe_ends) else None,
        "symmetric_speeds": problem.symmetric_speeds or None,
        "replica": "input" if problem.replica == "input" else None,
        "kept_filter": problem.kept_filter,
        "receive_response": problem.receive_response,
        "delay": problem.delay,
        "minimise": None if problem.minimise == "psl" else problem.minimise,
        "max_isl_db": problem.max_isl_db,
        "max_psl_db": problem.max_psl_db,
        "mask": problem.mask or None,
        "free_main_lobe": problem.free_main_lobe or None,
        "decimation": None if problem.decimation == 1 else problem.decimation,
        "anti_alias": problem.anti_alias,
        "corners": problem.corners or None,
        "trips": None if problem.trips == 1 else problem.trips,
        "trip_weight": problem.trip_weight,
        "trip_ceiling_db": problem.trip_ceiling_db,
    }
    return {
        "length": problem.length,
        "lags": problem.lag_text,
        "max_doppler": problem.max_doppler,
        "phases": problem.phases,
        "notches": [[notch.low, notch.high, notch.depth_db] for notch in problem.notches],
        "grid": problem.grid,
        "radar": problem.radar,
    } | {name: value for name, value in later.items() if value is not None}


def as_json(problem: "Problem") -> dict[str, Any]:
    """A problem's arguments in plain values. A user's own stages are only described."""
    fields = arguments_of(problem) | {"radar": problem.radar and asdict(problem.radar)}
    if problem.pulse:
        fields["pulse"] = problem.pulse.to_dict()
    if problem.mask:
        fields["mask"] = list(map(asdict, problem.mask))
    fields |= {k: list(v) for k in ("train_window", "pri") if isinstance(v := fields.get(k), tuple)}
    fields |= {k: as_parts(v.values) for k, v in fields.items() if isinstance(v, FixedSamples)}
    if isinstance(tabled := problem.receive_response, TabledResponse):
        facts = {"delay": tabled.delay, "band": tabled.band._asdict()}
        fields["receive_response"] = as_parts(tabled.values) | facts
    if problem.chain:
        fields["chain"] = _described(problem, problem.stages, len(problem.chain))
    if problem.corners:
        digital = problem.digital_stages
        fields["corners"] = [
            _described(problem, digital + each, len(each)) for each in problem.corners
        ]
    return fields


def _described(problem: "Problem", stages: "tuple[Stage, ...]", count: int) -> list[dict[str, Any]]:
    """The last so many of these stages, in values that JSON can hold."""
    from jaxdtaf.waveforms.running import description

    ends = range(len(stages) - count + 1, len(stages) + 1)
    return [json.loads(description(stages[:end], problem.shape[-1])) for end in ends]
