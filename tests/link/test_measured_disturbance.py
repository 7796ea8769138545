"""A receiver with one antenna that is told nothing of its noise and interference."""

import numpy as np
import pytest
from reference import assert_mean
from scipy import stats

import linksim
from linksim._link.stages import sensing

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
ESTIMATED, FLAT = {"radar.disturbance": "estimated"}, {"design.method": "epa"}


def run(changes, trials, scenario="paper", **options):
    return linksim.run(scenario, changes=changes, trials=trials, workers=1, **options)


def squares(result):
    return np.array(
        [
            (result[f"{name}_estimate_{unit}"] - result[f"{name}_{unit}"]) ** 2
            for name, unit in (("range", "m"), ("velocity", "mps"))
        ]
    )


@pytest.mark.parametrize("changes", [{}, {"radar.false_alarm_rate": 0.1}, {"radar.cancellation": "broadcast"}])
def test_it_makes_no_use_of_the_truth(monkeypatch, changes):
    changes = ESTIMATED | FLAT | changes | {"radar.direct_isolation_db": 30}
    told, prepare = run(changes, 3), sensing.prepare_radar

    def misinformed(channels, sinr, *rest):
        wrong = sinr.received_mw * np.linspace(1, 1e3, 64)
        return prepare(channels, sinr._replace(received_mw=wrong, unit_crlbs=7 * sinr.unit_crlbs), *rest)

    monkeypatch.setattr("linksim._link.link.prepare_radar", misinformed)
    for name in ("range_estimate_m", "target_position_estimate_m"):
        np.testing.assert_array_equal(run(changes, 3)[name], told[name])
    known = changes | {"radar.disturbance": "known"}
    assert not np.array_equal(run(known, 3)["range_estimate_m"], told["range_estimate_m"])


@pytest.mark.long
@pytest.mark.parametrize("scenario", ["paper", "paper-no-isolation"])
def test_it_costs_less_than_15_percent(scenario):
    known, estimated = (run(changes, 250, scenario) for changes in ({}, ESTIMATED))
    assert (squares(estimated).mean((1, 2, 3)) < 1.15 * squares(known).mean((1, 2, 3))).all()
    assert estimated["aircomp_mse"].mean() < 1.15 * known["aircomp_mse"].mean()


@pytest.mark.parametrize(("symbols", "noise_dbm"), [(6, -135), (50, -165)])
def test_the_prediction_allows_for_it(symbols, noise_dbm):
    changes = FLAT | {"radar.interference": "none", "ofdm.symbols": symbols, "radar.noise_dbm": noise_dbm}
    changes |= {"design.max_velocity_mse_m2s2": 1e6}
    known, result = run(changes, 1), run(changes | ESTIMATED, 400)
    predicted = np.array([result["range_mse_predicted_m2"], result["velocity_mse_predicted_m2s2"]])
    assert predicted[0, 0] == pytest.approx(known["range_mse_predicted_m2"][0] * symbols / (symbols - 1), rel=0.01)
    assert_mean(squares(result) / predicted, 1)


@pytest.mark.long
@pytest.mark.parametrize(
    "changes", [{"radar.direct_isolation_db": 0}, {"radar.clutter_removal": True, "ofdm.symbols": 10}]
)
def test_the_false_alarm_rate_holds(changes):
    alarms = run(ESTIMATED | FLAT | changes | {"targets": [], "radar.false_alarm_rate": 0.1}, 500)["false_alarms"]
    assert stats.poisson.ppf(1e-3, 0.08 * alarms.size) < alarms.sum() < stats.poisson.isf(1e-3, 0.1 * alarms.size)


def test_a_users_estimator_gets_what_was_measured():
    levels = []

    def spy(samples, sent, ofdm, disturbance_mw):
        levels.append(disturbance_mw)
        return 15.0, 0.0

    run(ESTIMATED | FLAT | {"radar.interference": "none", "radar.noise_dbm": -140}, 4, estimator=spy)
    assert np.std(levels) > 1e-15 and np.mean(levels) == pytest.approx(1e-14, rel=0.02)


def test_too_few_symbols_are_refused_and_an_array_does_not_need_it():
    with pytest.raises(linksim.InputError, match="at least 6"):
        run(ESTIMATED | {"ofdm.symbols": 4}, 1)
    with pytest.warns(linksim.LinksimWarning, match="radar.disturbance has no effect"):
        linksim.budget("device-arrays", changes=ESTIMATED)
