"""The flags that choose a method and its settings."""

import json
from dataclasses import asdict, dataclass, fields
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

import jaxdtaf as jd
from jaxdtaf.errors import InputError

if TYPE_CHECKING:
    from jaxdtaf.methods.base import Method

_CLASSES = {
    "gradient": "Gradient",
    "srocr": "SROCR",
    "grid-psl": "GridPSL",
    "grid-wisl": "GridWISL",
}


@dataclass
class MethodFlags:
    """A flag left at None keeps the method's own default."""

    method: Annotated[
        Literal["gradient", "srocr", "grid-psl", "grid-wisl"], Option(help="How to design.")
    ] = "gradient"
    polish: Annotated[
        bool | None,
        Option(
            help="Finish with Newton steps. The default is on, but off for srocr.",
            show_default=False,
        ),
    ] = None
    evaluations: Annotated[
        int | None, Option(help="A search's budget. The default follows the size.")
    ] = None
    shards: Annotated[
        int | None, Option(help="A search's parallel blocks. The default is one a core.")
    ] = None
    sdp: Annotated[
        Literal["cone", "lmi", "interior"] | None,
        Option(help="srocr: how to solve a step. The default is cone; interior is fastest."),
    ] = None
    zeta: Annotated[
        float | None, Option(help="srocr: a step takes w 1/ZETA of the way to 1. Default 10.")
    ] = None
    kappa: Annotated[float | None, Option(help="srocr: the least w to stop at. Default 0.99.")] = (
        None
    )
    epsilon: Annotated[
        float | None, Option(help="srocr: stop when t moves by fewer dB. Default 0.001.")
    ] = None
    max_steps: Annotated[int | None, Option(help="srocr: a cap on the steps. Default 1000.")] = None
    start_w: Annotated[
        float | None, Option(help="srocr: the first w of a warm start. Default 0.5.")
    ] = None
    solver: Annotated[
        str | None, Option(help="srocr: an installed cvxpy solver, such as CLARABEL.")
    ] = None
    solver_options: Annotated[
        list[str] | None,
        Option("--solver-option", metavar="KEY=VALUE", help="srocr: for that solver. Repeatable."),
    ] = None

    def warm_start(self) -> "Method":
        """The search of `--init gradient`."""
        return jd.Gradient(evaluations=self.evaluations, shards=self.shards)

    def build(self, *, warm: str | None) -> "Method":
        """The method with these settings, for a run with this `--init`."""
        if self.start_w is not None and warm is None:
            raise InputError("--start-w is for a warm start; give --init too, or drop it.")
        given = {name: value for name, value in asdict(self).items() if value not in (None, [], ())}
        kind = getattr(jd, _CLASSES[given.pop("method")])
        if warm == "gradient" and self.method == "srocr":
            given = {k: v for k, v in given.items() if k not in ("evaluations", "shards")}
        if foreign := given.keys() - {field.name for field in fields(kind)}:
            flag = min(foreign).replace("_", "-").replace("options", "option")
            other = "gradient" if self.method == "srocr" else "srocr"
            raise InputError(
                f"--{flag} does not apply to --method {self.method}; "
                f"drop it, or give --method {other}."
            )
        if self.solver_options:
            given["solver_options"] = dict(map(_solver_option, self.solver_options))
        return kind(**given)


def _solver_option(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not (key and equals):
        raise InputError(f"The solver option {text!r} has no value; write it like max_iters=5000.")
    try:
        return key, json.loads(value.lower() if value in ("True", "False") else value)
    except ValueError:
        return key, value
