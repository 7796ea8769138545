import numpy as np

from linksim._sensing.theory.interval_errors import flat_sidelobe
from linksim._sensing.theory.spectral_moments import spectral_moments
from linksim.blocks import Numerology

OFDM = Numerology(48, 8)
INDEX = OFDM.indices.astype(float)


def test_the_sums_equal_their_numpy_twin():
    u, v = np.random.default_rng(0).exponential(size=(2, 3, 4, 48))
    x = INDEX - (u @ INDEX / u.sum(-1))[..., None]
    terms = u, u * x**2, v, v * x**2, v * x**4, u**2, (u * x) ** 2, u**2 * x**4
    np.testing.assert_allclose(spectral_moments(u, v, INDEX, 0.22)[:8], np.sum(terms, -1), rtol=1e-11)


def test_no_sidelobe_comes_nearer_to_the_peak_than_the_least_drop():
    rng = np.random.default_rng(1)
    u = rng.exponential(size=(300, 48)) ** rng.uniform(0, 3, (300, 1))
    drop = spectral_moments(u, u, INDEX, flat_sidelobe(OFDM)).least_drop
    ambiguity = np.abs(np.fft.rfft(u, 48 * 32))
    assert (drop <= ambiguity[:, 0] - ambiguity[:, 32:].max(-1)).all()
    assert (drop > 0).mean() > 0.5
