"""The receiver of a device with an array."""

import numpy as np

from linksim._base.arrays import slices
from linksim._sensing.receivers.array.detection import detect_with_array, measure_with_array
from linksim._sensing.receivers.cancelled import cancelled_grids
from linksim._sensing.receivers.receiver import OwnEstimator, Receiver
from linksim._sensing.receivers.scene.detection import DELAY_DIGITS, last_delay
from linksim._sensing.reports import RadarCapture, Reports

_VALUES_AT_ONCE = 2**20  # of the grids, so that a large view's arrays stay in the cache


class ArrayReceiver(Receiver):
    fits_scene = True

    @property
    def search_end(self) -> float:
        return max(last_delay(self.settings, self.ofdm), 1)

    def receive(self, capture: RadarCapture) -> Reports:
        grids, sent = (
            values.reshape(-1, *values.shape[2:]) for values in (cancelled_grids(self, capture), capture.sent)
        )
        end = round(self.search_end, DELAY_DIGITS)
        noise_mw = capture.spectrum.noise_mw.ravel()
        found = [
            detect_with_array(grids[some], sent[some], noise_mw[some], self.ofdm, self.line, self.settings, end)
            for some in slices(len(sent), _VALUES_AT_ONCE // grids[0].size)
        ]
        return Reports._make(
            np.concatenate(values).reshape(*capture.sent.shape[:2], -1) for values in zip(*found, strict=True)
        )

    def measure(self, capture: RadarCapture, estimator: OwnEstimator) -> Reports:
        grids, sent, noise_mw = cancelled_grids(self, capture), capture.sent, capture.spectrum.noise_mw
        reports = np.full((len(Reports._fields), *sent.shape[:2], self.most_reports), np.nan)
        for view in np.ndindex(sent.shape[:2]):
            found = measure_with_array(
                grids[view], sent[view], float(noise_mw[view]), self.ofdm, self.line, estimator(*view)
            )
            reports[:, *view, : found.gain.size] = np.concatenate(found)
        return Reports(*reports)
