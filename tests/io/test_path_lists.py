import json

import numpy as np
import pytest
import scipy.io

from linksim._base.errors import InputError, LinksimWarning
from linksim._io.channels.path_lists import read_path_lists
from linksim._random.source import complex_normal

pytestmark = pytest.mark.filterwarnings("error")
RECORDS = [
    {"TX": 5, "RX": 0, "Delay": [[3e-7], [4e-7]], "Gain": [[-40], [-60]], "Phase": [[0], [0]]},
    {"TX": 2, "RX": 0, "Delay": [[1e-7, 2e-7], [1e-7]], "Gain": [[-20, 0], [0]], "Phase": [[np.pi / 2, 0], [np.pi]]},
    {"TX": 0, "RX": 2, "Delay": [5e-7], "Gain": [20], "Phase": [0]},
]
LINES = "\n".join(map(json.dumps, RECORDS))


@pytest.mark.parametrize("text", [LINES, json.dumps(RECORDS, indent=2)])
def test_nist_links_are_sorted_by_transmitter_and_padded(tmp_path, text):
    (path := tmp_path / "qd.json").write_text(text, encoding="utf-8-sig")
    paths = read_path_lists(path)
    assert np.allclose(paths.gain, [[[0.1j, 1], [0.01, 0]], [[-1, 0], [0.001, 0]]])
    assert paths.delay_s.tolist() == [[[1e-7, 2e-7], [3e-7, 0]], [[1e-7, 0], [4e-7, 0]]]
    assert read_path_lists(path, links=(1,)).delay_s.tolist() == [[[3e-7]], [[4e-7]]]
    assert read_path_lists(path, receiver=2).gain.tolist() == [[[10]]]
    assert read_path_lists(path, receiver=2, carrier_hz=5e5).gain.item() == pytest.approx(-10j)
    with pytest.raises(InputError, match=r"uplink.receiver to one of: 0, 2"):
        read_path_lists(path, receiver=1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LINES[:-9], "line 3.*whole JSON record"),
        (LINES.replace('"Gain"', '"Loss"'), "line 1 has no Gain"),
        (LINES.replace("-20, 0", "-20"), "line 2.*differ in length"),
        (LINES.replace("-40", "null"), "line 1: Gain holds null"),
        (LINES.replace('"TX": 5', '"TX": 2'), "line 2 repeats"),
        (LINES.replace("3e-07", "0.3"), "0.3.*not to be in seconds"),
        (LINES.replace("3e-07", "-3e-07"), "negative delay"),
    ],
)
def test_a_bad_record_is_refused(tmp_path, text, message):
    (path := tmp_path / "qd.json").write_text(text)
    with pytest.raises(InputError, match=message):
        read_path_lists(path)


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize("synthetic", [False, True])
def test_sionna_time_steps_are_snapshots_and_invalid_paths_vanish(tmp_path, rng, batched, synthetic):
    a, tau = complex_normal(rng, (2, 1, 3, 1, 4, 5)), 1e-6 * rng.random((2, 3, 4))
    tau[1, 2, 3] = -1
    stored = {"a": a, "tau": tau if synthetic else tau[:, None, :, None]}
    scipy.io.savemat(path := tmp_path / "rt.mat", {name: x[None] if batched else x for name, x in stored.items()})
    with pytest.warns(LinksimWarning, match="uplink.time_step_s"):
        paths = read_path_lists(path, receiver=1)
    assert np.array_equal(paths.gain, a[1, 0, :, 0].transpose(2, 0, 1) * (tau[1] >= 0))
    assert np.array_equal(paths.delay_s[4], np.maximum(tau[1], 0))


def test_sionna_parts_are_joined_and_the_first_antenna_is_taken(tmp_path, rng):
    a = complex_normal(rng, (1, 2, 3, 1, 4))
    np.savez(path := tmp_path / "rt.npz", a=(a.real, a.imag), tau=np.full((1, 3, 4), 1e-7))
    with pytest.warns(LinksimWarning, match="first of each"):
        assert np.array_equal(read_path_lists(path).gain, a[:, 0, :, 0])


