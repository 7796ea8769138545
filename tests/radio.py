"""What a radio would record, built with numpy alone."""

import numpy as np

C = 299792458.0
WIFI = {"ofdm": {"spacing_hz": 312.5e3, "carrier_hz": 2.45e9}}
NR = {"ofdm": {"subcarriers": 256, "cyclic_prefix": 18, "spacing_hz": 30e3, "carrier_hz": 3.5e9}}
NR_PREFIXES = [22] + [18] * 13


def qpsk(rng, *shape):
    return np.exp(0.5j * np.pi * (rng.integers(0, 4, shape) + 0.5))


def echo(grid, range_m, closing_mps, prefixes=16, scenario=WIFI, extra=0, latency=0.0):
    """A unit echo of the centred grid, with one prefix or a pattern of them."""
    symbols, tones = grid.shape
    prefixes, rate = np.resize(prefixes, symbols), tones * scenario["ofdm"]["spacing_hz"]
    starts, delay = np.r_[0, np.cumsum(prefixes + tones)], 2 * range_m / C * rate + latency
    whole, samples = int(np.ceil(delay)), np.zeros(starts[-1] + extra, complex)
    ramp = np.exp(2j * np.pi * (np.arange(tones) - tones // 2) * (whole - delay) / tones)
    for row, prefix, start in zip(grid, prefixes, starts, strict=False):
        body = np.fft.ifft(np.fft.ifftshift(row * ramp), norm="ortho")
        room = samples[start + whole : start + whole + tones + prefix]
        room += np.r_[body[tones - prefix :], body][: len(room)]
    doppler_hz = 2 * closing_mps * scenario["ofdm"]["carrier_hz"] / C
    return samples * np.exp(2j * np.pi * doppler_hz * np.arange(len(samples)) / rate)


def noisy(rng, samples, power=0.01):
    return samples + np.sqrt(power / 2) * (rng.normal(size=(len(samples), 2)) @ [1, 1j])


def assert_found(result, range_m, closing_mps, target=0):
    """Within four of its own error bars, which must be tight enough to mean something."""
    found = result.targets[target]
    assert result.summary["bounds_hold"], result.summary["warnings"]
    assert abs(found["range_m"] - range_m) < 4 * found["range_crlb_m2"] ** 0.5 < 3, found
    assert abs(found["velocity_mps"] - closing_mps) < 4 * found["velocity_crlb_m2s2"] ** 0.5 < 30, found
