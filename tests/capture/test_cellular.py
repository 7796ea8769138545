"""NR's turn of each symbol, and the half-subcarrier shift of LTE's uplink, built from the standards' formulas."""

import numpy as np
import pytest
from radio import C, assert_found, noisy, qpsk

import linksim

pytestmark = pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")
TONES = 256


def signal(grid, ofdm, delay_s=0.0, closing_mps=0.0, turned=False, shift=0.0):
    """One path's samples: Σ a·exp(j2π(k + shift)Δf·(t - t_body)), times exp(-j2π·f₀·t_body) if it is ``turned``."""
    spacing_hz, scale = ofdm["spacing_hz"], int(ofdm["spacing_hz"] // 15e3)
    prefixes, rate = np.resize([18 + 2 * scale] + [18] * (7 * scale - 1), len(grid)), TONES * spacing_hz
    ends = np.cumsum(prefixes + TONES)
    time_s = np.arange(ends[-1]) / rate
    symbol = np.searchsorted(ends, (time_s - delay_s) * rate + 1e-6, "right")
    body_s = (ends[symbol] - TONES) / rate
    hz = (np.arange(TONES) - TONES // 2 + shift) * spacing_hz
    samples = (grid[symbol] * np.exp(2j * np.pi * hz * (time_s - delay_s - body_s)[:, None])).sum(1) / TONES**0.5
    samples *= (time_s >= delay_s) * np.exp(-2j * np.pi * ofdm["carrier_hz"] * body_s * turned)
    return samples * np.exp(4j * np.pi * closing_mps * ofdm["carrier_hz"] / C * time_s)


def cell(spacing_hz, carrier_hz):
    return {"subcarriers": TONES, "cyclic_prefix": 18, "spacing_hz": spacing_hz, "carrier_hz": carrier_hz}


def used_grid(rng, symbols):
    return qpsk(rng, symbols, TONES) * (np.abs(np.arange(TONES) - 127.5) < 90)


def said(result):
    return " ".join(result.summary["warnings"])


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize(
    ("ofdm", "symbols", "prefixes"),
    [(cell(30e3, 3750e6), 14, "nr"), (cell(30e3, 3549.99e6), 28, None), (cell(15e3, 2140.1e6), 14, "nr")],
)
def test_nrs_turn_is_adopted_where_it_was_made_and_only_there(rng, ofdm, symbols, prefixes, turned):
    grid = used_grid(rng, symbols)
    heard = noisy(rng, signal(grid, ofdm, 2 * 120 / C, 10, turned))
    result = linksim.estimate(heard, grid, {"ofdm": ofdm}, prefixes=prefixes)
    assert_found(result, 120, 10)
    assert ("as NR sends it" in said(result)) == turned


@pytest.mark.parametrize("seed", range(12))
def test_no_carrier_or_snr_gives_a_wrong_speed_with_an_error_bar(seed):
    rng = np.random.default_rng(seed)
    ofdm, grid = cell(30e3, 3300e6 + 15e3 * rng.integers(30_000)), used_grid(rng, 14)
    heard = noisy(rng, signal(grid, ofdm, 2 * 120 / C, 10, turned=seed % 3 > 0), 10 ** rng.uniform(-2, 0.7))
    result = linksim.estimate(heard, grid, {"ofdm": ofdm}, prefixes="nr")
    if result.summary["bounds_hold"]:
        assert_found(result, 120, 10)
    else:
        assert "cannot show whether" in said(result)


def test_where_the_samples_cannot_tell_both_speeds_are_given_and_the_sent_samples_decide(rng):
    ofdm, grid = cell(30e3, 3750e6), used_grid(rng, 14)
    ofdm["carrier_hz"] = (round(3750e6 * 274 / 7.68e6) + 0.015) * 7.68e6 / 274
    heard = noisy(rng, signal(grid, ofdm, 2 * 120 / C, 10, turned=True), 1)
    result = linksim.estimate(heard, grid, {"ofdm": ofdm}, prefixes="nr")
    assert not result.summary["bounds_hold"] and "With it, the strongest echo closes at" in said(result)
    assert_found(linksim.estimate(heard, signal(grid, ofdm, turned=True), {"ofdm": ofdm}, prefixes="nr"), 120, 10)


@pytest.mark.parametrize("as_samples", [False, True])
@pytest.mark.parametrize("prefixes", ["lte", None])
def test_ltes_uplink_is_read_with_its_half_subcarrier(rng, as_samples, prefixes):
    ofdm, grid = cell(15e3, 1950e6), used_grid(rng, 14)
    heard = noisy(rng, signal(grid, ofdm, 2 * 300 / C, 10, shift=0.5))
    reference = signal(grid, ofdm, shift=0.5) if as_samples else grid
    result = linksim.estimate(heard, reference, {"ofdm": ofdm}, prefixes=prefixes)
    assert_found(result, 300, 10)
    assert "half a spacing higher" in said(result)


@pytest.mark.parametrize("how", [{"turned": True}, {"shift": 0.5}])
@pytest.mark.parametrize("options", [{"latency": "leakage"}, {"changes": {"radar.clutter_removal": True}}])
def test_both_work_beside_leakage(rng, how, options):
    ofdm, grid = cell(30e3, 3750e6), used_grid(rng, 28)
    heard = noisy(rng, 3 * signal(grid, ofdm, **how) + signal(grid, ofdm, 2 * 150 / C, 45, **how))
    assert_found(linksim.estimate(heard, grid, {"ofdm": ofdm}, prefixes="nr", **options), 150, 45)
