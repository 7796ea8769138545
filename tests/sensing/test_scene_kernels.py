"""The scene receiver's kernels against plain numpy, on frames that do not fill their lanes."""

import numpy as np
import pytest
from scipy import signal

from linksim._random.source import complex_normal
from linksim._sensing.model.windows import taper
from linksim._sensing.receivers.scene import frame_tiles, range_doppler
from linksim._sensing.receivers.scene.echo_rows import EchoRows
from linksim._sensing.receivers.scene.frame_tiles import to_matrix, to_tiles
from linksim._sensing.receivers.scene.known_grid import KnownGrid, symbol_transforms
from linksim._sensing.receivers.scene.map_transforms import map_transforms
from linksim._sensing.receivers.scene.mti import ClutterSubspace
from linksim._sensing.receivers.scene.normal_equations import linearise
from linksim._sensing.receivers.scene.path_set import PathSet
from linksim._sensing.theory.delay_sidelobes import high_sidelobes
from linksim._waveform.numerology import Numerology
from linksim.blocks import Paths, ReceiverSettings, find_targets, propagate


@pytest.fixture(params=[(50, 64, 16), (1, 12, 3), (19, 45, 45), (33, 127, 9), (5, 238, 2), (3, 1, 0)], ids=str)
def ofdm(request):
    symbols, tones, prefix = request.param
    return Numerology(symbols=symbols, subcarriers=tones, cyclic_prefix=prefix)


def grids_of(rng, ofdm, count):
    grids = complex_normal(rng, (count, ofdm.symbols, ofdm.subcarriers))
    return grids, np.array([to_tiles(grid, np.arange(ofdm.subcarriers)) for grid in grids])


def assert_close(found, expected, tolerance=1e-11):
    np.testing.assert_allclose(found, expected, atol=tolerance * (1 + np.abs(expected).max()), rtol=0)


def test_linear_algebra_on_tiles(rng, ofdm):
    (grids, rows), weights = grids_of(rng, ofdm, 5), complex_normal(rng, (5,))
    flat = grids.reshape(5, -1)
    np.testing.assert_array_equal(to_matrix(rows, ofdm.symbols), grids)
    first, second = np.tril_indices(5)
    products = frame_tiles.inner_products(rows, rows, np.column_stack([first, second]))
    assert_close(products, (flat.conj() @ flat.T)[first, second])
    assert_close(frame_tiles.column_products(rows, rows[1]), (grids * grids[1].conj()).sum(1))
    assert_close(to_matrix(frame_tiles.combination(weights, rows), ofdm.symbols), np.tensordot(weights, grids, 1))
    by_symbol, by_tone = grids[2, :, 0].copy(), grids[3, 0]
    frame_tiles.add_scaled(rows[0], by_symbol, by_tone, rows[1])
    assert_close(to_matrix(rows[1], ofdm.symbols), grids[1] + grids[0] * np.outer(by_symbol, by_tone))


@pytest.mark.parametrize(
    ("exact", "precision", "tolerance"), [(False, "d", 1e-11), (True, "d", 1e-11), (True, "f", 1e-6)]
)
def test_echoes_and_their_slopes(rng, ofdm, exact, precision, tolerance):
    transforms, (grids, rows), scale = symbol_transforms(ofdm), grids_of(rng, ofdm, 4), rng.random(ofdm.subcarriers)
    model = transforms.model
    turned = np.exp(1.3 * (model.symbol_slope[:, None] + model.sample_slope))
    body = np.fft.ifft(grids[0] * np.exp(2.6 * model.delay_slope), norm="ortho") * turned
    assert_close(to_matrix(transforms.to_body(rows[0], 2.6, 1.3), ofdm.symbols), body)
    echo = np.fft.fft(body, norm="ortho") * scale
    still = transforms.to_body(rows[0], 2.6)
    assert_close(to_matrix(transforms.to_grid(still, 1.3, scale), ofdm.symbols), echo)
    leakage = exact * np.fft.fft(body * model.sample_slope, norm="ortho") * scale
    expected = [echo, echo * model.delay_slope, echo * model.symbol_slope[:, None] + leakage]
    for source, delay in ((still, None), (rows[0], 2.6)):
        transforms.fill_echo(source, delay, 1.3, scale, exact, filled := rows[1:].astype(precision))
        assert_close(to_matrix(filled.astype(float), ofdm.symbols), expected, tolerance)


