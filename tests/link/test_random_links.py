"""Random transmitters, receivers, timings and models of Doppler, against direct sums."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxdtaf as jd
from jaxdtaf.problem.refusals import REFUSALS
from tests import reference

pytestmark = pytest.mark.filterwarnings("ignore")

N, PRI, CARRIER, LAST = 8, 40, 4, 3
PULSE = np.array([0.3, 1, 0.8j, 0.2])
RESPONSE, ON_RECEPTION = np.array([0.1j, 0.2, 1, -0.3]), np.array([0, 0, 0.3, 1, 0.2j])
CHAINS = "chips", "rect, amplifier", "pulse", "pulse, amplifier", "fm, response", "sampled"
CHAINS += ("sampled, amplifier",)
RECEIVERS = "output", "input", "filter", "kept", "short", "response", "kept, response"
TIMINGS = "one", "set", "periodic", "train", "window", "trains"


@dataclass
class Case:
    chain: str
    receiver: str
    timing: str
    is_stretched: bool
    seed: int

    def __post_init__(self):
        self.rng, self.periodic = np.random.default_rng(self.seed), self.timing == "periodic"
        self.codes = 2 if self.timing in ("set", "trains") else 1
        self.pulses = 2 if self.timing in ("train", "window", "trains") else 1
        self.weights = np.array([1, 0.5]) if self.timing == "window" else np.ones(self.pulses)
        self.is_sampled = self.chain.startswith("sampled")
        self.rate = 3 if self.is_sampled else 1 if self.chain == "chips" else 2
        if self.chain == "chips" and (self.is_stretched or "response" in self.receiver):
            self.rate = 8
        self.code = reference.random_set(self.codes * self.pulses, N, self.seed)
        if self.is_sampled:
            times = np.arange(3 * N) / 3 - (N - 1 / 3) / 2
            smooth = [reference.gaussian_chips(row, times, 0.3) for row in self.code]
            self.code = smooth * np.hanning(3 * N + 2)[1:-1]
        power = np.mean(np.abs(self.code.reshape(self.codes, -1)) ** 2, axis=1)
        self.code /= np.sqrt(power).repeat(self.pulses)[:, None]

    def convolved(self, row, taps):
        whole = np.convolve(row, taps)
        if not self.periodic:
            return whole
        return np.pad(whole, (0, -len(whole) % len(row))).reshape(-1, len(row)).sum(0)

    def converted(self, row):
        """What the converter is given."""
        if self.chain.startswith("pulse"):
            impulses = np.kron(row, [1, 0])[: None if self.periodic else -1]
            return self.convolved(impulses, PULSE * math.sqrt(2) / np.linalg.norm(PULSE))
        if self.chain.startswith("fm"):
            before = np.r_[row[-1] if self.periodic else 1, row[:-1]]
            return np.c_[row * np.exp(-0.5j * np.angle(row / before)), row].ravel()
        return row if self.is_sampled else row.repeat(self.rate)

    def sent(self, row):
        samples = self.converted(row)
        if "amplifier" in self.chain:
            samples = samples / (1 + np.abs(samples) ** 4) ** 0.25
        return self.convolved(samples, RESPONSE) if "," in self.chain else samples

    def arguments(self):
        found = {"max_lag": LAST, "max_doppler": 0.02 / self.pulses**2, "codes": self.codes}
        found |= {"periodic": self.periodic, "min_delay": 1}
        stages = [jd.FM(2)] * self.chain.startswith("fm")
        stages += [jd.Amplifier("rapp:2:0")] * ("amplifier" in self.chain)
        found["chain"] = stages + [jd.Response(RESPONSE)] * ("," in self.chain)
        if self.chain.startswith(("rect", "pulse")):
            found["pulse"] = jd.Pulse("rect" if "rect" in self.chain else PULSE, 2)
        if self.is_sampled:
            found |= {"samples_per_chip": 3, "interpolation": 6}
        if self.pulses > 1:
            found |= {"train": self.pulses, "pri": PRI}
            found["train_window"] = self.weights if self.timing == "window" else None
        if self.is_stretched:
            found |= {"wideband": True, "radar": jd.Radar(chip_rate=1e3, carrier=1e3 * CARRIER)}
        if "response" in self.receiver:
            found["receive_response"] = ON_RECEPTION
        return found | ({"replica": "input"} if self.receiver == "input" else {})

    def filter(self):
        """The taps as they are given, and as samples; or None and a replica."""
        if self.receiver in ("output", "input", "response"):
            copy = self.converted if self.receiver == "input" else self.sent
            return None, np.array([copy(row) for row in self.code])
        are_chips = self.chain == "chips" or (self.chain == "pulse" and not self.periodic)
        are_chips &= not (self.periodic and self.rate > 1)
        taps = self.code if are_chips else np.array([self.sent(row) for row in self.code])
        taps = taps * (1 + 0.2 * self.rng.normal(size=(len(taps), 1)))
        taps = taps + 0.2 * np.roll(taps, 1, axis=1) * np.hanning(taps.shape[1])
        if self.receiver == "short":
            taps = taps[:, 2:]
        elif self.periodic:
            taps = np.roll(taps, 3 * ("kept" in self.receiver), axis=1)
        else:
            taps = np.pad(taps, ((0, 0), (7, 0) if "kept" in self.receiver else (1, 2)))
        return taps, np.array([self.converted(row) for row in taps]) if are_chips else taps


class Bench:
    """The whole of what is sent and held, with its gaps, on one axis of samples."""

    def __init__(self, case, held):
        self.case, sent = case, np.array([case.sent(row) for row in case.code])
        if "response" in case.receiver:  # which the taps take up, reversed
            taps = ON_RECEPTION[::-1].conj()
            held = np.pad(held, ((0, 0), (0, case.periodic * (sent.shape[1] - held.shape[1]))))
            held = np.array([case.convolved(row, taps) for row in held])
        self.u, self.v = self.whole(sent, 1), self.whole(held, case.weights)
        self.times = np.arange(self.u.shape[1]) - self.room - (sent.shape[1] - 1) / 2
        self.size = sent.shape[1]

    @property
    def room(self):
        return 0 if self.case.periodic else 15 * self.case.rate

    def whole(self, rows, weights):
        case = self.case
        width = case.rate * (N if case.periodic else PRI if case.pulses > 1 else 3 * N)
        rows = np.pad(rows, ((0, 0), (0, width - rows.shape[1])))
        trains = rows.reshape(case.codes, case.pulses, -1) * np.c_[weights]
        return np.pad(trains.reshape(case.codes, -1), ((0, 0), (self.room, self.room)))

    def cut(self, i, j, delay, doppler):
        """|A| at a delay in samples and a Doppler in cycles per chip, over the two norms."""
        case, u, v, times = self.case, self.u[i], self.v[j], self.times
        f, carrier = doppler / case.rate, CARRIER / case.rate
        scale = 1 - f / carrier if case.is_stretched else 1
        if case.is_stretched and case.chain.startswith(("chips", "rect")):
            after = np.pad(u, (len(u) - 2 * self.room - self.size, 0))  # about the middle of u
            return reference.stretched_rectangles(
                after, np.pad(v, (len(after) - len(v), 0)), delay, f, carrier
            )
        if case.periodic:
            bins = np.fft.fftfreq(len(u))
            echo = np.fft.ifft(np.fft.fft(u) * np.exp(2j * np.pi * bins * delay))
        else:
            echo = np.sinc(np.subtract.outer(scale * (times + delay), times[u != 0])) @ u[u != 0]
        if case.periodic:  # the Doppler's phase runs along the receiver's period, from its peak
            times = (np.arange(len(u)) + self.start) % len(u)
        value = np.vdot(v, math.sqrt(scale) * echo * np.exp(-2j * np.pi * f * times))
        return abs(value) / np.linalg.norm(u) / np.linalg.norm(v)


@settings(max_examples=50)
@given(
    st.builds(
        Case,
        st.sampled_from(CHAINS),
        st.sampled_from(RECEIVERS),
        st.sampled_from(TIMINGS),
        st.sampled_from([False, False, True]),
        st.integers(0, 999),
    )
)
def test_the_bound_holds_by_direct_sums_or_the_combination_is_in_the_table(case):
    taps, held = case.filter()
    code, taps = np.squeeze(case.code), None if taps is None else np.squeeze(taps)
    try:
        found = jd.evaluate(code, filter=taps, length=N, **case.arguments())
    except jd.InputError as error:
        assert str(error) in map(str, REFUSALS)
        return
    bench, problem, pairs = Bench(case, held), found.problem, np.ndindex(case.codes, case.codes)
    step = 1 / 6 if case.is_sampled else 1
    delays = np.arange(-problem.length * case.rate * 2, problem.length * case.rate * 2, step)
    delays = delays[np.abs(delays) <= N * case.rate / 2] if case.periodic else delays
    bench.start = 0
    own = np.array([[bench.cut(k, k, delay, 0) for delay in delays] for k in range(case.codes)])
    losses = -20 * np.log10(own.min(axis=0) + 1e-20)
    top = losses.argmin()
    if case.receiver == "filter":  # whose middle is its peak, unless another is clearly better
        top += np.abs(losses[top - 2 : top + 3] - found.loss_db).argmin() - 2
    peak, heights, bench.start = delays[top], own[:, top], math.floor(delays[top] + 0.5)
    assert found.loss_db == pytest.approx(losses[top], abs=1e-3)

    def level_db(i, j, lag, doppler):
        cut = bench.cut(i, j, peak + lag * case.rate, doppler)
        return 20 * np.log10(cut / heights[j] + 1e-20)

    # A stretched band-limited echo loses the part of its band that the receiver lacks.
    slack = 0.3 if case.is_stretched and not case.chain.startswith(("chips", "rect")) else 1e-3
    slack += 0.02 * (case.is_sampled and case.pulses > 1)  # whose pulses ring across the gaps
    attained = level_db(*found.peak_pair or (0, 0), found.peak_lag, found.peak_doppler)
    assert attained == pytest.approx(found.ntpsl_db, abs=slack)
    for i, j in pairs:
        lags = case.rng.uniform(1 if i == j else 0, LAST, 12) * case.rng.choice([-1, 1], 12)
        if not (case.is_sampled or case.is_stretched):
            lags = np.rint(lags * case.rate) / case.rate
        for lag in lags:
            doppler = problem.max_doppler * np.clip(case.rng.uniform(-1.5, 1.5), -1, 1)
            assert level_db(i, j, lag, doppler) <= found.ntpsl_bound_db + slack
