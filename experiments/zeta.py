"""How SROCR's step size ζ trades steps for level, on the paper's first case."""

import jaxdtaf as jd

# The paper's NTPSL, NGPSL and NWISL for each ζ.
PAPER: dict[int, tuple[float, float, float]] = {
    2: (-24.53, -24.53, -27.58),
    5: (-29.22, -29.22, -31.91),
    10: (-29.30, -29.30, -31.25),
    20: (-28.90, -28.92, -31.42),
    30: (-28.75, -28.78, -31.99),
    40: (-29.42, -29.42, -31.39),
    50: (-29.52, -29.54, -31.93),
    60: (-29.34, -29.34, -30.75),
}

study: jd.Study = jd.Study(
    problems={"case 1": jd.Problem(length=32, max_lag=3, max_doppler=3 / 32)},
    methods={f"zeta {zeta}": jd.SROCR(sdp="interior", zeta=zeta) for zeta in PAPER},
    seeds=range(3),
    quoted={("case 1", f"paper, zeta {zeta}"): figures for zeta, figures in PAPER.items()},
    pages=False,
)
