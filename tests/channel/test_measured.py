import numpy as np
import pytest

from linksim._base.errors import InputError
from linksim._channel.models.measured import fit_paths
from linksim._channel.paths import Paths, frequency_response
from linksim._io.channels.channel_files import ChannelLayout, read_channels
from linksim._random.source import complex_normal
from linksim._waveform.numerology import Numerology

WIFI = Numerology(null_subcarriers=(*range(-32, -26), 0, *range(27, 32)))
WIDE = Numerology(1024, 72, null_subcarriers=(*range(-512, -300), *range(300, 512)))
NUMEROLOGIES = [Numerology(), WIFI, Numerology(63, 7)]


def response(rng, delays_samples, ofdm):
    gains = complex_normal(rng, (6, 3, np.shape(delays_samples)[-1]))
    return frequency_response(Paths(gains, np.divide(delays_samples, ofdm.sample_rate_hz)), ofdm)


def error_db(fit, measured, ofdm):
    delayed = measured * np.exp(-2j * np.pi * ofdm.indices * fit.bulk_delay_samples / ofdm.subcarriers)
    error = (frequency_response(fit.paths, ofdm) - delayed)[..., ofdm.used]
    return 10 * np.log10(np.mean(np.abs(error) ** 2) / np.mean(np.abs(measured[..., ofdm.used]) ** 2))


@pytest.mark.parametrize("ofdm", [*NUMEROLOGIES, Numerology(8, 8), Numerology(1, 0)])
def test_causal_taps_are_reproduced_on_whole_samples_whatever_the_null_tones_hold(rng, ofdm):
    measured = np.where(ofdm.used, response(rng, np.arange(ofdm.cyclic_prefix + 1), ofdm), np.nan)
    fit = fit_paths(measured, ofdm)
    assert fit.bulk_delay_samples == 0
    assert error_db(fit, measured, ofdm) < -220
    assert np.allclose(fit.paths.delay_s[0, 0] * ofdm.sample_rate_hz, np.arange(fit.paths.shape[-1]))


@pytest.mark.parametrize("ofdm", NUMEROLOGIES)
def test_fractional_paths_inside_the_prefix_need_no_bulk_delay(rng, ofdm):
    measured = response(rng, [0.1, 3.3, ofdm.cyclic_prefix - 0.4], ofdm)
    fit = fit_paths(measured, ofdm)
    delays = fit.paths.delay_s * ofdm.sample_rate_hz
    assert fit.bulk_delay_samples == 0
    assert error_db(fit, measured, ofdm) < -130
    assert delays.min() >= 0 and delays.max() <= ofdm.cyclic_prefix + 1e-9


@pytest.mark.parametrize(("first_tap", "bulk_delay"), [(-1, 1), (-7, 7), (20, -9)])
def test_the_bulk_delay_is_the_least_that_is_needed(rng, first_tap, bulk_delay):
    measured = response(rng, first_tap + np.arange(6), WIFI)
    fit = fit_paths(measured, WIFI)
    assert fit.bulk_delay_samples == bulk_delay
    assert error_db(fit, measured, WIFI) < -220


def test_a_weak_link_counts_in_the_bulk_delay_and_a_silent_one_stays_silent(rng):
    measured = response(rng, [0, 1], WIFI)
    measured[:, 1] = 1e-7 * response(rng, [-3, 0], WIFI)[:, 1]
    measured[:, 2] = 0
    fit = fit_paths(measured, WIFI)
    assert fit.bulk_delay_samples == 3
    assert not fit.paths.gain[:, 2].any()


def test_noise_and_wide_guard_bands_leave_the_gains_moderate_and_the_residual_true(rng):
    measured = response(rng, np.arange(10), WIDE) / np.sqrt(10)
    measured += 0.1 * complex_normal(rng, measured.shape)
    fit = fit_paths(measured, WIDE)
    assert (fit.bulk_delay_samples, fit.paths.shape) == (0, (6, 3, 73))
    assert np.sum(np.abs(fit.paths.gain) ** 2, axis=-1).mean() < 2
    assert fit.residual_db == pytest.approx(error_db(fit, measured, WIDE), abs=1e-6)
    assert fit.residual_db == pytest.approx(-20, abs=1.5)


def test_every_block_of_a_long_file_is_fitted(rng):
    taps = complex_normal(rng, (2000, 5, 17))
    fit = fit_paths(np.fft.fftshift(np.fft.fft(taps, 64), axes=-1), WIFI)
    assert np.abs(fit.paths.gain - taps).max() < 1e-8


@pytest.mark.parametrize("bad", [np.zeros((2, 64)), np.full((2, 64), np.nan), np.ones((2, 60))])
def test_an_unusable_response_is_refused(bad):
    with pytest.raises(InputError, match="response"):
        fit_paths(bad, WIFI)


@pytest.mark.filterwarnings("error")
def test_measured_wifi_responses_fit_on_whole_samples(real_data):
    atheros = Numerology(null_subcarriers=(-32, -31, -30, -29, 0, 29, 30, 31))
    fit = fit_paths(read_channels(real_data / "atheros_H_80x6x64.npy", ChannelLayout(), Numerology()), atheros)
    assert (fit.bulk_delay_samples, fit.paths.shape) == (2, (80, 6, 17))
    assert fit.residual_db < -30
    layout = ChannelLayout(axes=("snapshot", "subcarrier"), columns=(128, 192))
    fit = fit_paths(read_channels(real_data / "nexmon_4366c0_v5.mat", layout, WIFI), WIFI)
    assert fit.paths.shape == (293, 1, 17)
    assert fit.residual_db < -45
