"""Saving a measured average, and the commands that take it from there."""

import shlex
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from jaxdtaf.cli.describe import Lines
from jaxdtaf.cli.terminal import say
from jaxdtaf.errors import InputError
from jaxdtaf.io.atomic import atomic_path, check_writable, free_name
from jaxdtaf.problem.trains import interval_text

if TYPE_CHECKING:
    import numpy as np

    from jaxdtaf.bench.measurement import Measurement
    from jaxdtaf.problem import Problem

SUGGESTED_LOSS_DB = 0.2  # which is enough to undo an ordinary transmitter


class Saved(NamedTuple):
    """The files that were written, and a command line for each command that takes them.

    Attributes:
        is_as_asked: False if the average had to go to another place.
        is_whole: Whether those command lines state all of the region.
    """

    files: list[Path]
    commands: dict[str, str]
    is_as_asked: bool
    is_whole: bool = True

    def rows(self) -> Lines:
        """The report's last rows."""
        if not self.files:
            return [("Saved", "nothing; --out pulse.npz saves the average")]
        names = f"the average in {self.files[0]}"
        names += "".join(f", and what the receiver holds in {path}" for path in self.files[1:])
        lines = list(self.commands.values())
        lines += ["(these leave out part of the region, which an .npz file keeps)"] * (
            not self.is_whole
        )
        return [("Saved", names), *(("Next" * (not n), line) for n, line in enumerate(lines))]


def check(out: Path | None, plot: Path | None, inputs: list[str], force: bool) -> None:
    """Refuse now whatever would fail, or destroy an input, when the work is done."""
    if out is not None:
        if out.suffix.lower() not in (".npy", ".npz", ".fc32", ".cf32", ".cfile"):
            raise InputError(
                f"The average goes in an .npy, .npz or .fc32 file, not {out}. For other formats, "
                "save an .npz file, and give that to export."
            )
        check_writable(out, overwrite=force)
    if plot is not None:
        from jaxdtaf.plot.pages import check_figure_path

        check_figure_path(plot, force)
    for path in filter(None, (out, plot)):
        if path.exists() and any(Path(x).exists() and path.samefile(x) for x in inputs):
            raise InputError(f"{path} is one of the files that are read; choose another name.")


def save(found: "Measurement", out: Path, force: bool) -> Saved:
    """Write the average; if its place has been taken or has filled up meanwhile, elsewhere."""
    import numpy as np

    from jaxdtaf.bench.levels import has_all_lags

    try:
        if out.suffix.lower() == ".npz":
            return Saved(
                [found.result.save(out, overwrite=force)], _commands(out, [], [], []), True
            )
        if found.average.ndim > 1 and out.suffix.lower() != ".npy":
            raise InputError(f"{out} can hold only one pulse; save a train in an .npy file.")
        _write(out, found.padded, force)
        is_as_asked = True
    except InputError as error:
        say(f"Error: {error}")
        out, is_as_asked = _elsewhere(found.padded, out), False
    held = found.source.held.reshape(*found.average.shape[:-1], -1)
    beside = out.with_name(f"{out.stem}-filter.npy")
    if not _holds(beside, held):  # another file of that name may be an input, or the user's own
        beside = free_name(beside)
        _write(beside, np.asarray(held), force=False)
    try:
        problem = found.metrics.problem
    except InputError as error:
        raise InputError(f"{error} The average has been saved in {out}.") from None
    lags = _lag_flags(problem)
    # A longer filter has more lags, all of which count unless the flags say otherwise.
    own_lags = [] if has_all_lags(problem) else lags
    commands = _commands(out, _flags(found, problem), [*lags, "--filter", str(beside)], own_lags)
    has_more = (
        problem.zones or problem.receive_response or problem.train_window or problem.anti_alias
    )
    is_whole = not has_more and not (sum(problem.main_lobe_ends) and found.source.design)
    return Saved([out, beside], commands, is_as_asked, is_whole)


def _write(path: Path, samples: "np.ndarray", force: bool) -> None:
    from jaxdtaf.io import raw
    from jaxdtaf.io.numpy_files import write_npy

    with atomic_path(path, overwrite=force) as temporary:
        if path.suffix.lower() == ".npy":
            write_npy(temporary, samples)
        else:
            temporary.write_bytes(raw.encode(samples.copy(), "fc32"))


def _elsewhere(samples: "np.ndarray", out: Path) -> Path:
    try:
        _write(path := free_name(out.with_suffix(".npy")), samples, force=False)
    except InputError:
        _write(path := Path(tempfile.mkdtemp(prefix="jaxdtaf-")) / "pulse.npy", samples, False)
    return path


def _holds(path: Path, samples: "np.ndarray") -> bool:
    """Whether a file has just these samples, as it does after an earlier measurement."""
    import numpy as np

    from jaxdtaf.io.numpy_files import read_npy
    from jaxdtaf.io.options import Options

    try:
        return path.is_file() and np.array_equal(read_npy(path, Options()).values, samples)
    except InputError:
        return False


def _commands(path: Path, flags: list[str], own: list[str], new: list[str]) -> dict[str, str]:
    """The command lines, with further flags for the design's own receiver, or for a new one."""
    ends = {"evaluate": own, "plot": own, "filter": [*new, "--loss", f"{SUGGESTED_LOSS_DB}"]}
    return {
        name: shlex.join(["jaxdtaf", name, str(path), *flags, *end]) for name, end in ends.items()
    }


def _lag_flags(problem: "Problem") -> list[str]:
    is_plain = len(problem.lags) == problem.max_lag and set(problem.weights) == {1}
    return ["-L", str(problem.max_lag)] if is_plain else ["--lags", problem.lag_text or "1"]


def _flags(found: "Measurement", problem: "Problem") -> list[str]:
    """The flags that give a file of the average the sampling and the region that it had here."""
    flags: dict[str, float | str | None] = {"--samples-per-chip": found.source.chip}
    if found.sample_rate is not None:
        flags = {
            "--sample-rate": found.sample_rate,
            "--chip-rate": found.sample_rate / problem.own_rate,
        }
    if problem.wideband and problem.radar is not None:
        radar = problem.radar
        flags |= {"--wideband": None, "--wave-speed": radar.wave_speed, "--carrier": radar.carrier}
    if problem.symmetric_speeds:
        flags["--max-speed"] = problem.max_speed
    else:
        flags["--doppler"] = problem.max_doppler
    if found.source.design or found.source.min_delay or "min_delay" in found.region:
        flags["--min-delay"] = problem.min_delay
    if found.average.ndim > 1:
        flags |= {"--set": "rows"} | ({"--train": problem.train} if problem.train else {})
        flags |= {"--codes": problem.codes} if problem.train and problem.codes > 1 else {}
        flags |= {"--pri": interval_text(problem.pri, ".12g")} if problem.pri else {}
    flags |= {"--decimate": problem.decimation} if problem.decimation > 1 else {}
    flags |= {"--periodic": None} if problem.periodic else {}
    flags["--no-interpolate" if found.source.is_chips else "--interpolate"] = None
    words = ([flag, x if isinstance(x, str | None) else f"{x:.12g}"] for flag, x in flags.items())
    return [word for pair in words for word in pair if word is not None]
