"""A measured frequency response as paths inside the cyclic prefix."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from linksim._base.arrays import ComplexArray, FloatArray, IntArray
from linksim._base.errors import InputError
from linksim._base.units import to_db
from linksim._channel.paths import Paths
from linksim._waveform.numerology import Numerology

_EXACT = 1e-10  # a relative residual below which one fit is as good as another
# The gain limit and the slacks are round figures of 12, 0.2, 1 and 6 dB. They and the grids of delays were chosen by
# trial, and ``tests/channel/test_measured.py`` judges them on synthetic and on measured Wi-Fi responses.
_MAX_GAIN = 16.0  # the paths' total power over the response's mean power
_RIDGES = np.logspace(-14, 0, 29)
_RIDGE_SLACK = 1.05  # the growth in residual that is accepted for smaller gains,
_DELAY_SLACK = 1.26  # for a smaller bulk delay,
_WHOLE_SAMPLE_SLACK = 4.0  # and for taps on whole samples
_BLOCK_VALUES = 2**19  # values transformed at a time; the bulk delay is chosen on one such block


@dataclass(frozen=True)
class MeasuredFit:
    """``paths`` has the response ``H · exp(-j2π·n·bulk_delay_samples/N)`` on the used subcarriers.

    ``residual_db`` is the power of what the paths miss, relative to the power of ``H``.
    """

    paths: Paths
    bulk_delay_samples: int
    residual_db: float


def fit_paths(response: ArrayLike, ofdm: Numerology) -> MeasuredFit:
    """Turn a measured frequency response into paths inside the cyclic prefix, by ridge regression.

        minimise Σ_n |H_n·exp(-j2π·n·d/N) - Σ_l g_l·exp(-j2π·n·Δf·τ_l)|² over g, with 0 ≤ τ_l ≤ N_c samples

    All links share the delays τ, and one bulk delay d: the least that brings the response inside the prefix, negative
    if it arrives late. The delays are whole samples, unless fractional ones leave 6 dB less residual.

    Args:
        response: H, ``[..., device, subcarrier]``. Null subcarriers are ignored.
        ofdm: The numerology.

    Returns:
        A record of ``paths[..., device, path]``, ``bulk_delay_samples``, and ``residual_db``, which is the power that
        the paths miss, relative to that of H.

    Source:
        The inverse of the response after the paper's equation (7). The manual's page on files gives the rules.

    Example:
        >>> from linksim.blocks import Numerology, Paths, fit_paths, frequency_response
        >>> fit = fit_paths(frequency_response(Paths([[1, 0.5]], [0, 300e-9]), Numerology()), Numerology())
        >>> abs(fit.paths.gain[0, :5]).round(6).tolist(), fit.bulk_delay_samples
        ([1.0, 0.0, 0.0, 0.5, 0.0], 0)
    """
    response = np.asarray(response)
    if response.shape[-1:] != (ofdm.subcarriers,):
        raise InputError(f"The response has shape {response.shape}; its last axis must be ofdm.subcarriers long.")
    rows = response.reshape(-1, ofdm.subcarriers)[:, ofdm.used]
    peaks = np.abs(rows).max(axis=-1)
    if not (np.isfinite(peaks).all() and peaks.any()):
        raise InputError("The response must be finite on the used subcarriers, and not 0 throughout.")
    block = max(_BLOCK_VALUES // ofdm.subcarriers, 32)
    heard = np.flatnonzero(peaks)
    sample = heard[np.unique(np.linspace(0, len(heard) - 1, block).astype(int))]
    grid, bulk_delay = _choose_grid(_unit_power(rows[sample])[0], ofdm)

    gains = np.zeros((len(rows), len(grid.steps)), complex)
    missed = total = 0.0
    for start in range(0, len(heard), block):
        chosen = heard[start : start + block]
        unit, rms = _unit_power(rows[chosen])
        fitted = grid.solve(grid.correlate(unit), bulk_delay)
        gains[chosen] = fitted * rms[:, None]
        weights = (rms / peaks.max()) ** 2
        missed += weights @ np.mean(np.abs(unit - grid.respond(fitted, bulk_delay)) ** 2, axis=-1)
        total += weights.sum()
    paths = Paths(gains.reshape(*response.shape[:-1], -1), grid.steps / (grid.per_sample * ofdm.sample_rate_hz))
    return MeasuredFit(paths, bulk_delay, float(to_db(max(missed / total, np.finfo(float).eps ** 2))))


def _unit_power(rows: ComplexArray) -> tuple[ComplexArray, FloatArray]:
    """Rows scaled to unit mean power, so that weak links count as much as strong ones, and their former RMS values."""
    rows = rows.astype(complex, copy=False)
    rms = np.sqrt(np.mean(rows.real**2 + rows.imag**2, axis=-1))
    return rows / rms[:, None], rms


class _DelayGrid:
    """Ridge regression of unit-power rows ``[row, used subcarrier]`` on paths at ``steps / per_sample`` samples.

    Guard bands make the paths nearly dependent, so each row gets the ridge that keeps its gains moderate.
    """

    def __init__(self, steps: IntArray, per_sample: int, ofdm: Numerology) -> None:
        self.steps, self.per_sample = steps, per_sample
        self._length = per_sample * ofdm.subcarriers
        self._bins = ofdm.indices[ofdm.used] % self._length
        overlap = self.correlate(np.ones((1, ofdm.used_count), complex))[0]
        eigenvalues, self._modes = np.linalg.eigh(overlap[(steps[:, None] - steps) % self._length])
        self._eigenvalues = np.maximum(eigenvalues, 0)

    def correlate(self, rows: ComplexArray) -> ComplexArray:
        """Each row's correlation with a path at every step of a whole symbol."""
        spectrum = np.zeros((len(rows), self._length), complex)
        spectrum[:, self._bins] = rows / len(self._bins)
        return np.fft.ifft(spectrum, norm="forward")

    def respond(self, gains: ComplexArray, bulk_delay: int) -> ComplexArray:
        """The paths' response on the used subcarriers, with the bulk delay taken out again."""
        impulses = np.zeros((len(gains), self._length), complex)
        impulses[:, self._lags(bulk_delay)] = gains
        return np.fft.fft(impulses)[:, self._bins]

    def residual(self, correlation: ComplexArray, bulk_delay: int) -> float:
        """The mean residual of the best fits with moderate gains, but no less than ``_EXACT``."""
        residuals = self._residuals(self._project(correlation, bulk_delay))
        return max(float(residuals.min(axis=-1).mean()), _EXACT)

    def solve(self, correlation: ComplexArray, bulk_delay: int) -> ComplexArray:
        """Gains ``[row, path]``: with the least ridge where the fit is exact, else the most that costs little."""
        projection = self._project(correlation, bulk_delay)
        residuals = self._residuals(projection)
        best = residuals.min(axis=-1, keepdims=True)
        least = np.where(np.isfinite(residuals), _RIDGES, np.inf).min(axis=-1, keepdims=True)
        most = np.where(residuals <= _RIDGE_SLACK * best, _RIDGES, 0).max(axis=-1, keepdims=True)
        return (projection / (self._eigenvalues + np.where(best < _EXACT, least, most))) @ self._modes.T

    def _lags(self, bulk_delay: int) -> IntArray:
        return (self.steps - self.per_sample * bulk_delay) % self._length

    def _project(self, correlation: ComplexArray, bulk_delay: int) -> ComplexArray:
        return correlation[:, self._lags(bulk_delay)] @ self._modes.conj()

    def _residuals(self, projection: ComplexArray) -> FloatArray:
        """``[row, ridge]``, infinite where the gains would be too large."""
        energy = np.abs(projection) ** 2
        damped = self._eigenvalues[:, None] + _RIDGES
        residuals = 1 - energy @ ((damped + _RIDGES) / damped**2)
        return np.where(energy @ damped**-2 <= _MAX_GAIN, residuals, np.inf)


