"""Score many codes on JAX's default device, in bounded memory, as CSV on standard output."""

import argparse
import csv
import sys
import time
from collections.abc import Iterator
from fractions import Fraction

import jax
import numpy as np

import jaxdtaf as jd

COLUMNS = ("ntpsl_db", "ntpsl_bound_db", "ngpsl_db", "nwisl_db", "unimodular")
CHIPS_AT_ONCE = 2**16


def blocks(options: argparse.Namespace) -> Iterator[np.ndarray]:
    """The codes, a few at a time: a file is mapped, not read whole."""
    if options.random is not None:
        (count, length), rng = options.random, np.random.default_rng(options.seed)
        if min(count, length) < 1:
            raise jd.InputError(f"--random is {count} {length}; give two positive numbers.")
        step = max(1, CHIPS_AT_ONCE // length)
        for first in range(0, count, step):
            yield np.exp(2j * np.pi * rng.random((min(step, count - first), length)))
        return
    try:
        codes = np.lib.format.open_memmap(options.file, mode="r")
    except (OSError, ValueError) as error:
        raise jd.InputError(f"Cannot read {options.file} ({error}); give an .npy matrix.") from None
    if codes.ndim != 2 or not codes.size:
        raise jd.InputError(f"{options.file} has shape {codes.shape}; put one code in each row.")
    step = max(1, CHIPS_AT_ONCE // codes.shape[1])
    yield from (codes[first : first + step] for first in range(0, len(codes), step))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument(
        "file", nargs="?", help="an .npy matrix with the chips of a code in each row"
    )
    source.add_argument("--random", nargs=2, type=int, metavar=("COUNT", "N"), help="random codes")
    parser.add_argument("-L", "--max-lag", type=int, required=True)
    parser.add_argument("--doppler", type=Fraction, required=True, help="f_R, as in 3/128")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()

    device = jax.devices()[0]
    print(f"Device: {device} ({device.device_kind})", file=sys.stderr)
    writer, count, began = csv.writer(sys.stdout, lineterminator="\n"), 0, time.perf_counter()
    writer.writerow(["row", *COLUMNS])
    try:
        for block in blocks(options):
            for metrics in jd.evaluate_batch(
                block, max_lag=options.max_lag, max_doppler=options.doppler
            ):
                writer.writerow([count, *(getattr(metrics, name) for name in COLUMNS)])
                count += 1
    except jd.InputError as error:
        parser.exit(2, f"Error after {count} codes: {error}\n")
    print(f"{count} codes in {time.perf_counter() - began:.1f} s", file=sys.stderr)


if __name__ == "__main__":
    main()
