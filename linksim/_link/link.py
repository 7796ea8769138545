"""A batch of frames from end to end."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from linksim._aircomp.aggregation import aggregate, measured_mse
from linksim._aircomp.prediction import predicted_mse
from linksim._base.arrays import Array, ComplexArray, FloatArray
from linksim._base.streams import Streams
from linksim._base.units import from_db
from linksim._channel.propagation import propagate
from linksim._design.problem import Transceivers
from linksim._link.error_budget import error_budget
from linksim._link.extensions import Extensions
from linksim._link.inputs import Inputs
from linksim._link.planning import Planner
from linksim._link.radar_scene import RadarScene, RadarState
from linksim._link.radios import Emission, Radios
from linksim._link.receivers import RadarCapture, Receivers
from linksim._link.source import draw_data
from linksim._link.uplink import UplinkModel, UplinkState
from linksim._link.yardsticks import Illumination, fused_views, illuminate, truth_and_bounds
from linksim._scenario.scenario import Scenario
from linksim._sensing.estimator import inverse_weights
from linksim._waveform.ofdm import demodulate, precode

Variables = dict[str, Array]


@dataclass(frozen=True)
class Plan:
    """A batch's channels and the design made for them, before any sample is sent."""

    uplink: UplinkState
    radar: RadarState
    design: Transceivers
    light: Illumination


