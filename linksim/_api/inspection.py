"""Describing a file, and checking it by simulating some of its trials again."""

import json
import math
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from linksim._api.options import Options, PathArgument, Request
from linksim._base.arrays import Array
from linksim._base.errors import InputError, warn
from linksim._experiment.running.corrections import corrections_since, tolerances_since
from linksim._io.results.hdf5 import axes_of, data_variables, open_file
from linksim._io.results.layout import VARIABLES
from linksim._io.results.plain_text import strict
from linksim._io.results.stored_trials import StoredTrials, main_file, parts_of
from linksim._job.job import Job

_ROUNDING = 1e-4  # of a variable's largest value: what another processor's arithmetic may change


def info(path: PathArgument, *, verify: int = 0, **options: Unpack[Options]) -> dict[str, Any]:
    """Describe a file, and check it by simulating some of its trials again.

    Args:
        path: An HDF5 file that linksim wrote, or its folder.
        verify: How many trials, spread over the file, to simulate again and compare.
        **options: The functions that made the file, if any, and ``changes`` to point at input files that have moved.

    Returns:
        The file's attributes, its ``variables`` with their axes and units, and the ``verification`` if it was asked
        for. That has ``left_out``, with the variables that a later release has corrected, and why.

    Source:
        The manual's page on files gives the layout.

    Example:
        >>> import linksim, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = linksim.dataset("paper", f"{folder}/train.h5", trials=2).path
        ...     linksim.info(path, verify=2)["verification"]["passed"]
        True
    """
    file_path = main_file(path)
    with open_file(file_path) as file:
        stored = StoredTrials(*parts_of(file_path)) if "trial" in file else None
        files = list(dict.fromkeys([*(part.path for part in (stored.parts if stored else ())), file_path]))
        variables = _variables(files[0], len(stored) if stored else None)
        described = {
            "path": str(file_path),
            "bytes": sum(one.stat().st_size for one in files),
            **{name: file.attrs.get(name) for name in ("command", "format_version", "linksim_version", "scenario")},
            **{name: json.loads(file.attrs.get(name, "{}")) for name in ("input_sha256", "extensions")},
            "trials": len(stored) if stored else None,
            **({"split": file.attrs["split"]} if "split" in file.attrs else {}),
            **({"shards": len(files) - 1} if len(files) > 1 else {}),
            "variables": variables,
        }
        if verify:
            described["verification"] = _verify(stored, file_path, described, verify, Request(options))
    return strict(described)


def _variables(path: Path, trials: int | None) -> dict[str, Any]:
    """Those of one file, as they are over all its shards' ``trials``."""
    variables = {}
    with open_file(path) as file:
        for name, values in ((name, file[name]) for name in data_variables(file)):
            shape = (trials, *values.shape[1:]) if trials else values.shape
            variables[name] = {
                "axes": axes_of(values),
                "shape": shape,
                "dtype": str(values.dtype),
                "bytes": math.prod(shape) * values.dtype.itemsize,
            } | {key: values.attrs.get(key, "") for key in ("units", "description")}
    return variables


def _verify(
    file: StoredTrials | None, path: Path, described: dict[str, Any], count: int, request: Request
) -> dict[str, Any]:
    if file is None or count < 0:
        raise InputError("--verify needs a file of trials, not a sweep's statistics or a map, and a count above 0.")
    save = [name for name in described["variables"] if name in VARIABLES]
    scenario = request.load(path, chooses=False)
    job = Job.read(scenario, request.extensions, save, design_only=described["command"] == "design")
    for finding in job.findings:  # what was stored is checked, even if it would now be refused
        warn(finding.message)
    for key, digest in described["input_sha256"].items():
        if job.inputs.digests.get(key) != digest:
            raise InputError(
                f"{key}: this is not the file that {path} was made from. Point to it with --set {key}=FILE."
            )
    first = file.parts[0].trials.start
    trials = (first + np.unique(np.linspace(0, len(file) - 1, min(count, len(file))).round().astype(int))).tolist()
    left_out: list[dict[str, Any]] = [
        {"release": one.release, "reason": one.reason, "variables": names}
        for one in corrections_since(described["linksim_version"], job.scenario)
        if (names := [name for name in one.variables if name in save])
    ]
    corrected = list(dict.fromkeys(name for one in left_out for name in one["variables"]))
    identical, differing, tolerances = True, [], tolerances_since(described["linksim_version"], job.scenario)
    with request.working(), file:
        for trial in trials:
            for name, values in job.simulate(range(trial, trial + 1)).items():
                if name in corrected or name not in file.layouts:
                    continue
                stored = _read(file, name, trial - first)
                identical &= stored is not None and np.array_equal(stored, values[0], equal_nan=True)
                if stored is None or not _close(stored, values[0], tolerances.get(name, 0.0)):
                    differing.append({"trial": trial, "variable": name})
    return {
        "passed": not differing,
        "identical": identical,
        "trials": trials,
        "differences": differing,
        "corrected_since": corrected,
        "left_out": left_out,
    }


def _read(file: StoredTrials, name: str, row: int) -> Array | None:
    try:
        return file.row(name, row)
    except (OSError, IndexError):
        return None


def _close(stored: Array, fresh: Array, tolerance: float) -> bool:
    if stored.shape != fresh.shape or fresh.dtype.kind not in "fc":
        return np.array_equal(stored, fresh)
    scale = np.max(np.abs(fresh), where=np.isfinite(fresh), initial=0)
    return np.allclose(stored, fresh, rtol=0, atol=max(_ROUNDING * scale, tolerance), equal_nan=True)
