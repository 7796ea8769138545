"""The receiver of a device with an array."""

import numpy as np

from linksim._base.arrays import ComplexArray
from linksim._sensing.receivers.array.detection import detect_with_array, measure_with_array
from linksim._sensing.receivers.receiver import OwnEstimator, Receiver
from linksim._sensing.receivers.scene.detection import DELAY_DIGITS, cancel_in_place, last_delay, views_of
from linksim._sensing.reports import RadarCapture, Reports
from linksim._waveform.ofdm import demodulate


class ArrayReceiver(Receiver):
    fits_scene = True

    @property
    def search_end(self) -> float:
        return max(last_delay(self.settings, self.ofdm), 1)

    def receive(self, capture: RadarCapture) -> Reports:
        grids, sent = (values.reshape(-1, *values.shape[2:]) for values in (self._grids(capture), capture.sent))
        end = round(self.search_end, DELAY_DIGITS)
        found = detect_with_array(grids, sent, capture.spectrum.noise_mw.ravel(), self.ofdm, self.settings, end)
        return Reports._make(values.reshape(*capture.sent.shape[:2], -1) for values in found)

    def measure(self, capture: RadarCapture, estimator: OwnEstimator) -> Reports:
        grids, sent, noise_mw = self._grids(capture), capture.sent, capture.spectrum.noise_mw
        reports = np.full((len(Reports._fields), *sent.shape[:2], self.most_reports), np.nan)
        for view in np.ndindex(sent.shape[:2]):
            found = measure_with_array(grids[view], sent[view], float(noise_mw[view]), self.ofdm, estimator(*view))
            reports[:, *view, : found.gain.size] = np.concatenate(found)
        return Reports(*reports)

    def _grids(self, capture: RadarCapture) -> ComplexArray:
        """What is left after any cancellation, which each antenna does alone."""
        if self.cancellation != "cooperative":
            return demodulate(capture.samples, self.ofdm)
        samples = capture.samples.copy()
        for view, own, others in views_of(capture.sent, self.ofdm, self.settings, cooperative=True):
            for antenna in samples[view]:
                cancel_in_place(antenna, own, others or [], self.settings)
        return demodulate(samples, self.ofdm)
