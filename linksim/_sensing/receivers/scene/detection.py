"""One device's radar receiver for a scene: CFAR detection, several targets, MTI, long range and cancellation."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from linksim._base.arrays import Array, ComplexArray, FloatArray, require_finite, require_power, waveform_dtype
from linksim._base.errors import InputError
from linksim._sensing.model.echo_model import echo_model
from linksim._sensing.receivers.one_antenna import Detections
from linksim._sensing.receivers.scene.cancellation import Sender, cancel_others
from linksim._sensing.receivers.scene.frame_tiles import Tiles, normalise, to_matrix, to_tiles
from linksim._sensing.receivers.scene.known_grid import KnownGrid, symbol_transforms
from linksim._sensing.receivers.scene.mti import ClutterSubspace
from linksim._sensing.receivers.scene.path_fit import PathFit
from linksim._sensing.receivers.scene.range_doppler import Peak, RangeDopplerSearch
from linksim._sensing.receivers.settings import ReceiverSettings
from linksim._sensing.receivers.single.estimator import TargetEstimate, matched_peak, matched_reference, split_grid
from linksim._waveform.numerology import Numerology

# Anything this far below the received power may be the rounding of single-precision samples.
_DYNAMIC_RANGE = 1e-12
DELAY_DIGITS = 9  # a search that ends on a whole sample must not, by rounding, reach into the next
# Chosen by trial. ``tests/sensing/test_scene_receiver.py`` judges it on a spectrum with high sidelobes.
_FADED = 0.1  # a path that keeps less than this share of the energy it explained is tested again


def find_targets(
    samples: ArrayLike,
    sent: ArrayLike,
    disturbance_mw: ArrayLike,
    ofdm: Numerology,
    settings: ReceiverSettings,
    others: ArrayLike | None = None,
) -> Detections:
    """Detect the targets in one device's frame, by a CFAR test and successive cancellation (CLEAN).

        minimise Σ_mn |Y_mn - Σ_i g_i·echo_mn(τ_i, f_i)|² / D_n over each target's gain, delay and Doppler shift

    The highest peak of the range-Doppler map is tested against a noise level that is estimated from the samples. If it
    passes, all targets found so far are fitted together and subtracted, and the search repeats on what is left.

    Args:
        samples: One received frame in √mW, ``[sample]``.
        sent: The device's own grid in √mW, ``[symbol, subcarrier]``. The matched filter takes its RMS value on each
            subcarrier for |B|.
        disturbance_mw: D, the noise plus interference, ``[subcarrier]``. It only weights the subcarriers.
        ofdm: The numerology.
        settings: What to look for.
        others: The other devices' grids, ``[device, symbol, subcarrier]``. If given, their signals are cancelled first.

    Returns:
        ``range_m``, ``velocity_mps`` (the closing speed) and the complex ``gain``, each ``[detection]``, strongest
        first. Without a false-alarm rate there is always one entry, which is NaN if there is nothing to measure.

    Source:
        The threshold is from the expected Euler characteristic: R. Adler, "Some new random field tools for spatial
        analysis", arXiv:0805.1031.

    Example:
        >>> import numpy as np
        >>> from linksim.blocks import Numerology, Paths, ReceiverSettings, find_targets, propagate
        >>> ofdm, rng = Numerology(), np.random.default_rng(1)
        >>> sent, noise = rng.choice([-1.0, 1.0], (50, 64)), rng.normal(size=(4000, 2)) @ [0.1, 0.1j]
        >>> samples = propagate(sent[None], Paths([[[1, 0.5]]], np.array([40, 130]) * 2 / 299792458), ofdm)[0] + noise
        >>> find_targets(samples, sent, 0.02, ofdm, ReceiverSettings(false_alarm_rate=1e-3)).range_m.round().tolist()
        [40.0, 130.0]
    """
    require_power("disturbance_mw", disturbance_mw)
    if np.any(np.isnan(disturbance_mw) & ofdm.used) or not np.any(np.isfinite(disturbance_mw) & ofdm.used):
        raise InputError("disturbance_mw must not be NaN, nor infinite throughout. Give 0 if it is unknown.")
    if settings.false_alarm_rate:  # no detections would look like an empty scene
        require_finite("samples", samples)
        require_finite("sent", sent)
    received, grid = _checked_frame(samples, sent, ofdm)
    own, *rest = senders_of([grid, *(() if others is None else _checked_others(others, ofdm))], ofdm, settings)
    scale = whitening_scale(np.broadcast_to(disturbance_mw, ofdm.subcarriers), ofdm)
    factors = None if settings.weighted else split_grid(grid.astype(complex))
    return detect_targets(received, own, scale, settings, None if others is None else rest, factors)


def views_of(
    sent: ComplexArray, ofdm: Numerology, settings: ReceiverSettings, cooperative: bool
) -> Iterator[tuple[tuple[int, int], Sender, list[Sender] | None]]:
    """Each frame and device, with its own grid and any others that it knows."""
    for frame, grids in enumerate(sent):
        if not cooperative:  # one grid at a time needs less memory
            yield from (((frame, k), senders_of([grid], ofdm, settings)[0], None) for k, grid in enumerate(grids))
            continue
        senders = senders_of(grids, ofdm, settings)
        yield from (((frame, k), own, senders[:k] + senders[k + 1 :]) for k, own in enumerate(senders))


def senders_of(grids: Iterable[ComplexArray], ofdm: Numerology, settings: ReceiverSettings) -> list[Sender]:
    transforms, max_delay = symbol_transforms(ofdm), round(last_delay(settings, ofdm), DELAY_DIGITS)
    return [Sender(KnownGrid(grid, transforms), max_delay) for grid in grids]


def detect_targets(
    samples: ComplexArray,
    own: Sender,
    scale: FloatArray | None,
    settings: ReceiverSettings,
    others: Sequence[Sender] | None,
    factors: tuple[ComplexArray, Array] | None,
) -> Detections:
    """``find_targets``. The matched filter needs the ``factors`` of the grid, which are its data and precoder."""
    grid, ofdm, max_delay = own.grid, own.grid.ofdm, own.max_delay
    body, body_rms = _unit_body(samples, grid)
    if not (0 < body_rms < math.inf and grid.usable):
        return _nothing(settings)
    if others is not None:
        body = _without_others(body, own, others, settings)

    reference = grid
    if factors is not None and not settings.weighted:
        reference, scale = KnownGrid(matched_reference(*factors), grid.transforms), None
    fit = PathFit(grid, max_delay, _DYNAMIC_RANGE, scale)
    if settings.clutter_removal:
        fit.add_static(ClutterSubspace(grid, scale, smooth=False))
    search = RangeDopplerSearch(
        reference,
        max_delay,
        past_prefix=max_delay > ofdm.cyclic_prefix,
        scale=scale,
        window=settings.window,
        compares_lobes=True,
    )
    _extract_targets(body, fit, search, settings)
    if len(fit.gain) == 0:
        return _nothing(settings)
    delay, doppler = np.array(fit.paths[:2])
    found = TargetEstimate(delay * ofdm.range_cell_m, doppler * ofdm.velocity_cell_mps)
    if factors is not None and not settings.weighted:
        found = _matched_peaks(fit, found, *factors, waveform_dtype(samples))
    gain = fit.gain * grid.model.rotation_at_start(doppler) * (body_rms / grid.rms)
    order = np.argsort(-np.abs(fit.gain), kind="stable") if len(gain) > 1 else slice(None)
    return Detections(found.range_m[order], found.velocity_mps[order], gain[order])


def cancel_in_place(samples: ComplexArray, own: Sender, others: Sequence[Sender], settings: ReceiverSettings) -> None:
    """Take the signals of the ``others`` out of one antenna's ``samples``, but for the prefixes."""
    (body, body_rms), ofdm = _unit_body(samples, own.grid), own.grid.ofdm
    if body_rms > 0 and own.grid.usable:
        rest = to_matrix(_without_others(body, own, others, settings), ofdm.symbols)
        samples.reshape(ofdm.symbols, -1)[:, ofdm.cyclic_prefix :] = rest * body_rms


