"""Users' tables of where targets were, and when."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from linksim._base.arrays import FloatArray, IntArray
from linksim._base.errors import InputError, did_you_mean, warn
from linksim._channel.trajectory import Trajectory
from linksim._io.tables.delimited import Table, name_words, read_table
from linksim._io.tables.numerals import is_gap
from linksim._io.tables.times import read_times

# What a column may be called, from the most to the least likely to be meant.
_NAMES = {
    "time": (
        "time",
        "t",
        "date ?time",
        "time ?stamp",
        "seconds|elapsed( time)?|(utc|unix|gps|local) ?time|utc",
        "date",
    ),
    "date": ("date|day",),
    "id": ("id", "(track|target|object|vehicle|person|pedestrian|agent|trajectory) ?(id|no|number)?", "name"),
    **{
        axis: (axis, f"pos(ition)? ?{axis}|{axis} ?pos(ition)?", other)
        for axis, other in (("x", "east(ing)?"), ("y", "north(ing)?"))
    },
    "z": ("z", "pos(ition)? ?z|z ?pos(ition)?", "up|height|alt(itude)?|ele(vation)?"),
    "latitude": ("lat(itude)?",),
    "longitude": ("lon(g|gitude)?|lng",),
}
_SECONDS = {
    "s|secs?|seconds?|utc": 1.0,
    "ms|millis(econds)?": 1e-3,
    "[uµμ]s": 1e-6,
    "ns": 1e-9,
    "min(utes)?": 60.0,
    "h(ours)?": 3600.0,
}
_METRES = {"m|met(er|re)s?": 1.0, "cm": 0.01, "mm": 1e-3, "km": 1e3, "ft|feet": 0.3048}
_DEGREES = {"deg(rees)?": 1.0}
_UNITS = {"time": _SECONDS, "x": _METRES, "y": _METRES, "z": _METRES, "latitude": _DEGREES, "longitude": _DEGREES}
_GAP_STEPS, _FEWEST_STEPS = 5, 4  # a gap is so many usual steps long, in a table that has a usual step
_DOUBTED_MPS, _IMPOSSIBLE_MPS = 100.0, 10_000.0
_JUMP, _JUMP_MPS = 8, 10.0  # a jump is so many times faster than nine tenths of the steps, and at least so fast
_EQUATOR_M, _SQUARED_ECCENTRICITY = 6_378_137.0, 6.69437999014e-3  # of the WGS 84 ellipsoid


@dataclass(frozen=True)
class PositionTable:
    """The rows of a file that have a time and a position."""

    path: Path
    lines: IntArray
    ids: list[str] | None
    time_s: FloatArray
    is_dated: bool
    places: FloatArray  # [row, axis]: metres; or latitude and longitude in degrees, and any altitude
    is_geographic: bool

    def trajectory(self, wanted: int | str | None, key: str, start_s: float, origin: FloatArray | None) -> Trajectory:
        """Dates count from ``start_s``, and a geographic table's metres east, north and up from the ``origin``."""
        rows = self._in_order(self._rows_of(wanted, key))
        time_s, position_m = self.time_s[rows] - start_s * self.is_dated, self.places[rows]
        if self.is_geographic:
            assert origin is not None
            position_m = _east_north_up(position_m, origin)
        steps_s = np.diff(time_s)
        is_gap = steps_s > _GAP_STEPS * np.median(steps_s) if len(steps_s) >= _FEWEST_STEPS else steps_s < 0
        self._check_speeds(rows, np.linalg.norm(np.diff(position_m, axis=0), axis=-1) / steps_s)
        if len(gaps := np.flatnonzero(is_gap)):
            warn(
                f"{self._between(rows, gaps[0])}: a gap of {steps_s[gaps[0]]:.4g} s, where the usual step is "
                f"{np.median(steps_s):.4g} s{_more(gaps)}. The target is absent in a gap. To keep it there, add rows."
            )
        stretches = np.split(np.column_stack([time_s, position_m]), gaps + 1)
        return Trajectory(tuple(one for one in stretches if len(one) > 1))

    def _rows_of(self, wanted: int | str | None, key: str) -> IntArray:
        if self.ids is None:
            if wanted is not None:
                raise InputError(f"{key}: {self.path} has no column id. Add one, or remove the key.")
            return np.arange(len(self.lines))
        known = list(dict.fromkeys(self.ids))
        if wanted is None and len(known) > 1:
            listed = ", ".join(known[:12]) + ", ..." * (len(known) > 12)
            raise InputError(f"{self.path} has {len(known)} ids ({listed}). Give each its own target, with {key}.")
        if (name := known[0] if wanted is None else _plain_id(str(wanted))) not in known:
            raise InputError(f"{key}: {self.path} has no id {name!r}. {did_you_mean(name, known)}")
        return np.flatnonzero(np.array(self.ids) == name)

    def _in_order(self, rows: IntArray) -> IntArray:
        if len(back := np.flatnonzero(np.diff(self.time_s[rows]) < 0)):
            warn(f"{self._between(rows, back[0])}: the times are not in order{_more(back)}, so the rows are sorted.")
            rows = rows[np.argsort(self.time_s[rows], kind="stable")]
        repeated = np.flatnonzero(np.diff(self.time_s[rows]) == 0)
        for step in repeated[(self.places[rows[repeated]] != self.places[rows[repeated + 1]]).any(-1)]:
            raise InputError(
                f"{self._between(rows, step)}: the time is repeated, with another position. Give each target its id, "
                "and the times all their digits."
            )
        if len(repeated):
            warn(f"{self._between(rows, repeated[0])}: the row is repeated{_more(repeated)}, and counts once.")
        if len(rows := np.delete(rows, repeated + 1)) < 2:
            raise InputError(f"{self.path}, line {self.lines[rows[0]]}: a trajectory needs at least two rows.")
        return rows

    def _check_speeds(self, rows: IntArray, speeds_mps: FloatArray) -> None:
        most_mps = min(_DOUBTED_MPS, max(_JUMP_MPS, _JUMP * float(np.quantile(speeds_mps, 0.9, method="lower"))))
        if len(fast := np.flatnonzero(speeds_mps > most_mps)):
            worst, advice = speeds_mps.argmax(), "Check those rows, and that the units are seconds and metres."
            where = f"{self._between(rows, int(worst))}: the speed is {speeds_mps[worst]:,.0f} m/s"
            if speeds_mps[worst] > _IMPOSSIBLE_MPS:
                raise InputError(f"{where}, which is impossible. {advice}")
            warn(f"{where}, which is hardly possible{_more(fast)}. It is simulated as it is. {advice}")

    def _between(self, rows: IntArray, step: int) -> str:
        return f"{self.path}, lines {self.lines[rows[step]]} and {self.lines[rows[step + 1]]}"


