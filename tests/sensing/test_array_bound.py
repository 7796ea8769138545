import numpy as np
import pytest

from linksim._channel.antennas import AntennaLine
from linksim._sensing.model.spatial import covariance_of
from linksim._sensing.theory.array_bound import array_crlbs
from linksim._sensing.theory.bounds import white_angle_crlb_deg2
from linksim.blocks import Numerology


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j]


def test_the_right_values_in_white_noise():
    ofdm, white = Numerology(carrier_hz=5.9e9), covariance_of(np.zeros((1, 8, 1, 64), complex), 1, np.ones(1))
    places = np.array([[[2.2], [0.3], [4 * np.sin(np.radians(30))]]])
    crlbs = array_crlbs(
        np.ones((1, 64)), np.ones((1, 1), complex), places, white, AntennaLine(8), ofdm, False
    ).crlbs.ravel()
    np.testing.assert_allclose(np.sqrt(crlbs * [8, 8, 1]), [0.103315, 0.437811, 0.04062], rtol=1e-4)
    assert white_angle_crlb_deg2(np.array(64), np.array(30), AntennaLine(8), ofdm) == pytest.approx(crlbs[2])


@pytest.mark.parametrize("clutter_removal", [False, True])
def test_the_joint_bound_inverts_a_numerical_fisher_matrix(rng, clutter_removal):
    ofdm, antennas = Numerology(12, 4, 9), 4
    power, interference = rng.uniform(0.2, 2, 12), 3 * gaussian(rng, 1, antennas, 2, 12)
    matrix = np.einsum("pjn,qjn->npq", interference[0], interference[0].conj()) + np.eye(antennas)
    whiten = np.linalg.inv(np.linalg.cholesky(matrix))
    time_s = (np.arange(9) * 16 + 4 + 5.5) / ofdm.sample_rate_hz
    truth = np.array([[100, 160], [300, 520], [20, 38], [1, -0.4], [0.5, 0.9]], float)

    def mean(parameters):
        total = 0
        for range_m, speed, angle, real, imag in parameters.T:
            across = np.sqrt(power) * np.exp(-4j * np.pi * ofdm.spacing_hz * ofdm.indices * range_m / 299792458)
            along = np.exp(4j * np.pi * speed / ofdm.wavelength_m * time_s)
            vector = whiten @ AntennaLine(antennas).steering(np.sin(np.radians(angle)))
            total = total + (real + 1j * imag) * (along - along.mean() * clutter_removal)[:, None, None] * (
                across[:, None] * vector
            )
        return total.ravel()

    slopes = np.array([mean(truth + step) - mean(truth - step) for step in 1e-4 * np.eye(10).reshape(10, 5, 2)]) / 2e-4
    expected = np.linalg.inv(2 * (slopes.conj() @ slopes.T).real).diagonal()[:6].reshape(3, 2)
    places = np.array(
        [truth[0] / ofdm.range_cell_m, truth[1] / ofdm.velocity_cell_mps, 2 * np.sin(np.radians(truth[2]))]
    )
    known, gain = covariance_of(interference, 1, np.ones(1)), truth[3] + 1j * truth[4]
    found = array_crlbs(power[None], gain[None], places[None], known, AntennaLine(antennas), ofdm, clutter_removal)
    np.testing.assert_allclose(found.crlbs[0], expected, rtol=1e-5)