def _choose_grid(rows: ComplexArray, ofdm: Numerology) -> tuple[_DelayGrid, int]:
    span = min(ofdm.cyclic_prefix, ofdm.subcarriers - 1)
    whole = _DelayGrid(np.arange(span + 1), 1, ofdm)
    candidates = _candidate_delays(np.mean(np.abs(whole.correlate(rows)) ** 2, axis=0), span)
    whole_delay, whole_residual = _least_bulk_delay(whole, rows, candidates)
    if whole_delay == 0 and whole_residual <= _EXACT:
        return whole, 0
    # Half samples span any delay between them, except within three samples of the ends, where quarters are needed.
    quarters = np.arange(4 * span + 1)
    fine = _DelayGrid(quarters[(quarters % 2 == 0) | (np.minimum(quarters, quarters[::-1]) < 12)], 4, ofdm)
    fine_delay, fine_residual = _least_bulk_delay(fine, rows, candidates)
    is_exact_as_it_is = fine_delay == 0 and fine_residual <= _EXACT
    if is_exact_as_it_is or _WHOLE_SAMPLE_SLACK * fine_residual < whole_residual:
        return fine, fine_delay
    return whole, whole_delay


def _candidate_delays(profile: FloatArray, span: int) -> list[int]:
    """Bulk delays that put the profile's peak across the prefix, or most of its power inside; the least first."""
    count = len(profile)
    cumulative = np.cumsum(np.concatenate([[0], profile, profile]))
    start = np.argmax(cumulative[span + 1 : span + 1 + count] - cumulative[:count])
    delays = np.concatenate([[0], np.linspace(0, span, 17).astype(int) - np.argmax(profile), np.arange(-2, 3) - start])
    return sorted(set(((delays + count // 2) % count - count // 2).tolist()), key=abs)


def _least_bulk_delay(grid: _DelayGrid, rows: ComplexArray, candidates: list[int]) -> tuple[int, float]:
    """The bulk delay nearest to 0 that fits about as well as the best candidate, and its residual."""
    correlation = grid.correlate(rows)
    residual = cache(lambda delay: grid.residual(correlation, delay))
    if residual(0) <= _EXACT:
        return 0, _EXACT
    acceptable = _DELAY_SLACK * min(map(residual, candidates))
    enough, too_little = next(delay for delay in candidates if residual(delay) <= acceptable), 0
    while abs(enough - too_little) > 1:
        middle = (enough + too_little) // 2
        enough, too_little = (middle, too_little) if residual(middle) <= acceptable else (enough, middle)
    return enough, residual(enough)
