"""A monostatic radar's detections and false alarms, simulated and in exact expectation."""

from jaxdtaf.detection.expectation import FalseAlarmCurve, expected_false_alarms
from jaxdtaf.detection.scene import Scene, Target
from jaxdtaf.detection.simulation import Detection, detect

__all__ = ["Detection", "FalseAlarmCurve", "Scene", "Target", "detect", "expected_false_alarms"]
