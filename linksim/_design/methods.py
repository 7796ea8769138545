"""The design methods by name. Each is imported, and so compiled, only when it is asked for."""

from linksim._base.errors import InputError, did_you_mean
from linksim._design.problem import DesignProblem, Transceivers

METHODS = ("optimal", "two-phase", "sca", "opas", "epa")


def design_transceivers(problem: DesignProblem, method: str = "optimal", *, history: bool = False) -> Transceivers:
    """Choose the precoders B and the aggregator W for every entry of the problem's leading axes.

    Budgets always hold. Limits that a method does not meet are marked in ``feasible``, and raise nothing.
    ``history`` keeps the MSE of every iteration.
    """
    if method not in METHODS:
        raise InputError(f"method: {method!r} is unknown. {did_you_mean(str(method), METHODS)}")
    if method == "epa":
        from linksim._design.equal_power import design_equal_power

        return design_equal_power(problem, history)
    if method == "optimal":
        from linksim._design.optimal import design_optimal

        return design_optimal(problem, history)
    from linksim._design.paper_methods import design_as_in_paper

    return design_as_in_paper(problem, method, history)
