"""What is asked, and the table of cuts that it comes to."""

from jaxdtaf.problem.notches import Notch
from jaxdtaf.problem.statement import Problem, warn_if_wideband

__all__ = ["Notch", "Problem", "warn_if_wideband"]
