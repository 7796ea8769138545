"""The tracker of a batch of episodes. It sees the devices' reports and states, and the hints that fusion has.

A track starts from a fused target whose reports no track has taken, and is confirmed by a few more reports than a
position needs. Without reports it coasts, and is then dropped. ``scripts/tracking_studies.py`` judges the constants.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from linksim._base.arrays import BoolArray, FloatArray, IntArray
from linksim._sensing.fusion.location import Hints
from linksim._sensing.fusion.model import RANGE, SINE, Views, array_lines, predict
from linksim._sensing.model.assignment import assign
from linksim._sensing.tracking.association import Heard, Pairs, associate, fit
from linksim._sensing.tracking.filter import Motion
from linksim._sensing.tracking.tracks import Tracks

Fuse = Callable[[IntArray], FloatArray]  # from some episodes to their frames' fused states [episode, index, state]
_SPARE_REPORTS = 3  # beyond those that fix a position, to confirm a track
_MERGED_SILENCE = 0.2  # what a frame counts for, in which a track's echo is hidden in another's
_BIRTH_CELLS = 0.06  # fusion lets in a report that is five times so far off
_PRIOR_CELLS, _PRIOR_MPS = 10.0, 50.0  # what is known of a new target without its reports
_RESUMED_DEVIATIONS = 5.0
_SAME_M = 1e-6


class Rules(NamedTuple):
    interval_s: float
    process_noise_m2s3: float
    coast_frames: int
    slots: int  # the most tracks of an episode at a time


class Forecast(NamedTuple):
    """``[track, device]``: the confirmed tracks' next echoes."""

    episode: IntArray  # [track]
    slot: IntArray
    values: FloatArray  # range, closing speed and any sine on a last axis
    deviations: FloatArray
    mean_gain: FloatArray
    sure_gain: FloatArray  # that of a steady echo which would give errors no smaller


class TrackTable(NamedTuple):
    """``[episode or frame, slot]``: the confirmed tracks, with -1 or NaN for none."""

    id: IntArray
    state: FloatArray
    position_covariance_m2: FloatArray


class _Taken(NamedTuple):
    """``[track, device]``."""

    report: IntArray  # the one that is its own, or -1
    merged: BoolArray

    @classmethod
    def of(cls, pairs: Pairs) -> "_Taken":
        return cls(np.where(pairs.merged, -1, pairs.report), pairs.merged)

    @property
    def size(self) -> IntArray:
        return (self.report >= 0).sum(-1)


