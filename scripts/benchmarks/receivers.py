"""What a real receiver and phase errors leave of a level. Takes five minutes."""

import tempfile
from pathlib import Path

import numpy as np
from command import jaxdtaf, region
from tables import Rows, bound, number, run_parts

LIMIT = "--time-limit 15"
CHIRP = "-N 128 -L 127 --doppler 0 --fm --taper tukey:0.1"
REFLECTION, REFLECTION_DELAY = 0.05j, 20  # its amplitude, and its samples: 2.5 chips
PROBLEMS = {
    "Case 1": region(32, 3, 3),
    "Case 2": region(64, 6, 3),
    "Case 3": region(128, 12, 3),
    "Case 3, `--loss 1`": f"{region(128, 12, 3)} --loss 1",
    "N = 1024, L = 32, f_R·N = 3": region(1024, 32, 3),
    "16 pulses of 64, `--max-turn 1`": "-N 64 -L 63 --train 16 --pri 640 --max-turn 1",
}


def reflection(_: int) -> Rows:
    response = np.zeros(REFLECTION_DELAY + 1, complex)
    response[[0, -1]] = 1, REFLECTION
    through = "--response cable.npy"
    commands = {
        "Designed with no reflection": f"design {CHIRP} {LIMIT} --out a.npz",
        "That chirp through it, `--replica output`": f"evaluate a.npz {through}",
        "That chirp through it, `--replica input`": f"evaluate a.npz {through} --replica input",
        "Designed for `--replica input`": f"design --init a.npz {through} --replica input {LIMIT}",
        "Designed for the first replica, `--keep-filter`": (
            f"design --init a.npz {through} --filter replica.npy --keep-filter {LIMIT}"
        ),
    }
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "cable.npy"), response)
        for name, arguments in commands.items():
            report = jaxdtaf(arguments, folder=folder).report
            with np.load(Path(folder, "a.npz")) as first:
                np.save(Path(folder, "replica.npy"), first["samples"])
            level, loss = bound(report["ntpsl_bound_db"]), number(report["loss_db"])
            yield {"Chirp and receiver": name, "Level": level, "Loss": loss}


def phase_errors(_: int) -> Rows:
    for name, flags in PROBLEMS.items():
        report = jaxdtaf(f"design {flags} {LIMIT}").report
        yield {
            "Problem": name,
            "Level": bound(report["ntpsl_bound_db"]),
            "With 1° rms (estimate)": number(report["phase_error_db"], 1),
        }


if __name__ == "__main__":
    run_parts(__doc__, reflection, phase_errors)
