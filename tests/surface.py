"""Everything that a program can hold on to: names, arguments, flags and JSON keys.

`python -m tests.surface > tests/data/interface-VERSION.json` freezes it at a release.
"""

import contextlib
import dataclasses
import enum
import inspect
import io
import json
import tempfile
from pathlib import Path

import numpy as np
import typer
from scipy.io import whosmat

import jaxdtaf as jd
from jaxdtaf.cli import app

SMALL = "-N 16 -L 2 --doppler 0.05 --notch 0.2:0.25:3 --chip-rate 1MHz --wavelength 2cm"
STUDY = """
import jaxdtaf as jd
study = jd.Study(
    problems={"p": jd.Problem(16, 2, 1 / 16)}, methods={"m": jd.Gradient(evaluations=5000)},
    pages=False,
)
"""
SONAR = "--chip-rate 1kHz --carrier 10kHz --wave-speed 1500"
COMMANDS = [
    f"design {SMALL} --evaluations 5000 --out a.npz --json",
    f"design {SMALL} --method srocr --sdp interior --zeta 3 --out b.sigmf-meta --json",
    "evaluate a.npz --phases 4 --json",
    "evaluate a.npz p4:16 --json",
    "detect a.npz --target 3km:-100m/s --speed-plot a.png --json",
    "sweep study.py --workers 1 --json",
    f"evaluate golay:8 --train 2 --pri 40 --max-turn 0.1 -L 7 {SONAR} --json",
    f"evaluate hfm:16:1.1 --taper hann -L 8 --max-speed 1 --wideband {SONAR} --json",
    "filter barker:5 --taps 9 --out c.npz --json",
]


def arguments(function):
    """Each argument's name, kind and default."""
    return [
        [name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for name, p in inspect.signature(function).parameters.items()
    ]


def library():
    """By dotted name, the arguments of whatever can be called, and None for other attributes."""
    found = {}

    def visit(name, item):
        found[name] = None
        if inspect.ismodule(item):
            for member in item.__all__:
                visit(f"{name}.{member}", getattr(item, member))
        elif isinstance(item, enum.EnumType):
            found.update({f"{name}.{member.name}={member.value}": None for member in item})
        elif isinstance(item, type) and issubclass(item, BaseException):
            found.update({f"{name} is a {base.__name__}": None for base in item.__mro__})
        elif isinstance(item, type):
            found[name] = arguments(item)
            fields = dataclasses.fields(item) if dataclasses.is_dataclass(item) else ()
            found.update({f"{name}.{field.name}": None for field in fields})
            for member in dir(item):
                if not member.startswith("_") or member == "__call__":
                    value = getattr(item, member)
                    is_method = inspect.isfunction(value) or inspect.ismethod(value)
                    found[f"{name}.{member}"] = arguments(value) if is_method else None
        elif callable(item):
            found[name] = arguments(item)

    visit("jd", jd)
    return found


def flags():
    """By command and flag: whether it is required, whether it repeats, and its default."""
    root = typer.main.get_command(app)
    return {
        f"{name} {flag}": [p.required, p.multiple, repr(p.default)]
        for name, command in {"jaxdtaf": root, **root.commands}.items()
        for p in command.params
        for flag in (*p.opts, *p.secondary_opts)
    }


def keys():
    """The path of every key that the commands print, or write as JSON, with its value's type."""

    def paths(value, path):
        yield path
        if isinstance(value, dict):
            for key, item in value.items():
                yield from paths(item, f"{path}.{key}")
        elif isinstance(value, list) and value:
            yield from paths(value[0], f"{path}[]")
        elif value is not None:
            yield f"{path} is {type(value).__name__.replace('int', 'float')}"

    found = set()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("study.py").write_text(STUDY)
        for number, command in enumerate(COMMANDS):
            with contextlib.redirect_stdout(io.StringIO()) as output:
                app(command.split(), standalone_mode=False)
            found.update(paths(json.loads(output.getvalue()), f"{command.split()[0]} {number}"))
        found.update(paths(json.loads(Path("b.sigmf-meta").read_text()), "sigmf"))
        jd.export(jd.load("a.npz"), "a.mat")
        found.update(f"mat.{variable[0]}" for variable in whosmat("a.mat"))
        with np.load("a.npz") as stored:
            found.update(f"npz.{member}" for member in stored.files)
    return sorted(found)


if __name__ == "__main__":
    parts = {"library": library().items(), "flags": flags().items()}
    lines = {n: [f"{json.dumps(k)}: {json.dumps(v)}" for k, v in p] for n, p in parts.items()}
    lines["keys"] = [f"{json.dumps(key)}: null" for key in keys()]
    print("{" + ",\n".join(f'"{n}": {{\n' + ",\n".join(p) + "\n}" for n, p in lines.items()) + "}")
