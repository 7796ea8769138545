"""Opening stored results."""

import json
from typing import Any

from linksim._api.coverage import Coverage
from linksim._api.options import PathArgument
from linksim._api.result import Result
from linksim._api.sweeps import Sweep
from linksim._experiment.running.recording import layout_of
from linksim._experiment.statistics.tally import Tally
from linksim._experiment.studies.sweep_files import read_sweep
from linksim._experiment.verdict.summary import summarise
from linksim._io.results.coverage_file import read_coverage
from linksim._io.results.hdf5 import data_variables, open_file
from linksim._io.results.stored_trials import main_file, parts_of
from linksim._scenario.loading import load_scenario

_READ_VALUES = 2**18  # of the largest summarised variable, at a time


def load(path: PathArgument) -> Any:
    """Open what a run, a design, a dataset, a sweep or a study of coverage wrote. It never imports or runs code.

    Args:
        path: The HDF5 file, or its folder.

    Returns:
        The ``Result``, with its summary worked out again from the stored trials; or the ``Sweep`` or ``Coverage``.

    Source:
        The manual's page on files gives the layout.

    Example:
        >>> import linksim, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = linksim.design("paper", f"{folder}/design.h5", trials=2).path
        ...     linksim.load(path).summary["trials"]
        2
    """
    file_path = main_file(path).absolute()
    with open_file(file_path) as file:
        scenario = load_scenario(file_path)
        if file.attrs.get("command") == "coverage":
            summary, arrays = read_coverage(file)
            return Coverage(summary, scenario, arrays, dict(file.attrs))
        if "trial" not in file:
            summary, grid, arrays = read_sweep(file, file_path, scenario)
            return Sweep(summary, scenario, grid, arrays, dict(file.attrs))
        parts_of(file_path)  # a missing shard is an error at once
        layout = layout_of(scenario)
        kept = {name: file[name] for name in data_variables(file) if name in layout and layout[name].group == "always"}
        tally, trials = Tally(scenario), len(file["trial"])
        step = max(1, _READ_VALUES * trials // max(values.size for values in kept.values()))
        for start in range(0, trials, step):
            tally.add({name: values[start : start + step] for name, values in kept.items()})
        summary = summarise(tally, json.loads(file.attrs["input_facts"]))
        summary |= {name: str(file.attrs[name]) for name in ("command", "linksim_version")}
    return Result(summary, scenario, file_path)
