import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import complex_normal, error_db, received

from linksim._channel.propagation import arrivals as propagation
from linksim._channel.propagation.kernel_paths import prepare_paths
from linksim.blocks import Numerology, Paths, demodulate, frequency_response, propagate

OFDM = Numerology(carrier_hz=5.9e9)


@settings(max_examples=90)
@given(
    tones=st.sampled_from([1, 2, 8, 9, 16, 24, 45, 64, 77, 101, 128]),
    prefix_share=st.floats(0, 1),
    symbols=st.integers(1, 35),
    double=st.booleans(),
    seed=st.integers(0, 1000),
)
@pytest.mark.long
def test_samples_equal_the_continuous_time_formula(tones, prefix_share, symbols, double, seed):
    rng, ofdm = np.random.default_rng(seed), Numerology(tones, int(prefix_share * tones), symbols)
    grids = complex_normal(rng, 3, symbols, tones).astype(complex if double else np.complex64)
    delay = rng.uniform(-1.2, 2.5, (2, 3, 6)) * ofdm.symbol_samples
    doppler_hz = rng.normal(size=delay.shape) * 2e3
    delay[..., :2], doppler_hz[..., 0] = delay[..., :2].round(), 0  # an FIR tap, and a whole delay that moves
    delay[..., 3], delay[..., 5] = delay[..., 2], 0  # two paths that share an IDFT, and one that is always heard
    paths = Paths(complex_normal(rng, 2, 3, 6), delay / ofdm.sample_rate_hz, doppler_hz)
    assert error_db(propagate(grids, paths, ofdm), received(grids, paths, ofdm)) < (-200 if double else -110)


@pytest.mark.parametrize(("tones", "count"), [(64, 3), (51, 3), (16, 20)])
def test_an_array_s_antennas_share_their_transforms(rng, tones, count):
    ofdm, frames, devices, antennas = Numerology(tones, 9, 19), 2, 2, 3
    grids, size = complex_normal(rng, frames, 2, 19, tones), (frames, devices, 2, count)
    delay_s, doppler_hz = rng.uniform(0, 2.5, size) * ofdm.symbol_period_s, rng.normal(size=size) * 2e3
    gain = complex_normal(rng, frames, devices * antennas, 2, count)
    paths = Paths(gain, delay_s.repeat(antennas, 1), doppler_hz.repeat(antennas, 1))
    prepared = prepare_paths(paths, (frames,), ofdm)._replace(antennas=antennas)
    found = propagation.add_arrivals(
        np.zeros((*gain.shape[:2], ofdm.frame_samples), complex), grids, None, prepared, ofdm
    )
    for frame in range(frames):
        assert error_db(found[frame], received(grids[frame], paths[frame], ofdm)) < -200


def test_more_paths_than_are_prepared_at_once(rng):
    ofdm = Numerology(symbols=2)
    grids = complex_normal(rng, 1, 2, 64)
    paths = Paths(complex_normal(rng, 1, 1, 900), rng.random(900) * 2e-6, rng.normal(size=900) * 500)
    assert error_db(propagate(grids, paths, ofdm), received(grids, paths, ofdm)) < -200


@pytest.mark.parametrize(("dtype", "floor_db"), [(np.complex64, -115), (complex, -220)])
@pytest.mark.parametrize(("spread_hz", "offset_hz"), [(0, 0), (0, 900), (40, 0), (400, -3000)])
def test_merged_paths_equal_the_continuous_time_formula(rng, monkeypatch, dtype, floor_db, spread_hz, offset_hz):
    ofdm, shape, calls = Numerology(21, 4, 9), (2, 2, 500), []
    monkeypatch.setattr(propagation, "_add_merged", lambda *a, add=propagation._add_merged: calls.append(add(*a)))
    grids = complex_normal(rng, 2, 9, 21).astype(dtype)
    delay = rng.choice([-1, 0, 3, 4, 30], shape) - rng.random(shape)  # early, inside the prefix, and a symbol late
    delay[..., 1], delay[..., 2] = delay[..., 0], 2
    paths = Paths(
        complex_normal(rng, *shape), delay / ofdm.sample_rate_hz, offset_hz + spread_hz * rng.normal(size=shape)
    )
    assert error_db(propagate(grids, paths, ofdm), received(grids, paths, ofdm)) < floor_db and calls


def through(paths, rng, ofdm=OFDM):
    grid = complex_normal(rng, 1, ofdm.symbols, 64)
    return grid[0], demodulate(propagate(grid, paths[None, None], ofdm)[0], ofdm)


@pytest.mark.parametrize(
    ("gains", "delays", "tone", "expected"),
    [([1, 0, 0, 0.5j], [0, 1, 2, 3], 8, 1.353553 - 0.353553j), ([1], [0.5], 16, np.exp(-0.25j * np.pi))],
)
def test_known_responses_from_the_samples_and_from_h(rng, gains, delays, tone, expected):
    paths = Paths(gains, np.array(delays) / OFDM.sample_rate_hz)
    sent, heard = through(paths, rng)
    np.testing.assert_allclose(heard[:, 32 + tone] / sent[:, 32 + tone], expected, atol=1e-6)
    assert frequency_response(paths, OFDM)[32 + tone] == pytest.approx(expected, abs=1e-6)


def test_a_path_at_the_end_of_the_prefix_does_not_interfere(rng):
    paths = Paths([1], 16 / OFDM.sample_rate_hz)
    sent, heard = through(paths, rng)
    assert error_db(heard, sent * frequency_response(paths, OFDM)) < -250


def test_a_path_past_the_prefix_loses_gain_and_interferes(rng):
    ofdm = Numerology(symbols=20_000)
    paths = Paths([1], 24 / ofdm.sample_rate_hz)
    sent, heard = through(paths, rng, ofdm)
    ideal = sent * frequency_response(paths, ofdm)
    gain = np.vdot(ideal, heard) / np.vdot(ideal, ideal)
    # 16 samples of each symbol are wrong, so the interference power is known to 1/√320,000.
    assert gain == pytest.approx(0.875, abs=4 * 0.5 / np.sqrt(sent.size))
    assert -error_db(heard, gain * ideal) == pytest.approx(5.14, abs=4 * 4.34 / np.sqrt(320_000) + 0.005)
