import numpy as np
import pytest
from reference import assert_mean
from scipy import stats

from linksim._base.gaussian import gaussian_from_bits
from linksim._base.streams import Streams

SINGLE, DOUBLE = np.dtype(np.complex64), np.dtype(np.complex128)


@pytest.fixture(scope="module")
def values():
    return Streams(1, range(400))("noise").gaussian((400, 20_000), SINGLE)


def test_kernel_equals_numpy_box_muller_even_on_extreme_words():
    words = np.random.PCG64(1).random_raw((2, 50_001))
    words.view(np.uint32)[0, :7] = 0, 1, 2, 1000, 2**31, 2**32 - 2**20, 2**32 - 2**16
    twin = gaussian_from_bits(words, 100_000, DOUBLE, 3.0)
    np.testing.assert_allclose(gaussian_from_bits(words, 100_000, SINGLE, 3.0), twin, atol=2e-5)
    assert np.isfinite(gaussian_from_bits(np.array([[2**64 - 1]], np.uint64), 1, SINGLE)).all()


@pytest.mark.parametrize("part", ["real", "imag"])
def test_each_part_is_normal(values, part):
    assert stats.kstest(getattr(values[:50], part).ravel() * np.sqrt(2), "norm").pvalue > 1e-3


@pytest.mark.parametrize("level", [1, 4, 8, 10])
def test_tails_are_exponential(values, level):
    assert_mean(np.abs(values) ** 2 > level, np.exp(-level))


def test_neighbours_trials_names_seeds_and_draws_are_uncorrelated(values):
    stream = Streams(1, range(400))("noise")
    stream.words((400, 10_001))
    others = [
        np.roll(values, 1, 0),
        np.roll(values, 1, 1),
        stream.gaussian(values.shape, SINGLE),
        Streams(2, range(400))("noise").gaussian(values.shape, SINGLE),
        Streams(1, range(400))("data").gaussian(values.shape, SINGLE),
    ]
    allowed = 4.5 / np.sqrt(values.size)
    assert abs(np.mean(values**2, dtype=complex)) < 1.5 * allowed
    for other in others:
        assert abs(np.mean(values * other.conj(), dtype=complex)) < allowed
        assert abs(np.mean((np.abs(values) ** 2 - 1) * (np.abs(other) ** 2 - 1), dtype=float)) < allowed


def test_a_trial_does_not_depend_on_its_batch():
    whole, part = Streams(7, range(10))("x"), Streams(7, range(6, 8))("x")
    np.testing.assert_array_equal(whole.random((10, 3))[6:8], part.random((2, 3)))
    np.testing.assert_array_equal(whole.standard_normal((10, 5))[6:8], part.standard_normal((2, 5)))
    assert whole.generators()[6].random() == part.generators()[0].random()
