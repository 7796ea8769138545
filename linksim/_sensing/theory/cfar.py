"""Constant false alarm rate (CFAR) detection over continuous range and Doppler: its threshold, and what it detects.

The statistic is the map's power over its noise level, which is estimated from the same frame. On noise alone the
map is a smooth random field, and the expected number of its peaks above a high threshold is the expected Euler
characteristic of the set above it. That is Rice's formula in two dimensions: see R. Adler, "Some new random field
tools for spatial analysis", arXiv:0805.1031.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from linksim._base.arrays import FloatArray, require_positive, require_power
from linksim._base.errors import InputError
from linksim._channel.models.scatterers import Fluctuation
from linksim._sensing.model.windows import Window, require_window, subcarrier_taper, taper
from linksim._sensing.theory.delay_sidelobes import high_sidelobes
from linksim._waveform.numerology import Numerology

# Below this statistic the Euler characteristic no longer counts peaks: its term (2u - 1)·exp(-u) is highest here.
_LOWEST_THRESHOLD = 1.5
_MOST_FLUCTUATION_DB = 10  # the steps of the mean over the fades are then still finer than the detector's own rise


class SearchRegion(NamedTuple):
    """The size of a search. A length is the angle in radians through which the unit reference rotates along an axis."""

    delay_length: float
    doppler_length: float
    level_samples: float  # how many independent complex values the noise level is worth
    sidelobes: tuple[tuple[float, float], ...] = ()  # the high ones in delay: correlation, and how many are in reach
    angle_length: float = 0.0  # of an array's search over all directions

    def false_alarms(self, threshold: float) -> float:
        """The expected number of noise peaks above ``threshold`` in one frame.

        For a known level it is exp(-u) · (L_f·√(u/π) + L_τ·L_f·(2u - 1)/2π): the region is a cylinder, because
        Doppler wraps around. An array's directions wrap around too, and a volume counts √(u/π)·(2u - 3)/2π. An
        estimated level turns the exponential tails into beta tails.
        """
        samples = self.level_samples
        if threshold < _LOWEST_THRESHOLD or samples <= 2:
            return math.inf
        share = threshold / samples
        if share >= 1:
            return 0.0
        odds = share / (1 - share)
        per_length = math.exp(math.lgamma(samples - 0.5) - math.lgamma(samples - 1)) * math.sqrt(odds / math.pi)
        per_area = max((2 * samples - 3) * odds - 1, 0.0) / (2 * math.pi)
        one_doppler = 1 + self.delay_length * per_length
        cylinder = max(self.doppler_length, self.angle_length) * (per_length + self.delay_length * per_area)
        per_volume = per_length * max(per_area - 1 / math.pi, 0.0)
        torus = self.doppler_length * self.angle_length * (per_area + self.delay_length * per_volume)
        return (1 - share) ** (samples - 1) * max(one_doppler, cylinder, torus) / self._cluster_size(threshold)

    def _cluster_size(self, threshold: float) -> float:
        """How many peaks make one false alarm. An uneven spectrum repeats a peak in its sidelobes, and they go with it.

        Each sidelobe adds the odds that it is the higher one. Its height has a Gaussian part, and gains from the
        noise in its phase, delay and Doppler: half of the free noise power from each. A peak above the threshold
        exceeds it by 1 on average, since the tail is exponential.
        """
        height, size = math.sqrt(threshold + 1), 1.0
        for correlation, count in self.sidelobes:
            free = max(1 - correlation**2, 1e-12)
            margin = height - math.sqrt((correlation * height) ** 2 + 1.5 * free)
            higher = math.erfc(margin / math.sqrt(free)) / 2
            size += count * higher / (1 - higher)
        return size

    def threshold(self, false_alarm_rate: float) -> float:
        """The inverse of ``false_alarms``; inf when the frame is too small to estimate a level from."""
        if self.level_samples <= 2:
            return math.inf
        if self.false_alarms(_LOWEST_THRESHOLD) <= false_alarm_rate:
            return _LOWEST_THRESHOLD
        highest = min(self.level_samples, 1000.0)  # exp(-1000) is 0 in double precision
        return scipy.optimize.brentq(lambda u: self.false_alarms(u) - false_alarm_rate, _LOWEST_THRESHOLD, highest)


def search_region(
    noise_power: FloatArray,
    indices: FloatArray,
    delay_samples: float,
    symbols: int,
    window: Window,
    notched: bool,
    with_sidelobes: bool = True,
) -> SearchRegion:
    """The region of a map to which the subcarrier ``indices[n]`` gives ``noise_power[n]``.

    ``notched`` says that static returns are projected out.
    """
    shares = noise_power / noise_power.sum()
    offsets = indices - shares.dot(indices)
    spread = math.sqrt(shares.dot(offsets * offsets))
    return SearchRegion(
        delay_length=2 * math.pi * spread * delay_samples / len(indices),
        doppler_length=_doppler_length(symbols, window, notched),
        level_samples=(symbols - notched) / float(shares.dot(shares)),
        sidelobes=high_sidelobes(shares, indices, delay_samples) if with_sidelobes else (),
    )


@lru_cache(maxsize=32)
def _doppler_length(symbols: int, window: Window, notched: bool) -> float:
    """∫ √(‖a'‖²/‖a‖² - |aᴴa'|²/‖a‖⁴) dθ over one cycle, for the reference a_m = window_m · exp(jθm)."""
    if symbols <= 1 + notched:
        return 0.0
    symbol, weights, points = np.arange(symbols), taper(window, symbols), 8 * symbols
    total, slope = np.fft.fft([weights, weights * symbol] * np.exp(-1j * np.pi * symbol / points), points)
    mean_part = notched / symbols
    energy = weights @ weights - mean_part * abs(total) ** 2
    cross = weights**2 @ symbol - mean_part * total.conj() * slope
    slope_energy = weights**2 @ symbol**2 - mean_part * abs(slope) ** 2
    return 2 * math.pi * float(np.sqrt(np.maximum(slope_energy / energy - abs(cross / energy) ** 2, 0)).mean())


def white_angle_length(antennas: int) -> float:
    """``SearchRegion.angle_length`` in white noise."""
    return 2 * math.pi * math.sqrt((antennas**2 - 1) / 12)


def nominal_region(
    ofdm: Numerology,
    window: Window,
    max_range_m: float | None,
    clutter_removal: bool,
    spectrum: ArrayLike = 1.0,
    antennas: int = 1,
) -> SearchRegion:
    delay_samples = ofdm.cyclic_prefix if max_range_m is None else max_range_m / ofdm.range_cell_m
    noise_power = np.asarray(spectrum, float) * subcarrier_taper(window, ofdm) ** 2
    region = search_region(
        noise_power, ofdm.indices.astype(float), delay_samples, ofdm.symbols, window, clutter_removal
    )
    return region._replace(angle_length=white_angle_length(antennas))


def detection_threshold(
    false_alarm_rate: float,
    ofdm: Numerology,
    *,
    window: Window = "none",
    max_range_m: float | None = None,
    clutter_removal: bool = False,
    spectrum: ArrayLike = 1.0,
    antennas: int = 1,
) -> float:
    """The linear ratio of peak power to noise level that noise passes ``false_alarm_rate`` times per frame.

    ``spectrum[subcarrier]`` is the SINR's shape, in any scale. The receiver measures that shape in each frame.
    """
    if not false_alarm_rate > 0:
        raise InputError(f"false_alarm_rate must be above 0, not {false_alarm_rate}.")
    return nominal_region(ofdm, window, max_range_m, clutter_removal, spectrum, antennas).threshold(false_alarm_rate)


def window_efficiency(window: Window, ofdm: Numerology, spectrum: ArrayLike = 1.0) -> float:
    """The share of the integrated SNR that is left after the window on both axes."""
    power = np.where(ofdm.used, spectrum, 0.0)
    across, along = subcarrier_taper(window, ofdm), taper(window, ofdm.symbols)
    return float((power @ across) ** 2 / (power.sum() * power @ across**2) * along.mean() ** 2 / (along**2).mean())


def detection_probability(
    integrated_snr: ArrayLike,
    false_alarm_rate: float,
    ofdm: Numerology,
    swerling: int = 0,
    *,
    window: Window = "none",
    max_range_m: float | None = None,
    spectrum: ArrayLike = 1.0,
    known_position: bool = False,
    fluctuation_db: float = 0.0,
) -> FloatArray:
    """The probability that the CFAR detector of ``find_targets`` finds one target.

        P_d = Q_k(√(2·snr), √(2·threshold)), corrected for the noise level being estimated

    Q is Marcum's function. The textbook order k = 1 holds for a test at a known position. A search also picks the best
    of the noise along range and along Doppler, and each adds a half to k.

    Args:
        integrated_snr: The echo's mean linear SINR, summed over the frame, of any shape.
        false_alarm_rate: The expected false alarms per frame.
        ofdm: The numerology.
        swerling: 0 for a steady target, 1 for an exponential power, and 3 for a chi-square one of order four.
        window: As in ``ReceiverSettings``.
        max_range_m: As in ``ReceiverSettings``.
        spectrum: The SINR's shape in any scale, ``[subcarrier]``.
        known_position: Whether to take k = 1.
        fluctuation_db: In place of ``swerling``: the deviation of a power that is normal in dB, as of a target's kind.

    Returns:
        P_d, with the shape of ``integrated_snr``.

    Source:
        The square-law detector, as the sdr package documents it for ``sdr.p_d``, with the threshold of
        ``find_targets``.

    Example:
        >>> from linksim.blocks import Numerology, detection_probability
        >>> detection_probability([1, 100], 0.01, Numerology()).round(2).tolist()
        [0.0, 1.0]
    """
    if swerling not in (0, 1, 3):
        raise InputError(f"swerling must be 0, 1 or 3, not {swerling}.")
    if not 0 <= fluctuation_db <= _MOST_FLUCTUATION_DB or (swerling and fluctuation_db):
        raise InputError(f"fluctuation_db must be from 0 to {_MOST_FLUCTUATION_DB}, and goes with swerling = 0 alone.")
    require_window(window)
    require_power("integrated_snr", integrated_snr)
    require_power("spectrum", spectrum)
    require_positive("The sum of spectrum", np.sum(spectrum))
    require_positive("max_range_m", 1 if max_range_m is None else max_range_m)
    snr = np.asarray(integrated_snr, float) * window_efficiency(window, ofdm, spectrum)
    region = nominal_region(ofdm, window, max_range_m, False, spectrum)
    if not fluctuation_db:
        return chance_to_pass(snr, region, false_alarm_rate, swerling, not known_position)
    fades, weights = Fluctuation(0, fluctuation_db).fades()
    return (
        chance_to_pass(snr[..., None] * fades, region, false_alarm_rate, 0, not known_position)
        @ weights
        / weights.sum()
    )


def chance_to_pass(
    snr: FloatArray, region: SearchRegion, false_alarm_rate: float, swerling: int = 0, freedom: float = 1.0
) -> FloatArray:
    """That an echo's peak is over the threshold, for its ``snr`` after any window. The search gains from the
    noise along each axis, times ``freedom``."""
    if not false_alarm_rate > 0:
        raise InputError(f"false_alarm_rate must be above 0, not {false_alarm_rate}.")
    if math.isinf(threshold := region.threshold(false_alarm_rate)):
        return np.zeros_like(snr)
    searched = (region.delay_length > 0) + (region.doppler_length > 0) + (region.angle_length > 0)
    order = 1 + freedom * searched / 2

    # The peak's power is gamma of shape order + i, with i Poisson; a gamma power makes i negative binomial.
    # The last term's mean power is over four times the threshold, and 60 more, so a miss is then negligible.
    share = threshold / region.level_samples
    terms = np.arange(int(min(4 * threshold / (1 - share), 1e4)) + 60)
    missed = scipy.special.betainc(order + terms, region.level_samples - order, share)
    mean = np.minimum(snr, 1e30)[..., None]
    shape = (swerling + 1) // 2
    weights = (
        scipy.stats.nbinom.pmf(terms, shape, shape / (shape + mean))
        if swerling
        else scipy.stats.poisson.pmf(terms, mean)
    )
    return 1 - (weights * missed).sum(-1)
