"""The transceiver designs by CVXPY and Clarabel: the oracle of the design tests and of the design benchmark.

Each function takes one trial, without leading axes, and shares no code with linksim's solvers. Powers are
shares q of each budget, gains are h = |H|²·P/σ², and t = |W|²·σ².
"""

import warnings
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from linksim._design.problem import DesignProblem
from linksim._sensing.theory.bounds import paper_crlbs, range_crlb_m2, velocity_crlb_m2s2


class ConicDesign(NamedTuple):
    """The MSE of a design within the budgets, its |B|² on the used tones, and the time inside Clarabel."""

    mse: float
    tone_power_mw: np.ndarray
    solver_seconds: float


def conic_optimum(problem: DesignProblem, tolerance: float = 1e-8) -> ConicDesign:
    """The optimum without sensing limits, as one second-order cone program in a = |W·H·B|, t and q."""
    gain, error = _gains(problem)
    devices, tones = gain.shape
    heard, aim = gain > 0, _aims(problem)
    # Clarabel needs variables near 1, so each is measured against its size when one device sends at equal power.
    level_unit = np.where(heard.any(0), (gain / tones / (1 + (gain + error) / tones) ** 2).max(0), 1.0)
    best_size = np.divide(gain, gain + error, out=np.zeros_like(gain), where=heard)
    level_unit = level_unit * np.mean(aim**2)
    size_unit = np.minimum(np.sqrt(gain * level_unit / tones), best_size * np.where(aim > 0, aim, 1))
    share_unit = np.divide(size_unit**2, gain * level_unit, out=np.full_like(gain, 1 / tones), where=heard)
    cost_unit = level_unit.sum() + (aim * (aim - size_unit)).sum()

    size, share, level = cp.Variable(gain.shape), cp.Variable(gain.shape), cp.Variable(tones)
    aligned = cp.multiply(size_unit, size)
    levels = np.ones((devices, 1)) @ level[None, :]
    cost = cp.sum_squares((aligned - aim) / np.sqrt(cost_unit)) + level_unit @ level / cost_unit
    if error.any():
        cost += cp.sum_squares(cp.multiply(np.sqrt(error / np.where(heard, gain, np.inf) / cost_unit), aligned))
    legs = cp.vstack([2 * cp.vec(size, "C"), cp.vec(share - levels, "C")])
    budgets = cp.sum(cp.multiply(share_unit, share), 1) <= 1
    program = cp.Problem(cp.Minimize(cost), [cp.SOC(cp.vec(share + levels, "C"), legs), budgets])
    seconds = _solve(program, tol_gap_abs=tolerance, tol_gap_rel=tolerance, tol_feas=tolerance)
    needed = share_unit * size.value**2 / np.maximum(level.value, 1e-300)
    # q and a²/t agree only to the solver's accuracy, and which is nearer depends on whether the budget binds.
    designs = (_design(problem, found, seconds) for found in (needed, share_unit * np.maximum(share.value, 0.0)))
    return min(designs, key=lambda design: design.mse)


def conic_alternation(problem: DesignProblem, tolerance: float = 1e-5, max_rounds: int = 200) -> ConicDesign:
    """From equal power, alternate the MMSE weights with a conic program in all devices' powers.

    Under interference each SINR x²/J is replaced by its tangent in (x, J), which lies below it, so that a feasible
    round stays feasible. A limit may be missed at a high price, which lets the first rounds find their way in.
    """
    gain, error = _gains(problem)
    devices, tones = gain.shape
    snr, coupling, velocity_target, range_target, position = _radar(problem)
    share = cp.Variable(gain.shape, nonneg=True)  # times N, so that it is near 1
    size, sinr = cp.Variable(gain.shape), cp.Variable(gain.shape, nonneg=True)
    missed = cp.Variable((2, devices), nonneg=True)
    square, linear, rise, fall = (cp.Parameter(gain.shape, nonneg=True) for _ in range(4))
    constraints = [cp.sum(share, 1) <= tones, size <= cp.sqrt(share)]
    for k in range(devices):
        if coupling is None:
            constraints.append(sinr[k] <= snr[k] * share[k])
        else:
            disturbance = 1 + cp.sum(cp.multiply(coupling[k], share), 0)
            constraints.append(sinr[k] <= cp.multiply(rise[k], size[k]) - cp.multiply(fall[k], disturbance))
        if velocity_target[k] > 0:
            constraints.append(cp.sum(sinr[k]) / velocity_target[k] >= 1 - missed[0, k])
        if range_target[k] > 0:
            spread = sinr[k] @ position**2 - cp.quad_over_lin(sinr[k] @ position, cp.sum(sinr[k]))
            constraints.append(spread / range_target[k] >= 1 - missed[1, k])
    cost = cp.sum(cp.multiply(square, share) - cp.multiply(linear, size))
    program = cp.Problem(cp.Minimize(cost + 1e2 * cp.sum(missed)), constraints)

    current, previous, seconds = np.ones(gain.shape), np.inf, 0.0
    aim = _aims(problem)
    for _ in range(max_rounds):
        value = _cost(gain, error, aim, current / tones)
        if abs(previous - value) <= tolerance * value:
            break
        previous, weight = value, _weights(gain, error, aim, current / tones)
        square.value = weight**2 * (gain + error) / tones / value
        linear.value = 2 * aim * weight * np.sqrt(gain / tones) / value
        if coupling is not None:
            ratio = np.sqrt(current) / (1 + (coupling * current).sum(1))
            rise.value, fall.value = 2 * snr[:, None] * ratio, snr[:, None] * ratio**2
        seconds += _solve(program)
        current = np.maximum(share.value, 0.0)
    return _design(problem, current / tones, seconds)


