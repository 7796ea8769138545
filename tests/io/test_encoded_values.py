"""Attributes and types that change what a file's numbers mean are understood, or refused by name."""

import json

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import xarray
from reference import complex_normal

from linksim import InputError, LinksimWarning, Numerology
from linksim._io.array_files import list_arrays
from linksim._io.channels.channel_files import ChannelLayout, read_channels
from linksim._io.channels.path_lists import read_path_lists
from linksim._io.channels.touchstone import read_touchstone

pytestmark = pytest.mark.filterwarnings("error")
OFDM = Numerology()
GAINS = np.array([[1 + 1j, 0.5j, 0.1 - 0.2j]])


def as_octave(file, name, kind, value, **attributes):
    group = file.create_group(name)
    group.attrs["OCTAVE_NEW_FORMAT"], group["type"] = np.uint8(1), np.bytes_(kind)
    if isinstance(value, dict):
        group.create_group("value").update(value)
    else:
        group.create_dataset("value", data=value).attrs.update(attributes)


def octave_range(base, limit, step):
    return np.array((base, limit, step), [(field, float) for field in ("base", "limit", "increment")])


@pytest.mark.parametrize(
    ("kind", "ends", "attributes", "values"),
    [
        ("double_range", (0, 1e-7, 5e-8), {"OCTAVE_RANGE_NELEM": 3}, [0, 5e-8, 1e-7]),
        ("range", (0, 0.3, 0.1), {}, [0, 0.1, 0.2, 0.3]),
        ("range", (5, 0.5, -2), {}, [5, 3, 1]),
        ("range", (7, 2, 0), {}, [7, 7]),
    ],
)
def test_octaves_ranges_are_arrays(tmp_path, kind, ends, attributes, values):
    with h5py.File(tmp_path / "r.h5", "w") as file:
        as_octave(file, "tau", kind, octave_range(*ends), **attributes)
        as_octave(file, "nothing", "matrix", [0, 3], OCTAVE_EMPTY_MATRIX=1)
    (array,) = list_arrays(tmp_path / "r.h5").values()
    assert array.name == "tau"
    np.testing.assert_allclose(array.load(), [values])


def test_frequencies_in_a_range_or_with_units_place_the_response(tmp_path):
    offsets_hz = OFDM.spacing_hz * np.arange(-40, 40)
    response, hz = np.exp(-2j * np.pi * offsets_hz * 3e-7)[None], OFDM.carrier_hz + offsets_hz
    with h5py.File(tmp_path / "octave.h5", "w") as file:
        as_octave(file, "H", "complex matrix", response.T)
        as_octave(file, "freq_hz", "double_range", octave_range(hz[0], hz[-1], OFDM.spacing_hz))
    with h5py.File(tmp_path / "units.h5", "w") as file:
        file["H"] = response
        file.create_dataset("subcarrier", data=offsets_hz / 1e3).attrs["units"] = "kHz"
    for name in ("octave.h5", "units.h5"):
        with pytest.warns(LinksimWarning, match="64 that lie on the subcarriers"):
            np.testing.assert_allclose(read_channels(tmp_path / name, ChannelLayout(), OFDM)[0], response[:, 8:72])


def write_paths(path, delays, encoding=None, gains=GAINS, **attributes):
    arrays = {"a": (("device", "path"), gains), "tau": (("device", "path"), delays, attributes)}
    xarray.Dataset(arrays).to_netcdf(path, engine="h5netcdf", encoding={"tau": encoding or {}})
    return read_path_lists(path, carrier_phase="included")


@pytest.mark.parametrize(
    "encoding",
    [
        {"dtype": "int16", "scale_factor": 0.1, "_FillValue": -999},
        {"dtype": "int16", "scale_factor": np.float32(0.1), "add_offset": np.float32(100), "missing_value": 32767},
        {"dtype": "float32", "_FillValue": 1e20},
        {},
    ],
)
def test_netcdfs_packing_and_units_are_undone_and_a_missing_path_is_none(tmp_path, encoding):
    paths = write_paths(tmp_path / "p.nc", [[290.2, 10.5, np.nan]], encoding, units="nanoseconds")
    np.testing.assert_allclose(paths.delay_s, [[[290.2e-9, 10.5e-9]]], rtol=1e-6)
    np.testing.assert_allclose(paths.gain, GAINS[None, :, :2])


