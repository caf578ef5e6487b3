"""What a receive filter's loss buys on the paper's third case, designed along with the code."""

import jaxdtaf as jd

study: jd.Study = jd.Study(
    problems={
        f"{loss:g} dB": jd.Problem(128, 12, 3 / 128, taps=128, max_loss_db=loss)
        for loss in (0, 0.1, 0.25, 0.5, 1, 1.5, 2)
    },
    methods={"gradient": jd.Gradient(evaluations=1_000_000)},
    pages=False,
)
