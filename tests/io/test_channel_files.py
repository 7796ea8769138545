import warnings

import h5py
import numpy as np
import pytest
import scipy.io

from linksim._base.errors import InputError, LinksimWarning
from linksim._channel.paths import Paths, frequency_response
from linksim._io.channels.channel_files import ChannelLayout, read_channels, read_precoders
from linksim._random.source import complex_normal
from linksim._waveform.numerology import Numerology

pytestmark = pytest.mark.filterwarnings("error")
OFDM = Numerology()
WIFI = Numerology(null_subcarriers=(*range(-32, -26), 0, *range(27, 32)))


def rayleigh(rng, shape=(4, 3), taps=8, subcarriers=64):
    return np.fft.fftshift(np.fft.fft(complex_normal(rng, (*shape, taps)), subcarriers), axes=-1)


def save_hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


def save_v73(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in arrays.items():
            stored = np.rec.fromarrays([values.real.T, values.imag.T], names="real,imag")
            file[name] = stored if np.iscomplexobj(values) else values.T
            file[name].attrs["MATLAB_class"] = np.bytes_("double")


SAVERS = {
    "H.npy": lambda path, H, **_: np.save(path, H),
    "H.npz": np.savez_compressed,
    "H.mat": lambda path, **arrays: scipy.io.savemat(path, arrays),
    "struct.mat": lambda path, **arrays: scipy.io.savemat(path, {"data": arrays, "note": "text"}),
    "v73.mat": save_v73,
    "H.h5": save_hdf5,
}


@pytest.fixture
def read(tmp_path):
    def save_and_read(values, ofdm=OFDM, **layout):
        np.save(tmp_path / "H.npy", values)
        return read_channels(tmp_path / "H.npy", ChannelLayout(**layout), ofdm)

    return save_and_read


@pytest.mark.parametrize("name", SAVERS)
def test_the_only_complex_array_is_read_and_a_cut_file_is_refused(tmp_path, rng, name):
    response, path = rayleigh(rng), tmp_path / name
    SAVERS[name](path, H=response, frequency=np.arange(64.0))
    assert np.array_equal(read_channels(path, ChannelLayout(), OFDM), response)
    path.write_bytes(path.read_bytes()[:4000])
    with pytest.raises(InputError, match=f"{name} is damaged or cut short"):
        read_channels(path, ChannelLayout(), OFDM)


def test_several_complex_arrays_need_a_variable(tmp_path, rng):
    first, second = rayleigh(rng), rayleigh(rng)
    np.savez(path := tmp_path / "H.npz", first=first, second=second)
    assert np.array_equal(read_channels(path, ChannelLayout("second"), OFDM), second)
    with pytest.raises(InputError, match=r"first \(4, 3, 64\), second .*uplink.variable"):
        read_channels(path, ChannelLayout(), OFDM)
    with pytest.raises(InputError, match="Did you mean second"):
        read_channels(path, ChannelLayout("secnd"), OFDM)


def test_axes_links_and_columns_select(read, rng):
    response = rayleigh(rng)
    stored = np.pad(response, [(0, 0), (0, 0), (5, 2)], constant_values=np.nan).transpose(2, 0, 1)
    chosen = read(stored, axes=("subcarrier", "snapshot", "device"), links=(2, 0), columns=(5, 69))
    assert np.array_equal(chosen, response[:, [2, 0]])
    assert np.array_equal(read(response[0, 0, :, None]), response[:1, :1])
    assert np.array_equal(read(response[0].T, axes=("subcarrier", "device", "snapshot")), response[:1])
    assert np.array_equal(read(response[0, :, :5].T, axes=("tap", "device"), domain="taps"), response[:1, :, :5])


@pytest.mark.parametrize("ofdm", [WIFI, Numerology(63, null_subcarriers=(-31, 4))])
def test_fft_order_and_the_used_tones_alone_are_centred(read, rng, ofdm):
    response = rayleigh(rng, subcarriers=ofdm.subcarriers) * ofdm.used
    shifted = np.fft.ifftshift(response, axes=-1)
    assert np.array_equal(read(shifted, ofdm, order="fft"), response)
    assert np.array_equal(read(response[..., ofdm.used], ofdm), response)
    assert np.array_equal(read(shifted[..., np.fft.ifftshift(ofdm.used)], ofdm, order="fft"), response)


def test_the_other_order_is_noticed_by_its_guard_band_or_its_jump(read, rng):
    fractional = frequency_response(Paths(complex_normal(rng, (4, 3, 2)), [0.5e-7, 1.4e-7]), OFDM)
    for response in (rayleigh(rng) * WIFI.used, fractional):
        read(response)
        with pytest.warns(LinksimWarning, match='uplink.order = "fft"'):
            read(np.fft.ifftshift(response, axes=-1))
        with pytest.warns(LinksimWarning, match='uplink.order = "centred"'):
            read(response, order="fft")


@pytest.mark.long
@pytest.mark.parametrize(("subcarriers", "taps"), [(16, 16), (64, 2), (64, 8), (64, 17), (1024, 4)])
def test_single_rayleigh_responses_raise_no_doubt(read, rng, subcarriers, taps):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for response in rayleigh(rng, (150,), taps, subcarriers):
            read(response, Numerology(subcarriers))
    assert not caught


@pytest.mark.parametrize("junk", [1e-2, 1e3])
def test_junk_on_null_tones_is_named_unless_they_are_declared(read, rng, junk):
    response = rayleigh(rng)
    stored = np.where(WIFI.used, response, junk)
    with pytest.warns(LinksimWarning, match=r"\[-32, -31, -30, -29, -28, -27, 0, 27, 28, 29, 30, 31\].*null_sub"):
        read(stored)
    assert np.array_equal(read(stored, WIFI), response * WIFI.used)


def test_magnitudes_and_silent_links_are_doubted(read, rng):
    with pytest.warns(LinksimWarning, match="no imaginary parts"):
        read(np.abs(rayleigh(rng)))
    with pytest.warns(LinksimWarning, match=r"links \[1\] carry nothing"):
        read(rayleigh(rng) * [[1], [0], [1]])


@pytest.mark.parametrize(
    ("values", "layout", "message"),
    [
        (np.ones((64, 3)), {}, r'3 subcarriers.*uplink.axes = \["subcarrier", "device"\]'),
        (np.ones((3, 256)), {}, r"256 subcarriers.*uplink.columns.*ofdm.subcarriers = 256"),
        (np.ones((3, 8)), {}, 'uplink.domain = "taps"'),
        (np.ones((3, 65)), {"domain": "taps"}, "65 taps"),
        (np.ones((2, 2, 2, 64)), {}, "one name per axis"),
        (np.ones((3, 64)), {"axes": ("device", "device")}, "uplink.axes"),
        (np.ones((3, 64)), {"links": (3,)}, "uplink.links.* 0 to 2"),
        (np.ones((3, 64)), {"columns": (8, 72)}, "uplink.columns"),
        (np.ones((0, 64)), {}, "empty"),
        (np.zeros((3, 64)), {}, "only zeros"),
        (np.where(np.arange(64) == 5, np.inf, 1), {}, "inf.* column 5"),
        (np.array([{}]), {}, "pickled objects are never read"),
    ],
)
def test_a_bad_array_is_refused_with_its_mend(read, values, layout, message):
    with pytest.raises(InputError, match=rf"H\.npy.*{message}"):
        read(values, **layout)


def test_a_huge_declared_size_is_refused_before_loading(tmp_path):
    with (tmp_path / "H.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<c16", "fortran_order": False, "shape": (10**12, 64)})
    with h5py.File(tmp_path / "H.h5", "w") as file:
        file.create_dataset("H", (10**12, 64), complex, chunks=(1, 64))
    for name in ("H.npy", "H.h5"):
        with pytest.raises(InputError, match="over the limit"):
            read_channels(tmp_path / name, ChannelLayout(), OFDM)


