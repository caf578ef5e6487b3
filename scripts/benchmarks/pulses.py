"""Case 3 through a pulse, designed with it and without it. Takes about four minutes."""

import tempfile

from command import designs, jaxdtaf, region
from tables import Rows, bound, levels, run_parts

CASE, PULSE = region(128, 12, 3), "--pulse rrc:0.35 --min-delay 2"


def shaped(seeds: int) -> Rows:
    runs = designs(f"{CASE} {PULSE} --time-limit 60", seeds)
    yield {
        **levels(runs),
        "Other lags": bound(runs["other_lags_bound_db"], 1),
        "Peak to average": f"{runs['papr_db']:.1f} dB",
        "Main lobe": f"{runs['main_lobe_chips']:.2f} chips",
        "Bandwidth": f"{runs['bandwidth']:.2f} cycles per chip",
    }


def unshaped(_: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        jaxdtaf(f"design {CASE} --time-limit 20 --out a.npz", folder=folder)
        level = jaxdtaf(f"evaluate a.npz {PULSE}", folder=folder).report["ntpsl_bound_db"]
    print(f"A code that is designed without the pulse has {bound(level)} dB through it")


if __name__ == "__main__":
    run_parts(__doc__, shaped, unshaped)
