"""All lags at zero Doppler. Takes about a quarter of an hour."""

from command import designs, region
from tables import Rows, number, run_parts

# N, L, whether it is binary, the time limit, and the best peak that is known
AT_REST = [
    (65, 63, False, 120, "1, by Nunn and Coxson (2009)"),
    (1024, 1023, False, 60, ""),
    (10_000, 9999, False, 60, ""),
    (256, 255, True, 30, "10, by Dimitrov (2021)"),
    (1024, 1023, True, 30, ""),
]


def at_rest(seeds: int) -> Rows:
    for length, lags, is_binary, limit, known in AT_REST:
        flags = f"--time-limit {limit}" + is_binary * " --phases 2"
        runs = designs(f"{region(length, lags, 0)} {flags}", seeds)
        middle, worst = (
            number(length * 10 ** (level / 20), 0 if is_binary else 2)
            for level in (runs["ntpsl_bound_db"], max(runs.each("ntpsl_bound_db")))
        )
        yield {
            "Code": "Binary" if is_binary else "Polyphase",
            "N": length,
            "L": lags,
            "Limit": f"{limit} s",
            "Peak": f"**{middle}**",
            "Worst seed": worst,
            "Best known (quoted)": known,
        }


if __name__ == "__main__":
    run_parts(__doc__, at_rest)
