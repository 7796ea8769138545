import numpy as np
import pytest
from hall import hall
from reference import simulate

import linksim
from linksim._experiment.statistics.means import Mean, ratio_interval

pytestmark = pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")
AGEING = {"uplink.doppler_hz": 100, "design.method": "optimal", "design.max_velocity_mse_m2s2": 9}


@pytest.mark.long
@pytest.mark.parametrize("seed", range(4))
def test_a_few_heavy_tailed_trials_tell_a_large_excess_from_none(seed):
    still, moving = (
        linksim.run(hall({"uplink.doppler_hz": hz}), trials=10, seed=seed, workers=1).summary for hz in (0, 2)
    )
    assert (still["aircomp"]["agreement"], still["aircomp"]["agrees"]) == ("agrees", True)
    assert (moving["aircomp"]["agreement"], moving["aircomp"]["agrees"]) == ("differs", False)
    assert moving["verdict"]["status"] == "missed"
    assert "Doppler" in moving["verdict"]["reasons"][0]


@pytest.mark.parametrize(
    ("changes", "trials"),
    [({}, 1), ({"ofdm.subcarriers": 2, "ofdm.cyclic_prefix": 2, "ofdm.symbols": 2, "uplink.taps": 1}, 20)],
)
def test_too_little_evidence_is_undecided(changes, trials):
    limits = {"design.max_range_mse_m2": np.inf, "design.max_velocity_mse_m2s2": np.inf}
    summary = simulate(changes | limits, trials=trials).summary
    assert (summary["aircomp"]["agreement"], summary["verdict"]["status"]) == ("undecided", "undecided")
    assert not summary["verdict"]["headline"].startswith("Delivered")


def test_the_interval_of_a_paired_ratio_covers(rng):
    def covers():
        predicted = rng.exponential(size=60)
        values = 1.3 * predicted * rng.gamma(20, 1 / 20, 60), predicted
        means = Mean(), Mean(), Mean()
        for mean, block in zip(means, (*values, values[0] - predicted), strict=True):
            mean.add(block)
        _, low, high = ratio_interval(*means, 0, 0.95)
        return low < 1.3 < high

    assert 0.91 < np.mean([covers() for _ in range(1000)]) < 0.98


def test_a_link_that_computes_nothing_is_not_delivered():
    summary = linksim.run(hall({"uplink.noise_dbm": None, "radar.noise_dbm": None}), trials=10, workers=1).summary
    aircomp = summary["aircomp"]
    assert (aircomp["agreement"], aircomp["status"], summary["verdict"]["status"]) == ("agrees", "missed", "missed")
    assert aircomp["zero_answer"] == pytest.approx(1 / 12) == 2 * aircomp["limit"]
    assert "answering zero" in summary["verdict"]["reasons"][0]


def test_answering_zero_is_measured_against_the_readings_own_mean(tmp_path, rng):
    np.save(tmp_path / "r.npy", rng.normal(size=(6400, 1)) + rng.normal(size=(6400, 5)) * [1, 1, 1, 0.1, 0.1])
    result = simulate({"devices.data": "file", "readings.file": tmp_path / "r.npy"}, trials=2, save="data")
    power = np.mean(np.abs(result["data"].mean(1)) ** 2)
    assert result.summary["aircomp"]["zero_answer"] == pytest.approx(power, rel=1e-3)
    assert power > 2 / 5


@pytest.mark.parametrize(("limit", "status"), [(None, "missed"), (0.1, "met"), (np.inf, "met"), (0.011, "missed")])
def test_a_given_limit_decides_and_a_differing_prediction_is_then_a_remark(limit, status):
    summary = simulate(AGEING | {"design.max_aircomp_mse": limit}, trials=60).summary
    assert (summary["aircomp"]["agreement"], summary["verdict"]["status"]) == ("differs", status)
    assert "differs from its prediction" in summary["verdict"]["headline"]


def test_a_drawn_limit_is_judged_as_drawn():
    result = simulate({"draws.design.max_aircomp_mse": {"distribution": "choice", "values": [0.005, 5]}}, trials=60)
    aircomp = result.summary["aircomp"]
    assert aircomp["mse"]["high"] < aircomp["limit"] and aircomp["status"] == "missed"
    shares = result["aircomp_mse"] / result["drawn_design_max_aircomp_mse"]
    assert aircomp["mse_over_limit"]["value"] == pytest.approx(shares.mean())
