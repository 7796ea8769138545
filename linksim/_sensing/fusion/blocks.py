"""One target's position and velocity from several devices' ranges and closing speeds, as public blocks."""

import numpy as np
from numpy.typing import ArrayLike

from linksim._base.arrays import FloatArray, as_batch, require_finite, require_power
from linksim._base.errors import InputError
from linksim._sensing.fusion.location import FLAT, locate, no_hints
from linksim._sensing.fusion.model import Views, state_covariance, views_of


def fuse_views(
    device_position_m: ArrayLike,
    device_velocity_mps: ArrayLike,
    range_m: ArrayLike,
    closing_mps: ArrayLike,
    range_variance: ArrayLike,
    velocity_variance: ArrayLike,
) -> tuple[FloatArray, FloatArray]:
    """A target's position p and velocity v from several devices' measurements, by weighted least squares.

        minimise Σ_k (r_k - |p - p_k|)² / var(r_k) + (s_k - u_k·(v_k - v))² / var(s_k),    u_k = (p - p_k) / |p - p_k|

    A measurement that is NaN, or has an infinite variance, is skipped.

    Args:
        device_position_m: p_k, ``[..., device, axis]``, with 2 or 3 axes.
        device_velocity_mps: v_k, likewise.
        range_m: r_k, ``[..., device]``.
        closing_mps: s_k, positive when approaching, ``[..., device]``.
        range_variance: In m², ``[..., device]``.
        velocity_variance: In m²/s², ``[..., device]``.

    Returns:
        The position in m and the velocity in m/s, each ``[..., axis]``. Both are NaN when the ranges do not fix the
        position, and the velocity also when the closing speeds do not fix it.

    Source:
        Gauss-Newton steps from a closed-form trilateration. The paper mentions multi-view sensing, and fuses nothing.

    Example:
        >>> from linksim.blocks import fuse_views
        >>> position, _ = fuse_views([[0, 0], [6, 0], [0, 8]], 0, [5, 5, 5], 0, 0.01, 0.01)
        >>> position.round(6).tolist()
        [3.0, 4.0]
    """
    devices = _states(device_position_m, device_velocity_mps)
    leading, views = _stacked(devices, (), range_m, closing_mps, range_variance, velocity_variance)
    states = locate(views, no_hints(*views.line.shape[::2])).reshape(*leading, devices.shape[-1])
    return states[..., : devices.shape[-1] // 2], states[..., devices.shape[-1] // 2 :]


def fusion_crlb(
    device_position_m: ArrayLike,
    device_velocity_mps: ArrayLike,
    target_position_m: ArrayLike,
    target_velocity_mps: ArrayLike,
    range_crlb: ArrayLike,
    velocity_crlb: ArrayLike,
) -> tuple[FloatArray, FloatArray]:
    """The Cramér-Rao bounds on the position and velocity of ``fuse_views``, with both unknown.

        J = Σ_k ∇r_k·∇r_kᵀ / CRLB(r_k) + ∇s_k·∇s_kᵀ / CRLB(s_k)

    The bounds are blocks of the inverse of J. They are local, and so blind to the mirror image that collinear devices
    have.

    Args:
        device_position_m: ``[..., device, axis]``, with 2 or 3 axes.
        device_velocity_mps: Likewise.
        target_position_m: ``[..., axis]``.
        target_velocity_mps: ``[..., axis]``.
        range_crlb: Each view's bound in m², ``[..., device]``.
        velocity_crlb: Each view's bound in m²/s², ``[..., device]``.

    Returns:
        The bounds on the covariance, in m² and in m²/s², each ``[..., axis, axis]``. A matrix is infinite throughout
        where the views do not determine it.

    Source:
        The Fisher matrix of the model of ``fuse_views``, with independent Gaussian errors.

    Example:
        >>> from linksim.blocks import fusion_crlb
        >>> position, _ = fusion_crlb([[9, 0], [0, 9], [-9, 0]], 0, [0, 0], [0, 0], 1.0, 1.0)
        >>> position.diagonal().round(6).tolist()
        [0.5, 1.0]
    """
    devices = _states(device_position_m, device_velocity_mps)
    size, axes = devices.shape[-1], devices.shape[-1] // 2
    target = np.concatenate(np.broadcast_arrays(target_position_m, target_velocity_mps, np.empty(axes))[:2], -1)
    require_finite("The target's position and velocity", target)
    leading, views = _stacked(devices, target.shape[:-1], 0.0, 0.0, range_crlb, velocity_crlb)
    states = as_batch(target, leading, (size,), float)
    bounds = state_covariance(states, views, no_hints(len(states), axes).free).reshape(*leading, size, size)
    return bounds[..., :axes, :axes], bounds[..., axes:, axes:]


def unsolvable_reason(device_position_m: ArrayLike, target_position_m: ArrayLike) -> str | None:
    """A sentence that says why these devices cannot locate the target, or None when they can."""
    positions = _states(device_position_m, 0.0)
    count, axes = len(positions), positions.shape[1] // 2
    positions = positions[:, :axes]
    if count <= axes:
        return f"A position in {axes}-D needs the ranges of at least {axes + 1} devices, and there are only {count}."
    extents = np.linalg.svd(positions - positions.mean(0), compute_uv=False)
    spanned = int((extents > FLAT * extents[0]).sum())
    if spanned == 0:
        return "The devices are all at one point, so they measure the target's distance but not its direction."
    if spanned == 1 and axes == 3:
        return "The devices are collinear, so every point of a circle around their line has the same ranges."
    if spanned < axes:
        layout, shape = ("collinear", "line") if axes == 2 else ("coplanar", "plane")
        return (
            f"The devices are {layout}, so the target and its mirror image in their {shape} have the same ranges. "
            "Choose between them with radar.target_side_m."
        )
    distances = np.linalg.norm(positions - np.asarray(target_position_m, float), axis=1)
    if distances.min() == 0:
        return "The target is at a device's position, where its direction and closing speed are undefined."
    if extents[-1] < FLAT * distances.min():
        return "The target is so far away that all devices see it in the same direction."
    return None


def _states(position_m: ArrayLike, velocity_mps: ArrayLike) -> FloatArray:
    positions = np.asarray(position_m, float)
    if positions.ndim < 2 or positions.shape[-1] not in (2, 3):
        raise InputError(f"Device positions must have the shape (devices, 2) or (devices, 3), not {positions.shape}.")
    states = np.concatenate(np.broadcast_arrays(positions, np.asarray(velocity_mps, float)), -1)
    require_finite("The devices' positions and velocities", states)
    return states


def _stacked(devices: FloatArray, frames: tuple[int, ...], *arrays: ArrayLike) -> tuple[tuple[int, ...], Views]:
    """The leading axes, and the views from the ranges, the closing speeds and the variances of both."""
    *axes, count = np.broadcast_shapes(devices.shape[:-1], (*frames, 1), *map(np.shape, arrays))
    leading = tuple(axes)
    numbers = np.stack([as_batch(values, leading, (count,), float) for values in arrays], -1)
    require_power("A variance", numbers[..., 2:])
    position_m, velocity_mps = np.split(as_batch(devices, leading, (count, devices.shape[-1]), float), 2, -1)
    return leading, views_of(position_m, velocity_mps, None, numbers[..., :2], numbers[..., 2:])
