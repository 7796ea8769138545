import numpy as np
import pytest

from linksim._base.errors import InputError, LinksimWarning
from linksim._io.tables.readings import read_readings

pytestmark = pytest.mark.filterwarnings("error")
VALUES = [[21.5, 1019.25], [20, 1020.5], [-3.5, 998]]
WIDE = "a,b\n21.5,1019.25\n20,1020.5\n-3.5,998\n"
LONG = "reading,mote,heat\n1,10,1019.25\n1,9,21.5\n3,9,-3.5\n2,9,20\n2,10,1020.5\n3,10,998\n"
LONG_KEYS = {"value_column": "heat", "device_column": "mote"}
WIDE_FORMS = {
    "plain": WIDE,
    "no header": WIDE[4:],
    "title and units": "Log of 3 May\n\na,b\n°C,hPa\n" + WIDE[4:] + "\nEnd of log\n",
    "german": "Zeit;a;b\n01.02.2024;21,5;1.019,25\n02.02.2024;20;1.020,5\n03.02.2024;-3,5;998\n",
    "thousands": 'a,b\n21.5,"1,019.25"\n20,"1,020.5"\n-3.5,998\n',
    "numbered devices": "Time (s),7,12\n0.0,21.5,1019.25\n0.4,20,1020.5\n0.9,-3.5,998\n",
    "pandas index": ",a,b\n0,21.5,1019.25\n1,20,1020.5\n2,-3.5,998\n",
    "remarks": "a,b,seen by\n-,-,-\n21.5,1019.25,Ann\n20,1020.5,\n-3.5,998,Ann\n",
    "T is a temperature": WIDE.replace("a,b", "p,T"),
}


@pytest.fixture
def read(tmp_path):
    def save_and_read(text, **keys):
        (path := tmp_path / "log.csv").write_text(text, encoding="utf-8-sig")
        return read_readings(path, **keys)

    return save_and_read


@pytest.mark.parametrize("form", WIDE_FORMS)
def test_wide_forms_give_the_same_values(read, form):
    values = read(WIDE_FORMS[form]).values
    assert (values.tolist(), values.dtype) == (VALUES, float)


@pytest.mark.parametrize("index_column", [None, "Reading"])
def test_long_form_is_matched_by_its_index(read, index_column):
    readings = read(LONG, index_column=index_column, **LONG_KEYS)
    assert (readings.values.tolist(), readings.device_names, readings.quantity) == (VALUES, ("9", "10"), "heat")


def test_long_form_without_a_shared_index_is_matched_by_order(read):
    text = "time,mote,heat\n0.1,x,1\n0.2,y,2\n0.3,y,4\n0.4,x,3\n"
    assert read(text, **LONG_KEYS).values.tolist() == [[1, 2], [3, 4]]


def test_columns_choose_devices_in_every_form(read, tmp_path):
    np.save(tmp_path / "log.npy", VALUES)
    from_array = read_readings(tmp_path / "log.npy", columns=("1",))
    for readings in (read(WIDE, columns=("b",)), read(LONG, columns=("10",), **LONG_KEYS), from_array):
        assert readings.values.tolist() == [[1019.25], [1020.5], [998]]


def test_gaps_totals_and_unnamed_indices_are_left_out_with_a_warning(read):
    with pytest.warns(LinksimWarning, match=r"a: 2, b: 3.*The 2 that"):
        assert read(WIDE.replace("\n20,", "\nNA,")).values.tolist() == VALUES[::2]
    with pytest.warns(LinksimWarning, match="line 5: the 'Total' row"):
        assert read(WIDE_FORMS["pandas index"] + "Total,38,3037.75\n").values.tolist() == VALUES
    with pytest.warns(LinksimWarning, match="taken as an index"):
        assert read("1,2.5\n2,1.5\n3,4.5\n4,0.5\n").values.shape == (4, 1)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (LONG, {}, 'long form.*readings.device_column = "mote"'),
        (LONG.partition("\n")[2], {}, 'long form.*readings.device_column = "1"'),
        (LONG, {"value_column": "heat"}, "needs readings.device_column"),
        (LONG, LONG_KEYS | {"value_column": "heet"}, "Did you mean heat"),
        (LONG + "3,9,1\n", LONG_KEYS | {"index_column": "reading"}, "line 8.*second reading"),
        (WIDE.replace("20,", "20 °C,"), {}, "line 3, column 'a': '20 °C' is not a number"),
        (WIDE.replace("-3.5", "(3.5)"), {}, "line 4.*not a number"),
        ("room,heat\nhall,1.5\nroof,2.5\nhall,1\nroof,2\n", {}, 'readings.device_column = "room"'),
        (WIDE.replace("20,", "inf,"), {}, "line 3.*not finite"),
        (WIDE.replace(".", ","), {}, "line 2: 4 cells"),
        ("a;b\n1,5;2.5\n2,5;1,5\n", {}, "line 2.*another decimal mark"),
        ("a,b\n0,0\n0,0\n", {}, "only zeros"),
        ("a,b\n1.5,\n,2.5\n", {}, "no reading that every device has"),
    ],
)
def test_a_bad_or_ambiguous_table_is_refused(read, text, keys, message):
    with pytest.raises(InputError, match=rf"log\.csv.*{message}"):
        read(text, **keys)


def test_telosb_motes(real_data):
    path = real_data / "telosb_singlehop.csv"
    with pytest.warns(LinksimWarning, match="1: 4417, 2: 4417, 3: 5039, 4: 5041"):
        readings = read_readings(path, value_column="temperature", device_column="mote_id", index_column="reading")
    assert (readings.values.shape, readings.values[0, 0]) == ((4417, 4), 27.97)
    with pytest.raises(InputError, match='device_column = "mote_id"'):
        read_readings(path)


ROWS = [f"2024-03-0{day},{20 + day % 3}.5,{10 + day % 4}.25" for day in range(1, 7)]


def test_a_cell_that_a_spreadsheet_could_not_show_drops_no_row(read):
    assert len(read("\n".join(["time,a,b", *ROWS[:2], "########,1.5,2.5", *ROWS[2:]])).values) == 7
    for header in (["time,a,b"], []):
        with pytest.raises(InputError, match="'#DIV/0!' is not a number"):
            read("\n".join([*header, "2024-02-29,#DIV/0!,#DIV/0!", *ROWS]))


@pytest.mark.parametrize(
    ("row", "at", "words"),
    [
        ("2024-02-29,error,error", 0, "line 2 has no numbers"),
        ("2024-02-29,NA,NA", 0, "gaps for every device"),
        ("2024-02-29,,", 3, "gaps for every device"),
        ("#2024-02-29,1.5,2.5", 3, "line 5 is a comment"),
        ("2024-02-29,1.5,", 0, "do not all have the same readings"),
    ],
)
def test_no_row_is_dropped_in_silence(read, row, at, words):
    with pytest.warns(LinksimWarning, match=words):
        assert len(read("\n".join(["time,a,b", *ROWS[:at], row, *ROWS[at:]])).values) == 6


def test_a_clock_is_no_device(read):
    rows = "\n".join(f"{i % 3}.5,{1_700_000_000 + 60 * i + i * i % 3},{i % 4}.5" for i in range(12))
    assert read(f"a,created_at,b\n{rows}").other_columns == ("created_at",)
    with pytest.warns(LinksimWarning, match="'wann' holds Unix times"):
        assert read(f"a,wann,b\n{rows}").device_names == ("a", "b")
