import numpy as np
import pytest

from linksim.blocks import Numerology, paper_crlbs, range_crlb_m2, velocity_crlb_m2s2

GUARDS = (*range(-32, -26), 0, *range(27, 32))


@pytest.mark.parametrize(("nulls", "expected"), [((), (0.103315, 0.437811)), (GUARDS, (0.137102, 0.485707))])
def test_known_values_at_0_db(nulls, expected):
    ofdm = Numerology(carrier_hz=5.9e9, null_subcarriers=nulls)
    bounds = range_crlb_m2(np.ones(64), ofdm), velocity_crlb_m2s2(np.ones(64), ofdm)
    assert np.sqrt(bounds) == pytest.approx(expected, abs=1e-6)


def test_bounds_invert_the_fisher_matrix_of_an_uneven_spectrum(rng):
    ofdm, sinr = Numerology(9, 2, 6), rng.random(9) ** 4
    m, n = np.meshgrid(np.arange(6), ofdm.indices, indexing="ij")
    per_metre, per_mps = 4 * np.pi * ofdm.spacing_hz / 299792458, 4 * np.pi * ofdm.symbol_period_s / ofdm.wavelength_m
    slopes = (np.array([-1j * n * per_metre, 1j * m * per_mps, n * 0 + 1, n * 0 + 1j]) * np.sqrt(sinr)).reshape(4, -1)
    inverse = np.linalg.inv(2 * (slopes @ slopes.conj().T).real)
    assert (range_crlb_m2(sinr, ofdm), velocity_crlb_m2s2(sinr, ofdm)) == pytest.approx(np.diag(inverse)[:2])


def test_the_papers_bound_is_n_times_too_small():
    ofdm = Numerology()
    exact = range_crlb_m2(np.ones(64), ofdm), velocity_crlb_m2s2(np.ones(64), ofdm)
    assert np.divide(exact, paper_crlbs(64.0, ofdm)) == pytest.approx([64, 64])


def test_no_information_gives_an_infinite_bound():
    ofdm = Numerology()
    assert range_crlb_m2(np.eye(64)[7] * 0.3, ofdm) == np.inf
    assert velocity_crlb_m2s2(np.zeros(64), ofdm) == velocity_crlb_m2s2(np.ones(64), Numerology(symbols=1)) == np.inf
