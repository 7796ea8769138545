import numpy as np
import pytest

from linksim._base.errors import InputError, LinksimWarning
from linksim._io.channels.channel_files import ChannelLayout, read_channels
from linksim._random.source import complex_normal
from linksim._waveform.numerology import Numerology

pytestmark = pytest.mark.filterwarnings("error")
OFDM = Numerology(3, 1)
RESPONSE = [[1.5 + 2j, -1j, 3], [0.25 - 1j, 2 + 2j, -1 + 0.5j]]
MATLAB = "1.5+2i,0-1i,3\n0.25-1i,2+2i,-1+0.5i\n"
FORMS = {
    "matlab": MATLAB,
    "matlab display": "  1.5 + 2.0i   0 - 1i   3 + 0i\n  0.25 - 1i   2 + 2i  -1 + 0.5i\n",
    "tabs": MATLAB.replace(",", "\t"),
    "decimal commas": MATLAB.replace(",", ";").replace(".", ","),
    "declared delimiter": "sep=;\n" + MATLAB.replace(",", ";"),
    "spreadsheet": 'Lab 3,,,\n,,,\n,a,b,c\nnear,"1.5+2i",-i,3\n,,,\nfar,0.25\u22121i,2+2i,-1+0.5i\n',
    "pandas": ",0,1,2\n0,(1.5+2j),-1j,(3+0j)\n1,(0.25-1j),(2+2j),(-1+0.5j)\n",
    "remarks": "a,b,c,remark\n" + MATLAB.replace("3\n", "3,checked\n"),
    "comment": "# measured, on Monday\n" + MATLAB,
    "interleaved parts": "re0,im0,re1,im1,re2,im2\n1.5,2,0,-1,3,0\n0.25,-1,2,2,-1,0.5\n",
    "parts in blocks": "# I0 I1 I2 Q0 Q1 Q2\n1.5 0 3 2 -1 0\n0.25 2 -1 -1 2 0.5\n",
    "a row per tone": "Frequency (Hz),Re(H1),Im(H1),Re(H2),Im(H2)\n"
    "-156250,1.5,2,0.25,-1\n0,0,-1,2,2\n156250,3,0,-1,0.5\n",
    "long": "device,subcarrier,real,imag\n0,0,0,-1\n0,1,3,0\n0,-1,1.5,2\n1,0,2,2\n1,1,-1,0.5\n1,-1,0.25,-1\n",
}


def read(tmp_path, text, **layout):
    (path := tmp_path / "H.csv").write_text(text, encoding="utf-16")
    return read_channels(path, ChannelLayout(**layout), OFDM)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_response(tmp_path, form):
    assert read(tmp_path, FORMS[form]).tolist() == [RESPONSE]


@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
def test_what_numpy_saves_is_read_exactly(tmp_path, rng, delimiter):
    response, path = complex_normal(rng, (2, 3)), tmp_path / "H.txt"
    np.savetxt(path, response, delimiter=delimiter, header="two links")
    assert np.array_equal(read_channels(path, ChannelLayout(), OFDM)[0], response)
    for index in ([], [np.arange(3)]):
        np.savetxt(path, np.column_stack([*index, response[0].real, response[0].imag]), delimiter=delimiter)
        assert np.array_equal(read_channels(path, ChannelLayout(), OFDM)[0], response[:1])


def test_a_short_row_of_tone_numbers_is_a_header_with_a_warning(tmp_path):
    with pytest.warns(LinksimWarning, match="line 1: -1, 0, 1 is taken as the header"):
        assert read(tmp_path, "-1,0,1\n" + MATLAB).tolist() == [RESPONSE]


def test_a_first_tap_that_happens_to_count_is_kept(tmp_path):
    assert read(tmp_path, "0,0.5i\n1,0.25i\n", domain="taps").tolist() == [[[0, 0.5j], [1, 0.25j]]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MATLAB.replace("2+2i", "oops"), "line 2, column 2: 'oops' is not a number"),
        (MATLAB.replace("1.5+2i", "oops"), "line 1, column 1: 'oops' is not a number"),
        (MATLAB.replace(",-1+0.5i", ""), "line 2, column 3: a value is missing"),
        (MATLAB.replace("2+2i", "NaN"), "link 1, column 1"),
        ("1.5,2,0,-1,3,0\n0.25,-1,2,2,-1,0.5\n", "does not say which are imaginary"),
        ("magnitude,phase\n1.5,2\n1,0\n2,1\n", "magnitude or a phase"),
        ("real,imag,snr\n1.5,2,9\n1,0,9\n2,1,9\n", "'snr' is not one of a pair"),
        ("real\timag\n1,234\t2\n1\t0\n2\t1\n", "line 2.*'1,234' may have a decimal comma or a thousands"),
        (FORMS["long"] + "1,1,5,5\n", "line 8 repeats"),
        (FORMS["long"].replace("1,0,2,2\n", ""), "missing rows"),
        ("real,imag\n", "no rows of numbers"),
    ],
)
def test_a_bad_or_ambiguous_table_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"H\.csv.*{message}"):
        read(tmp_path, text)
