"""Plain numpy twins of the kernels, and small helpers that tests share."""

import numpy as np


def complex_normal(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def continuous_time(grid, time_samples, ofdm):
    """x(t) of one device, straight from its definition."""
    time_samples = np.round(time_samples, 12)
    symbol = np.floor(time_samples / ofdm.symbol_samples).astype(int)
    within = time_samples - symbol * ofdm.symbol_samples - ofdm.cyclic_prefix
    tones = np.exp(2j * np.pi * ofdm.indices * within[:, None] / ofdm.subcarriers)
    values = (grid[symbol.clip(0, ofdm.symbols - 1)] * tones).sum(-1) / np.sqrt(ofdm.subcarriers)
    return np.where((symbol >= 0) & (symbol < ofdm.symbols), values, 0)


def received(grids, paths, ofdm):
    """Σ g·x(t - τ)·exp(j2π·f_d·t) for paths [receiver, source, path]."""
    time = np.arange(ofdm.frame_samples)
    samples = np.zeros((paths.shape[0], len(time)), complex)
    for index in np.ndindex(paths.shape):
        delayed = continuous_time(grids[index[1]], time - paths.delay_s[index] * ofdm.sample_rate_hz, ofdm)
        turning = np.exp(2j * np.pi * paths.doppler_hz[index] * time / ofdm.sample_rate_hz)
        samples[index[0]] += paths.gain[index] * delayed * turning
    return samples


def demodulated(samples, ofdm):
    body = samples.reshape(*samples.shape[:-1], ofdm.symbols, -1)[..., ofdm.cyclic_prefix :]
    return np.fft.fftshift(np.fft.fft(body, norm="ortho"), axes=-1)


def error_db(values, expected):
    return 10 * np.log10(float(np.sum(np.abs(values - expected) ** 2) / np.sum(np.abs(expected) ** 2)) + 1e-300)


def assert_mean(values, expected, sigmas=4.0):
    """The mean of independent values is within so many standard errors, and a factor of 2 would not be."""
    values = np.asarray(values).ravel()
    allowed = sigmas * values.std(ddof=1) / np.sqrt(len(values))
    assert abs(values.mean() - expected) <= allowed, (values.mean(), expected, allowed)
    assert not expected or allowed < abs(expected) / 3, "too few values to tell"


def over_bound(result, quantity):
    """Squared errors over their own trial's exact bound."""
    unit, square = {"range": ("m", "m2"), "velocity": ("mps", "m2s2")}[quantity]
    error = result[f"{quantity}_estimate_{unit}"] - result[f"{quantity}_{unit}"]
    return error**2 / result[f"{quantity}_crlb_{square}"]


def simulate(changes=None, scenario="paper", **options):
    """Equal power with no limits, in this process, unless told otherwise."""
    import linksim

    changes = {"design.method": "epa", "design.bound": "none", **(changes or {})}
    return linksim.run(scenario, changes=changes, **{"workers": 1, **options})


# In the paper's scenario at equal power, this noise puts each echo at 0 dB in one resource element.
PAPER_ECHO_DBM = 10 * np.log10(10 / 64 * 10 * (299792458 / 5.89e9) ** 2 / (4 * np.pi) ** 3 / 25**4)
