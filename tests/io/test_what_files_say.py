"""What a channel file says of itself is used or checked."""

import sys

import h5py
import numpy as np
import pytest
import scipy.io
import xarray
from reference import complex_normal, error_db

from linksim import InputError, LinksimWarning, Numerology
from linksim._io.channels.channel_files import ChannelLayout, read_channels, read_precoders

pytestmark = pytest.mark.filterwarnings("error")
OFDM = Numerology()
TONES_HZ = OFDM.indices * OFDM.spacing_hz


def response(offsets_hz, delay_s=0.0):
    return (1 + 0.7 * np.exp(-2j * np.pi * offsets_hz * 50e-9)) * np.exp(-2j * np.pi * offsets_hz * delay_s)


def table(path, name, labels, values):
    np.savetxt(path, np.c_[labels, values.real, values.imag], delimiter=",", header=f"{name},real,imag", comments="")
    return path


def read(path, ofdm=OFDM, **layout):
    return read_channels(path, ChannelLayout(**layout), ofdm)


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("frequency_hz", 5.89e9 + TONES_HZ),
        ("Freq (GHz)", np.round(5.89 + TONES_HZ / 1e9, 6)),
        ("frequency", 5890 + TONES_HZ / 1e6),
        ("f_khz", TONES_HZ / 1e3),
        ("subcarrier", OFDM.indices),
        ("bin", np.arange(1, 65)),
    ],
)
def test_labels_place_their_rows_in_any_order(tmp_path, rng, name, labels):
    order = rng.permutation(64)
    np.testing.assert_allclose(
        read(table(tmp_path / "h.csv", name, labels[order], response(TONES_HZ)[order]))[0, 0], response(TONES_HZ)
    )


