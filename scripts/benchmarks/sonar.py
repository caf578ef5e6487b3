"""Stretched echoes: a design, its WAV file, and a long ping's proof. It takes about ten minutes."""

import contextlib
import re
import tempfile
from pathlib import Path
from statistics import median

import numpy as np
from command import jaxdtaf, run_parts

import jaxdtaf as jd

MANUAL = Path(__file__).parents[2] / "docs" / "sonar.md"
SONAR = "-N 128 -L 12 --chip-rate 4kHz --carrier 20kHz --wave-speed 1500 --max-speed 3.5"
CASE = f"design {SONAR} --pulse rrc:0.35 --min-delay 2"
PING = "--carrier 4.2kHz --wave-speed 1500 --max-speed 5"


def design(seeds: int) -> None:
    narrow = jaxdtaf(f"{CASE} --time-limit 20").report
    print("Narrowband: {ntpsl_bound_db:.2f} dB; stretched, {stretched_db:.2f}".format(**narrow))
    (check,), levels = re.findall(r"```python\n(.*?)```", MANUAL.read_text(), re.DOTALL), []
    for seed in range(seeds):
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            command = f"{CASE} --wideband --time-limit 120 --seed {seed} --out ping.npz"
            report, wall, gigabytes = jaxdtaf(command, folder=folder)
            levels.append(report["ntpsl_bound_db"])
            jd.export(jd.load("ping.npz"), "ping.wav", on_carrier=True, samples_per_chip=6)
            print(f"{levels[-1]:.2f} dB, {wall:.1f} s, {gigabytes:.2f} GB; by SciPy: ", end="")
            exec(check, {})
    print(f"Median: {median(levels):.2f} dB", flush=True)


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
