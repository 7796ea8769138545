"""Cramér-Rao bounds on several targets that share one frame."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from linksim._base.arrays import ComplexArray, FloatArray, require_finite, require_power
from linksim._base.errors import InputError
from linksim._channel.antennas import AntennaLine
from linksim._waveform.numerology import Numerology

# An eigenvalue of the unit-diagonal Fisher matrix below this is rounding error.
_SINGULAR = 1e-13
_LOADING = 1e-12  # on such a matrix, so that it has an inverse
# A bound goes with the phase φ between two echoes as 1/(1 - ρ²·cos²φ). So many phases give its mean to 1% up to
# ρ² = 0.99. They are a Korobov lattice, whose generator is a primitive root, so that the targets' steps differ.
_PHASES, _LATTICE = 31, 12


def joint_crlbs(
    snr: ArrayLike,
    range_m: ArrayLike,
    velocity_mps: ArrayLike,
    phase_rad: ArrayLike,
    ofdm: Numerology,
    *,
    clutter_removal: bool = False,
) -> tuple[FloatArray, FloatArray]:
    """The Cramér-Rao bounds of several targets that share a frame, with all their complex gains unknown.

        μ_mn = Σ_i √snr_in · exp(j·phase_i) · exp(-j2π·n·Δf·τ_i) · exp(j2π·f_i·t_m),    J = 2·Re(∂μᴴ·∂μ)

    The bounds are on the diagonal of the inverse of the Fisher matrix J. The echoes are taken to be inside the prefix.

    Args:
        snr: Each echo's linear SINR in one resource element, ``[..., target, subcarrier]``.
        range_m: ``[..., target]``.
        velocity_mps: The closing speeds, ``[..., target]``.
        phase_rad: The phase of each gain at the start of the frame, ``[..., target]``.
        ofdm: The numerology.
        clutter_removal: Whether a static response on every subcarrier is unknown too.

    Returns:
        The range bounds in m² and the velocity bounds in m²/s², each ``[..., target]``. A parameter that the frame does
        not determine has the bound infinity.

    Source:
        The Fisher matrix in the paper's proof of Theorem 2, for a sum of echoes.

    Example:
        >>> import numpy as np
        >>> from linksim.blocks import Numerology, joint_crlbs
        >>> apart, close = (joint_crlbs(np.ones((2, 64)), [40, r], 0, 0, Numerology())[0][0] for r in (140, 45))
        >>> bool(close > 10 * apart)
        True
    """
    require_power("snr", snr)
    for name, values in (("range_m", range_m), ("velocity_mps", velocity_mps), ("phase_rad", phase_rad)):
        require_finite(name, values)
    if np.any(np.isnan(snr) & ofdm.used):
        raise InputError("snr must not be NaN.")
    weights, ranges, velocities, phases = np.broadcast_arrays(
        np.where(ofdm.used, snr, 0.0),
        *(np.array(values, float, ndmin=1)[..., None] for values in (range_m, velocity_mps, phase_rad)),
    )
    ranges, velocities, phases = ranges[..., :1], velocities[..., :1], phases[..., :1]
    noiseless = np.isinf(weights).any(-1)
    weights = np.where(noiseless[..., None], np.isinf(weights), weights)

    fisher = 2 * _gram(weights, ranges, velocities, phases, ofdm, clutter_removal).real
    bounds = bounds_of_places(fisher, weights.shape[-2])
    bounds = np.where(noiseless[..., None, :] & (bounds < np.inf), 0.0, bounds)
    return bounds[..., 0, :], bounds[..., 1, :]


def expected_joint_loss(
    sinr: FloatArray,
    places: Sequence[FloatArray],
    line: AntennaLine,
    ofdm: Numerology,
    clutter_removal: bool,
) -> FloatArray:
    """``[range or velocity, ..., target]``: each echo's joint bound over its lone one, averaged over their phases.

    ``sinr[..., subcarrier]`` may have any scale, since the echoes' strengths cancel. The ``places`` are the ranges, the
    closing speeds and the sines of the angles, each ``[..., target]``. An array is taken to hear white noise.
    """
    range_m, velocity_mps, sine = (values[..., None] for values in places)
    targets, shape = range_m.shape[-2], sinr / np.maximum(sinr.max(-1, keepdims=True), 1e-300) * ofdm.used
    at = shape[..., None, :], range_m, velocity_mps, np.zeros(1), ofdm
    gram = _gram(*at, clutter_removal)[..., : 3 * targets, : 3 * targets]
    lone = np.diagonal(_gram(*at, False) if clutter_removal else gram, 0, -2, -1)[..., : 3 * targets].real
    scale = 1 / np.sqrt(np.where(lone > 0, lone, 1))
    gram = gram * scale[..., None] * scale[..., None, :]
    if (
        antennas := line.antennas
    ) > 1:  # each signal also has a steering vector, and a derivative by the angle comes before the gains
        vector = line.steering(sine[..., 0]) / np.sqrt(antennas)
        space = np.concatenate([vector, vector, 1j * vector * np.linspace(-1, 1, antennas), vector], -2)
        signals = np.r_[: 3 * targets, 2 * targets : 3 * targets]
        gram = gram[..., signals, :][..., signals] * (space.conj() @ space.mT)
    gram, own, gains = gram + _LOADING * np.eye(gram.shape[-1]), slice(-targets), slice(-targets, None)
    left = gram[..., own, own] - gram[..., own, gains] @ np.linalg.solve(gram[..., gains, gains], gram[..., gains, own])
    turns = np.tile(_turns(targets), left.shape[-1] // targets)
    loss = np.mean([np.linalg.inv((left * np.outer(turn.conj(), turn)).real).diagonal(0, -2, -1) for turn in turns], 0)
    loss = np.moveaxis(loss.reshape(*loss.shape[:-1], -1, targets), -2, 0)[:2]
    hidden = np.linalg.inv(gram[..., gains, gains]).diagonal(0, -2, -1).real  # as in ``bounds_of_places``
    return np.where(np.maximum(loss, hidden) < 0.01 / _LOADING, loss, np.inf)


def _turns(targets: int) -> ComplexArray:
    """``[point, target]``: phasors that cover every pair's relative phase evenly. Turning by π changes no bound."""
    steps = np.outer(np.arange(_PHASES), [pow(_LATTICE, target, _PHASES) for target in range(targets)])
    return np.exp(1j * np.pi / _PHASES * (steps + np.arange(targets) / 4))  # no point has them all in phase


