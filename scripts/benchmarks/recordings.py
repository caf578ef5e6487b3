"""The time and the memory that `measure` takes. Takes two minutes, and 1 GB of scratch space."""

import sys
import tempfile
from pathlib import Path

import command
import numpy as np
from tables import Rows, costs, number, run_parts

sys.path.insert(0, str(Path(__file__).parents[2]))
from tests import radios

INTERVAL, PULSES_A_BLOCK = 4000, 125  # samples of 8 bytes, so that a block has 4 MB
BLOCKS = {"12 MB": 3, "100 MB": 25, "1 GB": 250}
SNR_DB = 30


def _write(path: Path, sent: np.ndarray, blocks: int) -> None:
    """The same pulses in each block, with new noise."""
    starts = 1000.3 + INTERVAL * np.arange(PULSES_A_BLOCK)
    clean = radios.Radio().recording(sent, starts=starts, snr_db=300, gain=0.5, end=INTERVAL)
    clean = clean[: INTERVAL * PULSES_A_BLOCK].astype(np.complex64)
    rng, size = np.random.default_rng(0), np.abs(clean).max() * 10 ** (-SNR_DB / 20) / 2**0.5
    with path.open("wb") as file:
        for _ in range(blocks):
            noise = rng.standard_normal(2 * len(clean), np.float32).view(np.complex64)
            (clean + np.float32(size) * noise).tofile(file)


def lengths(_: int) -> Rows:
    sent = radios.chirp(1024)
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "sent.npy"), sent)
        for name, blocks in list(BLOCKS.items())[: 1 if command.is_quick else None]:
            _write(Path(folder, "loopback.fc32"), sent, blocks)
            run = command.jaxdtaf("measure sent.npy loopback.fc32", folder=folder)
            yield {
                "Recording": name,
                "Pulses": f"{run.report['pulses']:,} of {blocks * PULSES_A_BLOCK:,}",
                "Noise floor": number(run.report["noise_floor_db"], 1),
            } | costs(run)


if __name__ == "__main__":
    run_parts(__doc__, lengths)
