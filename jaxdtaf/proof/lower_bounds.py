"""A level under which no unimodular code or set can go.

Take the unit vectors of all K codes at Z delays and Y Doppler bins, so that every difference lies
in the region, and let M be the mean of their outer products. Then ‖M‖² is the mean of the squared
inner products. A share s = 1/(KZ) of these pair a code with itself at one delay, and give 1 at
equal bins and 0 at others; the rest are sidelobes. So ‖M‖² ≤ s/Y + (1 − s)·peak². And ‖M‖² is at
least the sum D of the squares of its diagonal, which unimodularity fixes.
"""

import math

import numpy as np

from jaxdtaf.problem import Problem


def lower_bound(problem: Problem) -> float:
    """The least peak that the region's cuts can have, as an amplitude over N. 0 says nothing."""
    length, lags = problem.length, np.array(problem.lags, int)
    if (
        not len(lags)
        or not problem.link.is_plain
        or problem.samples_per_chip
        or problem.pulses > 1
        or problem.min_delay > 1
    ):
        return 0.0
    unbroken = int(np.sum(lags == np.arange(1, len(lags) + 1)))  # the lags 1, 2, ... with no gap
    delays = np.arange(1 if problem.codes > 1 else 2, unbroken + 2)
    bins = length if problem.max_doppler == 0.5 else math.floor(length * problem.max_doppler) + 1
    overhang = 0 if problem.periodic else (delays**2 - 1) / (3 * delays)
    diagonal, share = (length - overhang) / length**2, 1 / (problem.codes * delays)
    bound = math.sqrt(np.max((diagonal - share / bins) / (1 - share), initial=0))
    # At the last lag, one chip meets one other.
    return max(bound, 1 / length) if lags[-1] == length - 1 and not problem.periodic else bound
