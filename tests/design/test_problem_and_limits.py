from dataclasses import replace

import numpy as np
import pytest
from benchmark_design import noise_only_problem, one_trial, reference_problem
from design.helpers import bound_over_limit, mse_of

from linksim._base.errors import InputError
from linksim._base.units import SPEED_OF_LIGHT_MPS
from linksim._design.aggregator import best_aggregator
from linksim._design.limits import floor_share, judge, reachable_limits
from linksim._design.problem import SensingLimits, Transceivers
from linksim._waveform.numerology import Numerology


def test_reachable_limits_at_0_db_on_52_tones():
    ofdm = Numerology(carrier_hz=5.9e9, null_subcarriers=(*range(-32, -26), 0, *range(27, 32)))
    sensing = SensingLimits("exact", np.array([1e-11]), 1e-11, np.ones(1), np.ones(1))
    flat, shaped = (np.ravel(reachable_limits(ofdm, [52.0], sensing, shaped)) for shaped in (False, True))
    np.testing.assert_allclose(np.sqrt(flat), [0.137102, 0.485707], rtol=1e-5)
    np.testing.assert_allclose(shaped / flat, [np.mean(np.arange(1, 27) ** 2) / 26**2, 1])


def test_reachable_limits_ignore_interference():
    problem = reference_problem(0)
    alone = replace(problem.sensing, coupling=None)
    np.testing.assert_array_equal(*(reachable_limits(problem.ofdm, 10.0, s, False) for s in (problem.sensing, alone)))


def test_the_papers_floor_is_its_printed_formula():
    problem = one_trial(reference_problem(0, range_m2=1e-3, velocity_m2s2=1.0), 0)
    sensing = replace(problem.sensing, bound="paper")
    common = 3 * sensing.noise_mw * SPEED_OF_LIGHT_MPS**2 / (8 * np.pi**2 * sensing.echo_gain * 50 * 64)
    for_range, for_velocity = common / (1e-3 * 156.25e3**2 * (64**2 - 1)), common / ((8e-6 * 5.89e9) ** 2 * (50**2 - 1))
    np.testing.assert_allclose(10 * floor_share(replace(problem, sensing=sensing)), np.maximum(for_range, for_velocity))


def test_the_exact_floor_just_meets_the_limits_against_full_flat_interference():
    problem = one_trial(reference_problem(0), 0)
    floor = floor_share(problem)
    assert 0 < (floor < 1).sum() < 5
    for k in range(5):
        share = np.where(np.arange(5) == k, floor, 1.0)
        ratio = bound_over_limit(problem, np.sqrt(share[:, None] * np.full(64, 10 / 64)))[k]
        assert ratio == pytest.approx(1) if floor[k] < 1 else ratio > 1


def test_a_limit_holds_to_one_part_in_a_million():
    problem = one_trial(noise_only_problem(0, velocity_gain=1.0), 0)
    share = np.array([2, 1, 1 - 5e-7, 1 - 2e-6, 0])
    precoder = np.sqrt(share[:, None] * np.full(64, 10 / 64))
    assert judge(problem, precoder**2).feasible.tolist() == [1, 1, 1, 0, 0]


def test_no_change_to_the_best_aggregator_lowers_the_expected_error():
    problem = replace(one_trial(reference_problem(1), 0), response_error_variance=np.full((5, 1), 0.2))
    precoder = np.random.default_rng(0).standard_normal((5, 64, 2)).view(complex)[..., 0]
    best = best_aggregator(problem, precoder)
    errors = [
        mse_of(problem, Transceivers(precoder, best * (1 + nudge), None)) for nudge in (0, 1e-3, -1e-3, 1e-3j, -1e-3j)
    ]
    assert np.argmin(errors) == 0


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("response", np.ones((5, 63))),
        ("response", np.full((5, 64), np.nan)),
        ("power_mw", np.ones(4)),
        ("power_mw", np.zeros(5)),
        ("noise_mw", -1.0),
        ("response_error_variance", np.ones((5, 2))),
        ("bound", "exakt"),
        ("echo_gain", np.full(5, np.inf)),
        ("max_range_mse_m2", np.zeros(5)),
        ("max_velocity_mse_m2s2", np.full(5, np.nan)),
        ("coupling", np.ones((4, 4, 1))),
    ],
)
def test_bad_input_is_refused_by_name(name, value):
    problem = reference_problem(0)
    with pytest.raises(InputError, match=f"^{name}:"):
        changes = {name: value} if hasattr(problem, name) else {"sensing": replace(problem.sensing, **{name: value})}
        replace(problem, **changes)
