import csv

import numpy as np
import pytest
from reference import assert_mean
from scipy import special

from linksim.blocks import Numerology, draw_fading, frequency_response, standard_profile, uniform_profile

OFDM = Numerology()
TDL = ["tdl-a", "tdl-b", "tdl-c", "tdl-d", "tdl-e"]
VEHICLE = [
    "v2v-rural-los",
    "v2v-urban-approaching-los",
    "v2v-urban-crossing-nlos",
    "v2v-highway-los",
    "v2v-highway-nlos",
]


def centre_tone(paths, time_s=0.0):
    return paths.at_time(time_s).gain.sum(-1)


@pytest.mark.parametrize("doppler_hz", [0, 500])
def test_one_rayleigh_tap_fades_as_it_should(rng, doppler_hz):
    power = np.abs(centre_tone(draw_fading(uniform_profile(1, OFDM), (40_000,), rng, doppler_hz))) ** 2
    assert_mean(power < 0.1, 0.0952)
    assert_mean(power, 1.0)


@pytest.mark.parametrize(
    ("profile", "k_factor"),
    [(uniform_profile(4, OFDM, 4.0), 4.0), (standard_profile("tdl-d"), 10**1.33), (standard_profile("tdl-e"), 10**2.2)],
)
def test_k_factor_by_moments(rng, profile, k_factor):
    paths = draw_fading(profile, (40_000,), rng)
    rician = k_factor == 4.0
    power = np.abs(centre_tone(paths if rician else paths[:, :2])) ** 2  # the TDL figures are those of the first tap
    assert_mean((power / power.mean() - 1) ** 2, (1 + 2 * k_factor) / (1 + k_factor) ** 2)


@pytest.mark.parametrize("name", TDL)
def test_tdl_delay_spread_is_the_one_asked_for(name):
    profile = standard_profile(name, 80e-9)
    mean_s = profile.power @ profile.delay_s
    # The standard's rounded tables have spreads within 0.7% of one.
    assert np.sqrt(profile.power @ (profile.delay_s - mean_s) ** 2) == pytest.approx(80e-9, rel=0.007)


@pytest.mark.long
@pytest.mark.parametrize("name", TDL + VEHICLE)
def test_delay_profile_and_frequency_correlation(rng, name):
    profile = standard_profile(name)
    paths = draw_fading(profile, (4000,), rng)
    for delay_s in np.unique(profile.delay_s):
        tap = np.where(paths.delay_s == delay_s, paths.gain, 0).sum(-1)
        assert_mean(
            np.abs(tap) ** 2 + 1e-9 * rng.normal(size=4000), profile.power[profile.delay_s == delay_s].sum(), 4.5
        )
    response = frequency_response(paths, OFDM)
    for lag in (0, 5, 20):
        expected = profile.power @ np.exp(-2j * np.pi * lag * OFDM.spacing_hz * profile.delay_s)
        assert_mean(response[:, 30 + lag] * response[:, 30].conj(), expected)


@pytest.mark.parametrize("lag_s", [2e-4, 5e-4, 1.2e-3])
def test_autocorrelation_is_that_of_the_jakes_spectrum(rng, lag_s):
    paths = draw_fading(uniform_profile(2, OFDM), (20_000,), rng, 500.0)
    assert_mean(centre_tone(paths, lag_s) * centre_tone(paths).conj(), special.j0(2 * np.pi * 500 * lag_s))


@pytest.mark.parametrize("name", VEHICLE)
def test_vehicle_taps_have_one_sided_jakes_spectra(rng, name):
    profile = standard_profile(name)
    paths = draw_fading(profile, (10_000,), rng)
    for delay_s, power, edge_hz in zip(
        profile.delay_s[1:], profile.power[1:], profile.doppler_edge_hz[1:], strict=True
    ):
        tap = paths[:, paths.delay_s[0] == delay_s]
        turn = 2 * np.pi * edge_hz * 4e-4
        expected = power * (special.j0(turn) + 1j * special.struve(0, turn))
        assert_mean(centre_tone(tap, 4e-4) * centre_tone(tap).conj(), expected)


@pytest.mark.parametrize(
    ("table", "column", "scale"), [("tdl_38901", "normalized_delay", 1e-7), ("v2v_80211p_taps", "delay_ns", 1e-9)]
)
def test_bundled_tables_equal_the_published_figures(real_data, table, column, scale):
    rows = list(csv.DictReader((real_data / f"{table}.csv").read_text().splitlines()))
    for model in {row["model"] for row in rows}:
        own = [row for row in rows if row["model"] == model]
        profile = standard_profile(model.lower() if model.startswith("TDL") else "v2v-" + model.replace("_", "-"))
        power = np.array([10 ** (float(row["power_db"]) / 10) for row in own])
        np.testing.assert_allclose(profile.power, power / power.sum())
        np.testing.assert_allclose(profile.delay_s, [float(row[column]) * scale for row in own])
