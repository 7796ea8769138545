"""Whether fusion locates the mapped target, and how well.

That depends on which devices detect it, and on how strongly each echo has faded. So the Fisher matrix is worked out for
a few hundred evenly spread *cases* of those (a Sobol sequence). All points have the same cases, so the maps are smooth.
"""

from typing import NamedTuple

import numpy as np
import scipy
from scipy import special

from linksim._base.arrays import BoolArray, FloatArray, IntArray
from linksim._channel.models.scatterers import Fluctuation
from linksim._link.coverage.views import Information, Sight
from linksim._link.stages.fusing import devices_of, hints_for
from linksim._sensing.fusion.location import FLAT, NEARLY_FLAT
from linksim._sensing.fusion.model import RANGE, SINE, SPEED, Views, array_lines, predict, state_covariance
from linksim._sensing.matching import FUSED_GATE
from linksim._sensing.receivers.detection_curve import detection_curve
from linksim._sensing.receivers.receiver import Receiver

_PAIRS = np.triu_indices(3)
_AT_END = 2 * np.sqrt(2 / np.pi)  # an angle's squared error there, over the deviation of its sine
_SINGULAR = 1e-10  # a determinant over the product of its diagonal
# A squared error has about a gamma distribution. This is its chance to be within so many RMS errors, for each shape.
_SHAPES, _RADII = np.linspace(0.5, 1.5, 21), np.linspace(0, 6, 1201)
_WITHIN = special.gammainc(_SHAPES[:, None], _SHAPES[:, None] * _RADII**2).round(7)
_SQUARE_WITHIN = special.gammainc(_SHAPES[:, None] + 1, _SHAPES[:, None] * _RADII**2).round(7)  # the mean's share


class Location(NamedTuple):
    """``[point]``."""

    probability: FloatArray
    bound_m: FloatArray  # the root of the mean bound in the frames that locate it, with any near mirror image
    within_limit: FloatArray  # the probability that it is located within the scenario's limit


class Cases(NamedTuple):
    """``[device, case]``."""

    detection: FloatArray  # uniform
    fade: FloatArray
    interference: FloatArray  # uniform
    angle: FloatArray  # its error, in standard deviations

    @classmethod
    def of(cls, count: int, devices: int, fluctuation: Fluctuation) -> "Cases":
        detection, fade, interference, angle = np.split(
            scipy.stats.qmc.Sobol(4 * devices, seed=0).random(count).T.copy(), 4
        )
        return cls(detection, fluctuation.quantile(fade), interference, special.ndtri(angle))


