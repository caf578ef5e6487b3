"""Less work for tests whose subject is something else. Each takes a `pytest.MonkeyPatch`."""

from dataclasses import replace
from functools import cache

import typer

from jaxdtaf.optimise.newton.peaks import NewtonPolisher

_whole_stage = NewtonPolisher._stage
commands_of = cache(typer.main.get_command)


def hurry_polish(patch, steps=10):
    """Polish only the best minimum, through every stage, with only so many Newton steps in each.

    A dense polish, whose steps are far smaller, gets twenty times as many.
    """

    def stage(polisher, whole, *rest):
        return _whole_stage(polisher, replace(whole, steps=min(whole.steps, steps)), *rest)

    patch.setattr(NewtonPolisher, "_stage", stage)
    patch.setattr("jaxdtaf.optimise.newton.dense.LEAST_STEPS", 20 * steps)
    patch.setattr("jaxdtaf.optimise.newton.dense.STEPS_PER_VARIABLE", (0, 0))
    for name in "FINALISTS", "DEEP_FINALISTS":
        patch.setattr(f"jaxdtaf.methods.gradient.{name}", 1)


def hurry_filters(patch):
    """The filter's FFT solver takes one turn of short rounds."""
    for name, value in {"SMALL": 0, "MOST_TURNS": 1, "FIRST_STEPS": 40, "TRIAL_STEPS": 30}.items():
        patch.setattr(f"jaxdtaf.methods.filter.multipliers.{name}", value)


def skip_warm_start(patch):
    """A search through a chain otherwise compiles a second search, of its linear part."""
    patch.setattr("jaxdtaf.methods.gradient.linear_part", lambda _: None)


def draw_phase_errors_once(patch):
    """A report's estimate otherwise takes up to 25 times as long as its proof."""
    for name in "LEAST_DRAWS", "MOST_DRAWS":
        patch.setattr(f"jaxdtaf.proof.phase_errors.{name}", 1)


def build_commands_once(patch):
    """Typer otherwise builds every command's flags for each call."""
    patch.setattr(typer.main, "get_command", commands_of)
