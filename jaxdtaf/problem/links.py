"""From a problem's statement to its link."""

from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING

from jaxdtaf.link.link import Link
from jaxdtaf.link.receiver import Receiver
from jaxdtaf.problem.receivers import decimator_of
from jaxdtaf.problem.trains import timing_of
from jaxdtaf.problem.wideband import doppler_model
from jaxdtaf.waveforms.chain import Chain
from jaxdtaf.waveforms.interpolation import HELD, Interpolation

if TYPE_CHECKING:
    from jaxdtaf.problem import Problem

REMEMBERED = 8  # problems: a run asks for the link and the cuts of its own at every offer


def link_of(problem: "Problem") -> Link:
    """The link that a problem states."""
    return finer_link(problem, HELD) if has_tracers(problem) else _remembered(problem, HELD)


def finer_link(problem: "Problem", finer: Interpolation) -> Link:
    """A problem's link with an interpolation of its chain's samples, unless it has one already."""
    shape, timing = problem.filter_shape, timing_of(problem)
    taps, rate = None if shape is None else shape[-1], problem.rate * finer.factor
    decimator = decimator_of(problem.decimation, problem.anti_alias)
    interpolation = (problem.interpolation or finer).for_filter(taps and decimator.span(taps))
    chain = Chain(problem.stages, interpolation, problem.periodic)
    receiver = Receiver(
        replica="input" if problem.replica == "input" and chain.has_analogue else "output",
        taps=taps if problem.taps else None,
        kept=problem.kept_filter,
        response=problem.receive_response,
        delay=round((problem.delay or 0) * rate),
        decimator=decimator,
    )
    link = Link(problem.shape[-1] * timing.pulses, problem.codes, chain, receiver, timing)
    return replace(link, doppler=doppler_model(problem, link, rate))


def has_tracers(problem: "Problem") -> bool:
    """Whether JAX is tracing any stage's numbers, which must not outlive their trace in a cache."""
    if not (stages := problem.stages + problem.corners):
        return False
    from jaxdtaf.waveforms.stages import is_traced

    return is_traced(stages)


_remembered = lru_cache(maxsize=REMEMBERED)(finer_link)
