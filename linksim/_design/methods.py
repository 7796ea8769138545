"""The design methods by name."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from linksim._base.arrays import FloatArray
from linksim._base.errors import InputError, did_you_mean
from linksim._design.array.baselines import design_array_baseline
from linksim._design.array.optimal import design_array_optimal
from linksim._design.baselines.equal_power import design_equal_power
from linksim._design.baselines.inversion import design_inversion
from linksim._design.baselines.paper_methods import design_as_in_paper
from linksim._design.limits import judge
from linksim._design.optimal.method import design_optimal
from linksim._design.participants import among_participants
from linksim._design.problem import DesignProblem, Solution, Transceivers


class Method(NamedTuple):
    """Each function takes the problem, and whether to keep the ``history``."""

    for_one_antenna: Callable[..., Solution]
    for_an_array: Callable[..., Solution]


def _of_the_paper(name: str) -> Method:
    return Method(partial(design_as_in_paper, method=name), partial(design_array_baseline, method=name))


METHODS = {
    "optimal": Method(design_optimal, design_array_optimal),
    "two-phase": _of_the_paper("two-phase"),
    "sca": _of_the_paper("sca"),
    "opas": _of_the_paper("opas"),
    "epa": Method(design_equal_power, partial(design_array_baseline, method="epa")),
    "inversion": Method(
        partial(design_inversion, threshold=0.0), partial(design_array_baseline, method="inversion", threshold=0.0)
    ),
    "truncated-inversion": Method(design_inversion, partial(design_array_baseline, method="inversion")),
}


def design_transceivers(
    problem: DesignProblem,
    method: str = "optimal",
    *,
    history: bool = False,
    threshold: float | FloatArray | None = None,
) -> Transceivers:
    """Choose the precoders B and the aggregator W for every entry of the problem's leading axes.

        minimise the AirComp MSE over B and W, subject to ‖B_k‖² ≤ P_k and the sensing limits

    The budgets always hold. A limit that the method does not meet is marked in ``feasible``, and raises nothing.

    Args:
        problem: The channels, budgets and limits.
        method: ``"optimal"``; one of the paper's: ``"two-phase"`` (SCA and then ADMM), ``"sca"``, ``"opas"``,
            ``"epa"``; or ``"inversion"`` or ``"truncated-inversion"``, which invert the channel.
        history: Whether to keep the MSE of every iteration.
        threshold: For ``"truncated-inversion"``: a device sends nothing where its |H|² is below this. By default each
            entry gets the threshold with the least predicted MSE.

    Returns:
        The ``Transceivers``.

    Source:
        The paper, problem (P1), Algorithm 1, and the baselines of Section IV. The manual's page on design derives
        ``optimal``. Truncated inversion is from G. Zhu, Y. Wang and K. Huang, "Broadband Analog Aggregation for
        Low-Latency Federated Edge Learning", arXiv:1812.11494.

    Example:
        >>> from linksim.blocks import DesignProblem, Numerology, design_transceivers
        >>> design = design_transceivers(DesignProblem(Numerology(1, 0), [[1], [0.5j]], [1, 1], 0.1), "optimal")
        >>> (abs(design.precoder[:, 0]) ** 2).round(6).tolist(), round(1 / float(design.lower_bound), 4)
        ([0.49, 1.0], 14.0)
    """
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"method: {method!r} is unknown. {did_you_mean(str(method), METHODS)}")
    if threshold is not None and (method != "truncated-inversion" or not np.all(np.asarray(threshold) >= 0)):
        raise InputError('threshold: it is a power gain of at least 0, and only for "truncated-inversion".')
    found = solve(problem, method, history, threshold)
    of_solution = {name: value for name, value in vars(found).items() if name != "flat_power_mw"}
    return Transceivers(**of_solution, **judge(problem, found.tone_power_mw)._asdict())


def solve(problem: DesignProblem, method: str, history: bool, threshold: float | FloatArray | None) -> Solution:
    function = METHODS[method].for_an_array if problem.antennas > 1 else METHODS[method].for_one_antenna
    options = {} if threshold is None else {"threshold": threshold}
    return among_participants(problem, partial(function, history=history, **options))
