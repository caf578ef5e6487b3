"""FM, amplifiers, a user's stage and the true peak. All the parts take about half an hour."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from command import jaxdtaf, run_parts
from scipy.signal import resample

import jaxdtaf as jd

CASE_3 = "-N 128 -L 12 --doppler 3/128 --min-delay 2"
ROWS = [
    "-N 128 -L 127 --doppler 0 --min-delay 2 --fm --time-limit 60",
    "-N 128 -L 127 --doppler 0 --min-delay 2 --fm --taper tukey:0.1 --time-limit 60",
    "-N 128 -L 127 --doppler 0.1/128 --min-delay 2 --fm --taper tukey:0.1 --time-limit 60",
    "-N 256 -L 255 --doppler 0 --min-delay 3 --fm --taper tukey:0.1 --time-limit 60",
    "-N 1024 -L 1023 --doppler 0 --min-delay 3 --fm --taper tukey:0.05 --time-limit 120",
    f"{CASE_3} --fm --time-limit 60",
    f"{CASE_3} --pulse rrc:0.35 --amplifier rapp:2:-10 --max-bandwidth 1.5 --time-limit 60",
]
KEYS = "ntpsl_bound_db", "main_lobe_chips", "bandwidth", "papr_db"


class Kerr(jd.Stage):
    turn: float

    def __call__(self, samples: jax.Array, rate: int) -> jax.Array:
        return samples * jnp.exp(1j * self.turn * (samples.real**2 + samples.imag**2))


def interpolated_db(samples: np.ndarray, report: dict[str, Any]) -> float:
    """The level of samples at 8 a chip once SciPy has interpolated them fourfold."""
    x = np.pad(samples, 512)
    x, reach = resample(x, 4 * len(x)), report["max_doppler"]
    spectrum, times = np.fft.fft(x, 2 * len(x)), np.arange(len(x)) / 32
    lags, peak = slice(round(32 * report["min_delay"]), 32 * report["max_lag"] + 1), 0.0
    for doppler in np.linspace(-reach, reach, 301 if reach else 1):
        shifted = np.fft.fft(x * np.exp(2j * np.pi * doppler * times), 2 * len(x))
        peak = max(peak, np.abs(np.fft.ifft(spectrum * shifted.conj())[lags]).max())
    return 20 * np.log10(peak / np.vdot(x, x).real)


def fm(seeds: int) -> None:
    for row in ROWS:
        found = []
        for seed in range(seeds):  # the first also fills the compilation cache
            with tempfile.TemporaryDirectory() as folder:
                run = jaxdtaf(f"design {row} --seed {seed} --out a.npz", folder=folder)
                with np.load(Path(folder, "a.npz")) as stored:
                    rise = interpolated_db(stored["samples"], run.report) - run.report[KEYS[0]]
            found.append([*(run.report[key] for key in KEYS), rise, run.wall, run.gigabytes])
        print(f"{row}: {run.report['status']}")
        for name, values in zip(
            (*KEYS, "interpolated", "seconds", "GB"), zip(*found, strict=True), strict=True
        ):
            print(
                f"  {name}: {median(values):.2f} ({' '.join(f'{v:.2f}' for v in values)})",
                flush=True,
            )


def stage(seeds: int) -> None:
    linear = jd.Problem(128, 12, 3 / 128, pulse="rrc:0.35", min_delay=2)
    same, turned = (linear.replace(chain=[Kerr(turn)]) for turn in (0.0, 0.5))
    for seed in range(seeds):
        fast, *through = (jd.design(p, seed=seed, time_limit=60) for p in (linear, same, turned))
        levels = [each.metrics.ntpsl_bound_db for each in (fast, *through)]
        print(
            "The pulse alone {:.2f}; through a stage that changes nothing {:.2f}; through one that "
            "turns the phase {:.2f}, where the first code has {:.2f}".format(
                *levels, jd.evaluate(fast, turned).ntpsl_bound_db
            ),
            flush=True,
        )


def peak(_: int) -> None:
    problem = jd.Problem(128, 12, 3 / 128)
    codes = np.exp(2j * np.pi * np.random.default_rng(0).random((256, 128)))

    def seconds(function: Callable[[Any, jd.Problem], Any]) -> float:
        times = []
        for _ in range(5):
            began = time.perf_counter()
            jax.block_until_ready(function(codes, problem))
            times.append(time.perf_counter() - began)
        return min(times)

    with jax.enable_x64():
        proven = [each.ntpsl_db for each in jd.evaluate_batch(codes, problem)]
        error = np.abs(jd.peak_db(codes, problem) - np.array(proven)).max()
        proof, direct, compiled = map(seconds, (jd.evaluate_batch, jd.peak_db, jax.jit(jd.peak_db)))
    print(
        f"256 codes of case 3, in float64: peak_db is {proof / direct:.0f} times as fast as "
        f"evaluate_batch, or {proof / compiled:.0f} under jit, and within {error:.1e} dB of it"
    )


if __name__ == "__main__":
    run_parts(__doc__, fm, stage, peak)
