"""What is predicted and called feasible: for the receiver in use, and from the designer's knowledge alone."""

import numpy as np
import pytest

import linksim
from linksim import blocks
from linksim._channel.antennas import AntennaLine
from linksim._job.extensions import Extensions
from linksim._job.job import Job
from linksim._link.channels.radar import PathKind
from linksim._link.choices import receiver_for
from linksim._sensing.model.spatial import covariance_of
from linksim._sensing.theory.array_bound import array_crlbs
from linksim._sensing.theory.joint_bound import expected_joint_loss

pytestmark = pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")
WINDOWED = {
    "design.method": "epa",
    "devices.count": 2,
    "radar.noise_dbm": -95,
    "radar.window": "blackman",
    "design.max_range_mse_m2": 2,
    "design.max_velocity_mse_m2s2": 1e6,
}
OFDM = blocks.Numerology(32, 8, 20)


def link_of(changes, trials):
    (link,) = Job.read(linksim.load_scenario("paper", changes), Extensions()).links(range(trials))
    return link


def test_cancellation_is_predicted_as_the_scene_receiver_that_it_runs():
    cancelled, searched, plain = (
        linksim.design("paper", changes=WINDOWED | changes, trials=2)
        for changes in (
            {"radar.cancellation": "cooperative"},
            {"radar.interference": "none", "radar.max_range_m": blocks.Numerology().prefix_range_m},
            {"radar.interference": "none"},
        )
    )
    np.testing.assert_allclose(cancelled["range_mse_predicted_m2"], searched["range_mse_predicted_m2"])
    assert plain["feasible"].all() and not cancelled["feasible"].any()


@pytest.mark.long
def test_that_prediction_foresees_the_outliers():
    result = linksim.run("paper", changes=WINDOWED | {"radar.cancellation": "cooperative"}, trials=2000)
    measured = np.mean((result["range_estimate_m"] - result["range_m"]) ** 2)
    assert 0.6 < measured / result["range_mse_predicted_m2"].mean() < 1.6


@pytest.mark.parametrize(
    "changes",
    [{}, {"radar.max_range_m": 90}, {"radar.clutter_removal": True}, {"radar.antennas": 2, "radar.max_range_m": 90}],
)
@pytest.mark.parametrize("share", [0.85, 1.4])
def test_the_receiver_the_prediction_and_the_check_agree_on_where_the_search_ends(changes, share):
    lone = changes | {"ofdm.cyclic_prefix": 8, "design.method": "epa", "radar.noise_dbm": -150}
    range_m = share * receiver_for(linksim.load_scenario("paper", lone)).reach_m
    lone |= {"devices.positions_m": [[-range_m, 0]], "targets.0.velocity_mps": [60, 0]}
    result = linksim.run("paper", changes=lone, trials=2)
    assert (np.abs(result["range_estimate_m"] - range_m) < 1).all() == (share < 1) == result["feasible"].all()
    assert any("the receiver searches" in warning for warning in result.summary["warnings"]) == (share > 1)


@pytest.mark.parametrize("bound", ["exact", "receiver"])
def test_feasibility_does_not_depend_on_the_echoes_true_phases(bound):
    """Only those phases differ between these trials, and the limit is the median of the true bounds."""
    scene = {"design.method": "epa", "design.bound": bound, "devices.positions_m": [[0, 0]], "radar.noise_dbm": -135}
    scene |= {"targets": [{"position_m": [x, 0], "velocity_mps": [12, 0], "rcs_m2": 10} for x in (40, 52)]}
    scene |= {"design.max_velocity_mse_m2s2": np.inf}
    bounds = linksim.design("paper", changes=scene, trials=400)["range_crlb_m2"][:, 0, 1]
    assert bounds.max() > 2 * bounds.min()
    for share, is_feasible in ((0.85, False), (1.15, True)):
        limit = {"design.max_range_mse_m2": share * bounds.mean()}
        assert (linksim.design("paper", changes=scene | limit, trials=40)["feasible"] == is_feasible).all()


