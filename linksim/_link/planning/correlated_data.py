"""What a correlation between the devices' data does to the radar, with and without the broadcast.

The bounds and the designer take the other devices' signals for noise. The part that is correlated with a device's
reference does not average out over the frame: each of its paths tilts the peak, which is worked out here to first
order, and raises false peaks, which are taken as Gaussian. The broadcast removes most of that part, with some of the
interference and some of the echo.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft

from linksim._aircomp.schemes.coherent import CoherentScheme
from linksim._base.arrays import Array, ComplexArray, FloatArray
from linksim._channel.geometry import MeanPaths
from linksim._channel.paths import tone_ramps
from linksim._link.planning.design import Requirements
from linksim._link.planning.knowledge import Knowledge
from linksim._waveform.numerology import Numerology


class _Reference(NamedTuple):
    """What one device correlates with, in one trial, as ``[source, subcarrier]``."""

    covariance: Array  # with each source's data. The device's own row is the reference's power.
    revealed: FloatArray  # the power of each source's data that the broadcast takes away


def errors_with_correlation(
    errors: FloatArray,
    precoders: ComplexArray,
    broadcast: CoherentScheme | None,
    knowledge: Knowledge,
    asked: Requirements,
) -> FloatArray:
    """From the ``errors[range or velocity, trial, device, target]`` that independent data would give."""
    source, receiver, radar, ofdm = asked.source, asked.model.receiver, knowledge.radar, asked.ofdm
    (trials, devices, _), errors, coupling = precoders.shape, errors.copy(), radar.coupling
    assert coupling is not None
    covariance = np.eye(devices) if source.covariance is None else source.covariance
    power, direct = np.diagonal(covariance).real, radar.paths.direct
    if direct is not None and radar.direct_gain is not None:
        direct = replace(direct, power=radar.direct_gain[..., None] / direct.power.shape[-1])
    paths = _joined([radar.paths.echoes, radar.paths.clutter, *filter(None, [direct])], trials)
    gaussian = np.outer(power, power) + np.abs(covariance) ** 2
    coincidence = np.ones_like(gaussian) if source.joint_energy is None else source.joint_energy / (gaussian + 1e-200)
    if broadcast is not None:
        shares, noise = broadcast.shares(knowledge.uplink.mean), broadcast.noise_variance(knowledge.uplink.noise_mw)
    rise = np.ones((1, devices, 1)) if radar.noise_rise is None else radar.noise_rise
    noise_mw = _for_each(radar.noise_mw[:, None, None] * rise, trials)
    searched_cells = 0 if receiver.detects else receiver.search_end  # with detection an outlier is a miss
    for trial, k in np.argwhere(precoders.any(-1) & (power > 0)):
        precoder, reference = precoders[trial], _Reference(covariance[:, k, None], np.zeros((1, 1)))
        if broadcast is not None:
            reference = broadcast_reference(covariance, k, shares[trial], noise[trial])
            # Each of the two projections takes one of the M dimensions by chance.
            reference = reference._replace(covariance=reference.covariance * (1 - 2 / ofdm.symbols))
        heard = coupling[trial, k] * np.abs(precoder) ** 2
        view = _View(
            k, precoder, power, heard, coincidence[k], noise_mw[trial, k], reference, receiver.settings.weighted, ofdm
        )
        for target in range(errors.shape[-1]):
            loss, added = view.effects(MeanPaths(*paths[:, trial, k]), target, searched_cells)
            errors[:, trial, k, target] = errors[:, trial, k, target] * loss + added
    return errors


def _for_each(values: FloatArray, trials: int) -> FloatArray:
    return np.broadcast_to(values, (trials, *values.shape[1:]))


def _joined(groups: list[MeanPaths], trials: int) -> FloatArray:
    """``[power or delay or Doppler, trial, receiver, source, path]``, with the targets' echoes first."""
    arrays = [np.broadcast_arrays(paths.power, paths.delay_s, paths.doppler_hz) for paths in groups]
    return np.concatenate([[_for_each(one, trials) for one in three] for three in arrays], -1)


def broadcast_reference(covariance: Array, k: int, shares: Array, noise: FloatArray) -> _Reference:
    others = shares * (np.arange(len(shares)) != k)[:, None]
    with_sum = covariance @ others.conj()  # E[C_j·conj(O)]
    sum_power = (others * with_sum).sum(0).real + noise
    with_sum /= np.sqrt(np.where(sum_power > 0, sum_power, np.inf))
    return _Reference(covariance[:, k, None] - with_sum * with_sum[k].conj(), np.abs(with_sum) ** 2)