class Locator:
    """Fusion at the points of a ``Sight``. Arrays are ``[point, case]`` or ``[point, device, case]``, and ``weights``
    are inverse variances, with the devices' ranges and then any sines on the middle axis."""

    def __init__(self, sight: Sight, receiver: Receiver, has_other_echoes: bool, usual: Information) -> None:
        values, geometry, targets = sight.values, sight.geometry, sight.geometry.targets
        position_m, velocity_mps, heading_rad = devices_of(values, geometry)
        self._sight, self._receiver, self._hints = sight, receiver, hints_for(values, geometry, 0)
        self._has_other_echoes, self._free = has_other_echoes, int(self._hints.free[0].trace())
        self._state = np.concatenate([targets.position_m[:, 0], targets.velocity_mps[:, 0]], -1)
        nothing = np.zeros((*position_m.shape[:2], 3))
        self._views = Views(position_m, velocity_mps, array_lines(position_m, heading_rad), nothing, nothing)
        self._curve, self._has_arrays = detection_curve(receiver, sight.fluctuation), receiver.antennas > 1
        slopes = np.pad(predict(self._state, self._views)[1][..., : self._free], [(0, 0)] * 3 + [(0, 3 - self._free)])
        rows = np.concatenate([slopes[:, :, RANGE], slopes[:, :, SINE]][: 1 + self._has_arrays], 1).mT
        self._products, self._by_speeds = rows[:, _PAIRS[0]] * rows[:, _PAIRS[1]], self._gain_by_speeds(usual)

    def locate(self, information: Information, cases: Cases, limit_m: float) -> Location:
        points, devices, quantiles = information.sinr.shape
        place = (cases.interference * quantiles).astype(int) + quantiles * np.arange(devices)[:, None]

        def in_cases(values: FloatArray) -> FloatArray:
            return values.reshape(points, -1).take(place, 1) * cases.fade

        seen = self._curve.steady.take(self._curve.place_of(in_cases(information.sinr))) > cases.detection
        weights, aliased = in_cases(information.range), np.zeros_like(seen)
        if self._has_arrays:
            weights = np.concatenate([weights, of_sine := in_cases(information.sine)], 1)
            measured = self._sight.sine[..., None] + cases.angle / np.sqrt(of_sine + 1e-100)
            aliased = np.abs(measured) > 0.5 / self._receiver.line.spacing
        if self._receiver.line.spacing <= 0.5:  # fusion leaves out a view whose angle has flipped at the array's end
            seen &= ~aliased
        gate_m2 = (
            FUSED_GATE**2 * self._errors(weights * np.tile(self._sight.in_reach, 1 + self._has_arrays)[..., None])[0]
        )
        gate_m2 = np.maximum(np.where(gate_m2 < np.inf, gate_m2, 0), self._sight.values.ofdm.range_cell_m**2)
        if self._has_arrays:  # near the array's end, an angle's error is the root of its sine's, and not infinite
            cosine2 = np.maximum(1 - self._sight.sine[..., None] ** 2, 1e-12)
            weights[:, devices:] = np.maximum(of_sine, np.minimum(np.sqrt(of_sine), of_sine) / (_AT_END * cosine2))
        weights *= np.tile(seen, (1, 1 + self._has_arrays, 1))
        (error_m2, shape), count = self._errors(weights), seen.sum(1, np.int16)
        error_m2 *= np.where(count > self._free, self._by_speeds[:, None], 1)
        has_side, mirrored, mirror_m2 = self._sides(seen, weights)
        solved = (has_side & (error_m2 < np.inf)) * self._chance_of_group(seen & aliased, count)
        row = np.rint((shape - _SHAPES[0]) / (_SHAPES[1] - _SHAPES[0])).astype(int) * len(_RADII)

        deviation_m, at = np.sqrt(error_m2), np.nonzero(mirrored)

        def chances(radius_m2: FloatArray, table: FloatArray = _WITHIN) -> tuple[FloatArray, FloatArray]:
            """That it is within the radius on its own side, and as its mirror image."""
            radius_m, of_mirror = np.sqrt(radius_m2), np.zeros(solved.shape)
            column = (np.minimum(radius_m / deviation_m, _RADII[-1]) / _RADII[1] + 0.5).astype(int)
            beyond = (np.array([[1], [-1]]) * radius_m[at] - np.sqrt(mirror_m2[at])) / deviation_m[at]
            of_mirror[at] = np.subtract(*special.ndtr(beyond)) * mirrored[at]
            return solved * table.take(row + column) * (1 - mirrored), solved * of_mirror

        located = np.add(*chances(gate_m2))
        within = np.add(*chances(np.minimum(gate_m2, limit_m**2))) if limit_m < np.inf else located
        (upright, of_mirror), error_m2 = chances(gate_m2, _SQUARE_WITHIN), np.where(located > 0, error_m2, 0)
        squares_m2 = upright * error_m2 + of_mirror * np.minimum(error_m2 + mirror_m2, gate_m2)
        total = located.sum(-1)
        bound_m2 = np.divide(squares_m2.sum(-1), total, out=np.full(points, np.inf), where=total > 0)
        return Location(located.mean(-1), np.sqrt(bound_m2), within.mean(-1))

    def _errors(self, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The bound's trace, and the shape of the squared error's distribution. A known axis has no error."""
        xx, xy, xz, yy, yz, zz = (self._products @ weights).swapaxes(0, 1)
        zz = zz if self._free == 3 else 1e12 * (xx + yy)
        minors = yy * zz - yz**2, xx * zz - xz**2, xx * yy - xy**2
        determinant = xx * minors[0] + xy * (xz * yz - xy * zz) + xz * (xy * yz - xz * yy)
        with np.errstate(all="ignore"):
            trace = (minors[0] + minors[1] + minors[2]) / determinant
            shape = 0.5 / (1 - 2 * (xx + yy + zz) / (determinant * trace**2))
            is_solved = (determinant > _SINGULAR * xx * yy * zz) & (trace > 0)
        return np.where(is_solved, trace, np.inf), np.fmin(np.fmax(shape, _SHAPES[0]), _SHAPES[-1])

    def _gain_by_speeds(self, information: Information) -> FloatArray:
        """``[point]``: the factor by which spare closing speeds lower the bound, for the mean views."""
        chance = self._curve.probability[self._curve.place_of(information.sinr)]
        weight, axes = np.stack([(one * chance).mean(-1) for one in information[1:]], -1), self._state.shape[1] // 2
        bounds = (
            state_covariance(self._state, self._views._replace(weight=one), self._hints.free)[:, :axes, :axes]
            for one in (weight, weight * (np.arange(3) != SPEED))
        )
        whole, alone = (np.einsum("paa->p", bound) for bound in bounds)
        return np.divide(whole, alone, out=np.ones(len(weight)), where=(whole > 0) & (whole < alone) & (alone < np.inf))

    def _chance_of_group(self, aliased: BoolArray, count: IntArray) -> FloatArray:
        """That the detections are taken for one target. Without a spare range, any other detection spoils that."""
        devices, rate, sided = (
            aliased.shape[1],
            self._receiver.settings.false_alarm_rate or 0,
            self._hints.sides.sided[0],
        )
        if self._has_arrays and (self._receiver.line.spacing <= 0.5 or devices <= self._free):
            return np.where(aliased.any(1) & ~((count == self._free) & sided), 0.0, 1.0)
        can_choose = (devices > self._free or not self._has_other_echoes) and (sided or not self._has_arrays)
        return np.where(count > self._free, 1.0, (count == self._free) * (can_choose * np.exp(-rate * devices)))

    def _sides(self, seen: BoolArray, weights: FloatArray) -> tuple[BoolArray, FloatArray, FloatArray]:
        """Whether the devices that see it settle on a side of their line or plane, the chance that it is the wrong
        one, and the squared distance to the mirror image."""
        views, free, given = self._views, self._free, self._hints.sides
        position_m, line, facing = (one[0, :, :free] for one in (views.position_m, views.line, views.facing))
        sets, which = _distinct_sets(seen)
        centre_m = sets @ position_m / np.maximum(sets.sum(-1, keepdims=True), 1)
        offset_m, extent_m = position_m - centre_m[:, None], max(np.ptp(position_m, axis=0).max(), 1)
        rows = np.concatenate([offset_m * sets[..., None], line * extent_m * sets[..., None]], 1)
        sizes, directions = np.linalg.eigh(rows.mT @ rows)
        normal, is_flat = directions[..., 0], sizes[:, 0] <= FLAT**2 * sizes[:, -1]
        height_m = sum(self._state[:, axis, None] * normal[:, axis].take(which) for axis in range(free))
        height_m -= np.vecdot(centre_m, normal).take(which)
        spans, mirror_m2 = sizes[:, 1] > FLAT**2 * sizes[:, -1], 4 * np.square(height_m)
        if given.sided[0]:
            behind = np.vecdot(self._state[:, : given.normal.shape[1]] - given.origin_m, given.normal) < 0
            return spans[which], behind[:, None] * 1.0, mirror_m2
        front = np.vecdot(sets @ facing, normal) / np.maximum(sets.sum(-1), 1)
        mirrored = (height_m * (front * is_flat).take(which) < 0) * 1.0
        point, case = thin = np.nonzero((~is_flat & (sizes[:, 0] < NEARLY_FLAT**2 * sizes[:, -1]))[which])
        changes = np.hstack([np.vecdot(offset_m, normal[:, None]), normal @ line.T][: 1 + self._has_arrays])[
            which[thin]
        ]
        changes /= np.tile(self._sight.geometry.range_m[point, :, 0], 1 + self._has_arrays)
        mirrored[thin] = special.ndtr(-np.sqrt(np.vecdot(weights[point, :, case], changes**2) * mirror_m2[thin]) / 2)
        return (spans & (~is_flat | (np.abs(front) > 1e-3)))[which], mirrored, mirror_m2


def _distinct_sets(seen: BoolArray) -> tuple[FloatArray, IntArray]:
    """The sets ``[set, device]`` that occur, and which one each ``[point, case]`` has. Random codes tell them apart."""
    codes = np.random.default_rng(0).integers(2**40, size=seen.shape[1]).astype(float) @ seen
    which = np.searchsorted(distinct := np.unique(codes), codes)
    example = np.empty(len(distinct), int)
    example[which.ravel()] = np.arange(which.size)
    return seen[example // which.shape[1], :, example % which.shape[1]] * 1.0, which
