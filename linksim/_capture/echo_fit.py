"""Least-squares fits of echoes to a recorded frame, and their bounds, for whatever grid was really sent."""

from typing import NamedTuple

import numpy as np

from linksim._base.arrays import BoolArray, ComplexArray, FloatArray
from linksim._capture.framing import Frame
from linksim._sensing.model.periodogram import mti_filter
from linksim._sensing.theory.joint_bound import inverse_diagonal

_MOST_STEPS = 12
_LARGEST_STEP_CELLS = 0.4  # less than half a cell, the half-width of the narrowest lobe: that of the two band edges
_SETTLED = 1e-3  # noise powers that another step would gain; such a step is √0.002 = 4% of a standard deviation
_EMPTY = 1e-8  # of the strongest symbol's or subcarrier's energy; below it a reference holds only rounding error


class Fit(NamedTuple):
    """Grids are weighted, and with clutter removal rid of all that is static."""

    delay: FloatArray  # [echo], in samples
    doppler: FloatArray  # in cycles a sample
    gain: ComplexArray
    echoes: ComplexArray  # [echo, symbol, subcarrier], of unit gain
    residual: ComplexArray
    noise: float  # the residual's power in one resource element that carried something
    explained: float  # the energy that the fit, with any clutter removal, took out of the frame
    unit_crlbs: FloatArray  # [delay or Doppler, echo], for a noise of 1

    @property
    def energy(self) -> FloatArray:
        """``[echo]``. Over ``noise``, it is the echo's SINR summed over the frame."""
        return np.abs(self.gain) ** 2 * (np.abs(self.echoes) ** 2).sum((1, 2))

    @property
    def noise_under_echoes(self) -> float:
        """The residual's power where the echoes have theirs. It is far above ``noise`` if the weights do not fit."""
        power = (np.abs(self.echoes) ** 2).sum(0)
        return max(float(np.sum(power * np.abs(self.residual) ** 2) / (power.sum() or 1)), self.noise)


def occupied(frame: Frame) -> tuple[BoolArray, BoolArray]:
    """Which symbols, and which subcarriers, carried something."""
    energy = np.abs(frame.sent) ** 2
    symbols, tones = (total > _EMPTY * total.max() for total in (energy.sum(1), energy.sum(0)))
    return symbols, tones


def fit_echoes(
    frame: Frame, delay: FloatArray, doppler: FloatArray, scale: FloatArray, mti: bool, moves: bool = True
) -> Fit:
    """The gains of these echoes and, if it ``moves`` them, their best delays and Doppler shifts nearby.

    ``scale[subcarrier]`` is the root of each subcarrier's weight.
    """
    cells = np.repeat([1, 1 / frame.length], len(delay))
    best, step = _linearised(frame, delay, doppler, scale, mti)
    for _ in range(_MOST_STEPS if moves and len(delay) else 0):
        step *= min(1, _LARGEST_STEP_CELLS / max(np.abs(step / cells).max(), 1e-300))
        by_delay, by_doppler = np.split(step, 2)
        tried, next_step = _linearised(frame, best.delay + by_delay, best.doppler + by_doppler, scale, mti)
        gained = _energy(best.residual) - _energy(tried.residual)
        best, step = (tried, next_step) if gained > 0 else (best, step / 3)
        if abs(gained) < _SETTLED * best.noise:
            break
    return best


def _linearised(
    frame: Frame, delay: FloatArray, doppler: FloatArray, scale: FloatArray, mti: bool
) -> tuple[Fit, FloatArray]:
    """The fit at these places, and the Gauss-Newton step from them. The Doppler slope is constant within a symbol."""
    count, shape = len(delay), frame.sent.shape
    pairs = np.array([frame.echo(*place) for place in zip(delay, doppler, strict=True)]).reshape(count, 2, *shape)
    rows = np.concatenate(
        [frame.received[None], pairs[:, 0], pairs[:, 1], pairs[:, 0] * (2j * np.pi * frame.symbol_times)]
    )
    total = _energy(rows[0] * scale)
    rows = (mti_filter(rows, frame.sent) if mti else rows) * scale
    heard, echoes, slopes = np.split(rows.reshape(len(rows), -1), [1, 1 + count])
    gain = np.linalg.lstsq(echoes.conj() @ echoes.T, echoes.conj() @ heard[0])[0]
    residual = (heard[0] - gain @ echoes).reshape(shape)

    columns = np.concatenate([slopes * np.tile(gain, 2)[:, None], echoes, 1j * echoes])
    fisher = 2 * (columns.conj() @ columns.T).real
    crlbs = inverse_diagonal(fisher)[: 2 * count] if count else np.zeros(0)
    free = np.r_[np.isfinite(crlbs), np.ones(2 * count, bool)]
    size = np.sqrt(np.maximum(fisher.diagonal()[free], 1e-300))
    gradient, step = 2 * (columns[free].conj() @ residual.ravel()).real / size, np.zeros(4 * count)
    step[free] = np.linalg.lstsq(fisher[np.ix_(free, free)] / np.outer(size, size), gradient)[0] / size

    counted = residual[np.ix_(*occupied(frame))]
    freedom = counted.size - 2 * count - mti * counted.shape[1]
    noise = max(_energy(counted) / max(freedom, 1), 1e-30 * total, 1e-300)
    fit = Fit(
        delay,
        doppler,
        gain,
        echoes.reshape(count, *shape),
        residual,
        noise,
        total - _energy(residual),
        crlbs.reshape(2, -1),
    )
    return fit, step[: 2 * count]


def _energy(values: ComplexArray) -> float:
    return float(np.vdot(values, values).real)
