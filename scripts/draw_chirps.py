"""Draw the README's picture of an optimised chirp beside a linear and a nonlinear one."""

import argparse

import numpy as np
from matplotlib.figure import Figure

import jaxdtaf as jd

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("result", help="A design with --fm.")
parser.add_argument("out", help="The figure, which is replaced if it exists.")
options = parser.parse_args()

design = jd.load(options.result)
problem = design.problem
codes = {
    "Linear": jd.codes.lfm(problem.length),
    "Nonlinear, from a Hamming window": jd.codes.nlfm(problem.length),
    "Optimised": design.code,
}
figure = Figure((10, 3.6), layout="constrained")
near, whole = figure.subplots(1, 2, sharey=True, width_ratios=(2, 3))
for (label, code), colour in zip(codes.items(), ("0.65", "#e69f00", "#0072b2"), strict=True):
    samples = np.asarray(jd.waveform(code, problem), complex)
    cut = np.abs(np.correlate(samples, samples, "full")[len(samples) - 1 :])
    for ax in near, whole:
        delays, levels = np.arange(len(cut)) / problem.rate, 20 * np.log10(cut / cut[0])
        ax.plot(delays, levels, color=colour, linewidth=1.1, label=label)
near.set(xlim=(0, 10), ylim=(-65, 2), xlabel="Delay (chips)", ylabel="Level at zero Doppler (dB)")
whole.set(xlim=(0, problem.length), xlabel="Delay (chips)")
whole.legend(frameon=False)
jd.plot.save(figure, options.out, overwrite=True)
