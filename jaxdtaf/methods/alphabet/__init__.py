"""The search on an alphabet of phases."""

from jaxdtaf.methods.alphabet.schedule import solve
from jaxdtaf.methods.alphabet.walks import memory

__all__ = ["memory", "solve"]
