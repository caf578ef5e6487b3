"""Sets and periodic codes, against direct sums and known answers."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxdtaf as jd
from jaxdtaf.proof.lower_bounds import lower_bound
from tests import reference

LENGTH = 9
PAIR = reference.random_set(2, LENGTH)


@settings(max_examples=20)
@given(
    shape=st.sampled_from([(1, True, 2), (2, False, 2), (2, True, 6), (3, False, 1)]),
    max_doppler=st.sampled_from([0, 0.04, 0.37]),
    seed=st.integers(0, 999),
)
def test_every_pairs_bound_holds_between_bins_and_is_tight(shape, max_doppler, seed):
    count, periodic, max_lag = shape
    codes = reference.random_set(count, LENGTH, seed) * np.arange(1, count + 1)[:, None]
    metrics = jd.evaluate(codes, max_lag=max_lag, max_doppler=max_doppler, periodic=periodic)
    band = -max_doppler, max_doppler, periodic
    table = reference.pair_table_db(codes, range(-max_lag, max_lag + 1), *band)
    excess = (metrics.pair_bounds_db or metrics.ntpsl_bound_db) - table
    assert (excess >= 0).all()
    assert (excess < 0.001).all()
    assert metrics.lag_levels_db[-1] == pytest.approx(
        reference.pair_table_db(codes, [-max_lag, max_lag], *band).max(), abs=1e-4
    )
    u, v = codes[list(metrics.peak_pair or (0, 0))]
    at_peak = abs(reference.cross(u, v, metrics.peak_lag, metrics.peak_doppler, periodic))
    assert 20 * np.log10(at_peak / abs(u[0] * v[0]) / LENGTH) == pytest.approx(metrics.ntpsl_db)
    if count > 1:
        cross = np.where(np.eye(count), -np.inf, table)
        assert (metrics.auto_db, metrics.cross_db, cross[metrics.worst_pair]) == pytest.approx(
            (np.diag(table).max(), cross.max(), cross.max()), abs=1e-4
        )


@pytest.mark.parametrize("periodic", [False, True])
def test_zones_ceilings_notches_and_weights_combine_with_a_set(periodic):
    zone = jd.Zone("-3..-2", (0.1, 0.2), ceiling_db=-3)
    problem = jd.Problem(
        LENGTH, 1, 0.03, codes=2, cross_weight=3, periodic=periodic, zones=zone, notches="0.1:0.2:1"
    )
    metrics = jd.evaluate(PAIR, problem)
    region = reference.pair_table_db(PAIR, [-1, 0, 1], -0.03, 0.03, periodic)
    others = [lag for lag in range(-7, 8) if abs(lag) > 1] + [-8, 8] * (not periodic)
    expected = (
        (region + 20 * np.log10([[1, 3], [3, 1]])).max(),
        reference.pair_table_db(PAIR, [-3, -2], 0.1, 0.2, periodic).max(),
        reference.pair_table_db(PAIR, others, -0.03, 0.03, periodic).max(),
        min(reference.notch_depth_db(code, 0.1, 0.2) for code in PAIR),
    )
    levels = metrics.weighted_ntpsl_db, metrics.zones[0].level_db, metrics.other_lags_db
    assert (*levels, metrics.notches[0].depth_db) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("lags", [np.arange(-10, 11), np.arange(-70, 70)], ids=["few", "many"])
def test_the_cross_kernels_are_the_direct_sums(periodic, lags):
    bins = np.arange(-100, 100)
    expected = [
        [[reference.cross(u, v, lag, bins / 7, periodic) for lag in lags] for v in PAIR]
        for u in PAIR
    ]
    with jax.enable_x64():
        rows = PAIR[:, None], PAIR[None], lags
        np.testing.assert_allclose(
            jd.cross_dtaf(*rows, bins / 7, periodic=periodic), expected, atol=1e-10
        )
        np.testing.assert_allclose(
            jd.cross_daf(*rows, bins, grid=7, periodic=periodic), expected, atol=1e-10
        )


def test_the_cross_kernel_works_under_jit_vmap_and_grad_and_lowers_for_cuda():
    def energy(angles):
        u, v = jnp.exp(1j * angles)
        return jnp.abs(jd.cross_dtaf(u, v, np.arange(-2, 3), [0.03], periodic=True)).sum()

    direction = np.random.default_rng(0).normal(size=PAIR.shape)
    angles = np.angle(PAIR) + np.multiply.outer([0, 1e-6, -1e-6], direction)
    with jax.enable_x64():
        function = jax.jit(jax.vmap(jax.value_and_grad(energy)))
        values, gradients = map(np.array, function(angles))
        assert jax.export.export(function, platforms=["cuda"])(angles).platforms == ("cuda",)
    assert np.vdot(gradients[0], direction) == pytest.approx((values[1] - values[2]) / 2e-6)


def periodic_peaks(codes):
    length = codes.shape[-1]
    metrics = jd.evaluate(codes, max_lag=length - 1, max_doppler=0, periodic=True)
    return length * 10 ** (np.array(metrics.pair_bounds_db or metrics.ntpsl_db) / 20)


def test_gps_prn_1_begins_as_specified():
    assert "".join("01"[int(chip.real < 0)] for chip in jd.codes.gps(1)[:10]) == "1100100000"


def test_every_gps_code_has_the_first_ten_chips_of_its_specification():
    octal = """1440 1620 1710 1744 1133 1455 1131 1454 1626 1504 1642 1750 1764 1772 1775 1776
    1156 1467 1633 1715 1746 1763 1063 1706 1743 1761 1770 1774 1127 1453 1625 1712"""
    bits = jd.codes.named("gps:1-32")[:, :10].real < 0
    assert (bits @ 2 ** np.arange(9, -1, -1)).tolist() == [int(word, 8) for word in octal.split()]


def test_gps_has_its_published_levels():
    codes = jd.codes.gps([1, 2, 3, 4])
    np.testing.assert_allclose(periodic_peaks(codes), 65, rtol=1e-6)
    metrics = jd.evaluate(codes, max_lag=1022, max_doppler=5 / 1023, periodic=True)
    assert (metrics.auto_db, metrics.cross_db) == pytest.approx((-19.36, -19.84), abs=0.01)


@pytest.mark.parametrize(
    ("name", "count", "peak"),
    [
        ("m-sequence:63", 1, 1),
        ("legendre:31", 1, 1),
        ("gold:31", 33, 9),
        ("gold:63:5", 5, 17),
        ("kasami:63", 8, 9),
        ("zadoff-chu:31:1,2,5", 3, 31**0.5),
    ],
)
def test_the_families_have_their_known_periodic_peaks(name, count, peak):
    codes = jd.codes.named(name)
    correlations = np.fft.ifft(np.fft.fft(np.atleast_2d(codes))[:, None] * np.fft.fft(codes).conj())
    correlations[range(count), range(count), 0] = 0
    assert (len(correlations), np.abs(correlations).max()) == pytest.approx((count, peak))


def test_two_zadoff_chu_roots_are_perfect_and_cross_at_root_n():
    peaks = periodic_peaks(jd.codes.zadoff_chu(31, [1, 2]))
    np.testing.assert_allclose(peaks, 31**0.5 * (1 - np.eye(2)), atol=1e-6)


@pytest.mark.parametrize("name", ["gold:255", "kasami:31", "legendre:9", "gps:33", "gps:4-1"])
def test_a_family_that_does_not_exist_is_refused(name):
    with pytest.raises(jd.InputError):
        jd.codes.named(name)


@pytest.mark.parametrize(
    ("shape", "count", "level"),
    [((64, 63, 0), 4, -21.78), ((256, 255, 0), 4, -27.82), ((128, 12, 0.5), 1, -21.11)],
)
def test_the_lower_bound_has_its_known_values(shape, count, level):
    assert 20 * np.log10(lower_bound(jd.Problem(*shape, codes=count))) == pytest.approx(
        level, abs=0.01
    )


def test_the_lower_bound_is_none_where_it_says_nothing():
    assert jd.evaluate(jd.codes.p4(32), max_lag=3, max_doppler=3 / 32).lower_bound_db is None
    assert jd.evaluate([1, 0, 0.1], max_lag=2, max_doppler=0).lower_bound_db is None


@settings(max_examples=40)
@given(
    shape=st.sampled_from(
        [(1, 6, 4), (1, 10, 2), (2, 3, 6), (2, 4, 3), (2, 6, 2), (3, 3, 3), (3, 4, 2)]
    ),
    lags=st.sets(st.integers(1, 9), min_size=1),
    max_doppler=st.sampled_from([0, 0.1, 0.25, 0.34, 0.5]),
    periodic=st.booleans(),
)
def test_no_exhaustive_optimum_is_under_the_lower_bound(shape, lags, max_doppler, periodic):
    count, length, phases = shape
    lags = sorted({1 + (lag - 1) % (length - 1) for lag in lags})
    indices = np.array(list(itertools.product(range(phases), repeat=count * (length - 1))))
    sets = np.exp(
        2j
        * np.pi
        / phases
        * np.pad(indices.reshape(len(indices), count, -1), ((0, 0), (0, 0), (1, 0)))
    )
    bins = np.arange(-length, length + 1) / length
    dopplers = np.append(bins[np.abs(bins) <= max_doppler], [-max_doppler, max_doppler])
    tones, n = np.exp(-2j * np.pi * np.outer(range(length), dopplers)), np.arange(length)
    worst = np.zeros(len(sets))
    for lag in 0, *lags, *np.negative(lags):
        late = sets[..., (n + lag) % length] * (periodic | ((n + lag >= 0) & (n + lag < length)))
        peaks = np.abs(late[:, :, None] * sets[:, None].conj() @ tones).max(-1)
        worst = np.maximum(worst, (peaks * (1 - np.eye(count) * (lag == 0))).max((1, 2)))
    problem = jd.Problem(length, lags=lags, max_doppler=max_doppler, codes=count, periodic=periodic)
    assert lower_bound(problem) <= worst.min() / length + 1e-12


def test_a_set_of_one_is_a_code():
    region = {"max_lag": 2, "max_doppler": 0.04}
    assert jd.evaluate(PAIR[:1], codes=1, **region) == jd.evaluate(PAIR[0], **region)


def test_duplicate_codes_are_named():
    with pytest.warns(jd.JaxdtafWarning, match="Codes 0 and 2"):
        metrics = jd.evaluate([*PAIR, 1j * PAIR[0]], max_lag=1, max_doppler=0)
    assert metrics.cross_db == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("codes", "region", "words"),
    [
        ([[1, 1, -1], [1, -1]], {}, "one length"),
        (PAIR.T, {}, "transpose"),
        (PAIR, {"codes": 3}, "codes=2"),
        (PAIR * [[1], [0]], {}, "Row 1"),
        (PAIR, {"zones": "lags=0-1,doppler=0:0.3,ceiling=-9"}, "main lobe"),
        (PAIR[0], {"cross_weight": 2}, "no cross terms"),
    ],
)
def test_bad_sets_are_refused(codes, region, words):
    with pytest.raises(jd.InputError, match=words):
        jd.evaluate(codes, max_lag=1, max_doppler=0, **region)
