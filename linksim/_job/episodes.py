"""Simulating a batch of episodes: the loop from each frame's reports, through the tracker, to the next design."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from linksim._base.arrays import BoolArray, FloatArray, IntArray
from linksim._channel.trajectory import Trajectory
from linksim._io.results.layout import is_label
from linksim._job.variables import PREDICTED, Rows, Variables, report_variables, track_variables
from linksim._link.episodes.expectation import true_echoes
from linksim._link.episodes.motion import Course, track_of
from linksim._link.episodes.scores import Scorer, TrackTable, frame_information
from linksim._link.link import Link, Measurements, Setup
from linksim._link.planning.knowledge import ExpectedEchoes
from linksim._link.planning.tracked_echoes import tracked_echoes
from linksim._link.stages.fusing import Devices, devices_of, hypotheses_of
from linksim._scenario.batching import batch_size
from linksim._scenario.geometry import geometry_at
from linksim._scenario.scenario import designs_from_tracks
from linksim._scenario.trial_values import TrialValues
from linksim._sensing.fusion.association import detection_views
from linksim._sensing.matching import matched
from linksim._sensing.reports import Reports
from linksim._sensing.tracking.association import Heard
from linksim._sensing.tracking.tracker import Rules, Tracker

Simulate = Callable[[Link], tuple[Setup, Measurements, Variables]]
Group = tuple[IntArray, IntArray, ExpectedEchoes | None]  # rows, the slots or targets that they design for, the echoes


class _Sensed(NamedTuple):
    """What some frames leave for the tracker and for its scoring."""

    reports: FloatArray  # [frame, field of ``Reports``, device, detection]
    fused: FloatArray
    information: FloatArray
    predicted: FloatArray  # [frame, range or velocity, device, slot or target]


class Episodes:
    """Those of a ``link``'s trials. Their frames go a *window* at a time, so the work's memory is that of one batch.

    Where the designs rest on the tracks, each frame of a window waits for the one before it.
    """

    def __init__(self, link: Link, trajectories: Mapping[int, Trajectory], simulate: Simulate) -> None:
        scenario, self._count = link.values.scenario, len(link.values.trials)
        self._link, self._simulate, self._track = link, simulate, track_of(scenario)
        self._course, self._is_closed = Course(link.values, trajectories), designs_from_tracks(scenario)
        track, self._slots = self._track, 1 + link.receiver.most_reports + link.receiver.most_reports // 2
        rules = Rules(track.interval_s, track.process_noise_m2s3, track.coast_frames, self._slots)
        self._tracker = Tracker(rules, self._count, scenario.device_count, self._course.density.shape[-1])
        self._scorer = Scorer(scenario, self._course.density)

    def windows(self, frames: int) -> Iterator[tuple[slice, Variables]]:
        """The variables ``[episode, frame, ...]`` of so many first frames."""
        size = max(1, batch_size(self._link.values.scenario) // self._count)
        for start in range(0, frames, size):
            window = range(start, min(start + size, frames))
            variables = self._window(self._course.next(window), window).items()
            yield (
                slice(start, window.stop),
                {name: one.reshape(self._count, len(window), *one.shape[1:]) for name, one in variables},
            )

    def first_link(self) -> Link:
        """That of the first frame, in a batch of one episode."""
        values, none = self._course.planned(np.zeros(1, int)), np.zeros(1, int)
        ((_, _, expected),) = (
            self._tracked(devices_of(values, geometry_at(values)), none, 0) if self._is_closed else true_echoes(values)
        )
        return replace(self._link, values=values, expected=expected)

    def _window(self, values: TrialValues, window: range) -> Variables:
        assert values.moments is not None
        geometry, receiver, count = geometry_at(values), self._link.receiver, len(values.trials)
        devices, hypotheses = devices_of(values, geometry), hypotheses_of(values, geometry)
        cell = np.array([values.ofdm.range_cell_m, values.ofdm.velocity_cell_mps, 1 / receiver.line.aperture])
        variables, sensed, tables = Rows(count), Rows(count), Rows(count)
        if not self._is_closed:
            self._send(values, true_echoes(values), variables, sensed)
        for offset, frame in enumerate(window):
            rows = np.arange(offset, count, len(window))
            self._tracker.advance([hints.of_frames(rows) for hints in hypotheses])
            own = _of_rows(devices, rows)
            if self._is_closed:
                self._send(values, self._tracked(own, rows, frame), variables, sensed)
            reports = Reports(*sensed["reports"][rows].swapaxes(0, 1))
            views = detection_views(reports, *own)
            self._tracker.update(
                Heard(views, cell[: views.weight.shape[-1]], receiver.line), reports.gain, sensed["fused"][rows]
            )
            tables.put(rows, self._table()._asdict())
        table = TrackTable(**tables)
        scores = self._scorer.score(values.moments, sensed["information"], table)
        if values.scenario.design.bound == "receiver" and values.scenario.targets:
            predicted = (
                matched(sensed["predicted"], scores.slot[:, None, None]) if self._is_closed else sensed["predicted"]
            )
            variables |= dict(zip(PREDICTED, predicted.swapaxes(0, 1), strict=True))
        return variables | track_variables(table, scores)

    def _tracked(self, devices: Devices, rows: IntArray, frame: int) -> Iterator[Group]:
        every = self._track.search_every_frames
        heeded: BoolArray = np.full(len(rows), not (every and frame % every == 0))
        for episodes, slots, expected in tracked_echoes(
            self._tracker.forecast(*devices), heeded, self._link.values.ofdm
        ):
            yield rows[episodes], slots, expected

    def _send(self, values: TrialValues, groups: Iterator[Group], variables: Rows, sensed: Rows) -> None:
        for rows, columns, expected in groups:
            link = replace(self._link, values=values.of_rows(rows), expected=expected)
            setup, measured, own = self._simulate(link)
            assert measured.sensing is not None
            reports, outlook = measured.sensing.reports, setup.plan.outlook
            width = self._slots if self._is_closed else len(values.scenario.targets)
            predicted = np.full((len(rows), 2, values.scenario.device_count, width), np.nan)
            if outlook.range_mse_m2 is not None and outlook.velocity_mse_m2s2 is not None:
                both = np.stack([outlook.range_mse_m2, outlook.velocity_mse_m2s2], 1)
                np.put_along_axis(predicted, columns[:, None, None], both, -1)
            information = frame_information(setup, link.receiver, link.values)
            sensed.put(rows, _Sensed(np.stack(reports, 1), measured.sensing.states, information, predicted)._asdict())
            kept = {name: one for name, one in own.items() if name not in PREDICTED and not is_label(name)}
            variables.put(rows, kept | report_variables(link, setup, reports))

    def _table(self) -> TrackTable:
        tracker, tracks = self._tracker, self._tracker.tracks
        covariance = tracks.covariance[:, : tracks.axes, : tracks.axes]
        return TrackTable(
            tracker.table(tracks.id.astype(np.int32), -1),
            tracker.table(tracks.state, np.nan),
            tracker.table(covariance, np.nan),
        )


def _of_rows(devices: Devices, rows: IntArray) -> Devices:
    position_m, velocity_mps, heading_rad = devices
    return position_m[rows], velocity_mps[rows], None if heading_rad is None else heading_rad[rows]
