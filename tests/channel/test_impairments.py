import numpy as np
import pytest
from reference import assert_mean, complex_normal, continuous_time, error_db
from scipy import special

from linksim._channel.propagation.kernel_paths import prepare_paths
from linksim._channel.radios.oscillator import PHASE_STEPS, Carriers, add_with_carriers, with_offsets
from linksim._channel.radios.transmit_chain import distorted
from linksim.blocks import Numerology, Paths, demodulate, iq_imbalance, modulate, propagate, quantise, rapp_amplifier

OFDM = Numerology(symbols=400)
ZERO = np.zeros(1)


def with_phase_noise(grid, paths, linewidth_hz, ofdm, rng):
    """What is heard, the oscillators, and their increments."""
    normals = rng.standard_normal((*grid.shape[:2], ofdm.frame_samples * PHASE_STEPS), np.float32)
    carriers = Carriers(np.full(grid.shape[:2], linewidth_hz), normals, ofdm, grid.dtype)
    silence = np.zeros((*paths.shape[:2], ofdm.frame_samples), grid.dtype)
    heard = add_with_carriers(silence, grid, prepare_paths(paths, grid.shape[:1], ofdm), carriers, ofdm)
    return heard, carriers, normals


def test_carrier_offset_gives_the_known_inter_carrier_interference(rng):
    grid, share = complex_normal(rng, 1, 400, 64), 0.1
    paths = with_offsets(Paths([[[1]]], 0.0), np.array([share * OFDM.spacing_hz]), ZERO, ZERO, ZERO)
    heard = demodulate(propagate(grid, paths, OFDM), OFDM)
    kept = np.sin(np.pi * share) / (64 * np.sin(np.pi * share / 64))
    turn = np.exp(2j * np.pi * share * (np.arange(400) * 80 + 16 + 31.5) / 64)[:, None]
    assert_mean(np.mean(np.abs(heard - kept * turn * grid) ** 2, -1), 1 - kept**2)


def test_offsets_follow_the_formula_and_cancel_on_a_radios_own_echo(rng):
    ofdm, hz, late_s = Numerology(symbols=4), np.array([900.0, -400.0]), np.array([3.3e-8, 4.1e-7])
    grids, paths = complex_normal(rng, 2, 4, 64), Paths(np.eye(2)[[0, 0], :, None], 2.5e-7, 70.0)
    own, other = propagate(grids, with_offsets(paths, hz, late_s, hz, late_s), ofdm)
    time_s = np.arange(ofdm.frame_samples) / 1e7
    for heard, k in ((own, 0), (other, 1)):
        expected = continuous_time(grids[0], (time_s - 2.5e-7 - late_s[0] + late_s[k]) * 1e7, ofdm)
        expected *= np.exp(2j * np.pi * (hz[0] * (time_s - 2.5e-7) + (70 - hz[k]) * time_s))
        assert error_db(heard, expected) < -200


@pytest.mark.long
def test_phase_noise_gives_the_known_inter_carrier_interference(rng):
    ofdm, linewidth_hz = Numerology(symbols=20), 2000.0
    grid = np.exp(2j * np.pi * rng.random((200, 1, 20, 64)))
    heard = demodulate(with_phase_noise(grid, Paths(np.ones((200, 1, 1, 1)), 0.0), linewidth_hz, ofdm, rng)[0], ofdm)
    lags = np.abs(np.subtract.outer(np.arange(64), np.arange(64)))
    common = np.mean(np.exp(-np.pi * linewidth_hz * lags / ofdm.sample_rate_hz))
    assert_mean(1 - np.abs(np.mean(heard * grid.conj(), -1)) ** 2, 1 - common)


def test_a_shared_oscillator_leaves_only_the_phase_walk_over_the_delay(rng):
    ofdm, linewidth_hz, delay = Numerology(symbols=2), 5000.0, 2 + 3 / PHASE_STEPS
    grid, paths = complex_normal(rng, 300, 1, 2, 64), Paths(np.ones((300, 1, 1, 1)), delay / 1e7)
    heard, carriers, _ = with_phase_noise(grid, paths, linewidth_hz, ofdm, rng)
    heard *= carriers.own_phasors().conj()
    residual = np.angle(heard[..., 5:] / propagate(grid, paths, ofdm)[..., 5:])
    assert_mean(np.mean(residual**2, -1), 2 * np.pi * linewidth_hz * delay / 1e7)