def _unit_body(samples: ComplexArray, grid: KnownGrid) -> tuple[Tiles, float]:
    """The received body at unit mean power, and the RMS value that it had."""
    body = to_tiles(np.ascontiguousarray(samples).reshape(grid.ofdm.symbols, -1), grid.model.body_columns)
    return body, normalise(body, grid.ofdm.symbols)


def _without_others(body: Tiles, own: Sender, others: Sequence[Sender], settings: ReceiverSettings) -> Tiles:
    most, mti = settings.max_targets, settings.clutter_removal
    return cancel_others(body, own, others, max_echoes=most, clutter_removal=mti, noise_floor=_DYNAMIC_RANGE)


def _matched_peaks(
    fit: PathFit, fitted: TargetEstimate, data: ComplexArray, precoder: Array, dtype: np.dtype[Any]
) -> TargetEstimate:
    """The matched filter's estimate of each target, from the frame less everything else that was fitted."""
    ofdm, count = fit.sent.ofdm, len(fit.gain)
    frames = np.zeros((count, ofdm.symbols, ofdm.symbol_samples), dtype)
    left = to_matrix(fit.residual_body(), ofdm.symbols)
    frames[..., ofdm.cyclic_prefix :] = left + np.array([fit.echo_body(path) for path in range(count)])
    peaks = matched_peak(frames.reshape(count, -1), data, precoder, ofdm, near=fitted)
    return TargetEstimate(peaks.range_m, peaks.velocity_mps)


