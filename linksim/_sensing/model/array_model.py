"""Echoes at an array, and the inner products of their derivatives, for the receiver's fit and for the bound alike.

An echo is a grid E times a steering vector a. Its place is a delay in samples, a Doppler shift in cells, and a
direction in *beams*, which are the sine of its angle times the line's length in wavelengths. Each derivative is again a
grid times a vector, so on every subcarrier an inner product is one over the symbols times one over the antennas.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from linksim._base.arrays import ComplexArray, FloatArray, IntArray
from linksim._base.jit import kernel
from linksim._channel.antennas import AntennaLine, beam_steering
from linksim._channel.paths import Paths
from linksim._channel.propagation.arrivals import propagate
from linksim._sensing.model.echo_model import echo_model
from linksim._sensing.model.inverses import loaded_inverse
from linksim._simd import lanes
from linksim._simd.lanes import WIDTH, conj, multiply_add, read, total, zeros_like
from linksim._waveform.numerology import Numerology
from linksim._waveform.ofdm import demodulate

DELAY, DOPPLER, BEAM = range(3)  # the second axis of ``places[view, :, echo]``


def unit_echoes(sent: ComplexArray, places: FloatArray, ofdm: Numerology) -> ComplexArray:
    """``[view, echo, symbol, subcarrier]``: E of a unit gain, with its inter-carrier and inter-symbol interference."""
    delay, doppler = places[:, DELAY], places[:, DOPPLER]
    rate_hz, at_start = ofdm.sample_rate_hz, echo_model(ofdm).rotation_at_start(doppler)
    paths = Paths(at_start, delay / rate_hz, doppler * (rate_hz / ofdm.frame_samples))
    return demodulate(propagate(sent[:, None], paths[..., None, None], ofdm), ofdm)


def symbol_slope(ofdm: Numerology) -> ComplexArray:
    """``[symbol]``: the factor that differentiates E by the Doppler shift."""
    return np.multiply(2j * np.pi / ofdm.symbols, np.arange(ofdm.symbols) - (ofdm.symbols - 1) / 2)


def tone_slope(ofdm: Numerology) -> ComplexArray:
    """``[subcarrier]``: the factor on what was sent that differentiates E by the delay."""
    return np.multiply(-2j * np.pi / ofdm.subcarriers, ofdm.indices)


def steering_and_slopes(beam: FloatArray, antennas: int) -> ComplexArray:
    """``[view, antenna, 2·echo]``: each a, and then each one's derivative by the direction."""
    vectors = beam_steering(beam, antennas).mT
    slope = 2j * np.pi * (np.arange(antennas)[:, None] - (antennas - 1) / 2) / antennas
    return np.concatenate([vectors, slope * vectors], -1)


class Basis:
    """The 4·echo signals: the echoes, and their derivatives by delay, by Doppler shift and by direction.

    The grids are the echoes and their derivatives by Doppler shift. Inside the prefix, that by delay is a factor on
    each subcarrier. For ``late`` echoes it is a third set of grids.
    """

    def __init__(self, echoes: int, ofdm: Numerology, late: bool = False) -> None:
        own, slope = np.arange(echoes), np.arange(echoes) + echoes
        grid, vector = np.r_[own, own + 2 * echoes * late, slope, own], np.r_[own, own, own, slope]
        across = np.ones((4 * echoes, ofdm.subcarriers), complex)
        across[slope] = 1 if late else tone_slope(ofdm)
        self._size, self._factors = len(grid), (grid, vector, across)

    def gram(self, of_grids: ComplexArray, of_vectors: ComplexArray) -> ComplexArray:
        """``[view, 4·echo, 4·echo]``, from each factor's inner products ``[view, factor, factor, subcarrier]``."""
        gram = np.empty((len(of_grids), self._size, self._size), complex)
        _fill_gram(*self._factors, *map(np.ascontiguousarray, (of_grids, of_vectors)), gram)
        return gram

    def correlation(self, with_grids: ComplexArray, weights: ComplexArray) -> ComplexArray:
        """``[view, 4·echo]``, from Σ Y·conj(grid) and from R⁻¹·vector, both ``[view, antenna, factor, subcarrier]``."""
        correlation = np.empty((len(weights), self._size), complex)
        _fill_correlation(*self._factors, *map(np.ascontiguousarray, (with_grids, weights)), correlation)
        return correlation


basis_of = lru_cache(maxsize=8)(Basis)


