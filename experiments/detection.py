"""The paper's two scenes: a target at rest, and one a third of a Doppler bin from a filter."""

import jaxdtaf as jd

# The paper's 22,200 m is a whole number of lags with its rounded speed of light.
radar = jd.Radar(chip_rate="1 MHz", wavelength="2 cm", wave_speed=3e8)

study: jd.Study = jd.Study(
    problems={"case 3": jd.Problem(128, radar=radar, max_range="1800 m", max_speed="234.375 m/s")},
    methods={
        "gradient": jd.Gradient(),
        "srocr": jd.SROCR(sdp="interior", epsilon=0.005),
        "grid-psl": jd.GridPSL(),
        "grid-wisl": jd.GridWISL(),
    },
    scenes={
        "at rest": jd.Scene(radar, [jd.Target("22200 m")], noise_db=-45, pfa=1e-8),
        "approaching": jd.Scene(
            radar, [jd.Target("22200 m", "-26.04 m/s")], noise_db=-45, pfa=1e-8
        ),
    },
    pages=False,
)