class Tracker:
    """For each frame, call ``advance``, then ``forecast`` if it is wanted, and then ``update``."""

    def __init__(self, rules: Rules, episodes: int, devices: int, axes: int) -> None:
        none, states = np.zeros(0, int), np.zeros((0, 2 * axes))
        self.tracks = Tracks.new(none, none, states, np.zeros((0, 2 * axes, 2 * axes)), none > 0, devices)
        self._rules, self._next_id, self._devices = rules, np.zeros(episodes, int), devices
        self._motion = Motion.of(rules.interval_s, np.full(axes, rules.process_noise_m2s3))
        self._hints: Sequence[Hints] = ()

    def advance(self, hypotheses: Sequence[Hints]) -> None:
        state, covariance = self._motion.advance(self.tracks.state, self.tracks.covariance)
        self._hints = hypotheses
        self.tracks = self._at_known_heights(self.tracks._replace(state=state, covariance=covariance))

    def forecast(self, position_m: FloatArray, velocity_mps: FloatArray, heading_rad: FloatArray | None) -> Forecast:
        """For devices ``[episode, device]``."""
        nothing = np.zeros((*position_m.shape[:2], 2 + (heading_rad is not None)))
        devices = Views(position_m, velocity_mps, array_lines(position_m, heading_rad), nothing, nothing)
        tracks = self.tracks.of_rows(self.tracks.confirmed)
        values, slopes = predict(tracks.state, devices.of_frames(tracks.episode))
        deviations = np.sqrt(np.maximum(np.vecdot(slopes @ tracks.covariance[:, None], slopes), 0))
        mean, sure = tracks.brightness.expected()
        spreading = _spreading(values[..., RANGE] + deviations[..., RANGE])
        return Forecast(
            tracks.episode, tracks.slot, values, deviations, np.exp(mean - spreading), np.exp(sure - spreading)
        )

    def update(self, heard: Heard, gain: FloatArray, fuse: Fuse) -> None:
        """``gain[episode, device, detection]`` is each report's."""
        tracks, episodes, free = self.tracks, len(self._next_id), heard.views.weight[..., RANGE] > 0
        taken, clear = _Taken(np.zeros((0, self._devices), int), np.zeros((0, self._devices), bool)), heard
        if len(tracks.id):
            pairs = associate(tracks, heard)
            found = fit(tracks.state, tracks.covariance, pairs, heard.cell)
            tracks, taken = tracks._replace(state=found.state, covariance=found.covariance), _Taken.of(pairs)
            blurred = tracks.by_slot(pairs.near & pairs.merged[..., None], episodes, False).sum(1) > 0
            free &= ~blurred & ~tracks.by_slot(
                pairs.report[..., None] == np.arange(free.shape[-1]), episodes, False
            ).any(1)
            clear = heard._replace(
                views=heard.views._replace(weight=np.where(blurred[..., None], 0, heard.views.weight))
            )
        if births := self._births(clear, free, fuse):
            tracks, taken = self._with_births(tracks, taken, *births, heard.cell[RANGE])
        hidden = 2 * taken.merged.sum(-1) > (tracks.brightness.weight > 0.5).sum(-1)  # at most of those that saw it
        tracks = self._with_evidence(self._on_their_side(tracks), taken, hidden, heard, gain)
        self.tracks = self._confirmed(self._surviving(tracks, hidden), heard)

    def table(self) -> TrackTable:
        tracks = self.tracks.of_rows(self.tracks.confirmed)
        columns = tracks.id.astype(np.int32), tracks.state, tracks.covariance[:, : tracks.axes, : tracks.axes]
        return TrackTable._make(
            tracks.by_slot(values, len(self._next_id), fill, self._rules.slots)
            for values, fill in zip(columns, (-1, np.nan, np.nan), strict=True)
        )

    def _births(self, heard: Heard, free: BoolArray, fuse: Fuse) -> tuple[Tracks, _Taken] | None:
        """The fused targets that are mostly made of ``free`` reports, each fitted to all of its own, and those."""
        axes, cell = self.tracks.axes, heard.cell
        fewest = max(axes - bool(self._heights) - (len(cell) > SINE), 1)
        if not len(episodes := np.flatnonzero((free.sum(-1) > 0).sum(-1) >= fewest)):
            return None
        row, index = np.nonzero(np.isfinite((fused := fuse(episodes))[..., 0]))
        if not len(episode := episodes[row]):
            return None
        state, prior = fused[row, index], np.repeat([_PRIOR_CELLS * cell[0], _PRIOR_MPS], axes) ** 2
        level = np.zeros(len(state), bool)
        for vertical in self._heights:
            level |= np.abs(state[:, 2] - vertical[episode, 0]) < _SAME_M
        gate = np.where(np.isnan(state), prior, np.repeat(_BIRTH_CELLS * cell[:2], axes) ** 2)[..., None] * np.eye(
            2 * axes
        )
        new = self._at_known_heights(Tracks.new(episode, index, np.nan_to_num(state), gate, level, self._devices))
        pairs = associate(new, heard)
        found = fit(new.state, (new.covariance > 0) * prior, pairs, cell)
        taken = _Taken.of(pairs)
        count = (np.take_along_axis(free[episode], taken.report[..., None], -1)[..., 0] & (taken.report >= 0)).sum(-1)
        born = (count >= _fewest_reports(new, heard)) & (2 * count >= taken.size)
        new = new._replace(state=found.state, covariance=found.covariance)
        return (new.of_rows(born), _Taken(taken.report[born], taken.merged[born])) if born.any() else None

    def _with_births(
        self, tracks: Tracks, taken: _Taken, new: Tracks, own: _Taken, cell_m: float
    ) -> tuple[Tracks, _Taken]:
        """One beside a track that has fewer reports is taken for its target, which has turned more sharply than q
        allows. That track starts afresh, and keeps its id. The others take free slots while there are any."""
        apart_m2 = ((new.state[:, None, : new.axes] - tracks.state[:, : new.axes]) ** 2).sum(-1)
        share = apart_m2 / (cell_m**2 + _RESUMED_DEVIATIONS**2 * tracks.spread_m2)
        heir = assign(share, (share < 1) & (taken.size < own.size[:, None]) & (new.episode[:, None] == tracks.episode))
        for kept, values in zip(
            (tracks.state, tracks.covariance, tracks.level, *taken),
            (new.state, new.covariance, new.level, *own),
            strict=True,
        ):
            kept[heir[heir >= 0]] = values[heir >= 0]
        used = tracks.by_slot(np.ones(len(tracks.id), bool), len(self._next_id), False, self._rules.slots)
        slot = np.full(len(heir), -1)
        for row in np.flatnonzero(heir < 0):
            if not used[new.episode[row]].all():
                slot[row] = used[new.episode[row]].argmin()
                used[new.episode[row], slot[row]] = True
        both = _Taken._make(np.concatenate([old, added[slot >= 0]]) for old, added in zip(taken, own, strict=True))
        return tracks.followed_by(new._replace(slot=slot).of_rows(slot >= 0)), both

    def _with_evidence(
        self, tracks: Tracks, taken: _Taken, hidden: BoolArray, heard: Heard, gain: FloatArray
    ) -> Tracks:
        own, gain = taken.report >= 0, gain[tracks.episode[:, None], np.arange(self._devices), taken.report]
        range_m = np.linalg.norm(tracks.state[:, None, : tracks.axes] - heard.views.position_m[tracks.episode], axis=-1)
        brightness = np.log(np.where(own & (gain > 0), gain, np.nan)) + _spreading(range_m)
        return tracks._replace(
            reports=tracks.reports + taken.size,
            frames=tracks.frames + own.any(-1),
            silence=np.where(own.any(-1), 0, tracks.silence + np.where(hidden, _MERGED_SILENCE, 1)),
            brightness=tracks.brightness.with_frame(brightness, ~own & ~taken.merged),
        )

    def _surviving(self, tracks: Tracks, hidden: BoolArray) -> Tracks:
        """A young track coasts no longer than it was seen. Of those that hide each other, the youngest goes first."""
        ends = tracks.silence > np.minimum(tracks.frames + tracks.confirmed, self._rules.coast_frames)
        if not ends.any():
            return tracks
        youngest = tracks.by_slot(np.where(ends & hidden, tracks.id, -1), len(self._next_id), -1).max(-1)
        return tracks.of_rows(~ends | (hidden & (tracks.id < youngest[tracks.episode])))

    def _confirmed(self, tracks: Tracks, heard: Heard) -> Tracks:
        ids, is_sure = tracks.id.copy(), tracks.reports >= _fewest_reports(tracks, heard) + _SPARE_REPORTS
        for row in np.flatnonzero(is_sure & ~tracks.confirmed):
            ids[row] = self._next_id[tracks.episode[row]]
            self._next_id[tracks.episode[row]] += 1
        return tracks._replace(id=ids)

    @property
    def _heights(self) -> list[FloatArray]:
        return [hints.vertical for hints in self._hints if hints.vertical is not None]

    def _at_known_heights(self, tracks: Tracks) -> Tracks:
        """A level track takes the known height that is nearest to its own, with that vertical speed."""
        if len(rows := np.flatnonzero(tracks.level)):
            told = np.stack(self._heights, 1)[tracks.episode[rows]]
            nearest = np.abs(told - tracks.state[rows, None, 2::3]).sum(-1).argmin(-1)
            tracks.state[rows, 2::3] = told[np.arange(len(rows)), nearest]
            tracks.covariance[rows, 2::3] = tracks.covariance[rows, :, 2::3] = 0
        return tracks

    def _on_their_side(self, tracks: Tracks) -> Tracks:
        """A track that has slipped through the devices' plane is mirrored back."""
        for hints in (one for one in self._hints if one.sides.sided.any()):
            origin_m, normal, sided = (values[tracks.episode] for values in hints.sides)
            height_m = np.vecdot(tracks.state[:, : tracks.axes] - origin_m, normal)
            for row in np.flatnonzero(sided & (height_m < 0) & (tracks.level == (hints.vertical is not None))):
                mirror = np.kron(np.eye(2), np.eye(tracks.axes) - 2 * np.outer(normal[row], normal[row]))
                shift = np.pad(origin_m[row], (0, tracks.axes))
                tracks.state[row] = mirror @ (tracks.state[row] - shift) + shift
                tracks.covariance[row] = mirror @ tracks.covariance[row] @ mirror
        return tracks


def _fewest_reports(tracks: Tracks, heard: Heard) -> IntArray:
    """That fix a position, up to its mirror image."""
    return tracks.axes - tracks.level - (len(heard.cell) > SINE)


def _spreading(range_m: FloatArray) -> FloatArray:
    return 4 * np.log(np.maximum(range_m, 0.1))
