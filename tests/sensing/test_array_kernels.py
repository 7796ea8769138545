"""The kernels of an array's receiver, against their numpy twins."""

import numpy as np
import pytest
from reference import complex_normal

from linksim._sensing.model.array_model import Basis, tone_slope
from linksim._sensing.model.spatial import covariance_of
from linksim._sensing.model.tone_sums import add_mixed, at_tones, mti_filter, outer_sums, tone_energy
from linksim._sensing.model.windows import taper
from linksim._sensing.receivers.array.spectra import best_beams, delay_profiles, doppler_power, highest_beams
from linksim._sensing.receivers.scene.map_transforms import map_transforms
from linksim.blocks import Numerology, modulate, range_doppler_map


@pytest.fixture(params=[(1, 1), (7, 21), (50, 64), (37, 153)], ids=str)
def shape(request):
    """Symbols and subcarriers."""
    return request.param


@pytest.fixture(params=[np.complex64, np.complex128])
def signals(request, rng, shape):
    return lambda *leading: complex_normal(rng, *leading, *shape).astype(request.param)


def assert_close(found, expected, share):
    assert found.shape == expected.shape
    np.testing.assert_allclose(found, expected, rtol=0, atol=share * max(np.abs(expected).max(), 1))


def test_sums(signals):
    first, second = signals(2, 5), signals(2, 3)
    for other in (first, second):
        exact = np.einsum("vpmn,vqmn->vpqn", first.astype(complex), other.conj().astype(complex))
        assert_close(outer_sums(first, other), exact, 1e-14)
    assert_close(tone_energy(first), (np.abs(first.astype(complex)) ** 2).sum(-2), 1e-14)


def test_mixtures_and_chosen_subcarriers(rng, signals, shape):
    onto, parts, mixture = signals(2, 5), signals(2, 3), complex_normal(rng, 2, 5, 3, shape[1])
    found = add_mixed(onto, mixture, parts)
    assert found.dtype == onto.dtype
    assert_close(found, onto + np.einsum("vpqn,vqmn->vpmn", mixture, parts), 10 * np.finfo(onto.dtype).eps)
    tones = rng.integers(shape[1], size=(2, 4))
    np.testing.assert_array_equal(at_tones(onto, tones), np.take_along_axis(onto, tones[:, None, None], -1))


def test_clutter_removal(signals):
    grids, sent = signals(2, 3), signals(2)
    sent[0, :, 0] = 0
    own = sent[:, None].astype(complex)
    energy = (np.abs(own) ** 2).sum(-2, keepdims=True)
    expected = grids - own * (own.conj() * grids).sum(-2, keepdims=True) / np.where(energy > 0, energy, 1)
    for found, rows in ((mti_filter(grids, sent), slice(None)), (mti_filter(grids[:, 0], sent), 0)):
        assert_close(found, expected[:, rows], 20 * np.finfo(grids.dtype).eps)


@pytest.mark.parametrize("kind", [int, np.float32, float])
def test_a_map_removes_the_clutter_of_a_real_grid_that_frames_share(rng, kind):
    ofdm, sent = Numerology(), rng.choice([-1, 1], (50, 64))
    samples = modulate(sent * complex_normal(rng, 3, 1, 64), ofdm) + 1e-3 * complex_normal(rng, 3, ofdm.frame_samples)
    found = range_doppler_map(samples, sent.astype(kind), ofdm, clutter_removal=True)
    np.testing.assert_allclose(found, range_doppler_map(samples, sent + 0j, ofdm, clutter_removal=True), atol=1e-14)
    assert found.max() < 1e-7 < 1e-3 < range_doppler_map(samples, sent, ofdm).max()


@pytest.mark.parametrize("antennas", [1, 5])
def test_the_covariance(signals, shape, antennas):
    heard = signals(2, antennas)
    by_tone = heard.astype(complex).transpose(0, 3, 1, 2)
    matrix = by_tone @ by_tone.conj().mT / shape[0] + 0.3 * np.eye(antennas)
    covariance, share = covariance_of(heard, shape[0], np.full(2, 0.3)), 100 * np.finfo(heard.dtype).eps
    assert covariance.solve(heard).dtype == heard.dtype
    for found, divisor in ((covariance.solve(heard), matrix), (covariance.whiten(heard), np.linalg.cholesky(matrix))):
        assert_close(found, np.linalg.solve(divisor, by_tone).transpose(0, 2, 3, 1), share)
    inverse, energy = np.linalg.inv(matrix), np.arange(2.0 * shape[1]).reshape(2, -1)
    assert_close(covariance.summed_inverse(energy), np.einsum("vn,vnab->vab", energy, inverse), 1e-13)
    assert_close(covariance.nulls(), antennas - 0.3 * np.einsum("vnaa->vn", inverse).real, 1e-13)