def test_plain_gains_may_share_their_delays(tmp_path):
    np.savez(path := tmp_path / "p.npz", gains=[[1, 2j], [3, 4]], delays=[0, 1e-7])
    paths = read_path_lists(path)
    assert (paths.gain.tolist(), paths.delay_s.tolist()) == ([[[1, 2j], [3, 4]]], [[[0, 1e-7], [0, 1e-7]]])


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"H": [1j]}, "named a and tau"),
        ({"a": [1j, 1], "tau": [0, 0, 0]}, "do not fit"),
        ({"a": [0j], "tau": [0]}, "no path"),
        ({"a": [np.nan], "tau": [0]}, "not a finite"),
        ({"a": [1], "tau": [np.nan]}, "not a finite"),
    ],
)
def test_bad_arrays_are_refused(tmp_path, arrays, message):
    np.savez(path := tmp_path / "p.npz", **arrays)
    with pytest.raises(InputError, match=message):
        read_path_lists(path)


def test_the_nist_hotspot_has_fifteen_uplinks(real_data):
    paths = read_path_lists(real_data / "nist_hotspot_paths.jsonl")
    delays = paths.delay_s[paths.gain != 0]
    assert paths.shape == (1, 15, 21)
    assert (delays.min(), delays.max()) == pytest.approx((0.195e-6, 1.301e-6), abs=1e-9)


CARRIER_HZ = 28e9


@pytest.fixture
def traced(rng):
    """Passband gains [device, path] with a real line of sight, their delays, and the baseband gains."""
    gain, delay_s = complex_normal(rng, (3, 5)) / 4, np.sort(rng.uniform(50e-9, 300e-9, (3, 5)))
    gain[:, 0] = 1
    return gain, delay_s, gain * np.exp(-2j * np.pi * CARRIER_HZ * delay_s)


def as_sionna(values):
    return values[None, None, :, None]


def test_the_carrier_phase_of_sionnas_arrays_is_applied_exactly_once(tmp_path, traced):
    gain, delay_s, baseband = traced

    def read(a, **keys):
        np.savez(tmp_path / "rt.npz", a=a, tau=delay_s[None])
        np.testing.assert_allclose(
            read_path_lists(tmp_path / "rt.npz", carrier_hz=CARRIER_HZ, **keys).gain[0], baseband
        )

    read([as_sionna(gain.real), as_sionna(gain.imag)])  # Paths.a
    read(as_sionna(baseband)[..., None])  # Paths.cir()
    read([as_sionna(baseband.real)[..., None], as_sionna(baseband.imag)[..., None]])
    for a, said, state in ((gain, "It is added", "missing"), (baseband, "which is assumed", "included")):
        read(as_sionna(a), carrier_phase=state)
        with pytest.warns(LinksimWarning, match=said):
            read(as_sionna(a))
    read(as_sionna(baseband.conj()), carrier_phase="reversed")


@pytest.mark.parametrize("case", [str, str.lower])
@pytest.mark.parametrize("with_carrier", [False, True])
def test_the_carrier_phase_of_nists_files_is_applied_exactly_once(tmp_path, traced, with_carrier, case):
    gain, delay_s, baseband = traced
    phases = np.angle(baseband.conj() if with_carrier else gain) % (2 * np.pi)
    fields = zip(delay_s.tolist(), (20 * np.log10(abs(gain))).tolist(), phases.tolist(), strict=True)
    records = [
        dict(zip(map(case, ("TX", "RX", "Delay", "Gain", "Phase")), (k + 1, 0, *link), strict=True))
        for k, link in enumerate(fields)
    ]
    (path := tmp_path / "qd.json").write_text(json.dumps(records))
    np.testing.assert_allclose(read_path_lists(path, carrier_hz=CARRIER_HZ).gain[0], baseband)


