"""Least-squares fits of echoes to a recorded frame, and their bounds, for whatever grid was really sent.

An echo is *free* if it has a gain of its own at each antenna. Otherwise it is a plane wave, whose direction is in the
beams of ``array_model``.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from linksim._base.arrays import BoolArray, ComplexArray, FloatArray
from linksim._capture.framing import Frame
from linksim._capture.whitening import Whitening
from linksim._channel.antennas import beam_steering
from linksim._sensing.model.tone_sums import mti_filter
from linksim._sensing.theory.joint_bound import inverse_diagonal

_MOST_STEPS = 12
_LARGEST_STEP_CELLS = 0.4  # less than half a cell, the half-width of the narrowest lobe: that of the two band edges
_SETTLED = 1e-3  # noise powers that another step would gain; such a step is √0.002 = 4% of a standard deviation
_EMPTY = 1e-8  # of the strongest symbol's or subcarrier's energy; below it a reference holds only rounding error
_FLOOR = 1e-7  # of the received power: what is left below this may be rounding


class Fit(NamedTuple):
    """With clutter removal, the grids are rid of all that is static. Energies are whitened."""

    delay: FloatArray  # [echo], in samples
    doppler: FloatArray  # in cycles a sample
    beam: FloatArray  # NaN for a free echo
    gain: ComplexArray  # [echo, antenna]
    echoes: ComplexArray  # [echo, symbol, subcarrier], of unit gain
    left: ComplexArray  # [antenna, symbol, subcarrier]: what they leave
    whitening: Whitening
    residual: ComplexArray  # that, whitened
    noise: float  # the residual's power in one resource element that carried something
    explained: float  # the energy that the fit, with any clutter removal, took out of the frame
    unit_crlbs: FloatArray  # [delay or Doppler or beam, echo], for a noise of 1
    gram: ComplexArray  # [echo·antenna, echo·antenna]: the inner products of each unit echo at each antenna
    correlation: ComplexArray  # [echo·antenna]: theirs with the frame

    @property
    def places(self) -> FloatArray:
        return np.array([self.delay, self.doppler, self.beam])

    @property
    def signatures(self) -> ComplexArray:
        """``[echo, output, subcarrier]``: the whitened gains."""
        return np.einsum("opn,ep->eon", self.whitening.matrix, self.gain)

    @property
    def power(self) -> FloatArray:
        """``[echo, symbol, subcarrier]``."""
        return (np.abs(self.signatures) ** 2).sum(1)[:, None] * np.abs(self.echoes) ** 2

    @property
    def energy(self) -> FloatArray:
        """``[echo]``. Over ``noise``, it is the echo's SINR summed over the frame and the antennas."""
        return self.power.sum((1, 2))

    @property
    def noise_under_echoes(self) -> float:
        """The residual's power where the echoes have theirs. It is far above ``noise`` if the weights do not fit."""
        power = (np.abs(self.echoes * self.whitening.scale) ** 2).sum(0)
        return max(float(np.sum(power * (np.abs(self.residual) ** 2).mean(0)) / (power.sum() or 1)), self.noise)

    @property
    def tested_noise(self) -> float:
        """The noise that a check should allow for."""
        return max(self.noise, _FLOOR * self.explained / self.residual.size)

    def as_rare(self, snr: float) -> float:
        """The SNR that noise gives a free echo as rarely as it gives one antenna's this ``snr``."""
        return float(special.gammainccinv(len(self.residual), np.exp(-snr)))


def occupied(frame: Frame) -> tuple[BoolArray, BoolArray]:
    """Which symbols, and which subcarriers, carried something."""
    energy = np.abs(frame.sent) ** 2
    symbols, tones = (total > _EMPTY * total.max() for total in (energy.sum(1), energy.sum(0)))
    return symbols, tones


def free_echoes(delay: FloatArray | list[float], doppler: FloatArray | list[float]) -> FloatArray:
    """Their places."""
    return np.array([delay, doppler, np.full(len(delay), np.nan)])


