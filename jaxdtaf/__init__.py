"""Unimodular radar and sonar codes with proven sidelobe levels over a continuous Doppler interval.

Names load on first use, so that `import jaxdtaf` and `jaxdtaf --help` do not wait for JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxdtaf import codes, plot
    from jaxdtaf.ambiguity.continuous import ctaf
    from jaxdtaf.ambiguity.evaluation import evaluate, evaluate_batch
    from jaxdtaf.ambiguity.kernels import cross_daf, cross_dtaf, daf, dtaf, grid_peak
    from jaxdtaf.ambiguity.metrics import Metrics
    from jaxdtaf.ambiguity.phase_errors import phase_error_db
    from jaxdtaf.codes import Filtered
    from jaxdtaf.designer import Interrupted, design
    from jaxdtaf.detection import Detection, Scene, Target, detect, expected_false_alarms
    from jaxdtaf.errors import InputError, JaxdtafWarning
    from jaxdtaf.exporter import export
    from jaxdtaf.filter_designer import design_filter
    from jaxdtaf.goals import shortest
    from jaxdtaf.io.filters import load_filter
    from jaxdtaf.io.read import load_code, load_codes, load_waveform
    from jaxdtaf.methods.base import Method
    from jaxdtaf.methods.gradient import Gradient, GridPSL, GridWISL
    from jaxdtaf.methods.srocr.method import SROCR
    from jaxdtaf.optimise.objective import Objective
    from jaxdtaf.optimise.optimality import stationarity
    from jaxdtaf.problem import Notch, Problem, Pulse, Zone
    from jaxdtaf.problem.units import Radar
    from jaxdtaf.result import Design, Trial, load
    from jaxdtaf.run import Progress, Run, Status
    from jaxdtaf.studies.config import Study
    from jaxdtaf.studies.outcome import Outcome
    from jaxdtaf.studies.runner import sweep

__version__ = "0.3.0"

__all__ = [
    "SROCR",
    "Design",
    "Detection",
    "Filtered",
    "Gradient",
    "GridPSL",
    "GridWISL",
    "InputError",
    "Interrupted",
    "JaxdtafWarning",
    "Method",
    "Metrics",
    "Notch",
    "Objective",
    "Outcome",
    "Problem",
    "Progress",
    "Pulse",
    "Radar",
    "Run",
    "Scene",
    "Status",
    "Study",
    "Target",
    "Trial",
    "Zone",
    "codes",
    "cross_daf",
    "cross_dtaf",
    "ctaf",
    "daf",
    "design",
    "design_filter",
    "detect",
    "dtaf",
    "evaluate",
    "evaluate_batch",
    "expected_false_alarms",
    "export",
    "grid_peak",
    "load",
    "load_code",
    "load_codes",
    "load_filter",
    "load_waveform",
    "phase_error_db",
    "plot",
    "shortest",
    "stationarity",
    "sweep",
]

_HOMES = {
    "ambiguity.continuous": ["ctaf"],
    "ambiguity.kernels": ["cross_daf", "cross_dtaf", "daf", "dtaf", "grid_peak"],
    "ambiguity.evaluation": ["evaluate", "evaluate_batch"],
    "ambiguity.metrics": ["Metrics"],
    "ambiguity.phase_errors": ["phase_error_db"],
    "methods.base": ["Method"],
    "codes": ["Filtered"],
    "designer": ["Interrupted", "design"],
    "detection": ["Detection", "Scene", "Target", "detect", "expected_false_alarms"],
    "errors": ["InputError", "JaxdtafWarning"],
    "methods.gradient": ["Gradient", "GridPSL", "GridWISL"],
    "optimise.objective": ["Objective"],
    "optimise.optimality": ["stationarity"],
    "io.read": ["load_code", "load_codes", "load_waveform"],
    "io.filters": ["load_filter"],
    "filter_designer": ["design_filter"],
    "goals": ["shortest"],
    "exporter": ["export"],
    "problem": ["Notch", "Problem", "Pulse", "Zone"],
    "result": ["Design", "Trial", "load"],
    "run": ["Progress", "Run", "Status"],
    "methods.srocr.method": ["SROCR"],
    "studies.config": ["Study"],
    "studies.outcome": ["Outcome"],
    "studies.runner": ["sweep"],
    "problem.units": ["Radar"],
}


def __getattr__(name: str) -> Any:
    if name in ("codes", "plot"):
        return import_module(f"{__name__}.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
