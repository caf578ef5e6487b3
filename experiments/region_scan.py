"""How the level depends on the size of the region, at N = 64."""

import jaxdtaf as jd

study: jd.Study = jd.Study(
    problems={
        f"L {lags}, f_R {bins}/64": jd.Problem(length=64, max_lag=lags, max_doppler=bins / 64)
        for bins in (1, 3, 6)
        for lags in (3, 6, 12, 24)
    },
    methods={"gradient": jd.Gradient(evaluations=500_000)},
    seeds=range(3),
    pages=False,
)