@pytest.mark.parametrize(("oversampling", "centred"), [(2, True), (4, False)])
def test_the_map(rng, ofdm, oversampling, centred):
    axes, (grids, rows) = map_transforms(ofdm, ofdm.cyclic_prefix + 8.0, "hann", oversampling), grids_of(rng, ofdm, 2)
    across, weights = rng.random(ofdm.subcarriers), rng.random(axes.bins).astype(np.float32)
    ramps = np.exp(-np.outer(symbol_transforms(ofdm).model.delay_slope, axes.delays))
    expected = (grids[0] * grids[1].conj() * across) @ ramps
    assert_close(profiles := axes.profiles(rows[0], rows[1], across), expected, 1e-5)
    turns = np.exp(-2j * np.pi * np.outer(np.arange(axes.bins) + 0.5, np.arange(ofdm.symbols)) / axes.bins)
    expected = weights[:, None] * (turns * taper("hann", ofdm.symbols)) @ (expected - centred * expected.mean(0))
    spectra, highest = axes.spectra(profiles, weights, centred)
    assert_close(spectra, expected, 1e-5)
    assert abs(spectra.flat[highest]) == pytest.approx(np.abs(spectra).max())


@pytest.mark.parametrize(("tones", "reach"), [(64, 16.0), (45, 7.3), (20, 300.0), (127, 0.0), (159, 9.0)])
def test_sidelobes(rng, tones, reach):
    shares, indices = rng.random(tones) ** 20, np.fft.fftfreq(tones, 1 / tones).round()
    shares /= shares.sum()
    lags = np.arange(min(int(16 * reach), 8 * tones) + 1) / 16
    correlation = np.abs(np.exp(-2j * np.pi * np.outer(lags, indices) / tones) @ shares)
    expected = [(correlation[i], 2 * (1 - lags[i] / reach)) for i in signal.find_peaks(correlation, 0.3)[0]]
    assert bool(expected) == (reach > 0)
    np.testing.assert_allclose(high_sidelobes(shares, indices, reach), expected)


def test_energies_and_noise_levels(rng, ofdm):
    (grid,), (tiles,) = grids_of(rng, ofdm, 1)
    energy, (across, sent) = (np.abs(grid) ** 2).sum(0), rng.random((2, ofdm.subcarriers))
    assert_close(frame_tiles.column_energy(tiles), energy)
    noise, heard, level = range_doppler._noise_levels(tiles, ofdm.symbols, 0.9, across, sent)
    assert_close(noise, across**2 * np.maximum(energy / ofdm.symbols, 0.9))
    assert_close(heard, noise * sent)
    assert level == pytest.approx(noise @ sent)
    rms = frame_tiles.normalise(tiles, ofdm.symbols)
    assert rms == pytest.approx(np.sqrt(energy.sum() / grid.size))
    assert_close(to_matrix(tiles, ofdm.symbols), grid / rms)


@pytest.mark.parametrize(("any_row", "place", "height"), [(False, 3.0, 9.9), (True, 8.5, 10.0)])
def test_peaks_between_the_points_of_a_map(any_row, place, height):
    """Parabolas are interpolated exactly. The higher one shows lower on the grid, and the bins wrap around."""
    rows, bins = np.arange(12), (np.arange(8) + 4) % 8 - 4
    lobes = np.maximum(9.9 - (rows - 3.0) ** 2, 10 - (rows - 8.5) ** 2)
    spectra = (1j * np.maximum(lobes - (bins[:, None] + 0.25) ** 2, 0.1)).astype(np.complex64)
    assert np.abs(spectra).argmax() == 3
    assert range_doppler._interpolated(spectra, 3, 0, any_row) == pytest.approx((place, -0.25, height**2), abs=1e-4)


