"""What `design` and `evaluate` say of a code beyond its region, in words and as JSON."""

from contextlib import suppress
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import jaxdtaf as jd
from jaxdtaf.cli import calibration_rows, corner_rows, describe
from jaxdtaf.cli.flags import OUTPUT
from jaxdtaf.problem import words

if TYPE_CHECKING:
    from jaxdtaf.proof.metrics import Metrics

GHOST_DB = -10  # a sidelobe above this passes for a second target
_TOO_LONG = "left out, as it would take long"

PhaseError = Annotated[
    float,
    Option(
        metavar="DEGREES",
        help="The rms phase error for the level to expect in practice.",
        rich_help_panel=OUTPUT,
    ),
]


def beyond(
    code: "jd.Filtered | jd.Design", metrics: "Metrics", degrees: float, *, is_design: bool
) -> dict[str, Any]:
    """The keys that a report has beside the metrics' own."""
    from jaxdtaf.codes import nearest
    from jaxdtaf.problem.fitting import fitted
    from jaxdtaf.proof.model_error import model_error_of
    from jaxdtaf.proof.phase_errors import estimate_db, noise_db
    from jaxdtaf.proof.shaping import ALIASING_SHOWS

    problem, ghost = metrics.problem, metrics.other_lags_db
    pair = fitted(jd.Filtered(nearest(code.code, problem.phases), code.filter), problem)
    estimate = doubt = None
    with suppress(MemoryError, RuntimeError):  # no optional figure may cost the report
        estimate = estimate_db(pair, problem, degrees)
        doubt = model_error_of(pair, problem)
    warnings = [] if doubt is None else calibration_rows.stray_warnings(doubt)
    between, of_between = corner_rows.between_keys(pair, metrics)
    warnings += of_between
    if is_design and problem.ceiling_db is None and ghost is not None and ghost > GHOST_DB:
        warnings.append(
            f"Outside the region, lag {metrics.other_lags_lag:.10g} reaches {ghost:.1f} dB, "
            "where a target would show a ghost. Design with --ceiling DB to hold every other lag "
            "down."
        )
    if metrics.has_high_inner_lobe:
        warnings.append(
            f"Inside the least delay, a lobe at lag {metrics.inner_lobe_lag:.4g} reaches "
            f"{metrics.inner_lobe_db:.1f} dB, over the level of {metrics.ntpsl_db:.1f} dB. A "
            "measure from the main lobe's first null gives that higher level. To count the lobe, "
            "lower --min-delay." + " To remove it, allow more --loss." * bool(problem.taps)
        )
    if metrics.bandwidth_shortfall_db and (metrics.bandwidth or 0) > ALIASING_SHOWS * problem.rate:
        warnings.append(
            f"At {problem.rate:g} samples a chip, the samples alias this spectrum and show too "
            "narrow a band. Raise --pulse-rate, so that a design can see it."
        )
    return (
        {
            "phase_error_db": estimate,
            "phase_error_degrees": degrees,
            "phase_noise_db": noise_db(problem, degrees),
            "left_out": metrics.left_out + ["phase_error_db"] * (estimate is None),
            "warnings": warnings,
        }
        | between
        | ({} if doubt is None else calibration_rows.doubt_keys(doubt))
    )


def rows(metrics: "Metrics", extra: dict[str, Any]) -> describe.Lines:
    """The levels in the region, and then what holds beyond it."""
    problem, level = metrics.problem, describe.level_for(metrics)
    others = _TOO_LONG if "other_lags_db" in extra["left_out"] else "none; the region has them all"
    if metrics.other_lags_db is not None:
        place = words.place(problem, metrics.other_lags_lag or 0, metrics.other_lags_doppler or 0.0)
        others = f"{level(metrics.other_lags_db)}, at {place}"
        others += "" if problem.lags else f", of Dopplers up to ±{problem.max_doppler:.6g}"
        if problem.ceiling_db is not None:
            verdict = describe.verdict(problem.ceiling_db, metrics.other_lags_bound_db)
            others += f"; {verdict}"
    wider = _TOO_LONG if "wider_doppler_db" in extra["left_out"] else "unknown without --pri"
    estimate = _TOO_LONG
    if metrics.wider_doppler_db is not None:
        wider = f"{level(metrics.wider_doppler_db)}, up to half a bin beyond the interval"
    if extra["phase_error_db"] is not None:
        estimate = (
            f"about {level(extra['phase_error_db'], 1)} with {extra['phase_error_degrees']:g} "
            "deg rms (an estimate; to a random code's sidelobes they add "
            f"{level(extra['phase_noise_db'], 1)} rms)"
        )
        estimate += ", at the nominal corner" * bool(problem.corners)
    beyond = [("Other lags", others), ("More Doppler", wider), ("Phase errors", estimate)]
    beyond += corner_rows.beyond_rows(metrics, extra)
    beyond += calibration_rows.doubt_rows(extra)
    return describe.metrics_rows(metrics, extra.get("delay_chips")) + beyond
