"""What is asked, and the table of cuts that it comes to."""

from jaxdtaf.problem.notches import Notch
from jaxdtaf.problem.statement import Problem
from jaxdtaf.problem.wideband import warn_if_stretched, warn_if_wideband
from jaxdtaf.problem.zones import Zone

__all__ = ["Notch", "Problem", "Zone", "warn_if_stretched", "warn_if_wideband"]
