"""What a transceiver design is asked, and what it answers.

Every array may have leading axes, one entry per trial. They broadcast against each other.
"""

from dataclasses import dataclass, field
from numbers import Integral
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from linksim._base.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from linksim._base.errors import InputError, did_you_mean
from linksim._sensing.receivers.receiver import Receiver
from linksim._sensing.theory.receiver_error import KnownEchoes
from linksim._waveform.numerology import Numerology

BOUNDS = ("receiver", "exact", "paper")


@dataclass(frozen=True, kw_only=True)
class ReceiverModel(KnownEchoes):
    """The receiver whose error is held to the limits, with its targets."""

    receiver: Receiver
    guard: FloatArray = field(default_factory=lambda: np.ones((1, 1)))  # how much further a design keeps from outliers


@dataclass(frozen=True)
class SensingLimits:
    """The largest range and velocity errors that each device accepts, and the radar channels behind them.

    Device k's SINR on subcarrier n is

        w_kn = α²_k·|B_kn|² / (σ_z² + Σ_j |G_kjn|²·|B_jn|²)

    and the errors that follow from it must be at most η_k and ξ_k.

    Args:
        bound: What is held to the limits: ``"receiver"`` for the error that the receiver is predicted to make,
            ``"exact"`` for the Cramér-Rao bound, or ``"paper"`` for the paper's formula, which knows only the total
            power.
        echo_gain: α², the power gain of each device's own echo, ``[..., device]``.
        noise_mw: σ_z² on one subcarrier: a number, or an array with the leading axes alone.
        max_range_mse_m2: η, ``[..., device]``. Infinity is no limit.
        max_velocity_mse_m2s2: ξ, ``[..., device]``. Infinity is no limit.
        coupling: |G|², the power gain from each device into each other one's radar, with a zero diagonal:
            ``[..., receiver, source, subcarrier]``. Its last axis may have length 1. None is no interference.
        receiver: Under ``"receiver"``, a scenario's description of its receiver and targets. Pass it on as it is. None
            is the ``ml`` receiver, with Gaussian data and one steady target at an unknown range.
        noise_rise: A factor of at least 1 on σ_z², ``[..., device, subcarrier]``, as where a device's array gives up
            some of its gain to null the others. None is 1.

    Source:
        The paper, after its Theorem 2.

    Example:
        >>> from linksim.blocks import SensingLimits
        >>> SensingLimits("exact", [1e-11, 2e-11], 3e-12, max_range_mse_m2=1, max_velocity_mse_m2s2=1).echo_gain.shape
        (2,)
    """

    bound: Literal["receiver", "exact", "paper"]
    echo_gain: FloatArray
    noise_mw: float | FloatArray
    max_range_mse_m2: FloatArray
    max_velocity_mse_m2s2: FloatArray
    coupling: FloatArray | None = None
    receiver: ReceiverModel | None = None
    noise_rise: FloatArray | None = None

    def __post_init__(self) -> None:
        if self.bound not in BOUNDS:
            raise InputError(f"bound: {self.bound!r} is unknown. {did_you_mean(str(self.bound), BOUNDS)}")
        _require_noise(self.noise_mw)
        for name in ("echo_gain", "coupling", "noise_rise"):
            if getattr(self, name) is not None:
                _require_powers(name, _store_array(self, name))
        if self.noise_rise is not None and self.noise_rise.min() < 1:
            raise InputError("noise_rise: every value must be at least 1.")
        for name in ("max_range_mse_m2", "max_velocity_mse_m2s2"):
            if not _store_array(self, name).min(initial=np.inf) > 0:
                raise InputError(f"{name}: every limit must be positive; use inf for no limit.")


