"""The weighted misfit of an array's echoes around some places, and the step that it suggests."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from linksim._base.arrays import BoolArray, ComplexArray, FloatArray, aligned_empty
from linksim._sensing.model.array_model import (
    BEAM,
    Slopes,
    basis_of,
    gain_inverse,
    inner_products,
    slopes_of,
    steering_and_slopes,
    symbol_slope,
    tone_slope,
    unit_echoes,
)
from linksim._sensing.model.inverses import loaded_inverse
from linksim._sensing.model.spatial import Covariance
from linksim._sensing.model.tone_sums import outer_sums
from linksim._waveform.numerology import Numerology

_UNINFORMED = 1e-14  # of the largest curvature; a smaller one is rounding
_LEAST_FREE = 0.1  # share of the snapshots that the nulls are taken to leave


class Linearised(NamedTuple):
    """With the best gains for those places. Every array starts with ``[view]``."""

    places: FloatArray  # [view, 3, echo]
    gain: ComplexArray  # [view, echo]
    explained: FloatArray  # the whitened energy of the model
    gain_slopes: ComplexArray  # [view, echo, place]
    axes: FloatArray  # [view, place, axis]: of the misfit's curvature
    curvature: FloatArray  # [view, axis]
    gradient: FloatArray  # [view, axis]

    def step(self, most_cells: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The Gauss-Newton step ``[view, place]``, and what it should gain.

        Each axis is limited by itself, so that a poorly fixed echo does not hold back the others.
        """
        informed = self.curvature > _UNINFORMED * self.curvature[:, -1:]
        along = np.clip(self.gradient / np.where(informed, self.curvature, np.inf), -most_cells, most_cells)
        return (self.axes @ along[..., None])[..., 0], (along * (2 * self.gradient - self.curvature * along)).sum(-1)


class Details(NamedTuple):
    """What else a linearisation shows."""

    gram: ComplexArray  # [view, echo, echo]: the whitened inner products of the unit echoes
    newest: ComplexArray  # [view, antenna, subcarrier]: the last echo's correlation with what the others leave
    newest_energy: FloatArray  # [view, subcarrier]: its own, at a unit gain
    errors: Callable[[], tuple[FloatArray, FloatArray]]  # the variances of the places, and each echo's SNR


def linearise(
    received: ComplexArray,
    sent: ComplexArray,
    places: FloatArray,
    alive: BoolArray,
    covariance: Covariance,
    snapshots: int,
    filtered: Callable[[ComplexArray], ComplexArray],
    ofdm: Numerology,
    late: bool,
) -> tuple[Linearised, Details]:
    """``filtered`` does to the model's grids what has been done to the ``received`` ones."""
    used, basis = places.shape[-1], basis_of(places.shape[-1], ofdm, late)
    echoes = unit_echoes(sent, places, ofdm)
    grids = aligned_empty((len(echoes), (2 + late) * used, *echoes.shape[2:]), echoes.dtype)
    grids[:, :used] = echoes
    np.multiply(echoes, _doppler_factors(ofdm, echoes.dtype), out=grids[:, used : 2 * used])
    if late:
        grids[:, 2 * used :] = unit_echoes(sent * tone_slope(ofdm).astype(sent.dtype), places, ofdm)
    grids[~np.tile(alive, 2 + late)] = 0
    grids = filtered(grids)
    vectors = steering_and_slopes(places[:, BEAM], received.shape[1])
    weights = covariance.weights(vectors)
    of_grids, of_vectors = outer_sums(grids, grids).conj(), inner_products(vectors, weights)
    with_grids = outer_sums(received, grids)
    gram, correlation = basis.gram(of_grids, of_vectors), basis.correlation(with_grids, weights)

    inverse = gain_inverse(gram)
    gain = (inverse @ correlation[:, :used, None])[..., 0]
    slopes = slopes_of(gram, inverse, gain)
    curvature, axes = np.linalg.eigh(slopes.curvature(gram))
    gradient = (axes.mT @ (slopes.mixture.conj().mT @ correlation[..., None]).real)[..., 0]
    explained, last = np.vecdot(gain, correlation[:, :used]).real, used - 1
    newest = with_grids[:, :, last] - (vectors[..., :last] * gain[:, None, :last]) @ of_grids[:, last, :last]

    def errors() -> tuple[FloatArray, FloatArray]:
        noise = basis.gram(of_grids, _noise_through(weights, of_vectors, covariance, snapshots))
        return _sandwich(slopes, gram, noise, gain)

    found = Linearised(places.copy(), gain, explained, slopes.mixture[:, :used], axes, curvature, gradient)
    return found, Details(gram[:, :used, :used], newest, of_grids[:, last, last].real, errors)


@lru_cache(maxsize=4)
def _doppler_factors(ofdm: Numerology, dtype: np.dtype[Any]) -> ComplexArray:
    """As a whole grid, which numpy multiplies by in one sweep."""
    return symbol_slope(ofdm).astype(dtype)[:, None].repeat(ofdm.subcarriers, 1)


def _noise_through(
    weights: ComplexArray, of_vectors: ComplexArray, covariance: Covariance, snapshots: int
) -> ComplexArray:
    """wᴴ·S·w for the sample covariance S. It is too low for weights made from S, by the nulls' share of it."""
    across = weights.swapaxes(1, 2)
    measured = of_vectors - outer_sums(across, across).conj() * covariance.loading[:, None, None, None]
    return measured / np.maximum(1 - covariance.nulls() / snapshots, _LEAST_FREE)[:, None, None] ** 2


def _sandwich(
    slopes: Slopes, gram: ComplexArray, noise: ComplexArray, gain: ComplexArray
) -> tuple[FloatArray, FloatArray]:
    """The formula for the errors that holds for any weights. ``noise`` is the covariance of the correlations."""
    inverse, used = loaded_inverse(slopes.curvature(gram)), gain.shape[-1]
    spread = inverse @ slopes.curvature(noise) @ inverse / 2
    informed = np.diagonal(inverse, axis1=1, axis2=2) > 0
    variances = np.where(informed, np.abs(np.diagonal(spread, axis1=1, axis2=2)), np.inf)
    gain_variance = np.abs(np.diagonal(slopes.inverse @ noise[:, :used, :used] @ slopes.inverse, axis1=1, axis2=2))
    return variances.reshape(len(gain), 3, used), np.abs(gain) ** 2 / (gain_variance + 1e-200)
