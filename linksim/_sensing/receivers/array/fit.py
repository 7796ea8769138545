"""Weighted least squares for the echoes at an array, with the weights estimated from what the fit leaves.

In turn, Gauss-Newton steps move the echoes under a fixed covariance, and the covariance is estimated again from the
residual. That is maximum likelihood for Gaussian interference of an unknown covariance on each subcarrier. The estimate
is loaded with a few times the noise, so that its own error costs little in the directions that hold only noise.

The constants that are not derived were chosen by trial. ``scripts/array_studies.py`` and
``tests/link/test_radar_array.py`` judge them by the errors over their bounds.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from linksim._base.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from linksim._sensing.model.array_model import (
    BEAM,
    DELAY,
    DOPPLER,
    Basis,
    Slopes,
    gain_inverse,
    inner_products,
    over_delay,
    slopes_of,
    steering_and_slopes,
    symbol_slope,
    unit_echoes,
)
from linksim._sensing.model.inverses import loaded_inverse
from linksim._sensing.model.periodogram import mti_filter
from linksim._sensing.model.spatial import Covariance, covariance_of, outer_sums
from linksim._waveform.numerology import Numerology

_MAX_STEPS, _MAX_ROUNDS = 20, 8
_MAX_STEP_CELLS = 0.4  # less than half a cell, the half-width of the narrowest lobe: that of the two band edges
_NEGLIGIBLE = 0.01  # noise powers that further steps would gain
_DEEPEST_NULL = 1e-9  # a deeper one on the echo itself would hide its peak from the search
_ROUNDING = 1e-11
_LOADING_LOSS = 0.02  # in white noise
_LEAST_FREE = 0.1  # share of the snapshots that the nulls are taken to leave
_LEAST_LOADING = 0.5  # over the noise
_SECOND_ORDER = 10  # about π²: a step of δ cells leaves at most about (πδ)² of what it gains, as in ``path_fit``


def loading_factor(antennas: int, snapshots: int) -> float:
    """The loading over the noise. In white noise the weights then lose (L/M) / (1 + loading)² of the SNR."""
    return max(np.sqrt(antennas / snapshots / _LOADING_LOSS) - 1, _LEAST_LOADING)


class _Linearised(NamedTuple):
    """The fit around some places, with the best gains for them."""

    gain: ComplexArray  # [view, echo]
    explained: FloatArray  # [view]: the whitened energy of the model
    gain_shift: FloatArray  # and that of the change in its gains
    step: FloatArray  # [view, 3, echo]
    decrease: FloatArray  # in the misfit, if the step is taken
    slopes: Slopes
    inverse_curvature: FloatArray
    newest: ComplexArray  # [view, subcarrier]: the last echo's whitened correlation with what the others leave
    noise_gram: Callable[[], ComplexArray]  # the covariance of the correlations with the basis


class ArrayFit:
    """A batch of views, each ``received[view, antenna, symbol, subcarrier]``. Methods act on the ``views`` listed.

    Those all have as many slots for echoes in use. A slot that is not ``alive`` holds nothing.
    """

    def __init__(
        self,
        received: ComplexArray,
        sent: ComplexArray,
        noise_mw: FloatArray,
        ofdm: Numerology,
        slots: int,
        max_delay: float,
        notched: bool,
    ) -> None:
        self.sent, self.ofdm, self.max_delay, self.notched = sent, ofdm, max_delay, notched
        self.received = self.without_static(received, sent)
        count, self.antennas = received.shape[:2]
        self._snapshots = max(ofdm.symbols - notched, 1)
        self.residual = self.received.copy()
        loading = noise_mw * loading_factor(self.antennas, self._snapshots)
        self.covariance = covariance_of(self.residual, self._snapshots, loading, _DEEPEST_NULL)
        self.assumed_noise_mw = (self.covariance.loading - loading) / 10  # where there is next to none
        self.places, self.variances = np.zeros((2, count, 3, slots))
        self.gain, self.alive = np.zeros((count, slots), complex), np.zeros((count, slots), bool)
        self.snr = np.zeros((count, slots))  # of the part of each echo that no other can stand in for

    def without_static(self, grids: ComplexArray, sent: ComplexArray) -> ComplexArray:
        return mti_filter(grids, sent[:, None]) if self.notched else grids

    def refine(self, views: IntArray, used: int, moves: bool = True) -> None:
        """Fit the first ``used`` slots, and estimate the covariance from the residual, until neither changes."""
        self._descend(views, used, moves, with_variances=False)
        for _ in range(_MAX_ROUNDS):
            self._update_covariance(views, used)
            # A change of whitened energy E moves the covariance by at most about E/M of itself. Another round follows
            # where that is clearly more than a half.
            views = views[self._descend(views, used, moves, with_variances=True) > self._snapshots / 2 + 5]
            if not len(views):
                return

    def update_residual(self, views: IntArray, used: int) -> None:
        places, sent = self.places[views, :, :used], self.sent[views]
        echoes = self.without_static(unit_echoes(sent, places, self.ofdm), sent)
        vectors = steering_and_slopes(places[:, BEAM], self.antennas)[..., :used] * self.gain[views, None, :used]
        for view, vector, echo in zip(views, vectors.astype(echoes.dtype), echoes, strict=True):
            np.subtract(self.received[view], np.tensordot(vector, echo, 1), out=self.residual[view])

    def _update_covariance(self, views: IntArray, used: int) -> None:
        self.update_residual(views, used)
        fresh = covariance_of(self.residual[self.index_of(views)], self._snapshots, self.covariance.loading[views])
        for kept, new in zip(self.covariance, fresh, strict=True):
            kept[views] = new

    def index_of(self, views: IntArray) -> IntArray | slice:
        """An index that copies nothing when it can."""
        return slice(None) if len(views) == len(self.sent) else views

    def _descend(self, views: IntArray, used: int, moves: bool, with_variances: bool) -> FloatArray:
        """Returns the whitened energy of the change in each view's model. A step that does not pay is halved."""
        origin, best = self.places[views, :, :used], np.full(len(views), -np.inf)
        step, changed, rows = np.zeros_like(origin), np.zeros(len(views)), np.arange(len(views))
        for count in range(_MAX_STEPS):
            at = views[rows]
            found = self._linearise(at, used)
            better: BoolArray = found.explained >= best[rows] * (1 - _ROUNDING)
            longest = np.abs(found.step).max((1, 2))
            share = moves * _MAX_STEP_CELLS / np.maximum(longest, _MAX_STEP_CELLS)
            step[rows] = np.where(better[:, None, None], found.step * share[:, None, None], step[rows] / 2)
            moved = found.slopes.mixture[:, :used] @ step[rows].reshape(len(rows), -1, 1)
            kept = rows[better]
            origin[kept], best[kept] = self.places[at[better], :, :used], found.explained[better]
            changed[kept] += (found.decrease * share + found.gain_shift * (count == 0))[better]
            self.gain[at[better], :used] = (found.gain + moved[..., 0])[better]
            compares_lobes = moves and with_variances and count == 0
            jump = self._to_higher_lobe(at, used, found) if compares_lobes else np.zeros(len(rows))
            if with_variances:
                self._keep_variances(at, used, found)
            self.places[at, :, :used] = origin[rows] + step[rows]
            self.places[at, DELAY, used - 1] += jump
            best[rows[jump != 0]], changed[rows[jump != 0]] = -np.inf, np.inf
            self.places[at, DELAY] = self.places[at, DELAY].clip(-0.9, self.max_delay + 1)
            # What a step leaves is of second order, or comes from the interference that the slopes leave out.
            left = found.decrease * np.minimum(_SECOND_ORDER * longest**2 + self._slope_error(origin[rows]), 1) * moves
            rows = rows[np.where(better, (left > _NEGLIGIBLE) | (jump != 0), np.abs(step[rows]).max((1, 2)) > 1e-6)]
            if not len(rows):
                break
        return changed

    def _to_higher_lobe(self, views: IntArray, used: int, found: _Linearised) -> FloatArray:
        """How far the last echo should jump. The search's covariance held that echo, and so slighted its best tones."""
        delay = self.places[views, DELAY, used - 1, None]
        delays, profile = over_delay(found.newest[:, None], delay, self.max_delay, 8)
        jump = np.take_along_axis(delays - delay, np.abs(profile[:, 0]).argmax(-1, keepdims=True), -1)[:, 0]
        is_higher = np.abs(profile[:, 0]).max(-1) > np.abs(found.newest.sum(-1))
        return jump * (is_higher & (np.abs(jump) > _MAX_STEP_CELLS))

    def _slope_error(self, places: FloatArray) -> FloatArray:
        late = places[:, DELAY].max(-1) > self.ofdm.cyclic_prefix
        return ((places[:, DOPPLER] ** 2).max(-1) + 1) / self.ofdm.symbols**2 + late

    def _linearise(self, views: IntArray, used: int) -> _Linearised:
        ofdm, basis, every = self.ofdm, Basis(used, self.ofdm), self.index_of(views)
        places, sent, covariance = self.places[views, :, :used], self.sent[every], self.covariance.of_views(every)
        echoes = unit_echoes(sent, places, ofdm)
        echoes[~self.alive[views, :used]] = 0
        by_doppler = echoes * symbol_slope(ofdm).astype(echoes.dtype)[:, None]
        grids = self.without_static(np.concatenate([echoes, by_doppler], 1), sent)
        vectors = steering_and_slopes(places[:, BEAM], self.antennas)
        weights = covariance.weights(vectors)
        of_grids, of_vectors = outer_sums(grids, grids).conj(), inner_products(vectors, weights)
        with_grids = outer_sums(self.received[every], grids)
        gram, correlation = basis.gram(of_grids, of_vectors), basis.correlation(with_grids, weights)

        inverse = gain_inverse(gram)
        gain = (inverse @ correlation[:, :used, None])[..., 0]
        slopes, shift = slopes_of(gram, inverse, gain), gain - self.gain[views, :used]
        gradient = (slopes.mixture.conj().mT @ correlation[..., None]).real
        inverse_curvature = loaded_inverse(slopes.curvature(gram))
        step = inverse_curvature @ gradient
        last = used - 1
        others = gain[:, None, :last] @ (of_grids[:, last, :last] * of_vectors[:, last, :last])
        return _Linearised(
            gain,
            np.vecdot(gain, correlation[:, :used]).real,
            np.vecdot(shift, (gram[:, :used, :used] @ shift[..., None])[..., 0]).real,
            step.reshape(len(views), 3, used),
            (step * gradient).sum((1, 2)),
            slopes,
            inverse_curvature,
            (weights[:, :, last].conj() * with_grids[:, :, last]).sum(1) - others[:, 0],
            lambda: basis.gram(of_grids, self._noise_through(weights, of_vectors, covariance)),
        )

    def _noise_through(self, weights: ComplexArray, of_vectors: ComplexArray, covariance: Covariance) -> ComplexArray:
        """wᴴ·S·w for the sample covariance S. It is too low for weights made from S, by the nulls' share of it."""
        across = weights.swapaxes(1, 2)
        measured = of_vectors - outer_sums(across, across).conj() * covariance.loading[:, None, None, None]
        nulls = np.einsum("vaan->vn", covariance.above_loading(self.antennas).real)
        return measured / np.maximum(1 - nulls / self._snapshots, _LEAST_FREE)[:, None, None] ** 2

    def _keep_variances(self, views: IntArray, used: int, found: _Linearised) -> None:
        """The sandwich formula, which holds for any weights."""
        inverse, noise = found.slopes.inverse, found.noise_gram()
        spread = found.inverse_curvature @ found.slopes.curvature(noise) @ found.inverse_curvature / 2
        informed = np.diagonal(found.inverse_curvature, axis1=1, axis2=2) > 0
        variances = np.where(informed, np.abs(np.diagonal(spread, axis1=1, axis2=2)), np.inf)
        self.variances[views, :, :used] = variances.reshape(len(views), 3, used)
        gain_variance = np.abs(np.diagonal(inverse @ noise[:, :used, :used] @ inverse, axis1=1, axis2=2))
        self.snr[views, :used] = np.abs(found.gain) ** 2 / (gain_variance + 1e-200)
