"""The receiver that reports the strongest echo inside the prefix."""

import numpy as np

from linksim._sensing.receivers.one_antenna import measure_own_estimates, strongest_echoes
from linksim._sensing.receivers.receiver import OwnEstimator, Receiver
from linksim._sensing.receivers.single.estimator import last_delay
from linksim._sensing.reports import RadarCapture, Reports


class SingleTargetReceiver(Receiver):
    fits_scene = False

    @property
    def search_end(self) -> float:
        return last_delay(self.ofdm)

    def receive(self, capture: RadarCapture) -> Reports:
        strongest = strongest_echoes(self, capture)
        variances = capture.spectrum.unit_variances / strongest.gain[..., None]
        no_angle = np.full_like(variances[..., :1], np.nan)
        found = (values[..., None] for values in strongest)
        return Reports._make([*found, variances[..., :1], variances[..., 1:], *[no_angle] * 3])

    def measure(self, capture: RadarCapture, estimator: OwnEstimator) -> Reports:
        return measure_own_estimates(self, capture, estimator)
