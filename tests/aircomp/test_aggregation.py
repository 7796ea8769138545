import numpy as np
import pytest
from reference import complex_normal, demodulated

from linksim.blocks import Numerology, aggregate, measured_mse, predicted_mse

OFDM = Numerology(21, 4, 7, null_subcarriers=(0, 3))


def test_aggregation_and_its_error_equal_numpy(rng):
    samples, weights = complex_normal(rng, 2, OFDM.frame_samples), complex_normal(rng, 2, 21)
    data = complex_normal(rng, 2, 3, 7, 21)
    expected = demodulated(samples, OFDM) * weights[:, None] / 3
    np.testing.assert_allclose(aggregate(samples, weights, 3, OFDM), expected)
    errors = np.abs(expected - data.mean(1))[..., OFDM.used] ** 2
    np.testing.assert_allclose(measured_mse(expected, data, OFDM), errors.mean((1, 2)))


def test_identical_data_add_their_misalignments_coherently():
    response, ones = np.full((3, 21), 0.9), np.ones(21)
    assert predicted_mse(response, ones, ones, 0.0, OFDM) == pytest.approx(3 * 0.01 / 9)
    assert predicted_mse(response, ones, ones, 0.0, OFDM, covariance=np.ones((3, 3))) == pytest.approx(0.01)