class _View:
    """One device in one trial. ``heard[source, subcarrier]`` is |G·B|², and ``power[source]`` is that of the data.

    ``coincidence[source]`` is above 1 where that source's values are large just when the device's own are, as in
    gradients. It multiplies that source's interference.
    """

    def __init__(
        self,
        k: int,
        precoder: ComplexArray,
        power: FloatArray,
        heard: FloatArray,
        coincidence: FloatArray,
        noise_mw: FloatArray,
        reference: _Reference,
        weighted: bool,
        ofdm: Numerology,
    ) -> None:
        self._k, self._ofdm, self._power = k, ofdm, power[k]
        self._disturbance = power @ heard + noise_mw + 1e-200
        self._coincident_disturbance = (power * coincidence) @ heard + noise_mw + 1e-200
        self._removable = heard * coincidence[:, None] * reference.revealed
        size = np.abs(precoder[k])
        weight = self._disturbance.min() / self._disturbance if weighted else 1 / np.where(size > 0, size, np.inf)
        self._peak, self._noise = weight * size**2, (weight * size) ** 2
        self._own = np.maximum(reference.covariance[k].real, 1e-12 * power[k])
        self._coherent = weight * precoder[k].conj() * precoder * reference.covariance
        self._coherent[k] = 0

    def effects(self, paths: MeanPaths, target: int, searched_cells: float) -> tuple[FloatArray, FloatArray]:
        """The factors on the range and the velocity variance, and what is added. ``paths`` are ``[source, path]``."""
        ofdm, own = self._ofdm, (self._k, target)
        time = np.arange(ofdm.symbols) - (ofdm.symbols - 1) / 2
        turning = np.exp(
            2j * np.pi * ofdm.symbol_period_s * (paths.doppler_hz - paths.doppler_hz[own])[..., None] * time
        )
        spread = max(time @ time, 1e-9)
        steady, sloped = np.abs(turning.mean(-1)) ** 2, np.abs(turning @ time / spread) ** 2
        # The broadcast removes a path as far as it is steady, and for the range also as far as it is linear in time.
        slow = np.array([steady + sloped * spread / ofdm.symbols, steady]) * paths.power
        left = self._coincident_disturbance - slow.sum(-1) / (paths.power.sum(-1) + 1e-200) @ self._removable
        ramps = tone_ramps(paths.delay_s - paths.delay_s[own], ofdm)
        offset = ofdm.indices - (self._peak * self._own) @ ofdm.indices / (self._peak * self._own).sum()
        axes = (
            (offset, steady, ofdm.subcarriers * ofdm.range_cell_m),
            (np.ones_like(offset), sloped, ofdm.symbols * ofdm.velocity_cell_mps),
        )
        loss, added = np.ones(2), np.zeros(2)
        for i, (lever, in_time, span) in enumerate(axes):
            if (curvature := (self._peak * self._own) @ lever**2) > 0:
                alone = (self._noise * self._disturbance) @ lever**2 / (self._power * (self._peak @ lever**2) ** 2)
                loss[i] = (self._noise * self._own * left[i]) @ lever**2 / curvature**2 / alone
                tilt = np.abs(np.einsum("jpn,jn->jp", ramps, self._coherent * lever) / curvature) ** 2 * in_time
                added[i] = (tilt * paths.power).sum() / (2 * paths.power[own]) * (span / (2 * np.pi)) ** 2
        added[0] += self._false_peaks_m2(paths, own, ramps, steady, searched_cells)
        return loss, added

    def _false_peaks_m2(
        self, paths: MeanPaths, own: tuple[int, int], ramps: ComplexArray, steady: FloatArray, searched_cells: float
    ) -> float:
        """What the coherent interference adds to the range MSE by outgrowing the echo at another whole delay."""
        ofdm, delay = self._ofdm, paths.delay_s[own] * self._ofdm.sample_rate_hz
        cells = np.flatnonzero(np.abs(np.arange(int(searched_cells) + 1) - delay) > 1)
        if not searched_cells or not len(cells):
            return 0.0
        size = np.sqrt(paths.power / paths.power[own])[..., None] / (self._peak * self._own).sum()
        spectra = ramps * self._coherent[:, None] * size
        at_target = (np.abs(spectra.sum(-1)) ** 2 * steady).sum()
        profiles = fft.ifft(spectra * np.exp(-2j * np.pi * ofdm.indices * delay / ofdm.subcarriers), norm="forward")
        rivals = (np.abs(profiles[..., cells % ofdm.subcarriers]) ** 2).sum((0, 1)) + 1e-200
        wins = rivals / (rivals + at_target) * np.exp(-1 / (rivals + at_target))
        return float(wins @ ((cells - delay) * ofdm.range_cell_m) ** 2 / (1 + wins.sum()))
