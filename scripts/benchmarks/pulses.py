"""Case 3 through a pulse: its level, and its pace against plain chips. Takes about 6 minutes."""

import argparse
import tempfile
from pathlib import Path
from statistics import median

import numpy as np
from command import jaxdtaf, region

PULSE = "--pulse rrc:0.35 --min-delay 2"
KEYS = "papr_db", "main_lobe_chips", "bandwidth", "other_lags_bound_db", "phase_error_db"


def run(arguments: str) -> tuple[dict, float]:
    """The report, and the search's evaluations a second from the end of its first round on."""
    with tempfile.TemporaryDirectory() as folder:
        report = jaxdtaf(
            f"design {region(128, 12, 3)} {arguments} --out a.npz", folder=folder
        ).report
        with np.load(Path(folder, "a.npz")) as stored:
            stages = stored["history_stage"].tolist()
            rows = [0, stages.index("polish") - 1 if "polish" in stages else -1]
            counts, seconds = (
                np.ptp(stored[f"history_{k}"][rows]) for k in ("evaluations", "seconds")
            )
    return report, counts / (seconds or 1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    run(f"{PULSE} --time-limit 1")  # fills the compilation cache
    levels, ratios = [], []
    for seed in range(parser.parse_args().seeds):
        (report, pace), (_, plain) = (
            run(f"{PULSE} --time-limit 60 --seed {seed}"),
            run("--time-limit 20"),
        )
        levels.append(report["ntpsl_bound_db"])
        ratios.append(pace / plain)
        costs = (f"{key} {report[key]:.3f}" for key in KEYS)
        print(f"{levels[-1]:.2f} dB, {pace:,.0f} against {plain:,.0f} a second; {', '.join(costs)}")
    print(f"Medians: {median(levels):.2f} dB, at {median(ratios):.2f} of the plain search's pace")
    with tempfile.TemporaryDirectory() as folder:
        jaxdtaf(f"design {region(128, 12, 3)} --time-limit 20 --out a.npz", folder=folder)
        level = jaxdtaf(f"evaluate a.npz {PULSE}", folder=folder).report["ntpsl_bound_db"]
    print(f"A code that is designed without the pulse has {level:.2f} dB through it")
