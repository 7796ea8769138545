"""What the estimates are held against: the truth, the bounds, and the same for the fused views."""

from dataclasses import dataclass

import numpy as np

from linksim._base.arrays import Array, FloatArray
from linksim._base.units import to_db
from linksim._link.radar_scene import RadarScene, RadarState
from linksim._sensing.bounds import paper_crlbs, range_crlb_m2, velocity_crlb_m2s2
from linksim._sensing.fusion import fuse_views, fusion_crlb
from linksim._waveform.numerology import Numerology

_SILENCE_MW = 1e-100  # stands in for no noise at all, so that bounds tend to zero instead of dividing by it


@dataclass(frozen=True)
class Illumination:
    """Each device's spectrum against what disturbs it, as ``[trial, device, subcarrier]``."""

    power_mw: FloatArray
    noise_mw: float
    disturbance_mw: FloatArray
    per_gain: FloatArray  # the SINR of an echo with α² = 1
    unit_crlbs: FloatArray  # [quantity, trial, device, 1]: that echo's range and velocity bounds


def illuminate(power_mw: FloatArray, coupling: FloatArray | None, noise_mw: float, ofdm: Numerology) -> Illumination:
    interference_mw = np.zeros_like(power_mw) if coupling is None else np.einsum("tkjn,tjn->tkn", coupling, power_mw)
    disturbance_mw = interference_mw + noise_mw
    per_gain = power_mw / (disturbance_mw if noise_mw else disturbance_mw + _SILENCE_MW)
    unit_crlbs = np.array([range_crlb_m2(per_gain, ofdm), velocity_crlb_m2s2(per_gain, ofdm)])[..., None]
    return Illumination(power_mw, noise_mw, disturbance_mw, per_gain, unit_crlbs)


def truth_and_bounds(
    scene: RadarScene, state: RadarState, light: Illumination, ofdm: Numerology, clutter_removal: bool
) -> dict[str, Array]:
    """Arrays ``[trial, device, target]``. With several targets or clutter removal, the bound is the joint one."""
    gain = state.own_gain.real**2 + state.own_gain.imag**2
    range_m, closing_mps = (np.broadcast_to(truth, gain.shape) for truth in (scene.range_m, scene.closing_mps))
    if gain.shape[-1] == 1 and not clutter_removal:
        crlbs = light.unit_crlbs / gain
    else:
        from linksim._sensing.joint_bound import joint_crlbs

        sinr, phase = gain[..., None] * light.per_gain[:, :, None], np.angle(state.own_gain)
        crlbs = np.array(joint_crlbs(sinr, range_m, closing_mps, phase, ofdm, clutter_removal=clutter_removal))
    total_snr = gain * light.power_mw.sum(-1, keepdims=True) / (light.noise_mw or _SILENCE_MW)
    paper = np.array(paper_crlbs(total_snr, ofdm))
    if not light.noise_mw:
        crlbs, paper = (np.where(bound < _SILENCE_MW**0.5, 0.0, bound) for bound in (crlbs, paper))
    snr_db, sinr_db = to_db(np.array([total_snr, gain * light.per_gain.sum(-1, keepdims=True)]) / ofdm.used_count)
    return {
        "range_m": range_m,
        "velocity_mps": closing_mps,
        "range_crlb_m2": crlbs[0],
        "velocity_crlb_m2s2": crlbs[1],
        "range_crlb_paper_m2": paper[0],
        "velocity_crlb_paper_m2s2": paper[1],
        "echo_snr_db": snr_db if light.noise_mw else np.full_like(snr_db, np.inf),
        "echo_sinr_db": np.where(sinr_db > -to_db(_SILENCE_MW) / 2, np.inf, sinr_db),
    }


def fused_views(scene: RadarScene, light: Illumination, results: dict[str, Array]) -> dict[str, Array]:
    """Each target's position and velocity vector, ``[trial, target, axis]``, with their bounds.

    A view's weight comes from its own spectrum and the radar equation at its *estimated* range.
    """
    devices, targets = scene.devices, scene.targets
    ranges, speeds = (results[name].swapaxes(1, 2) for name in ("range_estimate_m", "velocity_estimate_mps"))
    variances = light.unit_crlbs.swapaxes(2, 3) * np.maximum(ranges, 1.0) ** 4
    position, velocity = fuse_views(devices.position_m, devices.velocity_mps, ranges, speeds, *variances)
    bounds = np.array(
        [
            fusion_crlb(
                devices.position_m,
                devices.velocity_mps,
                targets.position_m[t],
                targets.velocity_mps[t],
                results["range_crlb_m2"][..., t],
                results["velocity_crlb_m2s2"][..., t],
            )
            for t in range(len(targets.position_m))
        ]
    )
    return {
        "target_position_m": np.broadcast_to(targets.position_m, position.shape),
        "target_position_estimate_m": position,
        "target_position_crlb_m2": bounds[:, 0].swapaxes(0, 1),
        "target_velocity_mps": np.broadcast_to(targets.velocity_mps, position.shape),
        "target_velocity_estimate_mps": velocity,
        "target_velocity_crlb_m2s2": bounds[:, 1].swapaxes(0, 1),
    }
