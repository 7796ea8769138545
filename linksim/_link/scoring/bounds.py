"""The Cramér-Rao bounds (CRLBs) that the estimates are scored against. They rest on the true echoes."""

from typing import NamedTuple

import numpy as np

from linksim._base.arrays import FloatArray
from linksim._base.units import to_db
from linksim._link.channels.radar import RadarChannels
from linksim._link.channels.radar_sinr import RadarSinr
from linksim._scenario.geometry import Geometry
from linksim._sensing.theory.bounds import SILENCE_MW, paper_crlbs
from linksim._sensing.theory.joint_bound import joint_crlbs
from linksim._waveform.numerology import Numerology


class SensingBounds(NamedTuple):
    """``[trial, device, target]``."""

    range_m2: FloatArray
    velocity_m2s2: FloatArray
    paper_range_m2: FloatArray
    paper_velocity_m2s2: FloatArray
    snr_db: FloatArray  # of one resource element, averaged over the used subcarriers
    sinr_db: FloatArray
    angle_deg2: FloatArray | None  # with arrays, for which the SNR and the SINR are per antenna


def true_bounds(
    sinr: RadarSinr, channels: RadarChannels, geometry: Geometry, ofdm: Numerology, clutter_removal: bool
) -> SensingBounds:
    """With several targets or clutter removal, the exact bound is the joint one."""
    gain = channels.own_gain.real**2 + channels.own_gain.imag**2
    per_gain = sinr.power_mw / (sinr.disturbance_mw + SILENCE_MW)
    if gain.shape[-1] <= (0 if clutter_removal else 1):
        exact = np.moveaxis(sinr.unit_crlbs, -1, 0)[..., None] / gain
    else:
        truth = geometry.range_m, geometry.closing_mps, np.angle(channels.own_gain)
        each = gain[..., None] * per_gain[:, :, None]
        exact = np.array(joint_crlbs(each, *truth, ofdm, clutter_removal=clutter_removal))
    return scored_bounds(exact, gain * per_gain.sum(-1, keepdims=True), sinr, channels, ofdm)


def scored_bounds(
    exact: FloatArray, total_sinr: FloatArray, sinr: RadarSinr, channels: RadarChannels, ofdm: Numerology
) -> SensingBounds:
    """From the ``exact`` bounds on range, velocity and any angle, and each echo's SINR summed over the subcarriers."""
    gain = channels.own_gain.real**2 + channels.own_gain.imag**2
    antennas = channels.antennas
    total_snr = gain * sinr.power_mw.sum(-1, keepdims=True) / (channels.noise_mw[:, None, None] + SILENCE_MW)
    bounds = np.array([*exact[:2], *paper_crlbs(total_snr * antennas, ofdm), *exact[2:]])
    snr_db, sinr_db = to_db(np.array([total_snr, total_sinr]) / ofdm.used_count)
    if not channels.noise_mw.any():
        bounds, snr_db = np.where(bounds < SILENCE_MW**0.5, 0.0, bounds), np.full_like(snr_db, np.inf)
    sinr_db = np.where(sinr_db > -to_db(SILENCE_MW) / 2, np.inf, sinr_db)
    return SensingBounds._make([*bounds[:4], snr_db, sinr_db, bounds[4] if antennas > 1 else None])
