"""Simulating a batch of episodes: the loop from each frame's reports, through the tracker, to the next design."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from linksim._base.arrays import BoolArray, FloatArray, IntArray
from linksim._channel.trajectory import Trajectory
from linksim._io.results.layout import is_label
from linksim._job.variables import Rows, Variables, joined, sensing_variables, trial_variables, waveform_variables
from linksim._link.channels.presence import draw_presence
from linksim._link.episodes.expectation import true_echoes
from linksim._link.episodes.motion import Course, track_of
from linksim._link.episodes.scores import Scorer, TrackScores, frame_information
from linksim._link.link import Link, Measurements, Waveforms
from linksim._link.planning.knowledge import ExpectedEchoes
from linksim._link.planning.tracked_echoes import tracked_echoes
from linksim._link.scoring.bounds import SensingBounds
from linksim._link.scoring.targets import score_sensing
from linksim._link.stages.fusing import Devices, devices_of, fuse, hypotheses_of
from linksim._scenario.batching import batch_size
from linksim._scenario.geometry import geometry_at
from linksim._scenario.scenario import designs_from_tracks
from linksim._sensing.fusion.association import detection_views
from linksim._sensing.matching import matched
from linksim._sensing.reports import Reports
from linksim._sensing.tracking.association import Heard
from linksim._sensing.tracking.tracker import Rules, Tracker, TrackTable

Group = tuple[IntArray, IntArray, ExpectedEchoes | None]  # rows, the slots or targets that they design for, the echoes
_PREDICTED = "range_mse_predicted_m2", "velocity_mse_predicted_m2s2"


class _Window:
    """Some consecutive frames of each episode, and what those that were sent have left."""

    def __init__(self, link: Link, wanted: Collection[str], columns: int) -> None:
        self.link, self.geometry, self._wanted = link, geometry_at(link.values), wanted
        count, devices = len(link.values.trials), link.values.scenario.device_count
        self.variables, self._reports, self._bounds = Rows(count), Rows(count), Rows(count)
        self.predicted = np.full((count, len(_PREDICTED), devices, columns), np.nan)  # for each slot or target

    def send(self, rows: IntArray, columns: IntArray, expected: ExpectedEchoes | None) -> None:
        link = replace(self.link, values=self.link.values.of_rows(rows), expected=expected)
        setup, parts = link.set_up(), list[Variables]()

        def probe(waveforms: Waveforms) -> None:
            parts.append(waveform_variables(link, setup, waveforms, self._wanted))

        aircomp, reports = link.send(setup, probe)
        assert reports is not None
        found = trial_variables(link, setup, Measurements(aircomp, None), self._wanted) | joined(parts)
        if _PREDICTED[0] in found:
            self.predicted[rows[:, None], :, :, columns] = np.stack([found.pop(name).mT for name in _PREDICTED], 2)
        found["searching"] = np.full(len(rows), link.searches)
        self.variables.put(rows, {name: values for name, values in found.items() if not is_label(name)})
        self._reports.put(rows, reports._asdict())
        self._bounds.put(rows, {name: one for name, one in setup.bounds._asdict().items() if one is not None})

    def reports(self, rows: IntArray | slice = slice(None)) -> Reports:
        return Reports._make(values[rows] for values in self._reports.values())

    def fused(self, rows: IntArray, episodes: IntArray) -> FloatArray:
        """The targets that fusion finds in the frames ``rows[episodes]``."""
        values = self.link.values.of_rows(rows[episodes])
        return fuse(self.reports(rows[episodes]), geometry_at(values), self.link.receiver, values)

    @property
    def bounds(self) -> SensingBounds:
        return SensingBounds._make(map(self._bounds.get, SensingBounds._fields))


class Episodes:
    """Those of a ``link``'s trials. Their frames go a window at a time, so the work's memory is that of one batch.

    Where the designs rest on the tracks, each frame of a window waits for the one before it.
    """

    def __init__(self, link: Link, trajectories: Mapping[int, Trajectory], wanted: Collection[str]) -> None:
        scenario, self._count = link.values.scenario, len(link.values.trials)
        self._link, self._wanted, self._track = link, wanted, track_of(scenario)
        self._course, self._is_closed = Course(link.values, trajectories), designs_from_tracks(scenario)
        track, self._slots = self._track, 1 + link.receiver.most_reports + link.receiver.most_reports // 2
        rules = Rules(track.interval_s, track.process_noise_m2s3, track.coast_frames, self._slots)
        self._tracker = Tracker(rules, self._count, scenario.device_count, self._course.density.shape[-1])
        self._scorer = Scorer(scenario, self._course.density)

    def windows(self, frames: int) -> Iterator[tuple[slice, Variables]]:
        """The variables ``[episode, frame, ...]`` of so many first frames."""
        scenario = self._link.values.scenario
        size = max(1, batch_size(scenario) // self._count)
        for start in range(0, frames, size):
            span = range(start, min(start + size, frames))
            link = replace(self._link, values=self._course.next(span))
            window = _Window(link, self._wanted, self._slots if self._is_closed else len(scenario.targets))
            variables = self._scored(window, self._follow(window, span)).items()
            yield (
                slice(start, span.stop),
                {name: one.reshape(self._count, len(span), *one.shape[1:]) for name, one in variables},
            )

    def first_link(self) -> Link:
        """That of the first frame, in a batch of one episode."""
        values = self._course.planned(first := np.zeros(1, int))
        devices = devices_of(values, geometry_at(values))
        ((_, _, expected),) = self._from_tracks(devices, first, 0) if self._is_closed else true_echoes(values)
        return replace(self._link, values=values, expected=expected)

    def _follow(self, window: _Window, span: range) -> TrackTable:
        values, receiver, tracker = window.link.values, self._link.receiver, self._tracker
        (position_m, velocity_mps, heading_rad), tables = devices_of(values, window.geometry), Rows(len(values.trials))
        hypotheses, ofdm = hypotheses_of(values, window.geometry), values.ofdm
        cell = np.array(
            [ofdm.range_cell_m, ofdm.velocity_cell_mps, 1 / receiver.line.aperture][: 2 + (receiver.antennas > 1)]
        )
        for group in () if self._is_closed else true_echoes(values):
            window.send(*group)
        for offset, frame in enumerate(span):
            rows = np.arange(offset, tables.count, len(span))
            devices = position_m[rows], velocity_mps[rows], None if heading_rad is None else heading_rad[rows]
            tracker.advance([hints.of_frames(rows) for hints in hypotheses])
            for group in self._from_tracks(devices, rows, frame) if self._is_closed else ():
                window.send(*group)
            reports = window.reports(rows)
            tracker.update(
                Heard(detection_views(reports, *devices), cell, receiver.line),
                reports.gain,
                partial(window.fused, rows),
            )
            tables.put(rows, tracker.table()._asdict())
        return TrackTable(**tables)

    def _from_tracks(self, devices: Devices, rows: IntArray, frame: int) -> Iterator[Group]:
        every, ofdm = self._track.search_every_frames, self._link.values.ofdm
        heeded: BoolArray = np.full(len(rows), not (every and frame % every == 0))
        for episodes, slots, expected in tracked_echoes(self._tracker.forecast(*devices), heeded, ofdm):
            yield rows[episodes], slots, expected

    def _scored(self, window: _Window, tracks: TrackTable) -> Variables:
        (values, receiver), geometry = (window.link.values, self._link.receiver), window.geometry
        assert values.moments is not None
        reports, present = window.reports(), draw_presence(values, values.streams)
        fused = fuse(reports, geometry, receiver, values)
        sensing = score_sensing(reports, fused, geometry, present, window.bounds, receiver, values)
        scores = self._scorer.score(
            values.moments, frame_information(geometry, window.bounds, receiver, values), tracks
        )
        variables = window.variables | sensing_variables(sensing, geometry, present, values)
        if values.scenario.design.bound == "receiver" and values.scenario.targets:
            predicted = matched(window.predicted, scores.slot[:, None, None]) if self._is_closed else window.predicted
            variables |= dict(zip(_PREDICTED, predicted.swapaxes(0, 1), strict=True))
        variables["device_position_m"] = geometry.devices.position_m
        return variables | _report_variables(reports, receiver.antennas > 1) | _track_variables(tracks, scores)


def _report_variables(reports: Reports, has_angles: bool) -> Variables:
    """All that the tracker saw."""
    named = {
        "detection_range_m": reports.range_m,
        "detection_velocity_mps": reports.velocity_mps,
        "detection_range_variance_m2": reports.range_variance_m2,
        "detection_velocity_variance_m2s2": reports.velocity_variance_m2s2,
        "detection_gain": reports.gain,
    }
    angles = {"detection_angle_deg": reports.angle_deg, "detection_angle_variance_deg2": reports.angle_variance_deg2}
    return named | angles if has_angles else named


def _track_variables(tracks: TrackTable, scores: TrackScores) -> Variables:
    axes, followed = tracks.state.shape[-1] // 2, scores.followed
    return {
        "track_id": tracks.id,
        "track_position_m": tracks.state[..., :axes],
        "track_velocity_mps": tracks.state[..., axes:],
        "target_track_id": followed.id,
        "target_position_tracked_m": followed.state[..., :axes],
        "target_velocity_tracked_mps": followed.state[..., axes:],
        "target_position_tracked_covariance_m2": followed.position_covariance_m2,
        "target_position_pcrb_m2": scores.pcrb_m2,
        "gospa_m": scores.gospa_m,
        "ghost_tracks": scores.ghosts,
    }