@dataclass(frozen=True)
class DesignProblem:
    """The search for the precoders B and the aggregator W with the least AirComp MSE.

        minimise    Σ_n (Σ_k |W_n·H_kn·B_kn - w_k|² + σ²|W_n|²)
        subject to  ‖B_k‖² ≤ P_k, and the sensing limits

    The leading axes of all arrays broadcast against each other to ``batch_shape``, with one entry for each trial.

    Args:
        ofdm: The numerology.
        response: H, the uplink's frequency response, ``[..., device, subcarrier]``.
        power_mw: P, each device's budget, ``[..., device]``.
        noise_mw: σ² on one subcarrier at the access point: a number, or an array with the leading axes alone.
        sensing: The sensing limits, or None.
        response_error_variance: The variance of the true H about ``response``, ``[..., device, subcarrier]``. Its last
            axis may have length 1. None is perfect knowledge.
        weights: w, ``[device]``, where the access point wants Σ_k w_k·C_k / K. None is the plain mean. A device of
            weight 0 sits out: it sends nothing, and its sensing limits do not apply.
        antennas: L, the access point's antennas. With more than one, ``response`` is
            ``[..., device, antenna, subcarrier]``, W·H is a sum over the antennas, and each has the noise σ² and the
            same variance of error.

    Source:
        The paper, problem (P1).

    Example:
        >>> from linksim.blocks import DesignProblem, Numerology
        >>> DesignProblem(Numerology(1, 0), response=[[1], [0.5j]], power_mw=[1, 1], noise_mw=0.1).devices
        2
    """

    ofdm: Numerology
    response: ComplexArray
    power_mw: FloatArray
    noise_mw: float | FloatArray
    sensing: SensingLimits | None = None
    response_error_variance: FloatArray | None = None
    weights: FloatArray | None = None
    antennas: int = 1
    batch_shape: tuple[int, ...] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        response, tones = _store_array(self, "response", complex), self.ofdm.subcarriers
        if not isinstance(self.antennas, Integral) or self.antennas < 1:
            raise InputError(f"antennas must be whole and at least 1, not {self.antennas!r}.")
        core = (self.antennas, tones)[self.antennas == 1 :]
        if response.ndim <= len(core) or self.devices < 1 or response.shape[-len(core) :] != core:
            wanted = ", ".join(map(str, core))
            raise InputError(f"response: the shape is {response.shape}; it must be [..., device, {wanted}].")
        if not np.isfinite(response).all():
            raise InputError("response: every value must be finite.")
        _require_noise(self.noise_mw)
        _require_powers("power_mw", _store_array(self, "power_mw"))
        if not self.power_mw.all():
            raise InputError("power_mw: every budget must be positive.")
        if self.response_error_variance is not None:
            _require_powers("response_error_variance", _store_array(self, "response_error_variance"))
        if self.weights is not None:
            _require_powers("weights", _store_array(self, "weights"))
            if self.weights.shape != (self.devices,) or not self.weights.any():
                raise InputError(f"weights: give one for each of the {self.devices} devices, and not all 0.")
        object.__setattr__(self, "batch_shape", self._broadcast_leading_axes())

    @property
    def devices(self) -> int:
        """K."""
        return self.response.shape[-2 - (self.antennas > 1)]

    def _broadcast_leading_axes(self) -> tuple[int, ...]:
        devices, tones = self.devices, self.ofdm.subcarriers
        cores = {
            "power_mw": (self, (devices,)),
            "response_error_variance": (self, (devices, tones)),
            "echo_gain": (self.sensing, (devices,)),
            "max_range_mse_m2": (self.sensing, (devices,)),
            "max_velocity_mse_m2s2": (self.sensing, (devices,)),
            "coupling": (self.sensing, (devices, devices, tones)),
            "noise_rise": (self.sensing, (devices, tones)),
        }
        leading = self.response.shape[: -2 - (self.antennas > 1)]
        for noise_mw in (self.noise_mw, self.sensing.noise_mw if self.sensing else 0.0):
            try:
                leading = np.broadcast_shapes(leading, np.shape(noise_mw))
            except ValueError:
                raise InputError(f"noise_mw: the shape {np.shape(noise_mw)} does not broadcast to {leading}.") from None
        for name, (owner, core) in cores.items():
            values = getattr(owner, name, None)
            if values is None or values.shape in (core, leading + core):
                continue
            try:
                shape = np.broadcast_shapes(values.shape, leading + core)
            except ValueError:
                shape = ()
            if shape[-len(core) :] != core:
                raise InputError(f"{name}: the shape {values.shape} does not broadcast to {leading + core}.")
            leading = shape[: -len(core)]
        return leading


