"""Draw the manual's picture of a designed train beside a Golay pair in Thue-Morse order."""

import argparse

from matplotlib.figure import Figure

import jaxdtaf as jd

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("result", help="A design with --train, of a length that has a Golay pair.")
parser.add_argument("out", help="The figure, which is replaced if it exists.")
options = parser.parse_args()

design = jd.load(options.result)
problem = design.problem
trains = {
    "A Golay pair in Thue-Morse order": jd.codes.golay(problem.length, problem.train, "thue-morse"),
    "Designed": design,
}
figure = Figure((10, 4.2), layout="constrained")
for ax, (title, train) in zip(figure.subplots(1, 2), trains.items(), strict=True):
    jd.plot.surface(train, problem, ax=ax, max_doppler=1.5 * problem.max_doppler).set_title(title)
    ax.collections[0].set_clim(-80, 0)
jd.plot.save(figure, options.out, overwrite=True)
