"""The loop on a simulated bench, judged by a separate correlation. Takes four minutes a seed."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import numpy as np
from command import jaxdtaf
from scipy import signal
from tables import Rows, number, run_parts

sys.path.append(str(Path(__file__).parents[2]))
from experiments.bench import radio

CHIRP = "-N 128 -L 127 --doppler 0 --fm --taper tukey:0.1 --chip-rate 2.5MHz"
LEAST_DELAY, FINER = 16, 8  # samples, which are two chips; and the delays between two samples
THROUGH = "--transmitter radio.npz --time-limit 60"
CURES = {
    "`filter --loss 0.2` on the average": "filter pulse.npz --loss 0.2",
    "Designed through the model, with a new replica": f"design {CHIRP} {THROUGH}",
    "The same, with the first replica kept": (
        f"design --init paper.npz {THROUGH} --filter replica.npy --keep-filter"
    ),
}


def true_level_db(sent: np.ndarray, taps: np.ndarray) -> float:
    """The peak sidelobe of the radio's own output, at all delays and between the samples too."""
    cut = np.pad(signal.correlate(radio.antenna(sent), taps), 64)
    sizes = np.abs(signal.resample(cut, FINER * len(cut)))
    is_far = np.abs(np.arange(len(sizes)) - sizes.argmax()) >= FINER * LEAST_DELAY
    return float(20 * np.log10(sizes[is_far].max() / sizes.max()))


def one_loop(seed: int, folder: str) -> Iterator[tuple[str, dict, float]]:
    """Each step's name, its report, and its true level."""

    def halves(name: str) -> tuple[np.ndarray, np.ndarray]:
        with np.load(Path(folder, name)) as result:
            return result["converter_samples"], result["receiver_taps"]

    paper = jaxdtaf(f"design {CHIRP} --time-limit 30 --seed {seed} --out paper.npz", folder=folder)
    yield "On paper", paper.report, np.nan
    sent, replica = halves("paper.npz")
    np.save(Path(folder, "replica.npy"), replica)
    np.save(Path(folder, "loopback.npy"), radio.recording(sent, seed=seed))
    measured = jaxdtaf("measure paper.npz loopback.npy --out pulse.npz", folder=folder)
    yield "On the bench, by `measure`", measured.report, true_level_db(sent, replica)
    jaxdtaf("calibrate paper.npz loopback.npy --out radio.npz", folder=folder)
    for name, command in CURES.items():
        is_design = command.startswith("design")
        report = jaxdtaf(f"{command}{f' --seed {seed}' * is_design}", folder=folder).report
        own, taps = halves(report["file"])
        yield name, report, true_level_db(own if is_design else sent, taps)


def loop(seeds: int) -> Rows:
    runs = []
    for seed in range(seeds):
        with tempfile.TemporaryDirectory() as folder:
            runs.append(list(one_loop(seed, folder)))
    for steps in zip(*runs, strict=True):
        names, reports, truths = zip(*steps, strict=True)
        level, loss = (median(each[key] for each in reports) for key in ("ntpsl_db", "loss_db"))
        errors = [each["model_error_db"] for each in reports if "model_error_db" in each]
        yield {
            "Chirp and receiver": names[0],
            "Reported": number(level),
            "With the model's error": number(median(errors), 1) if errors else "",
            "On the radio": "" if np.isnan(truths[0]) else f"**{number(median(truths))}**",
            "Loss": number(loss),
        }


if __name__ == "__main__":
    run_parts(__doc__, loop)
