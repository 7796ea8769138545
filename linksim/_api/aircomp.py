"""Computing users' own values over the air, round by round."""

from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from linksim._aircomp.values.functions import FunctionChoice
from linksim._aircomp.values.message import Encoded, decode, encode
from linksim._aircomp.values.structures import Values, take_apart
from linksim._api.options import Options, PathArgument, Request
from linksim._api.outcome import output_folder
from linksim._api.result import Result
from linksim._base.arrays import FloatArray
from linksim._base.blas import one_blas_thread
from linksim._base.errors import InputError, gathered_warnings, gathering_warnings, warn
from linksim._experiment.running.identity import identity
from linksim._experiment.running.replay import Example, example_of
from linksim._experiment.running.round_history import SensedRound, add_up, first_frame, sensed_round
from linksim._experiment.verdict.summary import input_facts, summarise
from linksim._io.results.plain_text import strict
from linksim._job.job import Job, whole_trial_of
from linksim._job.rounds import Dealt, Delivery, deal, deliver
from linksim._link.checks.correlation import correlation_findings
from linksim._link.checks.findings import worst_of_each
from linksim._link.checks.link_budget import link_budget
from linksim._link.link import Link
from linksim._link.planning.design import Goal
from linksim._scenario.loading import ScenarioSource

_OPTIONS = "changes", "seed", "designer", "estimator", "channel"