@dataclass(frozen=True)
class Convergence:
    """The predicted MSE after each iteration of one design.

    ``phase`` is 1 for the alternation and 2 for the refinement; for ``optimal``, 1 is the design without sensing
    limits and 2 the shaping that meets them. ``device`` is the one being updated, or -1 for all.
    """

    mse: FloatArray
    phase: IntArray
    device: IntArray


@dataclass(frozen=True)
class Transceivers:
    """A design: the answer to a ``DesignProblem``.

    Args:
        precoder: B in √mW, ``[..., device, subcarrier]``.
        aggregator: W in 1/√mW, ``[..., subcarrier]``, or with an array ``[..., antenna, subcarrier]``.
        feasible: Whether each device's sensing limits hold, ``[..., device]``.
        lower_bound: From ``optimal`` only: no design within the budgets and limits has a lower predicted MSE,
            ``[...]``.
        dual: The Lagrange multipliers of the budgets, which prove that bound, in 1/mW, ``[..., device]``.
        history: If asked for, the MSE after each iteration, with one entry for each flattened leading index.
        range_dual: The multipliers of the range limits, ``[..., device]``.
        mse_without_limits: From ``optimal`` with sensing limits: the least MSE without them, ``[...]``.
        range_mse_m2: Under ``bound="receiver"``: the predicted range MSE, ``[..., device, target]``.
        velocity_mse_m2s2: The same for the closing speed.
        tone_dual: With an array, the rest of the certificate: c in mW, ``[..., device, subcarrier]``.

    Source:
        The output of the paper's Algorithm 1. The manual's page on design derives the certificate.

    Example:
        >>> from linksim.blocks import DesignProblem, Numerology, design_transceivers
        >>> design = design_transceivers(DesignProblem(Numerology(1, 0), [[1], [0.5j]], [1, 1], 0.1))
        >>> design.precoder.shape, design.feasible.tolist()
        ((2, 1), [True, True])
    """

    precoder: ComplexArray
    aggregator: ComplexArray
    feasible: BoolArray
    lower_bound: FloatArray | None = None
    dual: FloatArray | None = None
    history: list[Convergence] | None = None
    range_dual: FloatArray | None = None
    mse_without_limits: FloatArray | None = None
    range_mse_m2: FloatArray | None = None
    velocity_mse_m2s2: FloatArray | None = None
    tone_dual: FloatArray | None = None


@dataclass(frozen=True)
class Solution:
    """What a method finds: the ``Transceivers``, before anyone has judged whether they keep the sensing limits."""

    precoder: ComplexArray
    aggregator: ComplexArray
    lower_bound: FloatArray | None = None
    dual: FloatArray | None = None
    history: list[Convergence] | None = None
    range_dual: FloatArray | None = None
    mse_without_limits: FloatArray | None = None
    tone_dual: FloatArray | None = None
    flat_power_mw: FloatArray | None = None  # |B|² where the channel does not change it, so it is judged only once

    @property
    def tone_power_mw(self) -> FloatArray:
        return self.precoder.real**2 + self.precoder.imag**2 if self.flat_power_mw is None else self.flat_power_mw


def aims_of(problem: DesignProblem) -> FloatArray:
    """``[device]``: what W·H·B should come to."""
    return np.ones(problem.devices) if problem.weights is None else np.array(problem.weights)


def _store_array(owner: object, name: str, dtype: type = float) -> FloatArray:
    values: FloatArray = np.atleast_1d(np.asarray(getattr(owner, name), dtype))
    object.__setattr__(owner, name, values)
    return values


def _require_noise(noise_mw: ArrayLike) -> None:
    _require_powers("noise_mw", noise_mw)
    if np.any(noise_mw) and not np.all(noise_mw):
        raise InputError("noise_mw: it must be 0 in every entry of a batch, or in none.")


def _require_powers(name: str, values: ArrayLike) -> None:
    array = np.asarray(values)
    if array.size and not 0 <= array.min() <= array.max() < np.inf:
        raise InputError(f"{name}: every value must be finite and not negative.")
