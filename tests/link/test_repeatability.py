"""A trial depends on the scenario, the seed and its index, and on nothing else."""

import os
import subprocess
import sys

import numpy as np
import pytest
from reference import simulate

import linksim
from linksim._job.extensions import Extensions
from linksim._job.job import Job
from linksim._link.stages.buffers import cut_into_parts

CASES = {
    "paper": ("paper", {}),
    "two-phase, matched": (
        "paper",
        {"design.method": "two-phase", "radar.estimator": "matched", "devices.data": "qam16"},
    ),
    "double, odd, one device": (
        "noise-only",
        {"precision": "double", "ofdm.subcarriers": 63, "devices.count": 1, "design.bound": "none"},
    ),
    "high SNR": ("noise-only", {"radar.noise_dbm": -146, "targets.0.swerling": 1}),
    "vehicular": ("vehicular", {}),
    "impaired": ("impaired-radio", {"uplink.model": "tdl-d", "radar.echo_paths": 2}),
    "street": ("street", {"ofdm.symbols": 32, "ofdm.subcarriers": 64, "ofdm.cyclic_prefix": 16}),
    "beacon": (
        "vehicular",
        {"uplink.beacon_symbols": 8, "impairments.oscillator_ppm": 2, "impairments.phase_noise_linewidth_hz": 5}
        | {"uplink.antennas": 2, "impairments.adc_bits": 8, "impairments.amplifier_backoff_db": 6},
    ),
    "drawn": ("random-geometry", {}),
}


def assert_identical(first, second, part=slice(None)):
    for name in second:
        np.testing.assert_array_equal(first[name][part], second[name], err_msg=name)


@pytest.mark.long
@pytest.mark.parametrize("case", CASES)
def test_batch_size_and_saved_variables_change_nothing(case):
    job = Job.prepare(linksim.load_scenario(*CASES[case]), Extensions(), "all")
    whole = job.simulate(range(7))
    assert_identical(whole, job.simulate(range(3, 4)), slice(3, 4))
    assert_identical(whole, job.saving("none").simulate(range(2, 7)), slice(2, 7))


@pytest.mark.long
@pytest.mark.parametrize(
    "preamble", [{}, {"uplink.beacon_symbols": 8, "uplink.pilot_symbols": 2, "uplink.csi_error_db": None}]
)
def test_batches_large_enough_for_numpy_to_reuse_temporaries_change_nothing(preamble):
    changes = preamble | {"ofdm.symbols": 2, "uplink.model": "tdl-a", "uplink.doppler_hz": 50, "uplink.csi_age_s": 1e-3}
    job = Job.prepare(
        linksim.load_scenario("impaired-radio", changes | {"radar.interference": "full"}), Extensions(), "all"
    )
    assert_identical(job.simulate(range(200)), job.simulate(range(150, 151)), slice(150, 151))


def test_later_parts_of_a_batch_take_their_own_channels():
    changes = {"uplink.doppler_hz": 50, "uplink.csi_error_db": -15, "impairments.phase_noise_linewidth_hz": 100}
    job = Job.prepare(linksim.load_scenario("impaired-radio", changes), Extensions(), "all")
    last = cut_into_parts(100, job.scenario.device_count, 1, job.scenario.numerology)[1].start + 1
    assert_identical(job.simulate(range(last + 1)), job.simulate(range(last, last + 1)), slice(last, last + 1))


@pytest.mark.long
def test_every_trial_sees_one_blas_thread_from_the_first():
    script = """
import linksim, threadpoolctl

def estimator(*_):
    import scipy.linalg
    assert {pool["num_threads"] for pool in threadpoolctl.threadpool_info()} == {1}
    return 1.0, 1.0

linksim.run("paper", trials=2, estimator=estimator)
"""
    subprocess.run([sys.executable, "-c", script], check=True, env=os.environ | {"OPENBLAS_NUM_THREADS": "2"})


def test_workers_change_nothing():
    one, two = (linksim.run("paper", trials=2100, workers=workers) for workers in (1, 2))
    assert_identical(one, two)
    assert one.summary == two.summary


def test_methods_share_channels_data_and_noise_and_seeds_do_not():
    silent = {"devices.power_dbm": -200}  # leaves the noise alone in the samples
    first, second = (
        simulate(silent | {"design.method": method}, trials=2, save="design,samples") for method in ("epa", "optimal")
    )
    for name in ("uplink_response", "data"):
        np.testing.assert_array_equal(first[name], second[name])
    for name in ("uplink_samples", "radar_samples"):
        np.testing.assert_allclose(first[name], second[name], rtol=1e-4)
    assert not np.any(simulate(trials=2, seed=2, save="data")["data"] == first["data"])


def test_both_precisions_simulate_the_same_frame():
    single, double = (simulate({"precision": precision}, trials=3) for precision in ("single", "double"))
    np.testing.assert_allclose(single["aircomp_mse"], double["aircomp_mse"], rtol=1e-5)
    np.testing.assert_allclose(single["range_estimate_m"], double["range_estimate_m"], atol=1e-4)


def test_design_gives_the_transceivers_of_a_run():
    assert_identical(linksim.run("paper", trials=4, save="design"), linksim.design("paper", trials=4))