def conic_array_bound(problem: DesignProblem) -> float:
    """With an array: the least MSE once each tone's outer product of W is any positive semidefinite matrix."""
    gain, aim = _array_gains(problem), _aims(problem)[:, 0]
    tones, devices, antennas = gain.shape
    unit = tones / np.mean(np.abs(gain) ** 2)  # keeps the variables near 1
    size, share = cp.Variable((tones, devices)), cp.Variable((tones, devices))
    cost, constraints = cp.sum_squares(size - aim[None]) / unit, [cp.sum(share, 0) <= tones]
    for n in range(tones):
        outer = cp.Variable((antennas, antennas), hermitian=True)
        through = cp.real(cp.sum(cp.multiply(gain[n].conj() @ outer, gain[n]), 1)) * unit / tones
        constraints += [outer >> 0, cp.SOC(share[n] + through, cp.vstack([2 * size[n], share[n] - through]))]
        cost += cp.real(cp.trace(outer))
    program = cp.Problem(cp.Minimize(cost), constraints)
    _solve(program)
    return program.value * unit / (tones * devices**2)


def conic_tone_pass(problem: DesignProblem, price: np.ndarray) -> float:
    """The time inside Clarabel for that relaxation on each tone alone, at the budgets' ``price[device]`` in 1/mW."""
    gain, price, seconds = _array_gains(problem), price * problem.power_mw, 0.0
    unit = price.mean() * gain.shape[1] / len(gain)
    for tone in gain:
        outer = cp.Variable((gain.shape[-1],) * 2, hermitian=True)
        through = cp.real(cp.sum(cp.multiply(tone.conj() @ outer, tone), 1)) * unit
        cost = cp.real(cp.trace(outer)) + price / unit @ cp.inv_pos(through + price)
        seconds += _solve(cp.Problem(cp.Minimize(cost), [outer >> 0]))
    return seconds


def _array_gains(problem: DesignProblem) -> np.ndarray:
    """``[used tone, device, antenna]``."""
    gain = problem.response * np.sqrt(problem.power_mw / problem.noise_mw)[:, None, None]
    return gain[..., problem.ofdm.used].transpose(2, 0, 1)


def conic_linearised_step(through: np.ndarray, floor: float) -> np.ndarray:
    """The paper's SCA subproblem for one device: amplitudes x with ‖x‖² ≤ 1 and the floor linearised about flat."""
    size = cp.Variable(len(through))
    reference = np.full(len(through), np.sqrt(floor / len(through)))
    constraints = [cp.norm(size) <= 1, floor + 2 * reference @ (size - reference) >= floor]
    _solve(cp.Problem(cp.Minimize(cp.sum_squares(cp.multiply(through, size) - 1)), constraints))
    return size.value


def _solve(program: cp.Problem, **options: float) -> float:
    with warnings.catch_warnings():  # the result is judged by its MSE, not by the solver's opinion of it
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        program.solve(solver=cp.CLARABEL, **options)
    return program.solver_stats.solve_time


def _aims(problem: DesignProblem) -> np.ndarray:
    return (np.ones(problem.devices) if problem.weights is None else problem.weights)[:, None]


def _gains(problem: DesignProblem) -> tuple[np.ndarray, np.ndarray]:
    scale = problem.power_mw[:, None] / problem.noise_mw
    variance = 0.0 if problem.response_error_variance is None else problem.response_error_variance
    gain = np.abs(problem.response) ** 2 * scale
    return gain[:, problem.ofdm.used], (variance * scale + 0 * gain)[:, problem.ofdm.used]


def _radar(problem: DesignProblem) -> tuple[np.ndarray, np.ndarray | None, np.ndarray, np.ndarray, np.ndarray]:
    """The SNR and coupling at flat full power, the two targets, and the tones' positions."""
    ofdm, sensing = problem.ofdm, problem.sensing
    assert sensing is not None
    tones, position = ofdm.used_count, ofdm.indices[ofdm.used] / ofdm.subcarriers
    snr = sensing.echo_gain * problem.power_mw / tones / sensing.noise_mw
    if sensing.bound == "paper":
        by_range, by_velocity = paper_crlbs(1.0, ofdm)
        floor = np.maximum(by_range / sensing.max_range_mse_m2, by_velocity / sensing.max_velocity_mse_m2s2)
        return snr, None, floor, 0 * floor, position
    coupling = None
    if sensing.coupling is not None:
        coupling = np.broadcast_to(sensing.coupling, (problem.devices, *problem.response.shape))[..., ofdm.used]
        coupling = coupling * problem.power_mw[:, None] / tones / sensing.noise_mw
    ones = np.ones(ofdm.subcarriers)
    velocity_target = tones * velocity_crlb_m2s2(ones, ofdm) / sensing.max_velocity_mse_m2s2
    range_target = tones * position.var() * range_crlb_m2(ones, ofdm) / sensing.max_range_mse_m2
    return snr, coupling, velocity_target, range_target, position


def _weights(gain: np.ndarray, error: np.ndarray, aim: np.ndarray, share: np.ndarray) -> np.ndarray:
    return (aim * np.sqrt(gain * share)).sum(0) / (1 + ((gain + error) * share).sum(0))


def _cost(gain: np.ndarray, error: np.ndarray, aim: np.ndarray, share: np.ndarray) -> float:
    weight = _weights(gain, error, aim, share)
    return float(((weight * np.sqrt(gain * share) - aim) ** 2 + weight**2 * error * share).sum() + weight @ weight)


def _design(problem: DesignProblem, share: np.ndarray, seconds: float) -> ConicDesign:
    share = share / np.maximum(share.sum(1, keepdims=True), 1.0)
    mse = _cost(*_gains(problem), _aims(problem), share) / (share.size * len(share))
    return ConicDesign(mse, share * problem.power_mw[:, None], seconds)
