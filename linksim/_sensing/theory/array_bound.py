"""The Cramér-Rao bounds of echoes at an array, against interference of a known covariance."""

from typing import NamedTuple

import numpy as np

from linksim._base.arrays import ComplexArray, FloatArray
from linksim._channel.antennas import AntennaLine
from linksim._sensing.model.array_model import (
    BEAM,
    DELAY,
    DOPPLER,
    basis_of,
    inner_products,
    physical_scales,
    steering_and_slopes,
    symbol_slope,
)
from linksim._sensing.model.echo_model import echo_model
from linksim._sensing.model.spatial import Covariance
from linksim._sensing.theory.joint_bound import bounds_of_places
from linksim._waveform.numerology import Numerology


class ArrayBounds(NamedTuple):
    crlbs: FloatArray  # [view, range or closing speed or angle, target], in m², m²/s² and deg²
    disturbance_mw: FloatArray  # [view, target, subcarrier]: the white noise at each antenna that would do as much harm


def array_crlbs(
    power_mw: FloatArray,
    gain: ComplexArray,
    places: FloatArray,
    covariance: Covariance,
    line: AntennaLine,
    ofdm: Numerology,
    clutter_removal: bool,
) -> ArrayBounds:
    """With every target's range, closing speed, angle and complex gain unknown.

        μ_mn = Σ_i gain_i·√power_n · exp(-j2π·n·Δf·τ_i) · exp(j2π·f_i·t_m) · a(θ_i),    J = 2·Re Σ_mn ∂μᴴ·R_n⁻¹·∂μ

    ``power_mw`` is ``[view, subcarrier]``, ``gain[view, target]`` is at the frame's start, and ``places`` are those of
    ``array_model``. With ``clutter_removal``, a static response at every antenna and subcarrier is unknown too.
    """
    targets, slope = gain.shape[-1], symbol_slope(ofdm)
    rotation = np.exp(places[:, DOPPLER, :, None] * slope)
    in_time = np.concatenate([rotation, rotation * slope], 1)
    if clutter_removal:
        in_time -= in_time.mean(-1, keepdims=True)
    ramps = np.exp(-2j * np.pi / ofdm.subcarriers * places[:, DELAY, :, None] * ofdm.indices)
    phase = np.exp(1j * np.angle(gain)) * (gain != 0) / echo_model(ofdm).rotation_at_start(places[:, DOPPLER])
    spectra = np.tile(ramps * phase[..., None] * np.sqrt(power_mw)[:, None], (2, 1))
    of_grids = spectra.conj()[:, :, None] * spectra[:, None] * (in_time.conj() @ in_time.mT)[..., None]
    vectors = steering_and_slopes(places[:, BEAM], line.antennas)
    of_vectors = inner_products(vectors, covariance.weights(vectors))
    gram = basis_of(targets, ofdm).gram(of_grids, of_vectors)

    own = np.arange(targets)
    real_parameters, factor = np.r_[targets : 4 * targets, own, own], np.r_[np.ones(4 * targets), np.full(targets, 1j)]
    fisher = 2 * (gram[:, real_parameters][..., real_parameters] * np.outer(factor.conj(), factor)).real
    unit_bounds = bounds_of_places(fisher, targets) * physical_scales(places[:, BEAM] / line.aperture, line, ofdm) ** 2
    with np.errstate(divide="ignore"):
        return ArrayBounds(unit_bounds / np.abs(gain[:, None]) ** 2, line.antennas / of_vectors[:, own, own].real)
