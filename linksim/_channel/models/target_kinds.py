"""The sensing targets of 3GPP TR 38.901, whose cross-section follows their heading and each pair of radios.

The directions from the target to the two radios have the angle β between them. Their bisector picks a lobe, and is off
its centre by Δφ in azimuth and Δθ in zenith angle. In dBsm,

    σ = peak - min(12·(Δφ/φ_width)² + 12·(Δθ/θ_width)² + k1·sin(k2·β/2) - 5·log10 cos(β/2), depth)
"""

import tomllib
from functools import cache
from typing import Literal, NamedTuple

import numpy as np

from linksim._base.arrays import FloatArray
from linksim._base.bundled import bundled_folder

KindName = Literal["small-uav", "large-uav", "human", "vehicle", "agv"]
_EDGE_DECIMALS = 9  # of a degree, so that rounding never picks the lobe for a direction on the edge between two


class TargetKind(NamedTuple):
    size_m: list[float]  # length, width and height
    fluctuation_db: float
    bistatic: list[float]
    lobes: list[list[float]] | None = None
    level_dbsm: float = 0.0  # without lobes

    @property
    def depth_db(self) -> float:
        """How far its cross-section can differ between two views, without the fluctuation."""
        peaks, depths = np.array(self.lobes or [[0, 0]])[:, -2:].T
        return float(peaks.max() - (peaks - depths).min())

    def rcs_dbsm(self, to_source: FloatArray, to_receiver: FloatArray) -> FloatArray:
        """From unit vectors ``[..., 3]`` in the target's frame, which has x forward and z up."""
        (x, y, z), (k1, k2) = np.moveaxis(to_source + to_receiver, -1, 0), self.bistatic
        half_beta = np.arctan2(np.linalg.norm(to_source - to_receiver, axis=-1), np.sqrt(x**2 + y**2 + z**2))
        loss_db = k1 * np.sin(k2 * half_beta)
        if self.lobes is None:
            return self.level_dbsm - loss_db
        azimuth, zenith = np.degrees([np.arctan2(y, x), np.arctan2(np.hypot(x, y), z)]).round(_EDGE_DECIMALS)
        loss_db -= 5 * np.log10(np.cos(half_beta))
        rcs_dbsm, placed = np.empty(loss_db.shape), np.minimum(zenith, 180 - 10.0**-_EDGE_DECIMALS)
        for first, last, top, bottom, own_azimuth, across, own_zenith, upright, peak_dbsm, depth_db in self.lobes:
            serves = ((azimuth - first) % 360 < last - first) & (top <= placed) & (placed < bottom)
            off = (((azimuth - own_azimuth + 180) % 360 - 180) / across) ** 2 + ((zenith - own_zenith) / upright) ** 2
            np.copyto(rcs_dbsm, peak_dbsm - np.minimum(12 * off + loss_db, depth_db), where=serves)
        return rcs_dbsm

    def between_devices_dbsm(self, offset_m: FloatArray, heading_rad: FloatArray) -> FloatArray:
        """``[trial, receiver, source]``, from each device's ``offset_m[trial, device, axis]`` from the target."""
        turned = (offset_m[..., 0] + 1j * offset_m[..., 1]) * np.exp(-1j * heading_rad)[:, None]
        height_m = offset_m[..., 2:].sum(-1) + np.zeros(turned.shape)
        direction = np.stack([turned.real, turned.imag, height_m], -1)
        direction /= np.maximum(np.linalg.norm(direction, axis=-1, keepdims=True), 1e-100)
        return self.rcs_dbsm(direction[:, None], direction[:, :, None])


@cache
def target_kind(name: str) -> TargetKind:
    return TargetKind(**tomllib.loads((bundled_folder("data") / "target_kinds.toml").read_text("utf-8"))[name])
