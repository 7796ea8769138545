"""Where the measured AirComp error comes from.

The same frame's error is measured with the causes added one at a time, and each cause gets the increase. So the
parts sum to the measured MSE exactly, and a small one can be negative in a single frame.
"""

from collections.abc import Callable

import numpy as np

from linksim._aircomp.aggregation import aggregate, mean_square, weighted_mean
from linksim._base.arrays import ComplexArray, FloatArray
from linksim._design.problem import Transceivers
from linksim._link.uplink import UplinkState
from linksim._waveform.numerology import Numerology


def error_budget(
    measured: FloatArray,
    data: ComplexArray,
    uplink: UplinkState,
    design: Transceivers,
    noise: ComplexArray,
    ofdm: Numerology,
    *,
    impaired: bool,
    varies: bool,
    with_ideal_radios: Callable[[], FloatArray],
) -> dict[str, FloatArray]:
    """Each cause's part of ``measured[trial]``. ``with_ideal_radios`` simulates the frame again without impairments."""
    through = design.aggregator[:, None] * design.precoder
    error = weighted_mean(data, through * uplink.believed - 1)
    aligned = known = mean_square(error, ofdm)
    if uplink.error_variance is not None:
        error = weighted_mean(data, through * uplink.sounded - 1)
        known = mean_square(error, ofdm)
    noisy = measured
    if impaired or varies:
        noisy = mean_square(error + aggregate(noise, design.aggregator, data.shape[1], ofdm), ofdm)
    ideal = measured if not impaired else with_ideal_radios() if varies else noisy
    parts = np.diff([np.zeros_like(measured), aligned, known, noisy, ideal, measured], axis=0)
    causes = ("misalignment", "channel_knowledge", "noise", "channel_variation", "impairments")
    return {f"aircomp_mse_{cause}": part for cause, part in zip(causes, parts, strict=True)}
