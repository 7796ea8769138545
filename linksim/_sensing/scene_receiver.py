"""One device's radar receiver for a scene: CFAR detection, several targets, MTI, long range and cancellation."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from linksim._base.arrays import Array, ComplexArray, FloatArray, require_finite, require_power, waveform_dtype
from linksim._base.errors import InputError
from linksim._sensing.cancellation import cancel_others
from linksim._sensing.echo_model import echo_model, energy
from linksim._sensing.estimator import TargetEstimate, matched_peak, matched_reference, split_grid
from linksim._sensing.path_fit import PathFit
from linksim._sensing.range_doppler import Peak, RangeDopplerSearch
from linksim._sensing.windows import Window, require_window
from linksim._waveform.numerology import Numerology

# Anything this far below the received power may be the rounding of single-precision samples.
_DYNAMIC_RANGE = 1e-12
_FADED = 0.1  # a path that keeps less than this share of the energy it explained is tested again


@dataclass(frozen=True)
class ReceiverSettings:
    """What ``find_targets`` looks for.

    Args:
        false_alarm_rate: The expected false alarms per frame over the whole search, which the constant false alarm rate
            (CFAR) test keeps. None reports the strongest target, with no test.
        window: The taper of the map that is searched: ``"none"``, ``"hann"``, ``"hamming"`` or ``"blackman"``. The fit
            that follows has none.
        clutter_removal: Whether to ignore all returns without a Doppler shift: moving target indication (MTI).
        max_range_m: Where the search ends. By default it is the range that the cyclic prefix covers.
        max_targets: The most detections in one frame.
        weighted: Whether to weight the subcarriers by their SINR. If not, the receiver is the paper's matched filter:
            its map is searched, and each estimate is its peak once the other returns have been subtracted.

    Source:
        The manual's page on radar scenes. The paper has one target, and no detection.

    Example:
        >>> from linksim.blocks import ReceiverSettings
        >>> ReceiverSettings(false_alarm_rate=0.01, clutter_removal=True).max_targets
        8
    """

    false_alarm_rate: float | None = None
    window: Window = "none"
    clutter_removal: bool = False
    max_range_m: float | None = None
    max_targets: int = 8
    weighted: bool = True

    def __post_init__(self) -> None:
        if self.false_alarm_rate is not None and not 0 < self.false_alarm_rate < math.inf:
            raise InputError(f"false_alarm_rate must be a finite number above 0, not {self.false_alarm_rate}.")
        require_window(self.window)
        if self.max_range_m is not None and not self.max_range_m > 0:
            raise InputError(f"max_range_m must be above 0, not {self.max_range_m}.")
        if self.max_targets < 1:
            raise InputError(f"max_targets must be at least 1, not {self.max_targets}.")


@dataclass(frozen=True)
class Detections:
    """Arrays ``[detection]``, strongest first. Velocity is closing speed, and ``gain`` is as in ``Paths``."""

    range_m: FloatArray
    velocity_mps: FloatArray
    gain: ComplexArray

    def __len__(self) -> int:
        return len(self.range_m)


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
    return detect_targets(samples, sent, disturbance_mw, ofdm, settings, others, None)


def detect_targets(
    samples: ArrayLike,
    sent: ArrayLike,
    disturbance_mw: ArrayLike,
    ofdm: Numerology,
    settings: ReceiverSettings,
    others: ArrayLike | None,
    factors: tuple[ComplexArray, Array] | None,
) -> Detections:
    """``find_targets``, where the matched filter may be told the ``factors`` of the grid: its data and precoder."""
    body, grid = _checked_frame(samples, sent, ofdm)
    body_rms, grid_rms = math.sqrt(energy(body) / body.size), math.sqrt(energy(grid) / grid.size)
    if not (0 < body_rms < math.inf and 0 < grid_rms < math.inf):
        return _nothing(settings)
    body, grid, model = body * (1 / body_rms), grid * (1 / grid_rms), echo_model(ofdm)
    max_delay = search_end(settings, ofdm)
    if others is not None:
        body = _without_others(body, grid, others, ofdm, settings)

    if settings.weighted:
        reference, scale = grid, _whitening_scale(disturbance_mw, ofdm)
    else:
        factors = factors or split_grid(np.asarray(sent, complex))
        reference, scale = matched_reference(*factors).take(model.order, -1).astype(complex), None
    fit = PathFit(grid, model, max_delay, _DYNAMIC_RANGE, scale)
    search = RangeDopplerSearch(
        reference,
        model,
        max_delay,
        past_prefix=max_delay > ofdm.cyclic_prefix,
        scale=scale,
        window=settings.window,
        compares_lobes=True,
    )
    _extract_targets(body, fit, search, settings)
    if len(fit.gain) == 0:
        return _nothing(settings)
    found = TargetEstimate(fit.paths.delay * ofdm.range_cell_m, fit.paths.doppler * ofdm.velocity_cell_mps)
    if factors is not None and not settings.weighted:
        found = _matched_peaks(fit, found, *factors, waveform_dtype(samples))
    gain = fit.gain * model.rotation_at_start(fit.paths.doppler) * (body_rms / grid_rms)
    order = np.argsort(-np.abs(fit.gain), kind="stable")
    return Detections(found.range_m[order], found.velocity_mps[order], gain[order])


def cancel_in_place(
    samples: ComplexArray, sent: ComplexArray, others: ComplexArray, ofdm: Numerology, settings: ReceiverSettings
) -> None:
    """Take the signals of the devices that sent ``others`` out of one antenna's ``samples``, but for the prefixes."""
    body, grid = _checked_frame(samples, sent, ofdm)
    body_rms, grid_rms = math.sqrt(energy(body) / body.size), math.sqrt(energy(grid) / grid.size)
    if body_rms > 0 and grid_rms > 0:
        body = _without_others(body / body_rms, grid / grid_rms, others, ofdm, settings)
        samples.reshape(ofdm.symbols, -1)[:, ofdm.cyclic_prefix :] = body * body_rms


