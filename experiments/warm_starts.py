"""SROCR from a cold start, from an ordinary local minimum, and from the search's best."""

import jaxdtaf as jd

# A crude cold run, once polished, is a local minimum that nothing has selected.
STARTS: dict[str, tuple[jd.SROCR | jd.Gradient, list[float]]] = {
    "ordinary": (jd.SROCR(sdp="interior", zeta=2, polish=True), [0.5, 0.8, 0.9, 0.99]),
    "best": (jd.Gradient(), [0.5]),
}
WARM = {f"{name}, w {w}": (start, w) for name, (start, ws) in STARTS.items() for w in ws}

study: jd.Study = jd.Study(
    problems={
        "case 1": jd.Problem(length=32, max_lag=3, max_doppler=3 / 32),
        "case 2": jd.Problem(length=64, max_lag=6, max_doppler=3 / 64),
    },
    methods={"cold": jd.SROCR(sdp="interior")}
    | {label: jd.SROCR(sdp="interior", start_w=w) for label, (_, w) in WARM.items()},
    inits={label: start for label, (start, _) in WARM.items()},
    seeds=range(5),
    pages=False,
)
