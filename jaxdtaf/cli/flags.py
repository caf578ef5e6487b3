"""Turning dataclasses of options into a command's flags, which `--help` lists by topic."""

import inspect
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from functools import wraps
from typing import Any

from typer.core import TyperCommand

# In the order of `--help`.
REGION, UNITS, CONSTRAINTS = "Region", "Physical units", "Constraints and zones"
FILTER, PULSE = "Receive filter", "Pulse"
RUN, SEARCH, SROCR = "The run", "Searches", "SROCR"
OUTPUT, WRITING, READING = "Output", "Writing a code", "Reading a file"
TOPICS = (
    None,
    REGION,
    UNITS,
    CONSTRAINTS,
    FILTER,
    PULSE,
    RUN,
    SEARCH,
    SROCR,
    OUTPUT,
    WRITING,
    READING,
)


def flattened(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of each dataclass parameter as parameters of the command itself.

    A field with no `rich_help_panel` of its own goes under its class's TOPIC.
    """
    parameters: list[inspect.Parameter] = []
    groups = {}
    for name, parameter in inspect.signature(command).parameters.items():
        if isinstance(group := parameter.annotation, type) and is_dataclass(group):
            groups[name] = group
            for member in inspect.signature(group).parameters.values():
                (option,) = member.annotation.__metadata__
                option.rich_help_panel = option.rich_help_panel or vars(group)["TOPIC"]
                parameters.append(member)
        else:
            parameters.append(parameter)

    @wraps(command)
    def call(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{field.name: values.pop(field.name) for field in fields(group)})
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
