"""Writing to the terminal: results to standard output, and all else to standard error."""

import json
import signal
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from typing import Any

SAVING_SECONDS = 10.0
START_SECONDS, LONGEST_START = 0.2, 20  # of Python and Typer before this module, and of a command
_IMPORTED = time.monotonic()
PLAIN_INTERVAL = 5.0  # seconds between lines of progress in a log


def age() -> float:
    """The seconds since the process began; or 0, if it is some other program's that calls."""
    seconds = time.monotonic() - _IMPORTED + START_SECONDS
    return seconds if seconds < LONGEST_START else 0.0


def say(message: str) -> None:
    """A note, a warning or an error."""
    with suppress(OSError):  # a closed log must not end a run
        print(printable(message), file=sys.stderr, flush=True)


def printable(text: str) -> str:
    """Text with the control codes that a file or its name may hold spelled out."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def print_json(value: dict[str, Any]) -> None:
    print(json.dumps(value, allow_nan=False))


def print_table(rows: Iterable[Sequence[str]], *, numeric: bool = False) -> None:
    """Aligned columns that are never wrapped or cut. `numeric` aligns all but the first right."""
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for first, *rest in rows:
        align = str.rjust if numeric else str.ljust
        print("  ".join([first.ljust(widths[0]), *map(align, rest, widths[1:])]).rstrip())


@contextmanager
def patient_interrupts() -> Iterator[Callable[[], None]]:
    """After one Ctrl-C, or a call of the function yielded, ignore the next for a while.

    That gives the result time to be proven and saved.
    """
    deaf_until = 0.0

    def hold() -> None:
        nonlocal deaf_until
        deaf_until = time.monotonic() + SAVING_SECONDS

    def interrupt(*_: Any) -> None:
        if time.monotonic() >= deaf_until:
            hold()
            raise KeyboardInterrupt

    before = {
        number: signal.signal(number, interrupt) for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield hold
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def progress_bar(heading: str) -> Iterator[Callable[[str, float], None]]:
    """Yield update(text, fraction): a live bar on a terminal, and now and then a line elsewhere.

    Nothing shows before the first update, so a request that is refused gets only its error.
    """
    with ExitStack() as stack:

        @cache
        def opened() -> Callable[[str, float], None]:
            say(heading)
            return stack.enter_context(_bar())

        yield lambda text, fraction: opened()(text, fraction)


@contextmanager
def _bar() -> Iterator[Callable[[str, float], None]]:
    if not sys.stderr.isatty():
        last = -PLAIN_INTERVAL

        def update(text: str, fraction: float) -> None:
            nonlocal last
            if time.monotonic() - last >= PLAIN_INTERVAL:
                last = time.monotonic()
                say(f"{fraction:4.0%}  {text}")

        yield update
        return

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    text = TextColumn("{task.description}", markup=False)
    columns = BarColumn(24), TaskProgressColumn(), TimeElapsedColumn(), text
    with Progress(
        *columns,
        console=Console(stderr=True),
        transient=True,
        refresh_per_second=4,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task("", total=1)
        yield lambda text, fraction: bar.update(
            task, description=printable(text), completed=fraction
        )
