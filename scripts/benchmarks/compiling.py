"""What an empty compilation cache and a stage's new numbers cost. Takes about four minutes."""

import multiprocessing
import os
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from command import jaxdtaf
from tables import Rows, bound, run_parts

LIMIT = 10  # seconds
CHIRP = (
    "design --fm --taper tukey:0.1 --duration 40us --chip-rate 2.5MHz --max-bandwidth 2.2MHz "
    f"--carrier 5.6GHz --max-speed 50 --time-limit {LIMIT}"
)
EVALUATIONS = 4000


def first_run(_: int) -> Rows:
    with tempfile.TemporaryDirectory() as cache:
        for name in "Empty", "Filled":
            run = jaxdtaf(CHIRP, JAX_COMPILATION_CACHE_DIR=cache)
            yield {
                "Cache": name,
                "Wall time": f"{run.wall:.1f} s",
                "Over the time limit": f"{run.wall / run.report['time_limit']:.2f}",
                "Level": bound(run.report["ntpsl_bound_db"]),
            }


def timed_designs(cache: str, backoffs: list[float], polish: bool) -> list[float]:
    """The seconds of a design at each back-off in turn. It needs a process that has no JAX yet."""
    from jaxdtaf.cache import keep_compilations

    os.environ["JAX_COMPILATION_CACHE_DIR"] = cache
    keep_compilations()
    import jaxdtaf as jd

    seconds = []
    for backoff in backoffs:
        began, chain = time.perf_counter(), [jd.Amplifier(f"rapp:2:{backoff}")]
        problem = jd.Problem(64, 6, 3 / 64, pulse="rrc:0.35", chain=chain)
        jd.design(problem, jd.Gradient(evaluations=EVALUATIONS, polish=polish))
        seconds.append(time.perf_counter() - began)
    return seconds


def new_numbers(_: int) -> Rows:
    context = multiprocessing.get_context("spawn")
    for polish in False, True:
        with (
            tempfile.TemporaryDirectory() as cache,
            ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool,
        ):
            first, second = pool.submit(timed_designs, cache, [0, 3], polish).result()
            size = sum(entry.stat().st_size for entry in Path(cache).iterdir())
            (later,) = pool.submit(timed_designs, cache, [6], polish).result()
            added = sum(entry.stat().st_size for entry in Path(cache).iterdir()) / size - 1
        yield {
            "Polish": "Yes" if polish else "No",
            "First design": f"{first:.1f} s",
            "A new back-off, over the first": f"{second / first:.2f}",
            "Another, in a new process": f"{later / first:.2f}",
            "Which adds to the cache": f"{added:.0%}".replace("%", " %"),
        }


if __name__ == "__main__":
    run_parts(__doc__, first_run, new_numbers)
