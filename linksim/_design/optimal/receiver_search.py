"""Holding a receiver's predicted error to the limits.

The search works with information targets, for which it has derivatives: for velocity, for range, and for the margin
of each sidelobe. They start from the limits, with allowances for what the prediction adds. Wherever the prediction
then still exceeds a limit, that device's targets are raised by the excess, and the search goes on from where it ended.

The allowances only steer the search, and the prediction alone says whether a design is feasible. Those that are not
derived were chosen by trial. ``scripts/receiver_family.py`` and ``tests/experiment/test_receiver_bound.py`` judge
them.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from linksim._base.arrays import Array, BoolArray, FloatArray, IntArray, as_batch
from linksim._design.limits import receiver_model
from linksim._design.optimal.certificate import Relaxation
from linksim._design.optimal.limited_search import search_within_limits
from linksim._design.problem import ReceiverModel, SensingLimits
from linksim._design.scaling import ScaledUplink, per_entry
from linksim._design.solvers.operating_point import LOBES, MARGIN, RANGE, VELOCITY, ScaledProblem, least_noise
from linksim._design.solvers.sqp import Shaped
from linksim._sensing.model.windows import subcarrier_taper
from linksim._sensing.theory.interval_errors import exponent_for, snr_against_noise
from linksim._sensing.theory.receiver_error import ErrorPredictor
from linksim._waveform.numerology import Numerology

_RAREST = 1e-7  # no rival of the true peak may win more often, so that a run of any usual length sees no outlier
_RIVAL_SHARE = 1e-3  # nor may it add more than this share of the limit
_NOTICEABLE_RATE = 1e-6  # a design that has more outliers is searched, even if it meets its limits
# At worst, ``ErrorPredictor._straddle`` costs a flat spectrum the factor 0.9/0.81 = 1.11. This is a little more.
_COARSE_SEARCH_LOSS = 1.15
_PAD = 1.002  # a target aims this far past its limit, since the spectrum changes shape on the way there
_CORRECTIONS = 6

# What is in reach, over the most velocity information. At the positions p, the matched filter's range information
# (Σ p²·x)² / Σ p² is at most Σ p⁴ / Σ p², by Cauchy-Schwarz. That tends to 3/5 for many tones.
_MATCHED_RANGE_REACH = 0.6
_NEAREST_PLATEAU_CELLS = 0.75
_LOBE_REACH = 0.7  # a flat spectrum's least margin from there on, 1 - sinc(0.75)

# A sidelobe's margin Σ u·c has the relative variance Σ(u·c)² / (Σ u·c)², in units of one tone's. That is 1 where one
# tone carries the margin and 1/2 where two do, as in the sparse spectra whose sidelobes bind. This lies between.
_MARGIN_VARIANCE = 0.7
# At a distance δ near the peak, the exponent is E = δ²/(4σ²), so δ = 2σ·√E. This is that 2, times an allowance of 1.2
# for a lobe that falls more slowly than its parabola. It covers power on the two band edges out to 0.65 cells.
_PLATEAU_DEVIATIONS = 2.4
# A flat spectrum's small terms in ``ErrorPredictor._local_variances`` are 1.9 over the frame's SNR, and 3.8 times the
# energy's variance over the resource elements. The first is rounded up. The second allows for 38% of the tones in use.
_SNR_TERM, _ENERGY_TERM = 2, 10

_BY_OUTLIERS = 1.02  # an excess is put down to outliers where they raise the error by this factor
_MOST_SURPLUS = 3  # information beyond this many times its target is not asked for again
_LEAST_LOBE_RAISE = 1.2  # in a correction for outliers
_SHORT = 1e-3  # the violation from which a device is short of a target


def search_for_receiver(
    uplink: ScaledUplink, batch: ScaledProblem, sensing: SensingLimits, relaxation: Relaxation, history: bool
) -> Shaped:
    """``batch`` has the targets that the exact bound would need."""
    problem, ofdm = uplink.problem, uplink.problem.ofdm
    model = _for_each_entry(receiver_model(sensing, ofdm), problem.batch_shape, problem.devices)
    limits = np.array([per_entry(problem, sensing.max_range_mse_m2), per_entry(problem, sensing.max_velocity_mse_m2s2)])
    batch = _with_first_targets(batch, model, limits, ofdm)

    def predictor(rows: IntArray, amplitude: FloatArray) -> ErrorPredictor:
        power, disturbance = np.zeros((2, len(rows), problem.devices, ofdm.subcarriers))
        power[..., ofdm.used] = amplitude[rows] ** 2
        disturbance[...], disturbance[..., ofdm.used] = 1.0, batch.radar_noise[rows]
        if batch.coupling.size:
            disturbance[..., ofdm.used] += np.einsum("ekjn,ejn->ekn", batch.coupling[rows], amplitude[rows] ** 2)
        return model.receiver.error_predictor(power, disturbance, _mapped(model, lambda values: values[rows]))

    rows = np.arange(len(batch.gain))
    errors = predictor(rows, relaxation.amplitude).predict()
    # A guard asks for more than the prediction does, so a device that has one is always searched.
    noticeable = (errors.outlier_rate.max(-1) > _NOTICEABLE_RATE) | (model.guard[..., 0] > 1)
    wanted = ((_excess(errors[:2], limits) > 1).any(0) | (noticeable & (limits < np.inf).any(0))).any(-1)
    best = None
    for correction in range(_CORRECTIONS + 1):
        reachable, enforced = _within_reach(batch)
        best, met = search_within_limits(reachable, enforced, relaxation, history, wanted, best)
        rows = np.flatnonzero(wanted & (met | (correction == 0)))
        if correction == _CORRECTIONS or not len(rows):
            break
        # Outliers from fades fall only in proportion to the SINR, so they are chased no further than power reaches.
        most = 1 / least_noise(batch)[rows] if any(model.fluctuations) else np.inf
        raised = _raised_targets(
            predictor(rows, best.amplitude), limits[:, rows], batch.target[rows], best.violation[rows], most
        )
        wanted = np.zeros_like(wanted)
        wanted[rows] = (raised > batch.target[rows]).any((1, 2))
        batch.target[rows] = raised
    assert best is not None
    return best


def _for_each_entry(model: ReceiverModel, leading: tuple[int, ...], devices: int) -> ReceiverModel:
    core = devices, len(model.fluctuations)
    return _mapped(model, lambda values: as_batch(values, leading, core, float))


def _mapped(model: ReceiverModel, change: Callable[[Array], Any]) -> ReceiverModel:
    return replace(model, **{name: change(v) for name, v in vars(model).items() if isinstance(v, np.ndarray)})


def _excess(errors: tuple[FloatArray, ...], limits: FloatArray) -> FloatArray:
    """``[range or velocity, entry, device]``: the worst target's error over the limit, or 0 without a limit."""
    return np.where(limits < np.inf, np.array(errors).max(-1), 0) / limits


