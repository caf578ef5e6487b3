"""Unimodular radar and sonar codes with proven sidelobe levels over a continuous Doppler interval.

Names load on first use, so that `import jaxdtaf` and `jaxdtaf --help` do not wait for JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jaxdtaf import pytrees

if TYPE_CHECKING:
    from jaxdtaf import codes, plot
    from jaxdtaf.ambiguity.continuous import ctaf
    from jaxdtaf.ambiguity.integrated import isl_db
    from jaxdtaf.ambiguity.kernels import cross_daf, cross_dtaf, daf, dtaf, grid_peak
    from jaxdtaf.ambiguity.peak import peak_db
    from jaxdtaf.ambiguity.sending import waveform
    from jaxdtaf.bench.calibration.calibrator import calibrate
    from jaxdtaf.bench.measurement import Measurement
    from jaxdtaf.bench.measuring import measure
    from jaxdtaf.bench.mistakes import NoPulseError
    from jaxdtaf.codes import Filtered
    from jaxdtaf.detection import Detection, Scene, Target, detect, expected_false_alarms
    from jaxdtaf.errors import InputError, JaxdtafWarning
    from jaxdtaf.io.data_sheets import load_response
    from jaxdtaf.io.filters import load_filter
    from jaxdtaf.io.masks import load_mask
    from jaxdtaf.io.read import load_code, load_codes, load_waveform
    from jaxdtaf.io.transmitters import load_transmitter, save_transmitter
    from jaxdtaf.methods.base import Method
    from jaxdtaf.methods.gradient import Gradient, GridPSL, GridWISL
    from jaxdtaf.methods.srocr.method import SROCR
    from jaxdtaf.optimise.kernels.objective import Objective
    from jaxdtaf.optimise.newton.optimality import stationarity
    from jaxdtaf.problem import Notch, Problem, Zone
    from jaxdtaf.problem.masks import MaskStep
    from jaxdtaf.problem.units import Radar
    from jaxdtaf.proof.evaluation import evaluate, evaluate_batch
    from jaxdtaf.proof.metrics import Metrics
    from jaxdtaf.proof.model_error import ModelError, model_error
    from jaxdtaf.proof.phase_errors import phase_error_db
    from jaxdtaf.runs.designer import design
    from jaxdtaf.runs.exporter import export
    from jaxdtaf.runs.filter_designer import design_filter
    from jaxdtaf.runs.goals import shortest
    from jaxdtaf.runs.interrupted import Interrupted
    from jaxdtaf.runs.result import Design, Trial, load
    from jaxdtaf.runs.run import Progress, Run, Status
    from jaxdtaf.studies.config import Study
    from jaxdtaf.studies.outcome import Outcome
    from jaxdtaf.studies.runner import sweep
    from jaxdtaf.waveforms.amplifiers import Amplifier
    from jaxdtaf.waveforms.converter import Converter
    from jaxdtaf.waveforms.fm import FM
    from jaxdtaf.waveforms.linear import Response, Taper
    from jaxdtaf.waveforms.pulses import Pulse
    from jaxdtaf.waveforms.stages import Stage
    from jaxdtaf.waveforms.transmitter_model import TransmitterModel

__version__ = "0.4.0"

_HOMES = {
    "ambiguity.continuous": ["ctaf"],
    "ambiguity.integrated": ["isl_db"],
    "ambiguity.kernels": ["cross_daf", "cross_dtaf", "daf", "dtaf", "grid_peak"],
    "ambiguity.peak": ["peak_db"],
    "ambiguity.sending": ["waveform"],
    "bench.calibration.calibrator": ["calibrate"],
    "bench.measurement": ["Measurement"],
    "bench.measuring": ["measure"],
    "bench.mistakes": ["NoPulseError"],
    "codes": ["Filtered"],
    "detection": ["Detection", "Scene", "Target", "detect", "expected_false_alarms"],
    "errors": ["InputError", "JaxdtafWarning"],
    "io.data_sheets": ["load_response"],
    "io.filters": ["load_filter"],
    "io.masks": ["load_mask"],
    "io.read": ["load_code", "load_codes", "load_waveform"],
    "io.transmitters": ["load_transmitter", "save_transmitter"],
    "methods.base": ["Method"],
    "methods.gradient": ["Gradient", "GridPSL", "GridWISL"],
    "methods.srocr.method": ["SROCR"],
    "optimise.kernels.objective": ["Objective"],
    "optimise.newton.optimality": ["stationarity"],
    "problem": ["Notch", "Problem", "Zone"],
    "problem.masks": ["MaskStep"],
    "problem.units": ["Radar"],
    "proof.evaluation": ["evaluate", "evaluate_batch"],
    "proof.metrics": ["Metrics"],
    "proof.model_error": ["ModelError", "model_error"],
    "proof.phase_errors": ["phase_error_db"],
    "runs.designer": ["design"],
    "runs.exporter": ["export"],
    "runs.filter_designer": ["design_filter"],
    "runs.goals": ["shortest"],
    "runs.interrupted": ["Interrupted"],
    "runs.result": ["Design", "Trial", "load"],
    "runs.run": ["Progress", "Run", "Status"],
    "studies.config": ["Study"],
    "studies.outcome": ["Outcome"],
    "studies.runner": ["sweep"],
    "waveforms.amplifiers": ["Amplifier"],
    "waveforms.converter": ["Converter"],
    "waveforms.fm": ["FM"],
    "waveforms.linear": ["Response", "Taper"],
    "waveforms.pulses": ["Pulse"],
    "waveforms.stages": ["Stage"],
    "waveforms.transmitter_model": ["TransmitterModel"],
}
__all__ = ["codes", "plot", *sorted(name for names in _HOMES.values() for name in names)]


def __getattr__(name: str) -> Any:
    if name in ("codes", "plot"):
        return import_module(f"{__name__}.{name}")
    for home, names in _HOMES.items():
        if name in names:
            found = getattr(import_module(f"{__name__}.{home}"), name)
            pytrees.register_if_jax_is_loaded()
            return found
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