@pytest.mark.parametrize(
    ("step_hz", "count", "delay_s"), [(1.5625e6, 64, 0), (1.5625e6, 64, 400e-9), (37e3, 401, 1e-6), (78125, 201, 0)]
)
def test_a_sweep_that_covers_the_band_is_resampled_with_a_notice(tmp_path, step_hz, count, delay_s):
    offsets_hz = (np.arange(count) - count // 2) * step_hz
    path = table(tmp_path / "h.csv", "frequency_hz", 5.89e9 + offsets_hz, response(offsets_hz, delay_s))
    with pytest.warns(LinksimWarning, match=f"{count} frequencies over"):
        assert error_db(read(path)[0, 0], response(TONES_HZ, delay_s)) < -60


@pytest.mark.parametrize(
    ("name", "labels", "words"),
    [
        ("frequency_hz", 5.89e9 + TONES_HZ / 2, "does not cover the band"),
        ("frequency_hz", 2.4e9 + TONES_HZ, "does not cover the band"),
        ("frequency", TONES_HZ * 3.3, "name its unit"),
        ("frequency_hz", 5.89e9 + TONES_HZ * 7.1, "changes too much"),
        ("subcarrier", OFDM.indices + 1, "runs from -31 to 32"),
        ("subcarrier", OFDM.indices / 2, "whole indices"),
        ("subcarrier", np.arange(5, 45), "do not show where"),
        ("delay_ns", np.arange(64) * 10.0, "holds delays"),
    ],
)
def test_labels_that_do_not_fit_are_refused(tmp_path, rng, name, labels, words):
    with pytest.raises(InputError, match=words):
        read(table(tmp_path / "h.csv", name, labels, complex_normal(rng, len(labels))))


def test_each_row_keeps_its_own_index_even_if_the_count_fits_by_chance(tmp_path):
    ofdm = Numerology(null_subcarriers=(-32, -31, -30, -29, 28, 29, 30, 31))
    kept = (np.abs(OFDM.indices) <= 28) & (OFDM.indices != 0)
    path = table(tmp_path / "h.csv", "subcarrier", OFDM.indices[kept], response(TONES_HZ)[kept])
    header = ",".join(f"sc{index}" for index in OFDM.indices[kept])
    np.savetxt(wide := tmp_path / "wide.csv", response(TONES_HZ)[None, kept], delimiter=",", header=header, comments="")
    for file in (path, wide):
        with pytest.warns(LinksimWarning, match=r"no value for 1 of the subcarriers, \[0\]"):
            np.testing.assert_allclose(read(file, ofdm)[0, 0], response(TONES_HZ) * kept * ofdm.used)


def test_unsigned_bins_with_holes_follow_the_order(tmp_path):
    ofdm = Numerology(null_subcarriers=(*range(-32, -26), 0, *range(27, 32)))
    path = table(tmp_path / "h.csv", "bin", OFDM.indices[ofdm.used] % 64, response(TONES_HZ)[ofdm.used])
    np.testing.assert_allclose(read(path, ofdm, order="fft")[0, 0], response(TONES_HZ) * ofdm.used)
    signed = table(tmp_path / "b.csv", "subcarrier", OFDM.indices[ofdm.used], response(TONES_HZ)[ofdm.used])
    np.testing.assert_allclose(read_precoders(signed, None, ofdm, 1)[0, 0], response(TONES_HZ) * ofdm.used)


def test_numbered_taps_keep_their_delay(tmp_path):
    path = table(tmp_path / "h.csv", "tap", [3, 4], np.array([1j, 2]))
    assert read(path, domain="taps").tolist() == [[[0, 0, 0, 1j, 2]]]


@pytest.mark.parametrize("save", [lambda path, arrays: np.savez(path, **arrays), scipy.io.savemat])
def test_frequencies_beside_an_array_are_used(tmp_path, save):
    offsets_hz = np.linspace(20e6, -20e6, 101)
    save(path := tmp_path / "h.npz", {"H": response(offsets_hz)[None], "freq": 5.89e9 + offsets_hz})
    with pytest.warns(LinksimWarning, match="resampled"):
        assert error_db(read(path)[0, 0], response(TONES_HZ)) < -60


def test_named_axes_are_used(tmp_path, rng):
    values = complex_normal(rng, 64, 3, 2)
    array = xarray.DataArray(
        values, {"subcarrier": np.fft.ifftshift(OFDM.indices)}, ("subcarrier", "device", "snapshot"), "H"
    )
    array.to_netcdf(path := tmp_path / "h.h5", engine="h5netcdf", invalid_netcdf=True)
    np.testing.assert_array_equal(read(path), np.fft.fftshift(values.T, -1))


@pytest.mark.parametrize(
    ("ports", "form", "variable", "column"), [(1, "RI", None, 0), (2, "DB", None, 1), (2, "MA", "S12", 2)]
)
def test_touchstone(tmp_path, ports, form, variable, column):
    h = response(TONES_HZ)
    pair = {
        "RI": (h.real, h.imag),
        "MA": (abs(h), np.angle(h, deg=True)),
        "DB": (20 * np.log10(abs(h)), np.angle(h, deg=True)),
    }[form]
    rows = np.full((64, 2 * ports**2), 0.01)
    rows[:, 2 * column : 2 * column + 2] = np.transpose(pair)
    path = tmp_path / f"vna.S{ports}P"
    np.savetxt(
        path,
        np.c_[5890 + TONES_HZ / 1e6, rows],
        header=f"! a sweep\n# MHz S {form} R 50",
        comments="",
        encoding="utf-8-sig",
    )
    np.testing.assert_allclose(read(path, variable=variable)[0, 0], h)
    with pytest.raises(InputError, match=f"has {ports} ports"):
        read(path, variable="S31")


def test_touchstone_names_its_extra_and_its_faults(tmp_path, monkeypatch):
    (path := tmp_path / "vna.s2p").write_text("# GHz S RI R 50\n5.8 1 0 x\n")
    with pytest.raises(InputError, match="not a valid Touchstone"):
        read(path)
    monkeypatch.setitem(sys.modules, "skrf.io", None)
    with pytest.raises(InputError, match=r"\[touchstone\]"):
        read(path)


def test_octaves_hdf5_has_reversed_axes(tmp_path, rng):
    taps = complex_normal(rng, 3, 3)
    with h5py.File(path := tmp_path / "h.h5", "w") as file:
        for name, kind in (("s", "scalar struct"), ("s/value/T", "complex matrix"), ("s/value/note", "string")):
            group = file.create_group(name)
            group.attrs["OCTAVE_NEW_FORMAT"], group["type"] = np.uint8(1), np.bytes_(kind)
        file["s/value/T/value"] = taps.T.copy().view([("real", float), ("imag", float)])
        file["s/value/note/value"] = np.int8([[104], [105]])
    for variable in (None, "s.T", "s/value/T/value"):
        np.testing.assert_array_equal(read(path, domain="taps", variable=variable)[0], taps)


def test_soft_links_are_followed_and_loops_and_dead_ends_do_no_harm(tmp_path, rng):
    with h5py.File(path := tmp_path / "h.h5", "w") as file:
        file["runs/7/H"] = taps = complex_normal(rng, 2, 4)
        for name, target in (
            ("H", "/runs/7/H"),
            ("latest", "/runs/7"),
            ("runs/up", "/"),
            ("gone", "/x"),
            ("me", "/me"),
        ):
            file[name] = h5py.SoftLink(target)
    for variable in (None, "H", "latest/H", "/runs/7/H"):
        np.testing.assert_array_equal(read(path, domain="taps", variable=variable)[0], taps)


def test_a_list_in_a_cell_is_refused_as_such(tmp_path):
    (path := tmp_path / "esp32.csv").write_text("type,rssi,len,CSI_DATA\n" + f"CSI_DATA,-50,128,[{'3 -4 ' * 64}]\n" * 3)
    with pytest.raises(InputError, match="line 2: a cell holds a list"):
        read(path)
