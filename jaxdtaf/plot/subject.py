"""What a figure is about: a code, its problem, and its proven levels."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxdtaf.codes import CodeLike, as_codes
from jaxdtaf.link.rows import Rows
from jaxdtaf.plot.canvas import level_text
from jaxdtaf.problem import Problem, warn_if_stretched
from jaxdtaf.problem.corners import all_corners
from jaxdtaf.problem.cuts import Cuts, cuts_of
from jaxdtaf.proof.corners import Ends, corner_rows
from jaxdtaf.proof.display import worst_corner
from jaxdtaf.proof.evaluation import transmitted
from jaxdtaf.proof.measuring import check_proof_size, prove
from jaxdtaf.proof.metrics import Metrics, TripLevel
from jaxdtaf.runs.result import Design


class View(NamedTuple):
    """One corner's cuts, and the rows that they read."""

    cuts: Cuts
    rows: Rows


class Subject:
    """A checked code at unit power. Its proof runs once, however many panels need it."""

    def __init__(self, code: CodeLike, problem: Problem | None) -> None:
        self.design = code if isinstance(code, Design) else None
        self.pair, self.problem = transmitted(code, problem)
        self.codes, self.cuts = np.atleast_2d(self.pair.code), cuts_of(self.problem)

    @property
    def code(self) -> np.ndarray:
        """The chips, so that a subject may be given to any figure in place of its code."""
        return self.pair.code

    @cached_property
    def rows(self) -> Rows:
        """What is sent and what receives it, as a batch of one."""
        taps = self.pair.filter
        return self.cuts.link.rows(self.codes[None], None if taps is None else taps[None])

    @cached_property
    def views(self) -> list[View]:
        """One for each corner, the nominal one first, as the proof sees them."""
        if not self.problem.corners:
            return [View(self.cuts, self.rows)]
        corners = all_corners(self.problem)
        ends = Ends.of(self.pair, self.problem)
        each = (corner_rows(ends, self.problem, corner) for corner in corners)
        return [View(cuts_of(own), rows) for own, rows in each]

    @property
    def worst(self) -> View:
        """The corner that has the highest level."""
        return self.views[worst_corner(self.metrics)]

    @cached_property
    def trips(self) -> tuple[TripLevel, ...]:
        """The levels of a train's trips, which are proven again for a result that lacks them."""
        if self.metrics.trips or self.problem.pulses == 1:
            return self.metrics.trips
        return prove(self.pair, self.problem, report=True).trips

    @property
    def first_trip_db(self) -> float:
        """The level without any later trips."""
        return self.metrics.trips[0].ntpsl_db if self.metrics.trips else self.metrics.ntpsl_db

    @property
    def nominal_words(self) -> str:
        """The last line of the title of a panel that shows only the nominal corner."""
        return "\nAt the nominal corner" * bool(self.problem.corners)

    @property
    def sent(self) -> np.ndarray:
        """The samples that are sent, with a row for each code or pulse."""
        return self.cuts.link.apart(self.rows.sent[0])

    @property
    def row_name(self) -> str:
        """What a row of the code is."""
        return "Pulse" if self.problem.pulses > 1 else "Code"

    @cached_property
    def metrics(self) -> Metrics:
        """The levels in the problem's region."""
        if self.design is not None and self.design.problem == self.problem:
            return self.design.metrics
        check_proof_size(self.problem)
        warn_if_stretched(self.problem)
        return prove(self.pair, self.problem, report=True)

    def text(self, level_db: float) -> str:
        """A level in words, and rounding noise as zero."""
        return "zero" if self.metrics.is_noise(level_db) else level_text(level_db)

    def in_region(self) -> "Subject":
        """This subject without the zones that share its headline levels."""
        if not (self.problem.lags and any(zone.weight for zone in self.problem.zones)):
            return self
        return Subject(self.pair, self.problem.replace(zones=()))


def subject_of(code: CodeLike, problem: Problem | None, *, needs_region: bool = True) -> Subject:
    """The subject that a function's first two arguments come to."""
    if isinstance(code, Subject):
        return code
    if not needs_region and problem is None and not isinstance(code, Design):
        count, length = np.atleast_2d(as_codes(code)).shape
        problem = Problem(length, 1, 0, codes=count)  # no units and no constraints
    return Subject(code, problem)
