"""The HDF5 file of a study of coverage."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from linksim._base.arrays import Array
from linksim._io.results.hdf5 import add_axis, add_variable, create_file
from linksim._io.results.layout import AXES, Variable

_GRID = "y_m", "x_m"
COVERAGE_VARIABLES = {
    "detection_probability": Variable((*_GRID, "device"), "1", "That the device detects the first target there"),
    "location_probability": Variable(_GRID, "1", "That fusion locates it"),
    "position_bound_m": Variable(_GRID, "m", "Root of the mean bound on its position, where it is located; else inf"),
    "power_needed_dbm": Variable(_GRID, "dBm", "The least common power that meets the limits; inf if there is none"),
}


def write_coverage(
    path: Path, arrays: Mapping[str, Array], summary: Mapping[str, Any], provenance: Mapping[str, Any]
) -> None:
    with create_file(path, {**provenance, "command": "coverage", "summary": json.dumps(summary)}) as file:
        for name in _GRID:
            add_axis(file, name, arrays[name], "m", f"The target's {name[0]}")
        add_axis(file, "device", np.arange(arrays["detection_probability"].shape[-1]), *AXES["device"])
        for name, (axes, units, description, *_) in COVERAGE_VARIABLES.items():
            add_variable(file, name, axes, units, description, data=arrays[name])


def read_coverage(file: Any) -> tuple[dict[str, Any], dict[str, Array]]:
    """Its summary, and its axes and maps."""
    return json.loads(file.attrs["summary"]), {name: file[name][()] for name in ("x_m", "y_m", *COVERAGE_VARIABLES)}