@pytest.mark.parametrize("seed", range(6))
def test_the_expected_loss_is_the_mean_of_the_joint_bound_over_the_phases(seed):
    rng, antennas, removes_clutter = np.random.default_rng(seed), (1, 2, 5)[seed % 3], seed > 2
    sinr, phases = rng.exponential(size=OFDM.subcarriers), np.linspace(0, np.pi, 512, endpoint=False)
    cells = rng.uniform(2, 3, (3, 1)) + rng.uniform(0.2, 0.8, (3, 1)) * [0, 1]
    places = cells[0] * OFDM.range_cell_m, cells[1] * OFDM.velocity_cell_mps, (cells[2] - 3) / antennas
    if antennas == 1:
        each = np.c_[0 * phases, phases]
        joint = np.mean(blocks.joint_crlbs([sinr] * 2, *places[:2], each, OFDM, clutter_removal=removes_clutter), 1)
    else:
        white = covariance_of(np.zeros((512, antennas, 1, OFDM.subcarriers), complex), 1, np.full(512, float(antennas)))
        gain, at = np.exp(1j * np.c_[0 * phases, phases]), np.tile([*cells[:2], places[2] * antennas / 2], (512, 1, 1))
        joint = array_crlbs(
            np.tile(sinr, (512, 1)), gain, at, white, AntennaLine(antennas), OFDM, removes_clutter
        ).crlbs.mean(0)[:2]
    lone = np.array([blocks.range_crlb_m2(sinr, OFDM), blocks.velocity_crlb_m2s2(sinr, OFDM)])[:, None]
    assert (joint / lone).max() > 1.1
    np.testing.assert_allclose(
        expected_joint_loss(sinr, places, AntennaLine(antennas), OFDM, removes_clutter), joint / lone, 0.01
    )


def test_echoes_in_one_place_or_in_the_clutter_notch_have_no_finite_loss():
    sinr, same = np.ones(OFDM.subcarriers), (np.array([40.0, 40, 140]), np.array([9.0, 9, 300]), np.zeros(3))
    assert np.isinf(expected_joint_loss(sinr, same, AntennaLine(1), OFDM, False)).tolist() == [[True, True, False]] * 2
    parked = np.array([40.0, 140]), np.array([0.0, 300]), np.zeros(2)
    assert np.isinf(expected_joint_loss(sinr, parked, AntennaLine(2), OFDM, True)).tolist() == [[True, False]] * 2


def test_a_plan_follows_the_knowledge_that_it_is_handed():
    link = link_of({"design.method": "epa"}, 2)
    knowledge = link.set_up().plan.knowledge
    noisier = knowledge._replace(radar=knowledge.radar._replace(noise_mw=knowledge.radar.noise_mw * 100))
    assert link.plan(knowledge).outlook.feasible.all() and not link.plan(noisier).outlook.feasible.any()


def test_radar_paths_say_what_they_are_and_whose():
    scene = {"radar.echo_paths": 2, "radar.leakage_db": -80, "radar.direct_taps": 3, "radar.antennas": 2}
    scene |= {"targets": [{}, {"position_m": [4, 9]}], "clutter": [{"position_m": [9, -3]}], "design.method": "epa"}
    radar = link_of(scene, 1).set_up().scene.radar
    owners = {kind: radar.of_kind(kind, radar.owner).tolist() for kind in PathKind}
    assert list(owners.values()) == [[0, 1], [0, 0, 1, 1], [0], [-1], [-1] * 3]
    for values in (radar.paths.doppler_hz, radar.sine):
        behind, echoes = (radar.of_kind(kind, values) for kind in (PathKind.MULTIPATH, PathKind.ECHO))
        np.testing.assert_array_equal(behind, echoes[..., owners[PathKind.MULTIPATH]])
