"""The receiver that fits a whole scene, one frame and device at a time."""

from linksim._sensing.receivers.one_antenna import measure_own_estimates, reports_of
from linksim._sensing.receivers.receiver import OwnEstimator, Receiver
from linksim._sensing.receivers.scene.detection import detect_targets, last_delay, views_of, whitening_scale
from linksim._sensing.reports import RadarCapture, Reports


class SceneReceiver(Receiver):
    fits_scene = True

    @property
    def search_end(self) -> float:
        return last_delay(self.settings, self.ofdm)

    def receive(self, capture: RadarCapture) -> Reports:
        samples, sent, data, precoder, spectrum = capture
        scales = whitening_scale(spectrum.disturbance_mw, self.ofdm)
        detections = (
            detect_targets(samples[view][0], own, scales[view], self.settings, others, (data[view], precoder[view]))
            for view, own, others in views_of(sent, self.ofdm, self.settings, self.cancellation == "cooperative")
        )
        return reports_of(self, detections, spectrum)

    def measure(self, capture: RadarCapture, estimator: OwnEstimator) -> Reports:
        return measure_own_estimates(self, capture, estimator)