@pytest.mark.parametrize(("dtype", "left_db"), [(np.complex64, -110), (np.complex128, -200)])
def test_phase_noise_matches_its_numpy_twin(rng, dtype, left_db):
    ofdm = Numerology(20, 5, 3)
    delay = rng.uniform(-30, 90, (2, 3, 2, 4))  # some are early, and some miss the frame
    delay[..., 1], delay[..., 3] = delay[..., 0], 2
    paths = Paths(complex_normal(rng, *delay.shape), delay / ofdm.sample_rate_hz, np.array([0, 300, -200, 0]))
    grid = complex_normal(rng, 2, 2, 3, 20).astype(dtype)
    heard, _, normals = with_phase_noise(grid, paths, 900.0, ofdm, rng)
    walk = normals.astype(float).cumsum(-1) * np.sqrt(2 * np.pi * 900 / (ofdm.sample_rate_hz * PHASE_STEPS))
    phasors, expected = np.exp(1j * (walk - walk[..., :1])).reshape(2, 2, 75, -1), np.zeros(heard.shape, complex)
    for f, r, j, p in np.ndindex(delay.shape):
        whole, step = divmod(round(-delay[f, r, j, p] * PHASE_STEPS), PHASE_STEPS)
        alone = propagate(grid[f, j, None], paths[f, r : r + 1, j : j + 1, p : p + 1], ofdm)[0]
        expected[f, r] += alone * phasors[f, j, (np.arange(75) + whole).clip(0, 74), step]
    assert error_db(heard, expected) < left_db


@pytest.mark.parametrize("backoff", [1.0, 3.0])
def test_a_hard_limiter_has_bussgangs_gain_and_distortion(rng, backoff):
    signal = complex_normal(rng, 400_000).astype(np.complex64)
    output = rapp_amplifier(signal, backoff, 1000.0)
    gain = 1 - np.exp(-backoff) + np.sqrt(np.pi * backoff) / 2 * special.erfc(np.sqrt(backoff))
    assert_mean(output * signal.conj(), gain)
    assert_mean(np.abs(output - gain * signal) ** 2, 1 - np.exp(-backoff) - gain**2)


def test_rapp_curve(rng):
    signal = 3 * complex_normal(rng, 1000)
    np.testing.assert_allclose(
        rapp_amplifier(signal, 2.0, 1.5), signal / (1 + (np.abs(signal) ** 2 / 2) ** 1.5) ** (1 / 3)
    )


@pytest.mark.parametrize(("dtype", "left_db"), [(np.complex64, -115), (np.complex128, -200)])
@pytest.mark.parametrize("factor", [1, 3, 4])
def test_the_transmit_chain_distorts_the_continuous_waveform(rng, factor, dtype, left_db):
    ofdm, grid = Numerology(33, 0, 11), complex_normal(rng, 1, 3, 11, 33).astype(dtype)
    mixer, amplifier = np.array([[[1.1, 1, 0.9]], [[0.1, 0, -0.2]]]), np.array([[[1.5, 1e-30, 2]], [[2, 2, 3.5]]])
    radiated, papr = distorted(grid, factor, tuple(mixer), tuple(amplifier), ofdm)
    for k in range(3):
        waveform = continuous_time(grid[0, k].astype(complex), np.arange(363 * factor) / factor, ofdm).reshape(11, -1)
        mixed = iq_imbalance(waveform, *mixer[:, 0, k])
        expected = np.fft.fft(rapp_amplifier(mixed, *amplifier[:, 0, k]))[:, ofdm.indices] / (factor * 33**0.5)
        assert error_db(radiated[0, k].astype(complex), expected) < left_db
        np.testing.assert_allclose(papr[0, k], (abs(mixed) ** 2).max(-1) / (abs(mixed) ** 2).mean(-1), rtol=1e-5)
    assert error_db(distorted(grid, factor, None, None, ofdm)[0], grid) < left_db


def test_papr_at_the_nyquist_rate_follows_its_exact_distribution(rng):
    papr = distorted(complex_normal(rng, 1, 50, 400, 64), 1, None, None, OFDM)[1].ravel()
    # The largest of 64 shares of a flat Dirichlet distribution
    assert_mean(papr > 6, sum((-1) ** (k + 1) * special.comb(64, k) * (1 - 6 * k / 64) ** 63 for k in range(1, 11)))


def test_image_rejection():
    ofdm, ratio, phase = Numerology(symbols=1), 1.1, 0.08
    heard = demodulate(iq_imbalance(modulate(np.eye(64)[[32 + 5]], ofdm), ratio, phase), ofdm)[0]
    expected = (1 + ratio**2 - 2 * ratio * np.cos(phase)) / (1 + ratio**2 + 2 * ratio * np.cos(phase))
    assert abs(heard[32 - 5] / heard[32 + 5]) ** 2 == pytest.approx(expected)


@pytest.mark.parametrize("bits", [5, 8, 12])
def test_quantisation_noise_is_a_twelfth_of_the_step_squared(rng, bits):
    signal = 1e-6 * complex_normal(rng, 100_000)
    step = 2 * np.sqrt(40 * np.mean(np.abs(signal) ** 2) / 2) / 2**bits
    assert_mean(np.abs(quantise(signal, bits, 40.0) - signal) ** 2, 2 * step**2 / 12)


def test_a_converter_clips_at_full_scale_and_passes_silence(rng):
    assert len(np.unique(quantise(complex_normal(rng, 10_000), 2, 1.0).real)) == 4
    assert not quantise(np.zeros(8, complex), 4, 10.0).any()
