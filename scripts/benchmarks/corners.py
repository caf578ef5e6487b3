"""Corners, staggers and later trips, checked by direct sums. It takes about 20 minutes."""

import multiprocessing
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
from command import jaxdtaf
from tables import Rows, bound, number, run_parts

CHIRP = "-N 128 -L 127 --doppler 0 --fm --taper tukey:0.1 --amplifier rapp:2:0 --drive 0,3,-3"
TRAIN = "-N 32 -L 31 --train 8 --max-turn 1"
LEAST_DELAY = 16  # samples, which are two chips
DOPPLERS = 801  # at which a direct sum is within 0.001 dB of its peak
BATCHES, CALLS = (1, 64), 30


def corners_db(result: dict[str, np.ndarray]) -> float:
    """The worst level of the converter's samples through Rapp's model, at each back-off."""
    given, levels = result["converter_samples"], []
    given = given / np.abs(given).max()
    for backoff in 0, -3, 3:
        sent = given / (1 + (np.abs(given) / 10 ** (backoff / 20)) ** 4) ** 0.25
        cut = np.abs(np.correlate(sent, result["receiver_taps"], "full"))
        is_far = np.abs(np.arange(len(cut)) - cut.argmax()) >= LEAST_DELAY
        levels.append(20 * np.log10(cut[is_far].max() / cut.max()))
    return max(levels)


def train_db(result: dict[str, np.ndarray], intervals: tuple[int, ...], trips: int = 1) -> float:
    """The level of the whole train, which is written out with its gaps and repeats."""
    pulses = result["code"]
    gaps = np.resize(intervals, len(pulses))
    sent, held = (
        np.concatenate([np.pad(row, (0, gap - len(row))) for row, gap in zip(x, gaps, strict=True)])
        for x in (pulses, result.get("filter", pulses))
    )
    lags = np.arange(1 - pulses.shape[1], pulses.shape[1])
    delays = [*lags[lags != 0], *(gap + lag for gap in set(gaps) for lag in lags if trips > 1)]
    dopplers = np.linspace(-1, 1, DOPPLERS) / (2 * np.pi * gaps.mean())
    tones = np.exp(-2j * np.pi * np.outer(np.arange(len(sent)), dopplers))
    sums = np.array([np.roll(sent, delay) * held.conj() for delay in delays]) @ tones
    return 20 * np.log10(np.abs(sums).max() / abs(np.vdot(held, sent)))


EVEN = partial(train_db, intervals=(320,))
PROBLEMS: dict[str, tuple[str, Callable[[dict[str, np.ndarray]], float]]] = {
    "The chirp at three drives, `--loss 0.2`": (f"{CHIRP} --loss 0.2", corners_db),
    "The same, with the nominal replica": (CHIRP, corners_db),
    "The train, `--pri 320 --loss 0.5`": (f"{TRAIN} --pri 320 --loss 0.5", EVEN),
    "The train, `--pri 256,384`": (f"{TRAIN} --pri 256,384", partial(EVEN, intervals=(256, 384))),
    "The train, `--pri 320 --trips 2`": (f"{TRAIN} --pri 320 --trips 2", partial(EVEN, trips=2)),
}


def levels(seeds: int) -> Rows:
    for name, (flags, direct_db) in PROBLEMS.items():
        jaxdtaf(f"design {flags} --time-limit 1")  # fills the compilation cache
        proven, direct = [], []
        for seed in range(seeds):
            with tempfile.TemporaryDirectory() as folder:
                command = f"design {flags} --time-limit 60 --seed {seed} --out a.npz"
                proven.append(jaxdtaf(command, folder=folder).report["ntpsl_bound_db"])
                with np.load(Path(folder, "a.npz")) as result:
                    direct.append(direct_db(dict(result)))
        yield {
            "Problem": name,
            "Level": f"**{bound(median(proven))}**",
            "Seeds": ", ".join(map(bound, proven)),
            "By direct sums": number(median(direct)),
        }


def timed(count: int, taps: int | None) -> list[float]:
    """The seconds to compile the objective with its gradient, and to evaluate each batch."""
    import jax

    import jaxdtaf as jd

    first, *others = ([jd.Amplifier(f"rapp:2:{db}")] for db in np.linspace(0, -4, count))
    chain = [jd.FM(), jd.Taper("tukey:0.1"), *first]
    problem = jd.Problem(128, 127, 0, chain=chain, corners=others, taps=taps)
    objective, random = jd.Objective(problem), np.random.default_rng(0)
    function = jax.jit(jax.value_and_grad(lambda x: objective(x[0], 16, filter=x[1]).sum()))
    jax.jit(lambda x: x + 1)(1.0)  # starts the compiler
    seconds = np.zeros((len(BATCHES), CALLS))
    for row, batch in zip(seconds, BATCHES, strict=True):
        phases = random.uniform(0, 7, (batch, 128)).astype(np.float32)
        filters = taps and jd.waveform(np.exp(1j * phases), problem.replace(corners=None))
        for call in range(CALLS):
            began = time.perf_counter()
            jax.block_until_ready(function((phases, filters)))
            row[call] = time.perf_counter() - began
    return [seconds[0, 0], *np.median(seconds, axis=1)]


def cost(seeds: int) -> Rows:
    context = multiprocessing.get_context("spawn")
    for receiver, taps in ("A filter", 128), ("The nominal replica", None):
        with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
            runs = [list(pool.map(timed, (1, 3, 9), [taps] * 3)) for _ in range(seeds)]
        one, three, nine = np.median(runs, axis=0)
        ratios = zip(BATCHES, nine[1:] / one[1:], strict=True)
        yield (
            {"Receiver": receiver}
            | {f"Time over one corner's, batch of {n}": f"{ratio:.1f}" for n, ratio in ratios}
            | {"Compiling over three corners'": f"{nine[0] / three[0]:.2f}"}
        )


if __name__ == "__main__":
    run_parts(__doc__, levels, cost)
