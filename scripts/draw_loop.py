"""Draw the README's picture of a chirp on paper, on a simulated bench, and corrected."""

import argparse
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import jaxdtaf as jd

sys.path.append(str(Path(__file__).parents[1]))
from experiments.bench import radio

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("paper", help="A design for an ideal transmitter.")
parser.add_argument("corrected", help="A design through the model of experiments/bench/radio.py.")
parser.add_argument("out", help="The figure, which is replaced if it exists.")
options = parser.parse_args()

paper, corrected = jd.load(options.paper), jd.load(options.corrected)
pulses = {
    "On paper": (paper.samples, paper.receiver_taps),
    "On the bench": (radio.antenna(paper.converter_samples), paper.receiver_taps),
    "Corrected": (
        radio.antenna(corrected.converter_samples),
        corrected.receiver_taps,
    ),
}
figure = Figure((10, 3.2), layout="constrained")
panels = zip(figure.subplots(1, 3, sharey=True), ("0.45", "#d55e00", "#0072b2"), strict=True)
for (label, (sent, taps)), (ax, colour) in zip(pulses.items(), panels, strict=True):
    cut = np.abs(np.correlate(sent, taps, "full"))
    delays = (np.arange(len(cut)) - cut.argmax()) / paper.problem.rate
    ax.plot(delays, 20 * np.log10(cut / cut.max() + 1e-9), color=colour, linewidth=0.8)
    ax.set(title=label, ylim=(-75, 2), xlabel="Delay (chips)")
    ax.grid(axis="y", alpha=0.3)
figure.axes[0].set_ylabel("Level at zero Doppler (dB)")
jd.plot.save(figure, options.out, overwrite=True)