def _extract_targets(body: Tiles, fit: PathFit, search: RangeDopplerSearch, settings: ReceiverSettings) -> None:
    rate = settings.false_alarm_rate
    fit.refine(body)
    fit.absorb_late_static(search)
    limit = 1 if rate is None else settings.max_targets
    peaks: list[Peak] = []
    explained_at_first: list[float] = []
    for _ in range(2 * limit):
        peak = search.strongest(fit.residual, fit.noise_floor, settings.clutter_removal, peaks)
        if peak is None:
            return
        if rate is not None:
            passes = partial(peak.passes_cfar, rate)
            if not passes() or ((gain := fit.noise_gain(peak.delay, peak.doppler, passes)) > 1 and not passes(gain)):
                return
        fit.add_path(peak.delay, peak.doppler)
        fit.refine(body)
        # Subtracting a target lowers the floor, which may uncover more clutter.
        if fit.absorb_late_static(search):
            fit.refine(body)
        peaks.append(peak)
        explained_at_first.append(fit.explained[-1])
        # A path that began on the sum of other targets' sidelobes fades once they are found.
        for path in reversed(range(len(peaks) - 1)):
            faded = fit.explained[path] < _FADED * explained_at_first[path]
            if faded and rate is not None and fit.drop_if_needless(body, path, peak.region.threshold(rate)):
                del peaks[path], explained_at_first[path]
        if len(peaks) == limit:
            return


def last_delay(settings: ReceiverSettings, ofdm: Numerology) -> float:
    """The end of the search in samples. At least one symbol of an echo must arrive within the frame."""
    if settings.max_range_m is None:
        return ofdm.cyclic_prefix
    longest = max(ofdm.frame_samples - ofdm.symbol_samples, ofdm.cyclic_prefix + ofdm.subcarriers // 2)
    return min(settings.max_range_m / ofdm.range_cell_m, longest)


def whitening_scale(disturbance_mw: FloatArray, ofdm: Numerology) -> FloatArray:
    """``[..., subcarrier]``: the root of each weight, in FFT order and at most 1."""
    disturbance = np.where(ofdm.used, disturbance_mw, 0.0)
    highest = np.max(disturbance, -1, where=np.isfinite(disturbance), initial=0.0, keepdims=True)
    weights = ofdm.used / np.maximum(disturbance / np.where(highest > 0, highest, 1.0), 1e-8)
    largest = weights.max(-1, keepdims=True)
    scale = np.sqrt(np.divide(weights, largest, out=np.ones_like(weights), where=largest > 0))
    return scale.take(echo_model(ofdm).order, -1)


def _checked_frame(samples: ArrayLike, sent: ArrayLike, ofdm: Numerology) -> tuple[ComplexArray, ComplexArray]:
    received, grid = np.asarray(samples), np.asarray(sent)
    if received.shape != (ofdm.frame_samples,) or grid.shape != (ofdm.symbols, ofdm.subcarriers):
        raise InputError(
            f"One frame has {ofdm.frame_samples} samples and a {ofdm.symbols} × {ofdm.subcarriers} grid, "
            f"but the shapes are {received.shape} and {grid.shape}."
        )
    received = received.astype(waveform_dtype(received), copy=False)
    return received, grid.astype(np.result_type(received, waveform_dtype(grid)), copy=False)


def _checked_others(others: ArrayLike, ofdm: Numerology) -> ComplexArray:
    grids = np.asarray(others, complex)
    if grids.shape[1:] != (ofdm.symbols, ofdm.subcarriers) or not np.isfinite(grids).all():
        raise InputError(f"others must be finite, of shape (devices, {ofdm.symbols}, {ofdm.subcarriers}).")
    return grids


def _nothing(settings: ReceiverSettings) -> Detections:
    count = int(settings.false_alarm_rate is None)
    return Detections(np.full(count, np.nan), np.full(count, np.nan), np.zeros(count, complex))
