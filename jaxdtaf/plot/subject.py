"""What a figure is about: a code, its problem, and its proven levels."""

from functools import cached_property
from typing import Any

import numpy as np

from jaxdtaf.ambiguity.evaluation import evaluate, transmitted
from jaxdtaf.ambiguity.metrics import Metrics
from jaxdtaf.codes import as_codes, unit_power
from jaxdtaf.plot.canvas import level_text
from jaxdtaf.problem import Problem
from jaxdtaf.result import Design


class Subject:
    """A checked code at unit power. Its proof runs once, however many panels need it."""

    def __init__(self, code: Any, problem: Problem | None) -> None:
        self.design = code if isinstance(code, Design) else None
        self.code, self.problem = transmitted(code, problem)
        self.codes = np.atleast_2d(self.code)

    @cached_property
    def metrics(self) -> Metrics:
        """The levels in the problem's region."""
        if self.design is not None and self.design.problem == self.problem:
            return self.design.metrics
        return evaluate(self.code, self.problem)

    def text(self, level_db: float) -> str:
        """A level in words, and rounding noise as zero."""
        return "zero" if self.metrics.is_noise(level_db) else level_text(level_db)

    def in_region(self) -> "Subject":
        """This subject without the zones that share its headline levels."""
        if not (self.problem.lags and any(zone.weight for zone in self.problem.zones)):
            return self
        return Subject(self.code, self.problem.replace(zones=()))


def subject_of(code: Any, problem: Problem | None, *, needs_region: bool = True) -> Subject:
    """The subject that a function's first two arguments come to."""
    if isinstance(code, Subject):
        return code
    if not needs_region and problem is None and not isinstance(code, Design):
        code = unit_power(as_codes(code))
        count, length = np.atleast_2d(code).shape
        problem = Problem(length, 1, 0, codes=count)  # no units and no constraints
    return Subject(code, problem)
