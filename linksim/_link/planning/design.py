"""The design stage: posing each trial's problem from what is known, and having it solved by the scenario's method."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from linksim._aircomp.schemes.beam import Beam
from linksim._base.arrays import ComplexArray, FloatArray
from linksim._base.errors import InputError
from linksim._base.interruptible import interruptibly
from linksim._base.units import from_db
from linksim._channel.estimation import ChannelEstimate
from linksim._design.aggregator import best_aggregator
from linksim._design.bias import without_bias
from linksim._design.limits import reachable_limits
from linksim._design.methods import METHODS, solve
from linksim._design.problem import DesignProblem, ReceiverModel, SensingLimits, Solution, aims_of
from linksim._link.own_calls import call_designer, check_precoder
from linksim._link.planning.knowledge import Knowledge, RadarKnowledge
from linksim._link.source import DataSource
from linksim._link.supplied import Designer, Supplied
from linksim._scenario.sections import Design
from linksim._scenario.trial_values import TrialValues
from linksim._sensing.receivers.receiver import Receiver
from linksim._waveform.numerology import Numerology

_LIMIT_KEYS = (("design.max_range_mse_m2", "m²"), ("design.max_velocity_mse_m2s2", "m²/s²"))
_MARGIN_KEYS = ("design.range_margin_db", "design.velocity_margin_db")
_QUICK_DESIGN = 2048  # devices times subcarriers, up to which no kernel keeps Ctrl-C waiting
SHAPING_METHODS = ("optimal", "file", "custom")  # the paper's know neither the spectrum's shape nor errors in H
WEIGHING_METHODS = ("optimal", "inversion", "truncated-inversion", "custom")  # they give a small weight little power
FIXED_METHODS = ("epa", "inversion", "truncated-inversion", "file")  # they do nothing to meet a sensing limit


class Goal(NamedTuple):
    """The access point wants Σ ``weights[k]``·C_k / K. Without weights, that is the plain mean."""

    weights: FloatArray | None = None
    unbiased: bool = False
    scheme: str = "coherent"

    def senders(self, devices: int) -> int:
        return devices if self.weights is None else int(np.count_nonzero(self.weights))


class Requirements(NamedTuple):
    """What the designer is asked for. Arrays are ``[trial, device]``, and pairs are range and then velocity."""

    settings: Design
    ofdm: Numerology
    trials: Sequence[int]
    power_mw: FloatArray
    source: DataSource  # of which only the statistics are used
    limits: list[FloatArray]
    margins: list[FloatArray]  # the factors by which the design aims below the limits
    model: ReceiverModel  # as yet without its targets
    designer: Designer | None
    stored_precoders: ComplexArray | None
    threshold: FloatArray | None  # [trial]: of truncated inversion
    goal: Goal
    searches: bool = False  # for targets, since it knows of none

    @property
    def aims(self) -> list[FloatArray]:
        """The limits, less their margins."""
        return [limit / margin for limit, margin in zip(self.limits, self.margins, strict=True)]


def requirements_of(
    values: TrialValues, source: DataSource, receiver: Receiver, supplied: Supplied, goal: Goal
) -> Requirements:
    settings = values.scenario.design
    truncates = settings.method == "truncated-inversion" and settings.truncation_db is not None
    return Requirements(
        settings,
        values.ofdm,
        values.trials,
        values.power_mw,
        source,
        [values.per_device(key) for key, _ in _LIMIT_KEYS],
        [from_db(values.per_device(key)) for key in _MARGIN_KEYS],
        ReceiverModel(
            receiver=receiver,
            guard=from_db(values.per_device("design.outlier_guard_db"))[..., None],
            energy_variance=source.energy_variance,
        ),
        supplied.designer,
        supplied.precoders,
        values.linear("design.truncation_db") if truncates else None,
        goal,
    )


def pose_problem(knowledge: Knowledge, asked: Requirements) -> DesignProblem:
    """Users' designers see it, so with one antenna it has no axis for them."""
    uplink, robust = knowledge.uplink, asked.settings.robust and asked.settings.kind in SHAPING_METHODS
    response, variance = (uplink.mean, _one_variance(uplink)) if robust else (uplink.least_squares, None)
    if uplink.allowance is not None and not robust:  # it takes the estimate as true, but for the turn that is foreseen
        response = np.exp(1j * np.angle(np.vecdot(response, uplink.mean).sum(-1)))[..., None, None] * response
    antennas = response.shape[2]
    return DesignProblem(
        asked.ofdm,
        response if antennas > 1 else response[:, :, 0],
        asked.power_mw,
        uplink.noise_mw,
        _sensing_limits(knowledge.radar, asked, asked.aims),
        variance,
        asked.goal.weights,
        antennas,
    )


def design_for(problem: DesignProblem, knowledge: Knowledge, asked: Requirements, history: bool) -> Solution:
    """Its aggregator is ``[trial, antenna, subcarrier]``."""
    design = _solved(problem, asked, history)
    design = replace(design, aggregator=design.aggregator.reshape(len(design.aggregator), problem.antennas, -1))
    if knowledge.uplink.allowance is not None and asked.designer is None:
        design = _with_best_weights(problem, design, knowledge.uplink)
    return without_bias(problem, design, knowledge.uplink.mean) if asked.goal.unbiased else design


