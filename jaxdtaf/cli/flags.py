"""Turning dataclasses of options into a command's flags, which `--help` lists by topic."""

import inspect
from collections.abc import Callable
from dataclasses import is_dataclass
from functools import wraps
from typing import Annotated, Any

from typer import Option
from typer.core import TyperCommand

from jaxdtaf.io.options import Flag

# In the order of `--help`.
REGION, UNITS, CONSTRAINTS = "Region", "Physical units", "Constraints and zones"
FILTER, PULSE = "Receiver", "Transmitter"
TRAIN = "Coherent train"
RUN, SEARCH, SROCR = "The run", "Searches", "SROCR"
OUTPUT, WRITING, READING = "Output", "Writing a code", "Reading a file"
TOPICS = (
    None,
    REGION,
    UNITS,
    CONSTRAINTS,
    FILTER,
    PULSE,
    TRAIN,
    RUN,
    SEARCH,
    SROCR,
    OUTPUT,
    WRITING,
    READING,
)


def flattened(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of each dataclass parameter as parameters of the command itself.

    A field has Typer's `Option`, or the library's `Flag`. One with no `rich_help_panel` of its own
    goes under its class's TOPIC.
    """
    parameters: list[inspect.Parameter] = []
    groups: dict[str, tuple[type, dict[str, str]]] = {}
    for name, parameter in inspect.signature(command).parameters.items():
        if not (isinstance(group := parameter.annotation, type) and is_dataclass(group)):
            parameters.append(parameter)
            continue
        groups[name] = group, (names := {})
        for member in inspect.signature(group).parameters.values():
            if not hasattr(member.annotation, "__metadata__"):
                continue
            (option,), kind, own = (
                member.annotation.__metadata__,
                member.annotation.__origin__,
                member.name,
            )
            if isinstance(option, Flag):
                # Reading and writing have fields of one name. Text is parsed by the library.
                own, kind = f"{name}_{own}", str | None if kind in (Any, int | str | None) else kind
                option = Option(
                    option.name,
                    help=option.help,
                    metavar=option.metavar,
                    show_default=member.default is not None,
                )
            option.rich_help_panel = option.rich_help_panel or vars(group)["TOPIC"]
            parameters.append(member.replace(name=own, annotation=Annotated[kind, option]))
            names[member.name] = own

    @wraps(command)
    def call(**values: Any) -> None:
        for name, (group, names) in groups.items():
            values[name] = group(**{field: values.pop(own) for field, own in names.items()})
        command(**values)

    parameters = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in parameters]
    call.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    call.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return call


class ByTopic(TyperCommand):
    """Typer's panels as plain sections. Its Rich ones cut long flags short at 80 columns."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str | None, list[Any]] = {name: [] for name in ("Arguments", *TOPICS)}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                topic = getattr(parameter, "rich_help_panel", None)
                sections["Arguments" if parameter.param_type_name == "argument" else topic].append(
                    record
                )
        for name, records in sections.items():
            if records:
                with formatter.section(name or "Options"):
                    formatter.write_dl(records)
