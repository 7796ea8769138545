"""A batch of frames from end to end."""

from collections.abc import Collection

import numpy as np

from linksim._aircomp.aggregation import aggregate, mean_square_error
from linksim._base.arrays import Array, ComplexArray
from linksim._base.streams import Streams
from linksim._base.units import from_db
from linksim._link.error_budget import ErrorBudget
from linksim._link.extensions import Extensions
from linksim._link.frames import Frames
from linksim._link.inputs import Inputs
from linksim._link.planning import Planner
from linksim._link.promises import Plan, design_variables
from linksim._link.radar_scene import RadarScene
from linksim._link.radios import Emission, Radios
from linksim._link.receivers import RadarCapture, Receivers
from linksim._link.source import draw_data
from linksim._link.uplink import UplinkModel
from linksim._link.yardsticks import fused_views, illuminate, truth_and_bounds
from linksim._scenario.scenario import Scenario
from linksim._sensing.estimator import inverse_weights
from linksim._sensing.periodogram import range_doppler_map
from linksim._waveform.ofdm import demodulate, precode

Variables = dict[str, Array]

WAVEFORM_SAMPLES = 320_000  # device samples in the air at once: few enough for the cache, enough to hide Python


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
        self._budget = ErrorBudget(self.ofdm, scenario.uplink.estimated, self.uplink.varies, self.radios.impaired)
        self._radar_noise_mw = float(from_db(scenario.radar.noise_dbm)) if radar_noise_mw is None else radar_noise_mw

    def plan(self, trials: range, history: bool = False) -> Plan:
        """Draw the channels and design the transceivers."""
        streams = Streams(self.scenario.seed, trials)
        uplink, radar = self.uplink.draw(streams), self.scene.draw(streams)
        design = self.planner.design(uplink, radar, trials, history)
        power_mw = (design.precoder.real**2 + design.precoder.imag**2) * self.planner.data_power[:, None]
        coupling = None if self.scenario.radar.cancellation == "cooperative" else radar.coupling
        return Plan(uplink, radar, design, illuminate(power_mw, coupling, self._radar_noise_mw, self.ofdm))

    def promises(self, plan: Plan) -> Variables:
        """The design, its predicted errors and its bounds."""
        covariance = self._readings.covariance if self._readings else None
        bounds = truth_and_bounds(self.scene, plan.radar, plan.light, self.ofdm, self.scenario.radar.clutter_removal)
        return design_variables(plan, self.uplink.noise_mw, covariance, self.ofdm) | bounds

    def simulate(self, trials: range, wanted: Collection[str]) -> Variables:
        """The variables of these trials. Of the waveforms' variables, only the ``wanted`` ones are kept."""
        plan = self.plan(trials)
        frames = self._frames(trials, plan)
        step = max(1, WAVEFORM_SAMPLES // (self.scenario.device_count * self.ofdm.frame_samples))
        parts = [self._send(frames.of_frames(slice(at, at + step)), wanted) for at in range(0, len(trials), step)]
        results = self.promises(plan) | {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return results | fused_views(self.scene, plan.light, results)

    def _frames(self, trials: range, plan: Plan) -> Frames:
        uplink, design, disturbance_mw = plan.uplink, plan.design, plan.light.disturbance_mw
        share = 1 / self.scenario.device_count
        through = (design.aggregator * share)[:, None] * design.precoder
        believed = sounded = (through * uplink.believed - share).astype(self.dtype, order="C")
        if self.scenario.uplink.estimated:
            sounded = (through * uplink.sounded - share).astype(self.dtype, order="C")
        weights, least_mw = inverse_weights(disturbance_mw, self.ofdm)
        return Frames(
            trials,
            self.radios.to_access_point(uplink.paths),
            self.radios.to_devices(plan.radar.paths),
            design.precoder.astype(self.dtype),
            design.aggregator.astype(self.dtype),
            believed,
            sounded,
            disturbance_mw,
            weights.astype(believed.real.dtype),
            least_mw,
        )

    def _send(self, frames: Frames, wanted: Collection[str]) -> Variables:
        """One waveform from each device, which then does both jobs."""
        streams, scenario = Streams(self.scenario.seed, frames.trials), self.scenario
        data, schedule = draw_data(
            scenario.devices.data, scenario.device_count, self.ofdm, self.dtype, self._readings, streams
        )
        sent = precode(data, frames.precoder)
        emission = self.radios.transmit(sent, streams("phase noise"))
        results: Variables = {"data": data, "transmitted_samples": emission.samples}
        results |= self._compute(frames, data, sent, emission, streams, wanted)
        results |= self._sense(frames, data, sent, emission, streams, wanted)
        if emission.papr_db is not None:
            results["papr_db"] = emission.papr_db
        if self._readings is not None and schedule is not None:
            results["reading_index"] = schedule
            results["reading_mean_estimate"] = self._readings.decode(results["mean_estimate"], self.ofdm)
        return {name: values for name, values in results.items() if name in wanted}

    def _compute(
        self,
        frames: Frames,
        data: ComplexArray,
        sent: ComplexArray,
        emission: Emission,
        streams: Streams,
        wanted: Collection[str],
    ) -> Variables:
        """The uplink: superposition, noise, aggregation, and the error."""
        ofdm = self.ofdm
        noise = streams("uplink noise").gaussian((len(data), ofdm.frame_samples), self.dtype, self.uplink.noise_mw)
        samples = self.radios.at_access_point(
            emission, frames.uplink, noise.copy() if self._budget.needs_noise else noise
        )
        estimate = aggregate(samples, frames.aggregator, data.shape[1], ofdm)
        mse = mean_square_error(data, None, estimate, ofdm)
        results: Variables = {"aircomp_mse": mse, "uplink_samples": samples, "mean_estimate": estimate}
        if "uplink_grid" in wanted:
            results["uplink_grid"] = demodulate(samples, ofdm)
        return results | self._budget.split(mse, frames, data, sent, noise)

    def _sense(
        self,
        frames: Frames,
        data: ComplexArray,
        sent: ComplexArray,
        emission: Emission,
        streams: Streams,
        wanted: Collection[str],
    ) -> Variables:
        """The radar at every device: echoes, interference, noise, and the receiver."""
        ofdm = self.ofdm
        noise = streams("radar noise").gaussian(emission.samples.shape, self.dtype, self._radar_noise_mw)
        samples = self.radios.at_devices(emission, frames.radar, noise)
        known = frames.precoder, frames.disturbance_mw, frames.weights, frames.least_disturbance_mw
        capture = RadarCapture(samples, sent, data, *known)
        reports = self.receivers.estimate(capture, frames.trials)
        results = self.receivers.score(reports, self.scene.range_m, self.scene.closing_mps) | {"radar_samples": samples}
        if "radar_grid" in wanted:
            results["radar_grid"] = demodulate(samples, ofdm)
        if "range_doppler_map" in wanted:
            radar = self.scenario.radar
            results["range_doppler_map"] = range_doppler_map(
                samples,
                sent,
                ofdm,
                weights=frames.weights,
                max_range_m=radar.max_range_m,
                clutter_removal=radar.clutter_removal,
            )
        return results