@dataclass(frozen=True)
class Computation:
    """What one call of ``AirComp.compute`` delivered.

    Args:
        value: The result at the access point, in the structure of one device's values.
        exact: The same without a channel.
        mse: The mean of |value - exact|² over all entries, in the result's units squared.
        mse_predicted: What the design expects that to be for these values, from what it knows of the channels.
        frames: The frames that were sent.
        air_time_s: Their duration, with any beacon, pilots and gap.
        side_information: What travelled apart and without error: ``"means"`` as ``[array, device]``, ``"scales"`` as
            ``[array]``, and ``"numbers"``, the count of real numbers that the devices and the access point sent so.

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


class AirComp:
    """A scenario kept ready in your process, which computes functions of your own values over the air.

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
            loaded = request.load(scenario)
            if loaded.devices.data != "gaussian" or "devices.data" in loaded.draws:
                warn("devices.data has no effect, since AirComp sends the values that it is given.")
                loaded = loaded.replace({"devices.data": "gaussian", "readings": {}})
            self._job = Job.prepare(loaded, request.extensions, illustrated=True)
            self._job.require_reachable()
            self._notes, self._source = request.notes(), scenario
        self._position, self._warned = 0, set[str]()
        self._rounds: list[SensedRound] = []
        self._first_frame: Link | None = None

    @property
    def position(self) -> int:
        """The trial that the next frame will be. Set it to go on from there; sensed rounds after it are forgotten."""
        return self._position

    @position.setter
    def position(self, trial: int) -> None:
        if not isinstance(trial, Integral) or trial < 0:
            raise InputError(f"position counts frames, so it must be a whole number of at least 0, not {trial!r}.")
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
    ) -> Computation:
        """Send ``values[device, ...]`` through the scenario's next frames, and return the ``Computation``.

        The values may also be a list with each device's array, list or dict. ``function`` is ``"mean"``, ``"sum"``,
        ``"geometric-mean"``, ``"norm"``, ``"majority"``, or a pair ``(before, after)`` for after(Σ w·before(x)).
        A device sits out if its entry is None or its weight in ``weights[device]`` is 0. With ``sense`` the frames
        also drive the radar, for ``report``. ``unbiased`` undoes the design's shrinking of the sum.
        """
        given = take_apart(values, devices := self._job.scenario.device_count)
        with one_blas_thread():
            return self._round(given, function, _checked_weights(weights, given, devices), bool(sense), bool(unbiased))

    def _round(
        self, given: Values, function: FunctionChoice, weights: FloatArray, sense: bool, unbiased: bool
    ) -> Computation:
        job, dtype = self._job, np.finfo(self._job.preview[0].source.dtype).dtype
        parts = [encode(part, function, weights, dtype) for part in given.parts]
        sizes = [part.size for part in parts]
        if not sum(sizes):
            raise InputError("values is empty, so there is nothing to send.")
        goal = Goal(weights * (len(weights) / weights.sum()) if np.ptp(weights) else None, unbiased)
        dealt = deal(parts, job, self._position)
        delivery = deliver(dealt, job, goal, sense)

        pieces = (np.split(numbers, np.cumsum(sizes)[:-1]) for numbers in delivery[:3])
        value, exact, errors, expected = zip(*map(decode, parts, *pieces), strict=True)
        for part in (part for part, array in zip(parts, value, strict=True) if not np.isfinite(array).all()):
            warn(f"function: noise took the sum of values{part.name} to where the result is NaN or infinite.")
        side_information = _side_information(parts, int(np.count_nonzero(weights)), dealt)
        entries = max(sum(array.size for array in value), 1)
        if sense:
            self._record(dealt, delivery, goal)
        self._position, self._warned = dealt.trials.stop, self._warned | set(gathered_warnings())
        return Computation(
            given.like_input(value),
            given.like_input(exact),
            sum(errors) / entries,
            float(sum(expected) / entries),
            len(dealt.trials),
            float(delivery.air_time_s),
            side_information,
        )

    def report(self, out: PathArgument | None = None, *, overwrite: bool = False) -> Result:
        """The ``Result`` of all frames that were sent with ``sense=True``, with their verdict.

        ``out`` is a folder for report.html and summary.json. ``overwrite`` replaces files that linksim did not write.
        """
        if not self._rounds:
            raise InputError("No round has driven the radar yet. Call compute with sense=True first.")
        job, request = self._job, Request({"overwrite": overwrite})
        tally, variables, rounds = add_up(self._rounds, job.scenario)
        found = [*worst_of_each(finding for one in self._rounds for finding in one.findings).values()]
        found += job.unforeseen(tally.findings.values())
        facts = input_facts(job) | self._notes | {"rounds": rounds, "link_budget": link_budget(job.preview)}
        facts["warnings"] = [*facts["warnings"], *(finding.message for finding in found), *sorted(self._warned)]
        result = _Rounds(
            summarise(tally, strict(facts)), job.scenario.replace({"trials": tally.trials}), variables, job
        )
        result._frame = self._first_frame
        request.note_inputs(self._source, [job.scenario])
        with output_folder(out, [], identity([job], "run"), request) as space:
            if space:
                result._write_report(space.staging)
        return result

    def _record(self, dealt: Dealt, delivery: Delivery, goal: Goal) -> None:
        findings = list(correlation_findings(delivery.sensed[0][0].values, dealt.data.covariance, goal))
        if not any(one.findings for one in self._rounds):
            with gathering_warnings():  # the report has the worst round's in its place
                for finding in findings:
                    warn(finding.message)
        if not self._rounds:
            self._first_frame = first_frame(next(self._job.links(dealt.trials[:1])), dealt, goal)
        self._rounds.append(sensed_round(dealt, delivery, goal, findings))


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


def _side_information(parts: list[Encoded], senders: int, dealt: Dealt) -> dict[str, Any]:
    """Each device reports a mean and a deviation for each array, and its fullest frame. It is told the scales."""
    reported = sum(2 + np.iscomplexobj(part.means) for part in parts) + 1
    if dealt.length <= 2 * reported:
        warn(
            f"Each device has {dealt.length} real numbers to send, and reports {reported} apart and without error, so "
            "the result says little about the link. Send more values in each array."
        )
    return {
        "means": np.array([part.means for part in parts]),
        "scales": np.array([part.scale * dealt.headroom for part in parts]),
        "numbers": senders * reported + len(parts),
    }
