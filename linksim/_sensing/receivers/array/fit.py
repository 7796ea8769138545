"""Weighted least squares for the echoes at an array, with the weights estimated from what the fit leaves.

In turn, Gauss-Newton steps move the echoes under a fixed covariance, and the covariance is estimated again from the
residual. That is maximum likelihood for Gaussian interference of an unknown covariance on each subcarrier. The estimate
is loaded with a few times the noise, so that its own error costs little in the directions that hold only noise.

The constants that are not derived were chosen by trial. ``scripts/array_studies.py`` and
``tests/link/test_radar_array.py`` judge them by the errors over their bounds.
"""

from functools import partial

import numpy as np

from linksim._base.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from linksim._sensing.model.array_model import BEAM, DELAY, DOPPLER, steering_and_slopes, unit_echoes
from linksim._sensing.model.tone_sums import add_mixed
from linksim._sensing.receivers.array.interference import learn_interference
from linksim._sensing.receivers.array.linearised import Details, Linearised, linearise
from linksim._sensing.receivers.array.lobes import jump_to_higher_lobe
from linksim._sensing.receivers.array.static_returns import StaticReturns
from linksim._waveform.numerology import Numerology

_MAX_STEPS, _MAX_ROUNDS = 20, 5
_STEPS_FOR_EACH_ECHO = 20  # a view's whole budget, of which a lone echo takes three or four
_MAX_STEP_CELLS = 0.4  # less than half a cell, the half-width of the narrowest lobe: that of the two band edges
_NEGLIGIBLE = 0.01  # noise powers that further steps would gain
_SMALL_CHANGE = 2.0  # noise powers of whitened energy
_DEEPEST_NULL = 1e-9  # a deeper one on the echo itself would hide its peak from the search
_ROUNDING = 1e-11
_LOADING_LOSS = 0.02  # in white noise
_SHORT_STEP_CELLS = 0.05
_DEEP_NULL = 20.0  # interference over the loading
_NEAR_ARRIVAL = 0.02  # samples; the jump that a wrong arrival makes can hold a fit so far from the true delay
_LEAST_LOADING = 0.5  # over the noise
_SECOND_ORDER = 10  # about π²: a step of δ cells leaves at most about (πδ)² of what it gains, as in ``path_fit``


