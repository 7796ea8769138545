import numpy as np
import pytest
from reference import complex_normal, continuous_time, demodulated, error_db

from linksim import InputError
from linksim.blocks import Numerology, demodulate, modulate, precode, qam_constellation


@pytest.mark.parametrize(
    "tones", [1, 2, 3, 4, 5, 7, 8, 16, 33, 45, 52, 64, 97, 128, 600, 4096, 17 * 36, 101 * 8, 103 * 3, 1021]
)
@pytest.mark.parametrize(("dtype", "floor_db"), [(np.complex64, -115), (np.complex128, -220)])
def test_modem_equals_its_definition_at_any_size(rng, tones, dtype, floor_db):
    ofdm = Numerology(tones, tones // 4, 19 if tones < 1000 else 1)
    grid = complex_normal(rng, 2, ofdm.symbols, tones).astype(dtype)
    samples = modulate(grid, ofdm)
    assert samples.dtype == dtype
    some = np.arange(0, ofdm.frame_samples, 1 + tones // 50)
    assert error_db(samples[1, some], continuous_time(grid[1], some, ofdm)) < floor_db
    noise = complex_normal(rng, 3, ofdm.frame_samples).astype(dtype)
    assert error_db(demodulate(noise, ofdm), demodulated(noise.astype(complex), ofdm)) < floor_db


def test_52_unit_tones_have_the_right_sample_power(rng):
    ofdm = Numerology(null_subcarriers=(*range(-32, -26), 0, *range(27, 32)))
    samples = modulate(np.exp(2j * np.pi * rng.random((50, 64))) * ofdm.used, ofdm)
    assert np.mean(np.abs(samples.reshape(50, 80)[:, 16:]) ** 2) == pytest.approx(0.8125)


def test_precoding_scales_each_subcarrier(rng):
    data, precoder = complex_normal(rng, 2, 3, 5, 21), complex_normal(rng, 3, 21)
    np.testing.assert_allclose(precode(data, precoder), data * precoder[:, None])


@pytest.mark.parametrize("order", [4, 16, 64])
def test_constellations_have_zero_mean_and_unit_power(order):
    points = qam_constellation(order)
    assert len(set(points)) == order
    assert (abs(points.mean()), np.mean(np.abs(points) ** 2)) == pytest.approx((0, 1))


def test_a_wrong_shape_is_refused_before_any_kernel_sees_it():
    with pytest.raises(InputError, match="subcarrier=64"):
        modulate(np.ones((50, 63)), Numerology())
    with pytest.raises(InputError, match="sample=4000"):
        demodulate(np.ones(3999), Numerology())
