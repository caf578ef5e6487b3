"""What the deepest designs hide, and what a ceiling costs. Takes about a quarter of an hour."""

import argparse

from command import medians, region

KEYS = "ntpsl_bound_db", "other_lags_bound_db", "wider_doppler_db", "phase_error_db"
# N, L, N·f_R, the time limit, and a ceiling to try
CASES = [(32, 3, 3, 60, None), (64, 6, 3, 60, None), (128, 12, 3, 60, -17), (1024, 32, 3, 120, -21)]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3, help="with a ceiling; seed 0 without")
    options = parser.parse_args()
    for length, lags, bins, limit, ceiling in reversed(CASES):
        arguments = f"{region(length, lags, bins)} --time-limit {limit}"
        if ceiling is not None:
            medians(f"{arguments} --ceiling {ceiling}", options.seeds, *KEYS)
        medians(arguments, 1, *KEYS)
