"""Allowing for drift: the scenario's statistics of its oscillators, and the times at which the channel is needed.

It knows the offsets' spread or their bound, and never an offset itself.
"""

import numpy as np

from linksim._base.arrays import FloatArray
from linksim._channel.drift import DopplerSpectrum, Fading, Oscillators, drifted
from linksim._channel.estimation import ChannelEstimate
from linksim._channel.radios.synchronisation import offset_crlb_hz2
from linksim._link.preamble.beacon import beacon_snr
from linksim._link.preamble.timeline import Timeline
from linksim._link.radios import CARRIER_KEYS, tolerance_hz
from linksim._scenario.trial_values import TrialValues

_GAUSS_POINTS = 0.5 + np.array([-1, 1]) / 12**0.5  # two times in each symbol, so that the drift within it counts too


def allowing_for_drift(
    known: ChannelEstimate,
    estimate_variance: FloatArray,
    fading: Fading | None,
    timeline: Timeline,
    values: TrialValues,
) -> ChannelEstimate:
    if fading is None and not any(values.per_device(key).any() for key in CARRIER_KEYS):
        return known
    lag_s, corrects = lags_s(timeline, values), values.scenario.uplink.beacon_symbols > 1
    if corrects:
        gain = np.abs(known.mean[:, :, 0]) ** 2 + (0 if known.error_variance is None else known.error_variance[:, :, 0])
        variance_hz2 = residual_variance_hz2(gain.compress(values.ofdm.used, -1).mean(-1), values)
        coherence = np.exp(-2 * np.pi**2 * variance_hz2[..., None] * lag_s**2)
    else:  # any device may have any of the listed offsets, with either sign
        listed_hz = values.per_device("impairments.cfo_hz")[:, None, None]
        coherence = np.sinc(2 * tolerance_hz(values)[..., None] * lag_s)
        if listed_hz.any():
            coherence = np.cos(2 * np.pi * np.sort(np.abs(listed_hz)) * lag_s[..., None]).mean(-1) * coherence
    # A walk is further from its mean over the pilots by a third of their length than from their end.
    walked_s = np.maximum(lag_s - timeline.pilots_s / 6, 0)
    coherence = (
        np.exp(-np.pi * values.per_device("impairments.phase_noise_linewidth_hz")[..., None] * walked_s) * coherence
    )
    beacon_s = (timeline.beacon_start_s + values.scenario.uplink.beacon_symbols * values.ofdm.symbol_period_s / 2)[
        :, None
    ]
    oscillators = Oscillators(coherence, timeline.learnt_s - beacon_s if corrects and fading is not None else None)
    return drifted(known, estimate_variance, lag_s, fading or _static(), oscillators)


def lags_s(timeline: Timeline, values: TrialValues) -> FloatArray:
    """``[trial, device, time]``: from when each channel was learnt to times spread over the data's symbols."""
    ofdm = values.ofdm
    samples = (
        np.arange(ofdm.symbols)[:, None] * ofdm.symbol_samples + ofdm.cyclic_prefix + _GAUSS_POINTS * ofdm.subcarriers
    )
    in_pilots = ofdm.cyclic_prefix / 2 * (timeline.pilots_s > 0)  # their prefixes are not used
    return (samples.ravel() - 0.5 - in_pilots) / ofdm.sample_rate_hz - timeline.learnt_s[..., None]


def residual_variance_hz2(gain: FloatArray, values: TrialValues) -> FloatArray:
    """``[trial, device]``: of the offset that a beacon leaves a device at rest, whose mean power gain is ``gain``.

    Not knowing the channel lifts the bound by 1 + 1/(S·ρ), for the mean SNR ρ. The slope that is fitted to a Wiener
    phase over the time D has the variance (6/5)·2π·linewidth/D. A beacon that is lost leaves any offset in its span.
    """
    ofdm, symbols = values.ofdm, values.scenario.uplink.beacon_symbols
    total_snr = np.maximum(beacon_snr(gain, values), 1e-30)
    of_noise = offset_crlb_hz2(total_snr, symbols, ofdm) * (1 + ofdm.used_count / (symbols * total_snr))
    linewidth_hz = values.per_device("impairments.phase_noise_linewidth_hz")
    of_walk = 1.2 * linewidth_hz / (2 * np.pi * symbols * ofdm.symbol_period_s)
    return np.minimum(of_noise + of_walk, 1 / (12 * ofdm.symbol_period_s**2))


def _static() -> Fading:
    none = np.zeros((1, 1))
    return Fading(
        none, none, none, np.ones((1, 1, 1), complex), DopplerSpectrum(none[None], none[None] + 1, True), none, None
    )
