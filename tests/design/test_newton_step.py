"""The parts of a shaping step, against finite differences and SciPy."""

import numba
import numpy as np
import pytest
from benchmark_design import reference_problem
from scipy.optimize import lsq_linear
from scipy.signal import find_peaks

from linksim._design.optimal.radar_scaling import scale_problem, violations
from linksim._design.scaling import scale_uplink
from linksim._design.solvers.box_qp import empty_box_qp, solve_box_qp
from linksim._design.solvers.hessian import add_sensing_curvature, empty_hessian, set_cost_curvature
from linksim._design.solvers.matched_limits import fill_matched_row
from linksim._design.solvers.operating_point import RANGE, VELOCITY, ScaledProblem, empty_iterate, evaluate
from linksim._design.solvers.sidelobe_guard import empty_slots, track_lobes

DEVICES, TONES = 3, 8
NO_SLOTS = empty_slots(0, DEVICES, TONES, 0)


@pytest.fixture
def state():
    problem, rng = reference_problem(0, trials=1, devices=DEVICES, tones=TONES), np.random.default_rng(0)
    batch, _ = scale_problem(scale_uplink(problem), rng.uniform(0, 50, (1, DEVICES, TONES)), problem.sensing)
    guard = batch.guard._replace(plateau_cells=batch.guard.plateau_cells[0], far_cells=batch.guard.far_cells[0])
    scaled = ScaledProblem(
        *(values[0] for values in batch[:5]), batch.position, guard, False, rng.uniform(0.3, 2, DEVICES)
    )
    point = empty_iterate(DEVICES, TONES)
    point.amplitude[:] = rng.uniform(0.1, 0.35, (DEVICES, TONES))
    evaluate(scaled, point, NO_SLOTS)
    return batch, scaled, point


def test_violations_equal_their_numpy_twin(state):
    batch, _, point = state
    np.testing.assert_allclose(point.violation[1:], violations(batch, point.amplitude[None])[0, 1:3], rtol=1e-12)


def test_gradient_and_hessian_equal_finite_differences(state):
    _, scaled, point = state
    rng = np.random.default_rng(1)
    multiplier, direction = rng.uniform(0.5, 2, (3, DEVICES)), rng.standard_normal((DEVICES, TONES))
    worth = multiplier[1:] / np.sqrt(point.information[1:] * scaled.target[1:3])
    tone_worth = (
        worth[VELOCITY - 1, :, None] + worth[RANGE - 1, :, None] * (scaled.position - point.centre[:, None]) ** 2
    )

    def lagrangian(length):
        x = point.amplitude + length * direction
        cost = -((scaled.aim @ (scaled.gain * x)) ** 2 / (1 + ((scaled.gain**2 + scaled.error) * x**2).sum(0))).sum()
        sinr = x**2 / (scaled.radar_noise + (scaled.coupling * x**2).sum(1))
        return cost + multiplier[0] @ (x**2).sum(1) - (tone_worth * sinr).sum()

    hessian = empty_hessian(DEVICES, TONES)
    set_cost_curvature(scaled, point, multiplier, False, hessian, np.zeros((DEVICES, TONES)))
    add_sensing_curvature(scaled, point, multiplier, hessian)
    counted = (2 * np.tri(DEVICES) - np.eye(DEVICES))[..., None] * hessian.blocks
    step = 3e-5
    below, here, above = lagrangian(-step), lagrangian(0), lagrangian(step)
    assert (hessian.gradient * direction).sum() == pytest.approx((above - below) / (2 * step), rel=1e-5)
    curvature = np.einsum("in,ijn,jn", direction, counted, direction)
    assert curvature == pytest.approx((above - 2 * here + below) / step**2, rel=1e-5)


@pytest.mark.parametrize("kind", [VELOCITY, RANGE])
def test_the_matched_filters_limits_equal_their_numpy_twin_and_its_finite_differences(state, kind):
    _, scaled, point = state
    scaled = scaled._replace(matched=True)
    evaluate(scaled, point, NO_SLOTS)

    def violation(x):
        disturbance = scaled.radar_noise[1] + (scaled.coupling[1] * x**2).sum(0)
        profile = (scaled.position - x[1] @ scaled.position / x[1].sum()) ** 2 if kind == RANGE else np.ones(TONES)
        return 2 * (1 - profile @ x[1] / np.sqrt(profile @ disturbance * scaled.target[kind, 1]))

    assert point.violation[kind, 1] == pytest.approx(violation(point.amplitude), rel=1e-10)
    row, step = np.empty((DEVICES, TONES)), 1e-6 * np.random.default_rng(2).standard_normal((DEVICES, TONES))
    numba.njit(lambda a, b, c, d, e, f: fill_matched_row(a, b, c, d, e, f))(
        scaled, point, kind, 1, np.empty((2, TONES)), row
    )
    change = violation(point.amplitude + step) - violation(point.amplitude - step)
    assert (row * step).sum() == pytest.approx(change / 2, rel=1e-5)


@pytest.mark.long
def test_the_guard_tracks_the_sidelobes_that_a_fine_fft_finds(state):
    tones = np.arange(64.0)
    weight = 0.02 + np.isin(tones, [3, 14, 22, 37, 60]) * np.array([1, 0.7] * 32)
    guard = state[1].guard._replace(
        subcarrier=tones,
        taper=np.ones(64),
        radians_per_cell=2 * np.pi / 64,
        plateau_cells=np.array([1.0]),
        far_cells=np.array([16.0]),
    )
    slots = empty_slots(3, 1, 64, 16)
    numba.njit(lambda a, b, c, d, e, f: track_lobes(a, b, c, d, e, f))(guard, slots, 0, weight, 0.3, np.zeros((3, 1)))
    height = np.abs(np.fft.fft(weight, 6400))[:1600]
    peaks = find_peaks(height)[0]
    np.testing.assert_allclose(slots.cells[:, 0], peaks[np.argsort(-height[peaks])[:3]] / 100, atol=0.03)


@pytest.mark.parametrize("size", [1, 4, 15])
def test_box_qp_equals_bounded_least_squares(size):
    rng = np.random.default_rng(size)
    for _ in range(30):
        columns = rng.standard_normal((size + 1, size)) + 3 * rng.standard_normal((size + 1, 1))
        wanted, qp = rng.standard_normal(size + 1), empty_box_qp(size)
        qp.matrix[:], qp.linear[:] = columns.T @ columns, columns.T @ wanted
        qp.lower[:], qp.upper[:] = rng.choice([0, -np.inf], size), rng.choice([0.2, np.inf], size)
        solve_box_qp(qp, size)
        expected = lsq_linear(columns, wanted, (qp.lower, qp.upper), "bvls", tol=1e-14, max_iter=1000).x
        np.testing.assert_allclose(qp.point, expected, atol=1e-8)
