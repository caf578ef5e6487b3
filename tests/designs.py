"""Designs made from given chips, for tests that need no search."""

import numpy as np

import jaxdtaf as jd


def of(code, problem, filter=None):
    return jd.Design(
        code=np.asarray(code, complex),
        filter=filter,
        metrics=jd.evaluate(code, problem, filter=filter),
        method="given",
        settings={},
        seed=0,
        time_limit=None,
        status=jd.Status.COMPLETED,
        history={},
        seconds=0.0,
        start_ntpsl_db=None,
        stationarity=None,
        versions={},
    )