def test_a_pooled_covariance(signals, shape):
    heard = signals(2, 3).astype(complex)
    by_tone = heard.transpose(0, 3, 1, 2)
    matrix = by_tone @ by_tone.conj().mT / shape[0]
    level = np.einsum("naa->n", matrix[1]).real[:, None, None] / 3 + 0.3
    matrix[1] = (matrix[1] / level).mean(0) * level
    found = covariance_of(heard, shape[0], np.full(2, 0.3), pooled=np.array([False, True])).solve(heard)
    assert_close(found, np.linalg.solve(matrix + 0.3 * np.eye(3), by_tone).transpose(0, 2, 3, 1), 1e-13)


@pytest.mark.parametrize("late", [False, True])
def test_the_products_of_the_basis(rng, shape, late):
    ofdm, tones = Numerology(shape[1], 0, shape[0]), shape[1]
    grids, vectors = complex_normal(rng, 2, 4 + 2 * late, *shape), complex_normal(rng, 2, 3, 4, tones)
    by_delay = grids[:, 4:] if late else grids[:, :2] * tone_slope(ofdm)
    each_grid = np.concatenate([grids[:, :2], by_delay, grids[:, 2:4], grids[:, :2]], 1)
    members = np.einsum("vimn,vain->viamn", each_grid, vectors[:, :, [0, 1, 0, 1, 0, 1, 2, 3]])
    basis, heard = Basis(2, ofdm, late), complex_normal(rng, 2, 3, *shape)
    gram = basis.gram(outer_sums(grids, grids).conj(), np.einsum("vain,vajn->vijn", vectors.conj(), vectors))
    assert_close(gram, np.einsum("viamn,vjamn->vij", members.conj(), members), 1e-13)
    found = basis.correlation(outer_sums(heard, grids), vectors)
    assert_close(found, np.einsum("viamn,vamn->vi", members.conj(), heard), 1e-13)


def test_the_power_over_doppler(signals, shape):
    grids, reference = signals(2, 3), signals(2)
    expected = (np.abs(np.fft.fft(grids * reference[:, None], 2 * shape[0], -2)) ** 2).sum(1)
    assert_close(doppler_power(grids, reference), expected, 1e-5)


@pytest.mark.parametrize("centred", [False, True])
def test_the_maps(rng, signals, shape, centred):
    ofdm, grids, reference = Numerology(shape[1], shape[1] // 4, shape[0]), signals(2, 3), signals(2)
    axes, beams = map_transforms(ofdm, ofdm.cyclic_prefix + 0.3, "hann", 2), complex_normal(rng, 2, 7, 3)
    expected = (grids * reference[:, None]) @ np.exp(-np.outer(tone_slope(ofdm), axes.delays))
    assert_close(profiles := delay_profiles(grids, reference, ofdm.indices, axes), expected, 1e-5)
    turns = np.exp(-2j * np.pi * np.outer(np.arange(axes.bins) + 0.5, np.arange(ofdm.symbols)) / axes.bins)
    spectra = (turns * taper("hann", ofdm.symbols)) @ (expected - centred * expected.mean(2, keepdims=True))
    gain = rng.random(axes.bins).astype(np.float32)
    heights = np.abs(np.einsum("vba,vakd->vbdk", beams, spectra)).max(1) * gain
    assert_close(highest_beams(profiles, beams, gain, centred, axes), heights, 1e-5)


@pytest.mark.parametrize("count", [1, 6, 7])
def test_the_best_beams(rng, count):
    beams, profiles = complex_normal(rng, 2, count, 3), complex_normal(rng, 2, 3, 45)
    powers, (highest, beam) = np.abs(beams @ profiles) ** 2, best_beams(beams, profiles)
    assert_close(highest, powers.max(1), 1e-14)
    np.testing.assert_array_equal(beam, powers.argmax(1))