class Link:
    """A scenario in linear units, ready to simulate. It keeps nothing from one batch to the next."""

    def __init__(
        self, scenario: Scenario, inputs: Inputs, extensions: Extensions, radar_noise_mw: float | None = None
    ) -> None:
        """``radar_noise_mw`` replaces the simulated noise, and leaves the design as the scenario has it."""
        self.scenario, self.ofdm, self._readings = scenario, scenario.numerology, inputs.readings
        self.dtype = np.dtype(np.complex64 if scenario.precision == "single" else np.complex128)
        self.uplink = UplinkModel(scenario, inputs.channels, extensions.channel)
        self.scene = RadarScene(scenario)
        self.planner = Planner(scenario, inputs, extensions.designer, self.scene.mean_echo_gain)
        self.radios = Radios(scenario, self.planner.power_mw)
        self.receivers = Receivers(scenario, extensions.estimator)
        self._radar_noise_mw = float(from_db(scenario.radar.noise_dbm)) if radar_noise_mw is None else radar_noise_mw

    def plan(self, trials: range, history: bool = False) -> Plan:
        """Draw the channels and design the transceivers."""
        streams = Streams(self.scenario.seed, trials)
        uplink, radar = self.uplink.draw(streams), self.scene.draw(streams)
        design = self.planner.design(uplink, radar, trials, history)
        power_mw = (design.precoder.real**2 + design.precoder.imag**2) * self.planner.data_power[:, None]
        coupling = None if self.scenario.radar.cancellation == "cooperative" else radar.coupling
        return Plan(uplink, radar, design, illuminate(power_mw, coupling, self._radar_noise_mw, self.ofdm))

    def simulate(self, trials: range, wanted: Collection[str] = ()) -> Variables:
        """Every variable of these trials. Those that cost extra work appear only if ``wanted``."""
        streams, plan = Streams(self.scenario.seed, trials), self.plan(trials)
        kind, devices = self.scenario.devices.data, self.scenario.device_count
        data, schedule = draw_data(kind, devices, self.ofdm, self.dtype, self._readings, streams)
        sent = precode(data, plan.design.precoder)
        emission = self.radios.transmit(sent, streams("phase noise"))
        results = self.promises(plan) | {"data": data, "transmitted_samples": emission.samples}
        results |= self._compute(plan, data, sent, emission, streams, wanted)
        results |= self._sense(plan, data, sent, emission, streams, wanted)
        results |= fused_views(self.scene, plan.light, results)
        if emission.papr_db is not None:
            results["papr_db"] = emission.papr_db
        if self._readings is not None and schedule is not None:
            results["reading_index"] = schedule
            results["reading_mean_estimate"] = self._readings.decode(results["mean_estimate"], self.ofdm)
        return results

    def promises(self, plan: Plan) -> Variables:
        """The design, its predicted errors and its bounds."""
        uplink, design, ofdm = plan.uplink, plan.design, self.ofdm

        def predicted(covariance: Array | None) -> FloatArray:
            arrays = uplink.believed, design.precoder, design.aggregator
            variance = uplink.error_variance
            return predicted_mse(
                *arrays, self.uplink.noise_mw, ofdm, response_error_variance=variance, covariance=covariance
            )

        results = truth_and_bounds(self.scene, plan.radar, plan.light, ofdm, self.scenario.radar.clutter_removal) | {
            "uplink_response": uplink.response,
            "precoder": design.precoder,
            "aggregator": design.aggregator,
            "radar_disturbance_mw": plan.light.disturbance_mw,
            "feasible": design.feasible,
            "aircomp_mse_predicted": predicted(self._readings.covariance if self._readings else None),
        }
        optional = {
            "aircomp_mse_predicted_white": predicted(None) if self._readings else None,
            "aircomp_mse_lower_bound": design.lower_bound,
            "power_dual": design.dual,
            "range_dual": design.range_dual,
            "uplink_response_estimate": None if uplink.error_variance is None else uplink.estimate,
        }
        return results | {name: values for name, values in optional.items() if values is not None}

    def _compute(
        self,
        plan: Plan,
        data: ComplexArray,
        sent: ComplexArray,
        emission: Emission,
        streams: Streams,
        wanted: Collection[str],
    ) -> Variables:
        """The uplink: superposition, noise, aggregation, and the error."""
        ofdm, paths, aggregator, devices = self.ofdm, plan.uplink.paths, plan.design.aggregator, data.shape[1]
        noise = streams("uplink noise").gaussian((len(data), ofdm.frame_samples), self.dtype, self.uplink.noise_mw)
        samples = self.radios.at_access_point(emission, paths, noise)
        estimate = aggregate(samples, aggregator, devices, ofdm)
        mse = measured_mse(estimate, data, ofdm)

        def with_ideal_radios() -> FloatArray:
            ideal = propagate(sent, paths[:, None], ofdm)[:, 0] + noise
            return measured_mse(aggregate(ideal, aggregator, devices, ofdm), data, ofdm)

        causes = {"impaired": self.radios.impaired, "varies": self.uplink.varies}
        results = error_budget(
            mse, data, plan.uplink, plan.design, noise, ofdm, **causes, with_ideal_radios=with_ideal_radios
        )
        if "uplink_grid" in wanted:
            results["uplink_grid"] = demodulate(samples, ofdm)
        return results | {"aircomp_mse": mse, "uplink_samples": samples, "mean_estimate": estimate}

    def _sense(
        self,
        plan: Plan,
        data: ComplexArray,
        sent: ComplexArray,
        emission: Emission,
        streams: Streams,
        wanted: Collection[str],
    ) -> Variables:
        """The radar at every device: echoes, interference, noise, and the receiver."""
        ofdm, disturbance_mw = self.ofdm, plan.light.disturbance_mw
        noise = streams("radar noise").gaussian(emission.samples.shape, self.dtype, self._radar_noise_mw)
        samples = self.radios.at_devices(emission, plan.radar.paths, noise)
        reports = self.receivers.estimate(
            RadarCapture(samples, sent, data, plan.design.precoder, disturbance_mw), streams.trials
        )
        results = self.receivers.score(reports, self.scene.range_m, self.scene.closing_mps) | {"radar_samples": samples}
        if "radar_grid" in wanted:
            results["radar_grid"] = demodulate(samples, ofdm)
        if "range_doppler_map" in wanted:
            from linksim._sensing.periodogram import range_doppler_map

            weights, max_range_m = inverse_weights(disturbance_mw, ofdm)[0], self.scenario.radar.max_range_m
            results["range_doppler_map"] = range_doppler_map(samples, sent, ofdm, weights, max_range_m)
        return results
