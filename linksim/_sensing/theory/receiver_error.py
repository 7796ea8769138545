"""The mean square error that a radar receiver really makes on a given spectrum, which a Cramér-Rao bound only bounds.

    MSE = local variance · (1 + small terms) while the right peak wins, plus each rival's squared distance times the
          probability that it wins instead

The local variance is the receiver's own, so the matched filter's is above the bound. The small terms are for a finite
SNR, and for data whose energy varies. Clutter removal scales the echo, and a fluctuating target is averaged over.
Left out are impairments, echo multipath, neighbouring targets, clutter that is not removed, and correlated data.

The constants that are not derived were tuned on the seeds below 100 of ``scripts/receiver_family.py``.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import fft, special

from linksim._base.arrays import BoolArray, FloatArray
from linksim._channel.models.scatterers import Fluctuation
from linksim._sensing.model.windows import subcarrier_taper, taper
from linksim._sensing.theory.bounds import SILENCE_MW, range_crlb_scale, velocity_crlb_scale
from linksim._sensing.theory.cfar import detection_threshold
from linksim._sensing.theory.interval_errors import Sidelobes, flat_sidelobe, noise_wins, pairwise_error, sidelobes
from linksim._sensing.theory.spectral_moments import Moments, spectral_moments

if TYPE_CHECKING:
    from linksim._sensing.receivers.receiver import Receiver

MAIN_LOBE_DEVIATIONS = 10.0  # within so many standard deviations, the local variance describes the errors
_NEGLIGIBLE_EXPONENT = 60.0  # a rival then wins less than once in 10¹⁴
# Σx⁴·Σ1 / (Σx²)² of evenly weighted points, which is 9/5. The symbols are such points, so the velocity's small terms
# are the range's with this in place of the spectrum's own fourth moment.
_EVEN_KURTOSIS = 1.8
# Marcum's Q_k(a, b) is near Φ(√(a² + 2k - 1) - b). A search over range and Doppler has k = 2, as in ``cfar``.
_MARCUM_SHIFT = 3
# The share of a peak's power that the coarse search may see at no loss against ``noise_wins``. It is tuned: a flat
# spectrum keeps from 0.81 to 1, and 0.93 on average.
_USUAL_STRADDLE = 0.9
_VALUES_AT_ONCE = 2**16  # of spectra whose ambiguity function is taken, and of their lobes at several fades
_threshold = lru_cache(maxsize=8)(detection_threshold)


@dataclass(frozen=True, kw_only=True)
class KnownEchoes:
    """What a tracker knows of the targets, as ``[..., device, target]``, and of the data that they reflect."""

    range_m: FloatArray = field(default_factory=lambda: np.zeros((1, 1)))  # 0 has the farthest rivals
    velocity_mps: FloatArray = field(default_factory=lambda: np.zeros((1, 1)))
    relative_gain: FloatArray = field(default_factory=lambda: np.ones((1, 1)))  # over the gain that the spectrum has
    fluctuations: tuple[Fluctuation, ...] = (Fluctuation(),)
    energy_variance: float = 1.0  # of |C|², over its squared mean: 1 for Gaussian data, and 0 for QPSK


class PredictedError(NamedTuple):
    """Arrays ``[..., device, target]``. With detection, they are for the frames in which the target is detected."""

    range_mse_m2: FloatArray
    velocity_mse_m2s2: FloatArray
    outlier_rate: FloatArray
    inlier_range_mse_m2: FloatArray  # where the right peak wins
    inlier_velocity_mse_m2s2: FloatArray


class ErrorPredictor:
    """Get one from ``Receiver.error_predictor``."""

    def __init__(
        self, receiver: "Receiver", echo_mw: FloatArray, disturbance_mw: FloatArray, echoes: KnownEchoes
    ) -> None:
        ofdm, settings, window = receiver.ofdm, receiver.settings, receiver.window
        self._receiver, self._ofdm, self._echoes, self._cells = receiver, ofdm, echoes, receiver.search_end
        if settings.weighted:
            signal = noise = echo_mw / (disturbance_mw + SILENCE_MW)
        else:
            signal = np.sqrt(echo_mw)
            noise = np.where(echo_mw > 0, disturbance_mw + SILENCE_MW, 0.0)
        self._local = self._search = self._moments(signal, noise)
        self._weights, self._search_symbols = (signal, noise), float(ofdm.symbols)
        if window != "none":
            across, along = subcarrier_taper(window, ofdm), taper(window, ofdm.symbols)
            self._weights = signal * across, noise * across**2
            self._search, self._search_symbols = self._moments(*self._weights), along.sum() ** 2 / (along @ along)
        self._range_loss, self._velocity_loss = receiver.clutter_loss(echoes.velocity_mps)
        self._shape = np.broadcast_shapes((*signal.shape[:-1], 1), echoes.range_m.shape, echoes.relative_gain.shape)
        self._self_noise = (0.0, 0.0) if settings.weighted else self._own_interference(signal)

    def predict(self, gain: FloatArray | float = 1.0) -> PredictedError:
        """The errors with every SINR ``gain`` times as high."""
        if not any(fluctuations := self._echoes.fluctuations):
            return self._steady(gain * self._echoes.relative_gain)[0]
        sums, total = np.zeros((len(PredictedError._fields), *self._shape)), np.zeros(1)
        fades = np.array([one.fades() for one in fluctuations]).transpose(1, 2, 0)
        fades = np.expand_dims(fades, tuple(range(2, 1 + len(self._shape))))
        step = max(1, _VALUES_AT_ONCE // max(math.prod(self._shape) * math.ceil(self._cells + 1), 1))
        for first in range(0, fades.shape[1], step):
            fade, share = fades[:, first : first + step]
            errors, counted = self._steady(gain * self._echoes.relative_gain * fade)
            weights = counted * share
            terms = (np.where(weights > 0, errors, 0) * weights).swapaxes(0, 1)
            sums, total = sum(terms, sums), sum(weights, total)  # in order, so that no batch rounds otherwise
        erased = np.where(np.array(PredictedError._fields) == "outlier_rate", 1.0, np.inf).reshape(
            -1, *[1] * len(self._shape)
        )
        return PredictedError._make(np.divide(sums, total, out=erased + np.zeros(self._shape), where=total > 0))

    def _steady(self, gain: FloatArray) -> tuple[PredictedError, FloatArray | float]:
        """The errors of echoes that do not fluctuate, and the share of the frames in which they are counted.

        The ``gain`` may have one more axis in front, which they then keep.
        """
        receiver, ofdm, echoes, search = self._receiver, self._ofdm, self._echoes, self._search
        span_m, span_mps = self._cells * ofdm.range_cell_m, ofdm.symbols * ofdm.velocity_cell_mps
        anywhere = span_m**2 / 12 + (span_m / 2 - echoes.range_m) ** 2, span_mps**2 / 12 + echoes.velocity_mps**2
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            local = [np.where(variance < np.inf, variance, np.inf) for variance in self._local_variances(gain)]
            left = gain / self._range_loss  # of the echo, after clutter removal
            snr = np.nan_to_num(self._search_symbols * search.u0**2 / search.v0 * left)
            spread = np.nan_to_num(np.sqrt(search.v2 / search.v0)) / ofdm.subcarriers
        # The search's length in delay, as in ``SearchRegion``, over that of a flat spectrum, whose spread is 1/√12.
        area = (1 + 2 * np.pi * spread * self._cells) / (1 + 2 * np.pi * 12**-0.5 * self._cells)
        lost = noise_wins(snr * self._straddle(), area, ofdm, self._cells, receiver.antennas)
        lost = np.where((echoes.range_m > span_m + ofdm.range_cell_m / 2) | (snr == 0), 1.0, lost)
        misled, misled_m2 = self._sidelobe_errors(left * self._search_symbols / ofdm.symbols, local[0])
        aliasing = (span_mps * np.rint(echoes.velocity_mps / span_mps)) ** 2
        inliers = local[0], local[1] + aliasing
        outliers = lost + (1 - lost) * misled
        if rate := receiver.settings.false_alarm_rate:  # an outlier is then a miss, and has no error
            threshold = _threshold(
                rate, ofdm, window=receiver.window, max_range_m=receiver.reach_m, antennas=receiver.antennas
            )
            detected = np.maximum(
                special.ndtr(np.sqrt(2 * snr + _MARCUM_SHIFT) - np.sqrt(2 * threshold)) * (1 - outliers), 1e-200
            )
            errors = [np.where(lost < 1, inlier, np.inf) for inlier in inliers]
            return PredictedError._make(np.broadcast_arrays(*errors, outliers, *inliers)), detected * np.minimum(snr, 1)
        # No error is worse than a guess, but a frame that says nothing of a quantity must never meet a limit on it.
        with np.errstate(invalid="ignore"):
            range_m2 = (1 - lost) * np.minimum(inliers[0] + misled_m2, span_m**2) + lost * anywhere[0]
            velocity_m2s2 = (1 - lost) * np.minimum(inliers[1], anywhere[1] + aliasing) + lost * anywhere[1]
        range_m2, velocity_m2s2 = (
            np.where(v < np.inf, e, np.inf) for v, e in zip(local, (range_m2, velocity_m2s2), strict=True)
        )
        return PredictedError._make(np.broadcast_arrays(range_m2, velocity_m2s2, outliers, *inliers)), 1.0

    def _local_variances(self, gain: FloatArray) -> tuple[FloatArray, FloatArray]:
        ofdm, m = self._ofdm, self._local
        inverse_snr = m.v0 * self._range_loss / (ofdm.symbols * m.u0**2 * gain)
        # Noise also changes the peak's curvature: by the fourth moment, and through the phase and the other axis.
        curved_range = m.v4 * self._range_loss / (2 * ofdm.symbols * m.u2**2 * gain) + inverse_snr
        curved_velocity = (_EVEN_KURTOSIS / 2 + 1) * inverse_snr
        # The information is a sum over random energies, so its inverse has a higher mean, and the axes are coupled.
        energy, shared = self._echoes.energy_variance / ofdm.symbols, m.squares2 / (m.u0 * m.u2)
        varied_range = energy * (m.squares4 / m.u2**2 + 2 * shared)
        varied_velocity = energy * ((_EVEN_KURTOSIS + 1) * m.squares0 / m.u0**2 + np.nan_to_num(shared))
        range_m2 = range_crlb_scale(ofdm) * (m.v2 / gain + self._self_noise[0]) / m.u2**2 * self._range_loss
        velocity_m2s2 = velocity_crlb_scale(ofdm) * (m.v0 / gain + self._self_noise[1]) / m.u0**2 * self._velocity_loss
        return (
            np.where(m.u2 > 1e-20 * m.u0, range_m2 * (1 + varied_range + np.minimum(curved_range, 1)), np.inf),
            velocity_m2s2 * (1 + varied_velocity + np.minimum(curved_velocity, 1)),
        )

    def _own_interference(self, signal: FloatArray) -> tuple[FloatArray, FloatArray]:
        """What the echo's inter-carrier interference adds to Σ v·x² and Σ v, since the matched filter leaves it in.

        An offset of ε subcarriers couples tones d apart by ε/d. Each pair does so both ways with the same product of
        data, so its two shares add in amplitude.
        """
        ofdm, tones = self._ofdm, self._ofdm.subcarriers
        offset = 2 * self._echoes.velocity_mps / (ofdm.wavelength_m * ofdm.spacing_hz)
        leakage = np.r_[0, (np.pi / (tones * np.sin(np.pi * np.arange(1, tones) / tones))) ** 2]
        response, loaded = fft.rfft(leakage).real, signal > 0
        with np.errstate(invalid="ignore"):
            x = ofdm.indices - np.nan_to_num((signal * ofdm.indices).sum(-1) / signal.sum(-1))[..., None]

        def paired(weight: FloatArray) -> FloatArray:
            squares, products = (fft.irfft(fft.rfft(v) * response, tones) for v in (signal**2, signal * weight))
            total = (weight**2 * squares + signal * weight * products).sum(-1, keepdims=True)
            return np.maximum(total, 0) * offset**2

        return paired(x * loaded), paired(1.0 * loaded)

    def _straddle(self) -> FloatArray:
        """The share of a peak's power that the coarse search sees between its delays, over the usual share."""
        echoes, search = self._echoes, self._search
        if self._receiver.fits_scene:
            return np.ones(1)
        miss = np.abs(echoes.range_m / self._ofdm.range_cell_m % 0.5 - 0.25)  # it looks at ¼ and ¾ of each cell
        spread = np.sqrt(search.u2 / np.maximum(search.u0, 1e-300)) / self._ofdm.subcarriers
        return np.minimum(np.cos(2 * np.pi * miss * spread) ** 2 / _USUAL_STRADDLE, 1)

    def _sidelobe_errors(self, gain: FloatArray, variance_m2: FloatArray) -> tuple[FloatArray, FloatArray]:
        """How often a sidelobe wins, and what that adds to the range MSE."""
        shape = np.broadcast_shapes(np.shape(gain), self._shape)
        rate, error_m2 = np.zeros((2, *shape))
        search, cell_m = self._search, self._ofdm.range_cell_m
        with np.errstate(divide="ignore", invalid="ignore"):
            weighted = self._weights[0] is self._weights[1]
            exponent = (
                self._ofdm.symbols * gain * (search.least_drop if weighted else search.least_drop**2 / (2 * search.v0))
            )
            doubtful = np.asarray(np.broadcast_to(~(exponent > _NEGLIGIBLE_EXPONENT) & (search.u0 > 0), shape).any(-1))
        if not doubtful.any():
            return rate, error_m2
        lobes = self._sidelobes_of(doubtful)
        gain, variance_m2, near = (
            np.broadcast_to(values, shape)[doubtful][..., None]
            for values in (gain, variance_m2, self._echoes.range_m / cell_m)
        )
        cells, targets = lobes.cells[:, None], self._shape[-1]
        # A rival counts on each side of the target on which it is inside the search. The last ones are its ends.
        sides = (cells <= near) * 1.0 + (cells <= self._cells - near)
        sides[..., -2 * targets :] = np.tile(np.eye(targets), 2)
        counted = lobes.is_peak[:, None] | ((cells * cell_m) ** 2 > MAIN_LOBE_DEVIATIONS**2 * variance_m2)
        fluctuation = lobes.fluctuation[:, None] * self._echoes.energy_variance
        with np.errstate(invalid="ignore"):
            wins = np.nan_to_num(pairwise_error(lobes.exponent[:, None] * gain, fluctuation)) * sides * counted
        wins /= 1 + wins.sum(-1, keepdims=True) - wins.max(-1, keepdims=True)  # only one of them can win
        rate[doubtful], error_m2[doubtful] = (wins * (cells > 1)).sum(-1), (wins * (cells * cell_m) ** 2).sum(-1)
        return np.minimum(rate, 1), error_m2

    def _sidelobes_of(self, views: BoolArray) -> Sidelobes:
        """Each view's are found once, when they are first needed."""
        known, lobes = self._known_sidelobes
        near = np.broadcast_to(self._echoes.range_m / self._ofdm.range_cell_m, self._shape)
        signal, noise = (np.broadcast_to(v, (*known.shape, self._ofdm.subcarriers)) for v in self._weights)
        needed = views.reshape(-1, *known.shape).any(0)
        new = np.argwhere(needed & ~known)
        step = max(1, _VALUES_AT_ONCE // self._ofdm.subcarriers)
        for start in range(0, len(new), step):
            at = tuple(new[start : start + step].T)
            own = signal[at] * self._ofdm.used
            own_noise = own if self._weights[0] is self._weights[1] else noise[at] * self._ofdm.used
            ends = np.concatenate([near[at], self._cells - near[at]], -1)
            for kept, found in zip(
                lobes, sidelobes(own, own_noise, self._cells, ends, self._ofdm.symbols), strict=True
            ):
                kept[at] = found
        known |= needed
        return Sidelobes._make(np.broadcast_to(values, (*views.shape, values.shape[-1]))[views] for values in lobes)

    @cached_property
    def _known_sidelobes(self) -> tuple[BoolArray, Sidelobes]:
        shape = *self._shape[:-1], int(np.ceil(self._cells)) + 1 + 2 * self._shape[-1]
        return np.zeros(self._shape[:-1], bool), Sidelobes._make([*np.empty((3, *shape)), np.empty(shape, bool)])

    def _moments(self, signal: FloatArray, noise: FloatArray) -> Moments:
        ofdm = self._ofdm
        if ofdm.null_subcarriers:
            signal, noise = signal[..., ofdm.used], noise[..., ofdm.used]
        found = spectral_moments(signal, noise, ofdm.indices[ofdm.used].astype(float), flat_sidelobe(ofdm))
        return Moments._make(values[..., None] for values in found)
