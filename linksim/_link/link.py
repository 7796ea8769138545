"""The simulator: a batch of trials, through the stages in the order that the signal meets them.

A trial is one OFDM frame. K devices precode their data and send at the same time. The access point hears the sum of
their signals and estimates the mean of the data (AirComp). Each device also hears its own echo, and estimates the range
and closing speed of the targets from it (sensing).

Every stage returns a small record whose arrays start with the trial axis. The designer and the receivers are handed
only what real ones could know; the stages that simulate the air, and the scoring, are the only ones given the truth.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from linksim._base.arrays import BoolArray
from linksim._design.problem import Transceivers
from linksim._job.extensions import Extensions
from linksim._job.inputs import Inputs
from linksim._link.beams import UplinkArray, through_beam
from linksim._link.channels.presence import draw_presence, where_present
from linksim._link.channels.radar import RadarChannels, draw_radar
from linksim._link.channels.scene import Channels, Knowledge, draw_channels
from linksim._link.planning.correlated_data import with_correlation
from linksim._link.planning.design import Goal, design_for, requirements_of
from linksim._link.planning.outlook import Predictions, predict
from linksim._link.planning.scene_losses import with_scene_losses
from linksim._link.records import join, split
from linksim._link.scoring.array_bounds import array_sinr_and_bounds
from linksim._link.scoring.bounds import SensingBounds, sensing_bounds
from linksim._link.scoring.error_budget import AirCompError, prepare_budget, score_aircomp
from linksim._link.scoring.radar_sinr import RadarSinr, radar_sinr
from linksim._link.scoring.targets import SensingScores, score_sensing
from linksim._link.stages.buffers import buffers_for, cut_into_parts
from linksim._link.stages.fusing import fuse
from linksim._link.stages.radios import radios_of
from linksim._link.stages.sensing import capture_echoes, prepare_radar, receiver_of, sense
from linksim._link.stages.source import DataSource
from linksim._link.stages.transmit import Transmission, prepare_transmitters, transmit
from linksim._link.stages.uplink import UplinkReception, prepare_uplink, receive_uplink
from linksim._random.streams import Streams
from linksim._scenario.geometry import Geometry, geometry_at
from linksim._scenario.scenario import entropy_of
from linksim._scenario.trial_values import TrialValues
from linksim._sensing.receivers.receiver import RadarCapture


class Plan(NamedTuple):
    """All that is settled before a sample is sent."""

    geometry: Geometry  # positions and velocities
    channels: Channels  # the true paths of the uplink and of the radar
    knowledge: Knowledge  # what the designer has learnt of them
    design: Transceivers  # the devices' precoders B, and the access point's aggregator W
    sinr: RadarSinr  # each device's spectrum against its noise and interference
    predictions: Predictions  # the errors that the designer expects
    bounds: SensingBounds  # the Cramér-Rao bounds of the true echoes
    array: UplinkArray | None  # the access point's antennas; all else then describes the output of their beam
    present: BoolArray | None  # [trial, target], where targets come and go


class Waveforms(NamedTuple):
    """The signals of a few frames. The next few overwrite them, so a probe copies what it keeps."""

    streams: Streams  # which trials these are
    sent: Transmission
    uplink: UplinkReception
    radar: RadarCapture | None


class Measurements(NamedTuple):
    """The errors that the simulated samples really had."""

    aircomp: AirCompError
    sensing: SensingScores | None


@dataclass(frozen=True)
class Link:
    """One batch of trials. It keeps no state, so any process can simulate any batch."""

    values: TrialValues  # the scenario's numbers in these trials
    inputs: Inputs  # the contents of the files that the scenario names
    extensions: Extensions  # the user's own functions
    source: DataSource  # the data that the devices send
    echo_snr: float | None = None  # if given, it sets the simulated radar noise, and the designer is not told
    goal: Goal = field(default_factory=Goal)  # which sum the access point wants

    def plan(self, history: bool = False, sensing: bool = True) -> Plan:
        """Place everything, draw the channels, and design the transceivers.

        ``history`` keeps the solver's steps. Without ``sensing`` the design is the same, but the radar's errors are not
        predicted with care, since nobody will read them.
        """
        values, source = self.values, self.source
        streams = Streams(entropy_of(values.scenario), values.trials)
        geometry = geometry_at(values)
        channels, knowledge = draw_channels(values, geometry, streams, self.inputs, self.extensions, self.echo_snr)
        requirements = requirements_of(values, source, self.inputs, self.extensions, self.goal)
        design = design_for(knowledge, requirements, history)
        array = None
        if requirements.antennas > 1:
            channels, knowledge, design, array = through_beam(channels, knowledge, design)
        sinr, bounds = self._sinr_and_bounds(design, channels.radar, geometry)
        predictions = predict(design, knowledge, source.covariance, self.goal.weights, values.ofdm)
        if sensing:
            design = with_correlation(design, source, values, geometry, knowledge, requirements)
        design = with_scene_losses(design, bounds, sinr, channels.radar, knowledge.radar, requirements)
        if (present := draw_presence(values, streams)) is not None:  # only now, so that nothing above depends on it
            radar = draw_radar(values, geometry, streams, present)[0]._replace(noise_mw=channels.radar.noise_mw)
            with np.errstate(divide="ignore", invalid="ignore"):
                channels, bounds = channels._replace(radar=radar), self._sinr_and_bounds(design, radar, geometry)[1]
            bounds = SensingBounds._make(None if one is None else where_present(one, present) for one in bounds)
        return Plan(geometry, channels, knowledge, design, sinr, predictions, bounds, array, present)

    def _sinr_and_bounds(
        self, design: Transceivers, radar: RadarChannels, geometry: Geometry
    ) -> tuple[RadarSinr, SensingBounds]:
        values, power = self.values, self.source.power
        if radar.arrivals is not None:
            return array_sinr_and_bounds(design.precoder, power, radar, geometry, values)
        sinr = radar_sinr(design.precoder, power, radar, values.ofdm)
        return sinr, sensing_bounds(sinr, radar, geometry, values.ofdm, values.scenario.radar.clutter_removal)

    def simulate(self, plan: Plan, probe: Callable[[Waveforms], None], sensing: bool = True) -> Measurements:
        """Send every frame, sample by sample, and score what is received. Without ``sensing`` no radar is simulated."""
        values, ofdm, channels, dtype = self.values, self.values.ofdm, plan.channels, self.source.dtype
        radios, receiver = (
            radios_of(values),
            receiver_of(values.scenario, self.extensions.chosen("estimator", values.scenario)),
        )

        # What the waveform stages need is put in the kernels' form for the whole batch, and then cut into parts.
        parts = cut_into_parts(len(values.trials), values.scenario.device_count, values.scenario.radar.antennas, ofdm)
        design, known, radars = plan.design, plan.knowledge.uplink, []
        aggregator = plan.array.aggregator if plan.array else design.aggregator[:, None]
        transmitters = split(prepare_transmitters(design.precoder, radios, dtype), parts)
        uplinks = split(prepare_uplink(channels.uplink, aggregator, radios, ofdm, dtype), parts)
        budgets = split(
            prepare_budget(channels.uplink, known, design, aggregator, self.goal.weights, radios, dtype), parts
        )
        if sensing:
            radars = split(prepare_radar(channels.radar, plan.sinr, design, known, radios, receiver, dtype), parts)

        errors, reports = [], []
        for i, room in enumerate(buffers_for(parts, values.scenario.device_count, ofdm, dtype)):
            streams = Streams(entropy_of(values.scenario), values.trials[parts[i]])
            data = self.source.draw(streams, room.data)
            sent = transmit(data, transmitters[i], ofdm, streams, room)
            received = receive_uplink(sent, uplinks[i], ofdm, streams)
            errors.append(score_aircomp(sent, received, budgets[i], ofdm))
            capture = None
            if sensing:
                capture = capture_echoes(sent, radars[i], ofdm, streams, room)
                reports.append(sense(capture, received.mean_estimate, radars[i], receiver, streams.trials))
            probe(Waveforms(streams, sent, received, capture))

        if not sensing:
            return Measurements(join(errors), None)
        found = join(reports)
        fused = fuse(found, plan.geometry, receiver.detects, values)
        return Measurements(join(errors), score_sensing(found, fused, plan.geometry, plan.present, plan.bounds, values))
