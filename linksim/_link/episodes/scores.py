"""The scoring of tracks: which one follows each true target, GOSPA, and the posterior Cramér-Rao bound (PCRB)."""

from typing import NamedTuple

import numpy as np

from linksim._base.arrays import FloatArray, IntArray
from linksim._link.channels.presence import where_present
from linksim._link.episodes.motion import free_axes, track_of
from linksim._link.scoring.bounds import SensingBounds
from linksim._link.scoring.targets import true_views
from linksim._scenario.geometry import Geometry
from linksim._scenario.scenario import Scenario, tabled_targets
from linksim._scenario.trial_values import Moments, TrialValues
from linksim._sensing.matching import gospa_m, match_tracks
from linksim._sensing.receivers.receiver import Receiver
from linksim._sensing.tracking.filter import Motion, fisher_matrix, position_bound_m2
from linksim._sensing.tracking.tracker import TrackTable

_NEAREST_M = 0.1  # from nearer, a device's slopes are too steep to compute with, and it is left out


class TrackScores(NamedTuple):
    slot: IntArray  # [frame, target]: that of its track, or -1
    followed: TrackTable  # [frame, target]
    pcrb_m2: FloatArray
    gospa_m: FloatArray  # [frame]
    ghosts: IntArray


def frame_information(geometry: Geometry, bounds: SensingBounds, receiver: Receiver, values: TrialValues) -> FloatArray:
    """``[frame, target, state, state]``: the Fisher matrix of each target's views under each frame's design."""
    states = np.concatenate(list(vars(geometry.targets).values()), -1)
    information = np.empty((*states.shape, states.shape[-1]))
    for target, views in enumerate(true_views(geometry, bounds, receiver, values)):
        weight = views.weight * (geometry.range_m[:, :, target, None] > _NEAREST_M)
        information[:, target] = fisher_matrix(states[:, target], views._replace(weight=weight))
    return information


class Scorer:
    """The bound has each target's true ``density[episode, target, axis]``. A table has none, and gets the tracker's."""

    def __init__(self, scenario: Scenario, density: FloatArray) -> None:
        self._track, self._ofdm, self._free = (
            track_of(scenario),
            scenario.numerology,
            free_axes(scenario, density.shape[-1]),
        )
        density, tabled = density.copy(), tabled_targets(scenario)
        density[:, tabled] = self._track.process_noise_m2s3 * self._free[tabled]
        self._motion = Motion.of(self._track.interval_s, density)
        self._information: FloatArray = np.zeros(self._motion.noise.shape)

    def score(self, moments: Moments, information: FloatArray, tracks: TrackTable) -> TrackScores:
        """The next frames of each episode, in the order of a ``Course``."""
        episodes = len(self._information)
        steps = information.reshape(episodes, len(information) // episodes, *information.shape[1:])
        for frame in range(steps.shape[1]):
            steps[:, frame] += self._motion.advance_information(self._information)
            self._information = steps[:, frame]
        bound_m2 = where_present(position_bound_m2(information, self._free), moments.present, 1)
        truth = where_present(np.concatenate([moments.position_m, moments.velocity_mps], -1), moments.present, 1)
        cutoff_m, axes = self._track.gospa_cutoff_m, moments.position_m.shape[-1]
        slot = match_tracks(tracks.state, truth, bound_m2, cutoff_m, self._ofdm)
        rows, has_one = np.arange(len(slot))[:, None], slot >= 0
        followed = TrackTable._make(
            np.where(has_one.T, one[rows, slot].T, fill).T
            for one, fill in zip(tracks, (-1, np.nan, np.nan), strict=True)
        )
        ghosts = ((tracks.id >= 0).sum(-1) - has_one.sum(-1)).astype(np.int32)
        return TrackScores(
            slot, followed, bound_m2, gospa_m(tracks.state[..., :axes], truth[..., :axes], cutoff_m), ghosts
        )