def fit_echoes(frame: Frame, places: FloatArray, whitening: Whitening, mti: bool, moves: bool = True) -> Fit:
    """The gains of the echoes at ``places[delay or Doppler or beam, echo]`` and, if it ``moves``, the best nearby."""
    cells = np.array([[1], [1 / frame.length], [1]])
    best, step = _linearised(frame, places, whitening, mti)
    for _ in range(_MOST_STEPS if moves and places.size else 0):
        step *= min(1, _LARGEST_STEP_CELLS / max(np.abs(step / cells).max(), 1e-300))
        tried, next_step = _linearised(frame, best.places + step, whitening, mti)
        gained = _energy(best.residual) - _energy(tried.residual)
        best, step = (tried, next_step) if gained > 0 else (best, step / 3)
        if abs(gained) < _SETTLED * best.noise:
            break
    return best


def gain_basis(beam: FloatArray, antennas: int) -> ComplexArray:
    """``[echo·antenna, gain]``: one unknown gain for a plane wave, and one at each antenna for a free echo."""
    blocks = [np.eye(antennas) if np.isnan(one) else beam_steering(one, antennas)[:, None] for one in beam]
    return linalg.block_diag(np.zeros((0, 0), complex), *blocks)


def best_gains(gram: ComplexArray, correlation: ComplexArray, basis: ComplexArray) -> ComplexArray:
    """``[echo·antenna]``, among the combinations of the ``basis``."""
    return basis @ np.linalg.lstsq(basis.conj().T @ gram @ basis, basis.conj().T @ correlation)[0]


def _linearised(frame: Frame, places: FloatArray, whitening: Whitening, mti: bool) -> tuple[Fit, FloatArray]:
    """The fit at these places, and the Gauss-Newton step from them. The Doppler slope is constant within a symbol."""
    (delay, doppler, beam), antennas, shape = places, len(frame.received), frame.sent.shape
    count, size = len(delay), len(delay) * antennas
    pairs = np.array([frame.echo(*place) for place in zip(delay, doppler, strict=True)]).reshape(count, 2, *shape)
    rows = np.concatenate([frame.received, pairs[:, 0], pairs[:, 1], pairs[:, 0] * (2j * np.pi * frame.symbol_times)])
    heard, grids = np.split(mti_filter(rows, frame.sent) if mti else rows, [antennas])
    by_tone, weights = np.moveaxis(grids, -1, 0).conj(), whitening.weights

    def correlation_with(signals: ComplexArray) -> ComplexArray:
        return np.tensordot(by_tone @ signals.T, weights, ([0, 2], [2, 1])).ravel()

    gram = np.tensordot(by_tone @ grids.T, weights, (0, 2)).swapaxes(1, 2).reshape(3 * size, 3 * size)
    basis, correlation = gain_basis(beam, antennas), correlation_with(heard)[:size]
    gain = best_gains(gram[:size, :size], correlation, basis).reshape(count, antennas)
    left = heard - np.tensordot(gain, grids[:count], (0, 0))

    # Each unknown's effect, in terms of each grid at each antenna: delay, Doppler shift, direction, and the gains.
    own = linalg.block_diag(np.zeros((0, 0), complex), *gain[..., None])
    turned = np.tile(2j * np.pi * (np.arange(antennas) / antennas - 0.5), count)[:, None] * own * np.isfinite(beam)
    of_echoes = np.hstack([turned, basis, 1j * basis])
    columns = np.roll(linalg.block_diag(own, own, of_echoes), size, 0)
    fisher = 2 * (columns.conj().T @ gram @ columns).real
    crlbs = inverse_diagonal(fisher)[: 3 * count] if count else np.zeros(0)
    free = np.r_[np.isfinite(crlbs), fisher.diagonal()[3 * count :] > 0]
    scale, step = np.sqrt(np.maximum(fisher.diagonal()[free], 1e-300)), np.zeros(len(free))
    gradient = 2 * (columns[:, free].conj().T @ correlation_with(left)).real / scale
    step[free] = np.linalg.lstsq(fisher[np.ix_(free, free)] / np.outer(scale, scale), gradient)[0] / scale

    total, residual = _energy(whitening(frame.received)), whitening(left)
    symbols, tones = occupied(frame)
    counted = residual[:, symbols][..., tones]
    freedom = counted.size - count - basis.shape[1] - mti * len(counted) * counted.shape[-1]
    noise = max(_energy(counted) / max(freedom, 1), 1e-30 * total, 1e-300)
    measured = residual, noise, total - _energy(residual), crlbs.reshape(3, -1), gram[:size, :size], correlation
    return Fit(delay, doppler, beam, gain, grids[:count], left, whitening, *measured), step[: 3 * count].reshape(3, -1)


def _energy(values: ComplexArray) -> float:
    return float(np.vdot(values, values).real)
