"""What can be said of an episode's course before it is simulated."""

from collections.abc import Iterator, Mapping

import numpy as np

from linksim._channel.trajectory import Trajectory
from linksim._link.checks.findings import Finding, Severity
from linksim._link.checks.validity import findings_in
from linksim._link.episodes.motion import Course, track_of
from linksim._link.preamble.timeline import timeline_of
from linksim._scenario.trial_values import TrialValues

_PREVIEWED_FRAMES = 200


def course_findings(values: TrialValues, trajectories: Mapping[int, Trajectory]) -> Iterator[Finding]:
    """From some evenly spread frames of these episodes, without their random walks."""
    track = track_of(values.scenario)
    if (air_time_s := float(timeline_of(values).air_time_s.max())) > track.interval_s * (1 + 1e-9):
        message = (
            f"track.interval_s: frames {track.interval_s:g} s apart would overlap, since each takes {air_time_s:.4g} s."
        )
        yield Finding("overlap", Severity.IMPOSSIBLE, air_time_s, message)
    time_s = track.start_s + np.arange(track.frames) * track.interval_s
    for target, trajectory in trajectories.items():
        if not trajectory.at(time_s)[2].any():
            message = (
                f"Target {target} is in no frame. Its rows run from {trajectory.stretches[0][0, 0]:.10g} to "
                f"{trajectory.stretches[-1][-1, 0]:.10g} s, and an episode from {time_s[0]:.10g} to "
                f"{time_s[-1]:.10g} s. Set track.start_s, or raise track.frames."
            )
            yield Finding(f"absent target {target}", Severity.DOUBTFUL, 0, message)
    count = min(track.frames, max(2, _PREVIEWED_FRAMES // len(values.trials)))
    yield from findings_in(
        Course(values, trajectories).planned(np.linspace(0, track.frames - 1, count).round().astype(int))
    )