@pytest.mark.parametrize(
    ("stored", "attributes", "values"),
    [
        (np.int8([-56, 1, -1]), {"_Unsigned": "true", "_FillValue": np.int8([-1])}, [200, 1, np.nan]),
        (np.int16([5, 50, 500]), {"valid_range": np.int16([10, 100]), "scale_factor": 2.0}, [np.nan, 100, np.nan]),
        (np.float32([1, -99.9, 3]), {"missing_value": [-99.9, 3.0]}, [1, np.nan, np.nan]),
        (np.float32([1, 9.969209968386869e36, -4]), {"valid_min": 0}, [1, np.nan, np.nan]),
        (np.array([(2, -4)], [("real", "i2"), ("imag", "i2")]), {"scale_factor": 0.5}, [1 - 2j]),
    ],
)
def test_the_other_attributes_of_the_cf_conventions(tmp_path, stored, attributes, values):
    with h5py.File(tmp_path / "v.nc", "w") as file:
        file.create_dataset("v", data=stored).attrs.update(attributes)
    np.testing.assert_array_equal(list_arrays(tmp_path / "v.nc")["v"].load(), values)


def test_units_mark_decibels_and_degrees_and_a_doubtful_one_is_refused(tmp_path):
    def read(**units):
        with h5py.File(tmp_path / "p.h5", "w") as file:
            for (name, unit), value in zip(units.items(), (-20.0, 0.3, 90.0), strict=False):
                file.create_dataset(name, data=[[value]]).attrs["units"] = unit
        return read_path_lists(tmp_path / "p.h5", carrier_phase="included")

    paths = read(gains="dB", delays="µs", phases="degrees")
    assert (paths.gain.item(), paths.delay_s.item()) == pytest.approx((0.1j, 3e-7))
    with pytest.raises(InputError, match="'samples', and linksim knows s, ms"):
        read(gains="dB", delays="samples")
    with pytest.raises(InputError, match="'us', which its name contradicts"):
        read(gains="dB", delays_ns="us")


def test_what_cannot_be_read_is_refused_by_name(tmp_path, rng):
    values = complex_normal(rng, 64)
    scipy.io.savemat(tmp_path / "v5.mat", {"H": scipy.sparse.csc_matrix(values[None]), "gain": values.real})
    with h5py.File(tmp_path / "v73.mat", "w") as file:
        file.create_group("H").update({"data": values, "ir": np.zeros(64, int), "jc": np.arange(65)})
        file["H"].attrs.update(MATLAB_class="double", MATLAB_sparse=1)
    with h5py.File(tmp_path / "octave.h5", "w") as file:
        as_octave(file, "H", "sparse complex matrix", {"data": values, "nr": 1, "nc": 64})
    with h5py.File(tmp_path / "virtual.h5", "w") as file:
        layout = h5py.VirtualLayout((64,), complex)
        layout[:] = h5py.VirtualSource("gone.h5", "H", (64,))
        file.create_virtual_dataset("H", layout)
    with scipy.io.netcdf_file(tmp_path / "classic.nc", "w") as file:
        file.createDimension("subcarrier", 64)
    sparse = dict.fromkeys(("v5.mat", "v73.mat", "octave.h5"), r"Save full\(H\)")
    for name, words in (sparse | {"virtual.h5": "lie in other files", "classic.nc": "classic netCDF"}).items():
        with pytest.raises(InputError, match=words):
            read_channels(tmp_path / name, ChannelLayout(), OFDM)


S = np.array([[0.1 - 0.2j, 0.05j], [0.3 + 0.4j, -0.2 + 0.1j]])