def _without_others(
    body: ComplexArray, grid: ComplexArray, others: ArrayLike, ofdm: Numerology, settings: ReceiverSettings
) -> ComplexArray:
    """The body and the grid have unit mean power."""
    return cancel_others(
        body,
        grid,
        _checked_others(others, ofdm),
        echo_model(ofdm),
        max_delay=search_end(settings, ofdm),
        max_echoes=settings.max_targets,
        clutter_removal=settings.clutter_removal,
        noise_floor=_DYNAMIC_RANGE,
    )


def _matched_peaks(
    fit: PathFit, fitted: TargetEstimate, data: ComplexArray, precoder: Array, dtype: np.dtype[Any]
) -> TargetEstimate:
    """The matched filter's estimate of each target, from the frame less everything else that was fitted."""
    ofdm, count = fit.model.ofdm, len(fit.gain)
    frames = np.zeros((count, ofdm.symbols, ofdm.symbol_samples), dtype)
    frames[..., ofdm.cyclic_prefix :] = fit.residual_body() + np.array([fit.echo_body(path) for path in range(count)])
    peaks = matched_peak(frames.reshape(count, -1), data, precoder, ofdm, near=fitted)
    return TargetEstimate(peaks.range_m, peaks.velocity_mps)


def _extract_targets(body: ComplexArray, fit: PathFit, search: RangeDopplerSearch, settings: ReceiverSettings) -> None:
    rate = settings.false_alarm_rate
    if settings.clutter_removal:
        fit.add_static()
    fit.refine(body)
    fit.absorb_late_static(search)
    limit = 1 if rate is None else settings.max_targets
    peaks: list[Peak] = []
    explained_at_first: list[float] = []
    for _ in range(2 * limit):
        peak = search.strongest(fit.residual, fit.noise_floor, settings.clutter_removal, peaks)
        if peak is None:
            return
        if rate is not None and not (
            peak.passes_cfar(rate) and peak.passes_cfar(rate, fit.noise_gain(peak.delay, peak.doppler))
        ):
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


def search_end(settings: ReceiverSettings, ofdm: Numerology) -> float:
    """The end of the search in samples. At least one symbol of an echo must arrive within the frame."""
    if settings.max_range_m is None:
        return ofdm.cyclic_prefix
    longest = max(ofdm.frame_samples - ofdm.symbol_samples, ofdm.cyclic_prefix + ofdm.subcarriers // 2)
    return round(min(settings.max_range_m / ofdm.range_cell_m, longest), 9)


def _whitening_scale(disturbance_mw: ArrayLike, ofdm: Numerology) -> FloatArray | None:
    """The root of each subcarrier's weight, in FFT order and at most 1; None when they are all equal."""
    order = echo_model(ofdm).order
    used = ofdm.used[order]
    disturbance = np.where(used, np.broadcast_to(disturbance_mw, used.shape)[order], 0.0)
    highest = float(np.max(disturbance, where=np.isfinite(disturbance), initial=0.0))
    weights = used / np.maximum(disturbance / highest, 1e-8) if highest > 0 else used * 1.0
    if weights.min() == weights.max() or not weights.max() > 0:
        return None
    return np.sqrt(weights / weights.max())


def _checked_frame(samples: ArrayLike, sent: ArrayLike, ofdm: Numerology) -> tuple[ComplexArray, ComplexArray]:
    """The received body, and the sent grid in FFT order."""
    received, grid = np.asarray(samples), np.asarray(sent)
    if received.shape != (ofdm.frame_samples,) or grid.shape != (ofdm.symbols, ofdm.subcarriers):
        raise InputError(
            f"One frame has {ofdm.frame_samples} samples and a {ofdm.symbols} × {ofdm.subcarriers} grid, "
            f"but the shapes are {received.shape} and {grid.shape}."
        )
    body = received.reshape(ofdm.symbols, -1)[:, ofdm.cyclic_prefix :]
    return body.astype(complex), grid.take(echo_model(ofdm).order, -1).astype(complex)


def _checked_others(others: ArrayLike, ofdm: Numerology) -> ComplexArray:
    """The other devices' grids in FFT order, each of unit mean power unless it is empty."""
    grids = np.asarray(others, complex)
    if grids.shape[1:] != (ofdm.symbols, ofdm.subcarriers) or not np.isfinite(grids).all():
        raise InputError(f"others must be finite, of shape (devices, {ofdm.symbols}, {ofdm.subcarriers}).")
    grids = grids.take(echo_model(ofdm).order, -1)
    for grid in grids:
        grid *= 1 / (math.sqrt(energy(grid) / grid.size) or 1.0)
    return grids


def _nothing(settings: ReceiverSettings) -> Detections:
    count = int(settings.false_alarm_rate is None)
    return Detections(np.full(count, np.nan), np.full(count, np.nan), np.zeros(count, complex))
