"""Calling users' own functions, and checking what they return."""

import copy
import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from linksim._base.arrays import Array, ComplexArray, FloatArray
from linksim._base.errors import InputError
from linksim._channel.paths import Paths
from linksim._design.problem import DesignProblem
from linksim._link.supplied import ChannelModel, Designer, Estimator
from linksim._waveform.numerology import Numerology

_BUDGET_TOLERANCE = 1e-6


def name_of(function: Callable[..., Any]) -> str:
    return getattr(getattr(function, "func", function), "__name__", type(function).__name__)


def _call(role: str, function: Callable[..., Any], trial: int, *arguments: Any) -> tuple[Any, str]:
    """The function's answer, and its description for messages. Nothing that it does to its arguments reaches us."""
    who = f"The {role} {name_of(function)}, in trial {trial},"
    try:
        return function(*(_protected(argument) for argument in arguments)), who
    except MemoryError:
        raise
    except Exception as error:
        frame = inspect.trace()[-1]
        raise InputError(
            f"{who} raised {type(error).__name__}: {error} ({frame.filename}, line {frame.lineno})"
        ) from error


def _protected(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        value = value.copy()
        value.flags.writeable = False
    return copy.deepcopy(value) if isinstance(value, DesignProblem | Numerology) else value


def _numbers(value: Any, shape: tuple[int, ...] | None, what: str, who: str) -> Array:
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        array = np.asarray(None)
    if array.dtype.kind not in "iufc":
        raise InputError(f"{who} returned {type(value).__name__} for the {what}, not an array of numbers.")
    if shape is not None and array.shape != shape:
        raise InputError(f"{who} returned the {what} with shape {array.shape}; it must be {shape}.")
    if not np.isfinite(array).all():
        raise InputError(f"{who} returned NaN or infinity in the {what}.")
    return array


def check_precoder(precoder: ComplexArray, power_mw: FloatArray, ofdm: Numerology, who: str) -> None:
    """Refuse ``precoder[..., device, subcarrier]`` if it is over budget or loads a null subcarrier."""
    if precoder[..., ~ofdm.used].any():
        raise InputError(f"{who} puts power on a null subcarrier (ofdm.null_subcarriers). It must be 0 there.")
    spent, budget = np.broadcast_arrays((np.abs(precoder) ** 2).sum(-1), power_mw)
    for index in np.argwhere(spent > budget * (1 + _BUDGET_TOLERANCE)):
        raise InputError(
            f"{who} gives device {index[-1]} a power of {spent[*index]:.7g} mW, over its budget of "
            f"{budget[*index]:.7g} mW (devices.power_dbm). The budget bounds the sum of |B|² over subcarriers."
        )


def call_designer(designer: Designer, problem: DesignProblem, trial: int) -> tuple[ComplexArray, ComplexArray | None]:
    """One trial's precoder, and the aggregator if the designer chose one."""
    answer, who = _call("designer", designer, trial, problem)
    if hasattr(answer, "precoder") and hasattr(answer, "aggregator"):
        answer = answer.precoder, answer.aggregator
    precoder, aggregator = answer if isinstance(answer, tuple) and len(answer) == 2 else (answer, None)
    precoder = _numbers(
        precoder, (problem.devices, problem.ofdm.subcarriers), "precoder [device, subcarrier]", who
    ).astype(complex)
    check_precoder(precoder, problem.power_mw, problem.ofdm, who)
    if aggregator is None:
        return precoder, None
    what = "aggregator [antenna, subcarrier]" if problem.antennas > 1 else "aggregator [subcarrier]"
    return precoder, _numbers(aggregator, problem.response.shape[1:], what, who) * problem.ofdm.used


def call_estimator(estimator: Estimator, most: int | None, trial: int, samples: ComplexArray, *rest: Any) -> FloatArray:
    """One device's ranges, closing speeds and, from an array, angles: one of each, or up to ``most`` with detection."""
    samples = samples if len(samples) > 1 else samples[0]  # users get no axis for one antenna
    answer, who = _call("estimator", estimator, trial, samples, *rest)
    names = ("range_m", "velocity_mps", "angle_deg")[: 1 + samples.ndim]
    if all(hasattr(answer, name) for name in names):
        answer = [getattr(answer, name) for name in names]
    answer = answer.tolist() if isinstance(answer, np.ndarray) else answer
    if not isinstance(answer, tuple | list) or len(answer) != len(names):
        why = "with radar.antennas " * (len(names) > 2)
        raise InputError(f"{who} returned {type(answer).__name__}; {why}it must return ({', '.join(names)}).")
    found = [np.atleast_1d(_numbers(v, None, name.split("_")[0], who)) for v, name in zip(answer, names, strict=True)]
    if any(map(np.iscomplexobj, found)):
        raise InputError(f"{who} returned complex numbers; range and velocity are real.")
    shapes, count = [values.shape for values in found], "two" if len(names) == 2 else "three"
    if len(set(shapes)) > 1 or found[0].ndim != 1 or (len(found[0]) != 1 if most is None else len(found[0]) > most):
        allowed = "numbers" if most is None else f"lists of one length, at most radar.max_targets = {most}"
        raise InputError(f"{who} returned shapes {' and '.join(map(str, shapes))}; it must return {count} {allowed}.")
    return np.array(found, float)


def call_channel(
    channel: ChannelModel, rng: np.random.Generator, devices: int, antennas: int, ofdm: Numerology, trial: int
) -> Paths:
    """One trial's ``paths[antenna, device, path]``."""
    if antennas > 1:
        if "antennas" not in inspect.signature(channel).parameters:
            raise InputError(
                f"uplink.antennas is {antennas}, and the channel model {name_of(channel)} has no parameter named "
                "antennas. Give it one, and return paths as [device, antenna, path]."
            )
        channel = partial(channel, antennas=antennas)
    paths, who = _call("channel model", channel, trial, rng, devices, ofdm)
    if not isinstance(paths, Paths):
        raise InputError(f"{who} returned {type(paths).__name__}; it must return linksim.Paths(gain, delay_s).")
    if paths.shape[:-1] != (devices, antennas)[: 1 + (antennas > 1)] or paths.shape[-1] == 0:
        wanted = f"device={devices}" + f", antenna={antennas}" * (antennas > 1)
        raise InputError(f"{who} returned paths of shape {paths.shape}; they must be [{wanted}, path].")
    for name in ("gain", "delay_s", "doppler_hz"):
        _numbers(getattr(paths, name), None, name, who)
    if not 0 <= paths.delay_s.min() <= paths.delay_s.max() < ofdm.symbols * ofdm.symbol_period_s:
        raise InputError(f"{who} returned a delay that is negative or longer than the frame. The unit is seconds.")
    return Paths(*(values.swapaxes(0, 1) for values in vars(paths).values())) if antennas > 1 else paths[None]
