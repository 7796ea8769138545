"""What a correlation between the devices' data does to the radar, with and without the broadcast.

The bounds and the designer take the other devices' signals for noise. The part that is correlated with a device's
reference does not average out over the frame: each of its paths tilts the peak, which is worked out here to first
order, and raises false peaks, which are taken as Gaussian. The broadcast removes most of that part, with some of the
interference and some of the echo.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft

from linksim._base.arrays import Array, ComplexArray, FloatArray
from linksim._channel.geometry import MeanPaths
from linksim._channel.paths import tone_ramps
from linksim._design.problem import Transceivers
from linksim._link.channels.radar import mean_radar
from linksim._link.channels.scene import Knowledge
from linksim._link.checks.radar_levels import radar_levels
from linksim._link.checks.validity import Finding, Severity
from linksim._link.planning.design import Goal, Requirements
from linksim._link.planning.scene_losses import NEGLIGIBLE_LOSS
from linksim._link.stages.sensing import estimate_noise, own_shares, receiver_of
from linksim._link.stages.source import DataSource
from linksim._scenario.geometry import Geometry, geometry_at
from linksim._scenario.trial_values import TrialValues
from linksim._waveform.numerology import Numerology

_NOTICEABLE = 0.1  # the coherent interference, over the noise and all interference


class _Reference(NamedTuple):
    """What one device correlates with, in one trial, as ``[source, subcarrier]``."""

    covariance: Array  # with each source's data. The device's own row is the reference's power.
    revealed: FloatArray  # the power of each source's data that the broadcast takes away


def correlation_findings(values: TrialValues, covariance: Array | None, goal: Goal) -> Iterator[Finding]:
    radar = values.scenario.radar
    if covariance is None or radar.interference == "none" or radar.cancellation == "cooperative":
        return
    if len(senders := np.flatnonzero(np.diagonal(covariance))) < 2:
        return
    covariance, weights = covariance[senders][:, senders], 1.0 if goal.weights is None else goal.weights[senders]
    power = np.diagonal(covariance).real
    if broadcast := radar.cancellation == "broadcast":
        shares = (weights * np.ones(len(senders), complex))[:, None]
        references = (_broadcast_reference(covariance, k, shares, np.zeros(1)) for k in range(len(senders)))
        covariance = np.hstack([reference.covariance for reference in references])
    squares = np.abs(covariance) ** 2 / np.outer(power, np.maximum(np.diagonal(covariance).real, 1e-9 * power))
    correlation = np.sqrt(squares[~np.eye(len(senders), dtype=bool)].mean())
    levels = radar_levels(values, geometry_at(values))
    share = (levels.interference_mw / (levels.interference_mw + levels.noise_mw[:, None])).max()
    if values.ofdm.symbols * correlation**2 * share > _NOTICEABLE:
        cure = '"cooperative" removes that.' if broadcast else '"broadcast" removes what all devices have in common.'
        message = (
            f"The devices' data have a correlation of {correlation:.2g}{' even after the broadcast' * broadcast}, so "
            "the others' signals look like a device's own echo. The bounds and the design take them for noise, and the "
            f"real errors can be far larger. radar.cancellation = {cure}"
        )
        yield Finding("correlated data", Severity.DOUBTFUL, correlation, message)


def with_correlation(
    design: Transceivers,
    source: DataSource,
    values: TrialValues,
    geometry: Geometry,
    knowledge: Knowledge,
    asked: Requirements,
) -> Transceivers:
    """Correct the predicted errors, and mark the devices that then miss a limit. This changes no design."""
    receiver, coupling = receiver_of(values.scenario), knowledge.radar.coupling
    if design.range_mse_m2 is None or coupling is None or (source.covariance is None and not receiver.hears_broadcast):
        return design
    covariance = np.eye(values.scenario.device_count) if source.covariance is None else source.covariance
    ofdm, power, mean = values.ofdm, np.diagonal(covariance).real, mean_radar(values, geometry)
    direct, radar = mean.direct, knowledge.radar
    if direct is not None and radar.direct_gain is not None:
        direct = replace(direct, power=radar.direct_gain[..., None] / direct.power.shape[-1])
    paths = _joined([mean.echoes, mean.clutter, *filter(None, [direct])], values)
    gaussian = np.outer(power, power) + np.abs(covariance) ** 2
    coincidence = np.ones_like(gaussian) if source.joint_energy is None else source.joint_energy / (gaussian + 1e-200)
    shares, noise_in_estimate = own_shares(design, knowledge.uplink), estimate_noise(design, knowledge.uplink)
    rise = np.ones((1, len(power), 1)) if radar.noise_rise is None else radar.noise_rise
    noise_mw = values.for_every_trial(radar.noise_mw[:, None, None] * rise)
    searched_cells = 0 if receiver.detects else asked.receiver.search_cells(ofdm)  # with detection an outlier is a miss
    before = np.array([design.range_mse_m2, design.velocity_mse_m2s2])
    errors = before.copy()
    for trial, k in np.argwhere(design.precoder.any(-1) & (power > 0)):
        precoder, reference = design.precoder[trial], _Reference(covariance[:, k, None], np.zeros((1, 1)))
        if receiver.hears_broadcast:
            reference = _broadcast_reference(covariance, k, shares[trial], noise_in_estimate[trial])
            # Two projections take this much by chance.
            reference = reference._replace(covariance=reference.covariance * (1 - 2 / ofdm.symbols))
        heard = coupling[trial, k] * np.abs(precoder) ** 2
        view = _View(
            k, precoder, power, heard, coincidence[k], noise_mw[trial, k], reference, receiver.settings.weighted, ofdm
        )
        for target in range(errors.shape[-1]):
            loss, added = view.effects(MeanPaths(*paths[:, trial, k]), target, searched_cells)
            errors[:, trial, k, target] = errors[:, trial, k, target] * loss + added
    aims = [aim[..., None] for aim in asked.aims]
    lost = [(new > aim) & (new > NEGLIGIBLE_LOSS * old) for new, old, aim in zip(errors, before, aims, strict=True)]
    feasible = design.feasible & ~np.any(lost, (0, -1))
    return replace(design, feasible=feasible, range_mse_m2=errors[0], velocity_mse_m2s2=errors[1])


def _joined(groups: list[MeanPaths], values: TrialValues) -> FloatArray:
    """``[power or delay or Doppler, trial, receiver, source, path]``, with the targets' echoes first."""
    arrays = [np.broadcast_arrays(paths.power, paths.delay_s, paths.doppler_hz) for paths in groups]
    return np.concatenate([[values.for_every_trial(one) for one in three] for three in arrays], -1)


def _broadcast_reference(covariance: Array, k: int, shares: Array, noise: FloatArray) -> _Reference:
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
        self._felt = (power * coincidence) @ heard + noise_mw + 1e-200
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
        left = self._felt - slow.sum(-1) / (paths.power.sum(-1) + 1e-200) @ self._removable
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
