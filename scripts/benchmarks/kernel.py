"""The search's evaluations and the proof, beside NumPy and SciPy. Takes about two minutes."""

import argparse
import multiprocessing
import os
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from baseline import NumpyObjective, dense_peak_db, lbfgs_rate, matrix_product_rate

import jaxdtaf as jd

CASE_3 = (128, 12, 3 / 128)


def timed(function: Callable[[], Any], repeats: int = 3) -> tuple[float, float]:
    """The first call's time, which includes compiling, and the best of the next."""
    times = []
    for _ in range(1 + repeats):
        began = time.perf_counter()
        jax.block_until_ready(function())
        times.append(time.perf_counter() - began)
    return times[0], min(times[1:])


def search() -> None:
    problem, cores = jd.Problem(*CASE_3), os.cpu_count() or 1
    objective, phases = jd.Objective(problem), np.random.default_rng(0).uniform(0, 6, 128)
    np.testing.assert_allclose(
        objective(phases, 8), NumpyObjective(*CASE_3, 8)(phases)[0], atol=0.01
    )
    with multiprocessing.get_context("spawn").Pool(cores) as pool:
        baseline = sum(pool.starmap(lbfgs_rate, [(*CASE_3, 5)] * cores))
    peak = matrix_product_rate()

    method = jd.Gradient(evaluations=1_500_000, polish=False)
    first, seconds = timed(partial(jd.design, problem, method), repeats=2)
    rate = method.evaluations / seconds
    print(f"Case 3 on {cores} cores, evaluations a second, with the optimiser's own work:")
    print(f"  jd.design {rate:,.0f} (compiling: {first - seconds:.1f} s); L-BFGS-B {baseline:,.0f}")
    print(f"  ratio {rate / baseline:.1f}; float32 matrix products run at {peak / 1e9:.0f} GFLOP/s")
    (sampler,) = objective.minimised
    rank, pairs = sampler.basis.shape[0], sampler.sines.shape[0]
    counts = {
        "done": 8 * 12 * rank * (128 + 2 * pairs),
        "of the plain product": 16 * 12 * 128 * 2 * pairs,
    }
    for name, flops in counts.items():
        print(f"  counting the {flops:,} operations {name}: {rate * flops / peak:.0%} of that rate")


def gradient_time(problem: jd.Problem, kernel: Any = None) -> tuple[float, float]:
    """The seconds and the working bytes of one value and gradient, in a batch of 32."""
    objective = jd.Objective(problem, kernel=kernel)
    phases = np.random.default_rng(0).uniform(0, 6, (32, problem.length)).astype(np.float32)
    step = jax.jit(jax.value_and_grad(lambda x, objective: objective(x, 8).sum()))
    compiled = step.lower(phases, objective := jax.device_put(objective)).compile()
    memory = compiled.memory_analysis().temp_size_in_bytes
    return timed(partial(compiled, phases, objective))[1] / 32, memory / 32


def kernels() -> None:
    print("One value and gradient by each kernel, as a multiple of the chosen one's time:")
    for length, lags, bins in (128, 12, 3), (512, 511, 1), (512, 12, 256):
        problem = jd.Problem(length, lags, bins / length)
        chosen = gradient_time(problem)[0]
        names = ("products", "correlation", "fourier")
        ratios = ", ".join(
            f"{name} {gradient_time(problem, name)[0] / chosen:.1f}" for name in names
        )
        print(f"  N = {length}, L = {lags}, f_R = {bins}/N: {chosen * 1e6:.0f} µs; {ratios}")
    short, long = (np.array(gradient_time(jd.Problem(n, 32, 3 / n))) for n in (4096, 40960))
    print("From N = 4096 to 40,960: time × {:.1f}, memory × {:.1f}".format(*long / short))


def proof() -> None:
    print("The proof, beside a dense grid that is accurate to 0.001 dB:")
    for length, lags in (128, 12), (10_000, 100), (100_000, 100):
        code = np.exp(2j * np.pi * np.random.default_rng(0).random(length))
        evaluate = partial(jd.evaluate, code, max_lag=lags, max_doppler=3 / length)
        grid = partial(dense_peak_db, code, lags, 3 / length, 0.001)
        (first, ours), (_, dense) = timed(evaluate), timed(grid, repeats=1)
        np.testing.assert_allclose(evaluate().ntpsl_db, grid(), atol=0.001)
        print(
            f"  N = {length}, L = {lags}: {ours:.3f} s (compiling: {first - ours:.1f} s), "
            f"{dense / ours:.1f} times as fast"
        )


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    search()
    kernels()
    proof()
