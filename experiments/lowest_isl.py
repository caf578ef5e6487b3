"""The lowest ISL of phase codes over all their lags at zero Doppler, beside CAN's."""

from baselines.can import CAN

import jaxdtaf as jd

study: jd.Study = jd.Study(
    problems={f"N = {n}": jd.Problem(n, n - 1, 0, minimise="isl") for n in (64, 256, 1024, 4096)},
    methods={"CAN": CAN(), "gradient": jd.Gradient()},
    seeds=range(3),
    time_limit=60,
    pages=False,
)
