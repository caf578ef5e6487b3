"""FM, amplifiers, a user's stage and the true peak. All the parts take about half an hour."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import command
import jax
import jax.numpy as jnp
import numpy as np
from command import QUICK_SECONDS, Runs, jaxdtaf, region
from scipy.signal import resample
from tables import Rows, bound, levels, number, run_parts

import jaxdtaf as jd

TAPERED = "--fm --taper tukey:0.1"
# N, the least delay, L, N·f_R, the transmitter and the time limit
ROWS = [
    (128, 2, 127, 0, "--fm", 60),
    (128, 2, 127, 0, TAPERED, 60),
    (128, 2, 127, 0.1, TAPERED, 60),
    (256, 3, 255, 0, TAPERED, 60),
    (1024, 3, 1023, 0, "--fm --taper tukey:0.05", 120),
    (128, 2, 12, 3, "--fm", 60),
    (128, 2, 12, 3, "--pulse rrc:0.35 --amplifier rapp:2:-10 --max-bandwidth 1.5", 60),
]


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


def fm(seeds: int) -> Rows:
    for length, least, lags, bins, transmitter, limit in ROWS:
        found, rises = [], []
        flags = f"{region(length, lags, bins)} --min-delay {least} {transmitter}"
        for seed in range(seeds):  # the first also fills the compilation cache
            with tempfile.TemporaryDirectory() as folder:
                arguments = f"design {flags} --time-limit {limit} --seed {seed} --out a.npz"
                found.append(run := jaxdtaf(arguments, folder=folder))
                with np.load(Path(folder, "a.npz")) as stored:
                    level = interpolated_db(stored["samples"], run.report)
            rises.append(level - run.report["ntpsl_bound_db"])
        runs = Runs(found)
        lobes = [level for level in runs.each("inner_lobe_db") if level is not None]
        yield {
            "N": length,
            "Delays": f"{least} to {lags}",
            "f_R·N": bins,
            "Transmitter": f"`{transmitter}`",
            **levels(runs),
            "Interpolated": number(max(rises)),
            "Main lobe": number(runs["main_lobe_chips"]),
            "At −40 dB": number(runs["main_lobe_40db_chips"]),
            "Inner lobe": number(max(lobes)) if lobes else "None",
            "Bandwidth": number(runs["bandwidth"]),
            "Peak to average": number(runs["papr_db"]),
        }


def stage(_: int) -> Rows:
    linear = jd.Problem(128, 12, 3 / 128, pulse="rrc:0.35", min_delay=2)
    problems = {"The pulse alone": linear, "The phase turn too": linear.replace(chain=[Kerr(0.5)])}
    for name, problem in problems.items():
        design = jd.design(problem, time_limit=QUICK_SECONDS if command.is_quick else 60)
        level = jd.evaluate(design, problems["The phase turn too"]).ntpsl_bound_db
        yield {"Designed through": name, "Level through the phase turn": bound(level)}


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
