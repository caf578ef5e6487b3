"""The flags that choose a method and its settings."""

import json
from dataclasses import asdict, dataclass, fields
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

from typer import Option

import jaxdtaf as jd
from jaxdtaf.cli.flags import RUN, SEARCH, SROCR
from jaxdtaf.errors import InputError
from jaxdtaf.methods import BUILT_IN, method_class

if TYPE_CHECKING:
    from jaxdtaf.methods.base import Method

_search, _srocr = (partial(Option, rich_help_panel=topic) for topic in (SEARCH, SROCR))
_SEARCH_FLAGS = ("evaluations", "shards", "layout", "batch")


@dataclass
class MethodFlags:
    """A flag left at None keeps the method's own default."""

    TOPIC: ClassVar[str] = RUN

    method: Annotated[
        str, Option(metavar="NAME", help=f"{', '.join(BUILT_IN)}, or FILE.py with your own.")
    ] = "gradient"
    polish: Annotated[
        bool | None,
        Option(
            help="Finish with Newton steps. The default is on, but off for srocr.",
            show_default=False,
        ),
    ] = None
    evaluations: Annotated[
        int | None, _search(help="The budget. The default follows the size.")
    ] = None
    shards: Annotated[
        int | None, _search(help="The parallel batches. The default is one a core.")
    ] = None
    layout: Annotated[
        Literal["cpu", "accelerator"] | None,
        _search(help="Cuts one at a time, or all at once. The default suits the device."),
    ] = None
    batch: Annotated[int | None, _search(help="The starts in each batch.")] = None
    sdp: Annotated[
        Literal["cone", "lmi", "interior"] | None,
        _srocr(help="How to solve a step. The default is cone; interior is fastest."),
    ] = None
    zeta: Annotated[
        float | None, _srocr(help="A step takes w 1/ZETA of the way to 1. Default 10.")
    ] = None
    kappa: Annotated[float | None, _srocr(help="The least w to stop at. Default 0.99.")] = None
    epsilon: Annotated[
        float | None, _srocr(help="Stop when t moves by fewer dB. Default 0.001.")
    ] = None
    max_steps: Annotated[int | None, _srocr(help="A cap on the steps. Default 1000.")] = None
    start_w: Annotated[float | None, _srocr(help="The first w of a warm start. Default 0.5.")] = (
        None
    )
    solver: Annotated[str | None, _srocr(help="An installed cvxpy solver, such as CLARABEL.")] = (
        None
    )
    solver_options: Annotated[
        list[str] | None,
        _srocr("--solver-option", metavar="KEY=VALUE", help="For that solver. Repeatable."),
    ] = None

    def warm_start(self) -> "Method":
        """The search of `--init gradient`."""
        return jd.Gradient(**{name: getattr(self, name) for name in _SEARCH_FLAGS})

    def build(self, *, warm: str | None) -> "Method":
        """The method with these settings, for a run with this `--init`."""
        if self.start_w is not None and warm is None:
            raise InputError("--start-w is for a warm start; give --init too, or drop it.")
        given = {name: value for name, value in asdict(self).items() if value not in (None, [], ())}
        kind = method_class(given.pop("method"))
        own = {field.name for field in fields(kind)}
        if warm == "gradient":  # whose flags they are then
            given = {k: v for k, v in given.items() if k in own or k not in _SEARCH_FLAGS}
        if foreign := given.keys() - own:
            flag = min(foreign).replace("_", "-").replace("options", "option")
            other = "gradient" if min(foreign) in _SEARCH_FLAGS else "srocr"
            raise InputError(
                f"--{flag} does not apply to --method {self.method}; "
                f"drop it, or give --method {other}."
            )
        if self.solver_options:
            given["solver_options"] = dict(map(_solver_option, self.solver_options))
        try:
            return kind(**given)
        except TypeError as error:
            raise InputError(
                f"Cannot make {self.method} ({error}); give each setting a default."
            ) from None


def _solver_option(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not (key and equals):
        raise InputError(f"The solver option {text!r} has no value; write it like max_iters=5000.")
    try:
        return key, json.loads(value.lower() if value in ("True", "False") else value)
    except ValueError:
        return key, value
