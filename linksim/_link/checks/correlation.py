"""Whether the devices' data are so correlated that the radar's bounds do not hold."""

from collections.abc import Iterator

import numpy as np

from linksim._aircomp.schemes.prediction import unfaded_mse
from linksim._base.arrays import Array
from linksim._link.channels.uplink import UplinkModel
from linksim._link.checks.findings import Finding, Severity
from linksim._link.checks.radar_levels import radar_levels
from linksim._link.choices import receiver_for
from linksim._link.planning.correlated_data import broadcast_reference
from linksim._link.planning.design import Goal
from linksim._scenario.geometry import geometry_at
from linksim._scenario.trial_values import TrialValues

_WEAK_BROADCAST = 0.1  # the AirComp MSE without fading, over that of answering zero
_NOTICEABLE = 0.1  # the coherent interference, over the noise and all interference


def broadcast_findings(values: TrialValues, uplink: UplinkModel) -> Iterator[Finding]:
    """The broadcast cures only as much as the estimate shows of the other devices' data."""
    if receiver_for(values.scenario).cancellation != "broadcast":
        return
    signal_mw = uplink.mean_gain * values.power_mw * values.scenario.uplink.antenna_count / values.ofdm.used_count
    shares = unfaded_mse(signal_mw, uplink.noise_mw) * values.scenario.device_count
    if shares[row := int(shares.argmax())] > _WEAK_BROADCAST:
        message = (
            f'radar.cancellation = "broadcast" rests on a weak uplink. Even without fading, the estimate\'s error is '
            f"{shares[row]:.0%} of the power of an independent mean, so much of any correlation stays. Strengthen the "
            'uplink, or use "cooperative".'
        )
        yield Finding("weak broadcast", Severity.DOUBTFUL, float(shares[row]), message, row)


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
        references = (broadcast_reference(covariance, k, shares, np.zeros(1)) for k in range(len(senders)))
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
