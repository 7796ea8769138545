"""Running the scenario's radar receiver at every device, and scoring what it reports."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from linksim._base.arrays import Array, ComplexArray, FloatArray
from linksim._link.extensions import Estimator, call_estimator
from linksim._scenario.scenario import Scenario, false_alarm_rate
from linksim._sensing.estimator import matched_estimate, weighted_estimate

if TYPE_CHECKING:
    from linksim._sensing.scene_receiver import ReceiverSettings


class RadarCapture(NamedTuple):
    """All that the receivers may see. Every array starts with ``[trial, device]``."""

    samples: ComplexArray
    sent: ComplexArray
    data: ComplexArray
    precoder: ComplexArray
    disturbance_mw: FloatArray
    weights: FloatArray
    least_disturbance_mw: FloatArray


def receiver_settings(scenario: Scenario) -> "ReceiverSettings":
    from linksim._sensing.scene_receiver import ReceiverSettings  # it loads much of scipy

    radar, rate = scenario.radar, false_alarm_rate(scenario)
    return ReceiverSettings(
        rate, radar.window, radar.clutter_removal, radar.max_range_m, radar.max_targets, radar.estimator == "ml"
    )


class Receivers:
    def __init__(self, scenario: Scenario, custom: Estimator | None) -> None:
        self._scenario = scenario
        self._settings = settings = scenario.radar
        self._ofdm, self._rate = scenario.numerology, false_alarm_rate(scenario)
        self._custom = custom if settings.estimator == "custom" else None
        self._cooperative = settings.cancellation == "cooperative" and scenario.device_count > 1
        self.one_by_one = bool(
            self._custom or self._rate or self._cooperative or settings.clutter_removal or settings.max_range_m
        )

    def estimate(self, capture: RadarCapture, trials: range) -> FloatArray:
        """``reports[quantity, trial, device, detection]`` of range and closing speed, padded with NaN."""
        if self.one_by_one:
            reports = np.full((2, *capture.samples.shape[:2], self._settings.max_targets if self._rate else 1), np.nan)
            for index, (ranges, speeds) in zip(
                np.ndindex(reports.shape[1:3]), self._each(capture, trials), strict=True
            ):
                reports[:, index[0], index[1], : len(ranges)] = ranges, speeds
            return reports
        if self._settings.estimator == "matched":
            estimate = matched_estimate(capture.samples, capture.data, capture.precoder, self._ofdm)
        else:
            estimate = weighted_estimate(
                capture.samples, capture.sent, capture.weights, capture.least_disturbance_mw, self._ofdm
            )
        return np.array(estimate)[..., None]

    def _each(self, capture: RadarCapture, trials: range) -> Iterator[tuple[FloatArray, FloatArray]]:
        from linksim._sensing.scene_receiver import find_targets

        radar, ofdm, settings = self._settings, self._ofdm, receiver_settings(self._scenario)
        for i, k in np.ndindex(capture.samples.shape[:2]):
            samples, sent, disturbance_mw = capture.samples[i, k], capture.sent[i, k], capture.disturbance_mw[i, k]
            if self._custom:
                most = radar.max_targets if self._rate else None
                yield call_estimator(self._custom, most, trials[i], samples, sent, ofdm, disturbance_mw)
            else:
                others = np.delete(capture.sent[i], k, axis=0) if self._cooperative else None
                found = find_targets(samples, sent, disturbance_mw, ofdm, settings, others)
                yield found.range_m, found.velocity_mps

    def score(self, reports: FloatArray, range_m: FloatArray, closing_mps: FloatArray) -> dict[str, Array]:
        """Match the reports to the true ``[device, target]`` values. A missed target's estimates are NaN."""
        if not self._rate:
            return {"range_estimate_m": reports[0], "velocity_estimate_mps": reports[1]}
        from linksim._sensing.scene_receiver import Detections
        from linksim._sensing.scoring import match_detections

        reported = np.isfinite(reports[0]).sum(-1)
        match = np.empty((*reported.shape, range_m.shape[1]), int)
        for i, k in np.ndindex(reported.shape):
            ranges, speeds = reports[:, i, k, : reported[i, k]]
            found = Detections(ranges, speeds, np.ones(len(ranges), complex))
            match[i, k] = match_detections(found, range_m[k], closing_mps[k], self._ofdm)
        detected = match >= 0
        estimates = np.where(detected, np.take_along_axis(reports, match[None], -1), np.nan)
        return {
            "range_estimate_m": estimates[0],
            "velocity_estimate_mps": estimates[1],
            "detected": detected,
            "false_alarms": (reported - detected.sum(-1)).astype(np.int32),
            "detection_range_m": reports[0],
            "detection_velocity_mps": reports[1],
        }