def bounds_of_places(fisher: FloatArray, targets: int) -> FloatArray:
    """``[..., parameter, target]``, from a Fisher matrix that ends with the gains' real and imaginary parts."""
    gains = slice(-2 * targets, None)
    bounds = inverse_diagonal(fisher)[..., : gains.start].reshape(*fisher.shape[:-2], -1, targets)
    # An echo that vanishes, or that others can stand in for, has no gain to measure its position by.
    hidden = np.isinf(inverse_diagonal(fisher[..., gains, gains])[..., None, :targets])
    return np.where(hidden, np.inf, bounds)


def clutter_removal_loss(velocity_mps: FloatArray, ofdm: Numerology) -> tuple[FloatArray, FloatArray]:
    """The factors by which an unknown static response raises a lone target's range and velocity bounds."""
    whole, whole_slope = _time_factors(velocity_mps[..., None], ofdm, False)
    echo, slope = _time_factors(velocity_mps[..., None], ofdm, True)
    left = np.vecdot(echo, echo).real / np.vecdot(whole, whole).real
    with np.errstate(divide="ignore", invalid="ignore"):
        information = np.vecdot(slope, slope).real - np.abs(np.vecdot(echo, slope)) ** 2 / (ofdm.symbols * left)
        kept = information / np.vecdot(whole_slope, whole_slope).real
        seen = left > _SINGULAR
        return np.where(seen, 1 / left, np.inf), np.where(seen & (kept > _SINGULAR), 1 / kept, np.inf)


def _gram(
    weights: FloatArray,
    range_m: FloatArray,
    velocity_mps: FloatArray,
    phase_rad: FloatArray,
    ofdm: Numerology,
    clutter_removal: bool,
) -> ComplexArray:
    """The inner products of the echoes' derivatives: by all ranges, all speeds, and the gains' two parts.

    Each derivative is an outer product, so an inner product factors into frequency and time.
    """
    spectrum, by_range = _frequency_factors(weights, range_m, phase_rad, ofdm)
    rotation, by_velocity = _time_factors(velocity_mps, ofdm, clutter_removal)
    frequency = np.concatenate([by_range, spectrum, spectrum, 1j * spectrum], axis=-2)
    time = np.concatenate([rotation, by_velocity, rotation, rotation], axis=-2)
    return (frequency.conj() @ frequency.mT) * (time.conj() @ time.mT)


def _frequency_factors(
    weights: FloatArray, range_m: FloatArray, phase_rad: FloatArray, ofdm: Numerology
) -> tuple[ComplexArray, ComplexArray]:
    """Each echo along the subcarriers, and its derivative by range less a part that the unknown gain absorbs."""
    radians_per_m = 2 * np.pi / (ofdm.subcarriers * ofdm.range_cell_m)
    spectrum = np.sqrt(weights) * np.exp(1j * (phase_rad - radians_per_m * range_m * ofdm.indices))
    total = weights.sum(-1, keepdims=True)
    centre = (weights / np.where(total > 0, total, 1.0) * ofdm.indices).sum(-1, keepdims=True)
    return spectrum, -1j * radians_per_m * (ofdm.indices - centre) * spectrum


def _time_factors(
    velocity_mps: FloatArray, ofdm: Numerology, clutter_removal: bool
) -> tuple[ComplexArray, ComplexArray]:
    """Each echo along the symbols, and its derivative by closing speed, likewise."""
    radians_per_m = 4 * np.pi / ofdm.wavelength_m
    symbol = np.arange(ofdm.symbols)
    time_s = (symbol * ofdm.symbol_samples + ofdm.cyclic_prefix + (ofdm.subcarriers - 1) / 2) / ofdm.sample_rate_hz
    rotation = np.exp(1j * radians_per_m * velocity_mps * time_s)
    derivative = 1j * radians_per_m * ofdm.symbol_period_s * (symbol - symbol.mean()) * rotation
    if clutter_removal:
        return rotation - rotation.mean(-1, keepdims=True), derivative - derivative.mean(-1, keepdims=True)
    return rotation, derivative


def inverse_diagonal(fisher: FloatArray) -> FloatArray:
    """The diagonal of each matrix's inverse, with inf for the parameters that reach into its null space."""
    information = np.diagonal(fisher, axis1=-2, axis2=-1)
    informed = information > 0
    scale = 1 / np.sqrt(np.where(informed, information, 1.0))
    values, vectors = np.linalg.eigh(fisher * scale[..., :, None] * scale[..., None, :])
    null = (values < _SINGULAR)[..., None, :]
    shares = vectors**2
    variance = (shares / np.where(null, np.inf, values[..., None, :])).sum(-1) * scale**2
    return np.where(informed & ((shares * null).sum(-1) < _SINGULAR), variance, np.inf)
