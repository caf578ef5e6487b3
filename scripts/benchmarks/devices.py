"""Your GPU against your CPU: the same searches and a large proof on each. Takes some minutes."""

import tempfile
from pathlib import Path

import numpy as np
from command import jaxdtaf, region
from tables import Row, Rows, bound, run_parts

SEARCHES = [region(128, 12, 3), region(1024, 32, 3), f"{region(256, 8, 1)} --codes 8"]
PROOF = "evaluate gps:1-32 -L 1022 --doppler 5/1023 --periodic"
PLATFORMS = {"JAX_PLATFORMS": "cpu"}, {"JAX_PLATFORMS": ""}  # the second leaves the choice to JAX


def search(case: str, platform: dict[str, str]) -> tuple[Row, float]:
    """The search's rate is taken from the end of its first round, so compiling is left out."""
    with tempfile.TemporaryDirectory() as folder:
        arguments = f"design {case} --time-limit 30 --no-polish --out a.npz"
        report = jaxdtaf(arguments, folder=folder, **platform).report
        with np.load(Path(folder, "a.npz")) as stored:
            counts, seconds = (stored[f"history_{key}"] for key in ("evaluations", "seconds"))
    rate = np.ptp(counts) / np.ptp(seconds) if np.ptp(counts) else counts[-1] / seconds[-1]
    level = bound(report["ntpsl_bound_db"])
    return {"`design`": f"`{case}`", "Device": report["device"], "Level": level}, rate


def searches(_: int) -> Rows:
    for case in SEARCHES:
        found = [search(case, platform) for platform in PLATFORMS]
        for row, rate in found:
            ratio = f"{rate / found[0][1]:.2f}"
            yield {**row, "Evaluations a second": f"{rate:,.0f}", "Against the CPU": ratio}


def proof(_: int) -> None:
    cpu, chosen = (min(jaxdtaf(PROOF, **each).wall for _ in range(2)) for each in PLATFORMS)
    print(f"{PROOF}: {cpu:.1f} s on the CPU, and {chosen:.1f} s on the device that JAX chooses")


if __name__ == "__main__":
    run_parts(__doc__, searches, proof)
