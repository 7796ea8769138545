"""Fused targets from the devices' reports alone: which detections belong together, and which are outliers.

Groups that one target explains are taken greedily, the largest and best first, and the search repeats on what is left.
A receiver's variance leaves out multipath, impairments and unresolved neighbours, so the tests add a floor to it.

The floors and the outliers' share were chosen by trial. ``tests/sensing/test_association.py`` and
``scripts/scene_studies.py`` judge them, with the constants of ``groups`` and ``seeds``.
"""

from collections.abc import Callable, Sequence

import numpy as np

from linksim._base.arrays import FloatArray, IntArray
from linksim._channel.antennas import AntennaLine
from linksim._sensing.fusion.cross_section import pooled_variances
from linksim._sensing.fusion.groups import Groups, Pool
from linksim._sensing.fusion.location import Hints, locate
from linksim._sensing.fusion.model import SINE, Views, predict, views_of
from linksim._sensing.fusion.seeds import proposed_groups, seed_groups
from linksim._sensing.reports import Reports
from linksim._waveform.numerology import Numerology, unambiguous_velocity_mps

# The floors, in resolution cells: in the search, where that finds nothing, and for outliers within a group.
_CHOOSING, _NO_CHOICE, _ROUNDING = 0.03, 0.3, 1e-4
_OUTLIER_SHARE = 0.6  # of a group's misfit, which one member must cause to be an outlier


def fuse_target(
    reports: Reports,
    position_m: FloatArray,
    velocity_mps: FloatArray,
    heading_rad: FloatArray | None,
    hints: Hints,
    ofdm: Numerology,
    line: AntennaLine,
) -> FloatArray:
    """``[frame, state]`` from ``reports[frame, device]`` that are all of one target."""
    quantities = 2 if heading_rad is None else 3
    measured = np.stack([reports.range_m, reports.velocity_mps, reports.angle_deg][:quantities], -1)
    variances = pooled_variances(reports, ofdm, hints.rcs_deviation)[..., :quantities]
    views = views_of(position_m, velocity_mps, heading_rad, measured, variances)
    return locate(_with_true_angles(views, hints, line) if quantities > SINE and line.spacing > 0.5 else views, hints)


def _with_true_angles(views: Views, hints: Hints, line: AntennaLine) -> Views:
    """Where the ranges alone fix the position, it tells each angle from the others that look alike."""
    state = locate(views._replace(measured=views.measured[..., :SINE], weight=views.weight[..., :SINE]), hints)
    expected, measured = predict(np.nan_to_num(state), views)[0][..., SINE], views.measured.copy()
    placed = np.isfinite(state[:, 0])
    measured[placed, :, SINE] = (expected + line.nearest_alias(measured[..., SINE] - expected))[placed]
    return views._replace(measured=measured)


def fuse_reports(
    reports: Reports,
    position_m: FloatArray,
    velocity_mps: FloatArray,
    heading_rad: FloatArray | None,
    hypotheses: Sequence[Hints],
    ofdm: Numerology,
    line: AntennaLine,
) -> FloatArray:
    """``[frame, fused target, state]``, padded with NaN. Each target may have the hints of any of the hypotheses."""
    # Angles that may be aliases are of no use in grouping, so they are left out where the ranges can do without them.
    by_range = line.spacing > 0.5 and position_m.shape[1] > max(
        position_m.shape[2] - (one.vertical is not None) for one in hypotheses
    )
    views = detection_views(reports, position_m, velocity_mps, None if by_range else heading_rad)
    cell = np.array([ofdm.range_cell_m, ofdm.velocity_cell_mps, 1 / line.aperture][: views.weight.shape[-1]])
    pools = [Pool(views, hints) for hints in hypotheses]
    search = _Search(pools, np.isfinite(reports.range_m) & (views.weight[..., 0] > 0), cell)
    search.run(unambiguous_velocity_mps(ofdm))

    states = np.full((*search.hypothesis.shape, 2 * position_m.shape[-1]), np.nan)
    for number, pool in enumerate(pools):
        frame, slot = np.nonzero(search.hypothesis == number)
        if len(frame):
            groups = Groups(frame, search.member[frame, slot])
            member = pool.with_floor(_ROUNDING * cell).without_outliers(groups, _OUTLIER_SHARE)[0].member
            at = frame[:, None], np.arange(member.shape[1]), member
            own = Reports._make(np.where(member >= 0, values[at], np.nan) for values in reports)
            devices = position_m[frame], velocity_mps[frame], None if heading_rad is None else heading_rad[frame]
            states[frame, slot] = fuse_target(own, *devices, pool.hints.of_frames(frame), ofdm, line)
    return np.take_along_axis(states, np.argsort(np.isnan(states[..., :1]), 1, kind="stable"), 1)


