"""Figures. Each function draws on the axes given, or on a new pyplot figure, and returns them."""

from jaxdtaf.plot.alarms import detection, false_alarms
from jaxdtaf.plot.all_lags import lags
from jaxdtaf.plot.both_levels import tradeoff
from jaxdtaf.plot.cases import corners, trips
from jaxdtaf.plot.delay_doppler import surface
from jaxdtaf.plot.history import convergence
from jaxdtaf.plot.pages import save, summary
from jaxdtaf.plot.recordings import measurement
from jaxdtaf.plot.sets import pairs
from jaxdtaf.plot.sidelobes import compare, cuts
from jaxdtaf.plot.spectra import spectrum
from jaxdtaf.plot.waveform import envelope, filter, frequency, phase

__all__ = [
    "compare",
    "convergence",
    "corners",
    "cuts",
    "detection",
    "envelope",
    "false_alarms",
    "filter",
    "frequency",
    "lags",
    "measurement",
    "pairs",
    "phase",
    "save",
    "spectrum",
    "summary",
    "surface",
    "tradeoff",
    "trips",
]
