"""Where the targets of a batch of episodes truly are, frame by frame."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from linksim._base.arrays import FloatArray, IntArray
from linksim._channel.trajectory import Trajectory
from linksim._link.channels.presence import draw_presence
from linksim._scenario.geometry import geometry_at
from linksim._scenario.scenario import Scenario
from linksim._scenario.scene_sections import Track
from linksim._scenario.trial_values import Moments, TrialValues


def track_of(scenario: Scenario) -> Track:
    assert scenario.track is not None
    return scenario.track


def free_axes(scenario: Scenario, axes: int) -> FloatArray:
    """``[target, axis]``: 0 for a height that is known. Such a target does not wander off it."""
    return np.array([[1.0, 1.0, not one.height_known][:axes] for one in scenario.targets]).reshape(-1, axes)


class Course:
    """The frames of the episodes of ``values``, as batches in which those of one episode follow each other.

    The frames are numbered through, from one episode to the next, and that number fixes their data and noise.
    """

    def __init__(self, values: TrialValues, trajectories: Mapping[int, Trajectory]) -> None:
        self._values, self._trajectories, self._track = values, trajectories, track_of(values.scenario)
        targets, present = geometry_at(values).targets, draw_presence(values, values.streams)
        self._start = np.stack([values.for_every_trial(one)[:, None] for one in vars(targets).values()])
        self._present = np.ones(self._start.shape[1:-1], bool) if present is None else present[:, None]
        self._strayed = np.zeros(self._start.shape)  # from the straight line, in position and velocity
        density = values.of_each("targets", "process_noise_m2s3")[..., None]
        self.density = values.for_every_trial(density * free_axes(values.scenario, self._start.shape[-1]))

    def planned(self, frames: IntArray) -> TrialValues:
        """Without the random walks."""
        return self._moments(frames, np.zeros((2, 1, 1, 1, 1)))

    def next(self, frames: range) -> TrialValues:
        """Each call goes on where the last one ended."""
        if not self.density.any():
            return self.planned(np.array(frames))
        interval_s, (episodes, *core) = self._track.interval_s, self.density.shape
        normal = self.planned(np.array(frames)).streams("motion").standard_normal((episodes * len(frames), 2, *core))
        along, apart = (
            np.moveaxis(normal.reshape(episodes, -1, 2, *core), 2, 0) * np.sqrt(self.density * interval_s)[:, None]
        )
        velocity_mps = np.cumsum(np.concatenate([self._strayed[1], along], 1), 1)
        steps_m = (velocity_mps[:, :-1] + along / 2 + apart / np.sqrt(12)) * interval_s
        strayed = np.stack([np.cumsum(np.concatenate([self._strayed[0], steps_m], 1), 1), velocity_mps])
        self._strayed = strayed[:, :, -1:]
        return self._moments(np.array(frames), strayed[:, :, :-1])

    def _moments(self, frames: IntArray, strayed: FloatArray) -> TrialValues:
        values, time_s = self._values, frames * self._track.interval_s
        position_m = self._start[0] + self._start[1] * time_s[:, None, None] + strayed[0]
        velocity_mps = self._start[1] + strayed[1] + np.zeros(position_m.shape)
        present = self._present.repeat(len(frames), 1)
        for target, trajectory in self._trajectories.items():
            place_m, moving_mps, there = trajectory.at(self._track.start_s + time_s)
            axes = np.s_[:, :, target, : place_m.shape[1]]
            position_m[axes], velocity_mps[axes] = place_m, moving_mps
            present[:, :, target] &= there
        episode, frame = np.repeat(values.trials, len(frames)), np.tile(frames, len(values.trials))
        bodies: list[Any] = [one.reshape(len(frame), *one.shape[2:]) for one in (position_m, velocity_mps, present)]
        drawn = {key: one.repeat(len(frames), 0) for key, one in values.drawn.items()}
        numbers = (episode * self._track.frames + frame).tolist()
        return TrialValues(values.scenario, numbers, drawn, Moments(episode, frame, *bodies))