def test_nists_phases_that_fit_both_readings_get_a_warning(tmp_path):
    delay_s = [20e-9, 20e-9 + 0.5 / 60e9]
    (path := tmp_path / "qd.json").write_text(
        json.dumps({"TX": 1, "RX": 0, "Delay": delay_s, "Gain": [0, 0], "Phase": [0, np.pi]})
    )
    with pytest.warns(LinksimWarning, match="uplink.carrier_phase"):
        assert abs(read_path_lists(path, carrier_hz=60e9).gain.sum()) < 1e-9
    assert abs(read_path_lists(path, carrier_hz=60e9, carrier_phase="missing").gain.sum()) == pytest.approx(2)


def test_decibels_are_not_taken_for_amplitudes(tmp_path):
    np.savez(path := tmp_path / "p.npz", gains=[[0, -20.0]], delays=[0, 1e-7])
    with pytest.raises(InputError, match="seems to be in dB"):
        read_path_lists(path)
    np.savez(path, gains_db=[[0, -20.0]], phases_deg=[[0, 90]], delays_ns=[0, 100])
    paths = read_path_lists(path)
    np.testing.assert_allclose([*paths.gain.ravel(), *paths.delay_s.ravel()], [1, 0.1j, 0, 1e-7], atol=1e-15)


def test_paths_keep_their_doppler_from_an_array_or_from_time_steps(tmp_path, traced, rng):
    _, delay_s, baseband = traced
    doppler_hz = rng.uniform(-450, 450, delay_s.shape)
    steps = as_sionna(baseband[..., None] * np.exp(2j * np.pi * doppler_hz[..., None] * 1e-3 * np.arange(4)))
    np.savez(path := tmp_path / "rt.npz", a=steps, tau=delay_s[None])
    paths = read_path_lists(path, time_step_s=1e-3)
    np.testing.assert_allclose(paths.doppler_hz, [doppler_hz] * 4)
    np.testing.assert_allclose(paths[0].at_time(3e-3).gain, paths.gain[3])
    np.savez(path, a=steps[..., :1], tau=delay_s[None], doppler=doppler_hz[None])
    np.testing.assert_array_equal(read_path_lists(path, links=(2, 0)).doppler_hz[0], doppler_hz[[2, 0]])
    np.savez(path, a=complex_normal(rng, (9, 3, 5)), tau=delay_s)
    with pytest.raises(InputError, match="not the same paths a moment later"):
        read_path_lists(path, time_step_s=1e-3)


def test_nists_paths_get_their_doppler_from_their_delays(tmp_path):
    delays = [[(30 - 2 * step * 0.1) / 299792458] for step in range(3)]  # closing at 2 m/s
    record = {"TX": 1, "RX": 0, "Delay": delays, "Gain": [[-60]] * 3, "Phase": [[0]] * 3}
    (path := tmp_path / "qd.json").write_text(json.dumps(record))
    np.testing.assert_allclose(read_path_lists(path, carrier_hz=60e9, time_step_s=0.1).doppler_hz, 2 * 60e9 / 299792458)


def test_a_downlink_is_used_by_reciprocity(tmp_path, rng):
    a, tau = complex_normal(rng, (12, 1, 1, 1, 4, 1)), 1e-7 * rng.random((12, 1, 4))
    np.savez(path := tmp_path / "rt.npz", a=a, tau=tau)
    with pytest.warns(LinksimWarning, match="read as a downlink"):
        assert np.array_equal(read_path_lists(path, devices=12).gain[0], a.reshape(12, 4))
    assert np.array_equal(read_path_lists(path, downlink=True).delay_s[0], tau[:, 0])
    assert read_path_lists(path, downlink=False, receiver=3).shape == (1, 1, 4)
    (path := tmp_path / "qd.json").write_text(LINES)
    assert read_path_lists(path, downlink=True).gain.tolist() == [[[10]]]


def test_a_stated_carrier_is_checked(tmp_path):
    np.savez(path := tmp_path / "p.npz", a=[[1j]], tau=[0], carrier_hz=28e9)
    with pytest.raises(InputError, match=r"traced at 2\.8e"):
        read_path_lists(path, carrier_hz=5.89e9)
