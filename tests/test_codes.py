import numpy as np
import pytest

import jaxdtaf as jd
from jaxdtaf import codes


@pytest.mark.parametrize("length", [2, 3, 4, 5, 7, 11, 13])
def test_barker_sidelobes_are_at_most_one(length):
    code = codes.barker(length)
    assert np.abs(np.correlate(code, code, "full")[length:]).max() == 1


@pytest.mark.parametrize(
    "name", ["frank:49", "p3:32", "p4:31", "p4:32", "zadoff-chu:63:25", "zadoff_chu:64:7"]
)
def test_polyphase_codes_have_a_flat_periodic_spectrum(name):
    code = codes.named(name)
    np.testing.assert_allclose(np.abs(np.fft.fft(code)), np.sqrt(len(code)), rtol=1e-12)


def test_chirp_by_name():
    np.testing.assert_allclose(
        codes.named("chirp:9:1/7"), np.exp(1j * np.pi * np.arange(9) ** 2 / 7), atol=1e-13
    )


@pytest.mark.parametrize(
    "name",
    ["barker:6", "frank:10", "zadoff-chu:9:3", "silver:7", "p4", "p4:1", "p4:8:2", "chirp:8:1/0"],
)
def test_bad_names_are_refused(name):
    with pytest.raises(jd.InputError):
        codes.named(name)


def test_alphabets_are_exact_on_the_axes():
    assert codes.from_indices(np.arange(4), 4).tolist() == [1, 1j, -1, -1j]
    assert codes.quantise(codes.from_indices(np.arange(64), 64), 64).tolist() == list(range(64))


@pytest.mark.parametrize("phases", [2, 4, 8])
@pytest.mark.parametrize("turn", [0.5, -0.5, 0.3])
def test_a_turned_alphabet_survives_rounding(phases, turn):
    indices = np.random.default_rng(0).integers(phases, size=40)
    code = np.round(np.exp(2j * np.pi * (indices + turn) / phases), 5)
    assert len(set((codes.quantise(code, phases) - indices) % phases)) == 1


def test_ties_all_round_one_way():
    assert codes.quantise(codes.from_indices(np.arange(8), 8), 4).tolist() == [
        0,
        1,
        1,
        2,
        2,
        3,
        3,
        0,
    ]


@pytest.mark.parametrize("degree", range(2, 23))
def test_an_m_sequence_is_scipys(degree):
    from scipy.signal import max_len_seq

    assert np.array_equal(jd.codes.m_sequence(2**degree - 1), 1 - 2 * max_len_seq(degree)[0])
