"""A problem's sensing limits in the units of ``scaling``."""

import numpy as np

from linksim._base.arrays import BoolArray, FloatArray, as_batch
from linksim._design.limits import floor_share
from linksim._design.problem import SensingLimits
from linksim._design.scaling import ScaledUplink, on_used_tones, per_entry
from linksim._design.solvers.operating_point import LOBES, MARGIN, POWER, RANGE, VELOCITY, ScaledProblem, least_noise
from linksim._design.solvers.sidelobe_guard import Guard
from linksim._sensing.theory.bounds import range_crlb_scale, velocity_crlb_scale

# A noiseless radar is designed as if the whole budget gave this SNR.
_NOISELESS_SNR = 1e12


def scale_problem(uplink: ScaledUplink, error: FloatArray, sensing: SensingLimits) -> tuple[ScaledProblem, BoolArray]:
    """The batch as a ``ScaledProblem``, and which of its limits are ``[entry, constraint, device]`` worth enforcing.

    The others are absent, or out of reach even against noise alone. Their target is the most that is in reach.
    """
    batch = _exact_targets(uplink, error, sensing)
    reach = 1 / least_noise(batch)[:, None]
    enforced = (batch.target > 0) & (batch.target <= reach * (1 + 1e-12))
    return batch._replace(target=np.minimum(batch.target, reach) * (1 + MARGIN)), enforced


def violations(batch: ScaledProblem, amplitude: FloatArray) -> FloatArray:
    """``Iterate.violation`` of a whole batch under the exact bound, with 0 in the row of the budgets."""
    power = amplitude**2
    disturbance = batch.radar_noise
    if batch.coupling.size:
        disturbance = disturbance + np.einsum("ekjn,ejn->ekn", batch.coupling, power)
    sinr = power / disturbance
    information = np.zeros_like(batch.target)
    information[:, VELOCITY] = total = sinr.sum(-1) + 1e-100
    centre = (sinr * batch.position).sum(-1) / total
    information[:, RANGE] = (sinr * (batch.position - centre[..., None]) ** 2).sum(-1)
    ratio = np.divide(information, batch.target, out=np.full_like(information, 4.0), where=batch.target > 0)
    ratio[:, POWER], ratio[:, LOBES] = 1.0, 4.0
    return 2 * (1 - np.sqrt(ratio))


def _exact_targets(uplink: ScaledUplink, error: FloatArray, sensing: SensingLimits) -> ScaledProblem:
    """A limit that no spectrum can act on (no echo, one symbol, one tone) is dropped."""
    problem, ofdm = uplink.problem, uplink.problem.ofdm
    entries, devices, tones = uplink.gain.shape
    index = ofdm.indices[ofdm.used]
    half_band = (index[-1] - index[0]) / 2
    position = (index - index[0]) / half_band - 1 if tones > 1 else np.zeros(1)
    target, coupling = np.zeros((entries, LOBES + 1, devices)), np.zeros((entries, devices, 0, tones))
    guard = Guard(
        (index - index[0]).astype(float), np.ones(tones), 2 * np.pi / ofdm.subcarriers, *np.zeros((2, entries, devices))
    )
    if sensing.bound == "paper":  # a floor on ‖x‖² is a velocity limit at unit noise
        target[:, VELOCITY] = per_entry(problem, floor_share(problem))
        return ScaledProblem(
            uplink.gain, error, np.ones_like(uplink.gain), coupling, target, position, guard, False, problem.weights
        )

    echo_mw = per_entry(problem, sensing.echo_gain) * uplink.power_mw
    per_echo = 1 / np.where(echo_mw > 0, echo_mw, np.inf)
    if ofdm.symbols > 1:
        target[:, VELOCITY] = velocity_crlb_scale(ofdm) / per_entry(problem, sensing.max_velocity_mse_m2s2)
    if tones > 1:
        target[:, RANGE] = range_crlb_scale(ofdm) / half_band**2 / per_entry(problem, sensing.max_range_mse_m2)
    target *= (echo_mw > 0)[:, None]
    if sensing.coupling is not None:
        relative = per_echo[:, :, None] * uplink.power_mw[:, None]
        coupling = on_used_tones(problem, sensing.coupling, (devices, devices)) * relative[..., None]
    radar_noise = np.maximum(
        as_batch(sensing.noise_mw, problem.batch_shape, (), float)[:, None] * per_echo, 1 / _NOISELESS_SNR
    )
    rise = np.ones(tones) if sensing.noise_rise is None else on_used_tones(problem, sensing.noise_rise, (devices,))
    radar_noise = radar_noise[..., None] * rise
    return ScaledProblem(uplink.gain, error, radar_noise, coupling, target, position, guard, False, problem.weights)
