"""Time and peak memory on long codes, large sets and many zones. Takes about ten minutes."""

import tempfile
from pathlib import Path

import numpy as np
from command import designs, jaxdtaf, region
from tables import Rows, bound, costs, run_parts

GPS = "gps:1-32 -L 1022 --doppler 5/1023 --periodic"
LARGE = [
    region(4096, 64, 3),
    region(512, 511, 1),
    region(128, 12, 64),
    f"{region(256, 8, 1)} --codes 16",
]


def proofs(_: int) -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        for length in 100, 100_000, 1_000_000:  # the first shows what the process costs by itself
            code = np.exp(2j * np.pi * np.random.default_rng(0).random(length))
            np.save(Path(folder, "code.npy"), code)
            lags = min(100, length - 1)
            run = jaxdtaf(f"evaluate code.npy -L {lags} --doppler 3/{length}", folder=folder)
            yield {"`evaluate`": f"N = {length:,}, L = {lags}, f_R = 3/N", **costs(run)}
    jaxdtaf(f"evaluate {GPS}")  # fills the compilation cache
    yield {"`evaluate`": f"`{GPS}`", **costs(jaxdtaf(f"evaluate {GPS}"))}


def searches(_: int) -> Rows:
    for case in LARGE:
        runs = designs(f"{case} --time-limit 60", 1)
        yield {"`design`": f"`{case}`", "Level": bound(runs["ntpsl_bound_db"]), **costs(runs)}


def zones(count: int, kind: str) -> str:
    """Zones of N = 24 that differ in their lags, their Dopplers and their widths."""
    rng, flags = np.random.default_rng(0), [region(24, 3, 1)]
    for _ in range(count):
        lag, low = rng.integers(5, 20), rng.uniform(-0.45, 0.4)
        lags, high = f"{lag}-{lag + rng.integers(3)}", low + rng.uniform(0.01, 0.05)
        flags.append(f"--zone lags={lags},doppler={low:.3f}:{high:.3f},{kind}")
    return " ".join(flags)


def limits(seeds: int) -> Rows:
    cases = {
        "63 periodic binary codes of 1023 chips": (
            f"{region(1023, 1022, 0)} --codes 63 --periodic --phases 2"
        ),
        "20 weighted zones at N = 24": zones(20, "weight=0.5"),
        "60 weighted zones at N = 24": zones(60, "weight=0.5"),
        "60 zones with ceilings at N = 24": zones(60, "ceiling=-6"),
    }
    for name, case in cases.items():
        runs = designs(f"{case} --time-limit 10", seeds, warming=20)
        yield {"With `--time-limit 10`": name, **costs(runs)}


if __name__ == "__main__":
    run_parts(__doc__, proofs, searches, limits)
