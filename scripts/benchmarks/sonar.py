"""Stretched echoes: a design, its WAV file, and a long ping's proof. It takes about ten minutes."""

import contextlib
import io
import re
import tempfile
from pathlib import Path

import numpy as np
from command import jaxdtaf
from tables import Rows, bound, number, run_parts

import jaxdtaf as jd

MANUAL = Path(__file__).parents[2] / "docs" / "sonar.md"
SONAR = "-N 128 -L 12 --chip-rate 4kHz --carrier 20kHz --wave-speed 1500 --max-speed 3.5"
CASE = f"design {SONAR} --pulse rrc:0.35 --min-delay 2"
PING = "--carrier 4.2kHz --wave-speed 1500 --max-speed 5"


def by_scipy(result: Path) -> float:
    """The level that the manual's own lines find in the result's WAV file."""
    (check,) = re.findall(r"```python\n(.*?)```", MANUAL.read_text("utf-8"), re.DOTALL)
    with contextlib.chdir(result.parent), contextlib.redirect_stdout(io.StringIO()) as printed:
        jd.export(jd.load(result), "ping.wav", on_carrier=True, samples_per_chip=6)
        exec(check, {})
    return float(re.findall(r"-[\d.]+", printed.getvalue())[-1])


def design(seeds: int) -> Rows:
    wide = [("Stretched echoes", "--wideband --time-limit 120", seed) for seed in range(seeds)]
    for model, flags, seed in ("A frequency shift", "--time-limit 20", 0), *wide:
        with tempfile.TemporaryDirectory() as folder:
            report = jaxdtaf(f"{CASE} {flags} --seed {seed} --out ping.npz", folder=folder).report
            yield {
                "Designed for": model,
                "Seed": seed,
                "Level": bound(report["ntpsl_bound_db"]),
                "With stretched echoes": bound(report["stretched_db"] or report["ntpsl_bound_db"]),
                "In the WAV file, by SciPy": number(by_scipy(Path(folder, "ping.npz"))),
            }


def ping(_: int) -> None:
    times, slope = np.arange(1600) / 1600, 1 / 4000 - 1 / 4400
    with tempfile.TemporaryDirectory() as folder:
        cycles = np.log(1 - slope * 4000 * times) / slope + 4200 * times
        np.save(Path(folder, "ping.npy"), np.exp(-2j * np.pi * cycles))
        # With no carrier, the narrowband report does not prove the stretched level too.
        narrow, wide = (
            jaxdtaf(f"evaluate ping.npy --sample-rate 1600 -L 399 {flags}", folder=folder)
            for flags in ("--doppler 0.07", f"{PING} --wideband")
        )
    print(f"A ping of 1 s: {wide.wall:.0f} s, {wide.wall / narrow.wall:.1f} times the narrowband's")
    print(*(f"The peak loses {run.report['doppler_loss_db']:.2f} dB." for run in (wide, narrow)))


if __name__ == "__main__":
    run_parts(__doc__, design, ping)
