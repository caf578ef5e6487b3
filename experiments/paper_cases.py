"""The paper's three cases with every method, beside the figures that it prints."""

from baselines.quartic import Quartic

import jaxdtaf as jd

study: jd.Study = jd.Study(
    problems={
        "case 1": jd.Problem(length=32, max_lag=3, max_doppler=3 / 32),
        "case 2": jd.Problem(length=64, max_lag=6, max_doppler=3 / 64),
        "case 3": jd.Problem(length=128, max_lag=12, max_doppler=3 / 128),
    },
    methods={
        "gradient": jd.Gradient(),
        "srocr": jd.SROCR(sdp="interior"),
        "grid-psl": jd.GridPSL(),
        "grid-wisl": jd.GridWISL(),
        "quartic": Quartic(),
    },
    overrides={("case 3", "srocr"): jd.SROCR(sdp="interior", epsilon=0.005)},
    seeds=range(5),
    quoted={
        ("case 1", "paper's SROCR"): (-29.30, -29.30, -31.25),
        ("case 1", "GMBI"): (-21.62, -37.42, -38.91),
        ("case 1", "ISQO"): (-19.27, -32.25, -40.47),
        ("case 2", "paper's SROCR"): (-32.68, -32.68, -34.77),
        ("case 2", "GMBI"): (-24.17, -39.39, -39.42),
        ("case 2", "ISQO"): (-24.69, -34.04, -41.28),
        ("case 3", "paper's SROCR"): (-37.38, -37.39, -39.20),
        ("case 3", "GMBI"): (-23.20, -40.56, -40.71),
        ("case 3", "ISQO"): (-25.38, -31.45, -40.79),
    },
)
