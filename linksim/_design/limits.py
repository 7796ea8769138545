"""The sensing limits: what a spectrum achieves, what full power can reach, and the paper's power floor."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from linksim._base.arrays import BoolArray, FloatArray
from linksim._design.problem import DesignProblem, ReceiverModel, SensingLimits, aims_of
from linksim._sensing.receivers.choice import choose_receiver
from linksim._sensing.receivers.settings import ReceiverSettings
from linksim._sensing.theory.bounds import paper_crlbs, range_crlb_m2, velocity_crlb_m2s2
from linksim._waveform.numerology import Numerology

LIMIT_TOLERANCE = 1e-6


class Judgement(NamedTuple):
    """As in ``Transceivers``."""

    feasible: BoolArray
    range_mse_m2: FloatArray | None = None
    velocity_mse_m2s2: FloatArray | None = None


def held_bounds(
    ofdm: Numerology, sensing: SensingLimits, tone_power_mw: FloatArray, *, interference: bool = True
) -> tuple[FloatArray, FloatArray]:
    """Each device's bounds at ``tone_power_mw[..., device, subcarrier]``: the paper's, or else the exact ones."""
    if sensing.bound == "paper":
        echo = (sensing.echo_gain[..., None] * tone_power_mw * ofdm.used).sum(-1)
        return paper_crlbs(_ratio(echo, np.asarray(sensing.noise_mw)[..., None], sensing), ofdm)
    sinr = _ratio(
        sensing.echo_gain[..., None] * tone_power_mw, _disturbance_mw(sensing, tone_power_mw, interference), sensing
    )
    return range_crlb_m2(sinr, ofdm), velocity_crlb_m2s2(sinr, ofdm)


def judge(problem: DesignProblem, tone_power_mw: FloatArray) -> Judgement:
    """Whether each device's limits hold to 1e-6 at this |B|². One that sits out has no limits, and no errors."""
    sensing, sends = problem.sensing, aims_of(problem) > 0
    met = np.ones(np.broadcast_shapes(tone_power_mw.shape[:-1], (*problem.batch_shape, 1)), bool)
    if sensing is None:
        return Judgement(met)
    if sensing.bound != "receiver":
        errors = held_bounds(problem.ofdm, sensing, tone_power_mw)
        return Judgement(met & (_over_limit(errors, sensing) <= 1 + LIMIT_TOLERANCE) | ~sends)
    model = receiver_model(sensing, problem.ofdm)
    predicted = model.receiver.error_predictor(*echo_and_disturbance_mw(sensing, tone_power_mw), model).predict()
    range_m2, velocity_m2s2 = (np.where(sends[:, None] & met[..., None], values, np.nan) for values in predicted[:2])
    met &= _over_limit((range_m2.max(-1), velocity_m2s2.max(-1)), sensing) <= 1 + LIMIT_TOLERANCE
    return Judgement(met | ~sends, range_m2, velocity_m2s2)


def receiver_model(sensing: SensingLimits, ofdm: Numerology) -> ReceiverModel:
    """For this numerology, since a user may have replaced the problem's."""
    model = sensing.receiver or ReceiverModel(receiver=choose_receiver(ofdm, ReceiverSettings()))
    return replace(model, receiver=replace(model.receiver, ofdm=ofdm))


def echo_and_disturbance_mw(sensing: SensingLimits, tone_power_mw: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each device's weakest echo, and its noise plus interference, as ``[..., device, subcarrier]``."""
    echo_mw, disturbance_mw = np.broadcast_arrays(
        sensing.echo_gain[..., None] * tone_power_mw, _disturbance_mw(sensing, tone_power_mw)
    )
    return echo_mw, disturbance_mw


def reachable_limits(
    ofdm: Numerology, power_mw: ArrayLike, sensing: SensingLimits, shaped: bool
) -> tuple[FloatArray, FloatArray]:
    """The least range and velocity bounds that full power reaches against noise alone.

    The spectrum is flat or, if ``shaped``, the best for ranging: half the power on each outermost tone.
    """
    share = ofdm.used / ofdm.used_count
    if shaped:
        share = np.bincount(np.flatnonzero(ofdm.used)[[0, -1]], minlength=ofdm.subcarriers) / 2
    return held_bounds(ofdm, sensing, np.asarray(power_mw, float)[..., None] * share, interference=False)


def flat_spectrum_mw(problem: DesignProblem) -> FloatArray:
    """Each budget spread evenly over the used tones: ``[..., device, subcarrier]``."""
    budget = problem.power_mw * np.ones(problem.devices)
    return budget[..., None] * (problem.ofdm.used / problem.ofdm.used_count)


def floor_share(problem: DesignProblem) -> FloatArray:
    """The power floor as a share of each budget, at most 1: ``[..., device]``.

    It is the least power at which a flat spectrum meets the limits while the others send flat at full power.
    Under the paper's bound that is its ρ'/P.
    """
    if problem.sensing is None:
        return np.zeros(problem.devices)
    sensing = problem.sensing
    share = np.fmin(_over_limit(held_bounds(problem.ofdm, sensing, flat_spectrum_mw(problem)), sensing), 1.0)
    limited = np.minimum(sensing.max_range_mse_m2, sensing.max_velocity_mse_m2s2) < np.inf
    return np.where(limited & (share == 0), 1e-12, share)  # a noiseless radar needs next to nothing, but not nothing


def _disturbance_mw(sensing: SensingLimits, tone_power_mw: FloatArray, interference: bool = True) -> FloatArray:
    noise_mw = np.asarray(sensing.noise_mw)[..., None, None]
    if interference and sensing.noise_rise is not None:
        noise_mw = noise_mw * sensing.noise_rise
    if not interference or sensing.coupling is None:
        return noise_mw
    return np.einsum("...kjn,...jn->...kn", sensing.coupling, tone_power_mw) + noise_mw


def _over_limit(bounds: tuple[FloatArray, FloatArray], sensing: SensingLimits) -> FloatArray:
    """The worse of the two ratios. No limit gives 0, even where the bound is infinite."""
    limits = sensing.max_range_mse_m2, sensing.max_velocity_mse_m2s2
    ratios = [np.where(limit < np.inf, bound, 0.0) / limit for bound, limit in zip(bounds, limits, strict=True)]
    return np.maximum(*ratios)


def _ratio(echo: FloatArray, disturbance: FloatArray, sensing: SensingLimits) -> FloatArray:
    """Echo over disturbance, where no echo gives 0 even without noise."""
    if np.all(sensing.noise_mw):
        return echo / disturbance
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(echo > 0, echo / disturbance, 0.0)
