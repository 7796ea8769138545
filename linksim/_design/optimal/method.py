"""The ``optimal`` method: the global optimum of the convex relaxation, then a search that meets the sensing limits."""

import numpy as np

from linksim._aircomp.schemes.prediction import predicted_mse
from linksim._base.arrays import ComplexArray, FloatArray
from linksim._design.aggregator import best_aggregator
from linksim._design.baselines.paper_methods import solve_as_in_paper
from linksim._design.limits import floor_share
from linksim._design.optimal.certificate import Relaxation, in_physical_units, relax_to_budgets, tighten
from linksim._design.optimal.limited_search import search_within_limits
from linksim._design.optimal.radar_scaling import scale_problem, violations
from linksim._design.optimal.receiver_search import search_for_receiver
from linksim._design.problem import Convergence, DesignProblem, Solution
from linksim._design.scaling import ScaledUplink, per_entry, scale_uplink, scaled_error
from linksim._design.solvers.dual_ascent import MAX_ASCENTS
from linksim._design.solvers.operating_point import MET


def design_optimal(problem: DesignProblem, history: bool) -> Solution:
    uplink = scale_uplink(problem)
    error = scaled_error(uplink)
    traces = [uplink.empty_traces(history * MAX_ASCENTS)]
    certified = relax_to_budgets(uplink, error, traces[0])
    amplitude, unlimited = certified.amplitude, None
    if problem.sensing is not None:
        unlimited = in_physical_units(uplink, error, certified)[0]
        batch, enforced = scale_problem(uplink, error, problem.sensing)
        tight, met = tighten(certified, batch, enforced), None
        if problem.sensing.bound == "receiver":
            shaped = search_for_receiver(uplink, batch, problem.sensing, tight, history)
        else:
            shaped, met = search_within_limits(batch, enforced, tight, history)
        amplitude = shaped.amplitude
        traces.append(shaped.traces)
        if tight is not certified:  # it bounds only the designs that meet the limits
            met = ((violations(batch, amplitude) <= MET) | ~enforced).all((1, 2)) if met is None else met
            certified = Relaxation(*(np.where(met, new.T, old.T).T for new, old in zip(tight, certified, strict=True)))
        if problem.sensing.bound == "paper":
            amplitude = _no_worse_than_two_phase(uplink, amplitude)
    precoder = uplink.precoder(amplitude)
    lower_bound, dual, range_dual = in_physical_units(uplink, error, certified)
    steps = _history(uplink, traces, _expected_mse(problem, precoder)) if history else None
    return Solution(precoder, best_aggregator(problem, precoder), lower_bound, dual, steps, range_dual, unlimited)


def _no_worse_than_two_phase(uplink: ScaledUplink, amplitude: FloatArray) -> FloatArray:
    """The search is local, so the paper's own design is kept wherever it is the better one, or alone on the floor."""
    problem = uplink.problem
    papers, _ = solve_as_in_paper(uplink, "two-phase", uplink.empty_traces(0))
    ours_mse, papers_mse = (_expected_mse(problem, uplink.precoder(x)) for x in (amplitude, papers))
    on_floor = ((amplitude**2).sum(-1) >= per_entry(problem, floor_share(problem)) * (1 - 1e-9)).all(-1)
    return np.where((on_floor & (ours_mse <= papers_mse))[:, None, None], amplitude, papers)


def _expected_mse(problem: DesignProblem, precoder: ComplexArray) -> FloatArray:
    """For each flattened entry, with the best aggregator."""
    aggregator, variance = best_aggregator(problem, precoder), problem.response_error_variance
    return predicted_mse(
        problem.response,
        precoder,
        aggregator,
        problem.noise_mw,
        problem.ofdm,
        response_error_variance=variance,
        weights=problem.weights,
    ).reshape(-1)


def _history(uplink: ScaledUplink, traces: list[FloatArray], final_mse: FloatArray) -> list[Convergence]:
    """The phases joined, ending on the design that is returned even where that is not the last iterate."""
    joined = []
    for final, *phases in zip(final_mse, *map(uplink.history, traces), strict=True):
        mse, phase = np.concatenate([part.mse for part in phases]), np.concatenate([part.phase for part in phases])
        if not np.isclose(mse[-1], final, rtol=1e-9, atol=0):
            mse, phase = np.append(mse, final), np.append(phase, phase[-1])
        joined.append(Convergence(mse, phase, np.full(len(mse), -1)))
    return joined