def unit_rows(sent, places):
    """Each place's echo, then their slopes in delay, and then those in Doppler."""
    rows = np.empty((len(places), 3, *sent.tiles.shape))
    for own, (delay, doppler) in zip(rows, places, strict=True):
        sent.fill_echo(delay, doppler, 0, None, True, own)
    return to_matrix(rows.swapaxes(0, 1).reshape(-1, *sent.tiles.shape), sent.ofdm.symbols)


@pytest.mark.parametrize("moved", [0.0, 0.03], ids=["built in place", "standing in"])
@pytest.mark.parametrize("noise", [1.0, 1e-7])
def test_a_step_from_inner_products_is_that_of_least_squares_on_the_grids(rng, noise, moved):
    ofdm, places = Numerology(symbols=11, subcarriers=24, cyclic_prefix=4), [(1.2, 2.1), (2.5, -1.4)]
    (grid, x), _ = grids_of(rng, ofdm, 2)
    sent = KnownGrid(x, symbol_transforms(ofdm))
    x, grids = sent.matrix, np.concatenate([[grid], unit_rows(sent, places)])
    grids[1] += moved * (grids[3] - grids[5] / 2)
    grids[0] = noise * grids[0] + 3 * grids[1] - 2j * grids[2] + 5 * x
    rows, received, static = EchoRows(sent, None), to_tiles(grids[0], np.arange(24)), ClutterSubspace(sent, None, False)
    rows.span(received, PathSet().extended(*places[0]), None)
    paths = PathSet().extended(1.2 + moved, 2.1 - moved / 2).extended(*places[1])
    found = linearise(rows.span(received, paths, static), 2)

    flat = (grids - x * (grids * x.conj()).sum(1, keepdims=True) / (abs(x) ** 2).sum(0)).reshape(7, -1).T
    gain, (misfit,), *_ = np.linalg.lstsq(flat[:, 1:3], flat[:, 0])
    columns = np.hstack([flat[:, 3:] * np.tile(gain, 2), flat[:, 1:3], 1j * flat[:, 1:3]])
    step = np.linalg.lstsq(np.vstack([columns.real, columns.imag]), np.hstack([flat[:, 0].real, flat[:, 0].imag]))[0]
    assert_close(-found.weights[1:3], gain, 1e-10)
    assert found.misfit == pytest.approx(misfit, rel=1e-5, abs=0)
    np.testing.assert_allclose(found.step(1e-12)[0], step[:4], atol=1e-5 * noise)


@pytest.mark.parametrize("seed", range(8))
def test_keeping_echoes_between_steps_moves_the_estimates_by_far_less_than_their_error(seed, monkeypatch):
    rng, ofdm = np.random.default_rng(seed), Numerology(symbols=(12, 50)[seed % 2])
    sent, noise = complex_normal(rng, (ofdm.symbols, 64)), complex_normal(rng, (ofdm.frame_samples,))
    range_m, closing = 30 + 45 * np.arange(5) + rng.uniform(-12, 12, 5), rng.uniform(1, 3, 5) * ofdm.velocity_cell_mps
    gain = 10 ** rng.uniform(-0.3, 2.5, 5)
    paths = Paths(gain[None, None], 2 * range_m / 299792458, 2 * closing / ofdm.wavelength_m)
    samples = propagate(sent[None], paths, ofdm)[0] + noise
    settings = ReceiverSettings(false_alarm_rate=1e-5, clutter_removal=seed > 3, max_range_m=300)
    kept = find_targets(samples.astype(np.complex64), sent.astype(np.complex64), 1, ofdm, settings)
    monkeypatch.setattr(EchoRows, "_offsets", lambda _, paths: [None] * len(paths.delay))
    monkeypatch.setattr(EchoRows, "strayed", lambda *_: [0])
    rebuilt = find_targets(samples, sent, 1, ofdm, settings)
    deviation = np.sqrt(1.5 / (np.pi**2 * sent.size)) / np.abs(rebuilt.gain)  # in cells, by the bound
    assert len(kept) == len(rebuilt) == 5
    assert (np.abs(kept.range_m - rebuilt.range_m) / ofdm.range_cell_m < 0.3 * deviation).all()
    assert (np.abs(kept.velocity_mps - rebuilt.velocity_mps) / ofdm.velocity_cell_mps < 0.3 * deviation).all()
