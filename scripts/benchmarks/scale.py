"""Time and peak memory of the command on long codes and large regions. Takes about five minutes."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from command import jaxdtaf, region

if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for length in 100, 100_000, 1_000_000:  # the first shows what the process costs by itself
            code = np.exp(2j * np.pi * np.random.default_rng(0).random(length))
            np.save(Path(folder, "code.npy"), code)
            arguments = f"evaluate code.npy -L {min(100, length - 1)} --doppler 3/{length}"
            _, wall, gigabytes = jaxdtaf(arguments, folder=folder)
            print(f"N = {length}: {arguments}: {wall:.1f} s, {gigabytes:.2f} GB", flush=True)
    for case in (4096, 64, 3), (512, 511, 1), (128, 12, 64):
        report, wall, gigabytes = jaxdtaf(arguments := f"design {region(*case)} --time-limit 60")
        print(
            f"{arguments}: {report['ntpsl_bound_db']:.2f} dB, {wall:.1f} s, {gigabytes:.2f} GB",
            flush=True,
        )
