"""Tables of where targets were."""

import numpy as np
import pytest

import linksim
from linksim._job.inputs import read_inputs

pytestmark = pytest.mark.filterwarnings("error::linksim.LinksimWarning")
ROWS = [(0.0, 1, 2), (0.5, 2, 2.5), (1.0, 3, 3), (1.5, 4, 3.5), (2.0, 5, 4)]


def read(tmp_path, text, **target):
    (tmp_path / "way.csv").write_text(text, "utf-8")
    scenario = linksim.load_scenario({"track": {}, "targets": [{"trajectory": str(tmp_path / "way.csv")} | target]})
    return read_inputs(scenario)[1].trajectories[0]


def table(header, times=None, rows=ROWS, scale=1, delimiter=","):
    times = times or [row[0] for row in rows]
    lines = [f"{time},{x * scale},{y * scale}" for time, (_, x, y) in zip(times, rows, strict=True)]
    return "\n".join([header, *lines]).replace(",", delimiter)


CLOCK = ["59:59.0", "59:59.5", "00:00.0", "00:00.5", "00:01.0"]


@pytest.mark.parametrize(
    "text",
    [
        table("time_s,x_m,y_m"),
        table("Time (s),X [m],Y [m]", delimiter=";").replace(".", ","),
        table("t,x,y", delimiter="\t"),
        table("time_ms,x_cm,y_cm", [0, 500, 1000, 1500, 2000], scale=100),
        table("timestamp,posX,posY", [1_700_000_000_000 + 500 * i for i in range(5)]),
        table(
            "time,east,north", [f"2024-02-{28 + (i > 1)}T{'00' if i > 1 else '23'}:{t}Z" for i, t in enumerate(CLOCK)]
        ),
        table(
            "time,x,y",
            [
                f"{30 + (i > 1)}.01.2024 {'12' if i > 1 else '11'}:{t} {'AM' if i > 1 else 'PM'}"
                for i, t in enumerate(CLOCK)
            ],
        ),
        table("time,x,y", [f"2024-03-31 {'03' if i > 1 else '01'}:{t}+0{1 + (i > 1)}:00" for i, t in enumerate(CLOCK)]),
        table("date,time,x,y", [f"2024-12-{30 + (i > 1)},{'00' if i > 1 else '23'}:{t}" for i, t in enumerate(CLOCK)]),
        table("time,x,y", ["10:00.0", "10:00.5", "10:01.0", "10:01.5", "10:02.0"]),
    ],
)
def test_the_same_way_in_many_spellings(text, tmp_path):
    position_m, velocity_mps, there = read(tmp_path, text).at(np.array([-0.01, 0, 0.75, 2, 2.01]))
    assert there.tolist() == [False, True, True, True, False]
    np.testing.assert_allclose(position_m[1:4], [[1, 2], [2.5, 2.75], [5, 4]], atol=1e-5)
    np.testing.assert_allclose(velocity_mps, [[2, 1]] * 5, atol=1e-5)


def test_a_stop_is_kept_and_the_velocity_is_the_slope(tmp_path):
    way = read(tmp_path, table("t,x,y", rows=[(0, 0, 0), (1, 9, 0), (2, 10, 0), (4, 10, 0), (6, 10, 8)]))
    position_m, velocity_mps, _ = way.at(time_s := np.linspace(0, 6, 6001))
    np.testing.assert_allclose(position_m[2000:4001], [[10, 0]] * 2001)
    np.testing.assert_allclose(np.gradient(position_m, time_s, axis=0), velocity_mps, atol=0.02)


def test_an_id_picks_its_rows_on_the_clock_of_the_whole_table(tmp_path):
    text = "time,id,x,y\n12:00:00,car,0,0\n12:00:01,car,9,0\n12:00:01,7.0,3,3\n12:00:03,7.0,3,5\n"
    assert read(tmp_path, text, trajectory_id=7).at(np.array([0.5, 2]))[2].tolist() == [False, True]
    for target, words in (({}, r"2 ids \(car, 7\)"), ({"trajectory_id": "cat"}, "no id 'cat'.*car")):
        with pytest.raises(linksim.InputError, match=words):
            read(tmp_path, text, **target)


@pytest.mark.parametrize(
    ("rows", "words", "there"),
    [
        (ROWS[::-1], "lines 2 and 3: the times are not in order", True),
        ([*ROWS, ROWS[-1]], "lines 6 and 7: the row is repeated", True),
        ([*ROWS[:2], (1.0, "", 3), *ROWS[3:]], "line 4: a cell is empty", True),
        ([(-9, 0, 0), (-8.5, 0, 0), *((t + 1, x, y) for t, x, y in ROWS)], "lines 3 and 4: a gap of 9.5 s", False),
        ([*ROWS[:3], (1.5, 30, 3.5)], "lines 4 and 5: the speed is 54 m/s", True),
    ],
)
def test_what_is_doubtful_is_named(rows, words, there, tmp_path):
    with pytest.warns(linksim.LinksimWarning, match=words):
        assert read(tmp_path, table("t,x,y", rows=rows)).at(np.array([0.7]))[2] == there


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (table("t,x,y", rows=[*ROWS, (2.0, 6, 4)]), "lines 6 and 7: the time is repeated"),
        (table("t,x,y", scale=1e4), "which is impossible"),
        (table("frame,x,y"), "needs the columns time_s.*frame, x, y"),
        (table("t,x_px,y_px"), "needs the columns"),
        (table("t,x_m,x_cm"), "may both be the x"),
        (table("t,lat,lon", scale=30), "line 5, column 'lat'.*is no latitude"),
        (table("t,x,y", rows=ROWS[:1]), "at least two rows"),
        (table("t,x,y", rows=[*ROWS[:2], (1, "inf", 3)]), "is no x"),
        (table("t,x,y", ["01/02/2024 23:59:59", "02/02/2024 00:00:01"], ROWS[:2]), "day or their month first"),
        (table("t,x,y", ["12:00:00", "noon:ish"], ROWS[:2]), "line 3.*is not a time"),
    ],
)
def test_what_cannot_be_meant_is_refused(text, words, tmp_path):
    with pytest.raises(linksim.InputError, match=words):
        read(tmp_path, text)


def test_degrees_become_metres_east_and_north_even_across_the_date_line(tmp_path):
    way = read(tmp_path, "t,lat,lon,alt_ft\n0,60,179.995,100\n20,60.01,-179.995,200\n")
    np.testing.assert_allclose(way.at(np.array([20.0]))[0], [[557.8, 1114.2, 30.48]], atol=0.1)


def test_the_real_drone_and_the_walkers(real_data, tmp_path):
    drone = read(tmp_path, (real_data / "uav_gps.csv").read_text())
    np.testing.assert_allclose(drone.at(np.array([300.0]))[0], [[-1122, 1, 53]], atol=0.6)
    walker = read(tmp_path, (real_data / "walkers.csv").read_text(), trajectory_id=11)
    assert walker.at(np.array([2.12, 2.16, 8.96, 9]))[2].tolist() == [False, True, True, False]