def _with_first_targets(
    batch: ScaledProblem, model: ReceiverModel, limits: FloatArray, ofdm: Numerology
) -> ScaledProblem:
    receiver, symbols, guard = model.receiver, ofdm.symbols, model.guard[..., 0]
    cells, losses = receiver.search_end, receiver.clutter_loss(model.velocity_mps)
    range_loss, velocity_loss = ((loss / model.relative_gain).max(-1) for loss in losses)
    near = np.minimum(model.range_m / ofdm.range_cell_m, cells)
    far_cells = np.maximum(near, cells - near).max(-1) + 0.5
    spans = np.array([far_cells * ofdm.range_cell_m, np.full_like(far_cells, symbols * ofdm.velocity_cell_mps / 2)])
    allowed = np.minimum(_RIVAL_SHARE * limits / spans**2, _RAREST)

    target, limited = batch.target.copy(), batch.target.any(1)
    snr = snr_against_noise(allowed.min(0), ofdm, cells, receiver.antennas) * _COARSE_SEARCH_LOSS * guard
    exponent = exponent_for(allowed[0], _MARGIN_VARIANCE * model.energy_variance / symbols) * guard
    small_terms = (
        _PAD
        + _SNR_TERM / np.maximum(snr, symbols * target[:, VELOCITY])
        + _ENERGY_TERM * model.energy_variance / (symbols * ofdm.used_count)
    )
    with np.errstate(invalid="ignore"):
        target[:, LOBES] = np.where(target[:, RANGE] > 0, exponent / symbols * range_loss, 0)
        target[:, RANGE] = np.nan_to_num(target[:, RANGE] * range_loss * small_terms, posinf=np.inf)
        precise = np.nan_to_num(target[:, VELOCITY] * velocity_loss * small_terms, posinf=np.inf)
        target[:, VELOCITY] = np.where(limited, np.maximum(precise, snr / symbols * range_loss), 0)
    # Nearer than this, the main lobe of a spectrum on its range limit has not yet fallen by the margin.
    plateau_cells = np.maximum(
        np.minimum(_PLATEAU_DEVIATIONS * np.sqrt(exponent * limits[0]) / ofdm.range_cell_m, 2 * far_cells),
        _NEAREST_PLATEAU_CELLS,
    )
    guarded = batch.guard._replace(
        taper=subcarrier_taper(receiver.window, ofdm)[ofdm.used], plateau_cells=plateau_cells, far_cells=far_cells
    )
    return batch._replace(target=target, guard=guarded, matched=not receiver.settings.weighted)


