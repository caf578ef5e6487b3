"""Stages as a user would write them, and the same in NumPy."""

import jax.numpy as jnp
import numpy as np

import jaxdtaf as jd
from tests import reference

SOURCE = """
import jax.numpy as jnp
import jaxdtaf as jd


class Kerr(jd.Stage):
    turn: float = 0.8

    def __call__(self, samples, rate):
        return samples * jnp.exp(1j * self.turn * jnp.abs(samples) ** 2)
"""


class Kerr(jd.Stage):
    turn: float = 0.8

    def __call__(self, samples, rate):
        return samples * jnp.exp(1j * self.turn * jnp.abs(samples) ** 2)


def through_kerr(code, pulse, turn=0.8):
    unit = np.array(pulse.samples) / np.linalg.norm(pulse.samples)
    x = reference.shaped(code, unit * np.sqrt(pulse.rate), pulse.rate)
    return x * np.exp(1j * turn * np.abs(x) ** 2)


def level_db(samples, problem):
    rate, first = int(problem.rate), round(problem.min_delay * problem.rate)
    lags = range(first, problem.max_lag * rate + 1)
    return reference.ntpsl_db(samples, lags, problem.max_doppler / rate)
