"""The weights of a fit to a recording: a filter across the antennas on each subcarrier, which makes the noise white."""

from typing import NamedTuple

import numpy as np

from linksim._base.arrays import BoolArray, ComplexArray, FloatArray
from linksim._sensing.model.spatial import covariance_of
from linksim._sensing.receivers.array.interference import own_echoes

_UNEVEN = 1.5  # a residual whose spectrum varies this much more than white noise would is used for weights
_FEWEST_FOR_WEIGHTS = 8  # symbols
_DYNAMIC_RANGE = 1e-12


class Whitening(NamedTuple):
    matrix: ComplexArray  # [output, antenna, subcarrier]
    correction: float = 1.0  # on the variances, where the weights were measured on this frame's own symbols

    @classmethod
    def of_tones(cls, scale: FloatArray, antennas: int) -> "Whitening":
        """From the root of each subcarrier's weight."""
        return cls((np.eye(antennas)[..., None] * scale).astype(complex))

    @property
    def scale(self) -> FloatArray:
        """``[subcarrier]``: the root of its mean weight."""
        return np.sqrt((np.abs(self.matrix) ** 2).sum(1).mean(0))

    @property
    def weights(self) -> ComplexArray:
        """``[antenna, antenna, subcarrier]``: the inverse of the noise's covariance, up to a factor."""
        return np.einsum("opn,oqn->pqn", self.matrix.conj(), self.matrix)

    def __call__(self, grids: ComplexArray) -> ComplexArray:
        return np.moveaxis(np.moveaxis(self.matrix, -1, 0) @ np.moveaxis(grids, -1, 0), 0, -1)


def is_uneven(covariances: ComplexArray, symbols: int) -> bool:
    """Whether ``covariances[subcarrier, antenna, antenna]``, whose mean is I, surely differ between subcarriers."""
    antennas = covariances.shape[-1]
    spread = (np.abs(covariances - np.eye(antennas)) ** 2).sum((1, 2)).mean()
    return symbols >= max(_FEWEST_FOR_WEIGHTS, antennas + 2) and spread > (_UNEVEN * antennas) ** 2 / symbols


def array_whitening(
    grids: ComplexArray, sent: ComplexArray, symbols: BoolArray, tones: BoolArray, notched: bool
) -> Whitening:
    """From what is left of ``grids[antenna, symbol, subcarrier]`` in these symbols and on these subcarriers.

    One covariance serves the whole band, unless the subcarriers surely differ. An antenna that is all zero is left out.
    """
    live = np.asarray(grids.any((1, 2)) | ~grids.any())
    heard, count = (grids[live] * symbols[:, None])[None, ..., tones], int(symbols.sum()) - notched
    whole = covariance_of(heard, max(count, 1), np.zeros(1), _DYNAMIC_RANGE)
    for _, shares, rest in own_echoes(heard, sent[None, :, tones], notched, whole) if symbols.all() else ():
        heard, count = rest, count - shares.shape[2]
    by_tone = np.moveaxis(heard[0], -1, 0)
    covariances = by_tone @ by_tone.conj().mT / max(count, 1) + whole.loading * np.eye(live.sum())
    matrix = np.zeros((grids.shape[-1], live.sum(), len(grids)), complex)
    matrix[..., live] = pooled = _inverse_root(*np.linalg.eigh(covariances.mean(0)))
    if not is_uneven(pooled @ covariances @ pooled.conj().T, count):
        return Whitening(np.moveaxis(matrix, 0, -1))
    powers, directions = np.linalg.eigh(covariances)
    powers, nulls = _with_even_noise(powers, count)
    matrix[:] = 0
    matrix[np.ix_(tones, live[live], live)] = _inverse_root(powers, directions)
    return Whitening(np.moveaxis(matrix, 0, -1), count / (count - 1) * (count / (count - nulls)) ** 2)


def _inverse_root(powers: FloatArray, directions: ComplexArray) -> ComplexArray:
    return directions.conj().mT / np.sqrt(powers)[..., None]


def _with_even_noise(powers: FloatArray, symbols: int) -> tuple[FloatArray, float]:
    """The ascending eigenvalues, with those that noise alone could have spread so far set to their mean.

    The mean number of the others, which are nulled, is given too. The spread is Marchenko and Pastur's.
    """
    lowest = np.arange(1, powers.shape[-1] + 1)
    means = powers.cumsum(-1) / lowest
    spread = np.sqrt(lowest / (symbols - lowest[::-1] + 1))
    is_noise = powers * (1 - spread) ** 2 <= powers[:, :1] * (1 + spread) ** 2
    is_noise &= powers <= means * (1 + spread) ** 2
    count = (is_noise * lowest).max(-1, keepdims=True)
    even = np.where(lowest <= count, np.take_along_axis(means, count - 1, -1), powers)
    return even, float(powers.shape[-1] - count.mean())