def test_precoders_come_from_a_result_file_or_a_real_array(tmp_path, rng):
    precoder = rayleigh(rng)
    save_hdf5(path := tmp_path / "results.h5", precoder=precoder, uplink_response=rayleigh(rng))
    assert np.array_equal(read_precoders(path, None, OFDM, 3), precoder)
    with pytest.raises(InputError, match=r"\(4, 3, 64\).*design.file.*\(5, 64\)"):
        read_precoders(path, None, OFDM, 5)
    np.save(path := tmp_path / "B.npy", np.ones((3, 64)))
    with pytest.warns(LinksimWarning, match="null_subcarriers"):
        assert np.array_equal(read_precoders(path, None, WIFI, 3), np.ones((1, 3, 1)) * WIFI.used)


def test_files_saved_by_matlab(real_data):
    row = read_channels(real_data / "matjl_complex_v73.mat", ChannelLayout(), Numerology(7, 2))
    assert row.tolist() == [[[1, -1, 1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j, 1j]]]
    square = read_channels(real_data / "matjl_array_v73.mat", ChannelLayout("a2x2", domain="taps"), OFDM)
    assert square.tolist() == [[[1, 3], [4, 2]]]
    layout = ChannelLayout(axes=("snapshot", "subcarrier"), columns=(128, 192))
    with pytest.warns(LinksimWarning, match=r"-27, 0, 27"):
        assert read_channels(real_data / "nexmon_4366c0_v5.mat", layout, OFDM)[0, 0, 6] == -859 - 584j


def test_measured_responses_in_the_other_order_are_noticed(real_data, read):
    response = np.load(real_data / "atheros_H_80x6x64.npy")
    assert read(response)[0, 0, 4] == pytest.approx(-1.036509 + 0.491903j, abs=1e-6)
    with pytest.warns(LinksimWarning, match="uplink.order"):
        read(np.fft.ifftshift(response, axes=-1))
