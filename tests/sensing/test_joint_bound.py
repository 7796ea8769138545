import numpy as np
import pytest
from sensing.radar_frames import OFDM, UNEVEN, WIFI

from linksim._sensing.theory.bounds import range_crlb_m2, velocity_crlb_m2s2
from linksim._sensing.theory.joint_bound import joint_crlbs
from linksim._waveform.numerology import Numerology

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("ofdm", [OFDM, WIFI, Numerology(symbols=1), Numerology(1, 0)])
@pytest.mark.parametrize("scale", [1e-9, 1.0, 0.0, np.inf])
def test_one_target_has_the_single_target_bound(ofdm, scale):
    snr = scale * UNEVEN[None, : ofdm.subcarriers]
    expected = np.array([range_crlb_m2(snr, ofdm), velocity_crlb_m2s2(snr, ofdm)])
    if np.isinf(scale):  # no SNR makes up for a single tone or a single symbol
        expected = np.where([[ofdm.subcarriers == 1], [ofdm.symbols == 1]], np.inf, 0.0)
    np.testing.assert_allclose(joint_crlbs(snr, [40.0], [12.0], [1.0], ofdm), expected, rtol=1e-9)


@pytest.mark.parametrize("clutter_removal", [False, True])
def test_close_targets_match_a_numerical_fisher_matrix(clutter_removal):
    ofdm = Numerology(8, 2, 6)
    snr = np.outer([1, 4], np.arange(1, 9))
    truth = np.array([[100, 160], [900, 700], [1, 1], [0.3, 2.0]])  # range, velocity, size, phase
    time_s = (np.arange(6)[:, None] * 10 + 2 + 3.5) / ofdm.sample_rate_hz

    def grid(parameters):
        range_m, velocity, size, phase = parameters.reshape(4, 2, 1, 1)
        turns = 2 * velocity / ofdm.wavelength_m * time_s - ofdm.indices * ofdm.spacing_hz * 2 * range_m / 299792458
        return (size * np.sqrt(snr)[:, None] * np.exp(1j * phase + 2j * np.pi * turns)).sum(0).ravel()

    slopes = [(grid(truth.ravel() + step) - grid(truth.ravel() - step)) / 2e-4 for step in 1e-4 * np.eye(8)]
    if clutter_removal:
        slopes += [part * np.tile(tone, 6) for tone in np.eye(8) for part in (1, 1j)]
    expected = np.diag(np.linalg.inv(2 * (np.conj(slopes) @ np.transpose(slopes)).real))[:4]
    bounds = joint_crlbs(snr, truth[0], truth[1], truth[3], ofdm, clutter_removal=clutter_removal)
    np.testing.assert_allclose(np.ravel(bounds), expected, rtol=1e-4)


def test_only_the_undetermined_targets_are_infinite():
    snr = np.outer([1, 1, 1, 0], np.ones(64))
    for bound in joint_crlbs(snr, [40, 40, 120, 80], [12, 12, 0, 5], [0, 1, 2, 3], OFDM):
        assert np.isinf(bound).tolist() == [True, True, False, True]
    for bound in joint_crlbs(snr[:2], [40, 120], [12, 0], [0, 1], OFDM, clutter_removal=True):
        assert np.isinf(bound).tolist() == [False, True]


def test_an_entry_does_not_depend_on_its_batch(rng):
    arguments = rng.random((4, 5, 3, 64)), *rng.uniform(0, 60, (3, 4, 5, 3))
    alone = joint_crlbs(*(values[2, 1] for values in arguments), OFDM)
    np.testing.assert_array_equal(np.array(joint_crlbs(*arguments, OFDM))[:, 2, 1], alone)