def loading_factor(antennas: int, snapshots: int) -> float:
    """The loading over the noise. In white noise the weights then lose (L/M) / (1 + loading)² of the SNR."""
    return max(np.sqrt(antennas / snapshots / _LOADING_LOSS) - 1, _LEAST_LOADING)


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
        count, self.antennas = received.shape[:2]
        self.static = StaticReturns(sent, ofdm)
        self.received = self.without_static(received, np.arange(count))
        self._snapshots = max(ofdm.symbols - notched, 1)
        self.residual = self.received  # until there is something to subtract
        loading = noise_mw * loading_factor(self.antennas, self._snapshots)
        self.pooled = np.zeros(count, bool)
        self.covariance, self.unfitted = learn_interference(
            self.residual, sent, notched, loading, self.pooled, _DEEPEST_NULL
        )
        self.assumed_noise_mw = (self.covariance.loading - loading) / 10  # where there is next to none
        self.places, self.variances = np.zeros((2, count, 3, slots))
        self.gain, self.alive = np.zeros((count, slots), complex), np.zeros((count, slots), bool)
        self.snr = np.zeros((count, slots))  # of the part of each echo that no other can stand in for
        self.first_power = np.zeros((count, slots))  # |gain|² when it was found
        self.settled, self._steps = np.ones(count, bool), np.zeros(count, int)

    def without_static(self, grids: ComplexArray, views: IntArray) -> ComplexArray:
        return self.static.removed(grids, views) if self.notched else grids

    def remove_late_static(self, view: int, arrivals: list[int], used: int) -> bool:
        """Extend clutter removal over these arrivals past the prefix, and fit again; true if there was room."""
        if added := self.static.add_late(view, arrivals):
            views = np.array([view])
            self.received[views] = self.without_static(self.received[views], views)
            self._start_again(views, used)
        return added

    def pool_nulls(self) -> None:
        """Where they are deep, give all subcarriers the same nulls, until ``free_nulls``."""
        self.pooled = self.antennas * self.covariance.power.mean(-1) > _DEEP_NULL * self.covariance.loading
        if self.pooled.any():
            self._learn(np.flatnonzero(self.pooled))

    def free_nulls(self, views: IntArray, used: int) -> None:
        self.pooled[views] = False
        self._start_again(views, used)

    def _start_again(self, views: IntArray, used: int) -> None:
        """After a change in the samples or in the beams."""
        if len(empty := views[~self.alive[views].any(-1)]):
            if self.residual is not self.received:
                self.residual[empty] = self.received[empty]
            self._learn(empty)
        if len(views := np.setdiff1d(views, empty)):
            self.refine(views, used)

    def refine(self, views: IntArray, used: int, moves: bool = True) -> None:
        """Fit the first ``used`` slots, and estimate the covariance from the residual, until neither changes."""
        self._descend(views, used, moves, final=False)
        for _ in range(_MAX_ROUNDS):
            self.update_residual(views, used)
            self._learn(views)
            changed = self._descend(views, used, moves, final=True)
            # The weights lean towards the model that they were learnt with, so each round leaves a share of its change.
            changed /= 1 + self.unfitted[views]
            self.settled[views] &= changed < self._snapshots
            if not len(views := views[(changed > _SMALL_CHANGE) & self.has_steps(views, used)]):
                return

    def has_steps(self, views: IntArray, used: int) -> BoolArray:
        return self._steps[views] < _STEPS_FOR_EACH_ECHO * (used + 1)

    def update_residual(self, views: IntArray, used: int) -> None:
        places, sent = self.places[views, :, :used], self.sent[self.index_of(views)]
        echoes = self.without_static(unit_echoes(sent, places, self.ofdm), views)
        vectors = steering_and_slopes(places[:, BEAM], self.antennas)[..., :used] * self.gain[views, None, :used]
        left = add_mixed(self.received[self.index_of(views)], -vectors[..., None], echoes)
        if len(views) == len(self.sent):
            self.residual = left
            return
        if self.residual is self.received:
            self.residual = self.received.copy()
        self.residual[views] = left

    def _learn(self, views: IntArray) -> None:
        every, loading = self.index_of(views), self.covariance.loading[views]
        fresh, self.unfitted[views] = learn_interference(
            self.residual[every], self.sent[every], self.notched, loading, self.pooled[views]
        )
        if len(views) == len(self.sent):
            self.covariance = fresh
            return
        for kept, new in zip(self.covariance, fresh, strict=True):
            kept[views] = new

    def index_of(self, views: IntArray) -> IntArray | slice:
        """An index that copies nothing when it can."""
        return slice(None) if len(views) == len(self.sent) else views

    def _descend(self, views: IntArray, used: int, moves: bool, final: bool) -> FloatArray:
        """Returns the whitened energy of the change in each view's model. The ``final`` descent keeps the errors."""
        delays = np.where(self.alive[views, :used], self.places[views, DELAY, :used], 0)
        late, changed = delays.max(-1) > self.ofdm.cyclic_prefix, np.zeros(len(views))
        for rows, is_late in ((~late, False), (late, True)):
            if rows.any():
                changed[rows], explained = self._steps_down(views[rows], used, moves, final, is_late)
                if is_late and moves and final:
                    changed[rows] += self._try_other_arrivals(views[rows], used, explained)
        return changed

    def _steps_down(
        self, views: IntArray, used: int, moves: bool, final: bool, late: bool
    ) -> tuple[FloatArray, FloatArray]:
        """The energy of the change, and of the model. A step that does not pay is taken again at a quarter."""
        best, details = self._linearise(views, used, late)
        shift = best.gain - self.gain[views, :used]
        changed, first = np.vecdot(shift, (details.gram @ shift[..., None])[..., 0]).real, best.explained.copy()
        jump: FloatArray = np.zeros((len(views), 3))
        if moves and final:
            covariance = self.covariance.of_views(self.index_of(views))
            jump = jump_to_higher_lobe(best.places[..., -1], details, covariance, self.max_delay)
        reach, rows = np.full((len(views), 1), _MAX_STEP_CELLS * moves), np.arange(len(views))
        if final:
            self.variances[views, :, :used], self.snr[views, :used] = details.errors()
        for count in range(_MAX_STEPS + 1):
            at, here = views[rows], Linearised._make(values[rows] for values in best)
            step, decrease = here.step(reach[rows])
            longest = np.abs(step).max(-1)
            # What a step leaves is of second order, or comes from the interference that the slopes leave out.
            left = decrease * np.minimum(_SECOND_ORDER * longest**2 + self._slope_error(here.places), 1)
            goes_on = (left > _NEGLIGIBLE * (1 + self.unfitted[at])) & (reach[rows, 0] > 1e-6) | jump[rows].any(-1)
            self.settled[at] = ~goes_on
            tried = goes_on & self.has_steps(at, used) & (count < _MAX_STEPS)
            # The last step is not checked, so it is taken only if it is short and the one before it paid.
            trusted = ~goes_on & (longest < _SHORT_STEP_CELLS) & (reach[rows, 0] == _MAX_STEP_CELLS)
            step *= ((tried | trusted) & ~jump[rows].any(-1))[:, None]
            changed[rows] += decrease * trusted
            places = here.places + step.reshape(here.places.shape)
            places[..., -1] += jump[rows]
            places[:, DELAY] = places[:, DELAY].clip(-0.9, max(self.max_delay + 1, self.ofdm.subcarriers))
            self.places[at, :, :used], jump[rows] = places, 0
            self.gain[at, :used] = here.gain + (here.gain_slopes @ step[..., None])[..., 0]
            if not len(rows := rows[tried]):
                break
            found, details = self._linearise(views[rows], used, late)
            better = found.explained >= best.explained[rows] * (1 - _ROUNDING)
            for kept, new in zip(best, found, strict=True):
                kept[rows[better]] = new[better]
            shorter = np.minimum(reach[rows, 0], longest[tried]) / 4
            reach[rows, 0] = np.where(better, np.minimum(4 * reach[rows, 0], _MAX_STEP_CELLS), shorter)
            if final and better.any():
                at = views[rows[better]]
                self.variances[at, :, :used], self.snr[at, :used] = (values[better] for values in details.errors())
        return changed + best.explained - first, best.explained

    def _try_other_arrivals(self, views: IntArray, used: int, explained: FloatArray) -> FloatArray:
        """Past the prefix an echo jumps at each whole sample of delay, so one near it may be on the wrong side."""
        gained = np.zeros(len(views))
        delays = self.places[views, DELAY, :used]
        is_near = (np.abs(delays - np.rint(delays)) < _NEAR_ARRIVAL) & (delays > self.ofdm.cyclic_prefix)
        for row, slot in np.argwhere(is_near & self.alive[views, :used]):
            view, delay = views[row, None], self.places[views[row], DELAY, slot]
            self.places[view, DELAY, slot] = np.rint(delay) + np.where(delay > np.rint(delay), -1e-6, 1e-6)
            if self._linearise(view, used, True)[0].explained[0] > explained[row] + gained[row]:
                gained[row] = self._steps_down(view, used, True, True, True)[1][0] - explained[row]
            else:
                self.places[view, DELAY, slot] = delay
        return gained

    def _slope_error(self, places: FloatArray) -> FloatArray:
        return ((places[:, DOPPLER] ** 2).max(-1) + 1) / self.ofdm.symbols**2

    def _linearise(self, views: IntArray, used: int, late: bool) -> tuple[Linearised, Details]:
        every, filtered = self.index_of(views), partial(self.without_static, views=views)
        self._steps[views] += 1
        echoes, covariance = (self.places[views, :, :used], self.alive[views, :used]), self.covariance.of_views(every)
        return linearise(
            self.received[every], self.sent[every], *echoes, covariance, self._snapshots, filtered, self.ofdm, late
        )
