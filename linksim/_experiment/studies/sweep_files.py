"""A sweep's files, written and read again."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from linksim._base.arrays import Array
from linksim._experiment.studies.pairing import difference_rows
from linksim._experiment.studies.sweep_statistics import POINT_COLUMNS, VIEW_COLUMNS, point_rows, view_rows
from linksim._experiment.studies.sweeping import Grid, axis_labels, axis_name, json_label
from linksim._experiment.verdict.summary import Summary, heading
from linksim._io.results.hdf5 import add_axis, add_variable, create_file
from linksim._io.results.layout import AXES
from linksim._io.results.plain_text import strict, write_csv
from linksim._scenario.keys import unit_of
from linksim._scenario.scenario import Scenario

Arrays = dict[str, Array]
SWEEP_FILES = "sweep.h5", "sweep.csv", "sweep_devices.csv", "sweep_differences.csv"


def grid_summary(grid: Grid, statuses: list[str], arrays: Arrays) -> Summary:
    points = [row | {key: json_label(row[key]) for key in grid} for row in point_rows(grid, statuses, arrays)]
    return {"over": {key: [json_label(value) for value in values] for key, values in grid.items()}, "points": points}


def write_sweep(folder: Path, summary: Summary, grid: Grid, arrays: Arrays, provenance: Mapping[str, Any]) -> None:
    """The ``provenance`` is the first point's: with the ``over`` attribute, its scenario gives all the others."""
    own = {"command": "sweep", "over": json.dumps(grid, default=str), "summary": json.dumps(summary)}
    with create_file(folder / "sweep.h5", {**provenance, **own}) as file:
        for key, values in grid.items():
            add_axis(file, axis_name(key), axis_labels(values), unit_of(key), f"The scenario's {key}")
        for axis, size in zip(("device", "target"), arrays["outlier_rate"].shape[-2:], strict=True):
            add_axis(file, axis, np.arange(size), *AXES[axis])
        for name in arrays:
            column = (POINT_COLUMNS | VIEW_COLUMNS)[name]
            axes = (*map(axis_name, grid), *(("device", "target") if name in VIEW_COLUMNS else ()))
            add_variable(file, name, axes, column.units, column.description, data=arrays[name])
    tables = point_rows(grid, _statuses(summary), arrays), view_rows(grid, arrays), difference_rows(summary)
    for name, rows in zip(SWEEP_FILES[1:], tables, strict=True):
        if rows:
            write_csv(folder / name, rows)


def read_sweep(file: Any, path: Path, scenario: Scenario) -> tuple[Summary, Grid, Arrays]:
    grid = json.loads(file.attrs["over"])
    arrays = {name: file[name][()] for name in POINT_COLUMNS | VIEW_COLUMNS if name in file}
    if "summary" in file.attrs:
        return json.loads(file.attrs["summary"]), grid, arrays
    summary = heading("sweep", scenario) | {"linksim_version": file.attrs["linksim_version"]}
    summary |= {"changes": {}, "warnings": [], "differences": []}
    return strict(summary | grid_summary(grid, _statuses_beside(path, arrays), arrays)), grid, arrays


def _statuses(summary: Summary) -> list[str]:
    return [point["status"] for point in summary["points"]]


def _statuses_beside(path: Path, arrays: Arrays) -> list[str]:
    """Release 1.0.0 kept the verdicts in summary.json alone."""
    try:
        beside = json.loads(path.with_name("summary.json").read_text("utf-8"))
        if [point["aircomp_mse"] for point in beside["points"]] == arrays["aircomp_mse"].ravel().tolist():
            return _statuses(beside)
    except (OSError, ValueError, KeyError, TypeError):
        pass
    return ["unknown"] * arrays["aircomp_mse"].size
