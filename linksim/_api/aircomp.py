"""Computing users' own values over the air, round by round."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral
from pathlib import Path
from threading import RLock
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from linksim._aircomp.values.functions import FunctionChoice, function_for
from linksim._aircomp.values.layers import like_input, routed
from linksim._aircomp.values.structures import Values, take_apart
from linksim._api.options import Options, PathArgument, Request
from linksim._api.outcome import output_folder, require_choice
from linksim._api.result import Result
from linksim._base.arrays import FloatArray
from linksim._base.blas import one_blas_thread
from linksim._base.errors import InputError, gathered_warnings, gathering_warnings, warn
from linksim._experiment.running.identity import identity
from linksim._experiment.running.replay import Example, example_of
from linksim._experiment.running.round_history import SensedRound, add_up
from linksim._experiment.verdict.summary import input_facts, summarise
from linksim._io.results.plain_text import strict
from linksim._job.job import Job, whole_trial_of
from linksim._job.rounds.coherent import CoherentTransport
from linksim._job.rounds.energy import EnergyTransport, without_preamble
from linksim._job.rounds.round import Round, run_round
from linksim._job.rounds.transport import Transport
from linksim._link.checks.findings import worst_of_each
from linksim._link.checks.link_budget import link_budget
from linksim._link.link import Link
from linksim._link.planning.schemes import PLANNERS
from linksim._scenario.loading import ScenarioSource

_OPTIONS = "changes", "seed", "designer", "estimator", "channel"


@dataclass(frozen=True)
class Computation:
    """What one call of ``AirComp.compute`` delivered.

    Args:
        value: The result at the access point, in the structure of one device's values.
        exact: The same without a channel.
        mse: The mean of |value - exact|² over all entries, in the result's units squared.
        mse_predicted: What the design expects that to be for these values, from what it knows of the channels. The
            energy scheme knows none, so its prediction is for those that the frames met.
        frames: The frames that were sent.
        air_time_s: Their duration, with any beacon, pilots and gap.
        side_information: What travelled apart and without error: ``"means"`` as ``[array, device]``, ``"scales"`` as
            ``[array]``, the names of the ``"digital"`` layers, the count of real ``"numbers"`` in all that, and the
            ``"air_time_s"`` that an ideal digital uplink would need for them, which the other two times leave out.
        digital_air_time_s: What an ideal digital uplink would need for the same error in the sum. It is a formula.

    Source:
        The manual's page on computing your own values.

    Example:
        >>> import linksim, numpy as np
        >>> linksim.AirComp("paper").compute(np.arange(50_000).reshape(5, -1)).frames
        2
    """

    value: Any = field(repr=False)
    exact: Any = field(repr=False)
    mse: float
    mse_predicted: float
    frames: int
    air_time_s: float
    side_information: dict[str, Any] = field(repr=False)
    digital_air_time_s: float = float("nan")


class AirComp:
    """A scenario kept ready in your process, which computes functions of your own values over the air.

    Several threads may call one object. Their rounds take turns, each on frames of its own.

    Args:
        scenario: As for ``run``. Its ``trials`` and ``devices.data`` play no part.
        **options: Of the shared options, ``changes``, ``seed``, ``designer``, ``estimator`` and ``channel``.

    Source:
        The manual's page on computing your own values.

    Example:
        >>> import linksim, numpy as np
        >>> air = linksim.AirComp("paper", seed=7)
        >>> result = air.compute(np.random.default_rng(0).normal(size=(5, 30, 40)))  # [device, ...]
        >>> result.value.shape, air.position
        ((30, 40), 1)
    """

    def __init__(self, scenario: ScenarioSource, **options: Unpack[Options]) -> None:
        request = Request(options)
        for name in sorted(options.keys() - _OPTIONS):
            raise TypeError(f"AirComp takes no {name}: it works in your process, on as many frames as the values need.")
        with gathering_warnings():
            loaded = request.load_frames(scenario, "AirComp")
            if loaded.devices.data != "gaussian" or "devices.data" in loaded.draws:
                warn("devices.data has no effect, since AirComp sends the values that it is given.")
                loaded = loaded.replace({"devices.data": "gaussian", "readings": {}})
            self._job = Job.prepare(loaded, request.extensions, illustrated=True)
            self._job.require_reachable()
            self._notes, self._source = request.notes(), scenario
        self._position, self._warned = 0, set[str]()
        self._rounds: list[SensedRound] = []
        self._first_frame: Link | None = None
        self._turn = RLock()

    def __getstate__(self) -> dict[str, Any]:
        with self._turn:
            return vars(self) | {"_turn": None, "_rounds": [*self._rounds]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _turn=RLock())

    @property
    def position(self) -> int:
        """The trial that the next frame will be. Set it to go on from there; sensed rounds after it are forgotten."""
        return self._position

    @position.setter
    def position(self, trial: int) -> None:
        if not isinstance(trial, Integral) or trial < 0:
            raise InputError(f"position counts frames, so it must be a whole number of at least 0, not {trial!r}.")
        with self._turn:
            self._position, self._rounds = int(trial), [one for one in self._rounds if one.trials.stop <= trial]

    @gathering_warnings()
    def compute(
        self,
        values: Any,
        function: FunctionChoice = "mean",
        weights: ArrayLike | None = None,
        sense: bool = False,
        *,
        unbiased: bool = False,
        scheme: str = "coherent",
        repeats: int = 1,
        digital: str | Iterable[str] | None = None,
    ) -> Computation:
        """Send ``values[device, ...]`` through the scenario's next frames, and return the ``Computation``.

        The values may also be a list with each device's array, list or dict. ``function`` is ``"mean"``, ``"sum"``,
        ``"geometric-mean"``, ``"norm"``, ``"majority"``, or a pair ``(before, after)`` for after(Σ w·before(x)).
        A device sits out if its entry is None or its weight in ``weights[device]`` is 0. With ``sense`` the frames
        also drive the radar, for ``report``. ``unbiased`` undoes the design's shrinking of the sum.

        ``scheme="energy"`` computes the mean, the sum or the majority without channel knowledge or a common phase, and
        averages so many ``repeats``. ``digital`` names the layers that travel without error, as side information, such
        as ``["*running_var"]``.
        """
        given = take_apart(values, devices := self._job.scenario.device_count)
        shares = _checked_weights(weights, given, devices)
        layers = routed(given.parts, shares > 0, digital)
        with self._turn, one_blas_thread():
            transport = self._transport(scheme, function, repeats, bool(unbiased), bool(sense))
            done = run_round(layers, shares, transport, self._position, bool(sense))
            if done.sensed:
                self._record(done, shares)
            self._position, self._warned = done.sent.trials.stop, self._warned | set(gathered_warnings())
        value, exact, errors, expected, _ = zip(*done.decoded, strict=True)
        entries = max(sum(array.size for array in value), 1)
        return Computation(
            given.rebuilt(like_input(layers, value)),
            given.rebuilt(like_input(layers, exact)),
            sum(errors) / entries,
            float(sum(expected) / entries),
            len(done.sent.trials),
            done.sent.air_time_s,
            done.side_information,
            done.digital_air_time_s,
        )

    def _transport(self, scheme: str, function: FunctionChoice, repeats: int, unbiased: bool, sense: bool) -> Transport:
        require_choice("scheme", str(scheme), list(PLANNERS))
        known = function_for(function)
        if sense and self._rounds and scheme != self._sensed_scheme:
            raise InputError(
                f'scheme: a report judges one scheme, and earlier rounds drove the radar with "{self._sensed_scheme}". '
                f'Sense with "{scheme}" on another AirComp, or set position to 0 first.'
            )
        if scheme == "energy":
            return EnergyTransport(self._energy_job, function, repeats, sense)
        if repeats != 1:
            raise InputError(
                f'repeats = {repeats!r} is for scheme="energy". The coherent scheme sends each value once.'
            )
        return CoherentTransport(self._job, known, unbiased)

    @cached_property
    def _energy_job(self) -> Job:
        return without_preamble(self._job)

    @property
    def _sensed_scheme(self) -> str:
        assert self._first_frame is not None
        return self._first_frame.goal.scheme

    def report(self, out: PathArgument | None = None, *, overwrite: bool = False) -> Result:
        """The ``Result`` of all frames that were sent with ``sense=True``, with their verdict.

        ``out`` is a folder for report.html and summary.json. ``overwrite`` replaces files that linksim did not write.
        """
        with self._turn:
            if not self._rounds:
                raise InputError("No round has driven the radar yet. Call compute with sense=True first.")
            history, frame, scheme = [*self._rounds], self._first_frame, self._sensed_scheme
        job, request = self._energy_job if scheme == "energy" else self._job, Request({"overwrite": overwrite})
        tally, variables, rounds = add_up(history, job.scenario, scheme)
        found = [*worst_of_each(finding for one in history for finding in one.findings).values()]
        found += job.unforeseen(tally.findings.values())
        facts = input_facts(job) | self._notes | {"rounds": rounds, "link_budget": link_budget(job.preview)}
        facts["warnings"] = [*facts["warnings"], *(finding.message for finding in found), *sorted(self._warned)]
        result = _Rounds(
            summarise(tally, strict(facts)), job.scenario.replace({"trials": tally.trials}), variables, job
        )
        result._frame = frame
        request.note_inputs(self._source, [job.scenario])
        with output_folder(out, [], identity([job], "run"), request) as space:
            if space:
                result._write_report(space.staging)
        return result

    def _record(self, done: Round, weights: FloatArray) -> None:
        sensed = SensedRound.of(done, weights > 0)
        if not any(one.findings for one in self._rounds):
            with gathering_warnings():  # the report has the worst round's in its place
                for finding in sensed.findings:
                    warn(finding.message)
        if done.sensed and not self._rounds:
            self._first_frame = done.sensed.first_frame
        self._rounds.append(sensed)


class _Rounds(Result):
    """Its figures show the first frame that was sensed, with the values that it carried."""

    _frame: Link | None = None

    def save(self, out: PathArgument, *, overwrite: bool = False) -> Path:
        raise InputError("These frames carried your own values, which no file can replay. Use AirComp.report(out).")

    @cached_property
    def _example(self) -> Example:
        assert self._frame is not None
        return example_of(whole_trial_of(self._frame, history=True))

    @property
    def _first_trial(self) -> int:
        assert self._frame is not None
        return self._frame.values.trials[0]


def _checked_weights(weights: ArrayLike | None, given: Values, devices: int) -> FloatArray:
    """With 0 for a device that gave no values."""
    try:
        array = np.ones(devices) if weights is None else np.asarray(weights).astype(float, casting="same_kind")
    except (TypeError, ValueError, RuntimeError):
        raise InputError("weights must be real numbers, one for each device.") from None
    if array.shape != (devices,):
        raise InputError(f"weights has the shape {array.shape}. Give one for each of the {devices} devices.")
    for k in np.flatnonzero(~(array >= 0) | np.isinf(array)):
        raise InputError(f"weights: device {k} has {array[k]:g}. A weight is finite and not negative.")
    if array.max() > np.finfo(float).max / devices:
        raise InputError("weights: their sum is too large for a number. Divide them all by the largest.")
    if given.parts:
        array = array * [row is not None for row in given.parts[0].rows]
    if not array.any():
        raise InputError("weights: every device has the weight 0 or no values, so none takes part.")
    return array
