"""The command line. Commands import JAX only once they run, so `--help` answers at once."""

import atexit
import gc
import os
import signal
import sys
import warnings
from typing import Annotated, Any

import typer

from jaxdtaf import __version__
from jaxdtaf.cache import drop_damaged_entry, keep_compilations
from jaxdtaf.cli import calibrate, design, detect, evaluate, export, filter, measure, plot, sweep
from jaxdtaf.cli.flags import ByTopic, flattened
from jaxdtaf.cli.terminal import say
from jaxdtaf.errors import InputError

OBJECTS_PER_COLLECTION = 100_000  # Python's 700 makes importing and tracing a fifth slower

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _command in (
    design.design,
    filter.filter,
    evaluate.evaluate,
    plot.plot,
    export.export,
    measure.measure,
    calibrate.calibrate,
    detect.detect,
    sweep.sweep,
):
    app.command(cls=ByTopic)(flattened(_command))


def _print_version(asked: bool) -> None:
    if asked:
        print(f"jaxdtaf {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Design phase codes with a proven sidelobe level over a continuous Doppler interval."""


def main() -> None:
    """The `jaxdtaf` command. Exit status: 0 done, 1 failed run, 2 bad input, 130 interrupted."""
    gc.set_threshold(OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)  # or Python spends most of a second on what JAX has made
    if distrust := keep_compilations():
        say(f"Warning: {distrust}")
    # A sweep's workers share the GPU with this process, and JAX would reserve 75 % of it.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # a batch system's Ctrl-C
    for stream in sys.stdout, sys.stderr:
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    warnings.showwarning = _show_warning
    try:
        app(prog_name="jaxdtaf")
    except InputError as error:
        say(f"Error: {error}")
        sys.exit(2)
    except MemoryError:
        say("Error: The machine ran out of memory; take a smaller problem, or free some.")
        sys.exit(1)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    if not drop_damaged_entry(message):
        say(f"Warning: {message}")