def search_design(problem: DesignProblem, knowledge: Knowledge, asked: Requirements) -> Solution:
    """Flat spectra at full power. Where ``optimal`` is the method, its bounds are those without any limits."""
    flat = design_for(
        problem, knowledge, asked._replace(settings=asked.settings.model_copy(update={"method": "epa"})), False
    )
    if asked.settings.method != "optimal":
        return flat
    best = _solved(problem, asked, False)
    return replace(best, precoder=flat.precoder, aggregator=flat.aggregator, mse_without_limits=best.lower_bound)


def _one_variance(known: ChannelEstimate) -> FloatArray | None:
    """The designer takes one for all directions. A beam that is shared among K devices catches about 1/K of an error
    that is common to a device's antennas, and no less than the 1/L that any direction does."""
    if known.error_variance is None:
        return None
    caught = 1 / min(known.mean.shape[1:3])
    return sum(((np.abs(one) ** 2).sum(2) * caught for one in known.common_errors), known.error_variance.mean(2))


def _with_best_weights(problem: DesignProblem, design: Solution, known: ChannelEstimate) -> Solution:
    """The same beams with their MMSE weights, so that no method is expected to do worse than answering zero."""
    beam = Beam.of(design.aggregator)
    response, variance = beam.response(known.mean), beam.error_variance(known)
    one_antenna = replace(problem, response=response, response_error_variance=variance, sensing=None, antennas=1)
    weight = best_aggregator(one_antenna, design.precoder)
    return replace(design, aggregator=beam.direction * weight[:, None])


def _solved(problem: DesignProblem, asked: Requirements, history: bool) -> Solution:
    settings, sends = asked.settings, aims_of(problem)[:, None] > 0
    if settings.method in METHODS:
        work = partial(solve, problem, settings.method, history, asked.threshold)
        return interruptibly(work) if problem.response[0].size > _QUICK_DESIGN else work()
    if asked.stored_precoders is not None:
        precoder = asked.stored_precoders[np.array(asked.trials) % len(asked.stored_precoders)] * sends
        check_precoder(precoder, asked.power_mw, asked.ofdm, f"design.file: {settings.file}")
        return Solution(precoder, best_aggregator(problem, precoder))
    assert asked.designer is not None
    answers = [call_designer(asked.designer, _one_trial(problem, i), trial) for i, trial in enumerate(asked.trials)]
    precoder = np.stack([precoder for precoder, _ in answers]) * sends
    best = best_aggregator(problem, precoder)
    aggregator = np.stack([best[i] if chosen is None else chosen for i, (_, chosen) in enumerate(answers)])
    return Solution(precoder, aggregator)


def require_reachable(radar: RadarKnowledge, asked: Requirements) -> None:
    """Refuse limits that no trial can meet. Interference and fading only mark the trials that they spoil."""
    if (sensing := _sensing_limits(radar, asked, asked.limits)) is None:
        return
    reachable = reachable_limits(asked.ofdm, asked.power_mw, sensing, asked.settings.kind in SHAPING_METHODS)
    complaints = []
    for (key, unit), (best, *_), (limit, *_) in zip(_LIMIT_KEYS, reachable, asked.limits, strict=True):
        excess = np.where(limit < np.inf, best, 0) / limit
        if excess[device := int(np.argmax(excess))] > 1 + 1e-9:
            reach = f"At full power, against noise alone, the best that it can reach is {best[device]:.4g} {unit}."
            if best[device] == np.inf:
                reach = "One symbol tells nothing of velocity, nor one subcarrier of range: set this limit to inf."
            complaints.append(f"{key}: device {device} cannot reach {limit[device]:g} {unit}. {reach}")
    if complaints:
        advice = 'Raise the limit or devices.power_dbm, lower the radar\'s noise, or set design.bound = "none".'
        raise InputError("\n".join([*complaints, advice]))


def _sensing_limits(radar: RadarKnowledge, asked: Requirements, limits: Sequence[FloatArray]) -> SensingLimits | None:
    """The limits hold for each device's weakest target."""
    if asked.settings.bound == "none" or not radar.echo_gain.size:
        return None
    coupling = radar.coupling
    if coupling is not None and (asked.source.power != 1).any():
        coupling = coupling * asked.source.power[:, None]
    bound, weakest, receiver = asked.settings.bound, radar.echo_gain.min(-1), None
    if bound == "receiver":
        relative_gain = radar.echo_gain / weakest[..., None]
        receiver = replace(
            asked.model,
            range_m=radar.range_m,
            velocity_mps=radar.closing_mps,
            relative_gain=relative_gain,
            fluctuations=radar.fluctuations,
        )
    gain = weakest * asked.source.power * asked.model.receiver.antennas
    return SensingLimits(bound, gain, radar.noise_mw, limits[0], limits[1], coupling, receiver, radar.noise_rise)


def _one_trial(problem: DesignProblem, index: int) -> DesignProblem:
    """The problem without its trial axis."""

    def of_trial(owner: Any) -> Any:
        own: dict[str, Any] = {}
        for name, value in vars(owner).items():
            if isinstance(value, np.ndarray) and name != "weights":
                own[name] = float(value[index % len(value)]) if name == "noise_mw" else value[index % len(value)]
            elif isinstance(value, SensingLimits | ReceiverModel):
                own[name] = of_trial(value)
        return replace(owner, **own)

    return of_trial(problem)