def parameters(kind, ohms):
    """Of the two-port S, from the voltages and currents of a wave into each port."""
    (v1, v2), (i1, i2) = np.eye(2) + S, (np.eye(2) - S) / ohms
    given, by = {"Z": ((v1, v2), (i1, i2)), "Y": ((i1, i2), (v1, v2)), "H": ((v1, i2), (i1, v2))}[
        kind.replace("G", "H")
    ]
    matrix = np.array(given) @ np.linalg.inv(by)
    return np.linalg.inv(matrix) if kind == "G" else matrix


def rows(values):
    numbers = " ".join(f"{value.real:.15g} {value.imag:.15g}" for value in values)
    return "".join(f"{ghz} {numbers}\n" for ghz in (1, 2))


def version_2(options, keywords, data, count=2):
    return f"[Version] 2.0\n{options}\n[Number of Ports] 2\n{keywords}\n[Number of Frequencies] {count}\n" + (
        f"[Network Data]\n{data}[End]\n"
    )


def read_s(path, text):
    path.write_text(text)
    return read_touchstone(path, "S11,S12,S21,S22", "uplink.variable").values[0, :, 0].reshape(2, 2)


@pytest.mark.parametrize("kind", "ZYHG")
@pytest.mark.parametrize("options", ["# GHz {} RI R 50", "# {} RI", "# r 75 ri {} ghz ! any order"])
def test_touchstones_other_parameters_give_the_same_network(tmp_path, kind, options):
    normalised = options.format(kind) + "\n" + rows(parameters(kind, 1).T.ravel())
    np.testing.assert_allclose(read_s(tmp_path / "n.s2p", normalised), S, atol=1e-12)
    in_ohms = rows(parameters(kind, 75 if "75" in options else 50).ravel())
    text = version_2(options.format(kind), "[Two-Port Data Order] 12_21 ! and not 21_12", in_ohms)
    np.testing.assert_allclose(read_s(tmp_path / "n.ts", text), S, atol=1e-12)


@pytest.mark.parametrize("order", ["[Two-Port Data Order] 21_12", "[Two-Port Data Order] 12_21", ""])
@pytest.mark.parametrize("half", ["Lower", "Upper"])
def test_a_triangular_matrix_is_symmetric_in_either_order(tmp_path, order, half):
    text = version_2("# GHz S RI", f"{order}\n[Matrix Format] {half}", rows([S[0, 0], S[1, 0], S[1, 1]]))
    np.testing.assert_allclose(read_s(tmp_path / "n.ts", text), [[S[0, 0], S[1, 0]], S[1]])


def test_a_touchstone_file_that_is_short_or_has_mixed_modes_says_so(tmp_path):
    with pytest.raises(InputError, match="states 3 frequencies, and has 2"):
        read_s(tmp_path / "n.ts", version_2("# GHz S RI", "", rows(S.ravel()), 3))
    with pytest.warns(LinksimWarning, match="mixed-mode"):
        read_s(tmp_path / "n.ts", version_2("# GHz S RI", "[Mixed-Mode Order] D1,2 C1,2", rows(S.ravel())))


@pytest.mark.parametrize("with_carrier", [False, True])
def test_nists_reflections_tell_the_carrier_phase_where_the_line_of_sight_cannot(tmp_path, with_carrier):
    delay_s, bounces = np.array([2.3e-8, 2.30386146e-8, 2.68519091e-8, 3.2e-8 + 1e-13]), np.array([0, 1, 1, 2])
    turn_rad, gain_db = 2 * np.pi * 60e9 * delay_s, np.array([-84.0, -94, -95, -107])
    phase = (np.pi * bounces + turn_rad * with_carrier) % (2 * np.pi)
    record = {"tx": 1, "rx": 0, "delay": delay_s.tolist(), "gain": gain_db.tolist(), "phase": phase.tolist()}
    (tmp_path / "qd.json").write_text(json.dumps(record))
    expected = 10 ** (gain_db / 20) * (-1.0) ** bounces * np.exp(-1j * turn_rad)
    np.testing.assert_allclose(read_path_lists(tmp_path / "qd.json", carrier_hz=60e9).gain[0, 0], expected)