@kernel(lanes, allocates=False)
def _fill_gram(
    grid: IntArray,
    vector: IntArray,
    across: ComplexArray,
    of_grids: ComplexArray,
    of_vectors: ComplexArray,
    gram: ComplexArray,
) -> None:
    size, tones = across.shape
    for view in range(len(gram)):
        for i in range(size):
            for j in range(i + 1):
                x, y, sums = of_grids[view, grid[i], grid[j]], of_vectors[view, vector[i], vector[j]], zeros_like(gram)
                for n in range(0, tones, WIDTH):
                    left = tones - n
                    factor = conj(read(across, i * tones + n, left)) * read(across, j * tones + n, left)
                    sums = multiply_add(read(x, n, left) * read(y, n, left), factor, sums)
                gram[view, i, j] = total(sums)
                gram[view, j, i] = gram[view, i, j].conjugate()


@kernel(lanes, allocates=False)
def _fill_correlation(
    grid: IntArray,
    vector: IntArray,
    across: ComplexArray,
    with_grids: ComplexArray,
    weights: ComplexArray,
    correlation: ComplexArray,
) -> None:
    size, tones = across.shape
    for view in range(len(correlation)):
        for i in range(size):
            sums = zeros_like(correlation)
            for antenna in range(weights.shape[1]):
                x, y = with_grids[view, antenna, grid[i]], weights[view, antenna, vector[i]]
                for n in range(0, tones, WIDTH):
                    weight = read(y, n, tones - n) * read(across, i * tones + n, tones - n)
                    sums = multiply_add(read(x, n, tones - n), conj(weight), sums)
            correlation[view, i] = total(sums)


class Slopes(NamedTuple):
    """What is left of each derivative once the unknown gains have taken their share."""

    inverse: ComplexArray  # [view, echo, echo]: of the echoes' own Gram matrix
    mixture: ComplexArray  # [view, 4·echo, 3·echo]: each such derivative, in terms of the ``Basis``

    def curvature(self, gram: ComplexArray) -> FloatArray:
        """Half the Fisher matrix of the places, if the Gram matrix is whitened by the true covariance."""
        return (self.mixture.conj().mT @ gram @ self.mixture).real


def gain_inverse(gram: ComplexArray) -> ComplexArray:
    echoes = gram.shape[-1] // 4
    return loaded_inverse(gram[:, :echoes, :echoes])


def slopes_of(gram: ComplexArray, inverse: ComplexArray, gain: ComplexArray) -> Slopes:
    echoes = gain.shape[-1]
    own = np.broadcast_to(np.eye(3 * echoes), (len(gram), 3 * echoes, 3 * echoes))
    mixture = np.concatenate([-inverse @ gram[:, :echoes, echoes:], own], 1)
    return Slopes(inverse, mixture * np.tile(gain, 3)[:, None])


def over_delay(
    correlation: ComplexArray, around: FloatArray, max_delay: float, steps: int, beyond: float = 0
) -> tuple[FloatArray, ComplexArray]:
    """Delays through the search, and the ``correlation[view, beam, subcarrier]`` at each, from that at ``around``."""
    length = steps * correlation.shape[-1]
    lags = np.ceil(-steps * around).astype(int) + np.arange(int(steps * max_delay) + 1)
    whole = fft.ifft(correlation, length, norm="forward")
    profile = np.array([one.take(own, -1, mode="wrap") for one, own in zip(whole, lags, strict=True)])
    return around + lags / steps, profile * (np.abs(lags[:, None]) <= length // 2 + steps * beyond)


def physical_scales(sine: FloatArray, line: AntennaLine, ofdm: Numerology) -> FloatArray:
    """``[view, 3, echo]``: the metres, metres a second and degrees in one unit of each place."""
    with np.errstate(divide="ignore"):
        degrees = np.degrees(1 / line.aperture / np.sqrt(1 - np.minimum(sine**2, 1)))
    return np.stack(np.broadcast_arrays(ofdm.range_cell_m, ofdm.velocity_cell_mps, degrees), 1)


def inner_products(vectors: ComplexArray, weights: ComplexArray) -> ComplexArray:
    """aᴴ·R⁻¹·b as ``[view, a, b, subcarrier]``, from ``vectors[view, antenna, a]`` and the ``weights`` R⁻¹·b."""
    views, antennas, count, tones = weights.shape
    return (vectors.conj().mT @ weights.reshape(views, antennas, -1)).reshape(views, -1, count, tones)
