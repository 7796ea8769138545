"""A channel model of your own: a direct ray, and a moving reflection at a random delay.

linksim run paper --channel examples/my_channel.py:two_rays
"""

import numpy as np

import linksim


def two_rays(rng: np.random.Generator, devices: int, ofdm: linksim.Numerology) -> linksim.Paths:
    phases = np.exp(2j * np.pi * rng.random((devices, 2)))
    delay_s = rng.uniform(50e-9, 800e-9, (devices, 1)) * [0, 1]
    return linksim.Paths(gain=phases * np.sqrt([0.7, 0.3]), delay_s=delay_s, doppler_hz=[0, 5])


if __name__ == "__main__":
    print(linksim.run("paper", channel=two_rays, trials=200))
