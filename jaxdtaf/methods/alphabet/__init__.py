"""The search on an alphabet of phases."""

from jaxdtaf.methods.alphabet.walks import memory, solve

__all__ = ["memory", "solve"]