def detection_views(
    reports: Reports, position_m: FloatArray, velocity_mps: FloatArray, heading_rad: FloatArray | None
) -> Views:
    """Their numbers are ``[frame, device, detection, quantity]``."""
    shape, quantities = reports.range_m.shape, 2 if heading_rad is None else 3
    measured, variances = (
        np.stack(three[:quantities], -1).reshape(len(position_m), -1, quantities)
        for three in (
            (reports.range_m, reports.velocity_mps, reports.angle_deg),
            (reports.range_variance_m2, reports.velocity_variance_m2s2, reports.angle_variance_deg2),
        )
    )
    views = views_of(position_m, velocity_mps, heading_rad, measured, variances)
    return views._replace(measured=views.measured.reshape(*shape, -1), weight=views.weight.reshape(*shape, -1))


class _Search:
    """Each frame has as many slots for groups as a device has for detections. An empty slot's hypothesis is -1."""

    def __init__(self, pools: Sequence[Pool], unused: np.ndarray, cell: FloatArray) -> None:
        frames, devices, slots = unused.shape
        self._pools, self._unused, self._cell = pools, unused, cell
        self.hypothesis, self.member = np.full((frames, slots), -1), np.full((frames, slots, devices), -1)

    def run(self, fastest_mps: float) -> None:
        unused, least = self._unused, min(pool.seed_size for pool in self._pools)

        def heard(count: int) -> IntArray:
            """The frames in which so many devices have an unused detection."""
            return np.flatnonzero((unused.any(-1).sum(-1) >= count) & (self.hypothesis[:, -1] < 0))

        def without_choice(frames: IntArray) -> Groups:
            frames = frames[(unused[frames].sum(-1) <= 1).all(-1)]
            return Groups(frames, np.where(unused[frames].any(-1), unused[frames].argmax(-1), -1))

        self._take(lambda _: without_choice(heard(least + 1)), _CHOOSING, least_freedom=1)
        frames = heard(least + 1)
        while len(frames):
            found = self._take(lambda pool: proposed_groups(pool, unused, frames, fastest_mps), _CHOOSING, 1)  # noqa: B023
            frames = np.intersect1d(found, heard(least + 1))
        if least > 1 and len(self._cell) > SINE and len(frames := heard(least)):  # two arrays in space test each other
            self._take(lambda pool: seed_groups(pool, unused, frames), _CHOOSING, least_freedom=1)
        self._take(lambda _: without_choice(heard(least)), _CHOOSING, least_freedom=0)
        empty = np.flatnonzero(self.hypothesis[:, 0] < 0)  # elsewhere, the reports have shown themselves to be precise
        self._take(lambda _: without_choice(np.intersect1d(heard(least), empty)), _NO_CHOICE, least_freedom=0)
        if least == 1:  # one array gives a position by itself
            frame, device, detection = np.nonzero(unused)
            alone = Groups(frame, np.where(np.arange(unused.shape[1]) == device[:, None], detection[:, None], -1))
            self._take(lambda _: alone, _NO_CHOICE, least_freedom=0)

    def _take(self, propose: Callable[[Pool], Groups], floor: float, least_freedom: int) -> IntArray:
        """Keep the proposals that pass and share no detection. Returns the frames that gained one.

        A proposal that has lost only a few detections to a better one holds the rest for the next round. Otherwise
        smaller proposals would take them, and split its target into several.
        """
        ranked = []
        for number, pool in enumerate(one.with_floor(floor * self._cell) for one in self._pools):
            groups, fit = pool.without_outliers(propose(pool))
            # Akaike's criterion adds 2 for each parameter, and each free axis has a position and a velocity.
            sizes, costs = groups.size, fit.misfit + 4 * pool.free_axes
            ranked += [
                (-sizes[row], costs[row], number, groups.frame[row], groups.member[row])
                for row in np.flatnonzero(fit.passes & (fit.freedom >= least_freedom))
            ]
        gained, held = [], np.zeros_like(self._unused)
        for _, _, number, frame, member in sorted(ranked, key=lambda one: one[:2]):
            at = frame, *np.nonzero(member >= 0), member[member >= 0]
            free = self._unused[at] & ~held[at]
            if not free.all():
                held[at] |= 2 * free.sum() > len(free) + 1
            elif self.hypothesis[frame, -1] < 0:
                slot = (self.hypothesis[frame] < 0).argmax()
                self._unused[at], self.hypothesis[frame, slot], self.member[frame, slot] = False, number, member
                gained.append(frame)
        return np.array(gained, int)
