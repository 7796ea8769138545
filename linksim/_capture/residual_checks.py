"""Whether what a fit leaves behind is noise. Its bounds hold only if it is."""

from typing import NamedTuple

import numpy as np
from scipy import fft, special

from linksim._base.arrays import ComplexArray
from linksim._capture.echo_fit import Fit, fit_echoes, free_echoes
from linksim._capture.reception import Reception

_FALSE_FINDINGS = 1e-7  # the chance that noise alone fails one check
_NOTICEABLE = 1.5  # times the power that noise would leave


class LeftEcho(NamedTuple):
    delay: float
    doppler: float
    level: float  # over the strongest fitted echo's energy
    shift_deviations: float  # the most that fitting it too moves an estimate, in standard deviations
    is_all: bool  # whether fitting it leaves the echoes' gains steady


def left_echo(reception: Reception, mti: bool) -> LeftEcho | None:
    """The highest peak of the residual's range-Doppler map, if noise cannot have made it."""
    frame, fit, weights = reception.frame, reception.fit, reception.fit.whitening.weights
    (symbols, tones), power = frame.sent.shape, np.zeros((2 * len(frame.sent), frame.tones))
    products = np.einsum("pqn,qmn->pmn", weights, fit.left) * frame.sent.conj()
    flat, at_least = products.reshape(len(products), -1), weights @ (np.abs(frame.sent) ** 2).sum(0) * fit.tested_noise
    levels, beams = np.linalg.eigh(flat @ flat.conj().T + at_least * 1e-9)
    for level, beam in list(zip(levels, beams.T, strict=True))[-len(fit.residual) :]:  # each hears noise of its own
        profiles = fft.ifft(fft.ifftshift(np.tensordot(beam.conj(), products, 1), -1), norm="forward")
        power += np.abs(fft.fft(profiles, 2 * symbols, axis=0)) ** 2 / max(level, np.vdot(beam, at_least @ beam).real)
    row, column = np.unravel_index(power.argmax(), power.shape)
    if power[row, column] < fit.as_rare(np.log(power.size / _FALSE_FINDINGS)):
        return None
    place = (column + tones // 4) % tones - tones // 4, fft.fftfreq(2 * symbols, frame.period)[row]
    joint = fit_echoes(frame, np.hstack([fit.places, free_echoes(*np.array(place)[:, None])]), fit.whitening, mti)
    moved = np.nan_to_num(joint.places[:, :-1] - [reception.delay, reception.doppler, fit.beam])
    shift_deviations = np.max(np.abs(moved) / np.sqrt(fit.unit_crlbs * fit.noise * fit.whitening.correction), initial=0)
    is_all = not (gain_variation(joint, 0) or gain_variation(joint, 1))
    sizes = (np.abs(joint.gain) ** 2).sum(1) * (np.abs(joint.echoes) ** 2).sum((1, 2))
    level = sizes[-1] / sizes[:-1].max() if len(fit.delay) else np.inf
    return LeftEcho(float(joint.delay[-1]), float(joint.doppler[-1]), float(level), float(shift_deviations), is_all)


def gain_variation(fit: Fit, axis: int) -> float | None:
    """How much more than noise the echoes' gains vary over the symbols (0) or subcarriers (1), if they surely do."""
    worst = None
    for grid, signature in zip(fit.echoes, fit.signatures, strict=True):
        size = np.linalg.norm(signature, axis=0)
        echo, residual = grid * size, (signature[:, None].conj() * fit.residual).sum(0) / np.where(size > 0, size, 1)
        energy = (np.abs(echo) ** 2).sum(1 - axis)
        used = energy > 1e-6 * energy.max()
        if (count := int(used.sum())) < 3:
            continue
        own = _own_noise(residual, echo, axis)[used]
        along = np.abs((echo.conj() * residual).sum(1 - axis)[used]) ** 2 / energy[used]
        # Each is held against its own noise, so that a burst or a jammer is not taken for the echo.
        ratio = float(np.mean(along / np.maximum(own, fit.tested_noise / (1 if echo.shape[1 - axis] < 16 else 4))))
        if ratio > max(_NOTICEABLE, 1.1 * special.chdtri(2 * count, _FALSE_FINDINGS) / (2 * count)):
            worst = max(ratio, worst or 0)
    return worst


def _own_noise(residual: ComplexArray, echo: ComplexArray, axis: int) -> np.ndarray:
    """The power of the residual's part that is not along the echo, in each symbol or on each subcarrier."""
    energy, loaded = (np.abs(echo) ** 2).sum(1 - axis), np.abs(echo) > 1e-3 * np.abs(echo).max()
    along = np.abs((echo.conj() * residual).sum(1 - axis)) ** 2 / np.maximum(energy, 1e-300)
    rest = np.maximum((np.abs(residual) ** 2 * loaded).sum(1 - axis) - along, 0)
    count = loaded.sum(1 - axis)
    return np.where(count >= 16, rest / np.maximum(count - 2, 1), np.mean(np.abs(residual[loaded]) ** 2))