def _within_reach(batch: ScaledProblem) -> tuple[ScaledProblem, BoolArray]:
    """A target that is out of reach even against noise alone becomes the most that is in reach, and is not enforced."""
    shares = np.array([1, 1, _MATCHED_RANGE_REACH if batch.matched else 1, _LOBE_REACH])
    reach = shares[:, None] / least_noise(batch)[:, None]
    enforced = (batch.target > 0) & (batch.target <= reach)
    return batch._replace(target=np.minimum(batch.target, reach) * (1 + MARGIN)), enforced


def _raised_targets(
    predictor: ErrorPredictor,
    limits: FloatArray,
    target: FloatArray,
    violation: FloatArray,
    most_sinr: FloatArray | float,
) -> FloatArray:
    """The targets that should bring each prediction within its limit, if the spectra keep their shapes."""
    errors = predictor.predict()
    excess, of_inliers = _excess(errors[:2], limits), _excess(errors[3:], limits)
    reached = np.maximum(target * (1 - violation / 2) ** 2, 0)
    wanted = np.zeros_like(target)
    by_outliers = ((excess > 1) & (excess > _BY_OUTLIERS * of_inliers)).any(0)
    for row, kind in enumerate((RANGE, VELOCITY)):
        wanted[:, kind] = np.where((excess[row] > 1) & ~by_outliers, reached[:, kind] * excess[row] * _PAD, 0)
    if by_outliers.any():
        # Outliers fall faster than in proportion, so find by bisection how much more SINR is enough.
        low = np.zeros(by_outliers.shape)
        high = np.log(np.clip(most_sinr / (reached[:, VELOCITY] + 1e-300), 1, 1e4))
        curable = by_outliers & (_excess(predictor.predict(np.exp(high)[..., None])[:2], limits).max(0) <= 1)
        for _ in range(9):  # this narrows 40 dB to 2%
            middle = (low + high) / 2
            enough = _excess(predictor.predict(np.exp(middle)[..., None])[:2], limits).max(0) <= 1
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        wanted = np.where(curable[:, None], np.minimum(reached, _MOST_SURPLUS * target) * np.exp(high)[:, None], wanted)
        wanted[:, LOBES] = np.where(by_outliers, np.maximum(wanted[:, LOBES], _LEAST_LOBE_RAISE * target[:, LOBES]), 0)
    # A device that is short of its targets gains nothing from higher ones.
    short = (violation[:, VELOCITY:] > _SHORT).any(1, keepdims=True)
    return np.where(short | ~np.isfinite(wanted), target, np.maximum(target, wanted))
