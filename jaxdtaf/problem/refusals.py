"""The one table of what does not go together. The manual's table is made from it."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from jaxdtaf.errors import InputError
from jaxdtaf.link.trips import DIGITS, trip_delays
from jaxdtaf.problem.receivers import decimator_of

if TYPE_CHECKING:
    from jaxdtaf.problem import Problem

Task = Literal["any", "design", "filter", "loss", "grid", "srocr", "peak", "isl", "carrier"]

MOST_SLIP = 1e-6  # of a receiver's sample, over a whole train: 100 dB under the peak
DEEPEST_DIP_DB = 40  # taps that undo more would lose 7 of their 16 bits to it


class Feature(NamedTuple):
    """Something that a problem may ask for, by its name and flags, and the test for it."""

    name: str
    is_in: Callable[["Problem"], object]
    tasks: tuple[Task, ...] = ("any",)


class Refusal(NamedTuple):
    """Two features that do not go together, why not, and what to do instead."""

    first: Feature
    second: Feature
    reason: str
    remedy: str

    def __str__(self) -> str:
        first = _capitalised(self.first.name)
        return f"{first} does not combine with {self.second.name}. {self.reason}; {self.remedy}."


def _has_modulator(problem: "Problem") -> bool:
    return bool(problem.pulse) or any(hasattr(each, "largest_step") for each in problem.chain)


def _has_rectangular_chips(problem: "Problem") -> bool:
    is_bare = problem.pulse and problem.pulse.is_rectangular and not problem.chain
    return bool(problem.rate == 1 or is_bare)


def _has_open_full_scale(problem: "Problem") -> bool:
    return any(
        getattr(stage, "largest_word", 0) and stage.full_scale_db is None
        for stage in problem.stages
    )


def _has_unequal_peaks(problem: "Problem") -> bool:
    may_differ = problem.samples_per_chip or (problem.pulse and problem.pulse.span > 1)
    return bool(may_differ) and problem.codes * problem.pulses > 1


def _has_long_filter(problem: "Problem") -> bool:
    return (problem.filter_chips or 0) > problem.length


def _has_uneven_interval(problem: "Problem") -> bool:
    samples = np.multiply(problem.pri or 0, problem.own_rate / problem.decimation)
    return bool(np.abs(samples - np.round(samples)).max() * (problem.pulses - 1) > MOST_SLIP)


def _has_near_intervals(problem: "Problem") -> bool:
    """Whether the echoes of a later trip may overlap at different delays."""
    if not isinstance(problem.pri, tuple) or not hasattr(problem, "lags"):  # it is asked twice
        return False
    delays = trip_delays(np.resize(problem.pri, problem.pulses), max(problem.trips - 1, 1))
    apart = np.diff(np.unique((delays * problem.rate).round(DIGITS)))
    pulse = problem.link.of_pulse
    reach = (pulse.length - pulse.guards) + problem.farthest_lag * problem.rate
    return bool(((apart > 0) & (apart < reach)).any())


TRAIN = Feature("a train (--train)", lambda problem: problem.pulses > 1)
WINDOW = Feature("a window on a train (--train-window)", lambda problem: problem.train_window)
PERIODIC = Feature("a periodic code (--periodic)", lambda problem: problem.periodic)
STRETCH = Feature("the stretching of echoes (--wideband)", lambda problem: problem.wideband)
SAMPLED = Feature("a sampled waveform (--sample-rate)", lambda problem: problem.samples_per_chip)
MODULATOR = Feature("a pulse or FM (--pulse, --fm)", _has_modulator)
SHAPED = Feature(
    "a pulse or a chain (--pulse, --fm, --taper, --response, --amplifier, --stage)",
    lambda problem: problem.stages,
)
ALPHABET = Feature("an alphabet (--phases)", lambda problem: problem.phases)
RECTANGULAR = Feature("rectangular chips", _has_rectangular_chips)
BANDWIDTH = Feature(
    "a limit on the bandwidth (--max-bandwidth)", lambda problem: problem.max_bandwidth
)
FILTER = Feature(
    "a receive filter (--taps, --loss, --filter)", lambda problem: problem.filter_chips
)
LONG_FILTER = Feature("a filter that is longer than its period (--taps)", _has_long_filter)
TAPS = Feature("a number of taps (--taps)", lambda problem: problem.taps)
KEPT_FILTER = Feature(
    "a fixed filter (--keep-filter, or a short --filter)", lambda problem: problem.kept_filter
)
INPUT_REPLICA = Feature("a replica (--replica)", lambda problem: problem.replica == "input")
RECEIVE_RESPONSE = Feature(
    "a response on reception (--receive-response)", lambda problem: problem.receive_response
)
OPEN_FULL_SCALE = Feature("a converter with no stated full scale (--bits)", _has_open_full_scale)
UNEQUAL_PEAKS = Feature(
    "a set or a train of overlapping pulses or of sampled waveforms", _has_unequal_peaks
)
DECIMATION = Feature(
    "a receiver at a lower rate (--decimate, --receiver-rate)",
    lambda problem: problem.decimation > 1,
)
UNEVEN_INTERVAL = Feature(
    "an interval that is no whole number of the receiver's samples (--pri)", _has_uneven_interval
)
NARROW_ANTI_ALIAS = Feature(
    f"an anti-alias filter that is over {DEEPEST_DIP_DB} dB down inside the receiver's band "
    "(--anti-alias)",
    lambda problem: decimator_of(problem.decimation, problem.anti_alias).dip_db > DEEPEST_DIP_DB,
)
TRIPS = Feature("later trips (--trips)", lambda problem: problem.trips > 1)
WEIGHTED_TRIPS = Feature(
    "later trips that are minimised (--trips)",
    lambda problem: problem.trips > 1 and problem.trip_ceiling_db is None,
)
SAMPLED_TRIPS = Feature(
    "later trips of a sampled waveform (--trips, --sample-rate)",
    lambda problem: problem.trips > 1 and problem.samples_per_chip,
)
NEAR_INTERVALS = Feature(
    "intervals that differ by less than a pulse and its lags (--pri)", _has_near_intervals
)
FILTER_ALONE = Feature("finding a filter alone (jaxdtaf filter)", lambda _: True, ("filter",))
CORNERS_ISL = Feature(
    "the ISL at several corners (--minimise isl, --max-isl)",
    lambda problem: problem.corners and problem.needs_isl,
)
CORNERS = Feature("corners (--corner, a list for --drive)", lambda problem: problem.corners)
ON_CARRIER = Feature("a file on a carrier (--on-carrier)", lambda _: True, ("carrier",))
TRUE_PEAK = Feature("the function peak_db", lambda _: True, ("peak",))
TRUE_ISL = Feature("the function isl_db", lambda _: True, ("isl",))
STRETCHED_CORNERS = Feature(
    "stretched echoes at several corners (wideband=)",
    lambda problem: problem.corners and problem.wideband,
)
DESIGN = Feature("designing a code", lambda _: True, ("design",))
FILTER_DESIGN = Feature("designing a filter", lambda problem: problem.taps, ("design", "filter"))
LOSS_LIMIT = Feature(
    "designing to a limit on the loss (--loss)",
    lambda problem: problem.max_loss_db is not None,
    ("design",),
)
MASK = Feature("a spectrum mask (--mask)", lambda problem: problem.mask)
ISL = Feature(
    "the ISL as an aim or a limit (--minimise isl, --max-isl)", lambda problem: problem.needs_isl
)
WEIGHTED_ZONE = Feature(
    "a weighted zone (--zone)", lambda problem: any(zone.weight for zone in problem.zones)
)
OWN_LOSS = Feature("your own loss (loss=)", lambda _: True, ("loss",))
LOWEST_ISL = Feature("the lowest ISL (--minimise isl)", lambda problem: problem.minimise == "isl")
GRID = Feature("a grid method (--method grid-psl, grid-wisl)", lambda _: True, ("grid",))
SROCR = Feature("SROCR", lambda _: True, ("srocr",))

_BY_GRADIENT = "use the gradient method"
REPLICA_WITH_FILTER = Refusal(
    INPUT_REPLICA,
    FILTER,
    "A receiver holds a replica or a filter",
    "keep one of them, and drop a result's filter with --filter none",
)
KEPT_WITH_TAPS = Refusal(KEPT_FILTER, TAPS, "It has its own length", "leave out --taps")

REFUSALS = (
    Refusal(
        TRAIN,
        PERIODIC,
        "A periodic code has no gaps, so its pulses are one longer code",
        "join them into that, or leave out --periodic",
    ),
    Refusal(
        STRETCH,
        PERIODIC,
        "A stretched echo has another period than the receiver, so the output never repeats",
        "leave one of them out",
    ),
    Refusal(
        STRETCH,
        TRAIN,
        "A stretched echo drifts in delay from pulse to pulse, and a train holds no gaps",
        "write the train out with its gaps as one waveform, or leave one of them out",
    ),
    Refusal(
        PERIODIC,
        LONG_FILTER,
        "The receiver takes one period at a time",
        "give a filter that spans one period, or leave out --periodic",
    ),
    Refusal(
        SAMPLED,
        MODULATOR,
        "It has no chips to shape",
        "give the chips, or improve a chirp with design --fm --init FILE",
    ),
    Refusal(SAMPLED, ALPHABET, "It has no chips to round", "give the chips, or no --phases"),
    Refusal(
        BANDWIDTH,
        RECTANGULAR,
        "Rectangular chips have no limited band",
        "give --max-bandwidth with --fm or --pulse",
    ),
    Refusal(
        MASK,
        RECTANGULAR,
        "Rectangular chips have no limited band",
        "give --mask with --fm or --pulse, or use --notch",
    ),
    Refusal(
        ISL,
        WEIGHTED_ZONE,
        "The ISL is a sum over the region's lags at one Doppler, and a zone has its own Dopplers",
        "put the zone's lags into the region with --lags, or give it a ceiling",
    ),
    Refusal(
        OPEN_FULL_SCALE,
        UNEQUAL_PEAKS,
        "Each row has another highest sample, and the converter has one full scale",
        "state it in dB over the mean power, as in --full-scale 5",
    ),
    Refusal(
        ISL,
        WEIGHTED_TRIPS,
        "The ISL is a sum over the lags of the first trip",
        "hold the later ones down with --trip-ceiling",
    ),
    Refusal(
        SAMPLED_TRIPS,
        NEAR_INTERVALS,
        "Their echoes would overlap, and the proof between the samples holds only one delay",
        "give the chips, or intervals that are further apart",
    ),
    REPLICA_WITH_FILTER,
    KEPT_WITH_TAPS,
    Refusal(
        DECIMATION,
        PERIODIC,
        "Its anti-alias filter is modelled for a pulse that begins and ends",
        "give that filter as --receive-response, at the converter's rate",
    ),
    Refusal(
        DECIMATION,
        UNEVEN_INTERVAL,
        "Each pulse would be sampled at another phase, so the pulses would not add up as modelled",
        "round the interval to the receiver's samples",
    ),
    Refusal(
        DESIGN,
        SAMPLED,
        "A design chooses chips",
        "leave out --samples-per-chip, and shape the chips with --pulse or --fm",
    ),
    Refusal(
        LOSS_LIMIT,
        KEPT_FILTER,
        "The search holds a loss down by moving the taps",
        "leave out --loss, and read the loss in the report",
    ),
    Refusal(
        FILTER_DESIGN,
        WINDOW,
        "The taps of each pulse hold its weight already",
        "leave out the window, and allow its loss with --loss",
    ),
    Refusal(
        FILTER_DESIGN,
        RECEIVE_RESPONSE,
        "The loss would be that of the taps and the response together, which the solvers do not "
        "hold down",
        "fold it into --response, which is the same at zero Doppler",
    ),
    Refusal(
        FILTER_DESIGN,
        NARROW_ANTI_ALIAS,
        "The taps would undo it there, and raise the noise of the receiver's own rounding",
        "design with a wider one, such as the default, and evaluate the result through yours",
    ),
    Refusal(
        FILTER_ALONE,
        TRIPS,
        "Its solvers hold the cuts of the first trip",
        "design the codes and the filters together, with design --init FILE --loss DB",
    ),
    Refusal(
        FILTER_ALONE,
        CORNERS_ISL,
        "Its solver holds one sum of powers",
        "minimise the peak, or design the code and the filter together",
    ),
    Refusal(
        TRUE_PEAK,
        STRETCHED_CORNERS,
        "It has the proof locate the peak of one transmitter",
        "call it for each corner, with the nominal replica as the filter",
    ),
    Refusal(
        TRUE_ISL,
        STRETCH,
        "It finds the worst Doppler of a frequency shift",
        "use evaluate, which proves the ISL of stretched echoes",
    ),
    Refusal(
        ON_CARRIER,
        CORNERS,
        "Its analytic signal is proven through one transmitter",
        "write I and Q with --baseband, or drop the corners with --corner none",
    ),
    Refusal(
        OWN_LOSS,
        LOWEST_ISL,
        "Each says what is minimised",
        "add isl_db to your loss, or limit the ISL with max_isl_db",
    ),
    Refusal(GRID, ISL, "It minimises a level of its own", _BY_GRADIENT),
    Refusal(SROCR, ISL, "Its program bounds the peak alone", _BY_GRADIENT),
    Refusal(SROCR, ALPHABET, "Its relaxation covers the whole unit circle", _BY_GRADIENT),
    *(
        Refusal(SROCR, feature, "It lifts one set of plain chips to a matrix", _BY_GRADIENT)
        for feature in (STRETCH, FILTER, SHAPED, TRAIN)
    ),
)


def refuse(problem: "Problem", task: Task = "any") -> None:
    """Raise `InputError` for the first row that applies to this problem and task."""
    for row in REFUSALS:
        if task in row.first.tasks and row.first.is_in(problem) and row.second.is_in(problem):
            raise InputError(str(row))


def as_markdown() -> str:
    """The table as the manual has it."""
    lines = ["| This | With this | Why not | What to do |", "| --- | --- | --- | --- |"]
    for row in REFUSALS:
        cells = row.first.name, row.second.name, f"{row.reason}.", f"{row.remedy}."
        lines.append(f"| {' | '.join(map(_capitalised, cells))} |")
    return "\n".join(lines)


def _capitalised(text: str) -> str:
    return text[0].upper() + text[1:]