def read_positions(path: Path) -> PositionTable:
    table = read_table(path)
    found = dict(_columns(table))
    is_geographic = not {"x", "y"} <= found.keys()
    axes = ["latitude", "longitude"] if is_geographic else ["x", "y"]
    if not {"time", *axes} <= found.keys():
        has = f"Its columns are {', '.join(table.names[:20])}." if table.header else "It has no row of names."
        raise InputError(
            f"{path} needs the columns time_s, x_m and y_m; or time, latitude and longitude. "
            f"It may also have z_m and id. {has}"
        )
    columns, units = zip(*(found[axis] for axis in [*axes, "z"] if axis in found), strict=True)
    places = table.numbers(columns) * [unit or 1 for unit in units]
    day = found["date"][0] if "date" in found and not table.is_numeric(found["date"][0]) else None
    time_s, is_dated = read_times(table, *found["time"], day)
    limits = [90, 360, 1e9][: len(columns)] if is_geographic else 1e9
    for row, axis in np.argwhere((np.abs(places) > limits) | (places.imag != 0)):
        raise InputError(
            f"{table.place(row, columns[axis])}: {table.rows[row][columns[axis]][:60]!r} is no {[*axes, 'z'][axis]}."
        )
    ids = [_plain_id(cell) for cell in table.cells(found["id"][0])] if "id" in found else None
    whole = np.isfinite(time_s) & np.isfinite(places).all(-1) & ~np.array([*map(is_gap, ids)] if ids else False)
    if not whole.any():
        raise InputError(
            f"{path} has no row with a time and a whole position. Fill in its cells, or remove an empty column."
        )
    if len(lacking := np.flatnonzero(~whole)):
        warn(f"{path}, line {table.lines[lacking[0]]}: a cell is empty{_more(lacking)}, so the row is left out.")
    kept_ids = ids and [name for name, is_whole in zip(ids, whole, strict=True) if is_whole]
    return PositionTable(
        path, np.array(table.lines)[whole], kept_ids, time_s[whole], is_dated, places.real[whole], is_geographic
    )


def _columns(table: Table) -> Iterator[tuple[str, tuple[int, float | None]]]:
    """Each kind of column that the table has, with its index and any unit that its name gives."""
    names = [" ".join(name_words(name)) for name in table.header or ()]
    for kind, patterns in _NAMES.items():
        endings = {"": None} | {f" (in )?({unit})": size for unit, size in _UNITS.get(kind, {}).items()}
        for pattern in patterns:
            matches = [
                (column, size)
                for column, name in enumerate(names)
                for ending, size in endings.items()
                if re.fullmatch(f"({pattern}){ending}", name)
            ]
            matches = [match for match in matches if match[1]] or matches
            if len(matches) > 1:
                both = " and ".join(repr(table.names[column]) for column, _ in matches[:2])
                raise InputError(f"{table.path}: the columns {both} may both be the {kind}. Rename one of them.")
            if matches:
                yield kind, matches[0]
                break


def _plain_id(cell: str) -> str:
    return re.sub(r"^(\d+)[.,]0+$", r"\1", cell.strip())


def _more(cases: IntArray) -> str:
    return f" ({len(cases):,} times in all)" * (len(cases) > 1)


def _east_north_up(places: FloatArray, origin: FloatArray) -> FloatArray:
    """On the plane that touches the earth at the origin. Up is the difference in altitude, so a level road is level."""
    latitude, longitude = np.radians(np.vstack([origin[:2], places[:, :2]])).T
    radius_m = _EQUATOR_M / np.sqrt(1 - _SQUARED_ECCENTRICITY * np.sin(latitude) ** 2)
    level_m, turned = origin[2] if len(origin) > 2 else 0.0, longitude - longitude[0]
    outward_m, polar_m = (
        (radius_m + level_m) * np.cos(latitude),
        (radius_m * (1 - _SQUARED_ECCENTRICITY) + level_m) * np.sin(latitude),
    )
    north_m = np.cos(latitude[0]) * (polar_m - polar_m[0]) - np.sin(latitude[0]) * (
        outward_m * np.cos(turned) - outward_m[0]
    )
    return np.column_stack([(outward_m * np.sin(turned))[1:], north_m[1:], places[:, 2:] - level_m])
