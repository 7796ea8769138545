"""Problems for the design tests, and plain formulas that judge a design."""

from dataclasses import replace

import numpy as np
from hypothesis import strategies as st

from linksim._aircomp.schemes.prediction import predicted_mse
from linksim._design.problem import DesignProblem, SensingLimits
from linksim._sensing.theory.bounds import paper_crlbs, range_crlb_m2, range_crlb_scale, velocity_crlb_m2s2
from linksim._waveform.numerology import Numerology


def mse_of(problem, design):
    return predicted_mse(
        problem.response,
        design.precoder,
        design.aggregator,
        problem.noise_mw,
        problem.ofdm,
        response_error_variance=problem.response_error_variance,
        weights=problem.weights,
    )


def power_of(design):
    return (np.abs(design.precoder) ** 2).sum(-1)


def bound_over_limit(problem, precoder):
    """The worse of each device's two exact bounds, over its limit."""
    sensing, power = problem.sensing, np.abs(precoder) ** 2
    interference = 0 if sensing.coupling is None else (sensing.coupling * power[..., None, :, :]).sum(-2)
    sinr = sensing.echo_gain[..., None] * power / (sensing.noise_mw + interference)
    with np.errstate(invalid="ignore"):  # one tone has an infinite range bound, and then no range limit
        by_range = range_crlb_m2(sinr, problem.ofdm) / sensing.max_range_mse_m2
    return np.fmax(by_range, velocity_crlb_m2s2(sinr, problem.ofdm) / sensing.max_velocity_mse_m2s2)


def with_paper_floor(problem, share):
    """Limits under the paper's bound whose floor ρ' is this share of each budget."""
    each = np.ones(problem.devices)
    _, velocity = paper_crlbs(share * problem.power_mw, problem.ofdm)
    return replace(problem, sensing=SensingLimits("paper", each, 1.0, each * np.inf, velocity))


def certified_bound(problem, design):
    """The dual function as the manual states it, for one trial, by bisection on each tone's t = |W|²."""
    ofdm, sensing = problem.ofdm, problem.sensing
    index = ofdm.indices[ofdm.used]
    price = design.dual[:, None] - design.range_dual[:, None] * (index - (index[0] + index[-1]) / 2) ** 2
    variance = 0 if problem.response_error_variance is None else problem.response_error_variance
    gain, error = (values[:, ofdm.used] for values in np.broadcast_arrays(np.abs(problem.response) ** 2, variance))
    assert (price > 0).all()
    low, high = np.full(len(index), 1e-100), np.full(len(index), 1e100)
    for _ in range(80):
        level = np.sqrt(low * high)
        falling = (gain * price / ((gain + error) * level + price) ** 2).sum(0) > problem.noise_mw
        low, high = np.where(falling, level, low), np.where(falling, high, level)
    value = problem.noise_mw * level.sum() + ((error * level + price) / ((gain + error) * level + price)).sum()
    value -= design.dual @ problem.power_mw
    if sensing is not None:
        needed = range_crlb_scale(ofdm) * sensing.noise_mw / (sensing.echo_gain * sensing.max_range_mse_m2)
        value += design.range_dual @ needed
    return value / (len(index) * problem.devices**2)


@st.composite
def extreme_problems(draw):
    """One trial without sensing limits, from the corners of every parameter."""
    devices, tones = draw(st.integers(1, 6)), draw(st.sampled_from([1, 2, 5, 16, 33]))
    nulls = draw(st.sampled_from([(), (0,), (-2, 1)])) if tones >= 5 else ()
    spread_db, dead_share = draw(st.sampled_from([0, 20, 60])), draw(st.sampled_from([0, 0, 0.3, 1]))
    snr_db, unit = draw(st.sampled_from([-60, -20, 0, 20, 50, 90])), draw(st.sampled_from([1, 1e-12]))
    error_width = draw(st.sampled_from([0, 0, 1, tones]))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    size = (
        np.sqrt(unit) * np.logspace(0, -spread_db / 20, devices)[:, None] * (rng.random((devices, tones)) >= dead_share)
    )
    response = size * rng.standard_normal((devices, tones, 2)).view(complex)[..., 0]
    error = unit * 10 ** rng.uniform(-5, 0, (devices, error_width)) if error_width else None
    ofdm = Numerology(tones, 0, null_subcarriers=nulls)
    return DesignProblem(ofdm, response, 10 ** rng.uniform(-1, 1, devices), unit * 10 ** (-snr_db / 10), None, error)
