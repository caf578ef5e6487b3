"""Which solver finds a filter, and what is too large for any."""

from typing import Literal, get_args

from jaxdtaf.ambiguity.bands import point_count
from jaxdtaf.errors import InputError
from jaxdtaf.limits import require_memory
from jaxdtaf.methods.filter import exchange, multipliers
from jaxdtaf.methods.filter.task import Optimum, Task
from jaxdtaf.methods.filter.terms import FIRST_STRIDE, SCAN_DENSITY
from jaxdtaf.methods.filter.watch import Watch
from jaxdtaf.problem.cuts import Cuts

Solver = Literal["auto", "cvxpy", "interior", "fft"]

MAX_TAPS = 1_000_000
# Operations in one iteration of a dense solver: up to which all of them take some seconds, and from
# which each takes minutes.
QUICK_WORK, MAX_DENSE_WORK = 2e10, 2e13
DENSE_ROUNDS = 5  # about, where peaks are added between the first points
WORK_PER_SECOND = 1e9  # of one iteration, for all the iterations together: a guess at a machine
MAX_FFT_WORK = 1e8  # samples times Dopplers times codes, at which a step takes a minute
FFT_BYTES = 1200  # measured, for each of those
DENSE_SHARE = 0.6  # of the time, where a main lobe may need mending afterwards
LOBE_TOLERANCE = 1e-3  # relative: a rise this near the level is at the level
_SMALLER = "take fewer taps or lags, or a narrower Doppler interval"


def check_taps(taps: object) -> None:
    """Refuse far too many taps at once, as even listing their lags would take long."""
    if isinstance(taps, int) and taps > MAX_TAPS:
        raise InputError(
            f"The best filter of {taps:,} taps would take hours to find; take {MAX_TAPS:,} "
            "or fewer."
        )


def chosen(solver: Solver, cuts: Cuts, seconds: float, corners: int = 1) -> Solver:
    """The solver for a problem, which is checked to be able to take it on.

    "auto" stays as it is for a dense solver that is quick.
    """
    problem, link = cuts.problem, cuts.link.of_taps
    if solver not in get_args(Solver):
        raise InputError(f"The solver is {solver!r}; choose from {get_args(Solver)}.")
    has_isl = problem.needs_isl and bool(problem.max_loss_db)
    if has_isl and solver in ("cvxpy", "interior"):
        raise InputError(
            f"The solver {solver!r} bounds the peak alone, and not the ISL; take 'auto' or 'fft'."
        )
    blocks = [block for block in cuts.table.blocks if not block.is_spectrum]
    taps = cuts.link.receiver.decimator.taps_in(link.of_pulse.width) * link.pulses
    points, order = corners * exchange.point_total(blocks) / link.codes, 2 * taps
    work = 2 * points * order**2 + order**3 / 3
    if solver == "auto":
        rounds = DENSE_ROUNDS if any(b.radius or b.covers_real_delays for b in blocks) else 1
        most = min(QUICK_WORK, WORK_PER_SECOND * seconds / link.codes)
        solver = "fft" if has_isl or work * rounds > most else solver
    if solver != "fft":
        if work > MAX_DENSE_WORK:
            raise InputError(
                f"With the solver {solver!r}, the best filter of {taps:,} taps at about "
                f"{points:,.0f} points would take hours to find; take 'auto', or {_SMALLER}."
            )
        require_memory(8 * order * (2 * points + 2 * order), "Finding this filter", _SMALLER)
        return solver
    bands = {(block.span, block.centre, block.radius) for block in blocks}
    dopplers = sum(point_count(span, r, SCAN_DENSITY / FIRST_STRIDE) for span, _, r in bands)
    work = corners * dopplers * link.codes * link.length / link.chain.interpolation.factor
    if work > MAX_FFT_WORK:
        raise InputError(
            f"The best filter of {taps:,} taps at about {dopplers:,.0f} Dopplers would take "
            f"hours to find; {_SMALLER}."
        )
    require_memory(FFT_BYTES * work, "Finding this filter", _SMALLER)
    return solver


def best_filter(task: Task, solver: Solver, watch: Watch) -> Optimum:
    """One code's filter, by a solver that `chosen` gave.

    A dense solver leaves the main lobe free. If that rises again, FFTs find another filter.
    """
    if solver == "fft":
        has_corners = len(task.sent) > task.aim.link.codes  # and so no bound
        return multipliers.best_filter(task, watch, 0.0 if has_corners else None)
    counts_rises = task.asked.problem.counts_inner_lobes and task.spread > 0
    optimum = exchange.best_filter(task, solver, watch.part(0, DENSE_SHARE if counts_rises else 1))
    if not counts_rises or watch.interrupted.is_set():
        return optimum
    rise = task.highest_rise(optimum.taps)
    if rise <= optimum.level * (1 + LOBE_TOLERANCE):
        return optimum
    other = multipliers.best_filter(task, watch.part(DENSE_SHARE, 1), optimum.lower_bound)
    ours, theirs = (
        (max(each.constrained, 1), each.level) for each in (optimum._replace(level=rise), other)
    )
    return other if theirs < ours else optimum._replace(is_exact=False)
