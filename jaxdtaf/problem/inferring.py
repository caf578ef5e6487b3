"""The problem of a code that comes with only some of its arguments."""

import warnings
from typing import Any

import numpy as np

from jaxdtaf.codes import CodeLike, as_filtered
from jaxdtaf.errors import InputError, JaxdtafWarning
from jaxdtaf.problem.alignment import for_pair
from jaxdtaf.problem.cuts import refresh
from jaxdtaf.problem.fitting import dimensions, is_fitted
from jaxdtaf.problem.statement import Problem
from jaxdtaf.waveforms.carriers import looks_on_carrier
from jaxdtaf.waveforms.sampled import suitable_interpolation

_MAIN_LOBE = "min_delay", "main_lobe_ends", "resolution"  # the arguments that say where it ends


def problem_for(code: CodeLike, problem: Problem | None, **region: Any) -> Problem:
    """The problem that a `problem` argument, keyword changes to it and a code's own parts come to.

    Those parts are its filter, its delay, and the interpolation and main lobe of its samples.
    """
    if not isinstance(problem, Problem | None):
        raise InputError(
            f"The problem is {problem!r}; give a Problem, or max_lag= and max_doppler=."
        )
    pair, rate = as_filtered(code), stated("samples_per_chip", problem, region)
    same = problem if problem is not None and problem.samples_per_chip == rate else None
    sizes = dimensions(pair, rate, stated("margin", same, region) or 0, same)
    if is_train := (stated("train", problem, region) or 1) != 1:
        sizes["codes"] = 1
    if rate is not None and stated("interpolation", same, region) is None:
        _warn_if_on_carrier(pair.code)
        taps = None if pair.filter is None else pair.filter.shape[-1]
        interpolation = suitable_interpolation(pair.code, sizes["samples_per_chip"], taps)
        region = region | {"interpolation": interpolation}
    if stated("kept_filter", problem, region) is not None:
        sizes.pop("taps", None)
    elif "taps" in sizes and _has_filter_of_samples(problem, region):
        # A chain's filter is at its sample rate, so `for_pair` works its `taps` out.
        sizes["taps"] = getattr(problem, "taps", None) or sizes["length"]
    if problem is not None:
        is_new = "taps" in sizes and sizes["length"] == problem.length
        if is_new and not is_fitted(pair, problem):
            region = {"taps": sizes["taps"]} | region
        refresh(asked := problem.replace(**region) if region else problem)
        return asked if asked == getattr(code, "problem", None) else for_pair(asked, pair)
    if sizes["codes"] >= pair.code.shape[-1] and "codes" not in region and not is_train:
        raise InputError(
            "The matrix has {codes} rows of {length} chips. If its codes are in columns, "
            "transpose it; if they are in rows, say codes={codes}.".format(**sizes)
        )
    refresh(asked := Problem(**sizes | region))
    from_nulls = rate is not None and all(region.get(name) is None for name in _MAIN_LOBE)
    return for_pair(asked, pair, from_nulls=from_nulls)


def _has_filter_of_samples(problem: Problem | None, region: dict[str, Any]) -> bool:
    chain, pulse, periodic = (stated(k, problem, region) for k in ("chain", "pulse", "periodic"))
    is_slower = stated("decimation", problem, region) not in (None, 1) or "receiver_rate" in region
    return bool(chain or (pulse and periodic) or is_slower)


def stated(name: str, problem: Problem | None, region: dict[str, Any]) -> Any:
    """An argument of `Problem` as the keywords give it, or else as the problem has it."""
    return region.get(name, getattr(problem, name, None))


def _warn_if_on_carrier(samples: np.ndarray) -> None:
    if looks_on_carrier(samples):
        warnings.warn(
            "These samples are real and look as if they were on a carrier, whose own cycles would "
            "count as sidelobes; read them with load_waveform(path, carrier=, sample_rate=).",
            JaxdtafWarning,
            stacklevel=5,
        )
