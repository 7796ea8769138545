"""The extended Kalman filter and its posterior bound. States and views are those of ``fusion.model``.

On each axis, a position and its velocity move by F = [[1, Δ], [0, 1]], with the noise Q = q·[[Δ³/3, Δ²/2], [Δ²/2, Δ]].
"""

from typing import NamedTuple

import numpy as np

from linksim._base.arrays import FloatArray
from linksim._sensing.fusion.model import Views, predict
from linksim._sensing.model.inverses import checked_inverse

_SETTLED = 0.01  # the squared length of a step, in standard deviations
_MOST_PASSES = 6
_ANY_SPEED_MPS = 1e3  # the bound's prior, without which one array's first frame would fix nothing


class Motion(NamedTuple):
    transition: FloatArray  # F
    noise: FloatArray  # Q, with any leading axes of q

    @classmethod
    def of(cls, interval_s: float, density: FloatArray) -> "Motion":
        """``density[..., axis]`` is q in m²/s³."""
        axes, spread = np.eye(density.shape[-1]), [[interval_s**2 / 3, interval_s / 2], [interval_s / 2, 1]]
        return cls(
            np.eye(2 * len(axes)) + interval_s * np.eye(2 * len(axes), k=len(axes)),
            np.kron(spread, axes) * np.tile(density * interval_s, 2)[..., None],
        )

    def advance(self, state: FloatArray, covariance: FloatArray) -> tuple[FloatArray, FloatArray]:
        """x ← F·x and P ← F·P·Fᵀ + Q."""
        return (self.transition @ state[..., None])[
            ..., 0
        ], self.transition @ covariance @ self.transition.T + self.noise

    def advance_information(self, information: FloatArray) -> FloatArray:
        """J ← (F·J⁻¹·Fᵀ + Q)⁻¹, in a form that holds where J is singular too."""
        back = 2 * np.eye(len(self.transition)) - self.transition
        moved = back.T @ information @ back
        return _symmetric(np.linalg.solve(np.eye(len(back)) + moved @ self.noise, moved))


class Update(NamedTuple):
    state: FloatArray
    covariance: FloatArray
    residual: FloatArray  # [track, device, quantity]: the measurements less those of the new state


def update(prior: FloatArray, covariance: FloatArray, views: Views, passes: int = _MOST_PASSES) -> Update:
    """With the slopes H and the weights W of the measurements z at the point y, which is the ``prior`` x at first:

        P⁺ = (P⁻¹ + Hᵀ·W·H)⁻¹,    x⁺ = x + P⁺·Hᵀ·W·(z - h(y) + H·(y - x))

    Each further pass takes y = x⁺. That matters where the step is long beside the range, as after a coast.
    """
    found, rows = Update(prior.copy(), covariance.copy(), views.measured.copy()), np.arange(len(prior))
    for _ in range(passes):
        point, own = found.state[rows], views if len(rows) == len(prior) else views.of_frames(rows)
        values, slopes = predict(point, own)
        slopes, weight = slopes.reshape(len(rows), -1, point.shape[1]), own.weight.reshape(len(rows), -1, 1)
        errors, weighted = (own.measured - values).reshape(weight.shape), (slopes * weight).mT
        before = covariance[rows]
        after = _symmetric(np.linalg.solve(np.eye(point.shape[1]) + before @ weighted @ slopes, before))
        way = (point - prior[rows])[..., None]
        step = after @ (weighted @ (errors + slopes @ way)) - way
        change = slopes @ step
        found.state[rows], found.covariance[rows] = point + step[..., 0], after
        found.residual[rows] = (errors - change).reshape(values.shape)
        if not len(rows := rows[(change**2 * weight).sum((1, 2)) > _SETTLED]):
            break
    return found


def fisher_matrix(state: FloatArray, views: Views) -> FloatArray:
    rows = (predict(state, views)[1] * np.sqrt(views.weight)[..., None]).reshape(len(state), -1, state.shape[1])
    return rows.mT @ rows


def position_bound_m2(information: FloatArray, free: FloatArray) -> FloatArray:
    """``free[..., axis]`` is 0 for a known axis. The bound is infinite where the information fixes no position."""
    both, axes = np.tile(free, 2), free.shape[-1]
    mask, prior = both[..., None] * both[..., None, :], np.repeat([0, _ANY_SPEED_MPS**-2], axes) + (1 - both)
    inverse, exists = checked_inverse(information * mask + prior[..., None] * np.eye(2 * axes))
    return np.where(exists[..., None, None], (inverse * mask)[..., :axes, :axes], np.inf)


def _symmetric(matrix: FloatArray) -> FloatArray:
    return (matrix + matrix.mT) / 2
