"""The simulator: a batch of trials, through the stages in the order that the signal meets them.

A trial is one OFDM frame, after any beacon and pilots. K devices precode their data and send at the same time. The
access point hears the sum of their signals and estimates the mean of the data (AirComp). Each device also hears its own
echo, and estimates the range and closing speed of the targets from it (sensing).

Every stage returns a small record whose arrays start with the trial axis, and keep any axis of antennas even for one.
The designer gets ``Knowledge``, which ``learn`` makes from the truth. The receivers get their samples, their own grids,
and, unless they measure it, their true noise and interference power.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from linksim._aircomp.schemes.coherent import CoherentScheme
from linksim._aircomp.schemes.digital import digital_rate_bps
from linksim._base.arrays import FloatArray
from linksim._link.channels.learning import learn
from linksim._link.channels.presence import where_present
from linksim._link.channels.radar import RadarChannels
from linksim._link.channels.radar_sinr import RadarSinr, radar_sinr
from linksim._link.channels.scene import Scene, draw_scene
from linksim._link.channels.uplink import UplinkChannels, UplinkModel
from linksim._link.choices import receiver_for
from linksim._link.planning.design import FIXED_METHODS, Goal, Requirements, requirements_of
from linksim._link.planning.knowledge import ExpectedEchoes, Knowledge
from linksim._link.planning.schemes import PLANNERS, Plan
from linksim._link.preamble.timeline import timeline_of
from linksim._link.records import join, split
from linksim._link.scoring.array_bounds import array_sinr_and_bounds
from linksim._link.scoring.bounds import SensingBounds, true_bounds
from linksim._link.scoring.error_budget import AirCompError, prepare_budget, score_aircomp
from linksim._link.scoring.targets import SensingScores, score_sensing
from linksim._link.source import DataSource
from linksim._link.stages.buffers import buffers_for, cut_into_parts
from linksim._link.stages.fusing import fuse
from linksim._link.stages.sensing import capture_echoes, prepare_radar, sense
from linksim._link.stages.transmit import Transmission, transmit
from linksim._link.stages.uplink import UplinkReception, prepare_uplink, receive_uplink
from linksim._link.supplied import Supplied
from linksim._random.streams import Streams
from linksim._scenario.geometry import geometry_at
from linksim._scenario.scenario import entropy_of
from linksim._scenario.trial_values import TrialValues
from linksim._sensing.receivers.receiver import Receiver
from linksim._sensing.reports import RadarCapture, Reports


class Setup(NamedTuple):
    """All that is settled before a sample is sent: a plan in its true scene."""

    scene: Scene
    plan: Plan
    sinr: RadarSinr  # each device's spectrum against its noise and interference, as if every target were there
    bounds: SensingBounds  # the Cramér-Rao bounds of the true echoes


class Waveforms(NamedTuple):
    """The signals of a few frames. The next few overwrite them, so a probe copies what it keeps."""

    streams: Streams  # which trials these are
    sent: Transmission
    uplink: UplinkReception
    radar: RadarCapture | None


class Measurements(NamedTuple):
    """The errors that the simulated samples really had."""

    aircomp: AirCompError | None  # where a frame holds a whole estimate
    sensing: SensingScores | None


@dataclass(frozen=True)
class Link:
    """One batch of trials. It keeps no state, so any process can simulate any batch."""

    values: TrialValues  # the scenario's numbers in these trials
    supplied: Supplied  # the user's files and functions
    source: DataSource  # the data that the devices send
    echo_snr: float | None = None  # if given, it sets the simulated radar noise, and the designer is not told
    goal: Goal = field(default_factory=Goal)  # which sum the access point wants
    expected: ExpectedEchoes | None = None  # if given, the designer is told these in place of the true targets

    @cached_property
    def receiver(self) -> Receiver:
        return receiver_for(self.values.scenario)

    @property
    def requirements(self) -> Requirements:
        asked = requirements_of(self.values, self.source, self.receiver, self.supplied, self.goal)
        return asked._replace(searches=self.searches)

    @property
    def searches(self) -> bool:
        """Whether the designer would aim at the limits, and expects no echo."""
        knows_none = self.expected is not None and not self.expected.fluctuations
        return knows_none and self.values.scenario.design.method not in FIXED_METHODS

    def set_up(self, history: bool = False, sensing: bool = True) -> Setup:
        """Draw the scene, let the designer learn of it and plan, and work out what that plan leaves the radars."""
        streams, timeline = self.values.streams, timeline_of(self.values, self.goal.weights)
        scene = draw_scene(self.values, self.supplied, timeline, streams, self.source.dtype, self.echo_snr)
        plan = self.plan(learn(scene, self.values, streams, self.expected), history, sensing)
        if scene.present is None:
            return Setup(scene, plan, *self._sinr_and_bounds(plan, scene, scene.radar))
        with np.errstate(divide="ignore", invalid="ignore"):
            sinr, bounds = self._sinr_and_bounds(plan, scene, scene.radar)
        if scene.radar is not scene.radar_with_every_target:
            sinr = self._sinr_and_bounds(plan, scene, scene.radar_with_every_target)[0]
        bounds = SensingBounds._make(None if one is None else where_present(one, scene.present) for one in bounds)
        return Setup(scene, plan, sinr, bounds)

    def plan(self, knowledge: Knowledge, history: bool = False, sensing: bool = True) -> Plan:
        """Design the transceivers, and predict their errors.

        ``history`` keeps the solver's steps. Without ``sensing`` the design is the same, but the radar's errors are not
        predicted with care, since nobody will read them.
        """
        return PLANNERS[self.goal.scheme](knowledge, self.requirements, history, sensing)

    def simulate(self, setup: Setup, probe: Callable[[Waveforms], None], sensing: bool = True) -> Measurements:
        """Send every frame, sample by sample, and score what is received. Without ``sensing`` no radar is simulated."""
        (aircomp, reports), scene = self.send(setup, probe, sensing), setup.scene
        if reports is None:
            return Measurements(aircomp, None)
        fused = fuse(reports, scene.geometry, self.receiver, self.values)
        scores = score_sensing(reports, fused, scene.geometry, scene.present, setup.bounds, self.receiver, self.values)
        return Measurements(aircomp, scores)

    def send(
        self, setup: Setup, probe: Callable[[Waveforms], None], sensing: bool = True
    ) -> tuple[AirCompError | None, Reports | None]:
        """As far as the access point's estimate and the devices' reports."""
        values, ofdm, dtype, receiver = self.values, self.values.ofdm, self.source.dtype, self.receiver
        scene, scheme, known, radios = setup.scene, setup.plan.scheme, setup.plan.knowledge.uplink, setup.scene.radios

        # What the waveform stages need is put in the kernels' form for the whole batch, and then cut into parts.
        parts, radars = cut_into_parts(len(values.trials), values.scenario.device_count, receiver.antennas, ofdm), []
        schemes, front_ends = split(scheme.in_precision(dtype), parts), split(radios, parts)
        uplinks = split(prepare_uplink(scene.uplink, radios, ofdm), parts)
        if coherent := setup.plan.coherent:
            budgets = split(prepare_budget(scene, known, coherent, self.goal.weights, dtype), parts)
        if sensing:
            own_share = coherent.shares(known.mean) if coherent and receiver.cancellation == "broadcast" else None
            radars = split(prepare_radar(scene.radar, setup.sinr, own_share, radios, receiver, dtype), parts)

        errors, reports = [], []
        for i, buffers in enumerate(buffers_for(parts, values.scenario.device_count, ofdm, dtype)):
            streams = Streams(entropy_of(values.scenario), values.trials[parts[i]])
            data = self.source.draw(streams, buffers.data)
            sent = transmit(data, schemes[i], front_ends[i], ofdm, streams, buffers)
            received = receive_uplink(sent, uplinks[i], schemes[i], ofdm, streams)
            if isinstance(own := schemes[i], CoherentScheme):
                errors.append(score_aircomp(sent, received, own, budgets[i], ofdm))
            capture = None
            if sensing:
                capture = capture_echoes(sent, radars[i], streams, buffers)
                reports.append(
                    sense(capture, received.mean_estimate, radars[i], self.supplied.estimator, streams.trials)
                )
            probe(Waveforms(streams, sent, received, capture))

        return join(errors) if errors else None, join(reports) if sensing else None

    def digital_rate_bps(self, uplink: UplinkChannels | None = None) -> FloatArray:
        """``[trial, device]``: of an ideal digital uplink on these trials' channels, which it draws unless given."""
        values, senders = self.values, self.goal.senders(self.values.scenario.device_count)
        if uplink is None:
            model = UplinkModel(values, geometry_at(values), self.supplied)
            uplink = model.draw(values.streams, np.zeros((1, 1)))
        return digital_rate_bps(uplink.response, values.power_mw, uplink.noise_mw, senders, values.ofdm)

    def _sinr_and_bounds(self, plan: Plan, scene: Scene, radar: RadarChannels) -> tuple[RadarSinr, SensingBounds]:
        values, precoder, power = self.values, plan.scheme.precoder, self.source.power
        if radar.antennas > 1:
            return array_sinr_and_bounds(precoder, power, radar, scene.geometry, values)
        sinr = radar_sinr(precoder, power, radar, values.ofdm)
        return sinr, true_bounds(sinr, radar, scene.geometry, values.ofdm, self.receiver.settings.clutter_removal)
